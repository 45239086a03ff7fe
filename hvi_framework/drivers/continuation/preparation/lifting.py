"""Give each term of a sum a variable of its own, so that one product resolvent holds them all.

The lifted unknown is ``(x, w, y)``. A term ``g(Kx)`` acts on its copy ``wᵢ`` of ``Kx / ‖K‖``, where
``K = I`` for a plain resolvent. The lower level gains half the squared distance of each copy from
what it stands for, and for each of its own terms a multiplier ``yᵢ`` of that equation, in units of
``x``. The solutions are the same.
"""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from hvi_framework.arrays import Array, Matrix, Shape
from hvi_framework.drivers.continuation.preparation.levels import domain_of, near
from hvi_framework.drivers.subproblems import strength
from hvi_framework.linalg.sums import MatrixSum, dense
from hvi_framework.linalg.systems import DENSE_UNKNOWNS
from hvi_framework.operators.base import Operator
from hvi_framework.problem import Inclusion
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.composite import Product
from hvi_framework.resolvents.sets import EVERYWHERE

#: Up to this many unknowns, the overhead of sparse matrices exceeds the work of dense ones.
_FEW = 200


@attrs.frozen(eq=False)
class Lifted:
    """Both levels and the start, on the lifted unknown.

    ``units`` takes its last entries, ``y``, to the multipliers of the lower level's terms.
    """

    lower: Inclusion
    upper: Inclusion | None
    start: Array
    shape: Shape
    units: Array

    def point(self, lifted: Array) -> Array:
        """The original unknown."""
        return _first(lifted, self.shape)

    def multipliers(self, lifted: Array) -> Array:
        """Those of the lower level's terms, with the composed ones last."""
        return self.units * lifted[lifted.size - self.units.size :]


def _first(lifted: Array, shape: Shape) -> Array:
    return lifted[: math.prod(shape)].reshape(shape)


@attrs.frozen(eq=False)
class _Copy:
    """A resolvent, the shape of its variable, and ``K / ‖K‖`` with that norm."""

    resolvent: Resolvent
    shape: Shape
    matrix: Matrix
    length: float = 1.0

    @classmethod
    def of(cls, part: Resolvent, x: Array) -> "_Copy":
        if part.composition is None or part._linear_map is None:
            return cls(part, x.shape, sparse.eye_array(x.size, format="csr"))
        (outer, matrix), length = part.composition, part._linear_map.norm or 1.0
        if isinstance(matrix, np.ndarray) or x.size <= DENSE_UNKNOWNS:
            matrix = sparse.csr_array(matrix if sparse.issparse(matrix) else dense(matrix))
        return cls(_Dilated(outer, length), matrix.shape[:1], matrix * (1 / length), length)


def lift(lower: Inclusion, upper: Inclusion | None, x: Array) -> Lifted:
    """The lifted problem, started with every copy in place."""
    first = domain_of(lower).resolvents
    others = [part for part in lower.parts if part not in first]
    below = [_Copy.of(p, x) for p in sorted(others, key=lambda p: p.composition is not None)]
    above = [_Copy.of(part, x) for part in (() if upper is None else upper.parts)]
    copies, scale = below + above, strength(lower, x) / 2
    sizes = [math.prod(copy.shape) for copy in copies]
    rows, dual_size = sum(sizes), sum(sizes[: len(below)])
    size = x.size + rows + dual_size
    view: Any = aslinearoperator
    if all(sparse.issparse(copy.matrix) for copy in copies):
        view = sparse.csr_array

    def block(count: int, total: int, start: int) -> Any:
        return view(sparse.eye_array(count, total, k=int(start), format="csr"))

    misfit = -block(rows, size, x.size)  # Kx − w
    for copy, count, end in zip(copies, sizes, np.cumsum(sizes), strict=True):
        misfit += block(count, rows, end - count).T @ view(copy.matrix) @ block(x.size, size, 0)
    duals = block(dual_size, size, size - dual_size)
    squares, equations = misfit.T @ misfit, duals.T @ block(dual_size, rows, 0) @ misfit
    ties, norm = scale * (squares + equations.T - equations), 1.0 + len(copies)
    coupled = _Coupled(
        lower.operator, ties, x.shape, scale * (norm + (norm**0.5 if below else 0)), 0.0, not below
    )

    def level(operator: Operator, head: Sequence[Resolvent], own: list[_Copy]) -> Inclusion:
        blocks = [(head[0] if head else EVERYWHERE, x.shape)]
        blocks += [(copy.resolvent if copy in own else EVERYWHERE, copy.shape) for copy in copies]
        blocks += [(EVERYWHERE, (dual_size,))] if dual_size else []
        return Inclusion(operator, (Product(*zip(*blocks, strict=True)),) if head or own else ())

    if upper is not None:
        # A gradient has the same multipliers at all its zeros, so preferring small ones selects
        # nothing about x. That, and pulling the copies into place, keeps the upper level strong.
        is_strong = lower.operator.is_gradient or not below
        modulus = upper.operator.strong_monotonicity if is_strong else 0.0
        pulls = modulus * (squares + duals.T @ duals)
        pulled = _Coupled(
            upper.operator, pulls, x.shape, modulus * norm, modulus / (norm + 1), True
        )
        upper = level(pulled, (), above)
    start = [x.ravel(), *(copy.matrix @ x.ravel() for copy in copies), np.zeros(dual_size)]
    units = np.repeat([scale / copy.length for copy in below], sizes[: len(below)])
    return Lifted(level(coupled, first, below), upper, np.concatenate(start), x.shape, units)


