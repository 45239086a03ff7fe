"""Files are read as they were meant, or refused."""

import gzip
import sys

import numpy as np
import pytest

import hvi_framework as hvi
from hvi_programs import reading, solve_program

MPS = """NAME t
ROWS
 N obj
 G r1
 L r2
COLUMNS
 x obj 1 r1 1
 x r2 1
 y obj 2 r1 1
RHS
 rhs r1 1 r2 4
BOUNDS
 UP b x 3
 UP b y 5
ENDATA
"""
LP = """Minimize
 obj: x + 2 y
Subject To
 r1: x + y >= 1
 r2: x <= 4
Bounds
 x <= 3
End
"""
FIXED = """NAME          SPACES
OBJSENSE
    MAXIMIZE
ROWS
 N  NET GAIN
 E  ROW 1
COLUMNS
    PLANT 1   NET GAIN            4.   ROW 1               1.
    PLANT 2   ROW 1               1.
RHS
    RHS 1     ROW 1               5.   NET GAIN           -7.
RANGES
    RNG 1     ROW 1              -2.
BOUNDS
 UP BND 1     PLANT 2             9.
QUADOBJ
    PLANT 1   PLANT 1            -2.
ENDATA
"""
SBML = """<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"
 xmlns:fbc="http://www.sbml.org/sbml/level3/version1/fbc/version2" fbc:required="false">
<model id="m" fbc:strict="true">
<listOfSpecies><species id="M_a" boundaryCondition="false"/><species id="M_out" boundaryCondition="true"/></listOfSpecies>
<listOfParameters><parameter id="zero" value="0"/><parameter id="ten" value="10"/><parameter id="any" value="INF"/></listOfParameters>
<listOfReactions>
<reaction id="R_in__45__1" fbc:lowerFluxBound="zero" fbc:upperFluxBound="ten">
<listOfReactants><speciesReference species="M_out" stoichiometry="1"/></listOfReactants>
<listOfProducts><speciesReference species="M_a" stoichiometry="1"/></listOfProducts></reaction>
<reaction id="R_growth" fbc:lowerFluxBound="zero" fbc:upperFluxBound="any">
<listOfReactants><speciesReference species="M_a" stoichiometry="2"/></listOfReactants></reaction>
</listOfReactions>
<fbc:listOfObjectives fbc:activeObjective="o"><fbc:objective fbc:id="o" fbc:type="maximize"><fbc:listOfFluxObjectives>
<fbc:fluxObjective fbc:reaction="R_growth" fbc:coefficient="1"/></fbc:listOfFluxObjectives></fbc:objective></fbc:listOfObjectives>
</model></sbml>
"""


@pytest.fixture
def solved(tmp_path):
    def solved(content, **options):
        path = tmp_path / "model"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        result = solve_program(path, **options)
        assert result.attrs["status"] == "converged"
        return result["value"].to_series().to_dict(), result.attrs["objective"]

    return solved


@pytest.mark.parametrize(
    ("text", "values", "objective"),
    [
        (MPS, {"x": 1, "y": 0}, 1),
        (MPS.replace("ROWS", "OBJSENSE MAXIMIZE\nROWS"), {"x": 3, "y": 5}, 13),
        (MPS.replace("ROWS", "OBJSENSE\n    MAX\nROWS"), {"x": 3, "y": 5}, 13),
        ("*SENSE:Maximize\n" + MPS, {"x": 3, "y": 5}, 13),
        (MPS.replace("BOUNDS", " rhs obj 7\nBOUNDS"), {"x": 1, "y": 0}, -6),
        (MPS.replace("BOUNDS", "RANGES\n rng r2 2\nBOUNDS"), {"x": 2, "y": 0}, 2),
        (MPS.replace("ROWS\n", "OBJNAME\n obj\nROWS\n N other\n"), {"x": 1, "y": 0}, 1),
        (MPS.replace("x r2 1", "x r2 8e15"), {"x": 5e-16, "y": 1}, 2),
        (
            MPS.replace("x r2 1", "x r2 1e-10").replace("r2 4", "r2 5e-11"),
            {"x": 0.5, "y": 0.5},
            1.5,
        ),
        (MPS.replace("y obj 2", "y obj 1e21"), {"x": 1, "y": 0}, 1),
        (MPS.replace("ENDATA", "QMATRIX\n x x 4\nENDATA"), {"x": 0.25, "y": 0.75}, 1.875),
        (FIXED, {"PLANT 1": 2, "PLANT 2": 1}, 11),
        (LP.replace("2 y", "2 y + 3"), {"x": 1, "y": 0}, 4),
        (LP.replace("2 y", "2 y + [ 4 x^2 ] / 2"), {"x": 0.25, "y": 0.75}, 1.875),
        (LP.replace("Minimize", "Maximize").replace("+ 2 y", "- é"), {"x": 3, "é": 0, "y": 0}, 3),
        (SBML, {"in-1": 10, "growth": 5}, 5),
    ],
)
def test_what_a_file_can_say(solved, text, values, objective):
    assert solved(text) == (pytest.approx(values, abs=1e-12), pytest.approx(objective))


