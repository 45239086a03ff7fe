"""Each counter as a budget."""

import itertools

import attrs
import numpy as np
import pytest

import hvi_framework as hvi
from hvi_framework.study.cells import run_cell
from hvi_framework.study.planning import Plan
from hvi_framework.study.reading import read_study


@attrs.frozen
class Spender(hvi.Method):
    """In each of its first iterations it calls one component, and each other oracle once."""

    working: float = np.inf

    default_iterations = 7

    def iterate(self, problem, x, rng):
        lower = problem.lower
        for k in itertools.count():
            if k < self.working:
                lower.operator.components[0](x)
                problem.upper.forward(x), problem.upper.operator.value(x)
                lower.resolve(x), lower.resolvents[0].support(x)
            yield hvi.Iterate(x)


def ended(method, **budget):
    lower = hvi.FiniteSum([hvi.SquaredDistance([k]) for k in range(10)]) + hvi.Box(0, 1)
    problem = hvi.Problem(lower, hvi.Identity(), x0=[0.5])
    study = {"problems": [problem], "methods": [method], "budget": budget, "metrics": []}
    (cell,) = Plan(read_study(study)).cells()
    return run_cell(cell.instance, cell.job)


@pytest.mark.parametrize(
    ("cost", "limit"),
    [
        *(("operator_calls", 1), ("epochs", 1), ("upper_calls", 10)),
        *(("resolvent_calls", 10), ("value_calls", 10), ("linear_calls", 10)),
    ],
)
def test_each_counter_is_a_budget(cost, limit):
    facts = ended(Spender, **{f"max_{cost}": limit}).attributes
    assert (facts["iterations"], facts["warnings"]) == (10, "")


def test_cpu_time_is_a_budget_even_for_a_method_that_calls_nothing():
    record = ended(Spender(working=0), max_cpu_seconds=0.01, max_epochs=1)
    assert record.variables["cpu_seconds"][1][-1] >= 0.00999
    assert not record.attributes["warnings"]


@pytest.mark.parametrize("working", [0, 3])
def test_a_budget_that_is_not_spent_ends_the_run_with_a_warning(working):
    facts = ended(Spender(working), max_value_calls=100).attributes
    assert facts["iterations"] == working + 7
    assert "spent nothing of max_value_calls in 7 iterations" in facts["warnings"]
    assert (
        ended(Spender(working), max_value_calls=100, max_iterations=20).attributes["iterations"]
        == 20
    )
