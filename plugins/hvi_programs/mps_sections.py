"""Split an MPS file into its sections, and their lines into fields."""

import re
from collections import defaultdict

import hvi_framework as hvi

_BY_VALUE = ("OBJSENSE", "OBJNAME")
_SECTIONS = (
    *("NAME", *_BY_VALUE, "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"),
    *("QUADOBJ", "QMATRIX", "QSECTION"),
)
_UNSUPPORTED = {
    "SOS": "SOS constraints",
    "SETS": "SOS constraints",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear costs",
}
#: The six fields of the fixed format, which alone allows spaces in names.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")

#: The number of a line, and its fields, of which there are at least two.
Line = tuple[int, list[str]]
Sections = dict[str, list[Line]]


def split_sections(text: str, source: str) -> tuple[Sections, dict[str, str]]:
    """The lines of each section, and what follows a header, as the sense follows OBJSENSE.

    A header is told by its shape, so that a row or a column may be called NAME or RHS.
    """
    sections: Sections = defaultdict(list)
    values: dict[str, str] = {}
    lines, current = text.split("\n"), "NAME"
    for number, line in enumerate(lines, 1):
        if not (words := line.split()) or line[0] == "*":
            continue
        word, is_early = words[0].upper(), "ROWS" not in sections
        is_header = is_early or len(words) == 1 or (len(words) == 2 and not line[0].isspace())
        if is_header and word == "ENDATA":
            if any(rest.strip() for rest in lines[number:] if rest[:1] != "*"):
                raise hvi.InputError(
                    f"{source}, line {number}: more follows ENDATA. Keep one model in a file."
                )
            return _by_columns(lines, sections) or sections, values
        if (is_header and word in _UNSUPPORTED) or "'SOSORG'" in words:
            raise _unsupported(source, number, word)
        if is_header and word in _SECTIONS and (current != "OBJNAME" or current in values):
            current, value = word, " ".join(words[1:])
            sections.setdefault(current, [])
            if value and values.setdefault(current, value) != value and current == "QSECTION":
                raise _unsupported(source, number, "QCMATRIX")
        elif current in _BY_VALUE and current not in values:
            values[current] = " ".join(words)
        elif len(words) == 1 or current in ("NAME", *_BY_VALUE):
            raise hvi.InputError(
                f"{source}, line {number}: {line.strip()[:40]!r} is no section of MPS, and no "
                "whole entry. Correct it, and check that the file is not cut short."
            )
        else:
            sections[current].append((number, words))
    raise hvi.InputError(f"{source} has no ENDATA, so it is cut short. Write it again.")


def _unsupported(source: str, number: int, section: str) -> hvi.InputError:
    what = _UNSUPPORTED.get(section, _UNSUPPORTED["SOS"])
    return hvi.InputError(f"{source}, line {number}: {what} are not supported. Remove them.")


def _by_columns(lines: list[str], sections: Sections) -> Sections | None:
    """The fields of the fixed format, if every line keeps to its columns."""
    found: Sections = defaultdict(list)
    for section, entries in sections.items():
        for number, words in entries:
            if (match := _FIXED.fullmatch(lines[number - 1].rstrip().ljust(61))) is None:
                return None
            fields = [field.strip() for field in match.groups()]
            needs_value = section not in ("ROWS", "BOUNDS") and "'MARKER'" not in words
            if " " in fields[3] + fields[5] or (needs_value and not fields[3]):
                return None
            if len(kept := list(filter(None, fields))) < 2 or (
                section == "BOUNDS" and not fields[2]
            ):
                return None
            found[section].append((number, kept))
    return found
