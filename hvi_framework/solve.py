"""The one loop that runs every method."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hvi_framework import registry
from hvi_framework.arrays import as_count, as_number
from hvi_framework.check.verdict import Check
from hvi_framework.choosing import build_method, check_problem, settled
from hvi_framework.errors import InputError
from hvi_framework.method import Method
from hvi_framework.planning.methods import Auto
from hvi_framework.polyhedra.optima import TIE
from hvi_framework.problem import ACTIVE_SET, Problem
from hvi_framework.running.dataset import build_dataset, describe_options
from hvi_framework.running.history import History
from hvi_framework.running.interrupts import undisturbed
from hvi_framework.running.loop import INTERRUPTED, Callback, Loop
from hvi_framework.running.measures import default_measures, for_measuring, limited, named_measures
from hvi_framework.running.meter import LEAST_ALLOWANCE, METRICS, Meter
from hvi_framework.running.progress import progress_bar
from hvi_framework.running.verdict import Judge
from hvi_framework.scopes import Allowance

if TYPE_CHECKING:
    import xarray as xr


def solve(
    problem: Problem,
    method: str | Method = "auto",
    *,
    x0: Any = None,
    tol: float = 1e-8,
    max_iterations: int | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    callback: Callback | None = None,
    progress: bool = False,
    history: str | int = "geometric",
    metrics: Iterable[str] | None = None,
    theorems: bool = False,
    **options: Any,
) -> "xr.Dataset":
    """Run a method on a problem.

    Parameters
    ----------
    problem
        What to solve.
    method
        A registered name or a `Method`.
    x0
        The start, in place of the problem's own: an array, or an earlier result.
    tol
        The accuracy that the status ``converged`` stands for.
    max_iterations, max_seconds
        Budgets. By default the method chooses the first, and there is no time limit. Checks and
        default metrics are not charged to ``max_seconds``, but take about as long again at most.
    seed
        Seeds the method's random generator.
    callback
        Called with a `Snapshot` after each iteration. Returning True stops the run.
    progress
        Draw a bar on standard error, if that is a terminal.
    history
        The iterations to record: ``"geometric"``, ``"all"``, or every so many.
    metrics
        Names to record besides ``lower_residual``. By default, all that apply and are cheap.
    theorems
        Record the method's proven inequalities too, each as ``NAME`` and ``NAME_theorem``.
    **options
        Options for the method.

    Returns
    -------
    xarray.Dataset
        The answer ``x``, the history along ``iteration``, and ``attrs["status"]``. After Ctrl-C
        it is returned too, with the status ``interrupted``.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> game = hvi.Affine([[0, -0.1], [0.1, 0]], [1, 0]) + hvi.Box([11, 10], [60, 50])
    >>> result = solve(hvi.Problem(lower=game, upper=hvi.Identity()))
    >>> result.x.values, result.attrs["status"]
    (array([11., 10.]), 'converged')
    """
    check_problem(problem)
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be callable, not {type(callback).__name__}.")
    tol, seed = as_number(tol, "tol", above=0), as_count(seed, "seed", at_least=0)
    if max_seconds is not None:
        max_seconds = as_number(max_seconds, "max_seconds", above=0)
    name, method = build_method(method, options)
    choice = settled(problem, x0, name, method)
    problem, start = choice.problem, choice.problem.x0
    assert start is not None
    max_iterations = as_count(
        choice.default_iterations if max_iterations is None else max_iterations, "max_iterations"
    )
    method = choice.method.prepare(problem, tol=tol, max_iterations=max_iterations)
    # The result describes a plugin's method that auto hands the problem to.
    leader = (method._plan and method._plan.claimant) if isinstance(method, Auto) else None
    leader = leader or method
    proven = partial(leader.theorems, problem) if theorems else None
    measured, meter = for_measuring(choice.measured), Meter(max_seconds)
    # A history that was asked for is kept whole, so only each of its measurements has a limit.
    renews = history != "geometric"
    if metrics is None:
        seconds = max(METRICS * (max_seconds or math.inf), LEAST_ALLOWANCE)
        measures = default_measures(measured, registry.metrics().uncontested(), seconds, renews)
    else:
        measures = named_measures(measured, registry.metrics(), metrics)
    allowance = Allowance(meter.checking.seconds, True) if renews else meter.checking
    measures["lower_residual"] = limited(measures["lower_residual"], allowance)
    rows, metered = History(measures, history, proven), meter.wrap(problem)
    with meter.scope.entered():
        judge = Judge(measured, tol, _ties(leader), Check.of(metered))
    loop = Loop(measured, start, tol, meter, rows, judge)
    settings = {
        "problem": problem.name,
        "method": name,
        "options": json.dumps(describe_options(leader)),
        "seed": seed,
        "tol": tol,
        "max_iterations": max_iterations,
    }

    try:
        with ExitStack() as stack:
            callbacks = [] if callback is None else [callback]
            if progress:
                callbacks.append(stack.enter_context(progress_bar(name, max_iterations, tol)))
            meter.start()
            iterates = method.iterate(metered, start.copy(), np.random.default_rng(seed))
            if not isinstance(iterates, Iterator):
                raise InputError(f"{name}: iterate must be a generator that yields hvi.Iterate(x).")
            ending = loop.run(iterates, max_iterations, callbacks)
    except KeyboardInterrupt:
        ending = INTERRUPTED
    result, was_pressed = undisturbed(lambda: build_dataset(loop.finish(*ending), rows, settings))
    if (found := judge.active_set(result["x"].values)).sides is not None:
        result.encoding[ACTIVE_SET] = {"sides": found.sides, "y": found.y, "w": found.w}
    if was_pressed and ending[0] != "interrupted":
        message = f"Interrupted after the run had ended as {ending[0]}. {result.attrs['message']}"
        result.attrs |= {"status": "interrupted", "message": message}
    return result


def _ties(method: Method) -> float:
    """The share within which costs are equal, which a method may set in an option ``ties``."""
    ties = getattr(method, "ties", None)
    return float(ties) if isinstance(ties, float | int) else TIE
