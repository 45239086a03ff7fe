"""Sets and penalties in the form that optimality conditions need."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash.entries import Entries

Array = hvi.toolkit.Array

#: A unit below this share of ``x`` comes from a limit that is the rounding of a zero.
_LEAST_LENGTH = 1e-9


class Curve(Protocol):
    """The smooth convex constraints ``value(x) ≤ 0``."""

    def value(self, x: Array) -> Array:
        """One or more."""

    def jacobian(self, x: Array, count: int) -> Array:
        """A row for each of the ``count`` values."""

    def hessian(self, x: Array, weights: Array, block: slice) -> Any:
        """These rows of the Hessian of ``⟨weights, value⟩``, dense or sparse."""


class Term(NamedTuple):
    """A set or a penalty on ``matrix · x + offset``, known only by its resolvent."""

    resolvent: hvi.Resolvent
    shape: tuple[int, ...]
    matrix: Any
    offset: Array | float = 0.0


@attrs.frozen(eq=False, slots=False)
class Region:
    """``lower ≤ (x, matrix · x) ≤ upper`` for a flat ``x``, with any curves and other terms."""

    matrix: Any
    lower: Array
    upper: Array
    curves: tuple[Curve, ...] = ()
    terms: tuple[Term, ...] = ()

    @classmethod
    def free(cls, size: int, *, curves: tuple[Curve, ...] = (), terms: Any = ()) -> "Region":
        """One with no linear constraint."""
        limits = np.full(size, np.inf)
        return cls(sparse.csr_array((0, size)), -limits, limits, curves, terms)

    @classmethod
    def of(cls, resolvents: Iterable[hvi.Resolvent], shape: tuple[int, ...]) -> "Region":
        """The sum of the resolvents, on points of this shape."""
        parts = [cls._of_one(resolvent, shape) for resolvent in resolvents]
        return cls.joined(parts) if parts else cls.free(math.prod(shape))

    @classmethod
    def _of_one(cls, resolvent: hvi.Resolvent, shape: tuple[int, ...]) -> "Region":
        size = math.prod(shape)
        if isinstance(own := getattr(resolvent, "region", None), Region):
            return own
        if linear := hvi.toolkit.linear_constraints(resolvent, shape):
            return cls(*linear)
        if resolvent.composition:
            outer, matrix = resolvent.composition
            matrix = matrix @ np.eye(size) if hasattr(matrix, "matvec") else matrix
            return cls.free(size, terms=(Term(outer, matrix.shape[:1], sparse.csr_array(matrix)),))
        blocks = getattr(resolvent, "blocks", None)
        if isinstance(blocks, tuple) and hasattr(resolvent, "sizes"):
            shapes = resolvent.sizes or [block.shape for block in blocks]
            return cls._side_by_side(list(map(cls._of_one, blocks, shapes)))
        return cls.free(size, terms=(Term(resolvent, shape, sparse.eye_array(size, format="csr")),))

    @classmethod
    def _side_by_side(cls, parts: Sequence["Region"]) -> "Region":
        ends = np.cumsum([part.size for part in parts])
        terms = tuple(
            term._replace(matrix=term.matrix @ sparse.eye_array(p.size, ends[-1], k=end - p.size))
            for p, end in zip(parts, ends, strict=True)
            for term in p.terms
        )
        lower, upper = (
            np.concatenate([*(p.bounds[k] for p in parts), *(p.limits[k] for p in parts)])
            for k in (0, 1)
        )
        matrix = sparse.block_diag([part.matrix for part in parts], format="csr")
        return cls(sparse.csr_array(matrix), lower, upper, terms=terms)

    @classmethod
    def joined(cls, parts: Sequence["Region"]) -> "Region":
        """The intersection, with the rows, the curves and the terms in the order of the parts."""
        if len(parts) == 1:
            return parts[0]
        lower = np.max([part.bounds[0] for part in parts], axis=0)
        upper = np.min([part.bounds[1] for part in parts], axis=0)
        return cls(
            sparse.vstack([part.matrix for part in parts], format="csr"),
            np.concatenate([lower, *(part.limits[0] for part in parts)]),
            np.concatenate([upper, *(part.limits[1] for part in parts)]),
            tuple(curve for part in parts for curve in part.curves),
            tuple(term for part in parts for term in part.terms),
        )

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return int(self.matrix.shape[1])

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Those of ``x``."""
        return self.lower[: self.size], self.upper[: self.size]

    @property
    def limits(self) -> tuple[Array, Array]:
        """Those of the rows."""
        return self.lower[self.size :], self.upper[self.size :]

    @property
    def is_linear(self) -> bool:
        """Whether it is a polyhedron."""
        return not (self.curves or self.terms)

    def lengths(self, x: Array) -> Array:
        """A unit for each entry near ``x``: the least of its range and what its rows leave it."""
        whole, (lower, upper) = hvi.toolkit.magnitude(x), self.bounds
        limits = np.abs(self.limits).min(axis=0)
        rows, columns, values = entries = Entries.of(abs(self.matrix))
        terms = entries.times(abs(x), limits.size) + np.where(limits < np.inf, limits, 0)
        is_telling = (terms[rows] > 0) & (values > 0)
        lengths = np.where(lower < upper, np.minimum(upper - lower, whole), whole)
        np.minimum.at(lengths, columns[is_telling], terms[rows][is_telling] / values[is_telling])
        return np.maximum(lengths, _LEAST_LENGTH * whole)

    @cached_property
    def polyhedron(self) -> hvi.Resolvent:
        """The linear constraints, as a set."""
        (lower, upper), (least, most) = self.bounds, self.limits
        if not least.size:
            return hvi.Box(lower, upper)
        return hvi.Polyhedron(self.matrix, most, row_lower=least, lower=lower, upper=upper)
