"""Read some columns of a long list of records, such as a log, as text."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hvi_framework.arrays import Array
from hvi_framework.errors import InputError, listed
from hvi_framework.files.cells import COMMENT, RULE, Row, check_delimiter, unframed, visible
from hvi_framework.files.headers import (
    DEPTH,
    Candidate,
    Chooser,
    candidates,
    named_header,
    note_header,
    note_left_out,
)
from hvi_framework.files.notes import note, note_skipped
from hvi_framework.files.numerals import decimal_evidence, to_float, two_marks
from hvi_framework.files.paths import PathLike, doubt_encoding, existing, read_text
from hvi_framework.files.workbooks import check_computed, is_workbook, read_sheet

#: The levels of lists and objects in JSON. Python runs out of stack at about ten times as many.
MAX_NESTING = 100
#: Gives the first of some rows that is the header, and the names that are wanted from it.
_Finder = Callable[[Iterable[Candidate]], tuple[Candidate, Sequence[str]]]


class Column(NamedTuple):
    """The different texts of a column, and the index among them of each record's."""

    texts: list[str]
    codes: NDArray[np.intp]

    def numbers(self, decimal: str | None = None) -> Array:
        """The value of each of ``texts``, or NaN. The decimal mark is detected if left out."""
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        mark, doubtful = (decimal, None) if decimal else decimal_evidence(self.texts)
        if doubtful is not None and "," in doubtful:
            raise InputError(two_marks(doubtful))
        return np.array([to_float(text, mark or ".") for text in self.texts], np.float64)


class Records(NamedTuple):
    """The chosen columns, and a function that gives the file and line of a record."""

    columns: list[Column]
    place: Callable[[int], str]

    def only(self, kept: NDArray[np.bool_]) -> "Records":
        """The marked records, with only the texts that they use."""
        columns = [_tidied(column, kept) for column in self.columns]
        return Records(columns, lambda index: self.place(int(np.flatnonzero(kept)[index])))


class _Source(NamedTuple):
    """The columns as parsed, and a slower way to the whole rows, one for each record."""

    header: Row
    names: Sequence[str]
    columns: list[Column]
    rows: Callable[[], Iterable[Row]]
    skipped: list[tuple[int, str]]
    unit: str = "line"


def read_records(
    path: PathLike,
    choose: Chooser,
    *,
    advice: str = "Name the columns in its first line.",
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    most: int | None = None,
) -> Records:
    """Read a table with a header, JSON lines or a JSON list. Its layout goes to `noted`.

    Blank rows, comments and repeats of the header are skipped. No cell is taken for a number.

    Parameters
    ----------
    choose
        Given the cells of a row, the names of the columns to read, or none if it is no header.
    advice
        The end of the refusal of a file in which no row is the header.
    delimiter, encoding, sheet
        As in `read_table`.
    most
        Read only about so many records.
    """
    file = existing(path)
    check_delimiter(file, delimiter)
    find = partial(named_header, file, choose=choose, advice=advice)
    if is_workbook(file, sheet, delimiter=delimiter, encoding=encoding):
        source = _from_sheet(read_sheet(file, sheet, most and most + DEPTH, unmerge=True), find)
    else:
        text, delimiter = unframed(read_text(file, encoding), delimiter)
        if re.match(r'[\s\[]*\{\s*"|(\s*\[){3}', text):
            source = _from_json(file, text, find, most)
        else:
            source = _from_text(file, text, find, delimiter, most)
    kept, skipped = _kept(source)
    if source.header.line:
        note_header(source.header.line, source.names)
    note_left_out([name for name in source.header.cells if name and name not in source.names])
    note_skipped(source.skipped + skipped)

    def place(index: int) -> str:
        return f"{file}, {source.unit} {next(islice(source.rows(), index, None)).line}"

    records = Records(source.columns, place).only(kept)
    if encoding is None and most is None:
        for texts, codes in records.columns:
            # A lost character could make one name of two, or two of one.
            for index in np.flatnonzero(_among(codes, ["\ufffd" in text for text in texts]))[:1]:
                raise InputError(
                    f"{records.place(index)}: a name has lost a character. Save the file as "
                    'UTF-8, or set its code page, as in encoding = "gbk".'
                )
        doubt_encoding(file, (text for column in records.columns for text in column.texts))
    return records


