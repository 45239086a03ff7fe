"""Large systems, solved by refinement on one factorisation of ``K + ε E``.

``E`` is the upper level's Jacobian. Refinement removes the regularisation on the range of ``K``,
and what it cannot remove is the second level's move, divided by ε.
"""

from collections.abc import Callable

import numpy as np

from hvi_framework.arrays import Array, Matrix, norm
from hvi_framework.check.factors import block_inverse
from hvi_framework.check.matrices import Diagonal, is_zero, scaled, squared, stacked, stored
from hvi_framework.check.systems import Block, Response, Selection
from hvi_framework.polyhedra.optima import NOISE, TIE
from hvi_framework.polyhedra.reduction import typical

#: The ε of each level of care. Sparse factors need pivoting beyond the first (Vanderbei, 1995).
REGULARISATIONS = (1e-8, 1e-11, 1e-14)
#: Where the upper level is not known to be definite, this share of its diagonal is added to it.
_PROXIMAL = 1e-4
#: With pivoting, constraints alone get this ε, which keeps their condition number from being
#: squared (Björck, 1967).
_EMPHASIS = 1e-4
#: A relative residual up to this is rounding. The second level's is larger by its first solve's.
_RESOLVED, _RESOLVED_ABOVE = 1e-13, 1e-10
#: A smaller entry on the diagonal would be lost in the rounding of the scaled matrix.
_LEAST = 1e-15
#: Without pivoting, the factors lose all digits unless ε times the softness of a row is this large.
_PIVOTS = 1e-14
_MAX_REFINEMENTS = 15
#: Rounding may leave a part of a null vector outside the null space, which one more solve removes.
_TRIES = 2

#: Takes a residual to a correction, and the part of the residual which that removes.
Correction = Callable[[Array], tuple[Array, Array]]


def _refined(correct: Correction, rhs: Array, accuracy: float) -> Response:
    """With no solution, the corrections tend to a drift, which is taken out of the sum."""
    sizes = np.abs(rhs.T, order="C").max(axis=1, initial=0.0) + 1e-300
    left, terms, before, enough = rhs, [], np.inf, accuracy * sizes
    for count in range(_MAX_REFINEMENTS):
        term, image = correct(left)
        terms.append(term)
        left = left - image
        if (abs(left) <= enough).all():
            return Response(sum(terms[1:], terms[0]), 0 * left, 0 * term)
        change = (abs(image) / sizes).max()
        if change <= accuracy or not change < before / 2:
            break
        # Where ε is 1, the second correction is as large as the first.
        before = change if count else np.inf
    return Response(sum((each - term for each in terms[:-1]), 0 * term), left, term)


