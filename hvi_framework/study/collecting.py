"""Lay out the cells of a study as one dataset, and take a cell out of it again."""

import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hvi_framework.arrays import MAX_ENTRIES
from hvi_framework.errors import InputError, unknown
from hvi_framework.study.cells import Record
from hvi_framework.study.forms import coordinate
from hvi_framework.study.planning import Cell
from hvi_framework.study.reading import Study
from hvi_framework.version import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

#: The statuses of cells that gave no result through a fault.
FAULTS = ("failed", "timed_out")
_HISTORY = ("iteration",)
_COUNTS = ("iterations", "answer_iteration", "max_iterations", "method_seed")
#: Names that the dataset of a study uses for itself.
_OWN = (
    *("problem", "solver", "method", "seed", "iteration", "quantity"),
    *("final", "variant", "shape", "x0", "format_version"),
)

#: A cell's position in the labelled dimensions, and what it gave.
_Placed = Sequence[tuple[tuple[Any, ...], Record]]


def collect(study: Study, cells: Sequence[Cell], records: Mapping[str, Record]) -> "xr.Dataset":
    """The results. A cell is repeated along the options that its method does not sweep."""
    import xarray as xr

    pending = Record.without_result("pending", "The study was interrupted. Run it again.")
    found = [records.get(cell.key, pending) for cell in cells]
    axes, places = _grid(study, cells)
    dims, shape = tuple(axes), tuple(map(len, axes.values()))
    placed = list(zip(places, found, strict=True))

    facts = [_facts(cell, record) for cell, record in zip(cells, found, strict=True)]
    variables: dict[str, Any] = {
        name: (dims, values)
        for name, values in _scalars(shape, places, facts).items()
        if name not in axes
    }
    variables["status"][1][variables["status"][1] == ""] = "absent"
    for cell, place in zip(cells, places, strict=True):
        variables["variant"][1][:, *place[1:]] = cell.variant.title  # absent cells too
    coords, histories, final = _histories(shape, placed)
    variables["final"] = ((*dims, "quantity"), final)
    for name, values in histories.items():
        variables[f"{name}_history" if name in axes else name] = ((*dims, "iteration"), values)
    for name, (inner, values) in _arrays(shape, placed).items():
        if name not in variables and name not in axes:
            variables[name] = ((*dims, *inner), values)

    statuses = {record.attributes["status"] for record in found}
    status = "failed" if statuses.intersection(FAULTS) else "completed"
    attributes = {
        "title": study.title,
        "description": study.description,
        "status": "interrupted" if "pending" in statuses else status,
        "cells": len(cells),
        "quick": int(study.cap is not None),
        "format_version": FORMAT_VERSION,
    }
    coords["method"] = "solver", list({v.label: v.name for v in study.methods}.values())
    results = xr.Dataset(variables, axes | coords, attributes)
    for variable in results.data_vars.values():
        if variable.dtype.kind == "f" and variable.size > 1000:
            variable.encoding = {"zlib": True, "complevel": 1}
    return results


def _grid(study: Study, cells: Sequence[Cell]) -> tuple[dict[str, Any], list[tuple[Any, ...]]]:
    """The labels of each dimension, and the index of each cell."""
    sweeps = study.sweeps()
    for option, values in sweeps.items():
        sweeps[option] = values if any(isinstance(v, str) for v in values) else sorted(values)
    labels: list[Sequence[Any]] = [
        [family.label for family in study.problems],
        list(dict.fromkeys(variant.label for variant in study.methods)),
        *sweeps.values(),
        study.seeds,
    ]
    # Dataset.sel takes method, tolerance and drop as its own keywords, so no dimension can.
    taken = (*_OWN, "tolerance", "drop", "status", "message", "options", "warnings", "iterations")
    names = ["problem", "solver", *(f"{o}_option" if o in taken else o for o in sweeps), "seed"]
    lookups = [{label: index for index, label in enumerate(axis)} for axis in labels]
    places = []
    for cell in cells:
        swept = cell.variant.swept
        own = [coordinate(swept[option]) if option in swept else None for option in sweeps]
        keys = zip(lookups, (cell.problem, cell.variant.label, *own, cell.seed), strict=True)
        places.append(tuple(slice(None) if key is None else at[key] for at, key in keys))
    return {name: np.array(axis) for name, axis in zip(names, labels, strict=True)}, places


def _facts(cell: Cell, record: Record) -> dict[str, Any]:
    facts = {"variant": cell.variant.title, "warnings": "", **cell.facts}
    facts |= {name: value for name, value in record.attributes.items() if name not in _OWN}
    if "x" in record.variables:
        facts["shape"] = json.dumps(record.variables["x"][1].shape)
    return facts


