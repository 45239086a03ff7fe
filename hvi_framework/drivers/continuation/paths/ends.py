"""When a path's active set is worth handing to the check, which finds the exact end on it."""

import attrs
import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.check.starts import active_set
from hvi_framework.check.verdict import Check, Verdict
from hvi_framework.problem import Inclusion

#: Each step of a path changes far fewer rows than the last. So after a step that changed only this
#: many, and at most this share, the check's pivots find the rest.
_FEW, _SHARE = 30, 0.2


def is_piecewise_linear(lower: Inclusion, upper: Inclusion) -> bool:
    """Whether the operators are affine in double precision, and the one resolvent polyhedral."""
    operators = lower.operator, upper.operator
    is_affine = all(each.is_affine and not each._noise for each in operators)
    is_flat = lower.joint is not None and lower.joint.is_polyhedral
    return is_affine and is_flat and not upper.resolvents


@attrs.define(eq=False)
class End:
    """Tries the check once on each active set on which a path of piecewise linear terms settles."""

    check: Check
    _sides: Array | None = None
    _tried: set[bytes] = attrs.field(factory=set)

    def tried(self, x: Array, tol: float, has_factors: bool) -> Verdict | None:
        """The verdict from a point of the path, if the conditions could be met from there."""
        statement = self.check.statement(x, has_factors)
        if statement is None or not statement.is_polyhedral:
            return None
        before, self._sides = self._sides, active_set(statement, x)
        if self._sides.tobytes() in self._tried:
            return None
        if before is None:
            is_settled = not (self._sides != statement.rows.is_equation).any()
        else:
            allowed = 2 + min(_FEW, _SHARE * before.size)
            is_settled = int(np.count_nonzero(before != self._sides)) <= allowed
        if not is_settled:
            return None
        self._tried.add(self._sides.tobytes())
        verdict = self.check(statement, x, tol, is_thorough=False)
        return verdict if verdict.error < np.inf else None
