"""Build every instance of a study, and give each cell its key and its job."""

import hashlib
import pickle
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import attrs
import numpy as np

from hvi_framework import registry
from hvi_framework.arrays import MAX_ENTRIES
from hvi_framework.choosing import claimants
from hvi_framework.errors import InputError, unknown
from hvi_framework.files.documents import located
from hvi_framework.linalg.dense import ONE_THREAD
from hvi_framework.metrics import Metric
from hvi_framework.planning.methods import Auto
from hvi_framework.problem import Problem
from hvi_framework.study.cells import LAST, Job, objection
from hvi_framework.study.entries import Family, Variant
from hvi_framework.study.fingerprints import Fingerprints
from hvi_framework.study.reading import Study

MAX_INSTANCE_BYTES = 4 << 30


@attrs.frozen(eq=False)
class Cell:
    """One run of a study. With the same code, cells with equal keys give equal numbers."""

    problem: str
    variant: Variant
    seed: int
    key: str
    instance: bytes
    job: Job


@attrs.frozen(eq=False)
class _Instance:
    """A pickled problem, and what planning needs to know of it."""

    family: Family
    seed: int
    name: str
    metrics: tuple[str, ...]
    digest: str
    pickled: bytes


def plan(study: Study) -> list[Cell]:
    """The cells of a study. This finishes its validation, and runs none of them."""
    digest = Fingerprints()
    with located(study.source):
        instances = list(_instances(study, digest))
        metrics = _metrics(study, {name for each in instances for name in each.metrics})
        for variant in study.methods:
            with located(f"the method {variant.title!r}"):
                _check_options(study, variant, instances)
        methods = [
            (v, _method_digest(v, digest), _pickled(v.method, digest)) for v in study.methods
        ]
        recorded = registry.metrics().uncontested() if metrics is None else metrics
        settings = sys.version_info[:2], metrics is None, recorded, study.theorems
        common, measuring = digest.traced(settings)
        pickled_metrics = _pickled(metrics, digest)

    cells = []
    for each in instances:
        for variant, (method_digest, uses), method in methods:
            if _is_paired(each.family, variant):
                budget = study.budget_of(each.family, variant)
                seed = int(_hash(each.name, variant.name, each.seed)[:8], 16)
                key = _hash(common, each.digest, method_digest, budget, seed)[:32]
                code = digest.packages, uses | measuring
                job = Job(method, pickled_metrics, seed, budget, study.theorems, *code)
                cells.append(Cell(each.family.label, variant, each.seed, key, each.pickled, job))
    return cells


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _is_paired(family: Family, variant: Variant) -> bool:
    return not variant.problems or family.label in variant.problems


def _instances(study: Study, digest: Fingerprints) -> Iterator[_Instance]:
    from threadpoolctl import threadpool_limits

    pickles: dict[str, bytes] = {}
    total, largest = 0, MAX_ENTRIES // study.size
    # The last digits of a product depend on the number of threads, and so would the key.
    with ONE_THREAD, threadpool_limits(1):
        for family in study.problems:
            for seed in study.seeds:
                with located(f"the problem {family.label!r}"):
                    problem = family.build(seed)
                    if (key := digest(problem)) not in pickles:
                        pickles[key] = _pickled(problem, digest)
                        total += len(pickles[key])
                if total > MAX_INSTANCE_BYTES or np.size(problem.x0) > largest:  # type: ignore[arg-type]
                    raise InputError(
                        f"The instances would pass the limit of {MAX_INSTANCE_BYTES >> 30} GiB, or "
                        f"the answers that of {MAX_ENTRIES:,} entries. Split the study."
                    )
                names = tuple(problem.metrics)
                yield _Instance(family, seed, problem.name, names, key, pickles[key])


def _metrics(study: Study, own: set[str]) -> dict[str, Metric | None] | None:
    """The metrics that the study lists, given the names that its problems provide."""
    catalogue = registry.metrics()
    measured = [*catalogue, *own]
    known = [*measured, *(name + LAST for name in measured)]
    for name in study.metrics or ():
        if name not in known:
            raise unknown("metric", name, known)
    recorded = measured if study.metrics is None else ["lower_residual", *study.metrics]
    if study.report.accuracy not in (None, *recorded):
        raise unknown("report accuracy", study.report.accuracy, recorded)
    if study.metrics is None:
        return None
    return {name: catalogue.get(name.removesuffix(LAST)) for name in study.metrics}


def _check_options(study: Study, variant: Variant, instances: list[_Instance]) -> None:
    """Refuse options that a method accepts for none of its problems."""
    refusal = None
    for each in instances[:: len(study.seeds)]:
        if _is_paired(each.family, variant):
            problem: Problem = pickle.loads(each.pickled)
            budget = study.budget_of(each.family, variant)
            iterations = budget.max_iterations or variant.method.default_iterations
            try:
                if objection(variant.method, problem) is None:
                    variant.method.prepare(problem, tol=budget.tol, max_iterations=iterations)
                    return
            except InputError as error:
                refusal = error
            except Exception:
                return  # a fault in the method, which its cells will report
    if refusal is not None:
        raise refusal


def _method_digest(variant: Variant, digest: Fingerprints) -> tuple[str, frozenset[str]]:
    if not isinstance(variant.method, Auto):
        return digest.traced(variant.method)
    return digest.traced((variant.method, dict(sorted(claimants().items()))))


def _pickled(value: Any, digest: Fingerprints) -> bytes:
    """The value, with the user's own code in it, since a worker may share no disk with us."""
    import cloudpickle

    with ExitStack() as stack, suppress(Exception):
        for module in digest.loose:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(value))
    try:  # such a module may hold a lock or an open file; then the worker must import it
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            f"It cannot be sent to a worker: {error}. Keep that object out of it."
        ) from error
