"""The smooth part of a level, and its tangent at a point."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from hvi_framework.arrays import EPS, Array, Matrix, Shape
from hvi_framework.check.matrices import (
    Diagonal,
    is_zero,
    plus_diagonal,
    simplified,
    squared,
    stored,
)
from hvi_framework.check.rows import Group
from hvi_framework.errors import Diverged
from hvi_framework.linalg.forming import formed
from hvi_framework.linalg.sums import MatrixSum, dense
from hvi_framework.operators.affine import Affine, Isotropic
from hvi_framework.operators.base import Operator, OperatorForm
from hvi_framework.operators.estimates import Map, guarded, rounding_sample
from hvi_framework.operators.linear import Linear
from hvi_framework.polyhedra.constraints import padded
from hvi_framework.polyhedra.fields import Field, smoothing

#: Up to this many unknowns the check takes any polyhedral problem, and finds its multipliers.
MAX_UNKNOWNS = 1000
#: A matrix is symmetric if each row differs from its column by less than this share of its terms.
_ASYMMETRY = 1e3 * EPS


@attrs.frozen(eq=False, slots=False)
class Tangent:
    """``value + matrix · (x − anchor)``.

    ``noise`` is the size of the terms that ``value`` was summed from, as far as that is known.
    """

    matrix: Matrix
    value: Array
    anchor: Array | float = 0.0
    noise: Array | float = 0.0

    def __call__(self, x: Array) -> Array:
        image: Array = self.matrix @ (x - self.anchor) + self.value
        return image

    @cached_property
    def squares(self) -> Matrix:
        """The squared entries of the matrix."""
        return squared(self.matrix)

    def squared_terms(self, x: Array) -> Array:
        """The sum of the squares of what is added up in each entry."""
        total: Array = self.squares @ (x * x) + self.value**2 + np.square(self.noise)
        return total

    @cached_property
    def is_constant(self) -> bool:
        """Whether the matrix is zero."""
        return is_zero(self.matrix)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the matrix is, in each variable's own unit."""
        if isinstance(self.matrix, Diagonal):
            return True
        diagonal = abs(self.matrix.diagonal())
        probe = np.random.default_rng(0).uniform(1, 2, diagonal.size)
        probe /= np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
        apart = self.matrix @ probe - probe @ self.matrix
        return bool((apart**2 <= _ASYMMETRY**2 * (self.squares @ probe**2)).all())

    def pushed(self, force: Array, terms: Array) -> "Tangent":
        """With a constant added, which was summed from terms of this size."""
        noise = np.hypot(np.hypot(self.noise, terms), self.value)
        return attrs.evolve(self, value=self.value + force, noise=noise)


def stored_parts(operator: Operator | None, x: Array) -> tuple[list[Matrix], Array, list[Group]]:
    """An affine operator as matrices, an offset, and soft rows for each ``AᵀA``.

    Below the offset is the size of the terms that it was found from.
    """
    form = operator._form if operator else OperatorForm()
    matrices, offset, shift = [], np.zeros((2, x.size)), 0.0
    fits = [Group(_stored(m), b, b, softness=1 / weight) for weight, m, b in form.fits]
    for weight, term in form.others:
        parts = MatrixSum.of(term.jacobian(x))
        if isinstance(term, Affine | Isotropic | Linear):
            offset[0] += weight * term(0 * x).ravel()
            offset[1] += weight * term._terms if isinstance(term, Affine) else 0.0
        else:  # it need not be defined at the origin
            image = parts @ x.ravel()
            offset += weight * np.array([term(x).ravel() - image, abs(image)])
        shift += weight * parts.shift
        for factor, matrix in parts.terms:
            matrix = _stored(matrix)
            matrices.append(matrix if weight * factor == 1 else weight * factor * matrix)
        fits += [Group(_stored(m), 0.0, 0.0, softness=1 / (weight * f)) for f, m in parts.grams]
    if shift:
        matrices.append(Diagonal(np.full(x.size, shift)))
    return matrices, offset, fits


