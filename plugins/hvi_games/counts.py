"""The games of a log: choose among their players, count them by pair, and draw them again."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import hvi_framework as hvi

if TYPE_CHECKING:
    import xarray as xr

Array = hvi.toolkit.Array
Indices = NDArray[np.intp]

#: By how much a sum of shares, less those shares, can miss a whole number.
_ROUNDING = 1e-6
_LISTED = ("first", "second", "share")


class Games(NamedTuple):
    """For each game, the indices of its players among the ``names``, and the share of the first."""

    names: list[str]
    first: Indices
    second: Indices
    shares: Array

    def among_regulars(self, least: int) -> "Games":
        """The most players that each have at least so many games against one another."""
        met = self._met()
        kept = np.ones(len(self.names), bool)
        while (few := kept & (met @ kept < least)).any():
            kept &= ~few
        if not kept.any():
            raise hvi.InputError(
                f"No players have {least:,} games each among themselves. Lower --min-games."
            )
        return self._among(kept, f"with fewer than {least:,} games against the rest")

    def in_largest_group(self) -> "Games":
        """The group of the most players that games connect; among equals, of the most games."""
        from scipy.sparse.csgraph import connected_components

        _, labels = connected_components(self._met(), directed=False)
        sizes = np.bincount(labels) * (self.first.size + 1) + np.bincount(labels[self.first])
        if (largest := np.flatnonzero(sizes == sizes.max())).size > 1:
            members = [self.names[np.argmax(labels == group)] for group in largest]
            raise hvi.InputError(
                f"No group is the largest: those of {hvi.toolkit.listed(members)} have as many "
                "players and games. Rate each from a file of its own."
            )
        return self._among(labels == largest[0], "outside the largest group")

    def _met(self) -> Any:
        shape = (len(self.names),) * 2
        one_way = sparse.csr_array((np.ones(self.first.size), (self.first, self.second)), shape)
        return one_way + one_way.T

    def _among(self, kept: NDArray[np.bool_], reason: str) -> "Games":
        if kept.all():
            return self
        games, places = kept[self.first] & kept[self.second], np.cumsum(kept) - 1
        left = [self.names[player] for player in np.flatnonzero(~kept)]
        hvi.toolkit.note(
            "left out",
            f"{len(left):,} of {kept.size:,} players, {reason}, and {np.sum(~games):,} of "
            f"{games.size:,} games: {hvi.toolkit.listed(left)}",
        )
        names = [self.names[player] for player in np.flatnonzero(kept)]
        return Games(
            names, places[self.first[games]], places[self.second[games]], self.shares[games]
        )

    def by_pair(self, amounts: Any) -> Array:
        """The sums of an amount for each game, by its first and its second player."""
        size = len(self.names)
        sums = np.bincount(self.first * size + self.second, amounts, size**2)
        return np.asarray(sums, float).reshape(size, size)

    def points(self, weights: Any) -> Array:
        """What each row took from each column, if each game counts by its weight."""
        return self.by_pair(weights * self.shares) + self.by_pair(weights * (1 - self.shares)).T

    def counted(self) -> "xr.Dataset":
        """The dataset of `read_matches`."""
        import xarray as xr

        dims, is_part = ("row", "column"), self.shares % 0.5 > 0
        wins, drawn = self.points(self.shares != 0.5), self.by_pair(self.shares == 0.5)
        counts: dict[str, Any] = {
            "wins": (dims, wins if is_part.any() else wins.astype(np.int64)),
            "draws": (dims, (drawn + drawn.T).astype(np.int64)),
        }
        if is_part.any():
            names = np.array(self.names)
            listed = names[self.first[is_part]], names[self.second[is_part]], self.shares[is_part]
            counts |= {name: ("game", column) for name, column in zip(_LISTED, listed, strict=True)}
        return xr.Dataset(counts, dict.fromkeys(dims, self.names))


class Tally(NamedTuple):
    """The different ``games`` of a log, and how often each was played."""

    games: Games
    counts: NDArray[np.int64]

    @classmethod
    def of(cls, matches: Any) -> "Tally":
        """From the dataset of `read_matches`, or one like it."""
        if not all(name in getattr(matches, "variables", ()) for name in ("wins", "draws", "row")):
            raise hvi.InputError(
                "matches must hold wins and draws. Get it from read_matches(path)."
            )
        names = list(map(str, matches["row"].values))
        wins, draws = (hvi.as_array(matches[name], name) for name in ("wins", "draws"))
        parts = _listed(matches, names)
        is_square = len(names) > 1 and wins.shape == draws.shape == (len(names),) * 2
        if is_square:
            cells = np.stack([wins - parts.points(1.0), np.triu(draws)])
            are_counts = np.abs(cells - cells.round().clip(0)).max() <= _ROUNDING
        if not (
            is_square and are_counts and (draws == draws.T).all() and not (wins + draws).trace()
        ):
            raise hvi.InputError(
                "wins and draws must count the games between different players, with each draw on "
                "both sides of the diagonal."
            )
        cells = cells.round().astype(np.int64)
        is_draw, first, second = filled = np.nonzero(cells)
        sides = np.append(first, parts.first), np.append(second, parts.second)
        games = Games(names, *sides, np.append(1 - is_draw / 2, parts.shares))
        return cls(games, np.append(cells[filled], np.ones(parts.shares.size, np.int64)))

    def points(self) -> Array:
        """What each row took from each column, a draw being half a win."""
        return self.games.points(self.counts)

    def played(self) -> NDArray[np.int64]:
        """The number of games of each player."""
        pairs = self.games.by_pair(self.counts)
        return np.asarray(pairs.sum(axis=0) + pairs.sum(axis=1), np.int64)

    def resamples(self, rounds: Iterable[int], rng: np.random.Generator) -> Iterator[Array]:
        """The points in a log of as many games, drawn with replacement, for each round."""
        ends, total = np.cumsum(self.counts), int(self.counts.sum())
        # Poisson counts are multinomial given their sum, and take a third of the time to draw.
        means = self.counts * max(0.0, 1 - 3 / total**0.5)
        for _ in rounds:
            while (drawn := rng.poisson(means)).sum() > total:
                pass
            rest = np.sort(rng.integers(total, size=total - drawn.sum()))
            drawn += np.bincount(np.searchsorted(ends, rest, side="right"), minlength=drawn.size)
            yield self.games.points(drawn)


def _listed(matches: Any, names: list[str]) -> Games:
    """The games that ended in a share of a win, among the players that the dataset still has."""
    places = {name: place for place, name in enumerate(names)}
    *sides, shares = (np.asarray(matches.get(name, ())) for name in _LISTED)
    first, second = (np.array([places.get(str(n), -1) for n in side], np.intp) for side in sides)
    kept = (first >= 0) & (second >= 0)
    return Games(names, first[kept], second[kept], np.asarray(shares, float)[kept])
