"""Solve the optimality conditions on one active set, and measure what rounding does to them."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.check.fields import Tangent
from hvi_framework.check.matrices import section
from hvi_framework.check.rows import Rows
from hvi_framework.check.systems import Block, System
from hvi_framework.linalg.exact import exact_remainder
from hvi_framework.polyhedra.constraints import Mask
from hvi_framework.polyhedra.optima import NOISE, TIE, largest_price

#: Random disturbances by which rounding is measured. Large systems get only a few at first.
_PROBES, _FEW_PROBES = 12, 3
#: With more rows than this they are taken one at a time, which is quicker and saves memory.
_LONG = 20_000
#: Their systems are solved this well, and those of the point itself this well.
_ROUGHLY, _FINELY = 1e-5, 1e-9
#: A step of at most this many times the noise leaves nothing that another would remove.
_SETTLED = 1e4
_MAX_PASSES = 8
#: A solve is off by up to this share of its largest entry, in every entry.
_LEAKAGE = 1e-8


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
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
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

        upper = self.upper and block(self.upper, self.held & self.late)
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
        turns = 0.0 if self.lower.is_symmetric else (self.inward - rows.values(d)) * (rows.softness == 0)
        first, second = self._imbalances(point)
        return np.append(-first, gaps[size:]), np.append(-second, np.where(self.late, gaps, turns)[size:])

    def respond(self, system: System, first: Array, second: Array, accuracy: float) -> Step:
        """Newton's step for these right-hand sides, which are columns."""
        size, (early, late) = self.rows.size, self._places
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
        return Step(Point(x, moves, d, slopes), (rest[0], rest[1]), (rest[2], rest[3]), (first, second))

    def _advanced(self, system: System, point: Point) -> tuple[Point, Step]:
        first, second = self._residuals(point)
        change, left, drift, _ = self.respond(system, first[:, None], second[:, None], _FINELY)
        step = Step(
            Point(*(part[:, 0] for part in change)),
            (left[0][:, 0], left[1][:, 0]),
            (drift[0][:, 0], drift[1][:, 0]),
            (first, second),
        )
        return Point(*(old + new for old, new in zip(point, step.change, strict=True))), step

    def solve(self, system: System, point: Point, tol: float) -> "Solved":
        """Newton steps, until they change nothing that rounding leaves."""
        (point, step), before = self._advanced(system, self.start(point)), np.inf
        noise = None
        for count in range(_MAX_PASSES):
            moved = norm(step.change.x)
            if noise is None or moved > 1e-3 * norm(point.x):
                noise = self.noise(system, point)
            is_small = moved <= 1e-3 * tol * magnitude(point.x) or moved > before / 2
            pairs = list(zip(step.change, noise.change, strict=True))
            if self.lower.is_constant:  # then d is in no condition
                del pairs[2]
            if is_small and (count > 2 or all((abs(a) <= _SETTLED * b).all() for a, b in pairs)):
                break
            (point, step), before = self._advanced(system, point), moved
        size, (first, second) = self.rows.size, self._imbalances(point)
        point.y[:size], point.w[:size] = first * ~self._free, second * ~self._free
        return Solved(self, system, point, step, noise)

    def terms(self, point: Point) -> tuple[Array, Array]:
        """The size of what is summed into each right-hand side, as a root of a sum of squares."""
        squares, size, (x, y, d, w) = self.rows.squares, self.rows.size, point
        values = squares.values(x * x) + self.rows.limits(self.sides) ** 2
        costs = self.lower.squared_terms(x)
        prices = np.minimum(squares.transpose @ y[size:] ** 2, np.square(largest_price(np.sqrt(costs))))
        first = np.append(costs + prices, values[size:])
        if self.upper is None:
            return np.sqrt(first), 0 * first
        forces = self.upper.squared_terms(x) + self.lower.squares @ d**2
        forces += squares.transpose @ w[size:] ** 2
        turns = 0.0 if self.lower.is_symmetric else squares.values(d * d)
        return np.sqrt(first), np.sqrt(np.append(forces, np.where(self.late, values, turns)[size:]))

    def noise(self, system: System, point: Point, is_rough: bool = True) -> "Noise":
        """How rounding of the data, each number by its own last digit, changes the solution."""
        first, second = self.terms(point)
        return self.probed(system, EPS * first, EPS * second, is_rough)

    def probed(self, system: System, first: Array, second: Array, is_rough: bool = False) -> "Noise":
        """The response to random right-hand sides of these sizes."""
        rows, size = self.rows, self.rows.size
        is_rough = is_rough and system.null_space is None
        count = _FEW_PROBES if is_rough else _PROBES
        rng, is_long = np.random.default_rng(0), first.size > _LONG

        def squares(count: int) -> list[Array]:
            draws = rng.standard_normal((2, first.size, count))
            (x, y, d, w), left, _, _ = self.respond(
                system, first[:, None] * draws[0], second[:, None] * draws[1], _ROUGHLY
            )
            y[:size] = self.lower.matrix @ x - rows.transpose @ y[size:]
            if self.upper is not None:
                w[:size] = self.upper.matrix @ x + self.lower.matrix @ d - rows.transpose @ w[size:]
            turns = y[:, :0] if self.lower.is_symmetric else rows.values(d)
            return [np.einsum("ij,ij->i", a, a) for a in (x, y, d, w, *left, rows.values(x), turns)]

        sums = squares(1 if is_long else count)
        for _ in range((count - 1) * is_long):
            sums = [old + new for old, new in zip(sums, squares(1), strict=True)]
        x, y, d, w, below, above, values, turns = (np.sqrt(each / count) for each in sums)
        y[:size] += first[:size]
        w[:size] += second[:size]
        return Noise(Point(x, y, d, w), (below + first, above + second), values, turns, is_rough)


