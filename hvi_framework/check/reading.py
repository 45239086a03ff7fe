"""Turn the two levels into a `Statement`, unless they have a black box or are too large."""

import math
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from hvi_framework.arrays import Array, Matrix, Shape
from hvi_framework.check.curved import Curved
from hvi_framework.check.fields import MAX_UNKNOWNS, Smooth, Tangent, stored_parts, summed
from hvi_framework.check.matrices import Diagonal
from hvi_framework.check.rows import Group, Rows
from hvi_framework.check.statement import Statement
from hvi_framework.errors import Diverged
from hvi_framework.linalg.forming import formed
from hvi_framework.linalg.sums import MatrixSum, dense
from hvi_framework.operators.base import Operator
from hvi_framework.operators.estimates import guarded
from hvi_framework.polyhedra.constraints import Constraints, Mask
from hvi_framework.polyhedra.reduction import without_singletons
from hvi_framework.problem import Inclusion
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.composed import Composed
from hvi_framework.resolvents.forms import PolyhedralTerms

#: The limit for an operator that is not affine, or an entropy, which every step factorises anew.
_NONLINEAR_UNKNOWNS = 300
#: A curved term costs an eigendecomposition of its own size at each step.
_CURVED_ENTRIES = 200
#: Dense arrays are faster up to this many entries, or above this share of nonzero ones.
_DENSE_ENTRIES, _DENSE_SHARE = 20_000, 0.15
#: That share is judged by so many rows.
_SAMPLED_ROWS = 50
#: A matrix that is known only by its products is formed if it has at most this many entries.
_FORMED_ENTRIES = 10_000_000


class _Level(NamedTuple):
    """A level's rows, and the parts of its affine map, as `stored_parts` gives them."""

    groups: list[Group]
    matrices: list[Matrix]
    offset: Array


def read(below: Inclusion, above: Inclusion | None, x: Array, is_guided: bool) -> Statement | None:
    """The problem near ``x``; None if it has a black box, or is too large.

    A method that ``is_guided`` brings an active set, so it has factorised such a system itself.
    """
    levels, is_small = list(filter(None, (below, above))), x.size <= MAX_UNKNOWNS
    if not (is_small or is_guided):
        return None
    found = [_terms(level, x.shape, number > 0) for number, level in enumerate(levels)]
    terms, curved = (
        [each[0] for each in found if each],
        [t for each in found if each for t in each[1]],
    )
    if len(terms) < len(levels) or any(each.constraints.auxiliary for each in terms[1:]):
        return None
    is_affine = all(level.operator.is_affine for level in levels)
    is_bent = not is_affine or any(np.any(each.entropy) for each in terms)
    if is_bent and x.size > _NONLINEAR_UNKNOWNS and not is_guided:
        return None
    region, known = without_singletons(terms[0].constraints), terms[0].point
    inside, size = partial(_inside, below, region, x.shape), region.size
    auxiliary = np.zeros(region.auxiliary) if known is None else known[x.size :]
    x = inside(np.append(x, auxiliary))[: x.size].reshape(x.shape)
    jacobians = [_jacobian(level.operator, x, is_small) for level in levels]
    if any(each is None for each in jacobians):
        return None

    parts = [_level(levels[k], terms[k], region, x, k > 0) for k in range(len(levels))]
    groups = [Group(region.matrix, region.lower[size:], region.upper[size:])]
    groups += [group for part in parts for group in part.groups]
    matrices = [*(group.matrix for group in groups), *(m for part in parts for m in part.matrices)]
    filled = max(map(_entries, matrices if is_affine else [*matrices, jacobians[0]]))
    entries = size * (size + sum(group.matrix.shape[0] for group in groups))
    is_dense = bool(curved) or entries <= _DENSE_ENTRIES or filled >= _DENSE_SHARE * entries
    lower, *upper = (
        Smooth(
            Tangent(summed(part.matrices, size, is_dense), part.offset[0], noise=part.offset[1]),
            None if level.operator.is_affine else level.operator,
            x.shape,
            inside,
            np.pad(each.entropy, (0, region.auxiliary)) if np.any(each.entropy) else None,
            is_dense,
        )
        for level, each, part in zip(levels, terms, parts, strict=True)
    )
    return Statement(
        x.shape,
        Rows.bounds(region.lower[:size], region.upper[:size], is_dense).extended(groups),
        region.lower.size,
        lower,
        upper[0] if upper else None,
        tuple(attrs.evolve(term, matrix=_widened(term.matrix, size)) for term in curved),
        above.operator.strong_monotonicity if above else 0.0,
        auxiliary,
        sum(origin.blur for each in terms for origin in each.origins),
        not is_small and any(each._form.radius is not None for each in below.resolvents),
    )


def _level(
    level: Inclusion, terms: PolyhedralTerms, region: Constraints, x: Array, is_upper: bool
) -> _Level:
    affine = level.operator if level.operator.is_affine else None
    (matrices, offset, fits), (kinks, cost) = stored_parts(affine, x), _kinks(terms, region)
    groups = [*fits, *kinks, *(_upper_rows(terms.constraints, region) if is_upper else [])]
    groups = [g._replace(matrix=_widened(g.matrix, region.size), is_upper=is_upper) for g in groups]
    offset[0] += cost
    return _Level(groups, matrices, np.pad(offset, ((0, 0), (0, region.auxiliary))))


def _entries(matrix: Matrix) -> int:
    """About how many are not zero."""
    if isinstance(matrix, MatrixSum):
        parts = [each for _, each in matrix.terms + matrix.grams]
        return matrix.size**2 if not matrix.is_sparse else sum(map(_entries, parts))
    if isinstance(matrix, np.ndarray):
        stride = len(matrix) // _SAMPLED_ROWS + 1
        return stride * int(np.count_nonzero(matrix[::stride]))
    return matrix.shape[0] if isinstance(matrix, Diagonal) else int(matrix.nnz)


