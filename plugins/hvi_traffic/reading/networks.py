"""Join the links, the trips and the classes of some files into a `Network`."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_traffic.links import LinkFinder
from hvi_traffic.network import Array, Mask, Network
from hvi_traffic.reading import gmns, tntp
from hvi_traffic.reading.classes import VehicleClass, as_classes
from hvi_traffic.reading.costs import Choices
from hvi_traffic.reading.demand import read_demand
from hvi_traffic.reading.faults import LARGEST, Faults, PathLike
from hvi_traffic.reading.parts import Demand, Roads
from hvi_traffic.reading.sheets import Form, table_in
from hvi_traffic.reading.zones import Zoning, without_stranded

_DEFAULTS = {"toll_factor": 0.0, "distance_factor": 0.0, "demand_multiplier": 1.0}


@attrs.frozen(kw_only=True)
class Reading:
    """The options of `read_network`, named for its refusals."""

    toll_factor: float | None = hvi.options.number(None, at_least=0, at_most=LARGEST)
    distance_factor: float | None = hvi.options.number(None, at_least=0, at_most=LARGEST)
    demand_multiplier: float | None = hvi.options.number(None, above=0, at_most=LARGEST)
    close_zero_capacity: bool = hvi.options.flag(False)
    skip_unreachable: bool = hvi.options.flag(False)
    road_defaults: bool = hvi.options.flag(False)


def read_tntp(
    network: PathLike,
    trips: PathLike,
    *,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
) -> Network:
    """Read a network file and its trips file, both in TNTP's form. `read_network` reads more.

    A link costs ``free_flow_time · (1 + b · (flow / capacity) ** power)``, plus
    ``toll_factor · toll + distance_factor · length``. A factor that is left out is that of the
    files' tag, or 0. Routes do not cross nodes below ``<FIRST THRU NODE>``. Trips from a zone to
    itself use no link and are left out.
    """
    options = Reading(toll_factor=toll_factor, distance_factor=distance_factor)
    roads = tntp.read_links(network)
    return _joined(roads, [VehicleClass("", trips)], [tntp.read_trips(trips)], options)


def read_network(
    network: PathLike,
    trips: PathLike | None = None,
    *,
    classes: Sequence[VehicleClass] | PathLike | None = None,
    toll_factor: float | None = None,
    distance_factor: float | None = None,
    demand_multiplier: float | None = None,
    close_links: Iterable[str | int | tuple[Any, Any]] = (),
    close_zero_capacity: bool = False,
    skip_unreachable: bool = False,
    matrix: str | None = None,
    lookup: str | None = None,
    length_unit: str | None = None,
    speed_unit: str | None = None,
    capacity_per: str | None = None,
    road_defaults: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a road network and its trips.

    Parameters
    ----------
    network
        A GMNS folder or a TNTP file.
    trips
        A long or square table, an OMX file or a TNTP file; by default the folder's ``demand.csv``
        or ``demand.omx``.
    classes
        A list of `VehicleClass`, or the path of a table of them.
    toll_factor, distance_factor, demand_multiplier
        The cost of one unit of toll and of length, and the scale of the trips. They win over the
        tags of a TNTP file.
    close_links, close_zero_capacity
        Links to close, by id or as ``"FROM-TO"``; and whether to close all of capacity 0.
    skip_unreachable
        Leave out, with a warning, the trips that no route serves.
    matrix, lookup
        The matrix of an OMX file, or the column of a long table; and the OMX lookup of the zones.
    length_unit, speed_unit
        The units of a GMNS network. They win over its ``config.csv``, and those of osm2gmns.
    capacity_per
        ``"lane"`` or ``"link"``: what the ``capacity`` of a GMNS network is that of. By default a
        lane, except in the files of osm2gmns 1.
    road_defaults
        Fill blank speeds, lanes and capacities by the type of road, and close all that is no road.
    decimal, encoding
        The decimal mark of the tables, where a number such as 1,234 leaves it in doubt; and their
        code page, if it is neither Unicode nor Western.
    """
    options = Reading(
        toll_factor=toll_factor,
        distance_factor=distance_factor,
        demand_multiplier=demand_multiplier,
        close_zero_capacity=close_zero_capacity,
        skip_unreachable=skip_unreachable,
        road_defaults=road_defaults,
    )
    if capacity_per not in (None, "lane", "link"):
        raise hvi.toolkit.unknown("capacity_per", capacity_per, ("lane", "link"))
    choices = Choices(length_unit, speed_unit, capacity_per, road_defaults)
    if not isinstance(network, str | os.PathLike):
        raise hvi.InputError(f"Give the path of a network, not {type(network).__name__}.")
    form = Form(decimal, encoding)
    kinds = [VehicleClass("")] if classes is None else as_classes(classes, form)
    lacking = trips is None and any(kind.trips is None for kind in kinds)
    if os.path.isdir(network):  # noqa: PTH112, since Path.is_dir raises on an overlong name
        users = [kind.name for kind in kinds]
        roads = gmns.read_folder(Path(network), users, choices, form)
        trips = table_in(Path(network), "demand", (".csv", ".omx")) if lacking else trips
    elif Path(network).name.lower() in ("link.csv", "node.csv"):
        raise hvi.InputError(f"{network} is a part of a GMNS network. Give its folder.")
    elif any(choices):
        raise hvi.InputError(
            "A TNTP file has its own times and capacities. Leave out the units, --capacity-per "
            "and --road-defaults."
        )
    else:
        roads = tntp.read_links(network)
    if lacking and trips is None:
        raise hvi.InputError(f"{network} comes with no demand.csv. Give a file of trips after it.")

    closed = VehicleClass("", barred_links=close_links).barred_links
    kinds = [
        attrs.evolve(
            kind,
            trips=kind.trips or trips,
            matrix=kind.matrix or (None if kind.trips else matrix),
            barred_links=(*kind.barred_links, *closed),
        )
        for kind in kinds
    ]
    files: list[tuple[Any, str | None]] = [(kind.trips, kind.matrix) for kind in kinds]
    zones = {*roads.zones, *roads.centroids}
    read = {
        (path, name): read_demand(path, zones, name, lookup, form)
        for path, name in dict.fromkeys(files)
    }
    return _joined(roads, kinds, [read[file] for file in files], options)


