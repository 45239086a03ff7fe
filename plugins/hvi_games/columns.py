"""Tell from the header of a log which columns hold the players, and which the result."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

#: The words that tell the first player's columns from the second's, the surest first.
SIDES = (
    ("left", "right"),
    ("white", "black"),
    ("home", "away"),
    ("a", "b"),
    ("1", "2"),
    ("first", "second"),
    ("one", "two"),
    ("x", "y"),
)
PLAYERS = ("player", "model", "agent", "team", "system", "bot", "engine", "candidate", "item", "p")
_SCORES = {"score", "scores", "goals", "points", "pts", "runs", "winner"}
_RESULTS = (
    *("winner", "winnername", "winnerid", "result", "outcome", "ftr", "preference", "preferred"),
    *("verdict", "choice", "vote", "won", "win", "score"),
)
#: These name a result only where no scores do, since they may also say that a game is over.
_FULL_TIME = (
    "ft",
    "fulltime",
    "ftscore",
    "fulltimescore",
    "ftresult",
    "fulltimeresult",
    "finalscore",
)
_DRAWS = ("draw", "tie", "isdraw", "istie", "drawn", "tied")


class Roles(NamedTuple):
    """The columns of the two players, and those that say how their game ended.

    By ``kind``, ``ends`` is one result, two scores, or, if the first player always won, nothing
    but perhaps a mark for draws.
    """

    players: tuple[str, ...]
    kind: Literal["result", "scores", "winner"]
    ends: tuple[str, ...]


def words(name: str) -> list[str]:
    """The words and numbers in a name.

    Examples
    --------
    >>> words("HomeTeam"), words("player_2"), words("p1")
    (['home', 'team'], ['player', '2'], ['p', '1'])
    """
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def key(name: str) -> str:
    """The name without its letter case and punctuation."""
    return "".join(words(name))


def find_roles(
    header: Sequence[str],
    players: Sequence[str] | None = None,
    kind: Literal["result", "scores", "winner"] | None = None,
    ends: Sequence[str] = (),
) -> Roles | None:
    """The roles in a header, or None if it has not all of them. What is given is not looked for."""
    if len(header) < 2:
        return None
    known = {key(name): name for name in reversed(header) if key(name)}
    given = [name if name in header else known.get(key(name)) for name in (*(players or ()), *ends)]
    if None in given:
        return None
    found = tuple(filter(None, given))
    pair, ends = found[: len(players or ())], found[len(players or ()) :]
    pair = pair or _players(known)
    if kind is None and pair:
        rest = {name: cell for name, cell in known.items() if cell not in pair}
        result = next(((rest[name],) for name in _RESULTS if name in rest), ())
        scores = _scores(rest, pair)
        if scores and result == (rest.get("score"),):
            result = ()
        if not scores:
            result = result or next(((rest[name],) for name in _FULL_TIME if name in rest), ())
        kind, ends = ("result", result) if result else ("scores", scores) if scores else (None, ())
    if kind is None and not players and (pair := _winner_and_loser(known)):
        kind = "winner"
    if kind == "winner":
        ends = tuple(known[name] for name in _DRAWS if name in known)[:1]
    return Roles(pair, kind, ends) if pair and kind else None


def _players(known: dict[str, str]) -> tuple[str, ...]:
    for sides in SIDES:
        for stem in (*PLAYERS, "name", ""):
            for form in ("{0}{1}", "{1}{0}", "{0}{1}name", "{1}{0}name", "{0}{1}id", "{1}{0}id"):
                names = [form.format(stem, side) for side in sides]
                if all(name in known and not name.isdigit() for name in names):
                    return tuple(known[name] for name in names)
    if "opponent" in known:
        return next(((known[n], known["opponent"]) for n in (*PLAYERS, "name") if n in known), ())
    return ()


def _winner_and_loser(known: dict[str, str]) -> tuple[str, ...]:
    for sides in (("winner", "loser"), ("winning", "losing")):
        for stem in ("", "name", *PLAYERS, "id"):
            if all(side + stem in known for side in sides):
                return tuple(known[side + stem] for side in sides)
    return ()


def own_words(pair: Sequence[str]) -> tuple[set[str], set[str]]:
    """The words that each of two names has and the other lacks."""
    first, second = (set(words(name)) for name in pair)
    return first - second, second - first


def _scores(known: dict[str, str], pair: tuple[str, ...]) -> tuple[str, ...]:
    """The columns that are named by a word for a score and a word of each player's column."""
    sides = own_words(pair)
    if sides == ({"home"}, {"away"}) and {"fthg", "ftag"} <= known.keys():  # full-time goals
        return known["fthg"], known["ftag"]
    for word in sorted(_SCORES, key=lambda word: (not word.startswith("score"), word)):
        found = [
            [cell for cell in known.values() if _is_score(cell, word, player, own)]
            for player, own in zip(pair, sides, strict=True)
        ]
        if not found[0] and word in known and key(pair[1]) == "opponent":
            found[0] = [known[word]]
        if all(len(cells) == 1 for cells in found):
            return tuple(cells[0] for cells in found)
    return ()


def _is_score(name: str, word: str, player: str, own: set[str]) -> bool:
    parts = set(words(name))
    return word in parts and bool(parts & own) and parts <= {word, *words(player)}
