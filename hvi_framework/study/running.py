"""Run a study from its description to its report."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from hvi_framework.arrays import as_count
from hvi_framework.errors import InputError
from hvi_framework.files.paths import PathLike, writable
from hvi_framework.files.results import load, save
from hvi_framework.running.progress import counting
from hvi_framework.study.cells import Record
from hvi_framework.study.collecting import FAULTS, collect
from hvi_framework.study.planning import Cell, Plan
from hvi_framework.study.provenance import Checker
from hvi_framework.study.reading import read_study
from hvi_framework.study.report import write_report
from hvi_framework.study.store import read_cell, write_cell
from hvi_framework.study.tuning import choose
from hvi_framework.study.workers import Finished, cores, run_locally, run_on_cluster

if TYPE_CHECKING:
    import xarray as xr


def run(
    study: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    quick: bool = False,
    retry: bool = False,
    report: bool = True,
    progress: bool = False,
) -> "xr.Dataset":
    """Run the cells of a study that are not yet stored in ``out``, and write its results there.

    Parameters
    ----------
    study
        A TOML file, or a mapping of the same form. In a mapping a `Problem`, a `Method` or a
        function that builds one may stand in place of a name, or of a whole entry.
    out
        The folder for the cells, ``results.nc``, ``report.html``, the figures and the tables.
    jobs
        The number of local processes; by default one for each core.
    scheduler
        The address of a Dask scheduler to use instead.
    quick
        Run the small version of the study.
    retry
        Run the stored cells that failed or timed out again.
    report
        Write the report, the figures and the tables.
    progress
        Draw a bar on standard error, if that is a terminal.

    Returns
    -------
    xarray.Dataset
        The contents of ``results.nc``. After Ctrl-C it is returned too, with
        ``attrs["status"] == "interrupted"``.

    Examples
    --------
    >>> import tempfile
    >>> study = {"problems": ["zero-sum-game"], "methods": ["auto"]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run(study, folder, report=False).x.sel(solver="auto", seed=0).values
    array([[11., 10.]])
    """
    if jobs is not None and scheduler is not None:
        raise InputError("Give jobs or scheduler, not both: a cluster has its own workers.")
    jobs = None if jobs is None else as_count(jobs, "jobs", at_most=1024)
    described = read_study(study, quick)
    plan = Plan(described)
    folder = _prepare(Path(out))

    start = partial(_start, jobs=jobs, scheduler=scheduler)
    work, cells, trials = _Work(folder / "cells", start, retry, progress), None, []
    with suppress(KeyboardInterrupt):
        work.finish("references", plan.references())
        work.finish("tuning cells", trials := plan.trials(work.records))
        cells = plan.cells(work.records, choose(described, trials, work.records))
        work.finish("cells", cells)

    # Until tuning ends, the cells of the results are not known, and none of them has a record.
    results = collect(described, cells or plan.cells(), work.records if cells else {})
    results.attrs["cells_reused"] = sum(cell.key in work.reused for cell in cells or ())
    for name, earlier in (("reference_cells", plan.references()), ("tuning_cells", trials)):
        if earlier:
            results.attrs[name] = len(earlier)
            results.attrs[f"{name}_reused"] = sum(cell.key in work.reused for cell in earlier)
    results.attrs["changed_code"] = ", ".join(sorted(work.checker.changed))
    save(results, folder / "results.nc")
    results = load(folder / "results.nc")
    if report and results.attrs["status"] != "interrupted":
        write_report(results, described, folder, progress)
    return results


def _prepare(folder: Path) -> Path:
    """Make the output folder, and refuse now what could not be written later."""
    try:
        for name in ("cells", "curves", "figures"):
            (folder / name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}. Give a folder.") from None
    for name in ("results.nc", "report.html", f"cells{os.sep}cell"):
        writable(folder / name)
    return folder


def _start(cells: Sequence[Cell], jobs: int | None, scheduler: str | None) -> Finished:
    if scheduler is not None:
        return run_on_cluster(cells, scheduler)
    return run_locally(cells, jobs or cores())


@attrs.define
class _Work:
    """The records of the cells so far, and the keys of those that were found in the folder."""

    folder: Path
    start: Callable[[Sequence[Cell]], Finished]
    retry: bool
    progress: bool
    records: dict[str, Record] = attrs.Factory(dict)
    reused: set[str] = attrs.Factory(set)
    checker: Checker = attrs.Factory(Checker)

    def finish(self, things: str, cells: Sequence[Cell]) -> None:
        """Read the cells that are stored, run the others, and store each as it arrives."""
        unique = {cell.key: cell for cell in cells}
        for key in unique.keys() - self.records.keys():
            record = read_cell(self.folder, key)
            if record is None or (self.retry and record.attributes["status"] in FAULTS):
                continue
            if self.checker.is_current(record.code):
                self.records[key] = attrs.evolve(record, code=())
                self.reused.add(key)
        if missing := [cell for key, cell in unique.items() if key not in self.records]:
            bar = counting(things, len(unique), self.progress, len(unique) - len(missing))
            with closing(self.start(missing)) as finished, bar as advance:
                for cell, record in finished:
                    write_cell(self.folder, cell.key, record)
                    self.records[cell.key] = attrs.evolve(record, code=())
                    advance()
