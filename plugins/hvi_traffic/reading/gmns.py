"""Read a folder in the General Modeling Network Specification, as planners save it."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

import hvi_framework as hvi
from hvi_traffic.network import Indices, Mask
from hvi_traffic.reading import costs, osm, road_types
from hvi_traffic.reading.faults import LARGEST, warn
from hvi_traffic.reading.parts import Roads, as_labels
from hvi_traffic.reading.sheets import Form, Sheet, key, table_in
from hvi_traffic.reading.uses import Uses

_TEXT = ("link_id", "directed", "dir_flag", "allowed_uses", *road_types.COLUMNS, *osm.COLUMNS)
_DIRECTED = dict.fromkeys(("true", "t", "yes", "y", "1", ""), True)
_DIRECTED |= dict.fromkeys(("false", "f", "no", "n", "0"), False)
#: The tables and the columns of the specification that bear on an assignment, but are not read.
_UNREAD = (
    *("movement", "movement_tod", "link_tod", "lane", "lane_tod", "location"),
    *("segment", "segment_tod", "segment_lane", "segment_lane_tod", "signal_controller"),
    *("signal_coordination", "signal_phase_mvmt", "signal_timing_phase", "signal_timing_plan"),
)
_UNREAD_OF_NODES, _UNREAD_OF_LINKS = ("ctrl_type",), ("grade", "parking")


def _required(folder: Path, name: str) -> Path:
    if (path := table_in(folder, name)) is None:
        raise hvi.InputError(f"{folder} has no {name}.csv. Give the folder of a GMNS network.")
    return path


def read_folder(folder: Path, users: Collection[str], choices: costs.Choices, form: Form) -> Roads:
    """Read the nodes and the links. Only links that some of the ``users`` may take need costs."""
    axes = "x_coord", "y_coord"
    optional = ("zone_id", "node_type", *axes, *_UNREAD_OF_NODES)
    nodes = Sheet(_required(folder, "node"), ["node_id"], optional, form, axes)
    ids = nodes.unique_ids("node_id")
    coordinates = np.transpose([nodes.amounts(axis, -LARGEST) for axis in axes])
    nodes.faults.check()
    is_centroid = np.array([key(kind) == "centroid" for kind in nodes.texts("node_type")])
    zones, listed = _zones(ids, _zone_ids(nodes), is_centroid)

    ends = "from_node_id", "to_node_id"
    others = (*_TEXT, *costs.COLUMNS, *_UNREAD_OF_LINKS)
    links = Sheet(_required(folder, "link"), ends, others, form, costs.COLUMNS)
    if osm.MARK in links:
        hvi.toolkit.note("writer", f"osm2gmns, since the links have an {osm.MARK}")
    link_ids = links.unique_ids("link_id") if "link_id" in links else None
    positions = {node: at for at, node in enumerate(ids)}
    tails, heads = (_positions(links, end, positions) for end in ends)
    types = road_types.types_of(links, osm.MARK in links)
    uses = Uses(links.stated("allowed_uses"), folder, any(users), form)
    allowed = _allowed(links, types, uses, users, choices.road_defaults)
    driven, one_way = np.any([*allowed.values()], axis=0), _one_way(links)
    places, config = coordinates[[tails, heads]].transpose(0, 2, 1), table_in(folder, "config")
    columns = costs.link_costs(links, driven, types, places, config, choices, form)
    _note_unread(folder, nodes, links)

    # The way back of a two-way link follows it.
    rows = np.repeat(np.arange(links.size), 2 - one_way)
    reverse = np.diff(rows, prepend=-1) == 0
    named = zip(*map(links.ids, road_types.COLUMNS), strict=True)
    kinds = [frozenset(map(str.lower, names)) for names in named]
    return Roads(
        nodes=as_labels(ids),
        through=~is_centroid,
        tails=np.where(reverse, heads[rows], tails[rows]),
        heads=np.where(reverse, tails[rows], heads[rows]),
        place=links.place,
        records=rows,
        kinds=[kinds[row] for row in rows],
        barred={user: ~may[rows] for user, may in allowed.items()},
        pce={user: pce for user in users if (pce := uses.pce(user)) is not None},
        zones=zones,
        listed=listed,
        centroids={ids[at]: at for at in np.flatnonzero(is_centroid).tolist()},
        link_ids=as_labels(link_ids)[rows] if link_ids else rows + 1,
        reverse=reverse,
        coordinates=np.empty(0) if np.isnan(coordinates).any(axis=1).all() else coordinates,
        **{name: column[rows] for name, column in columns.items()},  # type: ignore[arg-type]
    )


def _allowed(
    links: Sheet, types: list[str], uses: Uses, users: Collection[str], only_roads: bool
) -> dict[str, Mask]:
    """The links that each class may take."""
    left_out = road_types.is_no_road(types)
    if not only_roads:  # osm2gmns leaves blank the uses of a railway, which must not mean all
        left_out &= (osm.MARK in links) & (np.array(links.stated("allowed_uses")) == "")
    if left_out.any():
        names = hvi.toolkit.listed(sorted({types[at] for at in np.flatnonzero(left_out)}))
        hvi.toolkit.note("no roads", f"{left_out.sum():,} of {links.size:,} links: {names}")
    return {user: uses.open_to(user) & ~left_out for user in users}


def _note_unread(folder: Path, nodes: Sheet, links: Sheet) -> None:
    unread = [path.name for name in _UNREAD if (path := table_in(folder, name))]
    for sheet, names in ((nodes, _UNREAD_OF_NODES), (links, _UNREAD_OF_LINKS)):
        columns = [name for name in names if set(sheet.stated(name)) - {"", "0", "none"}]
        columns += [name for name in sheet.unread if key(name).startswith("vdf_")]
        unread += [f"{', '.join(columns)} in {Path(sheet.path).name}"] * bool(columns)
    if unread:
        hvi.toolkit.note("not read", "; ".join(unread))


def _zone_ids(nodes: Sheet) -> list[str]:
    """The zone of each node, or a blank. Among ids that are words, ``NA`` may be one."""
    stated = nodes.stated("zone_id")
    if not any(any(map(str.isalpha, zone)) for zone in stated):
        return stated
    return ["" if zone.lower() == "nan" else zone for zone in nodes.ids("zone_id")]


def _zones(
    ids: list[str], zone_ids: list[str], is_centroid: Mask
) -> tuple[dict[str, list[int]], list[str]]:
    """The nodes at which each zone's trips start and end, and the zones that a matrix lists."""
    zones: dict[str, list[int]] = {}
    for at, zone in enumerate(zone_ids):
        if zone:
            zones.setdefault(zone, []).append(at)
    if is_centroid.any():
        hvi.toolkit.note(
            "centroids",
            f"{is_centroid.sum():,}; they carry no through traffic, and a zone that has any "
            "starts and ends its trips there",
        )
    if not zones:
        hvi.toolkit.note("zones", "no node has a zone_id, so trips start and end at node ids")
        return {node: [at] for at, node in enumerate(ids)}, np.array(ids)[is_centroid].tolist()
    zones = {zone: [at for at in all if is_centroid[at]] or all for zone, all in zones.items()}
    # Many files give these ids to the nodes of no zone.
    return zones, [zone for zone in zones if zone not in ("0", "-1")]


def _positions(links: Sheet, end: str, positions: dict[str, int]) -> Indices:
    ids = links.ids(end)
    found = np.array([positions.get(node, -1) for node in ids])
    advice = "is not in the table of nodes. Add the node, or correct the id."
    links.fault(found < 0, lambda at: f"the {end} {ids[at][:40]!r} {advice}")
    return found


def _one_way(links: Sheet) -> Mask:
    cells = [cell.lower() for cell in links.stated("directed")]
    unknown = np.array([cell not in _DIRECTED for cell in cells])
    links.fault(unknown, lambda at: f"directed is {cells[at][:40]!r}. Give true or false.")
    one_way = np.array([_DIRECTED.get(cell, True) for cell in cells])
    hvi.toolkit.note("two-way", f"{np.sum(~one_way):,} of {links.size:,} links")
    flags = links.ids("dir_flag")
    doubtful = [at for at, flag in enumerate(flags) if flag in ("0", "-1", "2") and not cells[at]]
    if doubtful:
        warn(
            f"{links.place(doubtful[0])}: dir_flag only orients a link's shape, so this link and "
            f"{len(doubtful) - 1:,} like it run only from from_node_id to to_node_id. Set directed "
            "to false for a two-way link."
        )
    return one_way
