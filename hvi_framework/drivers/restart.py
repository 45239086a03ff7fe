"""DANTE, the restart driver.

Reference: Cortild, Marschner and Staudigl (2026), Algorithm 2 and Corollaries 3.11 and 3.12.
"""

import warnings
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import attrs
import numpy as np

from hvi_framework import needs, options
from hvi_framework.arrays import Array, as_number, norm
from hvi_framework.drivers import references
from hvi_framework.drivers.anchored import Subproblems, calibrated_levels
from hvi_framework.drivers.averages import WeightedAverage
from hvi_framework.drivers.restart_gaps import Sums, gap_theorems
from hvi_framework.drivers.restart_theorems import Restart, nonexpansive, restart_theorems
from hvi_framework.drivers.schedules import Schedule
from hvi_framework.drivers.subproblems import is_encoding, is_inner_loop, regularized
from hvi_framework.encodings.base import FixedPointEncoding, FixedPointMap
from hvi_framework.encodings.forward import ForwardBackward, ThreeOperator
from hvi_framework.encodings.primal_dual import PrimalDual
from hvi_framework.errors import InputError, StepWarning
from hvi_framework.inner.base import InnerLoop, InnerState
from hvi_framework.inner.inertial import InertialKM
from hvi_framework.method import Iterate, Method
from hvi_framework.problem import Inclusion, Problem


def _step(value: Any) -> float | str | None:
    if isinstance(value, str) and value != "paper":
        raise InputError(f"step must be a positive number or 'paper', not {value!r}.")
    return value if value is None or isinstance(value, str) else as_number(value, "step", above=0)


