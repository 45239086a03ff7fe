"""One cell of a study: what is sent to a worker, how it runs there, and what comes back."""

import pickle
import sys
import time
import traceback
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from hvi_framework.choosing import claims_on
from hvi_framework.errors import BudgetSpent, InputError
from hvi_framework.method import Iterate, Method
from hvi_framework.metrics import Measure, Metric
from hvi_framework.planning.methods import Auto
from hvi_framework.problem import Problem
from hvi_framework.running.history import History
from hvi_framework.running.loop import Snapshot
from hvi_framework.solve import solve
from hvi_framework.study.gaps import Answer
from hvi_framework.study.settings import Budget

LAST = "_last"
_UNLIMITED = 10**12
#: Parts of a call add up with rounding errors, which must not buy another iteration.
_NEARLY = 1 - 1e-9


@attrs.frozen(eq=False)
class Job:
    """All that a cell needs besides its problem.

    ``method`` is a pickled `Method`, and ``metrics`` the pickled metrics by name, with None for
    one that only a problem provides; or a pickled None for the default ones.
    ``packages`` holds the digests of the source that the worker must have, and ``uses`` the
    modules and the classes, as ``module:Class``, that the method and the metrics refer to.
    ``answer`` is that of the problem's reference.
    """

    method: bytes
    metrics: bytes
    seed: int
    budget: Budget
    theorems: bool
    packages: Mapping[str, str]
    uses: frozenset[str]
    answer: Answer | None = None


@attrs.frozen(eq=False)
class Record:
    """A finished cell: the attrs of its result, its variables and their dimensions, its code."""

    attributes: dict[str, Any]
    variables: dict[str, tuple[tuple[str, ...], Any]] = attrs.Factory(dict)
    code: Sequence[Sequence[Any]] = ()

    @classmethod
    def without_result(cls, status: str, message: str) -> "Record":
        """A cell that has only a status and its reason."""
        return cls({"status": status, "message": message})


def objection(method: Method, problem: Problem) -> str | None:
    """Why the method, or the specialist that it hands over to, cannot run on the problem."""
    claims = claims_on(problem) if isinstance(method, Auto) else []
    return (claims[0].method if claims else method).objection(problem)


