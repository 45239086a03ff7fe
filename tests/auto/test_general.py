"""auto on other resolvents, other upper levels, black boxes and nonlinear operators."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy import optimize

import hvi_framework as hvi
from studies.benchmarks import nonsmooth
from studies.calibration import affine, cases, general


@pytest.mark.parametrize("name", [*cases.SETS, *cases.CONES, *cases.PENALTIES])
def test_every_resolvent(solves, name):
    solves(*general.on_resolvent(default_rng(1), 16, name))


@pytest.mark.parametrize("name", ["ball", "half-space", *cases.PENALTIES])
def test_two_nonsmooth_terms_below(solves, name):
    solves(*general.two_terms(default_rng(2), 12, name))


@pytest.mark.parametrize("polyhedron", [False, True])
def test_ties_in_a_linear_programme(solves, polyhedron):
    solves(*general.tied_program(default_rng(0), 20, general=polyhedron))


def test_basis_pursuit_agrees_with_a_linear_programme(solves):
    rng = default_rng(0)
    matrix, target = rng.standard_normal((20, 50)), rng.standard_normal(20)
    split = optimize.linprog(np.ones(100), A_eq=np.hstack([matrix, -matrix]), b_eq=target).x
    solves(hvi.LeastSquares(matrix, target), hvi.L1(), split[:50] - split[50:])


@pytest.mark.parametrize("name", [*cases.PENALTIES, "entropy"])
def test_a_penalty_above(solves, name):
    solves(*general.least_penalty(default_rng(0), 16, name, condition=10))


@pytest.mark.parametrize("weight", [1e-12, 1e9])
@pytest.mark.parametrize("name", ["l1", "nuclear norm"])
def test_the_weight_of_a_penalty_above_does_not_matter(solves, name, weight):
    lower, penalty, x = general.least_penalty(default_rng(0), 16, name, condition=10)
    solves(lower, weight * penalty, x)


@pytest.mark.parametrize("seed", range(3, 8))
def test_a_degenerate_polyhedron_on_which_full_newton_steps_cycle(solves, seed):
    solves(*general.on_resolvent(default_rng(seed), 30, "polyhedron", 1e3, True), tol=1e-7)


def test_a_completion_takes_few_products(solves):
    problem = nonsmooth.completion()
    result = solves(problem.lower, problem.upper, problem.solution, tol=1e-7)
    assert result.operator_calls[-1] < 500


def test_a_logistic_fit_takes_few_jacobians(solves):
    problem = nonsmooth.logistic()
    result = solves(problem.lower, problem.upper, problem.solution, tol=1e-7)
    assert result.operator_calls[-1] < 20 * problem.solution.size


@pytest.mark.parametrize("place", ["alone", "mixed", "below", "above"])
def test_a_flat_root(solves, place):
    solves(*general.flat_root(default_rng(0), 6, 3, place, condition=10), tol=1e-6)


@pytest.mark.parametrize("place", ["alone", "below", "beside", "above"])
def test_total_variation(solves, place):
    solves(*general.with_composed(default_rng(0), 12, "total variation", place))


def test_a_skew_upper_level(solves):
    solves(*general.skew_selection(default_rng(0), 12))


@pytest.mark.parametrize("hide_upper", [False, True])
def test_a_black_box_takes_few_calls(solves, hide_upper):
    lower, upper, x = affine.planted(default_rng(0), 200, skew=1)
    upper = general.hidden(upper) if hide_upper else upper
    result = solves(general.hidden(lower), upper, x, tol=1e-6)
    assert result.operator_calls[-1] < 1000


def test_a_large_black_box_forms_no_matrix(solves):
    lower, upper, x = affine.sparse_fit(default_rng(0), 4000)
    result = solves(general.hidden(lower), upper, x, tol=1e-6)
    assert "factorisation" not in result.attrs["route"]


def test_a_black_box_set_that_is_not_separable(solves):
    lower, upper, x = affine.planted(default_rng(0), 40, region="simplices", skew=1)
    solves(general.hidden(lower), upper, x, tol=1e-6)


def test_an_exact_fit_on_a_black_box_set_does_not_dwell_on_its_kinks(solves):
    case = cases.draw(2480)
    result = solves(case.problem.lower, None, case.answer, case.problem.x0, case.tol)
    assert result.resolvent_calls[-1] < 50_000


@pytest.mark.parametrize("link", general.LINKS)
def test_a_nonlinear_system_with_a_continuum_of_solutions(solves, link):
    solves(*general.nonlinear_system(default_rng(0), 15, link, condition=10), tol=1e-6)


@pytest.mark.parametrize("power", [0.5, 1.2, 4])
def test_an_operator_is_never_evaluated_outside_its_set(solves, power):
    lower, upper, x = general.congestion(default_rng(0), 20, power)
    solves(lower, upper, x, x0=-np.ones(20))


def test_single_precision_reaches_what_it_can_and_says_so(solves):
    problem = hvi.make_problem("planted", n=20)
    matrix, offset = (
        np.float32(a) for a in (problem.lower.operator.matrix, problem.lower.operator.offset)
    )
    lower = hvi.Function(lambda x: matrix @ np.float32(x) + offset) + hvi.Box(-1, 1)
    solves(lower, problem.upper, problem.solution, problem.x0, tol=1e-3)
    result = hvi.solve(hvi.Problem(lower, problem.upper, problem.x0))
    assert result.attrs["status"] == "stalled"
    assert "double precision" in result.attrs["message"]
    assert cases.relative_error(result, problem.solution) < 1e-4


def test_a_nonconvex_upper_level_gives_a_stationary_point(solves):
    result = solves(*general.saddle_selection(default_rng(0), 12))
    assert result.attrs["solution_kind"] == "stationary point"
    assert "stationary point" in result.attrs["message"]


def test_several_starts_find_the_worst_equilibrium(solves):
    segment = hvi.LeastSquares([[0, 1]], [0]) + hvi.Box(-1, 2)
    farthest = hvi.Gradient(lambda x: -x, value=lambda x: -x @ x / 2, convex=False)
    solves(segment, farthest, [-1, 0], x0=[-0.5, 0])
    solves(segment, farthest, [2, 0], x0=[-0.5, 0], starts=8)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("zero-sum-game", {}),
        ("zero-sum-game", {"select": "worst"}),
        ("least-norm", {}),
        ("planted", {}),
        ("nguyen-dupuis", {}),
        ("nguyen-dupuis", {"exponent": 1.2}),
        ("inpainting", {"size": 12}),
        ("matching-pennies", {}),
        ("constrained-game", {}),
        ("ball-feasibility", {"n": 50, "balls": 100}),
        ("cournot", {"scenario": 1}),
        ("cournot", {"scenario": 2}),
        ("random-game", {}),
        ("skew-symmetric", {}),
        ("sparse-logistic", {}),
        ("strongly-monotone", {}),
    ],
)
def test_the_monotone_catalogue(name, parameters):
    result = hvi.solve(hvi.make_problem(name, **parameters))
    assert result.attrs["status"] == "converged"
    assert result.get("error", result.lower_residual / (1 + np.linalg.norm(result.x)))[-1] <= 1e-8


def test_a_slice_of_the_calibration_study():
    converged = 0
    for seed in range(72):
        case = cases.draw(seed, largest=14)
        result = hvi.solve(case.problem, tol=case.tol, metrics=[])
        if result.attrs["status"] == "converged":
            converged += 1
            assert cases.relative_error(result, case.answer) <= case.tol, (seed, case.detail)
    assert converged >= 71
