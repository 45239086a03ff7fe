"""The free-flow times, capacities and tolls of the links of a GMNS network."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hvi_framework as hvi
from hvi_traffic.network import Array, Mask
from hvi_traffic.reading import osm, road_types
from hvi_traffic.reading.faults import LARGEST, warn
from hvi_traffic.reading.sheets import Form, Sheet
from hvi_traffic.reading.units import MILE, Units, find_units

#: The columns of the DTALite family, which take precedence. They may end in the period, 1.
_DELAY = {
    name: (f"vdf_{name}1", f"vdf_{name}") for name in ("fftt", "cap", "alpha", "beta", "toll")
}
COLUMNS = ("length", "free_speed", "capacity", "lanes", "toll", *sum(_DELAY.values(), ()))
_FREE = ("no", "n", "none", "false", "free")
#: If half of the links take more minutes than this, the units are probably wrong.
_TOO_SLOW = 120


class Choices(NamedTuple):
    """What the user says of a GMNS network, as in `read_network`."""

    length_unit: str | None
    speed_unit: str | None
    capacity_per: str | None
    road_defaults: bool


def link_costs(
    links: Sheet,
    driven: Mask,
    types: list[str],
    ends: Array,
    config: Path | None,
    choices: Choices,
    form: Form,
) -> dict[str, Array]:
    """The columns of `Roads` that give the costs. Only the ``driven`` links need any."""

    def preferred(name: str, what: str, usual: Array | float, source: str) -> Array:
        column, given = _of_dtalite(links, name)
        blank = np.isnan(given)
        used = [column] * (not blank.all()) + [source] * bool(blank[driven].any())
        sources.append(f"{what} from {', or else '.join(used)}")
        return np.where(blank, usual, given)

    sources: list[str] = []
    is_osm, length = osm.MARK in links, links.amounts("length")
    untimed, unsized = (driven & np.isnan(_of_dtalite(links, name)[1]) for name in ("fftt", "cap"))
    defaults = road_types.defaults(types if choices.road_defaults else [""] * links.size)
    units = None
    if untimed.any():
        usual = partial(osm.units, links, ends) if is_osm else None
        units = find_units(config, (choices.length_unit, choices.speed_unit), usual, form)
    minutes = _minutes(links, untimed, units, defaults[0], not choices.speed_unit)
    time = preferred("fftt", "time", minutes, "length / free_speed")

    per = choices.capacity_per or "lane"
    if is_osm and not choices.capacity_per and any(links.stated("capacity")):
        per = osm.capacity_per(links, types, units is not None and units.length != 1)
        hvi.toolkit.note("capacity", f"of a {per}; --capacity-per overrides that")
    if is_osm and per == "lane":
        osm.doubt_copies(links, *_of_dtalite(links, "cap"))
    source = "capacity" + " × lanes" * (per == "lane" and "lanes" in links)
    capacity = preferred("cap", "capacity", _capacity(links, unsized, per, *defaults[1:]), source)
    b = preferred("alpha", "b", 0.15, "the default 0.15")
    power = preferred("beta", "power", 4.0, "the default 4")
    toll = preferred("toll", "toll", _tolls(links), "toll" if "toll" in links else "the default 0")
    hvi.toolkit.note("costs", "; ".join(sources))

    def by_type(at: int) -> str:
        if choices.road_defaults:
            return f"--road-defaults has no values for the type {types[at][:40]!r}."
        return "--road-defaults fills blanks by the type of road."

    _check(links, driven, time, capacity, by_type)
    return {
        "time": np.where(driven, time, 0.0),
        "b": b,
        "power": power,
        "capacity": np.where(driven & ~np.isnan(capacity), capacity, np.inf),
        "length": np.where(driven, length, np.nan_to_num(length)),
        "toll": toll,
    }


def _of_dtalite(links: Sheet, name: str) -> tuple[str, Array]:
    column = next((column for column in _DELAY[name] if column in links), _DELAY[name][0])
    return column, links.amounts(column, 0.0, np.inf if name == "cap" else LARGEST)


def _filled(name: str, values: Array, needed: Mask, defaults: Array) -> tuple[Array, Mask]:
    """The values with the defaults for the blanks that are needed, and which those are."""
    if (blank := needed & np.isnan(values) & ~np.isnan(defaults)).any():
        hvi.toolkit.note("defaults", f"the {name} of {blank.sum():,} of {blank.size:,} links")
    return np.where(blank, defaults, values), blank


def _minutes(
    links: Sheet, needed: Mask, units: Units | None, defaults: Array, may_be_mph: bool
) -> Array:
    length = links.amounts("length")
    speed, is_default = _filled("free_speed", links.amounts("free_speed"), needed, defaults)
    with np.errstate(all="ignore"):
        ratio = np.where(length == 0, 0.0, length / speed)
    if units is None:
        if (is_default & (length != 0)).any():
            raise hvi.InputError(
                f"{links.path}: the speeds of --road-defaults need the units of the links. Give "
                "--length-unit and --speed-unit."
            )
        return 60 * ratio
    pace = np.full(links.size, units.speed)
    if may_be_mph:
        pace[osm.in_mph(links, np.where(needed & ~is_default, speed, np.nan))] = MILE
    pace[is_default] = 1000.0
    return np.asarray(ratio * (60 * units.length / pace))


def _capacity(links: Sheet, needed: Mask, per: str, usual_lanes: Array, usual: Array) -> Array:
    stated = links.amounts("capacity", 0.0, np.inf)
    capacity, is_default = _filled("capacity", stated, needed, usual)
    per_lane = is_default | (per == "lane")
    lanes, _ = _filled("lanes", links.amounts("lanes"), needed & per_lane, usual_lanes)
    with np.errstate(all="ignore"):
        return capacity * np.where(per_lane & ~np.isnan(lanes), lanes, 1.0)


def _tolls(links: Sheet) -> Array:
    """The tolls, with NaN for a word such as ``yes``, which is all that OpenStreetMap has."""
    cells = [cell.lower() for cell in links.stated("toll")]
    is_word = np.array([cell[:1].isalpha() and not any(map(str.isdigit, cell)) for cell in cells])
    is_unknown = is_word & ~np.isin(cells, _FREE)
    return np.where(is_unknown, np.nan, np.nan_to_num(links.amounts("toll", but=is_word)))


def _check(
    links: Sheet, driven: Mask, time: Array, capacity: Array, by_type: Callable[[int], str]
) -> None:
    has_speed = ~np.isnan(links.amounts("free_speed")) | np.isnan(links.amounts("length"))
    links.fault(
        driven & ~(time <= LARGEST),
        lambda at: (
            "this link has no free-flow time. Give it a length and a free_speed above 0, "
            f"or minutes as VDF_fftt1.{'' if has_speed[at] else f' {by_type(at)}'}"
        ),
    )
    links.faults.check()
    if (unlimited := driven & np.isnan(capacity)).any():
        first = int(unlimited.argmax())
        advice = f"Fill in the capacity, with inf if there is no limit. {by_type(first)}"
        if unlimited[driven].all():
            raise hvi.InputError(f"{links.path}: no link has a capacity. {advice}")
        warn(
            f"{links.place(first)}: this link and {unlimited.sum() - 1:,} more have no capacity, "
            f"so they never fill. {advice}"
        )
    if driven.any() and (usual := np.median(time[driven])) > _TOO_SLOW:
        warn(
            f"{links.path}: half of the links take {usual:,.0f} minutes or more. If the lengths "
            "are in metres or feet, say so with --length-unit and --speed-unit."
        )
