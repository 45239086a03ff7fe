"""Sum up the curves of runs. Each takes the absolute value of its metric."""

import math
from collections.abc import Sequence

import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.plots.runs import Run

_POINTS = 400
#: Beneath this share of its largest value, a metric shows rounding errors.
ROUNDING = 1e-12


def band(curves: Sequence[tuple[Array, Array]]) -> tuple[Array, Array, Array, Array]:
    """Common costs, and the least, the median and the greatest of the curves at each.

    Values are interpolated geometrically. A run keeps its final value after it has ended, so that
    one which finishes early does not leave the median to the slower ones.

    Examples
    --------
    >>> band([(np.array([1, 2]), np.array([4, 2])), (np.array([1, 3]), np.array([16, 1]))])[2]
    array([10. ,  3. ,  1.5])
    """
    costs = np.unique(np.concatenate([costs for costs, _ in curves]))
    costs = costs[costs >= max(own[0] for own, _ in curves)]
    costs = costs[np.linspace(0, costs.size - 1, min(costs.size, _POINTS)).round().astype(int)]
    rows = np.array([_resampled(costs, own, np.abs(values)) for own, values in curves])
    return costs, rows.min(axis=0), np.median(rows, axis=0), rows.max(axis=0)


def _resampled(costs: Array, own: Array, sizes: Array) -> Array:
    """A curve at other costs. No geometric path leads to zero, so beside one it keeps its value."""
    is_zero = sizes == 0
    between = np.exp(np.interp(costs, own, np.log(np.where(is_zero, 1, sizes))))
    held = sizes[np.searchsorted(own, costs, side="right") - 1]
    return np.where(np.interp(costs, own, is_zero) > 0, held, between)


def cost_to_reach(run: Run, metric: str, target: float, cost: str) -> float:
    """The first recorded cost from which the metric stays within the target, or infinity.

    No run is known to reach a target that its reference cannot resolve.
    """
    if target < run.floor(metric):
        return math.inf
    costs, values = run.curve(metric, cost)
    above = np.flatnonzero(np.abs(values) > target)
    first = above[-1] + 1 if above.size else 0
    return float(costs[first]) if first < costs.size else math.inf


def fitted_rate(run: Run, metric: str, cost: str) -> float:
    """The ``p`` of the least-squares fit ``metric ≈ C · cost ** −p``, or NaN if that does not fit.

    The fit covers the last factor of ten in cost before the metric falls to rounding level.
    """
    costs, values = run.curve(metric, cost)
    values = np.abs(values)
    usable = (costs > 0) & np.isfinite(values)
    usable &= values > max(run.floor(metric), ROUNDING * values[usable].max(initial=0))
    usable &= costs >= costs[usable].max(initial=0) / 10
    x, y = np.log(costs[usable]), np.log(values[usable])
    if np.unique(x).size < 5 or np.ptp(x) < math.log(3):
        return math.nan
    x -= (x[0] + x[-1]) / 2
    slope, intercept = np.polyfit(x, y, 1)
    # Along a decade of linear convergence, the slope changes by twice its mean.
    bend = 2 * np.polyfit(x, y, 2)[0] * np.ptp(x)
    scatter = np.std(y - slope * x - intercept)
    is_straight = abs(bend) <= 0.1 + 0.5 * abs(slope) and scatter <= 0.05 + 0.2 * abs(slope)
    return float(-slope) if is_straight else math.nan


def typical_rate(rates: Sequence[float]) -> float:
    """The median of the seeds' rates, or NaN unless most of the seeds have one."""
    return median(rates) if 2 * np.isfinite(rates).sum() > len(rates) else math.nan


def final(group: Sequence[Run], metric: str) -> float:
    """The median of the runs' last recorded values, none of them beneath its floor."""
    lasts = ((run, value) for run in group for value in run.curve(metric)[1][-1:])
    return median([max(abs(value), run.floor(metric)) for run, value in lasts])


def median(values: Sequence[float]) -> float:
    """The median of the values that are not NaN, or NaN if there is none."""
    known = [value for value in values if not math.isnan(value)]
    return float(np.median(known)) if known else math.nan
