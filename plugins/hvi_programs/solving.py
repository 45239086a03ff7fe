"""Solve a model and label the result with its names."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

import hvi_framework as hvi
from hvi_programs.method import Lexicographic
from hvi_programs.model import Model
from hvi_programs.prices import Run, with_prices
from hvi_programs.progress import Stages
from hvi_programs.reading import load_model
from hvi_programs.rules import make_rules

if TYPE_CHECKING:
    import xarray as xr


def solve_program(
    model: Any,
    select: Any = "least-norm",
    *,
    within: float | None = None,
    maximize: bool | None = None,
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
        The path of a file in MPS, QPS, LP, SBML or COBRA's JSON or MAT, or a model of CVXPY,
        linopy or COBRApy.
    select
        A rule, or a list of rules to apply in turn: ``"least-norm"``, ``"l1"``, ``"entropy"``,
        ``"nearest=FILE"``, ``"cost=FILE"`` or ``"none"``. In place of a file, a pair such as
        ``("nearest", values)`` takes a mapping from names, or an earlier result.
    within
        Select, and find ranges, among all points whose linear objective is within this share of
        the optimum: 0.05 for 5%. Prices remain those of the optimum.
    maximize
        True to maximise and False to minimise, whatever the model says.
    ties
        Costs within this share of each other count as equal.
    prices, ranges
        Also find the rows' multipliers, which the status then covers, and each variable's range
        over all optima.
    relax
        Drop integrality. Without it an integer model is refused.
    write_back
        Give a converged answer to the model: as the values of CVXPY's variables, as linopy's
        solution, or as both bounds of each of COBRApy's reactions. With ``prices``, CVXPY and
        linopy also get the duals.
    tol, max_seconds, progress
        As for `hvi_framework.solve`.

    Returns
    -------
    xarray.Dataset
        A result of `hvi_framework.solve`, with ``value`` and ``is_free`` along ``variable``; if
        asked for, ``least`` and ``greatest`` too, and ``price`` and ``price_is_unique`` along
        ``constraint``. Its attrs have the ``objective`` and the count of ``free_variables``, and
        with ``within`` the ``optimum``.
    """
    ties = None if ties is None else hvi.as_number(ties, "ties", at_least=0, below=1)
    within = None if within is None else hvi.as_number(within, "within", at_least=0)
    tol, prices = hvi.as_number(tol, "tol", above=0), bool(prices)
    if max_seconds is not None:
        max_seconds = hvi.as_number(max_seconds, "max_seconds", above=0)
    with Stages(progress) as stages:
        stages.begin("reading")
        loaded = load_model(model, relax, maximize)
        _refuse_unsuited(loaded, within, prices, write_back)
        rules, run = make_rules(select, loaded), _runner(tol, max_seconds)
        subject, result, facts = loaded, None, {}
        if within:
            method = Lexicographic(loaded, [], stages, tol, None, False, False, only_optimises=True)
            first = run(hvi.Problem(loaded.gradient + loaded.region, name=loaded.source), method)
            if first.attrs["status"] != "converged":
                result = first
            else:
                facts = {"within": within, "optimum": loaded.objective(first["x"].values)}
                subject = loaded.near(facts["optimum"], within) if facts["optimum"] else loaded
        if result is None:
            method = Lexicographic(subject, rules, stages, tol, ties, prices, bool(ranges))
            # The check takes the first rule too, unless that depends on which variables are free.
            upper = rules[0].level() if rules and rules[0].name != "entropy" else None
            lower = subject.gradient + subject.region
            result = run(hvi.Problem(lower, upper, name=loaded.source), method)
        result = _labelled(result, loaded)
        result.attrs |= facts | {"select": ", ".join(rule.name for rule in rules) or "none"}
        if prices and result.attrs["status"] in ("converged", "stalled") and "is_free" in result:
            stages.begin("prices")
            try:
                result = with_prices(result, loaded, run)
            except KeyboardInterrupt:  # between two runs
                result.attrs |= {"status": "interrupted", "message": "Interrupted at the prices."}

    if write_back and loaded.write_back and result.attrs["status"] == "converged":
        duals = result["price"].values.copy() if prices else None
        loaded.write_back(result.attrs["objective"], result["value"].values.copy(), duals)
    return result


def _refuse_unsuited(model: Model, within: float | None, prices: bool, write_back: bool) -> None:
    if write_back and model.write_back is None:
        raise hvi.InputError("write_back needs a model object. For a file, use write_values.")
    if within and model.hessian is not None:
        raise hvi.InputError(
            f"{model.source} has a quadratic objective, whose near optima are no polyhedron. "
            "Leave out --within."
        )
    if prices and model.outer is not None:
        raise hvi.InputError(
            f"{model.source} minimises a norm, which need not have prices. Minimise its square."
        )


def _runner(tol: float, max_seconds: float | None) -> Run:
    """`hvi_framework.solve` for several runs, which share the time limit."""
    spent = 0.0

    def run(problem: hvi.Problem, method: hvi.Method | str) -> "xr.Dataset":
        nonlocal spent
        # With no time left, a run must still start, to say so.
        left = None if max_seconds is None else max(max_seconds - spent, math.ulp(0))
        result = hvi.solve(problem, method, tol=tol, max_seconds=left, metrics=[])
        spent += float(result["seconds"].max()) if "seconds" in result else 0.0
        return result

    return run


def _labelled(result: "xr.Dataset", model: Model) -> "xr.Dataset":
    x, named = result["x"].values, len(model.variables)
    has_point = result.attrs["answer_iteration"] > 1 and result.attrs["status"] != "diverged"
    result = result.isel(dim_0=slice(named))
    result["value"] = "variable", x[:named] + 0.0 if has_point else np.full(named, np.nan)
    result = result.assign_coords(
        variable=np.array(model.variables, object), constraint=np.array(model.constraints, object)
    )
    result.attrs["objective"] = model.objective(x) if has_point else np.nan
    result.attrs["sense"] = "maximise" if model.maximise else "minimise"
    return result
