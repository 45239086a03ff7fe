"""Read the cells of an Excel workbook as text, through openpyxl."""

import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from hvi_framework.errors import InputError, listed, unknown
from hvi_framework.files.cells import Row, trimmed
from hvi_framework.files.notes import note
from hvi_framework.files.paths import MAX_TEXT_BYTES

WORKBOOKS = (".xlsx", ".xlsm")
#: Excel's own limit, past which a row number is damaged.
_MAX_ROWS = 1 << 20
_RESAVE = "Open the workbook in a spreadsheet program, recalculate it and save it."


class Numeral(str):
    """The digits of a cell that a workbook holds as a number, whose decimal mark is a point."""


class _Placeholder(Numeral):
    """The 0 that a program saved for a formula which it could not compute.

    It ``is_certain`` unless that program gave other formulas of the sheet a value.
    """

    place: str
    is_certain: bool


def is_workbook(file: Path, sheet: object, **for_text: object) -> bool:
    """Whether the file is a workbook. Options that do not apply to its kind are refused."""
    suffix = file.suffix.lower()
    with file.open("rb") as stream:
        is_packed = stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    if is_packed and suffix not in WORKBOOKS:
        raise InputError(f"{file} is an archive or a spreadsheet. Save it as .xlsx or .csv.")
    if suffix not in WORKBOOKS and sheet is not None:
        raise InputError(f"{file}: sheet applies only to .xlsx files. Leave it out.")
    for name, option in for_text.items():
        if suffix in WORKBOOKS and option is not None:
            raise InputError(f"{file}: {name} applies only to text files. Leave it out.")
    return suffix in WORKBOOKS


def read_sheet(
    file: Path, sheet: str | int | None, most: int | None = None, *, unmerge: bool = False
) -> list[Row]:
    """The rows that are not blank, or the first ``most``. A formula gives its saved value.

    ``sheet`` is a name or a number from 1. It may be None if just one visible sheet is filled.
    With ``unmerge``, a label that is merged down several rows stands in each. Pass the cells that
    are then used to `check_computed`.
    """
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{file}: reading a workbook needs openpyxl. Run pip install 'hvi-framework[xlsx]'."
        ) from None
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(part.file_size for part in archive.infolist() if ".xml" in part.filename)
            if size > MAX_TEXT_BYTES:
                raise InputError(
                    f"{file} unpacks to {size:,} bytes, past the limit of {MAX_TEXT_BYTES:,}. "
                    "Save the sheet as .csv."
                )
            is_computed = _is_computed(archive)
        with (
            warnings.catch_warnings(action="ignore"),  # of the styles that openpyxl drops
            file.open("rb") as stream,
            closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
        ):
            chosen = _choose(file, book.worksheets, sheet)
            note("sheet", listed([chosen.title]))
            rows = list(islice(_rows(chosen), most))
            if most is None:
                with closing(openpyxl.load_workbook(stream, read_only=True)) as formulas:
                    _refuse_unsaved(file, chosen, formulas[chosen.title], rows)
                    if not is_computed:
                        _mark_placeholders(file, formulas[chosen.title], rows)
            if unmerge:
                _unmerge(chosen, rows)
            return rows
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds of error on a damaged file
        raise InputError(
            f"{file} is not a valid workbook ({error}). Save it again as .xlsx, with no password."
        ) from None


def _choose(file: Path, sheets: list[Any], choice: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if choice is None:
        filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and any(_rows(sheet))]
        if len(filled) > 1:
            raise InputError(
                f"{file} has {len(filled)} sheets ({listed([sheet.title for sheet in filled])}). "
                f'Choose one, as in sheet = "{filled[0].title}".'
            )
        return (filled or sheets)[0]
    for names in (titles, [str(number + 1) for number in range(len(titles))]):
        for sheet, name in zip(sheets, names, strict=True):
            if name.casefold() == str(choice).casefold():
                return sheet
    raise InputError(f"{file}: {unknown('sheet', choice, titles)}")


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # which some programs declare wrongly
    return islice(sheet.iter_rows(values_only=True), _MAX_ROWS)


