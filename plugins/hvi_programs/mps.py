"""Read fixed or free MPS, in which every line is understood or refused."""

import math
import re
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_programs.model import SMALLEST, Array, Model, listed, warn_dropped
from hvi_programs.mps_sections import Line, Sections, split_sections

#: A limit of this size stands for none, as in every solver.
_INFINITE = 1e20
#: The lower and the upper bound that each type sets. NaN stands for the value on its line.
_BOUNDS: dict[str, tuple[float | None, float | None]] = {
    "LO": (math.nan, None),
    "LI": (math.nan, None),
    "UP": (None, math.nan),
    "UI": (None, math.nan),
    "FX": (math.nan, math.nan),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
_FORTRAN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)[dD][-+]?\d+")
_BY_GLPK = re.compile(r"^\* Problem:.*\n\* Class:.*\n\* Rows: *(\d+)", re.M)


def read_mps(text: str, source: str) -> Model:
    """The model, with any quadratic objective."""
    sections, values = split_sections(text, source)
    header, file = text[: max(text.find("\nROWS"), 0)], _File(sections, source)
    glpk, sense = _BY_GLPK.search(header), values.get("OBJSENSE", "MIN").upper()
    if "OBJSENSE" not in values and re.search(r"^\*SENSE:Maximize", header, re.M):
        sense = "MAX"
        hvi.toolkit.note("sense", "maximise, as the comment that PuLP writes says")
    if not re.fullmatch(r"(MAX|MIN)(IMI[SZ]E|IMUM)?", sense):
        raise hvi.InputError(f"{source}: OBJSENSE is {sense!r:.40}. Write MAX or MIN.")
    objective = file.objective(values.get("OBJNAME"))
    names, rows = list(file.rows), np.flatnonzero(file.kinds != "N")
    if values.get("QSECTION", objective) != objective:
        raise hvi.InputError(f"{source}: quadratic constraints are not supported. Remove them.")
    if glpk and objective and int(glpk[1]) == len(names):
        warnings.warn(
            f"{source}: GLPK wrote the free row {objective!r} in place of the objective, without "
            "any constant. Check that it is the objective, or write the model as LP.",
            stacklevel=2,
        )

    matrix, rhs, bounds = file.matrix(), file.vector("RHS"), file.bounds()
    matrix.resize(len(names), len(file.columns))  # BOUNDS may add some
    rhs[np.isnan(rhs)] = 0
    cost, offset = np.zeros(len(file.columns)), 0.0
    if objective is not None:
        cost = matrix[[file.rows[objective]]].toarray()[0]
        offset = (1 if glpk else -1) * rhs[file.rows[objective]]
    if glpk and offset:
        hvi.toolkit.note("constant", f"{offset:g}, with the sign that GLPK gives it")
    matrix = matrix[rows]
    if (dropped := (matrix.data != 0) & (abs(matrix.data) <= SMALLEST)).any():
        warn_dropped(source, int(dropped.sum()))
        matrix.data[dropped] = 0
    matrix.eliminate_zeros()
    lower, upper = _limits(file.kinds, rhs, file.vector("RANGES"))
    hvi.toolkit.note("format", "MPS")
    return Model(
        source=source,
        variables=list(file.columns),
        constraints=[names[i] for i in rows],
        matrix=matrix,
        rows=(lower[rows], upper[rows]),
        bounds=bounds,
        cost=cost,
        hessian=file.hessian(),
        offset=float(offset) + 0.0,
        maximise=sense.startswith("MAX"),
        lacks_sense=bool(glpk) and "OBJSENSE" not in values,
        integers=sorted(file.integers),
    )


def _limits(kinds: Array, rhs: Array, ranges: Array) -> tuple[Array, Array]:
    width = np.where(np.isnan(ranges), np.where(kinds == "E", 0, np.inf), abs(ranges))
    hangs = (kinds == "L") | ((kinds == "E") & (ranges < 0))
    rhs, width = _endless(rhs), _endless(width)
    # An infinite right-hand side must not meet an infinite width.
    base = np.where(np.isinf(width), 0, rhs)
    return np.where(hangs, base - width, rhs), np.where(hangs, rhs, base + width)


def _endless(values: Array) -> Array:
    return np.where(abs(values) >= _INFINITE, np.copysign(np.inf, values), values)


