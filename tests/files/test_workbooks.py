import datetime
import re
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

import hvi_framework as hvi
from hvi_framework.files import workbooks


@pytest.fixture
def saved(tmp_path):
    def saved(**sheets):
        book = openpyxl.Workbook()  # whose first sheet stays empty
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    return saved


def with_values(file, values, edit=(b"", b"")):
    """A copy of a workbook with a saved value for each formula."""
    copied, values = file.with_name("b.xlsx"), iter(values)
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(copied, "w") as copy:
        for name in source.namelist():
            part = source.read(name).replace(*edit)
            copy.writestr(
                name, re.sub(b"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(values), part)
            )
    return copied


def test_a_sheet_is_read_like_a_text_table(saved):
    rows = [["Costs"], [], [None, None, "a", 2024], [None, "r", 1.234, "2,5"], [None, "s", 1e-9, 3]]
    values, *labels = hvi.toolkit.read_table(saved(costs=rows, hidden=[[1]]), header=True)
    assert (values.tolist(), labels) == ([[1.234, 2.5], [1e-9, 3]], [["r", "s"], ["a", "2024"]])


def test_what_pandas_writes_comes_back_in_a_problem_file(tmp_path):
    pd.DataFrame([[0.1, 2], [-2, 1 / 4]]).to_excel(tmp_path / "a.xlsx", sheet_name="A")
    (tmp_path / "p.toml").write_text(
        '[lower]\ntype = "affine"\nmatrix = { file = "a.xlsx", sheet = "A" }'
    )
    matrix = hvi.read_problem(tmp_path / "p.toml").lower.operator.matrix
    assert matrix.tolist() == [[0.1, 2], [-2, 0.25]]


def test_one_of_several_sheets_must_be_chosen(saved):
    file = saved(old=[[1]], new=[[2]])
    assert [hvi.read_array(file, sheet=sheet).item() for sheet in ("old", "New", 3)] == [1, 2, 2]
    with pytest.raises(hvi.InputError, match=r"2 sheets \('old', 'new'\)"):
        hvi.read_array(file)
    with pytest.raises(hvi.InputError, match="Did you mean 'new'"):
        hvi.read_array(file, sheet="neew")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["=A1+1", "=B1+1"], "line 2: the formula in A2 has no saved value"),
        ([3, "#DIV/0!"], "line 2, column 2.*missing"),
        ([3, datetime.date(2024, 1, 2)], "line 2, column 2.*not a number"),
        ([3, True], "line 2, column 2.*not a number"),
    ],
)
def test_a_cell_that_is_no_number_is_refused(saved, row, message):
    with pytest.raises(hvi.InputError, match=message):
        hvi.read_array(saved(a=[[1, 2], row, [5, 6]]))


def test_saved_values_of_formulas_are_read_whatever_size_is_declared(saved):
    file = with_values(saved(a=[[1, 2], [3, "=1+3"]]), [4], (b'ref="A1:B2"', b'ref="A1"'))
    assert hvi.read_array(file).tolist() == [[1, 2], [3, 4]]


def test_the_zero_that_a_library_saves_for_a_formula_is_no_value(saved):
    rows = [["p", "q"], [1, "=1+3"], [3, "=4-4"]]
    file = with_values(saved(a=rows), [0, 0])
    with pytest.raises(hvi.InputError, match="line 2: the formula in B2 was never computed"):
        hvi.read_array(file)
    with pytest.raises(hvi.InputError, match="B2 was never computed"):
        hvi.toolkit.read_records(file, lambda cells: cells)
    assert hvi.read_array(file, ignore=["q"]).tolist() == [[1], [3]]
    assert hvi.toolkit.read_records(file, lambda _: ["p"]).columns[0].texts == ["1", "3"]
    with pytest.warns(UserWarning, match="B3 is read as 0"):
        assert hvi.read_array(with_values(saved(a=rows), [4, 0])).tolist() == [[1, 4], [3, 0]]
    computed = with_values(saved(a=rows), [0, 0], (b'fullCalcOnLoad="1"', b""))
    assert hvi.read_array(computed).tolist() == [[1, 0], [3, 0]]


def test_a_merged_label_stands_in_each_of_its_records(tmp_path):
    frame = pd.DataFrame({"p": [*"aaab"], "q": [*"xxyy"], "r": [*"1234"], "s": [*"5678"]})
    frame.set_index(["p", "q", "r"]).to_excel(tmp_path / "a.xlsx")
    columns = hvi.toolkit.read_records(tmp_path / "a.xlsx", lambda cells: cells).columns
    assert [[texts[at] for at in codes] for texts, codes in columns] == frame.T.values.tolist()


def test_what_cannot_be_read_is_refused_with_the_fix(saved, tmp_path, monkeypatch):
    file = saved(a=[[1]])
    (tmp_path / "cut.xlsx").write_bytes(file.read_bytes()[:999])
    (tmp_path / "a.csv").write_bytes(file.read_bytes())
    with pytest.raises(hvi.InputError, match="not a valid workbook"):
        hvi.read_array(tmp_path / "cut.xlsx")
    with pytest.raises(hvi.InputError, match="an archive or a spreadsheet"):
        hvi.read_array(tmp_path / "a.csv")
    with pytest.raises(hvi.InputError, match="delimiter applies only to text"):
        hvi.read_array(file, delimiter=";")
    monkeypatch.setattr(workbooks, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(hvi.InputError, match="past the limit"):
        hvi.read_array(file)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(hvi.InputError, match=r"pip install 'hvi-framework\[xlsx\]'"):
        hvi.read_array(file)
