"""Games for tests: published ones, and random ones with an enumeration of their equilibria."""

from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy import optimize

import hvi_framework as hvi
from hvi_catalog.equilibria.published import GAMES
from hvi_nash import Player


def by_costs(name):
    """The arguments ``players`` and ``shared`` of a published game, with no derivative by hand."""
    game = GAMES[name]
    box, pairs = hvi.Box(game.lower, game.upper), zip(game.costs, game.sizes, strict=True)
    players = [Player(cost=cost, strategies=box, size=size) for cost, size in pairs]
    return {"players": players, "shared": [hvi.Polyhedron(game.rows, game.rhs)]}


class Quadratic(NamedTuple):
    """Gradients ``matrix · x + offset`` on ``0 ≤ x ≤ top`` with ``rows · x ≤ rhs``."""

    sizes: list
    matrix: np.ndarray
    offset: np.ndarray
    rows: np.ndarray
    rhs: np.ndarray
    top: np.ndarray

    @classmethod
    def drawn(cls, seed, sizes, count):
        """Each cost is convex in its own block, but the game need not be monotone."""
        rng, size = np.random.default_rng(seed), sum(sizes)
        matrix = rng.standard_normal((size, size))
        for block in np.split(np.arange(size), np.cumsum(sizes)[:-1]):
            own = matrix[np.ix_(block, block)]
            matrix[np.ix_(block, block)] = own @ own.T + 0.1 * np.eye(block.size)
        rows, rhs = rng.uniform(-0.3, 1, (count, size)), rng.uniform(0.3, 0.6, count) * size
        return cls(sizes, matrix, rng.uniform(-5, 1, size), rows, rhs, np.full(size, 3.0))

    def in_units(self, units, money):
        """The same game for ``units · x``, with each player's cost times their ``money``."""
        left = np.repeat(money, self.sizes) / units
        matrix = left[:, None] * self.matrix / units
        rows, top = self.rows / units, self.top * units
        return self._replace(matrix=matrix, offset=left * self.offset, rows=rows, top=top)

    @property
    def blocks(self):
        return np.split(np.arange(self.offset.size), np.cumsum(self.sizes)[:-1])

    @property
    def players(self):
        return [
            Player(
                lambda x, own=own: self.matrix[own] @ x + self.offset[own],
                hvi.Box(0, self.top[own]),
                jacobian=lambda x, own=own: self.matrix[own],
            )
            for own in self.blocks
        ]

    @property
    def shared(self):
        return [hvi.Polyhedron(self.rows, self.rhs)]

    def pieces(self):
        """For each active set, the data of ``E z = e`` and ``G z ≤ g`` for ``z = (x, prices)``."""
        size, count = self.offset.size, self.rhs.size
        owned = [np.isin(np.arange(size), own)[:, None] * self.rows.T for own in self.blocks]
        force, eye = np.hstack([self.matrix, *owned]), np.eye(size + count * len(owned))
        rows = self.rows @ eye[:size]
        for sides, tight in product(
            product((-1, 0, 1), repeat=size), product((0, 1), repeat=count)
        ):
            equal, below = [], []
            for k, side in enumerate(sides):
                stationary = force[k], -self.offset[k]
                if side:
                    equal.append((eye[k], self.top[k] * (side > 0)))
                    below.append((side * stationary[0], side * stationary[1]))
                else:
                    equal.append(stationary)
                    below += [(-eye[k], 0), (eye[k], self.top[k])]
            for k, is_tight in enumerate(tight):
                (equal if is_tight else below).append((rows[k], self.rhs[k]))
                (below if is_tight else equal).extend((-e, 0) for e in eye[size + k :: count])
            yield tuple(
                np.array(part) for each in (equal, below) for part in zip(*each, strict=True)
            )

    def nonempty_pieces(self):
        return [
            (E, e, G, g)
            for E, e, G, g in self.pieces()
            if optimize.linprog(np.zeros(E.shape[1]), G, g, E, e, (None, None)).status == 0
        ]

    def stationary_points(self, pieces, hessian, slope):
        """Those of a quadratic on every face of every piece. Its extremes are among them."""
        size = self.offset.size
        for E, e, G, g in pieces:
            width = E.shape[1]
            H, c = np.pad(hessian, (0, width - size)), np.pad(slope, (0, width - size))
            for count in range(width - np.linalg.matrix_rank(E) + 1):
                for held in map(list, combinations(range(g.size), count)):
                    A, b = np.vstack([E, G[held]]), np.append(e, g[held])
                    system = np.block([[H, A.T], [A, np.zeros((b.size, b.size))]])
                    z = np.linalg.lstsq(system, np.append(-c, b))[0][:width]
                    if abs(A @ z - b).max() < 1e-9 and (G @ z <= g + 1e-9).all():
                        yield z[:size]
