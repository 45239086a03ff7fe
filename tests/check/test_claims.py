"""`solve` holds any method's claim of accuracy against the optimality conditions."""

import attrs
import numpy as np
import pytest
from numpy.random import default_rng

import hvi_framework as hvi
from hvi_framework.polyhedra.highs import Simplex
from programmes import monotone, planted
from studies.calibration import awkward, general

GAME = hvi.Problem(hvi.make_problem("zero-sum-game").lower, hvi.Identity())
LINE = hvi.LeastSquares([[1, 1]], [2]) + hvi.Box(lower=0)


def test_a_true_claim_is_confirmed(claimed):
    result = claimed(GAME, [11, 10])
    assert (result.status, result.evidence) == ("converged", "optimality conditions")
    assert "By the optimality conditions" in result.message


def test_another_solution_of_the_lower_level_is_refuted_with_its_true_error(claimed):
    result = claimed(GAME, [40, 10])
    assert result.status == "stalled"
    assert result.attrs["error_estimate"] == pytest.approx(29 / np.hypot(11, 10))
    assert "The method claimed an error of 0.0e+00" in result.message
    assert result.x.values.tolist() == [40, 10]


@pytest.mark.parametrize("name", ["kkt_residual", "lower_residual"])
@pytest.mark.parametrize("is_hidden", [False, True])
def test_no_record_replaces_a_measurement(claimed, name, is_hidden):
    lower = general.hidden(GAME.lower) if is_hidden else GAME.lower
    result = claimed(hvi.Problem(lower, GAME.upper, [0, 0]), [-70, 200], record={name: 0.0})
    assert result.status == "stalled"
    assert result.lower_residual[-1] > 100


def test_a_method_cannot_name_its_own_evidence(claimed):
    problem = hvi.Problem(general.hidden(LINE), hvi.Identity(), [0, 0])
    result = claimed(problem, [1, 1], attributes={"evidence": "optimality conditions"})
    assert (result.status, result.evidence) == ("converged", "estimate")


def test_the_multipliers_of_another_point_make_no_point_pass(claimed):
    model = planted(0)
    lower = hvi.Linear(model.cost) + model.region
    optima = hvi.solution_set(hvi.Problem(lower))
    problem = hvi.Problem(lower, hvi.Identity())
    assert claimed(problem, optima.point, multipliers=optima.multipliers).status == "stalled"
    assert claimed(problem, model.answer, multipliers=optima.multipliers).status == "converged"
    outside = claimed(problem, model.answer + 1, multipliers=optima.multipliers)
    assert outside.lower_residual[-1] > 1


def test_a_method_that_claims_too_soon_runs_on_until_it_is_right():
    class Halving(hvi.Method):
        def iterate(self, problem, x0, rng):
            for k in range(1000):
                yield hvi.Iterate(1 + 0.9**k * np.array([1.0, -1]), error_estimate=0.0)

    result = hvi.solve(hvi.Problem(LINE, hvi.Identity()), Halving(), metrics=[])
    assert result.status == "converged"
    assert abs(result.x.values - 1).max() <= 1e-8
    assert result.iteration.size < 100


def test_a_method_without_a_claim_has_no_evidence():
    assert "evidence" not in hvi.solve(GAME, "dante", max_iterations=3).attrs


def test_the_check_is_not_charged_to_the_method(claimed):
    price = hvi.Function(np.tanh, jacobian=lambda x: np.diag(1 - np.tanh(x) ** 2))
    result = claimed(hvi.Problem(price + hvi.Box(-1, 1), hvi.Identity(), [1, 1]), [0, 0])
    assert result.evidence == "optimality conditions"
    assert result.operator_calls[-1] == result.resolvent_calls[-1] == 0


@pytest.mark.parametrize("kind", ["linear", "symmetric", "skew"])
@pytest.mark.parametrize("seed", range(2))
def test_a_degenerate_answer_passes_without_multipliers(claimed, kind, seed):
    model = planted(seed, 60, 45)
    cost, x = model.cost, model.answer
    operator = hvi.Linear(cost) if kind == "linear" else monotone(kind, cost, x, seed)
    assert claimed(hvi.Problem(operator + model.region, hvi.Identity()), x).status == "converged"


