"""General polyhedra."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, reduce
from operator import and_
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from hvi_framework import options
from hvi_framework.arrays import Array, Matrix, Shape, as_array, as_matrix, check_size, point
from hvi_framework.errors import InputError, Stalled
from hvi_framework.linalg.jacobians import ResolventJacobian
from hvi_framework.linalg.sums import dense
from hvi_framework.polyhedra.certificates import Unbounded
from hvi_framework.polyhedra.constraints import Constraints, crosses
from hvi_framework.polyhedra.guesses import suits_daqp
from hvi_framework.polyhedra.hull import movable
from hvi_framework.polyhedra.optima import TIE
from hvi_framework.polyhedra.projection import Projector
from hvi_framework.polyhedra.vertices import linear_optima
from hvi_framework.resolvents.base import ConvexSet, Resolvent
from hvi_framework.resolvents.forms import Form, PolyhedralTerms
from hvi_framework.scopes import remembered

#: Up to this many unknowns, a test for an empty set costs too little to put off until it is used.
FEW_UNKNOWNS = 100


class LinearSet(ConvexSet):
    """A set that is projected on through its linear constraints."""

    _name = "The feasible set"

    @property
    def _form(self) -> Form:
        return Form(self._rows, is_costly=True)

    @abstractmethod
    def _rows(self, shape: Shape) -> PolyhedralTerms | None: ...

    def _terms(self, x: Array | None = None) -> PolyhedralTerms:
        terms = self._rows(self.shape or (1 if x is None else x.size,))
        assert terms is not None
        return terms

    def _projector(self, x: Array) -> Projector:
        projectors: dict[int, Projector] = remembered(self, dict)
        if x.size not in projectors:
            terms = self._terms(x)
            projectors[x.size] = Projector(terms.constraints, self._name, terms.point)
        return projectors[x.size]

    def _project(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            return np.full_like(x, np.nan)
        with np.errstate(all="ignore"):
            return self._projector(x)(x.ravel()).reshape(x.shape)

    @property
    def is_polyhedral(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian | None:
        with np.errstate(all="ignore"):
            return self._projector(point(x)).jacobian(point(x).ravel())

    @cached_property
    def is_bounded(self) -> bool:
        constraints = self._terms().constraints
        rays = movable(constraints.recession_cone(), np.zeros(constraints.size))
        return not rays[: constraints.visible].any()

    def support(self, direction: Array) -> float:
        try:
            return float(np.vdot(direction, self._lowest(-point(direction))))
        except Unbounded:
            return math.inf

    def linear_minimizer(self, direction: Array) -> Array | None:
        return self._lowest(point(direction)) if self.is_bounded else None

    def _lowest(self, direction: Array) -> Array:
        constraints = self._terms(direction).constraints
        cost = np.append(direction, np.zeros(constraints.auxiliary))
        x = linear_optima(constraints, cost, TIE).x
        return np.array(x[: direction.size]).reshape(direction.shape)


def have_common_point(sets: Sequence[Resolvent], shape: Shape) -> bool:
    """Whether one dense projection shows it for polyhedra, on which sweeps would be slow."""
    terms = [each._form.terms(shape) for each in sets]
    if None in terms:
        return False
    region = reduce(and_, (each.constraints for each in filter(None, terms)))
    if not region.matrix.shape[0] or region.auxiliary or not suits_daqp(region):
        return False
    with suppress(InputError, Stalled), np.errstate(all="ignore"):
        Projector(region, "The feasible set")(np.zeros(region.size))
        return True
    return False


def _matrix(value: Any, field: "attrs.Attribute[Any]") -> Matrix:
    """A stored matrix, or None. One without rows, as a model may have, keeps only its width."""
    shape: Shape = getattr(value, "shape", (1,))
    if len(shape) == 2 and shape[0] == 0 < shape[-1]:
        return sparse.csr_array(shape)
    matrix = None if value is None else as_matrix(value, f"Polyhedron {field.name}")
    if isinstance(matrix, LinearOperator):
        check_size(math.prod(matrix.shape), f"Polyhedron {field.name}, which is made dense,")
        return dense(matrix)
    return matrix


def _limits(value: Any, field: "attrs.Attribute[Any]") -> Array | None:
    if value is None or getattr(value, "shape", None) == (0,):
        return value if value is None else np.empty(0)
    return as_array(value, f"Polyhedron {field.name}", infinite=field.name != "equality_rhs")


if TYPE_CHECKING:
    # Type checkers read a field's argument type from a converter only if it is a plain function.
    def _to_matrix(value: Any) -> Matrix: ...
    def _to_limits(value: Any) -> Array | None: ...
else:
    _to_matrix, _to_limits = (attrs.Converter(f, takes_field=True) for f in (_matrix, _limits))


@attrs.frozen(eq=False, slots=False)
class Polyhedron(LinearSet):
    """The set ``row_lower ≤ matrix · x ≤ rhs``, on the flattened point. Rows may be redundant.

    It may also have equations ``equality_matrix · x = equality_rhs``, and bounds
    ``lower ≤ x ≤ upper``. Every part is optional, any limit may be infinite, and a sparse matrix
    stays sparse. The projection is exact, and starts from the active set of the last one.

    An empty set is refused here if it is dense or small, and otherwise when it is first used.

    Examples
    --------
    >>> Polyhedron([[1, 1]], [1], lower=0).resolve([2.0, -1.0], 1.0).round(12)
    array([1., 0.])
    >>> Polyhedron([[1, 1]], row_lower=[2]).resolve([0, 0], 1.0).round(12)
    array([1., 1.])
    """

    matrix: Matrix = attrs.field(default=None, converter=_to_matrix)
    rhs: Array | None = attrs.field(default=None, converter=_to_limits)
    row_lower: Array | None = attrs.field(default=None, kw_only=True, converter=_to_limits)
    equality_matrix: Matrix = attrs.field(default=None, kw_only=True, converter=_to_matrix)
    equality_rhs: Array | None = attrs.field(default=None, kw_only=True, converter=_to_limits)
    lower: Array = attrs.field(default=-math.inf, kw_only=True, converter=options.to_bounds)
    upper: Array = attrs.field(default=math.inf, kw_only=True, converter=options.to_bounds)

    _name = "Polyhedron"

    def __attrs_post_init__(self) -> None:
        if (self.equality_matrix is None) != (self.equality_rhs is None):
            raise InputError("Polyhedron takes equality_matrix and equality_rhs together.")
        if (self.matrix is None) != (self.rhs is None and self.row_lower is None):
            raise InputError("Polyhedron takes matrix together with rhs, row_lower or both.")
        size = self.shape[0] if self.shape else 1
        for prefix, name in (("", "rhs"), ("", "row_lower"), ("equality_", "equality_rhs")):
            matrix, limits = getattr(self, f"{prefix}matrix"), getattr(self, name)
            if limits is not None and matrix.shape != (
                limits.size if limits.ndim else matrix.shape[0],
                size,
            ):
                raise InputError(
                    f"Polyhedron {prefix}matrix has shape {matrix.shape}, but {name} has "
                    f"{limits.size} entries and there are {size} unknowns. Make them match."
                )
        for name, bound in (("lower", self.lower), ("upper", self.upper)):
            if bound.size not in (1, size):
                raise InputError(f"Polyhedron {name} has {bound.size} entries for {size} unknowns.")
        _refuse_crossed(self.lower, self.upper, "lower", "upper")
        _refuse_crossed(*self._row_limits, "row_lower", "rhs")
        if size <= FEW_UNKNOWNS or not any(
            map(sparse.issparse, (self.matrix, self.equality_matrix))
        ):
            region = self._terms().constraints
            if not region.violation(region.values(region.clip(np.zeros(size)))).any():
                return
            with suppress(Stalled):  # then it is not known to be empty, and a run will say why
                self._project(np.zeros(size))

    @property
    def _row_limits(self) -> tuple[Array, Array]:
        lower = np.array(-np.inf) if self.row_lower is None else self.row_lower
        return lower, np.array(np.inf) if self.rhs is None else self.rhs

    @property
    def shape(self) -> Shape | None:
        for matrix in (self.matrix, self.equality_matrix):
            if matrix is not None:
                return (matrix.shape[1],)
        return (
            (max(self.lower.size, self.upper.size),) if self.lower.ndim or self.upper.ndim else None
        )

    def _rows(self, shape: Shape) -> PolyhedralTerms:
        return self._own_terms if self.shape else self._terms_of_size(math.prod(shape))

    @cached_property
    def _own_terms(self) -> PolyhedralTerms:
        return self._terms_of_size(math.prod(self.shape or ()))

    def _terms_of_size(self, size: int) -> PolyhedralTerms:
        constraints = Constraints.of(size, self.matrix, self._row_limits, (self.lower, self.upper))
        if self.equality_matrix is not None:
            constraints &= Constraints.of(size, self.equality_matrix, (self.equality_rhs,) * 2)
        lower = np.minimum(constraints.lower, constraints.upper)  # where rounding crossed them
        return PolyhedralTerms(attrs.evolve(constraints, lower=lower))


def _refuse_crossed(lower: Array, upper: Array, lower_name: str, upper_name: str) -> None:
    lower, upper = np.broadcast_arrays(lower.ravel(), upper.ravel())
    for index in np.flatnonzero(crosses(lower, upper) | np.isposinf(lower) | np.isneginf(upper)):
        raise InputError(
            f"Polyhedron is empty at index [{index}]: {lower_name} is {lower[index]:g} and "
            f"{upper_name} is {upper[index]:g}. Correct or swap the bounds."
        )
