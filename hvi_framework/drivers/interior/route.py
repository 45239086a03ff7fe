"""Solve each level on its central path, and hand the active set to the check."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator

from hvi_framework.arrays import EPS, Array, norm
from hvi_framework.check.pieces import Point
from hvi_framework.check.starts import Start
from hvi_framework.check.statement import Statement
from hvi_framework.check.verdict import Check
from hvi_framework.drivers.interior.programme import lower_programme, upper_programme
from hvi_framework.drivers.routes import Route, short_of_tol
from hvi_framework.errors import Stalled
from hvi_framework.linalg.elimination import TooLarge
from hvi_framework.method import Iterate
from hvi_framework.polyhedra.optima import Prices
from hvi_framework.polyhedra.programmes import Optimum, Path, Programme
from hvi_framework.problem import Problem

#: The distances from optimality at which an active set is worth trying.
_MILESTONES = (1e-9, 1e-12, 1e-15)
#: The last step must also have changed at most this share of it.
_SETTLED = 1e-3
#: Newton's step keeps none of a slack whose constraint has a multiplier, all of one that is not
#: tight, and half of one that is tight with none. Only the first kind bounds the lower solutions.
_PRICED, _TIGHT = 0.1, 0.5
#: A path that gets this far has no end. That proves nothing, so the next route finds out why.
_RUNAWAY = 1e50


def interior_points(problem: Problem, x0: Array, tol: float) -> Route:
    """The route. Both levels must be convex quadratics with polyhedral terms."""
    check = Check.of(problem)
    statement = check.statement(x0, True)
    if statement is None or statement.curved:
        return None
    _charge_forming(problem)
    try:
        for x, distance, guess in _guesses(statement):
            x, rough = x[: x0.size].reshape(x0.shape), math.sqrt(distance)
            yield _iterate(x, math.inf, rough, Prices())
            if (
                guess
                and (verdict := check(statement, x, tol, guess=guess, is_thorough=False)).is_settled
            ):
                yield _iterate(verdict.x, max(verdict.error, EPS), verdict.error, verdict.prices)
                raise short_of_tol()
    except TooLarge as reason:
        return Stalled(f"The problem is too large for interior points: {reason}.")
    except np.linalg.LinAlgError:
        pass
    return Stalled(
        "Interior points found no active set that meets the optimality conditions. Check that "
        "there is a solution, and rescale any extreme numbers."
    )


def _charge_forming(problem: Problem) -> None:
    """The check stores a fit that has only products, by one for each row or each column."""
    for level in filter(None, (problem.lower, problem.upper)):
        matrices = [fit.matrix for fit in level.operator._form.fits]
        level.operator._charge(sum(min(m.shape) for m in matrices if isinstance(m, LinearOperator)))


def _iterate(x: Array, error: float, rough: float, prices: Prices | None) -> Iterate:
    return Iterate(
        x,
        error_estimate=error,
        record={"rough_error": rough},
        attributes={"route": "interior points"},
        multipliers=prices,
    )


def _guesses(statement: Statement) -> Iterator[tuple[Array, float, Start | None]]:
    """Each point of the paths with its distance from the answer, and now and then a start."""
    below, is_alone = lower_programme(statement), statement.upper is None
    for x, distance, first in _followed(below, None, _TIGHT if is_alone else _PRICED):
        if is_alone:
            yield x, distance, None if first is None else _start(statement, first, None)
            continue
        yield x, math.inf, None
        if first is not None:
            above = upper_programme(statement, below, first)
            for y, remaining, second in _followed(above, first.x, _TIGHT):
                yield y, remaining, None if second is None else _start(statement, first, second)


def _followed(
    programme: Programme, hint: Array | None, threshold: float
) -> Iterator[tuple[Array, float, Optimum | None]]:
    """The points of one path. At each milestone, and at the end, the active set comes too."""
    path, milestones = Path(programme, hint), list(_MILESTONES)
    tight, least, best = np.zeros(path.slacks.size, dtype=bool), math.inf, None
    for kept in path:
        if not norm(path.x) < _RUNAWAY:
            break
        changes, tight = np.count_nonzero(tight != (kept < threshold)), kept < threshold
        if path.distance <= milestones[0] and changes <= _SETTLED * kept.size:
            milestones = [each for each in milestones if each < path.distance]
            least, best = path.distance, None
            yield path.x, path.distance, path.optimum(tight)
            if not milestones:
                return
            continue
        if path.distance < min(least, math.sqrt(_MILESTONES[0])):
            least, best = path.distance, path.optimum(tight)
        yield path.x, path.distance, None
    if best is not None:
        yield best.x, least, best


def _start(statement: Statement, first: Optimum, second: Optimum | None) -> Start:
    """The multipliers of the second programme are the slopes ``w`` of the check's conditions."""
    rows, size = statement.rows, first.x.size
    sides, (x, y), d, w = first.sides, (first.x, first.multipliers), 0 * first.x, 0 * first.sides
    if second is not None:
        x, w = second.x, second.multipliers.copy()
        curvatures = statement.lower.affine.matrix.diagonal()
        is_pinned = (curvatures > 0) & (sides[:size] == 0) & ~rows.is_equation[:size]
        d[is_pinned] = -w[:size][is_pinned] / curvatures[is_pinned]
        sides = np.where(
            rows.is_kink & ~rows.is_upper,
            sides * (second.sides == 0),
            np.where(sides != 0, sides, second.sides),
        )
    return Start(Point(x, y, d, w), np.where(rows.is_equation, 1.0, sides), [])
