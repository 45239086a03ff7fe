"""Boxes, balls, half-spaces and affine sets."""

import math
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from hvi_framework import options
from hvi_framework.arrays import (
    Array,
    Matrix,
    Shape,
    broadcasts,
    check_size,
    fresh,
    norm,
    point,
)
from hvi_framework.errors import InputError
from hvi_framework.linalg.equations import Contradiction, orthonormal_equations
from hvi_framework.linalg.jacobians import ResolventJacobian
from hvi_framework.linalg.sums import dense
from hvi_framework.polyhedra.constraints import Constraints, crosses
from hvi_framework.resolvents.base import ConvexSet
from hvi_framework.resolvents.forms import Form, PolyhedralTerms


@attrs.frozen(eq=False)
class Box(ConvexSet):
    """The set ``lower ≤ x ≤ upper``. The bounds broadcast against ``x`` and may be infinite.

    Examples
    --------
    >>> Box(0, [1, 2]).resolve([-1, 3], 1.0)
    array([0., 2.])
    """

    lower: Array = attrs.field(default=-math.inf, converter=options.to_bounds)
    upper: Array = attrs.field(default=math.inf, converter=options.to_bounds)

    def __attrs_post_init__(self) -> None:
        shapes = self.lower.shape, self.upper.shape
        if not (broadcasts(*shapes) or broadcasts(*shapes[::-1])):
            raise InputError(
                f"Box lower has shape {shapes[0]} and upper has shape {shapes[1]}. Make them match."
            )
        lower, upper = np.broadcast_arrays(self.lower, self.upper)
        empty = crosses(lower, upper) | np.isposinf(lower) | np.isneginf(upper)
        if empty.any():
            index = tuple(np.argwhere(empty)[0].tolist())
            where = f" at index {list(index)}" if index else ""
            raise InputError(
                f"Box is empty{where}: lower is {lower[index]:g} and upper is {upper[index]:g}. "
                "Correct or swap the bounds."
            )
        if (lower > upper).any():  # by rounding
            object.__setattr__(self, "lower", np.minimum(lower, upper))

    def _project(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    @property
    def shape(self) -> Shape | None:
        return np.broadcast_shapes(self.lower.shape, self.upper.shape) or None

    def accepts(self, shape: Shape) -> bool:
        return broadcasts(self.shape or (), shape)

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).all() and np.isfinite(self.upper).all())

    @property
    def is_polyhedral(self) -> bool:
        return True

    @property
    def is_separable(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian:
        return ResolventJacobian((self.lower <= x) & (x <= self.upper) & (self.lower < self.upper))

    def support(self, direction: Array) -> float:
        direction = point(direction)
        corner = np.where(direction > 0, self.upper, np.where(direction < 0, self.lower, 0.0))
        return float(np.vdot(direction, corner))

    def linear_minimizer(self, direction: Array) -> Array | None:
        return np.where(point(direction) < 0, self.upper, self.lower) if self.is_bounded else None

    @property
    def _form(self) -> Form:
        return Form(self._rows)

    def _rows(self, shape: Shape) -> PolyhedralTerms:
        bounds = np.broadcast_to(self.lower, shape), np.broadcast_to(self.upper, shape)
        return PolyhedralTerms(Constraints.of(math.prod(shape), bounds=bounds))


#: The whole space, whose resolvent is the identity.
EVERYWHERE = Box()


@attrs.frozen(eq=False)
class Ball(ConvexSet):
    """The set ``‖x − center‖ ≤ radius``.

    Examples
    --------
    >>> Ball([1, 0], 2).resolve([5, 0], 1.0)
    array([3., 0.])
    """

    center: Array = attrs.field(converter=options.to_array)
    radius: float = options.number()

    def __attrs_post_init__(self) -> None:
        if self.radius < 0:
            raise InputError(f"Ball is empty: its radius must be at least 0, not {self.radius:g}.")

    def _project(self, x: Array) -> Array:
        offset = x - self.center
        length = norm(offset)
        return x.copy() if length <= self.radius else self.center + self.radius / length * offset

    @property
    def shape(self) -> Shape | None:
        return self.center.shape or None

    def accepts(self, shape: Shape) -> bool:
        return broadcasts(self.center.shape, shape)

    @property
    def is_bounded(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian:
        offset = (point(x) - self.center).reshape(-1, 1)
        length = norm(offset)
        if length <= self.radius or self.radius == 0:
            return ResolventJacobian(np.full(offset.size, self.radius > 0))
        return ResolventJacobian(np.full(offset.size, self.radius / length), offset / length)

    def support(self, direction: Array) -> float:
        direction = point(direction)
        return float((direction * self.center).sum()) + self.radius * norm(direction)

    @fresh
    def linear_minimizer(self, direction: Array) -> Array:
        direction = point(direction)
        unit = direction / (np.abs(direction).max() or 1.0)  # whose square cannot underflow
        return point(self.center - self.radius / (norm(unit) or 1.0) * unit)


@attrs.frozen(eq=False)
class HalfSpace(ConvexSet):
    """The set ``⟨normal, x⟩ ≤ offset``.

    Examples
    --------
    >>> HalfSpace([1, 1], 1).resolve([1, 1], 1.0)
    array([0.5, 0.5])
    """

    normal: Array = attrs.field(converter=options.to_array)
    offset: float = options.number()

    def __attrs_post_init__(self) -> None:
        if not self.normal.any() and self.offset < 0:
            raise InputError("HalfSpace is empty: its normal is zero and its offset negative.")

    def _excess(self, x: Array) -> float:
        return float(np.vdot(self.normal, x)) - self.offset

    def _project(self, x: Array) -> Array:
        excess = self._excess(x)
        if excess <= 0:
            return x.copy()
        return x - excess / norm(self.normal) ** 2 * self.normal.reshape(x.shape)

    @property
    def shape(self) -> Shape:
        return self.normal.shape if self.normal.squeeze().ndim > 1 else (self.normal.size,)

    @property
    def is_polyhedral(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian:
        free = np.ones(self.normal.size)
        if self._excess(point(x)) <= 0:
            return ResolventJacobian(free)
        return ResolventJacobian(free, self.normal.reshape(-1, 1) / norm(self.normal))

    @property
    def _form(self) -> Form:
        return Form(self._rows)

    def _rows(self, shape: Shape) -> PolyhedralTerms:
        row = self.normal.reshape(1, -1)
        return PolyhedralTerms(Constraints.of(row.size, row, (-math.inf, self.offset)))


@attrs.frozen(eq=False, slots=False)
class AffineSet(ConvexSet):
    """The set ``matrix · x = rhs``, on the flattened point. Rows may be redundant.

    The projection uses a dense singular value decomposition, computed once.

    Examples
    --------
    >>> AffineSet([[1, 1], [2, 2]], [2, 4]).resolve([0, 0], 1.0)
    array([1., 1.])
    """

    matrix: Matrix = attrs.field(converter=options.to_matrix)
    rhs: Array = attrs.field(converter=options.to_array)

    def __attrs_post_init__(self) -> None:
        if self.rhs.size != self.matrix.shape[0]:
            raise InputError(
                f"AffineSet rhs has shape {self.rhs.shape}, but the matrix has shape "
                f"{self.matrix.shape}. Give one entry for each row."
            )
        check_size(math.prod(self.matrix.shape), "AffineSet matrix, which is made dense,")
        _ = self._equations

    @cached_property
    def _equations(self) -> tuple[Array, Array]:
        try:
            return orthonormal_equations(dense(self.matrix), self.rhs.ravel())
        except Contradiction as reason:
            raise InputError(
                f"AffineSet is empty: {reason}. To fit them as well as possible, use LeastSquares."
            ) from None

    def _project(self, x: Array) -> Array:
        rows, levels = self._equations
        return x - ((rows @ x.ravel() - levels) @ rows).reshape(x.shape)

    @property
    def shape(self) -> Shape:
        return (self.matrix.shape[1],)

    @property
    def is_polyhedral(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian:
        return ResolventJacobian(np.ones(self.shape), self._equations[0].T)

    @property
    def _form(self) -> Form:
        return Form(self._rows)

    def _rows(self, shape: Shape) -> PolyhedralTerms:
        matrix = self.matrix if sparse.issparse(self.matrix) else dense(self.matrix)
        return PolyhedralTerms(Constraints.of(self.shape[0], matrix, (self.rhs, self.rhs)))
