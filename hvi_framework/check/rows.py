"""The piecewise linear terms of both levels, as one stack of rows."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import Array, Matrix
from hvi_framework.check.matrices import squared, stacked
from hvi_framework.polyhedra.constraints import Mask


class Group(NamedTuple):
    """Rows of one kind, as `Rows` describes them. The fields after the matrix broadcast."""

    matrix: Matrix
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    weights: Array | float = 0.0
    softness: Array | float = 0.0
    is_upper: Mask | bool = False


@attrs.frozen(eq=False, slots=False)
class Rows:
    """Terms in ``(x, matrix · x)``: first the lower level's bounds, and then the other rows.

    A row with a weight adds ``weight · |value|``. One with a softness adds the square of its
    distance from its limits, which are equal, over twice the softness. Any other is a constraint.

    A row's *side* is the sign of its multiplier. A constraint is held at its lower limit on side
    +1 and at its upper one on −1. An absolute value is held at zero on side 0.
    """

    matrix: Matrix
    lower: Array
    upper: Array
    weights: Array
    softness: Array
    is_upper: Mask

    @classmethod
    def bounds(cls, lower: Array, upper: Array, is_dense: bool) -> "Rows":
        """With no other rows."""
        none = np.zeros(lower.size)
        return cls(
            stacked([np.zeros((0, none.size))], is_dense), lower, upper, none, none, none > 0
        )

    def extended(self, groups: list[Group]) -> "Rows":
        """With further rows at the end."""
        if not groups:
            return self
        fields = (
            np.concatenate([own, *(np.full(g.matrix.shape[0], g[k], own.dtype) for g in groups)])
            for k, own in enumerate(attrs.astuple(self, recurse=False)[1:], 1)
        )
        return Rows(stacked([self.matrix, *(g.matrix for g in groups)], self.is_dense), *fields)

    @property
    def size(self) -> int:
        """The number of variables."""
        return int(self.matrix.shape[1])

    @property
    def is_dense(self) -> bool:
        """Whether the matrix is."""
        return isinstance(self.matrix, np.ndarray)

    @cached_property
    def transpose(self) -> Matrix:
        """That of the matrix, kept since making a sparse one costs more than a product."""
        return self.matrix.T

    @cached_property
    def squares(self) -> "Rows":
        """The same with squared entries, whose products give the squares of rounding errors."""
        return attrs.evolve(self, matrix=squared(self.matrix))

    @cached_property
    def lengths(self) -> Array:
        """The length of each row."""
        return self.terms(np.ones(self.size))

    def terms(self, x: Array) -> Array:
        """The size of what is summed into each value, as a root of a sum of squares."""
        return np.sqrt(self.squares.values(x * x))

    def values(self, x: Array) -> Array:
        """``(x, matrix · x)``, for a point or for columns."""
        return np.concatenate([x, self.matrix @ x])

    def normal(self, multipliers: Array) -> Array:
        """The sum of the rows with these weights."""
        total: Array = multipliers[: self.size] + self.transpose @ multipliers[self.size :]
        return total

    @cached_property
    def is_kink(self) -> Mask:
        """The absolute values."""
        return self.weights > 0

    @cached_property
    def is_equation(self) -> Mask:
        """The rows that are always held."""
        return np.equal(self.lower, self.upper)

    def held(self, sides: Array) -> Mask:
        """The rows whose values are fixed on these sides."""
        return np.asarray((sides != 0) ^ self.is_kink)

    def limits(self, sides: Array) -> Array:
        """The value of each row that is held."""
        return np.where(self.is_kink | (sides == 0), 0, np.where(sides > 0, self.lower, self.upper))

    def value_range(self, sides: Array) -> tuple[Array, Array]:
        """The least and the greatest value of each row that is not held; infinite for others."""
        kink, free = self.is_kink, sides == 0
        return (
            np.where(kink & (sides < 0), 0, np.where(free, self.lower, -np.inf)),
            np.where(kink & (sides > 0), 0, np.where(free, self.upper, np.inf)),
        )

    def multiplier_range(self, sides: Array, is_upper: bool) -> tuple[Array, Array]:
        """The range of ``y``, or with ``is_upper`` that of ``w`` where ``y`` is at the same end."""
        weights = self.weights * (self.is_upper == is_upper)
        falls, rises = (self.is_equation | (~self.is_kink & (s > 0)) for s in (-sides, sides))
        return (
            np.where(falls, -np.inf, np.where(sides > 0, weights, -weights)),
            np.where(rises, np.inf, np.where(sides < 0, -weights, weights)),
        )

    def possible(self, sides: Array) -> Array:
        """The sides that another problem with the same rows had, as far as these limits allow."""
        sides = sides * (self.is_kink | np.isfinite(self.limits(sides)))
        return np.where(self.is_equation, 1.0, sides)

    def sides_near(self, x: Array, slack: Array) -> Array:
        """The sides on which every row is held that is within ``slack`` of a limit or a kink."""
        values = self.values(x)
        below, above = values - self.lower, self.upper - values
        sides = np.where(below <= above, 1.0, -1.0) * (np.minimum(below, above) <= slack)
        sides = np.where(self.is_kink, -np.sign(values) * (abs(values) > slack), sides)
        return np.where(self.is_equation, 1.0, sides)
