"""A monotone map on flat vectors, with a sparse Jacobian."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix, norm
from hvi_framework.polyhedra.constraints import as_sparse, padded, rescaled, submatrix, with_entries
from hvi_framework.polyhedra.reduction import Reduction

#: Up to this, the square of an exponential neither overflows nor underflows.
_EXPONENT = 300
#: ``log x`` becomes ``log(x + ε)`` with ε this share of the mean size of ``x``. It stays finite at
#: entries that the constraints force to zero, and moves the answer by about as much as ε.
_SMOOTHING = 1e-13


def smoothing(x: Array) -> float:
    """The ε of an entropy near this point."""
    return float(_SMOOTHING * (norm(x) or 1.0) / np.sqrt(x.size))


@attrs.frozen(eq=False)
class Curve:
    """The part of a map that is not affine.

    If it acts on each entry of ``x ≥ 0`` alone, ``inverse`` may give the ``x`` at which it has a
    value, and the slopes of that.
    """

    value: Callable[[Array], Array]
    jacobian: Callable[[Array], Matrix]
    inverse: Callable[[Array], tuple[Array, Array]] | None = None


@attrs.frozen(eq=False, slots=False)
class Field:
    """``F(x) = matrix · x + offset``, plus any ``curve``.

    ``cancelled`` is the size of the terms that were summed into ``offset``.
    """

    matrix: Matrix
    offset: Array
    is_symmetric: bool
    curve: Curve | None = None
    cancelled: Array | float = 0.0

    @classmethod
    def constant(cls, cost: Array) -> "Field":
        """The gradient of a linear cost."""
        return cls(sparse.csr_array((cost.size, cost.size)), cost, True)

    @classmethod
    def distance(cls, center: Array, size: int) -> "Field":
        """The gradient of half the squared distance of the first variables from ``center``."""
        starts = np.minimum(np.arange(size + 1), center.size)
        matrix = sparse.csr_array(
            (np.ones(center.size), np.arange(center.size), starts), (size, size)
        )
        return cls(matrix, np.append(-center, np.zeros(size - center.size)), True)

    @classmethod
    def entropy(cls, weights: Array, smoothing: float) -> "Field":
        """The gradient of ``Σ weights · x log x``, at ``x + smoothing``."""
        shift = np.where(weights > 0, smoothing, np.inf)

        def gradient(x: Array) -> Array:
            logs: Array = np.log(x + shift, where=weights > 0, out=np.zeros(x.size))
            return weights * (logs + 1)

        def jacobian(x: Array) -> Matrix:
            return sparse.diags_array(weights / (x + shift), format="csr")

        def inverse(value: Array) -> tuple[Array, Array]:
            x = np.exp(np.clip(value / weights - 1, -_EXPONENT, _EXPONENT))
            return x, x / weights

        curve = Curve(gradient, jacobian, inverse if weights.all() else None)
        return attrs.evolve(cls.constant(np.zeros(weights.size)), curve=curve)

    @property
    def is_constant(self) -> bool:
        """Whether it is the gradient of a linear cost."""
        return self.curve is None and not self.matrix.data.any()

    def __call__(self, x: Array) -> Array:
        value: Array = self.matrix @ x + self.offset
        return value if self.curve is None else value + self.curve.value(x)

    def tangent(self, x: Array) -> "Field":
        """The affine map that agrees with this one at ``x`` to first order."""
        if self.curve is None:
            return self
        value, slopes = self.curve.value(x), as_sparse(self.curve.jacobian(x))
        cancelled = self.cancelled + abs(self.offset) + abs(value)
        return Field(
            self.matrix + slopes,
            self.offset + value - slopes @ x,
            self.is_symmetric,
            None,
            cancelled,
        )

    @cached_property
    def _absolute(self) -> Matrix:
        return with_entries(self.matrix, abs(self.matrix.data))

    def terms(self, sizes: Array) -> Array:
        """The size of what an affine map sums into each entry, at a point of these sizes."""
        total: Array = self._absolute @ sizes + abs(self.offset) + self.cancelled
        return total

    def times(self, factor: float) -> "Field":
        """A positive multiple."""
        old = self.curve
        curve = old and Curve(lambda x: factor * old.value(x), lambda x: factor * old.jacobian(x))
        matrix = with_entries(self.matrix, factor * self.matrix.data)
        return Field(
            matrix, factor * self.offset, self.is_symmetric, curve, factor * self.cancelled
        )

    def __add__(self, other: "Field") -> "Field":
        one, two = self.curve, other.curve
        curve = one or two
        if one and two:
            curve = Curve(
                lambda x: one.value(x) + two.value(x), lambda x: one.jacobian(x) + two.jacobian(x)
            )
        matrix = self.matrix + other.matrix if other.matrix.nnz else self.matrix
        return Field(
            matrix, self.offset + other.offset, self.is_symmetric and other.is_symmetric, curve
        )

    def padded(self, size: int) -> "Field":
        """The same map on more variables, in which it is zero."""
        own, old = self.offset.size, self.curve
        if size == own:
            return self

        curve = old and Curve(
            lambda x: np.pad(old.value(x[:own]), (0, size - own)),
            lambda x: padded(old.jacobian(x[:own]), size),
        )
        offset = np.pad(self.offset, (0, size - own))
        return Field(padded(self.matrix, size), offset, self.is_symmetric, curve)

    def reduced(self, reduction: Reduction) -> "Field":
        """The same map in the variables of a reduction."""
        free, units, old = reduction.free, reduction.units, self.curve

        def restricted(matrix: Matrix) -> Matrix:
            return rescaled(submatrix(as_sparse(matrix), free, free), units, units)

        def inverse(value: Array) -> tuple[Array, Array]:
            assert old
            assert old.inverse
            x, slopes = old.inverse(reduction.point(value / units**2))
            return x[free] / units, slopes[free] / units**2

        curve = old and Curve(
            lambda v: units * old.value(reduction.point(v))[free],
            lambda v: restricted(old.jacobian(reduction.point(v))),
            inverse if old.inverse else None,
        )
        offset = units * (self.matrix @ reduction.origin + self.offset)[free]
        cancelled = units * self.terms(abs(reduction.origin))[free] - abs(offset)
        return Field(restricted(self.matrix), offset, self.is_symmetric, curve, cancelled)
