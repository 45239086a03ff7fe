"""Turn the paths' estimates into answers: ask the check, and keep the best point of a stall."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any

import attrs

from hvi_framework.arrays import EPS, Array
from hvi_framework.check.verdict import Check, Verdict
from hvi_framework.drivers.continuation.paths.ends import End
from hvi_framework.drivers.continuation.paths.progress import Estimate, IllConditioned
from hvi_framework.drivers.continuation.preparation.operators import NotMonotone
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.drivers.subproblems import is_nonconvex
from hvi_framework.errors import Diverged, Stalled
from hvi_framework.problem import Problem

#: With a coarser tolerance a path is too short to be tested.
COARSEST_TOL = 1e-3
#: A path is given up once the check has refused this many limits that it took for its end.
_REFUSALS = 3
#: The best point of a stalled path is taken to be this near to its active set, at most.
_NEAR = 1e-6

#: Yields the paths' estimates, from a start and to a tolerance.
Paths = Callable[[Array, float], Iterator[Estimate]]


@attrs.define(eq=False)
class Answers:
    """The best estimate so far. Its error is infinite until a test or the check vouches for it."""

    problem: Problem
    paths: Paths
    solver: SubproblemSolver
    #: The error that the path itself sees in the best point, which may be too small.
    rough_error: float = math.inf
    _best: Estimate | None = None
    _seed: Mapping[str, Any] = attrs.field(factory=dict)

    def __call__(self, x0: Array, tol: float) -> Iterator[Estimate]:
        """Yield after each step of the paths, until they give up."""
        self._seed = self.solver.rng.bit_generator.state
        try:
            yield from self._checked(x0, tol)
        except NotMonotone:
            raise
        except (Stalled, Diverged) as reason:
            best = self._best or Estimate(x0, math.inf, x0, math.nan)
            verdict = self._last_resort(best, tol, isinstance(reason, Diverged))
            if verdict is not None:
                yield attrs.evolve(best, x=verdict.x, error=verdict.error, multipliers=None)
            if isinstance(reason, Diverged):
                if verdict is None:
                    raise
                raise IllConditioned(self.solver.advice.rounding) from None
            if verdict is None or not verdict.is_final:
                yield from self._coarser(x0, best, tol, verdict)
            raise

    def _checked(self, x0: Array, tol: float) -> Iterator[Estimate]:
        check, refusals, self._best = Check.of(self.problem), 0, None
        # With no upper level, the path is followed to its own solution, which is near the start.
        upper = self.problem.upper
        end = None if upper is None or is_nonconvex(upper) else End(check)
        for estimate in self.paths(x0, tol):
            verdict = check.recalled(estimate.x)
            if verdict is None and estimate.error <= tol:
                if statement := check.statement(estimate.x, self.solver.has_factorised):
                    verdict = check(statement, estimate.x, tol, radius=tol)
            elif verdict is None and end is not None and not estimate.has_own_end:
                verdict = end.tried(estimate.last, tol, self.solver.has_factorised)
            if verdict is not None and verdict.is_settled:
                self._best = attrs.evolve(estimate, x=verdict.x, error=verdict.error)
                self.rough_error = verdict.error
                yield self._best
                raise IllConditioned(self.solver.advice.rounding)
            if verdict is not None and (verdict.is_final or verdict.bounds(estimate.x)[0] > tol):
                refusals += estimate.error <= tol
                estimate = attrs.evolve(estimate, error=math.inf, refutes=True)
            if self._best is None or self._best.error <= tol or estimate.replaces(self._best):
                self._best = estimate
            self.rough_error = self._best.error
            error = self._best.error if self._best.error <= tol else math.inf
            yield attrs.evolve(self._best, error=error, last=estimate.last, beta=estimate.beta)
            if refusals == _REFUSALS:
                raise Stalled(self.solver.advice.refused)

    def _last_resort(self, best: Estimate, tol: float, is_unbounded: bool) -> Verdict | None:
        """The check's own search, which neither units nor a tiny β hinder."""
        check = Check.of(self.problem)
        verdict = check.recalled(best.x)
        statement = check.statement(best.x, self.solver.has_factorised)
        is_open = verdict is None or verdict.error == math.inf
        is_open = is_open and not is_nonconvex(self.problem.upper)
        if is_open and statement is not None and (statement.is_polyhedral or not is_unbounded):
            radius = min(best.error, _NEAR) if statement.curved else 0.0
            verdict = check(statement, best.x, tol, radius=radius)
        return verdict if verdict and verdict.error < math.inf else None

    def _coarser(
        self, x0: Array, best: Estimate, tol: float, known: Verdict | None
    ) -> Iterator[Estimate]:
        """The answer at the finest coarser tolerance that the paths reach, or their best point.

        Tolerances are powers of ten. They rise until one is reached, then fall while that helps.
        """
        rough, best = best.error, attrs.evolve(best, error=math.inf)
        if known is not None:
            best = attrs.evolve(best, x=known.x, error=known.error, multipliers=None)
        untried = set(range(_exponent(2 * tol), _exponent(min(COARSEST_TOL, best.error / 10)) + 1))
        power, is_rising = _exponent(10 * min(rough, 1.0)), True
        power = min(max(power, min(untried, default=0)), max(untried, default=0))
        while power in untried:
            untried.remove(power)
            found = yield from self._reached(x0, 10.0**power, best)
            if found is not None:
                best, is_rising = found, False
                power = min(power, _exponent(found.error)) - 1
                yield best
                continue
            is_better = best.error == math.inf and self._best and self._best.error < rough
            if is_better and self._best:
                rough, best = self._best.error, attrs.evolve(self._best, error=math.inf)
                yield best
            if is_rising := is_rising and max(untried, default=power) > power:
                power = min(power + 2, max(untried))
            elif is_better:
                power -= 1

    def _reached(
        self, x0: Array, tol: float, best: Estimate
    ) -> Generator[Estimate, None, Estimate | None]:
        """What a run with this tolerance converges to, or None. Meanwhile ``best`` stands in."""
        self.solver.rng.bit_generator.state = self._seed
        try:
            for estimate in self._checked(x0, tol):
                if estimate.error <= tol:
                    # The tests of a path see no more than they were asked to.
                    verdict = Check.of(self.problem).recalled(estimate.x)
                    is_measured = verdict is not None and verdict.error <= tol
                    return estimate if is_measured else attrs.evolve(estimate, error=tol)
                yield attrs.evolve(best, last=estimate.last, beta=estimate.beta)
        except (Stalled, Diverged):
            pass
        return None


def _exponent(tol: float) -> int:
    """That of the least power of ten which is not below ``tol``."""
    return math.ceil(math.log10(max(tol, EPS)) - 1e-9)
