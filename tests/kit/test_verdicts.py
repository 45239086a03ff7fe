"""The kit's three verdicts, on errors with a known course and on the cutting-plane methods."""

import math
from itertools import count

import attrs
import numpy as np
import pytest

import hvi_framework as hvi
from hvi_baselines import AgmBio, CgBio, cutting
from hvi_framework.cli import main
from hvi_framework.testing import InconclusiveWarning, check_method, check_resolvent, plugin_tests

ORIGIN = hvi.Problem(hvi.Identity(), x0=[1, 0], solution=[0, 0])
BOX = {"lower": "gradient", "region": "box", "shape": 4}


@attrs.frozen
class Scripted(hvi.Method):
    """Is ``error(k)`` away from the origin, and turns about it by ``turn(k)``."""

    error: object = lambda k: 0.1
    turn: object = lambda k: 0.0

    needs = (lambda problem: None if problem.name == "origin" else "it knows one problem",)

    def iterate(self, problem, x0, rng):
        angle = 0.0
        for k in count(1):
            angle += self.turn(k)
            yield hvi.Iterate(self.error(k) * np.array([math.cos(angle), math.sin(angle)]))


def judge(method, iterations=64):
    return check_method(
        method, problems=[attrs.evolve(ORIGIN, name="origin")], iterations=iterations
    )


@pytest.fixture(autouse=True)
def _short_runs(monkeypatch):
    """The longest run has 1,024 iterations, and a check with 64 is thorough."""
    monkeypatch.setattr("hvi_framework.testing.convergence._PATIENCE", 256)
    monkeypatch.setattr("hvi_framework.testing.convergence._THOROUGH", 64)


@pytest.mark.parametrize(
    "error",
    [
        lambda k: 0.1 * min(1, 400 / k),
        lambda k: 0.5 / math.log(k + 1),
        lambda k: 0.5 / k + 0.1 / k**0.25,
    ],
    ids=["rests, then falls", "logarithmic", "two rates"],
)
def test_a_slow_method_passes_with_the_bias_that_would_have_shown(error):
    verdict = judge(Scripted(error))
    assert verdict.status == "passed"
    assert error(1024) <= verdict.bias <= error(32)


@pytest.mark.parametrize(
    "method",
    [
        Scripted(),
        Scripted(turn=lambda k: 1),
        Scripted(turn=lambda k: 5 / k),
        Scripted(lambda k: 0.01 + 0.06 / k**0.4),
    ],
    ids=["at rest", "in a cycle", "with steps like 1 / k", "a floor under a decline"],
)
def test_a_plateau_fails_after_a_longer_look(method):
    with pytest.raises(AssertionError, match=r"does not approach .* and 1,024 iterations"):
        judge(method)


RESTLESS = Scripted(turn=lambda k: k**-0.5)


@pytest.mark.parametrize(
    "method",
    [
        RESTLESS,
        Scripted(lambda k: 0.1 * math.exp(-1e-6 * k)),
        Scripted(lambda k: min(1, 200 / k**2 + 0.1 / k**0.1)),
    ],
    ids=["restless", "drifting", "at a bend"],
)
def test_a_method_that_has_not_come_to_rest_is_inconclusive(method):
    with pytest.warns(InconclusiveWarning, match="Raise iterations to 1,024"):
        assert judge(method).status == "inconclusive"


def test_the_command_and_the_pytest_helper_report_a_doubt(plug, capsys):
    plug(
        "mine", hvi_methods={"restless": lambda: RESTLESS}, hvi_problems={"origin": lambda: ORIGIN}
    )
    with pytest.raises(SystemExit, match="0"):
        main(["verify", "restless", "--iterations", "16"])
    text = capsys.readouterr().out
    assert "Raise iterations" in text
    assert text.endswith("1 inconclusive\n")
    test = plugin_tests("restless", iterations=16)
    with pytest.raises(pytest.skip.Exception, match="inconclusive"):
        test(*test.pytestmark[0].args[1])


def test_agm_bio_with_a_short_step_does_not_fail_on_its_plateau():
    with pytest.warns(InconclusiveWarning):
        check_method(AgmBio(regularization=0.1), iterations=256, example=BOX)


def test_cg_bio_with_a_loose_cut_breaks_its_theorem(monkeypatch):
    cut = cutting._cut
    monkeypatch.setattr(cutting, "_cut", lambda *given: cut(*given[:-1], given[-1] + 1e-4))
    with pytest.raises(AssertionError, match="breaks its theorem 'cut'"):
        check_method("cg-bio", example=BOX)


def test_cg_bio_with_a_summable_step_breaks_its_theorem():
    class Summable(float):
        def __radd__(self, k):
            return (k + 2) ** 1.2

    class Wrong(CgBio):
        offset = property(lambda self: Summable(2), lambda self, value: None)

        def theorems(self, problem, iterate):
            if hasattr(iterate.state, "offset"):
                iterate = attrs.evolve(iterate, state=iterate.state._replace(offset=2))
            return super().theorems(problem, iterate)

    with pytest.raises(AssertionError, match="breaks its theorem 'cut'"):
        check_method(Wrong(), example=BOX)


@pytest.mark.parametrize(("factor", "fault"), [(-1, "reaches"), (0.9, "reaches"), (1.1, "outside")])
def test_a_wrong_linear_minimizer_is_caught(factor, fault):
    class Wrong(hvi.L1Ball):
        def linear_minimizer(self, direction):
            return factor * super().linear_minimizer(direction)

    with pytest.raises(AssertionError, match=f"linear_minimizer that .*{fault}"):
        check_resolvent(Wrong(), 2, example={"x": [0, 0], "y": [1, 2], "step": 1.0})
