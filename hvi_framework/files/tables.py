"""Read a table of numbers from text or a workbook, as people really save it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from hvi_framework.arrays import Array, check_size
from hvi_framework.errors import InputError, listed
from hvi_framework.files.cells import Grid, aligned, check_delimiter, read_grid
from hvi_framework.files.doubts import could_be_decimals, could_be_pairs, is_pair
from hvi_framework.files.headers import note_header, note_left_out
from hvi_framework.files.layout import TableParts, find_layout
from hvi_framework.files.names import match_labels, refuse_summaries, without_standings
from hvi_framework.files.notes import note, note_skipped
from hvi_framework.files.numerals import (
    CURRENCY,
    decimal_evidence,
    is_missing,
    is_number,
    is_styled,
    is_words,
    to_float,
    two_marks,
)
from hvi_framework.files.paths import PathLike, existing
from hvi_framework.files.workbooks import Numeral, check_computed, is_workbook, read_sheet

_PLAIN = re.compile(r"[-+.0-9eE]*")
_CROSSED_OUT = re.compile(r"[xX×*\\/]+")
_TWO_PAYOFFS = "Give one number a cell: in a zero-sum game, the row player's payoff."


class Table(NamedTuple):
    """The numbers of a table, in two dimensions, and its labels where it has them."""

    values: Array
    rows: list[str] | None
    columns: list[str] | None


def read_table(
    path: PathLike,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    labels: bool | Literal["anywhere"] | None = None,
    comments: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Sequence[str] = (),
    diagonal: float | None = None,
    missing: float | None = None,
) -> Table:
    """Read a table with its labels. What it was taken for goes to `noted`.

    Parameters
    ----------
    delimiter, decimal, header, labels, comments
        The separator, the decimal mark, whether the first row and the first column are names,
        and whether a line that starts with ``# `` or ``% `` is a comment. Each is detected if
        left out. With ``labels="anywhere"``, the first column of words names the rows.
    encoding
        The code page of the labels, if it is neither Unicode nor Windows-1252.
    sheet
        The name of a sheet, or its number from 1, in a workbook that has several.
    ignore
        The names of columns to leave out.
    diagonal
        The value of a blank or crossed-out cell whose row and column have the same label, or
        the same number in a square table. By default every missing cell is refused. With it, a
        table of players against themselves also loses their totals and ranks.
    missing
        The value of every other cell that is blank, ``NaN``, ``n/a`` or the like.
    """
    file = existing(path)
    if decimal not in (None, ".", ","):
        raise InputError(f"{file}: decimal must be '.' or ',', not {decimal!r}.")
    check_delimiter(file, delimiter)
    is_labelled = None if labels == "anywhere" else labels
    if not all(isinstance(flag, bool | None) for flag in (header, is_labelled, comments)):
        raise InputError(f"{file}: header, labels and comments must be true or false.")
    ignore = list(map(str, ignore)) if isinstance(ignore, list | tuple) else [str(ignore)]
    if is_workbook(file, sheet, delimiter=delimiter, encoding=encoding, comments=comments):
        grid = Grid(aligned(read_sheet(file, sheet)))
    else:
        grid = read_grid(file, delimiter, decimal, encoding, comments)
        if delimiter is None and decimal is None and grid.delimiter == ",":
            _refuse_split_decimals(file, grid)
    if decimal is None:
        _refuse_pairs(file, grid)
    whole = find_layout(file, grid, header, labels, ignore)
    layout = whole if diagonal is None else without_standings(whole)
    if grid.delimiter is None:
        check_computed(cell for row in (layout.heading, *layout.body) for cell in row.cells)
    refuse_summaries(file, layout)
    (_, heading), body, labelled, _ = layout
    width = max(len(heading), *(len(row.cells) for row in body)) - labelled
    if width == 0:
        raise InputError(f"{file} holds labels and no numbers. Set labels = false.")
    check_size(len(body) * width, str(file))
    table = Table(
        np.empty((len(body), width)),
        [str(row.cells[0]) for row in body] if labelled else None,
        list(map(str, heading[labelled:])) or None,
    )
    decimal = decimal or _detect_decimal(file, layout, grid.delimiter)
    _fill(file, table, layout, decimal, diagonal, missing)
    refuse_summaries(file, layout, table.values)
    _describe(file, table, grid, whole, decimal)
    note_left_out(ignore, ", as asked")
    _check_styles(file, layout, decimal)
    return table


def _refuse_split_decimals(file: Path, grid: Grid) -> None:
    is_headed = bool(grid.rows) and len(grid.rows[0].cells) == 1
    rows = grid.rows[is_headed:]
    if rows and could_be_decimals([row.cells for row in rows], is_headed):
        raise InputError(
            f"{file}, line {rows[0].line} is ambiguous: {','.join(rows[0].cells)!r} could be one "
            'number or two. Say which with decimal = "," or decimal = ".".'
        )


def _refuse_pairs(file: Path, grid: Grid) -> None:
    """Refuse a game with both players' payoffs in each cell, if no cell can be one number."""
    last = grid.rows[-1].cells[1:] if grid.rows else []
    if last and all(is_pair(cell) and not is_number(cell) for cell in last):
        place = f"{file}, line {grid.rows[-1].line}"
        raise InputError(f"{place}: {last[0]!r} looks like two payoffs in a cell. {_TWO_PAYOFFS}")


