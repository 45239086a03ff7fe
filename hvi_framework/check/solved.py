"""The solution on one active set, and what rounding does to it."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.check.pieces import Piece, Point, Step
from hvi_framework.check.systems import System
from hvi_framework.polyhedra.constraints import Mask
from hvi_framework.polyhedra.optima import NOISE, TIE

#: Random disturbances by which rounding is measured. Large systems get only a few at first.
_PROBES, _FEW_PROBES = 12, 3
#: With more rows than this they are taken one at a time, which is quicker and saves memory.
_LONG = 20_000
#: Their systems are solved this well, and those of the point itself this well.
_ROUGHLY, _FINELY = 1e-5, 1e-9
#: A step of at most this many times the noise leaves nothing that another would remove.
_SETTLED = 1e4
_MAX_PASSES = 8
#: After a move of less than this share of the point its rounding is the same, and one of less than
#: this share of ``tol`` does not matter.
_SHORT = 1e-3
#: A solve is off by up to this share of its largest entry, in every entry.
_LEAKAGE = 1e-8


class Noise(NamedTuple):
    """Typical errors: of the unknowns, of what each level leaves, and of the rows at x and at d."""

    change: Point
    left: tuple[Array, Array]
    values: Array
    turns: Array
    is_rough: bool


def _probed(piece: Piece, system: System, first: Array, second: Array, is_rough: bool) -> Noise:
    """The response to random right-hand sides of these sizes."""
    rows, size, rng = piece.rows, piece.rows.size, np.random.default_rng(0)
    is_rough, is_long = is_rough and system.null_space is None, first.size > _LONG
    count = _FEW_PROBES if is_rough else _PROBES

    def squares(count: int) -> list[Array]:
        draws = rng.standard_normal((2, first.size, count))
        pushes = first[:, None] * draws[0], second[:, None] * draws[1]
        (x, y, d, w), left, _, _ = piece.respond(system, *pushes, _ROUGHLY)
        y[:size] = piece.lower.matrix @ x - rows.transpose @ y[size:]
        if piece.upper is not None:
            w[:size] = piece.upper.matrix @ x + piece.lower.matrix @ d - rows.transpose @ w[size:]
        turns = y[:, :0] if piece.lower.is_symmetric else rows.values(d)
        return [np.einsum("ij,ij->i", a, a) for a in (x, y, d, w, *left, rows.values(x), turns)]

    sums = squares(1 if is_long else count)
    for _ in range((count - 1) * is_long):
        sums = [old + new for old, new in zip(sums, squares(1), strict=True)]
    x, y, d, w, below, above, values, turns = (np.sqrt(each / count) for each in sums)
    y[:size] += first[:size]
    w[:size] += second[:size]
    return Noise(Point(x, y, d, w), (below + first, above + second), values, turns, is_rough)


def _rounding(piece: Piece, system: System, point: Point, is_rough: bool) -> Noise:
    """How rounding of the data, each number by its own last digit, changes the solution."""
    first, second = piece.terms(point)
    return _probed(piece, system, EPS * first, EPS * second, is_rough)


@attrs.frozen(eq=False, slots=False)
class Solved:
    """The solution on a piece, with the last ``step`` to it and the effect of rounding."""

    piece: Piece
    system: System
    point: Point
    step: Step
    noise: Noise

    @classmethod
    def of(cls, piece: Piece, system: System, point: Point, tol: float) -> "Solved":
        """By Newton steps from a point, until they change nothing that rounding leaves."""
        (point, step), before = piece.advanced(system, piece.start(point), _FINELY), np.inf
        noise = _rounding(piece, system, point, True)
        for count in range(_MAX_PASSES):
            moved = norm(step.change.x)
            if count and moved > _SHORT * norm(point.x):
                noise = _rounding(piece, system, point, True)
            is_small = moved <= _SHORT * tol * magnitude(point.x) or moved > before / 2
            pairs = list(zip(step.change, noise.change, strict=True))
            if piece.lower.is_constant:  # then d is in no condition
                del pairs[2]
            if is_small and (count > 2 or all((abs(a) <= _SETTLED * b).all() for a, b in pairs)):
                break
            (point, step), before = piece.advanced(system, point, _FINELY), moved
        return cls(piece, system, piece.completed(point), step, noise)

    def probed(self, first: Array, second: Array) -> Noise:
        """The response to random right-hand sides of these sizes."""
        return _probed(self.piece, self.system, first, second, False)

    def reprobed(self) -> "Solved":
        """With rounding measured by more samples."""
        return attrs.evolve(self, noise=_rounding(self.piece, self.system, self.point, False))

    def from_origin(self, tol: float) -> "Solved | None":
        """The shortest solution on the same piece, if this one is so far out that it hides a ray.

        Far enough along a ray, rounding explains any imbalance.
        """
        piece, x = self.piece, self.point.x
        for level in filter(None, (piece.lower, piece.upper)):
            constants = np.where(level.value != 0, TIE * abs(level.value), np.inf)
            if (NOISE * np.sqrt(level.squared_terms(x)) > constants).any():
                return Solved.of(piece, self.system, Point(*(0 * part for part in self.point)), tol)
        return None

    @cached_property
    def units(self) -> Array:
        """Those of the system, by variable and then by row; zero for what is not in it."""
        units = np.zeros(self.piece.held.size)
        units[self.piece.places[0]] = self.system.units
        return units

    def _leakage(self, moves: Array, multipliers: Array) -> tuple[Array, Array]:
        """How far the last step's solve may be off, in the variables and in the multipliers."""
        size, units = moves.size, self.units
        step = abs(np.append(moves, multipliers[size:]))
        leak = _LEAKAGE * (step / np.where(units > 0, units, np.inf)).max() * units
        rows = np.append(0 * moves, leak[size:])
        rows[:size] = np.sqrt(
            self.piece.rows.squares.normal(rows**2) + self.piece.lower.squares @ leak[:size] ** 2
        )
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
        leak = (
            _LEAKAGE * abs(self.step.rhs[level] * units).max() / np.where(units > 0, units, np.inf)
        )
        return np.asarray(left > NOISE / EPS * self.noise.left[level] + leak + allowance)
