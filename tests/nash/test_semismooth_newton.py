"""The method, on problems that are not monotone, judged by their own conditions."""

import numpy as np
import pytest
from scipy import sparse

import hvi_framework as hvi

STARTS = [
    *([value] * 4 for value in (0, 1, 100)),
    *([1, 0, 1, 0], [1, 0, 0, 0], [0, 1, 1, 0], [0, 1, 0, 1], [1.25, 0, 0, 0.5]),
]


def run(problem, **settings):
    return hvi.solve(problem, "semismooth-newton", metrics=[], **settings)


@pytest.mark.parametrize("x0", STARTS)
def test_the_problem_of_kojima_and_shindo(x0):
    result = run(hvi.make_problem("kojima-shindo"), x0=x0)
    errors = np.abs(result.x.values - [[1, 0, 3, 0], [6**0.5 / 2, 0, 0, 0.5]]).max(axis=1)
    assert (result.attrs["status"], errors.min() < 1e-8) == ("converged", True)


def test_auto_names_it_for_a_problem_that_is_not_monotone():
    with pytest.raises(hvi.InputError, match=r"Methods that fit:.*semismooth-newton"):
        hvi.solve(hvi.make_problem("kojima-shindo"))


REGIONS = [
    hvi.Polyhedron(np.ones((2, 6)), [1, 1], lower=-1, upper=2),
    hvi.Product([hvi.Simplex(), hvi.Ball(0, 1)], [3, 3]),
    hvi.Box(-1, 1) + hvi.Composed(hvi.L1(), np.diff(np.eye(6), axis=0)),
    hvi.Prox(lambda x, step: np.clip(x, -1, 1)),
]


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("seed", range(2))
def test_an_indefinite_operator_on_any_kind_of_term(region, seed):
    rng = np.random.default_rng(seed)
    lower = hvi.Affine(rng.standard_normal((6, 6)), 3 * rng.standard_normal(6)) + region
    result = run(hvi.Problem(lower))
    assert result.attrs["status"] == "converged"
    assert hvi.natural_residual(lower, result.x.values) < 1e-8


def test_a_black_box_is_called_only_within_its_bounds():
    def operator(x):
        assert ((x >= 0) & (x <= 1)).all()
        return np.sqrt(x) - [0.5, 2, -1]

    result = run(hvi.Problem(hvi.Function(operator) + hvi.Box(0, 1), x0=[5, 5, 5]))
    assert result.x.values == pytest.approx([0.25, 1, 0], abs=1e-8)


def test_a_large_sparse_problem():
    size, rng = 2500, np.random.default_rng(0)
    matrix = sparse.diags_array([-1.0, 3.0, -1.5], offsets=[-1, 0, 1], shape=(size, size))
    x, slack = np.maximum(np.outer([1, -1], rng.standard_normal(size)), 0)
    result = run(hvi.Problem(hvi.Affine(matrix, slack - matrix @ x) + hvi.Box(0)))
    assert result.attrs["status"] == "converged"
    np.testing.assert_allclose(result.x.values, x, atol=1e-8)


def test_a_small_residual_is_not_taken_for_a_small_error():
    flat = run(hvi.Problem(hvi.Function(lambda x: (x - 1) ** 3), x0=[3.0]))
    assert (flat.attrs["status"], flat.x.item()) == ("converged", pytest.approx(1, abs=1e-8))
    # Beside a simple root, the damping hides the flat one.
    mixed = hvi.Function(lambda x: [x[0] ** 5, 3 * x[1] - 0.1])
    result = run(hvi.Problem(mixed, x0=[1.0, 3.0]), max_iterations=150)
    assert result.attrs["status"] != "converged"


def test_without_a_solution_it_stalls():
    result = run(hvi.Problem(hvi.Function(lambda x: x**2 + 1), x0=[1.0]))
    assert result.attrs["status"] == "stalled"
    assert "There may be none" in result.attrs["message"]


def test_a_large_black_box_is_refused():
    with pytest.raises(hvi.InputError, match="needs a stored Jacobian"):
        run(hvi.Problem(hvi.Function(np.sin), x0=np.zeros(2001)))
