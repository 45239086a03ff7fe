"""What one level leaves for the next."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array
from hvi_framework.polyhedra.constraints import Constraints

#: Costs within this share of each other are equal. Model files often keep only twelve digits.
TIE = 1e-11
#: Costs this close differ by less than the tolerance of most solvers, and perhaps by accident.
NEAR_TIE = 1e-7
#: A number within this share of the scale that its rounding errors have may be nothing else.
NOISE = 32 * EPS
#: The rounding of a price may explain a difference of at most this share of a typical cost.
_EXCUSED = 1e-9


def largest_price(costs: Array) -> float:
    """The size up to which prices count as rounded. Larger ones must be made to cancel exactly.

    A penalty that is paid enters every price, but no difference between two other costs.
    """
    sizes = abs(costs[costs != 0])
    if not sizes.size:
        return math.inf
    middle = (sizes.size - 1) // 2
    return float(_EXCUSED / NOISE * np.partition(sizes, middle)[middle])


#: The multipliers of one level: those of the bounds, and those of the rows.
Multipliers = tuple[Array, Array]


@attrs.frozen(eq=False)
class Prices:
    """Multipliers of a polyhedron, which spare the check and the residual a search for them.

    ``levels`` has those of the lower level and then of each selection, as far as they are known.
    Rows of one entry count as bounds. ``x`` is a point with its auxiliary variables.
    """

    levels: tuple[Multipliers | None, ...] = ()
    x: Array | None = None

    def stacked(self, level: int, size: int, count: int) -> Array:
        """Those of a level for the first ``size`` bounds and ``count`` rows; zero if unknown."""
        known = self.levels[level] if level < len(self.levels) else None
        if known is None or known[0].size < size or known[1].size < count:
            return np.zeros(size + count)
        return np.append(known[0][:size], known[1][:count])


@attrs.frozen(eq=False)
class Optima:
    """All the solutions of a level.

    Attributes
    ----------
    constraints, x
        The set, and one point of it, with any auxiliary variables.
    error, blur
        Estimates of the distance of ``x`` from the solutions, relative to ``max(1, ‖x‖)``, and of
        the absolute error of the computed numbers in the set.
    residual
        The relative residual of the level's optimality conditions at ``x``.
    near_ties
        How many constraints, at any level so far, only a cost difference below `NEAR_TIE` holds.
    source
        What found the point, for the result's route.
    multipliers
        Those of each level so far, with zeros for ties.
    is_solution
        For a nonlinear map the set only holds the solutions. This tells whether a point of it,
        without its auxiliary variables, is one.
    wider
        A simpler set that also holds the solutions. If what is selected from it is a solution,
        that is the answer, with no need for the derivatives that this set rests on.
    loosened
        The optima if near ties counted as ties, if this level has any.
    postsolve
        The set fixes variables that its rows hold anyway. This moves the multipliers which the next
        level finds for those bounds back to the rows.
    """

    constraints: Constraints
    x: Array
    error: float
    blur: float
    residual: float
    near_ties: int = 0
    source: str = "HiGHS"
    multipliers: tuple[Multipliers | None, ...] = (None,)
    is_solution: Callable[[Array], bool] | None = None
    wider: "Optima | None" = None
    loosened: "Optima | None" = None
    postsolve: Callable[[Multipliers], Multipliers] | None = None