def _terms(
    level: Inclusion, shape: Shape, is_upper: bool
) -> tuple[PolyhedralTerms, list[Curved]] | None:
    """The resolvents that offer rows, and the others; None if one offers no small Jacobian."""
    size, curved = math.prod(shape), list[Curved]()
    found: list[PolyhedralTerms] = []
    pending: list[tuple[Resolvent, Array, Shape]] = []
    for resolvent in sorted(level.resolvents, key=lambda each: each._form.radius is not None):
        if terms := resolvent._form.terms(shape) or (
            size > MAX_UNKNOWNS and _large(resolvent, shape)
        ):
            found.append(terms)
        elif size > (MAX_UNKNOWNS if resolvent.is_polyhedral else _CURVED_ENTRIES):
            return None
        elif resolvent.composition:
            outer, matrix = resolvent.composition
            pending.append((outer, dense(matrix), matrix.shape[:1]))
        else:
            pending.append((resolvent, np.eye(size), shape))
    while pending:
        resolvent, matrix, own = pending.pop()
        if terms := Composed(resolvent, matrix, output_shape=own)._form.terms(shape):
            found.append(terms)
        elif blocks := resolvent._form.blocks:
            pieces = np.split(matrix, np.cumsum([math.prod(each) for _, each in blocks])[:-1])
            pending += [(b, m, each) for (b, each), m in zip(blocks, pieces, strict=True)]
        elif (
            len(matrix) > (MAX_UNKNOWNS if resolvent.is_polyhedral else _CURVED_ENTRIES)
            or resolvent.composition
            or resolvent.jacobian(np.zeros(own), 1.0) is None
        ):
            return None
        else:
            curved.append(Curved(resolvent, matrix, own, is_upper))
    total = sum(found[1:], found[0]) if found else PolyhedralTerms(Constraints.of(size))
    absolute, entropy = (np.full(size, each) for each in (total.absolute, total.entropy))
    return attrs.evolve(total, absolute=absolute, entropy=entropy), curved


def _large(resolvent: Resolvent, shape: Shape) -> PolyhedralTerms | None:
    """The rows of a polyhedral term that has none of its own, and is too large to be curved."""
    if resolvent.composition is None or not resolvent.is_polyhedral:
        return resolvent._form.lifted_terms(shape)
    outer, matrix = resolvent.composition
    matrix = formed(matrix) if isinstance(matrix, LinearOperator) else None
    return None if matrix is None else Composed(outer, matrix)._form.terms(shape)


def _jacobian(operator: Operator, x: Array, is_small: bool) -> MatrixSum | None:
    """None unless its matrices are stored, or small enough to be formed."""
    try:
        jacobian = guarded(operator.jacobian, x.shape)(x)
    except Diverged:
        return None
    if jacobian is None or (jacobian := MatrixSum.of(jacobian)).is_explicit:
        return jacobian
    if is_small:
        entries = sum(math.prod(each.shape) for _, each in jacobian.terms + jacobian.grams)
        return jacobian if entries <= _FORMED_ENTRIES else None
    if not (operator.is_affine and MatrixSum(jacobian.size, jacobian.terms).is_explicit):
        return None
    fits = (each for _, each in jacobian.grams if isinstance(each, LinearOperator))
    return None if any(formed(each) is None for each in fits) else jacobian


def _inside(lower: Inclusion, region: Constraints, shape: Shape, x: Array) -> Array:
    """The point within the bounds, and on the last set that is cheap to project on."""
    size, x = math.prod(shape), region.clip(x)
    for part in lower.parts:
        if part.is_set and not (part.composition or part._form.is_costly or part.is_separable):
            x[:size] = part.resolve(x[:size].reshape(shape), 1.0).ravel()
    return region.clip(x)


def _identity(chosen: Mask) -> Matrix:
    return sparse.eye_array(chosen.size, format="csr")[np.flatnonzero(chosen)]


def _kinks(terms: PolyhedralTerms, region: Constraints) -> tuple[list[Group], Array]:
    """The absolute values, and the linear cost of those whose sign the bounds settle."""
    weights, size = np.asarray(terms.absolute), region.visible
    signs = np.where(region.lower[:size] >= 0, 1.0, -1.0 * (region.upper[:size] <= 0))
    groups = [Group(rows, weights=each) for each, rows in terms.absolute_rows]
    if (either := (weights > 0) & (signs == 0)).any():
        groups.append(Group(_identity(either), weights=weights[either]))
    return groups, signs * weights


def _upper_rows(own: Constraints, region: Constraints) -> list[Group]:
    """The upper level's constraints, without the bounds that the lower level's imply."""
    size = own.size
    lower = np.where(own.lower[:size] > region.lower[:size], own.lower[:size], -np.inf)
    upper = np.where(own.upper[:size] < region.upper[:size], own.upper[:size], np.inf)
    groups = [Group(own.matrix, own.lower[size:], own.upper[size:])]
    if (bounded := np.isfinite(lower) | np.isfinite(upper)).any():
        groups.append(Group(_identity(bounded), lower[bounded], upper[bounded]))
    return groups


def _widened(matrix: Matrix, size: int) -> Matrix:
    """With columns of zeros for the auxiliary variables."""
    if matrix.shape[1] == size:
        return matrix
    if isinstance(matrix, np.ndarray):
        return np.pad(matrix, ((0, 0), (0, size - matrix.shape[1])))
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], size))
