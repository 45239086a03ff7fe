"""A table with any one decoration gives the numbers of the clean one, or a refusal."""

import csv
import io

import pytest
from hypothesis import strategies as st

import hvi_framework as hvi
from refusals import share_accepted

STYLES = ["${}", "{} €", "**{}**", "{}/1", "{}.0", "{}e0", " {} ", "{}00%", "~{}", "{}*", "({})"]
STYLES += ["{} ± 0.1", "USD {}", "'{}"]
PLACES = {
    "first row": lambda i, j: i == 0,
    "last row": lambda i, j: i == 2,
    "first column": lambda i, j: j == 0,
    "first cell": lambda i, j: i == j == 0,
    "everywhere": lambda i, j: True,
}
LABELS = ["price", "% of sales", "# of wins", "# old", "% up", "#1", "2nd", "n/a (old)", "$ spent"]
LINES = ["", "Payoffs", "# a note", "% a note", "Year,2024", "Source: a survey", "```", ",,"]


def written(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


@st.composite
def decorated(draw):
    """Three rows of numbers, and their text with or without names and with one decoration."""
    width = draw(st.integers(2, 4))
    # Small numbers that count up could be names under some decorations, and no reader could tell.
    row = st.lists(st.integers(4, 99), min_size=width, max_size=width)
    values = draw(st.lists(row, min_size=3, max_size=3))
    rows = [list(map(str, row)) for row in values]
    kind = draw(st.sampled_from(["style", "style", "label", "line", "summary", "form", "years"]))
    if kind == "style":
        style, chosen = draw(st.sampled_from(STYLES)), PLACES[draw(st.sampled_from(list(PLACES)))]
        rows = [
            [style.format(cell) if chosen(i, j) else cell for j, cell in enumerate(row)]
            for i, row in enumerate(rows)
        ]
    header = [f"reply {letter}" for letter in "wxyz"[:width]]
    if kind == "years":
        header = [str(2020 + j) for j in range(width)]
    if kind == "summary":
        header.append(draw(st.sampled_from(["Total", "Overall", "Avg.", "mean"])))
        rows = [[*row, str(sum(numbers))] for row, numbers in zip(rows, values, strict=True)]
    if kind in ("label", "summary") or draw(st.booleans()):
        labels = ["up", "mid", "down"]
        if kind == "label":
            labels[draw(st.integers(0, 2))] = draw(st.sampled_from(LABELS))
        rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
        header.insert(0, draw(st.sampled_from(["", "plan"])))
    if kind in ("summary", "years") or draw(st.booleans()):
        rows.insert(0, header)
    text = written(rows, draw(st.sampled_from(";\t|")) if kind == "form" else ",")
    if kind == "line":
        lines = text.split("\n")
        lines.insert(draw(st.integers(0, len(lines) - 1)), draw(st.sampled_from(LINES)))
        text = "\n".join(lines)
    return values, text


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("decorated") / "table.csv"


def test_the_result_is_mostly_the_clean_one_and_otherwise_a_refusal(file):
    def check(case):
        values, text = case
        file.write_text(text, encoding="utf-8")
        assert hvi.read_array(file).tolist() == values

    assert share_accepted(check, decorated(), examples=600) > 0.4


def test_a_space_inside_a_cell_does_not_turn_commas_into_decimal_marks(file):
    file.write_text("up,USD 4,5\nmid,USD 6,7\ndown,USD 8,9\n")
    with pytest.raises(hvi.InputError, match="USD 4"):
        hvi.read_array(file)
