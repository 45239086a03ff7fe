"""What the steps cannot finish goes to continuation."""

import attrs
import numpy as np
import pytest

import hvi_framework as hvi
from hvi_framework.drivers.continuation.route import Continuation
from hvi_framework.planning import table

TIMES = np.linspace(0, 1, 80)
DATA = np.sin(5 * TIMES)
#: So heavy a weight on the second differences leaves the straight line of least squares.
TREND = hvi.Problem(
    hvi.SquaredDistance(DATA) + hvi.Composed(hvi.L1(1e3), np.diff(np.eye(80), 2, axis=0))
)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    rows = [attrs.evolve(row, patience=row.patience and 10) for row in table.TABLE]
    monkeypatch.setattr(table, "TABLE", rows)


def test_continuation_finishes_a_stiff_problem():
    result = hvi.solve(TREND, "restarted-pd", max_iterations=30)
    assert result.status == "converged"
    assert "then continuation" in result.route
    line = np.polyval(np.polyfit(TIMES, DATA, 1), TIMES)
    assert np.linalg.norm(result.x.values - line) <= 1e-8 * np.linalg.norm(line)


def test_a_large_problem_stays_with_the_steps(monkeypatch):
    monkeypatch.setattr(table, "TABLE", [attrs.evolve(row, sizes=(0, 79)) for row in table.TABLE])
    assert hvi.solve(TREND, "restarted-pd", max_iterations=30).status == "budget_exhausted"


def test_a_failed_try_costs_no_accuracy_and_the_steps_go_on(monkeypatch):
    def failing(self, problem, x0, tol, rng):
        yield hvi.Iterate(x0, error_estimate=np.inf, attributes={"route": "nothing"})
        return hvi.Stalled()

    problem = hvi.Problem(hvi.SquaredDistance(DATA) + hvi.Composed(hvi.L1(), np.diff(np.eye(80)).T))
    direct = hvi.solve(problem, "restarted-pd", max_iterations=10)
    monkeypatch.setattr(Continuation, "__call__", failing)
    np.testing.assert_array_equal(hvi.solve(problem, "restarted-pd", max_iterations=11).x, direct.x)
    assert hvi.solve(problem, "restarted-pd").status == "converged"


def test_continuation_finds_the_ray_of_a_problem_with_no_solution():
    steps = hvi.Composed(hvi.L1(), np.diff(np.eye(5), axis=0))
    result = hvi.solve(hvi.Problem(hvi.Linear(np.full(5, 1e-3)) + steps), "restarted-pd")
    assert (result.status, "unbounded" in result.message) == ("diverged", True)
