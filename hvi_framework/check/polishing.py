"""From a candidate to the point that meets the conditions, by Newton steps and pivots."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.check import tangents
from hvi_framework.check.curved import Linearised, Multipliers
from hvi_framework.check.matrices import Diagonal
from hvi_framework.check.pieces import Piece, Point, Solved
from hvi_framework.check.pivots import Judgement
from hvi_framework.check.ranked import Ranked
from hvi_framework.check.regularised import REGULARISATIONS, Regularised
from hvi_framework.check.starts import Start
from hvi_framework.check.statement import Statement
from hvi_framework.check.systems import System
from hvi_framework.polyhedra.optima import NEAR_TIE
from hvi_framework.scopes import seconds_left

#: Up to the first order a decomposition is as quick as refinement, and up to the second affordable.
_FEW, _QUICKLY_RANKED, _RANKED = 70, 300, 1500
#: Rounding is measured by samples of first order, so it is taken this many times.
_MARGIN = 5.0
#: A Newton step covers as little as one part in this many of the way to a flat root.
_ORDER = 10.0
#: After this many bold pivots that do not lower the number of faults, pivots are careful.
_PATIENCE = 2
#: The most Newton steps on one active set, and the most kinks to step over.
_NEWTON_STEPS, _KINKS = 40, 12
#: A share of ``tol`` that is not worth another step.
_NEGLIGIBLE = 1e-2
#: A linear programme leaves this share of its terms in a row that ``d`` keeps to.
_ROUNDED_TURN = 1e-9
DEBUG = False


class Polished(NamedTuple):
    """A point that meets the conditions, its absolute error, and the same as a start."""

    x: Array
    error: float
    start: Start


class Polisher:
    """The unknowns and the active set of one attempt."""

    def __init__(self, statement: Statement, start: Start, tol: float, ties: float) -> None:
        self.statement, self._tol, self._ties = statement, tol, ties
        self.point, self.sides, curved, self._conflict, _, is_inward = start
        self.curved, self._inward = list(curved), np.zeros(self.sides.size)
        if is_inward:
            rows = statement.rows
            turns, d = rows.values(self.point.d), self.point.d
            is_real = self.sides * turns > _ROUNDED_TURN * np.sqrt(rows.squares.values(d * d))
            self._inward = turns * (is_real & ~rows.is_equation & ~rows.is_kink & ~rows.is_upper)
        self._care, self._rng = 0, np.random.default_rng(0)
        self._slopes_at = self.point.x
        self._released = np.zeros(self.sides.size, dtype=bool)
        self.terms: list[Linearised] = []

    def run(self, steps: float) -> Polished | None:
        """None unless the conditions are met within so many changes of the active set."""
        fewest, failures, seen = math.inf, 0, set[bytes]()
        newton = kinks = 0
        was_small, is_fresh, bent = False, bool(self.curved), list[Array]()
        while steps >= 0 and newton < _NEWTON_STEPS and kinks < _KINKS:
            seconds_left()
            start, solved = self.point.x, self._solved()
            if solved is None:
                return None
            judgement, count = Judgement(solved, self._ties, self._padded(self._conflict, solved)), self.sides.size
            is_close = _MARGIN * norm(solved.noise.change.x) > _NEGLIGIBLE * self._tol * magnitude(start)
            if solved.noise.is_rough and (judgement.is_marginal if judgement.faults else is_close):
                solved = solved.reprobed()
                judgement = attrs.evolve(judgement, solved=solved)
            point = judgement.clipped()
            is_switched, is_steady = self._update_curved(solved)
            if DEBUG:
                j = judgement
                print(type(solved.system).__name__, self._care, "held", solved.piece.held.sum(), "faults", [int(np.count_nonzero(a)) for a in (j._first[0], j._wrong_slopes, j._violations, j._outward, j._unexplained(0), j._unexplained(1))], f"move {norm(point.x - start):.1e} noise {norm(solved.noise.change.x):.1e} step {norm(solved.step.change.x):.1e} |d| {norm(solved.point.d):.1e} |w| {norm(solved.point.w):.1e} |y| {norm(solved.point.y):.1e}", is_switched, is_steady)
            self.point = Point(point.x, point.y[:count], point.d, point.w[:count])
            if not tangents.predicts(self.statement.lower, solved.piece.lower, point.x):
                self._slopes_at = None  # else the slopes stay, since x may have ended on a kink
            if is_switched or is_fresh:  # the step was taken on a model with the wrong curvature
                self.point, newton, is_fresh = self.point._replace(x=start), newton + 1, False
                if is_switched or norm(point.x - start) > self._tol * magnitude(start):
                    continue
            if judgement.faults and self._inward.any():  # pivots need d to keep to the held rows
                self._inward = 0 * self._inward
                continue
            if judgement.faults:
                failures += judgement.faults >= fewest
                fewest = min(fewest, judgement.faults)
                rng = self._rng if self.sides.tobytes() in seen else None
                seen.add(self.sides.tobytes())
                pivot = judgement.pivot(start, failures <= _PATIENCE, rng)
                if pivot is None or not pivot.turns[:count].any():
                    if self.statement.is_affine and not self.curved:
                        return None
                    newton += 5
                    continue
                self.sides, self.point = self.sides + pivot.turns[:count], self.point._replace(x=pivot.x)
                steps, was_small = steps - 1, False
                continue

            error, allowed = self._error(solved), _NEGLIGIBLE * self._tol * magnitude(point.x)
            if self.curved or not self.statement.is_affine:
                moved, is_small = norm(point.x - start), was_small
                was_small = moved <= max(allowed / _ORDER, error)
                if not (is_steady and was_small and (is_small or moved <= error)):
                    newton += 1
                    continue
                error += moved * (_ORDER if moved > error else 3)
                if not self._is_smooth(solved, error):
                    reach = max(_ORDER * error, tangents.LENGTHS[-1] * magnitude(point.x))
                    if len(bent) > 1 and norm(point.x - bent[-2]) <= reach:
                        # Whichever slopes are taken, x stays: a flat root, which has no d.
                        least = 2 * self._tol * magnitude(point.x)
                        return Polished(point.x, max(_ORDER * reach, least), self._here)
                    bent.append(point.x)
                    kinks, was_small, newton = kinks + 1, False, 0
                    continue
                if not self._is_level(solved):
                    return None
            if self.statement.is_affine and not self._modulus(solved.piece):
                shortest = solved.from_origin(self._tol)
                if shortest and attrs.evolve(judgement, solved=shortest).has_ray:
                    self.point, steps = Point(*(0 * part for part in self.point)), steps - 1
                    continue
            if judgement.presses_on_upper_set:
                return None
            doubt = self._doubt(judgement, allowed)
            if doubt is not None:
                return Polished(point.x, error + doubt + self._shallow(judgement) + self._forgiven(judgement), self._here)
        return None

    @property
    def _here(self) -> Start:
        return Start(self.point, self.sides, self.curved, self._conflict)

    def _padded(self, values: Array | float, solved: Solved) -> Array | float:
        return np.pad(values, (0, solved.units.size - self.sides.size)) if np.ndim(values) else values

    def _solved(self) -> Solved | None:
        """The solution of the conditions, linearised at the point and on the active set."""
        statement, (x, y, d, w) = self.statement, self.point
        self._slopes_at = x if self._slopes_at is None else self._slopes_at
        lower = statement.lower.tangent(x, self._slopes_at)
        upper = statement.upper and statement.upper.tangent(x)
        self.terms = [t.linearise(x, m) for t, m in zip(statement.curved, self.curved, strict=True)]
        for term, each in zip(statement.curved, self.terms, strict=True):
            sizes = [np.full(len(term.matrix), norm(part) ** 2 / part.size) for part in each.known]
            first, second = (np.sqrt(size @ term.matrix**2) for size in sizes)
            lower = lower.pushed(-each.known.y @ term.matrix, first)
            upper = upper and upper.pushed(-each.known.w @ term.matrix, second)
        rows = statement.rows.extended([each.rows for each in self.terms])
        w = np.concatenate([w, *(each.start for each in self.terms)])
        y, sides = np.pad(y, (0, w.size - y.size)), np.append(self.sides, np.ones(w.size - y.size))
        late = rows.is_upper & (rows.softness > 0)
        if not lower.is_symmetric and rows.size + rows.held(sides).sum() <= _RANKED:
            # A skew operator can have more solutions within a set than it has there without it.
            late |= rows.is_upper & ~rows.is_kink & (np.arange(sides.size) < self.sides.size)
        piece = Piece(rows, lower, upper, sides, late, np.pad(self._inward, (0, w.size - self._inward.size)))
        with suppress(np.linalg.LinAlgError):
            if system := self._system(piece):
                solved = piece.solve(system, Point(x, y, d, w), self._tol)
                if all(np.isfinite(part).all() for part in (*solved.point, solved.noise.change.x)):
                    return solved
        return None

    def _system(self, piece: Piece) -> System | None:
        """The cheapest that resolves the piece."""
        lower, upper = piece.blocks
        order = lower.order + (0 if upper is None else upper.softness.size)
        if order > _FEW and lower.size and (upper is None or upper.softness.all()):
            is_definite = self._modulus(piece) > 0
            while self._care < len(REGULARISATIONS) - (order <= _QUICKLY_RANKED):
                with suppress(np.linalg.LinAlgError):
                    system = Regularised(lower, upper, is_definite, self._care)
                    if system.is_resolved(self._rng):
                        return system
                self._care += 1
                seconds_left()
        return Ranked(lower, upper) if order <= _RANKED or not lower.size else None

    def _modulus(self, piece: Piece) -> float:
        """That of the upper level's tangent, or zero if none is known."""
        if piece.upper is None or self.statement.auxiliary.size:
            return 0.0
        matrix = piece.upper.matrix
        least = float(matrix.entries.min()) if isinstance(matrix, Diagonal) else 0.0
        return max(self.statement.modulus, least)

    def _update_curved(self, solved: Solved) -> tuple[bool, bool]:
        """Take the curved terms' multipliers from a solution.

        Say whether the lower level began or ceased to press on one, and whether all are steady.
        """
        end, is_switched, is_steady = self.sides.size, False, True
        for number, (term, each) in enumerate(zip(self.statement.curved, self.terms, strict=True)):
            own, before = slice(end, end := end + each.start.size), self.curved[number]
            p, was_pressed = term.image(solved.point.x), term.is_pressed(before)
            counted = ~(was_pressed & (each.rows.softness > 0) & ~np.asarray(each.rows.is_upper))
            y = each.known.y + each.basis @ solved.point.y[own]
            w = each.known.w + each.basis @ (solved.point.w[own] * counted)
            doubts = [norm(solved.doubts[k][own]) + 32 * EPS * norm(each.known[k // 2]) for k in (1, 3)]
            y, w = y * (norm(y) > doubts[0]), w * (norm(w) > doubts[1])
            if was_pressed and solved.piece.upper is None:
                w = 0 * w
            changes = norm(y - before.y), norm(w - before.w) * (solved.piece.upper is not None)
            for change, doubt, part in zip(changes, doubts, (y, w), strict=True):
                is_steady &= change <= doubt + _NEGLIGIBLE * self._tol * norm(part)
            if y.any() and term.is_upper:  # the lower level outweighs the term, so it must give way
                y, w = 0 * y, w + (norm(w) or 1.0) / norm(y) * y
            elif y.any() and term.resolvent.is_set:
                nearest = term.resolve(p, 1.0)
                z = nearest - magnitude(p) / norm(y) * y
                if norm(term.resolve(z, 1.0) - z) <= 1e-8 * magnitude(p):  # it pulls
                    y, w = 0 * y, 0 * w
            self.curved[number] = Multipliers(y, w)
            is_switched |= term.is_pressed(self.curved[number]) != was_pressed
            if not (solved.piece.lower.is_symmetric or y.any() or w.any() or term.is_upper):
                turn = term.matrix @ solved.point.d
                z = p + 1e-8 * magnitude(p) / (norm(turn) or 1.0) * turn
                push = term.resolve(z, 1.0) - z
                if term.resolvent.is_set and norm(push) > 1e-13 * magnitude(p):  # d points outwards
                    self.curved[number], is_steady = Multipliers(y, EPS * push), False
        return is_switched, is_steady

    def _is_smooth(self, solved: Solved, error: float) -> bool:
        """Whether the Jacobian holds along ``d``. If not, the next is taken beyond the kink."""
        piece, (x, _, d, _) = solved.piece, solved.point
        self._slopes_at = x if self._slopes_at is None else self._slopes_at
        force = piece.terms(solved.point)[1][: x.size]
        d = d * (abs(d) > 32 * solved.noise.change.d)
        least = max(_ORDER * error / magnitude(x), tangents.LENGTHS[-1])
        if tangents.follows(self.statement.lower, piece.lower, x, d, force, least):
            return True
        is_here = norm(self._slopes_at - x) <= 2 * least * magnitude(x)
        self._slopes_at = x + is_here * least * magnitude(x) / norm(d) * d
        return False

    def _is_level(self, solved: Solved) -> bool:
        if self.statement.lower.operator is None:
            return True
        x, piece = solved.point.x, solved.piece
        units = solved.units
        pushes = np.zeros((units.size, 1))
        pushes[: x.size, 0] = self._rng.standard_normal(x.size) / np.where(units > 0, units, np.inf)[: x.size]
        step = piece.respond(solved.system, pushes, 0 * pushes, 1e-12)
        is_null = norm(step.left[0][:, 0] * units) > 1e-6
        direction = step.drift[0][: x.size, 0] * is_null
        return tangents.is_level(self.statement.lower, piece.lower, x, direction)

    def _error(self, solved: Solved) -> float:
        """How far the last step, rounding, and any conflict among the rows move the point."""
        visible, size = math.prod(self.statement.shape), solved.point.x.size
        moves = _MARGIN * solved.noise.change.x + abs(solved.step.change.x)
        error = norm(moves[:visible]) + EPS * norm(solved.point.x[:visible])
        if np.any(self._conflict):
            gaps = abs(solved.step.left[0])
            gaps[:size] = 0
            error += _MARGIN * norm(solved.piece.probed(solved.system, gaps, 0 * gaps).change.x[:visible])
        return error

    def _doubt(self, judgement: Judgement, allowed: float) -> float | None:
        """How far the point moves if slopes within rounding of their limits are beyond them.

        Where that is not known to be little, those rows are released once, and this gives None.
        """
        solved, (least, greatest) = judgement.solved, judgement.slope_range
        piece, w = solved.piece, solved.point.w
        lacking = np.maximum(_MARGIN * solved.noise.change.w - np.minimum(w - least, greatest - w), 0)
        lacking[: self.sides.size] *= ~self._released
        if piece.upper is None or not lacking.any():
            return 0.0
        forces, modulus = np.sqrt(piece.rows.squares.normal(lacking**2)), self._modulus(piece)
        if piece.upper.is_constant and not (piece.late & piece.held).any():
            scale = abs(piece.upper.value).max() + piece.rows.weights.max()
            if forces.max() <= NEAR_TIE * scale or not scale:
                return 0.0
        if norm(forces) <= 10 * allowed * modulus:
            return norm(forces) / modulus
        chosen = (lacking > 0)[: self.sides.size]
        self.sides = self.sides + chosen * np.where(w - least < greatest - w, -1, 1)[: chosen.size]
        self._released, self._inward = self._released | chosen, self._inward * ~chosen
        return None

    def _forgiven(self, judgement: Judgement) -> float:
        """The move that takes back the violations which were forgiven as a conflict."""
        solved, size = judgement.solved, judgement.solved.point.x.size
        if not np.any(self._conflict):
            return 0.0
        units = solved.units[:size]
        rates = np.sqrt(solved.piece.rows.squares.values(units**2))
        moves = np.maximum(-judgement.slacks, 0) / np.where(rates > 0, rates, np.inf)
        return norm(moves) * float(units.max())

    def _shallow(self, judgement: Judgement) -> float:
        """The move that takes back a violation within rounding, where it meets a shallow angle."""
        solved = judgement.solved
        basis, rows, x = solved.system.null_space, solved.piece.rows, solved.point.x
        if basis is None or not basis.size or solved.piece.upper is None:
            return 0.0
        hidden = EPS * np.sqrt(rows.squares.values(x * x)) - judgement.slacks
        if not (hidden > 0).any():
            return 0.0
        moves = np.zeros((x.size, basis.shape[1]))
        moves[~solved.piece.held[: x.size]] = basis / np.linalg.norm(basis, axis=0)
        rates = abs(rows.values(moves)).max(axis=1)
        scales = np.sqrt(rows.squares.values(solved.units[: x.size] ** 2))
        lengths = np.linalg.norm(moves / np.where(solved.units > 0, solved.units, np.inf)[: x.size, None], axis=0)
        is_real = (hidden > 0) & ((abs(rows.values(moves)) / lengths).max(axis=1) > 1e-12 * scales)
        return float((hidden[is_real] / rates[is_real]).max(initial=0.0))
