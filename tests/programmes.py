"""Linear programmes with a planted least-norm optimum, and monotone maps that share it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

import hvi_framework as hvi


class Planted(NamedTuple):
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    answer: np.ndarray

    @property
    def region(self):
        return hvi.Polyhedron(
            self.matrix,
            self.row_upper,
            row_lower=self.row_lower,
            lower=self.lower,
            upper=self.upper,
        )

    def shuffled(self, seed, decades=3):
        """The same programme in another order, with its rows and its cost in other units."""
        rng = np.random.default_rng(seed)
        rows, columns = (rng.permutation(count) for count in self.matrix.shape)
        units = 10 ** rng.uniform(-decades, decades, rows.size)
        return Planted(
            sparse.csr_array(sparse.diags_array(units) @ self.matrix[rows][:, columns]),
            units * self.row_lower[rows],
            units * self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            units[0] * self.cost[columns],
            self.answer[columns],
        )


def planted(seed, size=120, count=80):
    """A degenerate programme with repeated rows and many optima.

    Multipliers are drawn first. They make the cost, and a second set makes the point the one of
    least norm on the optimal face.
    """
    rng = np.random.default_rng(seed)
    places = np.repeat(np.arange(count), 4), rng.integers(size, size=4 * count)
    matrix = sparse.csr_array((rng.normal(size=4 * count), places), (count, size))
    matrix = sparse.csr_array(sparse.vstack([matrix, matrix[:3]]))
    total = size + matrix.shape[0]
    # A constraint is held by the cost, by the norm, by neither though tight, slack, or an equation.
    kind = rng.choice(5, total, p=[0.25, 0.1, 0.1, 0.45, 0.1])
    side = rng.choice([-1.0, 1.0], total)
    push, free = side * rng.uniform(0.1, 1, total), rng.normal(size=(2, total))
    first = np.select([kind == 0, kind == 4], [push, free[0]])
    second = np.select([kind == 1, (kind == 0) | (kind == 4)], [push, free[1]])
    cost, x = (each[:size] + matrix.T @ each[size:] for each in (first, second))
    values = np.append(x, matrix @ x)
    room = np.where(rng.random((2, total)) < 0.3, np.inf, rng.uniform(0.5, 2, (2, total)))
    lower = values - np.where((kind == 4) | ((kind < 3) & (side > 0)), 0, room[0])
    upper = values + np.where((kind == 4) | ((kind < 3) & (side < 0)), 0, room[1])
    return Planted(matrix, lower[size:], upper[size:], lower[:size], upper[:size], cost, x)


def monotone(kind, cost, answer, seed=0):
    """``cost + K(x − answer)`` for a monotone K of this kind, which leaves many solutions."""
    rng, size = np.random.default_rng(seed), cost.size
    count, scale = size // 3, np.linalg.norm(cost) / np.linalg.norm(answer)
    rows = rng.integers(size, size=count)
    places = rows, (rows + rng.integers(1, 20, count)) % size
    factor = sparse.csr_array((rng.normal(size=count), places), (size, size))
    matrix = scale * (factor.T @ factor if kind == "symmetric" else factor - factor.T)
    if kind in ("symmetric", "skew"):
        return hvi.Affine(matrix, cost - matrix @ answer)
    unit = np.linalg.norm(answer) / np.sqrt(size)
    weights = scale * (rng.random(size) < 0.2)
    value, slope = {
        "tanh": (np.tanh, lambda d: 1 - np.tanh(d) ** 2),
        "cube": (lambda d: d**3, lambda d: 3 * d**2),
    }[kind]
    return hvi.Function(
        lambda x: cost + matrix @ (x - answer) + unit * weights * value((x - answer) / unit),
        jacobian=lambda x: matrix + sparse.diags_array(weights * slope((x - answer) / unit)),
    )


def assert_solves(problem, answer, tol=1e-8, **options):
    """The run converges to the answer by the optimal face, and its estimate is not too small."""
    result = hvi.solve(problem, tol=tol, **options)
    assert result.attrs["status"] == "converged", result.attrs["message"]
    assert "optimal face" in result.attrs["route"]
    error = np.linalg.norm(result.x.values - answer) / max(1, np.linalg.norm(answer))
    assert error <= min(tol, max(result.attrs["error_estimate"], 1e-12))
    return result


def market(rng, sellers=40, goods=6):
    """Sellers share out their stock, and only the mean supply of each good counts."""
    mean = sparse.kron(np.ones((1, sellers)) / sellers, sparse.eye_array(goods), format="csr")
    totals = sparse.kron(sparse.eye_array(sellers), np.ones((1, goods)), format="csr")
    side = rng.choice([-1, 0, 0, 1], sellers * goods)
    x = np.where(side == 0, rng.uniform(0.2, 0.8, side.size), side > 0)
    region = hvi.Polyhedron(equality_matrix=totals, equality_rhs=totals @ x, lower=0, upper=1)
    wish = x + side * rng.uniform(0.1, 1, x.size)
    wish += sellers * mean.T @ rng.normal(size=goods) + totals.T @ rng.normal(size=sellers)
    return mean, region, hvi.SquaredDistance(wish), x
