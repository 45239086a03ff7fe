"""Problems with the awkward numbers of real models. Each builder gives both levels and the answer.

Most data are small integers times powers of two, so that the planted answer is that of the stored
problem and not only near it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

import hvi_framework as hvi

HAZARDS = ("units", "far bounds", "penalties", "far answer", "near ties")
SPELLINGS = ("sparse", "composed", "half-spaces", "pairs")


def whole(rng, shape, largest=4):
    """Integers, of which about a third are zero."""
    return 1.0 * rng.integers(-largest, largest + 1, shape) * (rng.random(shape) > 0.25)


def powers(rng, low, high, size=None, share=1.0):
    """Powers of two in this range of exponents, in this share of the entries, and otherwise 1."""
    return np.where(rng.random(size) < share, 2.0 ** rng.integers(low, high + 1, size), 1.0)


@dataclass(frozen=True)
class Planted:
    """``fitᵀ core fit (y − x) + force`` on ``low ≤ normals · y ≤ high``, with the bounds first.

    All its solutions have the same ``fit · y`` and keep to the rows that ``force`` presses on. The
    upper level's value at ``x``, which is ``pull``, is normal to them.
    """

    x: np.ndarray
    normals: np.ndarray
    low: np.ndarray
    high: np.ndarray
    fit: np.ndarray
    core: np.ndarray
    force: np.ndarray
    pull: np.ndarray
    weights: np.ndarray

    def in_units(self, units, is_weighted):
        """With each variable in another unit, which the upper level's weights may follow."""
        scales = np.append(units, np.ones(self.low.size - units.size))
        return replace(
            self,
            x=self.x * units,
            normals=self.normals * scales[:, None] / units,
            low=self.low * scales,
            high=self.high * scales,
            fit=self.fit / units,
            force=self.force / units,
            pull=self.pull / units,
            weights=self.weights / units**2 if is_weighted else self.weights,
        )

    def operator(self):
        if not self.force.any() and np.array_equal(self.core, self.core.T):
            return hvi.LeastSquares(self.fit, self.fit @ self.x)
        matrix = self.fit.T @ self.core @ self.fit
        return hvi.Affine(matrix, self.force - matrix @ self.x)

    def region(self, spelling=None):
        n = self.x.size
        rows, low, high = self.normals[n:], self.low[n:], self.high[n:]
        box, bounds = hvi.Box(self.low[:n], self.high[:n]), (self.low[:n], self.high[:n])
        if not len(rows):
            return box
        if spelling == "composed":
            return box + hvi.Composed(hvi.Box(low, high), rows)
        if spelling in ("half-spaces", "pairs"):
            rows, high = np.vstack([rows, -rows]), np.append(high, -low)
            rows, high, low = rows[high < np.inf], high[high < np.inf], -np.inf
        if spelling == "half-spaces":
            return sum(map(hvi.HalfSpace, rows, high), box)
        rows = sparse.csr_array(rows) if spelling == "sparse" else rows
        return hvi.Polyhedron(rows, high, row_lower=low, lower=bounds[0], upper=bounds[1])

    def upper(self):
        return hvi.Affine(np.diag(self.weights), self.pull - self.weights * self.x)

    def levels(self, spelling=None):
        return self.operator() + self.region(spelling), self.upper(), self.x


