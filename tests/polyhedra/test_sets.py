"""Polyhedra and solution sets as blocks."""

import pickle

import numpy as np
import pytest
from scipy import optimize, sparse

import hvi_framework as hvi
from hvi_framework.polyhedra import projection
from hvi_framework.polyhedra.certificates import refuse_empty, renumbered
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.polyhedra.reduction import without_singletons
from programmes import planted


def assert_projects(model, z, x):
    """The point is feasible, and no feasible point is further along the way to z."""
    limits = optimize.LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    assert min(map(np.min, limits.residual(x))) >= -1e-12
    box = optimize.Bounds(np.maximum(model.lower, x - 1), np.minimum(model.upper, x + 1))
    assert optimize.milp(x - z, constraints=limits, bounds=box).fun >= (x - z) @ x - 1e-8


@pytest.mark.parametrize("size", [20, 300])
def test_projections_near_and_far(size):
    model, rng = planted(0, size, size // 2), np.random.default_rng(0)
    region, z = model.region, np.zeros(size)
    for distance in (1, 1e-3, 0.1, 100, 1e-9):
        z = z + distance * rng.normal(size=size)
        assert_projects(model, z, region.resolve(z))


def test_a_near_projection_starts_from_the_last(monkeypatch):
    model, z = planted(0, 300, 150), np.ones(300)
    region = model.region
    region.resolve(z)
    monkeypatch.delattr(projection, "solutions")
    assert_projects(model, 1.001 * z, region.resolve(1.001 * z))


def test_a_wrong_answer_of_daqp_is_not_trusted(monkeypatch):
    import daqp

    class Careless(daqp.Model):
        def solve(self):
            x, *rest = super().solve()
            return x + 1e-6, *rest

    monkeypatch.setattr(daqp, "Model", Careless)
    x = hvi.Polyhedron([[1, 1]], [1]).resolve([2, 2])
    np.testing.assert_allclose(x, [0.5, 0.5], atol=1e-14)


@pytest.mark.parametrize("size", [20, 300])
def test_the_jacobian_of_a_projection(size):
    region, rng = planted(1, size, size // 2).region, np.random.default_rng(0)
    z, direction = rng.normal(size=(2, size))
    slope = (region.resolve(z + 1e-6 * direction) - region.resolve(z)) / 1e-6
    np.testing.assert_allclose(region.jacobian(z) @ direction, slope, atol=1e-6)


def test_other_methods_run_on_a_sparse_model_and_repeat_exactly():
    model = planted(0, 200, 100)
    problem = hvi.Problem(
        hvi.SquaredDistance(model.answer - model.cost) + model.region, hvi.Identity()
    )
    first, second = (hvi.solve(problem, "dante", max_iterations=8) for _ in range(2))
    np.testing.assert_array_equal(first.x, second.x)
    assert np.linalg.norm(first.x - model.answer) < 0.5 * np.linalg.norm(model.answer)


@pytest.mark.parametrize(
    ("region", "nearest"),
    [
        (hvi.Polyhedron(), [3, -1]),
        (hvi.Polyhedron(lower=0), [3, 0]),
        (hvi.Polyhedron(upper=[1, 1]), [1, -1]),
        (hvi.Polyhedron(sparse.csr_array((0, 2)), np.empty(0), upper=2), [2, -1]),
        (hvi.Polyhedron(equality_matrix=[[1, 1]], equality_rhs=[0]), [2, -2]),
        (hvi.Polyhedron([[1, 1]], row_lower=[4]), [4, 0]),
        (hvi.Polyhedron([[1, 1], [1, 0]], [np.inf, 1], row_lower=[4, -np.inf]), [1, 3]),
        (hvi.Polyhedron([[1, 0], [0, 0]], [1, 0], row_lower=[1, 0], lower=[0, 2], upper=2), [1, 2]),
        (hvi.Polyhedron([[1, 0]], [0.25]) + hvi.Simplex() + hvi.HalfSpace([0, 1], 2), [0.25, 0.75]),
        (hvi.Polyhedron(lower=0) + hvi.AffineSet([[1, -1]], [0]) + hvi.Box(upper=0.5), [0.5, 0.5]),
    ],
)
def test_every_part_is_optional_and_other_sets_join(region, nearest):
    assert len(hvi.Problem(region).lower.parts) == 1
    np.testing.assert_allclose(region.resolve([3, -1], 1.0), nearest, atol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"matrix": [[1, 1]]}, "together with rhs"),
        ({"row_lower": [1]}, "together with rhs"),
        ({"matrix": [[1, 1]], "rhs": [1], "row_lower": [2]}, "row_lower is 2 and rhs is 1"),
        ({"matrix": [[1, 1]], "row_lower": [1, 2]}, "row_lower has 2 entries"),
        ({"matrix": [[1, 1]], "rhs": [np.nan]}, "rhs"),
        ({"matrix": [[0, 0]], "rhs": [-1]}, "empty"),
        ({"matrix": [[1, 1]], "rhs": [1], "lower": 1}, "empty.*row 0 and the bounds"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(hvi.InputError, match=message):
        hvi.Polyhedron(**arguments)


def test_a_sparse_matrix_stays_sparse():
    size = 200_000
    chain = sparse.eye_array(size - 1, size) - sparse.eye_array(size - 1, size, k=1)
    region = hvi.Polyhedron(chain, 0, lower=0)
    assert sparse.issparse(region.matrix)
    assert len(repr(region)) < 200


def test_the_ranges_of_a_solution_set_are_those_of_a_linear_programme_for_each_end():
    model = planted(3, 30, 20)
    found = hvi.solution_set(hvi.Problem(hvi.Linear(model.cost) + model.region))
    limits = optimize.LinearConstraint(
        sparse.vstack([model.matrix, [model.cost]]),
        np.append(model.row_lower, -np.inf),
        np.append(model.row_upper, model.cost @ model.answer + 1e-12),
    )

    def least(cost):
        box = optimize.Bounds(np.maximum(model.lower, -1e6), np.minimum(model.upper, 1e6))
        value = optimize.milp(cost, constraints=limits, bounds=box).fun
        return value if value > -1e4 else -np.inf

    ends = [[sign * least(sign * row) for row in np.eye(30)] for sign in (1, -1)]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found)).ranges(), ends, atol=1e-7)
    np.testing.assert_array_equal(found.movable, np.subtract(*ends) < -1e-6)
    assert 0 < found.movable.sum() < 30


