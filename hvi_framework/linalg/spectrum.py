"""The constants of a linear map, each computed when it is first asked for."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from hvi_framework.arrays import EPS, Array, Matrix, norm
from hvi_framework.linalg.dense import cholesky
from hvi_framework.linalg.fill import fills_in
from hvi_framework.linalg.krylov import arnoldi
from hvi_framework.linalg.sums import MatrixSum, dense

#: Up to this size a matrix is made dense, and its constants are exact.
DENSE_SIZE = 400
#: Eigenvalues within this fraction of the norm are rounding errors of zero.
ROUNDING = 1e-13
_KRYLOV_STEPS = 60
_LANCZOS_STEPS = 50


def squared_norm(matrix: Matrix) -> float:
    """``‖A‖²``: exact for a small matrix, else a close estimate from above."""
    rows, columns = matrix.shape
    factor = matrix.T if rows < columns and has_adjoint(matrix) else matrix
    if factor.shape[1] <= DENSE_SIZE:
        factor = factor if sparse.issparse(factor) else dense(factor)
        return max(float(np.linalg.eigvalsh(dense(factor.T @ factor))[-1]), 0.0)
    if not has_adjoint(matrix):
        # Without the adjoint only a Krylov section is seen, which bounds the norm from below.
        return (1.1 * float(np.linalg.norm(_hessenberg(matrix), 2))) ** 2
    gram = MatrixSum(factor.shape[1], grams=((1.0, factor),))
    return _extremes(gram.apply, gram.size)[1]


def _extremes(product: Callable[[Array], Array], size: int) -> tuple[float, float]:
    """The outermost Ritz values of a symmetric map, each moved outwards by its residual.

    Lanczos's recurrence needs no reorthogonalisation for these two (Paige, 1980).
    """
    vector = np.random.default_rng(0).standard_normal(size)
    vector, previous = vector / norm(vector), np.zeros(size)
    diagonal, beside = [], [0.0]
    while True:
        image = product(vector) - beside[-1] * previous
        diagonal.append(float(image @ vector))
        image -= diagonal[-1] * vector
        beside.append(norm(image))
        ended = beside[-1] <= ROUNDING * (abs(diagonal[-1]) + beside[-2])
        if ended or len(diagonal) % 10 == 0:
            values, vectors = linalg.eigh_tridiagonal(diagonal, beside[1:-1])
            below, above = beside[-1] * abs(vectors[-1, [0, -1]])
            unsure = max(above, below if -values[0] > values[-1] / 2 else 0.0)
            settled = unsure <= 1e-6 * abs(values).max()
            if ended or settled or len(diagonal) == _LANCZOS_STEPS:
                return float(values[0] - below), float(values[-1] + above)
        vector, previous = image / beside[-1], vector


def has_adjoint(matrix: Matrix) -> bool:
    """Whether products with the transpose are defined."""
    try:
        matrix.T @ np.zeros(matrix.shape[0])
    except (NotImplementedError, TypeError):
        return False
    return True


def _symmetric_part(matrix: Matrix) -> Matrix:
    return (matrix + matrix.T) / 2


def _hessenberg(matrix: Matrix) -> Array:
    """The Arnoldi section ``VₖᵀMVₖ`` with one more row.

    ARPACK gives nothing until it converges, which takes very long on the clustered spectra of
    discretised operators. A fixed number of steps gives a bound at a known cost.
    """
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    *_, (_, section) = arnoldi(matrix.__matmul__, start, min(_KRYLOV_STEPS, start.size))
    return section


class Spectrum:
    """Norm, symmetry and monotonicity of a square matrix."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = dense(matrix) if matrix.shape[0] <= DENSE_SIZE else matrix
        self._is_dense = isinstance(self._matrix, np.ndarray)

    @cached_property
    def norm(self) -> float:
        """The spectral norm."""
        if self._range is None:
            return math.sqrt(squared_norm(self._matrix))
        return max(map(abs, self._range))

    @cached_property
    def _range(self) -> tuple[float, float] | None:
        """The least and the largest eigenvalue of a symmetric matrix; estimates if it is large."""
        size = self._matrix.shape[0]
        if not self.is_symmetric:
            return None
        if size <= DENSE_SIZE:
            values = np.linalg.eigvalsh(self._matrix)
            return float(values[0]), float(values[-1])
        return _extremes(self._matrix.__matmul__, size)

    @cached_property
    def _quick_modulus(self) -> float:
        """A close bound from one factorisation, where the matrix is well conditioned; else zero."""
        if self._range is None or self._range[0] < 0.05 * self.norm:
            return 0.0
        if self._matrix.shape[0] <= DENSE_SIZE:
            return self._range[0]
        guess = self._range[0] - ROUNDING * self.norm
        return guess if self._exceeds(guess) else 0.0

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the matrix equals its transpose, up to rounding."""
        matrix = self._matrix
        u, v = np.random.default_rng(0).standard_normal((2, matrix.shape[0]))
        image = matrix @ u
        if self._is_dense or sparse.issparse(matrix):
            return norm(image - matrix.T @ u) <= ROUNDING * norm(image)
        return bool(abs(v @ image - u @ (matrix @ v)) <= 100 * ROUNDING * norm(image))

    @property
    def _is_skew(self) -> bool:
        """Whether it is stored and exactly skew, as a game's is. That needs no factorisation."""
        matrix = self._matrix
        if not (self._is_dense or sparse.issparse(matrix)) or matrix.diagonal().any():
            return False
        total = matrix + matrix.T
        return not np.any(total if self._is_dense else total.data)

    @property
    def _is_plainly_monotone(self) -> bool:
        """Whether one factorisation shows it, where the norm would take a larger decomposition."""
        if not self._is_dense or self.is_symmetric:
            return False
        return self._exceeds(-10 * ROUNDING * abs(self._matrix.diagonal()).max())

    @cached_property
    def negative_eigenvalue(self) -> float | None:
        """An eigenvalue of the symmetric part that is below zero by more than rounding.

        Where there is no affordable factorisation this is a Ritz value: finding one proves that
        the matrix is not monotone, and finding none proves nothing.
        """
        if self._is_skew or self._is_plainly_monotone:
            return None
        slack = 10 * ROUNDING * self.norm
        if slack == 0 or self._quick_modulus or self._exceeds(-slack):
            return None
        if sparse.issparse(self._matrix) and not self._fills_in:
            return -self._bisect(-1.0, slack)
        return self._least if self._least < -slack else None

    @cached_property
    def modulus(self) -> float:
        """A proven lower bound on the least eigenvalue of the symmetric part, or zero."""
        floor = ROUNDING * self.norm
        matrix = self._matrix
        if isinstance(matrix, MatrixSum):
            parts = [(weight, Spectrum(term)) for weight, term in matrix.terms]
            if any(part.negative_eigenvalue is not None for _, part in parts):
                return 0.0
            return max(0.0, matrix.shift + sum(weight * part.modulus for weight, part in parts))
        if floor == 0 or self._quick_modulus or not self._exceeds(floor):
            return self._quick_modulus
        return self._least if self._is_dense else self._bisect(1.0, floor)

    @cached_property
    def cocoercivity(self) -> float | None:
        """A constant ``c`` with ``⟨Mx, x⟩ ≥ c ‖Mx‖²``; the largest, for a small matrix."""
        if self.norm == 0:
            return math.inf
        if self.negative_eigenvalue is not None:
            return None
        if self.is_symmetric:
            return 1 / self.norm
        if self._matrix.shape[0] > DENSE_SIZE:
            return self.modulus / self.norm**2 or None
        values, vectors = np.linalg.eigh(_symmetric_part(self._matrix))
        positive = values > ROUNDING * self.norm
        images = self._matrix @ vectors
        if norm(images[:, ~positive]) > 100 * ROUNDING * self.norm:
            return None
        return 1 / squared_norm(images[:, positive] / np.sqrt(values[positive]))

    @cached_property
    def _least(self) -> float:
        section = self._matrix if self._is_dense else _hessenberg(self._matrix)[:-1]
        return float(np.linalg.eigvalsh(_symmetric_part(section))[0])

    @cached_property
    def _fills_in(self) -> bool:
        return fills_in(_symmetric_part(self._matrix))

    @cached_property
    def _gershgorin(self) -> float:
        part = _symmetric_part(self._matrix)
        diagonal = part.diagonal()
        return float((diagonal + abs(diagonal) - abs(part).sum(axis=1)).min())

    def _exceeds(self, level: float) -> bool:
        """Whether the symmetric part is proven to have all its eigenvalues above ``level``."""
        if not (self._is_dense or sparse.issparse(self._matrix)):
            return False
        size = self._matrix.shape[0]
        if not self._is_dense and self._gershgorin > level:
            return True
        if not self._is_dense and self._fills_in:
            return False
        part = self._matrix.copy() if self.is_symmetric else _symmetric_part(self._matrix)
        if self._is_dense:
            part.flat[:: size + 1] -= level
            return cholesky(part, overwrite=True) is not None
        try:
            # With diagonal pivots, their signs are those of the eigenvalues (Sylvester).
            factors = splu(
                sparse.csc_array(part - level * sparse.eye_array(size)),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            return False
        return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())

    def _bisect(self, sign: float, low: float) -> float:
        """The size of the least eigenvalue, whose sign is known, to within 1% from below."""
        high = self.norm * (1 + EPS)
        if sign > 0 and self._gershgorin > 0.01 * high:
            return self._gershgorin
        while high > 1.01 * low:
            middle = math.sqrt(low) * math.sqrt(high)
            if self._exceeds(sign * middle) == (sign > 0):
                low = middle
            else:
                high = middle
        return low
