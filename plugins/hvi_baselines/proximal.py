"""Proximal-gradient methods on ``lower + σₖ · upper``, for two convex objectives.

References: Solodov (2007); Shtern and Taiwo (2025); Merchav, Sabach and Teboulle (2024).
"""

import math
from collections.abc import Iterator
from itertools import count

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_baselines import references, theorems
from hvi_baselines.needs import objectives
from hvi_baselines.steps import Array, Descent, forward_backward
from hvi_extragradient.base import MONOTONE, RegularizedMethod, check_decay, check_range, reciprocal
from hvi_extragradient.levels import Levels

#: The first trial of a backtracking search, as a multiple of ``1 / L``: two halvings from safety.
_FIRST_TRIAL = 4


@attrs.frozen(kw_only=True)
class IrePg(RegularizedMethod):
    """IRE-PG: iteratively regularised proximal gradient, plain or accelerated.

    It takes a step ``tₖ`` on ``lower + σₖ upper``, and averages with the weights ``σₖtₖ``. The
    accelerated form takes FISTA's steps, and averages its auxiliary points with the weights
    ``σₖtₖsₖ``, where ``sₖ`` is the momentum. That is a convex combination of the iterates.

    Parameters
    ----------
    step
        ``t``, at most ``1 / (L_F + σ₀L_G)``, the default. With ``backtracking`` it is the first
        trial, by default four times as long.
    backtracking
        Halve the step until the descent lemma holds. It needs the objectives' values.
        The accelerated form never lengthens its step again.
    accelerated
        Use the accelerated form.
    regularization, decay
        ``σₖ = σ₀ / (k + 1) ** b``. By default ``σ₀ = 0.1 L_F / L_G`` and ``b = ½``, proven in
        (0, 1); if accelerated ``σ₀ = L_F / L_G`` and ``b = 1``, proven in (0, 2).

    Examples
    --------
    >>> sparsest = hvi.Problem(hvi.LeastSquares([[1, 2]], [2]), hvi.L1())
    >>> hvi.solve(sparsest, "ire-pg", accelerated=True, max_iterations=2000).x.values.round(1)
    array([0., 1.])
    """

    decay: float | None = hvi.options.number(None, at_least=0)
    backtracking: bool = hvi.options.flag(False)
    accelerated: bool = hvi.options.flag(False)

    needs = (*MONOTONE, objectives)
    bibtex = references.SOLODOV + references.SHTERN_TAIWO

    def objection(self, problem: hvi.Problem) -> str | None:
        reason = super().objection(problem)
        if reason is None and self.backtracking:
            return hvi.needs.lower_value(problem) or hvi.needs.upper_value(problem)
        return reason

    def _listing(self, problem: hvi.Problem, levels: Levels) -> Iterator[hvi.Iterate]:
        sigmas, (lower, upper) = self._schedule(levels), levels.constants
        safe = 1 / (levels.lower_scale + sigmas(0) * upper)
        t = self.step or (_FIRST_TRIAL * safe if self.backtracking else safe)
        limit = math.inf if self.backtracking else reciprocal(lower + sigmas(0) * upper)
        proven = check_range(problem, "step", t, limit)
        x = y = levels.start
        s, total, average = 1.0, 0.0, hvi.toolkit.WeightedAverage()

        for k in count():
            sigma = sigmas(k)
            if self.backtracking:
                size, end = _backtrack(problem, levels, sigma, y, t)
            else:
                size, end = t, forward_backward(levels.regularized(sigma), y, t)
            step, weight = Descent(size, y, end, x, s), sigma * size * s
            mean, total = average.add(step.ahead(end), weight), total + weight
            if self.accelerated:
                s, t = (1 + math.sqrt(1 + 4 * s * s)) / 2, size
            x, y = end, step.extrapolated(s)

            state = theorems.Regularized(levels.start, step, sigma, total) if proven else None
            record = {"regularization": sigma, "step": size}
            yield hvi.Iterate(mean, last=x, average=mean, record=record, state=state)

    def _schedule(self, levels: Levels) -> hvi.toolkit.Schedule:
        first, limit = (levels.ratio, 2) if self.accelerated else (levels.balance, 1)
        decay = limit / 2 if self.decay is None else self.decay
        check_decay(decay, above=0, below=limit)
        return hvi.toolkit.Schedule(self.regularization or first, decay)


def _backtrack(
    problem: hvi.Problem, levels: Levels, sigma: float, y: Array, step: float
) -> tuple[float, Array]:
    """The first of ``step, step / 2, …`` for which the descent lemma holds, and where it leads."""
    level, (lower, upper) = levels.regularized(sigma), levels.constants
    smooth = hvi.toolkit.regularized(problem.lower, problem.upper, sigma).operator

    def value(x: Array) -> float:
        found = smooth.value(x)
        return math.nan if found is None else found

    slope, here = level.forward(y), value(y)
    while True:
        end = level.resolve(y - step * slope, step)
        allowed = here + float(np.vdot(slope + (end - y) / (2 * step), end - y))
        # Smoothness vouches for a short step, also where the values are lost in rounding.
        if step * (lower + sigma * upper) <= 1 or value(end) <= allowed:
            return step, end
        step /= 2


@attrs.frozen(kw_only=True)
class FbiPg(RegularizedMethod):
    """FBi-PG, the fast bilevel proximal gradient method: FISTA on ``lower + σₖ upper``.

    Its momentum is ``tₖ = (k + a) / a``, and it answers with its last iterate.

    Parameters
    ----------
    step
        By default ``1 / (L_F + ρL_G)``; proven up to ``1 / (L_F + σ₀L_G)``.
    regularization, decay
        ``σₖ = ρ / (k + a) ** γ``, by default with ``ρ = L_F / L_G``. Selection is proven for ``γ``
        in (0, 2), and above 1 it takes an error bound on the lower level.
    offset
        ``a ≥ 2``.

    Examples
    --------
    >>> sparsest = hvi.Problem(hvi.LeastSquares([[1, 2]], [2]), hvi.L1())
    >>> hvi.solve(sparsest, "fbi-pg", max_iterations=2000).x.values.round(3)
    array([0., 1.])
    """

    decay: float = hvi.options.number(1.3, at_least=0)
    offset: float = hvi.options.number(2.0, at_least=2)

    needs = (*MONOTONE, objectives)
    bibtex = references.MERCHAV_SABACH_TEBOULLE

    def _listing(self, problem: hvi.Problem, levels: Levels) -> Iterator[hvi.Iterate]:
        a, rho, (lower, upper) = self.offset, self.regularization or levels.ratio, levels.constants
        sigmas = hvi.toolkit.Schedule(rho, self.decay, a)
        size = self.step or 1 / (levels.lower_scale + rho * upper)
        proven = check_range(problem, "step", size, reciprocal(lower + sigmas(0) * upper))
        check_decay(self.decay, above=0, below=2)
        x = y = levels.start

        for k in count():
            sigma = sigmas(k)
            end = forward_backward(levels.regularized(sigma), y, size)
            step = Descent(size, y, end, x, (k + a) / a)
            x, y = end, step.extrapolated((k + 1 + a) / a)

            state = theorems.Regularized(levels.start, step, sigma) if proven else None
            yield hvi.Iterate(x, record={"regularization": sigma, "step": size}, state=state)
