"""``hvi solve`` and ``hvi show``."""

import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hvi_framework import registry
from hvi_framework.cli.report import as_json, as_text
from hvi_framework.errors import InputError
from hvi_framework.explain import explain as hvi_explain
from hvi_framework.files.notes import noted
from hvi_framework.files.outputs import check_outputs, save_figure
from hvi_framework.files.problems import read_problem
from hvi_framework.files.results import load, save
from hvi_framework.plots.journal import journal_style
from hvi_framework.plots.single import result_figure
from hvi_framework.problem import Problem
from hvi_framework.solve import solve
from hvi_framework.toolkit import exit_code

if TYPE_CHECKING:
    import xarray as xr

Plot = Annotated[Path | None, typer.Option(help="Draw the run as .png, .pdf or .svg.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a summary.")]


def solve_command(
    problem: Annotated[
        str, typer.Argument(metavar="NAME_OR_FILE", help="A name from hvi list, or a TOML file.")
    ],
    method: Annotated[str, typer.Option(help="A name from hvi list.")] = "auto",
    options: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A method option.")
    ] = None,
    parameters: Annotated[
        list[str] | None, typer.Option("--param", metavar="KEY=VALUE", help="A problem parameter.")
    ] = None,
    tol: Annotated[float, typer.Option(help="The accuracy that converged stands for.")] = 1e-8,
    max_iterations: Annotated[int | None, typer.Option(help="Budget in iterations.")] = None,
    max_seconds: Annotated[float | None, typer.Option(help="Budget in seconds.")] = None,
    seed: Annotated[int, typer.Option(help="Seed of the method.")] = 0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the result as netCDF.")
    ] = None,
    plot: Plot = None,
    json: Json = False,
    explain: Annotated[
        bool, typer.Option("--explain", help="Print the plan of auto instead of solving.")
    ] = False,
) -> None:
    """Solve a catalogue problem or a problem file."""
    settings, arguments = _pairs("--set", options), _pairs("--param", parameters)
    sources = arguments.values() if problem in registry.problems() else [problem]
    if explain and (method != "auto" or output or plot or json):
        raise InputError(
            "--explain prints the plan of auto as text, and solves nothing. Leave out --method, "
            "--output, --plot and --json."
        )
    check_outputs(filter(_is_file, sources), [output], plot, formats=())
    if taken := settings.keys() & {"problem", "method", "callback", "progress"}:
        raise InputError(f"--set {min(taken)} is not a method option. See hvi solve --help.")
    flags: dict[str, Any] = {
        "tol": tol,
        "max_iterations": max_iterations,
        "max_seconds": max_seconds,
        "seed": seed,
    }
    with noted() as notes:
        built = _problem(problem, arguments)
    for topic, text in notes:
        typer.echo(f"{topic:9}{text}", err=json)
    if explain:
        typer.echo(hvi_explain(built, **settings))
        return
    result = solve(built, method, progress=True, **(flags | settings))
    try:
        if output is not None:
            save(result, output)
    finally:  # a full disk must not cost the user the answer
        _report(result, plot, json)
    raise typer.Exit(exit_code(result.attrs["status"]))


def show_command(
    file: Annotated[Path, typer.Argument(help="A result that hvi solve -o saved.")],
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Print a saved result."""
    check_outputs([file], [], plot)
    result = load(file)
    described = {"problem", "method", "status"} <= result.attrs.keys()
    if not (
        described and "x" in result and "iteration" in result.dims and result["iteration"].size
    ):
        raise InputError(f"{file} is not a whole result of one run. Open it with hvi.load.")
    _report(result, plot, json)


def _pairs(flag: str, texts: list[str] | None) -> dict[str, Any]:
    pairs = {}
    for text in texts or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"{flag} {text}: write it as key=value.")
        pairs[key.replace("-", "_")] = _literal(value)
    return pairs


def _literal(text: str) -> Any:
    """A number, a Boolean or a list if the text spells one, else the text itself."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return float(text)
    return text


def _is_file(source: object) -> bool:
    return isinstance(source, str) and os.path.isfile(source)  # noqa: PTH113


def _problem(source: str, parameters: dict[str, Any]) -> Problem:
    is_file = _is_file(source) or Path(source).suffix or os.sep in source
    if source in registry.problems() or not is_file:
        return registry.make_problem(source, **parameters)
    if parameters:
        raise InputError(f"--param applies to catalogue problems. Edit {source} instead.")
    return read_problem(source)


def _report(result: "xr.Dataset", plot: Path | None, json: bool) -> None:
    typer.echo(as_json(result) if json else as_text(result))
    if plot is not None:
        with journal_style():
            save_figure(result_figure(result), plot)
