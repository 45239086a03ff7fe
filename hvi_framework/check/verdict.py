"""The one place where an answer is accepted."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.check.polishing import Polished, Polisher
from hvi_framework.check.reading import read
from hvi_framework.check.starts import FEW_PIVOTS, Start, starts
from hvi_framework.check.statement import Statement
from hvi_framework.check.touching import blur_of_touching
from hvi_framework.errors import Diverged
from hvi_framework.linalg.dense import one_thread
from hvi_framework.polyhedra.optima import TIE, Prices
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.scopes import remembered

#: A thorough check may pivot this many times for each row, within about this many operations.
_PIVOTS, _OPERATIONS = 5, 3e10
#: With a nonlinear operator a longer search seldom ends, and an estimate can stand in for it.
_BENT = 40


class Verdict(NamedTuple):
    """The polished point, and its relative error: infinite if the conditions were not met.

    If the verdict ``is_final``, no method's estimate can stand in for it. It is not where the
    conditions may fail at the answer itself, as at a flat root, or where the problem is too large
    for a full search. ``prices`` are the lower level's multipliers, and ``start`` has all.
    """

    x: Array
    error: float
    is_final: bool
    prices: Prices | None = None
    start: Start | None = None

    @property
    def is_settled(self) -> bool:
        """Whether the conditions were met, so that no other candidate would do better."""
        return self.is_final and self.error < math.inf

    def bounds(self, x: Array) -> tuple[float, float]:
        """The least and the greatest error that another point can have."""
        apart = norm(x - self.x) / magnitude(self.x)
        return max(apart - self.error, 0.0), apart + self.error


@attrs.define(eq=False)
class Check:
    """Judges candidates for one problem. It keeps the verdict on the last point that it gave."""

    lower: Inclusion
    upper: Inclusion | None
    _statements: dict[bool, Statement | None] = attrs.field(factory=dict, init=False)
    _last: tuple[Array, Verdict] | None = attrs.field(default=None, init=False)

    @classmethod
    def of(cls, problem: Problem) -> "Check":
        """That of a problem in the current run, so that no point is polished twice."""
        return remembered(problem, lambda: cls(problem.lower, problem.upper))

    def statement(self, x: Array, is_guided: bool) -> Statement | None:
        """The problem as the check reads it; None if the check does not apply."""
        if known := next(filter(None, self._statements.values()), None):
            return known
        if is_guided not in self._statements:
            with np.errstate(all="ignore"):
                self._statements[is_guided] = read(self.lower, self.upper, x, is_guided)
        return self._statements[is_guided]

    def recalled(self, x: Array) -> Verdict | None:
        """The verdict on ``x``, if that is the last candidate or what it was polished to."""
        if self._last is None:
            return None
        candidate, verdict = self._last
        return verdict if np.array_equal(verdict.x, x) or np.array_equal(candidate, x) else None

    def __call__(
        self,
        statement: Statement,
        x: Array,
        tol: float,
        *,
        radius: float = 0.0,
        prices: Prices | None = None,
        guess: Start | None = None,
        ties: float = TIE,
        is_thorough: bool = True,
    ) -> Verdict:
        """Polish ``x``, which may be off its active set by ``radius``, relative to its size.

        A ``guess`` at the active set and the multipliers takes the place of the check's own.
        """
        found, blur = None, 0.0
        with np.errstate(all="ignore"), suppress(Diverged), one_thread(statement.rows.size):
            tries = [guess] if guess else starts(statement, x, radius, prices, is_thorough)
            found = _best(statement, tries, tol, ties, is_thorough)
            blur = blur_of_touching(statement, x, found, tol, ties, radius)
        is_final = (statement.is_polyhedral and statement.is_searchable) or blur > 0
        verdict = Verdict(x, math.inf, is_final)
        if found is not None:
            polished = statement.lower.inside(found.x)[: x.size].reshape(x.shape)
            # Sets that touch make a double root, where the first order shows half of the error.
            error = (found.error * (2 if blur else 1) + blur + statement.blur) / magnitude(polished)
            y, size = found.start.point.y[: statement.constraints], statement.rows.size
            is_final = is_final or statement.is_polyhedral or error <= tol
            prices = Prices(((y[:size], y[size:]),))
            verdict = Verdict(polished, error, is_final, prices, found.start)
        if found is not None or is_thorough:
            self._last = x, verdict
        return verdict


def _best(
    statement: Statement, tries: Iterable[Start], tol: float, ties: float, is_thorough: bool
) -> Polished | None:
    """The first result within ``tol``, or else the best."""
    rows, best = statement.rows, None
    pivots = min(_PIVOTS * rows.lower.size + 20, _OPERATIONS / rows.size**3)
    pivots = FEW_PIVOTS + is_thorough * min(pivots, math.inf if statement.is_affine else _BENT)
    for start in tries:
        if best and start.is_last_resort:
            break
        found = Polisher(statement, start, tol, ties).run(min(pivots, start.pivots))
        best = found if best is None or (found and found.error < best.error) else best
        if best and (best.error <= tol * magnitude(best.x) or not statement.is_affine):
            break
    return best
