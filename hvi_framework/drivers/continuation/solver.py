"""Solve a strongly monotone inclusion with any inner loop, and find the error of the result."""

from contextlib import suppress
from functools import partial

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, norm, point
from hvi_framework.drivers.continuation.advice import Advice
from hvi_framework.drivers.continuation.confinement import Confined, projecting_first
from hvi_framework.drivers.continuation.preparation.levels import domain_of
from hvi_framework.drivers.subproblems import into_domain
from hvi_framework.encodings.base import FixedPointEncoding, FixedPointMap
from hvi_framework.encodings.forward import BackwardForward
from hvi_framework.encodings.reflection import DouglasRachford
from hvi_framework.errors import InputError
from hvi_framework.inner.anderson import Anderson
from hvi_framework.inner.base import InnerLoop, InnerState
from hvi_framework.inner.newton import Newton, resolution
from hvi_framework.inner.normal_map import Linearization, natural_step
from hvi_framework.operators.base import Operator
from hvi_framework.operators.estimates import rounding_sample
from hvi_framework.problem import Inclusion

#: Enough Newton steps to tell the error of a point that is near the zero, and no more.
_POLISH = Newton(max_steps=8)
#: What takes over where Newton's method fails.
_RESCUE = Anderson(max_steps=2000)
#: A fixed-point iteration cannot be sure to resolve a move below this share of its variable.
_LEAST_MOVE = 50 * EPS
#: A step below this share of 1 / L, as a skew operator forces, needs a million steps or more.
_SHORTEST_STEP = 1e-3
#: Differences are off by less than this share of an operator's slope, and may show it as curvature.
_DIFFERENCES = 1e-7


@attrs.frozen(eq=False)
class Solution:
    """An approximate zero of ``F + A``.

    Attributes
    ----------
    x, dual, error
        The point, an element of ``A(x)``, and the estimated distance to the zero.
    state
        What the inner loop starts best from, whatever its dual stands for.
    linearization
        The last derivative that was used, if one was.
    is_rounded
        Whether what keeps it from the zero is rounding, and not a failure to converge.
    """

    x: Array
    dual: Array
    error: float
    state: InnerState
    linearization: Linearization | None = None
    is_rounded: bool = False


