"""Split the text of a table into rows of cells."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from hvi_framework.errors import InputError
from hvi_framework.files.marks import with_names
from hvi_framework.files.numerals import is_missing, is_number, is_words
from hvi_framework.files.paths import read_text

COMMENT = re.compile(r"\s*[#%]+(\s+|$)")
#: The delimiters that are tried, the surest first.
DELIMITERS = "\t;|, "
_FENCE = re.compile(r'(?m)^[ \t]*```+[^`",;|\t\n]*[,;\t]*$')
#: The line under the header of a Markdown table.
RULE = re.compile(r"\s*(?=.*---)(?=.*\|)[-:| ]+$")
_SAMPLE = 50


class Row(NamedTuple):
    """The cells of one line, up to the last that is filled."""

    line: int
    cells: list[str]


class Grid(NamedTuple):
    """The rows that are not blank, without empty columns on their left, and what was set aside.

    ``remark`` is the comment right above the first row, split as a row would be, and ``ruled``
    is the line above a Markdown rule. A workbook has no delimiter.
    """

    rows: list[Row]
    delimiter: str | None = None
    comments: tuple[tuple[int, str], ...] = ()
    remark: Row | None = None
    ruled: int | None = None


def check_delimiter(file: Path, delimiter: object) -> None:
    """Refuse a delimiter that no table could have."""
    if delimiter is not None and not (
        isinstance(delimiter, str) and re.fullmatch(r'[^"\r\n]', delimiter)
    ):
        raise InputError(f"{file}: delimiter must be one character like ';', not {delimiter!r}.")


def unframed(text: str, delimiter: str | None) -> tuple[str, str | None]:
    """The text with blank lines for Markdown's fences and Excel's ``sep=;``, and its delimiter."""
    if declared := re.match(r'"?sep=([^"\n])"?(?=\n|$)', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    return _FENCE.sub("", text) if "```" in text else text, delimiter


def read_grid(
    file: Path,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    comments: bool | None,
) -> Grid:
    """Split a text file. Where ``comments`` is None, a comment that is clearly a row is kept."""
    text, delimiter = unframed(read_text(file, encoding).replace("\u200b", ""), delimiter)
    lines = text.split("\n")
    ruled = next((n for n, line in enumerate(lines) if RULE.match(line)), None)
    lines = ["" if RULE.match(line) else line for line in lines]
    marked = {n: line for n, line in enumerate(lines, 1) if COMMENT.match(line)}
    if comments is False:
        marked = {}

    def unmarked() -> list[str]:
        return ["" if n in marked else line for n, line in enumerate(lines, 1)]

    delimiter = delimiter or _detect_delimiter(unmarked(), decimal)
    rows = _split(file, unmarked(), delimiter)
    if comments is None and (kept := _marked_rows(file, marked, rows, delimiter)):
        marked = {n: line for n, line in marked.items() if n not in kept}
        rows = _split(file, unmarked(), delimiter)
    remark = None
    if rows and (above := marked.get(rows[0].line - 1)):
        remark = Row(rows[0].line - 1, split_header(above, delimiter))
    cells = dict(rows)
    if (named := with_names(cells, lines, delimiter, ruled)) is not cells:
        rows = [Row(*row) for row in named.items()]
    return Grid(aligned(rows), delimiter, tuple(marked.items()), remark, ruled)


def trimmed(cells: Iterable[str]) -> list[str]:
    """The cells without the spaces around them, up to the last that is filled."""
    filled = [cell.strip() for cell in cells]
    while filled and not filled[-1]:
        filled.pop()
    return filled


def visible(cell: str) -> str:
    """The text without differences that cannot be seen."""
    return unicodedata.normalize("NFC", cell.replace("\u200b", "").replace("\xa0", " ").strip())


def aligned(rows: list[Row]) -> list[Row]:
    """The rows without the columns on their left that are empty in all but the titles."""
    titles = list(takewhile(lambda row: len(row.cells) == 1 and is_words(row.cells[0]), rows))
    table = rows[len(titles) :]
    left = min((next(i for i, cell in enumerate(row.cells) if cell) for row in table), default=0)
    return titles + [Row(line, cells[left:]) for line, cells in table]


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line; none if it cannot be a row."""
    try:
        return trimmed(next(_reader([line], delimiter), []))
    except csv.Error:
        return []


