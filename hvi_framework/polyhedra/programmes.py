"""A convex quadratic programme whose fits and kinks are rows, and its central path.

No ``AᵀA`` is formed and no variable is split, and every step has the same pattern.
"""

import math
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, point
from hvi_framework.linalg.elimination import QuasiDefinite
from hvi_framework.linalg.saddles import refined
from hvi_framework.polyhedra.conditions import mean_size
from hvi_framework.polyhedra.constraints import Constraints, Mask, with_entries
from hvi_framework.polyhedra.fields import Field
from hvi_framework.polyhedra.mehrotra import CentralPath
from hvi_framework.polyhedra.reduction import reduce

#: In units that make the point and the forces about 1, every variable gets this curvature in the
#: factors, and every row this share of what the variables give it as softness (Vanderbei, 1995).
_CURVATURE, _SOFTNESS = 1e-7, 1e-14
#: Newton's steps are refined to this relative residual.
_ACCURACY = 1e-8
#: The path starts this share of the point and of the forces inside. Larger shares cost steps.
_INSIDE = 0.1
#: A smaller point, in those units, is as good as zero.
_LEAST = 1e-3


@attrs.frozen(eq=False, slots=False)
class Programme:
    """Minimise the potential of ``field`` on ``region``.

    A row with equal limits and a weight adds ``weight · |value − limit|`` instead, and one with a
    softness adds ``(value − limit)² / (2 · softness)``. Both arrays are stacked as the limits are.
    """

    field: Field
    region: Constraints
    weights: Array
    softness: Array

    @cached_property
    def is_kink(self) -> Mask:
        """The rows with a weight."""
        return self.weights > 0


@attrs.frozen(eq=False)
class Optimum:
    """A point, its multipliers, and each row's side: its multiplier's sign, or 0 at a kink."""

    x: Array
    multipliers: Array
    sides: Array


