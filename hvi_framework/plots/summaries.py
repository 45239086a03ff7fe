"""Plots that compare methods by one number a run."""

from typing import TYPE_CHECKING

import numpy as np

from hvi_framework.arrays import as_number
from hvi_framework.inner.inertial import largest_momentum
from hvi_framework.plots.drawn import keep
from hvi_framework.plots.runs import check_names, runs
from hvi_framework.plots.statistics import cost_to_reach, fitted_rate, typical_rate
from hvi_framework.plots.styles import (
    finish,
    mark,
    plain,
    power_of_ten,
    spoken,
    stagger,
    style,
    styled,
)

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


def profile(
    results: "xr.Dataset",
    axes: "Axes",
    metric: str = "lower_residual",
    target: float = 1e-4,
    cost: str = "operator_calls",
) -> "Axes":
    """The performance profile of Dolan and Moré (2002).

    Each curve is the share of the instances, a problem with a seed, on which a method reaches
    the target within a factor of the least cost of any method. Only instances that record the
    metric count, and a method that fails or does not apply has not reached it.
    """
    found = runs(results)
    check_names(results, metric, cost)
    target = as_number(target, "target", above=0)
    measured = dict.fromkeys((r.problem, r.seed) for r in found if r.curve(metric)[0].size)
    rows = {instance: row for row, instance in enumerate(measured)}
    columns = {name: column for column, name in enumerate(dict.fromkeys(r.variant for r in found))}
    costs = np.full((len(rows), len(columns)), np.inf)
    for run in found:
        if (row := rows.get((run.problem, run.seed))) is not None:
            costs[row, columns[run.variant]] = cost_to_reach(run, metric, target, cost)
    costs = np.maximum(costs, 1e-6 if cost.endswith(("seconds", "epochs")) else 1)
    ratios = np.full_like(costs, np.inf)
    np.divide(costs, costs.min(axis=1, keepdims=True), out=ratios, where=np.isfinite(costs))

    end = 2 * ratios[np.isfinite(ratios)].max(initial=2)
    ranks = {run.variant: (run.rank, run.method_rank) for run in found}
    for (variant, (rank, hue)), own in zip(ranks.items(), np.sort(ratios, axis=0).T, strict=True):
        factors = np.concatenate([[1], own[np.isfinite(own)], [end]])
        shares = np.searchsorted(own, factors, side="right") / max(1, len(rows))
        look = style(rank, hue)
        look["markevery"] = []  # steps have too few corners to carry markers
        axes.step(factors, shares, where="post", label=plain(variant), **look)
        marked = end ** ((np.arange(3) + stagger(rank)) / 3)
        mark(axes, marked, shares[np.searchsorted(factors, marked, side="right") - 1], look)
        keep(axes, variant, factors, shares)
    axes.set_xscale("log", base=2 if end < 100 else 10)
    axes.xaxis.set_major_formatter("{x:g}" if end < 1e4 else power_of_ten)
    axes.minorticks_off()
    axes.set(xlim=(1, end), ylim=(-0.04, 1.04))
    share = f"share with {spoken(metric)} ≤ {power_of_ten(target)}"
    if len(share) > 26:
        share = share.replace("with ", "with\n", 1)
    return finish(axes, f"{spoken(cost)} / the least", share)


def rates(
    results: "xr.Dataset", axes: "Axes", metric: str = "lower_residual", cost: str = "iteration"
) -> "Axes":
    """The exponent ``p`` of ``metric ≈ C · cost ** −p``, fitted to the last decade of each run.

    A bar is the median, and each seed is a dot. A curve that is no power law, as with linear
    convergence, has no rate.
    """
    found = runs(results)
    check_names(results, metric, cost)
    labels: list[str] = []
    for group, name, look in styled(found):
        fits = [fitted_rate(run, metric, cost) for run in group]
        if np.isfinite(middle := typical_rate(fits)):
            axes.barh(len(labels), middle, color=look["color"], alpha=0.45)
            axes.plot(fits, [len(labels)] * len(fits), "k.", ms=4)
            labels.append(f"{plain(name)}  ({middle:z.2f})")
    axes.set_yticks(range(len(labels)), labels)
    axes.yaxis.set_inverted(True)
    return finish(axes, f"p in {spoken(metric)} ∝ 1 / {spoken(cost)}ᵖ", "")


def momentum_bound(axes: "Axes") -> "Axes":
    """The largest proven momentum of the inertial inner loop, which depends on no dataset.

    Reference: Cortild, Marschner and Staudigl (2026), Figure 1.
    """
    relaxations = np.linspace(0.001, 1, 200)
    for index, contraction in enumerate((0.1, 0.3, 0.5, 0.7, 0.9, 0.99)):
        limits = [largest_momentum(theta, contraction) for theta in relaxations]
        axes.plot(relaxations, limits, label=f"contraction q = {contraction}", **style(index))
        keep(axes, f"contraction q = {contraction}", relaxations, limits)
    return finish(axes, "relaxation θ", "largest momentum τ")
