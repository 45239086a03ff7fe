"""The method that ``auto`` hands a large problem with a composed term to.

Reference: the splitting of Yan (2018), with restarts to the average (Applegate et al., 2021) and
a ratio of steps that balances the two residuals (Goldstein, Li and Yuan, 2015).
"""

import math
from collections.abc import Iterator
from itertools import islice

import attrs
import numpy as np

from hvi_framework import needs
from hvi_framework.arrays import Array, magnitude
from hvi_framework.drivers.composed.continuation import better, is_narrow, second_try
from hvi_framework.drivers.composed.estimate import ROUNDING, Curvature, Moves, falls_steadily
from hvi_framework.drivers.composed.levels import one_level
from hvi_framework.drivers.composed.steps import Residuals, Steps
from hvi_framework.drivers.composed.twins import Twins
from hvi_framework.errors import Stalled
from hvi_framework.method import Iterate, Method
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.resolvents.base import Resolvent

#: Up to this many unknowns, Newton's method gives more digits in about the same time.
_LARGE = 1000
#: Continuation gets its try after this many iterations, by which most runs that end have ended.
_PATIENCE = 4000
#: The steps of one iteration, whose residuals and estimate cost up to a third as much again.
_STEPS = 30
#: A restart comes whenever the run has grown by this share.
_GROWTH = 0.1
#: Near its bound of 2, relaxation almost halves the steps. Averaging cancels the swings it adds.
_RELAXATION = 1.95
#: The error in x is about this many times the dual residual, and about as large as the primal one.
_BALANCE = 80.0
#: The power of the residuals' ratio by which a restart changes the steps, and the largest change.
_DAMPING, _LARGEST_CHANGE = 0.3, 10.0
#: Unless the force that is left is below this share of a term's, that term may still be pushing.
_RESOLVED = 0.1
#: Residuals and moves below this share of the point are the rounding errors of a few steps.
_STILL = ROUNDING / 10
#: Runs that end together may share some of their error.
_TWINS_MARGIN = 2.0


def _has_one_level(problem: Problem) -> str | None:
    if not any(part.composition for part in _parts(problem)):
        return "it is for problems with a Composed term"
    if one_level(problem, problem.shape or ()) is None:
        return (
            "it needs convex quadratics as operators, and a lower level with one solution or "
            "that only fits a mask or orthogonal measurements"
        )
    return None


def _parts(problem: Problem) -> tuple[Resolvent, ...]:
    return problem.lower.resolvents + (problem.upper or Inclusion()).resolvents


