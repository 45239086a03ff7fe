"""What the readers give, before links and trips are joined into a `Network`."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from hvi_traffic.network import Array, Indices, Labels, Mask
from hvi_traffic.reading.faults import Place

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")


def as_id(text: str) -> str:
    """An id without the decimals that programs add to a column of whole numbers with blanks."""
    whole, point, decimals = text.partition(".")
    return whole if point and not decimals.strip("0") and _WHOLE.fullmatch(whole) else text


def as_labels(ids: Sequence[str]) -> Labels:
    """Ids as whole numbers if that loses nothing, and otherwise as text."""
    if all(map(_WHOLE.fullmatch, ids)):
        return np.array(list(map(int, ids)), np.int64)
    return np.array(ids, str)


@attrs.frozen(kw_only=True, eq=False)
class Roads:
    """One-way links. Each takes ``time · (1 + b · (flow / capacity) ** power)``.

    Attributes
    ----------
    nodes, through, tails, heads, link_ids, reverse, coordinates
        As in `Network`.
    place, records
        ``place(records[link])`` is the file and the line of a link.
    length, toll
        NaN where the file gives no amount.
    kinds
        The types of each link, in lower case.
    barred, pce
        By the name of a class: the links that the files bar it from, and its car equivalent there.
    zones, centroids
        The positions of the nodes of each zone; and of each centroid, by the id of its node.
    listed
        The zones that a matrix has, even if no trips name them.
    factors
        The toll factor, distance factor and demand multiplier, as far as the file gives them.
    """

    nodes: Labels
    through: Mask
    tails: Indices
    heads: Indices
    place: Place
    records: Indices
    time: Array
    b: Array
    power: Array
    capacity: Array
    length: Array
    toll: Array
    kinds: Sequence[frozenset[str]]
    zones: dict[str, list[int]]
    listed: Sequence[str]
    barred: dict[str, Mask] = attrs.field(factory=dict)
    pce: dict[str, float] = attrs.field(factory=dict)
    centroids: dict[str, int] = attrs.field(factory=dict)
    factors: dict[str, float] = attrs.field(factory=dict)
    link_ids: Labels = attrs.field(factory=lambda: np.empty(0, str))
    reverse: Mask = attrs.field(factory=lambda: np.empty(0, bool))
    coordinates: Array = attrs.field(factory=lambda: np.empty(0))


class Demand(NamedTuple):
    """Trips between ``zones``, whose positions the entries hold, and their place in the file."""

    zones: list[str]
    origins: Indices
    destinations: Indices
    trips: Array
    place: Place
    factors: dict[str, float]

    def name(self, at: int) -> str:
        """An entry, in words."""
        origin, destination = self.zones[self.origins[at]], self.zones[self.destinations[at]]
        return f"the trips from {origin} to {destination}"

    def repeats(self) -> Indices:
        """The entries whose pair came before."""
        pairs = self.origins * len(self.zones) + self.destinations
        order = np.argsort(pairs, kind="stable")
        return np.sort(order[1:][np.diff(pairs[order]) == 0])
