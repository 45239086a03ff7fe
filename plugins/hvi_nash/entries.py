"""A matrix as a list of its entries. Small ones are assembled far faster so than by SciPy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

import hvi_framework as hvi

Array = hvi.toolkit.Array

#: A dense factorisation is faster up to this size, or above this share of nonzero entries.
_DENSE_SIZE, _DENSE_SHARE = 100, 0.1
#: Each pass of equilibration about halves the exponent of what is still uneven.
_PASSES = 6


def compressed(matrix: Any) -> Any:
    """A matrix in compressed rows. SciPy takes five times as long to search a dense one."""
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix)
    places, (height, width) = np.flatnonzero(matrix != 0), matrix.shape
    starts = np.searchsorted(places, width * np.arange(height + 1))
    return sparse.csr_array((matrix.ravel()[places], places % width, starts), matrix.shape)


class Entries(NamedTuple):
    """Entries at the same place add up."""

    rows: Any
    columns: Any
    values: Array

    @classmethod
    def of(cls, matrix: Any, row: int = 0, column: int = 0) -> "Entries":
        """Those of a dense or sparse matrix whose corner lies at this row and column."""
        if sparse.issparse(matrix):
            matrix = matrix.tocsr()
            rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
            return cls(rows + row, matrix.indices + column, matrix.data)
        rows, columns = np.nonzero(matrix)
        return cls(rows + row, columns + column, matrix[rows, columns])

    @classmethod
    def diagonal(cls, values: Array) -> "Entries":
        """A diagonal matrix."""
        places = np.arange(values.size)
        return cls(places, places, values)

    @classmethod
    def joined(cls, *parts: "Entries") -> "Entries":
        """The sum."""
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def transposed(self) -> "Entries":
        """The transpose."""
        return Entries(self.columns, self.rows, self.values)

    def scaled(self, left: Array, right: Array) -> "Entries":
        """``diag(left) · matrix · diag(right)``."""
        return self._replace(values=left[self.rows] * self.values * right[self.columns])

    def times(self, vector: Array, height: int) -> Array:
        """The product with a vector."""
        products = self.values * vector[self.columns]
        return np.asarray(np.bincount(self.rows, products, height), np.float64)

    def maxima(self, height: int) -> Array:
        """The largest absolute entry of each row."""
        largest = np.zeros(height)
        np.maximum.at(largest, self.rows, abs(self.values))
        return largest

    def equilibrating(self, size: int) -> Array:
        """Units for both sides, in which each row and its column reach about 1 (Ruiz, 2001)."""
        units, both = np.ones(size), Entries.joined(self, self.transposed)
        for _ in range(_PASSES):
            largest = both.scaled(units, units).maxima(size)
            units /= np.sqrt(np.where(largest > 0, largest, 1.0))
        is_idle = both.maxima(size) == 0
        return np.where(is_idle, 1.0 if is_idle.all() else np.median(units[~is_idle]), units)

    def least_squares(self, size: int, damping: float) -> Callable[[Array], Array]:
        """The map from ``b`` to the minimiser of ``‖matrix · d − b‖² + damping² ‖d‖²``.

        It factorises an augmented system, which keeps the sparsity and does not square the
        condition.
        """
        shifted = self._replace(columns=self.columns + size)
        diagonal = Entries.diagonal(np.repeat([damping, -damping], size))
        rows, columns, values = Entries.joined(shifted, shifted.transposed, diagonal)
        shape = 2 * size, 2 * size
        if size <= _DENSE_SIZE or np.count_nonzero(self.values) > _DENSE_SHARE * size**2:
            matrix = np.bincount(rows * 2 * size + columns, values, 4 * size**2).reshape(shape)
            *factors, _ = linalg.lapack.dgetrf(matrix, overwrite_a=True)

            def solve(b: Array) -> Any:
                return linalg.lapack.dgetrs(*factors, b)[0]
        else:
            matrix = sparse.csc_array((values, (rows, columns)), shape)
            matrix.eliminate_zeros()
            solve = splu(matrix).solve
        return lambda b: solve(np.concatenate([b, np.zeros_like(b)]))[size:]