def test_on_random_polyhedra_answers_pass_and_other_solutions_never_do(claimed):
    passed = others = 0
    for seed in range(30):
        rng = default_rng(seed)
        model = awkward.planted(rng, 10, 6, crowded=seed % 2)
        problem = hvi.Problem(*model.levels()[:2])
        passed += claimed(problem, model.x).status == "converged"
        elsewhere = hvi.SquaredDistance(model.x + 9 * rng.standard_normal(10))
        other = hvi.solve(attrs.evolve(problem, upper=elsewhere), metrics=[]).x.values
        if np.linalg.norm(other - model.x) > 1e-6:
            others += 1
            assert claimed(problem, other).status == "stalled", seed
    assert passed >= 29
    assert others >= 10


@pytest.mark.parametrize("name", ["ball", "second-order cone", "group l1", "nuclear norm"])
def test_any_resolvent_with_a_jacobian_is_checked(claimed, name):
    rng = default_rng(0)
    lower, upper, x = general.on_resolvent(rng, 12, name, 10.0, False)
    problem = hvi.Problem(lower, upper, 0 * x)
    assert claimed(problem, x).evidence == "optimality conditions"
    assert claimed(problem, x).status == "converged"
    assert claimed(problem, x + 1e-6 * rng.standard_normal(x.shape)).status == "stalled"


def test_a_kink_that_hides_other_solutions_is_seen(claimed):
    # At (2, 4) the Jacobian has a slope, but the price is flat on the way to the answer (5, 1).
    knees = np.array([2.0, 1])
    price = hvi.Function(
        lambda x: np.minimum(x - knees, 0), jacobian=lambda x: np.diag(1.0 * (x <= knees))
    )
    problem = hvi.Problem(price + hvi.Simplex(6), hvi.SquaredDistance([9, 0]))
    assert claimed(problem, [2, 4]).status == "stalled"
    assert claimed(problem, [5, 1]).status == "converged"


def test_far_along_a_ray_rounding_excuses_no_imbalance(claimed):
    problem = hvi.Problem(hvi.Affine([[1, 1], [1, 1]], [1, -1]))
    assert claimed(problem, [-1e17, 1e17]).status == "stalled"


def test_nearly_dependent_rows_are_not_taken_for_dependent_ones(claimed):
    rows, x = np.array([[1, 1], [1, 1 + 2.0**-33]]), np.array([0.25, 0.75])
    problem = hvi.Problem(
        hvi.Identity() + hvi.Polyhedron(equality_matrix=rows, equality_rhs=rows @ x)
    )
    assert claimed(problem, [0.5, 0.5], tol=1e-3).status == "stalled"
    assert claimed(problem, x, tol=1e-3).status == "converged"


def test_a_solution_only_within_the_upper_set_is_none(claimed):
    problem = hvi.Problem(hvi.LeastSquares([[1, 1]], [5]), hvi.Identity() + hvi.Box(0, 1))
    assert claimed(problem, [1, 1]).status == "stalled"


@pytest.mark.parametrize("shape", [(40, 100), (100, 60), (2000, 20)])
def test_a_tiny_singular_value_is_not_taken_for_zero(claimed, shape):
    rng, rank = default_rng(0), min(shape)
    left, right = (np.linalg.qr(rng.standard_normal((rows, rank))).Q for rows in shape)
    matrix, x = left * np.append(np.ones(rank - 1), 1e-10) @ right.T, right.sum(axis=1)
    problem = hvi.Problem(hvi.LeastSquares(matrix, matrix @ x), hvi.Identity())
    assert claimed(problem, x - right[:, -1], 1e-3).status == "stalled"
    assert claimed(problem, x, 1e-3).status == "converged"


