"""Turn what a log says of each game into the first player's share of it, from 0 to 1."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

import hvi_framework as hvi
from hvi_games.columns import PLAYERS, SIDES, Roles, key, own_words

Array = hvi.toolkit.Array
Records = hvi.toolkit.Records
#: The first player's share for each word or number.
Coding = dict[str | float, float]

_DRAWS = (
    *("draw", "drawn", "drew", "tie", "tied", "d", "t", "=", "equal", "even", "same", "remis"),
    *("both", "neither", "none", "bothbad", "bothgood", "tiebothbad", "stalemate"),
)
_WINS = ("w", "win", "wins", "won", "victory", "true", "yes")
_LOSSES = ("l", "loss", "lose", "loses", "lost", "defeat", "false", "no")
_SCORELINE = re.compile(r"(\d+(?:[.,]\d+)?|\d*½|1/2) ?[-–—:] ?(\d+(?:[.,]\d+)?|\d*½|1/2)")
#: What stands for the result of a fixture that was not played. Chess has ``*``.
_UNPLAYED = re.compile(
    r"(?i)[-–—?*.:\s]*|nan|n/?a|null|<na>|#n/a|tb[acd]|vs?\.?|p ?[-–:] ?p|ppd?\.?|postp(\.|oned)"
    r"|canc(\.|ell?ed)|abandoned|suspended|scheduled|pending|unplayed|not played"
)
_OWN_WORDS = 'give the words for a win, a loss and a draw, as in outcomes = "1,0,0.5"'


def gaps(records: Records, roles: Roles, outcomes: Sequence[str] | None) -> NDArray[np.bool_]:
    """A row for each column of results or scores, that marks the games in which it says nothing."""
    if roles.kind == "winner":
        return np.zeros((1, len(records.columns[0].codes)), bool)
    meant = {text.casefold() for text in outcomes or ()}
    names = {*records.columns[0].texts, *records.columns[1].texts} - {""}

    def is_gap(text: str) -> bool:
        is_meant = text.casefold() in meant or (roles.kind == "result" and text in names)
        return not is_meant and _UNPLAYED.fullmatch(text) is not None

    return np.array(
        [np.array([*map(is_gap, texts)])[codes] for texts, codes in records.columns[2:]]
    )


def relative_result(results: Iterable[str], pair: Sequence[str]) -> str | None:
    """A result that speaks for the first player without naming its side, such as W or 2-0."""
    initials = {word[0] for words in own_words(pair) for word in words}
    verbs = {*_WINS, *_LOSSES} - initials
    return next((t for t in sorted(results) if re.match(r"-?[\d.½]", t) or key(t) in verbs), None)


def shares(
    records: Records,
    roles: Roles,
    names: list[str],
    sides: tuple[NDArray[np.intp], NDArray[np.intp]],
    outcomes: Sequence[str] | None,
    decimal: str | None,
) -> Array:
    """The share in each game, whose players are the ``names`` at the indices in ``sides``."""
    if roles.kind == "result":
        return _from_results(records, roles, names, sides, outcomes, decimal)
    columns = records.columns[2:]
    if roles.kind == "scores":
        first, second = (
            _checked(records, name, column, column.numbers(decimal), "a number")
            for name, column in zip(roles.ends, columns, strict=True)
        )
        hvi.toolkit.note("results", "the higher score wins")
        return np.select([first > second, first == second], [1.0, 0.5])
    if not columns:
        return np.ones(len(sides[0]))
    marks = dict.fromkeys(("1", "true", "yes", "y", "x", "draw", "tie"), 0.5)
    marks |= dict.fromkeys(("", "0", "false", "no", "n"), 1.0)
    values = np.array([marks.get(text.casefold(), np.nan) for text in columns[0].texts])
    return _checked(records, roles.ends[0], columns[0], values, "true or false")


def _checked(
    records: Records, name: str, column: hvi.toolkit.Column, values: Array, kind: str
) -> Array:
    for game in np.flatnonzero(np.isnan(values)[column.codes])[:1]:
        text = column.texts[column.codes[game]]
        found = f"holds {text[:40]!r}" if text else "is blank"
        skip = ", or skip such games with --skip-incomplete" * bool(_UNPLAYED.fullmatch(text))
        raise hvi.InputError(f"{records.place(game)}: {name!r} {found}. Write {kind}{skip}.")
    return values[column.codes]


def _from_results(
    records: Records,
    roles: Roles,
    names: list[str],
    sides: tuple[NDArray[np.intp], NDArray[np.intp]],
    outcomes: Sequence[str] | None,
    decimal: str | None,
) -> Array:
    texts, codes = column = records.columns[2]
    tokens = list(map(_token, texts, column.numbers(decimal)))
    is_winner = key(roles.ends[0]).startswith("winner")
    if outcomes is None:
        codings = _codings(roles.players, is_winner and not {0.5, -1} & set(tokens))
    else:
        numbers = hvi.toolkit.Column(list(outcomes), codes).numbers(decimal)
        codings = [dict(zip(map(_token, outcomes, numbers), (1, 0, 0.5), strict=False))]
    if len(outcomes or ()) < 3:
        codings = [dict.fromkeys(_DRAWS, 0.5) | coding for coding in codings]
    if outcomes is not None or not is_winner:
        codings[0] = _between(codings[0], tokens, outcomes is not None) | codings[0]
    counts = np.bincount(codes)
    readings = [
        np.array([coding.get(t, _scoreline(text)) for t, text in zip(tokens, texts, strict=True)])
        for coding in codings
    ]
    by_word = min(readings, key=lambda values: counts @ np.isnan(values))
    found, places = by_word[codes], {name: place for place, name in enumerate(names)}
    named = np.array([places.get(text, -1) for text in texts])
    if outcomes is None and (named >= 0).any():
        winners = named[codes]
        is_draw = np.array([token in _DRAWS for token in tokens])
        # A player may be called "a" or "1", so a log names either its winners or their sides.
        is_clear = np.isnan(by_word[named >= 0]).all()
        rest = found if is_clear else np.where(is_draw, 0.5, np.nan)[codes]
        by_name = np.where(winners == sides[0], 1.0, np.where(winners == sides[1], 0.0, rest))
        faults = np.isnan(by_name).sum() - np.isnan(found).sum()
        if is_clear or faults < 0 or (faults == 0 and is_winner):
            found, by_word = by_name, np.where(is_draw | is_clear, by_word, np.nan)
            hvi.toolkit.note("results", f"{roles.ends[0]!r} names the winner")
    for game in np.flatnonzero(np.isnan(found))[:1]:
        text, (first, second) = texts[codes[game]], (names[side[game]][:40] for side in sides)
        raise hvi.InputError(
            f"{records.place(game)}: the result {text[:40]!r} is not known. Write {first!r}, "
            f"{second!r} or 'draw', or {_OWN_WORDS}."
        )
    first, second = roles.players
    meanings = {1.0: f"a win for {first}", 0.0: f"a win for {second}", 0.5: "a draw"}
    for share, meaning in meanings.items():
        if said := [text for text, value in zip(texts, by_word, strict=True) if value == share]:
            hvi.toolkit.note("results", f"{meaning}: {hvi.toolkit.listed(said)}")
    if (parts := np.flatnonzero(by_word % 0.5 > 0)).size:
        example = f"{texts[parts[0]][:40]!r} as {by_word[parts[0]]:.6g}"
        hvi.toolkit.note("results", f"a share of a win for {first}, such as {example}")
    return found


def _between(coding: Coding, tokens: list[str | float], is_given: bool) -> Coding:
    """The shares of the numbers that lie between those of a loss and a win.

    A draw between those two divides the scale. One that was not given must hold every number.
    """
    marks = {share: token for token, share in coding.items() if not isinstance(token, str)}
    if not {0, 1} <= marks.keys():
        return {}
    low, high = sorted([marks[0], marks[1]])
    scale = sorted((token, share) for share, token in marks.items() if low <= token <= high)
    numbers = [token for token in tokens if not isinstance(token, str)]
    inside = [number for number in numbers if low <= number <= high]
    if not math.isfinite(high - low) or not (is_given or inside == numbers):
        return {}
    return dict(zip(inside, np.interp(inside, *np.transpose(scale)).tolist(), strict=True))


def _token(text: str, number: float) -> str | float:
    """A number, or a word without its case, its punctuation and a closing ``wins``."""
    if not math.isnan(number):
        return number
    if _SCORELINE.fullmatch(text) or not re.search(r"[^\W\d_]", text):
        return text
    return re.sub(r"(?<=.)(wins?|won)$", "", key(text))


def _scoreline(text: str) -> float:
    """The share in a result such as ``3-1`` or ``½-½``; NaN for any other text."""
    if not (found := _SCORELINE.fullmatch(text)):
        return math.nan
    first, second = (float(re.sub("½|1/2", ".5", s).replace(",", ".")) for s in found.groups())
    return (first > second) + (first == second) / 2


def _codings(pair: Sequence[str], is_index: bool) -> list[Coding]:
    """The usual ways to write results, the likeliest first.

    With ``is_index``, 0 could as well number the first player as say that it lost.
    """
    ours, theirs = own_words(pair)
    is_flipped = any(a in theirs and b in ours for a, b in SIDES)

    def both(first: str | float, second: str | float) -> Coding:
        return {first: 1.0 - is_flipped, second: float(is_flipped)}

    sides: Coding = {}
    initials: Coding = {}
    for a, b in SIDES:
        is_own = {a, b} <= ours | theirs
        if is_own or a in ("left", "a", "1", "first"):
            for stem in ("", *PLAYERS):
                sides |= both(stem + a, stem + b) | both(a + stem, b + stem)
        if is_own and a in ("left", "white", "home"):
            initials = both(a[0], b[0])
    sides |= {key(pair[0]): 1.0, key(pair[1]): 0.0}
    if "h" in initials:  # so that A is away
        del sides["a"], sides["b"]
    verbs: Coding = {**dict.fromkeys(_WINS, 1.0), **dict.fromkeys(_LOSSES, 0.0)}
    numbers: list[Coding] = [{1: 1, 0: 0, 0.5: 0.5}, {1: 1, -1: 0, 0: 0.5}]
    sided = [initials, {"x": 0.5} | both(1, 2)]
    return [coding | sides for coding in (sided if is_index else [*numbers, *sided, verbs])]
