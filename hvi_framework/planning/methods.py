"""The default method, and two that begin its plan with one route."""

import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs
import numpy as np

from hvi_framework import needs, options
from hvi_framework.arrays import Array
from hvi_framework.drivers.continuation.route import Continuation
from hvi_framework.drivers.subproblems import is_encoding, is_inner_loop, is_nonconvex
from hvi_framework.encodings.base import FixedPointEncoding
from hvi_framework.errors import InputError
from hvi_framework.inner.anderson import Anderson
from hvi_framework.inner.base import InnerLoop
from hvi_framework.inner.newton import Newton
from hvi_framework.method import Iterate, Method
from hvi_framework.planning.plan import Claim, Plan, Settings
from hvi_framework.planning.structure import Structure
from hvi_framework.planning.table import CONTINUATION, FACES, STEPS, rows_for
from hvi_framework.polyhedra.optima import TIE
from hvi_framework.problem import Problem

#: Every result of ``auto`` has these, whichever route it took.
_RECORDS = {"beta": math.nan, "inner_steps": 0, "rough_error": math.nan, "kkt_residual": math.nan}


def _monotone_or_gradient_upper(problem: Problem) -> str | None:
    return None if is_nonconvex(problem.upper) else needs.monotone_upper(problem)


def _structure(problem: Problem) -> Structure:
    return Structure(problem, np.zeros(problem.shape or (1,)) if problem.x0 is None else problem.x0)


@attrs.frozen(kw_only=True)
class Auto(Method):
    """The selected solution, with an error estimate and nothing to tune.

    It plans from the structure of the problem, as `explain` shows, and tries the routes that suit
    it in turn. An answer is accepted by the optimality conditions of both levels, or for a black
    box by tests of the route that found it.

    Parameters
    ----------
    inner
        The inner loop of continuation, which is then tried first. A name or an object; by default
        ``"newton"``, or ``"anderson"`` if an encoding is given.
    encoding
        The same for a fixed-point inner loop: by default ``"bf"`` for a gradient and otherwise
        ``"dr"``. Resolvents that it cannot take are given copies of ``x``.
    starts
        For a nonconvex upper level: descend from ``x0`` and from random points, this many in
        all, and keep the stationary point of least value.
    """

    inner: InnerLoop | Method | str | None = attrs.field(default=None, validator=is_inner_loop)
    encoding: FixedPointEncoding | str | None = attrs.field(default=None, validator=is_encoding)
    starts: int = options.count(1, at_most=10_000)
    _tol: float = attrs.field(default=1e-8, alias="_tol", repr=False)
    _plan: Plan | None = attrs.field(default=None, alias="_plan", repr=False, eq=False)

    needs = (needs.monotone_lower, _monotone_or_gradient_upper)
    default_iterations = 20_000

    def _planned(self, problem: Problem, claims: Sequence[Claim] = ()) -> Plan:
        has_loop = self.inner is not None or self.encoding is not None
        plan = Plan.of(_structure(problem), claims, CONTINUATION if has_loop else "")
        if plan.claimant and self.objection(problem):  # which no route of ours can take
            return attrs.evolve(plan, steps=tuple(s for s in plan.steps if isinstance(s, Claim)))
        return plan

    def prepare(self, problem: Problem, *, tol: float, max_iterations: int) -> "Auto":
        plan = (self._plan or self._planned(problem)).prepared(problem, tol, max_iterations)
        inner = self.inner or (Newton() if self.encoding is None else Anderson())
        return attrs.evolve(self, inner=inner, _tol=tol, _plan=plan)

    def iterate(self, problem: Problem, x0: Array, rng: np.random.Generator) -> Iterator[Iterate]:
        inner, encoding = self.inner, self.encoding
        if self._plan is None or not isinstance(inner, InnerLoop) or isinstance(encoding, str):
            raise InputError("Auto must be prepared before it iterates; solve does that.")
        settings = Settings(self._tol, Continuation(inner, encoding, self.starts))
        for iterate in self._plan.iterates(problem, x0, rng, settings):
            yield attrs.evolve(iterate, record={**_RECORDS, **iterate.record})


@attrs.frozen(kw_only=True)
class OneRoute(Method):
    """The plan of ``auto``, begun with one route."""

    _tol: float = attrs.field(default=1e-8, alias="_tol", repr=False)

    _route: ClassVar[str]

    @classmethod
    def recognizes(cls, problem: Problem) -> bool:
        rows = [] if cls().objection(problem) else rows_for(_structure(problem))
        return bool(rows) and rows[0].route == cls._route

    def prepare(self, problem: Problem, *, tol: float, max_iterations: int) -> "OneRoute":
        return attrs.evolve(self, _tol=tol)

    @property
    def _settings(self) -> Settings:
        return Settings(self._tol)

    def iterate(self, problem: Problem, x0: Array, rng: np.random.Generator) -> Iterator[Iterate]:
        plan = Plan.of(Structure(problem, x0), first=self._route)
        return plan.iterates(problem, x0, rng, self._settings, self._route)


def _is_explicit(problem: Problem) -> str | None:
    lower = _structure(problem).lower
    if lower.unread:
        return (
            "its lower level may have only NegativeEntropy, and polyhedral sets and L1, "
            "alone or composed with a stored matrix"
        )
    return None if lower.has_jacobian else "it needs the lower operator's Jacobian as a matrix"


@attrs.frozen(kw_only=True)
class OptimalFace(OneRoute):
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

    _route = FACES
    needs = (_is_explicit, *Auto.needs)
    default_iterations = Auto.default_iterations

    @property
    def _settings(self) -> Settings:
        return Settings(self._tol, ties=self.ties)


def _has_one_level(problem: Problem) -> str | None:
    structure = _structure(problem)
    if not structure.is_composed:
        return "it is for problems with a Composed term"
    if structure.one_level is None:
        return (
            "it needs convex quadratics as operators, and a lower level with one solution or "
            "that only fits a mask or orthogonal measurements"
        )
    return None


@attrs.frozen(kw_only=True)
class RestartedPrimalDual(OneRoute):
    """Relaxed primal-dual splitting with restarts, for images and other large composed problems.

    It takes a convex quadratic with any resolvents, as the only level or as the upper one above a
    fit to a mask or to orthogonal measurements. One iteration is 30 steps of the encoding ``pd``.
    It adapts their lengths, and estimates its error from its moves and its residuals. If they fall
    short on a problem of moderate size, the other routes have a try.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> jump = hvi.SquaredDistance([0, 4]) + hvi.Composed(hvi.L1(), [[-1, 1]])
    >>> hvi.solve(hvi.Problem(jump), RestartedPrimalDual()).x.values.round(9)
    array([1., 3.])
    """

    _route = STEPS
    needs = (needs.monotone_lower, needs.monotone_upper, _has_one_level)
    default_iterations = 5000
