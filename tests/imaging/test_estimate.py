"""Problems whose iterates look settled long before they are."""

import numpy as np
import pytest
from scipy import sparse

import hvi_framework as hvi
from hvi_framework.drivers.composed.estimate import Moves, falls_steadily
from studies import images

# These problems are small only for speed. They stand for images that the check cannot read.
pytestmark = pytest.mark.usefixtures("without_check")

STEPS = np.diff(np.eye(5), axis=0)
ENDS = hvi.LeastSquares(np.eye(5)[[0, 4]], [0, 1])


def assert_not_fooled(problem, answer, tol):
    result = hvi.solve(problem, "restarted-pd", tol=tol, max_iterations=30)
    assert result.status != "converged" or np.linalg.norm(result.x.values - answer) <= tol
    return result


@pytest.mark.parametrize(
    "error",
    [lambda k: k**-2.0, lambda k: k**-0.3, lambda k: 0.8**k + 1e-6 * (1e3 - k) * (k > 0)],
    ids=["fast", "slow", "a drift under a transient"],
)
def test_the_moves_to_come_are_covered(error):
    moves = Moves(np.full(1, 2.0))
    ratios = [moves.remaining(np.array([error(k)])) / error(k) for k in range(1, 400)]
    assert min(ratios[125:]) > 0.75


def test_a_weak_pull_among_equal_variations_is_not_overlooked():
    pull = 1e-12 * hvi.SquaredDistance(np.linspace(0, 1, 5))
    problem = hvi.Problem(ENDS, hvi.Composed(hvi.L1(), STEPS) + pull)
    assert_not_fooled(problem, np.linspace(0, 1, 5), 1e-4)


def test_a_pixel_with_weak_weights_is_not_overlooked():
    rng, size = np.random.default_rng(0), 12**2
    matrix, known = images.differences(12, 12), rng.random(size) < 0.5
    known[[53, 64, 66, 77]], known[65] = True, False
    image = np.where(np.isin(np.arange(size), [53, 64, 65, 66, 77]), 1.0, rng.random(size))
    weights = np.where(abs(matrix[:, [65]]).toarray().ravel() > 0, 1e-9, 1.0)
    fit = hvi.LeastSquares(sparse.diags_array(1.0 * known), known * image)
    problem = hvi.Problem(fit, hvi.Composed(hvi.L1(weights), matrix))
    result = hvi.solve(problem, "restarted-pd", tol=1e-3, max_iterations=30)
    assert result.status != "converged" or result.x.values[65] == pytest.approx(1, abs=1e-2)


def test_a_flat_direction_under_a_transient_is_not_overlooked():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]
    matrix = np.diag([1, 0.7, 0.5, 0.2, 1e-3]) @ turn
    loose = hvi.Composed(hvi.Box(-100, 100), STEPS)
    problem = hvi.Problem(hvi.LeastSquares(matrix, matrix @ turn.sum(axis=0)) + loose)
    assert_not_fooled(problem, turn.sum(axis=0), 1e-5)


def test_a_problem_with_no_solution_gets_no_estimate():
    problem = hvi.Problem(hvi.Linear(np.full(5, 1e-3)) + hvi.Composed(hvi.L1(), STEPS))
    result = hvi.solve(problem, "restarted-pd", tol=1e-2, max_iterations=40)
    assert result.status == "budget_exhausted"
    assert "check that there is a solution" in result.message


def _collinear(seed, gap):
    """A planted regression in which two pairs of columns are equal but for ``gap``."""
    rng, chain = np.random.default_rng(seed), np.diff(np.eye(12), axis=0)
    answer, design = rng.standard_normal(6).repeat(2), rng.standard_normal((36, 12)) / 6
    design[:, 8:10] = design[:, 2:4] + gap * design[:, 8:10]
    jumps = chain @ answer
    slope = 0.01 * chain.T @ np.where(jumps == 0, rng.uniform(-1, 1, 11), np.sign(jumps))
    fit = hvi.LeastSquares(design, design @ answer) + hvi.Linear(-slope)
    return hvi.Problem(fit + hvi.Composed(hvi.L1(0.01), chain)), answer


