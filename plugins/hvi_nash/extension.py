"""A level on ``y``, extended to an unknown in which multipliers follow ``y``."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import hvi_framework as hvi

Array = hvi.toolkit.Array

#: Up to this many unknowns, a Jacobian is written out so that it can be factorised.
_DENSE_SIZE = 2000


def extended(
    level: hvi.Inclusion, size: int, count: int, weight: float, cone: hvi.Resolvent | None
) -> hvi.Inclusion:
    """A level on ``y``, joined by ``weight · λ`` and a ``cone`` on ``count`` multipliers."""
    parts = level.parts or (() if cone is None else (hvi.Box(),))
    products = tuple(hvi.Product((part, cone or hvi.Box()), ((size,), (count,))) for part in parts)
    return hvi.Inclusion(_Extended(level.operator, size, count, weight), products)


@attrs.frozen(eq=False)
class _Extended(hvi.Operator):
    """``(F(y), weight · λ)``, where ``weight`` is at most the modulus of ``F``."""

    inner: hvi.Operator
    size: int
    count: int
    weight: float

    def __call__(self, x: Array) -> Array:
        y, multipliers = np.split(np.asarray(x, np.float64), [self.size])
        return np.concatenate([self.inner(y), self.weight * multipliers])

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size + self.count,)

    @property
    def lipschitz(self) -> float | None:
        return self.inner.lipschitz

    @property
    def strong_monotonicity(self) -> float:
        return self.weight

    @property
    def is_gradient(self) -> bool:
        return self.inner.is_gradient

    @property
    def is_affine(self) -> bool:
        return self.inner.is_affine

    def why_not_monotone(self) -> str | None:
        return self.inner.why_not_monotone()

    def value(self, x: Array) -> float | None:
        y, multipliers = np.split(x, [self.size])
        value = self.inner.value(y)
        return None if value is None else value + self.weight * float(multipliers @ multipliers) / 2

    def jacobian(self, x: Array) -> Any:
        matrix = self.inner.jacobian(x[: self.size])
        if matrix is None:
            return None
        if isinstance(matrix, LinearOperator) and self.size > _DENSE_SIZE:
            head = aslinearoperator(sparse.eye_array(self.size, x.size))
            tail = aslinearoperator(sparse.eye_array(self.count, x.size, k=self.size))
            return head.T @ matrix @ head + self.weight * tail.T @ tail
        if isinstance(matrix, LinearOperator):
            matrix = matrix @ np.eye(self.size)
        corner = self.weight * sparse.eye_array(self.count)
        return sparse.block_diag([sparse.csr_array(matrix), corner], format="csr")
