"""The rows of a run's history, thinned so that their number grows like a logarithm."""

import math
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from hvi_framework.arrays import as_count, as_output, norm
from hvi_framework.errors import Diverged, InputError
from hvi_framework.method import Iterate
from hvi_framework.metrics import Measure
from hvi_framework.scopes import OutOfTime

_POINTS = frozenset({"x", "x_last", "x_average", "iteration"})
_CALLS = frozenset(
    f"{kind}_calls" for kind in ("operator", "upper", "resolvent", "value", "linear")
)
_COSTS = _CALLS | {"seconds", "cpu_seconds"}
_SPACINGS = {"geometric": None, "all": 1}

Theorems = Callable[[Iterate], Mapping[str, tuple[float, float]]]


def _refuse_taken(names: Iterable[str], taken: frozenset[str]) -> None:
    if clash := taken.intersection(names):
        raise InputError(f"{min(clash)!r} is taken by the result. Rename that metric.")


class History:
    """Which iterations to record, and what was measured at them."""

    def __init__(
        self, measures: Mapping[str, Measure], every: Any, theorems: Theorems | None
    ) -> None:
        if isinstance(every, str) and every not in _SPACINGS:
            raise InputError(f"history must be 'geometric', 'all' or a number, not {every!r}.")
        for name in measures:
            if not isinstance(name, str) or not name or "/" in name:
                raise InputError(f"A metric cannot be saved under the name {name!r}. Rename it.")
        _refuse_taken(measures, _POINTS | _COSTS)
        self._measures, self._theorems = measures, theorems
        self._every = _SPACINGS[every] if isinstance(every, str) else as_count(every, "history")
        self._next = self._every or 1
        self.rows: dict[int, dict[str, float]] = {}
        #: The metrics that ran out of time.
        self.cut_short: set[str] = set()
        self.norms: dict[int, float] = {}

    def is_due(self, iteration: int) -> bool:
        """Whether this iteration belongs in the history."""
        return iteration >= self._next

    def record(self, iteration: int, iterate: Iterate, costs: Mapping[str, float]) -> None:
        """Measure an iterate and add its row."""
        row = {**iterate.record, **costs}
        if iterate.error_estimate is not None:
            row["error_estimate"] = iterate.error_estimate
        for name, measure in self._measures.items():
            try:
                value = measure(iterate.x.copy())
                row[name] = float(as_output(value, (), f"The metric {name!r}"))
            except Diverged:
                row[name] = math.nan
            except OutOfTime:
                row[name] = math.nan
                self.cut_short.add(name)
        if self._theorems is not None and iteration > 0:
            for name, (value, bound) in self._theorems(iterate).items():
                row[name], row[f"{name}_theorem"] = float(value), float(bound)
        _refuse_taken(row, _POINTS)
        self.norms[iteration] = norm(iterate.x if iterate.last is None else iterate.last)
        self.rows[iteration] = row
        self._next = iteration + (self._every or max(1, iteration // 20))

    def columns(self) -> dict[str, Any]:
        """One array for each name, with NaN where a row lacks it."""
        names = dict.fromkeys(name for row in self.rows.values() for name in row)
        return {
            name: np.array([row.get(name, math.nan) for row in self.rows.values()])
            for name in names
        }

    def looks_unbounded(self) -> bool:
        """Whether the iterates kept growing over most of the run while the residual stayed."""
        last = max(self.rows)
        marks = [max((k for k in self.rows if k <= last // d), default=0) for d in (8, 4, 2, 1)]
        if marks[0] < 2:
            return False
        norms = [self.norms[mark] for mark in marks]
        first, final = (self.rows[mark]["lower_residual"] for mark in (marks[0], last))
        return final > 0.7 * first and all(b > 1.2 * a for a, b in pairwise(norms))
