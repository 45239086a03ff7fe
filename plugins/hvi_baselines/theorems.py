"""The inequalities on which the baselines' proofs rest, each as ``(value, bound)``.

Each holds at every point ``u`` of the feasible set unless it says otherwise, and is recorded at
the known solution, or else at the start. The run's own levels would count the calls, so they are
evaluated on the problem's.
"""

import math
from typing import NamedTuple

import numpy as np

import hvi_framework as hvi
from hvi_baselines.steps import Array, Descent
from hvi_extragradient.theorems import Inequalities, penalty_change


class Viscosity(NamedTuple):
    """A step from ``origin`` to ``end`` that mixes in a contraction of factor ``q``.

    ``weight`` is its share, and ``upper_step`` the ``s`` of ``x − s G(x)``.
    """

    origin: Array
    end: Array
    weight: float
    upper_step: float
    q: float

    def inequalities(self, problem: hvi.Problem, x: Array) -> Inequalities:
        """``‖x⁺ − u‖ ≤ (1 − α (1 − q)) ‖x − u‖ + α s ‖G(u)‖``, at a lower solution ``u``."""
        u, norm = problem.solution, hvi.toolkit.norm
        if u is None or problem.upper is None:
            return {}
        kept = (1 - self.weight * (1 - self.q)) * norm(self.origin - u)
        drift = self.weight * self.upper_step * norm(problem.upper.forward(u))
        return {"distance_bound": (norm(self.end - u), kept + drift)}


class Alternation(NamedTuple):
    """A proximal-gradient step on the lower level, and then one on the upper."""

    start: Array
    lower: Descent
    upper: Descent

    def inequalities(self, problem: hvi.Problem, x: Array) -> Inequalities:
        """``2t (φ(y) − φ(u)) + 2η (ω(x⁺) − ω(u)) + ‖x⁺ − u‖² ≤ ‖x − u‖²``."""
        u, value = _reference(problem, self.start), 0.0
        for level, step in ((problem.lower, self.lower), (problem.upper, self.upper)):
            value += 2 * step.size * _excess(level, step.end, u)
        sides = value + _square(self.upper.end - u), _square(self.lower.origin - u)
        return _known(step_inequality=sides)


class Regularized(NamedTuple):
    """A step on ``Φ = φ + σω``; ``total`` is the weight of the average, if there is one."""

    start: Array
    step: Descent
    sigma: float
    total: float | None = None

    def inequalities(self, problem: hvi.Problem, x: Array) -> Inequalities:
        """The step of Beck and Teboulle (2009), Lemma 4.1, and its sum over the run.

        With ``Δ = Φ − Φ(u)`` and ``z = t x − (t − 1) x⁻``, the step is
        ``2γ (t² Δ(x⁺) − (t² − t) Δ(x)) + ‖z⁺ − u‖² ≤ ‖z − u‖²``. At a lower solution ``u`` the
        sum is ``ω(x̄) − ω(u) ≤ ‖x₀ − u‖² / (2 · total)``.
        """
        step, t, u = self.step, self.step.momentum, _reference(problem, self.start)
        level = hvi.toolkit.regularized(problem.lower, problem.upper, self.sigma)
        new, old = (2 * step.size * _excess(level, y, u) for y in (step.end, step.past))
        # Both sides are divided by t², or the rounding of the values would grow with it.
        after, before = (_square(step.ahead(y) - u) / t**2 for y in (step.end, step.origin))
        found = _known(step_inequality=(new - (1 - 1 / t) * old + after, before))
        if self.total and problem.solution is not None and problem.upper is not None:
            bound = _square(self.start - u) / (2 * self.total)
            found |= _known(upper_gap=(_excess(problem.upper, x, u), bound))
        return found


class Forward(NamedTuple):
    """A projected step of length ``size`` on ``V = F + ηG``, with ``V`` taken at ``origin``."""

    start: Array
    origin: Array
    end: Array
    size: float
    eta: float

    def inequalities(self, problem: hvi.Problem, x: Array) -> Inequalities:
        """``2γ (⟨V(u), x − u⟩ + g(x⁺) − g(u)) + ‖x⁺ − u‖² ≤ ‖x − u‖² + γ² ‖V(x)‖²``."""
        u = _reference(problem, self.start)
        level = hvi.toolkit.regularized(problem.lower, problem.upper, self.eta)
        gain = np.vdot(level.forward(u), self.origin - u) + penalty_change(level, self.end, u)
        bound = _square(self.origin - u) + _square(self.size * level.forward(self.origin))
        return _known(step_inequality=(2 * self.size * float(gain) + _square(self.end - u), bound))


