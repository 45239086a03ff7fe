"""What prices add to a selection, on large and on badly scaled models, from the file on."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hvi_programs import solve_program
from hvi_programs.model import Model
from hvi_programs.reading import load_model

from .harness import Row, Trial

MODELS = ("eciYali_batch.xml.gz", "scigrid-de.lp.gz", "prices-slow.lp")


def duality_gap(model: Model, result: Any) -> float:
    """Each multiplier times its slack, as a share of the objective.

    A multiplier of the wrong sign has no limit, and counts with the largest entry of the point.
    """
    if result.attrs["status"] != "converged":
        return math.inf
    if "price" not in result:
        return 0.0
    x, prices, gap = result["value"].values, model.sign * result["price"].values, 0.0
    reduced = model.sign * model.cost - model.matrix.T @ prices
    for multipliers, values, (lower, upper) in (
        (prices, model.matrix @ x, model.rows),
        (reduced, x, model.bounds),
    ):
        slacks = abs(values - np.where(multipliers > 0, lower, upper))
        gap += abs(multipliers) @ np.minimum(slacks, abs(x).max())
    return gap / abs(result.attrs["objective"])


def selection(file: Path, prices: bool) -> Trial:
    error = partial(duality_gap, load_model(file, False))
    return Trial(partial(solve_program, file, prices=prices), error)


def rows(data: Path | None) -> Iterator[Row]:
    """The models are looked for in ``programs`` folders, in the data or beside them."""
    for name in MODELS if data else ():
        folders = data.resolve(), *data.resolve().parent.iterdir()
        found = (file for folder in folders for file in folder.glob(f"programs/**/{name}"))
        if file := next(found, None):
            peers = {"ours without prices": partial(selection, file, False)}
            work = f"Prices of `{name.split('.')[0]}`"
            yield Row(work, partial(selection, file, True), peers, 0.5, 1e-8, 3)
