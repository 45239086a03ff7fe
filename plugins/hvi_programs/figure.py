"""The picture of the selected point within the ranges."""

from typing import TYPE_CHECKING

import numpy as np

import hvi_framework as hvi
from hvi_programs.reports import notable, uniqueness

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MAX_VARIABLES = 30


def program_figure(result: "xr.Dataset") -> "Figure":
    """Each variable's range over all optima and its selected value; if many, the widest ranges."""
    from matplotlib.figure import Figure

    if "least" not in result:
        raise hvi.InputError("The figure needs ranges. Pass ranges=True to solve_program.")
    count = result.attrs["free_variables"]
    is_large = result.sizes["variable"] > _MAX_VARIABLES and count > 0
    part = result.isel(
        variable=notable(result, min(count, _MAX_VARIABLES) if is_large else _MAX_VARIABLES)
    )
    values, ends = part["value"].values, np.array([part["least"], part["greatest"]])
    finite = np.append(ends[np.isfinite(ends)], values)
    margin = 0.08 * (np.ptp(finite) or abs(finite).max() or 1.0)
    edges, places = (finite.min() - margin, finite.max() + margin), np.arange(values.size)

    figure = Figure(figsize=(7, 1.4 + 0.24 * values.size), layout="constrained")
    axes = figure.subplots()
    left, right = np.clip(ends, *edges)
    label = "all near optima" if "within" in result.attrs else "all optima"
    axes.hlines(places, left, right, "#9ecae1", linewidth=7, label=label)
    for side, edge, marker in zip(ends, edges, "<>", strict=True):
        for place in places[np.isinf(side)]:
            axes.plot(edge, place, marker, color="#6baed6", markersize=11, clip_on=False)
    axes.plot(
        values,
        places,
        "o",
        color="#08306b",
        markersize=5,
        label=f"selected by {result.attrs['select']}",
    )
    names = [hvi.toolkit.shown(name, 30) for name in part["variable"].values]
    axes.set_yticks(places, names, parse_math=False)
    axes.set(xlim=edges, ylim=(values.size - 0.4, -0.6), xlabel="value")
    if values.size < (count or result.sizes["variable"]):
        axes.set_ylabel(f"the {values.size} {'widest ranges' if count else 'largest values'}")
    axes.grid(alpha=0.3)
    axes.set_axisbelow(True)
    status = result.attrs["status"]
    figure.suptitle(
        uniqueness(result) if status == "converged" else f"Not converged: {status}",
        fontsize="medium",
    )
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
