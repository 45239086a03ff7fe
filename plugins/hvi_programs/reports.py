"""A result of `solve_program` as text, and as CSV."""

import csv
import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import hvi_framework as hvi

if TYPE_CHECKING:
    import xarray as xr

#: A table on the screen has at most this many rows.
_MAX_ROWS = 20


def uniqueness(result: "xr.Dataset") -> str:
    """Whether the optimum is unique, in a sentence."""
    count, size = result.attrs.get("free_variables"), result.sizes["variable"]
    if count is None:
        is_solved = np.isfinite(result.attrs["objective"])
        return (
            "It is not known whether the optimum is unique."
            if is_solved
            else "No optimum was found."
        )
    moving = f"{count:,} of {size:,} variables {'is' if count == 1 else 'are'} free to move."
    if "within" in result.attrs:
        return f"Within {100 * result.attrs['within']:g}% of the optimum, {moving}"
    return f"The optimum is not unique: {moving}" if count else "The optimum is unique."


def notable(result: "xr.Dataset", most: int) -> NDArray[np.intp]:
    """The variables most worth showing, in the model's order: free ones first, by their range."""
    sizes = abs(result["greatest"] - result["least"] if "least" in result else result["value"])
    is_free = result["is_free"].values if "is_free" in result else 0 * sizes.values
    return np.sort(
        np.lexsort([-abs(result["value"].values), -sizes.values, ~is_free.astype(bool)])[:most]
    )


def report(result: "xr.Dataset", notes: list[tuple[str, str]]) -> str:
    """What the command prints."""
    facts = result.attrs
    size = f"{result.sizes['variable']:,} variables, {result.sizes['constraint']:,} rows"
    pairs = [("status", facts["status"]), ("message", facts["message"])]
    if np.isfinite(facts["objective"]):
        pairs += [
            ("objective", f"{facts['objective']:.12g} ({facts['sense']})"),
            *([("optimum", f"{facts['optimum']:.12g}")] if "optimum" in facts else []),
            ("selected by", facts["select"]),
        ]
    pairs += [("model", size), *notes]
    pairs += [("evidence", facts["evidence"])] if "evidence" in facts else []
    lines = [uniqueness(result), "", *(f"{topic:<12} {text}" for topic, text in pairs)]
    if np.isfinite(facts["objective"]):
        lines += _table(result, "variable", notable(result, _MAX_ROWS))
    if "price" in result:
        is_unique = result["price_is_unique"].values
        verdict = "could not be shown to be" if facts.get("undecided_prices") else "are not"
        lines += ["", f"{(~is_unique).sum():,} of {is_unique.size:,} prices {verdict} unique."]
        order = np.lexsort([-abs(result["price"].values), is_unique])
        lines += _table(result, "constraint", np.sort(order[:_MAX_ROWS]))
    return "\n".join(lines)


def _columns(result: "xr.Dataset", dimension: str) -> list[str]:
    names = ("value", "least", "greatest", "is_free", "price", "price_is_unique")
    return [name for name in names if name in result and result[name].dims == (dimension,)]


def _table(result: "xr.Dataset", dimension: str, chosen: NDArray[np.intp]) -> list[str]:
    from rich.cells import cell_len

    def cell(value: float | bool) -> str:
        return ("yes" if value else no) if isinstance(value, bool) else f"{value + 0.0:.10g}"

    no = "unknown" if dimension == "constraint" and result.attrs.get("undecided_prices") else "no"

    names = (hvi.toolkit.shown(name, 40) for name in result[dimension].values[chosen])
    columns = [[dimension, *names]]
    for name in _columns(result, dimension):
        columns.append([name.split("is_")[-1], *map(cell, result[name].values[chosen].tolist())])
    widths = [max(map(cell_len, column)) for column in columns]
    lines = [""]
    for name, *cells in zip(*columns, strict=True):
        padded = (text.rjust(width + 2) for text, width in zip(cells, widths[1:], strict=True))
        lines.append(name + " " * (widths[0] - cell_len(name)) + "".join(padded))
    if rest := result.sizes[dimension] - chosen.size:
        lines.append(f"and {rest:,} more, which -o saves")
    return lines


def prices_file(path: Path) -> Path:
    """Where the prices go, beside a CSV file of values."""
    return path.with_name(f"{path.stem}-prices{path.suffix}")


def write_values(result: "xr.Dataset", path: str | os.PathLike[str]) -> None:
    """Write a row of CSV for each variable, and any prices to ``NAME-prices.csv`` beside it."""
    with ExitStack() as written:  # neither file is replaced unless both can be
        for dimension, file in (("variable", Path(path)), ("constraint", prices_file(Path(path)))):
            if not (names := _columns(result, dimension)):
                continue
            labels = map(hvi.toolkit.spreadsheet_text, result[dimension].values)
            columns = [(result[name].values + 0).tolist() for name in names]
            if dimension == "constraint" and result.attrs.get("undecided_prices"):
                columns[-1] = [flag or "" for flag in columns[-1]]
            temporary = written.enter_context(hvi.toolkit.replacing(file))
            with temporary.open("w", encoding="utf-8", newline="") as out:
                csv.writer(out, lineterminator="\n").writerows(
                    [[dimension, *names], *zip(labels, *columns, strict=True)]
                )
