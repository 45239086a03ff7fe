"""Solve a game with smooth constraints on its Lagrangian, which spares every projection on them.

The unknown is ``x``, followed by a multiplier ``y ≥ 0`` for each value of the constraints ``g``.
The operator ``(F(x) + ∇g(x)ᵀ y, −g(x))`` is monotone if ``F`` is.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash.conditions import Field
from hvi_nash.entries import compressed
from hvi_nash.extension import extended
from hvi_nash.newton import solution
from hvi_nash.region import Curve
from hvi_nash.stating import Equilibria, without_curves

if TYPE_CHECKING:
    import xarray as xr

Array = hvi.toolkit.Array
magnitude = hvi.toolkit.magnitude


@attrs.frozen(eq=False)
class _Coupling:
    """``(∇g(x)ᵀ y, −g(x))``, with the values of ``g`` times their ``scales``."""

    curves: tuple[Curve, ...]
    counts: list[int]
    scales: Array

    def _split(self, z: Array) -> list[Array]:
        return np.split(z, [z.size - self.scales.size])

    def normals(self, x: Array) -> Array:
        rows = [
            curve.jacobian(x, count) for curve, count in zip(self.curves, self.counts, strict=True)
        ]
        return np.asarray(self.scales[:, None] * np.vstack(rows))

    def __call__(self, z: Array) -> Array:
        x, y = self._split(z)
        values = np.concatenate([curve.value(x) for curve in self.curves])
        return np.append(y @ self.normals(x), -self.scales * values)

    def jacobian(self, z: Array) -> Any:
        x, y = self._split(z)
        weights, normals = np.split(self.scales * y, np.cumsum(self.counts)[:-1]), self.normals(x)
        pairs = zip(self.curves, weights, strict=True)
        hessian = sum(compressed(curve.hessian(x, own, slice(None))) for curve, own in pairs)
        return sparse.block_array([[hessian, compressed(normals.T)], [compressed(-normals), None]])


def with_multipliers(
    level: Equilibria, solve: Callable[..., "xr.Dataset"], problem: hvi.Problem, **settings: Any
) -> "xr.Dataset":
    """What ``solve`` gives on the Lagrangian, as a result for ``x`` alone."""
    game, x, size = level.game, np.array(problem.x0), level.game.size
    region = game.region
    # Any equilibrium shows the scales that make the multipliers as large as x.
    found = solution(Field.of(level.operator, x.shape), region, x)
    x = found.parts[0] if found else x
    counts = [curve.value(x).size for curve in region.curves]
    count, first = sum(counts), region.matrix.shape[0]
    prices = np.maximum(found.parts[1][first : first + count], 0) if found else np.zeros(count)
    coupling = _Coupling(region.curves, counts, np.ones(count))
    slopes = np.linalg.norm(coupling.normals(x), axis=1)
    force = hvi.toolkit.strength(hvi.Inclusion(level.operator), x)
    scales = np.maximum(prices / magnitude(x), force / np.where(slopes > 0, slopes, 1.0))
    coupling = attrs.evolve(coupling, scales=scales)

    plain = hvi.Inclusion(level.operator, without_curves(game))
    lower = extended(plain, size, count, 0.0, hvi.Box(lower=0))
    lower += hvi.Function(coupling, jacobian=coupling.jacobian)
    upper = problem.upper and extended(problem.upper, size, count, 0.0, None)
    start = np.append(x, prices / scales)
    result = solve(hvi.Problem(lower, upper, start, name=problem.name), **settings)
    whole, result = result.x.values, result.isel(dim_0=slice(size))
    error = result.attrs.get("error_estimate", np.inf) * magnitude(whole) / magnitude(whole[:size])
    result.attrs["error_estimate"] = error
    if result.attrs["status"] == "converged" and error > result.attrs["tol"]:
        message = "The prices are too large for x to be placed within tol. Raise tol."
        result.attrs |= {"status": "stalled", "message": message}
    return result
