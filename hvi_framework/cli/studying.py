"""``hvi study``."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from hvi_framework.plots.runs import runs
from hvi_framework.study import run
from hvi_framework.study.collecting import FAULTS
from hvi_framework.study.forms import as_text
from hvi_framework.study.report import caveats
from hvi_framework.toolkit import exit_code

study_app = typer.Typer(help="Compare methods on problems.", no_args_is_help=True)


@study_app.command("run")
def run_command(
    file: Annotated[Path, typer.Argument(help="A study, as TOML.")],
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to fill, or to resume.")
    ],
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Run the small version.")] = False,
    retry: Annotated[
        bool, typer.Option("--retry", help="Run cells that failed or timed out again.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Write the report, figures and tables.")] = True,
) -> None:
    """Run the cells of a study that are still missing, and write its results and report."""
    results = run(
        file,
        out,
        jobs=jobs,
        scheduler=scheduler,
        quick=quick,
        retry=retry,
        report=report,
        progress=True,
    )
    cells, status = runs(results), results.attrs["status"]
    counts = ", ".join(f"{n:,} {name}" for name, n in Counter(c.status for c in cells).items())
    typer.echo(f"{len(cells):,} cells ({results.attrs['cells_reused']:,} reused): {counts}")
    for kind in ("reference", "tuning"):
        if count := results.attrs.get(f"{kind}_cells"):
            typer.echo(f"{count:,} {kind} cells ({results.attrs[f'{kind}_cells_reused']:,} reused)")
    for caveat in caveats(cells)[:10]:
        typer.echo(as_text(f"Warning: {caveat}", "A warning"), err=True)
    if changed := results.attrs["changed_code"]:
        typer.echo(as_text(f"Stored cells were not reused after changes to: {changed}", "A name"))
    for cell in [cell for cell in cells if cell.status in FAULTS][:10]:
        line = f"{cell.problem}, {cell.variant}, seed {cell.seed}: {cell.fact('message')}"
        typer.echo(as_text(line, "A reason"), err=True)
    typer.echo(f"Results: {out / 'results.nc'}")
    if status == "interrupted":
        typer.echo("Interrupted. Run the same command to go on.", err=True)
    elif report:
        typer.echo(f"Report:  {out / 'report.html'}")
    raise typer.Exit(exit_code(status))
