"""Tell a table's title, header and row labels from its data.

Whatever is skipped must be clearly no data. A row that might be data with a mistake in it is
kept, so that the mistake is refused with its line.
"""

import re
from collections.abc import Sequence
from itertools import islice, zip_longest
from pathlib import Path
from typing import Literal, NamedTuple

from hvi_framework.errors import InputError, unknown
from hvi_framework.files.cells import Grid, Row, ambiguous
from hvi_framework.files.doubts import (
    could_be_amounts,
    could_be_index,
    could_be_scale,
    is_set_apart,
)
from hvi_framework.files.headers import is_header, is_name, note_left_out, preamble
from hvi_framework.files.numerals import (
    counts_up,
    is_missing,
    is_number,
    is_plain,
    is_series,
    is_styled,
    is_words,
)

#: What people write above a column of labels.
_CORNER = re.compile(
    r"(?i)|#|idx|index|nr\.?|no\.?|unnamed: 0|strateg(y|ies)|vs\.?|.+\\.+|rows? ?/ ?col\w*"
    r"|(id|row|name|label|agent|model|player|team)s?"
)
_NUMBERING = re.compile(
    r"(?i)|#|nr\.?|no\.?|unnamed: 0|(.*[\W_])?(id|idx|index|row|rank|ranking|place|pos|position)\W*"
)


class TableParts(NamedTuple):
    """The header's cells, one for each column or none; the data; whether column 1 is labels.

    ``places`` counts the columns as the file has them, from 1.
    """

    heading: Row
    body: list[Row]
    labelled: bool
    places: list[int]

    def without(self, columns: Sequence[int]) -> "TableParts":
        """The layout less the columns with these indices."""

        def rest(row: Row) -> Row:
            return Row(row.line, [c for j, c in enumerate(row.cells) if j not in columns] or [""])

        heading = rest(self.heading) if self.heading.cells else self.heading
        places = [place for j, place in enumerate(self.places) if j not in columns]
        return TableParts(heading, list(map(rest, self.body)), self.labelled, places)


_NO_HEADING = Row(0, [])


def find_layout(
    file: Path,
    grid: Grid,
    header: bool | None,
    labels: bool | Literal["anywhere"] | None,
    ignore: Sequence[str],
) -> TableParts:
    """Detect ``header`` and ``labels`` where they are None, and leave out the ignored columns."""
    heading, body = _find_header(file, grid, header)
    width = max(len(row.cells) for row in body)
    layout = TableParts(heading, body, False, list(range(1, max(width, len(heading.cells)) + 1)))
    if ignore:
        layout = _ignoring(file, layout, width, ignore)
    if labels == "anywhere":
        if moved := _labels_first(file, layout):
            return moved
        labels = None
    (line, names), body = layout[:2]
    width = max(len(row.cells) for row in body)
    remark = None if names or header is False else grid.remark
    remark = remark if remark and _names_columns(remark, body) else None
    if labels is None:
        labels = width > 1 and _has_labels(file, names, body, width, remark is not None)
    line, names = remark or (line, names)
    if len(names) == width - 1 and labels and names and not _CORNER.fullmatch(names[0]):
        names = ["", *names]  # R writes no cell above its row names
    is_titled = line > grid.rows[0].line
    if len(names) < width or (len(names) > width and (width == 1 or is_titled)):
        if header:
            raise InputError(
                f"{file}, line {line}: the header has {len(names)} cells, and the rows have "
                f"{width}. Remove it if it is a title, or name every column."
            )
        line, names = _NO_HEADING  # a title that has delimiters in it
    return TableParts(Row(line, names), body, labels, layout.places)


