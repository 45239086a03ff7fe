"""Write a problem of two levels as one, where the lower level's solutions have a closed form."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

from hvi_framework.arrays import EPS, Array, Matrix, Shape, norm
from hvi_framework.linalg.fill import operations
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.operators.base import Operator
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.resolvents.base import ConvexSet, Resolvent
from hvi_framework.resolvents.sets import Box

#: What rounding may leave of an identity between products, such as those of a fast transform.
_ROUNDING = 200 * EPS
#: Alternating projections between sets that meet at a fair angle reach rounding in this many.
_SWEEPS = 300
#: Factorising costs up to this for each unknown of a signal, and 20 times more for a small image.
_NARROW = 200


def one_level(problem: Problem, shape: Shape) -> Inclusion | None:
    """A quadratic plus resolvents whose zeros answer the problem, or None if none is known."""
    lower, upper = problem.lower, problem.upper
    if not is_quadratic(lower.operator):
        return None
    if upper is None:
        return lower
    if not upper.resolvents and lower.operator.strong_monotonicity > 0:
        return lower  # which has one zero
    if not (is_quadratic(upper.operator) and all(each.is_set for each in lower.resolvents)):
        return None
    sets = _solutions(lower, upper, np.zeros(shape))
    return None if sets is None else upper + Inclusion(resolvents=lower.resolvents + sets)


def is_narrow(inclusion: Inclusion, shape: Shape) -> bool:
    """Whether the unknowns form a chain, as those of a signal do.

    A step carries news one link along it, while a factorisation costs no more than some steps.
    """
    size = math.prod(shape)
    grams = tuple((1.0, part.composition[1]) for part in inclusion.resolvents if part.composition)
    hessian = inclusion.operator.jacobian(np.zeros(shape))
    whole = MatrixSum.combine([(1.0, hessian), (1.0, MatrixSum(size, grams=grams))])
    return whole.is_sparse and operations(whole) <= _NARROW * size


def diagonal(hessian: Matrix) -> Array | None:
    """The diagonal of a semidefinite matrix that has no other entries, found by two products."""
    probe = np.random.default_rng(0).uniform(1, 2, hessian.shape[0])
    entries: Array = hessian @ np.ones(probe.size)
    is_diagonal = (abs(hessian @ probe - entries * probe) <= _ROUNDING * entries).all()
    return entries if is_diagonal else None


def is_quadratic(operator: Operator) -> bool:
    """Whether it is the gradient of one, with a known Lipschitz constant."""
    return operator.is_affine and operator.is_gradient and operator.lipschitz is not None


def _solutions(lower: Inclusion, upper: Inclusion, origin: Array) -> tuple[Resolvent, ...] | None:
    """The sets that cut the zeros of ``Hx + q`` plus some sets out of those sets."""
    hessian, offset = lower.operator.jacobian(origin), lower.operator(origin)
    assert hessian is not None
    entries = diagonal(hessian)
    if entries is not None:
        seen = entries.reshape(origin.shape) > 0
        if offset[~seen].any():
            return None
        if not seen.any():
            return ()
        if all(each.is_separable for each in lower.resolvents):
            best = lower.resolve(-offset / np.where(seen, entries.reshape(seen.shape), 1.0))
            return _held(best, seen, upper)
    image = hessian @ np.random.default_rng(0).standard_normal(origin.size)
    again = hessian @ image
    zeros, x = _Zeros(lower.operator, norm(again) / norm(image)), origin
    if lower.joint is None or norm(again - zeros.curvature * image) > _ROUNDING * norm(again):
        return None
    for _ in range(_SWEEPS):
        x = lower.resolve(zeros.resolve(x))
        if norm(lower.operator(x)) <= _ROUNDING * norm(offset):
            return (zeros,)
    return None


def _held(values: Array, where: NDArray[np.bool_], upper: Inclusion) -> tuple[Resolvent] | None:
    """The box that holds some entries, unless it misses a domain that it would be joined with."""
    for each in upper.resolvents:
        if each.is_separable:
            value = each.value(np.where(where, values, each.resolve(values, 1.0)))
            if value is None or not math.isfinite(value):
                return None
    return (Box(np.where(where, values, -np.inf), np.where(where, values, np.inf)),)


@attrs.frozen(eq=False)
class _Zeros(ConvexSet):
    """The zeros of an affine operator whose matrix is ``curvature`` times a projection."""

    operator: Operator
    curvature: float

    def _project(self, x: Array) -> Array:
        return x - self.operator(x) / self.curvature
