"""Tell a method that converges slowly from one that settles at the wrong point."""

from collections import deque
from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise
from statistics import fmean
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from hvi_framework.arrays import Array, magnitude, norm, point
from hvi_framework.method import Method
from hvi_framework.problem import Problem
from hvi_framework.running.loop import Snapshot
from hvi_framework.solve import solve
from hvi_framework.testing import trends
from hvi_framework.testing.search import Violation, require
from hvi_framework.testing.trends import Run

if TYPE_CHECKING:
    import xarray as xr

_TOL = 1e-7
#: A run that ends within the first distance has arrived; one that rests within the second too.
_ARRIVED, _NEAR = 1e-5, 1e-4
#: Each budget is this many times the one before.
_GROWTH = 4
#: A method that is stuck after this many iterations gets one longer run before it fails.
_PATIENCE = 16_384
#: A check with fewer iterations is a quick one, and does not follow up a floor under a decline.
_THOROUGH = 1024
#: The length of a run's last steps is the mean of this many.
_LAST_STEPS = 64
#: A method with an inner loop may make this many operator calls for each iteration of the others.
_CALLS = 8
#: The least limit on the operator calls of a run, whose inner loops may grow without end.
_MOST_CALLS = 300_000
#: An error estimate that is still above the tolerance may be too small by this factor.
_UNDERSTATEMENT = 100


class Plateau(Violation):
    """The error levels off above zero."""


@attrs.frozen
class Verdict:
    """What `check_method` says of a method that has not failed.

    Attributes
    ----------
    bias
        The largest relative error that the runs ended with. A smaller bias may have gone unseen.
    doubt
        Why the check could not tell, and what to raise; None if the method passed.
    """

    bias: float
    doubt: str | None = None

    @property
    def status(self) -> str:
        """``"passed"`` or ``"inconclusive"``."""
        return "inconclusive" if self.doubt else "passed"

    def __str__(self) -> str:
        return (
            self.status if self.doubt else f"passed (a bias above {self.bias:.2g} would have shown)"
        )


