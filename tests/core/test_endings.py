"""What a run returns when it is cut short, or cannot reach its tolerance."""

import itertools
import signal
from time import perf_counter

import numpy as np
import pytest

import hvi_framework as hvi
from hvi_framework import scopes
from hvi_framework.drivers.continuation.advice import Advice
from hvi_framework.running import dataset, meter
from programmes import planted
from studies.calibration.cases import relative_error

GAME = hvi.make_problem("zero-sum-game")


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves on by a millisecond whenever it is read, so that no test is timed."""
    ticks = itertools.count()
    for module in (scopes, meter):
        assert module.perf_counter is perf_counter
        monkeypatch.setattr(module, "perf_counter", lambda: next(ticks) / 1000)
    return scopes.perf_counter


def endless(x):
    while True:
        scopes.seconds_left()


def test_a_default_metric_that_never_ends_is_cut_off_and_starves_no_other(clock):
    problem = hvi.Problem(GAME.lower, GAME.upper, metrics={"slow": endless, "quick": np.sum})
    result = hvi.solve(problem, max_seconds=2)
    assert clock() < 4
    assert result.status == "converged"
    assert np.isnan(result["slow"][-1])
    assert "too little time to measure slow" in result.message
    assert result["quick"][-1] == pytest.approx(21)


def test_a_history_that_was_asked_for_is_measured_whole(clock):
    result = hvi.solve(GAME, "dante", max_seconds=1, history="all")
    assert result.seconds[-1] >= 1
    assert np.isfinite(result.lower_residual + result.error).all()


def test_a_gap_over_a_huge_box_keeps_to_the_limit(clock):
    lower = hvi.Affine(np.diag([2, 0, 0]), [-1, -1e-7, 0]) + hvi.Box(0, 1e9)
    hvi.solve(hvi.Problem(lower, hvi.Identity()), max_seconds=0.5)
    assert clock() < 1.25


def test_a_residual_that_takes_long_keeps_to_the_limit(clock):
    class OwnBox(hvi.Resolvent):
        is_set = True

        def resolve(self, x, step=1.0):
            return np.clip(x, model.lower, model.upper)

    model = planted(0, 30, 15)
    rows = hvi.Polyhedron(model.matrix, model.row_upper, row_lower=model.row_lower)
    problem = hvi.Problem(hvi.Linear(model.cost) + rows + OwnBox(), hvi.Identity())
    start, result = clock(), hvi.solve(problem, max_seconds=0.3)
    assert result.status == "budget_exhausted"
    assert clock() - start < 1


def test_a_claim_that_there_is_no_time_to_check_is_not_converged(clock):
    problem = hvi.Problem(GAME.lower, GAME.upper, metrics={"lower_residual": endless})
    result = hvi.solve(problem, max_seconds=1, metrics=[])
    assert (result.status, result.attrs["error_estimate"]) == ("budget_exhausted", np.inf)


@pytest.mark.parametrize("handler", [signal.default_int_handler, None])
def test_ctrl_c_while_the_result_is_built_does_not_lose_it(monkeypatch, handler):
    def own(number, frame):
        raise KeyboardInterrupt

    def build(*arguments):
        if next(presses, False):
            signal.raise_signal(signal.SIGINT)
        return dataset.build_dataset(*arguments)

    presses = iter([True])
    monkeypatch.setitem(hvi.solve.__globals__, "build_dataset", build)
    signal.signal(signal.SIGINT, handler or own)
    try:
        result = hvi.solve(GAME)
        assert signal.getsignal(signal.SIGINT) is (handler or own)
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    assert result.status == "interrupted"
    assert "after the run had ended as converged" in result.message
    assert result.x.values == pytest.approx(GAME.solution)


def test_ctrl_c_while_the_last_point_is_measured_does_not_lose_it():
    def impatient(x):
        if next(calls):
            raise KeyboardInterrupt
        return 0.0

    calls = itertools.count()
    problem = hvi.Problem(GAME.lower, GAME.upper, metrics={"impatient": impatient})
    result = hvi.solve(problem, "dante", max_iterations=50)
    assert (result.status, result.attrs["iterations"]) == ("interrupted", 2)


def test_a_stall_in_single_precision_is_no_worse_than_a_coarser_tol():
    rng = np.random.default_rng(3)
    features = (rng.uniform(size=(20, 32)) * np.logspace(0, -2.5, 32)).astype(np.float32)
    labels = rng.uniform(size=20).astype(np.float32)
    fit = hvi.Gradient(lambda x: features.T @ (features @ x.astype(np.float32) - labels))
    problem = hvi.Problem(fit, hvi.Identity(), np.zeros(32))
    answer = np.linalg.pinv(features.astype(float)) @ labels
    fine, coarse = (hvi.solve(problem, tol=tol, metrics=[]) for tol in (1e-8, 1e-3))
    assert (fine.status, "double precision" in fine.message) == ("stalled", True)
    error = relative_error(fine, answer)
    assert error <= min(fine.attrs["error_estimate"], 1e-2, 10 * relative_error(coarse, answer))


def test_a_run_that_is_cut_short_does_not_understate_its_error():
    lower = hvi.Function(lambda x: np.array([1, 1e-3]) * (x[0] + 1e-3 * x[1] - 1e-3))
    problem = hvi.Problem(lower + hvi.Box(lower=0), hvi.SquaredDistance([-1000, 0.5]))
    for count in range(2, 12, 3):
        result = hvi.solve(problem, max_iterations=count, metrics=[])
        assert relative_error(result, [0, 1]) <= max(result.attrs["error_estimate"], 1e-8)


@pytest.mark.parametrize(
    ("lower", "suits"),
    [(hvi.LeastSquares([[1, 0]], [1]), False), (hvi.Affine(np.diag([1, 0]), [-1, 0]), True)],
)
def test_least_squares_is_advised_only_for_a_square_matrix(lower, suits):
    assert ("LeastSquares" in Advice.of(hvi.Problem(lower + hvi.Box(0, 9))).weak) == suits


def test_nothing_is_called_unbounded_inside_a_ball():
    fading = hvi.Function(lambda x: -np.exp(-x)) + hvi.Ball(0, 1e9)
    result = hvi.solve(hvi.Problem(fading, hvi.Identity(), [1.0, 1.0]), metrics=[])
    assert result.status == "stalled"
    assert "bound the set" not in result.message.lower()
