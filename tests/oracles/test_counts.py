"""What a run is charged for components, values and linear minimisations."""

import time

import attrs
import numpy as np
import pytest

import hvi_framework as hvi

TEN = hvi.FiniteSum([hvi.SquaredDistance([i, 1.0]) for i in range(10)])


@attrs.frozen
class Asking(hvi.Method):
    """Puts one question to the problem in each iteration, and stays where it is."""

    ask: object

    def iterate(self, problem, x0, rng):
        while True:
            self.ask(problem, x0)
            yield hvi.Iterate(x0)


def costs(problem, ask, iterations=3):
    seen = []
    result = hvi.solve(problem, Asking(ask), max_iterations=iterations, callback=seen.append)
    names = [name for name in result if name.endswith("_calls") or name == "epochs"]
    final = {name: result[name].item(-1) for name in names}
    assert final == {name: getattr(seen[-1], name) for name in names}
    return {name: count for name, count in final.items() if count}


def test_a_thousand_components_of_ten_are_a_hundred_epochs():
    found = costs(hvi.Problem(TEN), lambda p, x: p.lower.operator.components[3](x), 1000)
    assert found == {"operator_calls": 100, "epochs": 100}


def test_components_of_the_upper_level_and_their_values_are_charged_in_proportion():
    def ask(problem, x):
        part = problem.upper.operator.components[3]
        assert (part(x).tolist(), part.value(x)) == ([-3, -1], 5)

    found = costs(hvi.Problem(TEN, TEN), ask, 20)
    assert found == pytest.approx({"upper_calls": 2, "value_calls": 2, "epochs": 1})


@pytest.mark.parametrize(
    ("ask", "counter"),
    [
        (lambda p, x: p.lower.operator.value(x), "value_calls"),
        (lambda p, x: (2 * p.upper.resolvents[0]).value(x), "value_calls"),
        (lambda p, x: p.lower.joint.support(x + 1), "linear_calls"),
        (lambda p, x: p.lower.joint.linear_minimizer(x + 1), "linear_calls"),
        (lambda p, x: p.upper.joint.linear_minimizer(x + 1), None),
    ],
)
def test_each_oracle_has_its_own_counter(ask, counter):
    problem = hvi.Problem(hvi.SquaredDistance([3, 4]) + hvi.Ball(0, 1), hvi.L1())
    assert costs(problem, ask) == ({counter: 3} if counter else {})


@pytest.mark.parametrize("other", [hvi.Box(-1, 0.7), hvi.Simplex(), hvi.HalfSpace([1, 1], 1)])
def test_a_linear_minimisation_on_two_sets_counts_once(other):
    problem = hvi.Problem(hvi.SquaredDistance([3, 4]) + hvi.Box(0, 1) + other)
    assert costs(problem, lambda p, x: p.lower.joint.linear_minimizer(x + 1)) == {"linear_calls": 3}


def test_cpu_time_is_the_methods_own(monkeypatch):
    clock = [time.process_time()]
    monkeypatch.setattr("hvi_framework.running.meter.process_time", lambda: clock[0])

    def spend(seconds):
        clock[0] += seconds
        return 0.0

    problem = hvi.Problem(TEN, metrics={"dear": lambda x: spend(100)})
    method = Asking(lambda p, x: spend(1))
    result = hvi.solve(problem, method, max_iterations=3, callback=lambda at: spend(10))
    np.testing.assert_allclose(result.cpu_seconds, result.iteration)
