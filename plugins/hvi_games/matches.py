"""Read a log of matches, one game a row, and count the games of each pair."""

import os
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import hvi_framework as hvi
from hvi_games.columns import Roles, find_roles, key, own_words, words
from hvi_games.counts import Games
from hvi_games.outcomes import gaps, relative_result, shares

if TYPE_CHECKING:
    import xarray as xr

#: The counts of all pairs are dense matrices, and the solver's time is cubic.
MAX_PLAYERS = 5000
_ADVICE = (
    'Name them, as in players = "red,blue" with result = "outcome" or scores = "red_pts,blue_pts", '
    'or as in winner = "champion" with loser = "beaten".'
)
_COUNTS = ("count", "counts", "weight", "games", "frequency")


def read_matches(
    path: str | os.PathLike[str],
    *,
    players: str | Sequence[str] | None = None,
    result: str | None = None,
    scores: str | Sequence[str] | None = None,
    winner: str | None = None,
    loser: str | None = None,
    outcomes: str | Sequence[str] | None = None,
    min_games: int = 1,
    largest_group: bool = False,
    skip_incomplete: bool = False,
    decimal: str | None = None,
    **options: Any,
) -> "xr.Dataset":
    """The ``wins`` and ``draws`` of each ``row`` against each ``column``, in the order of names.

    Fixtures with no result are skipped. A result that is a share of a win counts in part among the
    ``wins`` of both players, and is also listed as the ``share`` of ``first`` against ``second``.

    Parameters
    ----------
    path, decimal, **options
        A table, a workbook or JSON lines, and its ``delimiter``, ``encoding`` or ``sheet``.
    players, result, scores, winner, loser
        The names of the columns, where they are not the usual ones. Two names are a list, or
        one text with a comma.
    outcomes
        The results that stand for a win of the first player, for a loss and perhaps for a draw.
        A number between those of a win and a loss is a share of a win.
    min_games
        Leave out players until all the rest have played so many games among themselves.
    largest_group
        Keep only the largest group of players that games connect.
    skip_incomplete
        Skip the games that lack a name or one of their two scores.
    """
    min_games = hvi.as_count(min_games, "min_games", at_least=0)
    given = _given(players, result, scores, winner, loser)
    codes = _several("outcomes", outcomes, (2, 3))
    header: list[str] = []

    def choose(cells: list[str]) -> tuple[str, ...]:
        header[:] = cells
        found = find_roles(cells, *given)
        return (*found.players, *found.ends) if found else ()

    asked = [*(given[0] or ()), *given[2]]
    advice = f"It needs {hvi.toolkit.listed(asked)}. " * bool(asked) + _ADVICE
    records = hvi.toolkit.read_records(path, choose, advice=advice, **options)
    roles = find_roles(header, *given)
    assert roles is not None
    if codes and roles.kind != "result":
        raise hvi.InputError(f'{path}: outcomes applies to a column of results. Set result = "…".')
    if not len(records.columns[0].codes):
        raise hvi.InputError(f"{path} has a header and no games. Add one game a row.")
    played, unplayed = _played(path, records, roles, codes, skip_incomplete)
    names, sides = _players(played, roles)
    games = Games(names, *sides, shares(played, roles, names, sides, codes, decimal))
    if not given[0]:
        _refuse_reversed(path, header, roles, played, codes is not None)
    _doubt(path, names, [name for name in header if name not in (*roles.players, *roles.ends)])
    if unplayed and key(roles.ends[0]).startswith("win") and 0.5 not in games.shares:
        warnings.warn(
            f"{path}: the log has no draws, and the games with no {roles.ends[0]!r} are skipped as "
            "unplayed. If they were drawn, write 'draw' there.",
            stacklevel=2,
        )
    hvi.toolkit.note("read", f"{path}, {games.shares.size:,} games among {len(names):,} players")
    games = games.among_regulars(min_games)
    games = games.in_largest_group() if largest_group else games
    if len(games.names) > MAX_PLAYERS:
        raise hvi.InputError(
            f"{path} has {len(games.names):,} players, past the limit of {MAX_PLAYERS:,}. Check "
            f"that {hvi.toolkit.listed(roles.players)} hold the players, or keep those with the "
            "most games, with --min-games."
        )
    return games.counted()


def refuse_log(path: str | os.PathLike[str], **options: Any) -> None:
    """Refuse a file that was given as a table, but has the header of a log."""
    found: list[str] = []

    def choose(cells: list[str]) -> list[str]:
        roles = (
            find_roles(cells)
            if cells and cells[0] and any(map(str.isalpha, map(key, cells[:20])))
            else None
        )
        # The columns of a table of payoffs may well be called a, b and win.
        if roles and not {"win", "won", "score"} & set(map(key, roles.ends)):
            found.extend([*roles.players, *roles.ends])
        return found

    with hvi.toolkit.noted(), suppress(hvi.InputError):
        hvi.toolkit.read_records(path, choose, most=1, **options)
    if found:
        raise hvi.InputError(
            f"{path} looks like a log with one game a row, since it has the columns "
            f"{hvi.toolkit.listed(found)}. Read it with --matches, or in Python with read_matches. "
            "If it is a table of payoffs, rename one of them, or set labels = true if it has them."
        )


