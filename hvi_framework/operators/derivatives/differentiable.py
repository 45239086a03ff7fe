"""A callable together with the library that differentiates it."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import Array, Shape
from hvi_framework.errors import InputError, unknown

_LIBRARIES = {"jax": "JAX", "torch": "PyTorch"}


class Expansion(NamedTuple):
    """A map ``f`` near a point. Without weights, ``gradient`` and ``curvatures`` are empty.

    Attributes
    ----------
    value
        ``f(x)``, in its own shape.
    gradient
        That of ``⟨weights, f⟩``, flat.
    slopes, curvatures
        A flat row for each direction: the derivative of ``value``, and that of ``gradient``.
    """

    value: Array
    gradient: Array
    slopes: Array
    curvatures: Array


def _is_installed(instance: object, field: object, library: Any) -> None:
    if not isinstance(library, str) or library not in _LIBRARIES:
        raise unknown("derivatives", library, _LIBRARIES)
    try:
        import_module(library)
    except ImportError:
        raise InputError(
            f"derivatives={library!r} needs {_LIBRARIES[library]}, which is not installed. "
            f"Run: pip install 'hvi-framework[{library}]'"
        ) from None


@attrs.frozen(eq=False)
class Differentiable:
    """A callable written in ``"jax"`` or ``"torch"``, on NumPy arrays in double precision.

    ``name`` stands for it in messages. JAX reads the callable's data at the first call.

    Examples
    --------
    >>> cube = Differentiable(lambda x: (x**3).sum(), "jax", "The cost")
    >>> found = cube([1.0, 2.0], weights=1, directions=[[0, 1]])
    >>> found.gradient, found.curvatures
    (array([ 3., 12.]), array([[ 0., 12.]]))
    """

    f: Callable[[Any], Any]
    library: str = attrs.field(validator=_is_installed)
    name: str
    _expanders: dict[Shape, Any] = attrs.field(factory=dict, init=False, repr=False)

    def __reduce__(self) -> Any:
        return Differentiable, (self.f, self.library, self.name)

    def _returning(self, x: Any) -> Any:
        if (value := self.f(x)) is None:
            raise InputError(f"{self.name} returned None. Return its value.")
        return value

    def _expander(self, x: Array) -> Any:
        if x.shape not in self._expanders:
            module = import_module(f"{__package__}.by_{self.library}")
            self._expanders[x.shape] = module.Expander(self._returning, x, self.name)
        return self._expanders[x.shape]

    def degree(self, shape: Shape) -> float:
        """A bound on its degree if JAX sees that it is a polynomial, and otherwise infinity."""
        return float(self._expander(np.zeros(shape)).degree)

    def __call__(self, x: Any, weights: Any = None, directions: Any = ()) -> Expansion:
        """``weights`` is one number, or one for each value; ``directions`` has flat rows."""
        x = np.array(x, np.float64)
        directions = np.asarray(directions, np.float64).reshape(-1, x.size)
        weights = None if weights is None else np.asarray(weights, np.float64).ravel()
        value, gradient, slopes, curvatures = self._expander(x)(x, weights, directions)
        value = np.array(value)
        if weights is None:
            gradient = curvatures = ()
        slopes, curvatures = _rows(slopes, value.size), _rows(curvatures, x.size)
        return Expansion(value, np.array(gradient), slopes, curvatures)


def _rows(arrays: Any, width: int) -> Array:
    return np.asarray(arrays, np.float64).reshape(len(arrays), width)