def _detect_decimal(file: Path, layout: TableParts, delimiter: str | None) -> str:
    rows = [row.cells[layout.labelled :] for row in layout.body]
    if could_be_pairs(rows, delimiter):
        raise InputError(
            f"{file}, line {layout.body[0].line}: {rows[0][0]!r} looks like two payoffs in a cell. "
            f'{_TWO_PAYOFFS} If each is one number, set decimal = "{",."["/" in rows[0][0]]}".'
        )
    cells = (cell for row in rows for cell in row if not isinstance(cell, Numeral))
    mark, doubtful = decimal_evidence(cell for cell in cells if "." in cell or "," in cell)
    if doubtful is not None and ("," in doubtful or delimiter == ";"):
        line = next(row.line for row in layout.body if doubtful in row.cells)
        raise InputError(f"{file}, line {line}: {two_marks(doubtful)}")
    return mark or "."


def _fill(
    file: Path,
    table: Table,
    layout: TableParts,
    decimal: str,
    diagonal: float | None,
    missing: float | None,
) -> None:
    width, labelled = table.values.shape[1], layout.labelled
    namesakes = [] if diagonal is None else _diagonal(table)
    for i, (line, cells) in enumerate(layout.body):
        data = cells[labelled:] + [""] * (width + labelled - len(cells))
        table.values[i] = _numbers(data, decimal)
        for j in np.flatnonzero(np.isnan(table.values[i])).tolist():
            is_blank = is_missing(data[j]) or _CROSSED_OUT.fullmatch(data[j])
            if diagonal is not None and is_blank and j in namesakes[i]:
                table.values[i, j] = diagonal
            elif missing is not None and is_missing(data[j]):
                table.values[i, j] = missing
            else:
                place = f"{file}, line {line}, column {layout.places[j + labelled]}"
                raise InputError(f"{place}: {_fault(table, i, j, data[j])}")


def _numbers(cells: list[str], decimal: str) -> Array:
    """The values of a row, with NaN for each cell that has none."""
    if decimal == "." and _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            return np.array(cells, dtype=np.float64)
    values = [float(c) if isinstance(c, Numeral) else to_float(c, decimal) for c in cells]
    return np.array(values, dtype=np.float64)


def _diagonal(table: Table) -> list[list[int]]:
    """For each row, the columns in which it meets itself."""
    (m, n), rows, columns = table.values.shape, table.rows or [], table.columns or []
    order = match_labels(rows, columns) or (range(m) if m == n else [-1] * m)
    named: dict[str, list[int]] = {}
    for j, name in enumerate(columns):
        named.setdefault(name, []).append(j)
    return [named.get(rows[i], [j]) if rows else [j] for i, j in enumerate(order)]


def _fault(table: Table, i: int, j: int, cell: str) -> str:
    row = repr(table.rows[i][:40]) if table.rows else i + 1
    column = repr(table.columns[j][:40]) if table.columns else j + 1
    subject, hint = f"the cell in row {row} and column {column}", ""
    if (i, j) == (0, 0) and not table.columns and table.values.shape[1] == 1:
        hint = " If it names the column, set header = true."
    elif i == 0 and (j == 0 or not cell) and not table.rows and not table.columns:
        hint = " If the first row and column are names, set header = true and labels = true."
    if not cell and table.values.shape[1] == 2 and j == 1 and not table.rows:
        hint += ' If this is one column with decimal commas, set decimal = ",".'
    elif table.columns and is_words(cell):
        hint = (
            " Only the first column may hold labels or remarks; to leave this one out, set "
            f'ignore = "{table.columns[j][:40]}".'
        )
    elif j == table.values.shape[1] - 1 and is_words(cell):
        hint = " Only the first column may hold labels or remarks."
    if is_missing(cell):
        return f"{subject} is missing{f' ({cell!r})' if cell else ''}. Fill in a number.{hint}"
    if is_number(cell):
        return f"{cell!r} has another decimal mark than the rest of the table. Use one mark."
    if is_pair(cell):
        return f"{cell!r} looks like two payoffs in a cell. {_TWO_PAYOFFS}"
    return f"{subject} holds {cell[:40]!r}, which is not a number. Correct or remove it.{hint}"


def _check_styles(file: Path, layout: TableParts, decimal: str) -> None:
    """Refuse two currencies, and show how a cell that is no plain number was read."""
    rows = (row.cells[layout.labelled :] for row in layout.body)
    cells = (cell for row in rows if not _PLAIN.fullmatch("".join(row)) for cell in row)
    styled = list(filter(is_styled, cells))
    if len(signs := sorted(set(CURRENCY.findall("".join(styled))))) > 1:
        raise InputError(f"{file} has amounts in {' and '.join(signs)}. Convert them to one.")
    if styled:
        more = f", and {len(styled) - 1:,} more in that way" * (len(styled) > 1)
        note("cells", f"{styled[0]!r} as {to_float(styled[0], decimal):g}{more}")


def _describe(file: Path, table: Table, grid: Grid, layout: TableParts, decimal: str) -> None:
    m, n = table.values.shape
    note("read", f"{file}, {m} × {n} numbers{' with a decimal comma' * (decimal == ',')}")
    note_header(layout.heading.line, table.columns)
    note("labels", listed(table.rows) if table.rows else "none")
    used = {layout.heading.line, *(row.line for row in layout.body)}
    skipped = [(line, " ".join(cells).strip()) for line, cells in grid.rows if line not in used]
    skipped += [comment for comment in grid.comments if comment[0] not in used]
    if n == 1 and not table.rows:  # where a blank line could be a missing number
        inside = set(range(layout.body[0].line, layout.body[-1].line))
        skipped += [(line, "") for line in inside - used - dict(grid.comments).keys()]
    note_skipped(skipped)
