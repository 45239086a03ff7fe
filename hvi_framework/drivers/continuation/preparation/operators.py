"""Measure an operator that has no stored matrix. Its values are taken only in its domain."""

from collections.abc import Set
from contextlib import suppress

import attrs
import numpy as np
from scipy import linalg

from hvi_framework.arrays import EPS, Array, Matrix, magnitude, norm
from hvi_framework.drivers.continuation.preparation.assumptions import ProductsOnly, Refuted
from hvi_framework.drivers.continuation.preparation.differences import (
    LinearModel,
    linear_model,
    looks_affine,
    straight_share,
)
from hvi_framework.errors import Diverged, Stalled
from hvi_framework.linalg.dense import one_thread
from hvi_framework.linalg.sums import MatrixSum, dense
from hvi_framework.linalg.systems import DENSE_UNKNOWNS
from hvi_framework.operators.affine import Affine
from hvi_framework.operators.base import Operator, OperatorForm
from hvi_framework.operators.estimates import Map, coarse_noise, estimate_lipschitz
from hvi_framework.operators.wrapper import Wrapper

#: Values in single precision are off by less than this, so they never count as evidence.
_EVIDENCE = 1e-6
#: Relative noise in this range is that of a lower precision: less is rounding, and more a kink.
_COARSE = 1e-11, 1e-3
#: A dense Jacobian of more unknowns takes seconds to factorise, and is never formed.
_LARGEST_DENSE = 3000
#: An affine operator's Jacobian serves the whole run, so it pays off this many times sooner.
_REUSE = 5


class NotMonotone(Stalled):
    """Two points show that an operator is not monotone, which no other path can mend."""


@attrs.frozen(eq=False)
class MeasuredOperator(Wrapper):
    """An operator with what was measured at ``center``. Each value is held against that.

    Attributes
    ----------
    level, inside
        The name of its level, and the projection on its domain.
    slope, precision
        The local Lipschitz constant, and the relative error of a value.
    share
        The share of the usual length of differences over which it is nearly straight.
    is_dense
        Whether its Jacobian is formed as a dense matrix.
    model
        Its linear model, if it is taken to be affine.
    """

    inner: Operator
    level: str
    inside: Map
    center: Array
    center_value: Array
    slope: float = 0.0
    precision: float = EPS
    share: float = 1.0
    is_dense: bool = False
    model: LinearModel | None = None
    modulus: float = 0.0
    _last_model: list[LinearModel] = attrs.field(factory=list, alias="_last_model")

    def __call__(self, x: Array) -> Array:
        value = self.inner(x)
        self._check_monotone(x, value, self.center, self.center_value)
        if self.model and not self.inner.is_affine and not self.model.predicts(x, value):
            raise Refuted(f"{self.level} is affine")
        return value

    @property
    def lipschitz(self) -> float:
        return self.slope

    @property
    def strong_monotonicity(self) -> float:
        return max(self.inner.strong_monotonicity, self.modulus)

    @property
    def is_affine(self) -> bool:
        return self.inner.is_affine or self.model is not None

    @property
    def _noise(self) -> float:
        return self.precision * self._size if self.precision > EPS else 0.0

    @property
    def _form(self) -> OperatorForm:
        if self.model is None or self.inner.is_affine:
            return self.inner._form
        return Affine(*self.model.on_span(), _terms=self.model.terms)._form

    @property
    def _size(self) -> float:
        return norm(self.center_value) + self.slope * magnitude(self.center)

    def _near(self, x: Array, rng: np.random.Generator) -> "MeasuredOperator":
        """The same operator, measured at another point."""
        x = self.inside(x)
        if self.slope and np.array_equal(x, self.center):
            return self
        value, share, slope = self(x), 1.0, self.inner.lipschitz
        if not self.is_affine and self.precision == EPS:
            share = straight_share(self, x, value, self.inside, rng.standard_normal(x.shape))
        if slope is None and self.model is None:
            slope = 1.5 * estimate_lipschitz(self, x, self.inside, rng, share)
            slope = max(min(slope, 1e200), self.strong_monotonicity)
        return attrs.evolve(
            self, center=x, center_value=value, share=share, slope=slope or self.slope
        )

    def jacobian(self, x: Array) -> Matrix | None:
        if self.model is not None:
            return self.model.matrix
        matrix = self.inner.jacobian(x)
        if not self.is_dense:
            return matrix
        if matrix is not None:
            return dense(matrix)
        x = self.inside(x)
        value, last = self(x), self._last_model
        if not (last and last[0].predicts_each_entry(x, value)):
            last[:] = [linear_model(self.inner, x, value, self.inside, self.precision, self.share)]
            self.least_slope(last[0])
        return last[0].matrix

    def least_slope(self, model: LinearModel) -> float:
        """The model's modulus on the domain. If that is negative, the operator is tried there."""
        whole = model.span.shape[0] == model.span.shape[1]
        section = model.matrix if whole else model.span.T @ model.matrix @ model.span
        if not section.size:
            return 0.0
        with one_thread(len(section)):
            values, vectors = linalg.eigh((section + section.T) / 2, subset_by_index=(0, 0))
        if values[0] < -_EVIDENCE * model.slope:
            least = vectors[:, 0] if whole else model.span @ vectors[:, 0]
            direction = least.reshape(model.x.shape) * magnitude(model.x)
            for length in (1e-2, -1e-2, 1.0, -1.0):
                y = self.inside(model.x + length * direction)
                with suppress(Diverged):
                    self._check_monotone(y, self.inner(y), model.x, model.value)
        return float(values[0]) if values[0] > _EVIDENCE * model.slope else 0.0

    def _check_monotone(self, x: Array, value: Array, y: Array, other: Array) -> None:
        product = float(np.vdot(value - other, x - y))
        if product >= 0 or not self.slope:
            return
        size = norm(value) + norm(other) + self.slope * (magnitude(x) + norm(y))
        if product < -max(_EVIDENCE, 100 * self.precision) * size * norm(x - y):
            at, to = (np.array2string(p.ravel(), separator=", ", threshold=12) for p in (x, y))
            fix = "Check its signs"
            if self.level == "upper":
                fix = "If it is a gradient, declare it as Gradient(..., convex=False)"
            raise NotMonotone(
                f"The {self.level} operator is not monotone: at x = {at} and y = {to}, the "
                f"product of F(x) - F(y) with x - y is {product:.3g}. {fix}."
            )


