"""``hvi verify`` and `plugin_tests`, on everything that is built in and on a faulty plugin."""

from types import ModuleType

import attrs
import pytest

import hvi_framework as hvi
from hvi_framework import registry
from hvi_framework.cli import main
from hvi_framework.testing import check_method, check_problem, plugin_tests
from road_networks import Roads

test_built_in = pytest.mark.slow(plugin_tests(quick=True))


def test_the_two_components_that_need_files_pass_on_the_network_of_braess(tmp_path):
    links = [(1, 2, 1, 10), (1, 3, 51, 1), (2, 3, 10, 1), (2, 4, 51, 1), (3, 4, 1, 10)]
    roads = Roads([(a, b, time, slope / time, 1, 1) for a, b, time, slope in links], {(1, 4): 6})
    files = dict(zip(["network", "trips"], roads.write(tmp_path), strict=True))
    # Each of the three routes carries two of the trips, at a cost of 94.
    problem = attrs.evolve(hvi.make_problem("traffic", **files), solution=[4, 2, 2, 2, 4])
    check_method("route-generation", problems=[problem])
    check_problem("traffic", examples=3, explicit=True, **files)


class Idle(hvi.Method):
    def iterate(self, problem, x0, rng):
        while True:
            yield hvi.Iterate(x0)


def unbuildable():
    raise RuntimeError("out of order")


@pytest.fixture
def _faulty_plugin():
    plugin = ModuleType("faulty")
    plugin.hvi_methods = hvi.hookimpl(lambda: {"idle": Idle})
    plugin.hvi_problems = hvi.hookimpl(
        lambda: {
            "sound": lambda: hvi.Problem(hvi.SquaredDistance([1, 2]), solution=[1, 2]),
            "from-file": lambda path: hvi.read_problem(path),
            "unbuildable": unbuildable,
        }
    )
    hvi.register(plugin)
    yield
    registry._manager.cache_clear()
    registry._catalogue.cache_clear()


@pytest.fixture
def verify(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, which it must leave empty."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["verify", "--quick", *arguments])
        assert not list(tmp_path.iterdir())
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_a_name_selects_every_kind_that_bears_it(verify):
    code, text = verify("extragradient", "box")
    assert code == 0
    assert [line.split()[:3] for line in text.splitlines() if line] == [
        ["method", "extragradient", "passed"],
        ["encoding", "extragradient", "passed"],
        ["resolvent", "box", "passed"],
        ["3", "passed"],
    ]
    assert text.count("would have shown") == 1


@pytest.mark.usefixtures("_faulty_plugin")
def test_one_failure_does_not_hide_the_rest_of_a_plugin(verify):
    code, text = verify("faulty")
    assert code == 1
    assert "FAILED method idle: idle does not follow the upper level" in text
    assert "skipped problem from-file: from-file has no default for path" in text
    assert "RuntimeError: out of order" in text
    assert text.endswith("2 failed, 1 skipped, 1 passed\n")


@pytest.mark.usefixtures("_faulty_plugin")
def test_the_pytest_helper_fails_on_the_same_fault():
    test = plugin_tests("idle", quick=True)
    (component,) = test.pytestmark[0].args[1]
    with pytest.raises(AssertionError, match="does not follow the upper level"):
        test(component)


def test_a_misspelt_name_is_refused_with_the_nearest(verify):
    code, text = verify("dnate")
    assert code == 2
    assert "Did you mean 'dante'" in text
