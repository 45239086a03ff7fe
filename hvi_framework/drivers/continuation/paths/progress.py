"""What a path reports, how much of it is left, and when it should give up."""

import math
from collections.abc import Iterator

import attrs

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.drivers.continuation.acceptance.rays import is_ray
from hvi_framework.drivers.continuation.solver import Solution, SubproblemSolver
from hvi_framework.errors import Diverged, Stalled
from hvi_framework.inner.newton import resolution
from hvi_framework.problem import Inclusion

#: A proximal step may be off by this share of the move before it, and still converge as fast.
INEXACT = 1e-2
#: Moves that fall more slowly than by this ratio are counted as falling by it.
_SLOWEST = 0.99
#: Moves that fall by this ratio head for a simple root, and go on so where rounding hides them.
_SHARP = 0.02
#: So many failures in a row end a path. Near a flat root rounding spoils a step now and then.
_PATIENCE, _FLAT_PATIENCE = 2, 4
#: So many steps of growth in a row make it worth looking for a ray.
_GROWING = 4
#: A growing or drifting path has an error that grows with it, and is given up only at this one.
_LOST = 1e-2
#: Directions come from rough rounds, and the square of their error shows as a push back.
_ROUGH_RAY = 1e-7


class IllConditioned(Stalled):
    """Rounding or the inner loop, and nothing else, keeps a path from its tolerance."""


@attrs.frozen(eq=False)
class Estimate:
    """A point ``x`` with its relative ``error``, from the subproblem's answer ``last``.

    ``refutes`` says that the earlier estimates were heading for a point that is no solution.
    ``multipliers`` ends with those of the lower level's composed terms. A path that
    ``has_own_end`` asks the problem's check by itself.
    """

    x: Array
    error: float
    last: Array
    beta: float
    refutes: bool = False
    multipliers: Array | None = None
    has_own_end: bool = False

    def replaces(self, best: "Estimate") -> bool:
        """Whether it is better than the best so far, or shows that one's error to be too small."""
        apart = norm(self.x - best.x) / magnitude(self.x)
        return self.refutes or self.error <= best.error or apart > self.error + best.error


def finished(estimates: Iterator[Estimate], tol: float) -> Estimate:
    """The first estimate within ``tol``."""
    return next(estimate for estimate in estimates if estimate.error <= tol)


class Remainder:
    """The sum of the moves still to come, if they go on falling by the last ratio.

    At a flat root that ratio stays near 1, and the sum is many times the last move.
    """

    def __init__(self) -> None:
        self._last, self._left, self._ratio = 0.0, math.inf, 1.0

    def after(self, move: float, error: float) -> float:
        """Take note of a move that is known to within ``error``."""
        size = move + error
        ratio = min(size / self._last, _SLOWEST) if self._last else 0.5
        # The next ratio leaves out this error, or a poor step would pass for a long one.
        self._last, left = move, size * ratio / (1 - ratio)
        if move > 10 * error:
            self._left, self._ratio = left, ratio
        else:  # a move that is lost in its error takes back nothing that the earlier ones showed
            self._left = min(left, self._left * (self._ratio if self._ratio < _SHARP else 1.0))
        return self._left


def unbounded_selection(
    lower: Inclusion, upper: Inclusion, before: Array, x: Array
) -> Diverged | Stalled:
    """The end of a run whose selection keeps growing, last from ``before`` to ``x``."""
    growth = (
        f"the norm of the iterates grew to {norm(x):.3g} along the solutions of the lower level"
    )
    advice = "Bound the set, or add a small Identity to the upper level."
    if is_ray(lower, x, x - before, _ROUGH_RAY) and is_ray(upper, x, x - before):
        return Diverged(f"The selection is unbounded: {growth}, on a ray. {advice}")
    return Stalled(f"The selection did not settle: {growth}, though on no ray. {advice}")


