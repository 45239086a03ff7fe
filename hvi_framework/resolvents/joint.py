"""The resolvent of a sum of two resolvents."""

import math
from collections.abc import Sequence

import numpy as np

from hvi_framework.arrays import EPS, Array, Shape, magnitude, norm
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.pairs import join
from hvi_framework.scopes import seconds_left

_MAX_SWEEPS = 2000
#: A distance is known well enough once its doubtful part is this share of it.
_DOUBT = 1e-3


def merge(resolvents: Sequence[Resolvent]) -> tuple[Resolvent, ...]:
    """The same sum, with every pair that has an exact joint resolvent made into one."""
    merged: list[Resolvent] = []
    for new in sorted(resolvents, key=lambda part: not part.is_separable):
        for index, old in enumerate(merged):
            if both := join(old, new):
                merged[index] = both
                break
        else:
            merged.append(new)
    # What was joined may now have the shape that it needs to join another.
    return tuple(resolvents) if len(merged) == len(resolvents) else merge(merged)


def dykstra(
    first: Resolvent, second: Resolvent, x: Array, step: float, measured: Array | None = None
) -> tuple[Array, Array]:
    """The resolvent of ``first + second`` at ``x``, and the part of ``x − y`` due to ``first``.

    This is the iteration of Bauschke and Combettes (2008), run until it reaches rounding level
    or for at most `_MAX_SWEEPS` sweeps. If only the distance from a point is to be ``measured``, it
    stops once the two resolvents agree to a small share of that.
    """
    y, share, other = x, np.zeros_like(x), np.zeros_like(x)
    for _ in range(_MAX_SWEEPS):
        seconds_left()
        middle = first.resolve(y + share, step)
        share = share + y - middle
        y = second.resolve(middle + other, step)
        other = other + middle - y
        enough = 0.0 if measured is None else _DOUBT * norm(y - measured)
        if not norm(y - middle) > max(50 * EPS * (norm(x) + norm(y)), enough):
            break
    return y, share


def separation(first: Resolvent, second: Resolvent, shape: Shape) -> float:
    """The distance between two sets if alternating projections prove it positive, else zero."""
    y = second.resolve(np.zeros(shape), 1.0)
    for _ in range(_MAX_SWEEPS):
        other = first.resolve(y, 1.0)
        previous, y = y, second.resolve(other, 1.0)
        gap = norm(y - other)
        if gap <= math.sqrt(EPS) * magnitude(y):
            break
        # A common point would have to lie at least a billion gaps away.
        if norm(y - previous) + EPS * norm(y) <= 1e-9 * gap:
            # An inexact projection leaves a gap between sets that touch.
            if 0 in (first.value(y), second.value(other)):
                return 0.0
            reach = _reach(first, y - other) + _reach(second, other - y)
            return gap if EPS * reach <= 1e-9 * gap else 0.0
    return 0.0


def _reach(region: Resolvent, normal: Array) -> float:
    """How far a curved set extends behind a normal. Its projection is rounded on that scale."""
    if region.is_polyhedral or not region.is_bounded:
        return 0.0
    return norm(region.resolve(-1e100 / norm(normal) * normal, 1.0))
