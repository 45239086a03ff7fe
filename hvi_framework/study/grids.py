"""The values that tuning tries for a method's options."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import attrs

from hvi_framework.arrays import as_number
from hvi_framework.errors import InputError
from hvi_framework.method import Method
from hvi_framework.problem import Problem
from hvi_framework.solve import solve
from hvi_framework.study import forms
from hvi_framework.study.cells import objection
from hvi_framework.study.settings import Budget

#: A value, or a factor, for each option of a grid.
Point = Mapping[str, Any]


@attrs.frozen(eq=False)
class Grid:
    """A ``tune`` table. The values of the options in ``relative`` are factors of the default."""

    axes: Mapping[str, list[Any]] = attrs.Factory(dict)
    relative: tuple[str, ...] = ()

    def points(self) -> list[Point]:
        """Every combination, with those first that have the fewest values on an edge."""
        combined = itertools.product(*self.axes.values())
        points = (dict(zip(self.axes, values, strict=True)) for values in combined)
        return sorted(points, key=lambda point: sum(bool(self.edge(*at)) for at in point.items()))

    def edge(self, option: str, value: Any) -> str:
        """Whether a value is the ``least`` or the ``largest`` of several numbers; else nothing."""
        values = self.axes[option]
        if len(values) < 2 or not all(map(_is_number, values)):
            return ""
        return {min(values): "least", max(values): "largest"}.get(value, "")

    def listed(self, point: Point) -> dict[str, Any]:
        """The options of a point that are the same on every problem."""
        return {option: value for option, value in point.items() if option not in self.relative}


def as_fact(value: Any) -> float | str:
    """An option's value for the results: a number as it is, and anything else as text."""
    label = forms.coordinate(value)
    return str(label) if isinstance(label, bool) else label


def _is_number(value: Any) -> bool:
    return not isinstance(as_fact(value), str)


def read_grid(tune: Any, taken: Mapping[str, Any]) -> Grid:
    """Validate a ``tune`` table, none of whose options may be among the fixed or swept ones."""
    axes, relative = {}, []
    for option, values in forms.as_table(tune, "tune").items():
        name = f"tune.{option}"
        if option in taken:
            raise InputError(f"{option} is both tuned and fixed or swept. Remove one of them.")
        if isinstance(values, Mapping):
            factors = forms.as_table(values, name, ["times_default"]).get("times_default", [])
            name = f"{name}.times_default"
            values = [as_number(f, name, above=0) for f in forms.as_list(factors, name)]
            relative.append(option)
        axes[option] = forms.as_list(values, name)
        forms.check_distinct(map(forms.coordinate, axes[option]), f"In {name},", "Remove one.")
    forms.check_count(math.prod(map(len, axes.values())), "The grid of tune has")
    return Grid(axes, tuple(relative))


def defaults_of(
    options: Sequence[str], build: Callable[[Point], Method], problem: Problem, budget: Budget
) -> dict[str, float]:
    """The numbers that options stand for on a problem when they are not given.

    There are none if the method cannot run on the problem, which its cells will report.
    """
    method, found = build({}), {}
    try:
        if objection(method, problem) is None:
            found = {option: _default(option, build, problem, budget) for option in options}
    except Exception:
        return {}
    for option in (option for option, value in found.items() if not math.isfinite(value)):
        build({option: 1.0})  # which refuses a misspelt name
        raise InputError(
            f"{option} has no default that is known as a number other than 0, so times_default "
            f"has nothing to multiply. List the values, as in tune.{option} = [0.1, 1, 10]. A "
            f"method of your own can instead fill {option} in `prepare`, or put it in the `record` "
            "of its iterates."
        )
    return found


def _default(
    option: str, build: Callable[[Point], Method], problem: Problem, budget: Budget
) -> float:
    """The default of an option, or NaN.

    A method that works it out as it runs must record it under the option's name. A schedule may
    record a multiple, so a value counts only if it gives the same record as the default does.
    """
    method = build({})
    iterations = budget.max_iterations or method.default_iterations
    prepared = method.prepare(problem, tol=budget.tol, max_iterations=iterations)
    if (value := getattr(prepared, option, None)) is not None:
        return float(value) if _is_number(value) and value else math.nan
    guess = usual = _first_record(option, method, problem, budget)
    with suppress(InputError, ZeroDivisionError):
        for _ in range(2 if usual > 0 else 0):
            recorded = _first_record(option, build({option: guess}), problem, budget)
            if math.isclose(recorded, usual):
                return guess
            guess *= usual / recorded
    return math.nan


def _first_record(name: str, method: Method, problem: Problem, budget: Budget) -> float:
    """What the first iteration records under a name, or has among its attributes; or NaN."""
    with warnings.catch_warnings(action="ignore"):  # the cells will give them
        result = solve(
            problem,
            method,
            tol=budget.tol,
            max_iterations=budget.max_iterations,
            max_seconds=budget.deadline,
            callback=lambda snapshot: True,
            metrics=[],
        )
    value = result[name].values.flat[-1] if name in result else result.attrs.get(name, math.nan)
    return float(value) if _is_number(value) else math.nan
