"""From a candidate to the point that meets the conditions, by Newton steps and pivots."""

import math
from contextlib import suppress
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.check import accuracy
from hvi_framework.check.choice import MAX_RANKED, SystemChoice
from hvi_framework.check.curved import CurvedTerms
from hvi_framework.check.matrices import Diagonal
from hvi_framework.check.pieces import Piece, Point
from hvi_framework.check.pivots import Judgement
from hvi_framework.check.solved import Solved
from hvi_framework.check.starts import Start
from hvi_framework.check.statement import Statement
from hvi_framework.check.tangents import ORDER, SHORTEST, Slopes
from hvi_framework.scopes import seconds_left

#: After this many bold pivots that do not lower the number of faults, pivots are careful.
_PATIENCE = 2
#: The most Newton steps on one side of a kink, and the most kinks to step over.
_NEWTON_STEPS, _KINKS = 40, 12
#: A fault that no pivot mends may be the linearisation's. Trying again counts as so many steps.
_RETRY = 5
#: A share of ``tol`` that is not worth another step.
_NEGLIGIBLE = 1e-2


class Polished(NamedTuple):
    """A point that meets the conditions, its absolute error, and the same as a start."""

    x: Array
    error: float
    start: Start


class _Failed(Exception):
    """The conditions cannot be met from this start."""


