"""The path: each level narrows the set that the one below it left."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hvi_framework.arrays import Array, magnitude
from hvi_framework.drivers.polyhedral.levels import Level
from hvi_framework.errors import Stalled
from hvi_framework.polyhedra.certificates import EmptySet, refuse_empty, renumbered
from hvi_framework.polyhedra.constraints import Constraints, as_sparse, submatrix
from hvi_framework.polyhedra.fields import Field, smoothing
from hvi_framework.polyhedra.monotone import monotone_optima
from hvi_framework.polyhedra.optima import Optima
from hvi_framework.polyhedra.reduction import without_singletons
from hvi_framework.polyhedra.vertices import linear_optima
from hvi_framework.resolvents.forms import PolyhedralTerms


def narrow(level: Level, below: Optima | None, ties: float, is_checked: bool = False) -> Optima:
    """The solutions of an explicit level among those of the level below.

    If a single solution ``is_checked`` by the caller, its own error is not worth estimating.
    """
    terms = level.terms
    if below is not None:
        terms = PolyhedralTerms(below.constraints, origins=(below,)) + terms
    given, hint, earlier = terms.constraints, terms.point, terms.origins
    if hint is not None and level.is_only_a_set:
        return next(each for each in earlier if each.constraints is given)
    try:
        found = _solutions(level, without_singletons(given), hint, ties, is_checked)
    except EmptySet as conflict:
        if hint is not None:
            raise Stalled(
                "Rounding errors hide the set of solutions. Rescale the problem."
            ) from None
        # The conflict is found again, to be given in the caller's own numbering.
        name = "The upper level's part of the solutions" if earlier else "The feasible set"
        refuse_empty(given, name)
        raise renumbered(conflict, given, name) from None
    x, multipliers = found.x[: given.visible], found.multipliers[0]
    if multipliers and earlier and earlier[0].postsolve:
        multipliers = earlier[0].postsolve(multipliers)
    is_sound = all(each.is_solution(x) for each in earlier if each.is_solution)
    inherited = sum(each.blur for each in earlier) if is_sound else math.inf
    return attrs.evolve(
        found,
        constraints=found.constraints.admitting(found.x),
        error=found.error + inherited / magnitude(x),
        blur=found.blur + inherited,
        residual=max([found.residual, *(each.residual for each in earlier)]),
        multipliers=(earlier[0].multipliers if earlier else ()) + (multipliers,),
        near_ties=found.near_ties + sum(each.near_ties for each in earlier),
    )


def _solutions(
    level: Level, region: Constraints, hint: Array | None, ties: float, is_checked: bool
) -> Optima:
    assert level.field is not None
    if (region.lower > region.upper).any():
        refuse_empty(region)
    field, size, shift = level.field, region.visible, 0.0
    absolute, entropy = np.full(size, level.terms.absolute), np.full(size, level.terms.entropy)
    if entropy.any():
        if hint is None:
            hint = linear_optima(region, np.zeros(region.size), ties).x
        shift = smoothing(hint[:size])
        field = field + Field.entropy(entropy, shift)

    for weight, factor in level.fits:  # each gets new unknowns r = A x
        count, rows = factor.shape[0], as_sparse(factor)
        blocks = [rows, sparse.csr_array((count, region.auxiliary)), -sparse.eye_array(count)]
        curvatures = np.append(np.zeros(region.size), np.full(count, weight))
        region = region.widened(region.size, count)
        region = region.with_rows(sparse.hstack(blocks, format="csr"), *np.zeros((2, count)))
        squares = Field(sparse.diags_array(curvatures, format="csr"), 0 * curvatures, True)
        field = field.padded(region.size) + squares
        if hint is not None:
            hint = np.append(hint, rows @ hint[:size])
    for weights, rows in level.terms.absolute_rows:
        cost = np.concatenate([weights @ rows, np.zeros(region.auxiliary), 2 * weights])
        region = region.with_negative_parts(rows)
        field = field.padded(region.size) + Field.constant(cost)
        if hint is not None:
            hint = np.append(hint, np.maximum(-(rows @ hint[:size]), 0))
    either = np.flatnonzero((absolute > 0) & (region.lower[:size] < 0) & (region.upper[:size] > 0))
    signs = np.where(region.upper[:size] > 0, 1.0, -1.0)
    split = region.with_negative_parts(sparse.eye_array(size, format="csr")[either])
    cost = np.concatenate([signs * absolute, np.zeros(region.auxiliary), 2 * absolute[either]])
    field = field.padded(split.size) + Field.constant(cost)
    if hint is not None:
        hint = np.append(hint, np.maximum(-hint[either], 0))

    if field.is_constant or (split.lower == split.upper)[: split.size].all():
        found = linear_optima(split, field.offset, ties, hint)
    else:
        is_strong = level.modulus > 0 or bool(entropy.all())
        found = monotone_optima(split, field, hint, ties, is_strong, is_checked)
    if found.multipliers[0] and found.x.size >= split.size:
        # With those of the fixed variables, which the solvers never saw.
        (bounds, rows), is_fixed = found.multipliers[0], (split.lower == split.upper)[: split.size]
        rest = field(found.x[: split.size]) - split.transpose @ rows
        found = attrs.evolve(found, multipliers=((np.where(is_fixed, rest, bounds), rows),))
    if either.size and found.constraints.size >= split.size:
        found = _without_negative_parts(found, region, either)
    blur = 10 * shift * math.sqrt(size)
    return attrs.evolve(
        found, error=found.error + blur / magnitude(found.x[:size]), blur=found.blur + blur
    )


def _without_negative_parts(
    found: Optima, region: Constraints, columns: NDArray[np.intp]
) -> Optima:
    """Each negative part is in one row only, so the two together are bounds on ``x``."""
    face, count = found.constraints, columns.size
    parts = region.size + np.arange(count)
    rows = face.size + region.matrix.shape[0] + np.arange(count)
    lower, upper, x = face.lower.copy(), face.upper.copy(), found.x[columns]
    least, most = lower[rows] - upper[parts], upper[rows] - lower[parts]
    is_point = least == most
    lower[columns] = np.where(is_point, x, np.maximum(lower[columns], np.minimum(least, x)))
    upper[columns] = np.where(is_point, x, np.minimum(upper[columns], np.maximum(most, x)))
    kept = np.ones(lower.size, dtype=bool)
    kept[parts] = kept[rows] = False
    matrix = submatrix(face.matrix, kept[face.size :], kept[: face.size])
    smaller = Constraints(matrix, lower[kept], upper[kept], face.auxiliary - count)
    loosened = found.loosened and _without_negative_parts(found.loosened, region, columns)
    x = found.x[kept[: face.size]]
    return attrs.evolve(found, constraints=smaller, x=x, loosened=loosened, postsolve=None)
