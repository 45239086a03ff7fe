"""Small problems whose paths settle on a wrong point, or that rounding makes look hopeless.

Each is built from a `Disturbance`, so that it is also tried with its unknowns in another order and
its data moved in the last place.
"""

import numpy as np
import pytest
from numpy import inf
from scipy import sparse

import hvi_framework as hvi
from studies.calibration.cases import relative_error


class Disturbance:
    def __init__(self, seed):
        self.rng, self.seed = np.random.default_rng(seed), seed

    def moved(self, values):
        values = np.array(values, float)
        return values * (1 + bool(self.seed) * 2.0**-52 * self.rng.integers(-2, 3, values.shape))

    def order(self, values):
        """With the last axis in the order of the unknowns."""
        size = np.shape(values)[-1]
        places = np.random.default_rng(self.seed).permutation(size) if self.seed else range(size)
        return np.array(values, float)[..., places]

    def __call__(self, values):
        return self.moved(self.order(values))


def a_paid_penalty_beside_close_costs(d):
    rows = d.order([[1, 1, 1, 1], [1, 1, 1, 0]])
    region = hvi.Polyhedron(rows, d.moved([inf, 4]), row_lower=d.moved([7, -inf]), lower=0)
    return hvi.Linear(d([2.0002, 2, 2.002, 3e9])) + region, hvi.Identity(), [0, 4, 0, 3]


def a_criterion_in_mixed_units(d):
    criterion = hvi.LeastSquares(d(np.diag([2, 1e5, 1e-4])), [1, 3, 2])
    return hvi.LeastSquares(d([[1, 0, 0]]), [4]), criterion, [4, 3e-5, 2e4]


def an_equation_at_a_shallow_angle_to_a_bound(d):
    lower = hvi.LeastSquares(d([[1, 2e-6]]), [4e-6]) + hvi.Box(lower=0)
    return lower, hvi.SquaredDistance(d([-500, 1.9998])), [0, 2]


def a_price_with_a_cap(d):
    knees = d([4, 1])
    price = hvi.Function(
        lambda x: np.minimum(x - knees, 0) + 5, jacobian=lambda x: np.diag(1.0 * (x <= knees))
    )
    region = hvi.Polyhedron(equality_matrix=[[1, 1]], equality_rhs=[8], lower=0)
    return price + region, hvi.SquaredDistance(d([8, 0])), [7, 1]


def kinks_of_a_composed_penalty(d):
    # Two of its four rows vanish at the answer, with the subgradients 1 and 1/2.
    rows = np.array([[1.0, -1, 0, 0], [0, 40, 0, -20], [3, 0, 1, 1], [0, 1, -7, 0]])
    x, fit = np.array([1.0, 1, 3, 2]), np.array([[2.0, 0, 1, -1]])
    target = x + [1, 0.5, 1, -1] @ rows + 3 * fit[0]
    upper = hvi.SquaredDistance(d(target)) + hvi.Composed(hvi.L1(), d.order(rows))
    return hvi.LeastSquares(d(fit), fit @ x), upper, x


def features_of_very_different_sizes(d):
    rng = np.random.default_rng(1)
    features, labels = rng.normal(size=(12, 30)) * np.logspace(7, -7, 30), rng.normal(size=12)
    basis, triangle = np.linalg.qr(features.T)
    answer = basis @ np.linalg.solve(triangle.T, labels)
    return hvi.LeastSquares(d(features), labels), hvi.Identity(), answer


def a_limit_that_misses_zero_by_rounding(d):
    zero = 0.7 - 0.6 - 0.1
    rows = sparse.csr_array(d([[1, 2, 0], [0, 1, 1]]))
    region = hvi.Polyhedron(rows, [zero, 3], row_lower=[zero, -inf], lower=0)
    return hvi.SquaredDistance(d([1, 1, 2])) + region, hvi.Identity(), [0, 0, 2]


def only_such_a_limit(d):
    region = hvi.Polyhedron(d([[1, 2, 0]]), [0.7 - 0.6 - 0.1], lower=0)
    return hvi.SquaredDistance(d([1, 1, 2])) + region, hvi.Identity(), [0, 0, 2]


