"""Games given by their costs: the published ones against NashOpt, and charging against CVXPY."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hvi_framework as hvi
from hvi_catalog.equilibria import published
from hvi_catalog.equilibria.markets import Fleet
from hvi_nash import Player, solve_nash

from .harness import Row, Trial
from .solving import distance

#: NashOpt's solvers of the optimality conditions. Its first-order ones do not reach 1e-8.
PEER_SOLVERS = ("lm", "trf", "dogbox")
CVXPY_SOLVERS: dict[str, dict[str, Any]] = {
    "Clarabel": {"solver": "CLARABEL"},
    "Clarabel at 1e-11": {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11},
    "PIQP": {"solver": "PIQP", "eps_abs": 1e-10, "eps_rel": 1e-11},
}


def _error(answer: Any, result: Any) -> float:
    is_solved = result.attrs["status"] == "converged"
    return distance(result.x.values, answer) if is_solved else np.inf


def ours(name: str) -> Trial:
    from hvi_framework.operators.derivatives import by_jax

    game = published.GAMES[name]

    def run() -> Any:
        by_jax._compiled.cache_clear()  # the peer compiles for every game that it is given, too
        box = hvi.Box(game.lower, game.upper)
        pairs = zip(game.costs, game.sizes, strict=True)
        players = [Player(cost=cost, strategies=box, size=size) for cost, size in pairs]
        return solve_nash(players, shared=[hvi.Polyhedron(game.rows, game.rhs)], derivatives="jax")

    return Trial(run, partial(_error, game.answer))


def nashopt(solver: str, name: str) -> Trial:
    import jax
    from nashopt import GNEP

    jax.config.update("jax_enable_x64", True)
    game = published.GAMES[name]
    rows, rhs, ones = (
        np.array(game.rows, float),
        np.array(game.rhs, float),
        np.ones(sum(game.sizes)),
    )

    def run() -> Any:
        limits = {"lb": game.lower * ones, "ub": game.upper * ones, "ng": rhs.size}
        model = GNEP(game.sizes, game.costs, lambda x: rows @ x - rhs, variational=True, **limits)
        return model.solve(ones, solver=solver, verbose=0).x  # its own start, zero, can give NaN

    return Trial(run, partial(distance, answer=game.answer))


def _by_cvxpy(fleet: Fleet, is_selected: bool, **options: Any) -> Any:
    """The least of the game's potential, and then the nearest schedule with the same load."""
    import cvxpy as cp

    x = cp.Variable(fleet.power.shape)
    load = cp.sum(x, axis=0) / len(fleet.energy)
    own = [x >= 0, x <= fleet.power, cp.sum(x, axis=1) == fleet.energy]
    potential = cp.sum_squares(fleet.base + load)
    if not is_selected:
        potential += cp.sum_squares(x) / len(fleet.energy) ** 2
    cp.Problem(cp.Minimize(potential), [*own, load <= fleet.cap]).solve(**options)
    if is_selected:
        nearest = cp.Minimize(cp.sum_squares(x - fleet.wish))
        cp.Problem(nearest, [*own, load == load.value]).solve(**options)
    return x.value.ravel()


def _answer(fleet: Fleet, is_selected: bool) -> Any:
    return _by_cvxpy(fleet, is_selected, solver="CLARABEL", tol_gap_abs=1e-14, tol_gap_rel=1e-14)


def charging(vehicles: int, is_selected: bool) -> Trial:
    """Each vehicle pays the hour's price. One that takes it as given has many best schedules."""
    fleet = Fleet.drawn(vehicles, 0)

    def cost(x: Any, own: slice) -> Any:
        price = fleet.base + x.reshape(vehicles, -1).mean(axis=0)
        return price @ x[own] - is_selected * x[own] @ x[own] / (2 * vehicles)

    players = [Player(cost=partial(cost, own=own), strategies=s) for own, s in fleet.blocks()]
    wish = hvi.SquaredDistance(fleet.wish.ravel()) if is_selected else None
    run = partial(solve_nash, players, wish, shared=[fleet.line], derivatives="jax")
    return Trial(run, partial(_error, _answer(fleet, is_selected)))


def cvxpy(solver: str, vehicles: int, is_selected: bool) -> Trial:
    fleet = Fleet.drawn(vehicles, 0)
    run = partial(_by_cvxpy, fleet, is_selected, **CVXPY_SOLVERS[solver])
    return Trial(run, partial(distance, answer=_answer(fleet, is_selected)))


def rows(data: Path | None) -> Iterator[Row]:
    for name in published.GAMES:
        yield Row(
            f"The game `{name}` by its costs, with compiling",
            partial(ours, name),
            {f"NashOpt, {solver}": partial(nashopt, solver, name) for solver in PEER_SOLVERS},
            target=5,
            accuracy=1e-8,
        )
    for is_selected, kind in ((False, "with one equilibrium"), (True, "selected")):
        yield Row(
            f"200 charging vehicles by their costs, {kind}",
            partial(charging, 200, is_selected),
            {f"CVXPY, {name}": partial(cvxpy, name, 200, is_selected) for name in CVXPY_SOLVERS},
            target=0.1,
            accuracy=1e-6,
            repeats=3,
        )
