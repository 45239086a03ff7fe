"""The two oracles of a set, restricted by one cutting plane.

Each is the plain oracle at an argument shifted along the plane's normal, and a search for the
multiplier of that shift. A run counts every call of the plain oracle.
"""

import math
from typing import NamedTuple

import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm, point
from hvi_framework.errors import InputError, Stalled
from hvi_framework.resolvents.base import Resolvent

#: The relative error of an inner product, below which a search has nothing left to gain.
_ROUNDING = 8 * EPS
#: Both searches gain a binary digit in every second trial at least, and need 53.
_TRIALS = 300
#: A shift this many times the size of the point leaves little of that point after rounding.
_FAR = 1e12
#: Until the cut is met, each trial is at most this many times as far as the one before.
_LEAP = 100
#: After so many secant steps, every second trial halves the bracket.
_SECANTS = 8


class _Vertex(NamedTuple):
    x: Array
    cost: float
    height: float


def minimize_with_cut(region: Resolvent, direction: Array, normal: Array, offset: float) -> Array:
    """A point of a bounded set with ``⟨normal, y⟩ ≤ offset`` and the least ``⟨direction, y⟩``.

    If the cut leaves nothing of the set, this is a point that misses it least.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> minimize_with_cut(hvi.Box(0, 1), [-2, -1], [1, 1], 1.5)
    array([1. , 0.5])
    """
    direction, normal = point(direction), point(normal)

    def lowest(towards: Array) -> _Vertex:
        x = region.linear_minimizer(towards)
        if x is None:
            raise InputError("The set has no linear_minimizer. List that in the method's needs.")
        return _Vertex(x, float(np.vdot(direction, x)), float(np.vdot(normal, x)))

    if (above := lowest(direction)).height <= offset:
        return above.x
    if (below := lowest(normal)).height > offset:
        return below.x
    for _ in range(_TRIALS):
        # At this multiplier the two points tie. If no other beats them, the answer is between.
        price = max(below.cost - above.cost, 0.0) / (above.height - below.height)
        new = lowest(direction + price * normal)
        gain = above.cost - new.cost + price * (above.height - new.height)
        size = sum(abs(each.cost) + price * abs(each.height) for each in (above, below, new))
        is_known = new[1:] in (above[1:], below[1:])
        if is_known or not gain > _ROUNDING * size:
            share = (offset - below.height) / (above.height - below.height)
            return below.x + share * (above.x - below.x)
        above, below = (new, below) if new.height > offset else (above, new)
    raise Stalled("The search along a cutting plane did not end. Check the linear_minimizer.")


def project_with_cut(region: Resolvent, x: Array, normal: Array, offset: float) -> Array:
    """The point of a set with ``⟨normal, y⟩ ≤ offset`` that is nearest to ``x``.

    If the cut leaves nothing of the set, this is a point that misses it least.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> project_with_cut(hvi.Box(0, 1), [3, 1], [1, 1], 1.5)
    array([1. , 0.5])
    """
    x, normal = point(x), point(normal)
    y = region.resolve(x, 1.0)
    if not (excess := float(np.vdot(normal, y)) - offset) > 0 or not (length := norm(normal)):
        return y
    # The excess falls by at most the distance moved, so the first trial cannot overshoot.
    unit, excess = magnitude(x), excess / length
    low, high, shift, past = 0.0, math.inf, excess, (0.0, excess)
    farthest = _FAR * (unit + excess)
    for trial in range(_TRIALS):
        y = region.resolve(x - shift / length * normal, 1.0)
        excess = (float(np.vdot(normal, y)) - offset) / length
        low, high = (shift, high) if excess > 0 else (low, shift)
        is_met = not abs(excess) > _ROUNDING * (unit + abs(offset) / length)
        if is_met or high - low <= _ROUNDING * low or low > farthest:
            return y
        fall = (past[1] - excess) / (shift - past[0])
        past, secant = (shift, excess), shift + excess / fall if fall > 0 else math.inf
        if high == math.inf:
            shift = min(max(secant, (1 if trial < _SECANTS else 2) * shift), _LEAP * shift)
        elif low < secant < high and (trial < _SECANTS or trial % 2):
            shift = secant
        else:
            shift = (low + high) / 2
        if shift == past[0]:
            return y
    raise Stalled("The search along a cutting plane did not end. Check the projection.")