class Noise(NamedTuple):
    """Typical errors: of the unknowns, of what each level leaves, and of the rows at x and at d."""

    change: Point
    left: tuple[Array, Array]
    values: Array
    turns: Array
    is_rough: bool


@attrs.frozen(eq=False, slots=False)
class Solved:
    """The solution on a piece, with the last ``step`` to it and the effect of rounding."""

    piece: Piece
    system: System
    point: Point
    step: Step
    noise: Noise

    def from_origin(self, tol: float) -> "Solved | None":
        """The shortest solution on the same piece, if this one is so far out that it hides a ray.

        Far enough along a ray, rounding explains any imbalance.
        """
        piece, x = self.piece, self.point.x
        for level in filter(None, (piece.lower, piece.upper)):
            constants = np.where(level.value != 0, TIE * abs(level.value), np.inf)
            if (NOISE * np.sqrt(level.squared_terms(x)) > constants).any():
                return piece.solve(self.system, Point(*(0 * part for part in self.point)), tol)
        return None

    def reprobed(self) -> "Solved":
        """With rounding measured by more samples."""
        return attrs.evolve(self, noise=self.piece.noise(self.system, self.point, False))

    @cached_property
    def units(self) -> Array:
        """Those of the system, by variable and then by row; zero for what is not in it."""
        units = np.zeros(self.piece.held.size)
        units[self.piece._places[0]] = self.system.units
        return units

    def _leakage(self, moves: Array, multipliers: Array) -> tuple[Array, Array]:
        """How far the last step's solve may be off, in the variables and in the multipliers."""
        size, units = moves.size, self.units
        step = abs(np.append(moves, multipliers[size:]))
        leak = _LEAKAGE * (step / np.where(units > 0, units, np.inf)).max() * units
        rows = np.append(0 * moves, leak[size:])
        rows[:size] = np.sqrt(self.piece.rows.squares.normal(rows**2) + self.piece.lower.squares @ leak[:size] ** 2)
        return leak[:size], rows

    @cached_property
    def doubts(self) -> Point:
        """The most that rounding explains: of each row's value, y, the row's value at d, and w."""
        (x, y, d, w), noise, squares = self.point, self.noise, self.piece.rows.squares
        change = self.step.change
        (of_x, of_y), (of_d, of_w) = self._leakage(*change[:2]), self._leakage(*change[2:])
        factor = NOISE / EPS
        return Point(
            factor * noise.values + np.sqrt(squares.values((NOISE * x) ** 2 + of_x**2)),
            factor * noise.change.y + NOISE * abs(y) + of_y,
            factor * noise.turns + np.sqrt(squares.values((NOISE * d) ** 2 + of_d**2)),
            factor * noise.change.w + NOISE * abs(w) + of_w,
        )

    def unexplained(self, level: int, allowance: Array | float = 0.0) -> Mask:
        """The equations of a level that have no solution, by more than rounding."""
        left, units = abs(self.step.left[level]), self.units
        leak = _LEAKAGE * abs(self.step.rhs[level] * units).max() / np.where(units > 0, units, np.inf)
        return np.asarray(left > NOISE / EPS * self.noise.left[level] + leak + allowance)
