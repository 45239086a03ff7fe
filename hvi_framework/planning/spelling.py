"""Undo spelling: write each level in the simplest built-in blocks that are the same."""

import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix, Shape
from hvi_framework.errors import InputError
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.operators.affine import Affine, Identity, Isotropic, SquaredDistance
from hvi_framework.operators.base import Operator
from hvi_framework.operators.linear import Linear
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.polyhedra.reduction import without_singletons
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.resolvents.base import Resolvent, Scaled
from hvi_framework.resolvents.composite import Product
from hvi_framework.resolvents.inclusion import as_inclusion
from hvi_framework.resolvents.sets import AffineSet, Box, HalfSpace
from hvi_framework.resolvents.simplices import Simplices

#: Equivalents may have equivalents of their own, but a chain longer than this is a circle.
_MAX_DEPTH = 20
#: A bound beyond this is as good as none.
_FAR = 1e30
#: A product loops over its blocks, so with more than about this many it is slower than rows.
_FEW_BLOCKS = 10


def with_equivalents(problem: Problem, shape: Shape) -> Problem:
    """The same problem, with built-in blocks for all the others that name some."""
    lower, upper = (
        _built_in(problem.lower, shape),
        problem.upper and _built_in(problem.upper, shape),
    )
    is_same = lower is problem.lower and upper is problem.upper
    return problem if is_same else attrs.evolve(problem, lower=lower, upper=upper)


def _built_in(level: Inclusion, shape: Shape, depth: int = 0) -> Inclusion:
    found = [_equivalent(each, shape) for each in level.resolvents]
    if all(same is None for same in found):
        return level
    total = Inclusion(level.operator)
    for each, same in zip(level.resolvents, found, strict=True):
        name = f"The equivalent of {type(each).__name__}"
        if same is not None and not as_inclusion(same, name).accepts(shape):
            raise InputError(f"{name} does not take points of shape {shape}. Correct it.")
        if same is not None and depth == _MAX_DEPTH:
            raise InputError(f"{name} never leads to built-in blocks. Return one, or None.")
        total += each if same is None else _built_in(as_inclusion(same, name), shape, depth + 1)
    return total


def _equivalent(resolvent: Resolvent, shape: Shape) -> object:
    """What it names. A separable set need name nothing, since it can only be a box."""
    same = resolvent.equivalent(shape)
    if same is None and resolvent.is_set and resolvent.is_separable:
        if resolvent._form.terms(shape) is not None:
            return None
        lower, upper = (resolvent.resolve(np.full(shape, far), 1.0) for far in (-_FAR, _FAR))
        return Box(np.where(lower > -_FAR, lower, -np.inf), np.where(upper < _FAR, upper, np.inf))
    return same


def respelled(problem: Problem, shape: Shape) -> Problem:
    """The same problem, with the cheapest sets, and no factor on a criterion of one term."""
    lower, upper = _with_simplest_set(problem.lower, shape), problem.upper
    if upper is not None:
        upper = _without_factor(_with_simplest_set(upper, shape), shape)
    is_same = lower is problem.lower and upper is problem.upper
    return problem if is_same else attrs.evolve(problem, lower=lower, upper=upper)


def _without_factor(upper: Inclusion, shape: Shape) -> Inclusion:
    sets = tuple(each for each in upper.resolvents if each.is_set)
    penalties = [each for each in upper.resolvents if not each.is_set]
    if not penalties and not isinstance(upper.operator, Identity | SquaredDistance):
        center = _center(upper.operator, shape)
        if center is not None:
            return Inclusion(SquaredDistance(center) if center.any() else Identity(), sets)
    if len(penalties) == 1 and not upper.operator._summands and type(penalties[0]) is Scaled:
        return _without_factor(Inclusion(resolvents=(penalties[0].inner, *sets)), shape)
    return upper


def _center(operator: Operator, shape: Shape) -> Array | None:
    """The point to which built-in terms pull, if they pull equally in all directions."""
    form, origin = operator._form, np.zeros(shape)
    if not all(isinstance(term, Affine | Isotropic | Linear) for _, term in form.others):
        return None
    if isinstance(operator, Isotropic):
        weight, center = operator.parts
        return center if weight else None
    diagonal = MatrixSum.of(operator.jacobian(origin)).as_diagonal()
    if diagonal is None or not diagonal.min() == diagonal.max() > 0:
        return None
    return -operator(origin) / float(diagonal[0])


