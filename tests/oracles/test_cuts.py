"""Linear minimisers, and both oracles with a cut, against general solvers."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import hvi_framework as hvi
from hvi_framework.toolkit import minimize_with_cut, project_with_cut


class Outside(hvi.Resolvent):
    def resolve(self, x, step):
        return np.clip(x, 0, 1)

    def equivalent(self, shape):
        return hvi.Box(0) + hvi.Box(upper=1)


SIGNS = np.array(np.meshgrid(*[[-1.0, 1.0]] * 4)).reshape(4, -1).T
HALVES = {"A_eq": [[1, 1, 0, 0], [0, 0, 1, 1]], "b_eq": [1, 2]}
ROW = {"A_ub": [[1, 2, 3, 4]], "b_ub": [3], "bounds": (0, 1)}
#: Each set, and the same for `linprog`.
POLYTOPES = {
    "box": (hvi.Box(-1, 2), {"bounds": (-1, 2)}),
    "simplex": (hvi.Simplex(2), {"A_eq": [[1] * 4], "b_eq": [2]}),
    "simplices": (hvi.Simplices([2, 2], [1, 2]), HALVES),
    "product": (hvi.Product([hvi.Simplex(), hvi.Simplex(2)], [2, 2]), HALVES),
    "l1-ball": (hvi.L1Ball(2), {"A_ub": SIGNS, "b_ub": [2] * 16, "bounds": (None, None)}),
    "polyhedron": (hvi.Polyhedron([[1, 2, 3, 4]], [3], lower=0, upper=1), ROW),
    "intersection": ((hvi.HalfSpace([1, 2, 3, 4], 3) + hvi.Box(0, 1)).joint, ROW),
    "capped": (
        (hvi.Simplex() + hvi.Box(0, 0.4)).joint,
        {"A_eq": [[1] * 4], "b_eq": [1], "bounds": (0, 0.4)},
    ),
    "outsider": (Outside(), {"bounds": (0, 1)}),
}


def cuts(region):
    """Directions with ties, and planes through a point of the set."""
    rng = np.random.default_rng(0)
    for _ in range(8):
        direction, normal = rng.integers(-3, 4, 4).astype(float), rng.standard_normal(4)
        yield direction, normal, normal @ region.resolve(rng.standard_normal(4), 1.0)


@pytest.mark.parametrize(("region", "rows"), POLYTOPES.values(), ids=POLYTOPES)
def test_the_oracles_of_a_polytope_agree_with_a_linear_programme(region, rows):
    for direction, normal, offset in cuts(region):
        cut = {"A_ub": [*rows.get("A_ub", []), normal], "b_ub": [*rows.get("b_ub", []), offset]}
        plain = region.linear_minimizer(direction)
        lowest = minimize_with_cut(region, direction, normal, offset)
        nearest = project_with_cut(region, direction, normal, offset)
        for x in (plain, lowest, nearest):
            np.testing.assert_allclose(region.resolve(x, 1.0), x, atol=1e-9)
        assert max(normal @ lowest, normal @ nearest) <= offset + 1e-9
        assert direction @ plain == pytest.approx(linprog(direction, **rows).fun)
        assert direction @ lowest == pytest.approx(linprog(direction, **rows | cut).fun, abs=1e-7)
        slope = nearest - direction
        assert slope @ nearest == pytest.approx(linprog(slope, **rows | cut).fun, abs=1e-7)


def test_the_oracles_of_a_ball_agree_with_a_general_solver():
    ball = hvi.Ball(1, 2)
    for direction, normal, offset in cuts(ball):
        limits = {
            "type": "ineq",
            "fun": lambda y, a=normal, b=offset: [4 - (y - 1) @ (y - 1), b - a @ y],
        }
        for oracle, cost in (
            (minimize_with_cut, lambda y, c: c @ y),
            (project_with_cut, lambda y, c: (y - c) @ (y - c)),
        ):
            best = minimize(cost, np.ones(4), (direction,), constraints=limits, tol=1e-12).x
            np.testing.assert_allclose(oracle(ball, direction, normal, offset), best, atol=1e-4)


@pytest.mark.parametrize("oracle", [minimize_with_cut, project_with_cut])
@pytest.mark.parametrize("region", [hvi.Box(-1, 1), hvi.L1Ball(), hvi.Ball(0, 1)], ids=repr)
@pytest.mark.parametrize("offset", [-1, -3])
def test_a_cut_that_touches_or_misses_the_set_gives_the_nearest_face(oracle, region, offset):
    x = oracle(region, np.array([-0.5, 0.25]), np.array([1e-9, 0]), 1e-9 * offset)
    assert x[0] == pytest.approx(-1)
    np.testing.assert_allclose(region.resolve(x, 1.0), x, atol=1e-12)


@pytest.mark.parametrize(
    "terms",
    [
        hvi.Box(0),
        hvi.Polyhedron([[1, 1]], [1], upper=1),
        hvi.L1() + hvi.Box(0, 1),
        hvi.Ball(0, 1) + hvi.Box(0, 1),
    ],
)
def test_only_one_bounded_set_meets_the_need(terms):
    pull = hvi.SquaredDistance([1, 2])
    assert "bounded set" in hvi.needs.linear_minimizer(hvi.Problem(pull + terms))
    assert hvi.needs.linear_minimizer(hvi.Problem(pull + hvi.Ball(0, 1))) is None
