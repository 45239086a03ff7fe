"""The route of ``auto`` for any monotone problem."""

from functools import partial

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array
from hvi_framework.check.verdict import Check
from hvi_framework.drivers.continuation.advice import Advice
from hvi_framework.drivers.continuation.answers import COARSEST_TOL, Answers
from hvi_framework.drivers.continuation.choice import estimates
from hvi_framework.drivers.continuation.preparation.operators import NotMonotone
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.drivers.routes import Route
from hvi_framework.drivers.subproblems import is_nonconvex
from hvi_framework.encodings.base import FixedPointEncoding
from hvi_framework.errors import Stalled
from hvi_framework.inner.base import InnerLoop
from hvi_framework.inner.newton import Newton
from hvi_framework.method import Iterate
from hvi_framework.problem import Problem

#: Below rounding level the tests mean nothing.
_FINEST_TOL = 10 * EPS
_STATIONARY = {
    "solution_kind": "stationary point",
    "remark": "The upper level is not convex, so the target is a stationary point, which need "
    "not be the global minimum. Set starts to try several.",
}


@attrs.frozen
class Continuation:
    """Follow the zero ``x(β)`` of ``lower + β · upper`` as β falls, and take the limit."""

    inner: InnerLoop = attrs.field(factory=Newton)
    encoding: FixedPointEncoding | None = None
    starts: int = 1

    def __call__(self, problem: Problem, x0: Array, tol: float, rng: np.random.Generator) -> Route:
        solver = SubproblemSolver(self.encoding, self.inner, rng, Advice.of(problem))
        facts, x = _STATIONARY if is_nonconvex(problem.upper) else {}, x0
        answers = Answers(
            problem, partial(estimates, problem, starts=self.starts, solver=solver), solver
        )
        try:
            for best in answers(x0, min(max(tol, _FINEST_TOL), COARSEST_TOL)):
                yield Iterate(
                    x := best.x,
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
        except NotMonotone:
            raise
        except Stalled as reason:
            if (verdict := Check.of(problem).recalled(x)) and verdict.is_settled:
                raise
            return reason
        return None
