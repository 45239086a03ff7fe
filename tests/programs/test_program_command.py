"""``hvi program``, on a dispatch whose answers can be worked out by hand."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hvi_framework as hvi
from hvi_programs import program_figure, solve_program, write_values

EXAMPLE = Path(__file__).parents[2] / "examples" / "dispatch.lp"
DISPATCH = EXAMPLE.read_text()


def saved(name="out.csv"):
    with Path(name).open(encoding="utf-8") as file:
        return {
            name: [float(cell) for cell in cells] for name, *cells in list(csv.reader(file))[1:]
        }


def test_equal_plants_share_equally(run):
    code, output, errors = run(DISPATCH, "--ranges", "--prices", "-o", "out.csv", "--plot", "p.svg")
    assert (code, errors) == (0, "")
    assert output.startswith("The optimum is not unique: 2 of 4 variables are free to move.")
    assert "evidence     optimality conditions" in output
    assert saved()["north"] == saved()["south"] == [50, 20, 80, 1]
    assert saved("out-prices.csv") == {"demand": [30, 1]}
    assert Path("p.svg").stat().st_size


def test_a_unique_optimum_says_so(run):
    assert run(DISPATCH.replace("30 south", "31 south"))[1].startswith("The optimum is unique.")


@pytest.mark.parametrize(
    ("rules", "table", "north"),
    [
        (["l1"], "", 50),
        (["entropy"], "", 50),
        (["nearest=rule.csv"], "variable,value\nnorth,70\n", 70),
        (["nearest=rule.csv"], "north,70\nsouth,50\n", 60),
        (["nearest=rule.csv"], "Variable;Value;Weight\r\nnorth;70,0;3\r\nsouth;50,0;\r\n", 65),
        (["nearest=rule.csv"], "variable,value\nwind,0\n", 50),
        (["nearest=rule.csv"], ",fluxes\nnorth,70\nsouth,50\n", 60),
        (["nearest=rule.csv"], ",0\nnorth,70\nsouth,50\n", 60),
        (["nearest=rule.csv"], ",fluxes,reduced_costs\nnorth,70,1\nsouth,50,9\n", 60),
        (["nearest=rule.csv"], "plant,value,weight\nnorth,70,3\nsouth,50,1\n", 65),
        (["cost=rule.csv"], "variable,value\nsouth,0.4\n", 80),
        (["cost=rule.csv", "entropy"], "variable,value\nsouth,1\nnorth,1\n", 50),
        (["least-norm", "cost=rule.csv"], "variable,value\nsouth,1\n", 50),
    ],
)
def test_rules(run, rules, table, north):
    Path("rule.csv").write_text(table)
    assert run(DISPATCH, *(f"--select={rule}" for rule in rules), "-o", "out.csv")[0] == 0
    assert [row[0] for row in saved().values()] == pytest.approx([40, north, 100 - north, 0])


@pytest.mark.parametrize("output", ["first.csv", "first.nc"])
def test_an_earlier_output_is_a_target_and_names_stay_text(run, output):
    text = DISPATCH.replace("north", "@north").replace("south", "$s_1$")
    run(text, "--select", "none", "-o", "vertex.csv")
    run(text, "--select", "none", "-o", output, "--plot", "p.png")
    assert run(text, "--select", f"nearest={output}", "-o", "out.csv")[0] == 0
    assert saved()["$s_1$"] == pytest.approx(saved("vertex.csv")["$s_1$"])
    assert sorted([saved()["'@north"][0], saved()["$s_1$"][0]]) == pytest.approx([20, 80])


@pytest.mark.parametrize(
    ("rule", "table", "message"),
    [
        ("nearest=rule.csv", "variable,value\nnort,1\n", "lacks: 'nort'. Did you mean 'north'?"),
        ("nearest=rule.csv", "variable,value\nnorth,1\nnorth,2\n", "repeats 'north'"),
        (
            "nearest=rule.csv",
            "variable,value\nnorth,much\n",
            "no valid value or weight for 'north'",
        ),
        ("cost=rule.csv", "variable,value,weight\nnorth,1,-1\n", "at least 0"),
        ("nearest=rule.csv", "north,much\nsouth,3\n", "no valid value for 'north'"),
        ("nearest=rule.csv", ",minimum,maximum\nnorth,1,2\n", "which holds the values"),
        ("nearest=absent.csv", "", "does not exist"),
        ("nearest", "", "needs a file"),
        ("least-nrom", "", "Did you mean 'least-norm'"),
    ],
)
def test_a_bad_rule_is_refused(run, rule, table, message):
    Path("rule.csv").write_text(table)
    code, _, errors = run(DISPATCH, "--select", rule)
    assert code == 2
    assert message in errors


def test_entropy_leaves_out_what_is_fixed_and_refuses_what_must_be_negative(run):
    negative = DISPATCH.replace("wind <= 40", "wind = -10")
    run(negative, "--select", "entropy", "-o", "out.csv")
    assert saved()["north"][0] == pytest.approx(75)
    code, _, errors = run(
        DISPATCH.replace("peaker <= 60", "-2 <= idle <= -1"), "--select", "entropy"
    )
    assert (code, "see 'idle'" in errors) == (2, True)


def test_a_near_tie_warns_until_ties_says_what_it_is(run):
    text = DISPATCH.replace("30 south", "30.0000001 south")
    assert "--ties" in run(text, "-o", "out.csv")[2]
    assert saved()["north"][0] == 80
    assert run(text, "--ties", "1e-7", "--prices", "-o", "out.csv")[2] == ""
    assert saved()["north"][0] == pytest.approx(50)


def test_a_near_tie_that_moves_nothing_gives_no_warning(run):
    assert run(DISPATCH.replace("30 south", "30.0000001 south").replace("140", "200"))[2] == ""


@pytest.mark.parametrize("sign", [1, -1])
def test_a_price_that_is_not_unique_is_the_least(run, sign):
    """With the cheap plants just full, any price from 30 to 90 clears the market."""
    text = DISPATCH.replace("140", "200")
    if sign < 0:
        text = text.replace("Minimize", "Maximize").replace("+ 30", "- 30").replace("+ 90", "- 90")
    assert "1 of 1 prices are not unique" in run(text, "--prices", "-o", "out.csv")[1]
    assert saved("out-prices.csv") == {"demand": [pytest.approx(30 * sign), 0]}


@pytest.mark.parametrize("sign", [1, -1])
def test_near_optima(run, sign):
    """A tenth of the optimum, 3000 + 600, buys 6 of the peaker or gives up 12 of wind."""
    text = DISPATCH.replace("90 peaker", "90 peaker + 600")
    if sign < 0:
        text = text.replace("Minimize", "Maximize")
        text = text.replace("+ 30", "- 30").replace("+ 90", "- 90").replace("+ 600", "- 600")
    code, output, _ = run(text, "--within", "0.1", "--ranges", "--prices", "-o", "out.csv")
    assert (code, output.split(",")[0]) == (0, "Within 10% of the optimum")
    assert f"optimum      {3600 * sign}\n" in output
    assert f"objective    {3960 * sign} " in output
    assert saved()["wind"] == pytest.approx([40, 28, 40, 1])
    assert saved()["north"] == pytest.approx([47, 14, 80, 1])
    assert saved()["peaker"] == pytest.approx([6, 0, 6, 1])
    assert saved("out-prices.csv") == {"demand": [30 * sign, 1]}


def test_near_optima_need_an_optimum_of_a_linear_objective(run):
    quadratic = DISPATCH.replace("90 peaker", "90 peaker + [ 2 north^2 ] / 2")
    assert "Leave out --within" in run(quadratic, "--within", "0.1")[2]
    assert "within must be at least 0" in run(DISPATCH, "--within", "-1")[2]
    assert "diverged" in run("max\n x\nst\n x >= 1\nend", "--within", "0.1")[1]


def test_the_sense_can_be_overridden(run):
    assert "objective    7800 (maximise)" in run(DISPATCH, "--maximize")[1]
    assert "3000 (minimise)" in run(DISPATCH.replace("Minimize", "Maximize"), "--minimize")[1]
    assert "exclude each other" in run(DISPATCH, "--minimize", "--maximize")[2]


def test_the_values_are_kept_if_the_prices_cannot_be_written(tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    (tmp_path / "out-prices.csv").mkdir()
    with pytest.raises(hvi.InputError, match="out-prices"):
        write_values(solve_program(EXAMPLE, prices=True), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_an_unbounded_model_names_its_ray(run):
    text = DISPATCH.replace("0 wind", "-1 export").replace("= 140", "- export = 140")
    code, output, _ = run(text.replace(" wind <= 40\n", ""), "-o", "out.csv", "--plot", "p.png")
    assert (code, "diverged" in output) == (1, True)
    assert "'export' +0.707" in output
    assert not Path("out.csv").exists()


def test_an_endless_range_is_drawn(tmp_path):
    (tmp_path / "m.lp").write_text(DISPATCH.replace("End", " spare >= 1\nEnd"))
    result = solve_program(tmp_path / "m.lp", ranges=True)
    assert result["greatest"].sel(variable="spare") == np.inf
    assert np.isfinite(program_figure(result).axes[0].get_xlim()).all()


def test_a_run_out_of_time_claims_no_values():
    result = solve_program(EXAMPLE, max_seconds=1e-9)
    assert result.attrs["status"] == "budget_exhausted"
    assert result["value"].isnull().all()


def test_an_output_never_replaces_an_input(run):
    Path("rule.csv").write_text("variable,value\nnorth,70\n")
    assert "overwrite" in run(DISPATCH, "--select", "nearest=rule.csv", "-o", "rule.csv")[2]


def test_a_model_is_an_ordinary_problem():
    problem = hvi.make_problem("program", file=EXAMPLE)
    np.testing.assert_allclose(
        hvi.solve(problem, "dante", max_iterations=50).x, [40, 50, 50, 0], atol=0.1
    )
    problem = hvi.make_problem("program", file=EXAMPLE, select=["l1", ("nearest", {"north": 60})])
    np.testing.assert_allclose(hvi.solve(problem).x, [40, 60, 40, 0])
