"""Tuning, on a method whose error after k steps is |1 − step · slope| ** k times the first."""

import csv
import json

import attrs
import numpy as np
import pytest

import hvi_framework as hvi
from hvi_framework.cli import main
from hvi_framework.study import running
from hvi_framework.study.planning import Plan
from hvi_framework.study.reading import read_study
from hvi_framework.study.report import write_report


@attrs.frozen
class Descent(hvi.Method):
    """Its default step is 1 / (2 L), and it records a third of its step."""

    step: float | None = None
    hidden: float | None = None
    fails_above: float = np.inf

    def iterate(self, problem, x, rng):
        step = self.step or 0.5 / problem.lower.operator.lipschitz
        if step > self.fails_above:
            raise ZeroDivisionError("on purpose")
        while True:
            x = x - step * problem.lower.forward(x)
            yield hvi.Iterate(x, record={"step": step / 3})


def line(slope=1.0, growth=0.0, seed=0, solution=(0.0,)):
    lower = hvi.Affine([[slope + growth * seed]])
    return hvi.Problem(lower, x0=[1.0 + seed % 3], solution=solution)


def study(tune, problems=({},), **more):
    return {
        "seeds": 2,
        "metrics": ["error"],
        "budget": {"max_iterations": 5},
        "report": {"figures": []},
        "problems": [
            {"name": line, "label": f"<{n}>", "parameters": p} for n, p in enumerate(problems)
        ],
        "methods": [{"name": Descent, "tune": tune}],
    } | more


def test_each_problem_gets_its_best_value_and_an_edge_is_reported(ran, tmp_path):
    described = study({"step": [0.1, 0.3, 0.9]}, [{"slope": 3}, {"slope": 1}])
    hvi.save(hvi.study.run(described, tmp_path), tmp_path / "results.nc")
    results = hvi.load(tmp_path / "results.nc").squeeze("solver")
    assert results.status.dims == ("problem", "seed")
    np.testing.assert_array_equal(results.tuned_step, [[0.3, 0.3], [0.9, 0.9]])
    np.testing.assert_allclose(results.final.sel(quantity="error"), [[1e-5, 2e-5]] * 2)
    assert {cell.seed for cell in ran[:6]}.isdisjoint([0, 1])

    with (tmp_path / "tuning.csv").open(encoding="utf-8") as file:
        inside, edge = csv.DictReader(file)
    assert (inside["value"], inside["edge"], inside["warning"]) == ("0.3", "", "")
    assert (edge["value"], edge["edge"]) == ("0.9", "largest")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;1&gt;, Descent: The tuned step is on the edge" in page
    assert r"Descent & step & 0.9 & largest \\" in (tmp_path / "tuning.tex").read_text()

    untuned = results.drop_vars("tuning_choices").expand_dims("solver")
    write_report(untuned, read_study(described), tmp_path)
    assert not list(tmp_path.glob("tuning.*"))


def test_a_factor_is_chosen_on_the_tuning_seeds_and_scales_each_default(ran, tmp_path):
    described = study({"step": {"times_default": [1, 1.8, 3]}}, [{"growth": 1}])
    results = hvi.study.run(described | {"tuning": {"seeds": [5, 6]}}, tmp_path).squeeze()
    np.testing.assert_allclose(results.tuned_step, [0.9, 0.45])
    assert json.loads(results.tuning_choices.values[0])["step"]["times_default"] == 1.8
    assert {cell.seed for cell in ran[:6]} == {5, 6}
    assert "1.8 × default" in (tmp_path / "report.html").read_text("utf-8")


def chosen(described, folder):
    return hvi.study.run(described, folder, report=False).isel(problem=0, solver=0, seed=0)


def test_of_values_that_converge_the_cheapest_wins(ran, tmp_path):
    described = study({"step": [0.5, 0.7, 0.95, 1.4]}, budget={"max_iterations": 100})
    assert chosen(described, tmp_path).tuned_step == 0.95


def test_a_tie_goes_to_a_value_inside_the_grid(ran, tmp_path):
    cell = chosen(study({"hidden": [1, 2, 3]}), tmp_path)
    assert (cell.tuned_hidden, cell.tuning_warning) == (2, "")


