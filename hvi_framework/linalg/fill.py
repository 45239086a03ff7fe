"""Foresee whether a sparse factorisation would fill in, as that of a random pattern does."""

import math

import numpy as np
from scipy import sparse

from hvi_framework.arrays import Matrix
from hvi_framework.linalg.sums import MatrixSum

#: A factorisation is worth this many operations, plus this many for each stored entry.
_ALLOWANCE, _PER_ENTRY = 2e9, 2e4


def operations(matrix: Matrix) -> float:
    """The work of factorising within the envelope of the reverse Cuthill-McKee order.

    This takes linear time, and the orders that are really used seldom do worse.
    """
    parts = MatrixSum.of(matrix)
    core = sum((abs(term) for _, term in parts.terms), sparse.eye_array(parts.size, format="csr"))
    if parts.grams:
        border = abs(sparse.vstack([factor for _, factor in parts.grams]))
        core = sparse.block_array([[core, None], [border, sparse.eye_array(border.shape[0])]])
    return envelope_operations(sparse.csr_array(core + core.T))


def envelope_operations(graph: Matrix) -> float:
    """The same for a symmetric pattern in compressed rows, with its diagonal."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # A few full rows go last, where they cost little.
    thin = np.diff(graph.indptr) <= 10 * math.sqrt(graph.shape[0])
    if not thin.any():
        return float(thin.size) ** 3 / 3
    graph = graph if thin.all() else graph[thin][:, thin]
    places = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
    return float(np.square(widths + np.count_nonzero(~thin), dtype=np.float64).sum())


def fills_in(matrix: Matrix) -> bool:
    """Whether the matrix is sparse, and so scattered that products should be tried first."""
    parts = MatrixSum.of(matrix)
    size = parts.size + sum(factor.shape[0] for _, factor in parts.grams)
    stored = [part for _, part in parts.terms + parts.grams]
    if not (stored and parts.is_sparse) or size**3 / 3 <= _ALLOWANCE:
        return False
    return operations(parts) > _ALLOWANCE + _PER_ENTRY * sum(int(part.nnz) for part in stored)
