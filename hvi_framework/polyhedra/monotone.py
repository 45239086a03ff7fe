"""All the solutions of a monotone variational inequality on a polyhedron, from one of them.

Let ``x̄`` be a solution with multipliers ``λ̄``, and let ``J`` be the Jacobian there. For an affine
map, a feasible ``x`` is a solution exactly if

1. it keeps tight every constraint at which ``λ̄`` is not zero,
2. ``(J + Jᵀ)(x − x̄) = 0``, and
3. it has multipliers of its own, on constraints that are tight at ``x̄``.

For a symmetric ``J`` the third follows from the others. A nonlinear monotone map is affine on its
solutions, so they are among those of its tangent at ``x̄``.
"""

from functools import partial

import attrs
import numpy as np
from scipy import sparse

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.errors import Stalled
from hvi_framework.polyhedra.acceptance import (
    follows_tangent,
    keeps_tight,
    sensitivity,
    stays_put,
    touched,
)
from hvi_framework.polyhedra.certificates import refuse_ray
from hvi_framework.polyhedra.constraints import Constraints, Mask, submatrix
from hvi_framework.polyhedra.curvature import Curvature
from hvi_framework.polyhedra.fields import Field
from hvi_framework.polyhedra.optima import NEAR_TIE, NOISE, TIE, Optima
from hvi_framework.polyhedra.polish import ROUNDING
from hvi_framework.polyhedra.reduction import typical
from hvi_framework.polyhedra.solving import Solution, solutions

#: With an error this small, it is not worth looking for a better solution.
_ACCURATE = 1e-11
#: Curvature that changes the map by less than this share over the length of x is rounding.
_FLAT = 1e-14


def monotone_optima(
    constraints: Constraints,
    field: Field,
    hint: Array | None,
    ties: float,
    is_strong: bool,
    is_checked: bool = False,
) -> Optima:
    """The solutions, or for a nonlinear map a set that holds them. Some variable must be free.

    ``is_strong`` says that the map is strictly monotone in the variables that are not auxiliary.
    Its one solution gets no estimate beyond its residual if it ``is_checked`` by the caller.
    """
    if field.curve is None and not is_strong:
        # There is no solution if ⟨F(x), d⟩ is one negative number for all x, along a ray d.
        refuse_ray(constraints, field.offset, field.matrix.T)
    found = []
    for solution in solutions(constraints, field, hint, is_strong and not constraints.auxiliary):
        if is_strong and is_checked and solution.candidate.residual <= ROUNDING:
            return _point(solution, ROUNDING)
        found.append(_described(solution, ties, is_strong))
        if found[-1].near_ties:
            found[-1] = attrs.evolve(found[-1], loosened=_described(solution, NEAR_TIE, is_strong))
        # If another guess ends at the same residual, it is that of the data.
        is_repeat = any(0.9 < each.residual / found[-1].residual < 1.1 for each in found[:-1])
        error = 4 * found[-1].residual if found[-1].wider else found[-1].error
        if error <= _ACCURATE or is_repeat:
            break
    best = min(found, key=lambda optima: optima.error)
    if is_strong:  # the one solution cannot be near two points that both fit the conditions
        rivals = [each for each in found if each.residual <= best.residual / 2]
        apart = max((norm(each.x - best.x) for each in rivals), default=0.0)
        error = max(best.error, apart / magnitude(best.x))
        return attrs.evolve(best, error=error, blur=max(best.blur, apart))
    return best


def _point(solution: Solution, error: float) -> Optima:
    """The only solution."""
    candidate, reduction = solution.candidate, solution.reduction
    x = reduction.original.clip(solution.x)[: reduction.original.visible]
    point = Constraints.of(x.size, bounds=(x, x))
    residual = max(candidate.residual, reduction.misfit, EPS)
    prices = reduction.multipliers(candidate.problem.unit * candidate.multipliers)
    return Optima(point, x, error, error * magnitude(x), residual, 0, solution.source, (prices,))


