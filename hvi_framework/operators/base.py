"""The interface of a single-valued operator, and the sum of several."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import Array, Matrix, Shape, point
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.operators.implicit import newton_resolvent
from hvi_framework.operators.terms import Term, common_shape


class Operator(Term, ABC):
    """A single-valued map ``F``, with whatever is known about it.

    A subclass defines ``__call__`` and overrides what it knows. Sums and positive multiples
    carry that knowledge along, and adding a `Resolvent` builds an `Inclusion`.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> operator = hvi.Affine([[0, -1], [1, 0]]) + 2 * hvi.Identity()
    >>> operator([1, 1]), operator.strong_monotonicity
    (array([1., 3.]), 2.0)
    """

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """``F(x)``, shaped like ``x``."""

    @property
    def lipschitz(self) -> float | None:
        """``L`` with ``‖F(x) − F(y)‖ ≤ L ‖x − y‖``, or None if unknown."""
        return None

    @property
    def strong_monotonicity(self) -> float:
        """``μ`` with ``⟨F(x) − F(y), x − y⟩ ≥ μ ‖x − y‖²``; zero if none is known."""
        return 0.0

    @property
    def cocoercivity(self) -> float | None:
        """``c > 0`` with ``⟨F(x) − F(y), x − y⟩ ≥ c ‖F(x) − F(y)‖²``, or None if unknown."""
        lipschitz = self.lipschitz
        if lipschitz is None:
            return None
        if lipschitz == 0:
            return math.inf
        if self.is_gradient and self.why_not_monotone() is None:
            return 1 / lipschitz  # Baillon and Haddad (1977)
        return self.strong_monotonicity / lipschitz / lipschitz or None

    @property
    def is_gradient(self) -> bool:
        """Whether ``F`` is known to be the gradient of a function."""
        return False

    @property
    def is_affine(self) -> bool:
        """Whether ``F`` is known to be affine, in which case it has a `jacobian`."""
        return False

    @property
    def _noise(self) -> float:
        """The norm of the error in a value, if it is far above that of double precision."""
        return 0.0

    def why_not_monotone(self) -> str | None:
        """The evidence that ``F`` is not monotone, or None if there is none."""
        return None

    def jacobian(self, x: Array) -> Matrix | None:
        """The Jacobian on flattened points: dense, sparse or a `LinearOperator`; or None."""
        return None

    def value(self, x: Array) -> float | None:
        """The potential, a function whose gradient is ``F``, at ``x``; or None."""
        return None

    def resolvent(self, step: float) -> Callable[[Array], Array]:
        """The map ``(I + step · F)⁻¹``. An affine ``F`` is factorised once for all its calls."""
        return newton_resolvent(self, self.jacobian, step, affine=self.is_affine)

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        """The ``y`` with ``y + step · F(y) = x``."""
        return self.resolvent(step)(point(x))

    def _near(self, x: Array, rng: np.random.Generator) -> "Operator":
        """The same operator, with any constants that hold only locally measured at ``x``."""
        return self

    def _forward_map(self, step: float) -> Callable[[Array], Array]:
        """The map ``I − step · F``."""
        return lambda x: x - step * self(x)

    @property
    def _summands(self) -> "tuple[Weighted, ...]":
        """The weighted operators that add up to this one; none for the zero map."""
        return ((1.0, self),)

    @property
    def _form(self) -> "OperatorForm":
        """What it is made of. A run's meter lets this through, so reading data costs no calls."""
        return OperatorForm(others=self._summands)

    @staticmethod
    def _gather(terms: "list[Weighted]") -> "list[Weighted]":
        """The same sum, with the terms that can take this operator's form made into one."""
        return terms

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Operator):
            return NotImplemented
        return fold([(1.0, self), (1.0, other)])

    def __radd__(self, other: Any) -> Any:
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _scaled(self, factor: float) -> "Operator":
        return fold([(factor, self)])


Weighted = tuple[float, Operator]


