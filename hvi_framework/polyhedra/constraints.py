"""Linear constraints, in the one form that every solver here takes."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from hvi_framework.arrays import EPS, Array, Matrix

Mask = NDArray[np.bool_]


def as_sparse(matrix: Matrix) -> Matrix:
    """A stored matrix in compressed rows."""
    if not (isinstance(matrix, np.ndarray) and matrix.size):
        return sparse.csr_array(matrix)
    # SciPy would go through coordinates, which takes several times as long.
    is_entry = matrix != 0
    columns = np.broadcast_to(np.arange(matrix.shape[1], dtype=np.int32), matrix.shape)
    starts = np.append(0, np.cumsum(is_entry.sum(axis=1))).astype(np.int32)
    return sparse.csr_array((matrix[is_entry], columns[is_entry], starts), shape=matrix.shape)


def with_entries(matrix: Matrix, entries: Array) -> Matrix:
    """A matrix in compressed rows, with other numbers in the same places."""
    twin = copy(matrix)  # the constructor would check the pattern again, which costs more
    twin.data = entries
    return twin


def rescaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """``diag(rows) · matrix · diag(columns)``."""
    entries = matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    return with_entries(
        matrix, entries if (columns == 1).all() else entries * columns[matrix.indices]
    )


def padded(matrix: Matrix, size: int) -> Matrix:
    """A square matrix in compressed rows, with zeros added up to this size."""
    starts = np.pad(matrix.indptr, (0, size - matrix.shape[0]), mode="edge")
    return sparse.csr_array((matrix.data, matrix.indices, starts), (size, size))


def row_maxima(matrix: Matrix, default: float = 1.0) -> Array:
    """The largest absolute entry of each row, or ``default`` for a row of zeros."""
    maxima, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    maxima[filled] = np.maximum.reduceat(abs(matrix.data), matrix.indptr[:-1][filled])
    return np.where(maxima > 0, maxima, default)


def submatrix(matrix: Matrix, rows: Mask, columns: Mask) -> Matrix:
    """The chosen rows and columns."""
    if rows.all() and columns.all():
        return matrix
    # SciPy's indexing would build two matrices, which for a small one is most of the time.
    kind = matrix.indices.dtype
    kept = np.flatnonzero(np.repeat(rows, np.diff(matrix.indptr)) & columns[matrix.indices])
    indices = (np.cumsum(columns, dtype=kind) - 1)[matrix.indices[kept]]
    starts = np.append(np.searchsorted(kept, matrix.indptr[:-1][rows]), kept.size).astype(kind)
    shape = starts.size - 1, np.count_nonzero(columns)
    return sparse.csr_array((matrix.data[kept], indices, starts), shape)


def touching(values: Array, lower: Array, upper: Array, slack: Array) -> tuple[Mask, Mask]:
    """Which values are within ``slack`` of their lower limit, and which of their upper one."""
    return values - lower <= slack, upper - values <= slack


def crosses(lower: Array, upper: Array) -> Mask:
    """Where a lower limit is above an upper one by more than either may have been rounded."""
    with np.errstate(invalid="ignore"):
        return np.asarray(lower - upper > 8 * EPS * np.clip(abs(lower), 1, 1e300))


def row_basis(rows: Array) -> tuple[Array, NDArray[np.intp]]:
    """Orthonormal columns that span the rows of a dense matrix, and rows that do so too."""
    lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
    basis, triangle, order = linalg.qr(rows.T / lengths, mode="economic", pivoting=True)
    rank = np.count_nonzero(abs(triangle.diagonal()) > 1e-13)
    return basis[:, :rank], order[:rank]


@attrs.frozen(eq=False, slots=False)
class Constraints:
    """``lower ≤ (x, matrix · x) ≤ upper``: first the bounds of the variables, then the rows.

    Multipliers are stacked in the same way. One is positive at a lower limit and negative at an
    upper limit, so that a solution has ``F(x) = normal(multipliers)``.

    Attributes
    ----------
    auxiliary
        The number of last variables that only help to describe the set, which is the shadow of
        the polyhedron on the others.
    """

    matrix: Matrix
    lower: Array
    upper: Array
    auxiliary: int = 0

    @classmethod
    def of(
        cls,
        size: int,
        matrix: Matrix | None = None,
        rows: tuple[Any, Any] = (-np.inf, np.inf),
        bounds: tuple[Any, Any] = (-np.inf, np.inf),
    ) -> "Constraints":
        """From a matrix with the limits of its rows, and the bounds. Limits broadcast."""
        matrix = sparse.csr_array((0, size)) if matrix is None else as_sparse(matrix)
        lower, upper = (
            np.append(np.full(size, np.ravel(bound)), np.full(matrix.shape[0], np.ravel(row)))
            for bound, row in zip(bounds, rows, strict=True)
        )
        return cls(matrix, lower.astype(np.float64), upper.astype(np.float64))

    @classmethod
    def side_by_side(cls, blocks: Sequence["Constraints"]) -> "Constraints":
        """The product of sets that have no auxiliary variables."""

        def stacked(sides: list[Array]) -> Array:
            halves = [np.split(side, [b.size]) for side, b in zip(sides, blocks, strict=True)]
            return np.concatenate([half[part] for part in (0, 1) for half in halves])

        return cls(
            sparse.csr_array(sparse.block_diag([block.matrix for block in blocks])),
            stacked([block.lower for block in blocks]),
            stacked([block.upper for block in blocks]),
        )

    @property
    def size(self) -> int:
        """The number of variables, with the auxiliary ones."""
        return int(self.matrix.shape[1])

    @property
    def visible(self) -> int:
        """The number of variables that are not auxiliary."""
        return self.size - self.auxiliary

    @cached_property
    def transpose(self) -> Matrix:
        """The transpose of the matrix, kept since making it costs more than a product."""
        return self.matrix.T

    @cached_property
    def absolute(self) -> "Constraints":
        """The same with absolute entries, whose products bound rounding errors."""
        return attrs.evolve(self, matrix=with_entries(self.matrix, abs(self.matrix.data)))

    def values(self, x: Array) -> Array:
        """``(x, matrix · x)``."""
        if not x.any():
            return np.zeros((self.lower.size, *x.shape[1:]))
        return np.concatenate([x, self.matrix @ x])

    def normal(self, multipliers: Array) -> Array:
        """The sum of the constraints' normals with these weights."""
        total: Array = multipliers[: self.size] + self.transpose @ multipliers[self.size :]
        return total

    def violation(self, values: Array) -> Array:
        """How far each value lies outside its limits."""
        return np.maximum(np.maximum(self.lower - values, values - self.upper), 0.0)

    def clip(self, x: Array) -> Array:
        """The nearest point within the bounds of the variables."""
        return np.minimum(np.maximum(x, self.lower[: x.size]), self.upper[: x.size])

    def holding(self, sides: Array) -> "Constraints":
        """The face on which each constraint stays at its lower (+) or upper (−) limit."""
        return attrs.evolve(
            self,
            lower=np.where(sides < 0, self.upper, self.lower),
            upper=np.where(sides > 0, self.lower, self.upper),
        )

    def fixing(self, chosen: Mask, x: Array) -> "Constraints":
        """The part of the set in which the chosen variables are those of ``x``."""
        lower, upper, places = self.lower.copy(), self.upper.copy(), np.flatnonzero(chosen)
        lower[places] = upper[places] = x[places]
        return attrs.evolve(self, lower=lower, upper=upper)

    def admitting(self, x: Array) -> "Constraints":
        """With the limits moved that a computed point misses by more than its rounding."""
        values = self.values(x)
        missed = self.violation(values) > 4 * EPS * self.absolute.values(abs(x))
        if not missed.any():
            return self
        both = missed & (self.lower == self.upper)
        return attrs.evolve(
            self,
            lower=np.where(both | (missed & (values < self.lower)), values, self.lower),
            upper=np.where(both | (missed & (values > self.upper)), values, self.upper),
        )

    def recession_cone(self) -> "Constraints":
        """The directions in which the set is unbounded."""
        lower, upper = (np.where(np.isinf(side), side, 0.0) for side in (self.lower, self.upper))
        return attrs.evolve(self, lower=lower, upper=upper)

    def widened(self, at: int, count: int) -> "Constraints":
        """With ``count`` free auxiliary variables inserted before variable ``at``."""
        if not count:
            return self
        old = self.matrix
        moved = old.indices + np.where(old.indices >= at, count, 0).astype(old.indices.dtype)
        return Constraints(
            sparse.csr_array((old.data, moved, old.indptr), (old.shape[0], self.size + count)),
            np.insert(self.lower, at, np.full(count, -np.inf)),
            np.insert(self.upper, at, np.full(count, np.inf)),
            self.auxiliary + count,
        )

    def with_rows(self, matrix: Matrix, lower: Array, upper: Array) -> "Constraints":
        """With further rows, on all the variables."""
        if not matrix.shape[0]:
            return self
        stacked = sparse.vstack([self.matrix, as_sparse(matrix)], format="csr")
        return Constraints(
            stacked, np.append(self.lower, lower), np.append(self.upper, upper), self.auxiliary
        )

    def with_negative_parts(self, rows: Matrix) -> "Constraints":
        """With an auxiliary ``m ≥ 0`` for each entry of ``y = rows · x``, such that ``y + m ≥ 0``.

        For the least such ``m``, ``|y| = y + 2 m``.
        """
        count, size = rows.shape[0], self.size
        if not count:
            return self
        wide = self.widened(size, count)
        wide.lower[size : wide.size] = 0
        blocks = [rows, sparse.csr_array((count, self.auxiliary)), sparse.eye_array(count)]
        return wide.with_rows(
            sparse.hstack(blocks, format="csr"), np.zeros(count), np.full(count, np.inf)
        )

    def __and__(self, other: "Constraints") -> "Constraints":
        for whole, part in ((other, self), (self, other)):
            if not (whole.auxiliary or np.isfinite([whole.lower, whole.upper]).any()):
                return part
        mine = self.widened(self.size, other.auxiliary)
        other, size = other.widened(other.visible, self.auxiliary), mine.size
        lower, upper = mine.lower.copy(), mine.upper.copy()
        lower[:size] = np.maximum(lower[:size], other.lower[:size])
        upper[:size] = np.minimum(upper[:size], other.upper[:size])
        lower = np.where(crosses(lower, upper), lower, np.minimum(lower, upper))
        both = attrs.evolve(mine, lower=lower, upper=upper)
        if not other.matrix.shape[0] and np.array_equal([lower, upper], [self.lower, self.upper]):
            return self
        return both.with_rows(other.matrix, other.lower[size:], other.upper[size:])
