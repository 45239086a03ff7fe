"""Files are read as they were meant, or refused."""

import gzip
import sys
import tempfile

import numpy as np
import pytest

import hvi_framework as hvi
from hvi_programs import highs, lp, reading, solve_program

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
"""  # noqa: E501
GLPK = "* Problem:\n* Class:      LP\n* Rows:       2\n* Columns:    2\n*\n"
#: Of the points with x + y = 4, least norm takes (2, 2), unless a slack is taken for a variable.
RANGED = "min\n x + y\nst\n sum: x + y = 4\n {row}\nbounds\n {slack} <= 50\nend\n"
LOOSE = SBML.replace('strict="true"', 'strict="false"')


def formula(content):
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'


def assigned(kind, *pairs, text=LOOSE):
    """The model with initial assignments or rules, each for a symbol."""
    group, key = ("InitialAssignments", "symbol") if "initial" in kind else ("Rules", "variable")
    items = (f'<{kind} {key}="{name}">{formula(content)}</{kind}>' for name, content in pairs)
    block = f"<listOf{group}>{''.join(items)}</listOf{group}>"
    return text.replace("<listOfReactions>", f"{block}<listOfReactions>")


SPARE = LOOSE.replace("</listOfP", '<parameter id="spare"/></listOfP', 1)
TWICE_SPARE = "<apply><times/><cn>2</cn><ci>spare</ci></apply>"
OLD_SBML = f"""<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
<listOfSpecies><species id="a" compartment="c"/></listOfSpecies><listOfReactions>
<reaction id="in"><listOfProducts><speciesReference species="a"><stoichiometryMath>
{formula("<apply><divide/><cn>3</cn><cn>2</cn></apply>")}</stoichiometryMath></speciesReference>
</listOfProducts><kineticLaw><listOfParameters><parameter id="LOWER_BOUND" value="4"/>
<parameter id="UPPER_BOUND" value="4"/></listOfParameters></kineticLaw></reaction>
<reaction id="out"><listOfReactants><speciesReference species="a"/></listOfReactants><kineticLaw>
<listOfParameters><parameter id="LOWER_BOUND" value="0"/><parameter id="UPPER_BOUND" value="99"/>
</listOfParameters></kineticLaw></reaction></listOfReactions></model></sbml>"""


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
        (MPS.replace(" y ", " Name ").replace(" rhs ", " OBJSENSE "), {"x": 1, "Name": 0}, 1),
        (
            MPS.replace(" y obj 2", " $y r2 0 $ empty column\n y obj 2"),
            {"x": 1, "$y": 0, "y": 0},
            1,
        ),
        (MPS.replace(" rhs r1 1", " r1 1D0").replace(" b ", " "), {"x": 1, "y": 0}, 1),
        (RANGED.format(row="r: x - ~r_2 = -9", slack="~r_2"), {"x": 2, "y": 2}, 4),
        (RANGED.format(row="r[1]: x + Rgr[1] = 51.5", slack="Rgr[1]"), {"x": 2, "y": 2}, 4),
        (RANGED.format(row="r: x + Rgr = 53", slack="Rgr"), {"x": 3, "y": 1}, 4),
        (RANGED.format(row="r: x + Rgas = 5", slack="Rgas"), {"x": 3, "y": 1, "Rgas": 2}, 4),
        (LP.replace("Subject", "\\* constant term = -2.5 *\\\nSubject"), {"x": 1, "y": 0}, -1.5),
        (
            LP.replace(" x", " x[a,-1]").replace("y", "y + [ y^2 ] / 2", 1),
            {"x[a,-1]": 1, "y": 0},
            1,
        ),
        (LP.replace("obj: x", "x").replace(" x", " gen"), {"gen": 1, "y": 0}, 1),
        (LP.replace("x + y", "x + y - y + 0 z + y"), {"x": 1, "y": 0, "z": 0}, 1),
        (assigned("initialAssignment", ("ten", "<cn>4</cn>")), {"in-1": 4, "growth": 2}, 2),
        (
            assigned("assignmentRule", ("ten", TWICE_SPARE), ("spare", "<cn>3</cn>"), text=SPARE),
            {"in-1": 6, "growth": 3},
            3,
        ),
        (
            assigned("initialAssignment", ("need", "<cn>5</cn>")).replace(
                'stoichiometry="2"', 'id="need" stoichiometry="2"'
            ),
            {"in-1": 10, "growth": 2},
            2,
        ),
        (LOOSE.replace(' fbc:upperFluxBound="any"', ""), {"in-1": 10, "growth": 5}, 5),
        (LP.replace(" y", " inf").replace("x <= 4", "x <= inf"), {"x": 1, "inf": 0}, 1),
        (OLD_SBML, {"in": 4, "out": 6}, 0),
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
        (LP.replace("x <= 3", "x <= -3"), "'x' has crossed bounds.*not given is 0"),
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
        (MPS.replace("r2 4", "r2"), "line 11: 'r2' has no value"),
        (MPS.replace("x r2 1", "x r2"), "line 8: 'r2' has no value"),
        (MPS.replace("x 3", "x"), "line 13: .*field too many or too few"),
        (MPS.replace("y 5", "x 5"), "line 14: 'x' has a duplicate bound"),
        (MPS.replace("r2 4", "r2 nan"), "line 11: Illegal"),
        (MPS.replace("ENDATA", "QMATRIX\n x y 1\nENDATA"), "not symmetric"),
        (MPS.replace("ENDATA", "QSECTION r1\n x x 1\nENDATA"), "quadratic constraints"),
        (LP.replace("Bounds", "Lazy Constraints\n y >= 1\nBounds"), "line 6: Lazy Constraints"),
        (LP.replace("x + y", "x[1] y[2]"), r"line 4: .*`y\[2\]`"),
        (assigned("rateRule", ("ten", "<cn>1</cn>")), "'ten' is set by .*rate rule"),
        (assigned("assignmentRule", ("ten", "<ci>ten</ci>")), "'ten' rests on itself"),
        (assigned("assignmentRule", ("ten", "<ci>M_a</ci>")), "'M_a' is no parameter"),
        (LOOSE.replace('Bound="ten"', 'Bound="tne"'), "'tne' is no parameter"),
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
        (LP.replace("x <= 4", "x + 1e-13 y <= 4"), "1 of the coefficients.*dropped"),
        (GLPK + MPS, "GLPK writes no sense.*--maximize"),
    ],
)
def test_what_is_passed_over_is_said(solved, text, message):
    with pytest.warns(UserWarning, match=message):
        assert solved(text)[0] == {"x": 1, "y": 0}


def test_glpk_gives_a_constant_the_other_sign_and_no_sense(solved):
    text = GLPK + MPS.replace("BOUNDS", " rhs obj 7\nBOUNDS")
    assert solved(text, maximize=False) == ({"x": 1, "y": 0}, 8)
    assert solved(text, maximize=True) == ({"x": 3, "y": 5}, 20)
    with pytest.warns(UserWarning, match="free row 'obj' in place of the objective"):
        solved(text.replace("Rows:       2", "Rows:       3"), maximize=False)


def test_a_lone_negative_upper_bound_frees_the_lower(solved):
    with pytest.warns(UserWarning, match="frees the lower bound of 'x'"):
        assert solved(MPS.replace("x 3", "x -3")) == ({"x": -3, "y": 4}, 5)
    with pytest.raises(hvi.InputError, match="crossed"):
        solved(MPS.replace("x 3", "x -3\n LO b x 0"))


def test_a_lower_flux_bound_that_is_left_out_follows_the_direction(solved):
    text = LOOSE.replace('fbc:lowerFluxBound="zero"', 'reversible="false"')
    with pytest.warns(UserWarning, match="not reversible, so it is taken as 0"):
        assert solved(text, maximize=False)[1] == 0
    text = text.replace('reversible="false"', 'reversible="true"')
    text = text.replace('value="10"', 'value="-10"')
    assert solved(text)[1] == -5


@pytest.mark.parametrize(
    ("seen", "written"), [(" r2: x <= 4\n", ""), ("x + y", "x"), ("x <= 3", "x <= 3\n z <= 1")]
)
def test_a_row_entry_or_column_that_highs_misses_is_noticed(solved, monkeypatch, seen, written):
    def misread(text, source):
        return highs.read_with_highs(text.replace(seen, written), source)

    monkeypatch.setattr(lp, "read_with_highs", misread)
    with pytest.raises(hvi.InputError, match="has 2, 2, 3 rows, columns and entries, but HiGHS"):
        solved(LP)


@pytest.mark.parametrize(
    "text",
    [
        SBML.replace(
            "<listOfS", f"<annotation>{'<a>' * 600}{'</a>' * 600}</annotation><listOfS", 1
        ),
        assigned("initialAssignment", ("ten", f"<apply><plus/>{'<cn>1</cn>' * 600}</apply>")),
        OLD_SBML.replace("<kineticLaw>", f'<kineticLaw formula="{"(" * 600}1{")" * 600}">'),
    ],
    ids=["tags", "operands", "text"],
)
def test_nesting_has_a_limit(solved, text):
    with pytest.raises(hvi.InputError, match="limit of 500 levels"):
        solved(text)


def test_only_lp_needs_temporary_space(solved, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert solved(gzip.compress(MPS.encode()))[1] == 1
    with pytest.raises(hvi.InputError, match="set TMPDIR"):
        solved(LP)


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
