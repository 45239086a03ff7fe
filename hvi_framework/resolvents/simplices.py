"""Simplices and the ℓ₁ ball, whose projections are all found by one threshold search."""

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray

from hvi_framework import options
from hvi_framework.arrays import Array, Shape, fresh, point
from hvi_framework.errors import InputError
from hvi_framework.linalg.jacobians import ResolventJacobian
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.resolvents.base import ConvexSet
from hvi_framework.resolvents.blocks import Blocks
from hvi_framework.resolvents.forms import Form, PolyhedralTerms

_COUNTS = np.arange(1.0, 301.0)


def _above_threshold(x: Array, blocks: Blocks, totals: Array) -> Array:
    """``x − τ``, with one ``τ`` for each block, such that the positive parts sum to the totals.

    This is Michelot's (1986) method on all blocks at once. Each pass drops the entries below
    the current threshold, and the pass that drops none is exact.
    """
    if totals.size == 1:
        return _above_one_threshold(x, float(totals[0]))
    # Measuring from each block's largest entry keeps large inputs from swamping the totals.
    shifted: Array = x - blocks.spread(blocks.max(x))
    places = np.flatnonzero(shifted >= -blocks.spread(totals))
    values, owners = shifted[places], blocks.owners[places]
    while True:
        sums, counts = (np.bincount(owners, weights, totals.size) for weights in (values, None))
        # A block has no entry left only if it is not finite.
        thresholds = (sums - totals) / np.maximum(counts, 1)
        kept = np.flatnonzero(values >= thresholds[owners])
        if kept.size == values.size:
            shifted -= blocks.spread(thresholds)
            return shifted
        values, owners = values[kept], owners[kept]


def _above_one_threshold(x: Array, total: float) -> Array:
    """The same for one block, by sorting the entries that can lie above the threshold."""
    shifted: Array = x - x[x.argmax()]
    if x.size <= _COUNTS.size:  # here each call costs more than the work that it could save
        ranked = np.maximum(shifted, -total)
        ranked.sort()
        means = (np.add.accumulate(ranked[::-1]) - total) / _COUNTS[: x.size]
        shifted -= means[means.argmax()]
        return shifted
    ranked = np.sort(shifted[shifted >= -total])[::-1]
    if ranked.size:  # there is none if x is not finite
        means = (ranked.cumsum() - total) / np.arange(1, ranked.size + 1)
        count = means.argmax() + 1
        shifted -= (ranked[:count].sum() - total) / count
    return shifted


