"""Read a study from a TOML file or from a mapping of the same form."""

import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import attrs

from hvi_framework.arrays import as_count
from hvi_framework.errors import InputError
from hvi_framework.files.documents import located, parse_toml
from hvi_framework.files.paths import read_text
from hvi_framework.study import forms
from hvi_framework.study.entries import Family, Variant, families, variants
from hvi_framework.study.gaps import GAPS
from hvi_framework.study.settings import Budget, Report, Tuning

_KEYS = (
    *("title", "description", "seeds", "metrics", "theorems"),
    *("budget", "quick", "tuning", "report", "problems", "methods"),
)
_QUICK = Budget(tol=1e-300, max_iterations=200, max_seconds=10)
#: Tuning counts its seeds from here, past any that a count of the study's own can give.
_TUNING_SEED = 1_000_000
_DAMAGE = "\N{REPLACEMENT CHARACTER}"

T = TypeVar("T")


@attrs.frozen(eq=False, kw_only=True)
class Study:
    """A study whose form is valid. ``cap`` limits every budget of a quick run."""

    source: str
    title: str
    description: str
    problems: list[Family]
    methods: list[Variant]
    seeds: list[int]
    metrics: tuple[str, ...] | None
    theorems: bool
    budget: Budget
    cap: Budget | None
    tuning: Tuning
    report: Report

    def budget_of(self, family: Family, variant: Variant) -> Budget:
        """The budget of the cells of one problem and one method."""
        budget = self.budget.updated(family.budget).updated(variant.budget)
        if self.cap is None:
            return budget
        iterations = budget.max_iterations or variant.method.default_iterations
        return attrs.evolve(budget, max_iterations=iterations).capped(self.cap)

    def reference_budget(self, reference: Variant) -> Budget:
        """The budget of a reference. A quick run limits only its time, as it must converge."""
        budget = Budget().updated(reference.budget)
        if self.cap is None:
            return budget
        return budget.capped(Budget(tol=budget.tol, max_seconds=self.cap.max_seconds))

    def sweeps(self) -> dict[str, list[float | str]]:
        """The values that each swept option takes in any method."""
        found: dict[str, dict[float | str, None]] = {}
        for variant in self.methods:
            for option, value in variant.swept.items():
                found.setdefault(option, {})[forms.coordinate(value)] = None
        return {option: list(values) for option, values in found.items()}

    @property
    def referred(self) -> tuple[str, ...]:
        """The metrics that references add, if a problem has one."""
        return ("error", *GAPS) if any(family.reference for family in self.problems) else ()

    @property
    def size(self) -> int:
        """The number of positions in the results."""
        labels = {variant.label for variant in self.methods}
        axes = (self.problems, labels, *self.sweeps().values(), self.seeds)
        return math.prod(map(len, axes))


def read_study(study: Any, quick: bool = False) -> Study:
    """Validate the form of a study, and build its methods."""
    if isinstance(study, str | os.PathLike):
        file = Path(study)
        document = _read(file)
    elif isinstance(study, Mapping):
        file, document = Path("study"), dict(study)
    else:
        raise InputError(f"study must be a file or a mapping, not {type(study).__name__}.")
    with located(str(file)):
        return _study(forms.as_table(document, "study", _KEYS), file, quick)


def _read(file: Path) -> dict[str, Any]:
    """The tables of a file. A byte that is no character may stand in a comment only."""
    text = read_text(file)
    document = parse_toml(text, file)
    if _DAMAGE in text and _DAMAGE in str(document):
        lines = [str(n) for n, line in enumerate(text.split("\n"), 1) if _DAMAGE in line]
        raise InputError(
            f"{file} has a byte that is no character, in line {', '.join(lines[:5])}. "
            "Type that text again, and save the file as UTF-8."
        )
    return document


def _study(document: dict[str, Any], file: Path, quick: bool) -> Study:
    problems = _entries(document, "problems", partial(families, folder=file.parent, quick=quick))
    labels = [family.label for group in problems for family in group]
    methods = _entries(document, "methods", partial(variants, problems=labels, quick=quick))
    fix = 'Give each entry its own label = "...".'
    forms.check_distinct(labels, "The problem", fix)
    forms.check_distinct((group[0].label for group in methods), "The method", fix)

    seeds = _seeds(document.get("seeds", [0]))
    smaller = forms.as_table(
        document.get("quick", {}), "quick", ("seeds", *attrs.fields_dict(Budget))
    )
    few, cap = _seeds(smaller.pop("seeds", seeds[:2])), _QUICK.updated(smaller)
    metrics, theorems = document.get("metrics"), document.get("theorems", True)
    if not isinstance(theorems, bool):
        raise InputError(f"theorems must be true or false, not {theorems!r}.")
    report = forms.as_table(document.get("report", {}), "report", attrs.fields_dict(Report))
    title = forms.as_text(document.get("title", ""), "title") or file.stem
    study = Study(
        source=str(file),
        title=forms.as_text(title, "The file's name"),
        description=forms.as_text(document.get("description", ""), "description"),
        problems=[family for group in problems for family in group],
        methods=[variant for group in methods for variant in group],
        seeds=few if quick else seeds,
        metrics=None if metrics is None else forms.as_names(metrics, "metrics"),
        theorems=theorems,
        budget=Budget().updated(document.get("budget", {})),
        cap=cap if quick else None,
        tuning=_tuning(document.get("tuning", {}), quick),
        report=Report(**report),
    )
    forms.check_count(study.size, "Problems × methods × swept values × seeds make")
    trials = sum(math.prod(map(len, v.grid.axes.values())) for v in study.methods if v.grid.axes)
    trials *= len(study.problems) * len(study.tuning.seeds)
    forms.check_count(trials, "Problems × tuned values × tuning seeds make")
    return study


def _tuning(value: Any, quick: bool) -> Tuning:
    table = forms.as_table(value, "tuning", attrs.fields_dict(Tuning))
    with located("[tuning]"):
        seeds = _seeds(table.get("seeds", 1), _TUNING_SEED)
        metric = forms.as_text(table["metric"], "metric") if "metric" in table else None
    return Tuning(seeds[:1] if quick else seeds, metric)


def _entries(document: dict[str, Any], key: str, read: Callable[[Any], list[T]]) -> list[list[T]]:
    if not isinstance(document.get(key), list | tuple) or not document[key]:
        raise InputError(
            f"There are no {key}. Add a [[{key}]] table, in double brackets, for each."
        )
    groups = []
    for number, entry in enumerate(document[key], 1):
        with located(f"[[{key}]] number {number}"):
            groups.append(read(entry))
    return groups


def _seeds(value: Any, first: int = 0) -> list[int]:
    """A list of seeds, or a count that stands for so many from the first."""
    if isinstance(value, int):
        value = range(first, first + as_count(value, "seeds", at_most=forms.MAX_CELLS))
    seeds = [as_count(seed, "A seed", at_least=0) for seed in forms.as_list(value, "seeds")]
    forms.check_distinct(seeds, "The seed", "Remove one.")
    return seeds
