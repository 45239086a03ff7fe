"""The proximal point method (Rockafellar, 1976), for a problem with one level."""

import math
from collections.abc import Iterator

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.drivers.continuation.acceptance.candidates import Verdict
from hvi_framework.drivers.continuation.acceptance.lower_level import finest_weight, proximal_step
from hvi_framework.drivers.continuation.acceptance.verdicts import confirm
from hvi_framework.drivers.continuation.paths.progress import INEXACT, Estimate, Monitor, Remainder
from hvi_framework.drivers.continuation.preparation.levels import near
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.drivers.subproblems import strength
from hvi_framework.inner.base import InnerState
from hvi_framework.problem import Inclusion

_FACTOR = 10.0
#: Steps with a larger share of a nonlinear level as their weight gain too little for a Jacobian.
_FIRST = 1e-2
#: The weight may fall this far, since at a root of order ten it must reach the ninth power of tol.
_DEPTH = 1e-100


def proximal_points(
    lower: Inclusion, x: Array, tol: float, solver: SubproblemSolver
) -> Iterator[Estimate]:
    """Yield an estimate for each step, with a weight that falls geometrically."""
    solver.note("proximal point method")
    lower = near(lower, x, solver.rng)
    start, alpha, moved = InnerState(x), strength(lower, x), magnitude(x)
    alpha *= 1.0 if lower.operator.is_affine else _FIRST
    monitor, remainder = Monitor(alpha, _DEPTH, tol, solver), Remainder()
    accuracy = tol
    while True:
        # A Jacobian that changes is dear, and not worth forming again for an early step.
        rough = 0.0 if lower.operator.is_affine else 5 * INEXACT * moved / magnitude(start.x)
        last = proximal_step(lower, start, alpha, max(accuracy, rough), solver)
        moved = norm(last.x - start.x)
        left = remainder.after(moved, last.error)
        lower, start, unit = near(lower, last.x, solver.rng), last.state, magnitude(last.x)
        if left > tol * unit and alpha > finest_weight(lower, last.x, tol, solver):
            left = math.inf  # weaker eigenvalues are still to be felt
        verdict = confirm(Verdict(last.x, {"convergence": left}), start, lower, tol, solver)
        yield Estimate(last.x, verdict.error / unit, last.x, alpha, verdict.is_drifting, start.dual)
        monitor.observe(lower, alpha, last, verdict.is_drifting, rough)
        alpha /= _FACTOR
        if verdict.errors.get("slope", 0.0) > tol * unit:  # Newton's method underrates its error
            accuracy /= _FACTOR
