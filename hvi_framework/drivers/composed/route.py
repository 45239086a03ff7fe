"""The route of ``auto`` for a large problem with a composed term: steps, and their estimate."""

import math
from collections.abc import Iterator

from hvi_framework.arrays import Array, magnitude
from hvi_framework.drivers.composed.estimate import ROUNDING, Curvature, Moves, falls_steadily
from hvi_framework.drivers.composed.levels import one_level
from hvi_framework.drivers.composed.steps import Steps, restarted
from hvi_framework.drivers.composed.twins import Twins
from hvi_framework.drivers.routes import Route
from hvi_framework.errors import Stalled
from hvi_framework.method import Iterate
from hvi_framework.problem import Problem

#: Unless the force that is left is below this share of a term's, that term may still be pushing.
_RESOLVED = 0.1
#: Residuals and moves below this share of the point are the rounding errors of a few steps.
_STILL = ROUNDING / 10
#: Runs that end together may share some of their error.
_TWINS_MARGIN = 2.0


def restarted_steps(problem: Problem, x0: Array, tol: float) -> Route:
    """The route. The problem must have `one_level`."""
    inclusion = one_level(problem, x0.shape)
    assert inclusion is not None
    steps, moves = Steps(inclusion, x0.shape), Moves(x0)
    curvature = Curvature(inclusion, x0.shape)
    twins, distances = None, []

    def run(start: Array) -> Iterator[Array]:
        return (x for x, _, _ in restarted(Steps(inclusion, x0.shape), start))

    for count, (x, residuals, multipliers) in enumerate(restarted(steps, x0), 1):
        size, remaining = magnitude(x), moves.remaining(x)
        estimate = max(curvature.error(remaining, residuals, count) / size, ROUNDING)
        if not curvature.is_definite and residuals.force > _RESOLVED * steps.weakest_force(x):
            estimate = math.inf
        distances.append(residuals.distance)
        is_settling = residuals.distance <= ROUNDING * size or falls_steadily(distances)
        if estimate <= tol and not is_settling:
            estimate = math.inf
        if not curvature.is_definite and residuals.largest > _STILL * size:
            if twins is None and estimate <= tol:
                twins = Twins(run, inclusion, x, tol)
            if twins is not None:
                estimate = max(estimate, _TWINS_MARGIN * twins.distance(x) / size)
        yield Iterate(
            x,
            error_estimate=estimate,
            record={"kkt_residual": residuals.largest / size, "step": 1 / steps.weight},
            attributes={} if estimate <= tol else {"remark": _remark(estimate)},
            multipliers=multipliers if problem.lower._needs_multipliers else None,
        )
        if max(remaining, residuals.largest) <= _STILL * size:
            break
    return Stalled("The iterates stand still at rounding level. Raise tol.")


def _remark(estimate: float) -> str:
    if estimate < 1:
        return f"The relative error is estimated at {estimate:.1e}."
    return (
        "The error has no estimate yet. If that lasts, check that there is a solution, and that no "
        "weight is many orders below the others, and no rows or columns are nearly dependent."
    )