class Regularised:
    """A `System` whose upper level has only soft rows. A zero pivot raises `LinAlgError`."""

    null_space: Array | None = None

    def __init__(self, lower: Block, upper: Block | None, is_definite: bool, care: int) -> None:
        size, self._upper, share = lower.size, upper, REGULARISATIONS[care]
        self._size, is_soft = size, lower.softness > 0
        slopes, fit = (None, None) if upper is None else _condensed(upper)
        weights = np.zeros(size) if slopes is None else abs(slopes.diagonal())
        self._has_slopes = fit is not None or (slopes is not None and not is_zero(slopes))
        if fit is not None:
            weights = weights + np.ones(fit.shape[0]) @ squared(fit)
        weights = np.where(weights > 0, weights, typical(weights))

        stiffness = abs(lower.matrix.diagonal())
        squares = squared(lower.rows)
        if is_soft.any():
            stiffness = stiffness + (is_soft / np.where(is_soft, lower.softness, 1.0)) @ squares
        if not lower.is_symmetric:
            stiffness = np.maximum(stiffness, np.sqrt(squared(lower.matrix) @ np.ones(size)))
        self._ratio = typical(stiffness / weights)
        columns = np.maximum(stiffness, self._ratio * weights) ** -0.5
        lengths = squares @ columns**2 + lower.softness
        rows = np.where(lengths > 0, lengths, 1.0) ** -0.5
        self.units = np.append(columns, rows)
        self._matrix = scaled(lower.matrix, columns, columns)
        self._rows, self._softness = scaled(lower.rows, rows, columns), lower.softness * rows**2
        self._transpose = self._rows.T

        # With only constraints below, any ε is small, and 1 makes the factors most accurate.
        self._share = share if stiffness.any() else _EMPHASIS if care else 1.0
        diagonal = self._ratio * weights * columns**2
        self._is_exact = (
            is_definite and lower.is_symmetric and self._share * diagonal.min(initial=1) > _LEAST
        )
        added = 0 * diagonal if is_definite else diagonal * (_PROXIMAL if self._has_slopes else 1.0)
        self._slopes = None
        if self._has_slopes:
            self._slopes = scaled(slopes, self._ratio * columns, columns)
        self._fit, factored, softness = None, self._rows, self._softness
        if fit is not None:
            self._fit = scaled(fit, np.full(fit.shape[0], self._ratio**0.5), columns)
            factored = stacked([factored, self._share**0.5 * self._fit], False)
            softness = np.append(softness, np.ones(fit.shape[0]))
        least_entry = 0 if self._is_exact else _LEAST
        top = [(1.0, self._matrix), (1.0, Diagonal(np.maximum(self._share * added, least_entry)))]
        top += [] if self._slopes is None else [(self._share, self._slopes)]
        is_symmetric = lower.is_symmetric and (upper is None or upper.is_symmetric)
        # With a skew part, moves of the multipliers belong to the selection and must be as free.
        least = share if lower.is_symmetric else max(share * _PROXIMAL, _LEAST)
        pivoting = care > 0 or not lower.is_symmetric
        if not pivoting:
            least = max(least, _PIVOTS / self._share)
        try:
            self._factors = block_inverse(top, factored, softness, least, is_symmetric, pivoting)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def _inverse(self, rhs: Array) -> Array:
        if self._fit is None:
            return self._factors(rhs)
        return self._factors(np.pad(rhs, ((0, self._fit.shape[0]), (0, 0))))[: len(rhs)]

    def _product(self, z: Array) -> Array:
        x, y = z[: self._size], z[self._size :]
        if not y.size:
            return self._matrix @ x  # type: ignore[no-any-return]
        top = self._matrix @ x - self._transpose @ y
        return np.concatenate([top, self._rows @ x + self._softness[:, None] * y])

    def _lower_step(self, residual: Array) -> tuple[Array, Array]:
        term = self._inverse(residual)
        return term, self._product(term)

    def _upper_image(self, move: Array) -> Array:
        image = np.zeros_like(move)
        if self._slopes is not None:
            image[: self._size] = self._slopes @ move[: self._size]
        if self._fit is not None:
            image[: self._size] += self._fit.T @ (self._fit @ move[: self._size])
        return image

    def _selected(self, rhs: Array, accuracy: float) -> Response:
        """The move in the null space, and below it the slopes."""

        def step(residual: Array) -> tuple[Array, Array]:
            slopes, left, drift = _refined(self._lower_step, residual, accuracy)
            move = self._share * drift
            return np.vstack([move, slopes]), residual - left + self._upper_image(move)

        if self._is_exact:
            both = step(rhs)[0]
            return Response(both, np.zeros(rhs.shape), np.zeros(both.shape))
        return _refined(step, rhs, 100 * accuracy)

    def is_resolved(self, rng: np.random.Generator) -> bool:
        """Whether refinement solves a random system that has a solution, or ε hides a part."""
        z = rng.standard_normal((self.units.size, 1))
        found = _refined(self._lower_step, self._product(z), _RESOLVED)
        if not abs(found.left).max(initial=0.0) <= _RESOLVED:
            return False
        if self._softness.any() and not self._stays_put(z - found.change):
            return False
        if self._is_exact or not self._has_slopes:
            return True
        move = z - found.change
        both, left, _ = self._selected(self._upper_image(move), _RESOLVED)
        if not self._leaves_upper_rows(move - both[: len(z)]):
            return False
        return bool(abs(left).max(initial=0.0) <= _RESOLVED_ABOVE * abs(self._upper_image(z)).max())

    def _stays_put(self, move: Array) -> bool:
        """Whether what refinement takes for a null vector leaves the soft rows as they are.

        A small singular value of theirs shows in a residual only by its square.
        """
        for _ in range(_TRIES):
            move[self._size :] = 0
            image = self._product(move)
            change, length = image[self._size :], max(norm(move), 1.0)
            length *= max(change.size / self._size, 1.0) ** 0.5
            if abs(change).max() <= _RESOLVED and norm(change) <= NOISE * length:
                return True
            move = move - _refined(self._lower_step, image, _RESOLVED).change
        return False

    def _leaves_upper_rows(self, move: Array) -> bool:
        """The same for what is left of a null vector after the second level has selected."""
        assert self._upper is not None
        upper, units = self._upper, self.units[: self._size, None]
        lengths = np.sqrt(squared(upper.rows) @ units**2)
        for _ in range(_TRIES + 1):
            change, image = upper.rows @ (units * move[: self._size]), np.zeros(move.shape)
            if (abs(change) <= TIE * lengths).all():
                return True
            forces = upper.rows.T @ (change / upper.softness[:, None])
            forces += upper.matrix @ (units * move[: self._size])
            image[: self._size] = self._ratio * units * forces
            move = move - self._selected(image, _RESOLVED).change[: len(move)]
        return False

    def first(self, rhs: Array, accuracy: float) -> Response:
        units = self.units[:, None]
        change, left, drift = _refined(self._lower_step, units * rhs, accuracy)
        return Response(units * change, left / units, units * drift)

    def second(self, rhs: Array, gaps: Array, accuracy: float) -> Selection:
        assert self._upper is not None
        units, order, rhs = self.units[:, None], self.units.size, rhs.copy()
        rows, softness = self._upper.rows, self._upper.softness[:, None]
        if gaps.size:
            rhs[: self._size] += rows.T @ (gaps / softness)
        both, left, drift = self._selected(self._ratio * units * rhs, accuracy)
        move, slopes = units * both[:order], units * both[order:] / self._ratio
        response = Response(move, left / units / self._ratio, units * drift[:order])
        prices = (gaps - rows @ move[: self._size]) / softness if gaps.size else gaps
        return Selection(response, slopes, prices, 0 * gaps)


def _condensed(block: Block) -> tuple[Matrix, Matrix | None]:
    """The matrix on ``x`` alone. Sparse soft rows would fill it, so they come back beside it."""
    if not block.softness.size:
        return block.matrix, None
    rows = scaled(block.rows, block.softness**-0.5, np.ones(block.size))
    if isinstance(rows, np.ndarray):
        return stored(block.matrix, True) + rows.T @ rows, None
    return block.matrix, rows
