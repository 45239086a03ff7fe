"""The tests of the path, which judge black boxes and large problems, with the check turned off.

Each test fails when the safeguard in its name is taken out, or holds a family of problems to the
truth. None depends on the rounding of one problem.
"""

import numpy as np
import pytest
from numpy.random import default_rng

import hvi_framework as hvi
from hvi_framework.drivers.continuation.acceptance import active_set
from hvi_framework.drivers.continuation.acceptance.candidates import Candidate, Verdict
from hvi_framework.drivers.continuation.acceptance.verdicts import Objection
from hvi_framework.drivers.continuation.paths.extrapolation import PathPoint, extrapolated_limit
from hvi_framework.drivers.continuation.paths.progress import Monitor, Remainder
from hvi_framework.drivers.continuation.solver import Solution, SubproblemSolver, with_true_dual
from studies.calibration import affine, cases, general

pytestmark = pytest.mark.usefixtures("without_check")

FAMILIES = {
    "orthant": lambda rng, n, c: affine.planted(
        rng, n, region="orthant", condition=c, degenerate=True
    ),
    "skew on simplices": lambda rng, n, c: affine.planted(
        rng, n, region="simplices", condition=c, skew=1, degenerate=True
    ),
    "ball": lambda rng, n, c: general.on_resolvent(rng, n, "ball", c, True),
    "box and ball": lambda rng, n, c: general.two_terms(rng, n, "ball", c, False),
    "multipliers": lambda rng, n, c: general.least_penalty(rng, n, "l1", c, False),
    "rounds": lambda rng, n, c: general.skew_selection(rng, n, c),
    "lifted": lambda rng, n, c: general.with_composed(rng, n, "l1", "below", c),
    "flat root": lambda rng, n, c: general.flat_root(rng, n, 3, "alone", c),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_is_mostly_solved_and_never_wrong(family):
    converged = 0
    for seed in range(8):
        rng = default_rng(seed)
        n, tol, condition = (
            rng.integers(5, 12),
            10.0 ** -rng.integers(4, 9),
            10.0 ** rng.integers(5),
        )
        lower, upper, x = FAMILIES[family](rng, int(n), condition)
        result = hvi.solve(hvi.Problem(lower, upper, 0 * x), tol=tol, metrics=[])
        converged += result.status == "converged"
        assert cases.relative_error(result, x) <= max(tol, result.attrs["error_estimate"]), seed
    assert converged >= 6


def test_multiplier(solves):
    # The path heads for (1, 0) down to β ≈ 1e-3, and only then leaves the bound.
    lower = hvi.LeastSquares([[1, 1]], [1]) + hvi.Box(lower=0)
    solves(lower, hvi.SquaredDistance([-1, -1.998]), [0.999, 0.001], tol=1e-5)


def test_an_objection_stands_once_rounding_hides_it():
    lower, upper = (
        hvi.Problem(hvi.Identity() + hvi.Box(lower=0)).lower,
        hvi.Problem(hvi.Identity()).lower,
    )
    x, objection = np.array([1.0, 0]), Objection()

    def pull(found, beta):
        limit = Candidate(x, 0 * x, 0.0, None, beta, hvi.InnerState(x, 0 * x))
        verdict = Verdict(x, {"convergence": 1e-12, "multiplier": found})
        return objection.upheld(limit, verdict, lower, upper).error

    assert pull(1e-5, 1e-4) == 1e-5
    assert pull(0.0, 1e-13) == 1e-5
    assert pull(0.0, 1e-6) == 1e-12


@pytest.mark.parametrize("beside", [None, hvi.Ball(0, 9)])
def test_a_limit_just_off_its_face_may_be_far_from_the_answer(beside):
    region = hvi.Box(lower=0) if beside is None else hvi.Product([hvi.Box(lower=0), beside], [2, 2])
    lower, upper = (hvi.Problem(each).lower for each in (hvi.Identity() + region, hvi.Identity()))

    def error(x):
        limit = Candidate(np.array(x), np.zeros(4), 1e-12, np.zeros(4), 1e-6)
        return active_set.face_error(limit, lower, upper, 1e-10)

    assert error([1, 0, 1, 1.0]) == 0
    assert error([1, -1e-9, 1, 1]) > 1e-4


def test_skew(solves):
    # The solutions are (x, 0) with x ≤ 1. The path rests near x = 1 while y is still positive.
    lower = hvi.Affine([[0, 1], [-1, 0]], [0, 1]) + hvi.Box(lower=0)
    solves(lower, hvi.SquaredDistance([0.999, 5]), [0.999, 0], tol=1e-6)


def test_proximal_step(solves):
    slopes = np.append(np.ones(3100), 1e-7)  # too many for the factorisation of the Newton step
    solves(hvi.Function(lambda x: slopes * (x - 1)), hvi.Identity(), np.ones(3101), tol=1e-4)


def test_extrapolation_counts_the_errors_of_its_points():
    # The points lie exactly on a line, which their errors of 1e-6 could move by more than that.
    points = [PathPoint(b, hvi.InnerState(np.array([1 + b]), error=1e-6)) for b in (16, 4, 1)]
    assert extrapolated_limit(points, [1]).error > 2e-6


def test_newton_step(solves):
    solves(hvi.Affine(np.diag([1, 1e-20]), [-1, -1e-20]), hvi.Identity(), [1, 1])


@pytest.mark.parametrize("order", [5, 9])
def test_slope(solves, order):
    flat = hvi.Function(lambda x: (x - 1) ** [1, order])
    solves(flat, None, [1, 1], x0=[3, 1.0001], tol=1e-6)


def test_the_moves_that_remain_at_a_flat_root_are_added_up():
    remainder = Remainder()
    left = [remainder.after(0.9**k, 0.0) for k in range(5)]
    assert left[-1] == pytest.approx(sum(0.9**k for k in range(5, 500)))
    assert remainder.after(0.0, 1.0) >= 1


def test_rescue_by_anderson(solves):
    class Overstated(hvi.Operator):
        is_gradient = True

        def __call__(self, x):
            return x - 1

        def jacobian(self, x):
            return 1000 * np.eye(2)

    solves(Overstated(), hvi.Identity(), [1, 1], tol=1e-6)


def test_the_error_of_a_subproblem_covers_its_rounding():
    rng, errors = default_rng(0), []
    for _ in range(40):
        turn, x = np.linalg.qr(rng.standard_normal((2, 2))).Q, rng.standard_normal(2)
        matrix = turn * [1, 1e-10] @ turn.T
        level = hvi.Problem(hvi.Affine(matrix, -matrix @ x)).lower
        found = SubproblemSolver(None, hvi.Newton(), rng).solve(level, hvi.InnerState(0 * x), 1e-12)
        errors.append(found.error)
    # A last digit of the data moves the zero by about 1e-6, even where the residual is zero.
    assert np.quantile(errors, 0.3) > 1e-10


def test_two_stages_where_rounding_stops_the_path():
    rescued = 0
    for seed in range(8):
        lower, upper, x = general.on_resolvent(default_rng(seed), 8, "group l1", 3e5, False)
        result = hvi.solve(hvi.Problem(lower, upper), metrics=[])
        rescued += result.status == "converged" and "two stages" in result.route
        assert cases.relative_error(result, x) <= max(1e-8, result.attrs["error_estimate"])
    assert rescued >= 2


def test_an_estimate_is_overturned_when_the_path_moves_away():
    monitor = Monitor(1.0, 1e-30, 1e-8, None)
    here, there = (Solution(x, x, 0.0, hvi.InnerState(x)) for x in (np.zeros(1), np.ones(1)))
    assert not monitor.overturns(here.x, 1e-6, here)
    assert not monitor.overturns(here.x, np.inf, here)
    assert monitor.overturns(there.x, np.inf, there)


def test_a_start_for_newton_has_a_true_dual():
    level = hvi.Identity() + hvi.Box(0, 1)
    start = with_true_dual(level, np.array([0, 0.5, 1]), np.array([-0.2, 0.2, -0.2]))
    assert start.dual == pytest.approx([-0.2, 0, 0])


def test_equations_are_not_taken_at_a_kink(solves):
    # The first stage ends on the edge of the zeros, where the Jacobian would hold x there.
    hinge = hvi.Function(lambda x: np.ones(2) * max(x.sum() - 2, 0))
    solves(hinge, hvi.Identity(), [0, 0], x0=[3, 4])


def test_a_coarse_tol_is_tightened(solves):
    result = solves(*general.nonlinear_system(default_rng(0), 6, "tanh", 10), tol=0.3)
    assert result.attrs["error_estimate"] <= 1e-3


@pytest.mark.parametrize("upper", [None, hvi.Identity()])
def test_no_ray_no_verdict_of_unbounded(upper):
    # The iterates grow as they do under exp, until the operator turns at x = 10⁵.
    lower = hvi.Function(lambda x: np.where(x < 1e5, -np.exp(-abs(x)), x - 1e5))
    result = hvi.solve(hvi.Problem(lower + hvi.Box(lower=0), upper, [1.0]))
    assert result.attrs["status"] != "diverged"