@pytest.mark.parametrize(("limit", "warning"), [(0.6, ""), (0, "No value gave a result")])
def test_a_value_that_fails_loses(ran, tmp_path, limit, warning):
    method = {"name": Descent(fails_above=limit), "tune": {"step": [0.1, 0.5, 0.9]}}
    cell = chosen(study({}, methods=[method]), tmp_path)
    assert cell.tuned_step == 0.5
    assert cell.tuning_warning.item().partition(" on most")[0] == warning


def test_a_missing_metric_and_shared_seeds_are_reported(ran, tmp_path):
    tuning = {"seeds": [1], "metric": "error"}
    cell = chosen(study({"step": [0.1, 0.9, 1.5]}, [{"solution": None}], tuning=tuning), tmp_path)
    assert (cell.tuned_step, cell.tuning_metric) == (0.9, "lower_residual")
    assert "has no error, so tuning went by lower_residual" in cell.tuning_warning.item()
    assert "shares seeds" in cell.tuning_warning.item()


def test_an_interrupted_tuning_resumes_and_a_wider_grid_runs_only_what_is_new(
    ran, tmp_path, monkeypatch
):
    def run_two(missing, jobs, run=running.run_locally):
        yield from run(missing[:2], jobs)
        raise KeyboardInterrupt

    described = study({"step": [0.1, 0.9, 1.5]})
    with monkeypatch.context() as patch:
        patch.setattr(running, "run_locally", run_two)
        assert chosen(described, tmp_path).status == "pending"
    resumed = chosen(described, tmp_path)
    assert (resumed.attrs["tuning_cells_reused"], len(ran)) == (2, 5)
    wider = chosen(study({"step": [0.1, 0.9, 1.5, 1.7]}), tmp_path)
    assert (wider.attrs["cells_reused"], len(ran)) == (2, 6)


def test_quick_shrinks_a_grid_and_its_seeds():
    method = {"name": Descent, "tune": {"step": [1, 2, 3]}, "quick": {"step": [1, 2]}}
    described = study({}, methods=[method], tuning={"seeds": 4})
    assert len(Plan(read_study(described, quick=True)).trials({})) == 2
    assert len(Plan(read_study(described)).trials({})) == 12


@pytest.mark.parametrize(("name", "step"), [("fista", 1 / 4), ("dante", None)])
def test_the_default_step_of_a_built_in_method_is_found(name, step):
    method = {"name": name, "tune": {"step": {"times_default": [0.5]}}}
    (trial,) = Plan(read_study(study({}, [{"slope": 4}], methods=[method]))).trials({})
    usual = step or hvi.solve(line(4), name, max_iterations=1).step.item()
    assert trial.facts["tuned_step"] == pytest.approx(usual / 2)


def test_a_default_that_the_method_keeps_to_itself_is_refused():
    with pytest.raises(hvi.InputError, match=r"nothing to multiply. List the values"):
        Plan(read_study(study({"hidden": {"times_default": [1, 2]}})))


def test_a_seed_without_an_answer_counts_against_no_value(ran, tmp_path):
    def half_known(seed):
        return line(solution=None if seed == 6 else [0.0])

    described = study({"step": [0.1, 0.9, 1.5]}, tuning={"seeds": [5, 6]})
    cell = chosen(described | {"problems": [half_known]}, tmp_path)
    assert (cell.tuned_step, cell.tuning_warning) == (0.9, "")


def test_the_command_counts_the_trials_and_warns_of_an_edge(ran, tmp_path, capsys):
    (tmp_path / "study.toml").write_text(
        'budget.max_iterations = 2\nmetrics = []\n[[problems]]\nname = "zero-sum-game"\n'
        '[[methods]]\nname = "ir-eg"\ntune.decay = [0.25, 0.5]\n'
    )
    with pytest.raises(SystemExit, match="0"):
        main(["study", "run", str(tmp_path / "study.toml"), "--out", str(tmp_path), "--no-report"])
    printed = capsys.readouterr()
    assert "2 tuning cells (0 reused)" in printed.out
    assert "Warning: zero-sum-game, ir-eg: The tuned decay is on the edge" in printed.err