def split_header(line: str, delimiter: str) -> list[str]:
    """The cells of a line that may be a header, even if it is written as a comment."""
    is_name = line.startswith(f"#{delimiter}") and delimiter != " "  # a column called #
    return split_line(line if is_name else COMMENT.sub("", line, count=1), delimiter)


def _split(file: Path, lines: list[str], delimiter: str) -> list[Row]:
    reader = _reader(lines, delimiter)
    rows = []
    try:
        for raw in reader:
            if cells := trimmed(raw):
                rows.append(Row(reader.line_num, cells))
            elif raw == [""] and lines[reader.line_num - 1] == '""':
                rows.append(Row(reader.line_num, ["NaN"]))  # as pandas writes it in one column
    except csv.Error as error:
        raise InputError(f"{file}, line {reader.line_num}: {error}. Check the quotes.") from None
    return rows


def _marked_rows(file: Path, marked: dict[int, str], rows: list[Row], delimiter: str) -> set[int]:
    """The lines that start like a comment but are rows, as with the label ``% of sales``."""
    width = max((len(row.cells) for row in rows[-2:]), default=0)
    is_labelled = bool(rows) and not is_number(rows[-1].cells[0])
    kept = set()
    for number, line in marked.items():
        label, *rest = split_line(line, delimiter) or [""]
        if len(rest) + 1 != width or not rest or delimiter == " ":
            continue
        if label == "#" and number < rows[0].line:  # the corner above numbered rows
            kept.add(number)
        elif is_labelled and any(map(is_number, rest)) and not any(map(is_words, rest)):
            # Few comment with % outside MATLAB, and those who do seldom do it only once.
            if not (re.match(r"[#%] of ", label) or (label[:1] == "%" and len(marked) == 1)):
                raise ambiguous(file, number, "line could be a comment or a row", "comments")
            kept.add(number)
    return kept


def ambiguous(file: Path, line: int, doubt: str, option: str = "header") -> InputError:
    """The refusal of a file that could be read in two ways, which one switch tells apart."""
    return InputError(
        f"{file}, line {line} is ambiguous: the {doubt}. "
        f"Say which with {option} = true or {option} = false."
    )


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    # With its line end, a quoted cell can go on in the next line.
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _detect_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter under which the most lines near the end hold numbers and nothing broken."""
    sample = [line[:2000] for line in lines if line.strip()][-_SAMPLE:]

    def is_clean(line: str, delimiter: str) -> bool:
        cells = [cell.strip() for cell in next(_reader([line], delimiter), [])]
        first, *rest = [cell for cell in cells[:20] if not is_missing(cell)] or [""]
        if is_number(first):
            return all(map(is_number, rest))
        if delimiter == " " and "," in first and "," in "".join(rest):  # as in "up,USD 4,4"
            return False
        # A first cell such as "1,2" or "1 2" shows that the real delimiter is another.
        is_split = re.match(r"[-+.\d]+[,; ]|([-+.\d]+%)?[,;]", first)
        return bool(rest) and all(map(is_number, rest)) and not is_split

    def score(delimiter: str) -> tuple[int, bool, bool]:
        clean = [line for line in sample if is_clean(line, delimiter)]
        # No line is clean if a later column holds words.
        split = (split_line(line, delimiter)[:20] for line in ([] if clean else sample))
        has_numbers = sum(any(map(is_number, cells)) for cells in split) > len(sample) / 2
        return len(clean), has_numbers, any(delimiter in line for line in clean or sample)

    may_be_comma = decimal != "," or any('",' in line or ',"' in line for line in sample)
    return max((mark for mark in DELIMITERS if mark != "," or may_be_comma), key=score)
