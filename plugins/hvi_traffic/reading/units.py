"""The units of length and speed of a GMNS network."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import hvi_framework as hvi
from hvi_traffic.reading.sheets import Form, Sheet

MILE = 1609.344
_METRES = {
    **dict.fromkeys(("mile", "mi"), MILE),
    **dict.fromkeys(("km", "kilometer", "kilometre"), 1000.0),
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}
_HOURS = {**dict.fromkeys(("h", "hr", "hour"), 1), **dict.fromkeys(("s", "sec", "second"), 3600)}
_SHORT = {
    "mph": "mile/h",
    "kph": "km/h",
    "kmh": "km/h",
    "kmph": "km/h",
    "fps": "ft/s",
    "mps": "m/s",
}
#: The columns of ``config.csv``, any of which shows its header.
_CONFIG = (
    *("long_length", "speed", "dataset_name", "short_length", "crs", "geometry_field_format"),
    *("currency", "version_number", "id_type"),
)


def _metres(unit: str) -> float | None:
    return _METRES.get(unit.strip().lower().removesuffix("s"))


def _metres_an_hour(unit: str) -> float | None:
    length, *time = re.split(r"/|[ _]per[ _]", _SHORT.get(unit.lower(), unit.lower()))
    metres, scale = _metres(length), _HOURS.get("".join(time).strip())
    return metres * scale if metres and scale else None


class Units(NamedTuple):
    """The metres in a unit of length, and the metres an hour in a unit of speed."""

    length: float
    speed: float


def find_units(
    config: Path | None,
    given: tuple[str | None, str | None],
    usual: Callable[[], tuple[str, str]] | None,
    form: Form,
) -> Units | None:
    """The units that are given, or else in ``config``, or else ``usual`` for the file's writer."""
    flags, columns = ("--length-unit", "--speed-unit"), ("long_length", "speed")
    units, sources = [unit or "" for unit in given], list[str](flags)
    if config is not None and not all(units):
        sheet = Sheet(config, (), _CONFIG, form, may_be_empty=True)
        # Units under other names, or one setting a row, must not pass for no units.
        is_odd = sheet.size > 1 or re.search("(?i)unit|length|speed", " ".join(sheet.unread))
        if is_odd and not any(column in sheet for column in columns):
            raise hvi.InputError(
                f"{config} has neither long_length nor speed. Give it those columns and one row, "
                f"or give {' and '.join(flags)}."
            )
        for at in (at for at in (0, 1) if sheet.size and not units[at]):
            units[at], sources[at] = sheet.stated(columns[at])[0], sheet.place(0)
    if usual is not None and not all(units):
        for at, unit in enumerate(usual()):
            units[at], sources[at] = (units[at], sources[at]) if units[at] else (unit, "osm2gmns")
    if not any(units):
        hvi.toolkit.note("units", "none given, so taken as miles and mph, or km and km/h")
        return None

    def size(at: int, found: float | None, kind: str, names: str) -> float:
        if found is not None:
            return found
        if units[at]:
            raise hvi.InputError(
                f"{sources[at]}: {units[at]!r} is no unit of {kind}. Give {names}."
            )
        raise hvi.InputError(
            f"The unit of {kind} is not given, though the other is. Give {names} with "
            f"{flags[at]}, or as {columns[at]} in config.csv."
        )

    metres = size(0, _metres(units[0]), "length", "mile, km, m or ft")
    pace = size(1, _metres_an_hour(units[1]), "speed", "mph, km/h, m/s or ft/s")
    hint = f"; {' and '.join(flags)} override them" * ("osm2gmns" in sources)
    hvi.toolkit.note("units", f"{units[0]} and {units[1]}{hint}")
    return Units(metres, pace)
