import attrs
import numpy as np
import pytest
from scipy import linalg, optimize, sparse, special

import hvi_framework as hvi
from hvi_variance_reduced import compiled

EUCLIDEAN = [("vr-extragradient", {}), ("vr-mirror-prox", {})]
ENTROPY = ("vr-mirror-prox", {"geometry": "entropy"})
RULES = ["uniform", "importance", "adaptive"]
PAYOFF = np.random.default_rng(0).standard_normal((5, 7)) * [1, 1, 0, 1, 3, 1, 1]
GAME = hvi.FiniteSum.game(PAYOFF) + hvi.Simplices(PAYOFF.shape)
START = np.r_[np.arange(1, 6) / 15, np.arange(1, 8) / 28]
# Rock, paper and scissors with the first player's rock twice: the twins may share their third.
TWINS = hvi.FiniteSum.game([[0, 1, -1], [0, 1, -1], [-1, 0, 1], [1, -1, 0]]) + hvi.Simplices([4, 3])
ONE_TWIN = [0.36, 0.01, 0.3, 0.33, 0.36, 0.33, 0.31]


def rows(matrix, target):
    return hvi.FiniteSum(hvi.LeastSquares([a], [b]) for a, b in zip(matrix, target, strict=True))


def path(problem, method, count, **options):
    """The newest point after each iteration."""
    points = []
    hvi.solve(
        problem, method, max_iterations=count, callback=lambda s: points.append(s.x_last), **options
    )
    return np.array(points)


@pytest.mark.parametrize("sampling", RULES)
@pytest.mark.parametrize(("method", "options"), [*EUCLIDEAN, ENTROPY])
def test_a_game_gets_the_value_of_its_linear_programme(method, options, sampling):
    programme = optimize.linprog(
        np.eye(6)[5], np.c_[PAYOFF.T, -np.ones(7)], np.zeros(7), [[1, 1, 1, 1, 1, 0]], [1],
        bounds=[(0, 1)] * 5 + [(None, None)],
    )  # fmt: skip
    result = hvi.solve(
        hvi.Problem(GAME), method, sampling=sampling, tol=1e-6, max_iterations=40_000, **options
    )
    x, y = np.split(result.x.values, [5])
    assert result.attrs["status"] == "converged"
    assert ((x @ PAYOFF).max(), (PAYOFF @ y).min()) == pytest.approx([programme.fun] * 2, abs=1e-5)


@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.parametrize("method", ["vr-extragradient", "vr-mirror-prox"])
def test_the_upper_level_selects_the_nearest_least_squares_solution(method, batch):
    rng = np.random.default_rng(1)
    matrix = np.vstack([np.eye(3, 5) + 0.2 * rng.standard_normal((3, 5))] * 2)
    target, centers = rng.standard_normal(6), 1 + rng.standard_normal((4, 5))
    problem = hvi.Problem(rows(matrix, target), hvi.FiniteSum(map(hvi.SquaredDistance, centers)))
    result = hvi.solve(problem, method, batch=batch, max_iterations=400, metrics=[])

    # The iterates follow the minimiser of ½‖Ax − b‖² + β Σ ½‖x − cᵢ‖², which tends to the answer.
    center, weight = centers.mean(axis=0), 4 * result.regularization[-1].item()
    normal = matrix.T @ matrix + weight * np.eye(5)
    minimiser = np.linalg.solve(normal, matrix.T @ target + weight * center)
    np.testing.assert_allclose(result.x_last, minimiser, atol=0.005)
    np.testing.assert_allclose(
        *(x @ linalg.null_space(matrix) for x in (result.x_last.values, center)), atol=1e-3
    )


@pytest.mark.parametrize(("method", "options"), [*EUCLIDEAN, ENTROPY])
@pytest.mark.parametrize(("upper", "count"), [(hvi.Identity(), 600), (hvi.NegativeEntropy(), 100)])
def test_the_upper_level_splits_twin_strategies_evenly(method, options, upper, count):
    def imbalance(upper):
        problem = hvi.Problem(TWINS, upper, x0=ONE_TWIN)
        x = hvi.solve(problem, method, max_iterations=count, metrics=[], **options).x_last.values
        np.testing.assert_allclose([x[0] + x[1], *x[2:]], 1 / 3, atol=0.04)
        return abs(x[0] - x[1])

    assert imbalance(upper) < 0.05 < 0.25 < imbalance(None)


