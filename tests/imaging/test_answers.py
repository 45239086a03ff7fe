"""`restarted-pd` against planted answers, closed forms and Clarabel."""

import attrs
import numpy as np
import pytest
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import hvi_framework as hvi
from hvi_framework.drivers.composed.model import find_model
from hvi_framework.planning.methods import RestartedPrimalDual
from hvi_framework.resolvents.splitting import Splitting
from studies import images


def noisy(side, seed=0):
    rng = np.random.default_rng(seed)
    return images.picture(rng, (side, side)) + 0.1 * rng.standard_normal((side, side))


def variation(side, weight=0.1, stored=sparse.csr_array):
    pairs = hvi.GroupL1([2] * side**2, weight)
    return hvi.Composed(pairs, stored(images.differences(side, side)))


def assert_solves(problem, answer, tol, method="restarted-pd"):
    result = hvi.solve(problem, method, tol=tol)
    assert result.status == "converged"
    assert np.linalg.norm(result.x.values - answer) <= tol * max(1, np.linalg.norm(answer))
    return result


@pytest.fixture(scope="module")
def large():
    answer, slope = images.planted(noisy(48), 0.1, 2, 300, bounds=(0.15, 0.7))
    fit = hvi.SquaredDistance((answer + slope).reshape(48, 48)) + hvi.Box(0.15, 0.7)
    return fit, answer.reshape(48, 48)


def test_auto_hands_over_a_large_image_and_compiled_steps_are_the_same(large):
    fit, answer = large
    compiled = assert_solves(hvi.Problem(fit + variation(48)), answer, 1e-5, "auto")
    problem = hvi.Problem(fit + variation(48, stored=aslinearoperator))
    plain = assert_solves(problem, answer, 1e-5, "auto")
    assert compiled.route == plain.route == "the specialised method restarted-pd"
    np.testing.assert_allclose(compiled.x, plain.x, atol=1e-12)
    for calls in ("operator_calls", "resolvent_calls"):
        assert compiled[calls][-1] == pytest.approx(plain[calls][-1], abs=10)
    assert plain.operator_calls[-1] < 1000


def test_compiled_steps_keep_to_the_time_limit(large):
    problem = hvi.Problem(large[0] + variation(48, weight=0.5))
    result = hvi.solve(problem, tol=1e-12, max_seconds=0.05)
    assert result.status == "budget_exhausted"
    assert "Out of time" in result.message


