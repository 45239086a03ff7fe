"""Points inside a polyhedron, which span it and need no projections."""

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


class Inside:
    """A point near the centre of a polyhedron, and others around it.

    Raises `Stalled` if no centre is found.
    """

    def __init__(self, region: Constraints, rng: np.random.Generator) -> None:
        region, centre = _centred(region)
        self._region = region
        size, self._is_open = centre.size, region.lower < region.upper
        self._free, held = self._is_open[:size], ~self._is_open[size:]
        room = np.minimum(centre - region.lower[:size], region.upper[:size] - centre)
        self._room = room = np.minimum(room, max(mean_size(centre), 1.0))[self._free]
        if not (room.size and (room > 0).all()):
            raise Stalled
        weights = sparse.diags_array(room**-2, format="csr")
        rows = submatrix(region.matrix, held, self._free)
        systems = partial(Saddle, weights, rows, curvature=room.max() ** -2, is_symmetric=True)
        self._system = resolving(lambda care: systems(care=care), rng)[0]
        self._gaps = (region.lower - region.values(centre))[size:][held]
        centre[self._free] += self._system.solve(0 * room, self._gaps)[0]
        self.centre, self._values = centre, region.values(centre)

    def pushed(self, force: Array) -> Array:
        """The point to which a force moves the centre, with each variable as soft as its room."""
        region, move, force = self._region, np.zeros(force.size), force[self._free] * self._room
        force = force / (mean_size(force) or 1.0)
        move[self._free] = self._system.solve(force / self._room, 0 * self._gaps)[0]
        rates = region.values(move)
        slacks = np.where(rates > 0, region.upper - self._values, self._values - region.lower)
        return self.centre + _REACH / max((abs(rates) / slacks)[self._is_open].max(), 1.0) * move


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
