"""Semismooth Newton steps on the optimality conditions, within the bounds of ``x``.

Reference: De Luca, Facchinei and Kanzow (1996). Each step is damped as by Levenberg and Marquardt,
in proportion to the residual, so that solutions need not be isolated (Yamashita and Fukushima,
2001). The line search may go uphill for a few steps (Grippo, Lampariello and Lucidi, 1986).
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

import hvi_framework as hvi
from hvi_nash.conditions import Conditions, Field, Point
from hvi_nash.differences import EPS
from hvi_nash.entries import Entries
from hvi_nash.region import Region

Array = hvi.toolkit.Array
norm, magnitude = hvi.toolkit.norm, hvi.toolkit.magnitude

_TINY = np.finfo(np.float64).tiny
#: The damping over the relative residual: first for a Newton step, and then for a cautious one.
_DAMPINGS = (1e-3, 1.0)
#: The least damping, as a share of the largest slope. Far smaller singular values count as zero.
LEAST_DAMPING = 1e-11
#: A step must improve on the worst of this many residuals, and may be halved this many times.
_MEMORY, _HALVINGS = 4, 12
#: A descent is given up after this many steps that do not take a tenth off the least residual.
_PATIENCE = 12
#: A residual within this share of its terms is rounding, and one within the next is near enough
#: to a solution for the step to be an estimate of the error.
_ROUNDING, _NEAR = 16 * EPS, 1e-9
#: An entry counts as at least this share of ``x`` in those terms, since errors are relative to all.
_LEAST_ENTRY = 1e-3
#: Where it stands in for the error, a misfit must be this many times smaller.
_MISFIT = 100
#: A step this short, relative to ``x``, ends the descent.
_SETTLED = 1e-13
#: Steps that shrink more slowly than this ratio say nothing of how far there is to go.
_SLOWEST = 0.95
#: The weights of the proximal steps, in scaled units.
_WEIGHTS = (1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-6)
#: The random starts that are tried, and the steps that `solution` may take.
_STARTS, _STEPS = 30, 400


class Step(NamedTuple):
    """A point, with an estimate of the relative error of its ``x``, which may be infinite.

    ``misfit`` is the largest share that an equation's residual has of its terms.
    """

    conditions: Conditions
    point: Point
    error: float
    misfit: float

    @property
    def parts(self) -> tuple[Array, Array]:
        """``x`` and the multipliers. An entry that a bound holds, up to rounding, lies on it."""
        x, multipliers = self.conditions.parts(self.point.z)
        is_held = (self.point.own > self.point.coupled)[: x.size]
        for bound in self.conditions.region.bounds:
            x = np.where(is_held & (abs(x - bound) <= EPS * magnitude(x)), bound, x)
        return x, multipliers


def descend(conditions: Conditions, at: Point) -> Iterator[Step]:
    """Steps until the point is as accurate as it can be, or stops improving.

    Only the last can have a finite error.
    """
    recent, least, idle, previous = [at.size], at.size, 0, math.inf
    count, units = at.z.size, conditions.units[: conditions.size]
    while True:
        matrix, scale = conditions.derivative(at), magnitude(conditions.parts(at.z)[0])
        sizes = abs(at.z) + _LEAST_ENTRY * np.append(
            scale / units, np.full(count - units.size, scale / units.max())
        )
        terms = matrix._replace(values=abs(matrix.values)).times(sizes, count)
        misfit = float(np.max(abs(at.residual) / np.maximum(terms, _TINY)))
        floor = LEAST_DAMPING * (abs(matrix.values).max() or 1.0)
        if not (excess := np.maximum(abs(at.residual) - _ROUNDING * terms, 0)).any():
            noise = EPS * terms * np.random.default_rng(0).standard_normal(count)
            moved = matrix.least_squares(count, floor)(at.residual + noise)
            yield Step(conditions, at, max(norm(conditions.parts(moved)[0]) / scale, EPS), misfit)
            return

        relative = min(at.size / norm(sizes), 1)
        step = -matrix.least_squares(count, max(_DAMPINGS[0] * relative, floor))(at.residual)
        length = norm(conditions.parts(step)[0]) / scale
        left = np.maximum(abs(at.residual + matrix.times(step, count)) - _ROUNDING * terms, 0)
        is_near = misfit <= _NEAR or length < _SLOWEST * previous < math.inf
        is_telling = is_near and norm(left) <= norm(excess) / 10
        error = length / (1 - min(length / previous, _SLOWEST)) if is_telling else math.inf
        ceiling = at.size if error <= _NEAR else max(recent[-_MEMORY:])
        is_done = (error <= _SETTLED and norm(step) <= _SETTLED * norm(sizes)) or idle >= _PATIENCE
        better = None if is_done else _search(conditions, at, step, ceiling)
        if not (better or is_done or error <= _NEAR):
            step = _cautious(conditions, at, matrix, max(_DAMPINGS[1] * relative, floor))
            better = _search(conditions, at, step, at.size)
        if better is None:
            yield Step(conditions, at, max(error, EPS), misfit)
            return
        yield Step(conditions, at, math.inf, misfit)
        at, previous = better, length or math.inf
        recent.append(at.size)
        least, idle = (at.size, 0) if at.size < 0.9 * least else (least, idle + 1)


def _cautious(conditions: Conditions, at: Point, matrix: Entries, damping: float) -> Array:
    """A step that leaves alone the variables that the descent presses against their bounds."""
    slope = matrix.transposed.times(at.residual, at.z.size)
    is_held = np.where(slope > 0, at.z <= conditions.lowest, at.z >= conditions.highest)
    free = matrix.scaled(np.ones(at.z.size), 1.0 - is_held)
    return -free.least_squares(at.z.size, damping)(at.residual)


def _search(conditions: Conditions, at: Point, step: Array, ceiling: float) -> Point | None:
    """The first of ever shorter steps that takes the residual below the ceiling (Armijo, 1966)."""
    for length in 0.5 ** np.arange(_HALVINGS if np.isfinite(step).all() else 0):
        with suppress(hvi.Diverged):
            trial = conditions(at.z + length * step)
            if trial.size < ceiling - 1e-4 * length * at.size:
                return trial
    return None


def _attempt(field: Field, region: Region, x: Array, prices: Array | float) -> Iterator[Step]:
    """Descend, and if that is not enough, do so again in new units after proximal steps.

    Those cross the plateaus of the residual, on which only a multiplier has to grow. For a
    monotone problem they lead to a solution from anywhere (Rockafellar, 1976).
    """
    conditions = Conditions(field, region, x)
    for last in descend(conditions, conditions.start(x, prices)):
        yield last
    conditions = Conditions(field, region, last.parts[0])
    z = conditions.start(*last.parts).z
    for weight in _WEIGHTS:
        anchored = conditions.anchored(weight, z)
        for last in islice(descend(anchored, anchored(z)), _PATIENCE):
            yield last._replace(error=math.inf, misfit=math.inf)
        z = last.point.z
    yield from descend(conditions, conditions(z))


def from_many_starts(
    field: Field, region: Region, x0: Array, rng: np.random.Generator
) -> Iterator[Step]:
    """Steps from ``x0``, and then from random points. The caller stops at one that will do."""
    yield from _attempt(field, region, x0, 0.0)
    for _ in range(_STARTS):
        with suppress(hvi.Diverged):
            conditions = Conditions(field, region, x := _drawn(region, x0, rng))
            yield from descend(conditions, conditions.start(x))


def _drawn(region: Region, center: Array, rng: np.random.Generator) -> Array:
    """A random point within the bounds, at any of four orders of magnitude from the centre."""
    (lower, upper), center = region.bounds, np.clip(center, *region.bounds)
    reach = max(1.0, abs(center).max()) * 10 ** rng.uniform(-1, 3)
    return rng.uniform(np.maximum(lower, center - reach), np.minimum(upper, center + reach))


def solution(
    field: Field, region: Region, x: Array, prices: Array | float = 0.0, *, is_placed: bool = True
) -> Step | None:
    """That of a monotone problem, to about rounding level; None if it is not found.

    Unless it must be placed, any point that meets the conditions will do, however ill-conditioned.
    """
    best, least = None, _NEAR
    with np.errstate(all="ignore"), suppress(hvi.Diverged):
        for step in islice(_attempt(field, region, x, prices), _STEPS):
            miss = step.error if is_placed else min(step.error, _MISFIT * step.misfit)
            if miss <= least:
                best, least = step, miss
            if least <= 10 * _SETTLED:
                break
    return best
