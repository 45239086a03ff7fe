"""Two markets with shared constraints and many variational equilibria."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash import Player, nash_game

Array = hvi.toolkit.Array

_HOURS = 24


@attrs.frozen(eq=False)
class Fleet:
    """Vehicles that charge overnight: a row of ``power`` and ``wish`` and an ``energy`` for each.

    ``base`` is the other demand, and ``cap`` the most that the line carries, both per vehicle.
    """

    base: Array
    power: Array
    energy: Array
    wish: Array
    cap: float = 1.25

    @classmethod
    def drawn(cls, vehicles: int, seed: int) -> "Fleet":
        """The day runs from noon to noon, and each vehicle would like to charge on arrival."""
        rng, hours = np.random.default_rng(seed), np.arange(_HOURS)
        arrival, departure = rng.integers(3, 9, (vehicles, 1)), rng.integers(18, 23, (vehicles, 1))
        is_home = (arrival <= hours) & (hours < departure)
        power = is_home * rng.choice([3.7, 7.4], (vehicles, 1))
        energy = rng.uniform(6, 12, vehicles)
        wish = np.clip(energy[:, None] - np.cumsum(power, axis=1) + power, 0, power)
        return cls(6 + 1.5 * np.cos(2 * np.pi * (hours - 3) / _HOURS), power, energy, wish)

    @property
    def mean(self) -> Any:
        """The matrix that gives each hour's load per vehicle."""
        count = len(self.energy)
        return sparse.csr_array(sparse.hstack([sparse.eye_array(_HOURS) / count] * count))

    @property
    def line(self) -> hvi.Resolvent:
        """The shared limit on that load."""
        return hvi.Polyhedron(self.mean, np.full(_HOURS, self.cap))

    def blocks(self) -> Iterator[tuple[slice, hvi.Resolvent]]:
        """Each vehicle's part of ``x``, and its schedules."""
        for index, (power, energy) in enumerate(zip(self.power, self.energy, strict=True)):
            schedules = hvi.Polyhedron(
                equality_matrix=np.ones((1, _HOURS)), equality_rhs=[energy], lower=0, upper=power
            )
            yield slice(_HOURS * index, _HOURS * (index + 1)), schedules


def _price(base: Array, x: Array) -> Array:
    return np.asarray(base + x.reshape(-1, _HOURS).mean(axis=0))


def _constant(matrix: Any, x: Array) -> Any:
    return matrix


def charging(vehicles: int = 6, seed: int = 0) -> hvi.Problem:
    """Of the schedules that fill the night's valley of demand, the nearest to the drivers' wishes.

    Each vehicle buys its energy in the cheapest hours, and takes their prices as given. A price is
    the other demand plus the mean load, which one line limits. The equilibria share that load, but
    not who draws it. The structure is that of Ma, Callaway and Hiskens (2013).
    """
    vehicles = hvi.as_count(vehicles, "vehicles", at_most=500)
    fleet = Fleet.drawn(vehicles, hvi.as_count(seed, "seed", at_least=0))
    price, slopes = partial(_price, fleet.base), partial(_constant, fleet.mean)
    players = [Player(price, schedules, jacobian=slopes) for _, schedules in fleet.blocks()]
    game = nash_game(players, hvi.SquaredDistance(fleet.wish.ravel()), shared=[fleet.line])
    return attrs.evolve(
        game, data={"base": fleet.base, "power": fleet.power, "energy": fleet.energy}
    )


def _marginal_costs(own: slice, slope: float, tariffs: Array, x: Array) -> Array:
    return np.append(slope * x[own.start], np.zeros(tariffs.size - 1)) + tariffs


def peer_to_peer(homes: int = 4, seed: int = 0) -> hvi.Problem:
    """Of the equilibria of a market between homes, the one with the least trade in the squares.

    A home's block is its generation, and then its purchase from each other home in turn. It meets
    its demand at a quadratic cost of generation, and pays one tariff on each unit that it buys or
    earns it on each that it sells. The shared constraints say that what one buys, the other sells,
    and their prices are the premiums of these contracts. Trades are limited, and one around a
    circle of homes changes no cost. The structure is that of Le Cadre, Jacquot, Wan and Alasseur
    (2020).
    """
    homes = hvi.as_count(homes, "homes", at_least=3, at_most=60)
    rng = np.random.default_rng(hvi.as_count(seed, "seed", at_least=0))
    demand, slope, unit = rng.uniform([2, 0.5, 1.0], [6, 2, 5], (homes, 3)).T
    size, limits, players = homes**2, np.append(8.0, np.full(homes - 1, 2.0)), []
    for home in range(homes):
        own, tariffs = (
            slice(home * homes, (home + 1) * homes),
            np.append(unit[home], [4.0] * (homes - 1)),
        )
        strategies = hvi.Polyhedron(
            equality_matrix=np.ones((1, homes)),
            equality_rhs=[demand[home]],
            lower=np.append(0, -limits[1:]),
            upper=limits,
        )
        rows = sparse.csr_array(([slope[home]], ([0], [own.start])), (homes, size))
        gradient = partial(_marginal_costs, own, slope[home], tariffs)
        players.append(Player(gradient, strategies, jacobian=partial(_constant, rows)))
    first, second = np.triu_indices(homes, 1)
    entries = sparse.eye_array(size, format="csr")
    contracts = entries[first * homes + second] + entries[second * homes + first + 1]
    shared = hvi.Polyhedron(equality_matrix=contracts, equality_rhs=np.zeros(first.size))
    game = nash_game(players, hvi.Identity(), shared=[shared])
    return attrs.evolve(game, data={"demand": demand, "slope": slope, "unit_cost": unit})
