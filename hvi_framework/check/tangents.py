"""Confirm by differences that a nonlinear operator follows its Jacobian where that matters."""

import numpy as np

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.check.fields import Smooth, Tangent
from hvi_framework.polyhedra.optima import NOISE

#: The lengths of the differences, relative to the point. A bend fades along them; a kink does not.
LENGTHS = (1e-3, 1e-5, 1e-7, 1e-9)
#: An entry follows its tangent if it departs by less than this share of its change.
_MISFIT = 1e-2


def _misfits(
    smooth: Smooth, tangent: Tangent, x: Array, direction: Array, length: float
) -> tuple[Array, Array, Array]:
    """By entry: the departure from the tangent over a step, the change, and the rounding error."""
    x = smooth.inside(x)
    y = smooth.inside(x + length * magnitude(x) / norm(direction) * direction)
    misfit = smooth.value(y) - smooth.value(x) - tangent.matrix @ (y - x)
    change = np.sqrt(tangent.squares @ (y - x) ** 2)
    return abs(misfit), change, NOISE * np.sqrt(tangent.squared_terms(x))


def predicts(smooth: Smooth, tangent: Tangent, x: Array) -> bool:
    """Whether the tangent gives the operator's value at ``x`` up to rounding, after a long step."""
    if smooth.operator is None or norm(x - tangent.anchor) <= LENGTHS[1] * magnitude(x):
        return False
    x = smooth.inside(x)
    misfit = smooth.value(x) - tangent(x)
    return bool((misfit**2 <= NOISE**2 * tangent.squared_terms(abs(x) + abs(tangent.anchor))).all())


def follows(smooth: Smooth, tangent: Tangent, x: Array, d: Array, force: Array, least: float) -> bool:
    """Whether ``F(x + t d) − F(x) ≈ t J d`` for small ``t > 0``.

    An entry that does not change may depart by a share of ``t · force``, the terms of condition 3.
    """
    if smooth.operator is None or not d.any():
        return True
    bent = np.ones(x.size, dtype=bool)
    lengths = [*(length for length in LENGTHS if length > least), least]
    for length in lengths:
        misfit, change, noise = _misfits(smooth, tangent, x, d, length)
        allowed = _MISFIT * change + 1e-6 * length * magnitude(x) / norm(d) * force
        # Rounding may excuse a misfit only over the longest step.
        bent &= misfit > allowed + (noise if length == lengths[0] else -noise)
        if not bent.any():
            return True
    return False


def is_level(smooth: Smooth, tangent: Tangent, x: Array, direction: Array) -> bool:
    """Whether the operator is affine along a direction in which its Jacobian shows solutions.

    It is on at least one side, unless ``x`` is only near a flat root.
    """
    if smooth.operator is None or not direction.any():
        return True
    (ahead, change, noise), (behind, _, _) = (
        _misfits(smooth, tangent, x, sign * direction, 10 * LENGTHS[0]) for sign in (1, -1)
    )
    return not (np.minimum(ahead, behind) > noise + _MISFIT * change).any()
