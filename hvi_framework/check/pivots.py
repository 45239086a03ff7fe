"""Judge the signs and limits on a solved piece, and correct its active set."""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import Array, norm
from hvi_framework.check.pieces import Point
from hvi_framework.check.solved import Noise, Solved
from hvi_framework.polyhedra.constraints import Mask

#: A tie is measured by random samples, so within this factor of it either reading is accepted.
_BLUR = 8.0
#: No tie of costs makes a multiplier of more than this many times ``ties`` of the largest cost.
_LONGEST_TIE = 1e3
#: Along a ray, a rate below this share of its terms is rounding.
_STILL = 1e-9
#: Three samples may underrate rounding by this factor, in this share of the conditions.
_UNDERRATED, _CHANCE = 100.0, 0.003
#: Regularised factors move multipliers that are not unique by less than this share of the largest.
_DRIFT = 1e-6


class Pivot(NamedTuple):
    """The change of each row's side, and the point from which to go on."""

    turns: Array
    x: Array


def _beyond(values: Array, least: Array, greatest: Array, slack: Array | float) -> Array:
    """How far each value is above (+) or below (−) its range, if that is more than ``slack``."""
    excess = values - np.clip(values, least, greatest)
    return np.where(abs(excess) > slack, excess, 0.0)


@attrs.frozen(eq=False, slots=False)
class Judgement:
    """Which conditions a solved piece fails. ``conflict`` is the gap that each row is forgiven."""

    solved: Solved
    ties: float
    conflict: Array

    @cached_property
    def _costs(self) -> tuple[Array, Array]:
        """``ties`` times the cost of each level. Above, only a linear cost has ties."""
        piece, x = self.solved.piece, self.solved.point.x
        upper = 0 * x if piece.upper is None or not piece.upper.is_constant else piece.upper(x)
        none = np.zeros(piece.held.size - x.size)
        first, second = (self.ties * np.append(abs(c), none) for c in (piece.lower(x), upper))
        return first, second

    @cached_property
    def _tied(self) -> tuple[Noise, Noise]:
        """What a change of each level's costs by ``ties`` of themselves does."""
        first, second = self._costs
        return self.solved.probed(first, 0 * first), self.solved.probed(0 * second, second)

    def _tie(self, level: int, margins: Array, doubts: Array) -> Array | float:
        """The multipliers that a tie explains, if any margin is small enough for that to matter."""
        largest = _LONGEST_TIE * self._costs[level].max()
        if not ((margins > doubts) & (margins * self.solved.piece.rows.lengths < largest)).any():
            return 0.0
        return self._tied[level].change.w if level else self._tied[level].change.y

    @cached_property
    def _first(self) -> tuple[Array, Mask, Mask]:
        """The wrong part of ``y``, and where it is at the lower and the upper end of its range."""
        piece, y, doubts = self.solved.piece, self.solved.point.y, self.solved.doubts.y
        least, greatest = piece.rows.multiplier_range(piece.sides, False)
        margins = np.where(piece.held, np.minimum(abs(y - least), abs(y - greatest)), np.inf)
        tie = self._tie(0, margins, doubts)
        near = np.maximum(doubts, tie / _BLUR)
        wrong = _beyond(y, least, greatest, np.maximum(doubts, _BLUR * tie)) * piece.held
        return wrong, y - least <= near, greatest - y <= near

    @cached_property
    def slope_range(self) -> tuple[Array, Array]:
        """The range of ``w``, which has an end only where ``y`` is at the same end of its own."""
        piece, (_, at_least, at_greatest) = self.solved.piece, self._first
        least, greatest = piece.rows.multiplier_range(piece.sides, True)
        has_end = piece.held & (piece.upper is not None)
        return (
            np.where(has_end & at_least, least, -np.inf),
            np.where(has_end & at_greatest, greatest, np.inf),
        )

    @cached_property
    def _wrong_slopes(self) -> Array:
        w, doubts, (least, greatest) = self.solved.point.w, self.solved.doubts.w, self.slope_range
        tie = self._tie(1, abs(_beyond(w, least, greatest, 0.0)), doubts)
        return _beyond(w, least, greatest, np.maximum(doubts, _BLUR * tie))

    @cached_property
    def _values(self) -> Array:
        return self.solved.piece.rows.values(self.solved.point.x)

    @cached_property
    def _value_range(self) -> tuple[Array, Array]:
        return self.solved.piece.rows.value_range(self.solved.piece.sides)

    @cached_property
    def _violations(self) -> Array:
        return _beyond(self._values, *self._value_range, self.solved.doubts.x + self.conflict)

    @property
    def forgiven(self) -> Array:
        """The turns that would hold the rows which only ``conflict`` keeps from being violated."""
        return -np.sign(_beyond(self._values, *self._value_range, self.solved.doubts.x))

    @cached_property
    def slacks(self) -> Array:
        """How far each row that is not held is inside its range."""
        least, greatest = self._value_range
        return np.asarray(np.minimum(self._values - least, greatest - self._values))

    @cached_property
    def _outward(self) -> Array:
        """How far ``d`` points out of the set where that is touched, or in where it is pressed."""
        piece, doubts, (least, greatest) = self.solved.piece, self.solved.doubts, self._value_range
        if piece.lower.is_symmetric or piece.upper is None:
            return 0 * self._values
        least = np.where((self._values - least <= doubts.x) & ~piece.rows.is_upper, 0, -np.inf)
        most = np.where((greatest - self._values <= doubts.x) & ~piece.rows.is_upper, 0, np.inf)
        _, at_least, at_greatest = self._first
        pressed = piece.inward * ~np.where(piece.inward > 0, at_least, at_greatest)
        return pressed + _beyond(piece.rows.values(self.solved.point.d), least, most, doubts.d)

    def _unexplained(self, level: int) -> Mask:
        size = self.solved.point.x.size
        allowance = np.where(np.arange(self._values.size) < size, 0.0, self.conflict)
        found = self.solved.unexplained(level, allowance)
        if found.any() and self._costs[level].any():
            return self.solved.unexplained(level, allowance + _BLUR * self._tied[level].left[level])
        return found

    @cached_property
    def _rays(self) -> tuple[Array, Array]:
        """For each level, the ray that an equation with no solution drives; mostly zero."""
        rays = []
        for level, drift in enumerate(self.solved.step.drift):
            sizes = abs(drift) / np.where(self.solved.units > 0, self.solved.units, np.inf)
            largest = sizes.max(initial=0.0, where=self._unexplained(level))
            rays.append(drift * (largest > 0) * (sizes > _STILL * largest))
        return rays[0], rays[1]

    @property
    def has_ray(self) -> bool:
        """Whether some equation has no solution."""
        return any(ray.any() for ray in self._rays)

    @cached_property
    def faults(self) -> int:
        """The number of conditions that fail."""
        wrong = [self._first[0], self._wrong_slopes, self._violations, self._outward]
        return int(sum(map(np.count_nonzero, [*wrong, self._unexplained(0), self._unexplained(1)])))

    @property
    def has_only_drift(self) -> bool:
        """Whether all the faults are multipliers ``y`` just outside their ranges."""
        (_, y, _, w), wrong = self.solved.point, self._first[0]
        is_small = abs(wrong).max() <= _DRIFT * max(abs(y).max(), abs(w).max())
        return bool(is_small and 0 < self.faults == np.count_nonzero(wrong))

    @property
    def is_marginal(self) -> bool:
        """Whether there are only a few small faults, such as too few samples of rounding cause."""
        doubts = self.solved.doubts
        wrong = self._violations, self._first[0], self._outward, self._wrong_slopes
        is_small = all(
            (abs(a) <= _UNDERRATED * b).all() for a, b in zip(wrong, doubts, strict=True)
        )
        return is_small and 0 < self.faults <= 1 + _CHANCE * doubts.x.size

    @property
    def presses_on_upper_set(self) -> bool:
        """Whether the lower level is solved only within the upper level's constraints."""
        solved = self.solved
        return bool((solved.piece.rows.is_upper & (abs(solved.point.y) > solved.doubts.y)).any())

    def pivot(self, start: Array, is_bold: bool, rng: np.random.Generator | None) -> Pivot | None:
        """The next active set; None if there is a ray that nothing blocks.

        A bold pivot changes every misplaced row. A careful one changes the first on the way from
        ``start``, or else the one with the worst multiplier, or with ``rng`` a random one.
        """
        x, size = self.solved.point.x, start.size
        if (ray := next((each.copy() for each in self._rays if each.any()), None)) is not None:
            if self.solved.piece.lower.is_symmetric:  # then its two parts are rays of their own
                has_conflict = self._unexplained(0)[size:].any()
                ray[:size], ray[size:] = ray[:size] * (not has_conflict), ray[size:] * has_conflict
            return self._blocked(start, ray, is_bold)
        wrong = self._first[0] if self._first[0].any() else self._wrong_slopes - self._outward
        if self._violations.any():
            if is_bold:
                return Pivot(np.sign(wrong - self._violations), x)
            before = self.solved.piece.rows.values(start)
            places = np.flatnonzero(self._violations)
            rest = abs(self._violations)[places] / (abs(self._values - before)[places] + 1e-300)
            first = rest.argmax() if rng is None else rng.choice(places.size)
            turns = _only(places[first], -self._violations)
            return Pivot(turns, x + min(rest.max(), 1.0) * (start - x))
        if not wrong.any():
            return None
        if is_bold:
            return Pivot(np.sign(wrong), x)
        doubts = self.solved.doubts.y if self._first[0].any() else self.solved.doubts.w
        worst = (abs(wrong) / (doubts + 1e-300)).argmax()
        return Pivot(_only(worst if rng is None else rng.choice(np.flatnonzero(wrong)), wrong), x)

    def _blocked(self, x: Array, ray: Array, is_bold: bool) -> Pivot | None:
        """The first row whose value or multiplier leaves its range along a ray from ``x``."""
        piece, (_, y, _, w) = self.solved.piece, self.solved.point
        rows, size = piece.rows, x.size
        move, change = ray[:size], np.append(np.zeros(size), ray[size:])
        rates, terms = rows.values(move), rows.squares.values(move**2)
        change[:size] = piece.lower.matrix @ move - rows.normal(change)
        sizes = np.append(
            piece.lower.squares @ move**2 + rows.squares.transpose @ ray[size:] ** 2,
            ray[size:] ** 2,
        )
        rates, terms = np.where(piece.held, change, rates), np.where(piece.held, sizes, terms)

        def room(values: Array, ends: tuple[Array, Array]) -> Array:
            distances = np.maximum(np.where(rates > 0, ends[1] - values, values - ends[0]), 0)
            return np.where(rates**2 > _STILL**2 * terms, distances / abs(rates), np.inf)

        lengths = room(y, rows.multiplier_range(piece.sides, False))
        lengths = np.where(piece.held, lengths, room(rows.values(x), self._value_range))
        # Among multipliers that are at their ends already, the slopes decide.
        slopes = room(w, self.slope_range)
        turns = np.where(piece.held, rates, -rates)
        if (slopes < np.inf).any():
            return Pivot(_only(slopes.argmin(), turns), x)
        if not (length := lengths.min()) < math.inf:
            return None
        if is_bold and move.any() and norm(length * move) <= norm(self.solved.doubts.x[:size]):
            return Pivot(np.sign(turns) * (lengths <= length), x)
        return Pivot(_only(lengths.argmin(), turns), x + length * move)

    def clipped(self) -> Point:
        """The solution with its multipliers within their ranges, as a start for another piece."""
        piece, (x, y, d, w) = self.solved.piece, self.solved.point
        y = np.clip(y, *piece.rows.multiplier_range(piece.sides, False))
        return Point(x, y, 0 * d, np.clip(w, *self.slope_range))


def _only(place: int | np.intp, signs: Array) -> Array:
    turns = np.zeros(signs.size)
    turns[place] = np.sign(signs[place])
    return turns
