"""Each baseline against a plain transcription of its listing, iterate by iterate."""

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

import hvi_baselines as baselines
import hvi_framework as hvi

RNG = np.random.default_rng(0)
A, B, CENTER = RNG.standard_normal((3, 6)), RNG.standard_normal(3), RNG.standard_normal(6)
Q, X0, STEPS = np.linspace(1, 3, 6), RNG.uniform(-0.5, 0.5, 6), 40
L_F, L_G, MU = np.linalg.norm(A, 2) ** 2, 3.0, 1.0
PROBLEM = hvi.Problem(
    hvi.LeastSquares(A, B) + hvi.Box(-0.5, 0.5), hvi.Affine(np.diag(Q), -Q * CENTER), X0
)


def lower(x):
    return A.T @ (A @ x - B)


def upper(x):
    return Q * (x - CENTER)


def step(x, size, sigma=0.0, at=None):
    at = x if at is None else at
    return np.clip(x - size * (lower(at) + sigma * upper(at)), -0.5, 0.5)


def assert_answers(method, expected, calls=STEPS):
    result = hvi.solve(PROBLEM, method, max_iterations=STEPS, metrics=[])
    np.testing.assert_allclose(result.x, expected, rtol=1e-9, atol=1e-11)
    assert calls <= result.operator_calls[-1] <= calls + 3


def test_hybrid_steepest_descent():
    x, s = X0, MU / L_G**2
    for k in range(STEPS):
        y = step(x, 1 / L_F)
        x = y - 18 / (k + 18) * s * upper(y)
    assert_answers(baselines.HybridSteepestDescent(), y)


def test_big_sam():
    x, s, q = X0, 2 / (L_G + MU), (L_G - MU) / (L_G + MU)
    for k in range(1, STEPS + 1):
        y, alpha = step(x, 1 / L_F), min(1, 2 * 0.7 / (k * (1 - q)))
        x = alpha * (x - s * upper(x)) + (1 - alpha) * y
    assert_answers(baselines.BigSam(regularization=0.7), y)


def test_bi_sg():
    x = X0
    for k in range(STEPS):
        y = step(x, 1 / L_F)
        x = y - 0.3 / (k + 1) ** 0.9 * upper(y)
    assert_answers(baselines.BiSg(regularization=0.3, decay=0.9), y)


def test_ire_pg():
    points, sigmas = [X0], np.arange(1, STEPS + 1) ** -0.5
    for sigma in sigmas:
        points.append(step(points[-1], 1 / (L_F + L_G), sigma))
    assert_answers(baselines.IrePg(regularization=1), np.average(points[1:], 0, sigmas))


def test_accelerated_ire_pg_averages_its_iterates_with_positive_weights():
    points, y, momenta, sigmas = [X0], X0, [1.0], 1 / np.arange(1, STEPS + 1)
    for sigma in sigmas:
        points.append(step(y, 1 / (L_F + L_G), sigma))
        momenta.append((1 + np.sqrt(1 + 4 * momenta[-1] ** 2)) / 2)
        y = points[-1] + (momenta[-2] - 1) / momenta[-1] * (points[-1] - points[-2])
    weights = np.square(momenta[:-1]) * -np.diff(sigmas, append=0)
    method = baselines.IrePg(regularization=1, accelerated=True)
    assert_answers(method, np.average(points[1:], 0, weights))


def test_backtracking_takes_the_longest_step_that_descends_and_pays_for_its_values():
    def objective(x):
        return np.sum((A @ x - B) ** 2) / 2 + Q @ (x - CENTER) ** 2 / 2

    size, trials = 8.0, 1
    while True:
        move = step(X0, size, 1.0) - X0
        model = (lower(X0) + upper(X0)) @ move + move @ move / (2 * size)
        if objective(X0 + move) - objective(X0) <= model:
            break
        size, trials = size / 2, trials + 1
    method = baselines.IrePg(regularization=1, backtracking=True, step=8)
    result = hvi.solve(PROBLEM, method, max_iterations=1)
    assert 1 / (L_F + L_G) < result.step.item() == size < 8
    plain = hvi.solve(PROBLEM, baselines.IrePg(regularization=1), max_iterations=1)
    assert result.operator_calls.item() == plain.operator_calls.item()
    assert result.value_calls.item() == 2 * (1 + trials)


def test_fbi_pg():
    x = past = X0
    for k in range(STEPS):
        y = x + max(k - 1, 0) / (k + 3) * (x - past)
        past, x = x, step(y, 1 / (L_F + L_G), (k + 3) ** -1.5)
    assert_answers(baselines.FbiPg(regularization=1, decay=1.5, offset=3), x)


