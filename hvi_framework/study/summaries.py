"""The tables of where the metrics end, and of what tuning chose."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from hvi_framework.plots.runs import Run, grouped, runs
from hvi_framework.plots.statistics import median
from hvi_framework.study.tables import csv_text, shown

if TYPE_CHECKING:
    import xarray as xr

_LOST = ("failed", "timed_out", "diverged")


@attrs.frozen
class Spread:
    """The final sizes of a metric over the seeds, none of them beneath ``floor``."""

    median: float
    low: float
    high: float
    floor: float

    @property
    def middle(self) -> str:
        """The median for reading."""
        return ("≤ " if 0 < self.floor >= self.median else "") + _brief(self.median)

    @property
    def range(self) -> str:
        """The least and the largest for reading, or nothing if they read alike."""
        low, high = _brief(self.low), _brief(self.high)
        return "" if low == high else f"[{low}, {high}]"


def _brief(size: float) -> str:
    return "∞" if size == math.inf else shown(size, ".1e" if size else "g")


@attrs.frozen
class Summary:
    """For one problem, each variant's spread of each metric that it recorded."""

    problem: str
    metrics: Sequence[str]
    rows: dict[str, dict[str, Spread]]

    def is_best(self, variant: str, metric: str) -> bool:
        """Whether this median is the least of several, or reads the same as the least."""
        rivals = [row[metric] for row in self.rows.values() if metric in row]
        if len(rivals) < 2 or (own := self.rows[variant].get(metric)) is None:
            return False
        least = min(rival.median for rival in rivals)
        return least < math.inf and _brief(own.median) == _brief(least)


def summarize(results: "xr.Dataset", metrics: Sequence[str]) -> Summary:
    """The summary of a study's results on one problem."""
    rows = {
        variant: {name: spread for name in metrics if (spread := _spread(group, name))}
        for (_, variant), group in grouped(runs(results)).items()
    }
    return Summary(str(results["problem"].item()), metrics, rows)


def _spread(group: Sequence[Run], metric: str) -> Spread | None:
    """A seed that was lost counts as infinite, or the others would speak for it."""
    sizes = [math.inf for run in group if run.status in _LOST]
    for run in group:
        if run.status not in _LOST:
            sizes += [max(abs(last), run.floor(metric)) for last in run.curve(metric)[1][-1:]]
    if not sizes:
        return None
    floor = float(np.median([run.floor(metric) for run in group]))
    return Spread(float(np.median(sizes)), min(sizes), max(sizes), floor)


def summaries_as_csv(summaries: Sequence[Summary]) -> str:
    """One line for each problem, method and metric, at full precision."""
    lines = [
        [each.problem, variant, metric, *attrs.astuple(spread), int(each.is_best(variant, metric))]
        for each in summaries
        for variant, row in each.rows.items()
        for metric, spread in row.items()
    ]
    return csv_text(["problem", "method", "metric", *attrs.fields_dict(Spread), "best"], lines)


@attrs.frozen
class Tuned:
    """One option that tuning chose. A multiple of the default has the median ``value``."""

    problem: str
    method: str
    option: str
    value: float | str
    times_default: float
    edge: str
    metric: str
    score: float
    warning: str

    @property
    def text(self) -> str:
        """The value for reading."""
        if isinstance(self.value, str):
            return self.value
        if math.isnan(self.times_default):
            return f"{self.value:g}"
        return f"{self.times_default:g} × default = {self.value:.3g}"


def tuned_options(results: "xr.Dataset") -> Iterator[Tuned]:
    """What tuning chose for each problem, variant and option."""
    for (problem, variant), group in grouped(runs(results)).items():
        if not (first := group[0]).fact("tuning_choices"):
            continue
        verdict = [first.fact(f"tuning_{name}") for name in ("metric", "score", "warning")]
        for option, choice in json.loads(first.fact("tuning_choices")).items():
            value, factor = choice.get("value"), choice.get("times_default", math.nan)
            if value is None:
                value = median([float(run.fact(f"tuned_{option}") or math.nan) for run in group])
            yield Tuned(problem, variant, option, value, factor, choice["edge"], *verdict)


def tuned_as_csv(chosen: Sequence[Tuned]) -> str:
    """One line for each problem, method and option."""
    return csv_text(list(attrs.fields_dict(Tuned)), map(attrs.astuple, chosen))
