"""COBRA's own formats."""

import gzip
import io
import json

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import hvi_framework as hvi
from hvi_programs import solve_program

REACTIONS = [
    {"id": "one", "metabolites": {"food": 1}, "lower_bound": 0, "upper_bound": 1},
    {"id": "two", "metabolites": {"food": 1}, "lower_bound": 0, "upper_bound": 7},
    {"id": "growth", "metabolites": {"food": -2}, "lower_bound": 0, "upper_bound": "inf"},
]
REACTIONS[2]["objective_coefficient"] = 1
JSON = json.dumps(
    {"metabolites": [{"id": "food", "compartment": "c"}], "reactions": REACTIONS, "genes": []}
)
FIELDS = {
    "S": sparse.csc_array([[1.0, 1, -2]]),
    "lb": np.zeros(3, np.uint8),
    "ub": [1, 7, np.inf],
    "c": [0, 0, 1],
    "rxns": np.array(["one", "two", "growth"], object),
    "mets": np.array(["food"], object),
}


def mat(**fields):
    savemat(file := io.BytesIO(), {"model": FIELDS | fields})
    return file.getvalue()


@pytest.fixture
def fluxes(tmp_path):
    def fluxes(content):
        (tmp_path / "model").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return solve_program(tmp_path / "model")["value"].to_series().to_dict()

    return fluxes


@pytest.mark.parametrize("suffix", ["json", "mat"])
def test_what_cobrapy_saves(fluxes, tmp_path, suffix):
    cobra = pytest.importorskip("cobra")
    save = cobra.io.save_json_model if suffix == "json" else cobra.io.save_matlab_model
    save(cobra.io.from_json(JSON), str(tmp_path / f"saved.{suffix}"))
    content = gzip.compress((tmp_path / f"saved.{suffix}").read_bytes())
    assert fluxes(content) == {"one": 1, "two": 7, "growth": 4}


def test_the_senses_and_further_rows_of_the_toolbox(fluxes):
    """The least growth that leaves at most 1 of food, while two ≥ 3 one + 4."""
    more = {"C": [[-3, 1, 0]], "d": 4, "dsense": "G", "ctrs": np.array(["ratio"], object)}
    found = fluxes(mat(b=1, csense="L", osenseStr="min", **more))
    assert found == {"one": 0, "two": 4, "growth": 1.5}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (JSON[:-9], "cut short"),
        (JSON.replace('"upper_bound": 7', '"top": 7'), "reaction 'two' lacks 'upper_bound'"),
        (JSON.replace('"upper_bound": 7', '"upper_bound": []'), "'two' has a value of the wrong"),
        (JSON.replace('{"food": -2}', '{"fod": -2}'), "refers to 'fod'"),
        ("[" * 100_000, "nested too deeply"),
        (mat(ub=[1, 7]), "field ub must hold 3 × 1 numbers"),
        # SciPy crashes on a number of an unknown type.
        (mat().replace(b"\x09\0\0\0\x18\0\0\0", b"\x0e\0\0\0\x18\0\0\0"), "damaged"),
        (mat()[:124] + b"\0\2IM", "7.3 file.*-v7"),
    ],
    ids=range(8),
)
def test_a_bad_file_gets_one_message(fluxes, content, message):
    with pytest.raises(hvi.InputError, match=message):
        fluxes(content)
