"""Studies from Python: the dataset, the budgets, faults in cells, and what is run again."""

import os
import time
import warnings

import attrs
import numpy as np
import pytest
import xarray as xr
from threadpoolctl import threadpool_info

import hvi_framework as hvi
from hvi_framework.study import collecting
from hvi_framework.study.cells import run_cell
from hvi_framework.study.planning import Plan
from hvi_framework.study.reading import read_study
from hvi_framework.study.workers import run_locally


@attrs.frozen
class Halving(hvi.Method):
    """With F(x) = x − c, the error after k iterations is (1 − step) ** k times the first."""

    step: float = 0.5
    fault: str = ""

    def iterate(self, problem, x, rng):
        print("this must not disturb the pipe")
        if self.fault == "crash":
            os._exit(3)
        if self.fault == "hang":
            time.sleep(600)
        if self.fault == "raise":
            raise ZeroDivisionError("on purpose")
        if self.fault == "warn":
            warnings.warn("mind the step", hvi.StepWarning, stacklevel=1)
        facts = {"draw": rng.random(), "threads": max(p["num_threads"] for p in threadpool_info())}
        while True:
            last = x
            x = x - self.step * problem.lower.forward(x)
            yield hvi.Iterate(x, last=last, record={"step": self.step}, attributes=facts)

    def objection(self, problem):
        return "it is fussy" if self.fault == "object" else None


def shifted(seed, shape=(3,)):
    center = np.random.default_rng(seed).standard_normal(shape)
    lower = hvi.Function(lambda x: x - center, lipschitz=1)
    return hvi.Problem(lower, x0=np.zeros(shape), solution=center)


def faulty(fault, **budget):
    return {"name": Halving(fault=fault), "label": fault, "budget": budget}


STUDY = {
    "seeds": [0, 7],
    "metrics": ["error", "error_last"],
    "budget": {"max_iterations": 10},
    "problems": [
        {"name": shifted, "label": "vector", "random_start": [1, 2]},
        {"name": shifted, "label": "matrix", "parameters": {"shape": (2, 3)}},
        {"name": "zero-sum-game", "budget": {"max_operator_calls": 6}},
    ],
    "methods": [
        {"name": Halving, "sweep": {"step": [0.5, 0.25]}},
        {"name": "dante", "sweep": {"encoding": ["fb", "dr"]}, "problems": ["zero-sum-game"]},
        "auto",
        faulty("object"),
        faulty("warn", max_operator_calls=4),
    ],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("study")


@pytest.fixture(scope="module")
def results(folder):
    return hvi.study.run(STUDY, folder, jobs=1, report=False)


def test_the_numbers_are_those_of_the_formula(results):
    cell = results.sel(problem="vector", solver="Halving", step=0.25, encoding="fb", seed=7)
    center, start = shifted(7).solution, cell.x0.values[:3]
    decay = np.linalg.norm(start - center) * 0.75 ** np.arange(11)
    scale = max(1, np.linalg.norm(center))
    np.testing.assert_allclose(cell.error.dropna("iteration"), decay[1:] / scale)
    np.testing.assert_allclose(cell.error_last.dropna("iteration"), decay[:-1] / scale)
    np.testing.assert_allclose(cell.final.sel(quantity="error"), decay[-1] / scale)
    assert (cell.step_history.dropna("iteration") == 0.25).all()
    assert cell.threads == 1


def test_a_selected_cell_is_the_result_of_solve(results):
    cell = hvi.study.select(results, problem="matrix", solver="auto", seed=7)
    alone = hvi.solve(shifted(7, (2, 3)), max_iterations=10, seed=cell.attrs["method_seed"])
    for name in ("x", "x_last", "lower_residual", "error", "operator_calls"):
        xr.testing.assert_equal(cell[name], alone[name])
    assert cell.attrs["status"] == alone.attrs["status"] == "converged"
    assert cell.identical(hvi.study.select(results, problem="matrix", method="auto", seed=7))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"problem": "vector", "solver": "Halving", "seed": 0}, "Give step as well"),
        ({"problem": "vector", "seed": 0}, "Give solver as well"),
        ({"problem": "vectr"}, "Did you mean 'vector'"),
        ({"method": "dnte"}, "Did you mean 'dante'"),
        ({"steps": 1}, "Did you mean 'step'"),
    ],
)
def test_select_refuses_what_is_not_one_cell(results, labels, message):
    with pytest.raises(hvi.InputError, match=message):
        hvi.study.select(results, **labels)


def test_every_method_has_the_same_start_and_each_seed_its_own(results):
    starts = results.x0.sel(problem="vector", solver=["Halving", "auto"], dim_0=slice(3))
    assert (starts == starts.isel(solver=0, step=0, encoding=0)).all()
    assert (starts.sel(seed=0) != starts.sel(seed=7)).all()
    assert ((starts >= 1) & (starts <= 2)).all()
    draws = results.draw.sel(solver="Halving", problem=["vector", "zero-sum-game"])
    assert np.unique(draws).size == 4


