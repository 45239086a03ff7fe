"""Read trips from a long table, a square table, an OMX file or a TNTP file."""

import os
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

import numpy as np

import hvi_framework as hvi
from hvi_traffic import omx
from hvi_traffic.network import Indices
from hvi_traffic.reading import tntp
from hvi_traffic.reading.faults import LARGEST, Faults, PathLike, no_amount
from hvi_traffic.reading.parts import Demand, as_id
from hvi_traffic.reading.sheets import Form, is_workbook, key, numbers

_ORIGINS = ("o", "orig", "origin", "from", "i")
_DESTINATIONS = ("d", "dest", "destination", "to", "j")
_TRIPS = ("volume", "trips", "demand", "flow", "value")
#: These name the trips only where none of those above does.
_OTHER_TRIPS = ("total", "total_trips", "trip", "count", "vehicles", "od_volume", "od_demand")
_TOTALS = ("total", "totals", "sum", "grand_total", "all")
_ADVICE = (
    "A long table needs the columns o_zone_id, d_zone_id and volume (or name the last with "
    "--matrix). A square one needs the ids of the zones in its first row and first column, with a "
    "blank or a word in the corner."
)


def read_demand(
    path: PathLike,
    zones: Collection[str],
    matrix: str | None,
    lookup: str | None,
    form: Form,
) -> Demand:
    """Read trips in the form that the file has. ``zones`` are the ids that the network knows."""
    if not isinstance(path, str | os.PathLike):
        raise hvi.InputError(f"Give the path of a file of trips, not {type(path).__name__}.")
    suffix = Path(path).suffix.lower()
    if suffix == ".omx" or omx.is_hdf5(path):
        ids, trips, name = omx.read_matrix(path, matrix, lookup)
        origins, destinations = np.nonzero(trips)
        trips = trips[origins, destinations].astype(float)
        place = f"{path}, matrix {name!r}"
        demand = Demand(list(map(as_id, ids)), origins, destinations, trips, lambda _: place, {})
        return _checked(demand, lambda at: str(trips[at]))
    if suffix == ".tntp" or (
        not is_workbook(path) and tntp.is_tntp(hvi.toolkit.read_text(path, form.encoding))
    ):
        if matrix is not None:
            raise hvi.InputError(f"{path} is a TNTP file, with one matrix. Leave out {matrix!r}.")
        return tntp.read_trips(path)
    return _read_table(path, zones, matrix, form)


def _read_table(path: PathLike, zones: Collection[str], matrix: str | None, form: Form) -> Demand:
    header: list[str] = []
    is_long = False

    def choose(cells: list[str]) -> list[str]:
        nonlocal is_long
        header[:] = _long_columns(path, cells, matrix)
        is_long = bool(header)
        if not is_long and matrix is None and _is_square(cells, zones):
            header[:] = cells
        return header

    hvi.toolkit.note("file", str(path))
    columns, place = hvi.toolkit.read_records(path, choose, advice=_ADVICE, encoding=form.encoding)
    ids: dict[str, int] = {}

    def positions(texts: Sequence[str]) -> Indices:
        return np.array([ids.setdefault(as_id(text), len(ids)) for text in texts], np.int64)

    def is_total(texts: Sequence[str]) -> Indices:
        return np.flatnonzero([key(text) in _TOTALS and text not in zones for text in texts])

    values, size = columns[1 + is_long :], len(columns[0].codes)
    texts = [text for column in values for text in column.texts]
    offsets = np.cumsum([0, *(len(column.texts) for column in values)])
    cells = np.transpose([c.codes + offset for c, offset in zip(values, offsets, strict=False)])
    origins = np.repeat(positions(columns[0].texts)[columns[0].codes], len(values))
    if is_long:
        destinations = positions(columns[1].texts)[columns[1].codes]
    else:
        destinations = np.tile(positions(header[1:]), size)
    amounts = numbers(texts, form, path)
    if not is_long:  # a pivot table leaves blank the pairs that have no trips
        amounts[np.array([not text for text in texts], bool)] = 0.0

    totals = is_total(list(ids))
    kept = np.flatnonzero(~(np.isin(origins, totals) | np.isin(destinations, totals)))
    if totals.size:
        hvi.toolkit.note(
            "left out", f"the totals {hvi.toolkit.listed(np.array([*ids])[totals].tolist())}"
        )
    cells, width = cells.ravel()[kept], len(values)
    demand = Demand(
        list(ids),
        origins[kept],
        destinations[kept],
        amounts[cells],
        lambda at: place(kept[at] // width),
        {},
    )
    return _checked(demand, lambda at: texts[cells[at]])


def _long_columns(path: PathLike, cells: list[str], matrix: str | None) -> list[str]:
    """The names of the origin, the destination and the trips, if this header has all three."""

    def named(names: Sequence[str], *endings: str) -> list[str]:
        wanted = {name + ending for name in names for ending in ("", *endings)}
        return [cell for cell in cells if key(cell) in wanted]

    endings = "_zone_id", "_zone", "_id", "_taz", "_taz_id", "zone", "taz"
    ends = named(_ORIGINS, *endings), named(_DESTINATIONS, *endings)
    trips = (named(_TRIPS) or named(_OTHER_TRIPS)) if matrix is None else named([key(matrix)])
    found = [*ends, trips]
    if not all(found):
        return []
    for rivals in found:
        if len(set(rivals)) > 1:
            raise hvi.InputError(
                f"{path} has both {rivals[0]!r} and {rivals[1]!r}. Rename the one that is not "
                "meant, or name the column of the trips with --matrix."
            )
    return [rivals[0] for rivals in found]


def _is_square(cells: list[str], zones: Collection[str]) -> bool:
    corner, *ids = list(map(as_id, cells)) or [""]
    is_corner = corner not in zones and not corner[:1].isdigit()
    return is_corner and 2 * sum(zone in zones for zone in ids) > len(ids)


def _checked(demand: Demand, text: Callable[[int], str]) -> Demand:
    faults = Faults(demand.place)
    wrong = np.flatnonzero(~((demand.trips >= 0) & (demand.trips <= LARGEST)))
    faults.add_each(wrong, lambda at: f"{no_amount(text(at), demand.name(at))}.")
    blank = np.array([not zone for zone in demand.zones], bool)
    lost = np.flatnonzero(
        (blank[demand.origins] != blank[demand.destinations]) & (demand.trips > 0)
    )
    faults.add_each(lost, lambda _: "a zone is blank. Write its id in every row.")
    twice = "appear twice. Keep one entry, with their sum if both count."
    faults.add_each(np.setdiff1d(demand.repeats(), lost), lambda at: f"{demand.name(at)} {twice}")
    faults.check()
    return demand