def _stored(matrix: Matrix) -> Matrix:
    if isinstance(matrix, LinearOperator) and matrix.shape[1] > MAX_UNKNOWNS:
        return formed(matrix)
    return matrix if sparse.issparse(matrix) else dense(matrix)


def summed(matrices: list[Matrix], size: int, is_dense: bool) -> Matrix:
    """The sum of square matrices, padded with zeros to this size."""
    diagonal, total = np.zeros(size), None
    for matrix in matrices:
        height = matrix.shape[0]
        if not isinstance(matrix, Diagonal):
            matrix = simplified(stored(matrix, is_dense and height == size))
        if isinstance(matrix, Diagonal):
            diagonal[:height] += matrix.entries
        else:
            matrix = matrix if height == size else stored(padded(matrix, size), is_dense)
            total = matrix if total is None else total + matrix
    if total is None:
        return Diagonal(diagonal)
    return plus_diagonal(total, diagonal) if diagonal.any() else total


@attrs.frozen(eq=False)
class Smooth:
    """An affine map, plus any nonlinear operator and any entropy, on flat points.

    Attributes
    ----------
    operator, shape, inside
        The nonlinear operator, the shape of its points, and the projection on where it is defined.
        Variables beyond that shape are auxiliary.
    entropy
        The weight of each ``x log x``, or None.
    """

    affine: Tangent
    operator: Operator | None
    shape: Shape
    inside: Map
    entropy: Array | None
    is_dense: bool

    @property
    def is_affine(self) -> bool:
        """Whether it is its own tangent."""
        return self.operator is None and self.entropy is None

    def value(self, x: Array) -> Array:
        """That of the nonlinear operator, at a point where it is defined."""
        found = np.ravel(self._call(self.operator, x))
        if not np.isfinite(found).all():
            raise Diverged
        return np.pad(found, (0, x.size - found.size))

    def _call(self, function: Callable[[Array], Matrix] | None, x: Array) -> Matrix:
        assert function is not None
        return guarded(function, self.shape)(x[: np.prod(self.shape, dtype=int)])

    def tangent(self, x: Array, near: Array | None = None) -> Tangent:
        """The tangent at ``x``, or with the slopes at a point ``near`` it."""
        if self.is_affine:
            return self.affine
        anchor = self.inside(x)
        matrix, value = self.affine.matrix, self.affine(anchor)
        noise = np.sqrt(self.affine.squared_terms(anchor))
        if self.operator is not None:
            jacobian = MatrixSum.of(
                self._call(self.operator.jacobian, anchor if near is None else self.inside(near))
            )
            parts = [weight * (each.T @ each) for weight, each in jacobian.grams]
            parts += [weight * each for weight, each in jacobian.terms]
            parts = [*map(_stored, parts), Diagonal(np.full(jacobian.size, jacobian.shift))]
            matrix = summed(parts, x.size, self.is_dense)
            value, rng = self.value(anchor), np.random.default_rng(0)
            samples = [rounding_sample(self.value, anchor, self.inside, rng) for _ in range(3)]
            # At a kink a second difference is no rounding error. It is then about this long.
            slope = np.sqrt(squared(matrix) @ np.ones(x.size)) * 1e-13
            noise = np.where(abs(np.array(samples)) < slope, np.abs(samples), 0).max(axis=0) / EPS
        if self.entropy is not None:
            anchor = np.where(self.entropy > 0, np.maximum(anchor, 0), anchor)
            curve = Field.entropy(self.entropy, smoothing(anchor)).curve
            assert curve is not None
            matrix = plus_diagonal(matrix, curve.jacobian(anchor).diagonal())
            value, noise = value + curve.value(anchor), np.hypot(noise, self.entropy)
        return Tangent(matrix, value, anchor, noise)
