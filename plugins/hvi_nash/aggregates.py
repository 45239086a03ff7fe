"""Find the few aggregates through which many players meet, such as the load of each hour.

The matrix of such a game is ``D + AᵀA``, where ``D`` has a block for each player and ``A`` has few
rows. Between two players it shows ``AᵀA`` alone. So the players are dealt into three groups, and
``A`` follows from some rows and columns of the blocks between them (Goreinov, Tyrtyshnikov and
Zamarashkin, 1997).
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

import hvi_framework as hvi
from hvi_nash.quadratic import Model

Array = hvi.toolkit.Array

#: A smaller matrix, or one with fewer entries in a row, is factorised faster than it is searched.
_LEAST_SIZE, _LEAST_ENTRIES = 300, 20
#: The most aggregates that are looked for.
_MOST = 200
#: A pivot or an entry below this share of its terms is the rounding of a zero.
_ROUNDING = 1e-12


def own_blocks(matrix: Any, owners: Any) -> Any:
    """The entries whose row and column belong to one player, as a sparse matrix."""
    entries = sparse.coo_array(matrix)
    is_own = owners[entries.row] == owners[entries.col]
    places = entries.row[is_own], entries.col[is_own]
    return sparse.csr_array((entries.data[is_own], places), matrix.shape)


def _independent(matrix: Array) -> Any:
    """As many columns as the matrix has rank."""
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True)
    pivots = abs(triangle.diagonal())
    return order[: np.count_nonzero(pivots > _ROUNDING * pivots[0])]


def _factor(matrix: Any, owners: Any) -> Array | None:
    first, second, third = (np.flatnonzero(owners % 3 == group) for group in range(3))
    sketch = np.random.default_rng(0).standard_normal((second.size, _MOST))
    rows = third[_independent((matrix[third][:, second] @ sketch).T)]
    if not 0 < rows.size < min(_MOST, third.size / 2):
        return None
    band = matrix[rows].toarray()
    pivots, others = (group[_independent(band[:, group])] for group in (second, first))
    if not rows.size == pivots.size == others.size:
        return None
    columns = matrix[:, pivots].toarray()
    columns[second] = matrix[second][:, others] @ linalg.solve(band[:, others], band[:, pivots])
    root = np.linalg.cholesky(columns[pivots])
    return np.asarray(linalg.solve_triangular(root, columns.T, lower=True))


def as_operator(model: Model, owners: Any) -> hvi.Operator:
    """The affine operator, which keeps any aggregates as the rows of a `LeastSquares`."""
    matrix, offset = model
    size, plain = offset.size, hvi.Affine(matrix, offset)
    if size < _LEAST_SIZE or owners[-1] < 2 or (matrix != 0).sum() < _LEAST_ENTRIES * size:
        return plain
    try:
        factor = _factor(matrix := sparse.csr_array(matrix), owners)
    except np.linalg.LinAlgError:  # the coupling is no AᵀA
        factor = None
    if factor is None:
        return plain
    rows = sparse.csr_array(factor * (abs(factor) > _ROUNDING * abs(factor).max(axis=0)))
    # With the rows of each player apart from the others', only the players' own blocks are formed.
    entries = rows.tocoo()
    apart = sparse.csr_array(
        (entries.data, (entries.row + len(factor) * owners[entries.col], entries.col)),
        (len(factor) * (owners[-1] + 1), size),
    )
    own = own_blocks(matrix, owners)
    rest = own - apart.T @ apart
    rest = rest.multiply(abs(rest) > _ROUNDING * abs(own))
    probe = np.random.default_rng(0).standard_normal(size)
    miss = matrix @ probe - rest @ probe - rows.T @ (rows @ probe)
    if not (abs(miss) <= _ROUNDING * (abs(matrix) @ abs(probe))).all():
        return plain
    target = linalg.lstsq(factor.T, -offset)[0]
    is_fit = (abs(target @ factor + offset) <= _ROUNDING * (abs(target) @ abs(factor))).all()
    if is_fit and not rest.count_nonzero():
        return hvi.LeastSquares(rows, target)
    operator: hvi.Operator = hvi.LeastSquares(rows, 0 * target) + hvi.Affine(rest, offset)
    return operator