class Monitor:
    """Ends a path whose points grow without bound or can no longer be computed.

    It also ends once the weight of the regularisation is ``depth`` times the first.
    """

    def __init__(self, first: float, depth: float, tol: float, solver: SubproblemSolver) -> None:
        self._floor, self._tol, self._solver = depth * first, tol, solver
        self._size, self._gain = 1.0, 0.0
        self._growing = self._failing = 0
        self._drifted = False
        self._solved: list[Array] = []
        self._rest: tuple[Array, float] | None = None
        self._best: tuple[Array, float, float] | None = None

    def overturns(self, x: Array, error: float, last: Solution) -> bool:
        """Take note of a limit, and say whether the path has moved away from the best so far."""
        overturned = False
        if self._best is not None:
            best, least, nearest = self._best
            away = norm(last.x - best)
            overturned = away - 10 * last.error > 2 * (nearest + least)
            self._best = best, least, min(away, nearest)
        if self._best is None or overturned or error <= self._best[1]:
            self._best = x, error, norm(last.x - x)
        return overturned

    def settled_outside(self, x: Array, distance: float) -> None:
        """Take note that the path rests at ``x``, this far from the lower level's solutions."""
        self._rest = x, distance

    def observe(
        self, lower: Inclusion, weight: float, last: Solution, is_drifting: bool, asked: float = 0.0
    ) -> None:
        """Take note of a subproblem and the accuracy ``asked``; raise if another is pointless."""
        size = magnitude(last.x)
        allowed = _LOST if self._drifted or self._growing else 10 * self._tol
        failed = last.error > max(allowed, asked) * size
        # Steady growth, as a logarithm of 1 / β has, counts too.
        gain, steady = size - self._size, max(0.9 * self._gain, _LOST * size)
        if size > 1.5 * self._size or (self._gain > 0 and gain > steady):
            self._growing += 1
        elif not failed:
            self._growing = 0
        self._size, self._gain, self._drifted = size, gain, self._drifted or is_drifting
        self._failing = self._failing + 1 if failed else 0
        if not failed:
            self._solved = [*self._solved[-1:], last.x]
        patience = _PATIENCE if lower.operator.is_affine or not last.is_rounded else _FLAT_PATIENCE
        if self._failing >= patience or weight <= self._floor or self._growing >= 10 * _GROWING:
            raise self._cause(lower, last)

    def _cause(self, lower: Inclusion, last: Solution) -> Diverged | Stalled:
        advice = self._solver.advice
        if self._growing >= _GROWING and len(self._solved) == 2 and not advice.is_bounded:
            before, x = self._solved
            growth = f"their norm grew to {self._size:.3g} as the regularisation vanished"
            if is_ray(lower, x, x - before):
                return Diverged(
                    f"The iterates are unbounded: {growth}, on a ray along which the lower level "
                    "never pushes back. It has no solution; check its data, or bound the set."
                )
            return Stalled(
                f"The iterates did not settle: {growth}, though on no ray. Any solution lies far "
                "out; rescale the unknowns, or bound the set."
            )
        if self._drifted:
            return Stalled(
                "The path settled near a point that does not quite solve the lower level, which "
                f"has a slope or an eigenvalue too weak to resolve. {advice.weak}"
            )
        if self._rest and norm(last.x - self._rest[0]) < self._rest[1] / 10:
            return Stalled(
                f"The path settled {self._rest[1]:.3g} away from the solutions of the lower "
                "level. None appears to lie where the upper level is defined; widen its set."
            )
        if last.is_rounded:
            whole = last.linearization.normal_map.operator if last.linearization else lower.operator
            if whole._noise:
                return IllConditioned(
                    "Rounding errors limit the accuracy. Ask for a larger tol, or compute the "
                    "operators in double precision."
                )
            return IllConditioned(advice.rounding)
        fix = advice.rescale
        if not self._solver.inner.is_second_order:
            fix = "leave out inner and encoding, so that Newton's method is used"
        elif resolution(lower.joint):
            fix = "replace the Prox by a built-in term, whose Jacobian is known"
        elif not lower.operator.is_affine:
            fix = "check that the operators are continuous and monotone"
        return IllConditioned(
            "The inner loop could not solve the subproblems accurately enough. Ask for a larger "
            f"tol, or {fix}."
        )
