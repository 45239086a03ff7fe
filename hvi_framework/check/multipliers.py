"""Multipliers of the right signs at a degenerate point, by linear programming.

Where the rows that a point touches are dependent, a linear system gives only one of many sets of
multipliers, and pivots are slow to find a valid one.
"""

import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix
from hvi_framework.check.matrices import stored
from hvi_framework.check.pieces import Point
from hvi_framework.check.statement import Statement
from hvi_framework.polyhedra.constraints import Constraints, as_sparse
from hvi_framework.polyhedra.highs import ATTEMPTS, Simplex
from hvi_framework.polyhedra.reduction import typical

#: After scaling, a multiplier this near to the end of its range is at it.
_AT_END = 1e-13
#: A multiplier is rounding if it adds at most this many such errors to the equations.
_FAINT = 100.0
#: HiGHS may cycle on a singular Jacobian, so it gets this many pivots for each constraint, and this
#: many interior-point steps.
_PIVOTS, _STEPS = 2, 200
#: The programme leaves up to this share of its terms in a row that ``d`` keeps to.
_ROUNDED_TURN = 1e-9


def balancing(
    statement: Statement, v: Array, sides: Array, y: Array | None
) -> tuple[Point, Array, Array] | None:
    """Multipliers for the rows that are held on these sides, and the sides that they still need.

    The last result is how far ``d`` points into the set on those. ``y`` is the lower level's, if
    it is known. None if HiGHS fails.
    """
    rows, size = statement.rows, v.size
    held, is_soft = rows.held(sides), rows.softness > 0
    normals = sparse.vstack([sparse.eye_array(size), as_sparse(rows.matrix)], format="csr")
    stretch = (rows.limits(sides) - rows.values(v)) / np.where(is_soft, rows.softness, np.inf)

    def ranges(is_upper: bool) -> tuple[Array, Array]:
        own = rows.is_upper == is_upper
        is_known = ~held | is_soft & own | rows.is_upper & ~own
        known = np.where(held, stretch, sides * rows.weights) * own
        least, greatest = rows.multiplier_range(sides, is_upper)
        return np.where(is_known, known, least), np.where(is_known, known, greatest)

    tangent, (least, greatest) = statement.lower.tangent(v), ranges(False)
    if y is None:
        force, noise = tangent(v), _AT_END * np.sqrt(tangent.squared_terms(v))
        if (y := _best_fit(normals.T, force * (abs(force) > noise), least, greatest)) is None:
            return None
        # A multiplier that balances only rounding must not free the slope of its row.
        is_faint = abs(y) * (abs(normals) @ (1 / (noise + 1e-300))) <= _FAINT
        y = np.clip(y * ~is_faint, least, greatest)
    falls, rises = y > least, y < greatest  # whether y has room to, in which case w may
    d, w = 0 * v, 0 * y
    if statement.upper is not None:
        least, greatest = ranges(True)
        least, greatest = np.where(falls, -np.inf, least), np.where(rises, np.inf, greatest)
        matrix, turns = normals.T, None
        if not tangent.is_constant:
            matrix = sparse.hstack([matrix, -stored(tangent.matrix, False)])
        if not tangent.is_symmetric:
            places = np.flatnonzero(held & ~is_soft & ~rows.is_upper)
            ends = np.where(falls, 0, np.inf)[places], np.where(rises, 0, np.inf)[places]
            block = sparse.hstack([sparse.csr_array((places.size, y.size)), normals[places]])
            turns = block, -ends[1], ends[0]
        free = np.full(matrix.shape[1] - y.size, np.inf)
        limits = np.append(least, -free), np.append(greatest, free)
        if (both := _best_fit(matrix, statement.upper.tangent(v)(v), *limits, turns)) is None:
            return None
        w, d = both[: y.size], both[y.size :] if free.size else d
        d = d * (abs(d) > _AT_END * abs(d).max())
        # Where the tolerance of HiGHS lets d point outwards, the row stays held, which corrects it.
        is_outward = (sides * rows.values(d) < 0) & (not tangent.is_symmetric)
        falls, rises = (w > least) | is_outward, (w < greatest) | is_outward
    is_loose = held & ~rows.is_equation & ~(falls & rises)
    released = np.where(rows.is_kink, 1.0 * falls - rises, 0.0)
    sides, inward = np.where(is_loose, released, sides), rows.values(d)
    is_real = sides * inward > _ROUNDED_TURN * rows.terms(d)
    is_real &= ~(rows.is_equation | rows.is_kink | rows.is_upper | tangent.is_symmetric)
    return Point(v, y, d, w), sides, inward * is_real


def _best_fit(
    matrix: Matrix,
    target: Array,
    least: Array,
    greatest: Array,
    further: tuple[Matrix, Array, Array] | None = None,
) -> Array | None:
    """A vertex among the ``u`` in range of least ``‖matrix · u − target‖₁``.

    ``further`` has rows on ``u``, whose limits are zero or infinite.
    """
    height, width = matrix.shape
    unit = typical(target[abs(target) > _AT_END * abs(target).max()])
    identity, none = sparse.eye_array(height), np.zeros(2 * height)
    region = Constraints(
        sparse.hstack([matrix, identity, -identity], format="csr"),
        np.concatenate([least, none, target]) / unit,
        np.concatenate([greatest, none + np.inf, target]) / unit,
    )
    if further is not None:
        rows = sparse.hstack([further[0], sparse.csr_array((further[1].size, none.size))])
        region = region.with_rows(rows.tocsr(), *further[1:])
    for options in ATTEMPTS:
        programme = Simplex(region, np.append(np.zeros(width), none + 1), **options)
        programme.set(
            simplex_iteration_limit=_PIVOTS * region.lower.size, ipm_iteration_limit=_STEPS
        )
        if programme.run() == "optimal":
            u = unit * programme.x[:width]
            u = np.where(abs(u) > _AT_END * unit, u, 0.0)
            u = np.where(u <= least + _AT_END * unit, least, u)
            return np.where(u >= greatest - _AT_END * unit, greatest, u)
    return None
