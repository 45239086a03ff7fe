"""The natural residual, and distances to what is known of the answer."""

from functools import partial
from typing import Any

import attrs
import numpy as np

from hvi_framework.arrays import Array, Shape, magnitude, norm, point
from hvi_framework.metrics import Measure
from hvi_framework.polyhedra.constraints import Constraints, row_maxima
from hvi_framework.polyhedra.optima import Prices
from hvi_framework.polyhedra.reduction import without_singletons
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.resolvents.entropy import entropy_prox
from hvi_framework.resolvents.forms import PolyhedralTerms


def natural_residual(inclusion: Inclusion, x: Any, step: float = 1.0) -> float:
    """``‖x − J(x − step · F(x))‖ / step``, which is zero exactly at the zeros of the inclusion.

    With a `Composed` term or more than two resolvents, ``J`` is iterated only as far as the result
    needs, and what it still misses of its own conditions is added.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> natural_residual(hvi.SquaredDistance([2.0]) + hvi.Box(0, 1), [0.75])
    0.25
    """
    x = point(x)
    value = inclusion.forward(x)
    if not inclusion.resolvents:
        return norm(value)
    return inclusion._distance(x, x - step * value, step) / step


@attrs.frozen(eq=False)
class PricedResidual:
    """``‖x − J(z)‖`` on a polyhedron, with the rows' multipliers given in place of a projection.

    It is what they leave of the optimality conditions, so it is zero only at a solution.
    """

    terms: PolyhedralTerms
    region: Constraints
    lengths: Array

    @classmethod
    def of(cls, level: Inclusion, shape: Shape) -> "PricedResidual | None":
        """None unless the resolvents are a polyhedron that is costly, and separable terms."""
        parts = [each._form.terms(shape) for each in level.resolvents]
        known = [terms for terms in parts if terms]
        if not any(p._form.is_costly or p.composition for p in level.parts) or known != parts:
            return None
        terms = sum(known[1:], known[0])
        if terms.absolute_rows or terms.constraints.auxiliary:
            return None
        region = without_singletons(terms.constraints)
        return cls(terms, region, row_maxima(region.matrix))

    def __call__(self, x: Array, z: Array, step: float, prices: Prices) -> float:
        region, size = self.region, x.size
        pushes = step * prices.stacked(0, size, self.lengths.size)[size:]
        z, threshold = z + region.transpose @ pushes, step * self.terms.absolute
        z = z - np.clip(z, -threshold, threshold)
        if (weights := step * np.broadcast_to(self.terms.entropy, size)).any():
            z[weights > 0] = entropy_prox(z[weights > 0], weights[weights > 0])
        values = region.matrix @ x
        held = np.clip(values - pushes * self.lengths**2, region.lower[size:], region.upper[size:])
        return norm(x - region.clip(z)) + norm((values - held) / self.lengths)


def lower_residual(problem: Problem) -> Measure:
    """Natural residual of the lower level, with step 1."""
    return partial(natural_residual, problem.lower)


def error(problem: Problem) -> Measure | None:
    """Distance to the known solution, divided by max(1, its norm)."""
    solution = problem.solution
    return None if solution is None else lambda x: norm(x - solution) / magnitude(solution)


def distance(problem: Problem) -> Measure | None:
    """Distance to the known solution set of the lower level."""
    known = problem.solution_set
    return None if known is None else lambda x: norm(x - known.resolve(x, 1.0))
