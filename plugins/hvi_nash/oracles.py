"""The values and derivatives of a cost or a constraint, however the user gave them."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash.differences import differences
from hvi_nash.entries import compressed
from hvi_nash.players import Constraint, Player

Array = hvi.toolkit.Array

#: The derivatives along this many entries are held as dense arrays at one time.
_BATCH_ENTRIES = 1_000_000


def _numbers(value: Any, name: str) -> Array:
    array = value.toarray() if sparse.issparse(value) else np.array(value)
    if array.dtype.kind not in "biuf":
        raise hvi.InputError(f"{name} must return real numbers, not {type(value).__name__}.")
    return np.asarray(array, np.float64)


def _matrix(value: Any, shape: tuple[int, int], name: str) -> Any:
    matrix = value if sparse.issparse(value) else _numbers(value, name)
    if matrix.shape != shape and not (
        shape[0] == 1 and matrix.size == shape[1] == len(matrix.flat)
    ):
        raise hvi.InputError(
            f"{name} has shape {matrix.shape}, but must have shape {shape}: a column for each "
            "entry of the whole x."
        )
    return matrix.reshape(shape)


def _along(size: int, block: slice, products: Callable[[Array], Array]) -> Any:
    """The products with the block's unit vectors, as rows. A large matrix is sparse."""
    count, firsts = max(1, _BATCH_ENTRIES // size), range(size)[block]
    parts = (
        products(np.eye(min(count, firsts.stop - first), size, first)) for first in firsts[::count]
    )
    if len(firsts) <= count:
        return next(parts)
    return sparse.vstack([compressed(part) for part in parts], format="csr")


def is_finite(matrix: Any) -> bool:
    """Whether every entry of a dense or sparse array is."""
    return bool(np.isfinite(matrix.tocoo().data if sparse.issparse(matrix) else matrix).all())


def _differentiable(f: Any, derivatives: str | None, name: str, other: str) -> Any:
    if derivatives is None:
        raise hvi.InputError(
            f"{name} has no derivative. Write it in JAX or PyTorch and pass derivatives='jax' or "
            f"'torch', or give its {other}."
        )
    return hvi.toolkit.Differentiable(f, derivatives, name)


@attrs.frozen(eq=False, slots=False)
class Cost:
    """A player's smooth cost, on a ``block`` of ``x``. ``label`` names the player in messages."""

    player: Player
    label: str
    block: slice
    size: int
    derivatives: str | None

    @cached_property
    def _cost(self) -> Any:
        name = f"The cost of {self.label}"
        return _differentiable(self.player.cost, self.derivatives, name, "gradient")

    @cached_property
    def _gradient(self) -> Any:
        """The gradient, if the game's library can differentiate it; it may be plain NumPy."""
        gradient = self.player.gradient
        if gradient is None or self.player.jacobian or self.derivatives is None:
            return None
        source = hvi.toolkit.Differentiable(gradient, self.derivatives, self.label)
        with suppress(hvi.InputError, TypeError):
            source(np.ones(self.size))
            return source
        return None

    @property
    def has_jacobian(self) -> bool:
        """Whether `jacobian` needs no differences."""
        return bool(self.player.gradient is None or self.player.jacobian or self._gradient)

    def is_quadratic(self) -> bool:
        """Whether the formula of the cost shows that it is."""
        return self.player.gradient is None and self._cost.degree((self.size,)) <= 2

    def _one(self, value: Any) -> float:
        value = _numbers(value, f"The cost of {self.label}")
        if value.size != 1:
            raise hvi.InputError(
                f"The cost of {self.label} must be a scalar, but has shape {value.shape}. "
                "Return one number, such as the sum of the entries."
            )
        return float(value.item())

    def value(self, x: Array) -> float | None:
        """None if the player has only a gradient."""
        if self.player.cost is None:
            return None
        if self.player.gradient is None or self._gradient:
            return self._one(self._cost(x, 1.0).value)
        return self._one(self.player.cost(x.copy()))

    def gradient(self, x: Array) -> Array:
        """In the player's own block."""
        if self.player.gradient is None:
            found = self._cost(x, 1.0)
            self._one(found.value)
            return np.asarray(found.gradient[self.block])
        given = self._gradient(x).value if self._gradient else self.player.gradient(x.copy())
        own = _numbers(given, f"The gradient of {self.label}").ravel()
        if own.size != (size := self.block.stop - self.block.start):
            raise hvi.InputError(
                f"The gradient of {self.label} has {own.size} entries, but that player "
                f"has size {size}. Return the player's own block, or correct size."
            )
        return own

    def jacobian(self, x: Array, upper: Any = np.inf) -> Any:
        """The player's rows. Differences below ``upper`` stand in for an infinite slope."""
        count, rows = self.block.stop - self.block.start, None
        if self.player.jacobian is not None:
            name = f"The jacobian of {self.label}"
            rows = _matrix(self.player.jacobian(x.copy()), (count, self.size), name)
        elif self._gradient:
            rows = np.array([self._gradient(x, weights).gradient for weights in np.eye(count)])
        elif self.player.gradient is None:
            rows = _along(self.size, self.block, lambda v: self._cost(x, 1.0, v).curvatures)
        return (
            rows if rows is not None and is_finite(rows) else differences(self.gradient, x, upper)
        )


@attrs.frozen(eq=False, slots=False)
class Smooth:
    """A `Constraint`, as the `Curve` of a region."""

    constraint: Constraint
    label: str
    derivatives: str | None

    @cached_property
    def _source(self) -> Any:
        name = f"The function of {self.label}"
        return _differentiable(self.constraint.function, self.derivatives, name, "jacobian")

    def value(self, x: Array) -> Array:
        if self.constraint.jacobian is None:
            return np.ravel(self._source(x, 1.0).value)
        return _numbers(self.constraint.function(x.copy()), f"The function of {self.label}").ravel()

    def jacobian(self, x: Array, count: int) -> Array:
        if self.constraint.jacobian is None:
            rows = np.array([self._source(x, weights).gradient for weights in np.eye(count)])
        else:
            name = f"The jacobian of {self.label}"
            rows = _matrix(
                _numbers(self.constraint.jacobian(x.copy()), name), (count, x.size), name
            )
        return rows if is_finite(rows) else differences(self.value, x)

    def hessian(self, x: Array, weights: Array, block: slice) -> Any:
        if self.constraint.jacobian is None:
            rows = _along(x.size, block, lambda v: self._source(x, weights, v).curvatures)
            if is_finite(rows):
                return rows
        return differences(lambda y: weights @ self.jacobian(y, weights.size), x, columns=block).T
