"""What the Newton methods of the assignment and of the selections share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from hvi_traffic.network import Array, Indices

#: Newton's method factorises a dense matrix with a row for each independent way to shift flow.
MAX_RANK = 15_000
#: The Newton steps of a selection. A route that must fade away takes about 40.
_MAX_STEPS = 300
#: A selection ends at the first of these errors, or below the second once the error stops falling.
_EXACT, _NOISY = 1e-14, 1e-12


class TooLarge(Exception):
    """A selection is past one of its limits. The link flows do not depend on it."""


class Basis(NamedTuple):
    """The independent ``rows`` of a matrix equal ``(I + lower) @ upper``.

    Row ``r`` of ``upper`` is zero in all columns that take precedence over ``pivots[r]``.
    """

    rows: Indices
    pivots: Indices
    lower: Any
    upper: Any


def basis_of(matrix: Any, precedence: Indices) -> Basis:
    """A basis from the first rows that are independent, in the columns ``precedence`` alone."""
    from hvi_traffic.kernels.elimination import eliminate

    used = precedence[np.bincount(matrix.indices, minlength=matrix.shape[1])[precedence] > 0]
    part = matrix[:, used]
    compressed = part.data, part.indices.astype(np.int64), part.indptr.astype(np.int64)
    rows, lower, (data, columns, starts) = eliminate(compressed, used.size, MAX_RANK)
    if rows.size > MAX_RANK:
        raise TooLarge(f"its routes differ in more than {MAX_RANK:,} independent ways")
    return Basis(
        rows,
        used[columns[starts[:-1]]],
        sparse.csr_array(lower, shape=(rows.size, rows.size)),
        sparse.csr_array((data, used[columns], starts), shape=(rows.size, matrix.shape[1])),
    )


def solve_definite(matrix: Any, right: Array, damping: float = 0.0) -> Array:
    """Solve with a sparse semidefinite matrix of any scaling of its rows, plus ``damping``."""
    diagonal = np.abs(matrix.diagonal()) + damping + 1e-300
    share = 1e-14
    while True:
        dense = matrix.toarray().T
        np.fill_diagonal(dense, diagonal * (1 + share))
        try:
            return np.asarray(linalg.cho_solve(linalg.cho_factor(dense, overwrite_a=True), right))
        except linalg.LinAlgError:
            share *= 100


def line_search(slope: Callable[[float], float], longest: float, share: float) -> float:
    """A length up to ``longest`` at which the rising ``slope`` is a ``share`` of its start."""
    enough = -share * slope(0.0)
    low, high, length = 0.0, math.inf, min(1.0, longest)
    for _ in range(100):
        value = slope(length)
        if abs(value) <= enough or (value < 0 and length == longest):
            return length
        low, high = (length, high) if value < 0 else (low, length)
        length = min(2 * low, longest) if high == math.inf else (low + high) / 2
    return low


def damping_for(residual: float, typical: float) -> float:
    """What to add to a Hessian of ``typical`` entries. It fades with the relative ``residual``."""
    return 0.1 * max(residual, _EXACT) * typical


def minimize_dual(
    size: int, gradient: Callable[[Array], Array], newton: Callable[[Array], tuple[Array, float]]
) -> tuple[Array, float]:
    """The least point of a selection's dual function, and the error of the flows that it gives.

    ``newton`` gives the step from a point, and the relative error of the flows there.
    """
    point, previous = np.zeros(size), math.inf

    def slope(length: float) -> float:
        return float(step @ gradient(point + length * step))

    for _ in range(_MAX_STEPS):
        step, error = newton(point)
        if error <= _EXACT or previous <= error <= _NOISY:
            break
        previous = error
        point += line_search(slope, 1.0, 0.1) * step
    return point, error
