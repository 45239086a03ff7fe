"""Print the ratings, and write them in the format that a file's name gives."""

import csv
import io
import json
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hvi_framework as hvi
from hvi_games.ratings import DIGITS, ranking, sides, standings, tidy

if TYPE_CHECKING:
    import xarray as xr

#: The heading, the least width and the format of each column of numbers.
_COLUMNS = {
    "probability": ("probability", 11, f".{DIGITS}f"),
    "rating": ("rating", 14, ".10g"),
    "rating_low": ("2.5%", 7, ".4f"),
    "rating_high": ("97.5%", 7, ".4f"),
    "in_play": ("in play", 7, ".1%"),
    "bradley_terry": ("Bradley-Terry", 13, ".6g"),
    "games": ("games", 5, "d"),
}
_FACTS = (
    "status",
    "message",
    "evidence",
    "value",
    "exploitability",
    "ties",
    "unmet",
    "unmet_pairs",
)


def _facts(result: "xr.Dataset") -> list[tuple[str, str]]:
    attrs = result.attrs
    facts = [
        ("status", attrs["status"]),
        ("message", attrs["message"]),
        ("value", f"{tidy(attrs['value'], result):.10g}"),
        ("exploitability", f"{attrs['exploitability']:.1e}"),
    ]
    if "evidence" in attrs:
        facts.append(("evidence", attrs["evidence"]))
    if attrs.get("ties"):
        facts.append(("ties", f"payoffs within {attrs['ties']:g} are equal"))
    if "unmet" in attrs:
        size, never = result.sizes["row"], attrs["unmet_pairs"]
        rate = "1/2" if attrs["unmet"] == "half" else "the rate that Bradley-Terry predicts"
        pairs = f"{never} of {size * (size - 1) // 2} pairs"
        facts.append(("never met", pairs + f", which get {rate}" * (never > 0)))
    if "resamples" in attrs:
        facts.append(("resamples", f"{attrs['resamples']} from the seed {attrs['seed']}"))
    return facts


def _table(result: "xr.Dataset", player: str, escape: Callable[[str], str]) -> list[list[str]]:
    """The heading and the rows of one side's ranking, padded to even columns."""
    from rich.cells import cell_len

    lines, title = ranking(result, player), sides(result)[player]
    labels = [title, *(escape(line["strategy"]) for line in lines)]
    width = max(map(cell_len, labels))
    columns = [[label + " " * (width - cell_len(label)) for label in labels]]
    for name, (heading, width, form) in _COLUMNS.items():
        if name in lines[0]:
            cells = ["weight" if (title, name) == ("task", "probability") else heading]
            cells += [format(line[name], form) for line in lines]
            width = max(width, *map(len, cells))
            columns.append([cell.rjust(width) for cell in cells])
    return [list(row) for row in zip(*columns, strict=True)]


def as_text(result: "xr.Dataset", notes: Iterable[tuple[str, str]]) -> str:
    """The outcome, what the input was taken for, and the rankings."""
    lines = [f"{topic:16}{text}" for topic, text in (*_facts(result), *notes)]
    for player in sides(result):
        lines += ["", *map("  ".join, _table(result, player, hvi.toolkit.shown))]
    return "\n".join(lines)


def _rows(result: "xr.Dataset") -> list[dict[str, Any]]:
    return [{"player": side} | line for side in sides(result) for line in standings(result, side)]


def _write_csv(result: "xr.Dataset", path: Path) -> None:
    rows = _rows(result)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        for row in rows:
            writer.writerow(row | {"strategy": hvi.toolkit.spreadsheet_text(row["strategy"])})


def _write_json(result: "xr.Dataset", path: Path) -> None:
    names = (*_FACTS, *(("resamples", "seed") if "resamples" in result.attrs else ()))
    facts = {name: result.attrs[name] for name in names if name in result.attrs}
    text = json.dumps(facts | {"ratings": _rows(result)}, ensure_ascii=False, indent=2)
    path.write_text(text + "\n", encoding="utf-8")


def _as_markdown(label: str) -> str:
    """The label with no markup, and no address that would become a link."""
    text = re.sub(r"[\\`*_\[\]|~$!#]", r"\\\g<0>", hvi.toolkit.shown(label, 1000))
    return re.sub(r"[&<>@]|:(?=//)|(?<=www)\.", lambda found: f"&#{ord(found[0])};", text)


def _write_markdown(result: "xr.Dataset", path: Path) -> None:
    lines = [f"- {topic}: {text}" for topic, text in _facts(result)]
    for player in sides(result):
        heading, *rows = _table(result, player, _as_markdown)
        rule = ["-" * len(heading[0]), *(":".rjust(len(cell), "-") for cell in heading[1:])]
        lines += ["", *(f"| {' | '.join(row)} |" for row in (heading, rule, *rows))]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def workbook_library() -> Any:
    """openpyxl, or the advice to install it."""
    try:
        import openpyxl
    except ImportError:
        raise hvi.InputError(
            "Writing a workbook needs openpyxl. Run pip install 'hvi-framework[xlsx]'."
        ) from None
    return openpyxl


def _write_workbook(result: "xr.Dataset", path: Path) -> None:
    book, rows = workbook_library().Workbook(), _rows(result)
    sheet = book.active
    sheet.title = "ratings"
    sheet.append(list(rows[0]))
    for line, row in enumerate(rows, 2):
        label = re.sub(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]", " ", row["strategy"])  # not in XML
        sheet.append(list((row | {"strategy": label}).values()))
        sheet.cell(line, 2).data_type = "s"  # or a label that starts with = is a formula
    # An archive that fails on a disk fails again, with a traceback, when Python collects it.
    book.save(image := io.BytesIO())
    path.write_bytes(image.getbuffer())


WRITERS = {
    ".csv": _write_csv,
    ".json": _write_json,
    ".md": _write_markdown,
    ".xlsx": _write_workbook,
}


def write_ratings(result: "xr.Dataset", path: str | os.PathLike[str]) -> None:
    """Write the ratings as ``.json``, ``.md`` or ``.xlsx``, or under any other name as CSV.

    Markdown holds the rankings as they are printed. The others hold ``player``, ``strategy``,
    ``probability``, ``rating`` and what a log adds, in the table's order and in full.
    """
    with hvi.toolkit.replacing(path) as temporary:
        WRITERS.get(Path(path).suffix.lower(), _write_csv)(result, temporary)
