"""The manual's tables and profile of `hierarchical.toml`: ``python -m studies.ranking FOLDER``.

The folder is the output of that study, and gets ``profile.png``. Where no answer is known, the
larger of the lower residual and the size of any constrained gap stands for the error.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import hvi_framework as hvi
from hvi_framework.plots.journal import journal_style, panels

TARGET = 1e-2
#: The tolerance of the runs, beneath which errors count as equal.
FLOOR = 1e-8


def _error(measures: xr.Dataset) -> xr.DataArray:
    gap = abs(measures["constrained_gap"])
    return measures["error"].fillna(np.fmax(measures["lower_residual"], gap))


def _cell(error: float) -> str:
    if np.isnan(error):
        return "–"
    return (f"< {FLOOR:.0e}" if error < FLOOR else f"{error:.0e}").replace("e-0", "e-")


def main(folder: str) -> None:
    results = hvi.load(Path(folder, "results.nc"))
    errors = _error(results["final"].to_dataset("quantity")).median("seed")
    table = errors.transpose("solver", "problem").to_pandas()
    print("| Method |", " | ".join(f"`{name}`" for name in table), "|")
    print("| --- " * (1 + table.shape[1]) + "|")
    for method, row in table.iterrows():
        print(f"| `{method}` |", " | ".join(map(_cell, row)), "|")

    measured = results.assign(error=_error(results))
    with journal_style():
        figure = panels([partial(hvi.plots.profile, measured, metric="error", target=TARGET)])
        figure.savefig(Path(folder, "profile.png"), dpi=130)


if __name__ == "__main__":
    main(*sys.argv[1:])
