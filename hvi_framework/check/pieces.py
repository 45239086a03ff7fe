"""The optimality conditions on one active set, which are linear."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.check.fields import Tangent
from hvi_framework.check.matrices import section
from hvi_framework.check.rows import Rows
from hvi_framework.check.systems import Block, System
from hvi_framework.linalg.exact import exact_remainder
from hvi_framework.polyhedra.constraints import Mask
from hvi_framework.polyhedra.optima import largest_price


class Point(NamedTuple):
    """The unknowns of the conditions, or their changes, or the sizes of their errors.

    ``y`` and ``w`` have an entry for each of the `Rows`. On a row of the upper level ``w`` is its
    multiplier.
    """

    x: Array
    y: Array
    d: Array
    w: Array


class Step(NamedTuple):
    """A change, and for each level the residual that is left, by variable and then by row."""

    change: Point
    left: tuple[Array, Array]
    drift: tuple[Array, Array]
    rhs: tuple[Array, Array]


@attrs.frozen(eq=False, slots=False)
class Piece:
    """The conditions with the operators linearised, and with the rows on these sides.

    ``late`` marks the rows that only the second level's system holds. ``inward`` is how far ``d``
    points into the set on a row that is held, which is valid only where ``y`` is zero.
    """

    rows: Rows
    lower: Tangent
    upper: Tangent | None
    sides: Array
    late: Mask
    inward: Array

    @cached_property
    def held(self) -> Mask:
        """The rows whose values are fixed."""
        return self.rows.held(self.sides)

    @cached_property
    def _free(self) -> Mask:
        return ~self.held[: self.rows.size]

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the unknowns of each level's system lie, among the variables and the other rows."""
        size = self.rows.size
        early = np.append(self._free, (self.held & ~self.late)[size:])
        return np.flatnonzero(early), np.flatnonzero(self.held & self.late)

    @cached_property
    def blocks(self) -> tuple[Block, Block | None]:
        """The matrices of the two levels, on the variables that no bound holds."""
        size, free = self.rows.size, self._free

        def block(tangent: Tangent, chosen: Mask) -> Block:
            rows = section(self.rows.matrix, chosen[size:], free)
            softness = self.rows.softness[size:][chosen[size:]]
            return Block(section(tangent.matrix, free, free), rows, softness, tangent.is_symmetric)

        upper = block(self.upper, self.held & self.late) if self.upper else None
        return block(self.lower, self.held & ~self.late), upper

    def start(self, point: Point) -> Point:
        """The point on the bounds that are held, with the multipliers that the other rows have."""
        rows, size, held = self.rows, self.rows.size, self.held
        x = np.where(held[:size], rows.limits(self.sides)[:size], point.x)
        forces = self.sides * rows.weights
        y = np.where(held & ~self.late, point.y, forces * ~rows.is_upper)
        w = np.where(held, point.w, forces * rows.is_upper)
        return Point(x, y, np.where(self._free, point.d, self.inward[:size]), w)

    def _imbalances(self, point: Point) -> tuple[Array, Array]:
        """What conditions 1 and 3 leave to the bounds."""
        rows, size, (x, y, d, w) = self.rows, self.rows.size, point
        force = self.lower(x)
        first = force - rows.transpose @ y[size:]
        largest = (abs(y) * rows.lengths)[size:].max(initial=0.0)
        if largest and largest > largest_price(np.sqrt(self.lower.squared_terms(x))):
            first = exact_remainder(force, rows.transpose, y[size:])
        if self.upper is None:
            return first, 0 * x
        return first, self.upper(x) + self.lower.matrix @ d - rows.transpose @ w[size:]

    def _residuals(self, point: Point) -> tuple[Array, Array]:
        """The right-hand sides of Newton's step for both levels, by variable and then by row."""
        rows, size, (x, y, d, w) = self.rows, self.rows.size, point
        gaps = rows.limits(self.sides) - rows.values(x) - rows.softness * np.where(self.late, w, y)
        # A symmetric J needs no condition on d, and no J needs one along a soft row.
        turns = (
            0.0
            if self.lower.is_symmetric
            else (self.inward - rows.values(d)) * (rows.softness == 0)
        )
        first, second = self._imbalances(point)
        return np.append(-first, gaps[size:]), np.append(
            -second, np.where(self.late, gaps, turns)[size:]
        )

    def respond(self, system: System, first: Array, second: Array, accuracy: float) -> Step:
        """Newton's step for these right-hand sides, which are columns."""
        size, (early, late) = self.rows.size, self.places
        moves, slopes, *rest = np.zeros((6, *first.shape))
        moves[early], rest[0][early], rest[2][early] = system.first(first[early], accuracy)
        if self.upper is not None:
            second = second.copy()
            second[:size] -= self.upper.matrix @ moves[:size]
            if late.size:
                second[late] -= self.rows.values(moves[:size])[late]
            found = system.second(second[early], second[late], accuracy)
            moves[early] += found.response.change
            slopes[early], slopes[late] = found.slopes, found.prices
            rest[1][early], rest[1][late] = found.response.left, found.gaps
            rest[3][early] = found.response.drift
        x, d = moves[:size].copy(), slopes[:size].copy()
        moves[:size] = slopes[:size] = 0
        return Step(
            Point(x, moves, d, slopes), (rest[0], rest[1]), (rest[2], rest[3]), (first, second)
        )

    def advanced(self, system: System, point: Point, accuracy: float) -> tuple[Point, Step]:
        """The point after Newton's step, and that step."""
        first, second = self._residuals(point)
        change, left, drift, _ = self.respond(system, first[:, None], second[:, None], accuracy)
        step = Step(
            Point(*(part[:, 0] for part in change)),
            (left[0][:, 0], left[1][:, 0]),
            (drift[0][:, 0], drift[1][:, 0]),
            (first, second),
        )
        return Point(*(old + new for old, new in zip(point, step.change, strict=True))), step

    def completed(self, point: Point) -> Point:
        """With the multipliers of the bounds, which take up what the other rows leave."""
        size, (first, second) = self.rows.size, self._imbalances(point)
        point.y[:size], point.w[:size] = first * ~self._free, second * ~self._free
        return point

    def terms(self, point: Point) -> tuple[Array, Array]:
        """The size of what is summed into each right-hand side, as a root of a sum of squares."""
        squares, size, (x, y, d, w) = self.rows.squares, self.rows.size, point
        values = squares.values(x * x) + self.rows.limits(self.sides) ** 2
        costs = self.lower.squared_terms(x)
        prices = np.minimum(
            squares.transpose @ y[size:] ** 2, np.square(largest_price(np.sqrt(costs)))
        )
        first = np.append(costs + prices, values[size:])
        if self.upper is None:
            return np.sqrt(first), 0 * first
        forces = self.upper.squared_terms(x) + self.lower.squares @ d**2
        forces += squares.transpose @ w[size:] ** 2
        turns = 0.0 if self.lower.is_symmetric else squares.values(d * d)
        return np.sqrt(first), np.sqrt(np.append(forces, np.where(self.late, values, turns)[size:]))
