"""The search over all equilibria, against published sets and an enumeration of active sets."""

import io
import sys

import numpy as np
import pytest

import hvi_framework as hvi
from hvi_nash import Player, nash_game, price_of_anarchy, price_of_stability, solve_nash
from hvi_nash.pieces import Pieces
from nash_games import Quadratic, by_costs


def near(expected):
    return pytest.approx(np.asarray(expected, float), abs=1e-8)


def selected(players, upper, **keywords):
    result = solve_nash(players, upper, among="all", **keywords)
    assert result.attrs["status"] == "converged", result.attrs["message"]
    assert (result.regret.values < 1e-9).all()
    return result


@pytest.mark.parametrize(
    ("name", "upper", "x"),
    [
        ("gnep-a11", hvi.Linear([1, 0]), [0.5, 0.5]),
        ("gnep-a11", hvi.Linear([-1, 0]), [1, 0]),
        ("gnep-a17", hvi.Linear([1, 0, 0]), [0, 11, 8]),
        ("gnep-a17", hvi.Linear([-1, 0, 0]), [2, 9, 6]),
        ("rosen", hvi.Linear([1, 0]), [0.5, 0.5]),
        ("rosen", hvi.Linear([-1, 0]), [1, 0]),
        ("harker", hvi.Linear([1, 0]), [5, 9]),
        ("harker", hvi.Linear([-1, 0]), [10, 5]),
        ("harker", hvi.SquaredDistance([8, 7]), [9, 6]),
        ("harker", hvi.SquaredDistance([10, 6]), [9.5, 5.5]),
    ],
)
def test_the_published_sets_of_equilibria(name, upper, x):
    assert selected(**by_costs(name), upper=upper, derivatives="jax").x.values == near(x)


def test_each_player_has_prices_of_their_own():
    result = selected(
        **by_costs("gnep-a11"), upper=hvi.SquaredDistance([0.6, 0.4]), derivatives="jax"
    )
    assert result.price.dims == ("player", "constraint")
    assert result.price.values == near([[0.8], [0.2]])


@pytest.mark.parametrize("seed", range(4))
def test_a_random_game_agrees_with_an_enumeration_in_any_units(seed):
    rng, sizes = np.random.default_rng(seed), [[1, 1], [2, 1], [1, 1, 1]][seed % 3]
    game, size = Quadratic.drawn(seed, sizes, 2 if seed % 3 == 0 else 1), sum(sizes)
    pieces, slope, root = game.nonempty_pieces(), rng.standard_normal(size), rng.random((2, size))
    units, money = 10 ** (seed % 2 * rng.uniform(-4, 4, (2, size)))
    other = game.in_units(units, money[: len(sizes)] / money.max())
    for hessian in (0 * root.T @ root, root.T @ root):
        plain = hvi.Affine(hessian, slope)
        values = [plain.value(x) for x in game.stationary_points(pieces, hessian, slope)]
        criterion = hvi.Affine(hessian / units / units[:, None], slope / units)
        best = selected(other.players, criterion, shared=other.shared)
        assert plain.value(best.x.values / units) == pytest.approx(min(values), abs=1e-8)
        assert (best.price.values >= 0).all()
    cost = hvi.Gradient(criterion, value=lambda x: 99 + criterion.value(x))
    worst = price_of_anarchy(nash_game(other.players, shared=other.shared), cost)
    assert worst.attrs["accuracy"] == "exact"
    assert worst.attrs["cost"] == pytest.approx(99 + max(values), abs=1e-8)


def test_no_price_is_too_large():
    # Only the equilibria near x₀ = 0 need a price of about 1e9.
    players = [
        Player(lambda x: 1e9 * (x[0] - 1), hvi.Box(0)),
        Player(lambda x: x[1] - 1, hvi.Box(0)),
    ]
    result = solve_nash(players, hvi.Linear([1, 0]), shared=hvi.HalfSpace([1, 1], 1), among="all")
    assert (result.attrs["status"], result.x.values) == ("converged", near([0, 1]))