class Fit(NamedTuple):
    """The gradient of ``weight / 2 · ‖matrix · x − target‖²``."""

    weight: float
    matrix: Matrix
    target: Array


class OperatorForm(NamedTuple):
    """The one answer to the question what an operator is: a sum of fits and of other terms."""

    fits: tuple[Fit, ...] = ()
    others: tuple[Weighted, ...] = ()


@attrs.frozen(eq=False)
class Sum(Operator):
    """``Σ wᵢ Fᵢ`` with positive weights, evaluated term by term."""

    terms: tuple[Weighted, ...]

    def __call__(self, x: Array) -> Array:
        x = point(x)
        (weight, operator), *rest = self.terms
        total = weight * operator(x)
        for weight, operator in rest:
            total += weight * operator(x)
        return total

    @property
    def _summands(self) -> tuple[Weighted, ...]:
        return self.terms

    @property
    def _form(self) -> OperatorForm:
        forms = [(weight, term._form) for weight, term in self.terms]
        return OperatorForm(
            tuple(fit._replace(weight=w * fit.weight) for w, form in forms for fit in form.fits),
            tuple((w * v, term) for w, form in forms for v, term in form.others),
        )

    @property
    def shape(self) -> Shape | None:
        return common_shape(operator for _, operator in self.terms)

    def accepts(self, shape: Shape) -> bool:
        return all(operator.accepts(shape) for _, operator in self.terms)

    def _weighted_sum(self, values: Iterable[float | None]) -> float | None:
        total = 0.0
        for (weight, _), value in zip(self.terms, values, strict=True):
            if value is None:
                return None
            total += weight * value
        return total

    @property
    def lipschitz(self) -> float | None:
        return self._weighted_sum(operator.lipschitz for _, operator in self.terms)

    @property
    def strong_monotonicity(self) -> float:
        if self.why_not_monotone() is not None:
            return 0.0
        return sum(weight * operator.strong_monotonicity for weight, operator in self.terms)

    @property
    def cocoercivity(self) -> float | None:
        constants = (operator.cocoercivity for _, operator in self.terms)
        inverse = self._weighted_sum(None if c is None else 1 / c for c in constants)
        harmonic = 0.0 if inverse is None else math.inf if inverse == 0 else 1 / inverse
        return max(harmonic, super().cocoercivity or 0.0) or None

    @property
    def is_gradient(self) -> bool:
        return all(operator.is_gradient for _, operator in self.terms)

    @property
    def is_affine(self) -> bool:
        return all(operator.is_affine for _, operator in self.terms)

    @property
    def _noise(self) -> float:
        return sum(weight * operator._noise for weight, operator in self.terms)

    def why_not_monotone(self) -> str | None:
        return next(filter(None, (op.why_not_monotone() for _, op in self.terms)), None)

    def jacobian(self, x: Array) -> Matrix | None:
        parts = [(weight, operator.jacobian(x)) for weight, operator in self.terms]
        return None if any(matrix is None for _, matrix in parts) else MatrixSum.combine(parts)

    def value(self, x: Array) -> float | None:
        return self._weighted_sum(operator.value(x) for _, operator in self.terms)


def fold(weighted: Sequence[Weighted]) -> Operator:
    """The weighted sum, as simple as its terms know how to make it."""
    for _, operator in weighted:
        if absorb := getattr(operator, "_absorb", None):  # a FiniteSum keeps its components
            absorbed: Operator = absorb(weighted)
            return absorbed
    terms = [(weight * w, term) for weight, operator in weighted for w, term in operator._summands]
    if not terms:
        return weighted[0][1]
    common_shape(operator for _, operator in terms)
    for gather in dict.fromkeys(operator._gather for _, operator in terms):
        terms = gather(terms)
    return terms[0][1] if is_plain(terms) else Sum(tuple(terms))


def is_plain(terms: Sequence[Weighted]) -> bool:
    """Whether the sum is one operator, as it stands."""
    return len(terms) == 1 and terms[0][0] == 1
