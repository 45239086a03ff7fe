"""`solve_nash`: choose the method for a game, and report on its players."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

import hvi_framework as hvi
from hvi_nash import prices, responses
from hvi_nash.convexity import check_costs, check_tangents
from hvi_nash.game import Game
from hvi_nash.lagrangian import with_multipliers
from hvi_nash.method import SemismoothNewton
from hvi_nash.players import Player
from hvi_nash.quadratic import Model, quadratic_criterion
from hvi_nash.search import MAX_SIZE, quadratic_game, search
from hvi_nash.stating import Equilibria, as_among, stated

if TYPE_CHECKING:
    import xarray as xr

Array = hvi.toolkit.Array
#: Takes a problem and the settings of `solve`.
Attempt = Callable[..., "xr.Dataset"]

#: A product of differences below this share of its terms may be rounding.
_ROUNDING = 1e-9
#: A regret is explained by an error of ``tol`` if it is within this many times the first-order one.
_EXPLAINED = 10
_NOT_MONOTONE = {
    "status": "completed",
    "error_estimate": np.inf,
    "message": "x is an equilibrium, but the game is not monotone, so the criterion may prefer "
    "another one elsewhere. Try other starts.",
}


def solve_nash(
    players: Iterable[Player],
    upper: Any = None,
    *,
    shared: Any = (),
    derivatives: str | None = None,
    weights: Any = None,
    among: str = "variational",
    method: str | hvi.Method | None = None,
    x0: Any = None,
    **settings: Any,
) -> "xr.Dataset":
    """The equilibrium that ``upper`` prefers, with its prices and each player's cost and regret.

    Parameters
    ----------
    players
        Their blocks follow one another in ``x``.
    upper
        The criterion, as the upper level of a `Problem`. With None, any equilibrium will do.
    shared
        Sets and `Constraint` objects, on the whole ``x``.
    derivatives
        ``"jax"`` or ``"torch"``: the library in which the costs and constraints are written.
    weights
        One for each player's cost, in a list or by name, for the normalised equilibria of Rosen
        (1965). A player then pays the price divided by their weight.
    among
        ``"variational"``: the equilibria at which all players pay the same prices. ``"all"``: every
        equilibrium, for quadratic costs, linear constraints and a linear or convex quadratic
        criterion.
    method
        By default ``semismooth-newton`` if there is no criterion, and otherwise ``auto``.
    x0
        The start, or an earlier result. By default, a point at which the costs are defined.
    **settings
        Passed to `solve`, such as ``tol``, ``max_seconds`` and ``progress``.

    Returns
    -------
    xarray.Dataset
        That of `solve`, with ``price`` along ``constraint``, and ``cost`` and ``regret`` along
        ``player``. With ``among="all"``, each player has a row of prices. The coordinate
        ``owner`` gives the player of each entry of ``x``.

    Examples
    --------
    >>> players = [Player(cost=lambda x: (x[0] - 3) ** 2), Player(cost=lambda x: (x[1] - 2) ** 2)]
    >>> result = solve_nash(players, shared=[hvi.HalfSpace([1, 1], 3)], derivatives="jax")
    >>> result.x.values.round(9), result.price.values.round(9)
    (array([2., 1.]), array([2.]))
    """
    if as_among(among) == "all" and not (weights is None and method is None):
        raise hvi.InputError(
            "among='all' has a method of its own, and weights do not change its equilibria. "
            "Leave both out."
        )
    game = Game.of(players, shared, derivatives, weights)
    quadratic = quadratic_game(game, among) if among == "all" else None
    level, start = stated(game, x0, settings.pop("lipschitz", None), is_final=True)
    problem = hvi.Problem(level, upper, start, name="nash-game")
    settings = {"metrics": [], **settings}
    if quadratic:
        criterion = _convex_quadratic(upper, game.size)
        if criterion is None:
            raise hvi.InputError(
                "among='all' needs a linear or convex quadratic criterion, such as hvi.Linear or "
                "hvi.SquaredDistance, with no set or penalty. Use among='variational'."
            )
        result = search(quadratic, criterion, start, problem.name, **settings)
    elif method is not None:
        result = hvi.solve(problem, method, **settings)
    elif game.region.curves:
        plain = partial(_variational, game)
        result = _in_turn([partial(with_multipliers, level, plain), plain], problem, settings)
    else:
        result = _variational(game, problem, **settings)
    result.attrs["among"] = among
    if result.attrs["status"] == "converged" and upper is None:
        result.attrs["message"] += " Other equilibria may exist; a criterion selects among them."
    elif result.attrs["status"] == "converged" and _is_folded(level, result.x.values):
        result.attrs |= _NOT_MONOTONE
    with np.errstate(all="ignore"):
        return _reported(level, result, settings.get("max_seconds"))


def _convex_quadratic(upper: Any, size: int) -> Model | None:
    model = quadratic_criterion(hvi.Linear(0) if upper is None else upper, size)
    return None if model is None or hvi.Affine(model.matrix).why_not_monotone() else model


def _in_turn(
    attempts: list[Attempt], problem: hvi.Problem, settings: dict[str, Any]
) -> "xr.Dataset":
    """The first result that settles the matter within the time, or else the first of all."""
    began, budget, results = time.perf_counter(), settings.get("max_seconds"), []
    for attempt in attempts:
        results.append(attempt(problem, **settings))
        if results[-1].attrs["status"] in ("converged", "interrupted", "diverged"):
            return results[-1]
        if budget is not None:
            settings = {**settings, "max_seconds": budget - (time.perf_counter() - began)}
            if settings["max_seconds"] <= 0:
                break
    return results[0]


def _any_equilibrium(problem: hvi.Problem, settings: dict[str, Any]) -> "xr.Dataset":
    """Newton's method needs no monotonicity. ``auto`` suits a large game, and can prove a ray."""
    methods: list[hvi.Method] = [SemismoothNewton(), hvi.Auto()]
    if problem.lower.operator.is_affine and np.prod(problem.shape or 1) > responses.FEW_UNKNOWNS:
        methods.reverse()
    fitting = [method for method in methods if not method.objection(problem)] or methods
    return _in_turn([partial(hvi.solve, method=method) for method in fitting], problem, settings)


