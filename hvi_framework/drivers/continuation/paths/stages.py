"""Solve the lower level once, and select on a simpler one that has the same solutions."""

import math
from collections.abc import Callable, Generator, Iterator

import attrs

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.drivers.continuation.acceptance.candidates import Verdict
from hvi_framework.drivers.continuation.acceptance.verdicts import confirm
from hvi_framework.drivers.continuation.paths.progress import Estimate, IllConditioned
from hvi_framework.drivers.continuation.preparation.equations import RowSpace, equations, row_space
from hvi_framework.drivers.continuation.preparation.levels import near
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.inner.base import InnerState
from hvi_framework.problem import Inclusion

#: Yields estimates for two levels, from a start and to a tolerance.
Select = Callable[[Inclusion, Inclusion | None, Array, float], Iterator[Estimate]]

#: The selection is taken to be off by this many times the error of the first stage,
_MARGIN = 10.0
#: which is therefore solved this many times more accurately.
_FINER = 2 * _MARGIN
#: One twin may be this many times nearer than the answer is.
_TWIN_MARGIN = 3.0
_ROUTE = "two stages, with orthonormal equations for the lower operator"


def on_equations(
    select: Select,
    lower: Inclusion,
    upper: Inclusion,
    x: Array,
    tol: float,
    solver: SubproblemSolver,
) -> Iterator[Estimate]:
    """Both stages for a nonlinear operator. They end if its equations prove not to fit."""
    first = yield from _stage(select, lower, None, x, tol / _FINER)
    operator = near(lower, first.x, solver.rng).operator
    if (simpler := equations(operator, first.x, tol / _FINER, solver.rng)) is None:
        return
    solver.note(_ROUTE)
    for second in select(Inclusion(simpler), upper, first.x, tol / 2):
        x, unit, is_tested = second.x, magnitude(second.x), second.error <= tol / 2
        error = second.error + _MARGIN * first.error + (0.0 if is_tested else tol)
        if is_tested:  # the equations may have more solutions than the level
            verdict = Verdict(x, {"convergence": error * unit})
            verdict = confirm(verdict, InnerState(x), near(lower, x, solver.rng), tol, solver)
            error = verdict.error / unit
        yield attrs.evolve(second, error=error, refutes=False)
        if is_tested and error > tol:
            return


def on_row_space(
    select: Select,
    lower: Inclusion,
    upper: Inclusion,
    x: Array,
    tol: float,
    solver: SubproblemSolver,
) -> Iterator[Estimate]:
    """Both stages for an affine operator, and then a twin of the second with other errors.

    The selection can magnify the errors of the first stage and of the space, as the twin shows.
    """
    if (space := row_space(lower.operator, x, tol / _FINER)) is None:
        return
    try:
        first = yield from _stage(select, lower, None, x, tol / _FINER)
    except IllConditioned:
        first = yield from _stage(select, lower, None, x, tol / 2)
    solver.note(_ROUTE)
    shift = max(first.error, EPS * space.values[-1] / space.values[0]) * magnitude(first.x)
    shifted = first.x + shift / x.size**0.5 * solver.rng.standard_normal(x.shape)

    def second(rows: RowSpace, center: Array) -> Generator[Estimate, None, Estimate]:
        simpler = Inclusion(rows.reconditioned(lower.operator, center), lower.resolvents)
        return _stage(select, simpler, upper, first.x, tol / 2)

    found = yield from second(space, first.x)
    twin = yield from second(space.perturbed(solver.rng), shifted)
    apart = norm(found.x - twin.x) / magnitude(found.x)
    error = found.error + max(first.error, _TWIN_MARGIN * apart)
    yield attrs.evolve(found, error=error, refutes=False)


def _stage(
    select: Select, lower: Inclusion, upper: Inclusion | None, x: Array, tol: float
) -> Generator[Estimate, None, Estimate]:
    """Pass on a stage's points without their errors, and return the first within ``tol``."""
    for estimate in select(lower, upper, x, tol):
        yield attrs.evolve(estimate, error=math.inf, refutes=False)
        if estimate.error <= tol:
            break
    return estimate