def _several(name: str, value: Any, counts: tuple[int, ...]) -> list[str] | None:
    if value is None:
        return None
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    parts = [str(item).strip() for item in items]
    if len(parts) not in counts or len(set(parts)) < len(parts):
        raise hvi.InputError(
            f"{name} must be {' or '.join(map(str, counts))} different names with commas between "
            f"them, not {value!r}."
        )
    return parts


def _given(
    players: Any, result: str | None, scores: Any, winner: str | None, loser: str | None
) -> tuple[list[str] | None, Any, list[str]]:
    """The arguments of `find_roles`."""
    pair, points = _several("players", players, (2,)), _several("scores", scores, (2,))
    ends = [name for name in (result, points, winner) if name is not None]
    if len(ends) > 1 or (loser is not None and (winner is None or pair)):
        raise hvi.InputError(f"These columns do not go together. {_ADVICE}")
    if winner is not None and loser is not None:
        return _several("winner and loser", [winner, loser], (2,)), "winner", []
    if points:
        return pair, "scores", points
    return pair, "result" if ends else None, list(map(str, ends))


def _played(
    path: str | os.PathLike[str],
    records: hvi.toolkit.Records,
    roles: Roles,
    outcomes: Sequence[str] | None,
    skip_incomplete: bool,
) -> tuple[hvi.toolkit.Records, int]:
    """The records that are games, and the number of fixtures with no result."""

    def named(test: Callable[[str], bool]) -> NDArray[np.bool_]:
        first, second = (np.array([*map(test, texts)])[at] for texts, at in records.columns[:2])
        return np.asarray(first | second)

    # A quote that is never closed runs on to the next one, and takes whole games with it.
    for game in np.flatnonzero(named(lambda name: "\n" in name))[:1]:
        raise hvi.InputError(
            f"{records.place(game)}: a name runs over the end of the line. Check its quotes."
        )
    blanks, nameless = gaps(records, roles, outcomes), named(lambda name: not name)
    unplayed = blanks.all(axis=0) & ~nameless
    incomplete = (blanks.any(axis=0) | nameless) & ~unplayed & skip_incomplete
    for skipped, what in ((unplayed, "unplayed fixture"), (incomplete, "incomplete game")):
        if count := int(skipped.sum()):
            place = records.place(int(skipped.argmax())).rpartition(", ")[2]
            hvi.toolkit.note(
                "skipped", f"{count:,} {what}{'s, the first' * (count > 1)} in {place}"
            )
    if (unplayed | incomplete).all():
        raise hvi.InputError(
            f"{path} has no game with two players and a result. Check that "
            f"{hvi.toolkit.listed([*roles.players, *roles.ends])} are the right columns."
        )
    return records.only(~(unplayed | incomplete)), int(unplayed.sum())


def _players(
    records: hvi.toolkit.Records, roles: Roles
) -> tuple[list[str], tuple[NDArray[np.intp], NDArray[np.intp]]]:
    """The names, and for each side the index of its player in each game."""
    columns = records.columns[:2]
    names = sorted({*columns[0].texts, *columns[1].texts})
    places = {name: place for place, name in enumerate(names)}
    first, second = (np.array([places[text] for text in texts])[codes] for texts, codes in columns)
    blank = places.get("", -1)
    for game in np.flatnonzero((first == blank) | (second == blank) | (first == second))[:1]:
        pair = names[first[game]], names[second[game]]
        fault = f"{pair[0][:40]!r} meets itself. Correct a name, or remove the game"
        if "" in pair:
            fault = (
                f"the name in {roles.players[pair.index('')]!r} is blank. Fill it in, or skip such "
                "games with --skip-incomplete"
            )
        raise hvi.InputError(f"{records.place(game)}: {fault}.")
    return names, (first, second)


def _refuse_reversed(
    path: str | os.PathLike[str],
    header: list[str],
    roles: Roles,
    records: hvi.toolkit.Records,
    is_coded: bool,
) -> None:
    """A result of W or 2-0 could speak for either under ``away,home``, or as ``away_won``."""
    first, second = roles.players
    if roles.kind != "result" or key(second) == "opponent":
        return
    title = set() if is_coded else set(words(roles.ends[0]))
    ours, theirs = (bool(own & title) for own in own_words(roles.players))
    names = {*records.columns[0].texts, *records.columns[1].texts}
    text = relative_result(set(records.columns[2].texts) - names, roles.players)
    is_reversed = theirs if ours != theirs else header.index(first) > header.index(second)
    if text is not None and is_reversed:
        cause = f"comes before {first!r}" if ours == theirs else f"is named in {roles.ends[0]!r}"
        raise hvi.InputError(
            f"{path} is ambiguous: {second!r} {cause}, so the result {text[:40]!r} could speak for "
            f'either. Put that one first, as in players = "{first},{second}" or '
            f'players = "{second},{first}".'
        )


def _doubt(path: str | os.PathLike[str], names: list[str], others: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        twin = seen.setdefault(
            "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip("*."), name
        )
        if twin != name:
            warnings.warn(
                f"{path}: {twin[:40]!r} and {name[:40]!r} are rated as two players. If they are "
                "one, write its name in one way.",
                stacklevel=3,
            )
            break
    for name in [name for name in others if key(name) in _COUNTS][:1]:
        warnings.warn(
            f"{path}: each row counts as one game, whatever its column {name!r} says.", stacklevel=3
        )
