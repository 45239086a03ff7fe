"""The linear systems of the optimality conditions on one active set.

The first level has the matrix ``K = [[J, −Aᵀ], [A, softness]]`` on ``(x, y)``, which is singular
wherever there is something to select. The second moves the point within the null space of ``K``
until ``G`` lies in the range of ``K``, that is, until it is balanced by some ``(d, w)``.

Right-hand sides are columns.
"""

from typing import NamedTuple, Protocol

from hvi_framework.arrays import Array, Matrix


class Block(NamedTuple):
    """``[[matrix, −rowsᵀ], [rows, diag(softness)]]``, for one level."""

    matrix: Matrix
    rows: Matrix
    softness: Array
    is_symmetric: bool

    @property
    def size(self) -> int:
        """The number of variables."""
        return int(self.matrix.shape[0])

    @property
    def order(self) -> int:
        """The number of variables and rows."""
        return self.size + self.softness.size


class Response(NamedTuple):
    """A solution, the part of the right-hand side that has none, and the ray that this drives."""

    change: Array
    left: Array
    drift: Array


class Selection(NamedTuple):
    """The second level's `Response` in ``(x, y)``, with the changes of ``(d, w)``.

    ``prices`` and ``gaps`` are the change and what is left for the upper level's own rows.
    """

    response: Response
    slopes: Array
    prices: Array
    gaps: Array


class System(Protocol):
    """Solves both levels. Of several solutions it gives a short one.

    Attributes
    ----------
    units
        Those of ``(x, y)`` in which the first level's matrix has entries of about 1.
    """

    units: Array

    @property
    def null_space(self) -> Array | None:
        """Columns that span the moves of ``x`` among the first level's solutions, if known."""

    def first(self, rhs: Array, accuracy: float) -> Response:
        """Solve the first level, to this relative accuracy or better."""

    def second(self, rhs: Array, gaps: Array, accuracy: float) -> Selection:
        """Solve the second, with these gaps in the upper level's rows."""
