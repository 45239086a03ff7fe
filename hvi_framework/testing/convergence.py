"""Tell a method that converges slowly from one that settles at the wrong point."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from hvi_framework.arrays import Array, magnitude, norm, point
from hvi_framework.method import Method
from hvi_framework.problem import Problem
from hvi_framework.solve import solve
from hvi_framework.testing.search import require

if TYPE_CHECKING:
    import xarray as xr

_TOL = 1e-7
#: A run that ends within the first distance has arrived; one that rests within the second too.
_ARRIVED, _NEAR = 1e-5, 1e-4
#: Each budget is this many times the one before.
_GROWTH = 4
#: No method is called stuck before it has had this many iterations, or `_MOST_CALLS`.
_PATIENCE = 16_384
#: A method with an inner loop may make this many operator calls for each iteration of the others.
_CALLS = 8
#: No run goes on past this many operator calls, however its inner loops grow.
_MOST_CALLS = 300_000
#: An error estimate that is still above the tolerance may be too small by this factor.
_UNDERSTATEMENT = 100


def run(
    method: Method, problem: Problem, iterations: int, seed: int, calls: int, **settings: Any
) -> "xr.Dataset":
    """`solve`, cut short after so many operator calls. Ctrl-C ends the whole check."""
    result = solve(
        problem,
        method,
        tol=_TOL,
        max_iterations=iterations,
        seed=seed,
        callback=lambda at: at.operator_calls > calls,
        **{"metrics": [], "history": iterations, **settings},
    )
    if result.attrs["status"] == "interrupted" and _calls(result) <= calls:
        raise KeyboardInterrupt
    return result


def answer(method: Method, problem: Problem, iterations: int, seed: int) -> Array:
    """The point that a run ends with."""
    return point(run(method, _blind(problem), iterations, seed, 50 * iterations)["x"].values)


def require_convergence(
    method: Method, problem: Problem, iterations: int, seeds: Sequence[int]
) -> None:
    """Run with growing budgets until the error is small, or is plainly on its way to zero.

    Each budget is a run of its own, since a method may choose its parameters by it. A method can
    pass by its trend from ``iterations`` on. It fails only after the longest run, with all seeds.
    """
    start = norm(point(problem.x0) - point(problem.solution))
    least = 0.003 if len(seeds) == 1 else 0.05
    errors: dict[int, float] = {}
    budget, calls = 1, math.inf
    while True:
        before, (errors[budget], calls) = calls, _error(method, problem, budget, seeds[0])
        if errors[budget] <= _ARRIVED:
            return
        start, last = max(start, errors[1]), list(errors)[-3:]
        expected = calls * calls / max(before, 1.0)
        if len(last) == 3 and (_GROWTH * budget > iterations or expected > _CALLS * iterations):
            if errors[budget] < start and _vanishes([errors[n] for n in last], least):
                return
            if budget >= max(_GROWTH * iterations, _PATIENCE) or expected > _MOST_CALLS:
                break
        budget *= _GROWTH

    first, second, third = means = [
        float(np.mean([errors[n], *(_error(method, problem, n, seed)[0] for seed in seeds[1:])]))
        for n in last
    ]
    # Noise blurs the shape of the decline, which leaves only the decline itself to go by.
    declines = len(seeds) > 1 and (third < 0.6 * first or _vanishes(means, least))
    require(
        third <= _NEAR or (third < start and declines),
        f"does not approach the planted answer: its error is {first:.3g}, {second:.3g} and "
        f"{third:.3g} with budgets of {last[0]:,}, {last[1]:,} and {last[2]:,} iterations. "
        "If it is not meant for such a problem, say so in its needs",
    )


def _blind(problem: Problem) -> Problem:
    """The problem without its answer, and with the distance to that as the metric ``miss``."""
    x = point(problem.solution)
    metrics = {**problem.metrics, "miss": lambda y: norm(y - x) / magnitude(x)}
    return attrs.evolve(problem, solution=None, solution_set=None, metrics=metrics)


def _calls(result: "xr.Dataset") -> float:
    return float(result["operator_calls"].values[-1])


def _error(method: Method, problem: Problem, iterations: int, seed: int) -> tuple[float, float]:
    """The error at the end of a run, smoothed over ripples and noise, and the calls made."""
    every = max(1, iterations // 32)
    result = run(
        method, _blind(problem), iterations, seed, _MOST_CALLS, history=every, metrics=["miss"]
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
    return float(misses[-1] if ended_early else misses[len(misses) // 2 :].mean()), _calls(result)


def _vanishes(errors: Sequence[float], least: float) -> bool:
    """Whether three errors, at budgets in geometric progression, head for zero.

    They must fall by more than the fraction ``least``. For ``floor + c / kᵖ``, Aitken's
    extrapolation gives the floor exactly, whatever ``p``; it must lie well below the last error.
    """
    first, second, third = errors
    earlier, later = first - second, second - third
    still_to_come = later**2 / (earlier - later) if earlier > later else math.inf
    return min(later, (earlier + later) / 2) > least * third and still_to_come > 0.3 * third
