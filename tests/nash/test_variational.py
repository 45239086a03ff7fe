"""Variational equilibria, their prices and regrets, against closed forms and CVXPY."""

import math
import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import hvi_framework as hvi
from hvi_catalog.equilibria.markets import Fleet
from hvi_catalog.equilibria.published import GAMES
from hvi_nash import Constraint, Player, nash_game, solve_nash
from nash_games import Quadratic, by_costs

PRICES = {
    "gnep-a11": [0.5],
    "river-basin": [0.574359999355, 0],
    "internet-switching": [0],
    "capped-cournot": [27.9285649471],
    "gnep-a17": [3, 1],
    "rosen": [1],
    "harker": [0],
}


def near(expected):
    return pytest.approx(np.asarray(expected, float), abs=1e-8)


def solved(*arguments, **keywords):
    result = solve_nash(*arguments, **keywords)
    assert result.attrs["status"] == "converged", result.attrs["message"]
    assert (result.regret.values < 1e-10).all()
    return result


def wanting(index, target, strategies=None, **keywords):
    """A player with the cost ``(x[index] − target)²``."""
    return Player(
        lambda x: 2 * (x[index] - target),
        strategies,
        cost=lambda x: (x[index] - target) ** 2,
        **keywords,
    )


PAIR = [wanting(0, 3), wanting(1, 4)]
DISC = Constraint(lambda x: x @ x - 1, jacobian=lambda x: 2 * x, name="disc")


@pytest.mark.parametrize("name", GAMES)
def test_a_published_game_from_its_costs_alone(name, library):
    result = solved(**by_costs(name), derivatives=library)
    assert result.x.values == near(GAMES[name].answer)
    assert result.price.values == near(PRICES[name])
    assert result.cost.values == near([cost(result.x.values) for cost in GAMES[name].costs])
    assert "Other equilibria may exist" in result.attrs["message"]


@pytest.mark.parametrize("upper", [None, hvi.Identity()])
def test_weights_give_a_normalised_equilibrium_though_they_break_monotonicity(upper):
    result = solved(**by_costs("rosen"), upper=upper, derivatives="jax", weights=[10, 1])
    assert result.x.values == near([4 / 7, 3 / 7])
    assert result.price.values == near([10 / 7])


def test_a_result_is_labelled_and_can_be_saved(tmp_path):
    players = [wanting(0, 3, name="north"), wanting(1, 4, hvi.L1(1), name="south")]
    quota = hvi.Polyhedron([[1, 1], [1, 0]], [3, 9], lower=0)
    result = solved(players, shared=quota, weights={"south": 2})
    hvi.save(result, tmp_path / "market.nc")
    result = hvi.load(tmp_path / "market.nc")
    # 2 (x₀ − 3) = 2 (2 (x₁ − 4) + 1) = −price
    assert result.x.groupby("owner").sum().values == near([2 / 3, 7 / 3])
    assert result.price.sel(constraint=["shared[0][0]", "shared[0][1]"]).values == near([14 / 3, 0])
    assert result.cost.sel(player="south") == pytest.approx(25 / 9 + 7 / 3)


@pytest.mark.parametrize(
    ("shared", "x", "price"),
    [
        ([DISC], [0.6, 0.8], [4]),
        ([hvi.Ball(0, 1) + hvi.HalfSpace([0, 1], 0.6)], [0.8, 0.6], [5.5, 3.5]),
        ([hvi.L1Ball(2)], [0.5, 1.5], [5 * math.sqrt(2)]),
        ([hvi.Simplex(9)], [4, 5], [-2]),
        ([hvi.Polyhedron([[1, 0]], row_lower=[5]), hvi.Box(upper=[9, 1])], [5, 1], [-4]),
    ],
)
def test_any_set_can_be_shared(shared, x, price):
    result = solved(PAIR, shared=shared)
    assert (result.x.values, result.price.values) == (near(x), near(price))


def test_a_constraint_with_many_values_is_differentiated(library, xp):
    limits = Constraint(lambda x: xp.stack([xp.exp(x).sum() - 4, x[1] - 0.6, x[0] - 5]))
    result = solved(PAIR, shared=[limits], derivatives=library)
    first = math.log(4 - math.exp(0.6))
    price = 2 * (3 - first) / math.exp(first)
    assert result.x.values == near([first, 0.6])
    assert result.price.values == near([price, 6.8 - price * math.exp(0.6), 0])


def test_a_criterion_selects_up_to_a_curved_constraint():
    # The equilibria are the chord x₀ + x₁ = 0.2 of the disc.
    players = [Player(lambda x: x.sum() - 0.2)] * 2
    result = solved(players, hvi.SquaredDistance([3, 0]), shared=[DISC])
    assert result.x.values == near([0.8, -0.6])


