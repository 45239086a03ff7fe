"""Sums of two resolvents whose resolvent can be computed to rounding level."""

import math
from collections.abc import Sequence
from functools import lru_cache

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, Matrix, Shape, point
from hvi_framework.linalg.jacobians import ResolventJacobian
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.composite import Product
from hvi_framework.resolvents.forms import Form, PolyhedralTerms
from hvi_framework.resolvents.polyhedra import LinearSet
from hvi_framework.resolvents.sets import EVERYWHERE


@attrs.frozen(eq=False)
class Clipped(Resolvent):
    """A separable resolvent restricted to a box. In one dimension, clipping it is exact."""

    inner: Resolvent
    box: Resolvent

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        return self.box.resolve(self.inner.resolve(x, step), step)

    @property
    def is_set(self) -> bool:
        return self.inner.is_set

    @property
    def is_polyhedral(self) -> bool:
        return self.inner.is_polyhedral

    @property
    def is_separable(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> Matrix | None:
        first = self.inner.jacobian(x, step)
        second = self.box.jacobian(self.inner.resolve(x, step), step)
        if first is None or second is None:
            return None
        return ResolventJacobian(second @ (first @ np.ones(np.size(x))))

    def linear_minimizer(self, direction: Array) -> Array | None:
        return _lowest_of_both(self.inner, self.box, direction)

    @property
    def _form(self) -> Form:
        return Form(self._rows)

    def _rows(self, shape: Shape) -> PolyhedralTerms | None:
        return _both(self.inner, self.box, shape)


@attrs.frozen(eq=False)
class OnSimplices(Resolvent):
    """A separable resolvent restricted to simplices, by a search for each block's multiplier."""

    inner: Resolvent
    simplices: Resolvent

    def _clipped(self, z: Array, step: float) -> tuple[Array, Array]:
        """The resolvent restricted to ``y ≥ 0``, and its slopes."""
        y, jacobian = self.inner.resolve(z, step).ravel(), self.inner.jacobian(z, step)
        slopes = np.ones(y.size) if jacobian is None else jacobian @ np.ones(y.size)
        return np.maximum(y, 0.0), slopes * (y >= 0)

    def _search(self, x: Array, step: float) -> tuple[Array, Array]:
        """Newton's method on all blocks at once, kept within brackets that it narrows."""
        layout = self.simplices._form.simplices(x.size)
        assert layout is not None
        blocks, totals = layout
        flat = x.ravel()
        flat = flat - blocks.spread(blocks.max(flat - self.simplices.resolve(x, step).ravel()))
        shift, reach = np.zeros(totals.size), totals + EPS * abs(flat).max()
        low, high = np.full(totals.size, -np.inf), np.full(totals.size, np.inf)
        for count in range(300):
            y, slopes = self._clipped((flat - blocks.spread(shift)).reshape(x.shape), step)
            excess, slope = blocks.sum(y) - totals, blocks.sum(slopes)
            low, high = np.where(excess > 0, shift, low), np.where(excess > 0, high, shift)
            open_ = abs(excess) > 2 * EPS * (totals + abs(shift) * slope)
            open_ &= (high - low > 2 * EPS * abs(shift)) & (totals > 0)
            if not open_.any():
                break
            with np.errstate(all="ignore"):
                newton = shift + excess / slope
                safe = np.where(
                    np.isinf(high - low), shift + np.sign(excess) * reach, (low + high) / 2
                )
            trusted = (low < newton) & (newton < high) & (count < 12 or count % 2 == 0)
            trusted &= abs(newton - shift) <= 100 * (reach + step)
            shift = np.where(open_, np.where(trusted, newton, safe), shift)
            reach = np.where(trusted, reach, 8 * reach + EPS)
        return y * blocks.spread(totals > 0), slopes * blocks.spread(totals > 0)

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        return self._search(point(x), step)[0].reshape(np.shape(x))

    @property
    def is_set(self) -> bool:
        return self.inner.is_set

    @property
    def is_polyhedral(self) -> bool:
        return self.inner.is_polyhedral

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian | None:
        layout = self.simplices._form.simplices(np.size(x))
        if layout is None or self.inner.jacobian(x, step) is None:
            return None
        return layout[0].face(self._search(point(x), step)[1])

    def linear_minimizer(self, direction: Array) -> Array | None:
        return _lowest_of_both(self.inner, self.simplices, direction)

    @property
    def _form(self) -> Form:
        return Form(self._rows)

    def _rows(self, shape: Shape) -> PolyhedralTerms | None:
        return _both(self.inner, self.simplices, shape)


@attrs.frozen(eq=False, slots=False)
class Intersection(LinearSet):
    """Two polyhedral sets."""

    first: Resolvent
    second: Resolvent
    _shape: Shape

    @property
    def shape(self) -> Shape:
        return self._shape

    def _rows(self, shape: Shape) -> PolyhedralTerms | None:
        return _both(self.first, self.second, self._shape)

    def _lowest(self, direction: Array) -> Array:
        self.first._charge_linear()
        return super()._lowest(direction)


def _lowest_of_both(first: Resolvent, second: Resolvent, direction: Array) -> Array | None:
    both = _intersection(first, second, np.shape(direction)) if first.is_set else None
    return None if both is None else both.linear_minimizer(direction)


def _both(first: Resolvent, second: Resolvent, shape: Shape) -> PolyhedralTerms | None:
    one, other = first._form.terms(shape), second._form.terms(shape)
    return one and other and one + other


def join(first: Resolvent, second: Resolvent) -> Resolvent | None:
    """One resolvent for ``first + second``, or None if there is no exact one."""
    if first.composition or second.composition:
        return None
    if (left := first._form.blocks) and (right := second._form.blocks):
        return _blockwise(left, right)
    for inner, region in ((first, second), (second, first)):
        if region is EVERYWHERE:
            return inner
        if inner.is_separable and region.is_set:
            if region.is_separable:
                return Clipped(inner, region)
            if region._form.simplices(math.prod(region.shape or (1,))) is not None:
                return OnSimplices(inner, region)
    if all(part.is_set and part.is_polyhedral for part in (first, second)):
        return _intersection(first, second)
    return None


def _blockwise(
    first: Sequence[tuple[Resolvent, Shape]], second: Sequence[tuple[Resolvent, Shape]]
) -> Product | None:
    (left, shapes), (right, other_shapes) = zip(*first, strict=True), zip(*second, strict=True)
    if shapes != other_shapes:
        return None
    blocks = [join(*pair) for pair in zip(left, right, strict=True)]
    return None if None in blocks else Product(blocks, shapes)


@lru_cache(maxsize=4)  # a driver builds the same sum again for each subproblem
def _intersection(
    first: Resolvent, second: Resolvent, shape: Shape | None = None
) -> Resolvent | None:
    shapes = [part.shape for part in (first, second) if part.shape is not None]
    shape = shape or max(shapes, key=lambda shape: (math.prod(shape), len(shape)), default=None)
    if shape is None:
        return None
    if not (first.accepts(shape) and second.accepts(shape)):
        return None
    both = Intersection(first, second, shape)
    return both if both._form.terms(shape) else None
