"""Tables whose columns are found by name, with the faults of their cells."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hvi_framework as hvi
from hvi_traffic.network import Array, Mask
from hvi_traffic.reading.faults import LARGEST, Faults, PathLike, no_amount
from hvi_traffic.reading.parts import as_id

#: How programs write a missing value. GMNS has ``NaN``.
_MISSING = {"", "nan", "na", "n/a", "null", "<na>", "#n/a"}
_NO_AMOUNT = {*_MISSING, "none"}
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


class Form(NamedTuple):
    """How the tables are written, as far as the user says so."""

    decimal: str | None = None
    encoding: str | None = None


def key(name: str) -> str:
    """A name or a keyword, whatever its case, its spaces and the width of its letters."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip(" .").lower())


def table_in(folder: Path, name: str, suffixes: Collection[str] = (".csv",)) -> Path | None:
    """The file of that name in a folder, whatever its case."""
    wanted = {name + suffix for suffix in suffixes}
    try:
        found = sorted(path for path in folder.iterdir() if path.name.lower() in wanted)
    except OSError as error:
        raise hvi.InputError(f"{folder} cannot be read: {error.strerror}.") from None
    if len(found) > 1:
        raise hvi.InputError(f"{folder} has both {found[0].name} and {found[1].name}. Keep one.")
    return found[0] if found else None


def is_workbook(path: PathLike) -> bool:
    """Whether a file is named as a spreadsheet, and so holds no text."""
    return str(path).lower().endswith(_WORKBOOKS)


def numbers(texts: list[str], form: Form, path: PathLike) -> Array:
    """The value of each text, or NaN. They share one decimal mark."""
    if (decimal := form.decimal) is None:
        _check_points(texts, form, path)
    if decimal in (None, ".") and not re.search(r"[^0-9.eE+-]", "".join(texts)):
        try:  # the usual case, and many times quicker
            return np.array([text or "nan" for text in texts], float)
        except ValueError:
            pass
    try:
        return hvi.toolkit.Column(texts, np.empty(0, np.intp)).numbers(decimal)
    except hvi.InputError as error:
        raise hvi.InputError(f"{path}: {error} The command takes that as --decimal.") from None


def _check_points(texts: list[str], form: Form, path: PathLike) -> None:
    """Where semicolons or tabs part the cells, 1.500 may be a thousand and a half."""
    doubtful = None
    for text in texts:
        if "." in text or "," in text:
            if not re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", text):
                return
            doubtful = doubtful or text
    if doubtful and not is_workbook(path):
        top = hvi.toolkit.read_text(path, form.encoding)[:10_000]
        if top.count(";") + top.count("\t") > top.count(","):
            raise hvi.InputError(
                f"{path}: {doubtful!r} is ambiguous, since its point could be a decimal mark or a "
                "thousands separator. Give the decimal mark with --decimal."
            )


class Sheet:
    """The ``required`` columns of a table, and those of the ``optional`` ones that it has.

    Attributes
    ----------
    unread
        The names of its other columns.
    """

    def __init__(
        self,
        path: PathLike,
        required: Sequence[str],
        optional: Collection[str],
        form: Form,
        numeric: Collection[str] = (),
        *,
        may_be_empty: bool = False,
    ) -> None:
        names: list[str] = []
        self.path, self.unread = path, list[str]()

        def choose(cells: list[str]) -> list[str]:
            if not set(required) <= set(map(key, cells)):
                return []
            names[:] = [cell for cell in cells if key(cell) in (*required, *optional)]
            self.unread = [cell for cell in cells if cell and cell not in names]
            return names

        hvi.toolkit.note("file", str(path))
        advice = f"It needs the columns {', '.join(required or [*optional][:2])}."
        records = hvi.toolkit.read_records(path, choose, advice=advice, encoding=form.encoding)
        self._columns = dict(zip(map(key, names), records.columns, strict=True))
        if len(self._columns) < len(names):
            raise hvi.InputError(f"{path}: two columns have names that differ only in case.")
        self.place, self.faults = records.place, Faults(records.place)
        self.size = len(records.columns[0].codes)
        if not (self.size or may_be_empty):
            raise hvi.InputError(f"{path} has no rows below its header. Check that it is whole.")
        present = {name: self._columns[name].texts for name in numeric if name in self}
        texts = [text for column in present.values() for text in column]
        self._values = dict(zip(texts, numbers(texts, form, path), strict=True))

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def texts(self, name: str) -> list[str]:
        """The cells of a column; blanks if there is none."""
        if name not in self:
            return [""] * self.size
        return [self._columns[name].texts[code] for code in self._columns[name].codes.tolist()]

    def stated(self, name: str) -> list[str]:
        """The cells of an optional column, with a blank for each sign of a missing value."""
        return ["" if cell.lower() in _MISSING else as_id(cell) for cell in self.texts(name)]

    def ids(self, name: str) -> list[str]:
        """The cells of a column of ids."""
        return list(map(as_id, self.texts(name)))

    def unique_ids(self, name: str) -> list[str]:
        """The same for a column in which each row needs an id of its own."""
        ids, seen = self.ids(name), {""}
        for at, text in enumerate(ids):
            if text in seen:
                fault = f"{text[:40]!r} appears twice" if text else "is blank"
                self.faults.add(at, f"the {name} {fault}. Give each row one of its own.")
            seen.add(text)
        return ids

    def amounts(
        self, name: str, lowest: float = 0.0, highest: float = LARGEST, but: Mask | bool = False
    ) -> Array:
        """The numbers of a column, with NaN for a blank, and 1 in place of a fault.

        The rows marked in ``but`` may hold words, which count as blank.
        """
        cells = self.texts(name)
        values = np.array([self._values.get(cell, np.nan) for cell in cells])
        blank = but | np.array([cell.lower() in _NO_AMOUNT for cell in cells], bool)
        wrong = ~(blank | ((values >= lowest) & (values <= highest)))
        self.fault(wrong, lambda at: f"{no_amount(cells[at], f'a {name}')}.")
        return np.where(wrong, 1.0, values)

    def fault(self, rows: Mask, message: str | Callable[[int], str]) -> None:
        """Note a fault in each of the marked rows."""
        says = message if callable(message) else lambda _: message
        self.faults.add_each(np.flatnonzero(rows), says)
