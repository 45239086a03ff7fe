"""The spellings of one problem against each other: each is measured against the fastest."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import hvi_framework as hvi

from .games import planted
from .harness import Row, Trial
from .solving import distance

Spellings = tuple[dict[str, Callable[[], hvi.Problem]], Any]


class Clip(hvi.Resolvent):
    """An outsider's unit box."""

    def resolve(self, x: Any, step: float = 1.0) -> Any:
        return np.clip(x, 0, 1)

    def equivalent(self, shape: Any) -> hvi.Box:
        return hvi.Box(0, 1)


def game(size: int = 200) -> Spellings:
    payoff, answer = planted(size, size // 4)
    matrix = np.block([[0 * payoff, -payoff], [payoff.T, 0 * payoff]])
    sums, entropy = np.kron(np.eye(2), np.ones(size)), hvi.NegativeEntropy()
    return {
        "`matrix-game`": lambda: hvi.make_problem("matrix-game", payoff=payoff),
        "`Affine + Simplices`": lambda: hvi.Problem(
            hvi.Affine(matrix) + hvi.Simplices([size, size]), 2 * entropy
        ),
        "sparse, on a `Polyhedron`": lambda: hvi.Problem(
            hvi.Affine(sparse.csr_array(matrix))
            + hvi.Polyhedron(equality_matrix=sums, equality_rhs=[1, 1], lower=0),
            entropy,
        ),
    }, answer


def programme(height: int = 60, size: int = 150) -> Spellings:
    rng = np.random.default_rng(0)
    rows, side = rng.normal(size=(height, size)), rng.choice([-1, 0, 0, 1], size)
    x = np.where(side == 0, rng.uniform(0.2, 0.8, size), side > 0)
    cost = rows.T @ rng.normal(size=height) - side * rng.integers(0, 2, size)
    center, values = x + side * rng.random(size) + rows.T @ rng.normal(size=height), rows @ x
    equations = {"equality_matrix": rows, "equality_rhs": values}
    return {
        "one `Polyhedron`": lambda: hvi.Problem(
            hvi.Linear(cost) + hvi.Polyhedron(**equations, lower=0, upper=1),
            hvi.SquaredDistance(center),
        ),
        "an outsider's box": lambda: hvi.Problem(
            hvi.Linear(cost) + hvi.Polyhedron(**equations) + Clip(), 2 * hvi.SquaredDistance(center)
        ),
        "`Affine + AffineSet`": lambda: hvi.Problem(
            hvi.Affine(np.zeros((size, size)), cost) + hvi.AffineSet(rows, values) + hvi.Box(0, 1),
            hvi.Identity() + hvi.Linear(-center),
        ),
        "a composed box": lambda: hvi.Problem(
            hvi.Linear(cost) + hvi.Composed(hvi.Box(values, values), rows) + hvi.Box(0, 1),
            hvi.LeastSquares(np.eye(size), center),
        ),
    }, x


def side(make: Callable[[], Spellings], name: str) -> Trial:
    spellings, answer = make()
    return Trial(lambda: hvi.solve(spellings[name]()).x.values, lambda x: distance(x, answer))


def rows(data: Path | None) -> Iterator[Row]:
    for work, make in (("A game", game), ("A programme", programme)):
        sides = {name: partial(side, make, name) for name in make()[0]}
        for name, each in sides.items():
            others = {other: peer for other, peer in sides.items() if other != name}
            yield Row(f"{work} as {name}", each, others, 0.5, 1e-8, 7)
