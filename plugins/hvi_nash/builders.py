"""Games as problems, which any method can solve.

Reference: Samadi and Yousefian (2025), sections 1.1.2 and 1.1.3, and for two levels Dvurechensky,
Ebner, Schnebel, Shtern and Staudigl (2026), Example 1.2.
"""

from collections.abc import Iterable
from typing import Any

import hvi_framework as hvi
from hvi_nash.game import Game
from hvi_nash.players import Player
from hvi_nash.stating import as_among, stated


def nash_game(
    players: Iterable[Player],
    upper: Any = None,
    *,
    shared: Any = (),
    derivatives: str | None = None,
    weights: Any = None,
    among: str = "variational",
    lipschitz: float | None = None,
    x0: Any = None,
) -> hvi.Problem:
    """The variational equilibrium that ``upper`` prefers, or with no upper level any of them.

    The arguments are those of `solve_nash`, which alone can select ``among="all"``. Most methods
    need the players' stacked gradients to be monotone; ``lipschitz`` is their constant, if known.

    Examples
    --------
    >>> players = [
    ...     Player(lambda x: 1 - 0.1 * x[1], hvi.Box(11, 60)),
    ...     Player(lambda x: 0.1 * x[0], hvi.Box(10, 50)),
    ... ]
    >>> hvi.solve(nash_game(players, hvi.SquaredDistance([30, 30]))).x.values.round(6)
    array([30., 10.])
    """
    if as_among(among) == "all":
        raise hvi.InputError(
            "The equilibria of among='all' are not the solutions of one Problem. Use solve_nash."
        )
    level, start = stated(Game.of(players, shared, derivatives, weights), x0, lipschitz)
    return hvi.Problem(level, upper, start, name="nash-game")


def generalized_nash_game(
    players: Iterable[Player],
    *,
    equations: hvi.Operator | None = None,
    complementarity: hvi.Operator | None = None,
    derivatives: str | None = None,
    lipschitz: float | None = None,
    x0: Any = None,
) -> hvi.Problem:
    """A game whose players share the constraint ``F(x) = 0`` or ``0 ≤ x ⊥ F(x) ≥ 0``.

    Give the monotone ``F`` as ``equations`` or as ``complementarity``. The constraint becomes the
    lower level and the game the upper one. The answer is a variational equilibrium, in which all
    players put the same price on the constraint; the game may have other equilibria too. For
    constraints that are sets or inequalities, `nash_game` is faster and takes a criterion.

    Examples
    --------
    >>> players = [Player(lambda x: x[0] - 3), Player(lambda x: x[1] - 1)]
    >>> game = generalized_nash_game(players, equations=hvi.LeastSquares([[1, 1]], [2]))
    >>> hvi.solve(game).x.values.round(6) + 0
    array([2., 0.])
    """
    given = [shared for shared in (equations, complementarity) if shared is not None]
    if len(given) != 1 or not isinstance(given[0], hvi.Operator):
        raise hvi.InputError(
            "Give exactly one of equations and complementarity, as an operator such as "
            "hvi.Affine(matrix, offset) or hvi.Function(f)."
        )
    game, start = stated(Game.of(players, derivatives=derivatives), x0, lipschitz)
    lower = given[0] if complementarity is None else given[0] + hvi.Box(lower=0)
    return hvi.Problem(lower, game, start, name="generalized-nash-game")


def two_level_game(
    followers: Iterable[Player],
    leaders: Iterable[Player],
    *,
    derivatives: str | None = None,
    follower_lipschitz: float | None = None,
    leader_lipschitz: float | None = None,
    x0: Any = None,
) -> hvi.Problem:
    """The equilibrium of the ``followers`` on which the ``leaders`` settle in a game of their own.

    Both lists divide the same ``x`` into consecutive blocks, so list the followers leader by
    leader. The answer is a variational equilibrium of the leaders' game.

    Examples
    --------
    >>> followers = [Player(lambda x: x[0] - x[1]), Player(lambda x: x[1] - x[0])]
    >>> leaders = [Player(lambda x: x[0] - 1), Player(lambda x: x[1] - 5)]
    >>> hvi.solve(two_level_game(followers, leaders)).x.values.round(6)
    array([3., 3.])
    """
    below = Game.of(followers, derivatives=derivatives, name="followers")
    above = Game.of(leaders, derivatives=derivatives, name="leaders")
    if above.size != below.size:
        raise hvi.InputError(
            f"The followers have {below.size} unknowns but the leaders have {above.size}. "
            "Give each leader the size of all its followers together."
        )
    lower, start = stated(below, x0, follower_lipschitz)
    upper, _ = stated(above, x0, leader_lipschitz)
    return hvi.Problem(lower, upper, start, name="two-level-game")
