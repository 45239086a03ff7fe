"""Refuse a cost or a constraint that is seen not to be convex."""

from itertools import product
from typing import Any

import numpy as np
from scipy import linalg, sparse

import hvi_framework as hvi
from hvi_nash.game import Game
from hvi_nash.oracles import Cost

Array = hvi.toolkit.Array

#: A curvature below this share of the largest may be an error of rounding, or of differences.
_ROUNDING, _DIFFERENCES = 1e-10, 1e-5
#: A larger Hessian is not tested, since its eigenvalues would cost more than the game.
_LARGEST = 1000
#: The shares of the way to another point at which a cost is held against its tangent.
_SHARES = (1.0, 0.4)


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def _concavity(game: Game, hessian: Any, block: slice, noise: float) -> float | None:
    """A negative eigenvalue, along the directions that the equations leave to this block."""
    hessian = _dense(hessian)
    hessian = (hessian + hessian.T) / 2
    if np.linalg.eigvalsh(hessian)[0] >= -noise:
        return None
    region = game.region
    rows = sparse.vstack([sparse.eye_array(game.size), region.matrix], format="csr")
    equations = rows[region.lower == region.upper][:, block].toarray()
    free = linalg.null_space(equations) if equations.size else np.eye(len(hessian))
    least = np.linalg.eigvalsh(free.T @ hessian @ free).min(initial=0.0)
    return float(least) if least < -noise else None


def _where(x: Array) -> str:
    return f"at x = [{hvi.toolkit.listed([f'{entry:.4g}' for entry in x], quoted=False)}]"


def check_costs(game: Game, jacobian: Any, x: Array | None) -> None:
    """With the game's Jacobian at ``x``, or its constant one."""
    for cost, weight in zip(game.costs, game.weights, strict=True):
        if cost.block.stop - cost.block.start > _LARGEST:
            continue
        rows = jacobian[cost.block]
        noise = _ROUNDING * abs(rows).max()
        if x is not None and not cost.has_jacobian:
            force = weight * abs(cost.gradient(x)).max() / min(1.0, abs(x).max() or 1.0)
            noise = _DIFFERENCES * (abs(rows).max() + force)
        if least := _concavity(game, rows[:, cost.block], cost.block, noise):
            place = "" if x is None else f" {_where(x)}"
            raise _not_convex(cost, f"its Hessian has the eigenvalue {least / weight:.4g}{place}")


def check_tangents(game: Game, x: Array, others: list[Array]) -> None:
    """A convex cost lies above its tangent at ``x``, as its player moves towards other points."""
    for cost in game.costs:
        if not others or (value := cost.value(x)) is None:
            continue
        slope = cost.gradient(x)
        for other, share in product(others, _SHARES):
            moved = x.copy()
            moved[cost.block] += (step := share * (other - x)[cost.block])
            there = _value_if_defined(cost, moved)
            terms = abs(value) + abs(there) + abs(slope) @ abs(step)
            if there - value - slope @ step < -_DIFFERENCES * terms - _ROUNDING:
                raise _not_convex(cost, f"it falls below its tangent {_where(x)}")


def _value_if_defined(cost: Cost, x: Array) -> float:
    try:
        return cost.value(x) or 0.0
    except (ArithmeticError, ValueError):  # a move may break a shared constraint
        return np.nan


def _not_convex(cost: Cost, evidence: str) -> hvi.InputError:
    return hvi.InputError(
        f"The cost of {cost.label} is not convex in that player's own block: {evidence}. Players "
        "minimise, so negate a profit. Check the order and sizes of the blocks, and any gradient."
    )


def check_constraints(game: Game, x: Array, other: Array) -> None:
    """Each value of a convex function lies above its tangent at another point."""
    for curve in game.region.curves:
        here, there = curve.value(x), curve.value(other)
        normals = curve.jacobian(x, here.size)
        terms = abs(here) + abs(there) + abs(normals) @ (abs(x) + abs(other))
        for index in np.flatnonzero(there - here - normals @ (other - x) < -_DIFFERENCES * terms):
            raise hvi.InputError(
                f"The function of {getattr(curve, 'label', 'a Constraint')} is not convex: its "
                f"value {index} falls below its tangent {_where(x)}. A Constraint means "
                "function(x) ≤ 0, so check its sign, and any jacobian."
            )