def _with_simplest_set(level: Inclusion, shape: Shape) -> Inclusion:
    """With its polyhedral sets as a box and simplices, or as one row, if that is all they are."""
    size, sets, region = math.prod(shape), list[Resolvent](), None
    if level.joint is not None and not has_rows(level.joint, shape) and len(level.resolvents) < 2:
        return level
    for each in level.resolvents:
        terms = each._form.terms(shape) if each.is_set else None
        if terms is None:
            continue
        rows = terms.constraints.matrix
        if terms.origins or rows.nnz > size + rows.shape[0]:
            return level
        sets.append(each)
        region = terms.constraints if region is None else region & terms.constraints
    simplest = None if region is None else _simplest(without_singletons(region), shape)
    if simplest is None or not (len(simplest) < len(sets) or any(has_rows(s, shape) for s in sets)):
        return level
    return Inclusion(level.operator, (*(r for r in level.resolvents if r not in sets), *simplest))


def has_rows(resolvent: Resolvent, shape: Shape) -> bool:
    """Whether it is a general polyhedron: more than one row alone, or boxes and simplices."""
    form = resolvent._form
    if form.is_costly or not resolvent.is_set:
        return form.is_costly
    terms = None if _is_boxes_and_simplices(resolvent, shape) else form.terms(shape)
    if terms is None:
        return False
    region = terms.constraints
    is_open = np.isinf([region.lower[: region.size], region.upper[: region.size]]).all()
    return bool(resolvent.composition or region.matrix.shape[0] > is_open)


def _is_boxes_and_simplices(resolvent: Resolvent, shape: Shape) -> bool:
    if resolvent.is_separable or resolvent._form.simplices(math.prod(shape)):
        return True
    blocks = resolvent._form.blocks
    return bool(blocks) and all(_is_boxes_and_simplices(*each) for each in blocks)


def _simplest(region: Constraints, shape: Shape) -> Sequence[Resolvent] | None:
    size, rows = region.size, sparse.csr_array(region.matrix, copy=True)
    (lower, least), (upper, most) = (np.split(end, [size]) for end in (region.lower, region.upper))
    if (region.lower > region.upper).any():
        return None
    is_open = np.isinf([lower, upper]).all()
    if not least.size:
        return [] if is_open else [Box(lower.reshape(shape), upper.reshape(shape))]
    rows.eliminate_zeros()
    rows.sort_indices()
    if not np.diff(rows.indptr).all():
        return None
    if least.size == 1 and is_open:
        normal = rows.toarray()
        if least[0] == most[0]:
            return [AffineSet(normal, least)]
        if np.isinf(least[0]) != np.isinf(most[0]):
            return [
                HalfSpace(normal, most[0]) if np.isinf(least[0]) else HalfSpace(-normal, -least[0])
            ]
    simplices = _simplices(rows, least, lower, upper) if np.array_equal(least, most) else None
    return None if simplices is None else [simplices]


def _simplices(rows: Matrix, totals: Array, lower: Array, upper: Array) -> Resolvent | None:
    """Simplices and boxes side by side, if each equation sums a run of its own."""
    order = np.argsort(rows.indices[rows.indptr[:-1]])
    rows, starts = rows[order], np.sort(rows.indices[rows.indptr[:-1]])
    sizes, factors, places = np.diff(rows.indptr), rows.data[rows.indptr[:-1]], rows.indices
    totals, ends = totals[order] / factors, starts + sizes
    is_sum = np.array_equal(rows.data, factors.repeat(sizes)) and (totals >= 0).all()
    is_run = (
        np.array_equal(places[rows.indptr[1:] - 1], ends - 1) and (starts[1:] >= ends[:-1]).all()
    )
    # An upper bound that the total implies is none.
    if (
        not (is_sum and is_run and (upper[places] >= totals.repeat(sizes)).all())
        or lower[places].any()
    ):
        return None
    groups = np.split(np.arange(sizes.size), np.flatnonzero(starts[1:] > ends[:-1]) + 1)
    blocks, done = list[Resolvent](), 0
    for group in groups if len(groups) <= _FEW_BLOCKS else ():
        if (start := starts[group[0]]) > done:
            blocks.append(Box(lower[done:start], upper[done:start]))
        blocks.append(Simplices(sizes[group], totals[group]))
        done = ends[group[-1]]
    if blocks and done < lower.size:
        blocks.append(Box(lower[done:], upper[done:]))
    return Product(blocks) if len(blocks) > 1 else next(iter(blocks), None)
