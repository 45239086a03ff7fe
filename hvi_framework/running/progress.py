"""The progress bar on standard error, for the iterations of a run and for things to count."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hvi_framework.running.loop import Callback, Snapshot

#: Takes the share that is done, and the text beside the bar.
_Update = Callable[[float, str], None]


@contextmanager
def _bar(label: str, shown: bool, is_steady: bool) -> Iterator[_Update | None]:
    """The function that moves a bar, or None if none is drawn. Steady work shows the time left."""
    if not shown or sys.stderr is None or not sys.stderr.isatty():
        yield None
        return

    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[detail]}", markup=False),
        progress.TimeElapsedColumn(),
        *([progress.TimeRemainingColumn()] if is_steady else []),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=1.0, detail="")
        yield lambda done, detail: bar.update(task, completed=done, detail=detail)


@contextmanager
def progress_bar(label: str, max_iterations: int, tol: float) -> Iterator[Callback]:
    """A callback that draws the bar of a run, if standard error is a terminal."""
    with _bar(label, shown=True, is_steady=False) as update:

        def show(snapshot: Snapshot) -> None:
            if update is None:
                return
            done, detail = snapshot.iteration / max_iterations, f"iteration {snapshot.iteration:,}"
            estimate = snapshot.record.get("rough_error", snapshot.error_estimate)
            if estimate is not None and 0 < estimate < 1 and tol < 1:
                done = max(done, math.log(estimate) / math.log(tol))
                detail += f", error about {estimate:.0e}"
            update(done, detail)

        yield show


@contextmanager
def counting(things: str, total: int, shown: bool, done: int = 0) -> Iterator[Callable[[], None]]:
    """The function that advances a bar of so many things, if standard error is a terminal."""
    with _bar(things, shown, is_steady=True) as update:

        def advance(count: int = 1) -> None:
            nonlocal done
            done += count
            if update is not None:
                update(done / total, f"{done:,}/{total:,}")

        advance(0)
        yield advance
