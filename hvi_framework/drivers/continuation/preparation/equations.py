"""Replace an operator by orthonormal linear equations, once one solution is known."""

import numpy as np

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.linalg.sums import dense
from hvi_framework.operators.affine import LeastSquares
from hvi_framework.operators.base import Operator

#: A singular value below this share of the largest may be an error of differences, so it counts as
#: zero. That can only add points, which the tests of the lower level then refuse.
_ZERO = 1e-6
#: The operator must follow its Jacobian to `_MISFIT`, on both sides, over this share of the point.
_REACH, _MISFIT = 1e-6, 1e-2
#: Null vectors are corrected over this share of the point, which loses few digits.
_LONG = 0.1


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
