"""A problem as the check reads it: rows, curved terms, and a smooth map for each level."""

import math
from functools import partial

import attrs
import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix, Shape
from hvi_framework.check.curved import Curved
from hvi_framework.check.fields import Smooth, Tangent, stored_parts, summed
from hvi_framework.check.matrices import Diagonal
from hvi_framework.check.rows import Group, Rows
from hvi_framework.errors import Diverged
from hvi_framework.linalg.sums import MatrixSum, dense
from hvi_framework.operators.base import Operator
from hvi_framework.operators.estimates import guarded
from hvi_framework.polyhedra.constraints import Constraints, Mask
from hvi_framework.polyhedra.reduction import without_singletons
from hvi_framework.problem import Inclusion
from hvi_framework.resolvents.base import PolyhedralTerms, Resolvent
from hvi_framework.resolvents.composed import Composed

#: Up to this many unknowns the check takes any polyhedral problem, and finds its multipliers.
MAX_UNKNOWNS = 1000
#: The same for an operator that is not affine, or an entropy, which every step factorises anew.
_NONLINEAR_UNKNOWNS = 300
#: A curved term costs an eigendecomposition of its own size at each step.
_CURVED_ENTRIES = 200
#: Dense arrays are faster up to this many entries, or above this share of nonzero ones.
_DENSE_ENTRIES, _DENSE_SHARE = 20_000, 0.15
#: That share is judged by so many rows.
_SAMPLED_ROWS = 50


@attrs.frozen(eq=False)
class Statement:
    """Both levels, on the flat point and any auxiliary variables of the lower level's set.

    Attributes
    ----------
    constraints
        The number of the first ``rows`` that are the lower level's polyhedron, bounds included.
    modulus
        The upper level's strong monotonicity, as far as that is known.
    auxiliary, blur
        Values of those variables at some point, and the error of a set that was computed.
    """

    shape: Shape
    rows: Rows
    constraints: int
    lower: Smooth
    upper: Smooth | None
    curved: tuple[Curved, ...]
    modulus: float
    auxiliary: Array
    blur: float

    @property
    def is_affine(self) -> bool:
        """Whether both smooth maps are."""
        return self.lower.is_affine and (self.upper is None or self.upper.is_affine)

    def without_upper(self) -> "Statement":
        """The lower level alone, within the upper level's sets."""
        curved = [
            attrs.evolve(t, is_upper=False)
            for t in self.curved
            if t.resolvent.is_set or not t.is_upper
        ]
        rows = attrs.evolve(
            self.rows,
            is_upper=self.rows.is_upper & (self.rows.softness > 0),
            weights=self.rows.weights * ~self.rows.is_upper,
        )
        return attrs.evolve(self, rows=rows, upper=None, curved=tuple(curved))

    @property
    def is_symmetric(self) -> bool:
        """Whether the lower map is affine and symmetric, so that its solutions share multipliers."""
        return self.lower.is_affine and self.lower.affine.is_symmetric

    @property
    def is_searchable(self) -> bool:
        """Whether a search for multipliers is affordable, so that its failure means something."""
        return self.is_symmetric or math.prod(self.shape) <= MAX_UNKNOWNS

    @property
    def is_polyhedral(self) -> bool:
        """Whether every term is piecewise linear. The conditions then hold at the answer."""
        return self.is_affine and all(term.resolvent.is_polyhedral for term in self.curved)


def read(below: Inclusion, above: Inclusion | None, x: Array, is_guided: bool) -> Statement | None:
    """The problem near ``x``; None if it has a black box, or is too large.

    A method that ``is_guided`` brings an active set, so it has factorised such a system itself.
    """
    levels = [below] if above is None else [below, above]
    is_small = x.size <= MAX_UNKNOWNS
    if not (is_small or is_guided):
        return None
    found = [_terms(level, x.shape, number > 0) for number, level in enumerate(levels)]
    terms = [each[0] for each in found if each]
    if len(terms) < len(levels) or any(each.constraints.auxiliary for each in terms[1:]):
        return None
    is_affine = all(level.operator.is_affine for level in levels)
    is_affine = is_affine and not any(np.any(each.entropy) for each in terms)
    if not (is_affine or is_guided or x.size <= _NONLINEAR_UNKNOWNS):
        return None
    region = without_singletons(terms[0].constraints)
    inside = partial(_inside, below, region, x.shape)
    origin = terms[0].point
    auxiliary = np.zeros(region.auxiliary) if origin is None else origin[x.size :]
    start = inside(np.append(x, auxiliary))[: x.size].reshape(x.shape)
    if not all(_has_matrix(level.operator, start, is_small) for level in levels):
        return None

    size, groups = (
        region.size,
        [Group(region.matrix, region.lower[region.size :], region.upper[region.size :])],
    )
    parts = []
    for number, (level, each) in enumerate(zip(levels, terms, strict=True)):
        operator, matrices, offset, fits = level.operator, [], np.zeros((2, x.size)), []
        if operator.is_affine:
            matrices, offset, fits = stored_parts(operator, start)
        kinks, cost = _kinks(each, region)
        own = [*fits, *kinks, *(_upper_rows(each.constraints, region) if number else [])]
        groups += [g._replace(matrix=_widened(g.matrix, size), is_upper=number > 0) for g in own]
        offset[0] += cost
        parts.append((matrices, np.pad(offset, ((0, 0), (0, region.auxiliary)))))

    curved = [attrs.evolve(t, matrix=_widened(t.matrix, size)) for f in found if f for t in f[1]]
    stored = [*(group.matrix for group in groups), *(m for each, _ in parts for m in each)]
    if not all(level.operator.is_affine for level in levels):
        stored.append(MatrixSum.of(guarded(below.operator.jacobian, x.shape)(start)))
    entries = size * (size + sum(group.matrix.shape[0] for group in groups))
    filled = max(map(_entries, stored))
    is_dense = bool(curved) or entries <= _DENSE_ENTRIES or filled >= _DENSE_SHARE * entries
    rows = Rows.bounds(region.lower[:size], region.upper[:size], is_dense).extended(groups)
    lower, *upper = (
        Smooth(
            Tangent(summed(matrices, size, is_dense), offset[0], noise=offset[1]),
            None if level.operator.is_affine else level.operator,
            x.shape,
            inside,
            np.pad(each.entropy, (0, region.auxiliary)) if np.any(each.entropy) else None,
            is_dense,
        )
        for level, each, (matrices, offset) in zip(levels, terms, parts, strict=True)
    )
    return Statement(
        x.shape,
        rows,
        region.lower.size,
        lower,
        upper[0] if upper else None,
        tuple(curved),
        above.operator.strong_monotonicity if above else 0.0,
        auxiliary,
        sum(origin.blur for each in terms for origin in each.origins),
    )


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
    for resolvent in level.resolvents:
        if terms := resolvent._polyhedral_terms(shape):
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
        if terms := Composed(resolvent, matrix, output_shape=own)._polyhedral_terms(shape):
            found.append(terms)
        elif blocks := resolvent._side_by_side():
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


def _has_matrix(operator: Operator, x: Array, is_small: bool) -> bool:
    try:
        jacobian = guarded(operator.jacobian, x.shape)(x)
    except Diverged:
        return False
    return jacobian is not None and (is_small or MatrixSum.of(jacobian).is_explicit)


def _inside(lower: Inclusion, region: Constraints, shape: Shape, x: Array) -> Array:
    """The point within the bounds, and on the last set that is cheap to project on."""
    size, x = math.prod(shape), region.clip(x)
    for part in lower.parts:
        if part.is_set and not (part.composition or part._is_programme or part.is_separable):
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
