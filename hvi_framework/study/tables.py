"""The time-to-accuracy table, as rows of numbers, as text and as CSV; and the curves as CSV."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from hvi_framework.plots.drawn import curves_of
from hvi_framework.plots.runs import grouped, runs
from hvi_framework.plots.statistics import cost_to_reach, final, fitted_rate, median, typical_rate
from hvi_framework.study.settings import Report
from hvi_framework.toolkit import spreadsheet_text

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@attrs.frozen
class Row:
    """One variant on one problem. The numbers are medians over its seeds.

    ``reached`` counts the seeds that reach each target, and ``costs`` holds each cost of reaching
    it, in which a seed that does not counts as infinite.
    """

    variant: str
    statuses: str
    seeds: int
    final: float
    rate: float
    reached: dict[float, int]
    costs: dict[float, list[float]]


@attrs.frozen
class Table:
    """The rows of one problem."""

    problem: str
    metric: str
    report: Report
    rows: list[Row]

    def header(self) -> list[str]:
        """The names of the columns of `text`."""
        costs = [cost.replace("_", " ") for cost in self.report.costs]
        costs = [f"{cost}s" if cost == "iteration" else cost for cost in costs]
        return ["method", "status", "final", "rate", *costs * len(self.report.targets)]

    def is_best(self, row: Row, target: float, cost: int) -> bool:
        """Whether a row reaches a target at the least cost of several. Spending none is no feat."""
        spent = [own for each in self.rows if 0 < (own := each.costs[target][cost]) < math.inf]
        return len(self.rows) > 1 and row.costs[target][cost] == min(spent, default=None)

    def text(self) -> list[list[str]]:
        """The rows for reading: a dash stands for a target that was not reached."""
        return [
            [
                *(row.variant, row.statuses, shown(row.final, ".1e"), shown(row.rate, "z.2f")),
                *(shown(cost) for costs in row.costs.values() for cost in costs),
            ]
            for row in self.rows
        ]


def tabulate(results: "xr.Dataset", metric: str, report: Report) -> Table:
    """The table of a study's results on one problem."""
    rows = []
    for (_, variant), group in grouped(runs(results)).items():
        counts = Counter(run.status.replace("_", " ") for run in group)
        statuses = [f"{n} {status}" if len(counts) > 1 else status for status, n in counts.items()]
        costs = {
            target: [[cost_to_reach(r, metric, target, c) for r in group] for c in report.costs]
            for target in report.targets
        }
        row = Row(
            variant,
            ", ".join(statuses),
            len(group),
            final=final(group, metric),
            rate=typical_rate([fitted_rate(run, metric, report.costs[0]) for run in group]),
            reached={target: sum(map(math.isfinite, each[0])) for target, each in costs.items()},
            costs={target: [median(seeds) for seeds in each] for target, each in costs.items()},
        )
        rows.append(row)
    return Table(str(results["problem"].item()), metric, report, rows)


def shown(value: float, form: str | None = None) -> str:
    """A number for reading: by default whole or to three digits, and a dash if there is none."""
    form = form or (",.0f" if 100 <= value < 1e12 else ".3g")
    return format(value, form) if math.isfinite(value) else "–"


def as_csv(tables: Sequence[Table]) -> str:
    """One line for each problem, method and target, at full precision."""
    names = ["problem", "method", "status", "metric", "final", "rate", "target", "seeds", "reached"]
    lines: list[list[float | str]] = []
    for table in tables:
        for row in table.rows:
            labels = [table.problem, row.variant, row.statuses, table.metric]
            for target, costs in row.costs.items():
                numbers = [row.final, row.rate, target, row.seeds, row.reached[target], *costs]
                lines.append([*labels, *(n if math.isfinite(n) else math.nan for n in numbers)])
    return csv_text([*names, *tables[0].report.costs], lines)


def curves_as_csv(figure: "Figure") -> str | None:
    """One line for each point of each curve of a figure, or None if it has no curves."""
    if not any(map(curves_of, figure.axes)):
        return None
    lines = []
    for panel, axes in enumerate(figure.axes, 1):
        for name, columns in curves_of(axes):
            labels = panel, axes.get_xlabel(), axes.get_ylabel().replace("\n", " "), name
            lines += [[*labels, *[*point, "", ""][:4]] for point in np.transpose(columns).tolist()]
    return csv_text(["panel", "x_label", "y_label", "curve", "x", "y", "low", "high"], lines)


def csv_text(header: Sequence[str], lines: Iterable[Sequence[float | str]]) -> str:
    """A CSV file in which text stays text, and NaN is an empty field."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for line in lines:
        writer.writerow(
            spreadsheet_text(field)
            if isinstance(field, str)
            else ""
            if math.isnan(field)
            else field
            for field in line
        )
    return text.getvalue()
