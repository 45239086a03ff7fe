"""Remove fixed variables and trivial rows, and scale the rest, so that tolerances are relative."""

from weakref import WeakKeyDictionary

import attrs
import numpy as np
from numpy.typing import NDArray

from hvi_framework.arrays import EPS, Array
from hvi_framework.polyhedra.constraints import (
    Constraints,
    Mask,
    crosses,
    rescaled,
    row_maxima,
    submatrix,
    with_entries,
)
from hvi_framework.polyhedra.optima import NOISE

#: A row of fixed variables that is off by more than this share of its terms needs a closer look.
MISFIT = 1e3 * EPS
#: A limit below this is the rounding of a zero, as ``0.3 − 0.1 − 0.2`` is, unless all are small.
ROUNDED_ZERO = 1e-12

_WITHOUT_SINGLETONS: WeakKeyDictionary[Constraints, Constraints | None] = WeakKeyDictionary()


def power_of_two(values: Array | float) -> Array:
    """The nearest power of two, by which scaling makes no rounding error."""
    return np.asarray(np.exp2(np.round(np.log2(values))))


def typical(values: Array) -> float:
    """A power of two near the median size of the finite, nonzero values; 1 if there are none."""
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return 1.0
    return float(power_of_two(np.partition(sizes, sizes.size // 2)[sizes.size // 2]))


def typical_limit(lower: Array, upper: Array) -> float:
    """A unit for ``x``. Limits that force it from zero outweigh huge ones that stand for none."""
    forcing, limits = np.append(lower[lower > 0], upper[upper < 0]), abs(np.append(lower, upper))
    largest = limits.max(initial=0.0, where=limits < np.inf)
    zero = ROUNDED_ZERO * min(largest, 1.0) if largest > NOISE else largest
    unit = typical(limits[limits > zero])
    forcing = forcing[abs(forcing) > max(EPS * unit, zero)]
    return min(unit, 1024 * typical(forcing)) if forcing.size else unit


def singletons(constraints: Constraints) -> Mask:
    """The rows of one entry."""
    matrix = constraints.matrix
    single: Mask = np.diff(matrix.indptr) == 1
    single[single] = matrix.data[matrix.indptr[:-1][single]] != 0
    return single


def without_singletons(constraints: Constraints) -> Constraints:
    """The same set, with each row of one entry made a bound, as modelling languages write them.

    Bounds that would cross by rounding meet instead. If they cross by more, the rows stay, so
    that the solvers find the conflict. The result is kept for as long as the set is.
    """
    if constraints not in _WITHOUT_SINGLETONS:
        found = _as_bounds(constraints)
        _WITHOUT_SINGLETONS[constraints] = None if found is constraints else found
    return _WITHOUT_SINGLETONS[constraints] or constraints


def _as_bounds(constraints: Constraints) -> Constraints:
    matrix, size, single = constraints.matrix, constraints.size, singletons(constraints)
    if not single.any():
        return constraints
    places = matrix.indptr[:-1][single]
    columns, entries = matrix.indices[places], matrix.data[places]
    ends = np.sort(
        [side[size:][single] / entries for side in (constraints.lower, constraints.upper)], 0
    )
    lower, upper = constraints.lower[:size].copy(), constraints.upper[:size].copy()
    np.maximum.at(lower, columns, ends[0])
    np.minimum.at(upper, columns, ends[1])
    if crosses(lower, upper).any():
        return constraints
    lower, upper = constraints.clip(np.minimum(lower, upper)), constraints.clip(upper)
    return Constraints(
        submatrix(matrix, ~single, np.ones(size, dtype=bool)),
        np.append(lower, constraints.lower[size:][~single]),
        np.append(upper, constraints.upper[size:][~single]),
        constraints.auxiliary,
    )


@attrs.frozen(eq=False)
class Reduction:
    """A set in new variables ``v``, with ``x[free] = units · v`` and the rest as in ``origin``.

    Attributes
    ----------
    original, constraints
        The set of ``x`` and that of ``v``, whose rows and columns have largest entries near 1.
    kept, scales
        Which of the original bounds and rows remain, and the unit of each that does.
    cancelled
        The size of what the fixed variables took from each limit, which its rounding reflects.
    misfit
        The largest relative violation of a row that has only fixed variables.
    """

    original: Constraints
    constraints: Constraints
    origin: Array
    kept: Mask
    scales: Array
    cancelled: Array
    misfit: float

    @property
    def free(self) -> Mask:
        """The variables that are not fixed."""
        return self.kept[: self.origin.size]

    @property
    def units(self) -> Array:
        """The unit of each free variable."""
        return self.scales[: self.constraints.size]

    def point(self, v: Array) -> Array:
        """The ``x`` of a ``v``."""
        x = self.origin.copy()
        x[self.free] = self.units * v
        return x

    def multipliers(self, values: Array) -> tuple[Array, Array]:
        """Those of the original bounds and rows, from those of the remaining ones."""
        full = self.spread(values / self.scales)
        return full[: self.origin.size], full[self.origin.size :]

    def spread(self, values: NDArray[np.generic]) -> Array:
        """Values for the remaining constraints, with zeros for the others."""
        full = np.zeros(self.kept.size)
        full[self.kept] = values
        return full


def reduce(constraints: Constraints, hint: Array | None = None, *, each: bool = False) -> Reduction:
    """The reduced set.

    A ``hint``, some point of the expected size, sets the unit of ``v``; with ``each``, its large
    entries also get units of their own.
    """
    size, lower, upper = constraints.size, constraints.lower, constraints.upper
    free = lower[:size] != upper[:size]
    origin = np.where(free, 0.0, lower[:size])
    shift, cancelled = constraints.values(origin), constraints.absolute.values(abs(origin))
    kept = constraints.absolute.values(free.astype(np.float64)) > 0
    kept[size:] &= np.isfinite(lower[size:]) | np.isfinite(upper[size:])
    lost = np.where(kept, 0.0, constraints.violation(shift))
    misfit = 0.0
    if lost.any():
        reach = constraints.absolute.values(np.full(size, typical(origin))) + cancelled
        misfit = float((lost / np.maximum(reach, lost + 1e-300)).max())

    matrix = submatrix(constraints.matrix, kept[size:], free)
    rows, columns = _equilibrate(with_entries(matrix, abs(matrix.data)))
    if each and hint is not None:
        sizes = abs(hint[free])
        columns = power_of_two(np.maximum(sizes / typical(sizes[sizes > 1e-9 * sizes.max()]), 1))
        rows = power_of_two(1 / row_maxima(rescaled(matrix, np.ones(rows.size), columns)))
    scales = np.append(columns, 1 / rows)
    lower, upper = (lower - shift)[kept] / scales, (upper - shift)[kept] / scales
    unit = 0.0
    if hint is not None and free.any():
        unit = float(np.sqrt(np.mean(np.square(hint[free] / columns))))
    if not unit:
        noise = MISFIT * cancelled[kept] / scales
        unit = typical_limit(*(np.where(abs(side) > noise, side, 0) for side in (lower, upper)))
    unit = float(power_of_two(unit))
    scales *= unit
    reduced = Constraints(rescaled(matrix, rows, columns), lower / unit, upper / unit)
    return Reduction(constraints, reduced, origin, kept, scales, cancelled[kept] / scales, misfit)


def _equilibrate(matrix: Array) -> tuple[Array, Array]:
    """Factors for the rows and columns of a nonnegative matrix.

    The rows come first, so that their units do not matter. Columns then move half of the way to
    a largest entry of 1 (Ruiz, 2001), since the norm of the answer is in their own units.
    """
    height, width = matrix.shape
    rows, columns = 1 / row_maxima(matrix), np.ones(width)
    scaled = rescaled(matrix, rows, columns)
    maxima = np.zeros(width)
    np.maximum.at(maxima, scaled.indices, scaled.data)
    if (maxima[maxima > 0] < 0.25).any():
        columns = power_of_two(np.where(maxima > 0, maxima, 1.0) ** -0.5)
        rows = 1 / row_maxima(rescaled(matrix, np.ones(height), columns))
    return power_of_two(rows), columns
