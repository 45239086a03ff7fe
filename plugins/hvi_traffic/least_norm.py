"""The route flows of least norm. Unlike those of most entropy, they need a list of all routes."""

from typing import Any

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_traffic.bushes import Bushes, Listed
from hvi_traffic.network import Array, Network
from hvi_traffic.newton import TooLarge, basis_of, damping_for, minimize_dual, solve_definite
from hvi_traffic.routes import MAX_ROUTE_LINKS, MAX_ROUTES, incidence, routes_within


def least_norm(
    network: Network, assigned: Bushes, loads: Array, slack: float
) -> tuple[Listed, float]:
    """Select among the routes tied to within ``slack``; also estimate the relative error."""
    limits = MAX_ROUTES, MAX_ROUTE_LINKS
    tied = routes_within(network, network.class_costs(loads)[0], slack, limits)
    if (start := assigned.peeled(MAX_ROUTE_LINKS)) is None:
        raise TooLarge(f"its routes have more than {MAX_ROUTE_LINKS:,} links in all")
    # A loop-free route is known by its set of links, and so by a sum of random 64-bit keys.
    keys = np.random.default_rng(0).integers(2**64, size=loads.size, dtype="u8")
    here, found = (
        np.add.reduceat(keys[routes.links], np.cumsum(routes.sizes) - routes.sizes)
        for routes in (start, tied)
    )
    congestible = network.delay > 0
    # A congestible link that is empty in one equilibrium is empty in all.
    new = ~np.isin(found, here) & (tied.sums(1.0 * (congestible & (loads == 0))) == 0)
    columns: Any = zip(start, tied.only(new), strict=True)
    both = Listed(*(np.concatenate(column) for column in columns))
    routes = both.only(np.argsort(both.pairs, kind="stable"))

    flows, error = routes.flows.copy(), 0.0
    choices = _Choices(network, routes)
    if choices.rows.size:
        order = np.flatnonzero(congestible)[np.argsort(loads[congestible])]
        columns = choices.differences[:, basis_of(choices.differences, order).pivots]
        flows[choices.rows], error = choices.fit(columns, hvi.toolkit.norm(flows))
    flows *= (network.trips / np.bincount(routes.pairs, flows))[routes.pairs]
    return routes._replace(flows=flows).only(flows > 0), error


class _Choices:
    """The routes of the pairs that have more than one.

    Attributes
    ----------
    rows
        The positions of these routes among all.
    bounds
        Rows ``bounds[p]:bounds[p + 1]`` belong to one pair.
    differences
        Each route's links minus those of its pair's busiest route. What they share drops out,
        which saves both work and rounding.
    """

    def __init__(self, network: Network, routes: Listed) -> None:
        sizes = np.bincount(routes.pairs)
        self.rows = np.flatnonzero((sizes > 1)[routes.pairs])
        self.sizes, self.trips = sizes[sizes > 1], network.trips[sizes > 1]
        self.bounds = np.append(0, np.cumsum(self.sizes))
        self.flows = routes.flows[self.rows]
        busiest = np.lexsort((-self.flows, routes.pairs[self.rows]))[self.bounds[:-1]]
        links = incidence(network, routes)
        self.differences = links[self.rows] - links[self.rows[np.repeat(busiest, self.sizes)]]

    def fit(self, columns: Any, size: float) -> tuple[Array, float]:
        """The flows of least norm that keep those on some ``columns`` of the differences.

        This is Newton's method on the dual problem, which has a price for each column.
        """
        simplices = hvi.Simplices(self.sizes, self.trips)

        def newton(scores: Array) -> tuple[Array, float]:
            flows = simplices.resolve(scores)
            shortfall, used = columns.T @ (self.flows - flows), (flows > 0).astype(float)
            residual = hvi.toolkit.norm(shortfall) / size
            step = self._steer(columns, used, shortfall, damping_for(residual, used.mean()))
            return step, max(residual, hvi.toolkit.norm(used * step) / size)

        scores, error = minimize_dual(
            self.flows.size, lambda scores: simplices.resolve(scores) - self.flows, newton
        )
        flows = simplices.resolve(scores)
        fading = flows < np.minimum(1e-12 * size, 1e-9 * np.repeat(self.trips, self.sizes))
        return np.where(fading, 0.0, flows), error + hvi.toolkit.norm(flows[fading]) / size

    def _steer(self, columns: Any, used: Array, change: Array, damping: float) -> Array:
        """Scores of the routes that move the flows on ``columns`` by ``change``.

        They are sums of prices on those links. A route in use gains its score, measured from the
        mean of its pair's routes in use.
        """
        shape = (self.sizes.size, used.size)
        adding = sparse.csr_array((used, np.arange(used.size), self.bounds), shape)
        sums, counts = adding @ columns, adding.sum(axis=1)
        covariance = columns.T @ (sparse.diags_array(used) @ columns)
        covariance -= sums.T @ (sparse.diags_array(1 / counts) @ sums)
        scores = columns @ solve_definite(covariance, change, damping)
        return np.asarray(scores - np.repeat(adding @ scores / counts, self.sizes))