def _rows(sheet: Any) -> Iterator[Row]:
    for line, values in enumerate(_values(sheet), 1):
        if cells := trimmed("" if value is None else str(value) for value in values):
            for j, value in enumerate(values):
                if isinstance(value, int | float) and not isinstance(value, bool):
                    cells[j] = Numeral(cells[j].removesuffix(".0"))
            yield Row(line, cells)


def _refuse_unsaved(file: Path, saved: Any, formulas: Any, rows: list[Row]) -> None:
    """A formula that a program wrote has no value, and a row of them would pass for blank."""
    filled = dict(rows)
    blanks = {
        (line, j)
        for line, values in enumerate(_values(formulas), 1)
        for j, value in enumerate(values)
        if value is not None and not any(filled.get(line, [])[j : j + 1])
    }
    for line, cells in enumerate(saved.iter_rows() if blanks else (), 1):
        for j, cell in enumerate(cells):
            # A formula that gave an empty text has the type of a text.
            if (line, j) in blanks and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{file}, line {line}: the formula in {cell.coordinate} has no saved value. "
                    + _RESAVE
                )


def _is_computed(archive: zipfile.ZipFile) -> bool:
    """Whether a spreadsheet program saved the values. A library asks it to compute them later."""
    parts = archive.namelist()
    if "xl/calcChain.xml" in parts or "xl/workbook.xml" not in parts:
        return True
    asks = rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)"""
    return not re.search(asks, archive.read("xl/workbook.xml"))


def _mark_placeholders(file: Path, formulas: Any, rows: list[Row]) -> None:
    from openpyxl.utils import get_column_letter, range_boundaries

    filled, places = dict(rows), set[tuple[int, int]]()
    for line, cells in enumerate(islice(formulas.iter_rows(), _MAX_ROWS), 1):
        for j in (j for j, cell in enumerate(cells) if cell.data_type == "f"):
            places.add((line, j))
            if span := getattr(cells[j].value, "ref", None):  # one formula fills several cells
                left, top, right, bottom = range_boundaries(span)
                inside = (row for row in rows if top <= row.line <= bottom)
                places.update(
                    (n, k) for n, row in inside for k in range(len(row))[left - 1 : right]
                )
    saved = {(line, j): "".join(filled.get(line, [])[j : j + 1]) for line, j in places}
    is_certain = set(saved.values()) <= {"0", ""}
    for line, j in (place for place, value in saved.items() if value == "0"):
        filled[line][j] = cell = _Placeholder("0")
        cell.place = f"{file}, line {line}: the formula in {get_column_letter(j + 1)}{line}"
        cell.is_certain = is_certain


def check_computed(cells: Iterable[str]) -> None:
    """Refuse a cell of `read_sheet` whose value only stands in for that of its formula."""
    if (cell := next((c for c in cells if isinstance(c, _Placeholder)), None)) is None:
        return
    if cell.is_certain:
        raise InputError(f"{cell.place} was never computed, and 0 stands in for it. {_RESAVE}")
    warnings.warn(
        f"{cell.place} is read as 0, but may never have been computed. {_RESAVE}", stacklevel=3
    )


def _unmerge(sheet: Any, rows: list[Row]) -> None:
    """Repeat each merged cell in the rows that it labels: those with a cell to its right."""
    from openpyxl.utils import range_boundaries

    # A sheet that openpyxl opens only for reading does not list its merged cells.
    with sheet.parent._archive.open(sheet._worksheet_path) as part:
        spans = re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", part.read())
    lines = [row.line for row in rows]
    for left, top, _, bottom in (range_boundaries(span.decode()) for span in spans):
        first, *rest = rows[bisect_left(lines, top) : bisect_right(lines, bottom)] or [Row(0, [])]
        for row in rest if first.line == top and len(first.cells) >= left else ():
            if len(row.cells) > left:
                row.cells[left - 1] = first.cells[left - 1]