def bounds_that_rounding_has_crossed(d):
    box = hvi.Box(d.order([0.1 + 0.2, 0]), d.order([0.3, 1]))
    return hvi.LeastSquares(d([[1, 1]]), [1]) + box, hvi.Identity(), [0.3, 0.7]


def a_half_space_that_cuts_a_sliver_off_a_large_ball(d):
    normal, x = d.order([2, -3, 6]), d.order([5, 1, 2])
    ball = hvi.Ball(x - 2.0**19 * normal, 7 * 2.0**19)
    return ball + hvi.HalfSpace(-normal, 7e-6 - normal @ x), hvi.SquaredDistance(x), [5, 1, 2]


CASES = [
    a_paid_penalty_beside_close_costs,
    a_criterion_in_mixed_units,
    an_equation_at_a_shallow_angle_to_a_bound,
    a_price_with_a_cap,
    kinks_of_a_composed_penalty,
    features_of_very_different_sizes,
    a_limit_that_misses_zero_by_rounding,
    only_such_a_limit,
    bounds_that_rounding_has_crossed,
    a_half_space_that_cuts_a_sliver_off_a_large_ball,
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", CASES)
def test_the_answer_is_found(case, seed):
    disturbance = Disturbance(seed)
    lower, upper, answer = case(disturbance)
    result = hvi.solve(hvi.Problem(lower, upper), metrics=[])
    assert (result.status, result.evidence) == ("converged", "optimality conditions")
    assert relative_error(result, disturbance.order(answer)) <= 1e-8


def a_cone_that_touches_a_plane(d):
    lower = hvi.LeastSquares([[1, 0, -1]], [0]) + hvi.SecondOrderCone()
    return lower, hvi.SquaredDistance(d.moved([2, 3e-5, 2])), [2, 0, 2]


def a_large_ball_that_touches_a_line(d):
    lower = hvi.LeastSquares(d([[0, 1]]), [0]) + hvi.Ball(d.order([0, 512]), 512)
    return lower, hvi.SquaredDistance(d([2e-4, 0])), [0, 0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", [a_cone_that_touches_a_plane, a_large_ball_that_touches_a_line])
def test_sets_that_touch_leave_the_root_of_the_rounding_undecided(case, seed):
    lower, upper, answer = case(Disturbance(seed))
    result = hvi.solve(hvi.Problem(lower, upper), metrics=[])
    assert result.status == "stalled"
    assert relative_error(result, answer) <= result.attrs["error_estimate"] < 1e-3
    assert "enlarge any set that only touches" in result.message


@pytest.mark.parametrize("constant", [0, 5, 1e6])
@pytest.mark.parametrize("method", ["auto", "optimal-face"])
def test_a_game_that_is_monotone_only_on_its_simplices(constant, method):
    gain, none = np.array([[4.0, 1], [2, 3]]), np.zeros((2, 2))
    game = hvi.Affine(-np.block([[none, gain], [(constant - gain).T, none]]))
    problem = hvi.Problem(game + hvi.Simplices([2, 2]), hvi.Identity())
    result = hvi.solve(problem, method)
    assert result.status == "converged"
    assert relative_error(result, [0.25, 0.75, 0.5, 0.5]) <= 1e-8
    assert hvi.solution_set(problem).point == pytest.approx([0.25, 0.75, 0.5, 0.5])


def test_an_equation_that_two_inequalities_imply_makes_a_saddle_monotone():
    line = hvi.Polyhedron([[0.3, -0.7], [-0.3, 0.7]], [0, 0])
    saddle = hvi.Affine(np.diag([1.0, -1]), [-40 / 7, 0])
    assert hvi.solve(hvi.Problem(saddle + line)).x.values == pytest.approx([7, 3])


def test_a_game_that_is_not_monotone_on_its_simplices_is_still_refused():
    both, none = np.eye(2), np.zeros((2, 2))
    game = hvi.Affine(-np.block([[none, both], [both, none]])) + hvi.Simplices([2, 2])
    with pytest.raises(hvi.InputError, match="not monotone"):
        hvi.solve(hvi.Problem(game, hvi.Identity()))