def test_statuses_say_why_a_cell_ended(results):
    def cell(problem, method, **more):
        return hvi.study.select(results, problem=problem, solver=method, seed=0, **more)

    assert cell("vector", "object").attrs["status"] == "not_applicable"
    assert "it is fussy" in cell("vector", "object").attrs["message"]
    assert cell("vector", "dante", encoding="fb").attrs["status"] == "absent"
    assert cell("vector", "warn").attrs["warnings"] == "mind the step"
    assert cell("vector", "warn").attrs["status"] == "budget_exhausted"
    assert cell("vector", "warn").operator_calls[-1] == 4
    spent = cell("zero-sum-game", "Halving", step=0.5)
    assert (spent.attrs["status"], spent.operator_calls[-1]) == ("completed", 6)
    assert results.attrs["status"] == "completed"


def test_the_file_is_the_dataset(results, folder):
    xr.testing.assert_identical(hvi.load(folder / "results.nc"), results)
    with xr.open_dataset(folder / "results.nc") as plain:
        assert plain.error.dims == ("problem", "solver", "step", "encoding", "seed", "iteration")


def test_order_and_labels_do_not_decide_what_is_run(results, tmp_path, folder):
    (tmp_path / "cells").symlink_to(folder / "cells")
    methods = [{"name": Halving, "label": "new", "sweep": {"step": [0.25, 0.5]}}, "auto"]
    study = STUDY | {"seeds": [7, 0], "problems": STUDY["problems"][::-1], "methods": methods}
    again = hvi.study.run(study, tmp_path, report=False)
    assert again.attrs["cells_reused"] == again.attrs["cells"] == 18
    at = {"problem": "vector", "seed": 7, "step": 0.5, "quantity": "seconds"}
    assert again.final.sel(solver="new", **at) == results.final.sel(solver="Halving", **at)[0]


def test_a_history_too_large_to_hold_keeps_its_final_values(results, tmp_path, folder, monkeypatch):
    (tmp_path / "cells").symlink_to(folder / "cells")
    monkeypatch.setattr(collecting, "MAX_ENTRIES", 4000)
    thinned = hvi.study.run(STUDY, tmp_path, report=False)
    assert 0 < thinned.sizes["iteration"] < results.sizes["iteration"]
    assert thinned.final.equals(results.final)


@pytest.mark.slow
def test_faults_stay_in_their_cells_and_are_retried_on_request(tmp_path):
    methods = [faulty("crash"), faulty("hang", timeout=0.5), faulty("raise"), Halving()]
    study = {"problems": [shifted], "methods": methods}
    results = hvi.study.run(study, tmp_path, jobs=1, report=False).squeeze(["problem", "seed"])
    assert results.status.values.tolist() == ["failed", "timed_out", "failed", "converged"]
    reasons = ["exit code 3", "after 0.5 s", "ZeroDivisionError: on purpose", "residual"]
    assert all(map(str.__contains__, results.message.values, reasons))
    assert results.attrs["status"] == "failed"
    assert hvi.study.run(study, tmp_path, report=False).attrs["cells_reused"] == 4

    largest = max((tmp_path / "cells").iterdir(), key=lambda file: file.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:-9])
    study["methods"] = methods[2:]
    again = hvi.study.run(study, tmp_path, jobs=1, retry=True, report=False)
    assert again.attrs["cells_reused"] == 0
    assert again.status.values.ravel().tolist() == ["failed", "converged"]


@attrs.frozen
class Tuned(Halving):
    default_iterations = 3

    def prepare(self, problem, *, tol, max_iterations):
        return attrs.evolve(self, step=1 / max_iterations)


@attrs.frozen
class Brief(Halving):
    default_iterations = 3


def test_a_budget_of_calls_lifts_the_default_iterations_unless_the_method_needs_them():
    study = {"problems": [shifted], "methods": [Brief, Tuned], "budget": {"max_operator_calls": 8}}
    brief, tuned = (run_cell(c.instance, c.job).attributes for c in Plan(read_study(study)).cells())
    assert (brief["iterations"], brief["warnings"]) == (8, "")
    assert tuned["iterations"] == 3
    assert "Give max_iterations" in tuned["warnings"]


def test_a_cell_that_runs_out_of_calls_keeps_the_remarks_of_its_method():
    method = {"name": "dante", "options": {"max_inner_steps": 1}}
    study = {"problems": ["least-norm"], "methods": [method], "budget": {"max_operator_calls": 3}}
    (cell,) = Plan(read_study(study)).cells()
    facts = run_cell(cell.instance, cell.job).attributes
    assert facts["status"] == "completed"
    assert "there is no claim of accuracy. " in facts["message"]
    assert f"{facts['iterations']} inner loops stopped short" in facts["message"]


def test_a_worker_with_other_source_is_refused():
    (cell,) = Plan(read_study({"problems": [shifted], "methods": [Halving]})).cells()
    stale = attrs.evolve(cell, job=attrs.evolve(cell.job, packages={"hvi_catalog": "older"}))
    with pytest.raises(hvi.InputError, match="hvi_catalog, or its source differs"):
        next(run_locally([stale], 1))
