"""The nearest point of a polyhedron, from the active set of the last one."""

from typing import Any

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, norm
from hvi_framework.errors import Stalled
from hvi_framework.linalg.jacobians import ResolventJacobian
from hvi_framework.polyhedra.certificates import EmptySet, refuse_empty, renumbered
from hvi_framework.polyhedra.conditions import Candidate
from hvi_framework.polyhedra.constraints import Constraints, row_basis, submatrix
from hvi_framework.polyhedra.fields import Field
from hvi_framework.polyhedra.guesses import daqp_limits, suits_daqp
from hvi_framework.polyhedra.polish import GOOD_ENOUGH, polish
from hvi_framework.polyhedra.reduction import MISFIT, Reduction, reduce, without_singletons
from hvi_framework.polyhedra.solving import Solution, solutions
from hvi_framework.scopes import seconds_left

#: Corrections of the last active set, past which it is quicker to start afresh.
_WARM_STEPS = 12
#: The Jacobian is a dense basis of the active normals. It is not given if it has more entries.
_JACOBIAN_ENTRIES = 10_000_000


class Projector:
    """Projects on one polyhedron. Every answer is checked against the optimality conditions."""

    def __init__(self, constraints: Constraints, name: str, hint: Array | None = None) -> None:
        self._original, self._name, self._hint = constraints, name, hint
        self._constraints = without_singletons(constraints)
        self._reduction = reduction = reduce(self._constraints, hint)
        if reduction.misfit > MISFIT or (constraints.lower > constraints.upper).any():
            refuse_empty(constraints, name)
        is_dense = (
            reduction.free.any() and not constraints.auxiliary and suits_daqp(reduction.constraints)
        )
        self._dense = _DenseProjector(reduction) if is_dense else None
        self._last: Solution | None = None
        self._sides = np.zeros(reduction.constraints.lower.size)
        self._jacobian: tuple[Array, ResolventJacobian] | None = None

    def __call__(self, z: Array) -> Array:
        x = self._reduction.origin
        if self._reduction.free.any():
            found = self._dense and self._dense(z)
            x, self._sides = found or self._general(z)
        # An operator may be undefined even a rounding error beyond a bound.
        return self._constraints.clip(x)[: z.size]

    def _general(self, z: Array) -> tuple[Array, Array]:
        field, last = Field.distance(z, self._constraints.size), self._last
        self._last = last and _corrected(last, field)
        if self._last is None:
            try:
                hint = self._hint if last is None else last.x
                self._last = next(
                    solutions(self._constraints, field, hint, not self._constraints.auxiliary)
                )
            except (Stalled, EmptySet) as reason:
                refuse_empty(self._original, self._name)  # in the caller's own numbering
                if isinstance(reason, EmptySet):
                    raise renumbered(reason, self._original, self._name) from None
                raise
        held = self._last.reduction.spread(self._last.candidate.sides)
        return self._last.x, (held + ~self._last.reduction.kept)[self._reduction.kept]

    def jacobian(self, z: Array) -> ResolventJacobian | None:
        """The projector on the face that ``z`` is projected to; None if that is too large."""
        if self._constraints.auxiliary:
            return None
        self(z)
        if self._jacobian is None or not np.array_equal(self._jacobian[0], self._sides):
            size, held = z.size, self._reduction.spread(self._sides) != 0
            free = self._reduction.free & ~held[:size]
            if held[size:].sum() * size > _JACOBIAN_ENTRIES:
                return None
            basis = row_basis(submatrix(self._constraints.matrix, held[size:], free).toarray())[0]
            directions = np.zeros((size, basis.shape[1]))
            directions[free] = basis
            self._jacobian = self._sides, ResolventJacobian(free, directions)
        return self._jacobian[1]


def _corrected(last: Solution, field: Field) -> Solution | None:
    """The projection of a new point by a few corrections of the last one, if they suffice."""
    old, reduction = last.candidate, last.reduction
    matrix, units = old.problem.field.matrix, reduction.units
    factor = matrix.data[0] / units[0] ** 2 if matrix.nnz else 1.0
    moved = attrs.evolve(
        old.problem.field, offset=factor * units * field.offset[reduction.free], cancelled=0.0
    )
    start = Candidate(
        attrs.evolve(old.problem, field=moved, force=0.0), old.x, old.multipliers, old.sides
    )
    candidate, system = polish(start, _WARM_STEPS, last.system)
    if candidate.residual > GOOD_ENOUGH:
        return None
    return attrs.evolve(last, candidate=candidate, system=system)


class _DenseProjector:
    """DAQP, which keeps its factors from one call to the next."""

    def __init__(self, reduction: Reduction) -> None:
        import daqp

        self._reduction, region = reduction, reduction.constraints
        self._unit = float(reduction.units.max())
        self._weights = (reduction.units / self._unit) ** 2
        self._normals = np.vstack([np.eye(region.size), region.matrix.toarray()])
        self._model: Any = daqp.Model()
        rows, offset = self._normals[region.size :].copy(), np.zeros(region.size)
        flag, _ = self._model.setup(np.diag(self._weights), offset, rows, *daqp_limits(region))
        self._works = flag >= 0
        if self._works:
            self._model.settings = {"primal_tol": 1e-14}
        self._lengths = abs(self._normals).sum(axis=1)

    def __call__(self, z: Array) -> tuple[Array, Array] | None:
        """The point and the held constraints, or None unless they pass the check."""
        if not self._works:
            return None
        seconds_left()
        reduction, region = self._reduction, self._reduction.constraints
        target = z[reduction.free] / reduction.units
        self._model.update(f=-self._weights * target)
        v, _, flag, info = self._model.solve()
        if flag <= 0:
            return None
        multipliers, values = -info["lam"], self._normals @ v
        sides = np.where(region.lower == region.upper, 1.0, np.sign(multipliers))
        face = region.holding(sides)
        imbalance = v - target - multipliers @ self._normals / self._weights
        size = float(abs(v).max())
        if not (
            (face.violation(values) <= 32 * EPS * size * self._lengths).all()
            and norm(imbalance) <= 32 * EPS * (norm(target) + size)
        ):
            return None
        held = sides[: v.size] != 0
        return reduction.point(np.where(held, face.lower[: v.size], v)), sides
