"""A game: its players' costs side by side, and its constraints."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash.entries import compressed
from hvi_nash.oracles import Cost, Smooth
from hvi_nash.players import Constraint, Player, block_shape
from hvi_nash.quadratic import Model, affine_model
from hvi_nash.region import Region

Array = hvi.toolkit.Array

#: Up to this many unknowns the Jacobian is dense.
_DENSE = 150
#: A game with no Jacobian is tested for being affine up to this many unknowns, at a call for each.
_DIFFERENCED = 2000


def _items(values: Any) -> tuple[Any, ...]:
    if values is None:
        return ()
    return tuple(values) if isinstance(values, Iterable) else (values,)


def _shared(shared: Any, size: int) -> tuple[hvi.Resolvent | Constraint, ...]:
    found: list[hvi.Resolvent | Constraint] = []
    for index, item in enumerate(_items(shared)):
        is_sum = isinstance(item, hvi.Inclusion) and item.operator.lipschitz == 0
        for part in (
            item.resolvents if is_sum and not item.forward(np.zeros(size)).any() else [item]
        ):
            if not (isinstance(part, Constraint) or getattr(part, "is_set", False) is True):
                raise hvi.InputError(
                    f"shared[{index}] must be a set, such as hvi.Polyhedron(A, b), or a "
                    f"Constraint(function), not {type(part).__name__}."
                )
            if isinstance(part, hvi.Resolvent) and not part.accepts((size,)):
                raise hvi.InputError(
                    f"shared[{index}] takes points of shape {part.shape}, but the players' sizes "
                    f"add up to {size}. Correct the set, or a player's size."
                )
            found.append(part)
    return tuple(found)


def _weights(weights: Any, names: list[Any]) -> Array:
    if isinstance(weights, Mapping):
        for name in weights.keys() - set(names):
            raise hvi.toolkit.unknown("player", name, map(str, names))
        weights = [weights.get(name, 1.0) for name in names]
    found = np.ones(len(names)) if weights is None else hvi.as_array(weights, "weights")
    if found.shape != (len(names),) or (found <= 0).any():
        raise hvi.InputError(
            f"weights must be {len(names)} positive numbers, one for each player, not {weights!r}."
        )
    return found


@attrs.frozen(eq=False, slots=False)
class Game:
    """The players' costs, their weights, and what they share. Each map takes a flat ``x``."""

    costs: tuple[Cost, ...]
    weights: Array
    shared: tuple[hvi.Resolvent | Constraint, ...]
    derivatives: str | None

    @classmethod
    def of(
        cls,
        players: Any,
        shared: Any = (),
        derivatives: str | None = None,
        weights: Any = None,
        name: str = "players",
    ) -> "Game":
        """From a user's arguments, which it checks. ``name`` is that of the list of players."""
        players = _items(players) if isinstance(players, Iterable) else ()
        if not players or not all(isinstance(player, Player) for player in players):
            raise hvi.InputError(f"{name} must be a list of Player(cost=, strategies=, size=).")
        if derivatives is not None:
            hvi.toolkit.Differentiable(abs, derivatives, name)  # refuses a library that is missing
        ends = np.cumsum([math.prod(block_shape(player)) for player in players]).tolist()
        costs = tuple(
            Cost(
                player,
                f"{name}[{index}]" if player.name is None else f"player {player.name!r}",
                slice(start, end),
                ends[-1],
                derivatives,
            )
            for index, (player, start, end) in enumerate(
                zip(players, [0, *ends], ends, strict=False)
            )
        )
        names = _names(costs)
        if len(set(names)) < len(names):
            twice = next(each for each in names if names.count(each) > 1)
            raise hvi.InputError(f"Two {name} are named {twice!r}. Give each its own name.")
        return cls(costs, _weights(weights, names), _shared(shared, ends[-1]), derivatives)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.costs[0].size

    @property
    def names(self) -> list[Any]:
        """The players' names, or their numbers if none has a name."""
        return _names(self.costs)

    @cached_property
    def owners(self) -> Any:
        """For each entry of ``x``, the number of its player."""
        sizes = [cost.block.stop - cost.block.start for cost in self.costs]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def strategies(self) -> hvi.Resolvent | None:
        """The players' own sets and weighted penalties, side by side."""
        players = [cost.player for cost in self.costs]
        if all(player.strategies is None for player in players):
            return None
        pairs = zip(self.weights.tolist(), players, strict=True)
        blocks = tuple(weight * (player.strategies or hvi.Box()) for weight, player in pairs)
        return hvi.Product(blocks, tuple(map(block_shape, players)))

    @cached_property
    def regions(self) -> list[Region]:
        """That of the strategies, and that of each shared constraint."""
        regions = [Region.of(_items(self.strategies), (self.size,))]
        for index, item in enumerate(self.shared):
            if isinstance(item, Constraint):
                label = f"shared[{index}]" if item.name is None else f"constraint {item.name!r}"
                curve = Smooth(item, label, self.derivatives)
                regions.append(Region.free(self.size, curves=(curve,)))
            else:
                regions.append(Region.of([item], (self.size,)))
        return regions

    @cached_property
    def region(self) -> Region:
        """All of them."""
        return Region.joined(self.regions)

    @property
    def has_jacobian(self) -> bool:
        """Whether every player has one."""
        return all(cost.has_jacobian for cost in self.costs)

    def gradients(self, x: Array) -> Array:
        """The weighted gradient of each cost in its own block."""
        pairs = zip(self.weights, self.costs, strict=True)
        return np.concatenate([weight * cost.gradient(x) for weight, cost in pairs])

    def jacobian(self, x: Array) -> Any:
        """That of `gradients`, dense or sparse."""
        pairs = zip(self.weights, self.costs, strict=True)
        rows = (weight * cost.jacobian(x, self.region.bounds[1]) for weight, cost in pairs)
        if self.size <= _DENSE:
            return np.vstack([each.toarray() if sparse.issparse(each) else each for each in rows])
        return sparse.vstack([compressed(each) for each in rows], format="csr")

    @cached_property
    def model(self) -> Model | None:
        """`gradients` as a matrix and an offset, if the costs are quadratic."""
        if not self.has_jacobian and self.size > _DIFFERENCED:
            return None
        jacobian = self.jacobian if self.has_jacobian else None
        return affine_model(self.gradients, jacobian, self.size, self._is_evidently_quadratic)

    def _is_evidently_quadratic(self) -> bool:
        return all(cost.is_quadratic() for cost in self.costs)


def _names(costs: tuple[Cost, ...]) -> list[Any]:
    names = [cost.player.name for cost in costs]
    if not any(names):
        return list(range(len(names)))
    return [name or str(index) for index, name in enumerate(names)]