def test_nor_is_one_of_the_upper_level(claimed):
    rng = default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((90, 90))).Q for _ in range(2))
    matrix, x = left * np.append(np.ones(89), 1e-9) @ right.T, right.sum(axis=1)
    lower = hvi.LeastSquares(right.T[:2], [1, 1])
    problem = hvi.Problem(lower, hvi.LeastSquares(matrix, matrix @ x))
    assert claimed(problem, x - right[:, -1], 1e-3).status == "stalled"
    assert claimed(problem, x, 1e-3).status == "converged"


@pytest.mark.parametrize("penalty", [1e6, 1e13])
def test_a_paid_penalty_hides_no_difference_between_two_costs(claimed, penalty):
    region = hvi.Polyhedron([[1, 1, 1], [1, 1, 0]], [np.inf, 4], row_lower=[6, -np.inf], lower=0)
    problem = hvi.Problem(hvi.Linear([1.0001, 1, penalty]) + region, hvi.Identity())
    assert claimed(problem, [2, 2, 2]).status == "stalled"
    assert claimed(problem, [0, 4, 2]).status == "converged"


def test_a_jacobian_that_vanishes_only_at_a_root_shows_no_line_of_solutions(claimed):
    # Within 1e-6 of the root the value is rounded to zero, and the slope is given to six decimals.
    flat = hvi.Function(
        lambda x: (1 + (x - 1) ** 3) - 1, jacobian=lambda x: np.diag((3 * (x - 1) ** 2).round(6))
    )
    result = claimed(hvi.Problem(flat, hvi.SquaredDistance([1 + 1e-6])), [1 + 1e-6])
    assert result.evidence == "estimate"


def test_a_violation_that_rounding_hides_counts_at_a_shallow_angle(claimed):
    # The row ends the line of solutions at v = 0, and a last digit of its limit moves that by 0.01.
    row = hvi.Polyhedron([[1, 1e-8]], [1e6])
    problem = hvi.Problem(hvi.LeastSquares([[1, 0]], [1e6]) + row, hvi.SquaredDistance([1e6, 1e-3]))
    assert claimed(problem, [1e6, 1e-3], 1e-10).status == "stalled"
    assert claimed(problem, [1e6, 1e-3], 1e-5).status == "converged"


def test_a_slope_that_rounding_hides_is_tried_on_its_other_side(claimed):
    # The bound's multiplier is the difference of two forces of 1e9, and the weight on v is 1e-8.
    lower = hvi.LeastSquares([[1, 1, 0], [0, 0, 1]], [0, 0]) + hvi.Box(lower=[-np.inf, 0, -np.inf])
    upper = hvi.Affine(np.diag([1e-8, 1e-8, 0]), [1e9, 1e9 - 1e-7, 0])
    assert claimed(hvi.Problem(lower, upper), [0, 0, 0]).status == "stalled"


def test_the_search_for_multipliers_is_bounded(claimed, monkeypatch):
    limits, run = [], Simplex.run

    def watched(programme):
        limits.append(programme._highs.getOptionValue("simplex_iteration_limit")[1])
        return run(programme)

    problem = hvi.Problem(hvi.LeastSquares([[1, 1]], [5]), hvi.Identity() + hvi.Box(0, 1))
    monkeypatch.setattr(Simplex, "run", watched)
    claimed(problem, [1, 1])
    assert 0 < max(limits) < 1000


def test_a_violation_that_passes_for_a_conflict_counts_with_its_whole_effect(claimed):
    # The first two rows conflict by rounding. The third is missed by as little, but decides v.
    rows = [[1, 1, 0, 0], [-1, -1, 0, 0], [0, 0, 1, 1e-6]]
    region = hvi.Polyhedron(rows, [2, -2 - 1e-12, 1])
    lower = hvi.LeastSquares([[0, 0, 1, 0]], [1]) + region
    problem = hvi.Problem(lower, hvi.SquaredDistance([1, 1, 1, 1e-5]))
    assert claimed(problem, [1, 1, 1, 1e-5]).status == "stalled"
    assert claimed(problem, [1, 1, 1, 0]).status == "converged"