def measure_operator(
    operator: Operator,
    level: str,
    inside: Map,
    x: Array,
    rng: np.random.Generator,
    refuted: Set[str],
) -> MeasuredOperator:
    """The operator with its slope, its precision and a Jacobian, making no refuted assumption."""
    found = MeasuredOperator(operator, level, inside, x, operator(x))._near(x, rng)
    if not operator.is_affine and found._size and (noise := coarse_noise(operator, x, inside, rng)):
        # The noise is sampled some way off, where a flat operator is far steeper than here.
        precision = noise / max(found._size, estimate_lipschitz(operator, x, inside, rng, 100.0))
        if _COARSE[0] < precision < _COARSE[1]:
            found = attrs.evolve(found, precision=precision, share=1.0)
    matrix, value = operator.jacobian(x), found.center_value
    if x.size > _LARGEST_DENSE or (matrix is not None and MatrixSum.of(matrix).is_explicit):
        return found
    is_affine = operator.is_affine
    if matrix is None and f"{level} is affine" not in refuted:
        direction = rng.standard_normal(x.shape)
        is_affine = looks_affine(operator, x, value, inside, direction, found.precision)
    if x.size > DENSE_UNKNOWNS and (cheap := f"{level} needs few products") not in refuted:
        limit = x.size / _REUSE if is_affine else x.size
        return attrs.evolve(found, inner=ProductsOnly(operator, limit, cheap))
    found = attrs.evolve(found, is_dense=True)
    if not is_affine:
        return found
    try:
        model = (
            linear_model(operator, x, value, inside, found.precision, None)
            if matrix is None
            else LinearModel(x, value, dense(matrix), np.eye(x.size), found.precision)
        )
    except Diverged:
        return found
    modulus = found.least_slope(model)
    return attrs.evolve(found, model=model, modulus=modulus if level == "upper" else 0.0)
