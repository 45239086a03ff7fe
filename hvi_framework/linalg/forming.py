"""Store a matrix that is known only by its products."""

import math
import weakref

import numpy as np
from scipy import sparse

from hvi_framework.arrays import EPS, Matrix
from hvi_framework.linalg.spectrum import has_adjoint
from hvi_framework.scopes import seconds_left

#: Looking at this many entries takes a few seconds.
_MAX_ENTRIES = 600_000_000
#: More nonzero entries than this are not stored.
_MAX_STORED = 20_000_000
#: An entry below this share of its line's length is what a fast transform leaves of a zero.
_ZERO = 4 * EPS

_FORMED: dict[int, Matrix] = {}


def is_formable(matrix: Matrix) -> bool:
    """Whether it is small enough to try."""
    return math.prod(matrix.shape) <= _MAX_ENTRIES


def formed(matrix: Matrix) -> Matrix | None:
    """In compressed rows, by a product for each row or each column; None if it is too large.

    The result is kept for as long as the operator is.
    """
    if id(matrix) not in _FORMED:
        _FORMED[id(matrix)] = _by_lines(matrix) if is_formable(matrix) else None
        weakref.finalize(matrix, _FORMED.pop, id(matrix), None)
    return _FORMED[id(matrix)]


def _by_lines(matrix: Matrix) -> Matrix | None:
    by_rows = matrix.shape[0] < matrix.shape[1] and has_adjoint(matrix)
    count, length = matrix.shape if by_rows else matrix.shape[::-1]
    product = matrix.rmatvec if by_rows else matrix.matvec
    entries, places, starts = [], [], [0]
    for line in range(count):
        seconds_left()
        unit = np.zeros(count)
        unit[line] = 1
        image = product(unit)
        where = np.flatnonzero(image != 0)
        where = where[abs(image[where]) > _ZERO * np.linalg.norm(image[where])]
        entries.append(image[where])
        places.append(where)
        starts.append(starts[-1] + where.size)
        if starts[-1] > _MAX_STORED:
            return None
    lines = sparse.csr_array(
        (np.concatenate(entries), np.concatenate(places), starts), (count, length)
    )
    return lines if by_rows else lines.T.tocsr()
