"""``hvi program``."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

import hvi_framework as hvi
from hvi_programs.figure import program_figure
from hvi_programs.reports import prices_file, report, write_values
from hvi_programs.rules import split
from hvi_programs.solving import solve_program


def program_command(
    model: Annotated[
        Path, typer.Argument(help="MPS, QPS, LP, SBML, or COBRA's JSON or MAT, perhaps gzipped.")
    ],
    select: Annotated[
        list[str] | None,
        typer.Option(
            help="least-norm (the default), l1, entropy, nearest=FILE, cost=FILE or none. "
            "Repeat it to select among what the last rule left."
        ),
    ] = None,
    within: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Select among all points whose objective is within this share of the optimum, "
            "such as 0.05.",
        ),
    ] = None,
    maximize: Annotated[
        bool, typer.Option("--maximize", help="Maximise, whatever the file says.")
    ] = False,
    minimize: Annotated[
        bool, typer.Option("--minimize", help="Minimise, whatever the file says.")
    ] = False,
    ties: Annotated[
        float | None, typer.Option(help="Costs within this share of each other are equal.")
    ] = None,
    prices: Annotated[
        bool, typer.Option("--prices", help="Also find the prices of the rows.")
    ] = False,
    ranges: Annotated[
        bool, typer.Option("--ranges", help="Find each variable's range over all optima.")
    ] = False,
    relax: Annotated[bool, typer.Option("--relax", help="Drop integrality.")] = False,
    tol: Annotated[float, typer.Option(help="The accuracy that converged stands for.")] = 1e-8,
    max_seconds: Annotated[float | None, typer.Option(help="The time limit.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Save the values as .csv, or the result as netCDF."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the point within the ranges as .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Select among the optima of a linear or quadratic programme."""
    if maximize and minimize:
        raise hvi.InputError("--maximize and --minimize exclude each other. Give one.")
    rules = select or ["least-norm"]
    inputs = [model, *(file for _, file in map(split, rules) if file is not None)]
    is_csv = output is not None and output.suffix.lower() == ".csv"
    beside = prices_file(output) if output is not None and is_csv and prices else None
    hvi.toolkit.check_outputs(inputs, [output, beside], plot, formats=[".csv"])
    with hvi.toolkit.noted() as notes:
        result = solve_program(
            model,
            rules,
            within=within,
            maximize=maximize if maximize or minimize else None,
            ties=ties,
            prices=prices,
            ranges=ranges or plot is not None,
            relax=relax,
            tol=tol,
            max_seconds=max_seconds,
            progress=True,
        )
    try:
        if output is not None and not (is_csv and result["value"].isnull().all()):
            (write_values if is_csv else hvi.save)(result, output)
    finally:  # a full disk must not cost the user the answer
        typer.echo(report(result, notes))
    if plot is not None and "least" in result:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            hvi.toolkit.save_figure(program_figure(result), plot)
    raise typer.Exit(hvi.toolkit.exit_code(result.attrs["status"]))
