"""The back end of every sparse system of optimality conditions."""

from typing import cast

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from hvi_framework.arrays import Array, norm, point
from hvi_framework.linalg.elimination import Inverse, QuasiDefinite, may_fill_in

Indices = NDArray[np.integer]

#: A row is long if it has this many times the square root of the order in entries.
_LONG_ROW = 10
#: With a long row, a diagonal pivot is kept down to this share of the largest in its column.
_RELUCTANCE = 1e-6
_MAX_REFINEMENTS = 12


def refined(inverse: Inverse, product: Inverse, rhs: Array, accuracy: float) -> tuple[Array, float]:
    """The solution by iterative refinement, and the relative residual at which that stopped."""
    z, residual, length = np.zeros(rhs.size), rhs, norm(rhs)
    left = 1.0 if length else 0.0
    for count in range(_MAX_REFINEMENTS):
        if left <= accuracy:
            break
        trial = z + inverse(residual)
        residual = rhs - product(trial)
        before, now = left, norm(residual) / length
        if now < before or not count:
            z, left = trial, now
        if not now < before / 2 and count:
            break
    return z, left


def sparse_inverse(
    entries: Array, rows: Indices, columns: Indices, is_symmetric: bool, pivoting: bool
) -> Inverse:
    """The solver of a regularised saddle system; a zero pivot raises RuntimeError or ValueError."""
    if is_symmetric and may_fill_in(np.bincount(rows)):
        system = QuasiDefinite(sparse.csr_array((entries, (rows, columns))))
        if system.fills_in:  # then sparse factors with pivoting would take hours
            return system.inverse()
    if is_symmetric and not pivoting:
        kept = rows <= columns
        upper = sparse.csc_matrix((entries[kept], (rows[kept], columns[kept])))
        return cast(Inverse, qdldl.Solver(upper, upper=True).solve)
    matrix = sparse.csc_array((entries, (rows, columns)))
    size, counts = matrix.shape[0], np.diff(matrix.indptr)
    static = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    if counts.max() <= _LONG_ROW * size**0.5:
        factors = splu(matrix) if pivoting else splu(matrix, "MMD_AT_PLUS_A", **static)
        return cast(Inverse, factors.solve)

    # A long row slows SuperLU's orderings and fills its factors, unless it comes last and is a
    # pivot only at need. QDLDL's ordering by approximate minimum degree puts it there.
    pattern = abs(matrix) + abs(matrix.T) + sparse.diags_array(4 * counts * abs(matrix).max())
    order = qdldl.Solver(sparse.csc_array(pattern)).factors()[2]
    static["diag_pivot_thresh"], back = _RELUCTANCE * pivoting, np.argsort(order)
    factors = splu(matrix[order][:, order], "NATURAL", **static)
    return lambda rhs: point(factors.solve(rhs[order])[back])