def _coded(cells: Iterable[str]) -> Column:
    known: dict[str, int] = {}
    codes = np.fromiter((known.setdefault(cell, len(known)) for cell in cells), np.intp)
    return Column(list(known), codes)


def _tidied(column: Column, kept: NDArray[np.bool_]) -> Column:
    """The kept records with only the texts that they use, each without the spaces around it."""
    texts, codes = column
    if kept.all() and texts == list(map(visible, texts)):
        return column
    codes = codes[kept]
    used = np.flatnonzero(np.bincount(codes, minlength=len(texts)))
    cleaned = _coded(visible(texts[code]) for code in used)
    recoded = np.zeros(len(texts), np.intp)
    recoded[used] = cleaned.codes
    return Column(cleaned.texts, recoded[codes])


def _among(codes: NDArray[np.intp], marked: list[bool]) -> NDArray[np.bool_]:
    """Which records have a marked text. Mostly no text is marked, which saves a pass."""
    return np.array(marked)[codes] if any(marked) else np.zeros(len(codes), bool)


def _kept(source: _Source) -> tuple[NDArray[np.bool_], list[tuple[int, str]]]:
    """Which records hold data, and the lines of those others that are not blank."""
    kept = np.ones(len(source.columns[0].codes), bool)
    odd, repeats = ~kept, kept.copy()
    for name, (texts, codes) in zip(source.names, source.columns, strict=True):
        cells = list(map(visible, texts))
        odd |= _among(codes, [not cell.strip("-:") for cell in cells])
        repeats &= _among(codes, [cell == name for cell in cells])
    skipped = []
    suspects = np.flatnonzero(odd | repeats)
    for index, (line, cells) in enumerate(islice(source.rows(), suspects.max(initial=-1) + 1)):
        if odd[index] or repeats[index]:
            filled = list(filter(None, map(visible, cells)))
            is_blank = not filled or bool(RULE.match("|".join(["", *filled])))
            is_comment = bool(filled and COMMENT.match(filled[0])) and (
                len(filled) < len(source.names)
            )
            kept[index] = not (is_blank or is_comment or repeats[index])
            if not (is_blank or kept[index]):
                skipped.append((line, " ".join(filled)))
    return kept, skipped


def _from_sheet(rows: list[Row], find: _Finder) -> _Source:
    (header, _, _), names = find(map(Candidate, rows[:DEPTH]))
    index = rows.index(header)
    body = rows[index + 1 :]
    places = list(map(header.cells.index, names))
    check_computed(cell for row in body for j in places for cell in row.cells[j : j + 1])
    columns = [_coded("".join(row.cells[j : j + 1]) for row in body) for j in places]
    titles = [(line, " ".join(cells).strip()) for line, cells in rows[:index]]
    return _Source(header, names, columns, body.__iter__, titles)


def _is_shallow(value: Any) -> bool:
    """Whether lists and objects nest no deeper than the limit."""
    level = [value] if isinstance(value, list | dict) else []
    for _ in range(MAX_NESTING):
        inner = chain.from_iterable(v.values() if isinstance(v, dict) else v for v in level)
        if not (level := [v for v in inner if isinstance(v, list | dict)]):
            return True
    return False


