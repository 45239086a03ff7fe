"""Published games with shared constraints. A.11 to A.17 are Facchinei and Kanzow's (2010) names.

Each cost is plain arithmetic, so NumPy, JAX and PyTorch can all evaluate it. The problems carry
their own derivatives, and so need neither library.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_nash import Player, nash_game

Array = hvi.toolkit.Array


@attrs.frozen(eq=False)
class Published:
    """``cost(player, x)`` on ``lower ≤ x ≤ upper`` and ``rows · x ≤ rhs``, with its ``answer``.

    ``slopes(x)`` gives the stacked gradients and their Jacobian.
    """

    sizes: list[int]
    cost: Callable[[int, Any], Any]
    slopes: Callable[[Array], tuple[Array, Array]]
    rows: Any
    rhs: Any
    answer: Any
    lower: float = 0.0
    upper: float = np.inf

    @property
    def costs(self) -> list[Callable[[Any], Any]]:
        """One for each player."""
        return [partial(self.cost, player) for player in range(len(self.sizes))]

    def _own(self, order: int, block: slice, x: Array) -> Array:
        return self.slopes(x)[order][block]

    def problem(self) -> hvi.Problem:
        """The variational equilibrium."""
        box, players = hvi.Box(self.lower, self.upper), []
        for cost, size, end in zip(self.costs, self.sizes, np.cumsum(self.sizes), strict=True):
            gradient, jacobian = (partial(self._own, k, slice(end - size, end)) for k in (0, 1))
            players.append(Player(gradient, box, size, cost=cost, jacobian=jacobian))
        game = nash_game(players, shared=[hvi.Polyhedron(self.rows, self.rhs)])
        return attrs.evolve(game, solution=self.answer)


def _affine(matrix: Any, offset: Sequence[float], x: Array) -> tuple[Array, Array]:
    return np.array(matrix) @ x + offset, np.array(matrix, float)


def _a11(player: int, x: Any) -> Any:
    return (x[player] - (1.0, 0.5)[player]) ** 2


_LINEAR, _SQUARE = (0.1, 0.12, 0.15), (0.01, 0.05, 0.01)


def _river_basin(firm: int, x: Any) -> Any:
    price = 3 - 0.01 * x.sum()
    return (_LINEAR[firm] + _SQUARE[firm] * x[firm] - price) * x[firm]


def _switching(user: int, x: Any) -> Any:
    return -x[user] / x.sum() * (1 - x.sum())


def _switching_slopes(x: Array) -> tuple[Array, Array]:
    total = x.sum()
    jacobian = (np.eye(x.size) + 1 - 2 * x[:, None] / total) / total**2
    return 1 - (total - x) / total**2, jacobian


_UNIT_COSTS, _POWERS = (10.0, 8.0, 6.0, 4.0, 2.0), tuple(1 / b for b in (1.2, 1.1, 1, 0.9, 0.8))
_ELASTICITY = 1.1


def _cournot(firm: int, x: Any) -> Any:
    price, power = (5000 / x.sum()) ** (1 / _ELASTICITY), 1 + _POWERS[firm]
    return (_UNIT_COSTS[firm] - price) * x[firm] + 5 / power * (x[firm] / 5) ** power


def _cournot_slopes(x: Array) -> tuple[Array, Array]:
    total, powers = x.sum(), np.array(_POWERS)
    price = (5000 / total) ** (1 / _ELASTICITY)
    fall = price / (_ELASTICITY * total)
    with np.errstate(divide="ignore"):
        own = powers / 5 * (x / 5) ** (powers - 1) + fall
    shared = fall * (1 - (1 + 1 / _ELASTICITY) * x / total)
    return _UNIT_COSTS + (x / 5) ** powers - price + fall * x, np.diag(own) + shared[:, None]


def _a17(player: int, x: Any) -> Any:
    a, b, c = x
    return (a + b) * c + (c * (c - 25) if player else a * (a + b - 25) + b * (b - 38))


def _rosen(player: int, x: Any) -> Any:
    return x[1] * (x[1] + x[0]) if player else x[0] * (x[0] / 2 - x[1])


def _harker(player: int, x: Any) -> Any:
    cross, gain = ((8 / 3, 34.0), (1.25, 24.25))[player]
    return x[player] * (x[player] + cross * x[1 - player] - gain)


GAMES = {
    "gnep-a11": Published(
        [1, 1],
        _a11,
        partial(_affine, [[2, 0], [0, 2]], [-2, -1]),
        [[1, 1]],
        [1],
        answer=[0.75, 0.25],
        lower=-np.inf,
    ),
    "river-basin": Published(
        [1, 1, 1],
        _river_basin,
        partial(_affine, np.diag(_SQUARE) * 2 + 0.01 * (1 + np.eye(3)), [c - 3 for c in _LINEAR]),
        [[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]],
        [100, 100],
        answer=[21.1447960154, 16.027853447, 2.72596270088],
    ),
    "internet-switching": Published(
        [1] * 10, _switching, _switching_slopes, [[1] * 10], [1], answer=[0.09] * 10, lower=0.01
    ),
    "capped-cournot": Published(
        [1] * 5,
        _cournot,
        _cournot_slopes,
        [[1] * 5],
        [75],
        answer=[10.4038480755, 13.0358833302, 15.4073905313, 17.3815496618, 18.7713284011],
    ),
    "gnep-a17": Published(
        [2, 1],
        _a17,
        partial(_affine, 1 + np.eye(3), [-25, -38, -25]),
        [[1, 2, -1], [3, 2, 1]],
        [14, 30],
        answer=[0, 11, 8],
    ),
    "rosen": Published(
        [1, 1], _rosen, partial(_affine, [[1, -1], [1, 2]], [0, 0]), [[-1, -1]], [-1], answer=[1, 0]
    ),
    "harker": Published(
        [1, 1],
        _harker,
        partial(_affine, [[2, 8 / 3], [1.25, 2]], [-34, -24.25]),
        [[1, 1]],
        [15],
        answer=[5, 9],
        upper=10,
    ),
}


def gnep_a11() -> hvi.Problem:
    """Game A.11. Each ``(t, 1 − t)`` with ``½ ≤ t ≤ 1`` is an equilibrium, and ¾ is variational."""
    return GAMES["gnep-a11"].problem()


def river_basin() -> hvi.Problem:
    """Game A.13: three firms under two limits on pollution (Krawczyk and Uryasev, 2000)."""
    return GAMES["river-basin"].problem()


def internet_switching() -> hvi.Problem:
    """Game A.14: ten users share a buffer. The costs are undefined at zero."""
    return GAMES["internet-switching"].problem()


def capped_cournot() -> hvi.Problem:
    """Game A.16: the five firms of Murphy, Sherali and Soyster (1982), with a joint cap of 75."""
    return GAMES["capped-cournot"].problem()


def gnep_a17() -> hvi.Problem:
    """Game A.17. Each ``(t, 11 − t, 8 − t)`` with ``0 ≤ t ≤ 2`` is an equilibrium.

    Reference: Nabetani, Tseng and Fukushima (2011).
    """
    return GAMES["gnep-a17"].problem()


def rosen() -> hvi.Problem:
    """The example of Rosen (1965). Each ``(t, 1 − t)`` with ``½ ≤ t ≤ 1`` is an equilibrium."""
    return GAMES["rosen"].problem()


def harker() -> hvi.Problem:
    """Harker's (1991) game. Its equilibria are (5, 9) and each ``(t, 15 − t)``, ``9 ≤ t ≤ 10``."""
    return GAMES["harker"].problem()
