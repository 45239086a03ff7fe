"""Random points of a polyhedron, which span it and need no projections."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array
from hvi_framework.errors import Stalled
from hvi_framework.polyhedra.conditions import mean_size
from hvi_framework.polyhedra.constraints import Constraints, submatrix
from hvi_framework.polyhedra.fields import Field
from hvi_framework.polyhedra.programmes import Path, Programme
from hvi_framework.polyhedra.saddle import Saddle, resolving

#: This near to its end, the central path shows which inequalities are never slack.
_END = 1e-12
#: A point goes this share of the way from the centre to the boundary.
_REACH = 0.9


def inner_points(region: Constraints, rng: np.random.Generator) -> Iterator[Array]:
    """A point near the centre, and then random ones around it, without end.

    Each variable moves in proportion to its room. Raises `Stalled` if no centre is found.
    """
    region, centre = _centred(region)
    size, is_fixed = centre.size, region.lower == region.upper
    free, held = ~is_fixed[:size], is_fixed[size:]
    room = np.minimum(centre - region.lower[:size], region.upper[:size] - centre)
    room = np.minimum(room, max(mean_size(centre), 1.0))[free]
    if not (room.size and (room > 0).all()):
        raise Stalled
    weights, rows = sparse.diags_array(room**-2, format="csr"), submatrix(region.matrix, held, free)
    systems = partial(Saddle, weights, rows, curvature=room.max() ** -2, is_symmetric=True)
    system = resolving(lambda care: systems(care=care), rng)[0]
    gaps = (region.lower - region.values(centre))[size:][held]
    centre[free] += system.solve(0 * room, gaps)[0]
    yield centre
    values, move = region.values(centre), np.zeros(size)
    while True:
        move[free] = system.solve(rng.standard_normal(room.size) / room, 0 * gaps)[0]
        rates = region.values(move)
        slacks = np.where(rates > 0, region.upper - values, values - region.lower)
        yield centre + _REACH / max((abs(rates) / slacks)[~is_fixed].max(), 1.0) * move


def _centred(region: Constraints) -> tuple[Constraints, Array]:
    """The set with the inequalities held that are never slack, and a point inside the others."""
    none = np.zeros(region.lower.size)
    path = Path(Programme(Field.constant(np.zeros(region.size)), region, none, none), None)
    for kept in path:
        if path.distance <= _END:
            found = path.optimum(kept < 0.5)
            region = region.holding(found.sides)
            return region, region.clip(found.x)
    raise Stalled
