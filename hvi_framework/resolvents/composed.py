"""A resolvent applied to the image of the point under a matrix."""

import math
from functools import cached_property, reduce
from operator import add
from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from hvi_framework import options
from hvi_framework.arrays import Array, Matrix, Shape, as_sizes, point
from hvi_framework.errors import InputError
from hvi_framework.operators.terms import Term
from hvi_framework.polyhedra.constraints import Constraints, as_sparse
from hvi_framework.resolvents.base import Resolvent, summands
from hvi_framework.resolvents.composite import Product
from hvi_framework.resolvents.forms import Form, PolyhedralTerms
from hvi_framework.resolvents.iterated import IteratedResolvent
from hvi_framework.resolvents.linear_maps import has_true_adjoint


def _outer(value: Any) -> Resolvent:
    if isinstance(value, Resolvent):
        return value
    if isinstance(value, type):
        raise InputError(f"Composed resolvent is a class. Call it: {value.__name__}(...).")
    if hasattr(value, "resolvents"):
        fix = "Write one Composed for each term of the sum"
    elif hasattr(value, "lipschitz"):
        fix = "A smooth function of matrix · x is an operator, such as LeastSquares or Gradient"
    elif callable(value) and not hasattr(value, "matvec"):
        fix = "Wrap a callable in Prox"
    else:
        fix = "The resolvent comes first and the matrix second"
    raise InputError(
        f"Composed resolvent must be one set or penalty, not {type(value).__name__}. {fix}."
    )


def _shape(value: Any) -> Shape | None:
    return None if value is None else tuple(as_sizes(value, "Composed output_shape").tolist())


@attrs.frozen(eq=False, slots=False)
class Composed(Resolvent):
    """``g(Kx)``: a penalty on ``matrix · x``, or a set that it must lie in.

    ``auto`` and ``dante`` use only ``g`` and products with the matrix. `resolve` has no closed
    form: it iterates to rounding level, and raises `Stalled` if 20,000 sweeps do not get there.

    Parameters
    ----------
    resolvent
        ``g``.
    matrix
        ``K``, which acts on the flattened point: dense, sparse or a `LinearOperator` that has
        ``rmatvec``.
    output_shape
        The shape in which ``g`` takes ``Kx``, if the data of ``g`` do not show it.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> variation = Composed(hvi.L1(), [[-1, 1, 0], [0, -1, 1]])
    >>> variation.value([0, 1, 5]), variation.resolve([0, 1, 5], 1.0).round(12)
    (5.0, array([1., 1., 4.]))
    """

    resolvent: Resolvent = attrs.field(converter=_outer)
    matrix: Matrix = attrs.field(converter=options.to_matrix)
    output_shape: Shape | None = attrs.field(default=None, kw_only=True, converter=_shape)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.matrix, LinearOperator) and not has_true_adjoint(self.matrix):
            raise InputError(
                "Composed matrix needs an rmatvec that is the transpose of its matvec. "
                "Give one, or store the matrix."
            )
        _ = self.composition

    @cached_property
    def composition(self) -> tuple[Resolvent, Matrix]:
        outer, matrix = self.resolvent, self.matrix
        shape = self._output_shape()
        if outer.composition is None:
            return (outer if len(shape) == 1 else Product([outer], [shape])), matrix
        outer, first = outer.composition
        if isinstance(first, LinearOperator) or isinstance(matrix, LinearOperator):
            return outer, aslinearoperator(first) @ aslinearoperator(matrix)
        return outer, first @ matrix

    def _output_shape(self) -> Shape:
        outer, rows = self.resolvent, self.matrix.shape[0]
        for shape in [self.output_shape] if self.output_shape else [outer.shape, (rows,)]:
            if shape is not None and math.prod(shape) == rows and outer.accepts(shape):
                return shape
        name = type(outer).__name__
        if self.output_shape:
            fault = f"output_shape is {self.output_shape}. It must have that size and suit {name}"
        elif outer.shape is None:
            fault = f"{name} takes no flat point. Give output_shape"
        else:
            fault = f"{name} takes shape {outer.shape}. Make them match, or give output_shape"
        raise InputError(f"Composed matrix has {rows} rows, but {fault}.")

    @cached_property
    def _iterated(self) -> IteratedResolvent:
        return IteratedResolvent([self])

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        return self._iterated.resolve(point(x), step)

    @property
    def shape(self) -> Shape:
        return (self.matrix.shape[1],)

    @property
    def is_set(self) -> bool:
        return self.resolvent.is_set

    @property
    def is_polyhedral(self) -> bool:
        return self.resolvent.is_polyhedral

    def value(self, x: Array) -> float | None:
        outer, matrix = self.composition
        return outer.value(matrix @ point(x).ravel())

    def equivalent(self, shape: Shape) -> Term | None:
        own = self._output_shape()
        parts = summands(self.resolvent.equivalent(own))
        terms = [Composed(part, self.matrix, output_shape=own) for part in parts]
        return reduce(add, terms) if terms else None

    @property
    def _form(self) -> Form:
        return Form(self._rows, is_costly=self.resolvent._form.is_costly)

    def _rows(self, shape: Shape) -> PolyhedralTerms | None:
        return self._own_terms

    @cached_property
    def _own_terms(self) -> PolyhedralTerms | None:
        """Each constraint on ``Kx``, be it a bound or a row, becomes a row on ``x``."""
        outer, matrix = self.composition
        if isinstance(matrix, LinearOperator):
            return None
        terms = outer._form.terms(matrix.shape[:1])
        if terms is None or terms.origins or terms.absolute_rows or np.any(terms.entropy):
            return None
        region, matrix = terms.constraints, as_sparse(matrix)
        rows = sparse.vstack([matrix, region.matrix @ matrix], format="csr")
        limited = np.flatnonzero(np.isfinite(region.lower) | np.isfinite(region.upper))
        limits = region.lower[limited], region.upper[limited]
        weights = np.full(region.size, terms.absolute)
        penalized = np.flatnonzero(weights)
        return PolyhedralTerms(
            Constraints.of(matrix.shape[1], rows[limited], limits),
            absolute_rows=((weights[penalized], matrix[penalized]),) if penalized.size else (),
        )
