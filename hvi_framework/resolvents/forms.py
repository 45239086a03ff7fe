"""What a resolvent is, as far as a solver can use that."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix, Shape
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.polyhedra.optima import Optima
from hvi_framework.resolvents.blocks import Blocks


@attrs.frozen(eq=False)
class PolyhedralTerms:
    """``Σ absolute · |x| + Σ entropy · x log x`` on a polyhedron, for the flattened point.

    ``origins`` are the levels whose computed solutions went into the polyhedron. Each pair
    ``(weights, K)`` of ``absolute_rows`` adds ``Σ weights · |Kx|``.
    """

    constraints: Constraints
    absolute: Array | float = 0.0
    entropy: Array | float = 0.0
    origins: tuple[Optima, ...] = ()
    absolute_rows: tuple[tuple[Array, Matrix], ...] = ()

    @property
    def point(self) -> Array | None:
        """A point of the polyhedron, if one is known."""
        known = (each.x for each in self.origins if each.constraints is self.constraints)
        return next(known, None)

    def __add__(self, other: "PolyhedralTerms") -> "PolyhedralTerms":
        return PolyhedralTerms(
            self.constraints & other.constraints,
            self.absolute + other.absolute,
            self.entropy + other.entropy,
            self.origins + other.origins,
            self.absolute_rows + other.absolute_rows,
        )

    def scaled(self, factor: float) -> "PolyhedralTerms":
        """A positive multiple of the function, on the same polyhedron."""
        return attrs.evolve(
            self,
            absolute=factor * self.absolute,
            entropy=factor * self.entropy,
            absolute_rows=tuple((factor * weights, rows) for weights, rows in self.absolute_rows),
        )


def _unknown(_: object) -> None:
    return None


@attrs.frozen(eq=False)
class Form:
    """The one answer to the question what a resolvent is. By default, nothing is known.

    Attributes
    ----------
    terms
        Gives it as sparse data for points of a shape, or None.
    simplices
        Gives the blocks and their totals for points of a size, if it is a product of simplices.
    blocks
        Each resolvent with its shape, if it treats consecutive blocks of the point on their own.
    radius
        That of the ℓ₁ ball, if it is one.
    is_costly
        Whether each call of ``resolve`` solves a quadratic programme.
    resolution
        The relative distance within which a Jacobian from differences mistakes the face.
    """

    terms: Callable[[Shape], PolyhedralTerms | None] = _unknown
    simplices: Callable[[int], tuple[Blocks, Array] | None] = _unknown
    blocks: tuple[tuple[Any, Shape], ...] = ()
    radius: float | None = None
    is_costly: bool = False
    resolution: float = 0.0

    def lifted_terms(self, shape: Shape) -> PolyhedralTerms | None:
        """The `terms`, or an ℓ₁ ball as rows on ``x`` and an auxiliary negative part of it."""
        if self.radius is None:
            return self.terms(shape)
        size = math.prod(shape)
        region = Constraints.of(size).with_negative_parts(sparse.eye_array(size, format="csr"))
        length = np.repeat([[1.0, 2.0]], size, axis=1)
        return PolyhedralTerms(region.with_rows(length, np.array(-np.inf), np.array(self.radius)))
