"""The method that ``auto`` hands a problem on a polyhedron to."""

import math
from collections.abc import Iterator
from typing import cast

import attrs
import numpy as np

from hvi_framework import options
from hvi_framework.arrays import EPS, Array, magnitude
from hvi_framework.check.verdict import Check
from hvi_framework.drivers.continuation.auto import Auto
from hvi_framework.drivers.continuation.preparation.levels import strength
from hvi_framework.drivers.polyhedral.levels import Level, has_jacobian, prepare
from hvi_framework.drivers.polyhedral.narrowing import narrow
from hvi_framework.drivers.polyhedral.solution_sets import SolutionSet
from hvi_framework.errors import Diverged, Stalled
from hvi_framework.method import Iterate, Method
from hvi_framework.operators.affine import Pull
from hvi_framework.polyhedra.certificates import Unbounded
from hvi_framework.polyhedra.optima import NEAR_TIE, TIE, Multipliers, Optima, Prices
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.resolvents.base import Resolvent

#: After a failure, continuation has a try as well, up to this many unknowns. Its projections are
#: slow, so it is worth much only for a nonlinear operator, whose solutions may be no polyhedron.
_AFFINE_SECOND_TRY, _NONLINEAR_SECOND_TRY = 100, 1000


def _is_explicit(problem: Problem) -> str | None:
    shape = problem.shape or (1,)
    terms = [resolvent._polyhedral_terms(shape) for resolvent in problem.lower.resolvents]
    x = np.zeros(math.prod(shape)) if problem.x0 is None else problem.x0.ravel()
    for each in terms:
        if each is None:
            return (
                "its lower level may have only NegativeEntropy, and polyhedral sets and L1, "
                "alone or composed with a stored matrix"
            )
        x = each.constraints.clip(x)
    if has_jacobian(problem.lower.operator, x.reshape(shape)):
        return None
    return "it needs the lower operator's Jacobian as a matrix"


