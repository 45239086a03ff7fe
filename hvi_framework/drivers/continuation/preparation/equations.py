"""Replace an operator by orthonormal linear equations, once one solution is known."""

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.linalg.sums import dense
from hvi_framework.operators.affine import Affine, LeastSquares
from hvi_framework.operators.base import Operator

#: A singular value below this share of the largest may be an error of differences, so it counts as
#: zero. That can only add points, which the tests of the lower level then refuse.
_ZERO = 1e-6
#: The operator must follow its Jacobian to `_MISFIT`, on both sides, over this share of the point.
_REACH, _MISFIT = 1e-6, 1e-2
#: Null vectors are corrected over this share of the point, which loses few digits.
_LONG = 0.1
#: An eigenvalue of a stored matrix that is below this share of the largest is rounding.
_ROUNDING = 1e-14


def equations(
    operator: Operator, zero: Array, tol: float, rng: np.random.Generator
) -> LeastSquares | None:
    """Those that all the zeros satisfy, to ``tol``; None at a kink, a flat root or their edge.

    The zeros of a monotone operator are a convex set. So where it is differentiable at one of
    them, all lie in the null space of its Jacobian there.
    """
    left, values, right = np.linalg.svd(dense(operator.jacobian(zero)))
    rank = np.count_nonzero(values > _ZERO * values[0])
    unit, value = magnitude(zero), operator(zero)
    if not rank:
        return None
    inverse = right[:rank].T / values[:rank] @ left[:, :rank].T

    def change(direction: Array, length: float) -> Array:
        """The part of a move that the operator's values show to leave the null space."""
        there = operator(zero + length * unit * direction.reshape(zero.shape))
        return np.asarray(inverse @ (there - value).ravel() / (length * unit))

    across = rng.choice([-1.0, 1.0], rank) @ right[:rank] / rank**0.5
    if any(norm(change(d, _REACH) - d) > _MISFIT / rank**0.5 for d in (across, -across)):
        return None
    null = right[rank:]
    for _ in range(3):
        errors = np.reshape([change(vector, _LONG) for vector in null], null.shape)
        null = null - errors
        if norm(errors) <= tol:
            rows = np.linalg.qr(null.T, mode="complete").Q[:, len(null) :].T
            return LeastSquares(rows, rows @ zero.ravel())
    return None


@attrs.frozen(eq=False)
class RowSpace:
    """That of an affine operator: the eigenvectors of its symmetric part, and their values."""

    basis: Array
    values: Array

    def perturbed(self, rng: np.random.Generator) -> "RowSpace":
        """The space as another rounding of the matrix would have left it."""
        noise = rng.standard_normal(self.basis.shape) / len(self.basis) ** 0.5
        return RowSpace(self.basis + EPS * self.values[-1] / self.values * noise, self.values)

    def reconditioned(self, operator: Operator, solution: Array) -> Affine:
        """An operator of condition 1 that leaves the level's solutions as they are."""
        projector = self.values[-1] * self.basis @ self.basis.T
        return Affine(projector, operator(solution).ravel() - projector @ solution.ravel())


def row_space(operator: Operator, x: Array, tol: float) -> RowSpace | None:
    """None unless it is known to ``tol``, and is also that of the symmetric part.

    The operator is then constant on the solutions, and only that value and this space matter.
    """
    matrix = dense(operator.jacobian(x))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    is_null = values <= _ROUNDING * values[-1]
    if is_null.all() or EPS * values[-1] > tol * values[~is_null][0]:
        return None
    if norm(matrix @ vectors[:, is_null]) > tol * values[-1]:
        return None
    return RowSpace(vectors[:, ~is_null], values[~is_null])
