"""The tangent of a black box, from its values at points of its polyhedron.

The Jacobian of a monotone map has the same range as its transpose. So if the values stay in a
subspace, the map depends only on the coordinates of the point in that subspace. Long differences
give the subspace to rounding level, and few short ones give the slopes within it.
"""

import attrs
import numpy as np
from scipy import linalg, sparse

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.operators.affine import Affine, LeastSquares
from hvi_framework.operators.base import Operator, Sum
from hvi_framework.operators.estimates import Map
from hvi_framework.polyhedra.sampling import Inside

#: There are this many more differences than unknown slopes, so that a misfit can show.
_SPARE = 8
#: Differences are taken in pairs of batches, of this many at first.
_FIRST_PROBES = 24
#: The largest batch, and the most entries of the matrix that holds them.
_MAX_PROBES, _MAX_ENTRIES = 800, 20_000_000
#: Up to this many times the rounding error of the values, a number may be nothing else.
_NOISE = 30.0
#: Short differences are about this share of the point.
_SHORT = 1e-6
#: The slopes must be known to this share of the least of them, or a flat direction could hide.
_DOUBT = 0.1
#: An entry follows the tangent if it departs from it by less than this share of its change.
_MISFIT = 1e-2


@attrs.frozen(eq=False)
class Subspace:
    """Orthonormal columns that span a map's changes, their relative error, and the samples.

    ``noise`` is the typical rounding error of each entry of a value.
    """

    basis: Array
    error: float
    points: Array
    values: Array
    noise: Array

    @classmethod
    def of(cls, f: Map, inside: Inside, rng: np.random.Generator) -> "Subspace | None":
        """None if the rank is too high.

        Random forces hardly move a sum of many variables, so the later half of the samples is
        pushed along the changes that the earlier ones showed.
        """
        size, count = inside.centre.size, _FIRST_PROBES
        points, table, basis = np.empty((size, 0)), np.empty((size, 0)), np.empty((size, 0))
        while count <= _MAX_PROBES and 2 * count * size <= _MAX_ENTRIES:
            for is_random in (True, False):
                if is_random or not basis.size:
                    forces = rng.standard_normal((size, count))
                else:
                    forces = basis @ rng.standard_normal((basis.shape[1], count))
                new = np.array([inside.pushed(force) for force in forces.T])
                points, table = np.hstack([points, new.T]), np.column_stack([table, *map(f, new)])
                changes = table - table.mean(axis=1, keepdims=True)
                _, sizes, right = linalg.svd(changes, full_matrices=False, check_finite=False)
                rank = np.count_nonzero(sizes > _NOISE * EPS * norm(table))
                # Entries of the map that are equal get equal rows this way, and so stay tied.
                basis = changes @ (right[:rank].T / sizes[:rank])
            if rank + _SPARE <= points.shape[1]:
                least, rest = sizes[:rank].min(initial=np.inf), changes @ right[rank:].T
                error = max(sizes[rank:].max(initial=0.0), EPS * sizes[0]) / least
                noise = np.linalg.norm(rest, axis=1) / (points.shape[1] - rank) ** 0.5
                return cls(basis, error, points, table, noise)
            count = points.shape[1] // 2
        return None


