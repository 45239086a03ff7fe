"""``hvi game``."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hvi_framework as hvi
from hvi_games.figure import game_figure
from hvi_games.matches import read_matches
from hvi_games.near_ties import doubt_near_ties, spread
from hvi_games.ratings import solve_game
from hvi_games.reading import read_game
from hvi_games.reports import WRITERS, as_text, workbook_library, write_ratings
from hvi_games.tasks import rate_tasks
from hvi_games.tournaments import rate_matches

if TYPE_CHECKING:
    import xarray as xr

_file = partial(typer.Option, rich_help_panel="Reading the file")
_log = partial(typer.Option, rich_help_panel="With --matches")


def game_command(
    table: Annotated[
        Path, typer.Argument(help="The row player's payoffs, win rates, a log, or task scores.")
    ],
    select: Annotated[str, typer.Option(help="entropy, least-norm or none.")] = "entropy",
    win_rates: Annotated[
        bool, typer.Option("--win-rates", help="Each cell is how often its row beats its column.")
    ] = False,
    tol: Annotated[float, typer.Option(help="The accuracy that converged stands for.")] = 1e-8,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Save the ratings as .csv, .json, .md or .xlsx, or all as .nc."
        ),
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw it as .png, .pdf or .svg.")] = None,
    delimiter: Annotated[str | None, _file(help="The separator of the cells.")] = None,
    decimal: Annotated[str | None, _file(help="The decimal mark.")] = None,
    header: Annotated[bool | None, _file(help="The first row holds labels.")] = None,
    labels: Annotated[bool | None, _file(help="The first column holds labels.")] = None,
    encoding: Annotated[str | None, _file(help="The code page, such as cp1251.")] = None,
    comments: Annotated[bool | None, _file(help="Skip lines that start with # or %.")] = None,
    sheet: Annotated[str | None, _file(help="The name or number of a workbook's sheet.")] = None,
    key: Annotated[str | None, _file(help="The array in a .npz or .mat file.")] = None,
    ignore: Annotated[list[str] | None, _file(help="A column to leave out; repeatable.")] = None,
    same_players: Annotated[
        bool | None, _file("--same-players/--two-teams", help="Who meets whom in win rates.")
    ] = None,
    matches: Annotated[bool, typer.Option("--matches", help="Each row is one game.")] = False,
    tasks: Annotated[
        bool, typer.Option("--tasks", help="Each row is an agent, and each column a task.")
    ] = False,
    lower_is_better: Annotated[
        list[str] | None, typer.Option(metavar="TASK", help="With --tasks; repeatable.")
    ] = None,
    skip_incomplete: Annotated[
        bool | None,
        typer.Option("--skip-incomplete", help="Leave out agents or games that lack a score."),
    ] = None,
    ties: Annotated[float | None, typer.Option(help="Payoffs this close are equal.")] = None,
    players: Annotated[str | None, _log(metavar="A,B", help="The players' columns.")] = None,
    result: Annotated[str | None, _log(help="The column of results.")] = None,
    scores: Annotated[str | None, _log(metavar="A,B", help="The columns of their scores.")] = None,
    winner: Annotated[str | None, _log(help="The column of winners.")] = None,
    loser: Annotated[str | None, _log(help="The column of losers.")] = None,
    outcomes: Annotated[
        str | None, _log(metavar="WIN,LOSS,DRAW", help="The results, as the first player has them.")
    ] = None,
    min_games: Annotated[
        int | None, _log(metavar="N", help="Leave out the players with fewer games.")
    ] = None,
    largest_group: Annotated[
        bool | None, _log("--largest-group", help="Rate only the largest group that games connect.")
    ] = None,
    unmet: Annotated[
        str | None, _log(help="The rate of pairs that never met: bradley-terry (default) or half.")
    ] = None,
    bootstrap: Annotated[int | None, _log(metavar="N", help="Resample the log N times.")] = None,
    seed: Annotated[int, _log(help="The seed of the resamples.")] = 0,
) -> None:
    """Select a Nash equilibrium of a zero-sum game, and rate the strategies."""
    hvi.toolkit.check_outputs([table], [output], plot, formats=list(WRITERS))
    if output is not None and output.suffix.lower() == ".xlsx":
        workbook_library()
    if win_rates + matches + tasks > 1:
        raise hvi.InputError("Give only one of --win-rates, --matches and --tasks.")
    form = _given(delimiter=delimiter, decimal=decimal, encoding=encoding, sheet=sheet)
    layout = _given(header=header, labels=labels, comments=comments, key=key, ignore=ignore)
    roles = _given(players=players, result=result, scores=scores, winner=winner, loser=loser)
    roles |= _given(outcomes=outcomes, min_games=min_games, largest_group=largest_group)
    skipping = _given(skip_incomplete=skip_incomplete)
    _only(matches or tasks, "with --matches or --tasks", skipping)
    _only(matches, "with --matches", roles | _given(unmet=unmet, bootstrap=bootstrap))
    _only(tasks, "with --tasks", _given(lower_is_better=lower_is_better))
    _only(win_rates, "with --win-rates", _given(same_players=same_players))
    _only(not matches, "without --matches", layout)
    with hvi.toolkit.noted() as notes:
        try:
            data: Any = (
                read_matches(table, **form, **roles, **skipping)
                if matches
                else read_game(
                    table,
                    win_rates=win_rates,
                    same_players=same_players,
                    tasks=tasks,
                    **form,
                    **layout,
                    **skipping,
                )
            )
        except hvi.InputError as error:
            raise hvi.InputError(_with_flags(str(error), tasks)) from None
    settings: dict[str, Any] = {"select": select, "tol": tol, "ties": ties or 0.0, "progress": True}
    rate: Callable[..., xr.Dataset] = solve_game
    if matches:
        rate = partial(rate_matches, **_given(unmet=unmet, bootstrap=bootstrap), seed=seed)
    elif tasks:
        rate = partial(rate_tasks, lower_is_better=lower_is_better or ())
    solved = rate(data, **settings)
    try:
        typer.echo(as_text(solved, sorted(notes, key=lambda note: note[0] != "read")))
    finally:  # a closed pipe must not cost the file, nor a full disk the printed answer
        if output is not None:
            (write_ratings if output.suffix.lower() in WRITERS else hvi.save)(solved, output)
    if ties is None and select != "none" and solved.attrs["status"] != "interrupted":
        if matches:
            rate, data = solve_game, solved["payoff"]
        doubt_near_ties(solved, partial(rate, data, **settings), 1.0 if tasks else spread(data))
    if plot is not None:
        with warnings.catch_warnings():  # `game_figure` says it once, with the labels
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            hvi.toolkit.save_figure(game_figure(solved), plot)
    raise typer.Exit(hvi.toolkit.exit_code(solved.attrs["status"]))


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _only(holds: bool, condition: str, options: dict[str, Any]) -> None:
    if options and not holds:
        raise hvi.InputError(f"--{next(iter(options)).replace('_', '-')} applies only {condition}.")


def _with_flags(message: str, tasks: bool) -> str:
    """The reader's advice, with its options spelt as on the command line."""
    if tasks:
        skip = "Fill in a number, or leave out such agents with --skip-incomplete."
        message = message.replace("Fill in a number.", skip)
    message = message.replace("same_players = true", "--same-players")
    message = message.replace("same_players = false", "--two-teams")
    message = re.sub(r"\b(header|labels|comments) = true", r"--\1", message)
    message = re.sub(r"\b(header|labels|comments) = false", r"--no-\1", message)
    texts = "decimal|encoding|key|sheet|ignore|players|result|scores|winner|loser|outcomes"
    return re.sub(rf'\b({texts}) = "', r'--\1 "', message)
