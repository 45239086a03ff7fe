"""Semismooth Newton on the normal map, globalised by proximal steps.

Full steps change many constraints at once and usually end in a few iterations, but they can
cycle. When they fail, the same is tried on ``F + ρ (x − anchor)``. Each success there is a step of
the proximal point method (Rockafellar, 1976), which converges from anywhere, and lowers ``ρ``
again; each failure raises it.
"""

import math

import attrs
import numpy as np

from hvi_framework import options
from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.encodings.base import FixedPointMap
from hvi_framework.errors import Diverged
from hvi_framework.inner.anderson import Anderson
from hvi_framework.inner.base import InnerLoop, InnerState
from hvi_framework.inner.normal_map import Evaluation, Linearization, NormalMap, natural_step
from hvi_framework.inner.path_search import past_first_kink
from hvi_framework.operators.affine import Pull
from hvi_framework.operators.base import Operator, Sum
from hvi_framework.resolvents.base import Resolvent

#: An attempt is given up after this many steps in a row without a new least residual.
_PATIENCE = 5
#: Proximal steps are given up after this many that do not halve the residual.
_STAGNANT = 200
#: The most unknowns for which the kinks are visited one by one.
_WALKED = 1000
#: An attempt on a nonlinear operator is given up once its residual has grown this much.
_BLOWN_UP = 1e6
#: The share of the proximal term's own pull that the residual of a proximal step may keep.
_INEXACT = 0.3
#: The relative accuracy of a Krylov solve: what differences of a black box can still give, and
#: what is worth having on a curved face, while the residual is far above rounding level.
_KRYLOV, _ROUGH_KRYLOV = 1e-6, 1e-3
#: On a curved face the step is this many times the balanced one, which keeps a low rank from
#: filling up, and at most this many times 1 / L.
_CURVED, _LONGEST = 3.0, 1e4
#: At rounding level, a step shows progress if it is this share of the shortest so far.
_AFFINE_PROGRESS = 0.5
#: The highest order p of a root that is allowed for. A step covers only 1 / p of the way to it.
_ORDER = 10


@attrs.frozen(eq=False)
class NewtonState(InnerState):
    """A state with the last derivative that was used, if one was needed.

    ``is_rounded`` says that what keeps it from the zero is rounding, not a failure to converge.
    """

    linearization: Linearization | None = attrs.field(default=None, kw_only=True)
    is_rounded: bool = attrs.field(default=False, kw_only=True)


@attrs.frozen
class Newton(InnerLoop):
    """Semismooth Newton: a factorisation where the matrices are known, else a Krylov solver.

    It works on the inclusion itself, and uses the map only for its step, the unit of the
    tolerance. Two resolvents with no joint one go to `Anderson`.

    Parameters
    ----------
    max_steps
        The cap on linear solves in one run.
    """

    max_steps: int = options.count(1000)

    is_second_order = True

    def run(self, mapping: FixedPointMap, start: InnerState, tolerance: float) -> InnerState:
        operator, resolvent = mapping.inclusion.operator, mapping.inclusion.joint
        if resolvent is None:
            return Anderson().run(mapping, start, tolerance)
        run = _Run(operator, resolvent, tolerance / mapping.step, self.max_steps)
        at, error = run.solve(start)
        return NewtonState(
            at.x,
            at.dual,
            steps=run.steps,
            converged=at.size <= run.target or error * run.modulus <= run.target,
            residual=mapping.step * at.size,
            error=error,
            linearization=run.linearization,
            is_rounded=run.linearization is not None or run.is_rounded,
        )


def resolution(resolvent: Resolvent | None) -> float:
    """The relative distance within which a Jacobian from differences mistakes the face."""
    return 0.0 if resolvent is None else resolvent._form.resolution


