"""The route of ``auto`` that tries the active set of an earlier result."""

import math

from hvi_framework.arrays import EPS, Array
from hvi_framework.check.pieces import Point
from hvi_framework.check.starts import Start
from hvi_framework.check.verdict import Check
from hvi_framework.drivers.routes import Route
from hvi_framework.method import Iterate
from hvi_framework.problem import ActiveSet, Problem


def from_active_set(problem: Problem, x0: Array, tol: float) -> Route:
    """A few pivots from there. It yields nothing unless they reach the answer."""
    check, earlier = Check.of(problem), problem._earlier
    statement = check.statement(x0, True)
    if earlier is None or statement is None:
        return None
    guess, rows = None, statement.rows
    if earlier.sides is not None and earlier.sides.size == rows.lower.size and not statement.curved:
        v = statement.lifted(x0)
        sides = rows.possible(earlier.sides)
        guess = Start(Point(v, earlier.y, 0 * v, earlier.w), sides, [])
    verdict = check(statement, x0, tol, guess=guess, is_thorough=False)
    if verdict.error <= tol:
        yield Iterate(
            verdict.x,
            error_estimate=max(verdict.error, EPS),
            attributes={"route": "the active set of the start"},
            multipliers=verdict.prices,
        )
    return None


def active_set(check: Check, x: Array) -> ActiveSet:
    """What a later run can start from. It has the multipliers, if the check accepted ``x``."""
    verdict = check.recalled(x)
    if verdict is None or verdict.start is None or verdict.error == math.inf:
        return ActiveSet(x)
    point, sides = verdict.start[:2]
    return ActiveSet(x, sides, point.y, point.w)