@attrs.define
class SubproblemSolver:
    """An inner loop with its encoding, and a tally of what they did."""

    encoding: FixedPointEncoding | None
    inner: InnerLoop
    rng: np.random.Generator
    advice: Advice = attrs.field(factory=Advice)
    steps: int = 0
    has_factorised: bool = False
    routes: list[str] = attrs.field(factory=list)

    def takes(self, inclusion: Inclusion) -> bool:
        """Whether it can solve an inclusion of this form without lifting.

        Encodings of several resolvents take a forward step, which is long only for a gradient.
        """
        if inclusion.joint is None and self.encoding is not None and inclusion.operator.is_gradient:
            with suppress(InputError):
                return bool(self.encoding.encode(inclusion, 1.0))
        return inclusion.joint is not None

    def solve(self, inclusion: Inclusion, start: InnerState, accuracy: float) -> Solution:
        """Aim for a point within ``accuracy`` of the zero; its ``error`` says what was reached."""
        if inclusion.joint is None:
            state, error = self._run(self.inner, self.encoding, inclusion, start, accuracy)
            x = into_domain(domain_of(inclusion), state.x)
            return Solution(x, -inclusion.forward(x), error, state)
        if len(inclusion.resolvents) > 1:
            inclusion = Inclusion(inclusion.operator, (inclusion.joint,))
        state, _ = self._run(self.inner, self.encoding, inclusion, start, accuracy)
        found = self._polished(inclusion, state, self.inner.is_second_order, accuracy)
        # Forward steps suit a gradient, and need no differences of a resolvent.
        is_apt = inclusion.operator.is_gradient or resolution(inclusion.joint)
        if found.error <= accuracy or found.is_rounded or not is_apt:
            return found
        self.note("Anderson where Newton fails")
        state, bound = self._iterate(_RESCUE, _unit_map(inclusion), found.state, accuracy, 0.0)
        assert state.dual is not None
        rescued = Solution(state.x, state.dual, bound, InnerState(state.x, state.dual))
        polished = self._polished(inclusion, state, False, accuracy)
        return min(found, polished, rescued, key=lambda solution: solution.error)

    def _polished(
        self, inclusion: Inclusion, state: InnerState, has_dual: bool, accuracy: float
    ) -> Solution:
        """Newton steps check a loop's point, unless it has reached rounding level by such steps."""
        if not getattr(state, "is_rounded", False):
            if not has_dual or state.dual is None:  # that of an encoding may be anything
                state = with_true_dual(inclusion, into_domain(inclusion, state.x))
            state, _ = self._run(_POLISH, None, inclusion, state, accuracy)
        linear, error = getattr(state, "linearization", None), state.error
        if linear is not None:
            self.note(f"Newton with {linear.kind}")
            self.has_factorised |= linear.factors is not None
            error = max(error, self._rounding_error(inclusion, state.x, linear, accuracy))
        assert state.dual is not None
        restart = InnerState(state.x, state.dual, steps=state.steps)
        is_rounded = getattr(state, "is_rounded", False)
        return Solution(state.x, state.dual, error, restart, linear, is_rounded)

    def _run(
        self,
        inner: InnerLoop,
        encoding: FixedPointEncoding | None,
        inclusion: Inclusion,
        start: InnerState,
        accuracy: float,
    ) -> tuple[InnerState, float]:
        """Encode the inclusion as the loop needs it, and iterate."""
        if inner.is_second_order and inclusion.joint is not None:
            return self._iterate(inner, _unit_map(inclusion), start, accuracy, 0.0)
        mapping = _encode(encoding, inclusion, start.x)
        is_short = mapping.step * (inclusion.operator.lipschitz or 0.0) < _SHORTEST_STEP
        if is_short and inclusion.joint is not None:
            self.note("Newton where the encoding's step is too short")
            return self._run(Newton(), None, inclusion, start, accuracy)
        self.note(type(inner).__name__)
        if start.dual is not None and mapping.transport is not point and mapping.dual is None:
            # Not every transport map takes x + γ · dual to x, as a resolvent does.
            starts = [(each.variable(mapping), each) for each in (start, InnerState(start.x))]
            start = min(starts, key=lambda pair: norm(mapping(pair[0]) - pair[0]))[1]
        least = _LEAST_MOVE * norm(start.variable(mapping))
        return self._iterate(inner, mapping, start, accuracy, least)

    def _iterate(
        self,
        inner: InnerLoop,
        mapping: FixedPointMap,
        start: InnerState,
        accuracy: float,
        least: float,
    ) -> tuple[InnerState, float]:
        """The state that a loop reaches, and its error. No move below ``least`` is asked for."""
        # Strong monotonicity turns a fixed-point residual into a distance.
        operator, step = mapping.inclusion.operator, mapping.step
        gain = (1 + step * (operator.lipschitz or 0.0)) / (step * operator.strong_monotonicity)
        state = inner.run(mapping, start, max(accuracy / gain, least))
        self.steps += state.steps
        return state, min(state.error, gain * state.residual)

    def _rounding_error(
        self, inclusion: Inclusion, x: Array, linear: Linearization, accuracy: float
    ) -> float:
        """The step that rounding causes, which one residual can hide by luck."""
        modulus, normal_map = inclusion.operator.strong_monotonicity, linear.normal_map
        if normal_map.rounding(linear.at) <= 10 * modulus * accuracy:
            return 0.0
        noise = self.rounding(inclusion, x) + normal_map.dual_rounding(linear.at, self.rng)
        with suppress(np.linalg.LinAlgError):
            response = norm(linear.distance(noise))
            if response * _DIFFERENCES * _nonlinear_slope(inclusion.operator) <= norm(noise):
                return min(response, norm(noise) / modulus)
        return norm(noise) / modulus

    def rounding(self, level: Inclusion, x: Array) -> Array:
        """A sample of the rounding error in a value of the level's operator at ``x``."""
        sample = rounding_sample(
            level.operator, x, partial(into_domain, domain_of(level)), self.rng
        )
        if coarse := level.operator._noise:
            sample += coarse / x.size**0.5 * self.rng.standard_normal(x.shape)
        return sample

    def note(self, route: str) -> None:
        """Add a part of the route to the record, once."""
        if route not in self.routes:
            self.routes.append(route)


def with_true_dual(inclusion: Inclusion, x: Array, dual: Array | None = None) -> InnerState:
    """``x`` with a value of the resolvent's operator that is near ``dual``, or else near ``−F(x)``.

    Newton's method takes a long step along the dual, which magnifies any part of it that is none.
    """
    if not inclusion.resolvents:
        return InnerState(x, np.zeros_like(x))
    dual = -inclusion.forward(x) if dual is None else dual
    step = natural_step(inclusion.operator.lipschitz or 0.0, x, dual)
    z = x + step * dual
    return InnerState(x, (z - inclusion.resolve(z, step)) / step)


def _nonlinear_slope(operator: Operator) -> float:
    """The Lipschitz constant of those terms whose Jacobians may come from differences."""
    return sum(w * (term.lipschitz or 0.0) for w, term in operator._summands if not term.is_affine)


def _unit_map(inclusion: Inclusion) -> FixedPointMap:
    return BackwardForward().encode(inclusion, 1 / (inclusion.operator.lipschitz or 1.0))


def _encode(encoding: FixedPointEncoding | None, inclusion: Inclusion, x: Array) -> FixedPointMap:
    operator = inclusion.operator
    encoding = encoding or (BackwardForward() if operator.is_gradient else DouglasRachford())
    best = encoding.encode(inclusion)
    # The best proven step serves the worst case, in which only the tiny modulus acts.
    unit = natural_step(operator.lipschitz or 0.0, x, np.zeros(()))
    step = min(best.step, best.step_limit / 2, 10 * unit)
    domain = domain_of(inclusion)
    if not domain.resolvents:
        return encoding.encode(inclusion, step)
    inside = partial(into_domain, domain)
    confined = Inclusion(Confined(operator, inside, x), inclusion.resolvents)
    return projecting_first(encoding.encode(confined, step), inside)
