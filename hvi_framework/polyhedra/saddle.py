"""The linear systems of optimality conditions, which may be singular."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from hvi_framework.arrays import Array, Matrix, norm, point
from hvi_framework.errors import Stalled
from hvi_framework.linalg.dense import lu
from hvi_framework.linalg.elimination import Inverse, TooLarge
from hvi_framework.linalg.saddles import refined, sparse_inverse
from hvi_framework.polyhedra.constraints import rescaled, row_maxima
from hvi_framework.scopes import seconds_left

#: The regularisation of each level of care. The first needs no pivoting (Vanderbei, 1995), which
#: keeps the factors sparse; the others resolve smaller singular values, and may fill in.
_REGULARISATIONS = (1e-8, 1e-11, 1e-14)
#: With pivoting, the constraints weigh this much more than the map, which avoids squaring their
#: condition number (Björck, 1967).
_EMPHASIS = 1e4
#: Dense factors are faster up to this order, or above this share of nonzero entries.
_DENSE_ORDER, _DENSE_SHARE = 100, 0.2
#: Couplings that sum to less than this share of the diagonal are left out of the factors.
_WEAK = 0.05
#: A relative residual up to this is rounding.
_RESOLVED = 1e-13
MOST_CARE = len(_REGULARISATIONS) - 1


class Saddle:
    """Solves ``H dx − Aᵀ dy = top``, ``A dx + softness · dy = bottom`` for a monotone ``H``.

    The factors are those of a regularised system, and iterative refinement removes the
    regularisation. Where the solution is not unique, that gives a short one. ``curvature`` is the
    size of ``H`` that counts as ordinary.
    """

    def __init__(
        self,
        hessian: Matrix,
        rows: Matrix,
        *,
        curvature: float,
        is_symmetric: bool,
        care: int = 0,
        diagonal: Array | float = 0.0,
        softness: Array | float = 0.0,
    ) -> None:
        seconds_left()
        (height, self._size), self._is_symmetric = rows.shape, is_symmetric
        size, order = self._size, self._size + height
        emphasis = _EMPHASIS if care else 1.0
        stiffness = np.maximum(hessian.diagonal() + diagonal, curvature)
        if not is_symmetric:
            stiffness = np.maximum(stiffness, row_maxima(hessian, curvature))
        columns = (emphasis * stiffness) ** -0.5
        lengths = row_maxima(rescaled(rows, np.ones(height), columns))
        self._scales = scales = np.append(
            columns, 1 / np.maximum(lengths, np.sqrt(softness / emphasis))
        )

        # The unknowns are dx and −dy, which makes the system symmetric if H is.
        places = np.arange(order)
        own, other = (
            np.repeat(part, np.diff(m.indptr))
            for part, m in ((places[:size], hessian), (places[size:], rows))
        )
        i = np.concatenate([own, other, rows.indices, places])
        j = np.concatenate([hessian.indices, rows.indices, other, places])
        extra = np.append(np.full(size, diagonal), -np.full(height, softness))
        entries = (
            np.concatenate([hessian.data, rows.data, rows.data, extra]) * scales[i] * scales[j]
        )
        self._shift = _REGULARISATIONS[care] * np.repeat([1 / emphasis, -1.0], [size, height])
        is_dense = order <= _DENSE_ORDER or entries.size > _DENSE_SHARE * order**2
        # Between two variables that the diagonal holds stiffly, refinement can supply the coupling.
        roots, kept = np.sqrt(extra[:size]), np.ones(entries.size, dtype=bool)
        counts = np.diff(hessian.indptr)
        weak = (
            _WEAK
            * roots[own]
            * roots[hessian.indices]
            / np.maximum(counts[own], counts[hessian.indices])
        )
        kept[: own.size] = is_symmetric or abs(hessian.data) >= weak
        while True:
            shifted = entries.copy()
            shifted[entries.size - order :] += self._shift
            try:
                if is_dense:
                    self._matrix: Matrix = np.bincount(i * order + j, shifted, order**2).reshape(
                        order, order
                    )
                    self._inverse: Inverse = lu(point(self._matrix)) if order else np.copy
                else:
                    self._matrix = sparse.coo_array((shifted, (i, j)), (order, order))
                    simpler = shifted[kept], i[kept], j[kept]
                    self._inverse = sparse_inverse(*simpler, is_symmetric, pivoting=care > 0)
                break
            except TooLarge as reason:
                raise Stalled(f"The problem is too large: {reason}.") from None
            except (RuntimeError, ValueError):  # a pivot was rounded to zero
                if abs(self._shift[0]) > 1:
                    raise Stalled("The optimality conditions have numbers that overflow.") from None
                self._shift = 100 * self._shift

    def solve(
        self, top: Array, bottom: Array, accuracy: float = 1e-15
    ) -> tuple[Array, Array, float]:
        """``dx``, ``dy``, and the relative residual at which refinement stopped helping."""
        rhs = self._scales * np.concatenate([top, bottom])
        z, left = refined(self._inverse, self._product, rhs, accuracy)
        z = z * self._scales
        return z[: self._size], -z[self._size :], left

    def unresolved(self, rng: np.random.Generator) -> float:
        """About the singular value that the regularisation hides; zero if it hides none.

        It is the residual that refinement leaves on random systems that have a solution.
        """
        z, size = rng.standard_normal(self._scales.size), self._size
        rhs = self._product(z) / self._scales
        left = self.solve(rhs[:size], rhs[size:], _RESOLVED / 10)[2]
        if self._is_symmetric and rhs[size:].any():
            # Nearly dependent rows show in that residual only by their square.
            dx = self.solve(0 * rhs[:size], rhs[size:], _RESOLVED / 10)[0]
            missed = np.append(z[:size] - dx / self._scales[:size], 0 * z[size:])
            left = max(left, norm(self._product(missed)[size:]) / max(1.0, norm(z[:size]) ** 0.5))
        return 0.0 if left <= _RESOLVED else left

    def _product(self, z: Array) -> Array:
        return point(self._matrix @ z - self._shift * z)


def resolving(
    systems: Callable[[int], Saddle], rng: np.random.Generator, first: Saddle | None = None
) -> tuple[Saddle, int, float]:
    """The system at the least care that leaves nothing unresolved, that care, and what is left."""
    system, care = first or systems(0), 0
    while (hidden := system.unresolved(rng)) and care < MOST_CARE:
        care += 1
        system = systems(care)
    return system, care, hidden
