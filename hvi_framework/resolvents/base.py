"""The interface of an operator that is known by its resolvent."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

from hvi_framework.arrays import Array, Matrix, Shape, fresh, magnitude, norm, point
from hvi_framework.operators.terms import Term
from hvi_framework.resolvents.forms import Form, PolyhedralTerms
from hvi_framework.resolvents.linear_maps import LinearMap


class Resolvent(Term, ABC):
    """A maximally monotone operator ``A``, known by ``(I + step · A)⁻¹``.

    For a convex set that map is the projection, and for a convex function it is the proximal
    map. A subclass defines `resolve` and overrides what else it knows.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> (2 * hvi.L1()).resolve([3.0, -0.5], 0.5)
    array([2., 0.])
    """

    #: A term as an `Inclusion`. The module of that class supplies it.
    _as_sum: ClassVar[Callable[[Any], Any]]

    @abstractmethod
    def resolve(self, x: Array, step: float) -> Array:
        """The ``y`` with ``x − y ∈ step · A(y)``, shaped like ``x``."""

    @property
    def is_set(self) -> bool:
        """Whether ``A`` is the normal cone of a set, so that `resolve` projects onto it."""
        return False

    @property
    def is_bounded(self) -> bool:
        """Whether ``A`` is the normal cone of a bounded set, which then has a `support`."""
        return False

    @property
    def is_polyhedral(self) -> bool:
        """Whether `resolve` is piecewise affine."""
        return False

    @property
    def is_separable(self) -> bool:
        """Whether `resolve` treats each coordinate on its own."""
        return False

    @property
    def composition(self) -> "tuple[Resolvent, Matrix] | None":
        """``(g, K)`` if the term is ``g(Kx)``, with ``x`` and ``Kx`` flat; else None.

        Solvers then use ``g`` and products with ``K`` in place of `resolve`.
        """
        return None

    @cached_property
    def _linear_map(self) -> LinearMap | None:
        """The matrix of `composition`, which keeps its norm from one subproblem to the next."""
        return self.composition and LinearMap(self.composition[1])

    def jacobian(self, x: Array, step: float) -> Matrix | None:
        """A generalised Jacobian of `resolve` at ``x``, on flattened points; or None."""
        return None

    def value(self, x: Array) -> float | None:
        """The convex function whose subdifferential is ``A``, at ``x``; or None."""
        return None

    def support(self, direction: Array) -> float | None:
        """The largest ``⟨direction, y⟩`` over the set; or None."""
        return None

    def linear_minimizer(self, direction: Array) -> Array | None:
        """A point of a bounded set with the least ``⟨direction, y⟩``; or None.

        By default it is that of the `equivalent`.
        """
        parts = summands(self.equivalent(np.shape(direction)))
        joint: Resolvent | None = Resolvent._as_sum(sum(parts)).joint if parts else None
        return None if joint is None else joint.linear_minimizer(direction)

    def _charge_linear(self) -> None:
        """Count a linear minimisation that was made in its place. Only a run's meter does."""

    def entropy_step(self, log_x: Array, direction: Array, step: float) -> Array | None:
        """The Bregman step for the entropy, from logarithms to logarithms; or None.

        It minimises ``step · (⟨direction, y⟩ + value(y)) + KL(y, x)`` over ``y``.
        """
        return None

    def equivalent(self, shape: Shape) -> Term | None:
        """The same term in built-in blocks, for points of this shape; or None.

        It may be one block, such as ``Box(0, 1)``, or a sum. ``auto`` then solves with that in
        place of this one, and the check reads it.
        """
        return None

    @property
    def _form(self) -> Form:
        """What it is. A block that is not built in answers through `equivalent`."""

        def terms(shape: Shape) -> PolyhedralTerms | None:
            parts = [each._form.terms(shape) for each in summands(self.equivalent(shape))]
            known = [each for each in parts if each]
            return sum(known[1:], known[0]) if known and known == parts else None

        return Form(terms)

    def __add__(self, other: Any) -> Any:
        return Resolvent._as_sum(self).__add__(other)

    def __radd__(self, other: Any) -> Any:
        return Resolvent._as_sum(self).__radd__(other)

    def _scaled(self, factor: float) -> "Resolvent":
        return self if self.is_set else Scaled(self, factor)


def summands(term: Any) -> tuple[Resolvent, ...]:
    """The resolvents that add up to an `equivalent`; none if it is None or has an operator."""
    if not isinstance(term, Term):
        return ()
    total = Resolvent._as_sum(term)
    return () if total.operator._summands else tuple(total.resolvents)


class ConvexSet(Resolvent):
    """A resolvent that projects, whatever the step."""

    @abstractmethod
    def _project(self, x: Array) -> Array: ...

    @fresh
    def resolve(self, x: Array, step: float = 1.0) -> Array:
        return self._project(point(x))

    @property
    def is_set(self) -> bool:
        return True

    def value(self, x: Array) -> float:
        """Zero on the set, up to rounding, and infinity off it."""
        x = point(x)
        return 0.0 if norm(self._project(x) - x) <= 1e-12 * magnitude(x) else math.inf


@attrs.frozen(eq=False)
class Scaled(Resolvent):
    """``factor · A``. It is also the base of wrappers, since it passes everything through."""

    inner: Resolvent
    factor: float

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        return self.inner.resolve(x, step * self.factor)

    @property
    def shape(self) -> Shape | None:
        return self.inner.shape

    def accepts(self, shape: Shape) -> bool:
        return self.inner.accepts(shape)

    @property
    def is_set(self) -> bool:
        return self.inner.is_set

    @property
    def is_bounded(self) -> bool:
        return self.inner.is_bounded

    @property
    def is_polyhedral(self) -> bool:
        return self.inner.is_polyhedral

    @property
    def is_separable(self) -> bool:
        return self.inner.is_separable

    @property
    def composition(self) -> tuple[Resolvent, Matrix] | None:
        found = self.inner.composition
        return found and (found[0] if self.factor == 1 else self.factor * found[0], found[1])

    @property
    def _linear_map(self) -> LinearMap | None:
        return self.inner._linear_map

    def jacobian(self, x: Array, step: float = 1.0) -> Matrix | None:
        return self.inner.jacobian(x, step * self.factor)

    def value(self, x: Array) -> float | None:
        value = self.inner.value(x)
        return None if value is None else self.factor * value

    def support(self, direction: Array) -> float | None:
        return self.inner.support(direction)

    def linear_minimizer(self, direction: Array) -> Array | None:
        return self.inner.linear_minimizer(direction)

    def entropy_step(self, log_x: Array, direction: Array, step: float) -> Array | None:
        return self.inner.entropy_step(log_x, direction / self.factor, step * self.factor)

    def equivalent(self, shape: Shape) -> Term | None:
        same = self.inner.equivalent(shape)
        return same if same is None or self.factor == 1 else self.factor * same

    @property
    def _form(self) -> Form:
        form, factor = self.inner._form, self.factor
        if factor == 1:
            return form

        def terms(shape: Shape) -> PolyhedralTerms | None:
            found = form.terms(shape)
            return found and found.scaled(factor)

        blocks = tuple((factor * block, shape) for block, shape in form.blocks)
        return attrs.evolve(form, terms=terms, blocks=blocks)
