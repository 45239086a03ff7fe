"""The logistic loss of a linear classifier."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from hvi_framework import options
from hvi_framework.arrays import Array, Matrix, Shape, fresh, point
from hvi_framework.errors import InputError, listed
from hvi_framework.linalg.spectrum import squared_norm
from hvi_framework.linalg.sums import MatrixSum, transposed
from hvi_framework.operators.base import Operator
from hvi_framework.operators.finite_sum import Sampled, Share, stored_matrix
from hvi_framework.operators.pools import Constant, Law, Pool, SimplexBlocks, in_geometry

#: The exponential of a larger margin would overflow.
_LARGEST_MARGIN = 700.0


def _doubts(margins: Any) -> Any:
    """The probability that the model gives to the wrong label."""
    return 1 / (1 + np.exp(np.minimum(margins, _LARGEST_MARGIN)))


@attrs.frozen(eq=False, slots=False)
class _Loss(Operator):
    """The gradient of ``weight · Σ log(1 + exp(−signᵢ ⟨rowᵢ, x⟩))``."""

    matrix: Matrix
    signs: Array
    weight: float

    def _margins(self, x: Array) -> Any:
        return self.signs * (self.matrix @ point(x).ravel())

    @fresh
    def __call__(self, x: Array) -> Array:
        pulls = -self.weight * self.signs * _doubts(self._margins(x))
        return point(transposed(self.matrix) @ pulls).reshape(np.shape(x))

    def jacobian(self, x: Array) -> Matrix:
        doubts = _doubts(np.abs(self._margins(x)))
        factor = sparse.diags_array(np.sqrt(doubts * (1 - doubts))) @ self.matrix
        return MatrixSum(self.shape[0], grams=((self.weight, factor),))

    def value(self, x: Array) -> float:
        margins = self._margins(x)
        losses = np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0)
        return self.weight * float(losses.sum())

    @property
    def shape(self) -> Shape:
        return (self.matrix.shape[1],)

    @cached_property
    def lipschitz(self) -> float:
        return self.weight * squared_norm(self.matrix) / 4

    @property
    def is_gradient(self) -> bool:
        return True


class _Samples(Pool):
    """The terms of a logistic loss, one for each row."""

    whole: _Loss

    def component(self, index: int) -> Operator:
        rows = slice(index, index + 1)
        return _Loss(self.whole.matrix[rows], self.whole.signs[rows], self.whole.weight)

    @cached_property
    def _rows(self) -> Matrix:
        return sparse.csr_array(self.whole.matrix)

    def change(self, index: int, y: Array, w: Array) -> Array:
        entries = slice(*self._rows.indptr[index : index + 2])
        places, row = (
            self._rows.indices[entries],
            self.whole.signs[index] * self._rows.data[entries],
        )
        at_y, at_w = (_doubts(row @ x.flat[places]) for x in (y, w))
        change = np.zeros(y.shape)
        change.flat[places] = self.whole.weight * (at_w - at_y) * row
        return change

    def law(self, rule: str, simplices: SimplexBlocks | None, constant: Constant) -> Law:
        constants = self.whole.weight / 4 * self._rows.power(2).sum(axis=1)
        if rule == "uniform":
            bound = math.sqrt(self.size * constants @ constants)
            return Law(np.ones(self.size), in_geometry(bound, simplices))
        return Law(constants, in_geometry(float(constants.sum()), simplices))


def _samples(value: Any) -> Matrix:
    return stored_matrix(value, "Logistic matrix")


@attrs.frozen(eq=False, slots=False)
class Logistic(Sampled):
    """The gradient of the mean logistic loss, ``Σ log(1 + exp(−bᵢ ⟨aᵢ, x⟩)) / m``.

    It is a finite sum with one of its ``components`` for each sample, so a `Sampler` can draw
    from it. For an intercept, add a column of ones.

    Parameters
    ----------
    matrix
        The ``m`` samples ``aᵢ`` as rows, dense or SciPy sparse.
    labels
        The ``bᵢ``: either −1 and 1, or 0 and 1.

    Examples
    --------
    >>> loss = Logistic([[2, 0], [0, 4]], [1, -1])
    >>> loss([0, 0]), round(loss.value([0, 0]), 4), loss.lipschitz
    (array([-0.5,  1. ]), 0.6931, 2.0)
    """

    matrix: Matrix = attrs.field(converter=_samples)
    labels: Array = attrs.field(converter=options.to_array)
    inner: _Loss = attrs.field(init=False, repr=False)
    _shares: tuple[Share, ...] = attrs.field(init=False, repr=False)

    @inner.default
    def _loss(self) -> _Loss:
        labels = self.labels.ravel()
        if labels.size != self.matrix.shape[0] or self.labels.squeeze().ndim > 1:
            raise InputError(
                f"Logistic labels have shape {self.labels.shape}, but the matrix has shape "
                f"{self.matrix.shape}. Give one label for each row."
            )
        classes = set(labels.tolist())
        if not (classes <= {-1, 1} or classes <= {0, 1}):
            raise InputError(
                f"Logistic labels must be −1 and 1, or 0 and 1, not {listed(sorted(classes))}. "
                f"Choose the positive class, as in labels == {max(classes):g}."
            )
        return _Loss(self.matrix, np.where(labels > 0, 1.0, -1.0), 1 / labels.size)

    @_shares.default
    def _one_share(self) -> tuple[Share, ...]:
        return (Share(1.0, _Samples(self.inner, (0, self.labels.size))),)

    @fresh
    def __call__(self, x: Array) -> Array:
        return self.inner(x)
