"""Tell from their names which rows and columns belong together, and which sum up the others."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.errors import InputError
from hvi_framework.files.layout import TableParts
from hvi_framework.files.notes import note

_TOTAL = re.compile(r"(?i)\W*(grand |row |column )?(totals?|sum)\W*")
_AVERAGE = re.compile(r"(?i)\W*(row |column )?(average|avg|mean|overall)( score| win.?rate)?\W*")
#: What else stands beside the results in a table of players against players.
_STANDING = re.compile(
    r"(?i)\W*((total|average|avg|mean|overall)\b.*|all|scores?|points|pts|rank|place|rating|elo"
    r"|wins|losses|draws|games|win.?(rate|%))\W*"
)
_VERSUS = re.compile(
    r"(?i)^(.*[\W_])?(vs?|versus|against|beats|opp|opponent)[\W_]+|[\W_]+(opp|opponent)\W*$"
)
_RANK = re.compile(r"^\W?(\d+)[.):]?\s+")


def _folded(name: str) -> str:
    return "".join(name.casefold().split())


def _letters(name: str) -> str:
    """The name less what R and Markdown change in it."""
    return re.sub(r"[\W_]|^X(?=\d)", "", name).casefold()


def _opponent(name: str) -> str:
    return _letters(_VERSUS.sub("", name))


def _rank(name: str) -> str:
    found = _RANK.match(name)
    return found[1] if found else _letters(name)


#: Ever looser keys, for the rows and for the columns.
_KEYS: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (str, str),
    (_folded, _folded),
    (_letters, _letters),
    (_letters, _opponent),
    (lambda name: _letters(_RANK.sub("", name)), _opponent),
    (_rank, _opponent),
)


def match_labels(rows: Sequence[str], columns: Sequence[str]) -> list[int] | None:
    """The column of each row's namesake, or None unless the two sides pair off.

    Letter case and punctuation are passed over, as are ``vs`` before a column's name and a
    number before a row's. The columns may also carry just those numbers.

    Examples
    --------
    >>> match_labels(["Ada", "Bo"], ["vs bo", "vs ada"]), match_labels(["1 Ada", "2 Bo"], "12")
    ([1, 0], [0, 1])
    """
    for row_key, column_key in _KEYS:
        left, top = list(map(row_key, rows)), list(map(column_key, columns))
        # Namesakes pair off in order, but a loose key must not make namesakes.
        if sorted(left) == sorted(top) and (row_key in (str, _folded) or len(set(top)) == len(top)):
            order = np.argsort(top, stable=True)[np.argsort(np.argsort(left, stable=True))]
            return list(map(int, order))
    return None


def without_standings(layout: TableParts) -> TableParts:
    """The layout less its totals, ranks and the like, if it is of players against themselves."""
    rows, columns = [row.cells[0] for row in layout.body], layout.heading.cells[1:]
    if not (layout.labelled and columns):
        return layout

    def extras(names: list[str], opposite: list[str]) -> list[int]:
        summaries = (_TOTAL, _AVERAGE, _STANDING)
        found = [i for i, name in enumerate(names) if any(s.fullmatch(name) for s in summaries)]
        return [i for i in found if _letters(names[i]) not in map(_letters, opposite)]

    low, wide = extras(rows, columns), extras(columns, rows)
    players = [name for i, name in enumerate(rows) if i not in low]
    opponents = [name for j, name in enumerate(columns) if j not in wide]
    is_numbered = opponents == [str(i + 1) for i in range(len(players))]
    if not (low + wide and players and (is_numbered or match_labels(players, opponents))):
        return layout
    for side, names, places in (("row", rows, low), ("column", columns, wide)):
        for place in places:
            note("left out", f"the {side} {names[place]!r}, which is no player")
    body = [row for i, row in enumerate(layout.body) if i not in low]
    return layout._replace(body=body).without([j + 1 for j in wide])


def refuse_summaries(file: Path, layout: TableParts, values: Array | None = None) -> None:
    """Refuse a last row or column named like a summary, or with ``values`` any that is one."""
    rows = [row.cells[0] for row in layout.body] if layout.labelled else []
    columns = layout.heading.cells[layout.labelled :]
    for axis, names in enumerate((rows, columns)):
        for index, name in enumerate(names if len(names) > 1 else ()):
            if not (_TOTAL.fullmatch(name) or (layout.labelled and _AVERAGE.fullmatch(name))):
                continue
            if index == len(names) - 1 if values is None else _sums_up(values, axis, index):
                place, fix = f"{file}: the column", f'Rename it, or set ignore = "{name}"'
                if axis == 0:
                    place = f"{file}, line {layout.body[index].line}: the row"
                    fix = "Remove or rename it"
                raise InputError(f"{place} {name!r} looks like a summary of the others. {fix}.")


def _sums_up(values: Array, axis: int, index: int) -> bool:
    """Whether a row or column is the sum or the mean of two or more others, to two digits."""
    lines = np.moveaxis(values, axis, 0)
    line, others = lines[index], np.delete(lines, index, 0)
    others = others[~np.isnan(others).all(axis=1)]
    whole = np.isfinite(line) & np.isfinite(others).all(axis=0)
    if len(others) < 2 or not whole.any():
        return False
    line, others = line[whole], others[:, whole]
    return any(np.allclose(line, f(others, 0), rtol=0.02, atol=0) for f in (np.sum, np.mean))
