"""Read CPLEX LP. HiGHS parses it, with stand-ins for names that it would misread."""

import re
import warnings
from collections import Counter
from itertools import chain, pairwise
from typing import NamedTuple

import attrs

import hvi_framework as hvi
from hvi_programs.highs import read_with_highs
from hvi_programs.model import SMALLEST, Model, listed

_KEYWORDS = {
    "objective": r"m(?:in|ax)(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.?t\.?",
    "bounds": r"bounds?",
    "list": r"bin(?:ary|aries)?|gen(?:erals?)?|integers?|semi-continuous|semis?|sos",
    "end": r"end",
}
_UNSUPPORTED = re.compile(
    r"^ *(?:m\w+ +)?(lazy constraints|user cuts|general constraints|pwlobj|multi-objectives)\s*$",
    re.I | re.M,
)
_LETTER = r"[^\s+\-*^<>=:\[\]]"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
#: Gurobi writes indices in brackets, which may hold any sign but those of a quadratic term.
_INDEX = r"\[(?:[^\s\[\]^*]|\[[^\s\[\]]*+\])*+\]"
#: linopy writes any coordinates, such as a date and time, in parentheses before a number.
_COORDINATES = r"\(\S{0,200}?\)#[0-9]+"
_NAME = rf"(?!/|\.?[0-9])(?:\w++{_COORDINATES}|{_LETTER}++(?:{_INDEX}{_LETTER}*+)*+)"
#: A label has its colon, and may start with a digit.
_TOKEN = re.compile(rf"{_NAME}(?: *+:)?|{_NUMBER}(?:{_LETTER}*+:)?|[<>=]+")
_ANY_KEYWORD = "|".join(f"(?P<{kind}>{words})" for kind, words in _KEYWORDS.items())
_HEADER = re.compile(rf"^(?P<indent> *+)(?:{_ANY_KEYWORD})(?!{_LETTER}|{_INDEX})", re.I | re.M)
#: A keyword, a label that starts with a digit, and a name with brackets or with signs in it.
_AWKWARD = re.compile(
    rf"^(?:(?:{_ANY_KEYWORD}|free|subject|such) *:?"
    r"|(?![0-9]+ *:)[0-9].+:|.*\[.*|.*\(.*[-+*^<>=:].+)$",
    re.I | re.M,
)
#: These are numbers as limits, and names in a term.
_INFINITIES = ("inf", "infinity", "nan")
_NUMERAL = re.compile("|".join([_NUMBER, *_INFINITIES]), re.I)
_FREE = re.compile(rf"^( *+{_NAME})(\s++)free *$", re.I | re.M)
_GLPK_CONSTANT = re.compile(rf"^\\\* constant term = (-?{_NUMBER}) \*\\", re.M)
#: A stand-in is a number between two of these. It is for private use, so no name has it.
_MARK = "\ue000"
_STAND_IN = re.compile(f"{_MARK}[0-9]+{_MARK}")


class _Section(NamedTuple):
    kind: str
    header: str
    body: str


def read_lp(text: str, source: str) -> Model:
    """The model, once HiGHS has found as many rows, columns and entries as the text has."""
    constant = _GLPK_CONSTANT.search(text)
    text = re.sub(r"\\.*", "", text).replace("\u00a0", " ").replace("\t", " ")
    text = re.sub(r"\n *+:", ":\n", text)
    if found := _UNSUPPORTED.search(text):
        line = text.count("\n", 0, found.start(1)) + 1
        raise hvi.InputError(f"{source}, line {line}: {found[1]} are not supported. Remove them.")
    sections = _sections(text)
    tokens = [_TOKEN.findall(section.body) for section in sections]
    words = set[str]().union(*tokens)
    awkward = sorted({match[0].rstrip(": ") for match in _AWKWARD.finditer("\n".join(words))})
    masks = {name: f"{_MARK}{number}{_MARK}" for number, name in enumerate(awkward)}
    originals = {mask: name for name, mask in masks.items()}

    def masked(token: re.Match[str]) -> str:
        name = token[0].rstrip(": ")
        return masks.get(name, name) + token[0][len(name) :]

    def unmasked(said: str) -> str:
        return _STAND_IN.sub(lambda mark: originals.get(mark[0], mark[0]), said) if masks else said

    parts = (header + (_TOKEN.sub(masked, body) if masks else body) for _, header, body in sections)
    try:
        model = read_with_highs("".join(parts), source)
    except hvi.InputError as error:
        raise hvi.InputError(unmasked(str(error))) from None
    rows = (own for section, own in zip(sections, tokens, strict=True) if section.kind == "rows")
    _confirm(model, words, list(chain.from_iterable(rows)))
    hvi.toolkit.note("format", "CPLEX LP")
    if constant:
        hvi.toolkit.note("constant", f"{constant[1]}, as the comment that GLPK writes says")
    return attrs.evolve(
        model,
        variables=list(map(unmasked, model.variables)),
        constraints=_distinct(list(map(unmasked, model.constraints)), source),
        offset=model.offset + (float(constant[1]) if constant else 0.0),
    )


