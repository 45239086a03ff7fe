"""Newton's method on the lower level (Josephy, 1979): select among the solutions of its tangent.

Those hold all the true solutions, if the tangent was taken at one and has no slope that the map
lacks. So a point is the answer if it is selected again by its own tangent, and the map follows
that tangent in the direction in which the upper level pulls.
"""

import math
from collections.abc import Generator

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.check.tangents import ORDER
from hvi_framework.check.verdict import Check
from hvi_framework.drivers.routes import Route, Subsolver
from hvi_framework.drivers.subproblems import strength
from hvi_framework.drivers.tangents.slopes import Subspace, Tangent
from hvi_framework.drivers.warm import active_set
from hvi_framework.errors import Diverged, Stalled
from hvi_framework.method import Iterate
from hvi_framework.operators.affine import Pull
from hvi_framework.operators.estimates import guarded
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.polyhedra.optima import Prices
from hvi_framework.polyhedra.sampling import Inside
from hvi_framework.problem import Inclusion, Problem

#: Newton's method needs few steps where it converges at all.
_MAX_STEPS = 25
#: It is given up after this many that are no shorter than an earlier one.
_PATIENCE = 3
#: The upper level gets this share of the lower one's strength, to show where it pulls the point.
_PULL = 1e-6


def by_tangents(
    problem: Problem, x0: Array, tol: float, rng: np.random.Generator, subsolver: Subsolver
) -> Route:
    """The route. The lower level's resolvents must offer rows, and the upper level be affine."""
    try:
        yield from _newton(problem, x0, tol, rng, subsolver)
    except (Stalled, Diverged, np.linalg.LinAlgError):  # which prove nothing about the black box
        return None
    return None


def _newton(
    problem: Problem, x0: Array, tol: float, rng: np.random.Generator, subsolver: Subsolver
) -> Generator[Iterate, None, None]:
    lower, shape, region = problem.lower, x0.shape, Constraints.of(x0.size)
    for resolvent in lower.resolvents:
        terms = resolvent._form.terms(shape)
        assert terms is not None
        region &= terms.constraints
    operator = guarded(lower.operator, shape)

    def f(x: Array) -> Array:
        return np.ravel(operator(region.clip(x)))

    inside = Inside(region, rng)
    x, earlier, shortest, failures = inside.centre, None, math.inf, 0
    subspace = Subspace.of(f, inside, rng)
    for _ in range(_MAX_STEPS):
        tangent = subspace and Tangent.at(f, x, subspace)
        if not (tangent and (slopes := tangent.operator())):
            return
        upper = problem.upper or Inclusion(Pull(1.0, x.reshape(shape)))
        level = Inclusion(slopes, lower.resolvents)
        model = Problem(level, upper, x.reshape(shape), _earlier=earlier)
        found = _answer(model, tol, subsolver)
        earlier, move = active_set(Check.of(model), found.x), norm(found.x.ravel() - x)
        x, size = found.x.ravel(), magnitude(found.x)
        # The model's error is that of data rounded in their last digit. These are off by more.
        error = (found.error_estimate or 0.0) * max(tangent.error / EPS, 1.0)
        error += ORDER * (move + tangent.blur) / size
        if error <= tol and problem.upper is not None:
            beta = _PULL * strength(level, found.x) / strength(upper, found.x)
            pulled = _answer(Problem(level + beta * upper, None, found.x), tol, subsolver)
            if not attrs.evolve(tangent, x=x, value=f(x)).holds_towards(f, pulled.x.ravel()):
                return
        yield Iterate(
            found.x,
            error_estimate=error if error <= tol else math.inf,
            record={"rough_error": error},
            attributes={"route": "tangents by differences"},
            multipliers=found.multipliers if isinstance(found.multipliers, Prices) else None,
        )
        shortest, failures = min(shortest, move), failures + (move >= shortest)
        if failures == _PATIENCE:
            return


def _answer(model: Problem, tol: float, subsolver: Subsolver) -> Iterate:
    """The first iterate within ``tol``."""
    for iterate in subsolver(model):
        if iterate.error_estimate is not None and iterate.error_estimate <= tol:
            return iterate
    raise Stalled
