"""Read a game from a table of payoffs or of win rates."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import hvi_framework as hvi
from hvi_games.matches import refuse_log

if TYPE_CHECKING:
    import xarray as xr

Array = hvi.toolkit.Array
PathLike = str | os.PathLike[str]
Labels = list[str] | None

#: By how much two win rates that are rounded to whole percentages can miss a sum of 1.
_ROUNDING = 0.0101
_ARRAYS = (".npy", ".npz", ".mtx", ".mat")
_WHICH = "Say which with same_players = true or same_players = false."


def read_game(
    path: PathLike,
    *,
    win_rates: bool = False,
    same_players: bool | None = None,
    tasks: bool = False,
    skip_incomplete: bool = False,
    encoding: str | None = None,
    **options: Any,
) -> "xr.DataArray":
    """The row player's payoffs, along ``row`` and ``column``, with their labels.

    Parameters
    ----------
    path, **options
        A file in any format of `hvi.read_array`, and the options for it.
    win_rates
        Each cell is the chance ``P`` that its row beats its column, and the payoff is ``P − ½``.
        If the same players are on both sides, it is ``(P − Pᵀ) / 2``, which counts a draw as
        half a win and does not use the diagonal.
    same_players
        Whether they are, if the labels and the diagonal should not decide it.
    tasks
        The table holds the scores of agents on tasks, so their names may be in any column.
    skip_incomplete
        With ``tasks``, leave out the tasks that have no score, and then the agents that lack one.
    encoding
        The code page of a table that is neither in Unicode nor in Windows-1252.
    """
    import xarray as xr

    if same_players is not None and not win_rates:
        raise hvi.InputError("same_players = true or same_players = false needs win_rates = true.")
    if (tasks and win_rates) or (skip_incomplete and not tasks):
        raise hvi.InputError("skip_incomplete needs tasks, and tasks cannot go with win_rates.")
    if Path(path).suffix.lower() not in _ARRAYS:
        options["missing"] = np.nan if skip_incomplete else None
    may_be_blank = win_rates and same_players is not False
    values, rows, columns = _read(path, may_be_blank, tasks, encoding, options)
    m, n = values.shape
    order = _same_players(path, values, rows, columns, same_players) if may_be_blank else None
    if order is not None:
        values = values[:, order]
        rows = columns = rows or columns
    rows, columns = _named(rows, m), _named(columns, n)

    def cell(i: int, j: int) -> str:
        return f"{values[i, j]:g} in row {rows[i]!r} and column {columns[j]!r}"

    for i, j in np.argwhere(np.isinf(values))[:1]:
        raise hvi.InputError(f"{path} has {cell(i, j)}. Replace it with a finite number.")
    payoff = _from_rates(path, values, order is not None, cell) if win_rates else values
    table = xr.DataArray(payoff, {"row": rows, "column": columns}, ("row", "column"))
    return _complete(path, table) if skip_incomplete else table


def _complete(path: PathLike, scores: "xr.DataArray") -> "xr.DataArray":
    gaps = np.isnan(scores.values)
    empty = gaps.all(axis=0)
    lacking = gaps[:, ~empty].any(axis=1)
    if empty.all() or np.count_nonzero(~lacking) < 2:
        worst = str(scores["column"].values[(gaps.sum(axis=0) * ~empty).argmax()])[:40]
        raise hvi.InputError(
            f"{path}: fewer than two agents have every score. Leave out the tasks with the most "
            f'gaps, as in ignore = "{worst}".'
        )
    for side, left, what in (
        ("column", empty, "tasks with no"),
        ("row", lacking, "agents that lack a"),
    ):
        if left.any():
            names = hvi.toolkit.listed(scores[side].values[left].tolist())
            hvi.toolkit.note("left out", f"{what} score, {left.sum():,} of {left.size:,}: {names}")
    return scores[~lacking, ~empty]


def _read(
    path: PathLike, may_be_blank: bool, tasks: bool, encoding: str | None, options: dict[str, Any]
) -> tuple[Array, Labels, Labels]:
    """The numbers and the labels. In a table, NaN stands for a blank that is allowed."""
    if Path(path).suffix.lower() in _ARRAYS:
        array = hvi.read_array(path, diagonal=0.5 if may_be_blank else None, **options)
        values = hvi.as_array(array, str(path), infinite=True)
        if values.ndim != 2:
            raise hvi.InputError(f"{path} has shape {values.shape}. Give rows and columns.")
        return values, None, None
    if options.pop("key", None) is not None:
        raise hvi.InputError(f"{path}: key applies only to .npz and .mat files. Leave it out.")
    if options.get("header") is not False and not (options.get("labels") or options.get("ignore")):
        form = {name: options.get(name) for name in ("delimiter", "sheet")}
        refuse_log(path, encoding=encoding, **form)
    if tasks and options.get("labels") is None:
        options["labels"] = "anywhere"
    values, rows, columns = hvi.toolkit.read_table(
        path, encoding=encoding, diagonal=np.nan if may_be_blank else None, **options
    )
    if encoding is None:
        hvi.toolkit.doubt_encoding(path, [*(rows or ()), *(columns or ())])
    if not rows and _is_list_of_games(values):
        warnings.warn(
            f"{path} is solved as a table of payoffs, but each row could be two players and a "
            "result. If it is a log, name its columns and read it with --matches.",
            stacklevel=3,
        )
    return values, rows, columns


def _is_list_of_games(values: Array) -> bool:
    if values.shape[1] != 3 or len(values) < 4:
        return False
    first, second, result = values.T
    are_players = np.isin(values[:, :2], np.arange(10_000)).all() and (first != second).all()
    return bool(are_players and values.max() > 2 and np.isin(result, (0, 0.5, 1)).all())


def _same_players(
    path: PathLike, values: Array, rows: Labels, columns: Labels, stated: bool | None
) -> list[int] | None:
    """The column of each row's player, or None if the sides are two teams."""
    m, n = values.shape
    if m != n:
        if stated:
            raise hvi.InputError(
                f"{path} has {m} rows and {n} columns, so they are not the same players. Leave "
                'out each column that is no player, as in ignore = "total".'
            )
        _doubt_extras(path, values, rows or [], columns or [])
        return None
    if not (rows and columns):
        return list(range(n))
    if (order := hvi.toolkit.match_labels(rows, columns)) is not None:
        return order
    strangers = [row for row in rows if row.casefold() not in map(str.casefold, columns)]
    is_blank = np.isnan(values.diagonal()).all()
    if stated and any(row in columns and row != columns[i] for i, row in enumerate(rows)):
        raise hvi.InputError(
            f"{path}: the row {strangers[0][:40]!r} has no column of that name. Correct it."
            if strangers
            else f"{path}: the rows and the columns repeat different names. Correct them."
        )
    if not stated and 0 < len(strangers) < n / 2:
        taken = "the same players in the same order" if is_blank else "two teams"
        warnings.warn(
            f"{path}: the row {strangers[0][:40]!r} has no column of that name, and the rows and "
            f"the columns are taken for {taken}. If it is mistyped, correct it.",
            stacklevel=3,
        )
    elif not (stated or is_blank) and _could_be_one_team(values):
        raise hvi.InputError(
            f"{path} is ambiguous: its rows and columns have different names, but its rates are "
            f"like those of players against themselves. {_WHICH}"
        )
    return list(range(n)) if stated or is_blank else None


