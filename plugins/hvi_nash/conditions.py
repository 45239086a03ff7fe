"""The optimality conditions of ``0 ∈ F(x) + region``, as semismooth equations.

The unknown is ``x``, followed by a multiplier for each row, each value of a curve and each entry
of another term. A limit and its multiplier are joined by the function of Fischer and Burmeister
(Fischer, 1992), whose square is smooth. Any other term gives the equation of its resolvent.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash.differences import differences
from hvi_nash.entries import Entries
from hvi_nash.region import Region, Term

Array = hvi.toolkit.Array

#: A variable's slope counts as at least this share of its force over its length. That gives
#: a scale to the variables of a linear cost.
_LEAST_SLOPE = 0.1


class Field(NamedTuple):
    """``F`` on flat points, and its Jacobian: a matrix, products, or None for differences."""

    value: Callable[[Array], Array]
    jacobian: Callable[[Array], Any]

    @classmethod
    def of(cls, operator: hvi.Operator, shape: tuple[int, ...]) -> "Field":
        """That of an operator on points of this shape."""
        return cls(
            lambda x: np.ravel(operator(x.reshape(shape))),
            lambda x: operator.jacobian(x.reshape(shape)),
        )

    @classmethod
    def pull(cls, weight: Array | float, center: Array, force: Array | float = 0.0) -> "Field":
        """``weight · (x − center) + force``."""
        slopes = sparse.diags_array(np.full(center.size, weight), format="csr")
        return cls(lambda x: weight * (x - center) + force, lambda x: slopes)


class Point(NamedTuple):
    """An unknown ``z``, in scaled units, and the residual there.

    The derivative of the residual is ``own + coupled · [[J, Cᵀ], [C, 0]]`` with diagonal ``own``
    and ``coupled``, except in the rows of the other terms. ``normals`` is ``C``, unscaled.
    """

    z: Array
    residual: Array
    own: Array
    coupled: Array
    normals: Entries

    @property
    def size(self) -> float:
        """The norm of the residual."""
        return hvi.toolkit.norm(self.residual)


def _lesser(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """``a + b − √(a² + b²)``, which has the sign of the lesser, and its two derivatives."""
    is_free, a = np.isinf(a), np.where(np.isinf(a), 0.0, a)
    length = np.hypot(a, b)
    safe = np.where(length > 0, length, 1.0)
    # Where both are positive, the plain formula would lose the smaller one.
    value = np.where(a + b > 0, 2 * a * (b / (abs(a + b) + safe)), a + b - length)
    return np.where(is_free, b, value), ~is_free * (1 - a / safe), 1 - ~is_free * b / safe


class Conditions:
    """The equations, scaled so that their derivative near ``x`` has rows of one size."""

    def __init__(self, field: Field, region: Region, x: Array) -> None:
        self.field, self.region, self.size = field, region, region.size
        x = np.clip(x, *region.bounds)
        self._counts = [curve.value(x).size for curve in region.curves]
        curved = sum(self._counts)
        self._lower = np.append(region.lower, np.full(curved, -np.inf))
        self._upper = np.append(region.upper, np.zeros(curved))
        sizes = [region.lower.size, *self._counts, *(t.matrix.shape[0] for t in region.terms)]
        ends = np.cumsum(sizes)
        places = list(map(slice, ends[:-1], ends[1:]))
        #: Where the multipliers of each curve and of each term lie in ``z``.
        self.curves = list(zip(region.curves, places, strict=False))
        self.terms = list(zip(region.terms, places[len(region.curves) :], strict=True))
        self._linear = Entries.joined(
            Entries.of(region.matrix, self.size),
            *(Entries.of(term.matrix, place.start) for term, place in self.terms),
        )
        self._weight, self._anchor = 0.0, np.zeros(ends[-1])
        self._slopes: tuple[Array, Entries] | None = None
        self.units = self._units(x, int(ends[-1]))
        self.lowest, self.highest = np.full((2, self.units.size), [[-np.inf], [np.inf]])
        self.lowest[: self.size], self.highest[: self.size] = (
            region.bounds / self.units[: self.size]
        )

    def _units(self, x: Array, total: int) -> Array:
        """Powers of two, so that scaling rounds nothing."""
        normals, force = self._normals(x), abs(self.field.value(x))
        least = Entries.diagonal(_LEAST_SLOPE * force / self.region.lengths(x))
        slopes = Entries.joined(self._jacobian(x), least)
        if not np.isfinite(slopes.values).all():
            raise hvi.Diverged("The operator is NaN or infinite at the start. Give another x0.")
        units = np.ones(total)
        units[: self.size] = slopes.equilibrating(self.size)
        lengths = normals.scaled(np.ones(total), units).maxima(total)[self.size :]
        units[self.size :] = 1 / np.where(lengths > 0, lengths, 1.0)
        for _, place in self.terms:  # a resolvent has one step for all its entries
            units[place] = np.median(units[place])
        return np.asarray(np.exp2(np.round(np.log2(units))))

    def _normals(self, x: Array) -> Entries:
        pairs = zip(self.curves, self._counts, strict=True)
        curved = (Entries.of(curve.jacobian(x, count), at.start) for (curve, at), count in pairs)
        return Entries.joined(self._linear, *curved)

    def _jacobian(self, x: Array) -> Entries:
        if self._slopes is None or not np.array_equal(self._slopes[0], x):
            given = None
            with suppress(hvi.Diverged):
                given = self.field.jacobian(x)
            if given is None:
                given = differences(self.field.value, x, self.region.bounds[1])
            elif hasattr(given, "matvec"):
                stored = hvi.toolkit.stored_matrix(given)
                given = given @ np.eye(x.size) if stored is None else stored
            self._slopes = x, Entries.of(given)
        return self._slopes[1]

    def anchored(self, weight: float, anchor: Array) -> "Conditions":
        """Those of a proximal step from ``anchor``, in ``x`` and in the multipliers."""
        other = copy(self)
        other._weight, other._anchor = weight, anchor
        return other

    def start(self, x: Array, multipliers: Array | float = 0.0) -> Point:
        """The point with these unscaled parts."""
        prices = np.full(self.units.size - self.size, multipliers)
        return self(np.append(x, prices) / self.units)

    def parts(self, z: Array) -> tuple[Array, Array]:
        """``x`` and the multipliers, unscaled."""
        unscaled = z * self.units
        return unscaled[: self.size], unscaled[self.size :]

    def __call__(self, z: Array) -> Point:
        """The residual at the nearest point within the bounds; `Diverged` if it is not finite."""
        z, size, count = np.clip(z, self.lowest, self.highest), self.size, self._lower.size
        unscaled = z * self.units
        x, normals = unscaled[:size], self._normals(unscaled[:size])
        values = np.concatenate([x, normals.times(x, z.size)[size:]])
        for curve, place in self.curves:
            values[place] = curve.value(x)
        force = self.field.value(x) + normals.transposed.times(unscaled, size)
        pull = self._weight * (z - self._anchor)
        values[size:] -= pull[size:] / self.units[size:]
        force = np.append(force * self.units[:size] + pull[:size], -z[size:count])
        scales = np.append(1 / self.units[:size], self.units[size:count])
        below, above = (
            (values[:count] - self._lower) * scales,
            (self._upper - values[:count]) * scales,
        )
        inner, inner_value, inner_force = _lesser(above, -force)
        residual, by_value, outer = _lesser(below, -inner)
        by_value, by_force = by_value + outer * inner_value, outer * inner_force
        fixed = self._lower == self._upper
        residual[fixed], by_value[fixed], by_force[fixed] = below[fixed], 1.0, 0.0
        misses = [self._miss(term, at, values[at], z[at]) for term, at in self.terms]
        residual = np.concatenate([residual, *misses])
        if not np.isfinite(residual).all():
            raise hvi.Diverged(
                "A function is NaN or infinite. Give an x0 at which all are defined."
            )
        rest = np.zeros(z.size - count)
        own = np.concatenate([by_value[:size], -by_force[size:], rest])
        return Point(
            z, residual, own, np.concatenate([by_force[:size], by_value[size:], rest]), normals
        )

    def _miss(self, term: Term, place: slice, image: Array, multiplier: Array) -> Array:
        unit, image = self.units[place.start], image + term.offset
        resolved = term.resolvent.resolve((image + multiplier / unit).reshape(term.shape), unit**-2)
        return np.asarray(unit * (image - np.ravel(resolved)))

    def derivative(self, at: Point) -> Entries:
        """An element of the residual's generalised Jacobian."""
        unscaled = at.z * self.units
        x = unscaled[: self.size]
        # A negative multiplier would make a convex constraint look concave.
        bent = ((curve, np.maximum(unscaled[place], 0)) for curve, place in self.curves)
        hessians = (Entries.of(c.hessian(x, y, slice(None))) for c, y in bent if y.any())
        saddle = Entries.joined(self._jacobian(x), *hessians, at.normals, at.normals.transposed)
        pull = self._weight * np.where(np.arange(at.z.size) < self.size, at.coupled, -at.coupled)
        parts = [
            Entries.diagonal(at.own + pull),
            saddle.scaled(at.coupled * self.units, self.units),
        ]
        for term, place in self.terms:
            unit, rows = self.units[place.start], term.matrix * self.units[: self.size]
            shift = at.z[place] - self._weight * (at.z - self._anchor)[place]
            slopes = _slopes(term, term.matrix @ x + term.offset + shift / unit, unit**-2)
            rest = np.eye(len(slopes)) - slopes
            parts.append(Entries.of(unit * rest @ rows, place.start))
            parts.append(Entries.of(-slopes - self._weight * rest, place.start, place.start))
        return Entries.joined(*parts)


def _slopes(term: Term, at: Array, step: float) -> Array:
    """The Jacobian of the term's resolvent."""
    given = term.resolvent.jacobian(at.reshape(term.shape), step)
    if given is not None:
        return np.asarray(given @ np.eye(at.size))
    return differences(lambda v: np.ravel(term.resolvent.resolve(v.reshape(term.shape), step)), at)
