"""Follow the Tikhonov path ``x(β)``, the zero of ``lower + β · upper``, to its end."""

from collections.abc import Iterator

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.check.verdict import Check
from hvi_framework.drivers.continuation.acceptance.candidates import Verdict
from hvi_framework.drivers.continuation.acceptance.verdicts import Objection, confirm, screen
from hvi_framework.drivers.continuation.paths.ends import End, is_piecewise_linear
from hvi_framework.drivers.continuation.paths.extrapolation import (
    PathPoint,
    apparent_root,
    extrapolated_limit,
    interpolate,
)
from hvi_framework.drivers.continuation.paths.progress import Estimate, Monitor
from hvi_framework.drivers.continuation.preparation.levels import near
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.drivers.subproblems import regularized, strength
from hvi_framework.errors import Diverged
from hvi_framework.inner.base import InnerState
from hvi_framework.metrics.residuals import natural_residual
from hvi_framework.problem import Inclusion

#: β falls by this much, which keeps extrapolation stable and each start near its zero.
_FACTOR = 4.0
#: The check needs only an active set, so where it finds the end β falls by this much, while
#: rounding is far off and a subproblem takes at most `_EASY` steps.
_QUICK_FACTOR, _EASY = 30.0, 12
#: The last active set lies well below the ratio of the levels, so such a path starts here.
_QUICK_START = 1e-2
#: From a start that already solves the lower level, this much of the path is skipped.
_WARM_START = _FACTOR**-4
#: Below this share of its first value, β is far under every slope that rounding leaves.
_DEPTH = 1e-30
#: The share of tol to which each point is solved, since extrapolation magnifies its error.
_SHARE = 0.05
#: The points that the highest order of extrapolation needs, beyond one for each root.
_KEPT = 6


def follow_path(
    lower: Inclusion,
    upper: Inclusion,
    x: Array,
    tol: float,
    solver: SubproblemSolver,
    check: Check | None = None,
) -> Iterator[Estimate]:
    """Yield an estimate of the limit for each β. The upper level is strongly monotone.

    ``check`` is the problem's own, if these levels are the whole problem.
    """
    solver.note("Tikhonov path")
    lower, upper = near(lower, x, solver.rng), near(upper, x, solver.rng)
    ratio, fraction = _beginning(lower, upper, x)
    beta, root = fraction * ratio, 1
    monitor, objection = Monitor(beta, _DEPTH, tol, solver), Objection()
    points: list[PathPoint] = []
    states: list[PathPoint] = []
    start, end = InnerState(x), None
    has_rows = check or (lower.joint and lower.joint._form.terms(x.shape))
    if has_rows and is_piecewise_linear(lower, upper):
        end = End(check or Check(lower, upper))
    while True:
        subproblem, share = regularized(lower, upper, beta), _SHARE / root**2
        try:
            last = solver.solve(subproblem, start, share * tol * magnitude(start.x))
        except Diverged:  # the prediction overshot to where the operator is not finite
            start = states[-1].state if states else start
            last = solver.solve(subproblem, start, share * tol * magnitude(start.x))
        point = PathPoint(beta, InnerState(last.x, last.dual, error=last.error))
        points = [*points[1 - _KEPT - max(root, 3) :], point]
        states = [*states[-1:], PathPoint(beta, last.state)]
        accuracy = tol * magnitude(last.x)

        has_factors = bool(last.linearization and last.linearization.factors)
        if exact := end and end.tried(last.x, tol, solver.has_factorised):
            x, unit = exact.x, magnitude(exact.x)
            verdict = Verdict(x, {"convergence": exact.error * unit})
            if check is None:  # the levels may be models, which only their values can confirm
                verdict = confirm(verdict, InnerState(x), lower, tol, solver)
            yield Estimate(x, verdict.error / unit, last.x, beta, True, None, check is not None)
        rounding = EPS * ratio / beta * magnitude(last.x)
        is_quick = end is not None and has_factors and last.state.steps <= _EASY
        is_quick = is_quick and _QUICK_FACTOR * rounding <= accuracy / 10
        joint = subproblem.joint
        is_flat = subproblem.operator.is_affine and joint is not None and joint.is_polyhedral
        root = 1 if is_flat else apparent_root(points, root)
        roots = {1} if is_flat else {1, 2, 3, root}
        limit = extrapolated_limit(points[-1:] if is_quick else points, sorted(roots))
        verdict = objection.upheld(limit, screen(limit, lower, upper, accuracy), lower, upper)

        dual = interpolate(states, 0).dual if subproblem.joint is None else limit.dual
        x, unit = verdict.x, magnitude(verdict.x)
        if verdict.error <= tol * unit:
            start = InnerState(x, None if upper.resolvents else dual)
            verdict = confirm(verdict, start, lower, tol, solver)
            if upper.resolvents and (away := verdict.errors["proximal step"]) > 1e3 * tol * unit:
                monitor.settled_outside(x, away)
        refutes = monitor.overturns(x, verdict.error, last) or verdict.is_drifting
        yield Estimate(x, verdict.error / unit, last.x, beta, refutes, dual, check is not None)

        monitor.observe(lower, beta, last, verdict.is_drifting)
        beta /= _QUICK_FACTOR if is_quick else max(_FACTOR, 2.0**root)
        start = InnerState(interpolate(states, beta, root).x, interpolate(states, beta).dual)
        lower, upper = near(lower, last.x, solver.rng), near(upper, last.x, solver.rng)


def _beginning(lower: Inclusion, upper: Inclusion, x: Array) -> tuple[float, float]:
    """The ratio of the two levels, which takes their units out of β, and the part to start at."""
    scale, lipschitz = strength(lower, x), lower.operator.lipschitz
    if natural_residual(lower, x, 1 / scale) <= 1e-4 * scale * norm(x):
        # Newton's method needs the whole path to find the curved face of a penalty above.
        is_flat = all(part.is_polyhedral or part.is_separable for part in upper.resolvents)
        return scale / strength(upper, x), _WARM_START if is_flat else 1.0
    if not is_piecewise_linear(lower, upper):
        return scale / strength(upper, x), 1.0
    if lipschitz and scale > lipschitz:  # a gradient step shows how large x is going to be
        x = lower.resolve(x - lower.forward(x) / lipschitz, 1 / lipschitz)
    return strength(lower, x) / strength(upper, x), _QUICK_START
