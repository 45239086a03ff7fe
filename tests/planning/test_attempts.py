"""The order of the attempts, what each leaves to the next, and starts from earlier results."""

import math

import attrs
import numpy as np
import pytest

import hvi_framework as hvi
from hvi_framework.planning.attempts import Attempt, in_turn
from studies.benchmarks import horizon

PROGRAMME = hvi.Problem(hvi.Linear([1, 1, 2]) + hvi.Simplex(), hvi.Identity(), name="mine")


def claimant(priority=None, ending="answers"):
    class Claimant(hvi.Method):
        @classmethod
        def recognizes(cls, problem):
            return problem.name == "mine"

        def iterate(self, problem, x0, rng):
            yield hvi.Iterate(x0, error_estimate=math.inf)
            if ending == "stalls":
                raise hvi.Stalled("Mine gave up.")
            if ending == "answers":
                yield hvi.Iterate(np.array([0.5, 0.5, 0]), error_estimate=0.0)

    if priority is not None:
        Claimant.priority = priority
    return Claimant


def attempts(problem, **options):
    lines = hvi.explain(problem, **options).partition("in order:\n")[2].splitlines()
    return [line.split(". ")[1].split(",")[0] for line in lines]


@pytest.mark.parametrize("names", ["abc", "cba", "zyx"])
def test_priority_and_no_name_ranks_the_claims(plug, names):
    high, plain, low = names
    plug("mine", hvi_methods={plain: claimant(), low: claimant(-1), high: claimant(2)})
    assert attempts(PROGRAMME) == [high, plain, "optimal-face", "continuation", low]
    assert hvi.solve(PROGRAMME).route == f"the specialised method {high}"


def test_a_claimant_that_ends_hands_the_problem_on(plug):
    plug("mine", hvi_methods={"mine": claimant(ending="passes")})
    result = hvi.solve(PROGRAMME)
    assert result.status == "converged"
    assert result.route.startswith("the specialised method mine; then optimal-face")
    plug("mine", hvi_methods={"mine": claimant(ending="stalls")})
    assert hvi.solve(PROGRAMME).message == "Mine gave up."


def test_options_turn_no_route_off():
    assert attempts(PROGRAMME, starts=5) == attempts(PROGRAMME)
    assert "optimal face" in hvi.solve(PROGRAMME, starts=5).route
    assert attempts(PROGRAMME, inner="newton") == ["continuation", "optimal-face"]


def test_starts_reach_a_nonconvex_criterion_on_a_face():
    far = hvi.Gradient(lambda x: -x, value=lambda x: -x @ x / 2, convex=False)
    rows = hvi.Polyhedron([[1, 3, 0]], [3], lower=0)
    result = hvi.solve(hvi.Problem(hvi.Linear([0, 0, 1]) + rows, far, [0, 1, 0]), starts=12)
    assert (result.status, "optimal face" in result.route) == ("converged", True)
    np.testing.assert_allclose(result.x, [3, 0, 0], atol=1e-8)


def test_explain_refuses_what_solve_refuses():
    with pytest.raises(hvi.InputError, match="not monotone"):
        hvi.explain(hvi.Problem(hvi.Affine([[-1]])))
    with pytest.raises(hvi.InputError, match="must be a Problem"):
        hvi.explain("planted")


def test_auto_can_be_prepared_and_iterated_by_hand():
    method = hvi.Auto().prepare(PROGRAMME, tol=1e-8, max_iterations=10)
    iterates = method.iterate(PROGRAMME, np.zeros(3), np.random.default_rng(0))
    answer = next(each for each in iterates if each.error_estimate <= 1e-8)
    np.testing.assert_allclose(answer.x, [0.5, 0.5, 0], atol=1e-12)


def route(*estimates, reason=None):
    def begin():
        for estimate in estimates:
            yield hvi.Iterate(np.array([estimate]), error_estimate=estimate)
        return reason

    return begin


def test_a_later_attempt_shows_only_points_that_are_better():
    runs = [Attempt("a", route(0.1), patience=None), Attempt("b", route(0.5, 0.01))]
    assert [each.x[0] for each in in_turn(runs, 1e-8)] == [0.1, 0.1, 0.01]


def test_a_refused_claim_does_not_hide_later_points():
    runs = [Attempt("a", route(0.0)), Attempt("b", route(0.5))]
    assert [each.x[0] for each in in_turn(runs, 1e-8)] == [0, 0.5]


def test_a_paused_attempt_goes_on_last_and_gives_the_reason():
    first = Attempt("a", route(0.4, 0.3, 0.1, reason=hvi.Stalled("a")), patience=2)
    iterates = in_turn([first, Attempt("b", route(0.2, reason=hvi.Stalled("b")))], 1e-8)
    assert [next(iterates).x[0] for _ in range(4)] == [0.4, 0.3, 0.2, 0.1]
    with pytest.raises(hvi.Stalled, match="a"):
        next(iterates)


def test_a_receding_horizon_follows_the_active_set(monkeypatch, tmp_path):
    import daqp

    monkeypatch.setattr(horizon, "PERIODS", 5)
    monkeypatch.setattr(horizon, "STEPS", 10)
    result, routes = None, []
    for matrix, offset, rows, limits in horizon.steps():
        problem = hvi.Problem(hvi.Affine(matrix, offset) + hvi.Polyhedron(rows, limits))
        result = hvi.solve(problem, x0=result)
        answer = daqp.solve(matrix, offset, rows, limits, is_avi=True, primal_tol=1e-12)[0]
        assert (result.status, result.evidence) == ("converged", "optimality conditions")
        np.testing.assert_allclose(result.x, answer, atol=1e-8)
        routes.append(result.route)
    assert routes.count("the active set of the start") >= 8

    hvi.save(result, tmp_path / "last.nc")
    for start in (result, hvi.load(tmp_path / "last.nc")):
        assert hvi.solve(attrs.evolve(problem, x0=start)).route == "the active set of the start"
    assert "active set" not in hvi.explain(attrs.evolve(problem, x0=result), x0=0 * offset)


@pytest.mark.parametrize(
    "region",
    [hvi.Box(-9, 9), hvi.Box(upper=[9, 0.25, 9]), hvi.Polyhedron([[1, 2, 3], [3, 1, 1]], [99, 99])],
)
def test_the_result_of_another_problem_is_only_a_start(region):
    earlier = hvi.solve(hvi.Problem(hvi.SquaredDistance([-1, -1, 5]) + hvi.Box(0, 1)))
    result = hvi.solve(hvi.Problem(hvi.SquaredDistance([2, 0, -3]) + region), x0=earlier)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, [2, 0, -3], atol=1e-8)
