"""What a path proposes, and what the tests make of it."""

import math
from collections.abc import Mapping

import attrs

from hvi_framework.arrays import Array
from hvi_framework.inner.base import InnerState


@attrs.frozen(eq=False)
class Candidate:
    """A proposed answer ``x`` with its dual variable, and the errors that its path sees in them.

    That of the dual is given entry by entry. On a Tikhonov path, ``tangent`` is the point at
    ``beta`` on the tangent line at this limit.
    """

    x: Array
    dual: Array | None
    error: float
    dual_error: Array | None = None
    beta: float = 0.0
    tangent: InnerState | None = None


@attrs.frozen(eq=False)
class Verdict:
    """A point of the domain, and the distance from the answer that each test finds, by its name.

    A point that ``is_drifting`` follows a slope too weak to resolve, so no distance is known.
    """

    x: Array
    errors: Mapping[str, float]
    is_drifting: bool = False

    @property
    def error(self) -> float:
        """The largest of the errors."""
        return math.inf if self.is_drifting else max(self.errors.values())
