"""The primal-dual map, on one flat vector that can be relaxed and averaged in place.

Reference: the splitting of Yan (2018), with restarts to the average (Applegate et al., 2021) and
a ratio of steps that balances the two residuals (Goldstein, Li and Yuan, 2015).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from hvi_framework.arrays import Array, Shape, magnitude, norm
from hvi_framework.drivers.composed.model import find_model
from hvi_framework.problem import Inclusion
from hvi_framework.resolvents.sets import EVERYWHERE
from hvi_framework.resolvents.splitting import Splitting

#: ``τ Σ σᵢ ‖Kᵢ‖²``. It must stay below 1, and the norm of a large matrix is only an estimate.
_COUPLING = 0.95
#: The slow moves of an image meet about this share of a penalty's multipliers over its jumps.
_SOFT = 0.03
#: A flat image has no jumps to divide by, so they count as at least this share of its size.
_FLAT = 1e-3
#: Up to this many unknowns, a whole run takes less time than loading Numba.
_COMPILED = 500
#: The steps of one iteration, whose residuals and estimate cost up to a third as much again.
STEPS = 30
#: A restart comes whenever the run has grown by this share.
_GROWTH = 0.1
#: Near its bound of 2, relaxation almost halves the steps. Averaging cancels the swings it adds.
_RELAXATION = 1.95
#: The error in x is about this many times the dual residual, and about as large as the primal one.
_BALANCE = 80.0
#: The power of the residuals' ratio by which a restart changes the steps, and the largest change.
_DAMPING, _LARGEST_CHANGE = 0.3, 10.0


class Residuals(NamedTuple):
    """What a point misses of the optimality conditions.

    ``force`` is ``‖F(x) + a + Σ Kᵢᵀuᵢ‖``, with ``a ∈ A(x)``, and ``curvature`` takes it to the unit
    of ``x``. ``distance`` is from each ``Kᵢx`` to where ``uᵢ`` is a subgradient, over ``‖Kᵢ‖``.
    ``distance_by_rows`` is the same over the length of each row, so that a short one counts fully.
    """

    force: float
    curvature: float
    distance: float
    distance_by_rows: float

    @property
    def largest(self) -> float:
        """The larger residual, in the unit of ``x``."""
        return max(self.force / self.curvature, self.distance)


class Steps:
    """The map of the encoding ``pd``, with the primal step ``τ = 1 / weight``.

    A state is ``z``, then each multiplier over its step ``σᵢ``, and last ``τ Σ Kᵢᵀuᵢ``. That sum is
    linear in the state, so carrying it along saves one product in three.
    """

    def __init__(self, inclusion: Inclusion, shape: Shape) -> None:
        splitting = Splitting(inclusion.parts, shape)
        self._operator, self._primal, self._shape = inclusion.operator, splitting.primal, shape
        self._terms, self._scales = splitting.terms, splitting.scales / math.sqrt(_COUPLING)
        self._size, self.lipschitz = math.prod(shape), inclusion.operator.lipschitz or 0.0
        self._last = np.zeros(shape), self._operator(np.zeros(shape))
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], splitting.size)
        self.weight, self._blocks = self.lipschitz or 1.0, inclusion.terms
        self._row_weights = np.ones(splitting.size)
        for term in self._terms:
            if term.linear_map is not None:
                self._row_weights[term.place] = term.linear_map.row_weights
        self._model = find_model(self._operator, splitting) if self._size > _COMPILED else None

    def _parts(self, state: Array) -> tuple[Array, Array, Array]:
        size, shape = self._size, self._shape
        return state[:size].reshape(shape), state[size:-size], state[-size:].reshape(shape)

    def start(self, x: Array) -> Array:
        """The state with this point and no multipliers."""
        return np.concatenate([x.ravel(), np.zeros(self._scales.size + x.size)])

    def step(self, state: Array, move: Array) -> Array:
        """The point of a state, perhaps as a view. ``move`` receives what the map adds to it."""
        (z, duals, pull), (z_move, dual_move, pull_move) = self._parts(state), self._parts(move)
        x = z if self._primal is EVERYWHERE else self._primal.resolve(z, 1 / self.weight)
        np.multiply(self._operator(x), -1 / self.weight, out=z_move)
        if x is not z:
            z_move += x - z
        z_move -= pull
        ahead = x + z_move
        for term in self._terms:
            image = term.image(ahead)
            shifted = dual_move[term.place].reshape(image.shape)
            np.add(image, duals[term.place].reshape(image.shape), out=shifted)
            nearest = term.resolvent.resolve(shifted, term.scale**2 / (_COUPLING * self.weight))
            np.subtract(image, nearest, out=shifted)
        self._pull(dual_move, pull_move)
        z_move -= pull_move
        return x

    def advance(self, state: Array, total: Array, count: int, relaxation: float) -> None:
        """Take relaxed steps in place, and add each new state to ``total``."""
        if self._model is None:
            move = np.empty(state.size)
            for _ in range(count):
                self.step(state, move)
                daxpy(move, state, a=relaxation)
                total += state
            return
        from hvi_framework.drivers.composed.kernel import advance

        for block in self._blocks:
            block._charge(count)
        scale = self._terms[0].scale ** 2 / _COUPLING
        advance(self._model, state, total, count, relaxation, 1 / self.weight, scale)

    def _pull(self, duals: Array, out: Array) -> None:
        (first, *rest), flat = self._terms, out.reshape(-1)
        np.multiply(first.adjoint(duals[first.place]), _COUPLING / first.scale**2, out=flat)
        for term in rest:
            flat += term.adjoint(duals[term.place]) * (_COUPLING / term.scale**2)

    def _images(self, x: Array) -> Array:
        return np.concatenate([term.image(x).ravel() for term in self._terms])

    def multipliers(self, state: Array, move: Array) -> Array:
        """The ``uᵢ`` after a step, stacked."""
        found: Array = self._parts(state)[1] + self._parts(move)[1]
        return found * (self.weight / self._scales**2)

    def length(self, move: Array) -> float:
        """The size of a move, with its multipliers in the unit of ``x``."""
        z, duals, _ = self._parts(move)
        return math.hypot(norm(z), norm(duals / self._scales))

    def residuals(self, x: Array, state: Array, move: Array) -> Residuals:
        """The residuals of the step from ``state`` that gave ``x`` and ``move``."""
        z_move, dual_move, pull_move = self._parts(move)
        misses = (dual_move - self._images(z_move + pull_move)) / self._scales
        curvature = self._curvature(x, self._parts(state)[1] + dual_move)
        by_rows = norm(misses * self._row_weights)
        return Residuals(self.weight * norm(z_move), curvature, norm(misses), by_rows)

    def _curvature(self, x: Array, duals: Array) -> float:
        """That of the operator along the last move, or of the other terms if theirs is more."""
        value, (before, earlier) = self._operator(x), self._last
        self._last, moved = (x, value), norm(x - before) ** 2
        along = float(np.vdot(value - earlier, x - before)) / moved if moved else 0.0
        jumps = max(norm(self._images(x) / self._scales), _FLAT * norm(x))
        secant = self.weight * norm(duals / self._scales) / jumps if jumps else 0.0
        # Where the operator alone can hold the multipliers, it alone moves a flat region.
        pulls = (norm(term.adjoint(duals[term.place])) / term.scale**2 for term in self._terms)
        if secant > self.lipschitz and self.lipschitz * norm(x) >= self.weight * max(pulls):
            secant = self.lipschitz
        return max(min(along, self.lipschitz), _SOFT * secant) or self.weight

    def weakest_force(self, x: Array) -> float:
        """The least force, other than none, of one row of a composed term far from its kink."""
        weakest = math.inf
        for term in self._terms:
            if term.linear_map is not None:
                far, step = magnitude(x) * term.scale * self._signs[term.place], term.scale**2
                shrunk = abs(far - term.resolvent.resolve(far, step / self.weight))
                forces = self.weight / term.scale * shrunk / term.linear_map.row_weights
                weakest = forces.min(initial=weakest, where=forces > 0)
        return weakest

    def reweigh(self, state: Array, weight: float) -> None:
        """Change the steps, and the state so that it keeps its point and its multipliers."""
        z, duals, pull = self._parts(state)
        x, shrink = self._primal.resolve(z, 1 / self.weight), self.weight / weight
        z[...] = x + shrink * (z - x)
        duals *= shrink
        self._pull(duals, pull)
        self.weight = weight


def restarted(steps: Steps, x0: Array) -> Iterator[tuple[Array, Residuals, Array]]:
    """The point, its residuals and its multipliers after each iteration, without end."""
    state, done = steps.start(x0), 0
    move, average_move = np.empty((2, state.size))
    while True:
        iterations, average = max(1, int(_GROWTH * done)), np.zeros(state.size)
        relaxation = _RELAXATION - steps.lipschitz / steps.weight / 2
        for _ in range(iterations):
            steps.advance(state, average, STEPS, relaxation)
            x = steps.step(state, move).copy()
            residuals = steps.residuals(x, state, move)
            yield x, residuals, steps.multipliers(state, move)
        done += iterations
        average /= iterations * STEPS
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
