"""The rules that select among optima, each as an upper level."""

import difflib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_programs.model import Array, Model, listed

_PLAIN, _WITH_VALUES = ("least-norm", "l1", "entropy", "none"), ("nearest", "cost")
#: What COBRApy and others call the one column of a solution's table that holds its values.
_VALUES = ("value", "values", "fluxes", "flux", "solution")
_COLUMNS = ("variable", "value", "weight")


class Rule(NamedTuple):
    """A rule's name, with a value and a weight for each variable. The weight 0 leaves one out."""

    name: str
    values: Array
    weights: Array

    def level(self, optima: hvi.toolkit.SolutionSet | None = None) -> Any:
        """The upper level. Entropy leaves out what cannot move among ``optima``, if given."""
        if self.name == "l1":
            return hvi.L1(self.weights)
        if self.name == "cost":
            return hvi.Linear(self.weights * self.values)
        if self.name == "entropy":
            counted = (self.weights > 0) & (True if optima is None else optima.movable)
            runs = [(flag, len(list(run))) for flag, run in groupby(counted)]
            blocks = [hvi.NegativeEntropy() if flag else hvi.Box() for flag, _ in runs]
            return hvi.Product(blocks, [length for _, length in runs])
        if (self.weights == 1).all():
            return hvi.SquaredDistance(self.values) if self.values.any() else hvi.Identity()
        return hvi.Affine(sparse.diags_array(self.weights), -self.weights * self.values)


def split(entry: Any) -> tuple[str, Any]:
    """A rule's name, and its file or values if it has any."""
    if isinstance(entry, str):
        name, equals, given = entry.partition("=")
        entry = name.strip(), given if equals else None
    if not (isinstance(entry, tuple) and len(entry) == 2):
        raise hvi.InputError(f"A rule must be a name, or a pair (name, values), not {entry!r:.60}.")
    name, given = entry
    if name not in _PLAIN + _WITH_VALUES:
        raise hvi.toolkit.unknown("rule", name, _PLAIN + _WITH_VALUES)
    if name in _PLAIN and given is not None:
        raise hvi.InputError(f"The rule {name} takes no file. Write {name} alone.")
    if name in _WITH_VALUES and (given is None or (isinstance(given, str) and not given)):
        raise hvi.InputError(f"The rule {name} needs a file. Write {name}=FILE.")
    return name, given


def make_rules(select: Any, model: Model) -> list[Rule]:
    """The rules in their order; none for ``"none"``."""
    is_pair = isinstance(select, tuple) and len(select) == 2 and select[0] in _WITH_VALUES
    several = isinstance(select, list | tuple) and not is_pair
    entries = [split(entry) for entry in (select if several else [select])]
    if any(name == "none" for name, _ in entries):
        if len(entries) > 1:
            raise hvi.InputError("The rule none cannot go with others. Leave it out.")
        return []
    return [make_rule(name, given, model) for name, given in entries or [("least-norm", None)]]


def make_rule(name: str, given: Any, model: Model) -> Rule:
    """One rule, with its values read and matched to the model's variables."""
    values, weights = np.zeros(model.size), np.zeros(model.size)
    if given is None:
        weights[: len(model.variables)] = 1
        return Rule(name, values, weights)
    source, names, numbers = _table(given, model.variables)
    if not names:
        raise hvi.InputError(f"{source} lists no variable. Give rows of variable,value.")
    places = {hvi.toolkit.spreadsheet_text(each): j for j, each in enumerate(model.variables)}
    places |= {each: j for j, each in enumerate(model.variables)}
    if unknown := [each for each in names if each not in places]:
        nearest = difflib.get_close_matches(unknown[0], model.variables[:20_000], 1)
        fix = f"Did you mean {nearest[0]!r}?" if nearest else "Use the model's own names."
        raise hvi.InputError(
            f"{source} names variables that the model lacks: {listed(unknown)}. {fix}"
        )
    columns = np.array([places[each] for each in names])
    if repeated := model.names(np.flatnonzero(np.bincount(columns) > 1)):
        raise hvi.InputError(f"{source} repeats {listed(repeated)}. Give each variable once.")
    values[columns], weights[columns] = numbers[0], numbers[1] if len(numbers) > 1 else 1.0
    if faulty := model.names(np.flatnonzero(~np.isfinite(values + weights) | (weights < 0))):
        raise hvi.InputError(
            f"{source} has no valid value or weight for {listed(faulty)}. Give finite numbers, and "
            "weights of at least 0."
        )
    return Rule(name, values, weights)


def _table(given: Any, variables: Sequence[str]) -> tuple[str, Sequence[str], Sequence[Array]]:
    """Where the values are from, the variables' names, and their values and any weights."""
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        if path.suffix.lower() != ".nc":
            return str(path), *_read(path, variables)
        given = hvi.load(path)
    if "value" in getattr(given, "data_vars", ()):
        return "The earlier result", given["variable"].values.tolist(), [given["value"].values]
    if not (isinstance(given, Mapping) or hasattr(given, "items")):
        raise hvi.InputError("A rule's values must be a file, an earlier result or a mapping.")
    pairs = dict(given.items())
    return (
        "The rule",
        list(map(str, pairs)),
        [hvi.as_array(list(pairs.values()) or [0], "The rule")],
    )


def _read(path: Path, variables: Sequence[str]) -> tuple[Sequence[str], Sequence[Array]]:
    has_header, labels = False, set[str]()

    def choose(cells: Sequence[str]) -> list[str]:
        nonlocal has_header
        labels.update(cell.strip() for cell in cells[:1])
        names = {cell.strip().lower(): cell for cell in cells}
        has_header |= {*_COLUMNS[:2]} <= {*names}
        return (
            [names[key] for key in _COLUMNS if key in names] if {*_COLUMNS[:2]} <= {*names} else []
        )

    advice = "Start it with the line variable,value or variable,value,weight."
    try:
        names, *numbers = hvi.toolkit.read_records(path, choose, advice=advice).columns
    except hvi.InputError:
        if has_header:
            raise
        return _by_position(path, labels.intersection(variables), advice)
    columns = [column.numbers() for column in numbers]
    if len(columns) > 1:
        columns[1][[not text.strip() for text in numbers[1].texts]] = 1.0
    given = [names.texts[code].strip() for code in names.codes]
    return given, [values[each.codes] for values, each in zip(columns, numbers, strict=True)]


def _by_position(path: Path, known: set[str], advice: str) -> tuple[Sequence[str], Sequence[Array]]:
    """Names in the first column, under any header or none. Those ``known`` are no header."""
    with suppress(hvi.InputError):
        table = hvi.toolkit.read_table(path, header=False, labels=True)
        if table.rows and table.rows[0].strip() and table.values.shape[1] <= 2:
            return table.rows, list(table.values.T)
    table = hvi.toolkit.read_table(path, header=True, labels=True)
    if lost := sorted(known.difference(table.rows or ())):
        raise hvi.InputError(f"{path} has no valid value for {listed(lost)}. {advice}")
    titles = [title.strip().lower() for title in table.columns or ()]
    chosen = [k for k, title in enumerate(titles) if title in _VALUES]
    chosen = [0] if len(titles) == 1 and titles != ["weight"] else chosen
    if table.rows is None or len(chosen) != 1:
        raise hvi.InputError(
            f"{path} has the columns {listed(titles)}, and which holds the values is not clear. "
            f"{advice}"
        )
    chosen += [titles.index("weight")] if "weight" in titles else []
    return table.rows, list(table.values.T[chosen])
