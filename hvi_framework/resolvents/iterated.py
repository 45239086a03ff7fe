"""The resolvent of any sum, and the test for an empty intersection, by iteration.

Both are accelerated gradient methods (Beck and Teboulle, 2009), restarted whenever the momentum
points uphill (O'Donoghue and Candès, 2015). One sweep calls each resolvent once.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from hvi_framework.arrays import EPS, Array, Shape, magnitude, norm
from hvi_framework.errors import Stalled
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.splitting import Splitting
from hvi_framework.scopes import remembered, seconds_left

#: The limit on one resolvent. A matrix of condition number κ needs about 35 κ sweeps.
MAX_SWEEPS = 20_000
#: A check on the side may touch this many entries in all, which takes some tens of milliseconds.
_CHECKED_ENTRIES = 1_000_000
#: From a method's own multipliers, this many times fewer sweeps do.
_GIVEN = 20
#: A residual is known well enough once its doubtful part is this share of it.
_DOUBT = 1e-3
#: A sweep's own rounding errors, as a share of the sizes that enter it.
_ROUNDING = 8 * EPS


def _few_sweeps(splitting: Splitting) -> int:
    return min(max(_CHECKED_ENTRIES // (math.prod(splitting.shape) + splitting.size), 5), 2000)


class _Momentum:
    """Nesterov's extrapolation, in the norm that weighs each entry with ``scales``."""

    def __init__(self, start: Array, scales: Array | float = 1.0) -> None:
        self.ahead = self._last = start
        self._weights, self._speed = scales * scales, 1.0

    def advance(self, new: Array) -> None:
        move, self._last = new - self._last, new
        speed = 1.0 if np.vdot(self._weights * (self.ahead - new), move) > 0 else self._speed
        self._speed = (1 + math.sqrt(1 + 4 * speed**2)) / 2
        self.ahead = new + (speed - 1) / self._speed * move


class IteratedResolvent:
    """The resolvent of a sum, from its dual problem. It starts from its last multipliers."""

    def __init__(self, parts: Sequence[Resolvent]) -> None:
        self._parts = parts

    def resolve(self, x: Array, step: float) -> Array:
        """The resolvent to rounding level; raises `Stalled` after `MAX_SWEEPS` sweeps."""
        sweeps = self._sweeps(Splitting(self._parts, x.shape), x, step)
        for y, misses, rounding in islice(sweeps, MAX_SWEEPS):
            defect = norm(misses)
            if not defect > rounding:
                return y
        raise Stalled(
            f"The resolvent of a composed term or of a long sum was still {defect:.1e} from its "
            f"conditions after {MAX_SWEEPS:,} sweeps. Check that its sets meet, and solve with "
            "method='auto' or 'dante', which do not need it."
        )

    def distance(self, x: Array, z: Array, step: float, *, is_brief: bool) -> float:
        """``‖x − J(z)‖``, plus what the iteration still misses of the conditions for ``J(z)``.

        So however early it stops, the result is zero only if ``x = J(z)``. A short row of a matrix
        counts as much as a long one, since its miss stands for a longer move of ``x``.
        """
        splitting = Splitting(self._parts, x.shape)
        limit = _few_sweeps(splitting) if is_brief else MAX_SWEEPS
        if is_brief and "is_given" in self._stored:
            limit = max(limit // _GIVEN, 1)
        weights = np.ones(splitting.size)
        for term in splitting.terms:
            if term.linear_map is not None:
                weights[term.place] = term.linear_map.row_weights
        for y, misses, rounding in islice(self._sweeps(splitting, z, step), limit):
            moved, defect = norm(x - y), norm(weights * misses)
            if not defect > max(_DOUBT * moved, rounding):
                break
        return moved + defect

    def start_from(self, multipliers: Array, shape: Shape) -> None:
        """Take the composed terms' multipliers from the end of this vector, if it has them."""
        splitting = Splitting(self._parts, shape)
        starts = [term.place.start for term in splitting.terms if term.linear_map is not None]
        count = splitting.size - min(starts, default=splitting.size)
        if 0 < count <= multipliers.size and np.isfinite(multipliers).all():
            self._last(splitting, 1.0)[-count:] = multipliers.ravel()[-count:]
            self._stored["is_given"] = multipliers[:0]

    @property
    def _stored(self) -> dict[object, Array]:
        return remembered(self, dict)

    def _last(self, splitting: Splitting, step: float) -> Array:
        """The stored multipliers. Those of a vanishing step are far larger, and kept apart."""
        return self._stored.setdefault((splitting.size, min(step, EPS)), np.zeros(splitting.size))

    def _sweeps(
        self, splitting: Splitting, z: Array, step: float
    ) -> Iterator[tuple[Array, Array, float]]:
        """Points, each the exact resolvent once ``z`` and the ``Kᵢy`` are shifted by its misses."""
        last, scales, size = self._last(splitting, step), splitting.scales, norm(z)
        momentum = _Momentum(last.copy(), scales)
        while True:
            seconds_left()
            y = splitting.primal.resolve(z - step * splitting.pull(momentum.ahead), step)
            new = splitting.ascend(momentum.ahead, y, 1 / step)
            misses, pull = step * scales * (new - momentum.ahead), step * norm(scales * new)
            if math.isfinite(pull):
                last[:] = new
            yield y, misses, _ROUNDING * (size + norm(y) + pull)
            momentum.advance(new)


def conflict(sets: Sequence[Resolvent], shape: Shape) -> float:
    """By how much the best point misses some of the sets, if that is proven positive; else zero.

    It minimises the sum of the squared distances of ``Kᵢx`` from the sets, in units of ``x``.
    """
    splitting = Splitting(sets, shape)
    if not splitting.terms:
        return 0.0
    momentum, origin = _Momentum(np.zeros(shape)), np.zeros(splitting.size)
    for _ in range(_few_sweeps(splitting)):
        x = momentum.ahead
        misses = splitting.ascend(origin, x, 1.0)
        y = splitting.primal.resolve(x - splitting.pull(misses), 1.0)
        gap, move = norm(splitting.scales * misses), norm(y - x)
        if gap + move <= math.sqrt(EPS) * magnitude(y):
            break
        # A common point would have to lie at least 10¹² gaps away, which allows for uneven rows.
        if move + EPS * norm(y) <= 1e-12 * gap:
            # An inexact projection leaves a gap between sets that touch.
            values = (term.resolvent.value(term.image(y)) for term in splitting.terms)
            return 0.0 if all(value == 0 for value in values) else gap
        momentum.advance(y)
    return 0.0
