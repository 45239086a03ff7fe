"""Any resolvent with a Jacobian, as rows that hold near one point.

Let ``p = R(p − γ u)``, where ``u`` is the term's multiplier. An eigenvector of the Jacobian of
``R`` with the eigenvalue 0 is a constraint on ``p``, one with 1 leaves ``p`` free, and any other is
a soft row, which stands for curvature.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, Shape, magnitude, norm, point
from hvi_framework.check.fields import Tangent
from hvi_framework.check.rows import Group
from hvi_framework.check.solved import Solved
from hvi_framework.linalg.sums import dense
from hvi_framework.polyhedra.optima import NOISE
from hvi_framework.resolvents.base import Resolvent

#: An eigenvalue this near to 0 or 1, or an entry of an eigenvector this small, is rounding.
_ROUNDING = 1e-13
#: Where the lower level presses on a term, ``w`` is added to ``y`` in this proportion, to show the
#: constraints that only the upper level holds. Curvature below the second number is then its.
_NUDGE, _SLIGHT = 1e-8, 1e-6
#: Normals are sampled this near to the point at least, relative to its size.
_NEAR = 1e-12
#: A probe of this relative length that the projection moves by less than rounding lies in the set.
_PROBE = 1e-8


class Multipliers(NamedTuple):
    """A term's part of ``y`` and of ``w``."""

    y: Array
    w: Array


class Linearised(NamedTuple):
    """A term near a point.

    ``known`` is the part of its multipliers that the rows leave as it is. Those of the rows start
    from ``start``, and stand for multiples of the columns of ``basis``.
    """

    rows: Group
    basis: Array
    known: Multipliers
    start: Array
    radius: float


@attrs.frozen(eq=False)
class Curved:
    """``g(matrix · x + shift)``, where ``g`` takes points of this shape."""

    resolvent: Resolvent
    matrix: Array
    shape: Shape
    is_upper: bool
    shift: Array | float = 0.0

    @property
    def gain(self) -> float:
        """The typical length of a row of the matrix."""
        return norm(self.matrix) / math.sqrt(len(self.matrix)) or 1.0

    def image(self, x: Array) -> Array:
        """The point at which ``g`` is taken."""
        image: Array = self.matrix @ x + self.shift
        return image

    def resolve(self, p: Array, step: float) -> Array:
        """That of ``g``, on flat points."""
        return point(self.resolvent.resolve(p.reshape(self.shape), step)).ravel()

    def _step(self, p: Array, multiplier: Array) -> float:
        """The step at which the multiplier is as long as the point."""
        if self.resolvent.is_set:
            return magnitude(p) / (norm(multiplier) or 1.0)
        step, probe = 1.0, magnitude(p) * np.random.default_rng(0).standard_normal(p.size)
        for _ in range(8):
            step *= np.clip(
                0.1 * norm(probe) / (norm(self.resolve(probe, step) - probe) or 1e-300), 1e-4, 1e4
            )
        return step

    def normal(self, p: Array, radius: float) -> Array:
        """A multiplier for everything within ``radius`` of ``p``: zero inside a set."""
        radius = max(radius, _NEAR * magnitude(p))
        if not self.resolvent.is_set:
            step = self._step(p, p) * max(10 * radius / magnitude(p), 1e-7)
            return (self.resolve(p, step) - p) / step
        probes = radius * np.random.default_rng(0).standard_normal((16, p.size))
        pushes = np.array([self.resolve(z, 1.0) - z for z in p + np.vstack([probes, -probes])])
        total = pushes.sum(axis=0) + pushes[np.square(pushes).sum(axis=1).argmax()]
        return total / norm(total) if norm(total) > 1e3 * EPS * magnitude(p) else 0 * p

    def start(self, x: Array, radius: float, force: float) -> Multipliers:
        """A first guess, in which a set that ``x`` touches holds it with about this force."""
        normal = self.normal(self.image(x), radius * self.gain)
        if self.resolvent.is_set:
            return Multipliers(0 * normal, force * normal)
        return Multipliers(0 * normal, normal) if self.is_upper else Multipliers(normal, 0 * normal)

    def is_pressed(self, multipliers: Multipliers) -> bool:
        """Whether the lower level has a say in it."""
        return not self.is_upper and (bool(multipliers.y.any()) or not self.resolvent.is_set)

    def linearise(self, x: Array, multipliers: Multipliers) -> Linearised:
        """The rows at ``x``, after the multipliers are made valid."""
        p, (y, w), is_pressed = self.image(x), multipliers, self.is_pressed(multipliers)
        step = self._step(p, y if is_pressed else w)
        nudge = _NUDGE * magnitude(p) / step / norm(w) if is_pressed and w.any() else 0.0
        z = p - step * (y + nudge * w if is_pressed else w)
        nearest = self.resolve(z, step)
        jacobian = dense(self.resolvent.jacobian(z.reshape(self.shape), step))
        slopes, basis = np.linalg.eigh((jacobian + jacobian.T) / 2)
        kept = slopes < 1 - _ROUNDING
        slopes, basis = slopes[kept] * (slopes[kept] > _ROUNDING), basis[:, kept]
        basis[abs(basis) < _ROUNDING] = 0
        softness, valid = step * slopes / (1 - slopes), (nearest - z) / step
        radius = float(softness.max(initial=0.0)) * norm(valid)

        if is_pressed:
            is_upper = (1 - slopes < _SLIGHT) & (nudge > 0)
            softness = np.where(is_upper, nudge * softness, softness)
            known, start = Multipliers(valid, 0 * w), (w @ basis) * (slopes == 0)
        else:
            is_upper = (slopes > 0) | self.is_upper
            known, start = Multipliers(0 * y, valid), np.zeros(slopes.size)
        limits = (nearest - self.shift) @ basis
        rows = Group(basis.T @ self.matrix, limits, limits, 0.0, softness, is_upper)
        return Linearised(rows, basis, known, start, radius)

    def rounding(self, p: Array) -> float:
        """The error of a projection near ``p``, which a distant centre makes larger."""
        moves = 1e-12 * magnitude(p) * np.random.default_rng(0).standard_normal((4, p.size))
        z = p - magnitude(p) * self.normal(p, 0.0)
        middle = self.resolve(z, 1.0)
        bends = (self.resolve(z + m, 1.0) - 2 * middle + self.resolve(z - m, 1.0) for m in moves)
        return (
            max(EPS * magnitude(p), *map(norm, bends)) if math.isfinite(norm(middle)) else math.inf
        )

    def corrected(self, p: Array, y: Array, w: Array) -> Multipliers:
        """Multipliers from a linear system, made ones that the term can have."""
        if y.any() and self.is_upper:  # the lower level outweighs the term, so it must give way
            return Multipliers(0 * y, w + (norm(w) or 1.0) / norm(y) * y)
        if y.any() and self.resolvent.is_set:
            z = self.resolve(p, 1.0) - magnitude(p) / norm(y) * y
            if norm(self.resolve(z, 1.0) - z) <= _PROBE * magnitude(p):  # it pulls
                return Multipliers(0 * y, 0 * w)
        return Multipliers(y, w)

    def resistance(self, p: Array, d: Array) -> Array | None:
        """The normal that a lower set sets against the slope ``d``; None if that points inwards."""
        if self.is_upper or not self.resolvent.is_set:
            return None
        turn = self.matrix @ d
        z = p + _PROBE * magnitude(p) / (norm(turn) or 1.0) * turn
        push = self.resolve(z, 1.0) - z
        return push if norm(push) > _ROUNDING * magnitude(p) else None


