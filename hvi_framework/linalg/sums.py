"""A square matrix kept as an unevaluated sum, so that sparsity and factors survive."""

import weakref
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from hvi_framework.arrays import Array, Matrix

Terms = tuple[tuple[float, Matrix], ...]

_TRANSPOSES: dict[int, Matrix] = {}


class MatrixSum(LinearOperator):  # type: ignore[misc]
    """``Σ wᵢ Mᵢ + Σ vⱼ AⱼᵀAⱼ + shift · I``.

    ``observers`` are called at each product, which is how a run counts them.
    """

    def __init__(
        self,
        size: int,
        terms: Terms = (),
        grams: Terms = (),
        shift: float = 0.0,
        observers: tuple[Callable[[], None], ...] = (),
    ) -> None:
        super().__init__(np.float64, (size, size))
        self.size, self.terms, self.grams, self.shift = size, terms, grams, shift
        self.observers = observers

    @classmethod
    def of(cls, matrix: Matrix) -> "MatrixSum":
        """View any square matrix as a sum."""
        return matrix if isinstance(matrix, cls) else cls(matrix.shape[0], ((1.0, matrix),))

    @classmethod
    def combine(cls, weighted: Iterable[tuple[float, Matrix]], shift: float = 0.0) -> "MatrixSum":
        """The weighted sum of square matrices, plus ``shift · I``."""
        parts = [(weight, cls.of(matrix)) for weight, matrix in weighted]
        return cls(
            parts[0][1].size,
            tuple((w * v, m) for w, part in parts for v, m in part.terms),
            tuple((w * v, a) for w, part in parts for v, a in part.grams),
            shift + sum(w * part.shift for w, part in parts),
            tuple(observer for _, part in parts for observer in part.observers),
        )

    def observed(self, *observers: Callable[[], None]) -> "MatrixSum":
        """The same matrix with these observers."""
        return MatrixSum(self.size, self.terms, self.grams, self.shift, observers)

    @property
    def is_explicit(self) -> bool:
        """Whether every entry is stored, so that the sum can be factorised."""
        return not any(isinstance(m, LinearOperator) for _, m in self.terms + self.grams)

    @property
    def is_sparse(self) -> bool:
        """Whether every part is a sparse array."""
        return all(sparse.issparse(m) for _, m in self.terms + self.grams)

    def _matvec(self, x: Array) -> Any:
        return self.apply(x)

    def _matmat(self, block: Any) -> Any:
        # Multiplying stored parts by a block is how an outside solver reads them: one product.
        return self.apply(block) if self.is_explicit else super()._matmat(block)

    def apply(self, x: Array) -> Any:
        """The product with a vector, without the checks of ``matvec``."""
        for observer in self.observers:
            observer()
        total = self.shift * x
        for weight, matrix in self.terms:
            total = total + weight * (matrix @ x)
        for weight, factor in self.grams:
            total = total + weight * (transposed(factor) @ (factor @ x))
        return total

    def _adjoint(self) -> "MatrixSum":
        terms = tuple((weight, matrix.T) for weight, matrix in self.terms)
        return MatrixSum(self.size, terms, self.grams, self.shift, self.observers)

    def toarray(self) -> Array:
        """The sum as a dense array."""
        total = np.diag(np.full(self.size, self.shift))
        for weight, matrix in self.terms:
            total += weight * dense(matrix)
        for weight, factor in self.grams:
            total += weight * dense(factor.T @ factor)
        return total

    def as_diagonal(self) -> Array | None:
        """The diagonal, if every part is stored and the sum plainly has no other entries."""
        total = np.full(self.size, float(self.shift))
        if not self.is_explicit:
            return None
        for weight, matrix in self.terms:
            diagonal = matrix.diagonal()
            if np.count_nonzero(
                matrix.data if sparse.issparse(matrix) else matrix
            ) > np.count_nonzero(diagonal):
                return None
            total += weight * diagonal
        for weight, factor in self.grams:
            if row_counts(factor).max() > 1:
                return None
            total += weight * (factor * factor).sum(axis=0)
        return total

    def folded(self) -> Matrix:
        """One stored matrix where that takes no more room than the parts, else the sum itself."""
        if not self.is_explicit:
            return self
        if any(isinstance(matrix, np.ndarray) for _, matrix in self.terms):
            return self.toarray()
        if self.grams:
            return self
        identity = self.shift * sparse.eye_array(self.size, format="csr")
        return sum((weight * matrix for weight, matrix in self.terms), identity)


def row_counts(matrix: Matrix) -> Array:
    """The number of entries in each row of a stored matrix."""
    counts = (
        np.diff(matrix.tocsr().indptr) if sparse.issparse(matrix) else (matrix != 0).sum(axis=1)
    )
    return np.asarray(counts, dtype=np.float64)


def transposed(matrix: Matrix) -> Matrix:
    """The transpose. A sparse one is kept, since making it costs more than a product."""
    if not sparse.issparse(matrix):
        return matrix.T
    if id(matrix) not in _TRANSPOSES:
        _TRANSPOSES[id(matrix)] = matrix.T
        weakref.finalize(matrix, _TRANSPOSES.pop, id(matrix), None)
    return _TRANSPOSES[id(matrix)]


def dense(matrix: Matrix) -> Array:
    """Any matrix as a dense array."""
    if isinstance(matrix, np.ndarray):
        return matrix
    stored = matrix.toarray() if hasattr(matrix, "toarray") else matrix @ np.eye(matrix.shape[1])
    return np.asarray(stored)
