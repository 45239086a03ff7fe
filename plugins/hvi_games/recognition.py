"""Find the matrix game in a problem, however it was written."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_games.problem import Payoffs

Array = hvi.toolkit.Array

#: A table with more cells than this, and a smaller share of them filled, is left to sparse methods.
_MANY_CELLS, _FILLED = 250_000, 0.05
#: A matrix that is not stored is formed up to this many rows.
_FORMED = 4000
#: Products that should be zero may be this share of the others, by rounding.
_ROUNDING = 1e-12


class Game(NamedTuple):
    """The payoffs, and what each player's strategy sums to."""

    payoff: Array
    totals: Array


def game_of(problem: hvi.Problem) -> Game | None:
    """None unless the lower level is skew between two simplices, with no terms within either."""
    operator, strategies, shape = problem.lower.operator, problem.lower.joint, problem.shape
    if shape is None or strategies is None or not operator.is_affine:
        return None
    layout = hvi.toolkit.simplex_layout(strategies, math.prod(shape))
    if layout is None or len(layout[0]) != 2 or not layout[1].all():
        return None
    (m, n), totals = layout
    if isinstance(operator, Payoffs):
        return Game(operator.payoff, totals) if operator.payoff.shape == (m, n) else None
    matrix = _stored(operator.jacobian(np.zeros(shape)), m)
    if matrix is None or _count(matrix[:m, :m]) or _count(matrix[m:, m:]):
        return None
    gains, losses = matrix[m:, :m].T, matrix[:m, m:]
    if _count(gains + losses) or (m * n > _MANY_CELLS and _count(losses) < _FILLED * m * n):
        return None
    # On the simplices, a cost of one's own strategy is a payoff against every other.
    first, second = np.split(operator(np.zeros(shape)).ravel(), [m])
    losses = losses.toarray() if sparse.issparse(losses) else losses
    return Game(second / totals[0] - (losses + first[:, None] / totals[1]), totals)


def _stored(matrix: Any, rows: int) -> Any:
    """The matrix with its entries; None if it is large, or one product shows that it is no game."""
    if isinstance(matrix, np.ndarray) or sparse.issparse(matrix):
        return matrix if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix)
    size = matrix.shape[0]
    image = matrix @ (np.linspace(1, 2, size) * (np.arange(size) < rows))
    if size > _FORMED or abs(image[:rows]).max() > _ROUNDING * abs(image).max():
        return None
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix @ np.eye(size)


def _count(block: Any) -> int:
    return int(block.count_nonzero() if sparse.issparse(block) else np.count_nonzero(block))