@pytest.mark.parametrize("seed", range(6))
def test_nearly_equal_columns_are_not_overlooked(seed):
    assert_not_fooled(*_collinear(seed, 1e-5), 1e-4)
    assert assert_not_fooled(*_collinear(seed, 1), 1e-4).status == "converged"


def test_nearly_tied_weights_are_not_overlooked():
    variation = hvi.Composed(hvi.L1([1 + 1e-7, 1, 1 + 1e-7, 1 + 1e-7]), STEPS)
    assert_not_fooled(hvi.Problem(ENDS, variation), [0, 0, 1, 1, 1], 1e-4)
    clear = hvi.Problem(ENDS, hvi.Composed(hvi.L1([2, 1, 2, 2]), STEPS))
    assert assert_not_fooled(clear, [0, 0, 1, 1, 1], 1e-4).status == "converged"


@pytest.mark.parametrize("penalty", [hvi.L1(), hvi.GroupL1([1] * 4)], ids=["flat", "curved"])
def test_one_of_many_solutions_is_accepted(penalty):
    problem = hvi.Problem(ENDS, hvi.Composed(penalty, STEPS))
    result = hvi.solve(problem, "restarted-pd", tol=1e-6, max_iterations=30)
    assert result.status == "converged"
    assert abs(STEPS @ result.x.values).sum() == pytest.approx(1, abs=1e-6)


def test_nearly_dependent_rows_are_not_overlooked():
    rows = np.random.default_rng(0).standard_normal((3, 8))
    basis = np.linalg.qr(rows.T)[0]
    rows[2] = rows[0] + 1e-9 * rows[2]
    data = np.arange(8.0)
    problem = hvi.Problem(hvi.SquaredDistance(data) + hvi.Composed(hvi.Box(0, 0), rows))
    assert_not_fooled(problem, data - basis @ (data @ basis), 1e-4)


def test_only_a_residual_that_falls_like_a_power_is_steady():
    count = np.arange(1.0, 21)
    assert falls_steadily(count**-2)
    assert not falls_steadily(count[:4] ** -2)
    assert not falls_steadily(0.5**count)
    assert not falls_steadily(1e-5 + 0.1**count)


def test_a_short_row_under_a_slow_transient_is_not_overlooked():
    image = images.picture(np.random.default_rng(0), (32, 32))
    answer, slope = images.planted(image + 0.1 * np.sin(np.arange(32) ** 2), 0.2, 2, 1000)
    # Two more unknowns, which a row a million times shorter must tie together.
    fit = hvi.SquaredDistance(np.r_[answer + slope, 0, 1])
    matrix = sparse.block_diag([images.differences(32, 32), [[1e-6, -1e-6], [0, 0]]])
    pairs = hvi.GroupL1([2] * 1025, np.r_[np.full(1024, 0.2), 1e6])
    problem = hvi.Problem(fit + hvi.Composed(pairs, matrix))
    result = hvi.solve(problem, "restarted-pd", tol=1e-3, max_iterations=30)
    assert result.status != "converged" or result.x.values[-1] == pytest.approx(0.5, abs=0.02)


def test_a_plateau_of_an_inpainted_ramp_is_not_taken_for_the_end():
    problem = hvi.make_problem("tv-inpainting", size=34, isotropic=True)
    later = hvi.solve(problem, "restarted-pd", tol=1e-12, max_iterations=1500).x.values
    result = hvi.solve(problem, "restarted-pd", tol=3.4e-6, max_iterations=300)
    error = np.linalg.norm(result.x.values - later) / np.linalg.norm(later)
    assert result.status != "converged" or error <= 3.4e-6
