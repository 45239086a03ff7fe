"""Each way in which auto can fail ends soon, with its own message."""

import re

import numpy as np
import pytest

import hvi_framework as hvi
from studies.calibration.cases import relative_error
from studies.calibration.general import least_penalty


def ends(problem, status, words, **options):
    result = hvi.solve(problem, **options)
    assert result.attrs["status"] == status
    assert words in result.attrs["message"]
    assert result.operator_calls[-1] < 5000
    assert np.isfinite(result.x).all()
    assert result.attrs.get("error_estimate", np.inf) > options.get("tol", 1e-8)
    return result


@pytest.mark.parametrize("upper", [None, hvi.Identity(), hvi.L1()])
@pytest.mark.parametrize(
    "lower",
    [
        hvi.Affine(np.zeros((2, 2)), [1, 0]),
        hvi.Affine([[1, 1], [1, 1]], [1, -1]),
        hvi.Function(np.exp),
        hvi.Function(lambda x: -1 / x) + hvi.Box(lower=1),
    ],
)
def test_no_solution(lower, upper):
    ends(hvi.Problem(lower, upper, [1, 1]), "diverged", "iterates are unbounded")


def test_an_unbounded_selection():
    problem = hvi.Problem(hvi.LeastSquares([[1, -1]], [0]), hvi.Affine(np.zeros((2, 2)), [1, 1]))
    ends(problem, "diverged", "selection is unbounded")


def test_an_upper_set_that_misses_the_solutions():
    problem = hvi.Problem(hvi.LeastSquares([[1, 1]], [5]), hvi.Identity() + hvi.Box(0, 1))
    ends(problem, "stalled", "where the upper level is defined")


@pytest.mark.parametrize("level", ["lower", "upper"])
def test_two_points_show_that_a_black_box_is_not_monotone(level):
    def saddle(x):
        return x * [1, -0.5, 1] + 0.1

    levels = {"lower": hvi.Identity(), "upper": hvi.Identity(), level: hvi.Function(saddle)}
    problem = hvi.Problem(levels["lower"] + hvi.Box(-1, 1), levels["upper"], [0.3, 0.2, 0.1])
    result = ends(problem, "stalled", f"{level} operator is not monotone")
    x, y = (np.fromstring(p, sep=",") for p in re.findall(r"\[(.*?)\]", result.attrs["message"]))
    assert (saddle(x) - saddle(y)) @ (x - y) < 0


def test_rounding_limits_the_accuracy():
    problem = hvi.make_problem("planted", n=30, condition=1e4)
    result = ends(problem, "stalled", "Rounding errors", tol=1e-15)
    assert "double precision" not in result.attrs["message"]
    assert relative_error(result, problem.solution) <= result.attrs["error_estimate"] < 1e-7


@pytest.mark.usefixtures("without_check")
def test_a_stalled_round_returns_its_best_point_with_an_estimate():
    lower, upper, x = least_penalty(np.random.default_rng(0), 16, "entropy", condition=1e4)
    result = ends(hvi.Problem(lower, upper), "stalled", "Rounding errors", tol=1e-12)
    assert relative_error(result, x) < min(1e-7, result.attrs["error_estimate"])
    assert np.isfinite(result.attrs["error_estimate"])


def test_an_early_estimate_is_withdrawn_when_the_path_moves_on():
    # The start is so steep that the path at first barely leaves the upper level's own minimum.
    steep = hvi.Function(lambda x: np.ones(2) * (x.sum() - 2) ** 3)
    problem = hvi.Problem(steep, hvi.Identity(), [300, 300])
    result = hvi.solve(problem, max_iterations=10)
    assert result.attrs["error_estimate"] > relative_error(result, [1, 1]) / 10


@pytest.mark.parametrize("place", ["alone", "below", "above"])
def test_a_flat_operator_is_not_mistaken_for_a_solved_one(place):
    statuses = []
    for power in (3, 5, 9):
        flat = hvi.Function(lambda x, power=power: (x - 1) ** power)
        levels = {
            "alone": (flat, None),
            "below": (flat, hvi.Identity()),
            "above": (hvi.LeastSquares([[1, 1]], [2]), flat),
        }
        result = hvi.solve(hvi.Problem(*levels[place], [1.7, 0.3]))
        statuses.append(result.attrs["status"])
        assert statuses[-1] == "stalled" or relative_error(result, [1, 1]) <= 1e-8
    assert "converged" in statuses
