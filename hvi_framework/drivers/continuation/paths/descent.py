"""A stationary point of a nonconvex upper level, by spectral projected gradient.

Reference: Birgin, Martínez and Raydan (2000). The projection on the solutions of the lower level
is itself a selection problem.
"""

import math
from collections.abc import Callable, Generator, Iterator

import attrs
import numpy as np

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.drivers.continuation.paths.progress import (
    Estimate,
    finished,
    unbounded_selection,
)
from hvi_framework.drivers.subproblems import strength
from hvi_framework.operators.affine import Pull
from hvi_framework.operators.base import Operator
from hvi_framework.problem import Inclusion

#: Yields estimates for a strongly monotone upper level, from a start and to a tolerance.
Select = Callable[[Inclusion, Array, float], Iterator[Estimate]]

#: A step must improve on the worst of this many earlier values.
_MEMORY = 10
#: The least curvature that is assumed before any is seen, as a share of the level.
_FIRST_CURVATURE = 1e-2
#: A step can only underrate the distance. At a flat point of order p it covers 1 / p of it.
_MARGIN, _FLAT_MARGIN = 1.5, 20.0
#: A curvature below this share of the level may be rounding, so the weight falls only tenfold.
_STRAIGHT = 1e-6
#: A descent that goes this many times as far as its start is taken to go on for ever.
_FAR = 1e12


def descend(
    select: Select, lower: Inclusion, upper: Inclusion, x: Array, tol: float
) -> Iterator[Estimate]:
    """Yield one estimate for each projected step.

    The error comes from a step as long as the least curvature seen allows, which reaches the
    stationary point if no direction is flatter.
    """
    scale = strength(upper, x)
    far, before = _FAR * magnitude(x), x

    def project(center: Array, weight: float, accuracy: float) -> Estimate:
        model = Inclusion(Pull(weight, center), upper.resolvents)
        return finished(select(model, x, accuracy), accuracy)

    estimate = project(x, scale, tol / 2)
    yield attrs.evolve(estimate, error=math.inf)
    x, weight, flattest, merits = estimate.x, scale, _FIRST_CURVATURE * scale, [0.0]
    while magnitude(x) < far:
        gradient = upper.forward(x)
        estimate = project(x - gradient / weight, weight, tol / 8)
        move = estimate.x - x
        moved = norm(move) / magnitude(x)
        moved *= _FLAT_MARGIN if flattest < _FIRST_CURVATURE * scale else _MARGIN
        if weight <= flattest:
            yield attrs.evolve(estimate, error=estimate.error + moved, refutes=True)
        else:
            yield attrs.evolve(estimate, error=math.inf, refutes=True)
        if moved * weight <= tol / 2 * flattest or (moved <= tol / 2 and weight > flattest):
            x, weight = estimate.x, flattest
            continue
        length, change = _line_search(upper.operator, x, move, weight, max(merits) - merits[-1])
        merits = [*merits[1 - _MEMORY :], merits[-1] + change]
        before, x = x, estimate.x if length == 1 else x + length * move
        curvature = float(np.vdot(upper.forward(x) - gradient, move)) / (length * norm(move) ** 2)
        weight = curvature if curvature > _STRAIGHT * scale else max(curvature, weight / 10)
        flattest = min(flattest, weight) if curvature > 0 else flattest
    raise unbounded_selection(lower, upper, before, x)


def _line_search(
    gradient: Operator, x: Array, move: Array, weight: float, allowance: float
) -> tuple[float, float]:
    """A step length, and a bound on the change of the objective, from gradients alone."""
    start, length, promised = gradient(x), 1.0, weight * norm(move) ** 2
    while True:
        middle, end = (np.vdot(gradient(x + t * length * move) - start, move) for t in (0.5, 1))
        change = length * float((4 * middle + end) / 6 - promised)  # Simpson's rule
        if change <= allowance - 1e-4 * length * promised or length < 1e-12:
            return length, change
        length /= 3


def best_of(
    runs: Iterator[Iterator[Estimate]], value: Callable[[Array], float], tol: float
) -> Generator[Estimate, None, None]:
    """Finish every run, and yield the stationary point of least value last."""
    found: list[Estimate] = []
    for run in runs:
        found.append(finished(run, tol))
        best = min(found, key=lambda estimate: value(estimate.x))
        yield attrs.evolve(best, error=math.inf, refutes=True)
    yield best