def test_variables_that_only_two_inequalities_together_hold_cannot_move():
    region = hvi.Polyhedron([[1, 1, 0], [-1, 1, 0]], 0, lower=[-1, 0, 0], upper=1)
    assert hvi.solution_set(hvi.Problem(region)).movable.tolist() == [False, False, True]


@pytest.mark.parametrize(
    "term", [hvi.Ball([0, 0], 1), hvi.Function(np.tanh), hvi.Affine(-np.eye(2))]
)
def test_a_set_that_cannot_be_described_is_refused(term):
    with pytest.raises(hvi.InputError, match=r"cannot describe|not monotone"):
        hvi.solution_set(hvi.Problem(hvi.Linear([1, 1]) + hvi.Box(0) + term))


def test_a_narrow_conflict_between_large_limits_is_named():
    with pytest.raises(hvi.InputError, match=r"empty.*row 0, 1"):
        hvi.Polyhedron([[2, 1], [-2, -1]], [3e6, -3e6 - 1e-3])


def test_a_thin_wedge_that_begins_far_out_is_not_empty():
    wedge = hvi.Polyhedron([[-1, 1], [1, -1 - 2**-29]], [-2, 0])
    result = hvi.solve(hvi.Problem(wedge, hvi.Identity()), tol=1e-4, metrics=[])
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, [2**30 + 2, 2**30], rtol=1e-4)


def test_a_conflict_keeps_the_numbers_of_its_rows_when_others_become_bounds():
    rows = sparse.csr_array([[1.0, 0, 0], [0, 0, 1], [0, 1, 0], [1, 1, 0]])
    given = Constraints.of(3, rows, ([1, 0, 1, -np.inf], [9, 9, 9, 1]))
    with pytest.raises(hvi.toolkit.EmptySet) as found:
        refuse_empty(without_singletons(given))
    assert found.value.rows == (0,)
    error = renumbered(found.value, given, "The set")
    assert (error.rows, error.bounds) == ((0, 2, 3), ())
