"""Evidence that a set is empty, or that a cost falls without end on it."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hvi_framework.arrays import Array, Matrix, norm
from hvi_framework.errors import InputError, listed
from hvi_framework.polyhedra.constraints import Constraints, rescaled, row_maxima
from hvi_framework.polyhedra.highs import Simplex
from hvi_framework.polyhedra.reduction import (
    reduce,
    singletons,
    typical,
    typical_limit,
    without_singletons,
)

#: A certificate's margin must be this share of its terms: far above rounding, and ten times
#: the tolerance of the linear programme that found it.
_MARGIN = 1e-9
#: In a certificate's sums, a remainder of this share of the terms is rounding.
_REMAINDER = 1e-11


class EmptySet(InputError):
    """No point meets all the constraints.

    Attributes
    ----------
    rows, bounds
        The indices of a small set of rows that conflict, and of the variables whose bounds do.
    """

    def __init__(
        self, message: str, rows: tuple[int, ...] = (), bounds: tuple[int, ...] = ()
    ) -> None:
        super().__init__(message)
        self.rows, self.bounds = rows, bounds


class Unbounded(InputError):
    """There is no solution, because a level improves without end along a direction of its set.

    Attributes
    ----------
    ray
        That direction, of length 1.
    """

    def __init__(self, message: str, ray: Array | None = None) -> None:
        super().__init__(message)
        self.ray = np.empty(0) if ray is None else ray

    @classmethod
    def along(cls, ray: Array) -> "Unbounded":
        """The error for a ray, which names its largest entries."""
        ray = ray / norm(ray)
        main = [f"x[{j}] {ray[j]:+.3g}" for j in np.argsort(-abs(ray), kind="stable") if ray[j]]
        return cls(
            "The problem is unbounded, so it has no solution: it improves without end along the "
            f"ray {listed(main, 5, quoted=False)}. Add a bound, or correct a cost.",
            ray,
        )


def refuse_empty(constraints: Constraints, name: str = "The feasible set") -> None:
    """Raise `EmptySet` if multipliers prove the set empty (Farkas's lemma)."""
    conflict = _conflict(constraints)
    if conflict is None:
        return
    raise _empty(conflict, constraints.size, name)


def renumbered(error: EmptySet, given: Constraints, name: str) -> EmptySet:
    """The conflict of a set `without_singletons`, in the numbering of the set as it was given."""
    size, single = given.size, singletons(given)
    if without_singletons(given) is given:
        single[:] = False
    rows, bounds = np.flatnonzero(~single)[list(error.rows)], np.array(error.bounds, dtype=np.intp)
    # A bound of the conflict may have come from any row of one entry in that variable.
    columns = given.matrix.indices[given.matrix.indptr[:-1][single]]
    rows = np.union1d(rows, np.flatnonzero(single)[np.isin(columns, bounds)])
    bounds = bounds[np.isfinite(given.lower[bounds]) | np.isfinite(given.upper[bounds])]
    return _empty(np.append(bounds, size + rows), size, name)


def _empty(conflict: NDArray[np.intp], size: int, name: str) -> EmptySet:
    rows, bounds = conflict[conflict >= size] - size, conflict[conflict < size]
    names = listed([f"x[{j}]" for j in bounds], 8, quoted=False)
    parts = [f"row {listed(rows.tolist(), 8)}"] if rows.size else []
    parts += [f"the bounds of {names}"] if bounds.size else []
    return EmptySet(
        f"{name} is empty: these constraints contradict each other: {' and '.join(parts)}. "
        "Relax one of them.",
        tuple(rows.tolist()),
        tuple(bounds.tolist()),
    )


def _conflict(constraints: Constraints) -> NDArray[np.intp] | None:
    """The support of the multipliers that prove the largest violation of a row to be positive.

    They are a vertex, so no row can be left out (Gleeson and Ryan, 1990).
    """
    size, lower, upper = constraints.size, constraints.lower, constraints.upper
    if (lower > upper).any():
        return np.flatnonzero(lower > upper)[:1]
    units = np.append(np.ones(size), row_maxima(constraints.matrix))
    matrix = rescaled(constraints.matrix, 1 / units[size:], units[:size])
    units *= typical_limit(lower / units, upper / units)
    lower, upper, count = lower / units, upper / units, matrix.shape[0]
    if not count:
        return None
    region, centre, zoom = Constraints(matrix, lower, upper), np.zeros(size), 1.0
    for _ in range(2):
        shift = region.values(centre)
        found = _least_violation(
            Constraints(matrix, zoom * (lower - shift), zoom * (upper - shift))
        )
        if found is None:
            return None
        if (support := _proven(region, found[1])) is not None:
            return support
        # The tolerance of HiGHS may have hidden a narrow conflict, so it is magnified.
        centre = region.clip(found[0])
        violation = region.violation(region.values(centre)).max()
        if violation <= _REMAINDER:
            break
        zoom = 1e-3 / violation
    return None


def _least_violation(region: Constraints) -> tuple[Array, Array] | None:
    """The point within the bounds that misses the rows least, and the rows' multipliers."""
    matrix, size, lower, upper = region.matrix, region.size, region.lower, region.upper
    count = matrix.shape[0]
    slack, none = sparse.csr_array(np.ones((count, 1))), np.full(count, np.inf)
    elastic = Constraints(
        sparse.block_array([[matrix, slack], [matrix, -slack]], format="csr"),
        np.concatenate([lower[:size], [0], lower[size:], -none]),
        np.concatenate([upper[:size], [np.inf], none, upper[size:]]),
    )
    programme = Simplex(elastic, np.append(np.zeros(size), 1.0))
    if programme.run() != "optimal":
        return None
    return programme.x[:size], programme.multipliers[size + 1 :].reshape(2, count).sum(axis=0)


def _proven(region: Constraints, rows: Array) -> NDArray[np.intp] | None:
    """The support of the rows' multipliers and of those of the bounds, if they prove a conflict."""
    rows = np.where(abs(rows) > _REMAINDER, rows, 0.0)
    bounds, sizes = -(rows @ region.matrix), abs(rows) @ abs(region.matrix)
    is_rounding = abs(bounds) <= _REMAINDER * sizes
    remainder = (abs(bounds) / (sizes + 1e-300)).max(initial=0.0, where=is_rounding)
    multipliers = np.append(np.where(is_rounding, 0.0, bounds), rows)
    support = np.flatnonzero(multipliers)
    terms = multipliers[support] * np.where(multipliers > 0, region.lower, region.upper)[support]
    # A limit such as 1e-17 is the rounding of a zero, so no sum counts as less than a typical one.
    margin = _REMAINDER + _MARGIN / _REMAINDER * remainder
    least = margin * abs(terms).sum() + _REMAINDER * abs(rows).sum()
    return support if terms.sum() > least else None


def refuse_ray(constraints: Constraints, cost: Array, normals: Matrix | None = None) -> None:
    """Raise `Unbounded` if the set has a point, and a ray that lowers the cost.

    The ray must be orthogonal to any rows of ``normals``.
    """
    rays = constraints.recession_cone()
    if normals is not None:
        rays = rays.with_rows(normals, *np.zeros((2, normals.shape[0])))
    reduction = reduce(rays)
    cone, slope = reduction.constraints, cost[reduction.free] * reduction.units
    if not slope.any():
        return
    size, slope = cone.size, slope / typical(slope)
    programme = Simplex(cone & Constraints.of(size, bounds=(-1, 1)), slope)
    if programme.run() != "optimal":
        return
    ray = cone.clip(programme.x)
    ray[abs(ray) <= 1e-3 * _REMAINDER] = 0
    stays = cone.violation(cone.values(ray)) <= _REMAINDER * cone.absolute.values(abs(ray))
    if stays.all() and -(slope @ ray) > _MARGIN * (abs(slope) @ abs(ray)):
        refuse_empty(constraints)
        raise Unbounded.along(reduction.point(ray)[: constraints.visible])
