"""The route of ``auto`` that selects on the face of all the lower level's solutions."""

import math
from collections.abc import Iterator
from typing import cast

import attrs

from hvi_framework.arrays import EPS, Array, magnitude
from hvi_framework.check.verdict import Check
from hvi_framework.drivers.polyhedral.levels import Level, prepare
from hvi_framework.drivers.polyhedral.narrowing import narrow
from hvi_framework.drivers.polyhedral.solution_sets import SolutionSet
from hvi_framework.drivers.routes import Route, Subsolver, short_of_tol, to_the_end
from hvi_framework.drivers.subproblems import strength
from hvi_framework.errors import Diverged, Stalled
from hvi_framework.method import Iterate
from hvi_framework.operators.affine import Pull
from hvi_framework.polyhedra.certificates import Unbounded
from hvi_framework.polyhedra.optima import NEAR_TIE, Multipliers, Optima, Prices
from hvi_framework.problem import Inclusion, Problem


@attrs.frozen(eq=False)
class Faces:
    """One run of the route. ``continued`` solves any problem on the set of solutions."""

    problem: Problem
    x0: Array
    _tol: float
    ties: float
    continued: Subsolver

    def iterates(self) -> Route:
        """The route. The lower level must be sparse data."""
        problem, x0 = self.problem, self.x0
        # Something to return if time runs out, which needs no projection to be measured.
        record = {"kkt_residual": math.nan}
        yield (last := Iterate(x0, error_estimate=math.inf, record=record, multipliers=Prices()))
        try:
            for last in self._by_faces(problem, prepare(problem.lower, x0), x0):
                yield last
        except Unbounded as reason:
            raise Diverged(str(reason)) from None
        except (Stalled, Diverged) as reason:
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
                raise short_of_tol() from None
            return reason
        return None

    def _by_faces(self, problem: Problem, lower: Level, x0: Array) -> Iterator[Iterate]:
        is_affine = lower.is_affine and (problem.upper or problem.lower).operator.is_affine
        statement = Check.of(problem).statement(x0, True) if is_affine else None
        is_checked = statement is not None and statement.is_polyhedral and statement.is_searchable
        face = narrow(lower, None, self.ties, is_checked and problem.upper is None)
        route = f"the optimal face by {face.source}"
        below = None if lower.is_only_a_set else face.multipliers[-1]
        if problem.upper is None:
            yield self._checked(problem, _iterate(face, x0, route, (below,)), face, True)
            raise short_of_tol()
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
            if not lower.is_constant:  # the check may outlast the time left
                yield found
            yield self._checked(problem, found, chosen, lower.is_affine or outer is not face)
        if upper.is_explicit and upper.is_affine:
            raise short_of_tol() if lower.is_affine else _bends()
        yield from self._on_face(problem, face, route, x0)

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

    def _on_face(self, problem: Problem, face: Optima, route: str, x0: Array) -> Iterator[Iterate]:
        """Any upper level, by continuation with projections on the face."""
        solutions = SolutionSet(face, x0.shape)
        on_face, operator = Problem(solutions, problem.upper, x0), problem.lower.operator
        is_symmetric = operator.is_gradient  # then all the solutions have the same multipliers
        for iterate in to_the_end(self.continued(on_face)):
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
                raise short_of_tol()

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