def _joined(
    roads: Roads, kinds: list[VehicleClass], demands: list[Demand], options: Reading
) -> Network:
    named, kinds = bool(kinds[0].name), [_with_pce(roads, kind) for kind in kinds]
    factors = [_factors(roads, *pair, options) for pair in zip(kinds, demands, strict=True)]
    toll_factors, distance_factors, multipliers = np.transpose(factors)
    zoning = Zoning(roads, demands, options.skip_unreachable)
    classes, origins, destinations, trips = zoning.pairs(kinds, demands, multipliers)
    pce = np.array([kind.pce for kind in kinds])

    zero = (roads.capacity == 0) & options.close_zero_capacity
    barred = np.array([_barred(roads, kind) | zero for kind in kinds])
    closed = barred.all(axis=0)
    if closed.any():
        hvi.toolkit.note("closed", f"{closed.sum():,} of {closed.size:,} links")
    if roads.toll.any() and not toll_factors.any():
        hvi.toolkit.note("tolls", "they cost nothing, since the toll factor is 0")

    with np.errstate(all="ignore"):
        delay = roads.time * roads.b
        congested = (delay > 0) & (roads.power > 0) & (roads.capacity < np.inf) & ~closed
        time = roads.time + np.where(roads.power > 0, 0.0, delay)
        length = np.nan_to_num(roads.length)
        charges = np.outer(toll_factors, np.nan_to_num(roads.toll)) + np.outer(
            distance_factors, length
        )
    surcharges = np.where(barred, np.inf, charges * named)

    def padded(column: Array, value: float = 0.0) -> Array:
        """With the links that join zones to their nodes, which cost nothing."""
        widths = [(0, 0)] * (column.ndim - 1) + [(0, zoning.tails.size - roads.tails.size)]
        return np.pad(column, widths, constant_values=value)

    extra: dict[str, Any] = {}
    if named:
        extra = {"class_names": np.array([k.name for k in kinds]), "pce": pce, "classes": classes}
    if named or barred.any():
        extra["surcharges"] = padded(surcharges)
    if not np.isnan(roads.length).any():
        extra["length"] = padded(length)
    network = Network(
        zoning.nodes,
        zoning.through,
        zoning.tails,
        zoning.heads,
        padded(time if named else time + charges[0]),
        padded(np.where(congested, delay, 0.0)),
        padded(
            np.where(congested | (roads.capacity > 1 / LARGEST), roads.capacity, np.inf), np.inf
        ),
        padded(np.where(congested, roads.power, 1.0), 1.0),
        origins,
        destinations,
        trips,
        time=padded(time),
        link_ids=roads.link_ids,
        reverse=roads.reverse,
        zones=zoning.ids,
        zone_nodes=zoning.positions,
        coordinates=zoning.coordinates,
        **extra,
    )
    _check_costs(roads, network, distance_factors.any(), (toll_factors @ ~barred) > 0)
    return without_stranded(network) if options.skip_unreachable else network


