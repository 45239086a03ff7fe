"""The optimality conditions of a variational inequality on a polyhedron, at one point."""

from functools import cached_property

import attrs
import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.polyhedra.constraints import Constraints, submatrix
from hvi_framework.polyhedra.fields import Field
from hvi_framework.polyhedra.saddle import Saddle

#: An entry that should be zero inherits rounding from the others. So each counts as at least
#: this share of their mean size.
SHARED = 1e-3
#: Far enough along a ray, rounding explains any imbalance. So its terms never count as more than
#: this many times the size of the map near the origin.
_FARTHEST = 1e7


def mean_size(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(values @ values / max(values.size, 1)))


@attrs.frozen(eq=False)
class Inequality:
    """Find ``x`` in ``region`` at which ``field`` is normal to it, both reduced and scaled.

    ``cancelled`` is as in `Reduction`, and a point smaller than ``least`` is as good as zero.
    ``force`` is the size of the map near the origin, or zero if that is not known. The map is the
    caller's divided by ``unit``.
    """

    field: Field
    region: Constraints
    cancelled: Array | float
    least: float
    force: float = 0.0
    unit: float = 1.0


@attrs.frozen(eq=False, slots=False)
class Candidate:
    """A point with multipliers, and the limit (+1 lower, −1 upper) that each constraint is held at.

    Equations are held with +1, and constraints that are not held have 0.
    """

    problem: Inequality
    x: Array
    multipliers: Array
    sides: Array

    @cached_property
    def tangent(self) -> Field:
        """The map, linearised here."""
        return self.problem.field.tangent(self.x)

    @cached_property
    def values(self) -> Array:
        """The values of the bounds and rows."""
        return self.problem.region.values(self.x)

    @cached_property
    def gaps(self) -> Array:
        """How far each held constraint must move to reach its limit."""
        region = self.problem.region
        limits = np.where(self.sides > 0, region.lower, region.upper)
        return np.where(self.sides != 0, limits - self.values, 0.0)

    @cached_property
    def misfits(self) -> Array:
        """How far each constraint is from its limit if it is held, or else beyond it."""
        return np.maximum(abs(self.gaps), self.problem.region.violation(self.values))

    @cached_property
    def imbalance(self) -> Array:
        """``F(x)`` less the normals of the constraints, which is zero at a solution."""
        return self.problem.field(self.x) - self.problem.region.normal(self.multipliers)

    @cached_property
    def _sizes(self) -> Array:
        return abs(self.x) + SHARED * max(mean_size(self.x), self.problem.least)

    @cached_property
    def value_terms(self) -> Array:
        """The size of what is summed into each value, to which its rounding is proportional."""
        return self.problem.region.absolute.values(self._sizes) + self.problem.cancelled

    @cached_property
    def balance_terms(self) -> Array:
        """The same for the imbalance."""
        own = self.tangent.terms(self._sizes)
        terms = own + self.problem.region.absolute.normal(abs(self.multipliers))
        return terms + SHARED * (mean_size(own) or 1.0)

    @cached_property
    def multiplier_terms(self) -> Array:
        """The same for the multipliers, which are judged by their effect on the imbalance."""
        absolute = self.problem.region.absolute
        return absolute.values(self.balance_terms) / absolute.values(np.ones(self.x.size))

    @cached_property
    def wrong_signs(self) -> Array:
        """How far each inequality's multiplier pulls where it should push."""
        region = self.problem.region
        return np.maximum(-self.sides * self.multipliers, 0) * (region.lower < region.upper)

    @cached_property
    def residual(self) -> float:
        """The largest relative change of the data that makes this point a solution."""
        parts = (
            self.misfits / self.value_terms,
            abs(self.imbalance) / self.balance_terms,
            self.wrong_signs / self.multiplier_terms,
            abs(self.imbalance) / (_FARTHEST * self.problem.force or np.inf),
        )
        return float(np.nan_to_num(np.concatenate(parts).max(), nan=np.inf))

    def system(self, care: int) -> Saddle:
        """The linearised conditions, in the variables and the rows' multipliers that may change."""
        size = self.x.size
        free, held = self.sides[:size] == 0, self.sides[size:] != 0
        return Saddle(
            submatrix(self.tangent.matrix, free, free),
            submatrix(self.problem.region.matrix, held, free),
            curvature=self.curvature,
            is_symmetric=self.tangent.is_symmetric,
            care=care,
        )

    @cached_property
    def curvature(self) -> float:
        """The size of the map over the size of the point."""
        tangent = self.tangent
        force = mean_size(tangent.terms(abs(self.x))) or 1.0
        return force / max(mean_size(self.x), self.problem.least)

    def step(
        self, system: Saddle, imbalance: Array, gaps: Array, accuracy: float = 1e-15
    ) -> tuple[Array, Array, float]:
        """The changes of the point and the multipliers that remove these, and what is left."""
        region, size = self.problem.region, self.x.size
        free, held = self.sides[:size] == 0, size + np.flatnonzero(self.sides[size:])
        dx, change = np.where(free, 0.0, gaps[:size]), np.zeros(self.sides.size)
        top = -(imbalance + self.tangent.matrix @ dx)[free]
        dx[free], change[held], left = system.solve(top, (gaps - region.values(dx))[held], accuracy)
        change[:size] = np.where(
            free, 0, imbalance + self.tangent.matrix @ dx - region.normal(change)
        )
        return dx, change, left