@pytest.mark.parametrize("group", [1, 2, 3])
def test_a_penalty_is_recognised_by_what_it_does(group):
    weights = np.geomspace(1e-7, 10, 12 // group) * (np.arange(12 // group) != 1)
    penalty = hvi.L1(weights) if group == 1 else hvi.GroupL1([group] * weights.size, weights)

    def model(penalty):
        parts = [hvi.Composed(penalty, sparse.eye_array(12, 13))]
        return find_model(hvi.Identity(), Splitting(parts, (13,)))

    np.testing.assert_allclose(model(3 * penalty).weights, 3 * weights, rtol=1e-14)
    assert model((hvi.L1(0.1) + hvi.Box(-1e3, 1e3)).joint) is None
    assert model(hvi.GroupL1([1, 3] * 3)) is None


@pytest.mark.usefixtures("without_check")
def test_most_random_images_converge_and_then_within_tol():
    converged = 0
    for seed in range(14):
        problem, tol = images.draw(seed, 10, 14)[2], 10.0 ** -(3 + seed % 6)
        result = hvi.solve(problem, "restarted-pd", tol=tol, max_iterations=150, metrics=[])
        assert result.status in ("converged", "budget_exhausted")
        assert (result.status == "converged") == (result.attrs["error_estimate"] <= tol)
        assert result.status != "converged" or images.error(problem, result) <= tol
        converged += result.status == "converged"
    assert converged >= 7


def test_a_small_image_with_a_polyhedral_penalty_is_checked():
    answer, slope = images.planted(noisy(10), 0.1, 1, 300)
    penalty = hvi.Composed(hvi.L1(0.1), images.differences(10, 10))
    problem = hvi.Problem(hvi.SquaredDistance(answer + slope) + penalty)
    assert assert_solves(problem, answer, 1e-6).evidence == "optimality conditions"


def _cosines(side, kept):
    def back(y):
        full = np.zeros(side**2)
        full[kept] = y.ravel()
        return fft.idctn(full.reshape(side, side), norm="ortho").ravel()

    def forward(x):
        return fft.dctn(x.reshape(side, side), norm="ortho").ravel()[kept]

    return LinearOperator((kept.size, side**2), forward, back, dtype=float)


@pytest.mark.parametrize("sensor", ["mask", "block means", "cosines"])
def test_selection_agrees_with_clarabel(sensor):
    cp = pytest.importorskip("cvxpy")
    side, image = 8, noisy(8).ravel()
    kept = np.flatnonzero(np.random.default_rng(0).random(side**2) < 0.5)
    halving = sparse.kron(sparse.eye_array(side // 2), [[0.5, 0.5]])
    matrix = {
        "mask": sparse.diags_array(np.linspace(1, 3, side**2)).tocsr()[kept],
        "block means": sparse.kron(halving, halving),
        "cosines": _cosines(side, kept),
    }[sensor]
    # Some known pixels lie outside the box, where the lower level presses on it.
    inside = image.clip(0.2, 0.6)
    fit = hvi.LeastSquares(matrix, matrix @ (image if sensor == "mask" else inside))
    x, dense = cp.Variable(side**2), matrix @ np.eye(side**2)
    jumps = cp.reshape(images.differences(side, side) @ x, (side**2, 2), order="C")
    cost = 0.1 * cp.sum(cp.norm(jumps, axis=1)) + cp.sum_squares(x) / 2
    cp.Problem(cp.Minimize(cost), [dense @ x == dense @ inside, x >= 0.2, x <= 0.6]).solve(
        "CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10
    )
    problem = hvi.Problem(fit + hvi.Box(0.2, 0.6), hvi.Identity() + variation(side))
    assert_solves(problem, x.value, 1e-4)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_selection_by_a_penalty_alone_does_not_depend_on_its_size(factor):
    side = 12
    stripe = np.tile(255.0 * (np.arange(side) > 4), side)
    known = sparse.diags_array(1.0 * (np.arange(side**2) // side % 3 != 1))
    least = hvi.Composed(hvi.L1(factor), images.differences(side, side))
    problem = hvi.Problem(hvi.LeastSquares(known, known @ stripe), least)
    assert assert_solves(problem, stripe, 1e-8).upper_calls[-1] < 2000


def test_a_heavy_weight_leaves_the_mean():
    image = noisy(16).ravel()
    problem = hvi.Problem(hvi.SquaredDistance(image) + variation(16, weight=1e3), hvi.Identity())
    assert assert_solves(problem, np.full(256, image.mean()), 1e-8).operator_calls[-1] < 2000


def test_a_composed_set_is_met():
    answer, slope = images.planted(noisy(12), 0.1, 1, 300)
    near = hvi.Composed(hvi.Ball(2 * (answer + slope), 2 * np.linalg.norm(slope)), 2 * np.eye(144))
    least = hvi.Composed(hvi.L1(), images.differences(12, 12))
    assert_solves(hvi.Problem(near, least), answer, 1e-7)


def _declined():
    side = 48
    size, tv = side**2, variation(side)
    mask = hvi.LeastSquares(sparse.eye_array(size // 2, size), np.full(size // 2, 2.0))
    sums = sparse.kron(sparse.eye_array(size // 2), [[1.0, 1.0]])
    blur = sparse.eye_array(size - 1, size) + sparse.eye_array(size - 1, size, k=1)
    yield "a blur below", hvi.LeastSquares(blur, np.ones(size - 1)), tv
    yield "a penalty below", mask + hvi.L1(), tv
    yield "a tilt below", mask + hvi.Linear(np.ones(size)) + hvi.Box(0, 1), tv
    yield "sums out of reach", hvi.LeastSquares(sums, np.full(size // 2, 3)) + hvi.Box(0, 1), tv
    yield "known pixels out of the upper box", mask, tv + hvi.Box(0, 1)
    yield "many solutions below", mask + tv, hvi.Identity()
    yield "a black box", hvi.Function(np.tanh, lipschitz=1) + tv, None
    yield "a polyhedron", mask + tv + hvi.Polyhedron(sums, np.ones(size // 2)), None
    yield "no composed term", mask + hvi.L1(), None
    chain = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
    yield "a signal", mask + hvi.Composed(hvi.L1(), chain.T @ chain), None
    yield "a small image", hvi.Identity() + variation(8), None


@pytest.mark.parametrize("case", list(_declined()), ids=lambda case: case[0])
def test_other_problems_are_left_to_auto(case):
    assert not RestartedPrimalDual.recognizes(hvi.Problem(*case[1:]))


def test_a_start_at_the_answer_is_accepted():
    problem = hvi.Problem(hvi.SquaredDistance(np.ones(64)) + variation(8))
    assert assert_solves(attrs.evolve(problem, x0=np.ones(64)), np.ones(64), 1e-8).iteration[-1] < 6


def test_a_tol_below_rounding_stalls_early():
    steps = np.diff(np.eye(5), axis=0)
    problem = hvi.Problem(hvi.SquaredDistance([0, 4, 1, 3, 9]) + hvi.Composed(hvi.L1(), steps))
    result = hvi.solve(problem, "restarted-pd", tol=1e-16)
    assert (result.status, "Raise tol" in result.message) == ("stalled", True)
    assert result.iteration[-1] < 200
    assert 1e-16 < result.error_estimate[-1] < 1e-11
    np.testing.assert_allclose(result.x, [1, 2.5, 2.5, 3, 8], atol=1e-12)
