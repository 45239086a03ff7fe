"""The proximal method of multipliers (Rockafellar, 1976), for a least-squares lower level.

Each step solves ``lower + β (upper + λ + ρ (x − anchor))`` and adds the lower operator's value to
``βλ``. All such values are normal to the solutions, so a point that stays in place and solves the
lower level is the selected one. β need not vanish for that, and no path is extrapolated.
"""

import math
from collections.abc import Iterator

import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.drivers.continuation.acceptance.candidates import Verdict
from hvi_framework.drivers.continuation.acceptance.verdicts import confirm
from hvi_framework.drivers.continuation.paths.progress import INEXACT, Estimate, Remainder
from hvi_framework.drivers.continuation.paths.rounds import finest_pull
from hvi_framework.drivers.continuation.preparation.levels import near
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.drivers.subproblems import regularized, strength
from hvi_framework.errors import Stalled
from hvi_framework.inner.base import InnerState
from hvi_framework.problem import Inclusion

#: β and ρ fall by this much, which keeps each start within the reach of Newton's method.
_FACTOR = 10.0
#: β stays as it is while the lower level's value falls by this ratio, or is near rounding level.
_FAST, _ROUNDING = 1e-2, 1e-14
#: After a move of this share of the point ρ stays, or full Newton steps would overshoot.
_LONG_MOVE = 0.1
#: A step's rounding error is known from one sample, which may be this much too small.
_MARGIN = 2.0
#: Enough steps for β to fall to rounding level, and twice as many again at that β.
_MAX_STEPS = 50
#: A point that grows by this factor is left to the path, which looks for a ray.
_FAR = 1e12


def has_multipliers(lower: Inclusion) -> bool:
    """Whether the level is linear equations, or a convex quadratic on a set."""
    on_set = lower.operator.is_gradient and all(part.is_set for part in lower.resolvents)
    return lower.operator.is_affine and (on_set or not lower.resolvents)


def method_of_multipliers(
    lower: Inclusion, upper: Inclusion, x: Array, tol: float, solver: SubproblemSolver
) -> Iterator[Estimate]:
    """Yield an estimate for each step; only those with a tiny ρ have a finite error."""
    solver.note("method of multipliers")
    scale, share, weight, finest = strength(lower, x), 1.0, 1.0, finest_pull(tol)
    start, multiplier, remainder = InnerState(x), np.zeros_like(x), Remainder()
    moved = missed = least_beta = math.inf
    noise = 0.0  # the rounding errors in λ add up, each divided by its β
    far, least_share = _FAR * magnitude(x), EPS  # the share rises whenever rounding hides the step
    for _ in range(_MAX_STEPS):
        upper = near(upper, start.x, solver.rng)
        size, unit = strength(upper, start.x), magnitude(start.x)
        beta, rho = share * scale / size, weight * size
        if beta > _FACTOR * least_beta:  # λ holds rounding errors divided by that smaller β
            multiplier, least_beta, noise = np.zeros_like(x), beta, 0.0
        least_beta, noise = min(least_beta, beta), noise + 1 / beta
        if start.dual is not None:  # it is kept in the units of the upper level
            start = InnerState(start.x, beta * start.dual)
        pulled = regularized(upper, alpha=rho, anchor=start.x - multiplier / rho)
        accuracy = max(tol / 20 * unit, INEXACT * min(moved, unit))
        last = solver.solve(regularized(lower, pulled, beta), start, accuracy)
        x, unit, before, moved = last.x, magnitude(last.x), moved, norm(last.x - start.x)
        if unit > far:
            break
        if last.error > max(accuracy, tol / 4 * unit):
            if share >= 1:
                break
            least_share = share * _FACTOR
        drift = _MARGIN * beta * noise * last.error
        if accuracy <= tol * unit < drift:  # a later, luckier sample must not pass
            least_share = min(share * _FACTOR, 1.0)
        value = lower.forward(x)
        multiplier, earlier, missed = multiplier + value / beta, missed, norm(value)
        left = max(moved, remainder.after(moved, last.error)) + drift
        verdict = Verdict(x, {"convergence": left if weight <= finest else math.inf})
        verdict = confirm(verdict, InnerState(x), lower, tol, solver)
        yield Estimate(x, verdict.error / unit, x, beta, refutes=moved > before)
        is_crawling = moved > max(before / _FACTOR, 10 * last.error)
        if moved < _LONG_MOVE * unit and (weight > finest or is_crawling):
            weight /= _FACTOR
        is_slow = share == 1 or missed > max(earlier * _FAST, _ROUNDING * scale * unit)
        factor = min(_FACTOR if is_slow else 1.0, share / least_share)
        share, start = share / factor, InnerState(x, last.dual / beta)
    raise Stalled("The method of multipliers did not settle.")
