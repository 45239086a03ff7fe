"""The negative entropy."""

import math

import attrs
import numpy as np

from hvi_framework.arrays import Array, Shape, point
from hvi_framework.linalg.jacobians import ResolventJacobian
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.forms import Form, PolyhedralTerms


def entropy_prox(x: Array, step: Array | float) -> Array:
    """The ``y > 0`` with ``y + step · (log y + 1) = x``, by the Wright omega function."""
    from scipy.special import wrightomega

    return step * point(wrightomega(x / step - 1 - np.log(step)))


@attrs.frozen(eq=False)
class NegativeEntropy(Resolvent):
    """The function ``Σ xᵢ log xᵢ`` on ``x ≥ 0``. As the upper level it selects maximum entropy.

    Examples
    --------
    >>> NegativeEntropy().resolve([2.0], 1.0)
    array([1.])
    """

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        return entropy_prox(point(x), step)

    @property
    def is_separable(self) -> bool:
        return True

    def jacobian(self, x: Array, step: float = 1.0) -> ResolventJacobian:
        y = self.resolve(x, step)
        return ResolventJacobian(y / (y + step))

    def value(self, x: Array) -> float:
        from scipy.special import entr

        return -float(np.sum(entr(point(x))))

    @property
    def _form(self) -> Form:
        return Form(self._rows)

    def _rows(self, shape: Shape) -> PolyhedralTerms:
        return PolyhedralTerms(Constraints.of(math.prod(shape), bounds=(0, math.inf)), entropy=1.0)

    def entropy_step(self, log_x: Array, direction: Array, step: float) -> Array:
        return (point(log_x) - step * (point(direction) + 1)) / (1 + step)
