"""A region with smooth convex constraints, as a set that any method can project on."""

import attrs
import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash.conditions import Field
from hvi_nash.newton import LEAST_DAMPING, Step, solution
from hvi_nash.region import Region

Array = hvi.toolkit.Array

#: The rounds of tangents that may be spent on a proof that the set is empty.
_ROUNDS = 60
#: A tangent is moved outwards by this share of its terms, so that rounding proves nothing.
_SLACK = 1e-9


@attrs.define(eq=False)
class _Memory:
    """The last projection, from which the next starts. It is not pickled."""

    center: Array | None = None
    found: Step | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Memory, ()


@attrs.frozen(eq=False)
class CurvedSet(hvi.Resolvent):
    """A region whose other terms are sets. Its functions are defined at ``start``."""

    region: Region = attrs.field(repr=False)
    start: Array
    _memory: _Memory = attrs.field(factory=_Memory, init=False, repr=False)

    @property
    def is_set(self) -> bool:
        return True

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.region.size,)

    def _projection(self, center: Array) -> Step:
        last, memory = self._memory.found, self._memory
        if last and memory.center is not None and np.array_equal(center, memory.center):
            return last
        field = Field.pull(1.0, center)
        starts: list[tuple[Array, Array | float]] = [(self.start, 0.0), (center, 0.0)]
        for start in [last.parts, *starts] if last else starts:
            if found := solution(field, self.region, *start):
                memory.center, memory.found = center, found
                return found
        self._refuse_empty()
        raise hvi.Stalled(
            "Newton's method could not project on the shared constraints. Check that they are "
            "smooth, and that some point meets each Constraint with room to spare."
        )

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        if not np.isfinite(x).all():
            return np.full(np.shape(x), np.nan)
        return self._projection(np.array(x, np.float64).ravel()).parts[0].reshape(np.shape(x))

    def jacobian(self, x: Array, step: float = 1.0) -> Array:
        """By implicit differentiation of the projection's conditions."""
        conditions, point, *_ = self._projection(np.array(x, np.float64).ravel())
        size, units = self.region.size, conditions.units
        solve = conditions.derivative(point).least_squares(units.size, LEAST_DAMPING)
        slopes = (units[:, None] * solve(np.diag(point.coupled * units)[:, :size]))[:size]
        return np.asarray((slopes + slopes.T) / 2)

    def _refuse_empty(self) -> None:
        """Tangents of convex functions hold the set, so it is empty if they conflict."""
        outer, x = attrs.evolve(self.region, curves=(), terms=()), self.start
        for _ in range(_ROUNDS):
            for curve in self.region.curves:
                if not np.isfinite(values := curve.value(x)).all():
                    return
                normals = curve.jacobian(x, values.size)
                limits = normals @ x - values + _SLACK * (abs(normals) @ abs(x) + abs(values))
                upper = np.append(np.full(x.size, np.inf), limits)
                tangents = Region(sparse.csr_array(normals), np.full(upper.size, -np.inf), upper)
                outer = Region.joined([outer, tangents])
            try:
                x = outer.polyhedron.resolve(x, 1.0)
            except hvi.InputError:
                raise hvi.InputError(
                    "The shared constraints are empty: no strategies meet every Constraint and "
                    "set. Loosen one of them."
                ) from None
