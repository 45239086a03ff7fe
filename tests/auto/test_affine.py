"""auto on affine problems, against planted and published answers."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import hvi_framework as hvi
from studies.calibration import affine
from studies.calibration.cases import relative_error


@pytest.mark.parametrize("n", [10, 60, 500])
@pytest.mark.parametrize("condition", [1, 1e4])
@pytest.mark.parametrize(("skew", "upper_skew"), [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_planted_problems(solves, n, condition, skew, upper_skew):
    solves(
        *affine.planted(default_rng(n), n, condition=condition, skew=skew, upper_skew=upper_skew)
    )


@pytest.mark.parametrize(("below", "above"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)])
@pytest.mark.parametrize("skew", [0, 1])
def test_the_units_of_a_level_do_not_matter(solves, below, above, skew):
    problem = hvi.make_problem("planted", n=80, condition=1e4, skew=skew, upper_skew=skew)
    solves(below * problem.lower, above * problem.upper, problem.solution, problem.x0)


@pytest.mark.parametrize("region", ["box", "orthant", "simplices"])
@pytest.mark.parametrize("form", ["affine", "least-squares"])
def test_degenerate_problems(solves, region, form):
    solves(*affine.planted(default_rng(1), 40, region=region, form=form, degenerate=True))


def test_a_path_that_rests_on_a_vertex_is_followed_on(solves):
    lower = hvi.Affine([[1e-5, 0], [0, 1]], [-5e-6, -0.5]) + hvi.Box(0, 1)
    solves(lower, hvi.SquaredDistance([-100, -100]), [0.5, 0.5])


@pytest.mark.parametrize("form", ["affine", "least-squares"])
def test_twenty_thousand_sparse_unknowns(solves, form):
    result = solves(*affine.sparse_fit(default_rng(0), 20_000, form=form))
    assert "sparse factorisation" in result.attrs["route"]


def test_a_large_simplex(solves):
    lower, upper, x = affine.sparse_fit(default_rng(0), 20_000)
    solves(lower.operator + hvi.Simplex(x.sum()), upper, x)


def test_a_large_linear_operator_needs_only_products(solves):
    lower, upper, x = affine.sparse_fit(default_rng(0), 4000)
    fit = hvi.LeastSquares(aslinearoperator(lower.operator.matrix), lower.operator.target)
    assert "conjugate gradients" in solves(fit + hvi.Box(lower=0), upper, x).attrs["route"]


@pytest.mark.parametrize("skew", [0.0, 0.2])
def test_uneven_units_are_equilibrated_for_a_krylov_solver(solves, skew):
    rng, n = default_rng(0), 4000
    units = sparse.diags_array(10 ** rng.uniform(-2.5, 0, n))
    band = sparse.diags_array([-0.3 - skew, 1, -0.3 + skew], offsets=[-1, 0, 1], shape=(n, n))
    matrix, x = units @ band @ units, rng.standard_normal(n)
    result = solves(hvi.Function(lambda y: matrix @ (y - x)), None, x, tol=1e-6)
    assert result.operator_calls[-1] < 3000


@pytest.mark.parametrize("skew", [False, True])
def test_a_random_pattern_is_not_factorised(solves, skew):
    rng, n = default_rng(0), 20_000
    rows = sparse.random_array((n // 2, n), density=3 / n, rng=rng) + 2 * sparse.eye_array(
        n // 2, n
    )
    x = rows.T @ rng.standard_normal(n // 2)
    twist = sparse.diags_array([-0.2, 1.0, 0.2], offsets=[-1, 0, 1], shape=(n // 2, n // 2))
    matrix = rows.T @ twist @ rows
    lower = hvi.Affine(matrix, -matrix @ x) if skew else hvi.LeastSquares(rows, rows @ x)
    route = solves(lower + hvi.Box(-50, 50), hvi.Identity(), x).attrs["route"]
    assert route == f"Tikhonov path; Newton with {'GMRES' if skew else 'conjugate gradients'}"


def test_an_array_shaped_unknown(solves):
    table = default_rng(0).uniform(1, 2, (3, 4))
    sums = np.vstack([np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))])
    flattest = table.mean(1, keepdims=True) + table.mean(0) - table.mean()
    solves(hvi.LeastSquares(sums, sums @ table.ravel()), hvi.Identity(), flattest)


def test_sioux_falls_routes(research_data):
    folder = research_data / "sioux-falls-routes"
    result = hvi.solve(hvi.read_problem(folder / "problem.toml"))
    assert result.attrs["status"] == "converged"
    assert "sparse factorisation" in result.attrs["route"]
    assert relative_error(result, np.loadtxt(folder / "expected.csv")) <= 1e-8


@pytest.mark.parametrize("hidden", [False, True])
def test_an_earlier_result_is_a_warm_start(hidden):
    problem = hvi.make_problem("planted", n=60, condition=1e4)
    if hidden:
        lower = hvi.Function(problem.lower.forward) + hvi.Box(-1, 1)
        problem = hvi.Problem(lower, problem.upper, problem.x0, solution=problem.solution)
    cold = hvi.solve(problem)
    warm = hvi.solve(problem, x0=cold)
    assert warm.attrs["status"] == "converged"
    assert warm.error[-1] <= 1e-8
    assert warm.inner_steps[-1] < cold.inner_steps[-1] / 2


@pytest.mark.parametrize("encoding", ["fb", "bf", "dr", "tos", "fbf"])
def test_a_fixed_point_inner_loop_also_tests_the_constraints(solves, encoding):
    # The path heads for (1, 0) down to β ≈ 1e-3, and only then leaves the bound.
    lower = hvi.LeastSquares([[1, 1]], [1]) + hvi.Box(lower=0)
    solves(lower, hvi.SquaredDistance([-1, -1.998]), [0.999, 0.001], tol=1e-5, encoding=encoding)
