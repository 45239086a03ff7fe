"""Run the tests: the cheap ones on every candidate, and the others on one that passes those."""

import math

from hvi_framework.arrays import magnitude, norm
from hvi_framework.drivers.continuation.acceptance import active_set, lower_level
from hvi_framework.drivers.continuation.acceptance.candidates import Candidate, Verdict
from hvi_framework.drivers.continuation.preparation.levels import near
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.drivers.subproblems import into_domain, regularized
from hvi_framework.inner.base import InnerState
from hvi_framework.problem import Inclusion

#: A pull of this many times the limit's own error is no mere effect of that error.
_CLEAR = 10.0


def screen(limit: Candidate, lower: Inclusion, upper: Inclusion, accuracy: float) -> Verdict:
    """The tests of a Tikhonov path's limit that solve no subproblem."""
    if not math.isfinite(limit.error):
        return Verdict(limit.x, {"convergence": math.inf})
    x = into_domain(regularized(lower, upper, limit.beta), limit.x)
    errors = {"convergence": limit.error + norm(x - limit.x)}
    if lower.resolvents or upper.resolvents:
        errors["multiplier"] = active_set.multiplier_error(limit, x, lower, upper)
        errors["face"] = active_set.face_error(limit, lower, upper, accuracy)
        errors["skew"] = active_set.skew_error(limit, x, lower, upper)
    return Verdict(x, errors)


class Objection:
    """The last failure of the multiplier test, which stands once rounding is enough to hide it."""

    def __init__(self) -> None:
        self._refused: Verdict | None = None

    def upheld(
        self, limit: Candidate, verdict: Verdict, lower: Inclusion, upper: Inclusion
    ) -> Verdict:
        """The verdict, with the earlier failure if that was at the same point."""
        pull, error = verdict.errors.get("multiplier", 0.0), verdict.errors["convergence"]
        if (refused := self._refused) is not None and pull < refused.errors["multiplier"]:
            earlier = refused.errors["multiplier"]
            is_same = norm(verdict.x - refused.x) <= 2 * (error + refused.errors["convergence"])
            if is_same and earlier < 4 * active_set.multiplier_rounding(limit, lower, upper):
                return Verdict(verdict.x, {**verdict.errors, "multiplier": earlier})
        # On a curved set the test has an error of its own, which a smaller β rightly removes.
        is_flat = all(part.is_polyhedral for part in (*lower.parts, *upper.parts))
        if is_flat and _CLEAR * error < pull < math.inf:
            self._refused = verdict
        return verdict


def confirm(
    verdict: Verdict, start: InnerState, lower: Inclusion, tol: float, solver: SubproblemSolver
) -> Verdict:
    """If the point is within ``tol`` so far, add the tests that it solves the lower level.

    ``start`` is that point, with the dual variable that the inner loop starts best from.
    """
    allowed = tol * magnitude(verdict.x)
    if not verdict.error <= allowed:
        return verdict
    step, distance, is_drifting = lower_level.proximal_error(lower, start, tol, solver)
    errors = {**verdict.errors, "proximal step": distance}
    if distance <= allowed and lower.joint is not None:
        lower = near(lower, step.x, solver.rng)
        errors["Newton step"] = lower_level.newton_error(lower, step, solver)
        errors["slope"] = lower_level.slope_error(lower, step, allowed, solver)
        is_drifting = errors["Newton step"] > allowed and lower.operator.is_affine
    return Verdict(verdict.x, errors, is_drifting)
