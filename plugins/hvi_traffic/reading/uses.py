"""Who may use each link of a GMNS network, and how many cars each use counts for."""

import re
from pathlib import Path

import numpy as np

import hvi_framework as hvi
from hvi_traffic.network import Mask
from hvi_traffic.reading.faults import warn
from hvi_traffic.reading.sheets import Form, Sheet, table_in

#: The names under which files allow the private car.
_CARS = frozenset({"auto", "car", "sov"})


def _names(cell: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^,;|\s]+", cell.lower()))


class Uses:
    """The ``allowed_uses`` of the links, with the folder's groups and definitions of uses."""

    def __init__(self, cells: list[str], folder: Path, has_classes: bool, form: Form) -> None:
        self._members: dict[str, frozenset[str]] = {}
        self._pce: dict[str, float] = {}
        if (any(cells) or has_classes) and (path := table_in(folder, "use_group")):
            sheet = Sheet(path, ["use_group", "uses"], (), form, may_be_empty=True)
            rows = zip(sheet.texts("use_group"), sheet.stated("uses"), strict=True)
            self._members = {group.lower(): _names(uses) for group, uses in rows}
        if has_classes and (path := table_in(folder, "use_definition")):
            sheet = Sheet(path, ["use"], ["pce"], form, ["pce"], may_be_empty=True)
            uses = map(str.lower, sheet.unique_ids("use"))
            self._pce = dict(zip(uses, sheet.amounts("pce").tolist(), strict=True))
            sheet.faults.check()
        self._cells = cells
        self._allowed = {cell: self._expanded(_names(cell)) for cell in set(cells)}

    def _expanded(self, names: frozenset[str]) -> frozenset[str]:
        while (more := names.union(*(self._members.get(name, ()) for name in names))) != names:
            names = more
        return names

    def _uses(self, user: str) -> frozenset[str]:
        """The uses that a class stands for: itself, or the members of its group."""
        return self._expanded(frozenset([user.lower()])).difference(self._members)

    def _admitting(self, names: frozenset[str], members: frozenset[str] = frozenset()) -> Mask:
        """The links that allow everyone, or one of the ``names``, or each of the ``members``."""
        admits = {
            cell: bool(
                not allowed or allowed & (names | {"all"}) or (members and members <= allowed)
            )
            for cell, allowed in self._allowed.items()
        }
        return np.array([admits[cell] for cell in self._cells])

    def open_to(self, user: str) -> Mask:
        """The links that a class may use. One that the folder does not know counts as a car."""
        name = user.lower()
        as_car = self._admitting(_CARS | {name})
        if not name or name in _CARS:
            return as_car
        as_itself = self._admitting(frozenset([name]), self._uses(name))
        known = {*self._pce, *self._members}.union(*self._members.values(), *self._allowed.values())
        if name in known and as_itself.any():
            return as_itself
        if name in known:
            warn(f"No link allows {user!r}, so it drives where cars do. Add it to allowed_uses.")
        elif (as_car != as_itself).any():
            hvi.toolkit.note("uses", f"the folder does not name {user}, so it counts as a car")
        return as_car

    def pce(self, user: str) -> float | None:
        """The car equivalent that is defined for a class, or for all the members of its group."""
        uses = [user.lower()] if user.lower() in self._pce else self._uses(user)
        values = {self._pce.get(use, np.nan) for use in uses}
        return None if len(values) != 1 or np.isnan(value := values.pop()) else value
