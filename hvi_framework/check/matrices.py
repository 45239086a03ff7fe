"""The few operations that the check needs, on a matrix that is either dense or in compressed rows."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix
from hvi_framework.polyhedra.constraints import (
    Mask,
    as_sparse,
    rescaled,
    submatrix,
    with_entries,
)


def squared(matrix: Matrix) -> Matrix:
    """The squares of the entries."""
    return matrix * matrix if isinstance(matrix, np.ndarray) else with_entries(matrix, matrix.data**2)


def section(matrix: Matrix, rows: Mask, columns: Mask) -> Matrix:
    """The chosen rows and columns."""
    if not isinstance(matrix, np.ndarray):
        return submatrix(matrix, rows, columns)
    matrix = matrix if rows.all() else matrix.compress(rows, 0)
    return matrix if columns.all() else matrix.compress(columns, 1)


def scaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """``diag(rows) · matrix · diag(columns)``."""
    if not isinstance(matrix, np.ndarray):
        return rescaled(matrix, rows, columns)
    result = rows[:, None] * matrix
    result *= columns
    return result


def stacked(blocks: Sequence[Matrix], is_dense: bool) -> Matrix:
    """The blocks below each other. There is at least one."""
    blocks = [block for block in blocks if block.shape[0]] or blocks[:1]
    if is_dense:
        blocks = [b if isinstance(b, np.ndarray) else b.toarray() for b in blocks]
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)
    blocks = [as_sparse(block) for block in blocks]
    return blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="csr")


def plus_diagonal(matrix: Matrix, diagonal: Array) -> Matrix:
    """``matrix + diag(diagonal)``."""
    if isinstance(matrix, np.ndarray):
        result = matrix.copy()
        result.flat[:: diagonal.size + 1] += diagonal
        return result
    places = np.arange(diagonal.size + 1)
    added = sparse.csr_array((diagonal, places[:-1], places), matrix.shape)
    return matrix + added if matrix.nnz else added


def count_nonzero(matrix: Matrix) -> int:
    """The number of entries that are not zero."""
    return int(np.count_nonzero(matrix if isinstance(matrix, np.ndarray) else matrix.data))


def spread(samples: Array) -> Array:
    """The root mean square of each row."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", samples, samples) / samples.shape[1]))
