"""Test how far a point is from the solutions of the lower level.

A proximal step with weight α moves a point by its distance from the solutions along every
eigenvalue above α, and by rounding errors divided by α along the null space. So the smallest
useful α is the one at which rounding stays below the accuracy that is wanted. The other two tests
look below that α, where rounding leaves something to see.
"""

from contextlib import suppress

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.drivers.continuation.solver import Solution, SubproblemSolver, with_true_dual
from hvi_framework.drivers.subproblems import regularized, strength
from hvi_framework.errors import Diverged
from hvi_framework.inner.base import InnerState
from hvi_framework.inner.normal_map import Linearization, NormalMap
from hvi_framework.problem import Inclusion

#: A residual this many times the rounding error is taken to be real.
_SIGNIFICANT = 100.0
#: Where constraints meet at a shallow angle, the selection is off by more than the point is.
_MARGIN = 10.0
#: Weights relative to the level: the least that a dense matrix resolves, and one that is far
#: below the slope at any root of order up to ten.
_DEEP, _DEEPEST = 1e-13, 1e-100


def finest_weight(lower: Inclusion, x: Array, tol: float, solver: SubproblemSolver) -> float:
    """The α at which a significant residual moves ``x`` by ``tol``."""
    scale = strength(lower, x)
    noise = max(norm(solver.rounding(lower, x)), EPS / 4 * scale * magnitude(x))
    return min(_SIGNIFICANT * noise / (tol * magnitude(x)), scale)


def proximal_step(
    lower: Inclusion, start: InnerState, alpha: float, tol: float, solver: SubproblemSolver
) -> Solution:
    """The zero of ``lower + α (x − start)``, to a fifth of ``tol``."""
    subproblem = regularized(lower, alpha=alpha, anchor=start.x)
    return solver.solve(subproblem, start, tol / 5 * magnitude(start.x))


def proximal_error(
    lower: Inclusion, start: InnerState, tol: float, solver: SubproblemSolver
) -> tuple[Solution, float, bool]:
    """The step with the finest weight, the distance that it shows, and whether it drifts on."""
    alpha = finest_weight(lower, start.x, tol, solver)
    start = start if lower.joint is None else with_true_dual(lower, start.x, start.dual)
    first = proximal_step(lower, start, alpha, tol, solver)
    moved = norm(first.x - start.x)
    if moved <= tol * magnitude(start.x):
        return first, moved + first.error + _MARGIN * max(0.0, moved - first.error), False
    second = proximal_step(lower, first.state, alpha, tol, solver)
    further = norm(second.x - first.x)
    is_drifting = further > moved / 2 and further > 2 * (first.error + second.error)
    return second, moved + 2 * further + second.error, is_drifting


def _linearized(
    lower: Inclusion, x: Array, dual: Array, depth: float
) -> tuple[Linearization, float]:
    """The derivative of the normal map with a proximal term, and that term's weight."""
    assert lower.joint is not None
    scale = strength(lower, x)
    alpha = depth * max(scale, lower.operator._noise / EPS / magnitude(x))
    operator = regularized(lower, alpha=alpha, anchor=x).operator
    normal_map = NormalMap(operator, lower.joint, 1 / scale)
    return normal_map.linearize(normal_map(x + dual / scale)), alpha


def _noise(lower: Inclusion, linear: Linearization, solver: SubproblemSolver) -> list[Array]:
    """A few samples of the rounding error of the residual."""
    at, of_dual = linear.at, linear.normal_map.dual_rounding
    return [solver.rounding(lower, at.x) + 2 * of_dual(at, solver.rng) for _ in range(4)]


def newton_error(lower: Inclusion, point: Solution, solver: SubproblemSolver) -> float:
    """The Newton step at a far smaller α, if it stands out from the step that rounding causes.

    This finds eigenvalues that are tiny only because of units, which rounding does not hide.
    It needs a factorisation, and is zero where there is none.
    """
    with suppress(np.linalg.LinAlgError):
        linear, alpha = _linearized(lower, point.x, point.dual, _DEEP)
        if linear.factors is None:
            return 0.0
        step = linear.distance(linear.at.residual)
        noise = max(map(linear.distance, _noise(lower, linear, solver)), key=norm)
        if lower.operator.is_affine and alpha * norm(linear.distance(noise)) < 0.1 * norm(noise):
            # No null space absorbs the rounding, so both steps are real errors.
            return max(norm(step), norm(noise))
        if norm(step) > _SIGNIFICANT * norm(noise):
            return norm(step)
    return 0.0


def slope_error(
    lower: Inclusion, point: Solution, allowed: float, solver: SubproblemSolver
) -> float:
    """How far the residual keeps pointing on along Newton's direction.

    At a root of order p a Newton step covers only 1 / p of the way, and a proximal one may cover
    nothing. The sign of the residual shows the distance, however small its size.
    """
    if lower.operator.is_affine and all(part.is_polyhedral for part in lower.parts):
        return 0.0
    x, dual, distance = point.x, point.dual, 0.0
    with suppress(np.linalg.LinAlgError, Diverged):
        for depth in (_DEEP, _DEEPEST):
            linear, _ = _linearized(lower, x, dual, depth)
            at, normal_map = linear.at, attrs.evolve(linear.normal_map, operator=lower.operator)
            direction = -(at.residual if linear.factors is None else linear.distance(at.residual))
            noise = _SIGNIFICANT * np.max(np.abs(_noise(lower, linear, solver)), axis=0)
            length = allowed / 8
            while direction.any() and length < magnitude(x):
                ahead = normal_map(at.z + length / norm(direction) * direction)
                move = ahead.x - at.x
                points_on = np.vdot(ahead.residual, move) < -norm(noise * move)
                if not (points_on and ahead.size <= 2 * at.size + norm(noise)):
                    break
                # The root is within twice this length, and flatter ones beside it twice again.
                distance, length = max(distance, 4 * norm(move)), 2 * length
            if linear.factors is None or norm(direction) > allowed:
                break
            # This step removes the simple roots' residuals, which would outweigh a flat one's.
            x = normal_map(at.z + direction).x
    return distance
