"""A product whose large terms cancel without rounding."""

import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix

#: Splits a number into two halves of 26 bits, whose products are exact (Dekker, 1971).
_SPLITTER = 2.0**27 + 1


def _halves(values: Array) -> tuple[Array, Array]:
    scaled = _SPLITTER * values
    high = scaled - (scaled - values)
    return high, values - high


def exact_remainder(total: Array, matrix: Matrix, weights: Array) -> Array:
    """``total − matrix · weights``, as if it were computed with twice the digits.

    The leading part of each term is cut on one grid for its row, where sums are exact (Rump, Ogita
    and Oishi, 2008).

    Examples
    --------
    >>> exact_remainder(np.array([1e-3]), np.array([[3.0, -3.0]]), np.array([1e17, 1e17]))
    array([0.001])
    """
    entries, count = sparse.coo_array(matrix), total.size
    (a, b), (c, d) = _halves(-entries.data), _halves(weights[entries.col])
    terms = np.concatenate([total, a * c, a * d, b * c, b * d])
    rows = np.concatenate([np.arange(count), np.tile(entries.row, 4)])
    grid = np.ldexp(4.0, np.frexp(np.bincount(rows, abs(terms), count))[1])[rows]
    leading = (terms + grid) - grid
    return np.asarray(np.bincount(rows, leading, count) + np.bincount(rows, terms - leading, count))