@attrs.define(eq=False)
class CurvedTerms:
    """Those of a problem, with their multipliers and their rows at the last point."""

    terms: tuple[Curved, ...]
    multipliers: list[Multipliers]
    linearised: list[Linearised] = attrs.field(factory=list)

    def linearise(
        self, x: Array, lower: Tangent, upper: Tangent | None
    ) -> tuple[Tangent, Tangent | None]:
        """Take the rows at ``x``, and add the forces that they leave out to the two levels."""
        self.linearised = [
            t.linearise(x, m) for t, m in zip(self.terms, self.multipliers, strict=True)
        ]
        for term, each in zip(self.terms, self.linearised, strict=True):
            lengths = np.linalg.norm(term.matrix, axis=0)
            first, second = (lengths * norm(part) / part.size**0.5 for part in each.known)
            lower = lower.pushed(-each.known.y @ term.matrix, first)
            upper = upper and upper.pushed(-each.known.w @ term.matrix, second)
        return lower, upper

    def update(self, solved: Solved, negligible: float) -> tuple[bool, bool]:
        """Take the multipliers from a solution, whose last rows are these terms'.

        Say whether the lower level began or ceased to press on one, and whether all are steady.
        """
        end = solved.units.size - sum(each.start.size for each in self.linearised)
        is_switched, is_steady, has_upper = False, True, solved.piece.upper is not None
        for number, (term, each) in enumerate(zip(self.terms, self.linearised, strict=True)):
            own, before = slice(end, end := end + each.start.size), self.multipliers[number]
            p, was_pressed = term.image(solved.point.x), term.is_pressed(before)
            counted = ~(was_pressed & (each.rows.softness > 0) & ~np.asarray(each.rows.is_upper))
            y = each.known.y + each.basis @ solved.point.y[own]
            w = each.known.w + each.basis @ (solved.point.w[own] * counted)
            of_y = norm(solved.doubts.y[own]) + NOISE * norm(each.known.y)
            of_w = norm(solved.doubts.w[own]) + NOISE * norm(each.known.w)
            y, w = y * (norm(y) > of_y), w * (norm(w) > of_w and (has_upper or not was_pressed))
            is_steady &= norm(y - before.y) <= of_y + negligible * norm(y)
            is_steady &= not has_upper or norm(w - before.w) <= of_w + negligible * norm(w)
            found = term.corrected(p, y, w)
            is_switched |= term.is_pressed(found) != was_pressed
            is_idle = not (solved.piece.lower.is_symmetric or np.any(found))
            if is_idle and (push := term.resistance(p, solved.point.d)) is not None:
                found, is_steady = Multipliers(found.y, EPS * push), False
            self.multipliers[number] = found
        return is_switched, is_steady
