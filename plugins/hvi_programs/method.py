"""The steps of one selection, as a method, so that they share a run's budget and status."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_programs.model import Array, Model
from hvi_programs.progress import Stages
from hvi_programs.rules import Rule, make_rule

SolutionSet = hvi.toolkit.SolutionSet


def selected(
    model: Model, optima: SolutionSet, rules: Sequence[Rule], ties: float | None
) -> SolutionSet:
    """What the rules leave of the optima, one after the other."""
    options = {} if ties is None else {"ties": ties}
    for rule in rules:
        try:
            optima = hvi.solution_set(hvi.Problem(optima, rule.level(optima)), **options)
        except hvi.toolkit.EmptySet:  # only entropy adds constraints
            negative = model.names(np.flatnonzero(optima.movable & (optima.point < 0)))
            raise hvi.InputError(
                "The rule entropy needs an optimum at which no free variable is negative, but "
                f"{model.source} has none; see {hvi.toolkit.listed(negative)}. Choose another rule."
            ) from None
    return optima


@attrs.frozen(eq=False)
class Lexicographic(hvi.Method):
    """Solve a model, apply its rules in turn, and find whatever else was asked for."""

    _model: Model
    _rules: Sequence[Rule]
    _stages: Stages
    _tol: float
    ties: float | None
    prices: bool
    ranges: bool
    _only_optimises: bool = False

    def iterate(
        self, problem: hvi.Problem, x0: Array, rng: np.random.Generator
    ) -> Iterator[hvi.Iterate]:
        model, stages, named = self._model, self._stages, len(self._model.variables)
        facts: dict[str, Any] = {}
        found: dict[str, tuple[Any, Any]] = {}

        def so_far(reached: SolutionSet | None, is_done: bool = False) -> hvi.Iterate:
            return hvi.Iterate(
                x0 if reached is None else reached.point,
                error_estimate=reached.error if reached and is_done else math.inf,
                record={"kkt_residual": math.nan if reached is None else reached.residual},
                attributes=dict(facts),
                variables=dict(found),
                multipliers=hvi.toolkit.Prices() if reached is None else reached.multipliers,
            )

        yield so_far(None)
        rules, objective = list(self._rules), "objective"
        if rules and not any(rule.name == "least-norm" for rule in rules):
            rules.append(make_rule("least-norm", None, model))
        try:
            stages.begin("optimising")
            optima = model.strict_optima if self.ties is None else model.optima(self.ties)
            yield so_far(optima, is_done=self._only_optimises)
            if self._only_optimises:
                raise _short_of_tol()
            stages.begin("selecting")
            found["is_free"] = ("variable", optima.movable[:named])
            facts["free_variables"], objective = int(optima.movable[:named].sum()), "rule"
            chosen = selected(model, optima, rules if facts["free_variables"] else [], self.ties)
        except hvi.toolkit.Unbounded as reason:
            main = [j for j in np.argsort(-abs(reason.ray), kind="stable") if reason.ray[j]]
            main = ([j for j in main if j < named] or main)[:6]
            ray = ", ".join(
                f"{name!r} {reason.ray[j]:+.3g}"
                for j, name in zip(main, model.names(main), strict=True)
            )
            raise hvi.Diverged(
                f"The model is unbounded: the {objective} improves without end along a ray whose "
                f"main variables are {ray}. Bound them, or correct their costs."
            ) from None
        yield so_far(chosen)

        loosened = optima.loosened if self.ties is None else None
        if loosened is not None and (remark := self._near_ties(loosened, chosen, rules)):
            facts["remark"] = remark
            warnings.warn(remark, stacklevel=2)
        if self.prices:  # they have a run of their own, which starts from this
            _ = model.strict_optima
        if self.ranges:
            stages.begin("ranges", facts["free_variables"])
            least, greatest = optima.ranges(stages.advance)
            found["least"] = ("variable", np.minimum(least, chosen.point)[:named])
            found["greatest"] = ("variable", np.maximum(greatest, chosen.point)[:named])
        yield so_far(chosen, is_done=True)
        raise _short_of_tol()

    def _near_ties(
        self, loosened: SolutionSet, chosen: SolutionSet, rules: list[Rule]
    ) -> str | None:
        """The warning, if the answer would move were nearly equal costs equal."""
        try:
            other = selected(
                self._model, loosened, rules or [make_rule("least-norm", None, self._model)], None
            ).point
            move = hvi.toolkit.norm(other - chosen.point) / hvi.toolkit.magnitude(chosen.point)
        except (hvi.InputError, hvi.Stalled):
            move = math.inf
        if move <= self._tol:
            return None
        return (
            "Near ties decide this answer: if costs within 1e-7 of each other were equal, it would "
            f"move by {move:.1e} of its size. Pass --ties 1e-7 to count them as equal."
        )


def _short_of_tol() -> hvi.Stalled:
    return hvi.Stalled(
        "The point is optimal, but the model is too ill-conditioned to place it within tol. "
        "Raise tol, or rescale the variables."
    )
