"""The route flows of most entropy, found without a list of routes."""

import attrs
import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_traffic.bushes import Bushes, class_flows
from hvi_traffic.kernels import sweeps
from hvi_traffic.kernels.junctions import Junctions, deviations, gather, respond
from hvi_traffic.network import Array, Indices, Network
from hvi_traffic.newton import basis_of, damping_for, minimize_dual, solve_definite
from hvi_traffic.ties import tied_bushes


def most_likely(network: Network, flows: Array, slack: float) -> tuple[Bushes, float]:
    """Select among the routes tied to within ``slack``; also estimate the relative error.

    All equilibria agree on the links whose cost rises with flow, and may differ on the rest. At
    most entropy, each of the former has a price, and a route's share of its pair is the logit of
    the sum of its prices. This is Newton's method on those prices.
    """
    bushes, pce = tied_bushes(network, flows, slack), network.equivalents
    graph, sources, size = bushes.graph, bushes.sources, hvi.toolkit.norm(flows)
    keys = np.random.default_rng(0).integers(-(2**63), 2**63, (pce.size, graph.links.size))
    keys = keys[(pce[:, None] == pce).argmax(axis=0)]
    junctions, ways, settled = gather(
        graph, sources, network.trips, pce, bushes.starts, bushes.arcs, keys
    )
    wanted = flows - graph.on_links(settled, flows.size)
    congestible = np.flatnonzero(network.delay > 0)
    # The flows on these links settle all others. Small ones come first, as rounding blurs the rest.
    priced = _independent(junctions, congestible[np.argsort(flows[congestible])], flows.size)
    shares, carried, error = _fit(_keeping(junctions, priced, flows.size), wanted[priced], size)

    # The prices only ever drive towards zero a tied way that no equilibrium can use.
    fading = (carried < 1e-12 * size) & (shares < 1e-9)
    shares[fading] = 0.0
    if fading.any():
        totals = np.add.reduceat(shares, junctions.first_way[:-1])
        shares /= np.repeat(totals, np.diff(junctions.first_way))
    amounts = np.append(shares, 1.0)[ways]
    sweeps.load(graph, sources, network.trips, (bushes.starts, bushes.arcs, amounts))
    selected = attrs.evolve(bushes, flows=amounts).used()
    missed = (network.total(class_flows(network, selected)) - flows)[congestible]
    return selected, max(error, hvi.toolkit.norm(missed) / size)


def _deviations(
    junctions: Junctions, shares: Array, flows: Array, width: int
) -> tuple[sparse.csr_array, Array]:
    rows, weights = deviations(junctions, shares, flows, width)
    return sparse.csr_array(rows, shape=(weights.size, width)), weights


def _independent(junctions: Junctions, links: Indices, width: int) -> Indices:
    """The first of ``links`` whose flows settle those of all the others."""
    shares = np.zeros(junctions.first_item.size - 1)
    shares[junctions.first_way[:-1]] = 1.0
    rows, _ = _deviations(junctions, shares, shares, width)
    # The rows are whole numbers, so equal ones have exactly equal products with whole numbers.
    names = np.abs(rows @ np.random.default_rng(0).integers(2**45, size=width).astype(float))
    rows = rows[np.unique(names, return_index=True)[1]]
    return basis_of(rows[np.argsort(np.diff(rows.indptr), kind="stable")], links).pivots


def _keeping(junctions: Junctions, links: Indices, width: int) -> Junctions:
    """The junctions with only these links on their ways, numbered in this order."""
    numbers, items = np.full(width, -1), junctions.items
    numbers[links] = np.arange(links.size)
    renumbered = np.where(items < 0, items, numbers[np.maximum(items, 0)])
    kept = np.flatnonzero((items < 0) | (renumbered >= 0))
    first_item = np.searchsorted(kept, junctions.first_item)
    return junctions._replace(first_item=first_item, items=renumbered[kept])


def _fit(junctions: Junctions, wanted: Array, size: float) -> tuple[Array, Array, float]:
    """The share and the flow of each way that give the ``wanted`` link flows, and their error."""

    def newton(prices: Array) -> tuple[Array, float]:
        shares, flows, loads = respond(junctions, prices)
        residual = hvi.toolkit.norm(loads - wanted) / size
        rows, weights = _deviations(junctions, shares, flows, wanted.size)
        hessian = rows.T @ (sparse.diags_array(weights) @ rows)
        step = solve_definite(hessian, loads - wanted, damping_for(residual, flows.mean()))
        moved = hvi.toolkit.norm(respond(junctions, prices + step)[1] - flows) / size
        return step, max(residual, moved)

    prices, error = np.zeros(0), 0.0
    if wanted.size:
        prices, error = minimize_dual(
            wanted.size, lambda prices: wanted - respond(junctions, prices)[2], newton
        )
    shares, flows, _ = respond(junctions, prices)
    return shares, flows, error
