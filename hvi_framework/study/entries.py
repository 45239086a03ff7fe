"""Turn the ``[[problems]]`` and ``[[methods]]`` tables of a study into objects."""

import inspect
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from hvi_framework import registry
from hvi_framework.arrays import as_array
from hvi_framework.choosing import build_method
from hvi_framework.errors import InputError, unknown
from hvi_framework.files.documents import located
from hvi_framework.files.problems import read_problem
from hvi_framework.method import Method
from hvi_framework.problem import Problem, starting
from hvi_framework.study.forms import (
    as_names,
    as_table,
    as_text,
    combinations,
    coordinate,
    labelled,
)
from hvi_framework.study.grids import Grid, Point, read_grid
from hvi_framework.study.settings import Budget

_KEYS = ("name", "label", "sweep", "budget", "quick")


@attrs.frozen(eq=False)
class Family:
    """A problem of a study: one instance and one start for each seed.

    ``reference`` is the method that computes its answer, if any.
    """

    label: str
    source: Any
    parameters: Mapping[str, Any]
    x0: Any
    random_start: Any
    budget: Mapping[str, Any]
    reference: "Variant | None"

    def build(self, seed: int) -> Problem:
        """The instance of this seed, with the start that it has before any random one."""
        return starting(self._instance(seed), self.x0)[0]

    def started(self, problem: Problem, seed: int) -> Problem:
        """That instance with its random start, if it is to have one."""
        if self.random_start is None:
            return problem
        try:
            low, high = self.random_start
            # The second entry keeps this stream apart from the one that made the instance.
            start = np.random.default_rng([seed, 1]).uniform(low, high, problem.shape)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                "random_start must be [low, high], each a finite number or an array like x0."
            ) from None
        return starting(problem, start)[0]

    def _instance(self, seed: int) -> Any:
        source, parameters = self.source, dict(self.parameters)
        if isinstance(source, Problem):
            return source
        builder = registry.problems().find(source) if isinstance(source, str) else source
        if "seed" in inspect.signature(builder).parameters:
            parameters.setdefault("seed", seed)
        if isinstance(source, str):
            return registry.make_problem(source, **parameters)
        return _built(builder, parameters, Problem, "parameter")


@attrs.frozen(eq=False)
class Variant:
    """A method of a study, with one value for each swept option.

    ``name`` is the registered name, and ``problems`` the labels that it is confined to, if any.
    ``build`` gives it with further options, such as those of a point of its ``grid``.
    """

    label: str
    swept: Mapping[str, Any]
    name: str
    method: Method
    budget: Mapping[str, Any]
    problems: tuple[str, ...]
    grid: Grid
    build: Callable[[Point], Method]

    @property
    def title(self) -> str:
        """The label with the swept values."""
        return labelled(self.label, self.swept)

    def runs_on(self, family: Family) -> bool:
        """Whether the study pairs it with a problem."""
        return not self.problems or family.label in self.problems


def families(entry: Any, folder: Path, quick: bool) -> list[Family]:
    """The problems that one entry stands for: one, or one for each point of its sweep."""
    table, given = _table(entry, "parameters", ("x0", "random_start", "reference"), quick)
    source, points = table["name"], combinations(table.get("sweep", {}), given)
    if isinstance(source, os.PathLike) or (
        isinstance(source, str) and source not in registry.problems() and Path(source).suffix
    ):
        source = read_problem(folder / source)
    if isinstance(source, Problem) and (given or points != [{}]):
        raise InputError("A finished problem takes no parameters. Name a builder instead.")
    if not (isinstance(source, str | Problem) or callable(source)):
        raise InputError(f"name must be a name, a file, a Problem or a builder, not {source!r}.")
    name = source.name if isinstance(source, Problem) else str(coordinate(source))
    label = _label(table, name)
    x0 = as_array(table["x0"], "x0") if "x0" in table else None
    reference = _reference(table["reference"], quick) if "reference" in table else None
    return [
        Family(
            labelled(label, point),
            source,
            {key: _beside(folder, value) for key, value in (given | point).items()},
            x0,
            table.get("random_start"),
            table.get("budget", {}),
            reference,
        )
        for point in points
    ]


