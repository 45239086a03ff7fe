"""The players' best responses to a point, as one problem in which no player affects another."""

from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash.aggregates import own_blocks
from hvi_nash.conditions import Field
from hvi_nash.differences import EPS
from hvi_nash.game import Game
from hvi_nash.newton import solution
from hvi_nash.oracles import Cost
from hvi_nash.players import block_shape
from hvi_nash.region import Curve, Region

Array = hvi.toolkit.Array

#: Above this many unknowns, ``auto`` is faster on a polyhedron than Newton's method.
FEW_UNKNOWNS = 300
#: A number below this share of its terms is the rounding of a zero.
ROUNDING = 64 * EPS
#: The points of the quadrature that gives a change of cost from a gradient alone.
_NODES = 16


def _mixed(x: Array, y: Array, block: slice) -> Array:
    """``x``, after one player has moved to their block of ``y``."""
    moved = x.copy()
    moved[block] = y[block]
    return moved


@attrs.frozen(eq=False)
class _Section:
    """A curve as one player sees it, less what ``x`` itself exceeds it by."""

    curve: Curve
    x: Array
    block: slice
    excess: Array

    def _own(self, rows: Any) -> Array:
        own = np.zeros(rows.shape)
        own[:, self.block] = sparse.csr_array(rows)[:, self.block].toarray()
        return own

    def value(self, x: Array) -> Array:
        return self.curve.value(_mixed(self.x, x, self.block)) - self.excess

    def jacobian(self, x: Array, count: int) -> Array:
        return self._own(self.curve.jacobian(_mixed(self.x, x, self.block), count))

    def hessian(self, x: Array, weights: Array, block: slice) -> Any:
        rows = self._own(self.curve.hessian(_mixed(self.x, x, self.block), weights, self.block))
        return sparse.eye_array(x.size, len(rows), k=-self.block.start) @ sparse.csr_array(rows)


class Deviations(NamedTuple):
    """Where each player may move alone. A row is one ``player``'s part of a game's ``row``."""

    region: Region
    row: Any
    player: Any


def deviations(game: Game, x: Array) -> Deviations:
    """The limits are widened to hold ``x``, which meets them only up to rounding."""
    region, count = game.region, len(game.costs)
    entries = region.matrix.tocoo()
    keys = entries.row.astype(np.int64) * count + game.owners[entries.col]
    keys, rows = np.unique(keys, return_inverse=True)
    matrix = sparse.csr_array((entries.data, (rows, entries.col)), (keys.size, x.size))
    row, player = np.divmod(keys, count)
    values, noise = region.matrix @ x, ROUNDING * (abs(region.matrix) @ abs(x))
    below, above = (
        np.where(room > noise, room, 0.0)[row]
        for room in (values - region.limits[0], region.limits[1] - values)
    )
    lower = np.append(np.minimum(region.bounds[0], x), matrix @ x - below)
    upper = np.append(np.maximum(region.bounds[1], x), matrix @ x + above)
    curves = tuple(
        _Section(curve, x, cost.block, excess)
        for curve in region.curves
        for excess in [np.maximum(curve.value(x), 0)]
        for cost in game.costs
    )
    terms = tuple(
        term._replace(matrix=own, offset=term.matrix @ x - own @ x)
        for term in region.terms
        for index in np.unique(game.owners[term.matrix.indices])
        for own in [sparse.csr_array(term.matrix * (game.owners == index))]
    )
    return Deviations(Region(matrix, lower, upper, curves, terms), row, player)


def own_force(game: Game, x: Array) -> Array:
    """The gradients. Those of a quadratic game are zero where they are only rounding."""
    if game.model is None:
        return game.gradients(x)
    matrix, offset = game.model
    force = matrix @ x + offset
    return np.where(abs(force) > ROUNDING * (abs(matrix) @ abs(x) + abs(offset)), force, 0.0)


def _operator(game: Game, x: Array) -> hvi.Operator:
    """The gradient of each cost in its own block, while the others stay at ``x``."""
    if game.model:
        own = own_blocks(game.model.matrix, game.owners)
        own = (own + own.T) / 2
        return hvi.Affine(own, own_force(game, x) - own @ x)
    pairs, upper = list(zip(game.weights, game.costs, strict=True)), game.region.bounds[1]

    def gradients(y: Array) -> Array:
        return np.concatenate([w * cost.gradient(_mixed(x, y, cost.block)) for w, cost in pairs])

    def jacobian(y: Array) -> Any:
        rows = ((w * c.jacobian(_mixed(x, y, c.block), upper), c.block) for w, c in pairs)
        return sparse.block_diag([sparse.csr_array(each[:, block]) for each, block in rows])

    return hvi.Function(gradients, jacobian=jacobian)


def best_responses(game: Game, x: Array, start: Array, seconds: float | None) -> Array | None:
    """Each player's, side by side; None if they were not found.

    The search begins at ``start``, to owe nothing to ``x``, and only failing that at ``x``.
    """
    operator, region = _operator(game, x), deviations(game, x).region
    field = Field.of(operator, x.shape)
    is_large = region.is_linear and x.size > FEW_UNKNOWNS
    if not is_large and (found := solution(field, region, start, is_placed=False)):
        return found.parts[0]
    if region.is_linear:
        problem = hvi.Problem(operator + region.polyhedron, x0=x)
        result = hvi.solve(problem, max_seconds=seconds, metrics=[])
        if result.attrs["status"] == "interrupted":
            raise KeyboardInterrupt
        if result.attrs["status"] in ("converged", "budget_exhausted"):
            return result.x.values if result.attrs["status"] == "converged" else None
    found = solution(field, region, x, is_placed=False)
    return found and found.parts[0]


def _penalty(cost: Cost, x: Array) -> float:
    """The player's nonsmooth cost, or NaN if it has no value."""
    strategies = cost.player.strategies
    if strategies is None or strategies.is_set:
        return 0.0
    value = strategies.value(x[cost.block].reshape(block_shape(cost.player)))
    return np.nan if value is None else value


def costs(game: Game, x: Array) -> Array:
    """Each player's, unweighted; NaN for a player who has only a gradient."""
    smooth = np.array([cost.value(x) for cost in game.costs], np.float64)
    return smooth + [_penalty(cost, x) for cost in game.costs]


def regrets(game: Game, x: Array, at_x: Array, best: Array) -> Array:
    """What each player saves by moving alone to ``best``, given the costs at ``x``."""

    def saving(cost: Cost, now: float) -> float:
        moved = _mixed(x, best, cost.block)
        if (value := cost.value(moved)) is not None:
            return now - value - _penalty(cost, moved)
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        slopes = [cost.gradient(moved + (1 + node) / 2 * (x - moved)) for node in nodes]
        smooth = float(weights / 2 @ slopes @ (x - moved)[cost.block])
        return smooth + _penalty(cost, x) - _penalty(cost, moved)

    return np.maximum(list(map(saving, game.costs, at_x)), 0.0)
