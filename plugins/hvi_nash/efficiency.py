"""The prices of stability and anarchy: what selfish play costs at best and at worst."""

from inspect import signature
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_nash.quadratic import Model, quadratic_criterion
from hvi_nash.region import Region
from hvi_nash.search import Quadratic, quadratic_game, search
from hvi_nash.stating import as_among

if TYPE_CHECKING:
    import xarray as xr

Array = hvi.toolkit.Array

_FINISHED = ("converged", "completed")
#: Unless it is asked for, the exact search is made only up to this many unknowns and rows together.
_SMALL = 20


def price_of_stability(
    game: hvi.Problem,
    cost: hvi.Operator,
    method: str | hvi.Method = "auto",
    *,
    among: str | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """The social cost of the best equilibrium, over the least cost of any strategies.

    Parameters
    ----------
    game
        A problem with no upper level, such as `nash_game` builds.
    cost
        The convex, positive social cost, as ``hvi.Gradient(gradient, value=cost)``.
    method, **settings
        Passed to `solve` for the selection. ``auto`` finds the least cost.
    among
        ``"all"`` or ``"variational"``, as in `solve_nash`. By default it is all equilibria if the
        game is small, the game and the cost are quadratic, and the method is ``auto``.

    Returns
    -------
    xarray.Dataset
        The run that found the equilibrium, with ``x_optimal`` and, in its ``attrs``, ``price``,
        ``cost``, ``optimal_cost``, ``among`` and ``accuracy``. That is ``"exact"``, or says what
        else the price is. The price is NaN if a solve failed; ``status`` says why.

    Examples
    --------
    >>> pigou = hvi.Problem(hvi.Affine([[1, 0], [0, 0]], [0, 1]) + hvi.Simplex())
    >>> total_time = hvi.Affine([[2, 0], [0, 0]], [0, 1])
    >>> round(price_of_stability(pigou, total_time).attrs["price"], 6)
    1.333333
    """
    optimum = _optimum(game, cost)
    among, exact = _plan(game, cost, _is_plain(method, settings), among, optimum.x.values)
    if exact and (_is_coupled(game) or hvi.needs.monotone_lower(game)):
        best = search(*exact, optimum.x.values, game.name, **settings)
        return _priced(best, optimum, cost, among, "upper bound")
    best = hvi.solve(hvi.Problem(game.lower, cost, game.x0, name=game.name), method, **settings)
    return _priced(best, optimum, cost, among, "estimate")


def price_of_anarchy(
    game: hvi.Problem,
    cost: hvi.Operator,
    method: str | hvi.Method = "auto",
    *,
    among: str | None = None,
    starts: int = 8,
    seed: int = 0,
    **settings: Any,
) -> "xr.Dataset":
    """The social cost of the worst equilibrium found, over the least cost of any strategies.

    To maximise a convex cost is a nonconvex problem. For a small quadratic game and cost, and for
    ``among="all"``, a complete search solves it exactly. Otherwise the price is a lower bound: the
    worst of the stationary points that ``method`` reaches from ``starts`` random points, drawn in
    opposite pairs around the optimum. The rest is as in `price_of_stability`.

    Examples
    --------
    >>> game = hvi.Problem(hvi.make_problem("zero-sum-game").lower)
    >>> result = price_of_anarchy(game, hvi.Identity(), "isr-ncvx", starts=2, max_iterations=9)
    >>> round(result.attrs["price"], 4)
    16.7421
    """
    starts, seed = hvi.as_count(starts, "starts"), hvi.as_count(seed, "seed", at_least=0)
    if "x0" in settings:
        raise hvi.InputError("price_of_anarchy draws its own starts. Give starts, not x0.")
    optimum = _optimum(game, cost)
    center = optimum.x.values
    among, exact = _plan(game, cost, _is_plain(method, settings), among, center)
    if exact:
        negated = Model(-exact[1].matrix, -exact[1].offset)
        worst = search(exact[0], negated, center, game.name, seed=seed, **settings)
        return _priced(worst, optimum, cost, among, "lower bound")
    gain = hvi.Gradient(
        lambda x: -cost(x), value=lambda x: -_value(cost, x), convex=False, lipschitz=cost.lipschitz
    )
    problem = hvi.Problem(game.lower, gain, center, name=game.name)

    def run(index: int) -> "xr.Dataset":
        offset = np.random.default_rng([seed, index // 2]).standard_normal(center.shape)
        x0 = center + (-1) ** index * 3 * hvi.toolkit.magnitude(center) * offset
        return hvi.solve(problem, method, x0=x0, seed=seed, **settings)

    def badness(result: "xr.Dataset") -> tuple[bool, bool, float]:
        # One run that diverges shows that the others did not find the worst.
        status = result.attrs["status"]
        return status == "diverged", status in _FINISHED, _value(cost, result.x.values)

    results = []
    for index in range(starts):
        results.append(run(index))
        if results[-1].attrs["status"] == "interrupted":
            return _priced(results[-1], optimum, cost, among, "lower bound", is_global=False)
    return _priced(max(results, key=badness), optimum, cost, among, "lower bound", is_global=False)


def _is_plain(method: Any, settings: dict[str, Any]) -> bool:
    """Whether the method is ``auto``, with no options."""
    return (
        method in ("auto", hvi.Auto()) and settings.keys() <= signature(hvi.solve).parameters.keys()
    )


def _is_coupled(problem: hvi.Problem) -> bool:
    """Whether it is known to be a game with shared constraints."""
    game = getattr(problem.lower, "game", None)
    return game is not None and bool(game.shared)


def _quadratic(cost: hvi.Operator, size: int) -> Model | None:
    model = quadratic_criterion(cost, size)
    if model:
        _require_convex(hvi.Affine(model.matrix))
    return model


def _require_convex(cost: hvi.Operator) -> None:
    if evidence := cost.why_not_monotone():
        raise hvi.InputError(f"cost must be convex, but {evidence}.")


def _plan(
    problem: hvi.Problem, cost: hvi.Operator, is_plain: bool, among: str | None, x: Array
) -> tuple[str, tuple[Quadratic, Model] | None]:
    """The equilibria to take the price over, and the data of an exact search if there is one."""
    game = getattr(problem.lower, "game", None)
    if game and not game.has_jacobian:  # a black box may have changed since it was last read
        game = attrs.evolve(game)
    if among is not None and as_among(among) == "all":
        if game is None or not is_plain:
            raise hvi.InputError(
                "among='all' needs to know the players, and has a method of its own. Build the "
                "game with nash_game, and leave method out."
            )
        if game.shared:
            found, criterion = quadratic_game(game, "all"), _quadratic(cost, x.size)
            if criterion is None:
                raise hvi.InputError("among='all' needs a quadratic cost. Use among='variational'.")
            return "all", (found, criterion)
    # Without shared constraints, every equilibrium is variational.
    widest = "variational" if game is None or game.shared else "all"
    if not is_plain or x.size > _SMALL or x.ndim != 1:
        return widest, None
    region, operator = Region.of(problem.lower.resolvents, x.shape), problem.lower.operator
    model = game and game.model
    if operator.is_affine:
        matrix: Any = operator.jacobian(x)
        model = Model(matrix @ np.eye(x.size), operator(0 * x))
    if not (model and region.is_linear and region.lower.size <= _SMALL):
        return widest, None
    if (criterion := _quadratic(cost, x.size)) is None:
        return widest, None
    if among is None and game and game.shared:
        return "all", (quadratic_game(game, "all"), criterion)
    return widest, (Quadratic(model, region, np.zeros(x.size, np.intp)), criterion)


def _value(cost: hvi.Operator, x: Array) -> float:
    value = cost.value(x)
    if value is None:
        raise hvi.InputError("cost has no value. Give it as hvi.Gradient(gradient, value=cost).")
    return value


def _optimum(game: hvi.Problem, cost: hvi.Operator) -> "xr.Dataset":
    if not isinstance(game, hvi.Problem) or game.upper is not None:
        raise hvi.InputError("game must be a Problem with no upper level: hvi.Problem(lower).")
    if not isinstance(cost, hvi.Operator):
        raise hvi.InputError("cost must be an operator: hvi.Gradient(gradient, value=cost).")
    _require_convex(cost)
    strategies = game.lower.resolvents
    if not all(resolvent.is_set for resolvent in strategies):
        # A player's nonsmooth cost is no part of the social one; only its domain is.
        strategies = (hvi.Prox(lambda x, step: hvi.toolkit.into_domain(game.lower, x)),)
    shape = hvi.Problem(game.lower, cost, game.x0).shape
    x0 = np.zeros(shape) if game.x0 is None and shape else game.x0
    optimum = hvi.solve(hvi.Problem(hvi.Inclusion(cost, strategies), x0=x0))
    least = _value(cost, optimum.x.values)
    if optimum.attrs["status"] == "converged" and least <= 0:
        raise hvi.InputError(
            f"A price is a ratio of positive costs, but the least cost is {least:.6g}. "
            "Give the value of cost with its constant term."
        )
    return optimum


def _priced(
    result: "xr.Dataset",
    optimum: "xr.Dataset",
    cost: hvi.Operator,
    among: str,
    short_of_exact: str,
    *,
    is_global: bool = True,
) -> "xr.Dataset":
    """A run that ``is_global`` gives the exact price if it has converged."""
    status, message = result.attrs["status"], result.attrs["message"]
    has_point = status in _FINISHED or (status != "diverged" and result.attrs.get("found"))
    if optimum.attrs["status"] != "converged":
        status, has_point = optimum.attrs["status"], False
        message = f"The least cost was not found. {optimum.attrs['message']}"
    found, least = _value(cost, result.x.values), _value(cost, optimum.x.values)
    accuracy = "exact" if is_global and status == "converged" else short_of_exact
    if has_point:
        message += f" The price is taken over {among} equilibria ({accuracy})."
    return result.assign(x_optimal=optimum.x).assign_attrs(
        status=status,
        message=message,
        price=found / least if has_point else np.nan,
        cost=found,
        optimal_cost=least,
        among=among,
        accuracy=accuracy if has_point else "unknown",
    )