@pytest.mark.parametrize("text", [MPS, LP, FIXED, SBML])
def test_a_file_as_people_save_it(solved, text):
    windows = text.replace("\n", "\r\n")
    for data in (windows.encode("utf-8-sig"), windows.encode("utf-16"), text.rstrip().encode()):
        assert solved(data) == solved(gzip.compress(data)) == solved(text)


@pytest.mark.parametrize("text", [MPS, LP, FIXED, SBML])
def test_a_file_cut_short_anywhere_is_refused(solved, text):
    for length in range(0, len(text) - 1, len(text) // 30):
        with pytest.raises(hvi.InputError, match="model"):
            solved(text[:length])
    with pytest.raises(hvi.InputError, match="cut short"):
        solved(gzip.compress(text.encode())[:-9])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MPS.replace("x r2 1", "x r2 1,5"), r"line 8: Illegal coefficient \(1,5\)"),
        (MPS.replace("x r2 1", "x r9 1"), "line 8: .*ROWS does not declare"),
        (MPS.replace("r2 4", "r9 4"), "r9"),
        (MPS.replace(" x r2 1", " x r2 1\n x r2 7"), "duplicate"),
        (MPS.replace("RHS", " x r2 5\nRHS"), "same name"),
        (MPS.replace("r2", "r1"), "duplicate|same name"),
        (MPS.replace("x 3", "x -3"), "'x' has crossed bounds.*not given is 0"),
        (MPS.replace("UP b x", "SC b x"), "semi-continuous variables: 'x'"),
        (MPS.replace("UP b x", "UI b x"), "integer variables: 'x'.*--relax"),
        (MPS.replace("ENDATA", "SOS\n S1 SOS s 1\n x 1\nENDATA"), "line 15: SOS"),
        (MPS.replace("COLUMNS", "LAZYCONS\n L r3\nCOLUMNS"), "lazy constraints"),
        (MPS.replace("ENDATA", "QUADOBJ\n x y 1\n y x 1\nENDATA"), "line 17: .*one triangle"),
        (MPS.replace("ENDATA", "QUADOBJ\n x y 1\nENDATA"), "not convex"),
        (MPS.replace("ROWS", "OBJSENSE\n UP\nROWS"), "MAX or MIN"),
        (MPS + MPS, "more follows ENDATA"),
        (FIXED.replace("-2.\nENDATA", " 2.\nENDATA"), "not concave"),
        (LP.replace("x + y", "x y"), "line 4: expected"),
        (LP.replace("x + y", "x + y + 5"), "constant on its left"),
        (LP.replace("End", "SOS\n s1: S1:: x:1 y:2\nEnd"), "SOS"),
        (LP.replace("x + y", "x + [ y^2 ]"), "quadratic constraints"),
        (LP.replace("x <= 4", "x + y <= 0.5\n r3: y <= 7"), "infeasible.*rows 'r1', 'r2'\\."),
        (SBML.replace(' fbc:upperFluxBound="ten"', ""), "no flux bounds for 'R_in__45__1'"),
        (SBML.replace('species="M_a" stoichiometry="2"', 'species="M_b"'), "'M_b'"),
        ("<html></html>", "not SBML"),
    ],
)
def test_a_bad_file_gets_one_message(solved, text, message):
    with pytest.raises(hvi.InputError, match=message):
        solved(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MPS.replace("x r2 1", "x r2 1e-13"), "1 of the coefficients.*dropped"),
        (MPS.replace(" G r1", " N risk\n G r1"), "objective is 'obj'.*'risk'"),
        (MPS.replace("rhs r1 1 r2 4", "rhs r1 1\n other r2 4"), "several sets"),
        (LP.replace("r2", "r1"), "'r1' are repeated"),
    ],
)
def test_what_is_passed_over_is_said(solved, text, message):
    with pytest.warns(UserWarning, match=message):
        assert solved(text)[0] == {"x": 1, "y": 0}


def test_integrality_is_dropped_on_request(solved):
    text = LP.replace(">= 1", ">= 0.5").replace("End", "General\n x\nEnd")
    assert solved(text, relax=True)[1] == 0.5


def test_a_file_that_unpacks_past_the_limit_is_refused(solved, monkeypatch):
    monkeypatch.setattr(reading, "MAX_BYTES", 1000)
    with pytest.raises(hvi.InputError, match="limit of 1,000 bytes"):
        solved(gzip.compress(np.zeros(1000).tobytes()))


def test_sbml_without_its_library_says_what_to_install(solved, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(hvi.InputError, match="pip install python-libsbml"):
        solved(SBML)
