"""Give a resolvent a Jacobian that can be factorised, where it has none of its own."""

import math
from collections.abc import Set

import attrs
import numpy as np

from hvi_framework.arrays import Array, Matrix, magnitude, norm
from hvi_framework.drivers.continuation.preparation.assumptions import Refuted
from hvi_framework.linalg.jacobians import ResolventJacobian, structured
from hvi_framework.linalg.sums import dense
from hvi_framework.linalg.systems import DENSE_UNKNOWNS
from hvi_framework.operators.estimates import Map
from hvi_framework.resolvents.base import Resolvent, Scaled
from hvi_framework.resolvents.forms import Form
from hvi_framework.resolvents.sets import Box

#: The spacing of differences, and how far from the point they are taken, relative to its size.
_PROBES = ((1e-7, 0.0), (1e-9, 0.0), (1e-10, 0.0), (1e-9, 3e-8), (1e-9, 1e-6))
#: Differences are trusted to this accuracy, so a slope this near to 0 or 1 is taken to be that.
_ACCURACY = 3e-5
#: An eigenvalue of an exact Jacobian that is this near to 0 or 1 differs only by rounding.
_ROUNDING = 1e-13
#: Beyond this size, a Krylov solver on a known Jacobian is quicker than its eigendecomposition.
_SMALL = 200
#: A bound beyond this is as good as none.
_FAR = 1e30


@attrs.frozen(eq=False)
class MeasuredResolvent(Scaled):
    """A resolvent whose Jacobian can be factorised if it is separable, or small and symmetric.

    ``assumption`` names the guess that it is separable and polyhedral, if that was made, and
    ``box`` is the box that it then appears to be.
    """

    assumption: str | None = None
    box: Box | None = None
    _last: list[ResolventJacobian] = attrs.field(factory=list, init=False)

    @property
    def is_polyhedral(self) -> bool:
        return self.inner.is_polyhedral or self.assumption is not None

    @property
    def _form(self) -> Form:
        form = self.inner._form
        # The usual short spacing counts once differences along every coordinate were needed.
        resolution = _PROBES[1][0] if self._last else 0.0
        return attrs.evolve(form, terms=(self.box or self.inner)._form.terms, resolution=resolution)

    def jacobian(self, x: Array, step: float = 1.0) -> Matrix | None:
        matrix = self.inner.jacobian(x, step)
        if matrix is None:
            return self._differences(x, step)
        if (parts := structured(matrix)) or x.size > _SMALL:
            return parts or matrix
        return _decomposed(dense(matrix), _ROUNDING, 1.0) or matrix

    def _differences(self, z: Array, step: float) -> ResolventJacobian | None:
        resolve, z, stretch = _stretched(self.inner, z, step)
        x = resolve(z)
        slopes = _separable_slopes(resolve, z, x, stretch)
        if self.assumption and (slopes is None or (slopes % 1).any()):
            raise Refuted(self.assumption)
        if slopes is not None:
            return ResolventJacobian(slopes)
        # The last Jacobian holds on for as long as it is a projector that gives the right slope.
        rng, unit = np.random.default_rng(0), magnitude(x)
        for last in self._last:
            move = 10 * _short_move(x) * rng.choice([-1, 1], z.shape)
            misfit = (resolve(z + move) - x).ravel() - last @ move.ravel()
            if not last.along.any() and norm(misfit) <= _ACCURACY / 10 * abs(move).max():
                return last
        for spacing, jitter in _PROBES if z.size <= DENSE_UNKNOWNS else ():
            center = z + jitter * unit * rng.standard_normal(z.shape)
            moves = spacing * unit * np.eye(z.size).reshape(z.size, *z.shape)
            changes = np.array([resolve(center + move) for move in moves]) - resolve(center)
            # Differences across a kink are not symmetric; a nearby centre avoids it.
            matrix = changes.reshape(z.size, -1) / spacing / unit
            if found := _decomposed(matrix, _ACCURACY, stretch):
                self._last[:] = [found]
                return found
        return None


