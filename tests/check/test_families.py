"""Random problems with awkward numbers: no status is false, and nearly all are solved."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy import sparse

import hvi_framework as hvi
from hvi_framework.linalg.exact import exact_remainder
from studies.calibration import affine, cases, general

SEEDS = 12
#: A flat root has no slopes that meet the conditions, and a black box has no Jacobian.
ESTIMATED = ("capped prices", "black box in mixed units")


@pytest.mark.parametrize("kind", [kind for kind in cases.AWKWARD if kind != "touching sets"])
def test_a_kind_of_the_calibration(kind):
    converged = 0
    for seed in range(SEEDS):
        case = cases.draw(seed, 16, kind)
        result = hvi.solve(case.problem, metrics=[])
        error = cases.relative_error(result, case.answer)
        if result.status == "converged":
            converged += 1
            assert error <= 1e-8, (seed, case.detail)
            assert result.evidence == "optimality conditions" or kind in ESTIMATED
        else:
            assert error <= result.attrs["error_estimate"], (seed, case.detail)
    assert converged >= SEEDS - (4 if kind in ESTIMATED else 1)


def test_touching_sets_converge_to_the_digits_that_rounding_leaves():
    converged = 0
    for seed in range(5):
        case = cases.draw(seed, kind="touching sets")
        result = hvi.solve(case.problem, tol=1e-3, metrics=[])
        converged += result.status == "converged"
        assert result.status != "converged" or cases.relative_error(result, case.answer) <= 1e-3
    assert converged >= 3


def test_a_large_sparse_problem_in_mixed_units():
    rng = default_rng(0)
    lower, upper, x = affine.sparse_fit(rng, 3000)
    units = 2.0 ** rng.integers(-10, 11, x.size)
    matrix, weights = lower.operator.matrix @ sparse.diags_array(1 / units), units**-2
    fit = hvi.LeastSquares(matrix, lower.operator.target) + hvi.Box(lower=0)
    criterion = hvi.Affine(sparse.diags_array(weights), (upper(x) - x) / units)
    result = hvi.solve(hvi.Problem(fit, criterion), metrics=[])
    assert (result.status, result.evidence) == ("converged", "optimality conditions")
    assert result.x.values / units == pytest.approx(x, abs=1e-8)


def test_a_black_box_measured_far_from_its_answer_is_not_pressed_by_its_rounding():
    rng, converged = default_rng(0), 0
    for _ in range(20):
        lower, upper, x = affine.planted(rng, 8, region="orthant", form="least-squares")
        problem = hvi.Problem(general.hidden(lower), upper, 300 * rng.random(8))
        result = hvi.solve(problem, tol=1e-4, metrics=[])
        converged += result.status == "converged"
        assert cases.relative_error(result, x) <= max(1e-4, result.attrs["error_estimate"])
    assert converged >= 18


@pytest.mark.parametrize("stored", [np.array, sparse.csr_array])
def test_large_prices_cancel_exactly(stored):
    rows, prices = stored([[1.0, 1, 1], [3, 0, -3]]), np.array([2.0**60, 1, -(2.0**60)])
    assert exact_remainder(np.array([1.5, 6 * 2.0**60]), rows, prices).tolist() == [0.5, 0]
