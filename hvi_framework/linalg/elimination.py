"""Factors of a sparse symmetric quasi-definite matrix, which may fill in.

Such a matrix has ``LDLᵀ`` factors in any order (Vanderbei, 1995). QDLDL finds them if they stay
sparse. If they fill in, rounds of pivots that share no entry eliminate the sparse part, which
gives the normal equations, and LAPACK factorises what is left. That is some twenty times as fast.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import blas, lapack

from hvi_framework.arrays import Array, Matrix
from hvi_framework.linalg.dense import lu, one_thread
from hvi_framework.linalg.fill import envelope_operations
from hvi_framework.scopes import seconds_left

Inverse = Callable[[Array], Array]

#: The largest dense remainder. It takes 800 MB, and about ten seconds that nothing can cut short.
MAX_DENSE = 10_000
#: Fill needs many unknowns of more than this many entries each. With fewer, it costs little. With
#: more than the last number, they could not be dense anyway.
_HUB, _FEW_HUBS, _MANY_HUBS = 8, 400, 10 * MAX_DENSE
#: A pattern has no small separators if its envelope takes this share of the dense operations.
_SCATTERED = 0.15
#: Rounds are made regardless while each removes this share of the unknowns, and end below the last.
_SWEEPING, _FUTILE = 0.25, 0.02
#: One term of a sparse product takes as long as this many operations of LAPACK.
_SPARSE_COST = 400.0
#: Each pass adds the pivots that the last one left open. More than this many add few.
_PASSES = 4


class TooLarge(np.linalg.LinAlgError):
    """The factors would fill in beyond `MAX_DENSE`."""


class QuasiDefinite:
    """A symmetric matrix in compressed rows, whose stored diagonal changes from use to use.

    The signs of the diagonal must stay. ``fills_in`` says whether LAPACK is used, and `TooLarge` is
    raised if that would be needed but cannot be.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._sparse: Any = None
        plan = _rounds(matrix) if may_fill_in(np.diff(matrix.indptr)) else None
        self.fills_in = plan is not None
        if plan is None:
            self._order = np.arange(matrix.shape[0])
            # The lower triangle by rows is the upper one by columns.
            lower = sparse.tril(matrix, format="csr")
            self._matrix = sparse.csc_matrix((lower.data, lower.indices, lower.indptr), lower.shape)
        else:
            self._order, self._counts = plan
            self._matrix = matrix[self._order][:, self._order]
        lines = np.repeat(np.arange(matrix.shape[0]), np.diff(self._matrix.indptr))
        self._diagonal = np.flatnonzero(self._matrix.indices == lines)

    def inverse(self, diagonal: Array | None = None) -> Inverse:
        """The solver, which holds until the next call. A zero pivot may raise `LinAlgError`."""
        seconds_left()
        if diagonal is not None:
            self._matrix.data[self._diagonal] = diagonal[self._order]
        if self.fills_in:
            return _by_rounds(self._matrix, self._order, self._counts)
        try:
            if self._sparse is None:
                self._sparse = qdldl.Solver(self._matrix, upper=True)
            else:
                self._sparse.update(self._matrix, upper=True)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError(str(error)) from error
        return cast(Inverse, self._sparse.solve)


def dense_order(matrix: Matrix) -> float:
    """The rows that LAPACK would be left with: none if the factors stay sparse."""
    try:
        plan = _rounds(matrix) if may_fill_in(np.diff(matrix.indptr)) else None
    except TooLarge:
        return np.inf
    return 0 if plan is None else plan[0].size - sum(plan[1])


def may_fill_in(degrees: NDArray[np.integer]) -> bool:
    """A quick test on the number of entries in each row, which most matrices fail."""
    return bool(_FEW_HUBS < np.count_nonzero(degrees > _HUB) <= _MANY_HUBS)


def _rounds(matrix: Matrix) -> tuple[NDArray[np.intp], list[int]] | None:
    """The order of the unknowns and the size of each round; None if the factors stay sparse."""
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    # Variables come before rows, whose pivots may be nothing but regularisation.
    is_ready = (matrix.diagonal() > 0) | (np.diff(matrix.indptr) <= 2)
    left, rounds, is_scattered = np.arange(matrix.shape[0]), [], False
    while True:
        seconds_left()
        size, chosen = left.size, _independent(pattern, is_ready[left])
        count = int(chosen.sum())
        terms = np.square(np.diff(pattern.indptr)[chosen], dtype=np.float64).sum()
        by_entries, by_blocks = _costs(terms, pattern.nnz, count, size - count)
        if not is_scattered and count < _SWEEPING * size and by_entries < by_blocks:
            if size <= _FEW_HUBS or envelope_operations(pattern) < _SCATTERED * size**3 / 3:
                return None
            is_scattered = True
        saved = (size**3 - (size - count) ** 3) / 3
        if count == size or count < _FUTILE * size or min(by_entries, by_blocks) > saved:
            break
        rounds.append(left[chosen])
        left = left[~chosen]
        if by_blocks <= by_entries:
            break
        if min(terms, left.size**2) > MAX_DENSE**2 / 2:
            raise TooLarge("the normal equations have too many entries")
        rows = pattern[np.flatnonzero(~chosen)]
        coupling = rows[:, np.flatnonzero(chosen)]
        is_ready[left] |= np.diff(coupling.indptr) > 0
        pattern = rows[:, np.flatnonzero(~chosen)] + coupling @ coupling.T.tocsr()
        pattern.data[:] = 1
    if left.size > MAX_DENSE:
        raise TooLarge(f"the factors fill in beyond {MAX_DENSE:,} dense rows")
    if not is_scattered and left.size**2 * count < _FEW_HUBS**3:
        return None
    return np.concatenate([*rounds, left]), [each.size for each in rounds]


