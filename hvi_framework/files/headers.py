"""Find the header of a file below its titles, and say what was found.

A list of records is searched for the names that its reader wants. A table of numbers has no such
names, so its header is the last row of words that spans the numbers.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from hvi_framework.errors import InputError, listed
from hvi_framework.files.cells import DELIMITERS, Row, split_header, visible
from hvi_framework.files.notes import note
from hvi_framework.files.numerals import is_missing, is_number, is_words

#: How far down the wanted names are looked for.
DEPTH = 30
#: Gives the names that are wanted from a row, or none if that row is not the header.
Chooser = Callable[[list[str]], Sequence[str]]


class Candidate(NamedTuple):
    """A row that may be the header, and the delimiter by which it was split, if any.

    With ``may_be_prose`` the delimiter is a guess, and the cells could be the words of a title.
    """

    row: Row
    delimiter: str = ""
    may_be_prose: bool = False


def candidates(text: str, delimiter: str | None) -> Iterator[Candidate]:
    """The first lines of a text, each split in every way that it could be."""
    for number, line in enumerate(islice(re.finditer("(?m)^.*$", text), DEPTH), 1):
        for mark in delimiter or DELIMITERS:
            cells = list(map(visible, split_header(line[0], mark)))
            yield Candidate(Row(number, cells), mark, mark == " " and not delimiter)


def named_header(
    file: Path, rows: Iterable[Candidate], choose: Chooser, advice: str
) -> tuple[Candidate, Sequence[str]]:
    """The first row in which ``choose`` finds its names, and those names."""
    widest: list[str] = []
    for candidate in rows:
        line, cells = candidate.row
        names = choose(cells)
        if names and not (candidate.may_be_prose and len(set(cells) - set(names)) > 1):
            for name in filter(lambda name: cells.count(name) > 1, names):
                raise InputError(
                    f"{file}, line {line}: two columns are called {name!r}. Rename one."
                )
            return candidate, names
        if not candidate.may_be_prose:
            widest = max(widest, cells, key=len)
    found = f"its columns seem to be {listed(widest, 12)}" if widest else "it is empty"
    raise InputError(f"{file} has no header that is known: {found}. {advice}")


def is_name(cell: str) -> bool:
    """Whether the cell is neither a number nor a missing one."""
    return not (is_number(cell) or is_missing(cell))


def is_header(cells: list[str], width: int) -> bool:
    """Whether the cells are names, and enough of them to span the table."""
    if width == 1 or len(cells) == 1:
        return width == 1 and bool(cells) and is_words(cells[0])
    if len(cells) < width - 1:
        return False
    names = cells[1:]
    if any(map(is_number, cells)):
        return sum(map(is_words, names)) > len(names) / 2 and not is_number(cells[0])
    return sum(map(is_name, names)) >= max(1, len(names) / 2)


def preamble(rows: list[Row], width: int) -> int:
    """The number of rows above the data: titles, facts such as ``Year,2024``, and a header."""
    first, headed = 0, False
    for index, (_, cells) in enumerate(rows):
        numbers = sum(map(is_number, cells))
        if is_header(cells, width):
            if any(len(row.cells) == len(cells) for row in rows[first:index]):
                break
            first, headed = index + 1, len(cells) >= width
        elif numbers > 1 or headed or not is_words(next(filter(None, cells))):
            break
        elif index == first and (
            not numbers or (is_number(rows[-1].cells[0]) and len(cells) != width)
        ):
            first = index + 1
    return first


def note_header(line: int, names: Sequence[str] | None) -> None:
    """Say which line was taken for the header."""
    note("header", f"line {line}: {listed(names)}" if names else "none")


def note_left_out(names: Sequence[str], reason: str = "") -> None:
    """Say which columns were not read, if any."""
    if names:
        note("left out", f"the column{'s' * (len(names) > 1)} {listed(names)}{reason}")
