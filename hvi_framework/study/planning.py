"""Give each cell of a study its key and its job."""

import hashlib
import pickle
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import attrs

from hvi_framework import registry
from hvi_framework.choosing import claimants
from hvi_framework.errors import InputError, unknown
from hvi_framework.files.documents import located
from hvi_framework.linalg.dense import ONE_THREAD
from hvi_framework.planning.methods import Auto
from hvi_framework.problem import Problem
from hvi_framework.study.cells import LAST, Job, Record, objection
from hvi_framework.study.entries import Family, Variant
from hvi_framework.study.fingerprints import Fingerprints
from hvi_framework.study.gaps import Answer
from hvi_framework.study.grids import Point, as_fact, defaults_of
from hvi_framework.study.instances import Instance, as_pickle, build_instances
from hvi_framework.study.reading import Study
from hvi_framework.study.references import Reference
from hvi_framework.study.settings import Budget


@attrs.frozen(eq=False)
class Cell:
    """One run of a study. With the same code, cells with equal keys give equal numbers.

    ``point`` is its place in the method's grid, and ``facts`` join those of its result.
    """

    problem: str
    variant: Variant
    seed: int
    key: str
    instance: bytes
    job: Job
    point: Point = attrs.Factory(dict)
    facts: Mapping[str, float | str] = attrs.Factory(dict)


@attrs.frozen(eq=False)
class Choice:
    """The point of a grid that a method runs with, and what its cells say of that choice."""

    point: Point
    facts: Mapping[str, float | str] = attrs.Factory(dict)


#: By the label of the problem and the method.
Choices = Mapping[tuple[str, Variant], Choice]


@attrs.frozen(eq=False)
class _Packed:
    """A method, or the metrics to record, as a worker gets them and as a key counts them."""

    digest: str
    uses: frozenset[str]
    pickled: bytes