def _could_be_one_team(values: Array) -> bool:
    """Whether the diagonal is a filler and opposite rates leave room for draws, and it matters."""
    rates = values / (100 if np.nanmax(values) > 1 else 1)
    sums = rates + rates.T
    is_filler = len(rates) > 2 and np.ptp(rates.diagonal()) == 0
    fit = (sums[~np.eye(len(sums), dtype=bool)] <= 1 + _ROUNDING).all()
    return bool(is_filler and fit and np.abs(sums - 1).max() > _ROUNDING)


def _doubt_extras(path: PathLike, values: Array, rows: list[str], columns: list[str]) -> None:
    """Where all of one side are on the other too, the rest of that may be no players."""
    if len(rows) > len(columns):
        values, rows, columns = values.T, columns, rows
    if len(rows) < 2 or not set(rows) < set(columns):
        return
    is_extra = np.isin(columns, rows, invert=True)
    games = values[:, ~is_extra]
    for name, extra in zip(np.array(columns)[is_extra].tolist(), values.T[is_extra], strict=True):
        totals = np.nansum(games, axis=1)
        # A mean or a sum, with or without the diagonal, rises in step with the total.
        line = np.column_stack([totals, np.ones(len(rows))])
        if len(rows) > 2 and np.isfinite(line + extra[:, None]).all() and np.ptp(extra) > 0:
            misfit = line @ np.linalg.lstsq(line, extra)[0] - extra
            if np.abs(misfit).max() <= 2 * _ROUNDING * np.ptp(extra):
                raise hvi.InputError(
                    f"{path}: {name[:40]!r} looks like a summary of the players. Remove it, or "
                    f'for a column set ignore = "{name[:40]}". If it is a player, set '
                    "same_players = false."
                )
        warnings.warn(
            f"{path}: {name[:40]!r} is on one side only, so the sides count as two teams. If it "
            "is no player, leave it out.",
            stacklevel=4,
        )


def _from_rates(
    path: PathLike, values: Array, is_one_team: bool, cell: Callable[[int, int], str]
) -> Array:
    """The payoffs for win rates from 0 to 1, or from 0 to 100."""
    counts = ~np.isnan(values) & (~np.eye(len(values), dtype=bool) if is_one_team else True)
    whole = 100 if _are_percentages(values, counts, is_one_team) else 1
    for i, j in np.argwhere(counts & ((values < 0) | (values > whole)))[:1]:
        raise hvi.InputError(
            f"{path} has {cell(i, j)}. Write all win rates in one way: as 0.55, as 55% or as 55. "
            "Divide counts of wins by the games played."
        )
    rates: Array = np.where(counts, values / whole, 0.5)
    sides = "the same players on both sides" if is_one_team else "two different teams"
    hvi.toolkit.note("win rates", f"from 0 to {whole}, with {sides}")
    if not is_one_team:
        return rates - 0.5
    for i, j in np.argwhere(np.triu(np.abs(rates + rates.T - 1) > _ROUNDING, 1))[:1]:
        warnings.warn(
            f"{path} has {cell(i, j)}, and {cell(j, i)}. They do not add up to {whole}, so half "
            "their difference is the payoff, as it should be if the rest are draws.",
            stacklevel=3,
        )
    return (rates - rates.T) / 2


def _are_percentages(values: Array, counts: Any, is_one_team: bool) -> bool:
    """Whether rates run to 100, as opposed to a slip among rates to 1, or counts of wins."""
    if not (values[counts] > 1).any():
        return False
    if not is_one_team:
        return bool(np.median(values[counts & (values != 0)]) > 1 and np.nanmax(values) > 10)
    sums = (values + values.T)[counts]
    # Draws take some of the 100, but hardly most of it in most pairs, or all of it in one.
    return bool(np.median(sums) >= 50 and not ((sums > 0) & (sums <= 2)).any())


def _named(labels: Labels, count: int) -> list[str]:
    """The labels, with its number for each strategy that has none."""
    return [label or str(number) for number, label in enumerate(labels or [""] * count, 1)]
