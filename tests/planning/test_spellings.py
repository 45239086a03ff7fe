"""However a problem is written, it has one plan and one answer."""

import attrs
import numpy as np
import pytest
from scipy import linalg, sparse

import hvi_framework as hvi
from hvi_framework.testing import check_resolvent
from studies.benchmarks.games import planted


@attrs.frozen(eq=False)
class Outside(hvi.Resolvent):
    """A user's block, which offers nothing but its resolvent and an equivalent."""

    does: object
    says: object = None

    def resolve(self, x, step=1.0):
        whole = hvi.Problem(self.does).lower
        shrink = 1 + step * whole.operator.lipschitz  # the operator is zero or the identity
        return whole.resolve(x / shrink, step / shrink)

    def equivalent(self, shape):
        return self.says or self.does


class Clip(hvi.Resolvent):
    """A user's box that does not say so."""

    is_set = is_separable = True

    def __init__(self, lower, upper):
        self.lower, self.upper = lower, upper

    def resolve(self, x, step=1.0):
        return np.clip(x, self.lower, self.upper)


def boxes(lower, upper):
    eye, half = np.eye(lower.size), lower.size // 2
    return [
        hvi.Box(lower, upper),
        hvi.Box(lower) + hvi.Box(upper=upper),
        hvi.Polyhedron(lower=lower, upper=upper),
        hvi.Polyhedron(np.vstack([2 * eye, -eye]), np.append(2 * upper, -lower)),
        hvi.Composed(hvi.Box(lower, upper), sparse.eye_array(lower.size)),
        hvi.Product(
            [hvi.Box(lower[:half], upper[:half]), Outside(hvi.Box(lower[half:], upper[half:]))],
            [half, lower.size - half],
        ),
        3 * Outside(hvi.Box(lower, upper)),
        Clip(lower, upper),
    ]


def simplices(sizes):
    sums, ones = linalg.block_diag(*map(np.ones, sizes)), np.ones(len(sizes))
    return [
        hvi.Simplices(sizes),
        hvi.Product([hvi.Simplex()] * len(sizes), sizes),
        hvi.Polyhedron(
            equality_matrix=sparse.csr_array(4 * sums[::-1]), equality_rhs=4 * ones, lower=0
        ),
        hvi.AffineSet(sums, ones) + hvi.Box(0, 1),
        hvi.Composed(hvi.Box(1, 1), sums) + hvi.Box(0),
        Outside(hvi.Simplices(sizes)),
    ]


def equations(rows, values):
    return [
        hvi.AffineSet(rows, values),
        hvi.Polyhedron(equality_matrix=rows, equality_rhs=values),
        hvi.Polyhedron(sparse.csr_array(rows), values, row_lower=values),
        hvi.Composed(Outside(hvi.Box(values, values)), rows),
    ]


def distances(center):
    eye = sparse.eye_array(center.size)
    return [
        hvi.SquaredDistance(center),
        2 * hvi.SquaredDistance(center),
        hvi.Identity() + hvi.Linear(-center),
        hvi.Affine(4 * eye.toarray(), -4 * center),
        hvi.LeastSquares(eye, center),
    ]


def pressed(rng, n):
    """A point of the unit box, a cost that keeps it there, and a point that it is nearest to."""
    side = rng.choice([-1, 0, 0, 1], n)
    x = np.where(side == 0, rng.uniform(0.2, 0.8, n), side > 0)
    return x, -side * rng.integers(0, 2, n) * 1.0, x + side * rng.uniform(0.1, 1, n)


def fit_on_a_box(rng):
    (x, cost, center), rows = pressed(rng, 12), rng.normal(size=(4, 12))
    fits = [
        hvi.LeastSquares(rows, rows @ x) + hvi.Linear(cost),
        8 * (hvi.LeastSquares(sparse.csr_array(rows), rows @ x) + hvi.Linear(cost)),
        hvi.Affine(rows.T @ rows, cost - rows.T @ rows @ x),
    ]
    return [fits, boxes(0 * x, 1 + 0 * x)], distances(center + rows.T @ rng.normal(size=4)), x


def programme(rng):
    (x, cost, center), rows = pressed(rng, 12), rng.normal(size=(3, 12))
    cost = cost + rows.T @ rng.normal(size=3)
    costs = [hvi.Linear(cost), hvi.Linear(cost) / 8, hvi.Affine(np.zeros((12, 12)), cost)]
    parts = [costs, equations(rows, rows @ x), boxes(0 * x, 1 + 0 * x)]
    return parts, distances(center + rows.T @ rng.normal(size=3)), x


def game(rng):
    payoff, x = planted(12, 3)
    matrix = np.block([[0 * payoff, -payoff], [payoff.T, 0 * payoff]])
    own = hvi.make_problem("matrix-game", payoff=payoff).lower.operator
    shift = np.repeat(rng.normal(size=2), 12)  # a constant payoff changes nothing
    operators = [own, 2 * own, hvi.Affine(matrix), hvi.Affine(sparse.csr_array(matrix), shift)]
    entropies = [hvi.NegativeEntropy(), 5 * hvi.NegativeEntropy(), Outside(hvi.NegativeEntropy())]
    return [operators, simplices([12, 12])], entropies, x