@attrs.frozen(eq=False)
class _Dilated(Resolvent):
    """``g(length · w)``."""

    inner: Resolvent
    length: float

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        return self.inner.resolve(self.length * x, self.length**2 * step) / self.length

    def jacobian(self, x: Array, step: float = 1.0) -> Matrix | None:
        return self.inner.jacobian(self.length * x, self.length**2 * step)

    @property
    def is_set(self) -> bool:
        return self.inner.is_set

    @property
    def is_polyhedral(self) -> bool:
        return self.inner.is_polyhedral

    @property
    def is_separable(self) -> bool:
        return self.inner.is_separable


@attrs.frozen(eq=False)
class _Coupled(Operator):
    """``inner`` on the first block, plus the matrix ``ties``, with its constants, on the whole."""

    inner: Operator
    ties: Matrix
    block: Shape
    tie_norm: float
    strong_monotonicity: float
    is_symmetric: bool
    _constant: list[MatrixSum] = attrs.field(factory=list, init=False)

    def __call__(self, x: Array) -> Array:
        image: Array = self.ties @ x
        image[: math.prod(self.block)] += self.inner(_first(x, self.block)).ravel()
        return image

    def _near(self, x: Array, rng: np.random.Generator) -> "_Coupled":
        inner = near(Inclusion(self.inner), _first(x, self.block), rng).operator
        return attrs.evolve(self, inner=inner)

    @property
    def lipschitz(self) -> float:
        return (self.inner.lipschitz or 0.0) + self.tie_norm

    @property
    def is_gradient(self) -> bool:
        return self.inner.is_gradient and self.is_symmetric

    @property
    def is_affine(self) -> bool:
        return self.inner.is_affine

    @property
    def _noise(self) -> float:
        return self.inner._noise

    def jacobian(self, x: Array) -> Matrix | None:
        if self._constant:
            return self._constant[0]
        matrix = self.inner.jacobian(_first(x, self.block))
        if matrix is None:
            return None
        own = MatrixSum.of(matrix)
        select = sparse.eye_array(own.size, x.size, format="csr")
        if not (own.is_explicit and sparse.issparse(self.ties)):
            padded = LinearOperator(
                (x.size,) * 2, lambda u: select.T @ (own @ u[: own.size]), dtype=float
            )
            return MatrixSum(x.size, ((1.0, padded), (1.0, self.ties)))
        terms = tuple((weight, select.T @ term @ select) for weight, term in own.terms)
        terms += ((1.0, self.ties + own.shift * sparse.csr_array(select.T @ select)),)
        grams = tuple((weight, factor @ select) for weight, factor in own.grams)
        if x.size <= _FEW:
            terms, grams = (tuple((w, dense(m)) for w, m in each) for each in (terms, grams))
        whole = MatrixSum(x.size, terms, grams, observers=own.observers)
        self._constant[:] = [whole] if self.is_affine else []
        return whole