def test_a_irg():
    points, gammas = [X0], 0.1 / np.sqrt(np.arange(1, STEPS + 2))
    for k in range(STEPS):
        points.append(step(points[-1], gammas[k], (k + 1) ** -0.25))
    method = baselines.AIrg(step=0.1, regularization=1, power=0.5)
    assert_answers(method, np.average(points, 0, gammas**0.5))


def test_pata():
    y, i, points = X0, 1, []
    for _ in range(STEPS):
        y = step(y, 0.1 / np.sqrt(len(points) + 1), 1 / i)
        points.append(y)
        z = np.average(points, 0, np.arange(2, len(points) + 2) ** -0.5)
        value = lower(z) + upper(z) / i
        if value @ z + 0.5 * np.abs(value).sum() <= 2 / i**2:
            answer, i, points = z, i + 1, []
    assert 3 < i < STEPS / 2
    assert_answers(baselines.Pata(step=0.1, regularization=1, tolerance=2), answer, 2 * STEPS)


def test_optimistic_tikhonov():
    x, middles, size = X0, [X0], 1 / (np.sqrt(8) * (L_F + L_G / 2))
    for k in range(STEPS):
        middles.append(step(x, size, (k + 4) ** -0.5, at=middles[-1]))
        x = step(x, size, (k + 4) ** -0.5, at=middles[-1])
    assert_answers(
        baselines.OptimisticTikhonov(regularization=1, offset=4), np.mean(middles[1:], 0)
    )


def misfit(x):
    return np.sum((A @ x - B) ** 2) / 2


def test_cg_bio():
    x = X0
    for k in range(STEPS):
        limit = lower(x) @ x + misfit(X0) - misfit(x)
        x = x + 2 / (k + 2) * (linprog(upper(x), [lower(x)], [limit], bounds=(-0.5, 0.5)).x - x)
    assert_answers(baselines.CgBio(start_iterations=0), x)


def test_cg_bio_says_when_its_start_is_not_accurate():
    short, full = (
        hvi.solve(PROBLEM, "cg-bio", start_iterations=n, max_iterations=400) for n in (2, 400)
    )
    assert "Raise start_iterations" in short.attrs["message"]
    assert "start_iterations" not in full.attrs["message"]


def test_agm_bio():
    def projection(point, y, level):
        def excess(multiplier):
            u = np.clip(point - multiplier * lower(y), -0.5, 0.5)
            return misfit(y) + lower(y) @ (u - y) - level

        multiplier = brentq(excess, 0, 1e6, xtol=1e-15) if excess(0) > 0 else 0
        return np.clip(point - multiplier * lower(y), -0.5, 0.5)

    x = z = w = ahead = X0
    total, level, s = 0, misfit(X0), 1
    for k in range(STEPS):
        a = 0.5 * (k + 1) / (4 * L_G)
        y = (total * x + a * z) / (total + a)
        z = projection(z - a * upper(y), y, level)
        x, total = (total * x + a * z) / (total + a), total + a
        past, w, before, s = w, step(ahead, 1 / L_F), s, (1 + np.sqrt(1 + 4 * s * s)) / 2
        ahead, level = w + (before - 1) / s * (w - past), min(level, misfit(w))
    assert_answers(baselines.AgmBio(regularization=0.5), x, 2 * STEPS)


def test_agm_bio_needs_a_smaller_step_for_a_longer_run_without_a_bounded_set():
    rows = np.block([[np.diag(Q), A.T], [A, np.zeros((3, 3))]])
    answer = np.linalg.solve(rows, np.append(Q * CENTER, B))[:6]
    free = hvi.Problem(hvi.LeastSquares(A, B), PROBLEM.upper, X0, solution=answer)
    fixed, default = (
        hvi.solve(free, "agm-bio", max_iterations=1000, metrics=["error"], **options).error[-1]
        for options in ({"regularization": 1}, {})
    )
    assert default < 0.05 < fixed / 2


def test_rounding_in_the_lower_value_does_not_cut_the_solutions_off():
    # The start solves both levels, so the gradient and the changes of value are rounding alone.
    flat = hvi.Affine(A.T @ A, -A.T @ (A @ X0)) + hvi.Box(-1, 1)
    problem = hvi.Problem(flat, hvi.SquaredDistance(X0), X0 * (1 + 1e-12), solution=X0)
    assert hvi.solve(problem, "agm-bio", max_iterations=STEPS, metrics=["error"]).error.max() < 1e-9


@pytest.mark.parametrize("name", baselines.__all__)
def test_a_run_does_not_depend_on_the_units_of_a_level(name):
    rescaled = hvi.Problem(1e3 * PROBLEM.lower, 1e-2 * PROBLEM.upper, X0)
    one, other = (
        hvi.solve(problem, getattr(baselines, name), max_iterations=STEPS, metrics=[]).x
        for problem in (PROBLEM, rescaled)
    )
    np.testing.assert_allclose(one, other, atol=1e-9)