def _sections(text: str) -> list[_Section]:
    """The first has whatever comes before any header. In the bounds, ``free`` is spelt out."""
    headers: list[re.Match[str]] = []
    uses: dict[str, bool] = {}
    for match in _HEADER.finditer(text):
        word = match[0].strip()
        if word not in uses:
            uses[word] = _is_used(word, text)
        if not (uses[word] and headers and _is_name(match, headers, text)):
            headers.append(match)
    starts = [header.start() for header in headers] + [len(text)]
    sections = [_Section("start", "", text[: starts[0]])]
    for header, end in zip(headers, starts[1:], strict=True):
        kind, body = str(header.lastgroup), text[header.end() : end]
        body = _FREE.sub(r"-inf <= \1\2<= inf", body) if kind == "bounds" else body
        sections.append(_Section(kind, header[0], body))
    return sections


def _is_used(word: str, text: str) -> bool:
    """Whether a keyword also stands where only a name can: in a term, a bound or a label."""
    for match in re.finditer(rf"{re.escape(word)}(?!{_LETTER}|\[)", text):
        start, end = match.span()
        before, after = text[max(start - 40, 0) : start], text[end : end + 40]
        if re.search(rf"(?:^|[\s+:\[-]){_NUMBER} *\Z|[+:*\[-] *\Z", before):
            return True
        if not before[-1:].strip() and re.match(r" *(?:[-+:<>=*^]|free\b)", after, re.I):
            return True
    return False


def _is_name(match: re.Match[str], headers: list[re.Match[str]], text: str) -> bool:
    """Whether a word that starts a line, and is both a keyword and a name, is the name there."""
    last, after = headers[-1], text[match.end() : match.end() + 40]
    if match.lastgroup == "end" and not text[match.end() :].strip():
        return False
    if re.match(r" *[:<>=*^]| +free\b", after, re.I):
        return True
    if re.match(r" *[-+]", after):
        return match.lastgroup != "rows" or last.lastgroup != "objective" or bool(match["indent"])
    # PuLP lists its integers under these headers, without an indent.
    is_flush = last[0] in ("Generals", "Binaries") and text[last.end() + 1] != " "
    return is_flush or len(match["indent"]) > len(last["indent"])


def _confirm(model: Model, words: set[str], terms: list[str]) -> None:
    """Count the rows, columns and entries, from all of a text's words and those of its rows."""
    names = {word for word in words if word[-1] not in ":<>=" and not _NUMERAL.fullmatch(word)}
    names.update(name for name in model.variables if name.lower() in _INFINITIES)
    senses = {word for word in words if word[-1] in "<>="}
    rows, entries = (sum(map(kind.__contains__, terms)) for kind in (senses, names))
    if entries != model.matrix.nnz:
        # A term may have a coefficient of zero, and those that a row repeats may cancel.
        counts, row, is_zero = Counter[tuple[int, str]](), 0, False
        for before, word in pairwise(["", *terms]):
            if word in names and not is_zero and before not in senses:
                counts[row, word] += 1
            row += word in senses
            is_number = before not in senses and word not in names and _NUMERAL.fullmatch(word)
            is_zero = bool(is_number) and float(word) <= SMALLEST
        entries = min(max(model.matrix.nnz, list(counts.values()).count(1)), len(counts))
    ours, theirs = (rows, len(names), entries), (*model.matrix.shape, model.matrix.nnz)
    if ours != theirs:
        raise hvi.InputError(
            f"{model.source} has {listed(ours, quoted=False)} rows, columns and entries, but HiGHS "
            f"reads {listed(theirs, quoted=False)}. Give them plain names, or write it as MPS."
        )


def _distinct(names: list[str], source: str) -> list[str]:
    """An LP file may give two rows one name. Both count, and the later ones are numbered."""
    if len(set(names)) == len(names):
        return names
    seen, distinct = Counter[str](), []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    repeated = [name for name, count in seen.items() if count > 1]
    warnings.warn(
        f"{source}: the row names {listed(repeated)} are repeated. All the rows count.",
        stacklevel=2,
    )
    return distinct
