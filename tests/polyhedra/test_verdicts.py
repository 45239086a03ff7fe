"""What the route on polyhedra says of ties, hard problems, and problems with no solution."""

import itertools
import math
import signal
import threading

import numpy as np
import pytest
from scipy import sparse

import hvi_framework as hvi
from hvi_framework.polyhedra import highs, vertices
from programmes import assert_solves, monotone, planted

SHARES = hvi.Polyhedron(equality_matrix=[[1, 1, 1]], equality_rhs=[1], lower=0)


def shares(cost):
    return hvi.Problem(hvi.Linear(cost) + SHARES, hvi.Identity())


def test_rounding_breaks_no_tie():
    assert "ties" not in assert_solves(shares([0.1 + 0.2, 0.3, 1]), [0.5, 0.5, 0]).attrs["message"]


def test_a_near_tie_is_decided_and_reported():
    problem = shares([1, 1 + 1e-9, 2])
    assert "raise ties" in assert_solves(problem, [1, 0, 0]).attrs["message"]
    assert_solves(problem, [0.5, 0.5, 0], method="optimal-face", ties=1e-8)


def test_a_huge_penalty_hides_no_difference():
    assert_solves(shares([1, 1.001, 1e12]), [1, 0, 0])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_difference_below_the_tolerance_of_highs_is_refined(order, monkeypatch):
    monkeypatch.setattr(
        vertices, "ATTEMPTS", [{"dual_feasibility_tolerance": 1e-2, "presolve": "off"}]
    )
    assert_solves(shares(1 + 1e-5 * np.array(order)), np.equal(order, 0) * 1.0)


@pytest.mark.parametrize(
    "operator",
    [
        hvi.Linear([-1, 0, 1]),
        hvi.Affine(np.diag([0, 0, 1]), [-1, 0, 0]),
        hvi.Affine([[0, 0, 0], [0, 0, 1], [0, -1, 0]], [-1, 0, 0]),
    ],
)
def test_an_unbounded_problem_has_a_ray(operator):
    problem = hvi.Problem(
        operator + hvi.Polyhedron([[-1, 1, 0]], [5], lower=0, upper=[np.inf, 9, 9])
    )
    result = hvi.solve(problem)
    assert result.attrs["status"] == "diverged"
    assert "unbounded" in result.attrs["message"]
    assert "x[0] +1" in result.attrs["message"]
    with pytest.raises(hvi.InputError, match="unbounded"):
        hvi.solution_set(problem)


def test_a_distant_optimum_is_not_unbounded():
    region = hvi.Polyhedron([[1, -1], [-1 + 2**-24, 1]], [0, 1], lower=0)
    result = hvi.solve(hvi.Problem(hvi.Linear([-1, -1]) + region), tol=1e-6)
    assert result.attrs["status"] == "converged"
    np.testing.assert_allclose(result.x, [2**24, 2**24])


def test_an_upper_level_can_be_unbounded_on_the_solutions():
    problem = hvi.Problem(hvi.Linear([1, 0]) + hvi.Polyhedron(lower=[0, 0]), hvi.Linear([0, -1]))
    assert "x[1] +1" in hvi.solve(problem).attrs["message"]


@pytest.mark.parametrize("operator", [hvi.Linear(1), hvi.Identity()])
@pytest.mark.parametrize("method", ["auto", "dante"])
def test_a_large_empty_set_names_its_conflict(operator, method):
    chain = sparse.eye_array(199, 200) - sparse.eye_array(199, 200, k=1)
    upper = np.where(np.arange(200) == 52, 1, np.inf)
    region = hvi.Polyhedron(chain, 0, lower=np.where(np.arange(200) == 50, 2, 0), upper=upper)
    with pytest.raises(
        hvi.InputError, match=r"empty.*row 50, 51 and the bounds of x\[50\], x\[52\]"
    ):
        hvi.solve(hvi.Problem(operator + region, hvi.Identity()), method)


@pytest.mark.parametrize("operator", [hvi.Linear([0, 0, 1]), hvi.Identity()])
@pytest.mark.parametrize("lower", [0, [-np.inf, -np.inf, 0]])
def test_nearly_dependent_rows_are_not_converged_far_from_their_point(operator, lower):
    rows, point = np.array([[1, 1, 0], [1, 1 + 1e-10, 0]]), np.array([0.3, 0.7, 0])
    region = hvi.Polyhedron(equality_matrix=rows, equality_rhs=rows @ point, lower=lower)
    result = hvi.solve(hvi.Problem(operator + region), max_iterations=2)
    assert result.attrs["status"] != "converged"
    assert result.attrs["error_estimate"] >= np.linalg.norm(result.x - point) / 10


