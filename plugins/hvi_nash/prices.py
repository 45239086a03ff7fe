"""The prices of the shared constraints at an equilibrium.

They are the multipliers of the projection of ``x − F(x)``, which is ``x`` itself.
"""

from typing import Any

import numpy as np

import hvi_framework as hvi
from hvi_nash.conditions import Field
from hvi_nash.game import Game
from hvi_nash.newton import solution
from hvi_nash.region import Region
from hvi_nash.responses import deviations, own_force

Array = hvi.toolkit.Array


def _multipliers(game: Game, region: Region, x: Array, owners: Any) -> Array | None:
    """The projection weighs each entry in its own unit, and in the money of its owner."""
    force, lengths = own_force(game, x), game.region.lengths(x)
    money = np.bincount(owners, abs(force) * lengths)
    weights = np.where(money > 0, money, money.max() or 1.0)[owners] / lengths**2
    found = solution(Field.pull(weights, x, force), region, x, is_placed=False)
    if found is None:
        return None
    multipliers, at = found.parts[1], found.point
    is_slack = (-at.own > at.coupled)[x.size :]
    return np.where(is_slack, 0.0, multipliers)


def _places(game: Game, x: Array) -> list[tuple[str, slice, bool]]:
    """Each price's label, its multipliers, and whether it is their norm."""
    sizes = [
        [part.matrix.shape[0] for part in game.regions],
        [sum(curve.value(x).size for curve in part.curves) for part in game.regions],
        [sum(term.matrix.shape[0] for term in part.terms) for part in game.regions],
    ]
    ends = np.cumsum(sizes).reshape(3, -1)
    starts, places = ends - sizes, []
    for index, item in enumerate(game.shared, 1):
        single = [k for kind in (0, 1) for k in range(starts[kind, index], ends[kind, index])]
        own = [(slice(k, k + 1), False) for k in single]
        own += [(slice(starts[2, index], ends[2, index]), True)] if sizes[2][index] else []
        name = getattr(item, "name", None) or f"shared[{index - 1}]"
        places += [(f"{name}[{k}]" if len(own) > 1 else name, *each) for k, each in enumerate(own)]
    return places


def labels(game: Game, x: Array) -> list[str]:
    """One for each shared row, each value of a `Constraint` and each set that has no rows."""
    return [label for label, _, _ in _places(game, x)]


def common_prices(game: Game, x: Array) -> Array:
    """Those of a variational equilibrium; NaN if there are none."""
    places = _places(game, x)
    found = _multipliers(game, game.region, x, 0 * game.owners) if places else None
    if found is None:
        return np.full(len(places), np.nan)
    norm = hvi.toolkit.norm
    return np.array([norm(found[at]) if is_norm else found[at].item() for _, at, is_norm in places])


def own_prices(game: Game, x: Array) -> Any:
    """A row for each player, at any equilibrium of a game with linear constraints."""
    region, row, player = deviations(game, x)
    found = _multipliers(game, region, x, game.owners)
    prices = np.zeros((len(game.costs), game.region.matrix.shape[0]))
    prices[player, row] = np.nan if found is None else found
    return prices[:, game.regions[0].matrix.shape[0] :]