@attrs.frozen(kw_only=True)
class RestartedPrimalDual(Method):
    """Relaxed primal-dual splitting with restarts, for images and other large composed problems.

    It takes a convex quadratic with any resolvents, as the only level or as the upper one above a
    fit to a mask or to orthogonal measurements. One iteration is 30 steps of the encoding ``pd``.
    It adapts their lengths, and estimates its error from its moves and its residuals. If they fall
    short on a problem of moderate size, continuation has a try.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> jump = hvi.SquaredDistance([0, 4]) + hvi.Composed(hvi.L1(), [[-1, 1]])
    >>> hvi.solve(hvi.Problem(jump), RestartedPrimalDual()).x.values.round(9)
    array([1., 3.])
    """

    _tol: float = attrs.field(default=1e-8, alias="_tol", repr=False)

    needs = (needs.monotone_lower, needs.monotone_upper, _has_one_level)
    default_iterations = 5000

    @classmethod
    def recognizes(cls, problem: Problem) -> bool:
        parts = _parts(problem)
        outer = [part.composition[0] for part in parts if part.composition]
        if not outer or any(part._is_programme for part in (*parts, *outer)):
            return False
        shape = problem.shape or ()
        if math.prod(shape) <= _LARGE or cls().objection(problem) is not None:
            return False
        inclusion = one_level(problem, shape)
        return inclusion is not None and not is_narrow(inclusion, shape)

    def prepare(self, problem: Problem, *, tol: float, max_iterations: int) -> "Method":
        return attrs.evolve(self, _tol=tol)

    def iterate(self, problem: Problem, x0: Array, rng: np.random.Generator) -> Iterator[Iterate]:
        iterates = self._by_steps(problem, x0)
        for last in islice(iterates, _PATIENCE):
            yield last
        rival = yield from second_try(problem, x0, last, self._tol, rng)
        for last in iterates:
            yield better(last, rival)
        raise Stalled("The iterates stand still at rounding level. Raise tol.")

    def _by_steps(self, problem: Problem, x0: Array) -> Iterator[Iterate]:
        """The iterates, until they stand still."""
        inclusion = one_level(problem, x0.shape)
        assert inclusion is not None
        steps, moves = Steps(inclusion, x0.shape), Moves(x0)
        curvature = Curvature(inclusion, x0.shape)
        twins, distances = None, []

        def run(start: Array) -> Iterator[Array]:
            return (x for x, _, _ in _restarted(Steps(inclusion, x0.shape), start))

        for count, (x, residuals, multipliers) in enumerate(_restarted(steps, x0), 1):
            size, remaining = magnitude(x), moves.remaining(x)
            estimate = max(curvature.error(remaining, residuals, count) / size, ROUNDING)
            if not curvature.is_definite and residuals.force > _RESOLVED * steps.weakest_force(x):
                estimate = math.inf
            distances.append(residuals.distance)
            is_settling = residuals.distance <= ROUNDING * size or falls_steadily(distances)
            if estimate <= self._tol and not is_settling:
                estimate = math.inf
            if not curvature.is_definite and residuals.largest > _STILL * size:
                if twins is None and estimate <= self._tol:
                    twins = Twins(run, inclusion, x, self._tol)
                if twins is not None:
                    estimate = max(estimate, _TWINS_MARGIN * twins.distance(x) / size)
            yield Iterate(
                x,
                error_estimate=estimate,
                record={"kkt_residual": residuals.largest / size, "step": 1 / steps.weight},
                attributes={} if estimate <= self._tol else {"remark": _remark(estimate)},
                multipliers=multipliers if problem.lower._needs_multipliers else None,
            )
            if max(remaining, residuals.largest) <= _STILL * size:
                return


def _remark(estimate: float) -> str:
    if estimate < 1:
        return f"The relative error is estimated at {estimate:.1e}."
    return (
        "The error has no estimate yet. If that lasts, check that there is a solution, and that no "
        "weight is many orders below the others, and no rows or columns are nearly dependent."
    )


def _restarted(steps: Steps, x0: Array) -> Iterator[tuple[Array, Residuals, Array]]:
    state, done = steps.start(x0), 0
    move, average_move = np.empty((2, state.size))
    while True:
        iterations, average = max(1, int(_GROWTH * done)), np.zeros(state.size)
        relaxation = _RELAXATION - steps.lipschitz / steps.weight / 2
        for _ in range(iterations):
            steps.advance(state, average, _STEPS, relaxation)
            x = steps.step(state, move).copy()
            residuals = steps.residuals(x, state, move)
            yield x, residuals, steps.multipliers(state, move)
        done += iterations
        average /= iterations * _STEPS
        x = steps.step(average, average_move).copy()
        if steps.length(average_move) < steps.length(move):
            state, move, average_move = average, average_move, move
            residuals = steps.residuals(x, state, move)
        state += move
        steps.reweigh(state, max(steps.lipschitz, steps.weight * _change(residuals)))


def _change(residuals: Residuals) -> float:
    """The factor on the dual steps, and divisor of the primal one, that evens the residuals."""
    force, curvature, distance, _ = residuals
    if not (force or distance):
        return 1.0
    change: float = (_BALANCE * distance * curvature / force) ** _DAMPING if force else math.inf
    return min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
