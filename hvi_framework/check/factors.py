"""Factorise ``[[top, −rowsᵀ], [rows, diag(softness)]]`` in the way that suits its parts."""

from collections.abc import Sequence

import numpy as np

from hvi_framework.arrays import Array, Matrix
from hvi_framework.check.matrices import Diagonal, stored
from hvi_framework.linalg.dense import cholesky, lu, one_thread
from hvi_framework.linalg.elimination import Inverse
from hvi_framework.linalg.saddles import Indices, sparse_inverse
from hvi_framework.polyhedra.constraints import Mask


def block_inverse(
    top: Sequence[tuple[float, Matrix]],
    rows: Matrix,
    softness: Array,
    least: float,
    is_symmetric: bool,
    pivoting: bool,
) -> Inverse:
    """The solver for columns. ``top`` is a weighted sum; hard rows get the ``least`` softness."""
    diagonal = np.sum([w * m.entries for w, m in top if isinstance(m, Diagonal)], axis=0)
    others = [(weight, matrix) for weight, matrix in top if not isinstance(matrix, Diagonal)]
    give = np.where(softness > 0, softness, least)
    if not isinstance(rows, np.ndarray):
        return _sparse(diagonal, others, rows, give, is_symmetric, pivoting)
    if not (others or pivoting) and 0 < give.size < diagonal.size:
        return _by_rows(diagonal, rows, give)
    total = others[-1][0] * stored(others.pop()[1], True) if others else np.diag(0 * diagonal)
    for weight, matrix in others:
        total += stored(matrix, True) if weight == 1 else weight * stored(matrix, True)
    total.flat[:: diagonal.size + 1] += diagonal
    return _dense(total, rows, give, softness > 0, is_symmetric)


def _triplets(matrix: Matrix) -> tuple[Array, Indices, Indices]:
    return (
        matrix.data,
        np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)),
        matrix.indices,
    )


def _sparse(
    diagonal: Array,
    others: list[tuple[float, Matrix]],
    rows: Matrix,
    give: Array,
    is_symmetric: bool,
    pivoting: bool,
) -> Inverse:
    """The unknowns are ``x`` and ``−y``, which makes the system symmetric if ``top`` is."""
    size, places = diagonal.size, np.arange(diagonal.size + give.size)
    entries, i, j = _triplets(rows)
    parts = [
        (np.append(diagonal, -give), places, places),
        (entries, i + size, j),
        (entries, j, i + size),
    ]
    for weight, matrix in others:
        entries, i, j = _triplets(matrix)
        parts.append((weight * entries, i, j))
    entries, i, j = map(np.concatenate, zip(*parts, strict=True))
    solve = sparse_inverse(entries, i, j, is_symmetric, pivoting)
    signs = np.where(places < size, 1.0, -1.0)[:, None]
    return lambda rhs: signs * np.array([solve(column) for column in rhs.T]).T


def _by_rows(diagonal: Array, rows: Array, give: Array) -> Inverse:
    """Eliminate the variables, which leaves the normal equations of the fewer rows."""
    size, root, inverse = diagonal.size, rows / np.sqrt(diagonal), 1 / diagonal[:, None]
    with one_thread(size):
        normal = root @ root.T
    normal.flat[:: give.size + 1] += give
    if (solve := cholesky(normal, overwrite=True)) is None:
        raise np.linalg.LinAlgError

    def both(rhs: Array) -> Array:
        y = solve(rhs[size:] - rows @ (inverse * rhs[:size]))
        return np.concatenate([inverse * (rhs[:size] + rows.T @ y), y])

    return both


def _dense(top: Array, rows: Array, give: Array, is_soft: Mask, is_symmetric: bool) -> Inverse:
    """Eliminate the soft rows."""
    size, soft, hard = len(top), rows[is_soft], rows[~is_soft]
    if soft.size:
        root = soft / np.sqrt(give[is_soft, None])
        top += root.T @ root
    if hard.size:
        top = np.block([[top, -hard.T], [hard, np.diag(give[~is_soft])]])
    solve = (cholesky(top) if is_symmetric and not hard.size else None) or lu(top)
    if not soft.size:
        return solve

    def both(rhs: Array) -> Array:
        gaps, y, softness = rhs[size:], np.empty_like(rhs[size:]), give[is_soft, None]
        forces = rhs[:size] + soft.T @ (gaps[is_soft] / softness)
        found = solve(np.concatenate([forces, gaps[~is_soft]]))
        y[is_soft], y[~is_soft] = (gaps[is_soft] - soft @ found[:size]) / softness, found[size:]
        return np.concatenate([found[:size], y])

    return both