class Plan:
    """The cells of a study in the order in which they must run: references, trials, results.

    Making it finishes the validation of the study, and runs no cell.
    """

    def __init__(self, study: Study) -> None:
        self._study, self._digest = study, Fingerprints()
        self._packed: dict[tuple[Variant, str], _Packed] = {}
        self._defaults: dict[tuple[Any, ...], dict[str, float]] = {}
        with located(study.source), _one_thread():
            self._instances = list(build_instances(study, self._digest))
            own = {name for each in self._instances for name in each.metrics}
            wanted = _metrics(study, own)
            self._measuring = self._packed_metrics(wanted, study.theorems)
            self._scoring = self._packed_metrics([study.tuning.metric or "error"], False)
            for variant in study.methods:
                with located(f"the method {variant.title!r}"):
                    self._check(variant)
            self._solving = dict(self._reference_cells())

    def references(self) -> list[Cell]:
        """The cells that compute reference answers."""
        return list(self._solving.values())

    def trials(self, records: Mapping[str, Record]) -> list[Cell]:
        """The cells that try each grid, given the records of the references."""
        grids = {variant: variant.grid.points() for variant in self._study.methods}
        return [
            self._cell(each, variant, Choice(point), records, self._scoring, theorems=False)
            for each, variant in self._pairs(self._study.tuning.seeds)
            if variant.grid.axes
            for point in grids[variant]
        ]

    def cells(
        self, records: Mapping[str, Record] | None = None, chosen: Choices | None = None
    ) -> list[Cell]:
        """The cells of the results, given the records of the references and what tuning chose."""
        cells, theorems = [], self._study.theorems
        for each, variant in self._pairs(self._study.seeds):
            choice = (chosen or {}).get((each.family.label, variant), Choice({}))
            cells.append(
                self._cell(each, variant, choice, records or {}, self._measuring, theorems)
            )
        return cells

    def _pairs(self, seeds: Sequence[int]) -> Iterator[tuple[Instance, Variant]]:
        wanted = set(seeds)
        for each in self._instances:
            if each.seed in wanted:
                yield from ((each, v) for v in self._study.methods if v.runs_on(each.family))

    def _cell(
        self,
        each: Instance,
        variant: Variant,
        choice: Choice,
        records: Mapping[str, Record],
        metrics: _Packed,
        theorems: bool,
    ) -> Cell:
        options = self._options(each, variant, choice.point)
        reference = self._reference(each, records)
        budget = self._study.budget_of(each.family, variant)
        key, job = self._job(each, variant, options, budget, metrics, theorems, reference.answer)
        facts = {**reference.facts, **choice.facts}
        facts |= {f"tuned_{option}": as_fact(value) for option, value in options.items()}
        return Cell(
            each.family.label, variant, each.seed, key, each.pickled, job, choice.point, facts
        )

    def _job(
        self,
        each: Instance,
        variant: Variant,
        options: Point,
        budget: Budget,
        metrics: _Packed,
        theorems: bool = False,
        answer: Answer | None = None,
    ) -> tuple[str, Job]:
        """The key and the job of a cell."""
        method = self._packed_method(variant, options)
        seed = int(_hash(each.name, variant.name, each.seed)[:8], 16)
        known = answer and self._digest((answer.x, answer.error))
        key = _hash(metrics.digest, each.digest, method.digest, budget, seed, known)[:32]
        code = self._digest.packages, method.uses | metrics.uses
        return key, Job(method.pickled, metrics.pickled, seed, budget, theorems, *code, answer)

    def _reference_cells(self) -> Iterator[tuple[tuple[Family, str], Cell]]:
        """A cell for each instance without a solution. Seeds that only move the start share it."""
        nothing, seen = self._packed_metrics([], False), set()
        for each in self._instances:
            method, place = each.family.reference, (each.family, each.unstarted)
            if method and each.solution is None and place not in seen:
                seen.add(place)
                # It must not depend on which seeds the study has.
                first = each.family.build(each.seed) if each.digest != each.unstarted else None
                pickled = each.pickled if first is None else as_pickle(first, self._digest)
                alone = attrs.evolve(each, seed=0, digest=each.unstarted, pickled=pickled)
                with located(f"the reference of {each.family.label!r}"):
                    budget = self._study.reference_budget(method)
                    key, job = self._job(alone, method, {}, budget, nothing)
                yield place, Cell(each.family.label, method, each.seed, key, pickled, job)

    def _reference(self, each: Instance, records: Mapping[str, Record]) -> Reference:
        if each.family.reference and each.solution is not None:
            return Reference.known(Answer(each.solution, 0.0))
        cell = self._solving.get((each.family, each.unstarted))
        if cell is None or cell.key not in records:
            return Reference()
        return Reference.computed(records[cell.key])

    def _options(self, each: Instance, variant: Variant, point: Point) -> dict[str, Any]:
        """The options that a point of the grid stands for on an instance."""
        listed = variant.grid.listed(point)
        if len(listed) == len(point):
            return listed
        place = each.family, each.digest, variant, self._digest(listed)
        if place not in self._defaults:
            budget = self._study.budget_of(each.family, variant)
            self._defaults[place] = defaults_of(
                variant.grid.relative,
                lambda options: variant.build({**listed, **options}),
                pickle.loads(each.pickled),
                budget,
            )
        return listed | {option: point[option] * x for option, x in self._defaults[place].items()}

    def _check(self, variant: Variant) -> None:
        """Build the method with each point of its grid, and refuse any that suits no problem."""
        paired = [each for each in self._instances if variant.runs_on(each.family)]
        for point in variant.grid.points():
            trials: dict[Family, tuple[Instance, Point]] = {}
            for each in paired:
                options = self._options(each, variant, point)
                self._packed_method(variant, options)
                trials.setdefault(each.family, (each, options))
            _check_options(self._study, variant, list(trials.values()))

    def _packed_method(self, variant: Variant, options: Point) -> _Packed:
        if (place := (variant, self._digest(options) if options else "")) not in self._packed:
            method = variant.build(options) if options else variant.method
            plugins = dict(sorted(claimants().items())) if isinstance(method, Auto) else None
            traced = self._digest.traced((method, plugins))
            self._packed[place] = _Packed(*traced, as_pickle(method, self._digest))
        return self._packed[place]

    def _packed_metrics(self, names: Sequence[str] | None, theorems: bool) -> _Packed:
        catalogue = registry.metrics()
        metrics = None if names is None else {n: catalogue.get(n.removesuffix(LAST)) for n in names}
        recorded = catalogue.uncontested() if metrics is None else metrics
        settings = sys.version_info[:2], metrics is None, recorded, theorems
        return _Packed(*self._digest.traced(settings), as_pickle(metrics, self._digest))


@contextmanager
def _one_thread() -> Iterator[None]:
    """The last digits of a product depend on the number of threads, and so would a key."""
    from threadpoolctl import threadpool_limits

    with ONE_THREAD, threadpool_limits(1):
        yield


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _metrics(study: Study, own: set[str]) -> Sequence[str] | None:
    """The metrics to record, if the study lists them, given the names that its problems provide."""
    measured = [*registry.metrics(), *own, *study.referred]
    known = [*measured, *(name + LAST for name in measured)]
    for name in study.metrics or ():
        if name not in known:
            raise unknown("metric", name, known)
    if study.tuning.metric not in (None, *known):
        raise unknown("tuning metric", study.tuning.metric, known)
    listed = None if study.metrics is None else [*study.metrics, *study.referred]
    recorded = measured if listed is None else ["lower_residual", *listed]
    if study.report.accuracy not in (None, *recorded):
        raise unknown("report accuracy", study.report.accuracy, recorded)
    return listed


def _check_options(study: Study, variant: Variant, trials: list[tuple[Instance, Point]]) -> None:
    """Refuse options that a method accepts for none of its problems."""
    refusal = None
    for each, options in trials:
        problem: Problem = pickle.loads(each.pickled)
        method = variant.build(options) if options else variant.method
        budget = study.budget_of(each.family, variant)
        iterations = budget.max_iterations or method.default_iterations
        try:
            if objection(method, problem) is None:
                method.prepare(problem, tol=budget.tol, max_iterations=iterations)
                return
        except InputError as error:
            refusal = error
        except Exception:
            return  # a fault in the method, which its cells will report
    if refusal is not None:
        raise refusal
