"""Write a study's report, figures and tables."""

import base64
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hvi_framework.files.paths import replacing
from hvi_framework.plots.journal import journal_style
from hvi_framework.plots.runs import Run, grouped, histories, runs
from hvi_framework.plots.statistics import final
from hvi_framework.running.progress import counting
from hvi_framework.study.figures import (
    Drawn,
    accuracy_metric,
    problem_figures,
    shown_metrics,
    study_figures,
)
from hvi_framework.study.latex import as_bibtex, as_latex, summaries_as_latex, tuned_as_latex
from hvi_framework.study.reading import Study
from hvi_framework.study.summaries import (
    Summary,
    Tuned,
    summaries_as_csv,
    summarize,
    tuned_as_csv,
    tuned_options,
)
from hvi_framework.study.tables import Table, as_csv, curves_as_csv, shown, tabulate

if TYPE_CHECKING:
    import xarray as xr

#: The page shows this many problems, and rows of a table. The CSV file holds them all.
MAX_PROBLEMS, MAX_ROWS = 30, 200

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff;
       max-width: 78rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d0d7de }
nav a { margin-right: 1rem; display: inline-block }
figure { margin: 1.5rem 0 } img { max-width: 100% }
figcaption, .note { color: #57606a; font-size: 0.9em }
.wide { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 0.88em; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.6rem; text-align: left; border-bottom: 1px solid #e4e8ec }
th[colspan] { text-align: center; border-left: 1px solid #e4e8ec }
.numbers td:nth-child(n+3) { white-space: nowrap }
.numbers tr > :nth-child(n+3):not([colspan]), .totals tr > :nth-child(n+2) { text-align: right }
"""
_READING = (
    "A problem's first table gives the final size of each metric: the median over the seeds, and "
    "their range. A seed that failed or diverged counts as ∞, and the best entry is bold. "
    "The next gives the cost from which the metric stays within a target, as the median over "
    "the seeds; a dash means that half of them or more did not get there. The rate is the "
    "exponent fitted to the last decade of the run, where that follows a power law."
)


def write_report(results: "xr.Dataset", study: Study, folder: Path, progress: bool = False) -> None:
    """Write ``report.html``, the figures and the tables, and drop an earlier report's figures."""
    parts = [results.isel(problem=index) for index in range(results.sizes["problem"])]
    tables = [tabulate(part, accuracy_metric(part, study), study.report) for part in parts]
    _write(folder / "time-to-accuracy.csv", as_csv(tables))
    _write(folder / "time-to-accuracy.tex", as_latex(tables))
    summaries = [summarize(part, shown_metrics(part, study)) for part in parts]
    _write(folder / "summary.csv", summaries_as_csv(summaries))
    _write(folder / "summary.tex", summaries_as_latex(summaries))
    chosen = list(tuned_options(results))
    for name, form in (("tuning.csv", tuned_as_csv), ("tuning.tex", tuned_as_latex)):
        if chosen:
            _write(folder / name, form(chosen))
        else:
            (folder / name).unlink(missing_ok=True)

    gallery, found = _Gallery(folder), runs(results)
    ran = {run.variant for run in found if run.status != "not_applicable"}
    _write(folder / "references.bib", as_bibtex([v for v in study.methods if v.title in ran]))
    listed = list(enumerate(zip(parts, tables, strict=True), 1))[:MAX_PROBLEMS]
    links = [f'<a href="#problem-{n}">{escape(table.problem)}</a>' for n, (_, table) in listed]
    body = [
        f"<h1>{escape(study.title)}</h1><p>{escape(study.description)}</p>",
        f"<p>{_summary(study, found)}</p><nav>{' '.join(links)}</nav>",
        f'<p class="note">{_READING}</p>',
        *(f"<p><strong>{escape(caveat)}</strong></p>" for caveat in caveats(found)[:MAX_ROWS]),
        *_remarks(found),
    ]
    bar = counting("parts of the report", len(listed) + 1, progress)
    with warnings.catch_warnings(), journal_style(), bar as advance:
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        for number, (part, table) in listed:
            body += [f'<h2 id="problem-{number}">{escape(table.problem)}</h2>']
            body += [*_reference(part), _spreads(summaries[number - 1]), _table(table)]
            body += _tuning([row for row in chosen if row.problem == table.problem])
            body += [*_totals(part, study.report.curves), *_violations(part)]
            body += gallery.add(f"{number}-{table.problem}", problem_figures(part, study))
            advance()
        body += _left_out(len(tables) - len(listed), "problems")
        if overall := list(gallery.add("all", study_figures(results, study))):
            body += ["<h2>All problems</h2>", *overall]
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(study.title)}</title><style>{_STYLE}</style>"
    )
    _write(folder / "report.html", "\n".join([head, *body, "</html>\n"]))
    gallery.drop_stale()


class _Gallery:
    """The folder of figures. It knows an earlier report's by the names in that report."""

    def __init__(self, folder: Path) -> None:
        self._folder, earlier = folder / "figures", folder / "report.html"
        text = earlier.read_text("utf-8", "replace") if earlier.is_file() else ""
        self._curves = folder / "curves"
        self._stale = set(re.findall(r'<figure id="([\w-]+)">', text))
        self._written: set[str] = set()

    def add(self, prefix: str, figures: Iterable[Drawn]) -> Iterator[str]:
        """Save each figure as PNG and PDF and its curves as CSV, and yield it as HTML."""
        for kind, caption, figure in figures:
            name = re.sub(r"[^a-z0-9]+", "-", f"{prefix[:60]}-{kind[:60]}".lower()).strip("-")
            while name in self._written:
                name += "-"
            self._written.add(name)
            with replacing(self._folder / f"{name}.png") as temporary:
                figure.savefig(temporary, dpi=200)
                image = base64.b64encode(temporary.read_bytes()).decode()
            figure.set_layout_engine(None)  # the first drawing settled it
            with replacing(self._folder / f"{name}.pdf") as temporary:
                figure.savefig(temporary, dpi=300)
            if curves := curves_as_csv(figure):
                _write(self._curves / f"{name}.csv", curves)
            yield (
                f'<figure id="{name}"><img width="{figure.get_figwidth() * 130:.0f}" '
                f'alt="{escape(caption)}" src="data:image/png;base64,{image}">'
                f"<figcaption>{escape(caption)} (figures/{name}.pdf)</figcaption></figure>"
            )

    def drop_stale(self) -> None:
        """Delete the figures of the earlier report that this one lacks."""
        for name in self._stale - self._written:
            for suffix in ("png", "pdf"):
                (self._folder / f"{name}.{suffix}").unlink(missing_ok=True)
            (self._curves / f"{name}.csv").unlink(missing_ok=True)


def _write(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, "utf-8")


def _summary(study: Study, found: Sequence[Run]) -> str:
    counts = Counter(run.status.replace("_", " ") for run in found)
    statuses = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    quick = (
        "" if study.cap is None else " <strong>This is a quick run, not the full study.</strong>"
    )
    return f"Cells: {statuses}. Seeds: {len(study.seeds):,}.{quick}"


def caveats(found: Sequence[Run]) -> list[str]:
    """A line for each problem with a reference that is not used, and for each doubtful tuning."""
    lines: dict[str, str] = {}
    for run in found:
        if warning := run.fact("reference_warning"):
            lines.setdefault(run.problem, f"{run.problem}, seed {run.seed}: {warning}")
        if warning := run.fact("tuning_warning"):
            line = f"{run.problem}, {run.variant}: {warning}"
            lines[line] = line
    return list(lines.values())


def _remarks(found: Sequence[Run]) -> list[str]:
    """The reasons of the cells that ended badly, and the warnings of all."""
    remarks: dict[tuple[str, ...], list[str]] = {}
    for run in found:
        texts = {"warning": run.fact("warnings")}
        if run.status not in ("converged", "completed", "budget_exhausted"):
            texts[run.status.replace("_", " ")] = run.fact("message")
        for kind, text in texts.items():
            if text:  # texts that differ in their numbers alone share a row
                key = run.problem, run.variant, kind, re.sub(r"\d[\d.,e+-]*", "", text)
                remarks.setdefault(key, []).append(text)
    if not remarks:
        return []
    rows = [[*key[:3], alike[0], str(len(alike))] for key, alike in remarks.items()]
    header = _row("th", ["problem", "method", "status", "reason, at the first seed", "seeds"])
    summary = f"<summary>Failures, refusals and warnings: {len(rows):,}</summary>"
    return [f"<details open>{summary}{_rows('', header, rows)}</details>"]


def _violations(results: "xr.Dataset") -> Iterator[str]:
    """A line for each declared bound that a run exceeds by more than rounding."""
    recorded = histories(results)
    for name in (name for name in recorded if f"{name}_theorem" in recorded):
        value, bound = results[name], results[f"{name}_theorem"]
        broken = ((value > bound) & ~np.isclose(value, bound, 1e-6, 1e-9)).any("iteration")
        if variants := ", ".join(dict.fromkeys(results["variant"].values[broken.values])):
            yield f"<p><strong>{escape(f'{name} exceeds its bound in: {variants}.')}</strong></p>"


def _totals(results: "xr.Dataset", curves: Sequence[str]) -> list[str]:
    """A table of where the report's further curves end, and when."""
    recorded = histories(results)
    if not (names := [name for name in curves if name in recorded]):
        return []
    rows = [
        [variant, *(shown(final(group, name)) for name in (*names, "seconds"))]
        for (_, variant), group in grouped(runs(results)).items()
    ]
    header = ["at the end of the run", *(name.replace("_", " ") for name in names), "seconds"]
    return [_rows("totals", _row("th", header), rows)]


def _reference(results: "xr.Dataset") -> list[str]:
    """How accurate the computed references of a problem are."""
    if "reference_error" not in results:
        return []
    errors = results["reference_error"].values[results["reference_status"].values == "converged"]
    if not errors.size:
        return []
    return [
        f'<p class="note">The reference converged, to a relative error of {errors.max():.1e} or '
        "less. The figures end at what that can resolve, and ≤ marks such an entry.</p>"
    ]


class _Best(str):
    """The text of an entry that is marked."""

    __slots__ = ()


def _spreads(summary: Summary) -> str:
    def entry(variant: str, metric: str) -> str:
        spread = summary.rows[variant].get(metric)
        text = f"{spread.middle} {spread.range}".strip() if spread else "–"
        return _Best(text) if summary.is_best(variant, metric) else text

    rows = [[row, *(entry(row, name) for name in summary.metrics)] for row in summary.rows]
    header = ["method", *(name.replace("_", " ") for name in summary.metrics)]
    return _rows("spreads", _row("th", header), rows)


def _tuning(chosen: Sequence[Tuned]) -> list[str]:
    header = ["method", "tuned option", "value", "by", "on the tuning seeds", "edge of the grid"]
    rows = [
        [row.method, row.option, row.text, row.metric, shown(row.score, ".1e"), row.edge]
        for row in chosen
    ]
    return [_rows("tuning", _row("th", header), rows)] if rows else []


def _table(table: Table) -> str:
    width, rows = len(table.report.costs), table.text()
    places = list(itertools.product(table.report.targets, range(width)))
    for row, texts in zip(table.rows[:MAX_ROWS], rows, strict=False):
        for column, place in enumerate(places, -len(places)):
            if table.is_best(row, *place):
                texts[column] = _Best(texts[column])
    spans = "".join(f'<th colspan="{width}">to {target:g}</th>' for target in table.report.targets)
    top = f'<tr><td colspan="2"></td><th colspan="2">{escape(table.metric)}</th>{spans}</tr>'
    return _rows("numbers", top + _row("th", table.header()), rows)


def _rows(kind: str, header: str, rows: Sequence[Sequence[str]]) -> str:
    lines = "\n".join(_row("td", row) for row in rows[:MAX_ROWS])
    table = f'<div class="wide"><table class="{kind}">{header}\n{lines}</table></div>'
    return "".join([table, *_left_out(len(rows) - MAX_ROWS, "rows")])


def _row(tag: str, cells: Iterable[str]) -> str:
    texts = (f"<b>{escape(c)}</b>" if isinstance(c, _Best) else escape(c) for c in cells)
    return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"


def _left_out(count: int, kind: str) -> list[str]:
    note = f'<p class="note">{count:,} more {kind} are in results.nc and the CSV table.</p>'
    return [note] if count > 0 else []
