"""Preparation: a level as sparse data, if its terms offer them."""

import attrs
import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix, Shape
from hvi_framework.errors import Diverged
from hvi_framework.linalg.sums import MatrixSum, Terms, row_counts
from hvi_framework.operators.base import Operator
from hvi_framework.operators.estimates import guarded
from hvi_framework.polyhedra.constraints import Constraints, as_sparse
from hvi_framework.polyhedra.fields import Curve, Field
from hvi_framework.problem import Inclusion
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.forms import PolyhedralTerms

#: A Jacobian that only gives products is made a matrix up to this many unknowns.
_MATRIX_FREE_UNKNOWNS = 1000
#: ``AᵀA`` is formed if it has at most this many entries, plus this many for each one of ``A``.
_FEW_ENTRIES, _GROWTH = 100_000, 10


@attrs.frozen(eq=False)
class Level:
    """The sum of an operator and resolvents.

    Attributes
    ----------
    field
        The operator on flat points, or None if it has no Jacobian that can be stored.
    modulus
        Its strong monotonicity, as far as that is known.
    terms, others
        The resolvents that offer sparse data, and those that do not.
    fits
        Each ``weight · AᵀA`` with long rows, which ``field`` leaves out.
    """

    field: Field | None
    modulus: float
    terms: PolyhedralTerms
    others: tuple[Resolvent, ...]
    fits: Terms = ()

    @property
    def is_constant(self) -> bool:
        """Whether the operator is a linear cost."""
        return self.field is not None and self.field.is_constant and not self.fits

    @property
    def is_affine(self) -> bool:
        """Whether the operator is an affine one that can be stored."""
        return self.field is not None and self.field.curve is None

    @property
    def is_only_a_set(self) -> bool:
        """Whether every point of the level's polyhedron is a solution."""
        field, terms = self.field, self.terms
        is_constant = field is not None and self.is_constant and not field.offset.any()
        is_penalized = np.any(terms.absolute) or np.any(terms.entropy) or terms.absolute_rows
        return is_constant and not is_penalized

    @property
    def is_explicit(self) -> bool:
        """Whether the data say all there is to the level."""
        return self.field is not None and not self.others


def prepare(inclusion: Inclusion, x: Array) -> Level:
    """The data of a level. ``x`` gives the shape, and a place to ask for a Jacobian."""
    total, others = PolyhedralTerms(Constraints.of(x.size), np.zeros(x.size), np.zeros(x.size)), []
    # The rows of an ℓ₁ ball come last, as they do in the check.
    for resolvent in sorted(inclusion.resolvents, key=lambda each: each._form.radius is not None):
        if terms := resolvent._form.lifted_terms(x.shape):
            total += terms
        else:
            others.append(resolvent)
    operator = inclusion.operator
    field, fits = _field(operator, total.constraints.clip(x.ravel()).reshape(x.shape))
    return Level(field, operator.strong_monotonicity, total, tuple(others), fits)


def has_jacobian(operator: Operator, x: Array) -> bool:
    """Whether the operator gives a Jacobian that can be stored."""
    try:
        with np.errstate(all="ignore"):
            jacobian = guarded(operator.jacobian, x.shape)(x)
    except Diverged:  # it has one, though not at this point
        return True
    return jacobian is not None and (
        MatrixSum.of(jacobian).is_explicit or x.size <= _MATRIX_FREE_UNKNOWNS
    )


def _field(operator: Operator, x: Array) -> tuple[Field | None, Terms]:
    if operator.why_not_monotone() is not None or not has_jacobian(operator, x):
        return None, ()
    shape: Shape = x.shape
    if operator.is_affine:
        offset, matrix = operator(np.zeros(shape)).ravel(), MatrixSum.of(operator.jacobian(x))
        fits = (
            matrix.grams if matrix.is_explicit and any(_is_long(a) for _, a in matrix.grams) else ()
        )
        matrix = MatrixSum(x.size, matrix.terms, shift=matrix.shift) if fits else matrix
        return Field(_stored(matrix), offset, operator.is_gradient), fits
    value, jacobian = guarded(operator, shape), guarded(operator.jacobian, shape)
    curve = Curve(lambda y: value(y).ravel(), lambda y: _stored(jacobian(y)))
    return attrs.evolve(
        Field.constant(np.zeros(x.size)), is_symmetric=operator.is_gradient, curve=curve
    ), ()


def _is_long(factor: Matrix) -> bool:
    counts = row_counts(factor)
    return bool(min(counts @ counts, factor.shape[1] ** 2) > _FEW_ENTRIES + _GROWTH * counts.sum())


def _stored(jacobian: Matrix) -> Matrix:
    total = MatrixSum.of(jacobian)
    if not total.is_explicit:
        return as_sparse(total @ np.eye(total.size))
    parts = [weight * as_sparse(matrix) for weight, matrix in total.terms]
    parts += [weight * as_sparse(factor.T @ factor) for weight, factor in total.grams]
    if total.shift or not parts:
        parts.append(total.shift * sparse.eye_array(total.size, format="csr"))
    return sum(parts[1:], parts[0])