@attrs.frozen(eq=False)
class Tangent:
    """``F(y) ≈ value + images · (coordinates · (y − x))`` on the polyhedron.

    Attributes
    ----------
    misfit
        How far each entry may depart from that, for a unit change of the coordinates.
    terms, error
        The size of the terms that each entry of ``value`` seems to be summed from, and the relative
        error of the model's other numbers.
    blur
        The length by which the misfit of the differences may move a solution.
    """

    x: Array
    value: Array
    coordinates: Array
    images: Array
    misfit: Array
    terms: Array
    error: float
    blur: float = 0.0

    @classmethod
    def at(cls, f: Map, x: Array, subspace: Subspace) -> "Tangent | None":
        """None unless the map is affine, or smooth and strictly monotone in the subspace."""
        value, moves = f(x), subspace.points - x[:, None]
        tangent, residual = cls._fitted(x, value, subspace, moves, subspace.values - value[:, None])
        if residual <= _NOISE * EPS * norm(subspace.values):
            error = norm(tangent.misfit) / (norm(tangent.images) or np.inf)
            return attrs.evolve(tangent, error=max(tangent.error, error))
        # Of different lengths, so that a kink close by does not pass for a slope.
        shares = np.linspace(0.2, 1, moves.shape[1]) * _SHORT * magnitude(x)
        moves = moves * np.minimum(shares / np.linalg.norm(moves, axis=0), 1)
        changes = np.array([f(x + move) - value for move in moves.T]).T
        tangent, residual = cls._fitted(x, value, subspace, moves, changes)
        least = linalg.eigvalsh(tangent._symmetric).min(initial=np.inf)
        if not norm(tangent.misfit) < _DOUBT * least < np.inf:
            return None
        return attrs.evolve(tangent, blur=residual / least)

    @classmethod
    def _fitted(
        cls, x: Array, value: Array, subspace: Subspace, moves: Array, changes: Array
    ) -> tuple["Tangent", float]:
        """By least squares, in the part of the subspace that the moves reach; and the residual."""
        left, sizes, right = linalg.svd(subspace.basis.T @ moves, full_matrices=False)
        noise = subspace.error * norm(moves) + EPS * magnitude(x) * moves.shape[1] ** 0.5
        kept = sizes > _NOISE * noise
        sizes, right = sizes[kept], right[kept]
        projected = changes @ right.T
        residuals = np.linalg.norm(changes - projected @ right, axis=1)
        misfit = (residuals + EPS * abs(value)) / sizes.min(initial=np.inf)
        coordinates = (subspace.basis @ left[:, kept]).T
        images = projected / sizes
        terms = abs(value) + abs(images) @ (abs(coordinates) @ abs(x)) + subspace.noise / EPS
        return cls(x, value, coordinates, images, misfit, terms, subspace.error), norm(residuals)

    @property
    def _symmetric(self) -> Array:
        slopes: Array = self.coordinates @ self.images
        return (slopes + slopes.T) / 2

    def operator(self) -> Operator | None:
        """A monotone affine operator with the tangent's solutions; None if there is none."""
        slopes, doubt = self.coordinates @ self.images, _NOISE * norm(self.misfit)
        curvatures, axes = linalg.eigh(self._symmetric)
        if curvatures.min(initial=0.0) < -doubt:
            return None
        is_real = curvatures > (0.0 if self.blur else doubt)
        rows = (axes * np.sqrt(abs(curvatures)))[:, is_real].T @ self.coordinates
        skew = (slopes - slopes.T) / 2
        if norm(skew) <= doubt and is_real.all():
            # Without its terms, the rounding of a value would count as a cost.
            cost = Affine(sparse.csr_array((self.x.size,) * 2), self.value, _terms=self.terms)
            fit = [(1.0, LeastSquares(rows, rows @ self.x))] if rows.size else []
            return Sum(((1.0, cost), *fit))
        if self.x.size**2 > _MAX_ENTRIES:
            return None
        turns = self.coordinates.T @ skew @ self.coordinates
        matrix = rows.T @ rows + (turns - turns.T) / 2
        return Affine(matrix, self.value - matrix @ self.x, _terms=self.terms)

    def holds_towards(self, f: Map, y: Array) -> bool:
        """Whether every entry of the map follows the tangent over a short step towards ``y``."""
        move = (y - self.x) * min(10 * _SHORT * magnitude(self.x) / (norm(y - self.x) or 1.0), 1.0)
        shift = self.coordinates @ move
        change = self.images @ shift
        allowed = _MISFIT * abs(change) + 10 * self.misfit * norm(shift) + _NOISE * EPS * self.terms
        return bool((abs(f(self.x + move) - self.value - change) <= allowed).all())