def test_other_methods_project_on_a_curved_constraint():
    game = nash_game(PAIR, shared=[DISC])
    assert hvi.solve(game, "agraal", metrics=[]).x.values == pytest.approx([0.6, 0.8], abs=1e-7)
    (region,), ball = game.lower.resolvents, hvi.Ball(0, 1)
    for x in ([3.0, -1.0], [0.1, 0.2]):
        assert region.jacobian(x, 1.0) == near(ball.jacobian(x, 1.0) @ np.eye(2))


def test_a_quadratic_game_is_an_affine_problem_and_a_kink_is_not_overlooked(library, xp):
    game = nash_game(**by_costs("harker"), derivatives=library)
    assert game.lower.operator.is_affine
    capped = Player(cost=lambda x: xp.clip(x[0] - 1e5, 0, None) ** 2 - x[0])
    assert not nash_game([capped], derivatives=library).lower.operator.is_affine


def test_a_game_in_jax_pickles():
    game = pickle.loads(pickle.dumps(nash_game(**by_costs("capped-cournot"), derivatives="jax")))
    x, by_hand = np.arange(1.0, 6), hvi.make_problem("capped-cournot").lower.operator
    assert game.lower.operator.jacobian(x) == near(by_hand.jacobian(x))


def test_plain_gradients_are_read_anew_at_each_call():
    target = [1.0]
    game = nash_game([Player(lambda x: x - target[0])])
    target[0] = 2.0
    assert hvi.solve(game).x.values == near([2])


def test_the_default_start_is_where_the_costs_are_defined():
    players = [Player(lambda x, i=i: x.sum() + x[i] - math.sqrt(x[i]) ** -2) for i in range(3)]
    assert solved(players).x.values == near([0.5] * 3)


def test_an_infinite_curvature_at_the_answer():
    # The marginal costs are 1.5 √x − 1 and 1.5 √x + 1.
    players = [
        Player(cost=lambda x, i=i: x[i] ** 1.5 + (2.0 * i - 1) * x[i], strategies=hvi.Box(0))
        for i in (0, 1)
    ]
    assert solved(players, hvi.Identity(), derivatives="jax").x.values == near([4 / 9, 0])


@pytest.mark.parametrize("seed", range(2))
def test_prices_follow_a_change_of_units(seed):
    game, rng = Quadratic.drawn(seed, [2, 2], 2), np.random.default_rng(seed)
    game = game._replace(matrix=game.matrix + 3 * np.eye(4), offset=game.offset - 9)
    plain, units = solved(game.players, shared=game.shared), 10 ** rng.uniform(-4, 4, 4)
    other = game.in_units(units, [1e-5, 1e-5])
    result = solved(other.players, shared=other.shared)
    assert plain.price.values.max() > 0
    assert result.x.values / units == near(plain.x.values)
    assert result.price.values * 1e5 == near(plain.price.values)


def test_regret_is_what_a_best_response_saves():
    class Lazy(hvi.Method):
        def iterate(self, problem, x0, rng):
            yield hvi.Iterate(np.array([1.0, 1.0]))

    # With the other at 1, each can go up to 2. The second player has only a gradient.
    players = [wanting(0, 3), Player(lambda x: x[1] ** 3 - 27)]
    result = solve_nash(players, hvi.Identity(), shared=[hvi.HalfSpace([1, 1], 3)], method=Lazy())
    assert result.regret.values == near([4 - 1, 27 - 15 / 4])
    assert np.isnan(result.cost.values).tolist() == [False, True]


def test_a_regret_refutes_a_point_that_only_meets_the_conditions():
    # The slope drops at 1.5, so the cost has a local minimum at 2 and a lower one at −1.
    result = solve_nash([Player(lambda x: x + 1 - 3 * (x > 1.5))], x0=[2])
    assert (result.attrs["status"], result.x.item()) == ("stalled", 2)
    assert "players[0] saves" in result.attrs["message"]


def test_a_game_without_an_equilibrium_does_not_converge():
    result = solve_nash([Player(lambda x: 1.0), wanting(1, 4)])
    assert result.attrs["status"] == "diverged"
    assert np.isnan(result.regret.values).all()


def test_a_selection_in_a_game_that_is_not_monotone_makes_no_claim():
    # Each wants tanh(3 × the other), so there are three isolated equilibria.
    players = [Player(lambda x, i=i: x[i] - np.tanh(3 * x[1 - i])) for i in (0, 1)]
    result = solve_nash(players, hvi.SquaredDistance([0.4, 0.4]), x0=[1, 1])
    assert result.attrs["status"] != "converged"
    assert "not monotone" in result.attrs["message"]


def test_a_constraint_without_prices_stalls():
    point = Constraint(lambda x: x @ x, jacobian=lambda x: 2 * x)
    result = hvi.solve(nash_game(PAIR, shared=[point], x0=[0, 0]), "extragradient", metrics=[])
    assert result.attrs["status"] == "stalled"


