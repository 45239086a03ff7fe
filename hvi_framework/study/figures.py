"""Choose and lay out the figures of a report."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from hvi_framework import plots
from hvi_framework.plots.curves import ERRORS
from hvi_framework.plots.journal import COLUMN, HEIGHT, PAGE, panels, text_width
from hvi_framework.plots.runs import Run, grouped, histories, runs
from hvi_framework.plots.statistics import cost_to_reach, fitted_rate, typical_rate
from hvi_framework.plots.styles import plain
from hvi_framework.study.reading import Study

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

#: A figure with its name and its caption.
Drawn = tuple[str, str, "Figure"]

#: No more bars, rows of panels or pictures than these fit on a page.
_BARS, _ROWS, _PICTURES = 60, 3, 24
#: A figure with a line for each seed shows this many.
_SEEDS = 10
_BAND = ": the median over the seeds, in a band of their range"


def accuracy_metric(results: "xr.Dataset", study: Study) -> str:
    """The metric that ranks methods: the study's choice, the error, or else the residual."""
    recorded = histories(results)
    return next((n for n in (study.report.accuracy, "error") if n in recorded), "lower_residual")


def shown_metrics(results: "xr.Dataset", study: Study) -> list[str]:
    """The metrics of one problem that the report draws and sums up, with the ranking one first."""
    listed = ERRORS if study.metrics is None else study.metrics
    names = dict.fromkeys([accuracy_metric(results, study), *study.referred, *listed])
    recorded = histories(results)
    return [name for name in names if name in recorded]


def _costs(results: "xr.Dataset", study: Study) -> list[str]:
    """Those of the report's costs of which any run has spent something."""
    spent = [c for c in study.report.costs if c in results.variables and (results[c] > 0).any()]
    return spent or ["iteration"]


def study_figures(results: "xr.Dataset", study: Study) -> Iterator[Drawn]:
    """The figures that belong to no one problem."""
    report, found = study.report, runs(results)
    if "momentum" in report.figures:
        caption = "The largest momentum for which the inner loop is proven to converge."
        yield "momentum", caption, panels([plots.momentum_bound])
    if "profiles" in report.figures and len({run.variant for run in found}) > 1:
        metrics = (accuracy_metric(results.sel(problem=p), study) for p in results.problem.values)
        costs = [cost for cost in _costs(results, study) if cost != "iteration"] or ["iteration"]
        for metric in dict.fromkeys(name for name in metrics if name in histories(results)):
            targets = [
                target
                for target in report.targets
                if any(cost_to_reach(run, metric, target, "iteration") < math.inf for run in found)
            ]
            draws = [
                partial(plots.profile, results, metric=metric, target=target, cost=cost)
                for cost in costs
                for target in targets
            ]
            caption = (
                f"Performance profiles, over the instances that record {metric}. "
                "A method has missed those on which it did not run."
            )
            yield from _paged(f"profiles-{metric}", caption, draws, len(targets))


def problem_figures(results: "xr.Dataset", study: Study) -> Iterator[Drawn]:
    """The figures of a study's results on one problem."""
    report, recorded, found = study.report, histories(results), runs(results)
    accuracy, costs = accuracy_metric(results, study), _costs(results, study)
    curves = [name for name in report.curves if name in recorded]
    metrics = dict.fromkeys([*shown_metrics(results, study), *curves])
    if "convergence" in report.figures:
        for metric in metrics:
            # The last iterate has its own figure: it may fall so far as to flatten the averages.
            alone = results.drop_vars(f"{metric}_last", errors="ignore")
            draws = [partial(plots.convergence, alone, metric=metric, cost=cost) for cost in costs]
            caption = f"The size of {metric}{_BAND if len(study.seeds) > 1 else ''}."
            caption += " A marker on the lower edge shows where a curve has left the axis."
            yield metric, caption, panels(draws)
    few = results.isel(seed=slice(_SEEDS))
    which = f" for the first {_SEEDS} seeds." if len(study.seeds) > _SEEDS else "."
    early = histories(few)
    declared = [name for name in early if f"{name}_theorem" in early]
    if "bounds" in report.figures and declared:
        draws = [partial(plots.bounds, few, name=name) for name in declared]
        caption = f"Each run under the bounds that its method declares{which}"
        yield from _paged("bounds", caption, draws, 3)
    if "trajectories" in report.figures and "x_0" in early:
        draws = [partial(plots.trajectories, few)]
        yield "trajectories", f"The path of x from a ring to a star{which}", panels(draws)
    if "images" in report.figures and (pictures := _pictures(results, found)):
        yield "images", "The problem's own arrays and the answers, at the first seed.", pictures
    rated = [
        plain(variant)
        for (_, variant), group in grouped(found).items()
        if math.isfinite(typical_rate([fitted_rate(run, accuracy, costs[0]) for run in group]))
    ]
    if "rates" in report.figures and 0 < len(rated) <= _BARS:
        figure = panels([partial(plots.rates, results, metric=accuracy, cost=costs[0])])
        is_narrow = max(map(text_width, rated)) < COLUMN / 4
        figure.set_size_inches(COLUMN if is_narrow else PAGE, min(HEIGHT, 0.6 + 0.2 * len(rated)))
        caption = "The rate over the last decade, where that is a power law; a dot is a seed."
        yield "rates", caption, figure


def _paged(name: str, caption: str, draws: Sequence[Any], columns: int) -> Iterator[Drawn]:
    """One figure of the panels, or several if they would not fit on a page."""
    columns = min(3, columns) if columns > 1 else 3
    size = _ROWS * columns
    for page, first in enumerate(range(0, len(draws), size), 1):
        figure = panels(draws[first : first + size], columns)
        yield name if page == 1 else f"{name}-{page}", caption, figure


def _pictures(results: "xr.Dataset", found: Sequence[Run]) -> "Figure | None":
    """The arrays and answers of a problem whose unknown is a matrix, on one grey scale."""
    from matplotlib.figure import Figure

    answers = {run: x for run in found if (x := run.point("x")) is not None}
    first = next(iter(answers), None)
    if first is None or answers[first].ndim != 2 or min(answers[first].shape) < 2:
        return None
    given = {name: first.point(name) for name in map(str, results) if name.startswith("data_")}
    images = [(name.removeprefix("data_"), x) for name, x in given.items() if x is not None]
    images += [(run.variant, x) for run, x in answers.items() if run.seed == first.seed]
    images = images[:_PICTURES]
    low, high = min(x.min() for _, x in images), max(x.max() for _, x in images)
    columns = min(4 if len(images) <= 16 else 5, len(images))
    rows, width = math.ceil(len(images) / columns), COLUMN if columns < 3 else PAGE
    height = min(HEIGHT, rows * (width / columns + 0.25))
    figure = Figure(figsize=(width, height), layout="constrained")
    for position, (title, x) in enumerate(images, 1):
        axes = figure.add_subplot(rows, columns, position)
        is_mask = ((x == 0) | (x == 1)).all()  # which would be black beside 8-bit pixels
        axes.imshow(x, cmap="gray", vmin=0 if is_mask else low, vmax=1 if is_mask else high)
        axes.set_title(textwrap.fill(plain(title), int(14 * width / columns)))
        axes.set_axis_off()
    return figure