@pytest.mark.parametrize("method", ["vr-extragradient", "vr-mirror-prox"])
def test_penalties_at_both_levels(method):
    # The lower solutions are x ≥ 0 with x₁ + x₂ = 1.5, and the upper penalty is lighter on x₂.
    # With the weight β, it also pulls x₂ down by β / 2.
    lower = rows([[1, 1], [1, 1]], [1.5, 2.5]) + hvi.L1(1)
    problem = hvi.Problem(lower, hvi.L1([2, 1]), x0=[2, 0])
    result = hvi.solve(problem, method, max_iterations=200, metrics=[])
    np.testing.assert_allclose(result.x_last, [0, 1.5 - result.regularization[-1] / 2], atol=0.005)


def test_the_entropy_step_is_exact_with_a_penalty_at_each_level():
    cost = np.array([0.3, -1.0, 0.5])
    lower = hvi.Affine(np.zeros((3, 3)), cost) + hvi.NegativeEntropy() + hvi.Simplex(2)
    options = {"geometry": "entropy", "step": 0.5, "regularization": 3, "decay": 0}
    problem = hvi.Problem(lower, hvi.NegativeEntropy(), x0=[1.0, 0.4, 0.6])
    expected = 2 * special.softmax((np.log(problem.x0) - 0.5 * cost) / (1 + 0.5 * (1 + 3)))
    np.testing.assert_allclose(path(problem, "vr-mirror-prox", 1, **options), [expected])


@pytest.mark.parametrize("method", ["vr-extragradient", "vr-mirror-prox"])
def test_sampling_everything_with_a_snapshot_at_each_step_is_extragradient(method):
    problem = hvi.Problem(GAME, hvi.SquaredDistance(START[::-1]), x0=START)
    x, expected, middles = START, [], []
    for k in range(30):
        level = GAME + 0.7 / (k + 1) ** 0.3 * problem.upper
        middles.append(level.resolve(x - 0.03 * level.forward(x)))
        x = level.resolve(x - 0.03 * level.forward(middles[-1]))
        expected.append(x)
    options = {"batch": 12, "step": 0.03, "regularization": 0.7, "decay": 0.3}
    np.testing.assert_allclose(path(problem, method, 30, **options), expected, atol=1e-14)
    result = hvi.solve(problem, method, max_iterations=30, **options)
    np.testing.assert_allclose(result.x, np.mean(middles, axis=0), atol=1e-14)
    assert np.diff(result.epochs).tolist() == [2] * 29


def test_mirror_prox_follows_its_listing():
    sampler = hvi.Sampler(GAME.operator, "adaptive", simplices=(np.array([5, 7]), np.ones(2)))
    rng, alpha, tau, expected = np.random.default_rng(0), 0.6, 0.02, []

    def prox(value):
        z = x**alpha * anchor ** (1 - alpha) * np.exp(-tau * value)
        return np.r_[z[:5] / z[:5].sum(), z[5:] / z[5:].sum()]

    x = w = anchor = START
    for s in range(5):
        beta, xs = 1 / (3 * (s + 1)) ** 0.1, []
        for _ in range(3):
            y = prox(GAME.forward(w) + beta * w)
            x = prox(GAME.forward(w) + sampler.draw(y, w, rng) + beta * y)
            xs.append(x)
        w, anchor = np.mean(xs, axis=0), np.exp(np.log(xs).mean(axis=0))
        expected.append(w)
    options = {"inner_steps": 3, "mixing": alpha, "step": tau, "regularization": 1, "decay": 0.1}
    problem = hvi.Problem(GAME, hvi.Identity(), x0=START)
    found = path(problem, "vr-mirror-prox", 5, geometry="entropy", **options)
    np.testing.assert_allclose(found, expected, atol=1e-14)


COMPILED = {
    "game": hvi.Problem(GAME),
    "scaled": hvi.Problem(
        3 * GAME.operator
        + hvi.Identity()
        + hvi.Product([hvi.Simplex(2), hvi.Simplices([3, 4], [0.5, 1])], [5, 7]),
        hvi.SquaredDistance(np.arange(12)),
    ),
    "upper": hvi.Problem(hvi.Simplices([5, 7]), GAME.operator),
    "both": hvi.make_problem("constrained-game", copies=3),
}


