"""Nonsmooth convex functions with a proximal map in closed form."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hvi_framework import options
from hvi_framework.arrays import (
    Array,
    Matrix,
    Shape,
    broadcasts,
    norm,
    point,
)
from hvi_framework.errors import InputError
from hvi_framework.linalg.jacobians import Eigenbasis, ResolventJacobian, SpectralJacobian
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.blocks import Blocks
from hvi_framework.resolvents.forms import Form, PolyhedralTerms
from hvi_framework.scopes import remembered

_SPREAD = 16.0


def _check_weight(weight: Array, name: str) -> None:
    if (weight < 0).any():
        raise InputError(f"{name} must be at least 0 to be convex, not {weight.min():g}.")


@attrs.frozen(eq=False)
class L1(Resolvent):
    """The function ``Σ weightᵢ |xᵢ|``. The weight broadcasts against ``x``.

    Examples
    --------
    >>> L1(0.5).resolve([2.0, 0.2], 1.0)
    array([1.5, 0. ])
    """

    weight: Array = attrs.field(default=1.0, converter=options.to_array)

    def __attrs_post_init__(self) -> None:
        _check_weight(self.weight, "L1 weight")

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        x, threshold = point(x), step * self.weight
        shrunk: Array = x - np.minimum(np.maximum(x, -threshold), threshold)
        return shrunk

    @property
    def shape(self) -> Shape | None:
        return self.weight.shape or None

    def accepts(self, shape: Shape) -> bool:
        return broadcasts(self.weight.shape, shape)

    @property
    def is_polyhedral(self) -> bool:
        return True

    @property
    def is_separable(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian:
        return ResolventJacobian(np.abs(x) >= step * self.weight)

    def value(self, x: Array) -> float:
        return float((self.weight * np.abs(x)).sum())

    @property
    def _form(self) -> Form:
        return Form(self._rows)

    def _rows(self, shape: Shape) -> PolyhedralTerms:
        weights = np.broadcast_to(self.weight, shape).ravel()
        return PolyhedralTerms(Constraints.of(weights.size), absolute=weights)


@attrs.frozen(eq=False, slots=False)
class GroupL1(Resolvent):
    """The function ``Σ weight_g ‖x_g‖``, over consecutive blocks of the flattened point.

    Examples
    --------
    >>> GroupL1([2, 1]).resolve([3.0, 4.0, 0.5], 1.0)
    array([2.4, 3.2, 0. ])
    """

    sizes: NDArray[np.intp] = attrs.field(converter=options.to_sizes)
    weight: Array = attrs.field(default=1.0, converter=options.to_array)

    def __attrs_post_init__(self) -> None:
        _check_weight(self._weights, "GroupL1 weight")

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self.sizes)

    @cached_property
    def _weights(self) -> Array:
        return self._blocks.one_each(self.weight, "GroupL1 weight")

    def _lengths(self, x: Array) -> Array:
        return np.sqrt(self._blocks.sum(np.square(x).ravel()))

    def _shrinkage(self, lengths: Array, step: float) -> Array:
        threshold = step * self.weight.ravel()
        floor = np.maximum(threshold, np.finfo(np.float64).smallest_subnormal)
        return 1 - threshold / np.maximum(lengths, floor)

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        x = point(x)
        factors: Array = self._blocks.spread(self._shrinkage(self._lengths(x), step))
        return x * factors.reshape(x.shape)

    @property
    def shape(self) -> Shape:
        return self._blocks.shape

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian:
        flat, blocks = point(x).ravel(), self._blocks
        lengths = self._lengths(flat)
        shrinkage = self._shrinkage(lengths, step)
        curved = (shrinkage > 0) & (shrinkage < 1 - 1e-14)
        radial = flat / blocks.spread(np.where(curved, lengths, 1.0))
        return ResolventJacobian(
            blocks.spread(shrinkage), blocks.columns(radial, curved), along=1.0
        )

    def value(self, x: Array) -> float:
        return float(self._weights @ self._lengths(point(x)))


def _decomposed(x: Array) -> tuple[Array, Array, Array]:
    """The thin SVD. The last is kept, since a Jacobian is wanted where a value just was."""
    last: list[tuple[Array, Any]] = remembered(_decomposed, list)
    found = next((svd for matrix, svd in last if np.array_equal(matrix, x)), None)
    if found is None:
        found = np.linalg.svd(x, full_matrices=False)
        last[:] = [(x.copy(), found)]
    return found


def _shrink_singular_values(x: Array, threshold: float) -> Array:
    """Soft thresholding of a matrix with at least as many rows as columns.

    The eigenvectors of ``xᵀx`` cost half of an SVD, but they blur singular values far below the
    largest. The result loses the ratio of the largest to the threshold, so that must be small.
    """
    size = norm(x)
    if size <= threshold:
        return np.zeros_like(x)
    if 1e-100 < size < 1e100 and size <= _SPREAD * threshold * x.shape[1] ** 0.25:
        squares, right = np.linalg.eigh(x.T @ x)
        if squares[-1] <= (_SPREAD * threshold) ** 2:
            first = np.searchsorted(squares, threshold**2, side="right")
            kept, factors = right[:, first:], 1 - threshold / np.sqrt(squares[first:])
            return np.asarray((x @ kept * factors) @ kept.T)
    left, values, right = _decomposed(x)
    rank = np.count_nonzero(values > threshold)
    return np.asarray((left[:, :rank] * (values[:rank] - threshold)) @ right[:rank])


def _shrinkage_basis(x: Array, threshold: float) -> Eigenbasis:
    """The derivative of that map. It acts only on the rows and columns of the kept values.

    With ``r`` of them, a product costs ``r`` times the size of the matrix. The coordinates of a
    change ``H`` are the symmetric and the skew part of the first ``r`` rows of ``UᵀHV``, and the
    part of ``HV`` outside the range of ``U``.
    """
    left, values, right = _decomposed(x)
    rank, count = np.count_nonzero(values >= threshold), values.size
    kept, shrunk = values[:rank, None], np.maximum(values - threshold, 0.0)
    kept_left, kept_right = left[:, :rank], right[:rank].T
    symmetric = np.ones((rank, count))
    symmetric[:, rank:] = shrunk[:rank, None] / (kept - values[rank:])
    skew = 1 - (np.minimum(values, threshold) + threshold) / np.where(kept, kept + values, 1.0)
    outside = np.tile(1 - threshold / np.where(kept, kept, 1.0).T, (len(x) * (len(x) > count), 1))
    # An entry beyond the first r columns also stands for its mirror image.
    halves = np.where(np.arange(count) < rank, 0.5, 0.5**0.5)

    def restrict(change: Array) -> Array:
        change = change.reshape(x.shape)
        images = change @ kept_right
        rows, columns = kept_left.T @ change @ right.T, images.T @ left
        parts = [halves * (rows + columns), halves * (rows - columns)]
        parts += [images - left @ columns.T] if outside.size else []
        return np.concatenate([part.ravel() for part in parts])

    def extend(parts: Array) -> Array:
        even, odd = halves * parts[: 2 * skew.size].reshape(2, rank, count)
        images = left @ (even - odd).T
        if outside.size:
            beyond = parts[2 * skew.size :].reshape(outside.shape)
            images += beyond - left @ (left.T @ beyond)
        factors = np.hstack([kept_left, images]), np.vstack([(even + odd) @ right, kept_right.T])
        return point(np.matmul(*factors)).ravel()

    slopes = np.concatenate([symmetric.ravel(), skew.ravel(), outside.ravel()])
    return Eigenbasis(slopes.clip(0, 1), restrict, extend)


@attrs.frozen(eq=False)
class NuclearNorm(Resolvent):
    """``weight`` times the sum of the singular values of a matrix-shaped point.

    Examples
    --------
    >>> NuclearNorm(1).resolve([[3.0, 0.0], [0.0, 0.5]], 1.0)
    array([[2., 0.],
           [0., 0.]])
    """

    weight: float = options.number(1.0, at_least=0)

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        x = point(x)
        if not np.isfinite(x).all():
            return np.full_like(x, np.nan)
        threshold = step * self.weight
        if x.shape[0] < x.shape[1]:
            return _shrink_singular_values(x.T, threshold).T
        return _shrink_singular_values(x, threshold)

    def accepts(self, shape: Shape) -> bool:
        return len(shape) == 2

    def jacobian(self, x: Array, step: float = 1.0) -> Matrix:
        """The derivative of a spectral map (Candès, Sing-Long and Trzasko, 2013)."""
        x = point(x)
        if x.shape[0] >= x.shape[1]:
            return SpectralJacobian(x.size, _shrinkage_basis(x, step * self.weight))
        slopes, restrict, extend = _shrinkage_basis(x.T, step * self.weight)
        transposed = Eigenbasis(
            slopes,
            lambda change: restrict(change.reshape(x.shape).T),
            lambda parts: extend(parts).reshape(x.T.shape).T.ravel(),
        )
        return SpectralJacobian(x.size, transposed)

    def value(self, x: Array) -> float:
        return self.weight * float(np.linalg.svd(point(x), compute_uv=False).sum())