def _find_header(file: Path, grid: Grid, header: bool | None) -> tuple[Row, list[Row]]:
    rows = grid.rows
    # The last row alone may be short of a cell, as where a diagonal is left empty.
    numeric = list(islice((row for row in reversed(rows) if any(map(is_number, row.cells))), 2))
    width = max((len(row.cells) for row in numeric), default=0)
    first = preamble(rows, width)
    heading, body = (rows[first - 1] if first else _NO_HEADING), rows[first:]
    if not (numeric and body):
        raise InputError(f"{file} holds no numbers. Check its delimiter and its contents.")
    line, cells = heading
    is_headed = is_header(cells, width)
    if header is False:
        return _NO_HEADING, rows[first - (is_headed and len(cells) == width) :]
    if header is None and width == 1 and re.search(r"(^| )\d+[.,]\d+( |$)", " ".join(cells)):
        raise ambiguous(file, line, "row could be a header or a mistyped number")
    if is_headed:
        if header is None and line != grid.ruled and _could_be_data(cells, body):
            raise ambiguous(file, line, "row could be a header or numbers with signs or units")
        return heading, body
    if header and grid.remark and _names_columns(grid.remark, body):
        return _NO_HEADING, body  # for `find_layout` to name
    if header is None and _is_short_header(body):
        return body[0], body[1:]
    if header or _has_numeric_header(file, body, grid.ruled):
        if len(body) == 1:
            raise InputError(f"{file} holds a header and no numbers. Set header = false.")
        return body[0], body[1:]
    return _NO_HEADING, body


def _ignoring(file: Path, layout: TableParts, width: int, ignore: Sequence[str]) -> TableParts:
    line, names = layout.heading
    if len(names) == width - 1:
        names = ["", *names]
    for name in ignore:
        if name not in names:
            raise InputError(f"{file}: {unknown('column', name, filter(None, names))}")
    columns = [j for j, name in enumerate(names) if name in ignore]
    return layout._replace(heading=Row(line, names)).without(columns)


def _labels_first(file: Path, layout: TableParts) -> TableParts | None:
    """The layout with its first column of words in front, if that stands elsewhere."""
    (line, names), body = layout[:2]
    columns = list(map(list, zip_longest(*(row.cells for row in body), fillvalue="")))
    worded = [j for j, cells in enumerate(columns) if sum(map(is_words, cells)) > len(body) / 2]
    at, width = next(iter(worded), 0), max(len(names), len(columns))
    if at == 0 or 0 < len(names) < len(columns) or could_be_amounts(columns[at]):
        return None
    # Remarks repeat, and names that are numbers have a heading such as "model".
    is_headed = bool(names and _CORNER.fullmatch(names[0]) and not _NUMBERING.fullmatch(names[0]))
    if is_headed or len(set(columns[at])) <= len(body) / 2:
        return None
    # What stands before the names of a leaderboard is often a number for each row.
    numbering = [j for j in range(at) if names and _NUMBERING.fullmatch(names[j])]
    note_left_out([names[j] for j in numbering], ", which numbers the rows")
    if 0 not in numbering and len(body) > 2 and counts_up(columns[0]):
        raise InputError(
            f"{file}, line {body[0].line} is ambiguous: the first column could be data or row "
            "numbers. Remove it, or move the names in front of it."
        )
    order = [at, *(j for j in range(width) if j != at and j not in numbering)]

    def moved(row: Row) -> Row:
        cells = row.cells + [""] * width
        return Row(row.line, [cells[j] for j in order])

    heading = moved(Row(line, names)) if names else _NO_HEADING
    return TableParts(heading, list(map(moved, body)), True, [layout.places[j] for j in order])


def _names_columns(remark: Row, body: list[Row]) -> bool:
    """Whether a comment is the header that `numpy.savetxt` writes."""
    names, width = remark.cells, max(len(row.cells) for row in body)
    is_labelled = is_name(body[-1].cells[0])
    fits = width - is_labelled <= len(names) <= width and remark.line == body[0].line - 1
    is_sentence = width == 1 and len(" ".join(names).split()) > 1
    return fits and not is_sentence and is_header(names, width)


def _mirrors(names: list[str], column: list[str]) -> bool:
    """Whether the same different names run along the top and down the side."""
    return names == column and len(set(names)) == len(names) > 1


def _could_be_data(cells: list[str], body: list[Row]) -> bool:
    """Whether a row of names could be numbers that cannot be read, such as ``~5`` or ``5 kg``."""
    corner, *names = cells
    column = [row.cells[0] for row in body]
    if _CORNER.fullmatch(corner) or not set(cells).isdisjoint(column):
        return False
    return could_be_amounts(names if names and is_name(column[-1]) else cells)


