"""The route of ``auto`` that gives a large problem a useful point at once. It claims nothing."""

import math
from collections.abc import Iterator
from itertools import islice

from hvi_framework.arrays import Array, magnitude
from hvi_framework.drivers.composed.estimate import Moves
from hvi_framework.drivers.composed.levels import is_quadratic
from hvi_framework.drivers.composed.steps import STEPS, Steps, restarted
from hvi_framework.drivers.routes import Route
from hvi_framework.drivers.subproblems import regularized, strength
from hvi_framework.method import Iterate
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.resolvents.composed import Composed
from hvi_framework.resolvents.sets import Box

#: The upper level gets these shares of the lower one's strength in turn.
_SHARES = (1e-2, 1e-4, 1e-6)
#: The steps stop once they seem this near to their limit, or after so many iterations in all.
_NEAR, _ITERATIONS = 1e-3, 150


def rough_steps(problem: Problem, x0: Array) -> Route:
    """Primal-dual steps. The lower operator must be the gradient of a quadratic."""
    x, stages = x0, [stage for stage in _stages(problem, x0) if stage[0].joint is None]
    for inclusion, bias in stages:
        moves, run = Moves(x), restarted(Steps(inclusion, x0.shape), x)
        for x, residuals, _ in islice(run, _ITERATIONS // len(stages)):
            if not bias and problem.upper is not None:  # the fit is a set here, which has no meter
                problem.lower.operator._charge(STEPS + 1)
            remaining, size = max(moves.remaining(x), residuals.largest), magnitude(x)
            yield Iterate(
                x,
                error_estimate=math.inf,
                record={"rough_error": min(remaining / size + bias, 1.0)},
                attributes={"route": "first-order steps"},
            )
            # A stage with a bias need not be solved much better than that.
            if remaining <= _NEAR * size or 10 * residuals.largest <= min(bias, _SHARES[0]) * size:
                break
    return None


def _stages(problem: Problem, x: Array) -> Iterator[tuple[Inclusion, float]]:
    """Single levels whose zeros approach the answer, each with the bias that it leaves."""
    lower, upper = problem.lower, problem.upper
    if upper is None or not is_quadratic(upper.operator):
        yield lower, 0.0 if upper is None else 1.0
        return
    form = lower.operator._form
    if len(form.fits) == 1 and not form.others and all(each.is_set for each in lower.resolvents):
        # Under these equations, the steps tend to a best fit even if none is exact.
        _, matrix, target = form.fits[0]
        yield (
            upper
            + Inclusion(resolvents=(*lower.resolvents, Composed(Box(target, target), matrix))),
            0.0,
        )
        return
    ratio = strength(lower, x) / strength(upper, x)
    for share in _SHARES:
        yield regularized(lower, upper, share * ratio), share