def _with_pce(roads: Roads, kind: VehicleClass) -> VehicleClass:
    try:
        return attrs.evolve(kind, pce=kind.pce or roads.pce.get(kind.name, 1.0))
    except hvi.InputError as error:
        raise hvi.InputError(
            f"use_definition.csv, the use {kind.name!r}: {error} Give the class a pce of its own."
        ) from None


def _factors(roads: Roads, kind: VehicleClass, demand: Demand, options: Reading) -> list[float]:
    """The toll factor, the distance factor and the demand multiplier of a class."""
    factors, said = [], []
    for name, default in _DEFAULTS.items():
        tags = {file.factors[name] for file in (roads, demand) if name in file.factors}
        given = [x for x in (getattr(kind, name), getattr(options, name)) if x is not None]
        words = name.replace("_", " ")
        if len(tags) > 1 and not given:
            raise hvi.InputError(
                f"{kind.trips} and the network file differ in <{words.upper()}>. Remove one, or "
                f"give --{name.replace('_', '-')}."
            )
        factors.append([*given, *tags, default][0])
        if given or tags:
            said.append(f"{words} {factors[-1]:g}{'' if given else ' (from its tag)'}")
    if kind.name:
        hvi.toolkit.note("class", ", ".join([f"{kind.name}: pce {kind.pce:g}", *said]))
    elif said:
        hvi.toolkit.note("factors", ", ".join(said))
    return factors


def _barred(roads: Roads, kind: VehicleClass) -> Mask:
    barred = roads.barred.get(kind.name, np.zeros(roads.tails.size, bool)).copy()
    if kind.barred_links:
        finder = LinkFinder(roads.nodes[roads.tails], roads.nodes[roads.heads], roads.link_ids)
        for link in kind.barred_links:
            barred |= finder.named(link)
    for name in kind.barred_types:
        of_type = np.array([name.lower() in types for types in roads.kinds])
        if not of_type.any():
            raise hvi.toolkit.unknown("type of link", name, set().union(*roads.kinds) - {""})
        barred |= of_type
    if kind.name and barred.any():
        hvi.toolkit.note("barred", f"{kind.name} from {barred.sum():,} of {barred.size:,} links")
    return barred


def _check_costs(roads: Roads, network: Network, needs_length: bool, needs_toll: Mask) -> None:
    with np.errstate(all="ignore"):
        costs = network.costs(np.full(network.tails.size, network.demand.sum()))
        unusable = ~(costs + network.paid.max(axis=0) <= LARGEST)
    faults = Faults(roads.place)
    for link in np.flatnonzero(unusable):
        capacity = roads.capacity[link]
        advice = "close it with --close-zero-capacity" if capacity == 0 else "remove it"
        faults.add(
            roads.records[link],
            f"with a capacity of {capacity:g}, this link's cost can pass {LARGEST:g}. Correct its "
            f"capacity, b or power, or {advice}.",
        )
    blank = roads.records[np.isnan(roads.length) & needs_length]
    faults.add_each(blank, lambda _: "the length is blank, but the distance factor needs it.")
    worded = roads.records[np.isnan(roads.toll) & needs_toll]
    faults.add_each(worded, lambda _: "the toll is a word, but the toll factor needs its amount.")
    faults.check()
