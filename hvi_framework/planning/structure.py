"""What the plan knows of a problem. Each fact is found once, and none depends on spelling."""

from contextlib import suppress
from functools import cached_property

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

from hvi_framework.arrays import Array
from hvi_framework.drivers.composed.levels import is_narrow, one_level
from hvi_framework.drivers.polyhedral.levels import has_jacobian
from hvi_framework.drivers.subproblems import is_nonconvex
from hvi_framework.errors import Diverged
from hvi_framework.linalg.forming import is_formable
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.planning.spelling import has_rows
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.forms import PolyhedralTerms


@attrs.frozen(eq=False, slots=False)
class Level:
    """The facts of one level. ``x`` is the start."""

    inclusion: Inclusion
    x: Array

    @cached_property
    def matrix(self) -> MatrixSum | None:
        """That of an affine operator."""
        operator = self.inclusion.operator
        with suppress(Diverged):
            return MatrixSum.of(operator.jacobian(self.x)) if operator.is_affine else None
        return None

    @cached_property
    def diagonal(self) -> Array | None:
        """The matrix without its fits, if that is diagonal."""
        whole = self.matrix
        return whole and MatrixSum(whole.size, whole.terms, shift=whole.shift).as_diagonal()

    @property
    def has_fit(self) -> bool:
        """Whether the operator holds some ``AᵀA`` by its factor."""
        return self.matrix is not None and bool(self.matrix.grams)

    @cached_property
    def is_constant(self) -> bool:
        """Whether the operator is a linear cost, or zero."""
        return not self.has_fit and self.diagonal is not None and not self.diagonal.any()

    @cached_property
    def has_cost(self) -> bool:
        """Whether it is a linear cost other than zero."""
        return self.is_constant and bool(self.inclusion.operator(np.zeros(self.x.shape)).any())

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether it is the gradient of a quadratic."""
        return self.matrix is not None and self.inclusion.operator.is_gradient

    @property
    def is_only_a_set(self) -> bool:
        """Whether all the points of its sets solve it."""
        is_zero = self.is_constant and not self.has_cost
        return is_zero and all(each.is_set for each in self.inclusion.resolvents)

    @cached_property
    def terms(self) -> list[PolyhedralTerms | None]:
        """Each resolvent as sparse data."""
        return [each._form.terms(self.x.shape) for each in self.inclusion.resolvents]

    @cached_property
    def has_ball(self) -> bool:
        """Whether an ℓ₁ ball is among the resolvents."""
        return any(each._form.radius is not None for each in self.inclusion.resolvents)

    @cached_property
    def unread(self) -> list[Resolvent]:
        """The resolvents that are no sparse data and no ℓ₁ ball."""
        pairs = zip(self.inclusion.resolvents, self.terms, strict=True)
        return [each for each, terms in pairs if terms is None and each._form.radius is None]

    @cached_property
    def has_jacobian(self) -> bool:
        """Whether the operator gives one that can be stored."""
        x = self.x.ravel()
        for terms in filter(None, self.terms):
            x = terms.constraints.clip(x)
        return has_jacobian(self.inclusion.operator, x.reshape(self.x.shape))

    @cached_property
    def products(self) -> list[LinearOperator]:
        """The matrices of fits and of composed terms that are known only by their products."""
        matrices = [each.composition[1] for each in self.inclusion.resolvents if each.composition]
        matrices += [factor for _, factor in (self.matrix.grams if self.matrix else ())]
        return [each for each in matrices if isinstance(each, LinearOperator)]

    @cached_property
    def is_programme(self) -> bool:
        """Whether it is a quadratic with polyhedral terms, all of which are stored or can be."""
        if not (self.matrix and MatrixSum(self.x.size, self.matrix.terms).is_explicit):
            return False
        for each in self.unread:
            if each.composition is None:
                return False
            outer, matrix = each.composition
            if not (outer.is_polyhedral and outer._form.terms(matrix.shape[:1])):
                return False
        is_plain = not any(t.origins or np.any(t.entropy) for t in filter(None, self.terms))
        return is_plain and self.is_quadratic and all(map(is_formable, self.products))


@attrs.frozen(eq=False, slots=False)
class Structure:
    """The facts of a problem that has its start, and is spelled in the simplest blocks."""

    problem: Problem
    x: Array

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.x.size

    @cached_property
    def lower(self) -> Level:
        """The lower level."""
        return Level(self.problem.lower, self.x)

    @cached_property
    def upper(self) -> Level:
        """The upper level, which is zero if there is none."""
        return Level(self.problem.upper or Inclusion(), self.x)

    @cached_property
    def is_convex(self) -> bool:
        """Whether the upper level is monotone, as far as is known."""
        return not is_nonconvex(self.problem.upper)

    @cached_property
    def parts(self) -> tuple[Resolvent, ...]:
        """The resolvents of both levels, with those of the lower joined where they can be."""
        return self.problem.lower.parts + self.upper.inclusion.resolvents

    @cached_property
    def has_rows(self) -> bool:
        """Whether some set is a general polyhedron."""
        return any(has_rows(part, self.x.shape) for part in self.parts)

    @cached_property
    def is_costly(self) -> bool:
        """Whether each projection on some set is a quadratic programme."""
        return any(part._form.is_costly for part in self.parts)

    @property
    def is_composed(self) -> bool:
        """Whether some term is composed with a matrix."""
        return any(part.composition for part in self.parts)

    @cached_property
    def needs_copies(self) -> bool:
        """Whether the resolvents of both levels together have no joint one."""
        return Inclusion(resolvents=self.parts).joint is None

    @property
    def is_polyhedral(self) -> bool:
        """Whether every resolvent is piecewise linear."""
        return all(part.is_polyhedral for part in self.parts)

    @property
    def is_matrix_free(self) -> bool:
        """Whether some fit or composed term is known only by its products."""
        return bool(self.lower.products or self.upper.products)

    @cached_property
    def is_explicit(self) -> bool:
        """Whether the lower level is a polyhedron, penalties and a Jacobian, all as sparse data."""
        return not self.lower.unread and self.lower.has_jacobian

    @cached_property
    def one_level(self) -> Inclusion | None:
        """A quadratic plus resolvents whose zeros answer the problem, if one is known."""
        return one_level(self.problem, self.x.shape)

    @cached_property
    def is_narrow(self) -> bool:
        """Whether the unknowns of that level form a chain, as those of a signal do."""
        return self.one_level is not None and is_narrow(self.one_level, self.x.shape)

    def describe(self, level: Level) -> str:
        """A level in words."""
        if level.matrix is None:
            operator = "a nonlinear operator" if level.has_jacobian else "a black box"
        elif level.is_constant:
            operator = "a linear cost" if level.has_cost else ""
        else:
            operator = "a quadratic" if level.is_quadratic else "an affine operator"
        resolvents = level.inclusion.resolvents
        penalties = sorted({_kind(each, "penalty") for each in resolvents if not each.is_set})
        sets = {_kind(each, "set") for each in resolvents if each.is_set}
        if any(has_rows(each, self.x.shape) for each in level.inclusion.parts):
            sets = sets - {"a polyhedral set"} | {"a general polyhedron"}
        terms = " and ".join(filter(None, [operator, *penalties])) or "any point"
        return f"{terms} on {' and '.join(sorted(sets))}" if sets else terms


def _kind(resolvent: Resolvent, noun: str) -> str:
    return f"a polyhedral {noun}" if resolvent.is_polyhedral else f"a {noun} that is not polyhedral"
