"""What a reference answer lets a cell measure, and how finely."""

from functools import partial

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.problem import Inclusion, Problem

GAPS = ("lower_objective_gap", "upper_objective_gap")
#: The relative rounding error of an objective, which sums many terms.
_ROUNDING = 16 * EPS


@attrs.frozen(eq=False)
class Answer:
    """A problem's answer, and the relative error to which it is known."""

    x: Array
    error: float

    def given_to(self, problem: Problem) -> Problem:
        """The problem with this solution, and with a gap for each level that has an objective."""
        gaps = {
            name: partial(_gap, level, sum(terms))
            for name, (level, terms) in self._objectives(problem).items()
        }
        return attrs.evolve(problem, solution=self.x, metrics={**gaps, **problem.metrics})

    def floors(self, problem: Problem) -> dict[str, float]:
        """``METRIC_floor``: how much of the error and of each gap may be this answer's own."""
        floors = {"error_floor": self.error}
        distance = self.error * magnitude(self.x)
        for name, (level, (smooth, *penalties)) in self._objectives(problem).items():
            floor = _ROUNDING * abs(smooth) + (_ROUNDING + self.error) * sum(map(abs, penalties))
            if distance:
                curvature = level.operator.lipschitz or 0.0
                floor += norm(level.forward(self.x)) * distance + curvature * distance**2 / 2
            floors[f"{name}_floor"] = floor
        return floors

    def _objectives(self, problem: Problem) -> dict[str, tuple[Inclusion, list[float]]]:
        """Each level that has an objective, with its terms at the answer."""
        levels = zip(GAPS, (problem.lower, problem.upper), strict=True)
        found = {name: (level, _terms(level, self.x)) for name, level in levels if level}
        return {name: entry for name, entry in found.items() if np.isfinite(entry[1]).all()}


def _terms(level: Inclusion, x: Array) -> list[float]:
    """The terms of a level's objective, with NaN for any that has no value.

    Sets are left out, since an iterate a hair outside one would have an infinite gap.
    """
    values = [level.operator.value(x), *(r.value(x) for r in level.resolvents if not r.is_set)]
    return [np.nan if value is None else float(value) for value in values]


def _gap(level: Inclusion, least: float, x: Array) -> float:
    return sum(_terms(level, x)) - least