@pytest.mark.parametrize("takes_prices", [True, False])
def test_many_vehicles_meet_through_a_few_aggregates(takes_prices):
    import cvxpy as cp

    fleet, count = Fleet.drawn(24, 1), 24

    def cost(x, own):
        bill = (fleet.base + x.reshape(count, -1).mean(axis=0)) @ x[own]
        return bill - takes_prices / (2 * count) * x[own] @ x[own]

    players = [Player(cost=lambda x, o=o: cost(x, o), strategies=s) for o, s in fleet.blocks()]
    game = {
        "upper": hvi.SquaredDistance(fleet.wish.ravel()),
        "shared": fleet.line,
        "derivatives": "jax",
    }
    jacobian = nash_game(players, **game).lower.operator.jacobian(fleet.wish.ravel())
    assert [factor.shape for _, factor in jacobian.grams] == [(24, 24 * count)]
    result = solved(players, **game)

    x, tight = cp.Variable((count, 24)), {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12}
    load, own = (
        cp.sum(x, axis=0) / count,
        [x >= 0, x <= fleet.power, cp.sum(x, axis=1) == fleet.energy],
    )
    potential = cp.sum_squares(fleet.base + load) + (not takes_prices) * cp.sum_squares(x / count)
    cp.Problem(cp.Minimize(potential / 2), [*own, line := load <= fleet.cap]).solve(
        "CLARABEL", **tight
    )
    assert line.dual_value.max() > 0.01
    assert result.price.values == pytest.approx(count * line.dual_value, abs=1e-6)
    if takes_prices:
        nearest = cp.Minimize(cp.sum_squares(x - fleet.wish))
        cp.Problem(nearest, [*own, load == load.value]).solve("CLARABEL", **tight)
    assert result.x.values == pytest.approx(x.value.ravel(), abs=1e-4)


def test_a_coupling_that_only_looks_aggregative_is_kept_whole():
    matrix = np.ones((300, 300)) + np.eye(300)
    matrix[0, 30] = matrix[30, 0] = 1.5  # between two players of one group
    rows = np.split(matrix, 30)
    players = [
        Player(own.dot, size=10, jacobian=lambda x, own=own: sparse.csr_array(own)) for own in rows
    ]
    x = np.random.default_rng(0).standard_normal(300)
    assert nash_game(players).lower.forward(x) == near(matrix @ x)


def test_a_cost_need_only_be_convex_on_its_equations():
    saddle = Player(cost=lambda x: -x[0] * x[1], strategies=hvi.Simplex(), size=2)
    assert solved([saddle], derivatives="jax").x.values == near([0.5, 0.5])


def one(cost, strategies=None, size=None):
    return lambda: solve_nash(
        [Player(None, strategies, size, cost=cost, name="a")], derivatives="jax"
    )


def dipped(x):
    """Its curvature is positive wherever it has one, but it is lower beyond a cliff."""
    return x[0] ** 4 - 1e9 * (x[0] > 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (one(lambda x: -(x[0] ** 2)), "player 'a' is not convex.*eigenvalue -2"),
        (one(lambda x: (x[0] ** 2 - 1) ** 2), "not convex.*eigenvalue -4 at x"),
        (lambda: solve_nash([Player(lambda x: 4 * x**3, cost=dipped)]), "below its tangent"),
        (one(lambda x: x**2, size=2), r"must be a scalar, but has shape \(2,\)"),
        (one(lambda x: np.log(x[0])), "hands x to NumPy.*jax.numpy"),
        (one(lambda x: x[1] ** 2), "sizes add up to 1"),
        (one(lambda x: jnp.log(-1 - x[0] ** 2)), "NaN or infinite at every start"),
        (lambda: solve_nash([Player(cost=sum)]), "pass derivatives='jax' or 'torch'"),
        (lambda: solve_nash(PAIR, shared=[hvi.Simplices([3])]), "sizes add up to 2"),
        (lambda: solve_nash(PAIR, shared=[hvi.L1()]), r"shared\[0\] must be a set"),
        (lambda: solve_nash(PAIR, shared=[hvi.Simplex(), hvi.Box(2)]), "constraints are empty"),
        (lambda: solve_nash(PAIR, shared=[DISC, hvi.Box(0.8)]), "constraints are empty"),
        (lambda: solve_nash(PAIR, shared=[Constraint(sum)]), "give its jacobian"),
        (
            lambda: solve_nash(
                PAIR, shared=Constraint(lambda x: -x @ x, jacobian=lambda x: -2 * x)
            ),
            r"shared\[0\] is not convex",
        ),
        (lambda: solve_nash([Player(abs, jacobian=lambda x: [1, 2])]), r"must have shape \(1, 1\)"),
        (lambda: solve_nash(PAIR, weights=[1, 0]), "2 positive numbers"),
        (lambda: solve_nash(PAIR, weights={"east": 2}), "Unknown player 'east'"),
        (lambda: solve_nash([wanting(0, 1, name="a")] * 2), "named 'a'"),
        (lambda: solve_nash(PAIR, among="every"), "Unknown among"),
        (lambda: nash_game(PAIR, among="all"), "Use solve_nash"),
        (lambda: Player(size=2), "needs a cost or a gradient"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(hvi.InputError, match=message):
        call()