@attrs.frozen(kw_only=True)
class OptimalFace(Method):
    """Describe all the solutions of the lower level as a polyhedron, and select on that.

    A linear programme is solved by HiGHS. Any other level is solved roughly by DAQP, PIQP or an
    interior-point method, and then to rounding level on its active set. An upper level that has
    no Jacobian, or another penalty than `L1` and `NegativeEntropy`, is left to continuation on the
    set of solutions. The start is not used.

    Parameters
    ----------
    ties
        Costs within this share of each other count as equal.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> problem = hvi.Problem(hvi.Linear([1, 1, 2]) + hvi.Simplex(), hvi.Identity())
    >>> hvi.solve(problem, OptimalFace()).x.values
    array([0.5, 0.5, 0. ])
    """

    ties: float = options.number(TIE, at_least=0, below=1)
    _tol: float = attrs.field(default=1e-8, alias="_tol", repr=False)

    needs = (_is_explicit, *Auto.needs)
    default_iterations = Auto.default_iterations

    @classmethod
    def recognizes(cls, problem: Problem) -> bool:
        parts = problem.lower.parts + (problem.upper or Inclusion()).resolvents
        is_suited = any(map(_has_rows, parts)) or _is_linear_programme(problem)
        return is_suited and cls().objection(problem) is None

    def prepare(self, problem: Problem, *, tol: float, max_iterations: int) -> "OptimalFace":
        return attrs.evolve(self, _tol=tol)

    def iterate(self, problem: Problem, x0: Array, rng: np.random.Generator) -> Iterator[Iterate]:
        # Something to return if time runs out, which needs no projection to be measured.
        record = {"kkt_residual": math.nan}
        yield (last := Iterate(x0, error_estimate=math.inf, record=record, multipliers=Prices()))
        lower = prepare(problem.lower, x0)
        try:
            for last in self._by_faces(problem, lower, x0, rng):
                yield last
        except Unbounded as reason:
            raise Diverged(str(reason)) from None
        except (Stalled, Diverged):
            assert lower.field is not None
            check = Check.of(problem)
            if check.recalled(last.x) is None and (statement := check.statement(last.x, False)):
                verdict = check(statement, last.x, self._tol, ties=self.ties)
                if verdict.error < math.inf:
                    yield attrs.evolve(
                        last,
                        x=verdict.x,
                        error_estimate=max(verdict.error, EPS),
                        multipliers=verdict.prices,
                    )
            known = check.recalled(last.x)
            if known and known.is_settled:
                raise _short_of_tol() from None
            limit = _AFFINE_SECOND_TRY if lower.is_affine else _NONLINEAR_SECOND_TRY
            if lower.field.is_constant or x0.size > limit:
                raise
            yield from self._by_continuation(problem, x0, rng)

    def _by_faces(
        self, problem: Problem, lower: Level, x0: Array, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        is_affine = lower.is_affine and (problem.upper or problem.lower).operator.is_affine
        statement = Check.of(problem).statement(x0, True) if is_affine else None
        is_checked = statement is not None and statement.is_polyhedral and statement.is_searchable
        face = narrow(lower, None, self.ties, is_checked and problem.upper is None)
        route = f"the optimal face by {face.source}"
        below = None if lower.is_only_a_set else face.multipliers[-1]
        if problem.upper is None:
            yield self._checked(problem, _iterate(face, x0, route, (below,)), face, True)
            raise _short_of_tol()
        yield _iterate(face, x0, route, (below,))

        upper = prepare(problem.upper, face.x[: x0.size].reshape(x0.shape))
        for outer in filter(None, (face.wider, face) if upper.is_explicit else ()):
            try:
                chosen = narrow(upper, outer, self.ties, is_checked)
            except (Unbounded, Stalled, Diverged):
                if outer is face and lower.is_affine and upper.is_affine:
                    raise
                continue
            if chosen.error == math.inf and outer is not face:  # it is no solution
                continue
            steps = f"{route}; selection by {chosen.source}"
            found = _iterate(chosen, x0, steps, (below, chosen.multipliers[-1]))
            if lower.field and not lower.field.is_constant:  # the check may outlast the time left
                yield found
            yield self._checked(problem, found, chosen, lower.is_affine or outer is not face)
        if upper.is_explicit and upper.is_affine:
            raise _short_of_tol() if lower.is_affine else _bends()
        yield from self._on_face(problem, face, route, x0, rng)

    def _checked(self, problem: Problem, found: Iterate, optima: Optima, is_exact: bool) -> Iterate:
        """The candidate as the check polishes it, with the error that the check measures.

        Where the check cannot decide, the estimate stands if the candidate ``is_exact``: the best
        point of a set that is known to hold all the solutions.
        """
        check, prices = Check.of(problem), cast(Prices, found.multipliers)
        estimate = max(optima.error, EPS)
        if (statement := check.statement(found.x, True)) is None:
            return attrs.evolve(found, error_estimate=estimate, multipliers=None)
        verdict = check(statement, found.x, self._tol, prices=prices, ties=self.ties)
        if is_exact and not verdict.is_final and verdict.bounds(found.x)[0] <= self._tol:
            return attrs.evolve(found, error_estimate=estimate, multipliers=None)
        error, prices = max(verdict.error, EPS), verdict.prices or prices
        return attrs.evolve(found, x=verdict.x, error_estimate=error, multipliers=prices)

    def _on_face(
        self, problem: Problem, face: Optima, route: str, x0: Array, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        """Any upper level, by continuation with projections on the face."""
        solutions = SolutionSet(face, x0.shape)
        on_face, operator = Problem(solutions, problem.upper, x0), problem.lower.operator
        is_symmetric = operator.is_gradient  # then all the solutions have the same multipliers
        for iterate in self._by_continuation(on_face, x0, rng):
            error = (iterate.error_estimate or 0.0) + face.blur / magnitude(iterate.x)
            if error <= self._tol and not self._is_selected(problem, face, iterate.x):
                raise _bends()
            below = face.multipliers[-1]
            facts = _iterate(face, x0, f"{route}; {iterate.attributes['route']}", (below,))
            yield attrs.evolve(
                iterate,
                error_estimate=error,
                record={**iterate.record, **facts.record},
                attributes={**iterate.attributes, **facts.attributes},
                multipliers=facts.multipliers if is_symmetric else None,
            )
            if error > self._tol >= 2 * (iterate.error_estimate or 0.0):
                raise _short_of_tol()

    def _is_selected(self, problem: Problem, face: Optima, x: Array) -> bool:
        """Whether a point that is the best on the face is also the best of the true solutions.

        The face of a nonlinear level is that of its tangent: too wide, or at a kink too narrow. The
        conditions ask only for the upper level's value at ``x``, so any with that value will do.
        """
        if face.is_solution is not None and not face.is_solution(x.ravel()):
            return False
        if problem.lower.operator.is_affine or problem.upper is None:
            return True
        weight = strength(problem.upper, x)
        model = Pull(weight, x - problem.upper.forward(x) / weight)
        check = Check(problem.lower, Inclusion(model, problem.upper.resolvents))
        if (statement := check.statement(x, True)) is None:
            return True
        verdict = check(statement, x, self._tol, radius=self._tol, ties=self.ties)
        return verdict.bounds(x)[0] <= self._tol

    def _by_continuation(
        self, problem: Problem, x0: Array, rng: np.random.Generator
    ) -> Iterator[Iterate]:
        method = Auto().prepare(problem, tol=self._tol, max_iterations=self.default_iterations)
        return method.iterate(problem, x0, rng)


def _has_rows(part: Resolvent) -> bool:
    """Whether it is a general polyhedron, be it given as one or as a set for ``Kx``."""
    if part.composition is None:
        return part._is_programme
    return part.is_set and part._polyhedral_terms(part.shape or ()) is not None


def _is_linear_programme(problem: Problem) -> bool:
    operator, shape = problem.lower.operator, problem.shape
    if not (operator.is_affine and problem.lower.resolvents and shape and operator.lipschitz == 0):
        return False
    return bool(operator(np.zeros(shape)).any())


def _iterate(
    optima: Optima, x0: Array, route: str, levels: tuple[Multipliers | None, ...]
) -> Iterate:
    attributes = {"route": route}
    if optima.near_ties:
        attributes["remark"] = (
            f"Some costs differ by less than {NEAR_TIE:g} of their size, and count as different. "
            "If they are meant to be equal, raise ties."
        )
    return Iterate(
        optima.x[: x0.size].reshape(x0.shape),
        error_estimate=math.inf,
        record={"kkt_residual": optima.residual},
        attributes=attributes,
        multipliers=Prices(levels, optima.x),
    )


def _bends() -> Stalled:
    return Stalled(
        "The solutions of the lower level are not those of its tangent, as where a loss is flat "
        "on one side only, so they are not known as a polyhedron. Try method='dante'."
    )


def _short_of_tol() -> Stalled:
    return Stalled(
        "The optimality conditions are too ill-conditioned to place the point within tol. Raise "
        "tol, or rescale the variables."
    )
