"""A problem as the check reads it: rows, curved terms, and a smooth map for each level."""

import math

import attrs
import numpy as np

from hvi_framework.arrays import Array, Shape
from hvi_framework.check.curved import Curved
from hvi_framework.check.fields import MAX_UNKNOWNS, Smooth
from hvi_framework.check.rows import Rows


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
    has_ball
        Whether the last of those variables are the negative parts of ``x``, for an ℓ₁ ball.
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
    has_ball: bool = False

    def lifted(self, x: Array) -> Array:
        """The flat point with its auxiliary variables."""
        v = np.append(x, self.auxiliary)
        if self.has_ball:
            v[-x.size :] = np.maximum(-x.ravel(), 0)
        return v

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
        """Whether the lower map is affine and symmetric, so its solutions share multipliers."""
        return self.lower.is_affine and self.lower.affine.is_symmetric

    @property
    def is_searchable(self) -> bool:
        """Whether a search for multipliers is affordable, so that its failure means something."""
        return self.is_symmetric or math.prod(self.shape) <= MAX_UNKNOWNS

    @property
    def is_polyhedral(self) -> bool:
        """Whether every term is piecewise linear. The conditions then hold at the answer."""
        return self.is_affine and all(term.resolvent.is_polyhedral for term in self.curved)
