"""The budget of a cell, how options are tuned, and what the report shows."""

from typing import Any

import attrs

from hvi_framework import options
from hvi_framework.arrays import as_number
from hvi_framework.study.forms import as_list, as_names, as_table

#: The costs that a cell's callback limits, each by the key ``max_COST`` of a budget.
_WATCHED = (
    *("operator_calls", "upper_calls", "resolvent_calls", "value_calls", "linear_calls"),
    *("epochs", "cpu_seconds"),
)
COSTS = ("iteration", *_WATCHED, "seconds")
FIGURES = ("convergence", "bounds", "trajectories", "images", "rates", "profiles")


@attrs.frozen(kw_only=True)
class Budget:
    """When a cell ends. After ``timeout`` seconds on the wall its process is killed."""

    tol: float = options.number(1e-8, above=0)
    max_iterations: int | None = options.count(None)
    max_operator_calls: int | None = options.count(None)
    max_upper_calls: int | None = options.count(None)
    max_resolvent_calls: int | None = options.count(None)
    max_value_calls: int | None = options.count(None)
    max_linear_calls: int | None = options.count(None)
    max_epochs: float | None = options.number(None, above=0)
    max_cpu_seconds: float | None = options.number(None, above=0, at_most=1e8)
    max_seconds: float | None = options.number(None, above=0, at_most=1e8)
    timeout: float | None = options.number(None, above=0, at_most=1e8)

    def updated(self, table: Any) -> "Budget":
        """This budget with the keys of a table in place of its own."""
        return attrs.evolve(self, **as_table(table, "budget", attrs.fields_dict(Budget)))

    def capped(self, cap: "Budget") -> "Budget":
        """This budget, with no limit above that of ``cap``."""
        limits = {
            name: min(filter(None, (getattr(self, name), getattr(cap, name))), default=None)
            for name in attrs.fields_dict(Budget)
            if name != "tol"
        }
        return attrs.evolve(self, tol=max(self.tol, cap.tol), **limits)

    @property
    def limits(self) -> dict[str, float]:
        """The limit on each cost that has one, besides iterations and seconds on the wall."""
        return {cost: limit for cost in _WATCHED if (limit := getattr(self, f"max_{cost}"))}

    @property
    def deadline(self) -> float | None:
        """The timeout; by default one that only a hung cell with a limit on time can reach."""
        # On a busy machine, a second of CPU time takes several on the wall.
        seconds = self.max_seconds or (self.max_cpu_seconds and 10 * self.max_cpu_seconds)
        return self.timeout or (seconds and 3 * seconds + 30)


@attrs.frozen
class Tuning:
    """The ``[tuning]`` table."""

    seeds: list[int]
    metric: str | None


def _targets(value: Any) -> tuple[float, ...]:
    targets = {as_number(entry, "A target", above=0) for entry in as_list(value, "targets")}
    return tuple(sorted(targets, reverse=True))


def _costs(value: Any) -> tuple[str, ...]:
    return as_names(as_list(value, "costs"), "costs", COSTS)


def _curves(value: Any) -> tuple[str, ...]:
    return as_names(value, "curves")


def _figures(value: Any) -> tuple[str, ...]:
    return as_names(value, "figures", (*FIGURES, "momentum"))


@attrs.frozen(kw_only=True)
class Report:
    """The ``[report]`` table."""

    accuracy: str | None = None
    curves: tuple[str, ...] = attrs.field(default=(), converter=_curves)
    targets: tuple[float, ...] = attrs.field(default=(1e-2, 1e-4, 1e-6), converter=_targets)
    costs: tuple[str, ...] = attrs.field(
        default=("iteration", "operator_calls", "seconds"), converter=_costs
    )
    figures: tuple[str, ...] = attrs.field(default=FIGURES, converter=_figures)