class _SimplexProduct(ConvexSet):
    """What `Simplex` and `Simplices` share."""

    def _simplices(self, size: int) -> tuple[Blocks, Array]:
        raise NotImplementedError

    def _project(self, x: Array) -> Array:
        excess = _above_threshold(x.ravel(), *self._simplices(x.size))
        return np.maximum(excess, 0.0).reshape(x.shape)

    @property
    def is_bounded(self) -> bool:
        return True

    @property
    def is_polyhedral(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian:
        flat = point(x).ravel()
        blocks, totals = self._simplices(flat.size)
        free = (_above_threshold(flat, blocks, totals) >= 0) & blocks.spread(totals > 0)
        return blocks.face(free)

    @property
    def _form(self) -> Form:
        return Form(self._rows, self._simplices)

    def _rows(self, shape: Shape) -> PolyhedralTerms:
        size = math.prod(shape)
        blocks, totals = self._simplices(size)
        sums = blocks.columns(np.ones(size), totals >= 0).T
        return PolyhedralTerms(Constraints.of(size, sums, (totals, totals), (0, math.inf)))

    def support(self, direction: Array) -> float:
        flat = point(direction).ravel()
        blocks, totals = self._simplices(flat.size)
        return float(blocks.max(flat) @ totals)

    @fresh
    def linear_minimizer(self, direction: Array) -> Array:
        gains = -point(direction).ravel()
        blocks, totals = self._simplices(gains.size)
        best = np.flatnonzero(~(gains < blocks.spread(blocks.max(gains))))
        vertex = np.zeros(gains.size)
        vertex[best[best.searchsorted(blocks.starts)]] = totals
        return vertex.reshape(np.shape(direction))

    def entropy_step(self, log_x: Array, direction: Array, step: float) -> Array:
        logs = (point(log_x) - step * point(direction)).ravel()
        blocks, totals = self._simplices(logs.size)
        logs = logs - blocks.spread(blocks.max(logs))
        with np.errstate(divide="ignore"):
            logs += blocks.spread(np.log(totals / blocks.sum(np.exp(logs))))
        return point(logs).reshape(np.shape(log_x))


@attrs.frozen(eq=False)
class Simplex(_SimplexProduct):
    """The set of ``x ≥ 0`` whose entries sum to ``total``.

    Examples
    --------
    >>> Simplex().resolve([1.0, 0.5, -1.0], 1.0)
    array([0.75, 0.25, 0.  ])
    """

    total: float = options.number(1.0)

    def __attrs_post_init__(self) -> None:
        if self.total < 0:
            raise InputError(f"Simplex is empty: its total must be at least 0, not {self.total:g}.")

    def _project(self, x: Array) -> Array:
        return np.maximum(_above_one_threshold(x.ravel(), self.total), 0.0).reshape(x.shape)

    def _simplices(self, size: int) -> tuple[Blocks, Array]:
        return Blocks(np.array([size])), np.array([self.total])


@attrs.frozen(eq=False, slots=False)
class Simplices(_SimplexProduct):
    """A product of simplices over consecutive blocks of the flattened point.

    Examples
    --------
    >>> Simplices([2, 1], totals=[1, 5]).resolve([0, 0, 0], 1.0)
    array([0.5, 0.5, 5. ])
    """

    sizes: NDArray[np.intp] = attrs.field(converter=options.to_sizes)
    totals: Array = attrs.field(default=1.0, converter=options.to_array)

    def __attrs_post_init__(self) -> None:
        totals = self._partition[1]
        if (totals < 0).any():
            raise InputError(
                f"Simplices is empty: totals must be at least 0, not {totals.min():g}."
            )

    @cached_property
    def _partition(self) -> tuple[Blocks, Array]:
        blocks = Blocks(self.sizes)
        return blocks, blocks.one_each(self.totals, "Simplices totals")

    def _simplices(self, size: int) -> tuple[Blocks, Array]:
        return self._partition

    @property
    def shape(self) -> Shape:
        return self._partition[0].shape


@attrs.frozen(eq=False)
class L1Ball(ConvexSet):
    """The set ``‖x‖₁ ≤ radius``.

    Examples
    --------
    >>> L1Ball(1).resolve([1.0, -0.5], 1.0)
    array([ 0.75, -0.25])
    """

    radius: float = options.number(1.0)

    def __attrs_post_init__(self) -> None:
        if self.radius < 0:
            raise InputError(
                f"L1Ball is empty: its radius must be at least 0, not {self.radius:g}."
            )

    @property
    def _form(self) -> Form:
        return Form(radius=self.radius)

    def _excess(self, x: Array) -> Array:
        return _above_one_threshold(np.abs(x).ravel(), self.radius)

    def _project(self, x: Array) -> Array:
        if np.abs(x).sum() <= self.radius:
            return x.copy()
        return np.copysign(np.maximum(self._excess(x), 0.0).reshape(x.shape), x)

    @property
    def is_bounded(self) -> bool:
        return True

    @property
    def is_polyhedral(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian:
        x = point(x).ravel()
        if np.abs(x).sum() <= self.radius or self.radius == 0:
            return ResolventJacobian(np.full(x.size, self.radius > 0))
        free = self._excess(x) >= 0
        return ResolventJacobian(free, (np.copysign(free, x) / np.sqrt(free.sum())).reshape(-1, 1))

    def support(self, direction: Array) -> float:
        return self.radius * float(np.abs(direction).max())

    @fresh
    def linear_minimizer(self, direction: Array) -> Array:
        direction = point(direction)
        vertex, index = np.zeros(direction.shape), np.abs(direction).argmax()
        vertex.flat[index] = -self.radius * np.sign(direction.flat[index])
        return vertex
