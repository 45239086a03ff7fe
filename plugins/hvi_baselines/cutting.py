"""Methods that replace the lower level's solutions by a half-space that holds them.

References: Jiang, Abolfazli, Mokhtari and Yazdandoost Hamedani (2023); Cao, Jiang, Yazdandoost
Hamedani and Mokhtari (2024).
"""

import math
from collections.abc import Iterator
from itertools import count, islice

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_baselines import references, theorems
from hvi_baselines.needs import objectives, one_set, smooth_upper
from hvi_baselines.steps import Array, Descent, forward_backward
from hvi_extragradient.base import (
    MONOTONE,
    RegularizedMethod,
    check_range,
    reciprocal,
    upper_objective,
)
from hvi_extragradient.levels import Levels

_SMOOTH_OBJECTIVES = (*MONOTONE, upper_objective, objectives, smooth_upper, hvi.needs.lower_value)
#: A cut is moved out by this share of the terms of g. Where the gradient is as small as their
#: rounding, it could otherwise cut the solutions off.
_ROUNDING = 4 * float(np.finfo(float).eps)
#: The default accuracy of CG-BiO's start, against ``L R²``. The answer's bias is about its root.
_START_ACCURACY = 1e-10
_LOOSE_START = (
    "The start may be {:.1e} above the least lower objective, and so may the answer. "
    "Raise start_iterations."
)


@attrs.frozen(kw_only=True)
class CgBio(RegularizedMethod):
    """CG-BiO: conditional gradient steps on ``f``, within a cut from the lower objective ``g``.

    ``s`` minimises ``⟨∇f(x), s⟩`` on the bounded set, subject to ``g(x) + ⟨∇g(x), s − x⟩ ≤ g(x₀)``,
    and ``x`` moves the share ``γₖ`` towards it. Both objectives come within ``O(1 / k)`` of
    ``f*`` and ``g(x₀)``. So ``x₀`` must nearly minimise ``g``, and the first iterations find such
    a point by accelerated projected steps.

    Parameters
    ----------
    offset
        ``c ≥ 2`` in ``γₖ = 2 / (k + c)``. The paper's rates are for 2.
    tolerance, start_iterations
        The search for ``x₀`` ends once ``g(x₀) − g*`` is proven to be at most the first, or after
        so many iterations. With none, the start is ``x₀``.
    step
        That of the search, at most ``1 / L_g``, the default.

    Examples
    --------
    >>> line = hvi.Problem(hvi.LeastSquares([[1, 1]], [2]) + hvi.Box(0, 3), hvi.Identity())
    >>> hvi.solve(line, "cg-bio", max_iterations=2000).x.values.round(1)
    array([1., 1.])
    """

    regularization: None = attrs.field(default=None, init=False, repr=False)
    offset: float = hvi.options.number(2.0, at_least=2)
    tolerance: float | None = hvi.options.number(None, above=0)
    start_iterations: int = hvi.options.count(1000, at_least=0)

    needs = (*_SMOOTH_OBJECTIVES, hvi.needs.linear_minimizer)
    bibtex = references.JIANG_ABOLFAZLI_MOKHTARI_HAMEDANI

    def _listing(self, problem: hvi.Problem, levels: Levels) -> Iterator[hvi.Iterate]:
        region, x, remark = _region(levels), levels.start, dict[str, str]()
        size, proven = _lower_step(self.step, problem, levels)
        tolerance = self.tolerance or _START_ACCURACY * levels.lower_scale * levels.reach**2
        for step in islice(_accelerated(levels, size, restart=True), self.start_iterations):
            if (gap := _gap(region, step)) <= tolerance:
                x, remark = step.end, {}
                break
            x, remark = step.end, {"remark": _LOOSE_START.format(gap)}
            state = theorems.Regularized(levels.start, step, 0.0) if proven else None
            yield hvi.Iterate(x, attributes=remark, state=state)
        level, diameter = _value(problem, x), 0.0

        for k in count():
            cut = _cut(problem, levels, x, level)
            move = hvi.toolkit.minimize_with_cut(region, levels.upper.forward(x), *cut) - x
            gamma = 2 / (k + self.offset)
            past, x = x, x + gamma * move

            diameter = max(diameter, hvi.toolkit.norm(move))
            facts = theorems.Conditional(past, level, k, self.offset, diameter)
            yield hvi.Iterate(x, record={"step": gamma}, attributes=remark, state=facts)