def run_cell(instance: bytes, job: Job) -> Record:
    """Run a cell on a fresh copy of its problem. An exception becomes the status ``failed``."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            pickle.loads(job.method)  # a plugin's own imports are no part of the run
            modules, start = len(sys.modules), time.monotonic()
            record = _solve(instance, job)
            was_short = time.monotonic() - start < min(30, (job.budget.deadline or np.inf) / 3)
            if len(sys.modules) > modules and was_short:
                # Importing, and compiling with it, would be charged to whichever cell came first.
                record = _solve(instance, job)
        except InputError as error:
            record = Record.without_result("failed", str(error))
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"in {frame.name}, line {frame.lineno} of {frame.filename}"
            record = Record.without_result("failed", f"{type(error).__name__}: {error} ({place})")
    texts = list(dict.fromkeys(str(warning.message) for warning in caught))
    record.attributes["warnings"] = " ".join(texts[:5])
    return record


def _solve(instance: bytes, job: Job) -> Record:
    problem, method, budget = pickle.loads(instance), pickle.loads(job.method), job.budget
    if reason := objection(method, problem):
        return Record.without_result("not_applicable", f"It cannot solve this problem: {reason}.")
    if job.answer:
        problem = job.answer.given_to(problem)
    wanted = pickle.loads(job.metrics)
    measures = _measures(problem, wanted or {})
    on_last = {name: measures.pop(name) for name in list(measures) if name.endswith(LAST)}
    measures.pop("lower_residual", None)  # `solve` reads more into a problem's own
    if problem.x0.size == 2:
        measures |= {"x_0": lambda x: x.flat[0], "x_1": lambda x: x.flat[1]}
    iterations = _iterations(method, problem, budget)
    is_endless = iterations == _UNLIMITED and not (budget.max_seconds or budget.max_cpu_seconds)
    watcher = _Watcher(budget, on_last, method.default_iterations if is_endless else np.inf)
    result = solve(
        attrs.evolve(problem, metrics={**problem.metrics, **measures}),
        method,
        tol=budget.tol,
        max_iterations=iterations,
        max_seconds=budget.max_seconds,
        seed=job.seed,
        callback=watcher if watcher.is_needed else None,
        metrics=None if wanted is None else list(measures),
        theorems=job.theorems,
    )
    variables: dict[str, Any] = {
        str(name): (variable.dims, variable.values)
        for name, variable in result.variables.items()
        if variable.dtype.kind in "biuf"
    }
    dims = result["x"].dims
    points = {f"data_{name}": x for name, x in problem.data.items() if x.shape == problem.shape}
    variables |= {name: (dims, x) for name, x in {**points, "x0": problem.x0}.items()}
    variables |= watcher.columns(result["iteration"].values)
    attributes = {name: _plain(value) for name, value in result.attrs.items()}
    attributes["method_seed"] = attributes.pop("seed")
    if job.answer:
        attributes |= job.answer.floors(problem)
    return Record(attributes, variables)


def _iterations(method: Method, problem: Problem, budget: Budget) -> int | None:
    """The budget of iterations. Another budget lifts the default one, if the method allows."""
    import cloudpickle

    if budget.max_iterations or not (budget.limits or budget.max_seconds):
        return budget.max_iterations
    usual, endless = (
        cloudpickle.dumps(method.prepare(problem, tol=budget.tol, max_iterations=count))
        for count in (method.default_iterations, _UNLIMITED)
    )
    if usual == endless:
        return _UNLIMITED
    warnings.warn(
        "The method is tuned to its number of iterations, so it keeps its default of "
        f"{method.default_iterations:,}. Give max_iterations.",
        stacklevel=1,
    )
    return None


def _measures(problem: Problem, wanted: Mapping[str, Metric | None]) -> dict[str, Measure]:
    """Those of the wanted metrics that apply to the problem."""
    found = {
        name: problem.metrics.get(name.removesuffix(LAST)) or (metric and metric(problem))
        for name, metric in wanted.items()
    }
    return {name: measure for name, measure in found.items() if measure is not None}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float | str) else str(value)


class _Watcher:
    """The callback of a cell. It keeps the budget's limits, and measures the last iterate.

    It also ends a run that spends none of the limited costs for ``patience`` iterations.
    """

    def __init__(self, budget: Budget, on_last: Mapping[str, Measure], patience: float) -> None:
        self._limits, self._patience = budget.limits, patience
        self._history = History(on_last, "geometric", None)
        self._newest: Snapshot | None = None
        self._spent, self._spent_at = [0.0] * len(self._limits), 0
        self.is_needed = bool(self._limits or on_last)

    def __call__(self, snapshot: Snapshot) -> None:
        self._newest = snapshot
        if self._history.is_due(snapshot.iteration):
            self._history.record(snapshot.iteration, Iterate(snapshot.x_last), {})
        spent = [getattr(snapshot, cost) for cost in self._limits]
        for amount, (cost, limit) in zip(spent, self._limits.items(), strict=True):
            if amount >= limit * _NEARLY:
                raise BudgetSpent(
                    f"No convergence in {limit:,.12g} {cost.replace('_', ' ')}. "
                    f"Raise max_{cost} or tol."
                )
        if spent != self._spent:
            self._spent, self._spent_at = spent, snapshot.iteration
        elif snapshot.iteration - self._spent_at >= self._patience:
            keys = " or ".join(f"max_{cost}" for cost in self._limits)
            reason = (
                f"The method spent nothing of {keys} in {self._patience:,} iterations, so it was "
                "stopped. Give max_iterations, or a budget that it spends."
            )
            warnings.warn(reason, stacklevel=1)
            raise BudgetSpent(reason)

    def columns(self, iterations: Any) -> dict[str, Any]:
        """What was measured, at the iterations of the result."""
        if self._newest is None:
            return {}
        with np.errstate(all="ignore"):
            self._history.record(self._newest.iteration, Iterate(self._newest.x_last), {})
        rows = [self._history.rows.get(iteration, {}) for iteration in iterations]
        return {
            name: (("iteration",), np.array([row.get(name, np.nan) for row in rows]))
            for name in self._history.rows[self._newest.iteration]
        }
