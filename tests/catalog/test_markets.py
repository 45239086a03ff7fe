"""The markets have many equilibria, and select the one that their economics gives."""

import numpy as np
import pytest

import hvi_framework as hvi


@pytest.mark.parametrize("name", ["charging", "peer-to-peer"])
def test_the_criterion_has_a_choice(name):
    assert hvi.solution_set(hvi.Problem(hvi.make_problem(name).lower)).movable.sum() >= 6


def test_vehicles_charge_in_their_cheapest_hours():
    problem = hvi.make_problem("charging", vehicles=4)
    x, power = hvi.solve(problem, metrics=[]).x.values.reshape(4, 24), problem.data["power"]
    price, has_room = problem.data["base"] + x.mean(axis=0), x.mean(axis=0) < 1.25 - 1e-9
    assert x.sum(axis=1) == pytest.approx(problem.data["energy"])
    for own, limits in zip(x, power, strict=True):
        assert price[own > 1e-9].max() <= price[(own < limits - 1e-9) & has_room].min() + 1e-8


def test_homes_generate_at_one_marginal_cost_and_trade_in_no_circle():
    problem = hvi.make_problem("peer-to-peer")
    x, data = hvi.solve(problem, metrics=[]).x.values.reshape(4, 4), problem.data
    slope, unit, demand = data["slope"], data["unit_cost"], data["demand"]
    generation = ((demand.sum() + (unit / slope).sum()) / (1 / slope).sum() - unit) / slope
    need = demand - generation
    trades = np.subtract.outer(need, need)[~np.eye(4, dtype=bool)].reshape(4, 3) / 4
    assert x == pytest.approx(np.column_stack([generation, trades]), abs=1e-8)