def run(
    method: Method,
    problem: Problem,
    iterations: int,
    seed: int,
    calls: int,
    trail: deque[Array] | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """`solve`, cut short after so many operator calls. Ctrl-C ends the whole check.

    Each iterate is added to the ``trail``.
    """

    def watch(at: Snapshot) -> bool:
        if trail is not None:
            trail.append(at.x)
        return at.operator_calls > calls

    result = solve(
        problem,
        method,
        tol=_TOL,
        max_iterations=iterations,
        seed=seed,
        callback=watch,
        **{"metrics": [], "history": iterations, **settings},
    )
    if result.attrs["status"] == "interrupted" and _calls(result) <= calls:
        raise KeyboardInterrupt
    return result


def answer(method: Method, problem: Problem, iterations: int, seed: int) -> Array:
    """The point that a run ends with."""
    return point(run(method, _blind(problem), iterations, seed, 50 * iterations)["x"].values)


def require_convergence(
    method: Method, problem: Problem, iterations: int, seeds: Sequence[int], *, is_doubted: bool
) -> Verdict:
    """Run with growing budgets until the error is small, or is plainly on its way to zero.

    Each budget is a run of its own, since a method may choose its parameters by it. A method can
    pass by its trend from ``iterations`` on. It fails only after the longest run, with all seeds.
    One that ``is_doubted`` already is spared that run where it could only add to the doubt.
    """
    patience, is_random = max(_GROWTH * iterations, _PATIENCE), len(seeds) > 1
    most_calls = max(_MOST_CALLS, _CALLS * _GROWTH * patience)
    least = 0.05 if is_random else 0.003
    follows_floors, has_fallen = iterations >= _THOROUGH and not is_random, False
    measure = cache(partial(_measure, method, problem, most_calls))
    runs = [measure(1, seeds[0])]
    start = max(norm(point(problem.x0) - point(problem.solution)), runs[0].error)
    while (last := runs[-1]).error > _ARRIVED:
        errors = [each.error for each in runs]
        expected = last.calls**2 / max(runs[-2].calls, 1.0) if len(runs) > 2 else 0.0
        is_final = len(runs) > 2 and (last.budget >= _GROWTH * patience or expected > most_calls)
        is_long = _GROWTH * last.budget > iterations or expected > _CALLS * iterations
        if len(runs) > 2 and is_long and last.error < start and trends.vanishes(errors, least):
            has_fallen, is_suspect = True, follows_floors and trends.has_rising_floor(errors)
            if not is_suspect or (is_final and not trends.has_steady_floor(errors)):
                break
        if is_final or last.budget >= patience:
            means = [fmean(measure(run.budget, seed).error for seed in seeds) for run in runs[-3:]]
            # Noise blurs the shape of the decline, which leaves only the decline itself to go by.
            declines = is_random and (means[2] < 0.6 * means[0] or trends.vanishes(means, least))
            if means[2] <= _NEAR or (means[2] < start and declines):
                return Verdict(means[2])
            # Where a fast rate gives way to a slow one, the errors seem for a while to level off.
            is_bend = is_final and has_fallen and not trends.has_steady_floor(errors)
            is_unsettled = not is_random and trends.is_unsettled(runs)
            if is_bend or (is_unsettled and (is_final or is_doubted)):
                return Verdict(last.error, _UNSETTLED.format(_course(runs, means), last.budget))
            if is_final:
                raise Plateau(_SETTLED.format(_course(runs, means)))
        runs.append(measure(_GROWTH * last.budget, seeds[0]))
    return Verdict(max(last.error, _ARRIVED))


_SETTLED = (
    "does not approach the planted answer: {}. If it is not meant for such a problem, say so in "
    "its needs"
)
_UNSETTLED = (
    "has neither approached the planted answer nor come to rest: {}. Raise iterations to {:,}, "
    "or if it is not meant for such a problem, say so in its needs"
)


def _course(runs: Sequence[Run], errors: Sequence[float]) -> str:
    first, second, third = (each.budget for each in runs[-3:])
    return (
        f"its error is {errors[0]:.3g}, {errors[1]:.3g} and {errors[2]:.3g} with budgets of "
        f"{first:,}, {second:,} and {third:,} iterations"
    )


def _blind(problem: Problem) -> Problem:
    """The problem without its answer, and with the distance to that as the metric ``miss``."""
    x = point(problem.solution)
    metrics = {**problem.metrics, "miss": lambda y: norm(y - x) / magnitude(x)}
    return attrs.evolve(problem, solution=None, solution_set=None, metrics=metrics)


def _calls(result: "xr.Dataset") -> float:
    return float(result["operator_calls"].values[-1])


def _measure(method: Method, problem: Problem, calls: int, iterations: int, seed: int) -> Run:
    """A run, with its last error smoothed over ripples and noise."""
    every, trail = max(1, iterations // 32), deque[Array](maxlen=_LAST_STEPS + 1)
    result = run(
        method, _blind(problem), iterations, seed, calls, trail, history=every, metrics=["miss"]
    )
    status, misses = result.attrs["status"], result["miss"].values
    require(
        status != "diverged",
        f"diverges within {result.attrs['iterations'] + 1:,} iterations: {result.attrs['message']}",
    )
    # The result's own estimate is corrected by the check, so the method's is read from the history.
    claims = result["error_estimate"].values if "error_estimate" in result else np.nan * misses
    require(
        not (np.isnan(claims).all() and method.recognizes(problem)),
        "recognizes a problem, so that auto hands it over, but gives no error_estimate for it",
    )
    for row in (*np.flatnonzero(claims <= _TOL)[:1], -1):
        allowed = 10 * _TOL if claims[row] <= _TOL else _UNDERSTATEMENT * claims[row]
        claim = f"claims an error of {claims[row]:.3g}, where it is {misses[row]:.3g}"
        require(not misses[row] > allowed, claim)
    ended_early = status == "converged" or result.attrs["iterations"] < iterations
    error = float(misses[-1] if ended_early else misses[len(misses) // 2 :].mean())
    moves = [norm(new - old) / magnitude(new) for old, new in pairwise(trail)]
    return Run(iterations, error, fmean(moves or [0.0]), _calls(result))