def elastic_net(rng):
    """Large enough for interior points."""
    rows = sparse.random_array((40, 240), density=0.1, rng=rng, data_sampler=rng.standard_normal)
    pull = rows.T @ rng.normal(size=40)
    x, eye = pull - np.clip(pull, -1, 1), sparse.eye_array(240)
    fits = [hvi.LeastSquares(rows, rows @ x), 1e3 * hvi.LeastSquares(rows.toarray(), rows @ x)]
    nets = [
        hvi.L1() + hvi.Identity(),
        4 * (hvi.Affine(eye) + hvi.Composed(hvi.L1(), eye)),
        Outside(hvi.L1() + hvi.Identity()),
    ]
    return [fits], nets, x


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("draw", "first"),
    [
        (fit_on_a_box, "continuation"),
        (programme, "optimal-face"),
        (game, "game-supports"),
        (elastic_net, "interior points"),
    ],
)
def test_every_spelling_has_the_same_plan_and_answer(draw, first, seed):
    rng = np.random.default_rng(seed)
    parts, uppers, answer = draw(rng)
    count, plans = max(map(len, [*parts, uppers])), set()
    orders = [np.resize(rng.permutation(len(each)), count) for each in (*parts, uppers)]
    for *below, above in zip(*orders, strict=True):
        lower = sum(choices[k] for choices, k in zip(parts, below, strict=True))
        problem = hvi.Problem(lower, uppers[above], 0 * answer)
        plans.add(hvi.explain(problem))
        result = hvi.solve(problem, metrics=[])
        assert result.status == "converged"
        assert np.linalg.norm(result.x - answer) <= 1e-8 * max(1, np.linalg.norm(answer))
    (plan,) = plans
    assert f"1. {first}," in plan


def test_a_game_with_costs_and_other_totals():
    """The row player's second strategy costs 1 more, and her strategies sum to 2."""
    operator = hvi.Affine(
        [[0, 0, -1, 1], [0, 0, 1, -1], [1, -1, 0, 0], [-1, 1, 0, 0]], [0, 1, 0, 0]
    )
    result = hvi.solve(hvi.Problem(operator + hvi.Simplices([2, 2], [2, 3]), 2 * hvi.Identity()))
    assert (result.status, result.route) == ("converged", "the specialised method game-supports")
    np.testing.assert_allclose(result.x, [1, 1, 1.25, 1.75])


def test_a_matrix_with_a_term_within_a_player_is_no_game():
    operator = hvi.Affine([[1, 0, -1, 1], [0, 0, 1, -1], [1, -1, 0, 0], [-1, 1, 0, 0]])
    assert "game" not in hvi.explain(hvi.Problem(operator + hvi.Simplices([2, 2])))


def test_simplices_beside_a_box():
    rows = hvi.Polyhedron(equality_matrix=[[0, 1, 1, 0]], equality_rhs=[2], lower=[-1, 0, 0, 5])
    blocks = hvi.Product([hvi.Box(-1), hvi.Simplex(2), hvi.Box(5)], [1, 2, 1])
    problems = [hvi.Problem(hvi.SquaredDistance([-3, 4, 3, 0]) + each) for each in (rows, blocks)]
    assert hvi.explain(problems[0]) == hvi.explain(problems[1])
    np.testing.assert_allclose(hvi.solve(problems[0]).x, [-1, 1.5, 0.5, 5])


@pytest.mark.parametrize(
    ("region", "nearest"),
    [
        ({"lower": 0, "upper": [1.2, 9]}, [1.2, 0.8]),
        ({"lower": [0, 0.7]}, [1.3, 0.7]),
        ({"lower": 0, "equality_matrix": [[2, 1]]}, [0.6, 0.8]),
    ],
)
def test_rows_that_only_look_like_a_simplex(region, nearest):
    rows = hvi.Polyhedron(**{"equality_matrix": [[1, 1]], "equality_rhs": [2]} | region)
    np.testing.assert_allclose(
        hvi.solve(hvi.Problem(hvi.SquaredDistance([5, 3]) + rows)).x, nearest
    )


def test_an_l1_ball_is_rows_for_a_linear_programme():
    result = hvi.solve(hvi.Problem(hvi.Linear([2, -2, 1]) + hvi.L1Ball(4), hvi.Identity()))
    assert "optimal face" in result.route
    np.testing.assert_allclose(result.x, [-2, 2, 0], atol=1e-12)


def test_the_check_and_solution_set_read_an_equivalent():
    problem = hvi.Problem(hvi.Linear([1, 0]) + Outside(hvi.Box(2, 3)), hvi.Identity())
    np.testing.assert_allclose(hvi.solution_set(problem).point, [2, 2])

    class Boastful(hvi.Method):
        def iterate(self, problem, x0, rng):
            yield hvi.Iterate(np.array([2.0, 3.0]), error_estimate=0.0)

    assert hvi.solve(problem, Boastful()).status == "stalled"


class Circle(Clip):
    def equivalent(self, shape):
        return Circle(0, 1)


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (Outside(hvi.Box(), "a box"), "must be an operator, a resolvent"),
        (Outside(hvi.Box(), hvi.Box([0, 0, 0])), "does not take points of shape"),
        (Circle(0, 1), "never leads to built-in blocks"),
    ],
)
def test_a_bad_equivalent_is_refused(block, cause):
    with pytest.raises(hvi.InputError, match=f"The equivalent of .* {cause}"):
        hvi.solve(hvi.Problem(hvi.SquaredDistance([1, 2]) + block))


def test_the_kit_holds_an_equivalent_to_the_resolvent():
    check_resolvent(Outside(hvi.L1() + hvi.Box(-1, 2)), 3, examples=20)
    for does, says in [(hvi.Box(0, 1), hvi.Box(0, 1.001)), (hvi.Box(0), hvi.Box(0, 5000))]:
        with pytest.raises(AssertionError, match="away from its equivalent"):
            check_resolvent(Outside(does, says), 3, examples=20)
