"""Whatever is done to a file, a reader gives a value or an InputError, and nothing else."""

import re

import numpy as np
import pytest
from hypothesis import strategies as st

import hvi_framework as hvi
from refusals import share_accepted

TABLES = [
    "1.5,-2,3\n4,5.25,6e3\n",
    'Title\n\n;a;"b;c"\nrock;1,5;2\npaper;-3;4%\n',
    ",1,2\n1,,0.6\n2,0.4,\n",
    "# note\ncount\n1\n2\n",
    "a b\nr 1 2\ns 3 4\n",
]
MATRICES = [
    "%%MatrixMarket matrix coordinate real symmetric\n% note\n2 2 2\n1 1 1.5\n2 1 -2\n",
    "%%MatrixMarket matrix array integer general\n2 1\n1\n2\n",
]
PROBLEMS = [
    'x0 = [0, 0]\n[[lower]]\ntype = "affine"\nmatrix = [[0, 1], [-1, 0]]\noffset = "a.csv"\n'
    '[[lower]]\ntype = "box"\nlower = 0\n[[upper]]\ntype = "ball"\ncenter = 0\nradius = 1\n',
    '[[lower]]\ntype = "product"\nsizes = [2, 1]\n'
    'blocks = [{ type = "simplices", sizes = [1, 1] }, { type = "l1", weight = 2 }]\n',
    '[lower]\ntype = "polyhedron"\nmatrix = [[1, 1]]\nrhs = [1]\n'
    'upper = { file = "a.csv", decimal = "." }\n',
    '[lower]\ntype = "finite-sum"\n'
    'components = [{ type = "least-squares", matrix = [[1, 1]], target = [2] }]\n',
]
PIECES = [*",;\t \n\r\"'#%|.-+=[]{}\\\0é０", "", "0", "-1", "1e999", "nan", "inf", "9" * 30]
PIECES += ["true", "[]", "{}", "[[1]]", '""', "1979-05-27", "sep=", "Total"]


@st.composite
def mangled(draw, samples):
    """A sample with some of its words and signs replaced, in some encoding, perhaps cut short."""
    tokens = re.findall(r'"[\w.-]+"|[\w.]+|\W', draw(st.sampled_from(samples)))
    pieces = st.sampled_from(PIECES) | st.sampled_from(tokens) | st.text(max_size=3)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(tokens)))
        tokens[at : at + draw(st.integers(0, 3))] = [draw(pieces)]
    data = "".join(tokens).encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")
    return data[: draw(st.none() | st.integers(0, len(data)))]


def clean(samples):
    return st.sampled_from(samples).map(str.encode)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mangled")
    (folder / "a.csv").write_text("1\n2\n")
    return folder


OPTIONS = {
    "header": st.booleans(),
    "labels": st.booleans(),
    "decimal": st.sampled_from(".,"),
    "delimiter": st.sampled_from(PIECES),
    "diagonal": st.just(0.5),
}


def test_tables(folder):
    def check(data, options):
        (folder / "table.csv").write_bytes(data)
        values, rows, columns = hvi.toolkit.read_table(folder / "table.csv", **options)
        assert values.size > 0
        assert not np.isnan(values).any()
        assert values.shape == (len(rows or values), len(columns or values.T))

    files, options = (
        mangled(TABLES) | clean(TABLES) | st.binary(max_size=30),
        st.fixed_dictionaries({}, optional=OPTIONS),
    )
    assert share_accepted(check, files, options, examples=200) > 0.01


def test_matrix_market(folder):
    def check(data):
        (folder / "matrix.mtx").write_bytes(data)
        assert hvi.read_array(folder / "matrix.mtx").ndim == 2

    assert share_accepted(check, mangled(MATRICES) | clean(MATRICES), examples=100) > 0.01


def test_problem_files(folder):
    def check(data):
        (folder / "problem.toml").write_bytes(data)
        assert isinstance(hvi.read_problem(folder / "problem.toml"), hvi.Problem)

    assert share_accepted(check, mangled(PROBLEMS) | clean(PROBLEMS), examples=200) > 0.01
