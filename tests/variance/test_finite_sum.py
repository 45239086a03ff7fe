import pickle

import attrs
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import hvi_framework as hvi


def split(matrix, offset, count, rng):
    """Affine components that add up to the given map, none of them monotone."""
    noise = rng.standard_normal((count, *matrix.shape))
    noise -= noise.mean(axis=0)
    return hvi.FiniteSum([hvi.Affine(matrix / count + part, offset / count) for part in noise])


def test_affine_components_fold_for_the_jacobian_and_the_constants():
    rng = np.random.default_rng(0)
    matrix = np.array([[2.0, 1.0], [-1.0, 3.0]])
    operator = split(matrix, np.ones(2), 5, rng)
    assert any(part.why_not_monotone() for part in operator.components)
    assert operator.why_not_monotone() is None
    assert operator.lipschitz == pytest.approx(np.linalg.norm(matrix, 2))
    assert operator.strong_monotonicity == pytest.approx(2)
    np.testing.assert_allclose(operator.jacobian(np.zeros(2)), matrix)
    np.testing.assert_allclose(
        operator.resolve([4, 5], 1.0), np.linalg.solve(matrix + np.eye(2), [3, 4])
    )


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_least_squares_rows_fold_into_one_system(store):
    rng = np.random.default_rng(1)
    matrix, target, x = rng.standard_normal((6, 3)), rng.standard_normal(6), rng.standard_normal(3)
    rows = hvi.FiniteSum(hvi.LeastSquares(store(matrix[[i]]), target[[i]]) for i in range(6))
    both = 2 * rows + hvi.LeastSquares(matrix, target)
    assert both.lipschitz == pytest.approx(3 * np.linalg.norm(matrix, 2) ** 2)
    assert both.value(x) == pytest.approx(1.5 * np.sum((matrix @ x - target) ** 2))
    np.testing.assert_allclose(both(x), 3 * matrix.T @ (matrix @ x - target))


def test_sums_multiples_and_inclusions_keep_the_components():
    game = hvi.FiniteSum.game([[1, 2, 0], [0, -1, 4]])
    shift = hvi.Affine(np.eye(5), np.arange(5))
    x = np.linspace(1, 2, 5)
    inclusion = 2 * (shift + hvi.Box(0, 1) + game / 4) + sum([game, hvi.Function(np.tanh)])
    operator = pickle.loads(pickle.dumps(inclusion.operator))
    assert len(operator.components) == 12
    np.testing.assert_allclose(operator(x), 2 * shift(x) + 1.5 * game(x) + np.tanh(x))
    np.testing.assert_allclose(sum(part(x) for part in operator.components), operator(x))
    assert (game + hvi.Box()).operator is game


def test_a_sum_is_monotone_if_another_term_makes_up_for_it():
    concave = hvi.FiniteSum.columns(-np.eye(2))
    assert "-1" in concave.why_not_monotone()
    assert (concave + 3 * hvi.Identity()).strong_monotonicity == pytest.approx(2)


@pytest.mark.parametrize("shape", [(3, 4), (1, 1), (2, 40)])
@pytest.mark.parametrize("store", [np.asarray, sparse.coo_matrix, np.ndarray.tolist])
def test_a_game_is_the_saddle_operator_of_its_matrix(shape, store):
    rng = np.random.default_rng(2)
    matrix, x, y = rng.integers(-5, 5, shape), rng.random(shape[0]), rng.random(shape[1])
    game = hvi.FiniteSum.game(store(matrix))
    np.testing.assert_allclose(game(np.r_[x, y]), np.r_[matrix @ y, -matrix.T @ x])


@pytest.mark.parametrize("method", ["auto", "dante"])
def test_deterministic_methods_see_an_ordinary_operator(method):
    plain = hvi.make_problem("planted", n=6, condition=3)
    whole = plain.lower.operator
    parts = split(whole.matrix, whole.offset, 4, np.random.default_rng(3))
    problem = attrs.evolve(plain, lower=parts + hvi.Box(-1, 1))
    budget = {"dante": 20}.get(method)
    result, expected = (hvi.solve(p, method, max_iterations=budget) for p in (problem, plain))
    assert result.attrs["status"] == expected.attrs["status"]
    np.testing.assert_allclose(result.x, expected.x, atol=1e-8)
    np.testing.assert_array_equal(result.epochs, result.operator_calls)
    assert "epochs" not in expected


@attrs.frozen
class Draws(hvi.Method):
    def iterate(self, problem, x0, rng):
        samplers = [hvi.Sampler(level.operator) for level in (problem.lower, problem.upper)]
        while True:
            for sampler in samplers:
                sampler.draw(x0 + 1, x0, rng)
                list(sampler.outcomes(x0 + 1, x0))
            yield hvi.Iterate(x0)


def test_a_run_charges_a_draw_its_fraction_of_a_call():
    game = hvi.FiniteSum.game(np.ones((2, 8)))  # a row and a column hold 10 of 2 · 16 entries
    upper = 3 * hvi.FiniteSum([hvi.Identity()] * 29) + hvi.Identity()
    final = hvi.solve(hvi.Problem(game, upper), Draws(), max_iterations=4).isel(iteration=-1)
    assert final.operator_calls == pytest.approx(4 * 2 * 10 / 32)
    assert final.upper_calls == pytest.approx(4 * 2 * 2 / 30)
    assert final.epochs == pytest.approx((final.operator_calls + 3 * final.upper_calls) / 4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hvi.FiniteSum([]), "no components"),
        (lambda: hvi.FiniteSum(hvi.Identity()), "list of operators"),
        (lambda: hvi.FiniteSum([hvi.Identity(), np.tanh]), "component 1 must be an operator"),
        (lambda: hvi.FiniteSum([hvi.Box()]), "add resolvents to the sum"),
        (lambda: hvi.FiniteSum([hvi.Affine(np.eye(n)) for n in (2, 3)]), "shapes do not match"),
        (lambda: hvi.FiniteSum.game([[1, np.nan]]), "game matrix holds NaN"),
        (lambda: hvi.FiniteSum.game([1, 2]), "two dimensions"),
        (lambda: hvi.FiniteSum.columns(np.ones((2, 3))), "square"),
        (lambda: hvi.FiniteSum.columns(aslinearoperator(np.eye(2))), "hides its entries"),
    ],
)
def test_bad_components_are_refused(build, message):
    with pytest.raises(hvi.InputError, match=message):
        build()
