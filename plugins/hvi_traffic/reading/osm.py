"""The habits of osm2gmns (Lu and Zhou, 2023), which makes GMNS networks from OpenStreetMap.

People edit its files and keep its columns, so each habit is checked against the numbers.
"""

import re

import numpy as np

import hvi_framework as hvi
from hvi_traffic.network import Array, Mask
from hvi_traffic.reading.faults import warn
from hvi_traffic.reading.sheets import Sheet
from hvi_traffic.reading.units import MILE

MARK = "osm_way_id"
#: Only the versions before 1 write these, and their capacity is that of one lane.
_EARLY = ("link_type_name", "from_biway")
COLUMNS = (MARK, "free_speed_raw", *_EARLY)

_METRES_A_DEGREE = 111_195.0
#: A typical link is at least as long as the line between its ends, and less than half as long
#: again. The lower end allows for rounding.
_WINDING = 0.9, 1.4
#: No lane carries more vehicles an hour.
_FULL_LANE = 2500.0


def units(links: Sheet, ends: Array) -> tuple[str, str]:
    """Metres and km/h, unless the coordinates of the links' ``ends`` show kilometres or miles."""
    (x, y), (to_x, to_y) = ends
    with np.errstate(all="ignore"):
        straight = _METRES_A_DEGREE * np.hypot((to_x - x) * np.cos(np.radians(y)), to_y - y)
        ratios = links.amounts("length") / straight
    # Whole numbers are a sketch, and large ones are not degrees.
    are_degrees = (np.abs(x) <= 180) & (np.abs(y) <= 90) & (y % 1 != 0)
    ratios = ratios[are_degrees & np.isfinite(ratios)]
    for length, speed, metres in (("km", "km/h", 1000.0), ("mile", "mph", MILE)):
        if ratios.size and _WINDING[0] <= np.median(ratios) * metres <= _WINDING[1]:
            warn(
                f"{links.path} comes from osm2gmns, but by the coordinates its lengths are no "
                f"longer metres. They are taken as {length}, and speeds of no stated unit as "
                f"{speed}. Say which with --length-unit and --speed-unit."
            )
            return length, speed
    return "m", "km/h"


def in_mph(links: Sheet, speeds: Array) -> Mask:
    """The links whose speed was copied from a sign in mph, which some versions do not convert."""
    signs = (
        re.match(r"(\d+(?:\.\d+)?) ?mph", raw.lower()) for raw in links.texts("free_speed_raw")
    )
    posted = np.array([float(sign[1]) if sign else np.nan for sign in signs])
    found: Mask = np.abs(speeds - posted) <= 0.5  # it writes whole numbers
    if found.any():
        hvi.toolkit.note("speeds", f"in mph on {found.sum():,} links, as free_speed_raw says")
    return found


def capacity_per(links: Sheet, types: list[str], is_converted: bool) -> str:
    """Whether ``capacity`` is that of a ``"lane"`` or of the whole ``"link"``.

    osm2gmns has one capacity of a lane for each type of road, so the right reading is the one
    that leaves fewer different values. Where that does not decide, the version does.
    """
    capacity, lanes = links.amounts("capacity", 0.0, np.inf), links.amounts("lanes")
    # Connectors have a huge capacity in every version.
    known = np.isfinite(capacity) & (lanes > 0) & (np.array(types) != "connector")
    wide = known & (lanes > 1)
    if wide.any() and np.median(capacity[wide]) > _FULL_LANE:
        return "link"
    as_lane, as_link = (
        len(set(zip(np.array(types)[known], values.round(), strict=True)))
        for values in (capacity[known], capacity[known] / lanes[known])
    )
    if as_lane != as_link:
        return "lane" if as_lane < as_link else "link"
    if any(column in links for column in _EARLY):
        return "lane"
    if is_converted and wide.any():
        warn(
            f"{links.path} comes from osm2gmns, but has other units. Its capacity is taken to be "
            "that of one lane, as GMNS specifies. Say which with --capacity-per lane or link."
        )
        return "lane"
    return "link"


def doubt_copies(links: Sheet, column: str, whole: Array) -> None:
    """Early versions copy the capacity of a lane into DTALite's column for the ``whole`` link."""
    wide = (links.amounts("lanes") > 1) & np.isfinite(whole)
    if wide.any() and (whole == links.amounts("capacity", 0.0, np.inf))[wide].all():
        warn(
            f"{links.path}: {column} repeats the capacity of one lane, but is read as that of the "
            "whole link. Remove that column if each lane has this capacity."
        )