def test_the_prices_of_stability_and_anarchy_say_what_they_are():
    game = nash_game(**by_costs("gnep-a11"), derivatives="jax")
    cost = hvi.LeastSquares(np.eye(2), [1, 0.5])
    results = [
        price_of_anarchy(game, cost),
        price_of_anarchy(game, cost, among="variational"),
        price_of_anarchy(game, cost, starts=1, inner="newton"),
        price_of_stability(game, cost, among="all"),
    ]
    assert [(r.attrs["price"], r.attrs["among"], r.attrs["accuracy"]) for r in results] == [
        (pytest.approx(2), "all", "exact"),
        (pytest.approx(1), "variational", "exact"),
        (pytest.approx(1), "variational", "lower bound"),
        (pytest.approx(1), "all", "exact"),
    ]


def test_a_social_cost_that_hides_a_saddle_is_refused():
    cost = hvi.Gradient(lambda x: x[::-1], value=lambda x: 1 + x[0] * x[1])
    with pytest.raises(hvi.InputError, match="must be convex"):
        price_of_anarchy(hvi.make_problem("harker"), cost)


def test_a_ray_of_equilibria_is_reported():
    # Every point of x₀ + x₁ = 0 is an equilibrium.
    players, line = [Player(lambda x, i=i: x[i]) for i in (0, 1)], hvi.AffineSet([[1, 1]], [0])
    best = solve_nash(players, hvi.Linear([1, 0]), shared=line, among="all")
    worst = price_of_anarchy(nash_game(players, shared=line), hvi.SquaredDistance([1, 1]))
    assert best.attrs["status"] == worst.attrs["status"] == "diverged"
    assert np.isnan(worst.attrs["price"])


def test_a_game_may_have_no_equilibrium():
    result = solve_nash([Player(lambda x: -1.0, hvi.Box(0))], hvi.Identity(), among="all")
    assert result.attrs["status"] == "stalled"
    assert "the game has no equilibrium" in result.attrs["message"]


LARGE = Quadratic.drawn(0, [3] * 10, 5)
LARGE = LARGE._replace(matrix=LARGE.matrix + 9 * np.eye(30), offset=LARGE.offset - 9)


def test_a_search_that_is_cut_short_returns_an_equilibrium_and_no_claim(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    keywords = {"shared": LARGE.shared, "among": "all", "max_iterations": 60, "progress": True}
    result = solve_nash(LARGE.players, hvi.Identity(), **keywords)
    assert result.attrs["status"] == "budget_exhausted"
    assert "best equilibrium so far" in result.attrs["message"]
    assert (result.regret.values < 1e-9).all()
    assert "Searching the equilibria" in terminal.getvalue()


def test_the_search_keeps_to_its_time():
    result = solve_nash(
        LARGE.players, hvi.Identity(), shared=LARGE.shared, among="all", max_seconds=1e-9
    )
    assert result.attrs["status"] == "budget_exhausted"
    assert "no equilibrium" in result.attrs["message"]


def test_a_piece_that_cannot_be_solved_forbids_convergence(monkeypatch):
    solve_piece = Pieces.minimiser

    def failing_at_the_best(self, piece, gradient):
        found = solve_piece(self, piece, gradient)
        if found and self.x(found[0])[0] > 9:
            raise hvi.Stalled
        return found

    monkeypatch.setattr(Pieces, "minimiser", failing_at_the_best)
    result = solve_nash(
        **by_costs("harker"), upper=hvi.Linear([-1, 0]), derivatives="jax", among="all"
    )
    assert result.attrs["status"] == "stalled"


ONE = [Player(lambda x: x - 1)]


@pytest.mark.parametrize(
    ("players", "keywords", "message"),
    [
        ([Player(np.sinh)], {}, "needs quadratic costs"),
        ([Player(lambda x: x + np.maximum(x - 1e6, 0))], {}, "needs quadratic costs"),
        (ONE, {"shared": hvi.Ball(0, 1)}, "needs linear constraints"),
        (ONE, {"upper": hvi.L1()}, "convex quadratic criterion"),
        (ONE, {"upper": hvi.Affine([[-1]])}, "convex quadratic criterion"),
        (ONE, {"weights": [2]}, "weights do not change"),
        ([Player(abs, size=501)], {}, "up to 500 unknowns"),
    ],
)
def test_refusals_name_the_cause(players, keywords, message):
    with pytest.raises(hvi.InputError, match=message):
        solve_nash(players, among="all", **keywords)
