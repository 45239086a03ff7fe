"""Confirm by differences that a nonlinear operator follows its Jacobian where that matters."""

import numpy as np

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.check.fields import Smooth, Tangent
from hvi_framework.check.solved import Solved
from hvi_framework.polyhedra.optima import NOISE

#: The lengths of the differences, relative to the point. A bend fades along them; a kink does not.
_LENGTHS = (1e-3, 1e-5, 1e-7)
SHORTEST = 1e-9
#: A Newton step covers as little as one part in this many of the way to a flat root.
ORDER = 10.0
#: An entry follows its tangent if it departs by less than the first share of its change, or by
#: less than the second of the upper level's force.
_MISFIT, _WEAK = 1e-2, 1e-6
#: A random push with less than this share left over has met no null space.
_ABSORBED = 1e-6


class Slopes:
    """The tangents of the lower level. At a kink they have the slopes of one side."""

    def __init__(self, smooth: Smooth, x: Array) -> None:
        self._smooth = smooth
        self._taken_at: Array | None = x

    def tangent(self, x: Array) -> Tangent:
        """The one for a step from ``x``."""
        self._taken_at = x if self._taken_at is None else self._taken_at
        return self._smooth.tangent(x, self._taken_at)

    def moved(self, tangent: Tangent, x: Array) -> None:
        """Keep the slopes only after a long step on which they held, since it may end on a kink."""
        if self._smooth.operator is not None and norm(x - tangent.anchor) > _LENGTHS[1] * magnitude(
            x
        ):
            x = self._smooth.inside(x)
            misfit, terms = self._smooth.value(x) - tangent(x), abs(x) + np.abs(tangent.anchor)
            if (misfit**2 <= NOISE**2 * tangent.squared_terms(terms)).all():
                return
        self._taken_at = None

    def hold_along_path(self, solved: Solved, error: float) -> bool:
        """Whether ``F(x + t d) − F(x) ≈ t J d`` for small ``t > 0``.

        If not, the next slopes are taken on the other side of the kink.
        """
        piece, (x, _, d, _) = solved.piece, solved.point
        d = d * (abs(d) > 32 * solved.noise.change.d)
        if self._smooth.operator is None or not d.any():
            return True
        least, bent = max(ORDER * error / magnitude(x), SHORTEST), np.ones(x.size, dtype=bool)
        force = piece.terms(solved.point)[1][: x.size] * magnitude(x) / norm(d)
        for count, length in enumerate([*(each for each in _LENGTHS if each > least), least]):
            misfit, change, noise = self._misfits(piece.lower, x, d, length)
            # Rounding may excuse a misfit only over the longest step.
            bent &= misfit > _MISFIT * change + _WEAK * length * force + (
                -noise if count else noise
            )
            if not bent.any():
                return True
        is_here = self._taken_at is None or norm(self._taken_at - x) <= 2 * least * magnitude(x)
        self._taken_at = x + is_here * least * magnitude(x) / norm(d) * d
        return False

    def hold_along_solutions(self, solved: Solved, rng: np.random.Generator) -> bool:
        """Whether the operator is affine along a direction in which its Jacobian shows solutions.

        It is on at least one side, unless ``x`` is only near a flat root.
        """
        if self._smooth.operator is None:
            return True
        x, piece, units = solved.point.x, solved.piece, solved.units
        pushes = np.zeros((units.size, 1))
        pushes[: x.size, 0] = (
            rng.standard_normal(x.size) / np.where(units > 0, units, np.inf)[: x.size]
        )
        step = piece.respond(solved.system, pushes, 0 * pushes, _ABSORBED**2)
        direction = step.drift[0][: x.size, 0]
        if norm(step.left[0][:, 0] * units) <= _ABSORBED or not direction.any():
            return True
        (ahead, change, noise), (behind, _, _) = (
            self._misfits(piece.lower, x, sign * direction, 10 * _LENGTHS[0]) for sign in (1, -1)
        )
        return not (np.minimum(ahead, behind) > noise + _MISFIT * change).any()

    def _misfits(
        self, tangent: Tangent, x: Array, direction: Array, length: float
    ) -> tuple[Array, Array, Array]:
        """By entry: the departure from the tangent over a step, the change, and the rounding."""
        smooth, x = self._smooth, self._smooth.inside(x)
        y = smooth.inside(x + length * magnitude(x) / norm(direction) * direction)
        misfit = smooth.value(y) - smooth.value(x) - tangent.matrix @ (y - x)
        change = np.sqrt(tangent.squares @ (y - x) ** 2)
        return abs(misfit), change, NOISE * np.sqrt(tangent.squared_terms(x))
