"""Dense systems, solved on an explicit null space. Units and conditioning do not hinder this."""

from functools import cached_property

import numpy as np
from scipy import linalg

from hvi_framework.arrays import EPS, Array, norm
from hvi_framework.check.matrices import scaled, stored
from hvi_framework.check.systems import Block, Response, Selection
from hvi_framework.linalg.dense import lu, one_thread
from hvi_framework.polyhedra.reduction import power_of_two

#: After scaling, a singular value below this share of the largest is the rounding of a zero.
ZERO = 3e-14
#: Each sweep halves the logarithm of the imbalance, so this many undo any units.
_SWEEPS = 12
#: With no matrix beside them, soft rows can be given any softness. This one keeps their condition
#: number from being squared (Björck, 1967).
_SOFTNESS = 1e-8
#: Weights that differ by more than this would drown each other in an arbitrary basis.
_UNEVEN = 1e3


def balanced(block: Block) -> Array:
    """Powers of two under which the nonzero entries of each row have a mean square of about 1.

    Unlike a scaling by the largest entries, the result is the same from any units.
    """
    size, rows = block.size, np.square(block.rows)
    squares = np.zeros((block.order,) * 2)
    squares[:size, :size] = np.square(block.matrix) + np.square(block.matrix.T)
    squares[size:, :size], squares[:size, size:] = rows, rows.T
    counts, factors = np.count_nonzero(squares, axis=1), np.ones(block.order)
    idle, counts = counts == 0, np.maximum(counts, 1)
    for _ in range(_SWEEPS):
        factors /= np.sqrt(factors * (squares @ factors) / counts + idle)
        # The rows alone leave one factor open between the variables and the multipliers.
        share = np.sqrt((factors[:size] @ squares[:size, :size] * factors[:size]).max(initial=0.0))
        if share:
            factors[:size] *= size**0.25 / share
            factors[size:] /= size**0.25 / share
    if not block.matrix.any() and (softest := (factors[size:] * block.softness).max(initial=0.0)):
        factors[:size] *= softest / _SOFTNESS
        factors[size:] /= softest / _SOFTNESS
    # A variable in no equation takes a typical unit, and a row with no variable that of its gap.
    if not idle[:size].all():
        factors[:size][idle[:size]] = np.median(factors[:size][~idle[:size]])
    factors[size:][idle[size:]] = 1 / np.where(block.softness > 0, block.softness, 1.0)[idle[size:]]
    return power_of_two(np.sqrt(factors))


def _lengths(rows: Array) -> Array:
    lengths = np.sqrt(np.square(rows).sum(axis=1, keepdims=True))
    return np.where(lengths > 0, lengths, 1.0)


def _null_space(rows: Array, zero: float, further: Array | None = None) -> tuple[Array, float]:
    """An orthonormal basis, and the least singular value outside it, as a share of the largest.

    The ``rows`` are given the same length, and any ``further`` ones are taken as they are.
    """
    rows = (rows / _lengths(rows))[rows.any(axis=1)]
    rows = rows if further is None else np.vstack([rows, further[further.any(axis=1)]])
    if not rows.size:
        return np.eye(rows.shape[1]), 1.0
    if not np.isfinite(rows).all():
        raise np.linalg.LinAlgError
    with one_thread(len(rows)):
        _, values, right = linalg.svd(rows, len(rows) < rows.shape[1], check_finite=False)
    rank = np.count_nonzero(values > zero * values[0])
    return right[rank:].T, float(values[rank - 1] / values[0])


class _Singular:
    """One block, with an orthonormal basis of its null space in balanced units.

    ``noise`` is the rounding error of that basis.
    """

    def __init__(self, block: Block, zero: float) -> None:
        size, order = block.size, block.order
        self.units = units = balanced(block)
        matrix = np.zeros((order, order))
        matrix[:size, :size], matrix[size:, :size] = block.matrix, block.rows
        matrix[:size, size:] = -block.rows.T
        matrix = scaled(matrix, units, units)

        # No solution moves a soft row, so those count as hard, which keeps their rank unsquared.
        moving = np.append(np.ones(size, bool), block.softness == 0)
        stack = matrix[:, moving]
        if block.is_symmetric:  # then the point and the multipliers move apart from each other
            points, least = _null_space(stack[:, :size], zero)
            prices, angle = _null_space(stack[:size, size:], zero)
            basis, least = np.zeros(np.add(points.shape, prices.shape)), min(least, angle)
            basis[:size, : points.shape[1]], basis[size:, points.shape[1] :] = points, prices
        else:  # the symmetric part vanishes there too, which keeps the rank of the rows unsquared
            part = np.zeros((size, stack.shape[1]))
            part[:, :size] = (stack[:size, :size] + stack[:size, :size].T) / 2
            basis, least = _null_space(stack, zero, part / _lengths(stack[:size]))
            angle = least if moving[size:].any() else 1.0
        self.null = np.zeros((order, np.shape(basis)[-1]))
        self.noise = min(max(zero, 10 * EPS / least), 1e-3)
        self.null[moving] = basis
        self.null[np.square(self.null).sum(axis=1) <= self.noise**2] = 0

        matrix.flat[size * (order + 1) :: order + 1] = block.softness * units[size:] ** 2
        bordered = np.zeros((order + self.null.shape[1],) * 2)
        bordered[:order, :order], bordered[:order, order:] = matrix, self.null
        bordered[order:, :order] = self.null.T
        # Nearly dependent rows must be the first pivots, or their angle is squared (Björck, 1967).
        self._weights = np.where(np.arange(len(bordered)) < size, power_of_two(angle), 1.0)[:, None]
        self._solve = lu(self._weights * bordered) if order else np.copy

    def solve(self, rhs: Array) -> Response:
        units, (order, count) = self.units[:, None], self.null.shape
        solution = self._solve(
            self._weights * np.vstack([units * rhs, np.zeros((count, rhs.shape[1]))])
        )
        left = self.null @ (self.null.T @ (units * rhs))
        return Response(units * solution[:order], left / units, units * left)


