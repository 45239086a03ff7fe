"""Decide whether an iterate has converged, and what its error is known to be."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.check.verdict import Check, Verdict
from hvi_framework.drivers.subproblems import into_domain
from hvi_framework.drivers.warm import active_set
from hvi_framework.errors import Diverged
from hvi_framework.method import Iterate
from hvi_framework.metrics.residuals import natural_residual
from hvi_framework.operators.estimates import slopes_near
from hvi_framework.polyhedra.optima import Prices
from hvi_framework.problem import ActiveSet, Problem

#: What an error rests on.
CONDITIONS, ESTIMATE = "optimality conditions", "estimate"


class Finding(NamedTuple):
    """Whether an iterate has converged, and its error, which is None if it claims none."""

    has_converged: bool
    error: float | None
    evidence: str = ESTIMATE


class Judge:
    """Holds a method's claims against the problem. ``known`` is the check that the run itself uses.

    A claim is never lowered, since the method may solve more levels than the problem has.
    """

    def __init__(self, problem: Problem, tol: float, ties: float, known: Check) -> None:
        self._problem, self._tol, self._ties = problem, tol, ties
        self._known, self._check = known, Check(problem.lower, problem.upper)

    def finding(self, iterate: Iterate, residual: float) -> Finding:
        """Judge an iterate whose natural residual with step 1 is ``residual``."""
        x, claim, tol = iterate.x, iterate.error_estimate, self._tol
        if claim is None:
            return Finding(self._problem.upper is None and self._is_solved(x, residual), None)
        if not claim < math.inf:
            return Finding(False, math.inf)
        if (verdict := self._verdict(iterate, claim)) is not None:
            least, greatest = verdict.bounds(x)
            if greatest <= max(tol, claim) or verdict.is_final or least > max(tol, claim):
                evidence = CONDITIONS if greatest < math.inf else ESTIMATE
                return Finding(max(claim, greatest) <= tol, max(claim, greatest), evidence)
        if claim > tol:
            return Finding(False, claim)
        return Finding(True, claim) if self._is_near(x, residual) else Finding(False, math.inf)

    def is_known(self, iterate: Iterate) -> bool:
        """Whether the run has checked this point already."""
        return self._known.recalled(iterate.x) is not None

    def active_set(self, x: Array) -> ActiveSet:
        """That of the answer, for a later run to start from."""
        return active_set(self._known if self._known.recalled(x) else self._check, x)

    def _verdict(self, iterate: Iterate, claim: float) -> Verdict | None:
        x, prices = iterate.x, iterate.multipliers
        if verdict := self._known.recalled(x):
            return verdict
        prices = prices if isinstance(prices, Prices) else None
        statement = self._check.statement(x, prices is not None)
        if statement is None:
            return None
        radius = 0.0 if prices else max(claim, self._tol)
        return self._check(statement, x, self._tol, radius=radius, prices=prices, ties=self._ties)

    def _relative(self, x: Array, enough: float = 0.0) -> float:
        """The natural residual with the step ``1 / L``, in the unit of ``x``.

        A longer step gives no smaller residual. So L need not be estimated in full, which takes
        many projections, if a first slope already gives ``enough`` or less.
        """
        lower = self._problem.lower
        try:
            scale = lower.operator.lipschitz
            if scale is None:
                rng = np.random.default_rng(0)
                slopes = slopes_near(lower.operator, x, partial(into_domain, lower._domain), rng)
                first = next(slopes, 0.0)
                if first and enough:
                    rough = natural_residual(lower, x, 1 / first) / first
                    if rough <= enough:
                        return rough
                scale = max([first, *slopes])
            scale = scale or norm(lower.forward(x)) / magnitude(x) or 1.0
            return natural_residual(lower, x, 1 / scale) / scale
        except Diverged:
            return math.inf

    def _is_solved(self, x: Array, residual: float) -> bool:
        """Whether the residual is small, both as it stands and relative to the operator."""
        if "lower_residual" in self._problem.metrics:
            return residual <= self._tol
        if not residual <= max(self._tol, 1e-3 * norm(x)):
            return False
        relative = self._relative(x)
        return max(residual, relative) <= self._tol or relative <= 10 * EPS * norm(x)

    def _is_near(self, x: Array, residual: float) -> bool:
        """Whether the lower level allows ``x`` to be within ``tol`` of a solution."""
        if "lower_residual" in self._problem.metrics:
            return residual <= self._tol
        # The residual with step 1/L is at most three times the distance to a solution.
        allowed = 3 * max(self._tol, 10 * EPS) * magnitude(x)
        return self._relative(x, allowed) <= allowed