@attrs.frozen(kw_only=True)
class AgmBio(RegularizedMethod):
    """AGM-BiO: accelerated projected steps on ``f``, within a cut from the lower objective ``g``.

    The cut is ``g(y) + ⟨∇g(y), u − y⟩ ≤ gₖ``, where ``gₖ`` is the least value so far of an
    accelerated run on ``g`` alone. An iteration takes one step of each. The upper objective is at
    most ``O(1 / k²)`` above ``f*``.

    Parameters
    ----------
    regularization
        ``γ ≤ 1`` in the step ``aₖ = γ (k + 1) / (4 L_f)``. A smaller one favours the lower level.
        It is 1 by default on a bounded set. On any other, a fixed ``γ`` leaves a bias, so the
        default is ``K ** (−2 / 3)`` for a budget of ``K`` iterations.
    step
        That of the run on ``g``, at most ``1 / L_g``, the default.

    Examples
    --------
    >>> line = hvi.Problem(hvi.LeastSquares([[1, 1]], [2]) + hvi.Box(0, 3), hvi.Identity())
    >>> hvi.solve(line, "agm-bio", max_iterations=500).x.values.round(1)
    array([1., 1.])
    """

    needs = (*_SMOOTH_OBJECTIVES, one_set)
    bibtex = references.CAO_JIANG_HAMEDANI_MOKHTARI

    def prepare(self, problem: hvi.Problem, *, tol: float, max_iterations: int) -> hvi.Method:
        if self.regularization is not None or any(r.is_bounded for r in problem.lower.resolvents):
            return self
        return attrs.evolve(self, regularization=max_iterations ** (-2 / 3))

    def _listing(self, problem: hvi.Problem, levels: Levels) -> Iterator[hvi.Iterate]:
        region, (size, _) = _region(levels), _lower_step(self.step, problem, levels)
        gamma = self.regularization or 1.0
        proven = check_range(problem, "regularization", gamma, 1.0)
        first = gamma / (4 * (levels.constants[1] or levels.upper_scale))
        x = z = levels.start
        total, level = 0.0, _value(problem, x)

        for k, alone in enumerate(_accelerated(levels, size, restart=False)):
            a = first * (k + 1)
            t = a / (total + a)
            y = x + t * (z - x)
            cut = _cut(problem, levels, y, level)
            z = hvi.toolkit.project_with_cut(region, z - a * levels.upper.forward(y), *cut)
            past, x, total = x, x + t * (z - x), total + a

            state = theorems.Estimate(levels.start, past, y, z, t, total, level) if proven else None
            level = min(level, _value(problem, alone.end))
            yield hvi.Iterate(x, record={"step": a}, state=state)


def _cut(problem: hvi.Problem, levels: Levels, y: Array, level: float) -> tuple[Array, float]:
    """The normal and the offset of ``g(y) + ⟨∇g(y), u − y⟩ ≤ level``."""
    slope = levels.lower.forward(y)
    slack = _ROUNDING * (abs(level) + levels.constants[0] * float(np.vdot(y, y)))
    return slope, float(np.vdot(slope, y)) + (level - _value(problem, y)) + slack


def _accelerated(levels: Levels, size: float, *, restart: bool) -> Iterator[Descent]:
    """FISTA on the lower level alone; the restart is that of O'Donoghue and Candès (2015)."""
    x = y = levels.start
    t = 1.0
    while True:
        step = Descent(size, y, forward_backward(levels.lower, y, size), x, t)
        yield step
        if restart and np.vdot(y - step.end, step.end - x) > 0:
            x, y, t = step.end, step.end, 1.0
        else:
            t = (1 + math.sqrt(1 + 4 * t * t)) / 2
            x, y = step.end, step.extrapolated(t)


def _gap(region: hvi.Resolvent, step: Descent) -> float:
    """A bound on ``g − g*`` at the end of a projected step, from its descent lemma."""
    slope = (step.origin - step.end) / step.size
    lowest = region.linear_minimizer(slope)
    assert lowest is not None
    return float(np.vdot(slope, step.origin - lowest))


def _lower_step(given: float | None, problem: hvi.Problem, levels: Levels) -> tuple[float, bool]:
    size = given or 1 / levels.lower_scale
    return size, check_range(problem, "step", size, reciprocal(levels.constants[0]))


def _region(levels: Levels) -> hvi.Resolvent:
    assert levels.lower.joint is not None
    return levels.lower.joint


def _value(problem: hvi.Problem, x: Array) -> float:
    value = problem.lower.operator.value(x)
    if value is None or not math.isfinite(value):
        raise hvi.Diverged(f"The lower objective has the value {value}. Check where it is defined.")
    return value