class Polisher:
    """The unknowns and the active set of one attempt."""

    def __init__(self, statement: Statement, start: Start, tol: float, ties: float) -> None:
        self._statement, self._tol, self._ties = statement, tol, ties
        self._point, self._sides, self._conflict = start.point, start.sides, start.conflict
        self._inward = np.zeros(start.sides.size) + start.inward
        self._curved = CurvedTerms(statement.curved, list(start.curved))
        self._slopes, self._choice = Slopes(statement.lower, start.point.x), SystemChoice()
        self._is_linear = statement.is_affine and not statement.curved
        self._is_fresh, self._was_small = bool(statement.curved), False
        self._pivots = self._newton_steps = self._failures = 0
        self._fewest, self._seen, self._bent = math.inf, set[bytes](), list[Array]()
        self._released = np.zeros(start.sides.size, dtype=bool)
        self._rng = np.random.default_rng(0)

    def run(self, pivots: float) -> Polished | None:
        """None unless the conditions are met within so many changes of the active set."""
        with suppress(_Failed, np.linalg.LinAlgError):
            while self._pivots <= pivots and self._newton_steps < _NEWTON_STEPS:
                seconds_left()
                if (error := self._step()) is not None:
                    start = Start(
                        self._point, self._sides, self._curved.multipliers, self._conflict
                    )
                    return Polished(self._point.x, error, start)
        return None

    def _step(self) -> float | None:
        """Solve on the active set. This gives the error if that was the last step, or else None."""
        before, judgement = self._point.x, self._judged(self._solved(self._sides))
        judgement = self._without_drift(judgement)
        solved, (x, y, d, w), count = judgement.solved, judgement.clipped(), self._sides.size
        is_switched, is_steady = self._curved.update(solved, _NEGLIGIBLE * self._tol)
        self._point, moved = Point(x, y[:count], d, w[:count]), norm(x - before)
        self._slopes.moved(solved.piece.lower, x)
        if is_switched or self._is_fresh:  # the step was taken on a model with the wrong curvature
            self._point, self._is_fresh = self._point._replace(x=before), False
            self._newton_steps += 1
            if is_switched or moved > self._tol * magnitude(before):
                return None
        if judgement.faults:
            self._pivot(judgement, before)
            return None

        error = accuracy.rounding_error(judgement, math.prod(self._statement.shape))
        if not self._is_linear:
            if not (self._has_settled(moved, error, magnitude(x)) and is_steady):
                self._newton_steps += 1
                return None
            error += moved * (ORDER if moved > error else 3)
            if not self._slopes.hold_along_path(solved, error):
                return self._beyond_kink(x, error)
            if not self._slopes.hold_along_solutions(solved, self._rng):
                raise _Failed
        return self._accepted(judgement, error)

    def _solved(self, sides: Array) -> Solved:
        """The solution of the conditions, linearised at the point, with the rows on these sides."""
        statement, (x, y, d, w), count = self._statement, self._point, self._sides.size
        upper = statement.upper.tangent(x) if statement.upper else None
        lower, upper = self._curved.linearise(x, self._slopes.tangent(x), upper)
        rows = statement.rows.extended([each.rows for each in self._curved.linearised])
        w = np.concatenate([w, *(each.start for each in self._curved.linearised)])
        none = np.zeros(w.size - count)
        sides, late = np.append(sides, none + 1), rows.is_upper & (rows.softness > 0)
        if not lower.is_symmetric and rows.size + rows.held(sides).sum() <= MAX_RANKED:
            # A skew operator can have more solutions within a set than it has there without it.
            late |= rows.is_upper & ~rows.is_kink & (np.arange(sides.size) < count)
        piece = Piece(rows, lower, upper, sides, late, np.append(self._inward, none))
        system = self._choice.system(*piece.blocks, self._modulus(piece) > 0)
        solved = Solved.of(piece, system, Point(x, np.append(y, none), d, w), self._tol)
        if not all(np.isfinite(part).all() for part in (*solved.point, solved.noise.change.x)):
            raise _Failed
        return solved

    def _judged(self, solved: Solved) -> Judgement:
        """With more samples of rounding, where the first few leave the verdict open."""
        conflict = np.zeros(solved.units.size)
        conflict[: self._sides.size] = self._conflict
        judgement, allowed = Judgement(solved, self._ties, conflict), self._allowed(solved.point.x)
        is_close = accuracy.MARGIN * norm(solved.noise.change.x) > allowed
        if solved.noise.is_rough and (judgement.is_marginal if judgement.faults else is_close):
            return attrs.evolve(judgement, solved=solved.reprobed())
        return judgement

    def _without_drift(self, judgement: Judgement) -> Judgement:
        """Solve again from multipliers within their ranges, if that removes all the faults.

        Those of dependent rows are not unique, and regularised factors move them by a share of
        the step. From the solution itself the step is nothing.
        """
        solved = judgement.solved
        if solved.system.null_space is not None or not judgement.has_only_drift:
            return judgement
        point = judgement.clipped()._replace(d=solved.point.d, w=solved.point.w)
        again = self._judged(Solved.of(solved.piece, solved.system, point, self._tol))
        return judgement if again.faults else again

    def _allowed(self, x: Array) -> float:
        return _NEGLIGIBLE * self._tol * magnitude(x)

    def _modulus(self, piece: Piece) -> float:
        """That of the upper level's tangent, or zero if none is known."""
        if piece.upper is None or self._statement.auxiliary.size:
            return 0.0
        matrix = piece.upper.matrix
        least = float(matrix.entries.min()) if isinstance(matrix, Diagonal) else 0.0
        return max(self._statement.modulus, least)

    def _pivot(self, judgement: Judgement, before: Array) -> None:
        """Boldly while that helps, then one row at a time, and at random once a set recurs."""
        if self._inward.any():  # pivots need d to keep to the rows that are held
            self._inward = 0 * self._inward
            return
        self._failures += judgement.faults >= self._fewest
        self._fewest, count = min(self._fewest, judgement.faults), self._sides.size
        rng = self._rng if self._sides.tobytes() in self._seen else None
        self._seen.add(self._sides.tobytes())
        pivot = judgement.pivot(before, self._failures <= _PATIENCE, rng)
        if pivot is not None and pivot.turns[:count].any():
            self._sides, self._point = (
                self._sides + pivot.turns[:count],
                self._point._replace(x=pivot.x),
            )
            self._pivots, self._was_small = self._pivots + 1, False
        elif self._is_linear:
            raise _Failed
        else:
            self._newton_steps += _RETRY

    def _has_settled(self, moved: float, error: float, size: float) -> bool:
        """Whether Newton's step was rounding, or the second in a row that is negligible."""
        was_small = self._was_small
        self._was_small = moved <= max(_NEGLIGIBLE * self._tol * size / ORDER, error)
        return self._was_small and (was_small or moved <= error)

    def _beyond_kink(self, x: Array, error: float) -> float | None:
        """Go on with the slopes beyond a kink, unless ``x`` has stayed whichever were taken."""
        reach = max(ORDER * error, SHORTEST * magnitude(x))
        if len(self._bent) > 1 and norm(x - self._bent[-2]) <= reach:
            # That is a flat root, which has no d. An error above tol leaves it to an estimate.
            return max(ORDER * reach, 2 * self._tol * magnitude(x))
        self._bent.append(x)
        self._was_small, self._newton_steps = False, 0
        if len(self._bent) == _KINKS:
            raise _Failed
        return None

    def _accepted(self, judgement: Judgement, error: float) -> float | None:
        """The whole error of a point without faults; None if something is still to be tried."""
        solved, modulus = judgement.solved, self._modulus(judgement.solved.piece)
        if self._statement.is_affine and not modulus:
            shortest = solved.from_origin(self._tol)
            if shortest and attrs.evolve(judgement, solved=shortest).has_ray:
                self._point = Point(*(0 * part for part in self._point))
                self._pivots += 1
                return None
        if judgement.presses_on_upper_set:
            raise _Failed
        count, turns = self._sides.size, accuracy.doubtful_slopes(judgement)
        turns[:count] *= ~self._released
        doubt = accuracy.slope_error(solved, turns, modulus)
        if doubt <= self._tol / 10 * magnitude(solved.point.x):
            return error + doubt + accuracy.violation_error(judgement) + self._forgiven(judgement)
        # Each such row is released once, to see where the point then goes.
        chosen = turns[:count] != 0
        self._sides, self._released = self._sides + np.sign(turns[:count]), self._released | chosen
        self._inward, self._newton_steps = self._inward * ~chosen, self._newton_steps + 1
        return None

    def _forgiven(self, judgement: Judgement) -> float:
        """How far the point moves if the rows are held whose violations passed for a conflict."""
        turns = judgement.forgiven[: self._sides.size]
        if not turns.any():
            return 0.0
        other = attrs.evolve(judgement, solved=self._solved(self._sides + turns))
        apart = norm(other.solved.point.x - judgement.solved.point.x)
        return accuracy.MARGIN * apart + accuracy.rounding_error(other, self._point.x.size)