class Path(CentralPath):
    """A pair for each finite limit of an inequality, and two for each kink.

    The slacks of a kink are the positive and the negative part of its value, and their prices are
    its weight plus and minus its multiplier. Free are ``x`` and the multipliers of equations.
    """

    patience = 15

    def __init__(self, programme: Programme, hint: Array | None) -> None:
        self._programme, self._reduction = programme, reduce(programme.region, hint)
        reduction = self._reduction
        if not reduction.free.any():
            raise np.linalg.LinAlgError("there is nothing to solve for")
        region, field = reduction.constraints, programme.field.reduced(reduction)
        size, self._region = region.size, region
        weights = programme.weights[reduction.kept] * reduction.scales
        softness = programme.softness[reduction.kept] / reduction.scales**2
        self._squares = with_entries(region.matrix, region.matrix.data**2)
        self._lengths = np.sqrt(np.append(np.ones(size), self._squares.sum(axis=1)))
        stretch = abs(region.lower) + self._lengths
        pulls = weights + np.divide(stretch, softness, out=0 * softness, where=softness > 0)
        self._force = mean_size(field.terms(np.ones(size)) + region.absolute.normal(pulls)) or 1.0
        self._field, self._softness = field.times(1 / self._force), softness * self._force

        self._is_fixed = region.lower == region.upper
        below, above = (np.isfinite(end) & ~self._is_fixed for end in (region.lower, region.upper))
        self._places = np.append(np.flatnonzero(below), np.flatnonzero(above))
        self._signs = np.repeat([1.0, -1.0], [below.sum(), above.sum()])
        self._limits = np.append(region.lower[below], region.upper[above])
        self._kinks, self._weights = np.flatnonzero(weights), weights[weights > 0] / self._force

        self._curvatures, rows = self._field.matrix.diagonal(), region.matrix
        between = self._field.matrix - sparse.diags_array(self._curvatures)
        self._matrix = sparse.block_array([[between, rows.T], [rows, None]], format="csr")
        signs = sparse.diags_array(np.repeat([1.0, -1.0], rows.shape[::-1]))
        self._system = QuasiDefinite(sparse.csr_array(self._matrix + signs))
        self._start()

    def _start(self) -> None:
        """Newton's step from pairs of equal size, moved well inside (Mehrotra, 1992)."""
        region, size, count = self._region, self._region.size, self._places.size
        x = region.clip(np.zeros(size))
        self.free = np.append(x, np.zeros(region.lower.size))
        room = np.maximum(self._room(region.values(x)), 1.0)
        self.slacks = np.append(room, np.ones(2 * self._kinks.size))
        self.prices = np.append(1 / room, np.tile(self._weights, 2))
        self.linearize()
        step = self._step(-self.slacks * self.prices, 1.0)
        self.free = self.free + step.free
        self.free[size + self._kinks] = 0
        values = region.values(self.free[:size])
        room, offsets = self._room(values), (values - region.lower)[self._kinks]
        reach = _INSIDE * max(mean_size(self.free[:size]), mean_size(np.minimum(room, 0)), _LEAST)
        price = _INSIDE * max(mean_size((self.prices + step.prices)[:count]), 1.0)
        parts = np.maximum(np.append(offsets, -offsets), 0)
        self.slacks = np.append(abs(room), parts) + reach
        # A long row has many terms, so it is as near as a bound with that many times the slack.
        terms = self._lengths[self._places] ** 2
        self.prices[:count] = price * np.minimum(reach * terms / self.slacks[:count], 1)

    def _room(self, values: Array) -> Array:
        room: Array = self._signs * (values[self._places] - self._limits)
        return room

    def _gather(self, values: Array) -> Array:
        return np.bincount(self._places, values, self._is_fixed.size).astype(np.float64)

    def _parts(self, pairs: Array) -> tuple[Array, Array]:
        """Those of the limits, and in two rows those of the kinks."""
        return pairs[: self._places.size], pairs[self._places.size :].reshape(2, -1)

    def linearize(self) -> None:
        region, size = self._region, self._region.size
        (slacks, parts), (prices, margins) = self._parts(self.slacks), self._parts(self.prices)
        x, values = self.free[:size], region.values(self.free[:size])
        self._multipliers = self.free[size:] + self._gather(self._signs * prices)
        self._imbalance = self._field(x) - region.normal(self._multipliers)
        self._drift = self._room(values) - slacks
        gaps = np.where(self._is_fixed, region.lower - values, 0.0)
        self._gaps = gaps - self._softness * self._multipliers
        self._gaps[self._kinks] += parts[0] - parts[1]

        stiffness = self._gather(prices / slacks)
        self._give = np.where(self._is_fixed, self._softness, 1 / np.maximum(stiffness, 1e-100))
        self._give[self._kinks] = (parts / margins).sum(axis=0)
        self._diagonal = np.append(self._curvatures + stiffness[:size], -self._give[size:])
        top = self._diagonal[:size] + _CURVATURE
        shift = _CURVATURE + _SOFTNESS * (self._squares @ (1 / top))
        self._inverse = self._system.inverse(np.append(top, self._diagonal[size:] - shift))
        self._scales = np.append(np.maximum(top, 1.0), np.maximum(self._give[size:], 1.0)) ** -0.5

        reach = max(mean_size(x), _LEAST)
        self.gap = float(self.slacks @ self.prices) / max(self.slacks.size, 1) / reach
        misfit = max(mean_size(self._drift), mean_size(self._gaps * self._scales)) / reach
        self.distance = max(self.gap, misfit, mean_size(self._imbalance * self._scales[:size]))

    def direction(self, target: Array, share: float) -> tuple[Array, Array]:
        size, drift, scales = self._region.size, share * self._drift, self._scales
        (slacks, parts), (prices, margins) = self._parts(self.slacks), self._parts(self.prices)
        aims, turns = self._parts(target)
        pull = self._gather(self._signs * (aims - prices * drift) / slacks)
        rhs = np.where(self._is_fixed, share * self._gaps, self._give * pull)
        rhs[self._kinks] += turns[0] / margins[0] - turns[1] / margins[1]
        rhs[:size] = pull[:size] - share * self._imbalance
        z = scales * refined(self._scaled_inverse, self._scaled_product, scales * rhs, _ACCURACY)[0]
        dx, dy = z[:size], np.append(np.zeros(size), -z[size:])
        moves = np.append(dx, (self._give * (pull - dy))[size:])
        bends = (turns - parts * np.outer([1, -1], dy[self._kinks])) / margins
        changes = np.append(self._signs * moves[self._places] + drift, bends)
        return changes, np.append(dx, dy * self._is_fixed)

    def _scaled_inverse(self, rhs: Array) -> Array:
        return point(self._inverse(rhs / self._scales) / self._scales)

    def _scaled_product(self, z: Array) -> Array:
        z = z * self._scales
        image: Array = self._scales * (self._matrix @ z + self._diagonal * z)
        return image

    @property
    def x(self) -> Array:
        """The point, in the caller's variables."""
        return self._reduction.point(self.free[: self._region.size])

    def optimum(self, tight: Mask) -> Optimum:
        """This point, with these slacks taken to be zero."""
        reduction, programme, x = self._reduction, self._programme, self.x
        (held, vanishing), (prices, _) = self._parts(point(tight)), self._parts(self.prices)
        sides = np.sign(self._gather(self._signs * held * prices))
        sides[self._kinks] = np.sign(self.free[self._region.size + self._kinks])
        sides[self._kinks] *= ~vanishing.all(axis=0)
        is_held = (sides != 0) | self._is_fixed
        multipliers = np.append(*reduction.multipliers(self._force * self._multipliers * is_held))

        # The reduction dropped the rows of fixed variables.
        region, sides, dropped = programme.region, reduction.spread(sides), ~reduction.kept
        gaps = np.where(region.lower == region.upper, region.lower - region.values(x), 0.0)
        sides += np.sign(gaps) * (dropped & programme.is_kink)
        multipliers += dropped * sides * programme.weights
        multipliers += (
            dropped * gaps / np.where(programme.softness > 0, programme.softness, math.inf)
        )
        multipliers[: x.size] += dropped[: x.size] * (
            programme.field(x) - region.normal(multipliers)
        )
        return Optimum(x, multipliers, sides)
