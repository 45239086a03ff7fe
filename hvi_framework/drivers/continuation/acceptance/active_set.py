"""Test whether the Tikhonov path will still turn before it reaches its apparent limit.

A path can head straight for a solution of the lower level and yet turn at a smaller β, because
a multiplier of the upper level has the wrong sign. Those multipliers are the slopes of the path
at β = 0, so the tests look at its tangent line there. Each says how far a change of the active
constraints could still move the limit, whose projection on the domain is ``x``.
"""

import math

import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.drivers.continuation.acceptance.candidates import Candidate
from hvi_framework.drivers.subproblems import into_domain, regularized
from hvi_framework.inner.normal_map import natural_step
from hvi_framework.problem import Inclusion
from hvi_framework.resolvents.base import Resolvent

#: A probe this far along the tangent meets few constraints but those active at the limit.
_PROBE = 1e-2
#: Fractions of the tangent, and the weights that extrapolate a quadratic from them to its foot.
_TO_FOOT = ((1, 1 / 3), (1 / 2, -2), (1 / 4, 8 / 3))


def _steps(limit: Candidate, lower: Inclusion, upper: Inclusion) -> tuple[float, float]:
    """The steps that take a force of the lower level, and one of the upper, to a distance."""
    assert limit.dual is not None
    lipschitz = regularized(lower, upper, limit.beta).operator.lipschitz or 0.0
    short = natural_step(lipschitz, limit.x, limit.dual)
    return short, 1 / (limit.beta * upper.operator.strong_monotonicity)


def multiplier_error(limit: Candidate, x: Array, lower: Inclusion, upper: Inclusion) -> float:
    """The upper level must not pull the point off a constraint that the lower leaves slack."""
    dual, tangent = limit.dual, limit.tangent
    if dual is None or tangent is None or tangent.dual is None:
        return math.inf
    if not math.isfinite(norm(dual) + norm(tangent.dual)):
        return math.inf
    subproblem, (_, long) = regularized(lower, upper, limit.beta), _steps(limit, lower, upper)
    pull = x - subproblem.resolve(x + long * tangent.dual, long)
    rounding = multiplier_rounding(limit, lower, upper)
    if not all(part.is_polyhedral for part in subproblem.parts):
        # Normals are the same all over a face. They turn with the point where the lower level
        # presses on a curved set, so there the test is made along the tangent.
        along = np.zeros_like(x)
        for fraction, weight in _TO_FOOT:
            y, step = limit.x + fraction * (tangent.x - limit.x), long / fraction
            shifted = y + step * (dual + fraction * (tangent.dual - dual))
            there = regularized(lower, upper, fraction * limit.beta)
            along += weight * (y - there.resolve(shifted, step))
        return max(0.0, norm(np.minimum(abs(pull), abs(along))) - 4 * rounding)
    return max(0.0, norm(pull) - rounding)


def multiplier_rounding(limit: Candidate, lower: Inclusion, upper: Inclusion) -> float:
    """The largest pull that rounding can cause or hide. It grows like 1 / β."""
    if limit.dual is None or limit.tangent is None or limit.tangent.dual is None:
        return math.inf
    short, long = _steps(limit, lower, upper)
    return EPS * (4 * norm(limit.x + long * limit.tangent.dual) + long / short * norm(limit.x))


def face_error(limit: Candidate, lower: Inclusion, upper: Inclusion, accuracy: float) -> float:
    """A limit just off its face shows that the face is wrong, and the right one may be far.

    Beside a curved block, each polyhedral one is held to its own errors.
    """
    joint = None if upper.resolvents else lower.joint
    if joint is None or limit.dual is None or limit.dual_error is None:
        return 0.0
    (short, long), error = _steps(limit, lower, upper), limit.error + accuracy / 100
    blocks = [(joint, limit.x.shape)] if joint.is_polyhedral else joint._form.blocks
    ends = np.cumsum([math.prod(shape) for _, shape in blocks], dtype=int)[:-1]
    pieces = (np.split(each.ravel(), ends) for each in (limit.x, limit.dual, limit.dual_error))
    return (long / short) * sum(
        off_face(block, x.reshape(shape), dual.reshape(shape), error, norm(doubt), short)
        for (block, shape), x, dual, doubt in zip(blocks, *pieces, strict=False)
        if block.is_polyhedral
    )


def skew_error(limit: Candidate, x: Array, lower: Inclusion, upper: Inclusion) -> float:
    """With a skew part, the slope of x is the multiplier of ``Fᵢ(x) ≥ 0`` where xᵢ is at a bound.

    So the tangent must point into the set.
    """
    is_flat = lower.joint is not None and lower.joint.is_polyhedral and not upper.resolvents
    if lower.operator.is_gradient or limit.tangent is None or not is_flat:
        return 0.0
    short, long = _steps(limit, lower, upper)
    probe = x + _PROBE * (limit.tangent.x - limit.x)
    outside = norm(probe - into_domain(lower, probe)) - 4 * EPS * magnitude(probe)
    return long / short * max(0.0, outside / _PROBE - 10 * limit.error)


def off_face(
    resolvent: Resolvent, x: Array, dual: Array, error: float, dual_error: float, step: float
) -> float:
    """By how much ``dual`` fails to lie in ``A(x)``, beyond the errors of the two."""
    inside = resolvent.resolve(x, EPS * step)
    outside = norm(x - inside) - error
    z = inside + step * dual
    turned = norm(inside - resolvent.resolve(z, step)) - step * dual_error
    return max(0.0, max(outside, turned) - 10 * EPS * magnitude(z))
