"""Affine operators, whose constants can be computed."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from hvi_framework import options
from hvi_framework.arrays import (
    Array,
    Matrix,
    Shape,
    as_array,
    as_matrix,
    broadcasts,
    fresh,
    point,
)
from hvi_framework.errors import InputError
from hvi_framework.linalg.spectrum import DENSE_SIZE, Spectrum, squared_norm
from hvi_framework.linalg.sums import MatrixSum, transposed
from hvi_framework.operators.base import Fit, Operator, OperatorForm, Sum, Weighted, is_plain
from hvi_framework.operators.terms import common_shape


def _square(value: Any) -> Matrix:
    matrix = value if isinstance(value, MatrixSum) else as_matrix(value, "Affine matrix")
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"Affine matrix must be square, but its shape is {matrix.shape}. "
            "For a rectangular system use LeastSquares."
        )
    return matrix


def _offset(value: Any) -> Array:
    return as_array(0.0 if value is None else value, "Affine offset")


@attrs.frozen(eq=False, slots=False)
class Affine(Operator):
    """``F(x) = M x + q``, on the flattened point.

    Parameters
    ----------
    matrix
        ``M``: dense, SciPy sparse or a `LinearOperator`. ``F`` is monotone if ``M + Mᵀ`` is
        positive semidefinite.
    offset
        ``q``; zero by default.

    Examples
    --------
    >>> Affine([[0, -1], [1, 0]], [1, 0])([2, 3])
    array([-2.,  2.])
    """

    matrix: Matrix = attrs.field(converter=_square)
    offset: Array = attrs.field(default=None, converter=_offset)
    #: The value at the origin, which a sum folded into this form keeps.
    _constant: float = attrs.field(default=0.0, kw_only=True, alias="_constant", repr=False)
    #: The size of the terms that the offset was computed from, if it was.
    _terms: Array | float = attrs.field(default=0.0, kw_only=True, alias="_terms", repr=False)

    def __attrs_post_init__(self) -> None:
        if self.offset.ndim and self.offset.size != self.matrix.shape[0]:
            raise InputError(
                f"Affine offset has shape {self.offset.shape}, but the matrix has shape "
                f"{self.matrix.shape}. Give one entry for each row."
            )

    @fresh
    def __call__(self, x: Array) -> Array:
        x = point(x)
        if x.ndim == 1 == self.offset.ndim:
            return self.matrix @ x + self.offset  # type: ignore[no-any-return]
        image: Array = self.matrix @ x.ravel() + self.offset.ravel()
        return image.reshape(x.shape)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self.matrix)

    @property
    def shape(self) -> Shape:
        return self.offset.shape if self.offset.squeeze().ndim > 1 else (self.matrix.shape[0],)

    @property
    def lipschitz(self) -> float:
        return self._spectrum.norm

    @property
    def strong_monotonicity(self) -> float:
        return self._spectrum.modulus

    @property
    def cocoercivity(self) -> float | None:
        return self._spectrum.cocoercivity

    @property
    def is_gradient(self) -> bool:
        return self._spectrum.is_symmetric

    @property
    def is_affine(self) -> bool:
        return True

    def why_not_monotone(self) -> str | None:
        eigenvalue = self._spectrum.negative_eigenvalue
        if eigenvalue is None:
            return None
        return f"the symmetric part of its matrix has the eigenvalue {eigenvalue:.6g}"

    def jacobian(self, x: Array) -> Matrix:
        return self.matrix

    def value(self, x: Array) -> float | None:
        if not self.is_gradient:
            return None
        flat = point(x).ravel()
        return float(flat @ (self(flat) + self.offset.ravel())) / 2 + self._constant

    @staticmethod
    def _gather(terms: list[Weighted]) -> list[Weighted]:
        affine = [(weight, term) for weight, term in terms if term.is_affine]
        if is_plain(affine):
            return terms
        origin = np.zeros(common_shape(term for _, term in terms) or ())
        matrix = MatrixSum.combine((weight, term.jacobian(origin)) for weight, term in affine)
        constant = sum(weight * _at_origin(term, origin) for weight, term in affine)
        folded = Affine(matrix.folded(), Sum(tuple(affine))(origin), _constant=constant)
        return [(1.0, folded), *(each for each in terms if not each[1].is_affine)]


def _at_origin(operator: Operator, origin: Array) -> float:
    """The constant of the potential. To ask a matrix for its value would test its symmetry."""
    return operator._constant if isinstance(operator, Affine) else operator.value(origin) or 0.0


@attrs.frozen(eq=False, slots=False)
class LeastSquares(Operator):
    """``F(x) = Aᵀ(A x − b)``, the gradient of ``½‖A x − b‖²``, on the flattened point.

    ``AᵀA`` is not formed to evaluate it, which also keeps rounding errors out of the null
    space of ``A``.

    Parameters
    ----------
    matrix
        ``A``: dense, SciPy sparse, or a `LinearOperator` with ``rmatvec``.
    target
        ``b``. If it is a matrix with a row for each row of ``A``, the unknown is a matrix too,
        and each of its columns is fitted to one of ``b``.

    Examples
    --------
    >>> LeastSquares([[1, 1]], [2])([0, 0])
    array([-2., -2.])
    >>> LeastSquares([[1, 1]], [[2, 4, 6]]).shape
    (2, 3)
    """

    matrix: Matrix = attrs.field(converter=options.to_matrix)
    target: Array = attrs.field(converter=options.to_array)

    def __attrs_post_init__(self) -> None:
        rows = self.matrix.shape[0]
        if self.target.size != rows and self.target.shape[:-1] != (rows,):
            raise InputError(
                f"LeastSquares target has shape {self.target.shape}, but the matrix has shape "
                f"{self.matrix.shape}. Give one entry, or one row, for each of its rows."
            )
        try:
            transposed(self.matrix) @ np.ones(rows)
        except (NotImplementedError, TypeError):
            raise InputError("LeastSquares matrix needs its transpose: define rmatvec.") from None

    @fresh
    def __call__(self, x: Array) -> Array:
        x = point(x)
        image: Array = transposed(self.matrix) @ self._residual(x)
        return image.reshape(x.shape)

    def _residual(self, x: Array) -> Any:
        return self.matrix @ x.reshape(self.shape) - self._target

    @cached_property
    def _target(self) -> Array:
        """A vector, or a matrix of two columns or more."""
        return self.target.ravel() if self.target.size == self.matrix.shape[0] else self.target

    @cached_property
    def _flat_matrix(self) -> Matrix:
        """The matrix that does to the flattened point what ``A`` does to each column."""
        if self._target.ndim == 1:
            return self.matrix
        matrix, count = self.matrix, self._target.shape[1]
        if not isinstance(matrix, LinearOperator):
            return sparse.kron(sparse.csr_array(matrix), sparse.eye_array(count), format="csr")
        return LinearOperator(
            (self._target.size, math.prod(self.shape)),
            matvec=lambda x: (matrix @ x.reshape(-1, count)).ravel(),
            rmatvec=lambda y: (matrix.T @ y.reshape(-1, count)).ravel(),
            dtype=np.float64,
        )

    @cached_property
    def _gram(self) -> MatrixSum:
        return MatrixSum(math.prod(self.shape), grams=((1.0, self._flat_matrix),))

    @cached_property
    def shape(self) -> Shape:
        return (self.matrix.shape[1], *self._target.shape[1:])

    def accepts(self, shape: Shape) -> bool:
        # A transposed unknown has the right size, and would be scrambled.
        is_other_matrix = len(shape) == len(self.shape) == 2 and shape != self.shape
        return super().accepts(shape) and not is_other_matrix

    @cached_property
    def lipschitz(self) -> float:
        return squared_norm(self.matrix)

    @cached_property
    def strong_monotonicity(self) -> float:
        rows, columns = self.matrix.shape
        if rows < columns:
            return 0.0
        if sparse.issparse(self.matrix):
            fill = np.square(np.diff(self.matrix.indptr), dtype=np.float64).sum()
            affordable = columns <= DENSE_SIZE or fill <= 50 * self.matrix.nnz
        else:
            affordable = columns <= DENSE_SIZE or isinstance(self.matrix, np.ndarray)
        return Spectrum(self.matrix.T @ self.matrix).modulus if affordable else 0.0

    @property
    def is_gradient(self) -> bool:
        return True

    @property
    def is_affine(self) -> bool:
        return True

    def jacobian(self, x: Array) -> Matrix:
        return self._gram

    def value(self, x: Array) -> float:
        residual = self._residual(point(x))
        return float(np.vdot(residual, residual)) / 2

    @property
    def _form(self) -> OperatorForm:
        return OperatorForm((Fit(1.0, self._flat_matrix, self.target.ravel()),))

    @staticmethod
    def _gather(terms: list[Weighted]) -> list[Weighted]:
        """Least squares keeps its own, more accurate, form unless there is a matrix to join."""
        fits = [(weight, term) for weight, term in terms if isinstance(term, LeastSquares)]
        stored = [each for each in fits if not isinstance(each[1].matrix, LinearOperator)]
        if len(stored) < 2 or len({term.shape for _, term in stored}) > 1:
            return terms
        blocks = [math.sqrt(weight) * term.matrix for weight, term in stored]
        targets = [math.sqrt(weight) * term._target for weight, term in stored]
        if any(map(sparse.issparse, blocks)):
            matrix = sparse.vstack([sparse.csr_array(block) for block in blocks])
        else:
            matrix = np.vstack(blocks)
        others = [each for each in terms if each not in stored]
        return [*others, (1.0, LeastSquares(matrix, np.concatenate(targets)))]


class Isotropic(Operator):
    """``F(x) = weight · (x − center)``, the gradient of a squared distance."""

    @property
    def parts(self) -> tuple[float, Array]:
        """The weight and the centre."""
        raise NotImplementedError

    @fresh
    def __call__(self, x: Array) -> Array:
        weight, center = self.parts
        return weight * (point(x) - center)

    @property
    def shape(self) -> Shape | None:
        return self.parts[1].shape or None

    def accepts(self, shape: Shape) -> bool:
        return broadcasts(self.parts[1].shape, shape)

    @property
    def lipschitz(self) -> float:
        return self.parts[0]

    @property
    def strong_monotonicity(self) -> float:
        return self.parts[0]

    @property
    def is_gradient(self) -> bool:
        return True

    @property
    def is_affine(self) -> bool:
        return True

    def jacobian(self, x: Array) -> Matrix:
        return MatrixSum(math.prod(np.shape(x)), shift=self.parts[0])

    def value(self, x: Array) -> float:
        weight, center = self.parts
        return weight * float(np.square(point(x) - center).sum()) / 2

    def resolvent(self, step: float) -> Callable[[Array], Array]:
        weight, center = self.parts
        return lambda x: (x + step * weight * center) / (1 + step * weight)

    @property
    def _bowl(self) -> tuple[float, Array, Array]:
        """The weight, the centre, and what each entry adds to the value there."""
        return *self.parts, _ORIGIN

    @staticmethod
    def _gather(terms: list[Weighted]) -> list[Weighted]:
        bowls = [(weight, term._bowl) for weight, term in terms if isinstance(term, Isotropic)]
        others = [each for each in terms if not isinstance(each[1], Isotropic)]
        if not bowls or (len(bowls) == 1 and bowls[0][0] == 1):
            return terms
        parts = [(weight * own, center) for weight, (own, center, _) in bowls]
        total = sum(weight for weight, _ in parts)
        mean = point(sum(weight / total * center for weight, center in parts))
        spread = sum(weight / 2 * np.square(center - mean) for weight, center in parts)
        earlier = sum(weight * least for weight, (_, _, least) in bowls)
        return [*others, (1.0, Pull(total, mean, point(spread + earlier)))]


_ORIGIN = np.zeros(())


@attrs.frozen(eq=False)
class Pull(Isotropic):
    """``weight · (x − center)`` on data that are already validated; by default the zero map.

    ``least`` is what each entry adds to the value at the centre, which a folded sum keeps.
    """

    weight: float = 0.0
    center: Array = _ORIGIN
    least: Array = attrs.field(default=_ORIGIN, repr=False)

    @property
    def parts(self) -> tuple[float, Array]:
        return self.weight, self.center

    @property
    def _bowl(self) -> tuple[float, Array, Array]:
        return self.weight, self.center, self.least

    @property
    def _summands(self) -> tuple[Weighted, ...]:
        return ((1.0, self),) if self.weight else ()

    def value(self, x: Array) -> float:
        return super().value(x) + float(np.broadcast_to(self.least, np.shape(x)).sum())


@attrs.frozen(eq=False)
class Identity(Isotropic):
    """``F(x) = x``. As the upper level it selects the solution of least norm.

    Examples
    --------
    >>> Identity()([1, 2])
    array([1., 2.])
    """

    @property
    def parts(self) -> tuple[float, Array]:
        return 1.0, _ORIGIN


@attrs.frozen(eq=False)
class SquaredDistance(Isotropic):
    """``F(x) = x − center``. As the upper level it selects the solution nearest to ``center``.

    Examples
    --------
    >>> SquaredDistance([1, 1])([1, 2])
    array([0., 1.])
    """

    center: Array = attrs.field(converter=options.to_array)

    @property
    def parts(self) -> tuple[float, Array]:
        return 1.0, self.center
