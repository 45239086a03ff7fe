"""The tables of a report as LaTeX, and the methods' references as BibTeX."""

import itertools
import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import attrs

from hvi_framework.study.entries import Variant
from hvi_framework.study.summaries import Summary, Tuned
from hvi_framework.study.tables import Row, Table, shown

_SIGNS = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
    | {"[": "{[}", "*": "{*}", "–": "--", "—": "---", "−": "$-$", "’": "'", "…": r"\ldots{}"}
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"}
    | {
        sign: f"$\\{name}$"
        for sign, name in zip(
            "×·±≤≥∞ℓαβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
            "times cdot pm le ge infty ell alpha beta gamma delta varepsilon zeta eta theta iota "  # noqa: SIM905
            "kappa lambda mu nu xi pi rho sigma tau upsilon varphi chi psi omega Gamma Delta Theta "
            "Lambda Xi Pi Sigma Phi Psi Omega".split(),
            strict=True,
        )
    }
)
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0308\u030a\u030c\u0327", "`'^~=\"rvc", strict=True)
)
#: With so many targets and lines, a table fits the 345 × 550 points of the class `article`.
_TARGETS, _LINES = 3, 48
#: So many letters fit in a line of the columns of text.
_LETTERS = 16
_PLACES = r"@{}p{88pt}p{64pt}"
#: So many metrics fit beside the methods, and so many lines under a head that may wrap too.
_METRICS, _FEWER_LINES = 3, 30

T = TypeVar("T")


def escaped(text: str) -> str:
    r"""Text that pdfLaTeX prints with no package. A letter that it lacks shows as its code.

    Examples
    --------
    >>> print(escaped("η₀ ≤ 5% à 東"))
    $\eta$$_{0}$ $\le$ 5\% \`{a} (U+6771)
    """
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _letter(letter: str) -> str:
    if letter in _SIGNS or letter.isascii():
        return _SIGNS.get(letter, letter)
    plain = unicodedata.normalize("NFKD", letter)
    place = {"<sub>": "_", "<super>": "^"}.get(unicodedata.decomposition(letter).partition(" ")[0])
    if place and plain.isascii():
        return f"${place}{{{plain}}}$"
    if len(plain) == 2 and plain[0].isascii() and plain[1] in _ACCENTS:
        return f"\\{_ACCENTS[plain[1]]}{{{plain[0]}}}"
    return escaped(plain) if len(plain) == 1 and plain != letter else f"(U+{ord(letter):04X})"


def _wrapping(text: str) -> str:
    """Text for a narrow column, in which a long word may break."""
    if len(text) <= _LETTERS:
        return escaped(text)
    return r"\raggedright " + " ".join(map(_breakable, text.split()))


def _breakable(word: str) -> str:
    breaks = rf"(?<=[=_])|([^=_-]{{{_LETTERS}}})(?=[^-])"
    pieces = re.split(breaks, word) if len(word) > _LETTERS else [word]
    return r"\allowbreak{}".join(map(escaped, filter(None, pieces)))


def as_latex(tables: Sequence[Table]) -> str:
    """A ``tabular`` for each problem and cost, cut so that it fits a page. It needs no package."""
    return "\n".join(
        _tabular(table, rows, cost, table.report.targets[first : first + _TARGETS])
        for table in tables
        for cost in range(len(table.report.costs))
        for first in range(0, len(table.report.targets), _TARGETS)
        for rows in _pages(table.rows, lambda row: _height(row.variant, row.statuses), _LINES)
    )


def summaries_as_latex(summaries: Sequence[Summary]) -> str:
    """A ``tabular`` for each problem, of the medians over their ranges, with the best in bold."""
    return "\n".join(
        _summary(summary, variants, summary.metrics[first : first + _METRICS])
        for summary in summaries
        for first in range(0, len(summary.metrics), _METRICS)
        for variants in _pages(list(summary.rows), lambda variant: 1 + _height(variant))
    )


def tuned_as_latex(chosen: Sequence[Tuned]) -> str:
    """A ``tabular`` of the tuned values for each problem."""

    def texts(row: Tuned) -> tuple[str, ...]:
        return row.method, row.option, row.text, row.edge

    return "\n".join(
        _framed(
            f"{problem}: tuning",
            r"@{}p{88pt}p{88pt}p{110pt}l@{}",
            [_spanning(f"{problem}: tuned options", 4), _line("method", "option", "value", "edge")],
            (_line(*map(_wrapping, texts(row))) for row in rows),
        )
        for problem, group in itertools.groupby(chosen, lambda row: row.problem)
        for rows in _pages(list(group), lambda row: _height(*texts(row)))
    )


def _height(*texts: str) -> int:
    return max(len(textwrap.wrap(text, _LETTERS)) for text in texts)


def _pages(
    rows: Sequence[T], height: Callable[[T], int], most: int = _FEWER_LINES
) -> Iterator[list[T]]:
    page: list[T] = []
    used = 0
    for row in rows:
        lines = height(row)
        if page and used + lines > most:
            yield page
            page, used = [], 0
        page.append(row)
        used += lines
    yield page


def _line(*cells: str) -> str:
    # In a last column, \raggedright takes over the usual end of a line.
    return " & ".join(cells) + (r" \tabularnewline" if r"\raggedright" in cells[-1] else r" \\")


def _spanning(title: str, columns: int) -> str:
    """A line across a table, which takes no width and so stretches no column."""
    width = 88 + 60 * (columns - 1)
    box = rf"\makebox[0pt][l]{{\parbox[t]{{{width}pt}}{{{_wrapping(title)}\strut}}}}"
    return rf"\multicolumn{{{columns}}}{{@{{}}l}}{{{box}}} \\"


def _bold(text: str, is_best: bool) -> str:
    # The series b is as wide as the usual one, unlike that of \textbf.
    return rf"{{\fontseries{{b}}\selectfont {text}}}" if is_best else text


def _framed(comment: str, columns: str, head: Iterable[str], body: Iterable[str]) -> str:
    lines = [
        f"% {escaped(comment)}",
        r"\par\medskip\noindent{\footnotesize\setlength{\tabcolsep}{3pt}%",
        rf"\begin{{tabular}}{{{columns}}}",
        *(r"\hline", *head, r"\hline", *body, r"\hline"),
        r"\end{tabular}}",
        "",
    ]
    return "\n".join(lines)


def _summary(summary: Summary, variants: Sequence[str], metrics: Sequence[str]) -> str:
    body = []
    for variant in variants:
        spreads = [(name, summary.rows[variant].get(name)) for name in metrics]
        medians = (
            _bold(escaped(spread.middle if spread else "–"), summary.is_best(variant, name))
            for name, spread in spreads
        )
        body.append(_line(_wrapping(variant), *medians))
        if any(ranges := [spread.range if spread else "" for _, spread in spreads]):
            body.append(_line("", *(rf"{{\scriptsize {escaped(text)}}}" for text in ranges)))
    names = (_wrapping(name.replace("_", " ")) for name in metrics)
    head = [_spanning(summary.problem, 1 + len(metrics)), _line("method", *names)]
    return _framed(summary.problem, f"@{{}}p{{88pt}}{'p{79pt}' * len(metrics)}@{{}}", head, body)


def _tabular(table: Table, rows: Sequence[Row], cost: int, targets: Sequence[float]) -> str:
    def numbers(row: Row) -> Iterator[str]:
        yield from map(
            escaped, (shown(row.final, ".1e"), shown(row.rate, "z.2f").replace("-", "−"))
        )
        for target in targets:
            spent = row.costs[target][cost]
            text = escaped(shown(spent, ".1e" if spent >= 1e6 else None))
            yield _bold(text, table.is_best(row, target, cost))

    name = table.header()[4 + cost]
    title = _wrapping(f"{table.problem}: {table.metric}")
    head = [
        _line(
            rf"\multicolumn{{4}}{{@{{}}p{{210pt}}}}{{{title}}}",
            rf"\multicolumn{{{len(targets)}}}{{r@{{}}}}{{{name} to}}",
        ),
        _line("method", "status", "final", "rate", *(f"{target:g}" for target in targets)),
    ]
    body = (_line(_wrapping(row.variant), _wrapping(row.statuses), *numbers(row)) for row in rows)
    return _framed(
        f"{table.problem}: {name}", f"{_PLACES}{'r' * (2 + len(targets))}@{{}}", head, body
    )


def as_bibtex(variants: Sequence[Variant]) -> str:
    """Each entry that the methods and their parts declare, once, after a list of who cites what."""
    entries: dict[str, str] = {}
    cited: dict[str, dict[str, None]] = {}
    for variant in variants:
        keys = cited.setdefault(variant.label, {})
        for entry in re.split(r"(?=@\w+\s*\{)", "\n".join(_declared(variant.method))):
            if key := re.match(r"@\w+\s*\{\s*([^,\s]+)", entry):
                entries.setdefault(key[1], entry.strip())
                keys[key[1]] = None
    # BibTeX has no comments: it skips all text up to the next @.
    notes = [
        f"% {label.replace('@', ' at ')}: {', '.join(keys) or 'declares no reference'}"
        for label, keys in cited.items()
    ]
    return "\n\n".join(["\n".join(notes), *entries.values()]) + "\n"


def _declared(part: Any) -> Iterator[str]:
    if isinstance(text := getattr(part, "bibtex", None), str):
        yield text
    if attrs.has(type(part)):
        for field in attrs.fields(type(part)):
            yield from _declared(getattr(part, field.name, None))
