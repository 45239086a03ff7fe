"""Operators given by a user's callable."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from hvi_framework import options
from hvi_framework.arrays import Array, Guarded, Matrix, as_matrix, as_output
from hvi_framework.errors import Diverged, InputError
from hvi_framework.operators.base import Operator
from hvi_framework.operators.derivatives.automatic import Automatic
from hvi_framework.operators.derivatives.differentiable import Differentiable


def is_callable(instance: object, field: "attrs.Attribute[Any]", value: object) -> None:
    """An attrs validator for a callable, which may be None if that is its default."""
    if not callable(value) and not (value is None and field.default is None):
        raise InputError(
            f"{type(instance).__name__} {field.alias} must be callable, not {type(value).__name__}."
        )


def _check_constants(operator: Operator) -> None:
    if operator.lipschitz is not None and operator.strong_monotonicity > operator.lipschitz:
        raise InputError(
            f"strong_monotonicity ({operator.strong_monotonicity:g}) cannot exceed "
            f"lipschitz ({operator.lipschitz:g}). Correct one of them."
        )


def _checked_jacobian(jacobian: Callable[[Array], Any] | None, x: Array, owner: str) -> Matrix:
    if jacobian is None:
        return None
    x = np.array(x, dtype=np.float64)
    matrix = jacobian(x)
    if not hasattr(matrix, "matvec"):
        entries = matrix.tocoo().data if sparse.issparse(matrix) else np.asarray(matrix)
        if entries.dtype.kind == "f" and not np.isfinite(entries).all():
            raise Diverged(f"The jacobian of {owner} returned NaN or infinity.")
    matrix = as_matrix(matrix, f"The jacobian of {owner}")
    if matrix.shape != (x.size, x.size):
        raise InputError(
            f"The jacobian of {owner} has shape {matrix.shape}, "
            f"but must have shape {(x.size, x.size)}."
        )
    return matrix


def _refuse_both(operator: "Function | Gradient") -> None:
    if operator._jacobian is not None:
        raise InputError(f"{type(operator).__name__} takes jacobian or derivatives, not both.")


@attrs.frozen(eq=False)
class Function(Operator):
    """Any monotone map ``f(x)``, with the constants that you can vouch for.

    ``f`` receives a copy and its result is copied, so it may work in place or reuse a buffer.
    ``jacobian(x)`` returns a dense or sparse matrix or a `LinearOperator` on flattened points.
    With ``derivatives="jax"`` or ``"torch"``, ``f`` is written in that library, which gives the
    Jacobian.

    Examples
    --------
    >>> Function(np.tanh, lipschitz=1)([0.0])
    array([0.])
    """

    f: Callable[[Array], Any] = attrs.field(validator=is_callable)
    lipschitz: float | None = options.number(None, at_least=0, kw_only=True)
    strong_monotonicity: float = options.number(0.0, at_least=0, kw_only=True)
    _jacobian: Callable[[Array], Any] | None = attrs.field(
        default=None, kw_only=True, validator=is_callable
    )
    derivatives: str | None = attrs.field(default=None, kw_only=True)
    _automatic: Automatic | None = attrs.field(default=None, init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        _check_constants(self)
        if self.derivatives is not None:
            _refuse_both(self)
            source = Differentiable(self.f, self.derivatives, "The callable of Function")
            object.__setattr__(self, "_automatic", Automatic(source, is_potential=False))

    def __call__(self, x: Array) -> Array:
        return Guarded(self._automatic or self.f, "The callable of Function")(x)

    def jacobian(self, x: Array) -> Matrix | None:
        jacobian = self._automatic.jacobian if self._automatic else self._jacobian
        return _checked_jacobian(jacobian, x, "Function")


@attrs.frozen(eq=False)
class Gradient(Operator):
    """The gradient of an objective, which allows longer steps than a general `Function`.

    ``value(x)`` is the objective itself, and ``convex=False`` declares that it is not convex.
    ``jacobian(x)`` is its Hessian, as for `Function`. With ``derivatives="jax"`` or ``"torch"``,
    the callables are written in that library, and ``value`` alone is enough.

    Examples
    --------
    >>> Gradient(lambda x: 2 * x, lipschitz=2).cocoercivity
    0.5
    """

    gradient: Callable[[Array], Any] | None = attrs.field(default=None, validator=is_callable)
    _value: Callable[[Array], Any] | None = attrs.field(
        default=None, kw_only=True, validator=is_callable
    )
    convex: bool = attrs.field(default=True, kw_only=True)
    lipschitz: float | None = options.number(None, at_least=0, kw_only=True)
    strong_monotonicity: float = options.number(0.0, at_least=0, kw_only=True)
    _jacobian: Callable[[Array], Any] | None = attrs.field(
        default=None, kw_only=True, validator=is_callable
    )
    derivatives: str | None = attrs.field(default=None, kw_only=True)
    _automatic: Automatic | None = attrs.field(default=None, init=False, repr=False)
    _potential: Automatic | None = attrs.field(default=None, init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        _check_constants(self)
        if not self.convex and self.strong_monotonicity > 0:
            raise InputError("A Gradient with convex=False cannot have strong_monotonicity.")
        if self.gradient is None and None in (self._value, self.derivatives):
            raise InputError(
                "Gradient needs a callable gradient, or a value with derivatives='jax' or 'torch'."
            )
        if self.derivatives is None:
            return
        _refuse_both(self)
        if self._value is not None:
            source = Differentiable(self._value, self.derivatives, "The value of Gradient")
            object.__setattr__(self, "_potential", Automatic(source, is_potential=True))
            object.__setattr__(self, "_automatic", self._potential)
        if self.gradient is not None:
            source = Differentiable(self.gradient, self.derivatives, "The callable of Gradient")
            object.__setattr__(self, "_automatic", Automatic(source, is_potential=False))

    def __call__(self, x: Array) -> Array:
        gradient = self._automatic or self.gradient
        assert gradient is not None
        return Guarded(gradient, "The callable of Gradient")(x)

    def jacobian(self, x: Array) -> Matrix | None:
        jacobian = self._automatic.jacobian if self._automatic else self._jacobian
        return _checked_jacobian(jacobian, x, "Gradient")

    @property
    def is_gradient(self) -> bool:
        return True

    def why_not_monotone(self) -> str | None:
        return None if self.convex else "it is the gradient of a function declared nonconvex"

    def value(self, x: Array) -> float | None:
        objective = self._potential.value if self._potential else self._value
        if objective is None:
            return None
        value = objective(np.array(x, dtype=np.float64))
        return float(as_output(value, (), "The value of Gradient"))