def _reference(entry: Any, quick: bool) -> Variant:
    with located("reference"):
        if isinstance(entry, Mapping):
            as_table(entry, "reference", ("name", "options", "budget"))
        elif not (isinstance(entry, str | Method) or callable(entry)):
            raise InputError(f'Name a method, as in reference = "auto", not {entry!r}.')
        return variants(entry, [], quick)[0]


def variants(entry: Any, problems: list[str], quick: bool) -> list[Variant]:
    """The methods that one entry stands for: one for each point of its sweep."""
    table, given = _table(entry, "options", ("problems", "tune"), quick)
    source = table["name"]
    confined = as_names(table.get("problems", []), "problems", problems)
    found = []
    for point in combinations(table.get("sweep", {}), given):
        grid = read_grid(table.get("tune", {}), given | point)
        build = partial(_with_options, source, given | point)
        first, *others = (grid.listed(each) for each in grid.points())
        name, method = _method(source, given | point | first)
        for options in others:
            build(options)  # which refuses a bad value
        label, budget = _label(table, name), table.get("budget", {})
        found.append(Variant(label, point, name, method, budget, confined, grid, build))
    return found


def _with_options(source: Any, options: dict[str, Any], more: Point) -> Method:
    return _method(source, {**options, **more})[1]


def _label(table: Mapping[str, Any], name: str) -> str:
    if label := as_text(table.get("label", name), "label"):
        return label
    raise InputError('The label is empty. Give one, as in label = "mine".')


def _method(source: Any, options: dict[str, Any]) -> tuple[str, Method]:
    for key in sorted(options.keys() & {"tol", "max_iterations", "max_seconds"}):
        raise InputError(f"{key} is no option of a method. Write budget = {{ {key} = ... }}.")
    if isinstance(source, Method) or not callable(source):
        return build_method(source, options)
    name, method = build_method(_built(source, options, Method, "option"), {})
    return name if isinstance(source, type) else str(coordinate(source)), method


def _built(builder: Any, arguments: dict[str, Any], kind: type, noun: str) -> Any:
    registry.check_arguments(builder, arguments, noun)
    built = builder(**arguments)
    if not isinstance(built, kind):
        raise InputError(f"The builder returned {type(built).__name__}, no {kind.__name__}.")
    return built


def _table(
    entry: Any, arguments: str, more: tuple[str, ...], quick: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """An entry as a table, and its fixed arguments, with its ``quick`` table applied."""
    table = as_table(entry if isinstance(entry, Mapping) else {"name": entry}, "The entry")
    keys = (*_KEYS, arguments, *more)
    for key in sorted(table.keys() - set(keys)):
        hint = f"{arguments.capitalize()} go in {arguments} = {{ ... }}."
        raise InputError(f"{unknown('key', key, keys)} {hint}")
    if "name" not in table:
        raise InputError('It has no name. Add name = "..." with a name from hvi list.')
    Budget().updated(table.get("budget", {}))
    given = as_table(table.get(arguments, {}), arguments)
    smaller = as_table(table.get("quick", {}), "quick")
    if not quick:
        return table, given
    for kind in table.keys() & {"sweep", "tune"}:
        lists = as_table(table[kind], kind)
        table[kind] = {key: smaller.pop(key, values) for key, values in lists.items()}
    return table, given | smaller


def _beside(folder: Path, value: Any) -> Any:
    """A parameter, or its path if it names a file beside the study."""
    is_file = isinstance(value, str) and Path(value).suffix and os.path.isfile(folder / value)  # noqa: PTH113
    return str(folder / value) if is_file else value
