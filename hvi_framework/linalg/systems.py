"""Solve Newton's linear systems, reduced to the free variables.

With ``J`` the Jacobian of an operator and ``D`` that of a resolvent with step ``γ``, the system
is ``(J D + (I − D) / γ) dz = b``, and the unknown of interest is ``dx = D dz``. For a
`ResolventJacobian`, ``dx`` vanishes off the free variables and solves the bordered system::

    [ S   Bᵀ ] [ dx ]   [ b ]
    [ B  −C  ] [ λ  ] = [ 0 ]

``S`` holds the stored terms of ``J``. ``B`` holds the directions of the face and the factors
``A`` of every ``AᵀA`` in ``J``, so that those products need not be formed.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from hvi_framework.arrays import EPS, Array, Matrix
from hvi_framework.linalg.dense import Solver, cholesky, lu
from hvi_framework.linalg.elimination import QuasiDefinite, may_fill_in
from hvi_framework.linalg.jacobians import NEGLIGIBLE, ResolventJacobian
from hvi_framework.linalg.saddles import refined
from hvi_framework.linalg.sums import MatrixSum, dense
from hvi_framework.linalg.symmetric import SymmetricSystem

#: Up to this many unknowns, a Jacobian known only by its products is made dense.
DENSE_UNKNOWNS = 500
_MAX_DENSE_ROWS = 50


@attrs.define
class Factorization:
    """A factorised system, and ``kind`` says how.

    ``pivoted`` gives its solver. An ``unpivoted`` system is tried first, for as long as it works.
    """

    pivoted: Callable[[], Solver]
    kind: str
    unpivoted: SymmetricSystem | None = None

    def solve(self, b: Array, rtol: float = 0.0) -> Array:
        """``dx``, as exact as rounding allows unless ``rtol`` asks for less."""
        if self.unpivoted is not None:
            try:
                return self.unpivoted.solve(b, rtol)
            except np.linalg.LinAlgError:
                self.unpivoted = None
        return np.asarray(self.pivoted()(b))


def factorize(
    jacobian: MatrixSum,
    face: ResolventJacobian | None = None,
    step: float = 1.0,
    *,
    symmetric: bool = False,
) -> Factorization:
    """Factorise the system of an explicit ``jacobian``; with no face it is ``J dx = b``.

    A solve raises `numpy.linalg.LinAlgError` if the system is singular.
    """
    face = ResolventJacobian(np.ones(jacobian.size)) if face is None else face
    kind = "sparse factorisation" if jacobian.is_sparse else "dense factorisation"
    is_free = face.diagonal > NEGLIGIBLE
    if not is_free.any():
        return Factorization(lambda: np.zeros_like, kind)
    diagonal = jacobian.shift + (1 / np.where(is_free, face.diagonal, 1.0) - 1) / step
    pivoted = cache(partial(_reduced, jacobian, face, step, diagonal, symmetric))
    if symmetric and not face.along.size and _is_thin(jacobian) and is_free.mean() > 0.3:
        return Factorization(pivoted, kind, SymmetricSystem(jacobian, diagonal, is_free))
    return Factorization(pivoted, kind)


def _is_thin(jacobian: MatrixSum) -> bool:
    """Whether it has sparse matrices, with so few entries that dense algebra would be slower."""
    if not jacobian.is_sparse:
        return False
    entries = sum(matrix.nnz for _, matrix in jacobian.terms + jacobian.grams)
    return bool(0 < entries <= 0.05 * jacobian.size**2)


def _section(matrix: Matrix, free: NDArray[np.intp]) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return matrix.take(free, 0).take(free, 1)
    return matrix[free][:, free]


def _reduced(
    jacobian: MatrixSum, face: ResolventJacobian, step: float, diagonal: Array, symmetric: bool
) -> Solver:
    """Factorise the bordered system of the free variables alone."""
    free = np.flatnonzero(face.diagonal > NEGLIGIBLE)
    diagonal = diagonal[free]
    terms = [_section(matrix, free) for _, matrix in jacobian.terms]
    for term, (weight, _) in zip(terms, jacobian.terms, strict=True):
        term *= weight
    factors = [math.sqrt(weight) * factor[:, free] for weight, factor in jacobian.grams]
    # Scaling the border to the size of the matrix keeps the pivoting independent of units.
    unit = 1 / math.sqrt(step)
    normals = face.directions[free].T / step
    slack = face.along * face.across / (face.across - face.along) / step
    border = [unit * factor for factor in factors] + [normals]
    rows = sum(factor.shape[0] for factor in factors)
    corner = np.concatenate([np.full(rows, 1 / step), slack])

    if jacobian.is_sparse:
        core = sum(terms, sparse.diags_array(diagonal))
        stacked = sparse.vstack([sparse.csr_array(block) for block in border], format="csr")
        # Fits alone are symmetric, even those of a nonlinear operator.
        reduced = _sparse_solver(core, stacked, corner, symmetric or not terms)
    elif corner.size < free.size and not any(isinstance(term, np.ndarray) for term in terms):
        core_solver = (
            _splu(sum(terms, sparse.diags_array(diagonal))) if terms else _divide(diagonal)
        )
        reduced = _schur(core_solver, np.vstack([dense(block) for block in border]), corner)
    else:
        core, *others = [dense(part) for part in terms + [f.T @ f for f in factors]]
        for part in others:
            core += part
        core.flat[:: free.size + 1] += diagonal
        if slack.size:
            core = np.block([[core, dense(normals).T], [dense(normals), -np.diag(slack)]])
        definite = cholesky(core) if symmetric and not slack.size else None
        reduced = definite or _padded(lu(core), slack.size)

    def solve(b: Array) -> Array:
        dx = np.zeros(jacobian.size)
        dx[free] = reduced(b[free])
        return dx

    return solve


def _divide(diagonal: Array) -> Solver:
    if not diagonal.all():
        raise np.linalg.LinAlgError("singular diagonal")
    return lambda b: (b.T / diagonal).T


def _splu(matrix: Matrix) -> Solver:
    if matrix.nnz > 0.1 * matrix.shape[0] ** 2:
        return lu(matrix.toarray())
    try:
        solver: Solver = splu(sparse.csc_array(matrix)).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return solver


def _padded(solver: Solver, extra: int) -> Solver:
    """Solve a bordered system for its leading unknowns, with zeros in the last ``extra`` rows."""
    return lambda b: solver(np.concatenate([b, np.zeros((extra, *b.shape[1:]))]))[: len(b)]


def _schur(solver: Solver, border: Array, corner: Array) -> Solver:
    """Add a dense border to a solved core, through the Schur complement."""
    if not corner.size:
        return solver
    columns = solver(border.T)
    complement = lu(border @ columns + np.diag(corner))

    def solve(b: Array) -> Any:
        dx, multipliers = solver(b), np.zeros(corner.size)
        for _ in range(3):  # a nearly singular core cancels most digits of the first pass
            change = complement(border @ dx - corner * multipliers)
            dx, multipliers = dx - columns @ change, multipliers + change
        return dx

    return solve


def _sparse_solver(core: Matrix, border: Matrix, corner: Array, symmetric: bool) -> Solver:
    # One full row, such as a large simplex has, would fill the whole factorisation.
    full = np.diff(border.indptr) > max(200, 10 * math.sqrt(core.shape[0]))
    if full.sum() > _MAX_DENSE_ROWS:
        full[:] = False
    thin = border[~full]
    if thin.shape[0]:
        core = sparse.block_array([[core, thin.T], [thin, sparse.diags_array(-corner[~full])]])
    solver = (_filled_in(sparse.csr_array(core)) if symmetric else None) or _splu(core)
    return _schur(_padded(solver, thin.shape[0]), border[full].toarray(), corner[full])


def _filled_in(matrix: Matrix) -> Solver | None:
    """By LAPACK, if the factors of a symmetric matrix fill in. SuperLU would then take minutes."""
    if not (may_fill_in(np.diff(matrix.indptr)) and matrix.diagonal().all()):
        return None
    if not (system := QuasiDefinite(matrix)).fills_in:
        return None
    inverse = system.inverse()

    def solve(b: Array) -> Array:
        return refined(inverse, matrix.dot, b, EPS)[0]  # normal equations lose digits

    return lambda b: np.apply_along_axis(solve, 0, b)