def _scalars(
    shape: tuple[int, ...], places: Sequence[tuple[Any, ...]], facts: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """An array for each fact, with NaN or empty text where a cell lacks it."""
    texts = {name for fact in facts for name, value in fact.items() if isinstance(value, str)}
    arrays: dict[str, Any] = {}
    for place, fact in zip(places, facts, strict=True):
        for name, value in fact.items():
            if name not in arrays:
                arrays[name] = (
                    np.full(shape, "", object) if name in texts else np.full(shape, np.nan)
                )
            arrays[name][place] = _storable(str(value)) if name in texts else value
    return arrays


def _storable(text: str) -> str:
    """Text that netCDF accepts, of a length that a table can show."""
    return text[:2000].replace("\0", " ").encode(errors="replace").decode()


def _histories(
    shape: tuple[int, ...], placed: _Placed
) -> tuple[dict[str, Any], dict[str, Any], Any]:
    """The coordinates, the variables along ``iteration``, and the final value of each."""
    ran = [(place, record) for place, record in placed if record.variables]
    along = (n for _, r in ran for n, (dims, _) in r.variables.items() if dims == _HISTORY)
    names = sorted({"lower_residual", *along} - {"iteration"})
    counts = Counter(k for _, record in ran for k in record.variables["iteration"][1].tolist())
    # Runs share their iterations, except for the last, which `final` holds in any case.
    room = max(1, 2 * MAX_ENTRIES // (math.prod(shape) * max(2, len(names))))
    iterations = np.array(sorted(sorted(counts, key=lambda k: (-counts[k], k))[:room]), dtype=int)
    columns = {iteration: column for column, iteration in enumerate(iterations.tolist())}

    histories = {name: np.full((*shape, len(columns)), np.nan) for name in names}
    final = np.full((*shape, len(names)), np.nan)
    for place, record in ran:
        own = record.variables["iteration"][1].tolist()
        rows = [row for row, iteration in enumerate(own) if iteration in columns]
        where = [columns[own[row]] for row in rows]
        for index, name in enumerate(names):
            if name in record.variables and record.variables[name][0] == _HISTORY:
                values = record.variables[name][1]
                histories[name][place][..., where] = values[rows]
                final[(*place, index)] = values[-1]
    return {"iteration": iterations, "quantity": np.array(names)}, histories, final


def _arrays(shape: tuple[int, ...], placed: _Placed) -> dict[str, tuple[tuple[str, ...], Any]]:
    """The points and other arrays, padded with NaN, and flattened where dimensions disagree."""
    groups: dict[str, list[tuple[tuple[Any, ...], tuple[str, ...], Any]]] = {}
    for place, record in placed:
        for name, (dims, values) in record.variables.items():
            if "iteration" not in dims and name not in dims:
                groups.setdefault(name, []).append((place, dims, values))
    is_mixed = len({dims for _, dims, _ in groups.get("x", ())}) > 1
    sizes: Counter[str] = Counter()
    for name, group in groups.items():
        layouts = {dims for _, dims, _ in group}
        is_point = all(dims[:1] in ((), ("dim_0",)) for dims in layouts)
        if len(layouts) > 1 or (is_mixed and is_point):
            flat = ("dim_0" if is_point else f"{name}_entry",)
            group[:] = [(place, flat, values.ravel()) for place, _, values in group]
        for _, dims, values in group:
            sizes |= Counter(dict(zip(dims, values.shape, strict=True)))
    arrays = {}
    for name, group in groups.items():
        dims = group[0][1]
        array = np.full((*shape, *(sizes[dim] for dim in dims)), np.nan)
        for place, _, values in group:
            array[(*place, *map(slice, values.shape))] = values
        arrays[name] = dims, array
    return arrays


def select(results: "xr.Dataset", **labels: Any) -> "xr.Dataset":
    """One cell of a study, in the form that `solve` returns.

    Parameters
    ----------
    results
        What `run` returned, or a selection from it.
    **labels
        A label for each dimension along which the remaining cells differ. ``method``, a
        registered name, may stand for ``solver`` if the study has that method once.
    """
    import xarray as xr

    if "variant" not in results or "status" not in results:
        raise InputError("results must be a dataset from hvi.study.run.")
    if (name := labels.pop("method", None)) is not None:
        names = results["method"].values
        if name not in names.ravel().tolist():
            raise unknown("method", name, map(str, names.flat))
        results = results.isel(solver=names == name) if names.ndim else results
    for dim, label in labels.items():
        if dim not in results["status"].dims:
            raise unknown("dimension", dim, map(str, results["status"].dims))
        if label not in results[dim].values.tolist():
            raise unknown(dim, label, map(str, results[dim].values))
    cell = results.sel(labels)
    for each in cell["status"].dims:
        variant = cell["variant"]
        differs = each in ("problem", "seed") or (variant != variant.isel({each: 0})).any()
        if cell.sizes[each] > 1 and differs:
            raise InputError(f"That leaves several cells. Give {each} as well.")
        cell = cell.isel({each: 0})

    facts = {str(n): v.values.item() for n, v in cell.variables.items() if not v.ndim}
    facts = {name: value for name, value in facts.items() if value == value and value != ""}
    shape = tuple(json.loads(facts.pop("shape", "[]")))
    variables: dict[Any, Any] = {}
    for name, variable in cell.drop_vars("final").data_vars.items():
        if variable.ndim and variable.notnull().any():
            variables[name] = variable.variable
            if variable.dims[0] == "dim_0":
                point = variable.values[variable.notnull().values].reshape(shape)
                variables[name] = tuple(f"dim_{axis}" for axis in range(len(shape))), point
    facts |= {name: int(facts[name]) for name in _COUNTS if name in facts}
    facts["format_version"] = results.attrs["format_version"]
    single = xr.Dataset(variables, {"iteration": cell["iteration"].values}, facts)
    return single.dropna("iteration", how="all")
