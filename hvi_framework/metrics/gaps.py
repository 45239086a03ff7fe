"""The gap functions (3.4) and (3.5) of Cortild, Marschner and Staudigl (2026).

Both have the form ``sup ⟨F(y), x − y⟩`` over ``y`` in a convex set. For an affine monotone ``F``
that is a concave quadratic programme.
"""

import math
from functools import cached_property

import numpy as np

from hvi_framework.arrays import EPS, Array, norm
from hvi_framework.linalg.spectrum import Spectrum, has_adjoint
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.metrics import Measure
from hvi_framework.operators.base import Operator
from hvi_framework.problem import Problem
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.joint import dykstra
from hvi_framework.scopes import seconds_left

#: Above this many unknowns a gap that needs a quadratic programme is recorded only on request.
AUTOMATIC_SIZE = 50
_MAX_STEPS = 20_000


def feasibility_gap(problem: Problem) -> Measure | None:
    """Exact gap of an affine lower operator on a bounded set."""
    resolvents = problem.lower.resolvents
    if len(resolvents) != 1 or not resolvents[0].is_bounded:
        return None
    return _affine_gap(problem.lower.operator, resolvents[0], problem)


def feasibility_gap_bound(problem: Problem) -> Measure | None:
    """Upper bound on the feasibility gap of a monotone operator on a bounded set."""
    lower = problem.lower
    ordered = sorted(lower.resolvents, key=lambda resolvent: not resolvent.is_bounded)
    if not ordered or not ordered[0].is_bounded or len(ordered) > 2:
        return None
    if any(resolvent.composition for resolvent in ordered):
        return None
    bounded, others = ordered[0], ordered[1:]
    if lower.operator.why_not_monotone() is not None:
        return None
    if others and (problem.x0 is None or others[0].value(problem.x0) is None):
        return None

    def bound(x: Array) -> float:
        slope, excess = lower.forward(x), 0.0
        for other in others:
            # Any subgradient of the second term bounds it from below; this one is tight at a zero.
            y, share = dykstra(other, bounded, x - slope, 1.0)
            touching = other.resolve(y + share, 1.0)
            subgradient = y + share - touching
            excess = _known(other.value(x)) - _known(other.value(touching))
            excess += float(np.vdot(subgradient, touching - x))
            slope = slope + subgradient
        return excess + float(np.vdot(slope, x)) + _known(bounded.support(-slope))

    return bound


def optimality_gap(problem: Problem) -> Measure | None:
    """Exact gap of an affine upper operator on the known solution set."""
    upper, known = problem.upper, problem.solution_set
    if upper is None or upper.resolvents or known is None:
        return None
    if not (known.is_bounded or upper.operator.strong_monotonicity > 0):
        return None
    return _affine_gap(upper.operator, known, problem)


def _known(value: float | None) -> float:
    return math.nan if value is None else value


def _affine_gap(operator: Operator, region: Resolvent, problem: Problem) -> Measure | None:
    if not operator.is_affine or problem.shape is None:
        return None
    matrix = MatrixSum.of(operator.jacobian(np.zeros(problem.shape)))
    if operator.why_not_monotone() is not None or not has_adjoint(matrix):
        return None
    return _QuadraticGap(operator, region, matrix)


class _QuadraticGap:
    """Accelerated projected gradient ascent, stopped by a bound on what is left to gain."""

    def __init__(self, operator: Operator, region: Resolvent, matrix: MatrixSum) -> None:
        self._operator, self._region, self._transpose = operator, region, matrix.H
        self._hessian = MatrixSum.combine([(1.0, matrix), (1.0, self._transpose)])
        self._maximiser: Array | None = None
        self.on_request = matrix.size > AUTOMATIC_SIZE and bool(matrix.terms or matrix.grams)
        self.on_request |= region._form.is_costly

    @cached_property
    def _curvature(self) -> float:
        curvature = Spectrum(self._hessian).norm
        return curvature if curvature > 10 * EPS * (self._operator.lipschitz or 0.0) else 0.0

    def __call__(self, x: Array) -> float:
        region, curvature = self._region, self._curvature
        value_at_x = self._operator(x)

        def ascent(y: Array) -> Array:
            slope: Array = (self._hessian @ (x - y).ravel()).reshape(x.shape) - value_at_x
            return slope

        def objective(y: Array, slope: Array) -> float:
            return float(np.vdot(value_at_x - slope, x - y)) / 2

        if curvature == 0:
            return float(np.vdot(value_at_x, x)) + _known(region.support(-value_at_x))
        starts = [region.resolve(x, 1.0), *([] if self._maximiser is None else [self._maximiser])]
        y = ahead = max(starts, key=lambda start: objective(start, ascent(start)))
        momentum = 1.0
        for count in range(_MAX_STEPS):
            previous, y = y, region.resolve(ahead + ascent(ahead) / curvature, 1.0)
            if count % 10 == 0:
                seconds_left()
                slope = ascent(y)
                value = objective(y, slope)
                rounding = 100 * EPS * (curvature * (norm(x) + norm(y)) + norm(value_at_x))
                if self._is_settled(y, slope, norm(y - ahead), 1e-10 * abs(value), rounding):
                    self._maximiser = y
                    return value
            if np.vdot(ahead - y, y - previous) > 0:  # O'Donoghue and Candès (2015)
                momentum = 1.0
            old, momentum = momentum, (1 + math.sqrt(1 + 4 * momentum**2)) / 2
            ahead = y + (old - 1) / momentum * (y - previous)
        return math.nan

    def _is_settled(
        self, y: Array, slope: Array, move: float, allowed: float, rounding: float
    ) -> bool:
        stationarity = 2 * self._curvature * move
        if stationarity <= rounding:
            return True
        if self._region.is_bounded:
            return _known(self._region.support(slope)) - float(np.vdot(slope, y)) <= allowed
        return stationarity**2 / (4 * self._operator.strong_monotonicity) <= allowed