def _described(solution: Solution, ties: float, is_strong: bool) -> Optima:
    candidate, reduction = solution.candidate, solution.reduction
    constraints, field, size = reduction.original, candidate.problem.field, candidate.x.size
    x, found = constraints.clip(solution.x), sensitivity(candidate, solution.system, is_strong)
    visible, residual = constraints.visible, max(candidate.residual, reduction.misfit, EPS)

    def error(drifts: Array) -> float:
        moves = [norm((reduction.point(drift) - reduction.origin)[:visible]) for drift in drifts]
        least = candidate.misfits.max() * typical(reduction.units)
        return float(np.max([*moves, least])) / magnitude(x[:visible]) + 4 * residual

    length, prices = magnitude(x[:visible]), candidate.problem.unit * candidate.multipliers
    if is_strong:
        return _point(solution, error(found.drifts))

    region = reduction.constraints
    pushes = candidate.sides * candidate.multipliers * (region.lower < region.upper)
    costs = np.minimum(found.multiplier_scales / 4, abs(field(candidate.x)).max())
    tight = pushes > np.maximum(ties * costs, NOISE * found.multiplier_scales)
    near = int((tight & (pushes <= NEAR_TIE * costs)).sum())
    outer = constraints.holding(reduction.spread(tight * candidate.sides))

    flat = _FLAT * candidate.balance_terms / max(norm(candidate.x), 1.0)
    curvature = Curvature(candidate.tangent.matrix, ~tight[:size], flat)
    if field.curve is not None and not curvature.is_semidefinite:
        raise Stalled("An operator is not monotone, as its Jacobian shows. Check its signs.")
    pinned = np.zeros(x.size, dtype=bool)
    pinned[reduction.free] = curvature.pinned
    rows = _in_original_variables(curvature.rows, solution)
    face = outer.fixing(pinned, x).with_rows(rows, rows @ x, rows @ x)
    is_point = (face.lower == face.upper)[:visible].all()
    if not (field.is_symmetric or is_point):
        face = _with_multipliers(face, solution, x)
    drifts = [*found.drifts, *found.moves * curvature.pinned]
    if field.curve is not None:
        # Far out on an asymptote, the map is as small as at a root. Its slope is smaller still.
        slopes = candidate.tangent.matrix.diagonal()
        drifts.append(
            candidate.imbalance / np.where((slopes > 0) & (slopes <= flat), slopes, np.inf)
        )
    estimate, blur = error(np.array(drifts)), 4 * residual * length

    # Multipliers far larger than the map, as on a set with no interior, can drown a real one.
    largest = candidate.tangent.terms(abs(candidate.x) + candidate.problem.least).max()
    doubtful = ~tight & (pushes > max(ties, TIE) * largest)
    test = partial(_is_in_face, solution, doubtful) if field.curve or doubtful.any() else None
    lifted = np.append(x, np.zeros(face.size - x.size))
    optima = Optima(face, lifted, estimate, estimate * length, residual, near, solution.source)
    prices = prices * (tight | (region.lower == region.upper))
    optima = attrs.evolve(optima, multipliers=(reduction.multipliers(prices),))
    is_simple = (field.is_symmetric and field.curve is None) or constraints.auxiliary
    if is_simple or (is_point and estimate <= _ACCURATE):
        return attrs.evolve(optima, is_solution=test)
    wider = attrs.evolve(optima, constraints=outer, x=x, blur=blur)
    wider = attrs.evolve(wider, is_solution=partial(_has_multipliers, solution))
    return attrs.evolve(optima, is_solution=test, wider=wider)


def _is_in_face(solution: Solution, doubtful: Mask, x: Array) -> bool:
    candidate, v = solution.candidate, solution.reduced(x)
    return keeps_tight(candidate, v, doubtful) and follows_tangent(candidate, v)


def _has_multipliers(solution: Solution, x: Array) -> bool:
    return stays_put(solution.candidate, solution.reduced(x))


def _in_original_variables(rows: sparse.csr_array, solution: Solution) -> sparse.csr_array:
    free, units = solution.reduction.free, solution.reduction.units
    return sparse.csr_array(
        (rows.data / units[rows.indices], np.flatnonzero(free)[rows.indices], rows.indptr),
        (rows.shape[0], free.size),
    )


def _with_multipliers(face: Constraints, solution: Solution, x: Array) -> Constraints:
    """Add the third condition, with the changes of the rows' multipliers as auxiliary variables."""
    candidate = solution.candidate
    region, size = candidate.problem.region, candidate.x.size
    below, above = touched(candidate)
    # The room that each multiplier has to fall and to rise.
    fall = np.where(above, -np.inf, np.minimum(-candidate.multipliers, 0))
    rise = np.where(below, np.inf, np.maximum(-candidate.multipliers, 0))
    changing = (fall < rise)[size:]

    jacobian, unit = candidate.tangent.matrix, typical(solution.reduction.units)
    weight = typical(jacobian.data) / unit  # which makes the new variables as large as x
    own = _in_original_variables(jacobian, solution)
    normals = submatrix(region.matrix, changing, np.ones(size, dtype=bool)).T
    lifted = face.widened(face.size, int(changing.sum()))
    lifted.lower[face.size : lifted.size] = fall[size:][changing] / weight
    lifted.upper[face.size : lifted.size] = rise[size:][changing] / weight
    rows = sparse.hstack([own, -weight * normals], format="csr")
    return lifted.with_rows(rows, own @ x + fall[:size], own @ x + rise[:size])
