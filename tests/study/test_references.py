"""Reference answers, on a problem whose answer (1, 1, 0) and objectives are known by hand."""

import csv
import itertools

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure

import hvi_framework as hvi

ANSWER = np.array([1.0, 1.0, 0.0])


def plane(solution=None):
    lower = hvi.LeastSquares([[1, 1, 0]], [2]) + hvi.Box(0, 5)
    return hvi.Problem(lower, hvi.Identity() + hvi.L1(1), solution=solution)


@attrs.frozen
class Approach(hvi.Method):
    """It comes from outside the box, and its iterate k is ``rate ** k`` off in each entry."""

    rate: float = 0.1

    def iterate(self, problem, x0, rng):
        for k in itertools.count(1):
            yield hvi.Iterate(ANSWER - self.rate**k)


def run(folder, reference="auto", report=False, **entry):
    study = {
        "seeds": 2,
        "metrics": ["lower_residual"],
        "budget": {"max_iterations": 8},
        "report": {"figures": [], "targets": [1e-2, 1e-6]},
        "problems": [{"name": plane, "reference": reference, **entry}],
        "methods": [Approach],
    }
    return hvi.study.run(study, folder, report=report)


def test_one_reference_serves_all_starts_and_gives_the_error_and_both_gaps(ran, tmp_path):
    results = run(tmp_path, random_start=[0, 1])
    assert [cell.variant.name for cell in ran] == ["auto", "Approach", "Approach"]
    cell, off = hvi.study.select(results, seed=1).sel(iteration=[1, 2]), np.array([0.1, 0.01])
    np.testing.assert_allclose(cell.error, off * np.sqrt(3 / 2), atol=1e-7)
    np.testing.assert_allclose(cell.lower_objective_gap, 2 * off**2, atol=1e-7)
    np.testing.assert_allclose(cell.upper_objective_gap, 1.5 * off**2 - 3 * off, atol=1e-7)
    assert cell.attrs["reference_status"] == "converged"
    assert run(tmp_path, random_start=[1, 2]).attrs["reference_cells_reused"] == 1


def test_a_known_solution_needs_no_run(ran, tmp_path):
    results = run(tmp_path, parameters={"solution": ANSWER})
    assert {cell.variant.name for cell in ran} == {"Approach"}
    np.testing.assert_allclose(results.lower_objective_gap.sel(iteration=1), 0.02)


def test_a_level_without_an_objective_has_no_gap(ran, tmp_path):
    skew = hvi.Affine([[0, 1, 0], [-1, 0, 0], [0, 0, 0]], [-1, 1, 0])
    results = run(tmp_path, name=hvi.Problem(skew, hvi.Identity()))
    assert "upper_objective_gap" in results
    assert "lower_objective_gap" not in results


def test_a_reference_that_did_not_converge_is_reported_and_not_used(ran, tmp_path):
    results = run(tmp_path, {"name": "ir-eg", "budget": {"max_iterations": 3}}, report=True)
    assert not {"error", "lower_objective_gap", "upper_objective_gap"} & set(results)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The reference is not used, since it ended as completed" in page


@attrs.frozen
class Rough(hvi.Method):
    def iterate(self, problem, x0, rng):
        yield hvi.Iterate(ANSWER + np.array([1e-4, -1e-4, 0]), error_estimate=1e-4)


def test_nothing_is_shown_beneath_the_accuracy_of_the_reference(ran, tmp_path):
    results = run(tmp_path, {"name": Rough, "budget": {"tol": 1e-3}}, report=True)
    floor = results.error_floor.values.max()
    assert floor == pytest.approx(1e-4, rel=0.5)
    assert 1e-4 < results.upper_objective_gap_floor.max() < 1e-3

    axes = hvi.plots.convergence(results, Figure().subplots(), "upper_objective_gap")
    assert axes.get_ylim()[0] == results.upper_objective_gap_floor.max()
    assert axes.lines[-1].get_label() == "accuracy of the reference"

    perfect = results.assign(error=results.error.where(results.iteration < 5, 0))
    assert hvi.plots.profile(perfect, Figure().subplots(), "error", 1e-2).lines[0].get_ydata().all()
    assert (
        not hvi.plots.profile(perfect, Figure().subplots(), "error", 1e-6)
        .lines[0]
        .get_ydata()
        .any()
    )
    with (tmp_path / "summary.csv").open(encoding="utf-8") as file:
        (gap,) = (row for row in csv.DictReader(file) if row["metric"] == "upper_objective_gap")
    assert gap["median"] == gap["floor"]
    assert "$\\le$ " in (tmp_path / "summary.tex").read_text()