def _is_short_header(body: list[Row]) -> bool:
    """Whether a first row of numbers lacks only a cell above the labels, as R writes it."""
    (_, names), *rest = body
    if not (rest and all(len(row.cells) == len(names) + 1 for row in rest)):
        return False
    column = [row.cells[0] for row in rest]
    is_labelled = all(map(is_name, column)) or (is_series(column) and is_series(names))
    return is_labelled and all(map(is_number, names))


def _has_numeric_header(file: Path, body: list[Row], ruled: int | None) -> bool:
    (line, (corner, *names)), rest = body[0], body[1:]
    if not rest or (len(rest[0].cells) > 1) != bool(names) or not (names or is_number(corner)):
        return False
    column = [row.cells[0] for row in rest]
    if not is_number(corner) and _mirrors(names, column):
        return True
    start = 0 if is_number(corner) else 1
    top, below = body[0].cells[start:], [row.cells[start:] for row in rest]
    is_index = could_be_index(top, below, bool(corner and start))
    if _CORNER.fullmatch(corner):
        if sum(map(is_name, column)) > len(column) / 2 or (counts_up(column) and counts_up(names)):
            return True
        # Otherwise an empty corner may be the start of an empty diagonal, or a missing number.
        is_full = len(rest[0].cells) > len(names) and not is_missing(rest[0].cells[1])
        are_axes = is_series(names) and is_series(column) and len(names) + len(column) > 4
        are_axes &= is_index or could_be_scale(top, below) or _could_be_labels(rest, False)
        return is_full and (are_axes or all(map(is_styled, names)) or all(map(is_styled, column)))
    if is_set_apart(top, below) and (line == ruled or (start and all(map(is_styled, column)))):
        return True
    if is_index:
        raise ambiguous(file, line, "row could be data or column numbers")
    if line == ruled or could_be_scale(top, below):
        raise ambiguous(file, line, "row could be data or a header of numbers")
    return False


def _has_labels(
    file: Path, heading: list[str], body: list[Row], width: int, is_named: bool
) -> bool:
    line, column = body[0].line, [row.cells[0] for row in body]
    is_headed = len(heading) >= width - 1
    is_mirrored = is_headed and (not heading[0] or _mirrors(heading[1 - width :], column))
    is_mirrored |= column[0] in heading and not is_plain(column[0])
    is_cornered = is_headed and (len(heading) < width or bool(_CORNER.fullmatch(heading[0])))
    if sum(map(is_name, column)) > len(column) / 2:
        if not (is_mirrored or is_cornered) and len(column) > 1 and could_be_amounts(column):
            doubt = "first column could be labels or numbers with signs or units"
            raise ambiguous(file, line, doubt, "labels")
        return len(column) > 1 or bool(heading) or is_words(column[0])
    if is_mirrored or (is_cornered and all(map(is_styled, column))):
        return True
    if is_headed and _CORNER.fullmatch(heading[0]):
        is_axis = is_series(column) or all(map(is_number, heading[1:]))
        return is_axis or all(cell.isdigit() or not is_plain(cell) for cell in column)
    is_short = is_headed and len(heading) < width
    if is_short and (counts_up(column) or is_series(column)) and _are_short_names(heading):
        return True
    if is_headed and counts_up(column) and (len(column) > 3 or is_short):
        raise ambiguous(file, line, "first column could be data or row numbers", "labels")
    if _could_be_labels(body, is_named or (is_headed and not is_short)):
        raise ambiguous(file, line, "first column could be data or labels", "labels")
    return False


def _are_short_names(cells: list[str]) -> bool:
    """Whether a row with no cell above the first column is no title: its cells are numbered."""
    return cells[0] == "V1" or (len(cells) > 1 and all(re.search(r"\d", cell) for cell in cells))


def _could_be_labels(body: list[Row], is_named: bool) -> bool:
    """Whether a first column of numbers could name the rows."""
    column = [row.cells[0] for row in body]
    if not (len(column) == 1 or is_series(column) or all(map(is_styled, column))):
        return False
    others = [list(cells) for cells in zip_longest(*(row.cells[1:] for row in body), fillvalue="")]
    if is_set_apart(column, others):
        return True
    return could_be_index(column, others, is_named) or could_be_scale(column, others)
