"""Read a single result and a study alike, as a list of runs."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.errors import InputError, unknown

if TYPE_CHECKING:
    import xarray as xr


@attrs.frozen(eq=False)
class Run:
    """One run in a dataset.

    ``variant`` is its method's label with the swept values, and ``rank`` the place of that among
    the dataset's variants, which is the same for every problem. ``method_rank`` is the place of
    its method's label, which the variants of a sweep share.
    """

    problem: str
    variant: str
    seed: int
    status: str
    rank: int
    method_rank: int
    _arrays: Mapping[str, Any]
    _index: tuple[int, ...]

    def fact(self, name: str) -> Any:
        """A variable or an attribute at this run, or None if the dataset has none."""
        return self._arrays[name][self._index] if name in self._arrays else None

    def floor(self, metric: str) -> float:
        """The size beneath which a metric shows the error of the reference; 0 if there is none."""
        floor = self.fact(f"{metric.removesuffix('_last')}_floor")
        return float(floor) if isinstance(floor, float) and floor > 0 else 0.0

    def curve(self, metric: str, cost: str = "iteration") -> tuple[Array, Array]:
        """The costs and values at which the metric was recorded; both may be empty."""
        costs, values = self.fact(cost), self.fact(metric)
        if costs is None or values is None:
            return np.empty(0), np.empty(0)
        known = np.isfinite(costs) & ~np.isnan(values)
        return costs[known].astype(np.float64), values[known].astype(np.float64)

    def point(self, name: str) -> Array | None:
        """An array shaped like ``x``, without its padding, or None if this run has none."""
        values, shape = self.fact(name), self.fact("shape")
        if values is None or np.isnan(values).all():
            return None
        point: Array = values[~np.isnan(values)].reshape(json.loads(shape)) if shape else values
        return point


def runs(dataset: "xr.Dataset") -> list[Run]:
    """The runs in a dataset, each once."""
    import xarray as xr

    if not isinstance(dataset, xr.Dataset) or "iteration" not in dataset.dims:
        raise InputError("Give a dataset from hvi.solve or hvi.study.run, with its iterations.")
    if "status" not in dataset:
        facts = {"variant": dataset.attrs.get("method", ""), **dataset.attrs, "shape": ""}
        dataset = dataset.assign({n: str(facts.get(n)) for n in ("variant", "shape", "status")})
        dataset = dataset.assign({n: facts.get(n, 0) for n in ("problem", "seed", "tol")})
    grid = dict(dataset["status"].sizes)
    arrays = {}
    variables: Mapping[Any, Any] = dataset.variables
    for name, variable in variables.items():
        inner = {dim: size for dim, size in variable.sizes.items() if dim not in grid}
        arrays[str(name)] = variable.set_dims(grid | inner).values
    found: dict[tuple[Any, ...], Run] = {}
    ranks: dict[str, int] = {}
    methods: dict[str, int] = {}
    for index in np.ndindex(*grid.values()):
        problem, variant, status = (str(arrays[n][index]) for n in ("problem", "variant", "status"))
        key = problem, variant, int(arrays["seed"][index])
        rank = ranks.setdefault(variant, len(ranks)) if variant else 0
        method = methods.setdefault(
            str(arrays.get("solver", arrays["variant"])[index]), len(methods)
        )
        if status != "absent" and key not in found:
            found[key] = Run(*key, status, rank, method, arrays, index)
    return list(found.values())


def grouped(found: Iterable[Run]) -> dict[tuple[str, str], list[Run]]:
    """The runs of each problem and variant, which differ in their seeds."""
    groups: dict[tuple[str, str], list[Run]] = {}
    for run in found:
        groups.setdefault((run.problem, run.variant), []).append(run)
    return groups


def histories(dataset: "xr.Dataset") -> list[str]:
    """The names of the variables along ``iteration`` that hold a number."""
    variables = dataset.data_vars.items()
    return [str(n) for n, v in variables if "iteration" in v.dims and v.notnull().any()]


def check_names(dataset: "xr.Dataset", *names: str) -> None:
    """Refuse a name that is not recorded along ``iteration``."""
    known = [str(n) for n, variable in dataset.variables.items() if "iteration" in variable.dims]
    for name in names:
        if name not in known:
            raise unknown("variable", name, known)