@attrs.frozen(kw_only=True)
class Dante(Method):
    """DANTE: proximal restarts with a vanishing Tikhonov term.

    Restart ``n`` solves ``0 ∈ lower + βₙ upper + α (x − wₙ)`` to the tolerance ``εₙ``, and its
    answer is the next anchor. The method's answer is the weighted average of the anchors.
    With no upper level it is the proximal point method, whose answer is the last anchor.

    Parameters
    ----------
    alpha
        The proximal parameter ``α``.
    schedule
        ``"monotone"`` is ``βₙ = beta / (n + 1) ** beta_decay``. ``"strongly-monotone"`` is
        ``βₙ = α / (2μn + ξ)`` with ``ξ = α / beta``.
    beta, beta_decay
        ``β₀``, and the exponent ``b`` in (0, 1).
    inner_tolerance, inner_decay
        ``εₙ = inner_tolerance / (n + 1) ** inner_decay``. The exponent is by default 1, or 2
        with the strongly monotone schedule, so that ``εₙ = o(βₙ)``.
    encoding, inner
        Names or objects; by default ``"km"``, and ``"fb"`` for one resolvent, ``"tos"`` for two,
        or ``"pd"`` for more and for a composed term.
    step
        The encoding's step: by default the best proven one; ``"paper"`` is ``α / L²``.
    relaxation, momentum, max_inner_steps
        Options for the inner loop, in place of its own.
    warm_start
        ``"inner"`` continues from the last inner variable; ``"anchor"``, as in the paper,
        from the anchor.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> game = hvi.make_problem("zero-sum-game")
    >>> hvi.solve(game, Dante(alpha=0.1), max_iterations=100).x_last.values.round(6)
    array([11., 10.])
    """

    alpha: float = options.number(1.0, above=0)
    schedule: str = options.choice("monotone", "strongly-monotone")
    beta: float = options.number(1.0, above=0)
    beta_decay: float = options.number(0.55, above=0, below=1)
    inner_tolerance: float = options.number(1e-3, above=0)
    inner_decay: float | None = options.number(None, at_least=0)
    encoding: FixedPointEncoding | str | None = attrs.field(default=None, validator=is_encoding)
    inner: InnerLoop | Method | str | None = attrs.field(default=None, validator=is_inner_loop)
    step: float | str | None = attrs.field(default=None, converter=_step)
    relaxation: float | None = None
    momentum: float | None = None
    max_inner_steps: int | None = options.count(None)
    warm_start: str = options.choice("inner", "anchor")

    needs = (needs.monotone_lower, needs.monotone_upper)
    default_iterations = 2000

    bibtex = references.CORTILD

    def objection(self, problem: Problem) -> str | None:
        reason = super().objection(problem)
        if reason is None and self.schedule == "strongly-monotone":
            return needs.strongly_monotone_upper(problem)
        return reason

    def prepare(self, problem: Problem, *, tol: float, max_iterations: int) -> "Dante":
        inner: Any = self.inner or InertialKM()
        given = {
            "relaxation": self.relaxation,
            "momentum": self.momentum,
            "max_steps": self.max_inner_steps,
        }
        for name, value in given.items():
            if value is not None:
                if not (attrs.has(type(inner)) and hasattr(inner, name)):
                    raise InputError(f"The inner loop {type(inner).__name__} takes no {name}.")
                inner = attrs.evolve(inner, **{name: value})
        decay = 1.0 if self.schedule == "monotone" else 2.0
        return attrs.evolve(
            self,
            encoding=self.encoding or _default_encoding(problem),
            inner=inner,
            inner_decay=decay if self.inner_decay is None else self.inner_decay,
        )

    def iterate(self, problem: Problem, x0: Array, rng: np.random.Generator) -> Iterator[Iterate]:
        inner, alpha = self.inner, self.alpha
        if not isinstance(inner, InnerLoop) or self.inner_decay is None:
            raise InputError("Dante must be prepared before it iterates; solve does that.")
        lower, upper = calibrated_levels(problem, x0, rng)
        mu = 0.0 if upper is None else upper.operator.strong_monotonicity
        betas, tolerances = self._betas(mu), Schedule(self.inner_tolerance, self.inner_decay)
        subproblem = Subproblems(lower, upper, alpha, x0)
        state, average, sums = InnerState(x0), WeightedAverage(), Sums()
        steps = capped = 0
        warned: set[str] = set()
        estimated = _is_estimated(problem)

        for n in count():
            beta, tolerance, anchor = betas(n), tolerances(n), state.x
            mapping = self._encode(subproblem(beta, anchor))
            _warn_once(warned, step=_step_caution(mapping), inner=inner.caution(mapping))
            start = state if self.warm_start == "inner" else InnerState(anchor)
            state = inner.run(mapping, start, tolerance)
            growth = 1 + 2 * mu * beta / alpha
            mean = average.add(state.x, weight=beta, growth=growth)

            steps, capped = steps + state.steps, capped + (not state.converged)
            sums = sums.add(beta, state.error, growth, norm(state.x - x0))
            yield Iterate(
                state.x if upper is None else mean,
                last=state.x,
                average=mean,
                record={
                    "beta": beta,
                    "step": mapping.step,
                    "inner_steps": steps,
                    "inner_capped": capped,
                    "tracking_bound": state.error,
                },
                attributes=_remarks(estimated, capped),
                multipliers=None if mapping.dual is None else state.dual,
                state=(Restart(alpha, beta, tolerance, anchor, start, state), sums),
            )

    def theorems(self, problem: Problem, iterate: Iterate) -> Mapping[str, tuple[float, float]]:
        assert isinstance(self.inner, InnerLoop)
        if _is_estimated(problem):
            return {}
        restart, sums = iterate.state
        found = restart_theorems(problem, restart, self._encode, self.inner)
        if found:  # only then are the inner errors bounds
            return found | gap_theorems(problem, iterate.x, sums, self.alpha, self.beta)
        return nonexpansive(problem, restart, self._encode)

    def _betas(self, mu: float) -> Schedule:
        if self.schedule == "monotone":
            return Schedule(self.beta, self.beta_decay)
        return Schedule(self.alpha / (2 * mu), 1.0, self.alpha / (2 * mu * self.beta))

    def _encode(self, inclusion: Inclusion) -> FixedPointMap:
        assert isinstance(self.encoding, FixedPointEncoding)
        step = self.step
        if isinstance(step, str):
            step = self.encoding.paper_step(self.alpha, inclusion.operator.lipschitz or self.alpha)
        return self.encoding.encode(inclusion, step)


def _default_encoding(problem: Problem) -> FixedPointEncoding:
    subproblem = regularized(problem.lower, problem.upper, 1.0)
    if subproblem._needs_multipliers:
        return PrimalDual()
    return ThreeOperator() if subproblem.joint is None else ForwardBackward()


def _step_caution(mapping: FixedPointMap) -> str | None:
    if mapping.step < mapping.step_limit:
        return None
    return (
        f"step={mapping.step:g} is outside the proven range: "
        f"it must be below {mapping.step_limit:.6g}."
    )


def _warn_once(warned: set[str], **cautions: str | None) -> None:
    for topic, caution in cautions.items():
        if caution is not None and topic not in warned:
            warned.add(topic)
            warnings.warn(caution, StepWarning, stacklevel=2)


def _is_estimated(problem: Problem) -> bool:
    levels = (problem.lower, problem.upper)
    return any(level and level.operator.lipschitz is None for level in levels)


def _remarks(estimated: bool, capped: int) -> dict[str, str]:
    remarks = []
    if estimated:
        remarks.append("A Lipschitz constant was estimated near the start; declare lipschitz.")
    if capped:
        remarks.append(
            f"{capped} inner loops stopped short of their tolerance; "
            "raise alpha or max_inner_steps."
        )
    return {"remark": " ".join(remarks)} if remarks else {}