def _costs(terms: float, entries: int, count: int, rest: int) -> tuple[float, float]:
    """The time of a round in LAPACK's operations, by a sparse product and by a dense one."""
    fits = rest * max(rest, count) <= MAX_DENSE**2
    return _SPARSE_COST * (terms + 3 * entries), 2.0 * count * rest**2 if fits else np.inf


def _independent(pattern: Matrix, is_ready: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Unknowns with few entries, no two of which share one (Luby, 1986)."""
    degrees = np.diff(pattern.indptr)
    ranks = degrees + np.random.default_rng(0).random(degrees.size)
    is_open = is_ready & (degrees > 0) & (degrees <= 2 * np.median(degrees))
    chosen = np.zeros(degrees.size, dtype=bool)
    for _ in range(_PASSES):
        if not (places := np.flatnonzero(is_open)).size:
            break
        rows = pattern[places]
        rivals = np.where(is_open, ranks, np.inf)[rows.indices]
        wins = np.minimum.reduceat(rivals, rows.indptr[:-1]) >= ranks[places]
        chosen[places[wins]] = True
        is_open[rows.indices[np.repeat(wins, degrees[places])]] = False
    return chosen


def _by_rounds(matrix: Matrix, order: NDArray[np.intp], counts: list[int]) -> Inverse:
    """The solver of a matrix whose unknowns were put in this order."""
    rounds: list[tuple[slice, Array, Matrix, Matrix]] = []
    for end, count in zip(np.cumsum(counts), counts, strict=True):
        seconds_left()
        pivots, rest = matrix.diagonal()[:count], matrix.shape[0] - count
        if not pivots.all():
            raise np.linalg.LinAlgError("a pivot was rounded to zero")
        transpose, coupling = matrix[:count, count:], matrix[count:, :count]
        terms = np.square(np.diff(transpose.indptr), dtype=np.float64).sum()
        if len(rounds) + 1 == len(counts) and np.argmin(_costs(terms, matrix.nnz, count, rest)):
            coupling = coupling.toarray()
            transpose, weighted = coupling.T, coupling / pivots
        else:
            weighted = coupling
            weighted.data /= pivots[weighted.indices]
        rounds.append((slice(end - count, end), pivots, weighted, transpose))
        matrix = matrix[count:, count:] - weighted @ transpose
    core, start = _dense_inverse(matrix), sum(counts)

    def solve(rhs: Array) -> Array:
        z = rhs[order]
        for part, _, weighted, _ in rounds:
            z[part.stop :] -= weighted @ z[part]
        z[start:] = core(z[start:])
        for part, pivots, _, transpose in reversed(rounds):
            z[part] = (z[part] - transpose @ z[part.stop :]) / pivots
        solution = np.empty(z.size)
        solution[order] = z
        return solution

    return solve


def _dense_inverse(matrix: Matrix) -> Inverse:
    """By Cholesky factors of the larger definite block and of its Schur complement.

    Where rounding has spoilt those, it is by LU factors with pivoting.
    """
    is_major = matrix.diagonal() > 0
    sign = 1.0 if is_major.mean() > 0.5 else -1.0
    first, second = np.flatnonzero(is_major == (sign > 0)), np.flatnonzero(is_major != (sign > 0))

    def block(rows: NDArray[np.intp], columns: NDArray[np.intp], factor: float) -> Array:
        """In Fortran's order, by symmetry."""
        part = matrix[columns][:, rows] * factor
        return np.asarray(part.toarray() if sparse.issparse(part) else part).T

    with one_thread(first.size):
        major, info = lapack.dpotrf(block(first, first, sign), 1, 0, 1)
        if second.size and not info:
            border = blas.dtrsm(1.0, major, block(first, second, sign), lower=1, overwrite_b=1)
            corner = blas.dsyrk(1.0, border, 1.0, block(second, second, -sign), 1, 1)
            minor, info = lapack.dpotrf(corner, 1, 0, 1)
    if info:
        del major
        return lu(matrix.toarray() if sparse.issparse(matrix) else matrix)

    def solve(rhs: Array) -> Array:
        z, head = np.empty(rhs.size), blas.dtrsv(major, sign * rhs[first], lower=1)
        if second.size:
            tail = blas.dtrsv(
                minor, blas.dgemv(1.0, border, head, trans=1) - sign * rhs[second], lower=1
            )
            z[second] = tail = blas.dtrsv(minor, tail, lower=1, trans=1)
            head = head - blas.dgemv(1.0, border, tail)
        z[first] = blas.dtrsv(major, head, lower=1, trans=1)
        return z

    return solve