@pytest.mark.parametrize(
    ("sampling", "batch"), [("uniform", 1), ("importance", 2), ("adaptive", 2)]
)
@pytest.mark.parametrize(("method", "options"), [*EUCLIDEAN, ENTROPY])
@pytest.mark.parametrize("name", COMPILED)
def test_the_kernel_gives_the_run_of_numpy(name, method, options, sampling, batch):
    options = {"sampling": sampling, "batch": batch, "max_iterations": 12, "metrics": [], **options}
    fast, plain = (
        hvi.solve(COMPILED[name], method, backend=b, **options) for b in ("auto", "numpy")
    )
    assert (fast.attrs["backend"], plain.attrs["backend"]) == ("numba", "numpy")
    for variable in set(plain) - {"seconds", "cpu_seconds"}:
        np.testing.assert_allclose(fast[variable], plain[variable], rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(("method", "options"), [EUCLIDEAN[0], ENTROPY])
def test_splitting_a_long_leg_leaves_the_run_as_it_is(method, options, monkeypatch):
    whole = hvi.solve(COMPILED["both"], method, max_iterations=10, metrics=[], **options)
    monkeypatch.setattr(compiled, "_MAX_WORK", 20)
    split = hvi.solve(COMPILED["both"], method, max_iterations=10, metrics=[], **options)
    for variable in set(whole) - {"seconds", "cpu_seconds"}:
        np.testing.assert_allclose(split[variable], whole[variable], atol=1e-13)


@pytest.mark.parametrize(("method", "options"), [*EUCLIDEAN, ENTROPY])
def test_the_seed_decides_the_run(method, options):
    first, again, other = (path(COMPILED["both"], method, 5, seed=s, **options) for s in (4, 4, 5))
    np.testing.assert_array_equal(first, again)
    assert abs(first - other).max() > 1e-6


@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_only_a_snapshot_takes_a_full_product(backend, monkeypatch):
    products, product = [], hvi.Affine.__call__
    monkeypatch.setattr(hvi.Affine, "__call__", lambda f, x: products.append(1) or product(f, x))
    problem = hvi.Problem(GAME, hvi.Identity(), metrics={"lower_residual": lambda x: 1.0})

    def cost(steps):
        products.clear()
        options = {"inner_steps": steps, "backend": backend, "metrics": []}
        result = hvi.solve(problem, "vr-mirror-prox", max_iterations=3, **options)
        np.testing.assert_allclose(np.diff(result.epochs), 1 + 2 * (5 + 7) / (2 * 5 * 7) * steps)
        return len(products)

    assert cost(1) == cost(40)


def test_snapshots_come_with_the_given_probability():
    result = hvi.solve(
        COMPILED["both"],
        "vr-extragradient",
        snapshot_probability=0.2,
        max_iterations=2000,
        metrics=[],
    )
    assert result.attrs["iterations"] / result.sampled_steps[-1] == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("sampling", RULES)
def test_missing_constants_are_estimated_and_the_result_says_so(sampling):
    targets = np.arange(12.0).reshape(3, 2, 2) / 10
    parts = [hvi.Function(lambda x, t=t: np.subtract(x, t, out=x)) for t in targets]
    problem = hvi.Problem(hvi.FiniteSum(parts), x0=np.zeros((2, 2)))
    result = hvi.solve(problem, "vr-extragradient", sampling=sampling)
    assert result.attrs["status"] == "converged"
    assert "estimated" in result.attrs["message"]
    np.testing.assert_allclose(result.x, targets.mean(axis=0), atol=1e-7)


@pytest.mark.parametrize("method", ["vr-extragradient", "vr-mirror-prox"])
@pytest.mark.parametrize(("f", "x0"), [(np.arctan, 40), (np.exp, -10), (lambda x: x**3, 0)])
def test_an_estimate_from_a_flat_start_grows_with_the_slope(method, f, x0):
    parts = [hvi.Function(lambda x, k=k: f(x) - k * f(1.0)) for k in (0, 0.5, 1, 1.5, 2)]
    result = hvi.solve(hvi.Problem(hvi.FiniteSum(parts), x0=[x0]), method, tol=1e-4)
    assert result.attrs["status"] == "converged"
    assert result.x == pytest.approx(1, abs=1e-4)


def test_a_sample_that_no_step_avoids_ends_the_run():
    parts = [hvi.Function(lambda x: np.where(x < 0, np.nan, x + 5))] * 3
    result = hvi.solve(hvi.Problem(hvi.FiniteSum(parts), x0=[1.0]), "vr-mirror-prox")
    assert result.attrs["status"] == "diverged"
    assert result.x >= 0


def test_the_cost_is_what_the_components_were_asked_for():
    calls = []
    parts = [hvi.Function(lambda x, k=k: calls.append(1) or k * x - 1) for k in range(1, 7)]
    metrics = {"lower_residual": lambda x: 1.0}
    problem = hvi.Problem(hvi.FiniteSum(parts), x0=[3.0], metrics=metrics)
    result = hvi.solve(problem, "vr-extragradient", batch=2, max_iterations=20, metrics=[])
    assert result.epochs[-1] == pytest.approx(len(calls) / 6)


@pytest.mark.parametrize(("method", "options"), [*EUCLIDEAN, ENTROPY])
@pytest.mark.parametrize("x0", [[1, 0, 0, 1], [9, -9, 4, 4], [0.4, 0.6, 0.4, 0.6]])
def test_a_start_on_the_boundary_outside_or_at_the_answer(method, options, x0):
    game = hvi.FiniteSum.game([[2, -1], [-1, 1]]) + hvi.Simplices([2, 2])
    result = hvi.solve(hvi.Problem(game), method, x0=x0, sampling="adaptive", **options)
    assert result.attrs["status"] == "converged"
    np.testing.assert_allclose(result.x, [0.4, 0.6, 0.4, 0.6], atol=1e-7)


@pytest.mark.parametrize(("method", "options"), [*EUCLIDEAN, ENTROPY])
def test_a_zero_game_leaves_the_choice_to_the_upper_level(method, options):
    lower = hvi.FiniteSum.game(sparse.csr_array((4, 8))) + hvi.Simplices([4, 8])
    wanted = np.r_[0.1, 0.2, 0.3, 0.4, np.full(8, 1 / 8)]
    problem = hvi.Problem(lower, hvi.SquaredDistance(wanted))
    result = hvi.solve(problem, method, max_iterations=3000, metrics=[], **options)
    np.testing.assert_allclose(result.x_last, wanted, atol=1e-3)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_default_run_does_not_depend_on_units(factor):
    problem = hvi.Problem(TWINS, hvi.Identity(), x0=ONE_TWIN)
    scaled = attrs.evolve(problem, lower=factor * TWINS, upper=hvi.Identity() / factor)
    first, second = (path(p, "vr-extragradient", 20) for p in (problem, scaled))
    np.testing.assert_allclose(first, second, atol=1e-12)


def test_nan_from_a_sample_ends_the_run():
    parts = [hvi.Function(lambda x: np.sqrt(x) + 5, lipschitz=1)] * 3
    result = hvi.solve(hvi.Problem(hvi.FiniteSum(parts), x0=[1.0]), "vr-extragradient")
    assert result.attrs["status"] == "diverged"
    assert "component returned NaN" in result.attrs["message"]


@pytest.mark.parametrize(("method", "limit"), [("vr-extragradient", 1), ("vr-mirror-prox", 0.5)])
def test_a_step_past_the_proven_range_gives_its_bound(method, limit):
    bound = limit * 0.5 / np.linalg.norm(PAYOFF)
    options = {"mixing": 0.75, "max_iterations": 3}
    hvi.solve(COMPILED["game"], method, step=0.999 * bound, **options)
    with pytest.warns(hvi.StepWarning, match=f"bound is {bound:.6g}"):
        hvi.solve(COMPILED["game"], method, step=1.001 * bound, **options)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (hvi.Problem(GAME), {"sampling": "importence"}, "Did you mean 'importance'"),
        (hvi.Problem(GAME), {"inner_steps": 10**12}, "past the limit"),
        (hvi.Problem(GAME), {"step": 1, "step_fraction": 1}, "Give one of them"),
        (hvi.Problem(hvi.FiniteSum.columns(-np.eye(2))), {}, "eigenvalue -1"),
        (hvi.Problem(GAME.operator + hvi.Box(0, 1)), ENTROPY[1], "needs simplices"),
        (hvi.Problem(GAME, hvi.L1()), ENTROPY[1], "L1 has no entropy step"),
    ],
)
def test_what_does_not_fit_is_refused(problem, options, message):
    with pytest.raises(hvi.InputError, match=message):
        hvi.solve(problem, "vr-mirror-prox", **options)
