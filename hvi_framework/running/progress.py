"""A progress bar on standard error."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hvi_framework.running.loop import Callback, Snapshot


@contextmanager
def progress_bar(label: str, max_iterations: int, tol: float) -> Iterator[Callback]:
    """A callback that draws the bar, if standard error is a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda snapshot: None
        return

    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[detail]}", markup=False),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task(label, total=1.0, detail="")

    def show(snapshot: Snapshot) -> None:
        done, detail = snapshot.iteration / max_iterations, f"iteration {snapshot.iteration:,}"
        estimate = snapshot.record.get("rough_error", snapshot.error_estimate)
        if estimate is not None and 0 < estimate < 1 and tol < 1:
            done = max(done, math.log(estimate) / math.log(tol))
            detail += f", error about {estimate:.0e}"
        bar.update(task, completed=done, detail=detail)

    with bar:
        yield show