class Optimistic(NamedTuple):
    """Popov's step from ``origin`` by way of ``middle``; ``probe`` is the middle point before."""

    start: Array
    probe: Array
    origin: Array
    middle: Array
    end: Array
    size: float
    sigma: float

    def inequalities(self, problem: hvi.Problem, x: Array) -> Inequalities:
        """With ``Ψ = ⟨V(u), y − u⟩ + g(y) − g(u)``:

        ``2tΨ + ‖x⁺ − u‖² + ‖y − x‖² ≤ ‖x − u‖² + t²L² ‖y − y⁻‖²``.
        """
        u, y = _reference(problem, self.start), self.middle
        level = hvi.toolkit.regularized(problem.lower, problem.upper, self.sigma)
        gain = float(np.vdot(level.forward(u), y - u)) + penalty_change(level, y, u)
        value = 2 * self.size * gain + _square(self.end - u) + _square(y - self.origin)
        lag = _square(self.size * (level.operator.lipschitz or 0.0) * (y - self.probe))
        return _known(step_inequality=(value, _square(self.origin - u) + lag))


class Conditional(NamedTuple):
    """Step ``k`` of CG-BiO, from ``past``. No vertex so far was farther off than ``diameter``."""

    past: Array
    level: float
    k: int
    offset: float
    diameter: float

    def inequalities(self, problem: hvi.Problem, x: Array) -> Inequalities:
        """``g(x) + ⟨∇g(x), x⁺ − x⟩ ≤ (1 − γ) g(x) + γ g(x₀)``, and the two rates.

        After ``k`` steps, ``g − g(x₀)`` and ``f − f*`` are each at most ``2 L D² / (k + 1)``.
        """
        lower, upper, u = problem.lower, problem.upper, problem.solution
        gamma, excess = 2 / (self.k + self.offset), _above(lower, self.past, self.level)
        rise = float(np.vdot(lower.forward(self.past), x - self.past))
        found = {"cut": (rise, -gamma * excess)}
        rate = 2 * self.diameter**2 / (self.k + 2)
        if self.offset == 2 and (constant := lower.operator.lipschitz) is not None:
            found["lower_gap"] = _above(lower, x, self.level), constant * rate
        if self.offset == 2 and u is not None and upper and upper.operator.lipschitz is not None:
            found["upper_gap"] = _excess(upper, x, u), upper.operator.lipschitz * rate
        return _known(**found)


class Estimate(NamedTuple):
    """A step of AGM-BiO from ``past``, with its cut at ``y``; ``total`` is the new ``A``."""

    start: Array
    past: Array
    y: Array
    z: Array
    t: float
    total: float
    level: float

    def inequalities(self, problem: hvi.Problem, x: Array) -> Inequalities:
        """``g(x⁺) ≤ (1 − t) g(x) + t gₖ + L ‖x⁺ − y‖² / 2``, and the energy at the solution.

        That is ``A (f(x) − f*) + ½‖z − x*‖² ≤ ½‖x₀ − x*‖²``, here divided by ``A``.
        """
        lower, u = problem.lower, problem.solution
        bend = (lower.operator.lipschitz or 0.0) * _square(x - self.y) / 2
        kept = (1 - self.t) * _above(lower, self.past, self.level)
        found = {"cut": (_above(lower, x, self.level), kept + bend)}
        if u is not None:
            room = (_square(self.start - u) - _square(self.z - u)) / (2 * self.total)
            found["upper_gap"] = _excess(problem.upper, x, u), room
        return _known(**found)


def _above(level: hvi.Inclusion, x: Array, height: float) -> float:
    value = level.operator.value(x)
    return math.nan if value is None else value - height


def _reference(problem: hvi.Problem, start: Array) -> Array:
    return start if problem.solution is None else problem.solution


def _square(x: Array) -> float:
    return float(np.vdot(x, x))


def _excess(level: hvi.Inclusion | None, x: Array, u: Array) -> float:
    """The level's objective at ``x`` less that at ``u``; NaN if its values are unknown."""
    if level is None:
        return 0.0
    here, there = level.operator.value(x), level.operator.value(u)
    return math.nan if here is None or there is None else here - there + penalty_change(level, x, u)


def _known(**inequalities: tuple[float, float]) -> Inequalities:
    return {name: sides for name, sides in inequalities.items() if math.isfinite(sides[0])}
