"""Black boxes on a polyhedron, by tangents from differences."""

import numpy as np
import pytest

import hvi_framework as hvi
from hvi_framework.planning import table
from programmes import market
from studies.calibration import awkward
from studies.calibration.cases import relative_error


@pytest.fixture(autouse=True)
def no_second_try(monkeypatch):
    """Continuation would cover for the route. Its own models still need the other rows."""
    rows = [row for row in table.TABLE if row.route != table.CONTINUATION]
    monkeypatch.setattr(table, "TABLE", rows)


def solved(price, region, upper, x):
    return hvi.solve(hvi.Problem(hvi.Function(price) + region, upper, 0 * x), metrics=[])


@pytest.mark.parametrize("skew", [0, 0.5])
@pytest.mark.parametrize("curve", [np.positive, np.expm1])
def test_a_price_of_low_rank_needs_few_values_and_all_inside(curve, skew):
    mean, region, upper, x = market(np.random.default_rng(0))
    turn = skew * (np.eye(6, k=1) - np.eye(6, k=-1))

    def price(y):
        assert min(y.min(), 1 - y.max()) >= 0
        assert abs(region.equality_matrix @ y - region.equality_rhs).max() < 1e-12
        excess = mean @ (y - x)
        return np.tile(3 + curve(excess) + turn @ excess, 40)

    result = solved(price, region, upper, x)
    assert (result.status, result.route) == ("converged", "tangents by differences")
    assert relative_error(result, x) <= 1e-8
    assert result.operator_calls[-1] < (1 if curve is np.positive else 2) * x.size


@pytest.mark.parametrize("side", [-1, 1])
def test_a_price_cap_is_never_taken_for_a_slope(side):
    """The first market's price is flat from a kink on, which lies beyond every sample.

    The criterion pulls the point back from the kink, so that it is the answer, or else across it.
    """
    rng, sums = np.random.default_rng(0), np.kron(np.eye(3), np.ones((1, 5)))
    x = np.append(np.full(5, 2 + 1.95 * side), rng.uniform(1, 3, 10))

    def price(y):
        excess = sums @ (y - x)
        excess[0] = side * min(side * excess[0], 0)
        return sums.T @ excess

    region = hvi.Polyhedron(rng.random((2, 15)), [600, 600], lower=0, upper=4)
    back, across = (
        solved(price, region, hvi.SquaredDistance(x + sums.T @ [pull, 1, -1]), x)
        for pull in (-side, 0.02 * side)
    )
    assert (back.status, relative_error(back, x) <= 1e-8) == ("converged", True)
    assert across.status != "converged" or relative_error(across, x + 0.02 * side * sums[0]) <= 1e-8


def test_the_rounding_of_a_value_is_no_cost():
    """Most entries of the operator are zero at the answer, and are summed from large terms."""
    converged = 0
    for seed in range(12, 20):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(6, 40))
        model = awkward.planted(rng, n, n // 3, ["near ties"])
        result = solved(model.operator(), model.region(), model.upper(), model.x)
        converged += result.status == "converged"
        assert result.status != "converged" or relative_error(result, model.x) <= 1e-8
    assert converged >= 6


def test_a_faint_direction_is_not_taken_for_none():
    rng = np.random.default_rng(0)
    rows, x = rng.normal(size=(3, 30)), rng.uniform(1, 2, 30)
    region = hvi.Polyhedron(rng.random((2, 30)), [90, 90], lower=0, upper=4)
    upper = hvi.SquaredDistance(x + rows.sum(axis=0) / 30)
    results = [
        solved(lambda y, w=weak: rows.T @ ([1, 1, w] * (rows @ (y - x))), region, upper, x)
        for weak in (0.1, 1e-12)
    ]
    assert [result.status for result in results] == ["converged", "stalled"]
    assert relative_error(results[0], x) <= 1e-8