def _variational(game: Game, problem: hvi.Problem, **settings: Any) -> "xr.Dataset":
    """A criterion goes to ``auto``, which finds the best equilibrium only of a monotone game."""
    if problem.upper is None:
        return _any_equilibrium(problem, settings)
    if evidence := hvi.needs.monotone_lower(problem):
        with suppress(hvi.InputError):  # the game may yet be monotone on its set
            return hvi.solve(problem, **settings)
        is_searchable = game.region.is_linear and game.region.lower.size <= MAX_SIZE
        if is_searchable and (criterion := _convex_quadratic(problem.upper, game.size)):
            quadratic, start = quadratic_game(game, "variational"), np.array(problem.x0)
            return search(quadratic, criterion, start, problem.name, **settings)
        raise hvi.InputError(
            f"No method can select here, since {evidence}. That needs a small game with linear "
            "constraints and a convex quadratic criterion. Without one, an equilibrium is found."
        )
    return hvi.solve(problem, **settings)


def _is_folded(level: Equilibria, x: Array) -> bool:
    """Whether ``x`` and the samples refute that the game is monotone."""
    game, points = level.game, [x, *level.samples] if level.samples else []
    for (y, at_y), (z, at_z) in combinations([(y, game.gradients(y)) for y in points], 2):
        if (at_y - at_z) @ (y - z) < -_ROUNDING * (abs(at_y) + abs(at_z)) @ (abs(y) + abs(z)):
            return True
    return False


def _reported(level: Equilibria, result: "xr.Dataset", seconds: float | None) -> "xr.Dataset":
    """With the prices, costs and regrets. What is unknown, or was interrupted, is NaN."""
    x, status, is_own = result.x.values, result.attrs["status"], result.attrs["among"] == "all"
    game, start = level.game, level.samples[0] if level.samples else np.zeros(x.size)
    labels, count = prices.labels(game, x), len(game.costs)
    price = np.full((count, len(labels)) if is_own else len(labels), np.nan)
    cost, regret = np.full((2, count), np.nan)
    is_equilibrium = status in ("converged", "completed") or result.attrs.get("found")
    try:
        cost = responses.costs(game, x)
        if is_equilibrium and status != "interrupted":
            price = prices.own_prices(game, x) if is_own else prices.common_prices(game, x)
            if (best := responses.best_responses(game, x, start, seconds)) is not None:
                regret = responses.regrets(game, x, cost, best)
            if status == "converged":
                check_tangents(game, x, level.samples)
                result.attrs |= _doubts(game, result, cost, regret)
    except KeyboardInterrupt:
        message = f"Interrupted after the run had ended as {status}. {result.attrs['message']}"
        result.attrs |= {"status": "interrupted", "message": message}
    return result.assign(
        price=(("player", "constraint") if is_own else "constraint", price),
        cost=("player", cost),
        regret=("player", regret),
    ).assign_coords(
        player=game.names,
        owner=(result.x.dims, np.array(game.names)[game.owners]),
        constraint=np.array(labels, str),
    )


def _doubts(game: Game, result: "xr.Dataset", cost: Array, regret: Array) -> dict[str, Any]:
    """The changes to the attributes, if the players' own problems do not bear the point out."""
    x, message = result.x.values, result.attrs["message"]
    if np.isnan(regret).any():
        return {"message": f"{message} A best response was not found, so its regret is NaN."}
    slopes, force = np.zeros(x.size), abs(responses.own_force(game, x))
    if game.model:
        slopes = abs(game.model.matrix) @ np.ones(x.size)
    elif game.has_jacobian or x.size <= responses.FEW_UNKNOWNS:
        check_costs(game, jacobian := game.jacobian(x), x)
        slopes = abs(jacobian) @ np.ones(x.size)
    size, error = hvi.toolkit.magnitude(x), _EXPLAINED * max(result.attrs["tol"], _ROUNDING)
    terms = np.bincount(game.owners, force + slopes * size) / game.weights * size
    allowed = error * terms + responses.ROUNDING * np.nan_to_num(abs(cost))
    for index in np.flatnonzero(regret > allowed):
        return {
            "status": "stalled",
            "error_estimate": np.inf,
            "message": f"The point meets the conditions, but {game.costs[index].label} saves "
            f"{regret[index]:.3g} by moving alone. Check its convexity and its gradient.",
        }
    return {}
