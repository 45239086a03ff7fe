"""The default method."""

from collections.abc import Iterator
from functools import partial

import attrs
import numpy as np

from hvi_framework import needs, options
from hvi_framework.arrays import EPS, Array
from hvi_framework.drivers.continuation.advice import Advice
from hvi_framework.drivers.continuation.answers import COARSEST_TOL, Answers
from hvi_framework.drivers.continuation.preparation.levels import is_nonconvex
from hvi_framework.drivers.continuation.routes import estimates
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.drivers.subproblems import (
    is_encoding,
    is_inner_loop,
)
from hvi_framework.encodings.base import FixedPointEncoding
from hvi_framework.errors import InputError
from hvi_framework.inner.anderson import Anderson
from hvi_framework.inner.base import InnerLoop
from hvi_framework.inner.newton import Newton
from hvi_framework.method import Iterate, Method
from hvi_framework.problem import Problem

#: Below rounding level the tests mean nothing.
_FINEST_TOL = 10 * EPS
_STATIONARY = {
    "solution_kind": "stationary point",
    "remark": "The upper level is not convex, so the target is a stationary point, which need "
    "not be the global minimum. Set starts to try several.",
}


def _monotone_or_gradient_upper(problem: Problem) -> str | None:
    return None if is_nonconvex(problem.upper) else needs.monotone_upper(problem)


@attrs.frozen(kw_only=True)
class Auto(Method):
    """Continuation to the selected solution, with an error estimate and nothing to tune.

    It follows the zero ``x(β)`` of ``lower + β · upper`` as β falls, and takes the limit. That
    is accepted by the optimality conditions of both levels, or for a black box by path tests.

    Parameters
    ----------
    inner
        A name or an object; by default ``"newton"``, or ``"anderson"`` if an encoding is given.
    encoding
        For a fixed-point inner loop: by default ``"bf"`` for a gradient and otherwise ``"dr"``.
        Resolvents that it cannot take are given copies of ``x``.
    starts
        For a nonconvex upper level: descend from ``x0`` and from random points, this many in
        all, and keep the stationary point of least value.
    """

    inner: InnerLoop | Method | str | None = attrs.field(default=None, validator=is_inner_loop)
    encoding: FixedPointEncoding | str | None = attrs.field(default=None, validator=is_encoding)
    starts: int = options.count(1, at_most=10_000)
    _tol: float = attrs.field(default=1e-8, alias="_tol", repr=False)

    needs = (needs.monotone_lower, _monotone_or_gradient_upper)
    default_iterations = 20_000

    def prepare(self, problem: Problem, *, tol: float, max_iterations: int) -> "Auto":
        default = Newton() if self.encoding is None else Anderson()
        return attrs.evolve(self, inner=self.inner or default, _tol=tol)

    def iterate(self, problem: Problem, x0: Array, rng: np.random.Generator) -> Iterator[Iterate]:
        if not isinstance(self.inner, InnerLoop) or isinstance(self.encoding, str):
            raise InputError("Auto must be prepared before it iterates; solve does that.")
        solver = SubproblemSolver(self.encoding, self.inner, rng, Advice.of(problem))
        facts = _STATIONARY if is_nonconvex(problem.upper) else {}
        answers = Answers(
            problem, partial(estimates, problem, starts=self.starts, solver=solver), solver
        )
        for best in answers(x0, min(max(self._tol, _FINEST_TOL), COARSEST_TOL)):
            yield Iterate(
                best.x,
                last=best.last,
                error_estimate=max(best.error, EPS),
                record={
                    "beta": best.beta,
                    "inner_steps": solver.steps,
                    "rough_error": answers.rough_error,
                },
                attributes={"route": "; ".join(solver.routes), **facts},
                multipliers=best.multipliers if problem.lower._needs_multipliers else None,
            )