class _Run:
    """One call of `Newton`, which ends when the residual is at most ``target``."""

    def __init__(self, operator: Operator, resolvent: Resolvent, target: float, cap: int) -> None:
        self.operator, self.resolvent, self.target, self.cap = operator, resolvent, target, cap
        self.modulus = operator.strong_monotonicity
        self.steps = 0
        self.linearization: Linearization | None = None
        self.is_rounded = False

    def solve(self, start: InnerState) -> tuple[Evaluation, float]:
        """The best point found, and its distance from the zero."""
        x, dual = start.x, start.dual
        lipschitz = self.operator.lipschitz or 0.0
        if dual is None:
            x = self.resolvent.resolve(x, EPS * natural_step(lipschitz, x, np.zeros(())))
            dual = -self.operator(x)
        scale = 1 / natural_step(lipschitz, x, dual)
        step = self._step(x, dual)
        plain = NormalMap(self.operator, self.resolvent, step)
        try:
            anchor = plain(x + (1 / scale if start.dual is None else step) * dual)
        except Diverged:  # that step reached a point where the operator is not finite
            anchor = plain(x)
        weight, walked = 0.0, False
        least = max(self.modulus, 1e-14 * scale)
        record, deadline = math.inf, self.cap
        while self.steps < min(self.cap, deadline) and weight < 1e12 * scale:
            if walked and anchor.size < record / 2:
                record, deadline = anchor.size, self.steps + _STAGNANT
            if weight == 0:
                if found := self._attempt(plain, anchor, 0.0):
                    return found
                if anchor.size <= plain.rounding(anchor):  # full steps now follow only the noise
                    self.is_rounded = True
                    return anchor, self._bound(anchor)
                if anchor.size <= resolution(self.resolvent) * scale * magnitude(x):
                    break  # proximal steps would meet the same kinks
                if not walked and (found := self._walk(plain, anchor)):
                    return found
                walked = True
                weight = max(4 * least, math.sqrt(least * min(scale, self._slope(anchor))))
                continue
            pulled = Sum(((1.0, self.operator), (1.0, Pull(weight, anchor.x))))
            proximal = NormalMap(pulled, self.resolvent, 1 / (1 / step + weight))
            trial = proximal(anchor.x + proximal.step * anchor.dual)
            before = self.steps
            if found := self._attempt(proximal, trial, weight):
                anchor = plain(found[0].x + plain.step * found[0].dual)
                weight /= 10 if self.steps - before <= 2 else 3
                if weight < least or anchor.size <= max(self.target, plain.rounding(anchor) / 10):
                    weight = 0.0
            else:
                weight *= 8
        self.linearization = None
        return anchor, self._bound(anchor)

    def _walk(self, normal_map: NormalMap, at: Evaluation) -> tuple[Evaluation, float] | None:
        """Follow Newton's direction from kink to kink (Ralph, 1994), trying full steps at times.

        On a general polyhedron this is far surer than proximal steps. A box seldom needs it, and
        a large problem has too many kinks.
        """
        resolvent = self.resolvent
        flat = self.operator.is_affine and resolvent.is_polyhedral and not resolvent.is_separable
        kinks = min(3 * at.z.size, self.cap // 3) if flat and at.z.size <= _WALKED else 0
        for kink in range(1, kinks + 1):
            beyond = past_first_kink(normal_map, at) if self.steps < self.cap else None
            self.steps += 1
            due = beyond is None or kink in (8, 16, 32, 64, 128) or kink == kinks
            if due and (found := self._attempt(normal_map, beyond or at, 0.0)):
                return found
            if beyond is None:
                break
            at = beyond
        return None

    def _step(self, x: Array, dual: Array) -> float:
        """The step of the normal map.

        One that makes the dual variable as large as ``x`` keeps Newton from jumping over a
        kink, and one of ``1 / L`` lets the resolvent itself find the face. A far longer one
        magnifies every error in the resolvent's Jacobian, unless that is exact.
        """
        lipschitz = self.operator.lipschitz or 0.0
        balanced = natural_step(self.modulus or lipschitz, x, dual)
        if lipschitz * balanced < 1:
            return 1 / max(lipschitz, 1e-6 / balanced)
        if self.resolvent.is_polyhedral:
            return balanced
        return min(_CURVED * balanced, _LONGEST / lipschitz)

    def _slope(self, at: Evaluation) -> float:
        return at.size / magnitude(at.x) * 100

    def _bound(self, at: Evaluation) -> float:
        return at.size / self.modulus if self.modulus else math.inf

    def _attempt(
        self, normal_map: NormalMap, at: Evaluation, weight: float
    ) -> tuple[Evaluation, float] | None:
        """Take full steps from ``at``; return a solution and its error, or None on failure."""
        anchor, best, misses = at.x, math.inf, 0
        ceiling, progress, order = math.inf, _AFFINE_PROGRESS, 1
        if not self.operator.is_affine:
            ceiling = _BLOWN_UP * at.size + normal_map.rounding(at)
            progress, order = 1 - 0.5 / _ORDER, _ORDER
        settled, least, repeats, is_curved = at, math.inf, 0, not self.resolvent.is_polyhedral
        linear: Linearization | None = None
        self.linearization = None
        while at.size > self.target:
            if misses >= _PATIENCE or self.steps >= self.cap:
                return None
            self.steps += 1
            try:
                linear = self.linearization = normal_map.linearize(at, linear)
                is_rough = is_curved and _KRYLOV * at.size > normal_map.rounding(at)
                rtol = 0.0 if linear.factors else _ROUGH_KRYLOV if is_rough else _KRYLOV
                rtol = max(rtol, 0.3 * self.target / at.size)
                dx, change = linear.respond(-at.residual, rtol)
                before, at = at, normal_map(at.z + dx + normal_map.step * change)
            except (Diverged, np.linalg.LinAlgError):
                return None
            if not at.size < ceiling:
                return None
            if weight and at.size <= _INEXACT * (weight + self.modulus) * norm(at.x - anchor):
                break
            if before.size <= normal_map.rounding(before):
                # Residuals now show only rounding, but a step still shows the error.
                error = norm(dx) + linear.misfit(-before.residual, dx, change) / (
                    self.modulus or EPS
                )
                repeats += error > progress * least
                if error < least:
                    settled, least, best = before, error, math.inf
                if order * least * self.modulus <= self.target:
                    return settled, min(order * least, self._bound(settled))
                if repeats > 1:
                    return settled, min(least, self._bound(settled))
            best, misses = (at.size, 0) if at.size < 0.9 * best else (best, misses + 1)
        return at, self._bound(at)