def planted(rng, n, rows=0, hazards=(), crowded=False):
    """If it is ``crowded``, rows depend on each other, and most pass through the answer."""
    x, extra = whole(rng, n, 9), whole(rng, (rows, n)) * (rng.random((rows, n)) < 8 / n)
    if crowded:
        extra[rows // 2 :] = whole(rng, (rows - rows // 2, rows // 2), 1) @ extra[: rows // 2]
    extra[~extra.any(axis=1), -1] = 1
    normals, count = np.vstack([np.eye(n), extra]), n + rows
    is_touched = rng.random(count) < (0.8 if crowded else 0.45)
    is_pressed = is_touched & (rng.random(count) < rng.choice([0, 0.3, 0.6]))
    sides, prices = rng.choice([-1.0, 1.0], count), 1.0 * rng.integers(1, 7, count)
    gaps = np.where(rng.random((2, count)) < 0.5, rng.integers(1, 10, (2, count)), np.inf)
    if "far bounds" in hazards:
        gaps = np.minimum(gaps, 10.0 ** rng.integers(6, 10))
    if "far answer" in hazards:
        x = x + whole(rng, n, 1) * powers(rng, 12, 26)
    if "penalties" in hazards:
        prices[:n] *= powers(rng, 20, 30, n, 0.4)
    elif "near ties" in hazards and "far answer" not in hazards:
        prices *= powers(rng, -20, -14, count, 0.4)
    gaps[0, is_touched & (sides > 0)] = gaps[1, is_touched & (sides < 0)] = 0
    if crowded:
        gaps[:, is_touched & (rng.random(count) < 0.15)] = 0
    fit = whole(rng, (rng.integers(1, max(2, 2 * n // 3)), n))
    fit[0, -1] = 1
    turn = np.triu(whole(rng, (len(fit),) * 2, 2), 1) * (rng.random() < 0.35)
    holds = np.where(is_pressed, whole(rng, count), sides * rng.integers(0, 5, count) * is_touched)
    problem = Planted(
        x,
        normals,
        normals @ x - gaps[0],
        normals @ x + gaps[1],
        fit,
        np.eye(len(fit)) + turn - turn.T,
        (prices * sides * is_pressed) @ normals,
        holds @ normals + whole(rng, len(fit)) @ fit,
        np.ones(n),
    )
    if "units" in hazards:
        return problem.in_units(powers(rng, -13, 13, n), rng.random() < 0.5)
    return problem


def shortage(rng, n):
    """Plants of nearly equal cost behind one line. Demand beyond it is lost at a huge price."""
    sizes, rank = 1.0 * rng.integers(1, 10, n), rng.permutation(n)
    line = np.floor(sizes.sum() * rng.uniform(0.2, 0.8))
    cheaper = (sizes * (rank < rank[:, None])).sum(axis=1)
    costs = 10.0 ** rng.integers(0, 3) + 10.0 ** -rng.integers(1, 5) * rank
    region = hvi.Polyhedron(
        [np.ones(n + 1), np.arange(n + 1) < n],
        [np.inf, line],
        row_lower=[line + 3, -np.inf],
        lower=0,
        upper=np.append(sizes, np.inf),
    )
    cost = hvi.Linear(np.append(costs, 10.0 ** rng.integers(6, 10)))
    return cost + region, hvi.Identity(), np.append(np.clip(line - cheaper, 0, sizes), 3)


def capped_prices(rng, n, power):
    """A load is spread over markets whose prices level off, with a kink if the ``power`` is 1.

    Any spread that takes every market to its cap is an equilibrium. The answer leaves some markets
    exactly there, where the Jacobian may show a slope that is only on one side.
    """
    knees, spare = 1.0 * rng.integers(1, 6, n), rng.integers(0, 3, n) + (np.arange(n) == 0)
    x, is_left = knees + spare, rng.random() < 0.7

    def slopes(y):
        below = (y <= knees) if is_left else (y < knees)
        return np.diag(below * power * np.maximum(knees - y, 0) ** (power - 1))

    prices = hvi.Function(lambda y: 7 - np.maximum(knees - y, 0) ** power, jacobian=slopes)
    region = hvi.Polyhedron(equality_matrix=np.ones((1, n)), equality_rhs=[x.sum()], lower=0)
    return prices + region, hvi.SquaredDistance(x + 2 - rng.integers(0, 3, n) * (spare == 0)), x


def touching(rng):
    """A ball, large or small, that has one point in common with a plane or a half-space."""
    normal, x = rng.permutation([2.0, 3, 6]) * rng.choice([-1, 1], 3), whole(rng, 3)
    scale, level = powers(rng, -7, 9), normal @ x
    flat = [hvi.LeastSquares([normal], [level]), hvi.HalfSpace(normal, level)][rng.integers(2)]
    target = x + whole(rng, 3, 9) * powers(rng, -20, 0)
    return flat + hvi.Ball(x + scale * normal, 7 * scale), hvi.SquaredDistance(target), x


def shallow_angles(rng, n):
    """Pairs on lines ``u + δ v = δ`` that meet the bound ``u ≥ 0`` at a tiny angle."""
    angles, pairs = powers(rng, -22, -8, n // 2), n // 2
    lines = np.hstack([np.eye(pairs), np.diag(angles)])
    x, gentle = np.repeat([0.0, 1.0], pairs), powers(rng, -14, 0, pairs)
    # The bound holds the point with the multiplier 2 gentle / δ, which the path shows only late.
    target = x + np.append(-gentle / angles * 3, -gentle)
    return hvi.LeastSquares(lines, angles) + hvi.Box(lower=0), hvi.SquaredDistance(target), x


def constant_sum(rng, n):
    """A game with cloned strategies whose payoffs add up to a constant, and not to zero."""
    k = max(2, n // 4)
    rows, columns = (np.repeat(np.arange(k), rng.integers(1, 4, k)) for _ in range(2))
    stakes = 1.0 * rng.integers(1, 6, k)
    payoff, mixture = np.diag(stakes)[np.ix_(rows, columns)], 1 / stakes / (1 / stakes).sum()
    rest = powers(rng, 0, 20) - payoff
    matrix = -np.block(
        [[np.zeros((rows.size,) * 2), payoff], [rest.T, np.zeros((columns.size,) * 2)]]
    )
    x = np.concatenate([(mixture / np.bincount(each))[each] for each in (rows, columns)])
    return hvi.Affine(matrix) + hvi.Simplices([rows.size, columns.size]), hvi.Identity(), x


def rounded_limits(rng, n):
    """A crowded problem in tenths, whose computed limits miss each other by rounding."""
    problem = planted(rng, n, n // 2 + 1, crowded=True)
    shift = 0.1 * whole(rng, n, 9)
    moved, x = problem.normals @ shift, problem.x + shift
    low, high = problem.low + moved, (problem.high + 0.3 + moved) - 0.1 - 0.2
    return replace(problem, x=x, low=low, high=high).levels()


def formed_normal_equations(rng, n):
    """A fit with a large residual, as ``AᵀA`` and ``Aᵀb``, which rounding leaves inconsistent."""
    rank = max(1, n // 2)
    basis = np.linalg.qr(rng.standard_normal((3 * n, rank + 1))).Q
    factor = rng.standard_normal((rank, n))
    x = np.maximum(rng.standard_normal(n), 0)
    far = x + 10 ** rng.uniform(-1, 1) * np.linalg.svd(factor)[2][-1]
    matrix = basis[:, :rank] @ factor
    target = matrix @ far + 10 ** rng.uniform(-1, 2) * basis[:, -1]
    pull = rng.standard_normal(rank) @ factor + (x == 0) * rng.uniform(0.1, 1, n)
    lower = hvi.Affine(matrix.T @ matrix, -matrix.T @ target) + hvi.Box(lower=0)
    return lower, hvi.SquaredDistance(x - pull), x


def weighted_kinks(rng, n):
    """A weighted `L1` above, in mixed units, with subgradients at and near their ends."""
    problem = planted(rng, n, rng.integers(0, 2) * n // 2, ["units"])
    x, weights = problem.x, 1.0 * rng.integers(1, 5, n) * np.sqrt(problem.weights)
    inside = rng.choice([-1, 1], n) * rng.choice([0, 0.5, 1 - 2.0**-16, 1], n)
    problem = replace(problem, pull=problem.pull - weights * np.where(x, np.sign(x), inside))
    return problem.operator() + problem.region(), problem.upper() + hvi.L1(weights), x


def tiny_singular_value(rng, n):
    """Two equations differ by a tiny multiple of a third, which is not among the equations."""
    fit, x = np.triu(whole(rng, (n // 2 + 1, n)), 1) + 9 * np.eye(n // 2 + 1, n), whole(rng, n, 9)
    pull = whole(rng, len(fit)) @ fit
    fit[-1] = fit[0] + powers(rng, -19, -10) * fit[-1]
    return hvi.LeastSquares(fit, fit @ x), hvi.SquaredDistance(x - pull), x