def test_solutions_that_end_where_no_jacobian_shows_it():
    """The loss is flat below 1, so its tangent there takes the whole set for solutions."""
    hinge = hvi.Function(lambda x: np.maximum(x - 1, 0), jacobian=lambda x: np.diag(1.0 * (x > 1)))
    problem = hvi.Problem(
        hinge + hvi.Polyhedron([[1, 1]], [10], lower=-20), hvi.SquaredDistance([3, 0])
    )
    result = hvi.solve(problem)
    assert result.attrs["status"] == "converged"
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-8)


def test_a_flat_root_is_not_converged_far_from_it():
    root = np.array([0.3, 0.7])
    flat = hvi.Function(
        lambda x: 1 + (x - root) ** 3, jacobian=lambda x: np.diag(3 * (x - root) ** 2)
    )
    region = hvi.Polyhedron([[1, 1]], row_lower=1, lower=np.zeros(2))
    lower = flat + hvi.Product([region], [2])
    result = hvi.solve(hvi.Problem(lower, hvi.Identity()), max_iterations=3)
    assert result.attrs["status"] != "converged"
    assert result.attrs["error_estimate"] >= np.linalg.norm(result.x - root)


@pytest.mark.parametrize("kind", ["linear", "skew"])
def test_the_time_limit_holds_inside_a_programme(kind):
    model = planted(0, 3000, 2500)
    operator = (
        hvi.Linear(model.cost) if kind == "linear" else monotone(kind, model.cost, model.answer)
    )
    result = hvi.solve(hvi.Problem(operator + model.region, hvi.Identity()), max_seconds=0.005)
    assert result.attrs["status"] == "budget_exhausted"


@pytest.mark.parametrize("moment", ["before the thread", "while it starts", "while it runs"])
def test_ctrl_c_stops_highs(monkeypatch, moment):
    """HiGHS is held in its first iteration until it is cancelled, so no timing decides this."""
    model, statuses = planted(0, 3000, 2500), []
    run_in_thread, start = highs.Simplex._run_in_thread, threading.Thread.start
    iterating, cancelled = threading.Event(), threading.Event()

    def press(*_):
        assert moment == "before the thread" or iterating.wait(60)
        signal.raise_signal(signal.SIGINT)

    def started(thread):
        if moment != "before the thread":
            start(thread)
        if moment != "while it runs":
            press()

    def interrupted(self):
        self.set(presolve="off")
        cancel = self._highs.cancelSolve
        self._highs.cbSimplexInterrupt.subscribe(lambda _: (iterating.set(), cancelled.wait(60)))
        with monkeypatch.context() as patch:
            patch.setattr(type(self._highs), "cancelSolve", lambda _: (cancel(), cancelled.set()))
            patch.setattr(threading.Thread, "start", started)
            patch.setattr(highs, "wait", press)
            try:
                run_in_thread(self)
            finally:
                statuses.append(self._highs.getModelStatus().name)

    monkeypatch.setattr(highs, "_QUICK_ENTRIES", 0)
    monkeypatch.setattr(highs.Simplex, "_run_in_thread", interrupted)
    result = hvi.solve(hvi.Problem(hvi.Linear(model.cost) + model.region, hvi.Identity()))
    assert result.attrs["status"] == "interrupted"
    assert statuses == ["kNotset" if moment == "before the thread" else "kInterrupt"]


def test_an_operator_that_refuses_points_outside_the_rows():
    def logarithm(x):
        return np.full(2, -math.log(9.5 - x.sum()))

    operator = hvi.Function(logarithm, jacobian=lambda x: np.full((2, 2), 1 / (9.5 - x.sum())))
    problem = hvi.Problem(operator + hvi.Polyhedron([[1, 1]], [9], lower=0), hvi.Identity())
    result = hvi.solve(problem)
    assert result.attrs["status"] == "converged"
    np.testing.assert_allclose(result.x, [4.25, 4.25])


def test_a_jacobian_that_shows_no_monotone_map():
    """Its solutions are apart, so the one that was found says nothing of the others."""
    falling = hvi.Function(lambda x: 1 - x, jacobian=lambda x: -np.eye(2))
    region = hvi.Polyhedron(sparse.eye_array(1, 2), [9], lower=0.5, upper=1.5)
    result = hvi.solve(hvi.Problem(falling + region, hvi.Identity()), max_iterations=20)
    assert "optimal face" not in result.attrs.get("route", "")


def test_an_asymptote_is_no_solution():
    fading = hvi.Function(
        lambda x: [-np.exp(-x[0]), x[1] - 1], jacobian=lambda x: np.diag([np.exp(-x[0]), 1])
    )
    result = hvi.solve(hvi.Problem(fading + hvi.Polyhedron(lower=[0, 0])), max_iterations=2)
    assert result.attrs["status"] != "converged"


def test_a_saddle_with_no_solution_is_not_converged_far_out():
    """These are the optimality conditions of a programme whose row x ≤ −1 cannot hold."""
    saddle = hvi.Affine([[0, 1], [-1, 0]], [1, -1]) + hvi.Polyhedron(lower=[0, 0])
    assert hvi.solve(hvi.Problem(saddle), max_iterations=5).attrs["status"] != "converged"