def _from_json(file: Path, text: str, find: _Finder, most: int | None) -> _Source:
    is_list = re.match(r"\s*\[", text) is not None
    unit = "record" if is_list else "line"

    def parsed(part: str, line: int) -> Any:
        try:
            value = json.loads(part, parse_int=str, parse_float=lambda s: s.removesuffix(".0"))
        except ValueError as error:
            line += getattr(error, "lineno", 1) - 1
            reason = getattr(error, "msg", error)
            raise InputError(f"{file}, line {line} is not JSON ({reason}). Correct it.") from None
        except RecursionError:
            pass
        else:
            if part.count("[") + part.count("{") <= MAX_NESTING or _is_shallow(value):
                return value
        raise InputError(
            f"{file}{'' if is_list else f', line {line}'} is nested more than {MAX_NESTING} levels "
            "deep. Keep only the fields that are needed."
        )

    whole = parsed(text, 1) if is_list else ()

    def records() -> Iterator[tuple[int, dict[str, Any]]]:
        lines = enumerate(io.StringIO(text), 1)
        each = ((n, parsed(line.rstrip(), n)) for n, line in lines if line.strip())
        for number, record in islice(enumerate(whole, 1) if is_list else each, most):
            if not isinstance(record, dict):
                raise InputError(f"{file}, {unit} {number} is no JSON object. Correct it.")
            yield number, record

    def cell(value: Any) -> str:
        return value if isinstance(value, str) else "" if value is None else json.dumps(value)

    keys = list({key: None for _, record in islice(records(), DEPTH) for key in record})
    _, names = find([Candidate(Row(0, keys))])
    known: list[dict[str, int]] = [{} for _ in names]
    codes = np.fromiter(
        (
            texts.setdefault(cell(record.get(name)), len(texts))
            for _, record in records()
            for name, texts in zip(names, known, strict=True)
        ),
        np.intp,
    )
    # An escape may give half of a character, or a zero byte, which no output could hold.
    lost = partial(re.compile("[\0\ud800-\udfff]").sub, "\ufffd")
    columns = [Column([*map(lost, texts)], codes[j :: len(names)]) for j, texts in enumerate(known)]

    def rows() -> Iterator[Row]:
        return (Row(number, list(map(cell, record.values()))) for number, record in records())

    note("keys", listed(names))
    return _Source(Row(0, keys), names, columns, rows, [], unit)


def _from_text(
    file: Path, text: str, find: _Finder, delimiter: str | None, most: int | None
) -> _Source:
    (header, mark, _), names = find(candidates(text, delimiter))
    top = [line[0] for line in islice(re.finditer("(?m)^.*$", text), header.line)]
    body = text[sum(len(line) + 1 for line in top) : _end(text)]
    titles = [(n, title) for n, title in enumerate(top[:-1], 1) if title.strip(f'{mark} "')]
    return _parse(file, body, mark, header, names, most)._replace(skipped=titles)


def _end(text: str) -> int:
    """Where the empty rows begin that a spreadsheet leaves at the end, with no copy of the text."""
    tail = text[-100_000:]
    return len(text) - len(tail) + len(tail.rstrip(" \t\n,;"))


def _parse(
    file: Path, body: str, delimiter: str, header: Row, names: Sequence[str], most: int | None
) -> _Source:
    import pandas as pd

    places, width = list(map(header.cells.index, names)), len(header.cells)

    def rows() -> Iterator[Row]:
        # A cell may hold a whole conversation, which is past the default limit of `csv`.
        csv.field_size_limit(max(len(body), csv.field_size_limit()))
        reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
        line = header.line + 1
        for cells in reader:
            yield Row(line, cells)
            line = header.line + reader.line_num + 1

    # One column more than the header has shows the rows that are too long, which pandas would cut.
    numbers = delimiter.join(f'"{j}"' for j in range(width + 1))
    # A record of text, which `read_text` leaves in no file, keeps pandas from taking 007 for 7.
    guard = delimiter.join(['"\ufeff"'] * (width + 1))
    try:
        frame = pd.read_csv(
            io.BytesIO(f"{numbers}\n{guard}\n{body}".encode()),
            sep=delimiter,
            usecols=[*places, width],
            index_col=False,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            nrows=most and most + 1,
            engine="c",
        )
    except ValueError as error:
        *_, last = header, *rows()
        raise InputError(f"{file}, line {last.line}: check the quotes ({error}).") from None
    *columns, beyond = (_less_first(frame[str(j)].cat) for j in (*places, width))
    for index in np.flatnonzero(_among(beyond.codes, [bool(visible(t)) for t in beyond.texts]))[:1]:
        raise InputError(
            f"{file}, line {next(islice(rows(), index, None)).line} has more cells than the "
            f"header. Put quotes around a cell that holds {delimiter!r}, or name every column."
        )
    return _Source(header, names, columns, rows, [])


def _less_first(column: Any) -> Column:
    """A categorical column of pandas without its first record, whose text no other has."""
    texts, codes = column.categories.tolist(), column.codes.to_numpy()
    del texts[codes[0]]
    return Column(texts, (codes[1:] - (codes[1:] > codes[0])).astype(np.intp))
