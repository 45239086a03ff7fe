"""Large fits with a nonsmooth criterion, against planted answers and optimality conditions."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import hvi_framework as hvi
from hvi_framework.drivers.polyhedral import levels
from hvi_framework.linalg import elimination, forming, systems
from hvi_framework.linalg.elimination import QuasiDefinite
from programmes import market


def scattered(rng, rows, columns, entries=10):
    density = entries / columns
    return sparse.random_array(
        (rows, columns), density=density, rng=rng, data_sampler=rng.standard_normal, format="csr"
    )


def assert_solves(problem, answer, route="interior points", **options):
    result = hvi.solve(problem, metrics=[], **options)
    assert (result.status, result.evidence) == ("converged", "optimality conditions")
    assert result.route.endswith(route)
    assert np.linalg.norm(result.x - answer) <= 1e-8 * max(1, np.linalg.norm(answer))
    return result


def elastic_net(rng, rows, columns):
    """Every tenth row comes twice, with targets that disagree."""
    matrix = scattered(rng, rows, columns)
    pull = matrix.T @ rng.normal(size=rows)
    x = (pull - np.clip(pull, -1, 1)) / 0.1
    target, repeated = matrix @ x, np.arange(0, rows, 10)
    again = target[repeated] + 1
    target[repeated] -= 1
    return sparse.vstack([matrix, matrix[repeated]]), np.append(target, again), x


NET = hvi.L1() + 0.1 * hvi.Identity()


@pytest.mark.parametrize("seed", range(2))
def test_an_elastic_net_whose_normal_equations_fill_in(seed, monkeypatch):
    calls, dense = [], elimination._dense_inverse
    monkeypatch.setattr(elimination, "_dense_inverse", lambda m: calls.append(0) or dense(m))
    matrix, target, x = elastic_net(np.random.default_rng(seed), 900, 2000)
    assert_solves(hvi.Problem(hvi.LeastSquares(matrix, target), NET), x)
    assert calls


def test_factors_too_large_to_store_go_to_the_next_route(monkeypatch):
    monkeypatch.setattr(elimination, "MAX_DENSE", 100)
    matrix, target, _ = elastic_net(np.random.default_rng(0), 900, 2000)
    result = hvi.solve(hvi.Problem(hvi.LeastSquares(matrix, target), NET), max_iterations=1)
    assert "method of multipliers" in result.route


@pytest.mark.parametrize("price", [0, 0.5])
def test_a_second_fit_within_an_l1_ball(price):
    """With no price, the ball is wide."""
    rng, n = np.random.default_rng(0), 1100
    first, second = scattered(rng, 60, n), scattered(rng, 60, n)
    misses = rng.normal(size=60)
    pull = first.T @ rng.normal(size=60) - second.T @ misses
    x = pull - np.clip(pull, -price, price)
    lower = hvi.LeastSquares(first, first @ x) + hvi.L1Ball(abs(x).sum() * (1 if price else 2))
    upper = hvi.LeastSquares(second, second @ x - misses) + hvi.Identity()
    assert_solves(hvi.Problem(lower, upper), x)


def image(side):
    """Flat patches, so that the rows held at their kinks are dependent."""
    rng, one = np.random.default_rng(0), sparse.eye_array(side)
    x = np.kron(rng.integers(0, 3, (side // 4, side // 4)), np.ones((4, 4))).ravel()
    step = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    steps = sparse.vstack([sparse.kron(step, one), sparse.kron(one, step)], format="csr")
    bell = np.exp(-(np.arange(-4, 5) ** 2) / 4.5)
    blur = sparse.diags_array(list(bell / bell.sum()), offsets=range(-4, 5), shape=(side, side))
    samples = sparse.kron(blur.tocsr()[::2], blur.tocsr()[::2], format="csr")
    slopes = np.where(steps @ x != 0, np.sign(steps @ x), rng.uniform(-0.9, 0.9, steps.shape[0]))
    center = x + steps.T @ slopes + samples.T @ rng.normal(size=samples.shape[0])
    return samples, steps, center, x


def enlargement(side, wrap=sparse.csr_array):
    samples, steps, center, x = image(side)
    upper = hvi.Composed(hvi.L1(), wrap(steps)) + hvi.SquaredDistance(center)
    return hvi.Problem(hvi.LeastSquares(wrap(samples), samples @ x), upper), x


def test_total_variation_is_accepted_at_the_first_guess(monkeypatch):
    monkeypatch.setattr("hvi_framework.drivers.interior.route._MILESTONES", (1e-9,))
    assert_solves(*enlargement(24))
    samples, steps, _, _ = image(32)
    smooth = np.sin(np.add.outer(*[np.arange(32) / 5] * 2)).clip(0).ravel()
    upper = hvi.Composed(hvi.L1(), steps) + 0.1 * hvi.Identity()
    result = hvi.solve(
        hvi.Problem(hvi.LeastSquares(samples, samples @ smooth), upper), max_iterations=40
    )
    assert (result.status, result.route) == ("converged", "interior points")


def test_products_are_stored_and_counted():
    problem, x = enlargement(36, aslinearoperator)
    assert assert_solves(problem, x).operator_calls[-1] == 18**2


def test_products_too_many_to_store_get_a_useful_point_first(monkeypatch):
    monkeypatch.setattr(forming, "_MAX_ENTRIES", 0)
    problem, x = enlargement(52, aslinearoperator)
    result = hvi.solve(problem, max_iterations=4, metrics=[])
    assert (result.status, result.route) == ("budget_exhausted", "first-order steps")
    assert (result.attrs["error_estimate"], result.operator_calls[-1] > 100) == (np.inf, True)
    assert np.linalg.norm(result.x - x) <= 0.03 * np.linalg.norm(x)


def test_inpainting_soon_reaches_the_objective_of_plain_splitting():
    problem = hvi.make_problem("inpainting", size=52, weight=50, white=255)
    (penalty, box), z = problem.lower.resolvents, problem.x0
    for _ in range(300):
        x = box.resolve(z)
        z = z + penalty.resolve(2 * x - z - problem.lower.forward(x)) - x
    objective = problem.metrics["lower_objective"]
    result = hvi.solve(
        problem,
        max_iterations=12,
        callback=lambda now: objective(now.x) <= objective(x) * (1 + 1e-5),
        metrics=[],
    )
    assert (result.status, result.route) == ("interrupted", "first-order steps")


@pytest.mark.parametrize("method", ["auto", "optimal-face"])
def test_long_rows_are_never_multiplied_out(method, monkeypatch):
    def stored(matrix, store=levels._stored):
        assert not matrix.grams
        return store(matrix)

    monkeypatch.setattr(levels, "_stored", stored)
    mean, region, upper, x = market(np.random.default_rng(0), 200)
    problem = hvi.Problem(hvi.LeastSquares(mean, mean @ x - 3) + region, upper)
    assert_solves(problem, x, "interior points" if method == "auto" else "", method=method)


def test_a_lasso_with_a_ridge_on_some_variables():
    """Twin columns share their weight, and the criterion divides it as the signs allow."""
    rng = np.random.default_rng(0)
    half = np.linalg.qr(rng.normal(size=(130, 120))).Q
    weights, ridge = rng.normal(size=120) * 2, 1.0 * (np.arange(120) < 20)
    fit = hvi.LeastSquares(np.hstack([half, half * (1 - ridge)]), half @ weights)
    lower = fit + hvi.Affine(sparse.diags_array(np.append(ridge, 0 * ridge))) + hvi.L1()
    wide = hvi.Polyhedron(rng.normal(size=(2, 240)), [1e3, 1e3])
    total = (weights - np.clip(weights, -1, 1)) / (1 + ridge)
    second = np.clip((total + 1) / 2, np.minimum(total, 0), np.maximum(total, 0)) * (1 - ridge)
    upper = hvi.SquaredDistance(np.repeat([0, 1], 120))
    assert_solves(hvi.Problem(lower + wide, upper), np.append(total - second, second))


def test_interior_points_leave_verdicts_to_a_route_with_certificates():
    mean, region, upper, x = market(np.random.default_rng(0))
    fit, cap = hvi.LeastSquares(mean, mean @ x), hvi.Polyhedron(mean, 0.5 * mean @ x)
    with pytest.raises(hvi.InputError, match="is empty"):
        hvi.solve(hvi.Problem(fit + region + cap, upper))
    result = hvi.solve(hvi.Problem(fit + hvi.Linear(np.arange(x.size) % 7) + cap, upper))
    assert (result.status, "along the ray" in result.message) == ("diverged", True)


@pytest.mark.parametrize("kind", ["scattered", "dense", "banded"])
def test_quasi_definite_factors_solve_their_systems(kind):
    rng, (height, size) = np.random.default_rng(0), (700, 1500)
    rows = {
        "scattered": lambda: scattered(rng, height, size),
        "dense": lambda: sparse.csr_array(rng.normal(size=(height, size))),
        "banded": lambda: sparse.diags_array(np.ones(12), offsets=range(12), shape=(height, size)),
    }[kind]()
    between = sparse.block_array([[None, rows.T], [rows, None]], format="csr")
    signs = np.repeat([1.0, -1.0], [size, height])
    system = QuasiDefinite(between + sparse.diags_array(signs))
    assert system.fills_in == (kind != "banded")
    for _ in range(2):
        diagonal, z = signs * rng.uniform(0.1, 10, signs.size), rng.normal(size=signs.size)
        np.testing.assert_allclose(
            system.inverse(diagonal)(between @ z + diagonal * z), z, atol=1e-8
        )


def test_a_logistic_fit_that_fills_in_is_kept_from_superlu(monkeypatch):
    rng = np.random.default_rng(0)
    loss = hvi.Logistic(scattered(rng, 700, 1500), rng.choice([-1, 1], 700))
    jacobian = (loss + 1e-6 * hvi.Identity()).jacobian(rng.normal(size=1500))
    monkeypatch.setattr(systems, "splu", None)
    z = rng.normal(size=1500)
    np.testing.assert_allclose(systems.factorize(jacobian).solve(jacobian @ z), z, atol=1e-8)


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_a_fast_transform_is_stored_without_its_rounding(shape):
    matrix, turn = scattered(np.random.default_rng(0), *shape, 3), np.fft
    operator = sparse.linalg.LinearOperator(
        shape,
        lambda x: matrix @ turn.ifft(turn.fft(x)).real,
        lambda u: turn.ifft(turn.fft(matrix.T @ u)).real,
    )
    stored = forming.formed(operator)
    assert abs(stored - matrix).max() < 1e-14
    assert stored.nnz < 1.5 * matrix.nnz
