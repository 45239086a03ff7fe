"""Build every instance of a study, in the form in which it travels to a worker."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any

import attrs
import numpy as np

from hvi_framework.arrays import MAX_ENTRIES
from hvi_framework.errors import InputError
from hvi_framework.files.documents import located
from hvi_framework.study.entries import Family
from hvi_framework.study.fingerprints import Fingerprints
from hvi_framework.study.reading import Study

MAX_INSTANCE_BYTES = 4 << 30


@attrs.frozen(eq=False)
class Instance:
    """A pickled problem, and what planning needs to know of it.

    ``unstarted`` is the digest of the problem without its random start.
    """

    family: Family
    seed: int
    name: str
    metrics: tuple[str, ...]
    solution: Any
    unstarted: str
    digest: str
    pickled: bytes


def build_instances(study: Study, digest: Fingerprints) -> Iterator[Instance]:
    pickles: dict[str, bytes] = {}
    total, largest = 0, MAX_ENTRIES // study.size
    for family in study.problems:
        is_tuned = any(v.grid.axes and v.runs_on(family) for v in study.methods)
        for seed in dict.fromkeys([*study.seeds, *(study.tuning.seeds if is_tuned else ())]):
            with located(f"the problem {family.label!r}"):
                built = family.build(seed)
                problem = family.started(built, seed)
                if (key := digest(problem)) not in pickles:
                    pickles[key] = as_pickle(problem, digest)
                    total += len(pickles[key])
            if total > MAX_INSTANCE_BYTES or np.size(problem.x0) > largest:  # type: ignore[arg-type]
                raise InputError(
                    f"The instances would pass the limit of {MAX_INSTANCE_BYTES >> 30} GiB, or "
                    f"the answers that of {MAX_ENTRIES:,} entries. Split the study."
                )
            unstarted = digest(built) if family.reference and built is not problem else key
            known = problem.name, tuple(problem.metrics), problem.solution
            yield Instance(family, seed, *known, unstarted, key, pickles[key])


def as_pickle(value: Any, digest: Fingerprints) -> bytes:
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
