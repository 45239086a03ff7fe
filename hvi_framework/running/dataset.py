"""Lay out a finished run as an xarray dataset."""

import json
import math
import platform
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import scipy

from hvi_framework.running.history import History
from hvi_framework.running.loop import Outcome
from hvi_framework.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    import xarray as xr


def describe_options(component: Any) -> dict[str, Any]:
    """The public options of a method, an encoding or an inner loop, as JSON data."""
    if attrs.has(type(component)):
        fields = attrs.fields(type(component))
        options = {field.name: getattr(component, field.name) for field in fields if field.init}
    else:
        options = getattr(component, "__dict__", {})
    return {name: _describe(value) for name, value in options.items() if not name.startswith("_")}


def _describe(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        return _describe(value.tolist()) if value.size <= 100 else f"array of shape {value.shape}"
    if isinstance(value, list | tuple):
        return [_describe(entry) for entry in value]
    if attrs.has(type(value)):
        return {"type": type(value).__name__, **describe_options(value)}
    return getattr(value, "__qualname__", type(value).__name__)


def build_dataset(outcome: Outcome, history: History, settings: Mapping[str, Any]) -> "xr.Dataset":
    """The result: the points, the history along ``iteration``, and ``settings`` in its attrs."""
    import pandas as pd
    import xarray as xr

    answer, last = outcome.answer, outcome.last
    points = {
        "x": answer.x,
        "x_last": last.x if last.last is None else last.last,
        "x_average": last.average,
    }
    dims = tuple(f"dim_{axis}" for axis in range(answer.x.ndim))
    variables: dict[str, Any] = {n: (dims, x.copy()) for n, x in points.items() if x is not None}
    variables |= {name: ("iteration", column) for name, column in history.columns().items()}
    variables = {name: _variable(entry) for name, entry in {**last.variables, **variables}.items()}
    versions = {
        "hvi-framework": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        "xarray": xr.__version__,
    }
    attributes = {
        "status": outcome.status,
        "message": outcome.message,
        **settings,
        "iterations": outcome.iterations,
        "answer_iteration": outcome.answer_iteration,
        "versions": json.dumps(versions),
        "format_version": FORMAT_VERSION,
    }
    if outcome.error is not None:
        attributes["error_estimate"] = float(outcome.error)
    if outcome.evidence is not None:
        attributes["evidence"] = outcome.evidence
    for name, value in last.attributes.items():
        if name not in ("remark", "error_estimate", "evidence"):
            # netCDF has no boolean attributes.
            attributes.setdefault(name, int(value) if isinstance(value, bool) else value)
    iterations = pd.Index(list(history.rows), dtype=np.int64)
    return xr.Dataset(variables, coords={"iteration": iterations}, attrs=attributes)


def _variable(entry: Any) -> Any:
    """Spare a plain array xarray's conversions, which take time and import any installed Dask."""
    import xarray as xr

    match entry:
        case (axes, values) if type(values) is np.ndarray and values.dtype.kind in "biufU":
            return xr.Variable(axes, values, fastpath=True)
    return entry
