"""Plots of what was recorded along the iterations."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.plots.drawn import keep
from hvi_framework.plots.runs import Run, check_names, histories, runs
from hvi_framework.plots.statistics import ROUNDING, band
from hvi_framework.plots.styles import (
    finish,
    mark,
    plain,
    power_of_ten,
    set_log_ticks,
    set_scales,
    spoken,
    style,
    styled,
)

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

#: A curve with fewer points has a marker on each. If it converged, it does not set the axis.
_FEW = 8
#: The axis ends so far above the largest start.
_GROWTH = 1e6
_FLOOR: dict[str, Any] = {"color": "#999999", "lw": 3, "clip_on": False, "zorder": 1}
#: The metrics that fall to zero as a run converges.
ERRORS = (
    "error",
    "lower_residual",
    "feasibility_gap",
    "feasibility_gap_bound",
    "optimality_gap",
    "distance",
)


def convergence(
    results: "xr.Dataset", axes: "Axes", metric: str = "lower_residual", cost: str = "iteration"
) -> "Axes":
    """The size of a metric against a cost: the median over the seeds, in a band of their range.

    Where ``METRIC_last`` is recorded too, it is drawn dashed. A logarithmic axis ends above
    rounding errors, and above what converged runs gain beyond their ``tol``. It also ends at the
    accuracy of a study's reference. A curve that ends beneath it has a marker on the edge.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> from matplotlib.figure import Figure
    >>> result = hvi.solve(hvi.make_problem("zero-sum-game"), "dante", max_iterations=50)
    >>> convergence(result, Figure().subplots(), "error", "operator_calls").get_xlabel()
    'operator calls'
    """
    found = runs(results)
    check_names(results, metric, cost)
    has_last, drawn = f"{metric}_last" in histories(results), []
    for group, name, look in styled(found):
        if has_last:  # dashes then stand for the last iterate
            look["ls"] = "-"
        last = _dashed(look)
        drawn += [
            (_draw(axes, group, metric, cost, name, look), look),
            (_draw(axes, group, f"{metric}_last", cost, name, last, "last iterate"), last),
        ]
    if has_last:
        axes.plot([], [], "k--", lw=0.8, label="last iterate")
    set_scales(axes)
    limits = _telling_range(found, metric) if axes.get_yscale() == "log" else None
    floor = max((run.floor(metric) for run in found), default=0)
    if floor and any((points[:, 1] < floor).any() for points, _ in drawn):
        low, high = limits or (0, 1.2 * max(points[:, 1].max(initial=0) for points, _ in drawn))
        axes.set_yscale("log")
        limits = max(low, floor), max(high, 100 * floor)
        if low <= floor:
            axes.axhline(floor, **_FLOOR, label="accuracy of the reference")
    if limits:
        bottom = axes.set_ylim(limits)[0]
        set_log_ticks(axes.yaxis, *limits)
        for points, look in drawn:
            if points.size and points[-1, 1] < bottom:
                above = np.flatnonzero(points[:, 1] >= bottom)
                leaves = points[above[-1] + 1 if above.size else 0, 0]
                mark(axes, leaves, bottom, look, clip_on=False)
    return finish(axes, spoken(cost), _label(results, metric))


def bounds(results: "xr.Dataset", axes: "Axes", name: str, cost: str = "iteration") -> "Axes":
    """A quantity of which a theorem speaks, under its declared bound, which is drawn dashed.

    Both keep their signs. Each seed has its own pair of lines, since its bound is its own.
    """
    found = runs(results)
    check_names(results, name, f"{name}_theorem", cost)
    for group, variant, look in styled(found):
        look["ls"] = "-"
        for number, run in enumerate(run for run in group if run.curve(name)[0].size):
            value, bound = run.curve(name, cost), run.curve(f"{name}_theorem", cost)
            axes.plot(*value, **look, label=None if number else plain(variant))
            axes.plot(*bound, **_dashed(look))
            keep(axes, f"{variant}, seed {run.seed}", *value)
            keep(axes, f"{variant}, seed {run.seed}, declared bound", *bound)
    axes.plot([], [], "k--", lw=0.8, label="declared bound")
    set_scales(axes)
    values = np.concatenate([line.get_ydata() for line in axes.lines])
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if (values < 0).any() and sizes.size and sizes.max() > 100 * sizes.min():
        from matplotlib.ticker import NullLocator

        linear = 10 ** np.ceil(np.log10(max(sizes.min(), 1e-12 * sizes.max())))
        axes.set_yscale("symlog", linthresh=linear)
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(power_of_ten)
        axes.locator_params("y", numticks=7)
    elif (values < 0).any():
        axes.set_yscale("linear")
    return finish(axes, spoken(cost), spoken(name))


def history(result: "xr.Dataset", axes: "Axes", cost: str = "iteration") -> "Axes":
    """Every residual, gap and error of one run, side by side."""
    found = runs(result)
    check_names(result, cost)
    for index, name in enumerate(n for n in (*ERRORS, "error_estimate") if n in result):
        _draw(axes, found, name, cost, _label(result, name), style(index))
    set_scales(axes)
    return finish(axes, spoken(cost), "")


def _label(results: "xr.Dataset", metric: str) -> str:
    return f"|{spoken(metric)}|" if (results[metric] < 0).any() else spoken(metric)


def _draw(
    axes: "Axes",
    group: Sequence[Run],
    metric: str,
    cost: str,
    name: str,
    look: Mapping[str, Any],
    aside: str = "",
) -> Array:
    """Draw the median of a group and return its points. An ``aside`` stays out of the legend."""
    curves = [run.curve(metric, cost) for run in group]
    curves = [(x[np.isfinite(y)], y[np.isfinite(y)]) for x, y in curves if np.isfinite(y).any()]
    if not any(costs.any() for costs, _ in curves):  # a method may not spend this cost at all
        return np.empty((0, 2))
    costs, low, middle, high = band(curves)
    keep(axes, f"{name}, {aside}" if aside else name, costs, middle, low, high)
    label, zeros = plain(name), sum(not values.any() for _, values in curves)
    if 2 * zeros > len(curves):
        label += " (0 throughout)" if zeros == len(curves) else " (0 for most seeds)"
    spacing: dict[str, Any] = {"markevery": None} if costs.size < _FEW else {}
    axes.plot(costs, middle, label=None if aside else label, **{**look, **spacing})
    if len(curves) > 1:
        low = np.where(low > 0, low, middle)  # a seed at zero would fill the panel
        axes.fill_between(costs, low, high, color=look["color"], alpha=0.12, lw=0)
    return np.column_stack([costs, middle])


def _dashed(look: dict[str, Any]) -> dict[str, Any]:
    return {**look, "ls": "--", "lw": 0.8}


def _telling_range(found: Sequence[Run], metric: str) -> tuple[float, float] | None:
    """The values that tell methods apart, without rounding errors or the flight of a divergence."""
    curves = [(run, np.abs(run.curve(n)[1])) for run in found for n in (metric, f"{metric}_last")]
    curves = [(run, values[np.isfinite(values)]) for run, values in curves]
    curves = [(run, values) for run, values in curves if values.size]
    start = max((values[0] for _, values in curves), default=0) or np.inf
    top = min(_GROWTH * start, max((values.max() for _, values in curves), default=0))
    gradual: list[float] = []
    sudden: list[float] = []
    for run, values in curves:
        is_done = run.status == "converged"
        kept = values[values > min(1, top) * max(ROUNDING, is_done and (run.fact("tol") or 0))]
        if kept.size:
            (sudden if is_done and kept.size < _FEW else gradual).append(kept.min())
    if not (gradual or sudden):
        return None
    least = min(top, *(gradual or sudden))
    is_cut = any(values.min() < least for _, values in curves)
    margin = max(1.2, (top / least) ** 0.05)
    return least / (3 * margin if is_cut else margin), top * margin