class Ranked:
    """A `System` that decides the rank of each level by a singular value decomposition."""

    def __init__(self, lower: Block, upper: Block | None) -> None:
        self._lower = _Singular(_as_dense(lower), ZERO)
        self._size, self.units = lower.size, self._lower.units
        self._upper = upper and _as_dense(upper)

    @cached_property
    def _basis(self) -> Array:
        """The null vectors that move ``x``, in the caller's units."""
        basis, size, noise = self._lower.null, self._size, self._lower.noise
        if basis[size:].any() and size:
            with one_thread(size):
                _, values, right = linalg.svd(basis[:size], full_matrices=False, check_finite=False)
            basis = basis @ right[values > noise].T
        if self._upper is not None and basis[:size].size:
            weights = abs(self._upper.matrix.diagonal()) + np.square(self._upper.rows).sum(axis=0)
            weights = (weights * self.units[:size] ** 2) * basis[:size].any(axis=1)
            if weights.max() > _UNEVEN * weights[basis[:size].any(axis=1)].min():
                basis = _staircase(basis, np.argsort(-weights), noise)
        return self.units[:, None] * (basis if size else basis[:, :0])

    @property
    def null_space(self) -> Array | None:
        return self._basis[: self._size]

    @cached_property
    def _reduced(self) -> _Singular:
        """The upper level in that basis, without the entries that are only its rounding."""
        assert self._upper is not None
        matrix, rows, softness, is_symmetric = self._upper
        basis, noise = self._basis[: self._size], self._lower.noise
        errors = noise * self.units[: self._size, None] * (basis != 0)
        slopes, rows, blur = basis.T @ matrix @ basis, rows @ basis, abs(rows) @ errors
        rows[abs(rows) <= blur] = 0
        blur = abs(basis.T) @ abs(matrix) @ errors
        slopes[abs(slopes) <= np.minimum(blur, blur.T)] = 0
        return _Singular(Block(slopes, rows, softness, is_symmetric), max(ZERO, noise))

    def first(self, rhs: Array, accuracy: float) -> Response:
        return self._lower.solve(rhs)

    def second(self, rhs: Array, gaps: Array, accuracy: float) -> Selection:
        assert self._upper is not None
        basis, size, count = self._basis, self._size, self._basis.shape[1]
        weights, left, drift = self._reduced.solve(np.vstack([basis.T @ rhs, gaps]))
        change, prices, rest = basis @ weights[:count], weights[count:], rhs.copy()
        rest[:size] -= self._upper.matrix @ change[:size] - self._upper.rows.T @ prices
        unbalanced = basis @ left[:count] / self.units[:, None] ** 2
        response = Response(change, unbalanced, basis @ drift[:count])
        return Selection(response, self._lower.solve(rest).change, prices, left[count:])


def _as_dense(block: Block) -> Block:
    return block._replace(matrix=stored(block.matrix, True), rows=stored(block.rows, True))


def _staircase(basis: Array, order: np.ndarray, noise: float) -> Array:
    """The same space, with later vectors that are zero in the earlier entries of ``order``."""
    basis, done = basis.copy(), 0
    for entry in order:
        if done == basis.shape[1]:
            break
        rest = basis[:, done:]
        mirror, length = rest[entry].copy(), norm(rest[entry])
        if length > noise:
            mirror[0] += np.copysign(length, mirror[0])
            rest -= np.outer(rest @ mirror, 2 / (mirror @ mirror) * mirror)
            done += 1
        basis[entry, done:] = 0
    return basis
