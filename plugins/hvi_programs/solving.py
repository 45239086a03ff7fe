"""Solve a model and label the result with its names."""

from typing import TYPE_CHECKING, Any

import numpy as np

import hvi_framework as hvi
from hvi_programs.method import Lexicographic
from hvi_programs.progress import Stages
from hvi_programs.reading import load_model
from hvi_programs.rules import make_rules

if TYPE_CHECKING:
    import xarray as xr


def solve_program(
    model: Any,
    select: Any = "least-norm",
    *,
    ties: float | None = None,
    prices: bool = False,
    ranges: bool = False,
    relax: bool = False,
    write_back: bool = False,
    tol: float = 1e-8,
    max_seconds: float | None = None,
    progress: bool = False,
) -> "xr.Dataset":
    """Select one optimum of a linear or convex quadratic programme.

    Parameters
    ----------
    model
        The path of an MPS, QPS, LP or SBML file, or a model of CVXPY, linopy or COBRApy.
    select
        A rule, or a list of rules to apply in turn: ``"least-norm"``, ``"l1"``, ``"entropy"``,
        ``"nearest=FILE"``, ``"cost=FILE"`` or ``"none"``. In place of a file, a pair such as
        ``("nearest", values)`` takes a mapping from names, or an earlier result.
    ties
        Costs within this share of each other count as equal.
    prices, ranges
        Also find the least-norm multipliers, and each variable's range over all optima.
    relax
        Drop integrality. Without it an integer model is refused.
    write_back
        Give a converged answer to the model: as the values of CVXPY's variables, as linopy's
        solution, or as both bounds of each of COBRApy's reactions.
    tol, max_seconds, progress
        As for `hvi_framework.solve`.

    Returns
    -------
    xarray.Dataset
        A result of `hvi_framework.solve`, with ``value`` and ``is_free`` along ``variable``; if
        asked for, ``least`` and ``greatest`` too, and ``price`` and ``price_is_unique`` along
        ``constraint``. Its attrs have the ``objective`` and the count of ``free_variables``.
    """
    ties = None if ties is None else hvi.as_number(ties, "ties", at_least=0, below=1)
    with Stages(progress) as stages:
        stages.begin("reading")
        loaded = load_model(model, relax)
        if write_back and loaded.write_back is None:
            raise hvi.InputError("write_back needs a model object. For a file, use write_values.")
        rules, tol = make_rules(select, loaded), hvi.as_number(tol, "tol", above=0)
        method = Lexicographic(loaded, rules, stages, tol, ties, bool(prices), bool(ranges))
        # The check takes the first rule too, unless that depends on which variables are free.
        first = rules[0].level() if rules and rules[0].name != "entropy" else None
        problem = hvi.Problem(loaded.gradient + loaded.region, first, name=loaded.source)
        result = hvi.solve(problem, method, tol=tol, max_seconds=max_seconds, metrics=[])

    x, named = result["x"].values, len(loaded.variables)
    has_point = result.attrs["answer_iteration"] > 1 and result.attrs["status"] != "diverged"
    result = result.isel(dim_0=slice(named))
    result["value"] = "variable", x[:named] + 0.0 if has_point else np.full(named, np.nan)
    result = result.assign_coords(
        variable=np.array(loaded.variables, object), constraint=np.array(loaded.constraints, object)
    )
    result.attrs["objective"] = loaded.objective(x) if has_point else np.nan
    result.attrs["sense"] = "maximise" if loaded.maximise else "minimise"
    result.attrs["select"] = ", ".join(rule.name for rule in rules) or "none"
    if write_back and loaded.write_back and result.attrs["status"] == "converged":
        loaded.write_back(result["value"].values.copy())
    return result