def measure_resolvent(
    resolvent: Resolvent, name: str, x: Array, rng: np.random.Generator, refuted: Set[str]
) -> MeasuredResolvent:
    """A black box is assumed polyhedral if it shows only the slopes 0 and 1, near and far."""
    assumption = f"{name} is polyhedral"
    if resolvent.is_polyhedral or assumption in refuted or resolvent.jacobian(x, 1.0) is not None:
        return MeasuredResolvent(resolvent, 1.0)
    for distance in (1.0, 1e3):
        near = x + distance * magnitude(x) * rng.standard_normal(x.shape)
        resolve, z, stretch = _stretched(resolvent, near, 1.0)
        slopes = _separable_slopes(resolve, z, resolve(z), stretch)
        if slopes is None or (slopes % 1).any():
            return MeasuredResolvent(resolvent, 1.0)
    return MeasuredResolvent(resolvent, 1.0, assumption, _as_box(resolvent, x, rng))


def _as_box(resolvent: Resolvent, x: Array, rng: np.random.Generator) -> Box | None:
    """The box between the images of two far points, if it gives the images of nearer ones."""
    lower, upper = (resolvent.resolve(np.full(x.shape, far), 1.0) for far in (-_FAR, _FAR))
    box = Box(
        np.where(lower < -_FAR / 2, -np.inf, lower), np.where(upper > _FAR / 2, np.inf, upper)
    )
    for distance, step in ((1e-3, 1.0), (1.0, 1e6), (1e3, 1e-6)):
        z = x + distance * magnitude(x) * rng.standard_normal(x.shape)
        if not np.array_equal(resolvent.resolve(z, step), box.resolve(z)):
            return None
    return box


def _stretched(resolvent: Resolvent, z: Array, step: float) -> tuple[Map, Array, float]:
    """The resolvent with a longer step, the point that it takes to the same ``x``, and the factor.

    A weak multiplier leaves ``z`` just beyond a kink, and this point is well beyond it. The slopes
    at the two are related by the resolvent identity.
    """
    x = resolvent.resolve(z, step)
    stretch = float(np.clip(30 * magnitude(x) / (norm(z - x) or magnitude(x)), 1, 1e4))
    return lambda y: resolvent.resolve(y, stretch * step), x + stretch * (z - x), stretch


def _short_move(x: Array) -> Array:
    length = 1e-8 * magnitude(x) / math.sqrt(x.size)
    return np.random.default_rng(0).uniform(length, 2 * length, x.shape)


def _separable_slopes(resolve: Map, z: Array, x: Array, stretch: float) -> Array | None:
    """The slopes, if coordinates move on their own. Any two differ in some bit of their indices."""
    move, indices = _short_move(x), np.arange(z.size).reshape(z.shape)
    for bit in range((z.size - 1).bit_length()):
        moved = (indices >> bit) % 2 == 0
        if norm((resolve(z + 10 * moved * move) - x)[~moved]) > 10 * _ACCURACY * move.max():
            return None
    ahead, behind = (
        _unstretched((resolve(y) - x) / (y - z), _ACCURACY, stretch) for y in (z + move, z - move)
    )
    # A coordinate may cross its kink within one of the probes.
    return np.where((ahead % 1 > 0) & (behind % 1 == 0), behind, ahead)


def _unstretched(slopes: Array, accuracy: float, stretch: float) -> Array:
    """The slopes at a step that is ``stretch`` times shorter."""
    slopes = np.where(slopes < accuracy, 0.0, np.where(slopes > 1 - accuracy, 1.0, slopes))
    return slopes / (slopes + (1 - slopes) / stretch)


def _decomposed(matrix: Array, accuracy: float, stretch: float) -> ResolventJacobian | None:
    """A symmetric matrix by its eigenvectors; None for any other."""
    if abs(matrix - matrix.T).max() > 3 * _ACCURACY:
        return None
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    values = _unstretched(values, accuracy, stretch)
    bent = values < 1 - _ROUNDING
    return ResolventJacobian(np.ones(len(matrix)), vectors[:, bent], values[bent])