class _File:
    """The sections as arrays. `matrix` finds the columns, so it comes before what names them."""

    def __init__(self, sections: Sections, source: str) -> None:
        self._sections, self._source = sections, source
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.integers: set[int] = set()
        for number, (kind, name, *rest) in sections["ROWS"]:
            if kind.upper() not in ("N", "E", "L", "G") or (rest and rest[0][0] != "$"):
                raise self._fault(number, "a row is N, E, L or G, and a name. Correct it")
            if name in self.rows:
                raise self._fault(number, f"two rows have the same name, {name!r}. Rename one")
            self.rows[name] = len(self.rows)
        self.kinds = np.array([words[0].upper() for _, words in sections["ROWS"]], str)

    def _fault(self, number: int, text: str) -> hvi.InputError:
        return hvi.InputError(f"{self._source}, line {number}: {text}.")

    def _number(self, number: int, word: str) -> float:
        try:
            value = float(word)
        except ValueError:
            value = float(word.upper().replace("D", "E")) if _FORTRAN.fullmatch(word) else math.nan
        if math.isnan(value) or "_" in word:
            raise self._fault(
                number, f"Illegal coefficient ({word[:40]}). Write a number, with a decimal point"
            )
        return value

    def _pairs(self, line: Line, start: int, places: dict[str, int]) -> Iterator[tuple[int, float]]:
        """The names and values of a line, up to any comment."""
        number, words = line
        for at in range(start, len(words), 2):
            if (place := places.get(words[at])) is None:
                if at > start and words[at][0] == "$":
                    return
                section = "ROWS" if places is self.rows else "COLUMNS"
                raise self._fault(
                    number,
                    f"{section} does not declare {words[at][:40]!r}, or the line has a field too "
                    "many or too few. Give each name with its value",
                )
            if at + 1 == len(words):
                raise self._fault(number, f"{words[at][:40]!r} has no value. Give one")
            yield place, self._number(number, words[at + 1])

    def objective(self, name: str | None) -> str | None:
        """The row with this name, or else the first free one."""
        free = [row for row, kind in zip(self.rows, self.kinds, strict=True) if kind == "N"]
        if name is not None and name not in free:
            raise hvi.InputError(
                f"{self._source}: OBJNAME {name!r} is no row of type N. Correct it."
            )
        if name is None and len(free) > 1:
            warnings.warn(
                f"{self._source}: the objective is {free[0]!r}. The other rows of type N are "
                f"ignored: {listed(free[1:])}. To select by one of them, give its costs as "
                "cost=FILE.",
                stacklevel=2,
            )
        return name or next(iter(free), None)

    def matrix(self) -> sparse.csr_array:
        """With the free rows."""
        columns: list[dict[int, float]] = []
        last, is_integer = None, False
        for line in self._sections["COLUMNS"]:
            number, words = line
            if words[1] == "'MARKER'" and words[2:] in (["'INTORG'"], ["'INTEND'"]):
                is_integer = words[2] == "'INTORG'"
                continue
            if words[0] != last:
                if (last := words[0]) in self.columns:
                    raise self._fault(
                        number,
                        f"two columns have the same name, {last!r}. Rename one, or keep a "
                        "column's entries together",
                    )
                self.integers.update([len(columns)] * is_integer)
                self.columns[last] = len(columns)
                columns.append({})
            self._enter(columns[-1], line, 1, self.rows)
        starts = np.cumsum([0, *map(len, columns)])
        rows = np.array([row for column in columns for row in column], np.int64)
        values = np.array([value for column in columns for value in column.values()], np.float64)
        return sparse.csc_array((values, rows, starts), (len(self.rows), len(columns))).tocsr()

    def _enter(
        self, entries: dict[int, float], line: Line, start: int, places: dict[str, int]
    ) -> None:
        for place, value in self._pairs(line, start, places):
            if place in entries:
                raise self._fault(line[0], "this entry is a duplicate. Give each once")
            entries[place] = value

    def vector(self, section: str) -> Array:
        """The right-hand sides or the ranges, with NaN for those not given."""
        entries: dict[int, float] = {}
        sets = set()
        for line in self._sections[section]:
            words = line[1]
            comments = (
                k for k, w in enumerate(words) if k > 1 and w[0] == "$" and w not in self.rows
            )
            count = next(comments, len(words))
            # The name of the set may be left out.
            start = count % 2 if words[0] in self.rows else 1
            sets.update(words[:start])
            self._enter(entries, line, start, self.rows)
        self._warn_of_sets(section, sets)
        values = np.full(len(self.rows), np.nan)
        values[list(entries)] = list(entries.values())
        return values

    def _warn_of_sets(self, section: str, names: set[str]) -> None:
        if len(names) > 1:
            warnings.warn(
                f"{self._source}: {section} has several sets, {listed(sorted(names))}, which are "
                "read as one. If they are alternatives, remove all but one.",
                stacklevel=2,
            )

    def bounds(self) -> tuple[Array, Array]:
        """A marked integer with none is binary, and a lone negative upper bound frees the lower."""
        sides: tuple[dict[int, float], dict[int, float]] = {}, {}
        sets, marked = set(), set(self.integers)
        for line in self._sections["BOUNDS"]:
            kind, owner, name, value = self._bound(line)
            column = self.columns.setdefault(name, len(self.columns))
            sets.update(owner)
            self.integers.update([column] * (kind in ("LI", "UI", "BV")))
            for side, bound in zip(sides, _BOUNDS[kind], strict=True):
                if bound is not None and column in side:
                    raise self._fault(line[0], f"{name!r} has a duplicate bound. Give each once")
                if bound is not None:
                    side[column] = value if math.isnan(bound) else bound
        self._warn_of_sets("BOUNDS", sets)
        names = list(self.columns)
        lower, upper = np.zeros(len(names)), np.full(len(names), np.inf)
        upper[list(marked - sides[0].keys())] = 1
        freed = [j for j, bound in sides[1].items() if bound < 0 and j not in sides[0]]
        lower[freed] = -np.inf
        for values, side in zip((lower, upper), sides, strict=True):
            values[list(side)] = list(side.values())
        if freed:
            warnings.warn(
                f"{self._source}: a negative upper bound with no lower one frees the lower bound "
                f"of {listed([names[j] for j in freed])}. Give MI or LO to say what is meant.",
                stacklevel=2,
            )
        return _endless(lower), _endless(upper)

    def _bound(self, line: Line) -> tuple[str, list[str], str, float]:
        """The type, the set if it is named, the column, and any value."""
        number, (kind, *words) = line
        comments = (k for k, w in enumerate(words) if k and w[0] == "$" and w not in self.columns)
        kind, words = kind.upper(), words[: next(comments, len(words))]
        if kind in ("SC", "SI"):
            raise self._fault(
                number,
                f"the model has semi-continuous variables: {words[len(words) > 2]!r}. They make "
                "the set nonconvex, so give them plain bounds",
            )
        if kind not in _BOUNDS:
            raise self._fault(
                number, f"{kind[:40]!r} is no type of bound. Write {', '.join(_BOUNDS)}"
            )
        needs_value = any(bound is not None and math.isnan(bound) for bound in _BOUNDS[kind])
        start = len(words) == 3 or (
            len(words) == 2
            and (words[0] not in self.columns or (not needs_value and words[1] in self.columns))
        )
        if len(words) > 3 or (needs_value and len(words) != start + 2):
            raise self._fault(
                number, "a bound has a field too many or too few. Give type, set, column and value"
            )
        value = self._number(number, words[-1]) if needs_value else math.nan
        return kind, words[:start], words[start], value

    def hessian(self) -> sparse.csr_array | None:
        """QMATRIX gives both triangles, and the other sections one."""
        terms: dict[tuple[int, int], float] = {}
        for section in ("QUADOBJ", "QSECTION", "QMATRIX"):
            for line in self._sections[section]:
                number, (name, *_) = line
                if (i := self.columns.get(name)) is None:
                    raise self._fault(number, f"COLUMNS does not declare {name[:40]!r}. Correct it")
                for j, value in self._pairs(line, 1, self.columns):
                    if (i, j) in terms:
                        raise self._fault(
                            number,
                            "this quadratic term was given before. QUADOBJ takes one triangle of "
                            "the matrix; for both, call the section QMATRIX",
                        )
                    terms[i, j] = value
                    if section != "QMATRIX":
                        terms[j, i] = value
        if not any(terms.values()):
            return None
        square = sparse.csr_array(
            (list(terms.values()), tuple(np.transpose(list(terms)))), (len(self.columns),) * 2
        )
        if (square != square.T).nnz:
            raise hvi.InputError(
                f"{self._source}: QMATRIX is not symmetric. Give both triangles; for one, call "
                "the section QUADOBJ."
            )
        square.eliminate_zeros()
        return square
