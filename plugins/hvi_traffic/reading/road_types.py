"""What a link of each type is like, where its file does not say."""

import numpy as np

from hvi_traffic.network import Array, Mask
from hvi_traffic.reading.sheets import Sheet, key

COLUMNS = ("facility_type", "link_type_name", "link_type")
#: The km/h, the lanes in one direction and the vehicles an hour in a lane that osm2gmns assumes.
_ROADS = {
    name: values
    for names, values in {
        "motorway freeway interstate": (120, 4, 2300),
        "trunk highway expressway": (100, 3, 2200),
        "primary arterial principal_arterial major_arterial": (80, 3, 1800),
        "secondary minor_arterial": (60, 2, 1600),
        "tertiary collector": (40, 2, 1200),
        "residential living_street local": (30, 1, 1000),
        "service track unclassified": (30, 1, 800),
        "connector centroid_connector": (120, 2, 9999),
    }.items()
    for name in names.split()
}
_NO_ROADS = (
    *("railway", "rail", "light_rail", "narrow_gauge", "subway", "tram", "monorail", "funicular"),
    *("miniature", "preserved", "platform", "abandoned", "disused", "construction", "proposed"),
    *("aeroway", "runway", "taxiway", "apron", "footway", "sidewalk", "crosswalk", "pedestrian"),
    *("steps", "path", "bridleway", "cycleway", "bikeway"),
)
#: osm2gmns names railways and runways by their many kinds, but gives them these numbers.
_OSM_NUMBERS = {"30": "railway", "31": "aeroway"}


def types_of(links: Sheet, is_osm: bool) -> list[str]:
    """The type of each link: the first of its names that is known, or else its first."""

    def chosen(cells: tuple[str, ...]) -> str:
        names = [key(cell).removesuffix("_link") for cell in cells if cell]
        if is_osm and cells[-1] in _OSM_NUMBERS:
            return _OSM_NUMBERS[cells[-1]]
        return next((n for n in names if n in _ROADS or n in _NO_ROADS), "".join(names[:1]))

    rows = list(zip(*map(links.stated, COLUMNS), strict=True))
    known = {cells: chosen(cells) for cells in set(rows)}
    return [known[cells] for cells in rows]


def is_no_road(types: list[str]) -> Mask:
    """The railways, runways and paths."""
    return np.array([name in _NO_ROADS for name in types])


def defaults(types: list[str]) -> Array:
    """Rows of the km/h, the lanes and the capacity of a lane, with NaN for an unknown type."""
    return np.array([_ROADS.get(name, (np.nan,) * 3) for name in types], float).T
