"""The sum of an operator and resolvents."""

from functools import cached_property
from typing import Any

import attrs

from hvi_framework.arrays import Array, Shape, norm, point
from hvi_framework.errors import InputError
from hvi_framework.operators.affine import Pull
from hvi_framework.operators.base import Operator
from hvi_framework.operators.terms import Term, common_shape
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.iterated import IteratedResolvent
from hvi_framework.resolvents.joint import dykstra, merge
from hvi_framework.resolvents.sets import EVERYWHERE
from hvi_framework.resolvents.splitting import primal_part

#: Above this many unknowns, a residual to rounding level can cost more than the steps it measures.
_LARGE = 2500


@attrs.frozen(eq=False, slots=False)
class Inclusion(Term):
    """The problem ``0 ∈ F(x) + A(x) + B(x) + …``, which the sum ``F + A + B + …`` builds.

    Attributes
    ----------
    operator
        ``F``, the zero map if the sum has none.
    resolvents
        ``A``, ``B`` and any others, in the order of the sum.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> inclusion = hvi.SquaredDistance([2, -1]) + hvi.Box(0, 1)
    >>> inclusion.forward([0, 0]), inclusion.resolve([2, -1], 1.0)
    (array([-2.,  1.]), array([1., 0.]))
    """

    operator: Operator = attrs.field(factory=Pull)
    resolvents: tuple[Resolvent, ...] = ()

    def forward(self, x: Array) -> Array:
        """``F(x)``."""
        return self.operator(x)

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        """The resolvent of ``A + B + …``: exact if there is a `joint` one, else by iteration.

        With a `Composed` term or more than two `parts`, it raises `Stalled` if 20,000 sweeps do
        not reach rounding level.
        """
        if self.joint is not None:
            return self.joint.resolve(x, step)
        if self._needs_multipliers:
            return self._iterated.resolve(point(x), step)
        return self._of_two(point(x), step)

    def _of_two(self, z: Array, step: float, measured: Array | None = None) -> Array:
        first, second = sorted(self.parts, key=lambda part: part.is_set)
        return dykstra(first, second, z, step, measured)[0]

    def _distance(self, x: Array, z: Array, step: float, *, is_brief: bool = False) -> float:
        """``‖x − J(z)‖``, for which the resolvent is needed only to a share of the result."""
        if self._needs_multipliers:
            return self._iterated.distance(x, z, step, is_brief=is_brief)
        if is_brief and self.joint is None and x.size > _LARGE:
            return norm(x - self._of_two(z, step, x))
        return norm(x - self.resolve(z, step))

    @cached_property
    def _needs_multipliers(self) -> bool:
        """Whether the sum has a composed term or more than two parts."""
        return len(self.parts) > 2 or any(part.composition for part in self.parts)

    @cached_property
    def _domain(self) -> "Inclusion":
        """The resolvents in whose domain an operator is measured; they are cheap to project on."""
        parts = (primal_part(self.parts),) if self._needs_multipliers else self.parts
        return Inclusion(resolvents=parts)

    @cached_property
    def _iterated(self) -> IteratedResolvent:
        return IteratedResolvent(self.parts)

    @cached_property
    def parts(self) -> tuple[Resolvent, ...]:
        """The resolvents, after joining each pair that has an exact resolvent."""
        return merge(self.resolvents)

    @cached_property
    def joint(self) -> Resolvent | None:
        """The one resolvent that equals ``A + B + …``, or None if there is no exact one."""
        if not self.parts:
            return EVERYWHERE
        return self.parts[0] if len(self.parts) == 1 and not self.parts[0].composition else None

    def _with_operator(self, operator: Operator) -> "Inclusion":
        """The same resolvents, which are not joined again: methods ask for this at every step."""
        other = Inclusion(operator, self.resolvents)
        object.__setattr__(other, "parts", self.parts)
        object.__setattr__(other, "joint", self.joint)
        return other

    @property
    def terms(self) -> tuple[Term, ...]:
        """The operator and the resolvents."""
        return (self.operator, *self.resolvents)

    @property
    def shape(self) -> Shape | None:
        return common_shape(self.terms)

    def accepts(self, shape: Shape) -> bool:
        return all(term.accepts(shape) for term in self.terms)

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Operator | Resolvent | Inclusion):
            return NotImplemented
        other = as_inclusion(other, "A term")
        common_shape(self.terms + other.terms)
        return Inclusion(self.operator + other.operator, self.resolvents + other.resolvents)

    def __radd__(self, other: Any) -> Any:
        if isinstance(other, Operator):
            return Inclusion(other) + self
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _scaled(self, factor: float) -> "Inclusion":
        return Inclusion(factor * self.operator, tuple(factor * r for r in self.resolvents))


def as_inclusion(value: object, name: str) -> Inclusion:
    """View an operator, a resolvent or their sum as an `Inclusion`."""
    if isinstance(value, Inclusion):
        return value
    if isinstance(value, Operator):
        return Inclusion(value)
    if isinstance(value, Resolvent):
        return Inclusion(resolvents=(value,))
    if isinstance(value, type):
        raise InputError(f"{name} is the class {value.__name__}. Call it: {value.__name__}(...).")
    fix = "Wrap a callable in Function or Prox" if callable(value) else "Wrap a matrix in Affine"
    raise InputError(
        f"{name} must be an operator, a resolvent or their sum, not {type(value).__name__}. {fix}."
    )


# The resolvents that join a sum are subclasses of Resolvent, which so cannot import this module.
Resolvent._as_sum = lambda term: as_inclusion(term, "A term")
