"""The few operations that the check needs, on a matrix that is dense, sparse or diagonal."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix
from hvi_framework.polyhedra.constraints import Mask, as_sparse, rescaled, submatrix, with_entries


@attrs.frozen(eq=False)
class Diagonal:
    """The Jacobian of a norm or a linear cost, whose products are far quicker than SciPy's."""

    entries: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.size, self.entries.size

    def diagonal(self) -> Array:
        return self.entries

    def __matmul__(self, x: Array) -> Array:
        product: Array = self.entries * x if x.ndim == 1 else self.entries[:, None] * x
        return product


def stored(matrix: Matrix, is_dense: bool) -> Matrix:
    """As a dense array, or in compressed rows."""
    if isinstance(matrix, Diagonal):
        entries = matrix.entries
        return np.diag(entries) if is_dense else sparse.diags_array(entries, format="csr")
    if is_dense:
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return as_sparse(matrix)


def squared(matrix: Matrix) -> Matrix:
    """The squares of the entries."""
    if isinstance(matrix, Diagonal):
        return Diagonal(matrix.entries**2)
    return (
        matrix * matrix if isinstance(matrix, np.ndarray) else with_entries(matrix, matrix.data**2)
    )


def section(matrix: Matrix, rows: Mask, columns: Mask) -> Matrix:
    """The chosen rows and columns, which are the same for a diagonal matrix."""
    if isinstance(matrix, Diagonal):
        return Diagonal(matrix.entries[rows])
    if not isinstance(matrix, np.ndarray):
        return submatrix(matrix, rows, columns)
    matrix = matrix if rows.all() else matrix.compress(rows, 0)
    return matrix if columns.all() else matrix.compress(columns, 1)


def scaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """``diag(rows) · matrix · diag(columns)``."""
    if isinstance(matrix, Diagonal):
        return Diagonal(rows * matrix.entries * columns)
    if not isinstance(matrix, np.ndarray):
        return rescaled(matrix, rows, columns)
    result = rows[:, None] * matrix
    result *= columns
    return result


def stacked(blocks: Sequence[Matrix], is_dense: bool) -> Matrix:
    """The blocks below each other. There is at least one."""
    blocks = [stored(b, is_dense) for b in [b for b in blocks if b.shape[0]] or blocks[:1]]
    if len(blocks) == 1:
        return blocks[0]
    return np.vstack(blocks) if is_dense else sparse.vstack(blocks, format="csr")


def plus_diagonal(matrix: Matrix, diagonal: Array) -> Matrix:
    """``matrix + diag(diagonal)``."""
    if isinstance(matrix, Diagonal):
        return Diagonal(matrix.entries + diagonal)
    if not isinstance(matrix, np.ndarray):
        return matrix + stored(Diagonal(diagonal), False)
    result = matrix.copy()
    result.flat[:: diagonal.size + 1] += diagonal
    return result


def simplified(matrix: Matrix) -> Matrix:
    """A square matrix as a `Diagonal`, if it is one."""
    entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
    if entries.ndim == 2 and entries[0, 1:].any():
        return matrix
    diagonal = np.array(matrix.diagonal())
    return Diagonal(diagonal) if np.count_nonzero(entries) == np.count_nonzero(diagonal) else matrix


def is_zero(matrix: Matrix) -> bool:
    """Whether a square matrix has only zeros."""
    if matrix.diagonal().any() or isinstance(matrix, Diagonal):
        return not matrix.diagonal().any()
    return not (matrix if isinstance(matrix, np.ndarray) else matrix.data).any()
