"""Choose the metrics that a run records."""

import math
import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property

import attrs
import numpy as np

from hvi_framework.arrays import Array, Shape
from hvi_framework.errors import InputError, PluginWarning, unknown
from hvi_framework.metrics import Measure, Metric
from hvi_framework.metrics.gaps import AUTOMATIC_SIZE
from hvi_framework.metrics.residuals import PricedResidual, lower_residual
from hvi_framework.polyhedra.optima import Prices
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.scopes import Allowance, OutOfTime


@attrs.frozen(eq=False, slots=False)
class MeasuredLevel(Inclusion):
    """An inclusion that keeps the last value of its operator, and spends little on a residual."""

    _last: list[Array] = attrs.field(factory=list, init=False)
    _prices: list[Prices] = attrs.field(factory=list, init=False)

    def start_from(self, multipliers: Array | Prices | None, shape: Shape) -> None:
        """Take a method's multipliers for the next point, which spare the residual a search."""
        self._prices[:] = [multipliers] if isinstance(multipliers, Prices) else []
        if not (multipliers is None or isinstance(multipliers, Prices)):
            self._iterated.start_from(multipliers, shape)

    @cached_property
    def _priced(self) -> dict[Shape, PricedResidual | None]:
        return {}

    def forward(self, x: Array) -> Array:
        if not (self._last and np.array_equal(x, self._last[0])):
            self._last[:] = np.array(x), np.array(self.operator(x))
        return self._last[1].copy()

    def _distance(self, x: Array, z: Array, step: float, *, is_brief: bool = True) -> float:
        if self._prices:
            if x.shape not in self._priced:
                self._priced[x.shape] = PricedResidual.of(self, x.shape)
            if priced := self._priced[x.shape]:
                return priced(x.ravel(), z.ravel(), step, self._prices[0])
        return Inclusion._distance(self, x, z, step, is_brief=is_brief)


def for_measuring(problem: Problem) -> Problem:
    """The same problem, in which all the metrics of one point share one call of the operator."""
    lower = MeasuredLevel(problem.lower.operator, problem.lower.resolvents)
    return attrs.evolve(problem, lower=lower)


def limited(measure: Measure, allowance: Allowance) -> Measure:
    """The measure, which raises `OutOfTime` once it has used its allowance."""
    if allowance.seconds == math.inf:
        return measure

    def within(x: Array) -> float:
        with allowance.spending():
            return measure(x)

    return within


def default_measures(
    problem: Problem, registered: Mapping[str, Metric], seconds: float, renews: bool
) -> dict[str, Measure]:
    """Every metric that applies and is cheap. One that fails to build is left out.

    Those besides the lower residual share ``seconds`` equally, so that none can starve the others.
    """
    measures = {"lower_residual": lower_residual(problem)}
    is_large = math.prod(problem.shape or ()) > AUTOMATIC_SIZE
    is_costly = is_large and any(part._form.is_costly for part in problem.lower.resolvents)
    building = Allowance(seconds)
    for name, metric in registered.items():
        if is_costly and name in ("feasibility_gap", "feasibility_gap_bound"):
            continue  # even to ask whether the set is bounded takes a linear programme
        try:
            with building.spending():
                measure = metric(problem)
        except OutOfTime:
            building.seconds = seconds / len(registered)
            continue
        except Exception as error:
            message = f"The metric {name!r} failed: {type(error).__name__}: {error}"
            warnings.warn(message, PluginWarning, stacklevel=2)
            continue
        if measure is not None and not getattr(measure, "on_request", False):
            measures.setdefault(name, measure)
    if "feasibility_gap" in measures:
        measures.pop("feasibility_gap_bound", None)
    measures |= problem.metrics
    share = seconds / max(len(measures) - 1, 1)
    return {
        name: measure if name == "lower_residual" else limited(measure, Allowance(share, renews))
        for name, measure in measures.items()
    }


def named_measures(
    problem: Problem, registered: Mapping[str, Metric], wanted: Iterable[str]
) -> dict[str, Measure]:
    """The lower residual and the metrics that were asked for."""
    if not isinstance(wanted, Iterable):
        raise InputError(f"metrics must be a list of names, not {wanted!r}.")
    measures = {"lower_residual": problem.metrics.get("lower_residual") or lower_residual(problem)}
    for name in [wanted] if isinstance(wanted, str) else wanted:
        if not isinstance(name, str) or (name not in registered and name not in problem.metrics):
            raise unknown("metric", name, [*registered, *problem.metrics])
        measure = problem.metrics.get(name) or registered[name](problem)
        if measure is None:
            raise InputError(f"The metric {name!r} does not apply to this problem. Leave it out.")
        measures[name] = measure
    return measures
