"""Vehicle classes, and the table that lists them."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_traffic.reading.faults import LARGEST, PathLike
from hvi_traffic.reading.sheets import Form, Sheet, key

_NUMBERS = ("pce", "toll_factor", "distance_factor", "demand_multiplier")
_LISTS = ("barred_links", "barred_types")


def _texts(items: Iterable[object] | str | int) -> tuple[str, ...]:
    """Links or types as text. One may stand alone, and a link may be the pair of its ends."""
    several = items if isinstance(items, Iterable) and not isinstance(items, str) else [items]
    return tuple("-".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in several)


@attrs.frozen
class VehicleClass:
    """A kind of traffic with trips, costs and permissions of its own.

    Parameters
    ----------
    name
        Its name in results, and in the ``allowed_uses`` of a GMNS network.
    trips, matrix
        The file of its trips, by default that of the network; and the matrix or column in it.
    pce
        The number of cars that one vehicle counts for in congestion. By default it is that of a
        GMNS folder's ``use_definition.csv``, or else 1.
    toll_factor, distance_factor, demand_multiplier
        As for `read_network`, whose values are the defaults.
    barred_links, barred_types
        The links that it may not use: by id or as ``"FROM-TO"``, and by their type.
    """

    name: str = attrs.field(converter=str)
    trips: PathLike | None = None
    matrix: str | None = attrs.field(default=None, kw_only=True)
    pce: float | None = hvi.options.number(None, at_least=1e-6, at_most=1e6)
    toll_factor: float | None = hvi.options.number(None, at_least=0, at_most=LARGEST)
    distance_factor: float | None = hvi.options.number(None, at_least=0, at_most=LARGEST)
    demand_multiplier: float | None = hvi.options.number(None, above=0, at_most=LARGEST)
    barred_links: tuple[str, ...] = attrs.field(default=(), converter=_texts, kw_only=True)
    barred_types: tuple[str, ...] = attrs.field(default=(), converter=_texts, kw_only=True)


def as_classes(classes: object, form: Form) -> list[VehicleClass]:
    """The classes of a table, or of a list."""
    if isinstance(classes, str | os.PathLike):
        return _read(Path(classes), form)
    found = list(classes) if isinstance(classes, Iterable) else []
    if not found or not all(isinstance(kind, VehicleClass) for kind in found):
        raise hvi.InputError("classes must be a list of VehicleClass, or the path of a table.")
    if len({kind.name for kind in found} - {""}) < len(found):
        raise hvi.InputError("Give each of the classes a name of its own.")
    return found


def _read(path: Path, form: Form) -> list[VehicleClass]:
    known = ("trips", "matrix", *_NUMBERS, *_LISTS)
    sheet = Sheet(path, ["name"], known, form, _NUMBERS)
    for column in sheet.unread[:1]:
        raise hvi.InputError(f"{path}: {hvi.toolkit.unknown('column', key(column), known)}")
    numbers = {name: sheet.amounts(name) for name in _NUMBERS}
    files, matrices, classes = sheet.stated("trips"), sheet.texts("matrix"), []
    links, types = sheet.stated("barred_links"), sheet.stated("barred_types")
    for at, name in enumerate(sheet.unique_ids("name")):
        if key(name) == "total":
            sheet.faults.add(at, "a row of totals would count as a class. Remove or rename it.")
        given: dict[str, Any] = {n: row[at] for n, row in numbers.items() if not np.isnan(row[at])}
        given["barred_links"] = re.findall(r"[^\s,;|]+", links[at])
        given["barred_types"] = list(filter(None, map(str.strip, re.split("[,;|]", types[at]))))
        trips = path.parent / files[at].replace("\\", "/") if files[at] else None
        try:
            classes.append(VehicleClass(name, trips, matrix=matrices[at] or None, **given))
        except hvi.InputError as error:
            sheet.faults.add(at, str(error))
    sheet.faults.check()
    return classes
