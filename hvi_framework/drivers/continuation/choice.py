"""Choose the path to follow, from what the levels offer."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

import attrs

from hvi_framework.arrays import Array, magnitude
from hvi_framework.check.fields import MAX_UNKNOWNS
from hvi_framework.check.verdict import Check
from hvi_framework.drivers.continuation.acceptance.candidates import Verdict
from hvi_framework.drivers.continuation.acceptance.verdicts import confirm
from hvi_framework.drivers.continuation.paths.descent import best_of, descend
from hvi_framework.drivers.continuation.paths.ends import is_piecewise_linear
from hvi_framework.drivers.continuation.paths.multipliers import (
    has_multipliers,
    method_of_multipliers,
)
from hvi_framework.drivers.continuation.paths.progress import Estimate, IllConditioned
from hvi_framework.drivers.continuation.paths.proximal import proximal_points
from hvi_framework.drivers.continuation.paths.rounds import proximal_rounds
from hvi_framework.drivers.continuation.paths.stages import on_equations, on_row_space
from hvi_framework.drivers.continuation.paths.tikhonov import follow_path
from hvi_framework.drivers.continuation.preparation.assumptions import Refuted
from hvi_framework.drivers.continuation.preparation.levels import (
    domain_of,
    prepare,
    with_domain_last,
)
from hvi_framework.drivers.continuation.preparation.lifting import lift
from hvi_framework.drivers.continuation.preparation.operators import NotMonotone
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.drivers.subproblems import into_domain, is_nonconvex, regularized
from hvi_framework.errors import Diverged, InputError, Stalled
from hvi_framework.inner.base import InnerState
from hvi_framework.linalg.systems import DENSE_UNKNOWNS
from hvi_framework.problem import Inclusion, Problem


def estimates(
    problem: Problem, x: Array, tol: float, starts: int, solver: SubproblemSolver
) -> Iterator[Estimate]:
    """Estimates of the answer, without end. A refuted assumption starts them afresh."""
    below, refuted = with_domain_last(problem.lower), set[str]()
    domain = domain_of(below)
    while True:
        x = into_domain(domain, x)
        has_check = Check.of(problem).statement(x, False) is not None
        is_readable = has_check or x.size > MAX_UNKNOWNS  # once the path has factorised it
        try:
            lower = prepare(below, "lower", domain, x, solver.rng, refuted)
            upper = problem.upper and prepare(
                problem.upper, "upper", domain, x, solver.rng, refuted
            )
            if upper is not None and problem.upper is not None and is_nonconvex(problem.upper):
                found = _descents(lower, upper, problem.upper, x, tol, starts, solver)
            elif upper is not None and is_readable and _is_direct(problem, lower, upper):
                found = follow_path(lower, upper, x, tol, solver, Check.of(problem))
            else:
                found = _select(lower, upper, x, tol, solver, has_check)
                if upper is not None and _is_modelled(problem, lower, upper):
                    found = _checked_on_models(found, lower, upper, tol, solver)
            for estimate in found:
                yield estimate
                x = estimate.last
            return
        except Refuted as reason:
            refuted.add(reason.assumption)
            yield _withdrawal(x)


def _is_direct(problem: Problem, lower: Inclusion, upper: Inclusion) -> bool:
    """Whether one path answers the problem as it was given, so that its end is the answer."""
    given = (problem.lower, problem.upper or upper)
    is_given = all(
        e.operator.is_affine and all(r.is_polyhedral for r in e.resolvents) for e in given
    )
    return is_given and is_piecewise_linear(lower, upper) and upper.operator.strong_monotonicity > 0


def _is_modelled(problem: Problem, lower: Inclusion, upper: Inclusion) -> bool:
    """Whether some black box has proved affine so far, and every operator now is."""
    given = problem.lower, problem.upper or upper
    is_affine = all(e.operator.is_affine and not e.operator._noise for e in (lower, upper))
    return is_affine and not all(each.operator.is_affine for each in given)


def _checked_on_models(
    found: Iterator[Estimate],
    lower: Inclusion,
    upper: Inclusion,
    tol: float,
    solver: SubproblemSolver,
) -> Iterator[Estimate]:
    """Hold each claim against the conditions of the models, and then against the black box."""
    check = Check(lower, upper)
    for estimate in found:
        statement = check.statement(estimate.x, False) if estimate.error <= tol else None
        if statement is not None and statement.is_polyhedral:
            verdict = check(statement, estimate.x, tol, radius=tol)
            if verdict.bounds(estimate.x)[1] > tol:
                x, unit = verdict.x, magnitude(verdict.x)
                tests = Verdict(x, {"convergence": verdict.error * unit})
                error = confirm(tests, InnerState(x), lower, tol, solver).error / unit
                yield attrs.evolve(estimate, x=x, error=error, refutes=True, multipliers=None)
                raise IllConditioned(solver.advice.rounding)
        yield estimate


def _select(
    lower: Inclusion,
    upper: Inclusion | None,
    x: Array,
    tol: float,
    solver: SubproblemSolver,
    has_check: bool = False,
) -> Iterator[Estimate]:
    """Two stages spare a nonlinear lower level its Jacobians, and an affine one its rounding.

    The second is needless where the check takes over from a path that rounding has stopped.
    """
    select = partial(_on_one_resolvent, solver=solver)
    if upper is None or x.size > DENSE_UNKNOWNS:
        yield from select(lower, upper, x, tol)
        return
    if not (lower.operator.is_affine or lower.resolvents):
        yield from _attempt(on_equations(select, lower, upper, x, tol, solver), x)
    try:
        yield from select(lower, upper, x, tol)
    except IllConditioned:
        if lower.operator.is_affine and not (lower.operator._noise or has_check):
            with suppress(Stalled, Diverged):
                yield from on_row_space(select, lower, upper, x, tol, solver)
        raise


def _attempt(short_cut: Iterator[Estimate], x: Array) -> Iterator[Estimate]:
    """If a short cut fails, its estimates are withdrawn, and the full path finds the cause."""
    try:
        yield from short_cut
    except NotMonotone:
        raise
    except (Stalled, Diverged):
        pass
    yield _withdrawal(x)


def _withdrawal(x: Array) -> Estimate:
    """An estimate that takes back all the earlier ones."""
    return Estimate(x, math.inf, x, math.nan, refutes=True)


def _on_one_resolvent(
    lower: Inclusion, upper: Inclusion | None, x: Array, tol: float, solver: SubproblemSolver
) -> Iterator[Estimate]:
    """Lift the levels, unless the solver takes their resolvents as they are."""
    if solver.takes(regularized(lower, upper, 1.0)):
        yield from _by_path(lower, upper, x, tol, solver)
        return
    solver.note("a copy of x for each resolvent")
    lifted = lift(lower, upper, x)
    strong = x.size if upper and upper.operator.strong_monotonicity > 0 else None
    start, finer = lifted.start, tol
    while True:
        for estimate in _by_path(lifted.lower, lifted.upper, start, finer, solver, strong):
            x = lifted.point(estimate.x)
            ratio = magnitude(estimate.x) / magnitude(x)
            yield attrs.evolve(
                estimate,
                x=x,
                error=estimate.error * ratio,
                last=lifted.point(estimate.last),
                multipliers=lifted.multipliers(estimate.x),
            )
            if estimate.error <= finer and estimate.error * ratio > tol:
                # Copies and multipliers inflate the norm that the path's tolerance refers to.
                start, finer = estimate.x, 0.9 * tol / ratio
                break
        else:
            return


def _by_path(
    lower: Inclusion,
    upper: Inclusion | None,
    x: Array,
    tol: float,
    solver: SubproblemSolver,
    strong: int | None = None,
) -> Iterator[Estimate]:
    if upper is None:
        return proximal_points(lower, x, tol, solver)
    is_strong = upper.operator.strong_monotonicity > 0
    if is_strong:
        path = follow_path(lower, upper, x, tol, solver)
    else:
        path = proximal_rounds(lower, upper, x, tol, solver, strong)
    if has_multipliers(lower) and (upper.resolvents or not is_strong):
        return chain(_attempt(method_of_multipliers(lower, upper, x, tol, solver), x), path)
    return path


def _descents(
    lower: Inclusion,
    upper: Inclusion,
    objective: Inclusion,
    x: Array,
    tol: float,
    starts: int,
    solver: SubproblemSolver,
) -> Iterator[Estimate]:
    solver.note("projected gradient on the upper level")

    def project(model: Inclusion, start: Array, accuracy: float) -> Iterator[Estimate]:
        return _select(lower, model, start, accuracy, solver)

    if starts == 1:
        return descend(project, lower, upper, x, tol)
    if objective.operator.value(x) is None:
        raise InputError("starts compares values of the upper level. Give Gradient its value.")
    penalties = [part for part in objective.resolvents if not part.is_set]

    def value(y: Array) -> float:
        return sum(filter(None, [objective.operator.value(y), *(g.value(y) for g in penalties)]))

    def points() -> Iterator[Array]:
        yield x
        for _ in range(starts - 1):
            spread = magnitude(x) * 10 ** solver.rng.uniform(-0.5, 1.5) / x.size**0.5
            yield into_domain(domain_of(lower), x + spread * solver.rng.standard_normal(x.shape))

    return best_of((descend(project, lower, upper, y, tol) for y in points()), value, tol)
