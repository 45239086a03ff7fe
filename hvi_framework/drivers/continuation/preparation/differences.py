"""Dense Jacobians of black boxes, from values at points of their domain."""

from contextlib import suppress
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.errors import Diverged
from hvi_framework.linalg.dense import one_thread
from hvi_framework.operators.estimates import PROBE, Map

#: An affine map is differenced over this share of the point's size, which loses few digits.
_LONG = 0.3
#: A misfit of this many rounding errors is no evidence of a bend.
_ROUNDINGS = 200
#: A map counts as straight where its second difference is below this share of its first.
_BEND = 0.1
#: A difference that changes no entry by this share of its terms has lost digits.
_FAINT = 1e-2


@attrs.frozen(eq=False, slots=False)
class LinearModel:
    """``value + matrix · (y − x)``, measured along the orthonormal columns of ``span``."""

    x: Array
    value: Array
    matrix: Array
    span: Array
    precision: float
    #: Those of the differences along each coordinate.
    lengths: Array | float = 0.0

    @cached_property
    def slope(self) -> float:
        """A bound on the norm of the matrix."""
        return float(np.sqrt(np.linalg.norm(self.matrix, 1) * np.linalg.norm(self.matrix, np.inf)))

    @property
    def terms(self) -> Array:
        """For each entry, the size of the values that it was measured from."""
        sizes = abs(self.x).ravel() + self.lengths
        return np.asarray((abs(self.value).ravel() + abs(self.matrix) @ sizes) / _LONG)

    def predicts(self, y: Array, value: Array) -> bool:
        """Whether the model gives ``value`` at ``y`` up to rounding."""
        allowance = _allowance(self.x, y, self.value, self.slope, self.precision)
        return norm(self._misfit(y, value)) <= allowance

    def predicts_each_entry(self, y: Array, value: Array) -> bool:
        """The same up to each entry's own rounding, so that a flat one is not overlooked."""
        sizes = abs(value).ravel() + abs(self.matrix) @ (abs(self.x) + abs(y)).ravel()
        return bool((abs(self._misfit(y, value)) <= _ROUNDINGS * self.precision * sizes).all())

    def on_span(self) -> tuple[Array, Array]:
        """A matrix and an offset with the same solutions, monotone also off the domain."""
        matrix, value, span = self.matrix, self.value.ravel(), self.span
        if span.shape[1] < len(span):
            matrix = span @ (span.T @ matrix)
            matrix[abs(matrix) <= _ROUNDINGS * self.precision * self.slope / len(span)] = 0
        return matrix, value - matrix @ self.x.ravel()

    def _misfit(self, y: Array, value: Array) -> Array:
        return (value - self.value).ravel() - self.matrix @ (y - self.x).ravel()


def _allowance(x: Array, y: Array, value: Array, slope: float, precision: float) -> float:
    """How far rounding alone can bend an affine map between ``x`` and ``y``."""
    return _ROUNDINGS * precision * (norm(value) + slope * (magnitude(x) + norm(y)))


def looks_affine(
    f: Map, x: Array, value: Array, into_domain: Map, direction: Array, precision: float
) -> bool:
    """Whether ``f`` is straight over a long step, so that long differences can be used."""
    y = into_domain(x + _LONG * magnitude(x) * direction)
    try:
        end, between = f(y), f(0.7 * x + 0.3 * y)
    except Diverged:
        return False
    slope = norm(end - value) / (norm(y - x) or 1.0)
    bend = norm(0.7 * value + 0.3 * end - between)
    return bend <= _allowance(x, y, value, slope, precision)


def straight_share(f: Map, x: Array, value: Array, into_domain: Map, direction: Array) -> float:
    """The share of `PROBE` over which every entry of ``f`` is nearly straight.

    It is below 1 near a flat root or a kink, where differences of the usual length say nothing.
    """

    def differences(share: float) -> tuple[Array, Array]:
        y = into_domain(x + share * PROBE * magnitude(x) / norm(direction) * direction)
        end = f(y)
        return abs(end - value), abs(end - 2 * f((x + y) / 2) + value)

    share = 1.0
    with suppress(Diverged):
        change, bend = differences(share)
        while share * PROBE > 1e3 * EPS and (bent := bend > _BEND * change).any():
            before, (change, bend) = bend, differences(share / 10)
            # Noise does not fall with the length, or else it drowns the change.
            if not ((bend < before / 5) & (change > 1e3 * EPS * abs(value)))[bent].any():
                break
            share /= 10
    return share


def linear_model(
    f: Map, x: Array, value: Array, into_domain: Map, precision: float, share: float | None
) -> LinearModel:
    """Differences along the coordinates, each bent into the domain.

    A domain such as a simplex has fewer directions than coordinates. The matrix is zero on the
    others, along which no step goes. ``precision`` is the relative error of a value, and ``share``
    is the `straight_share`, or None for an affine map.
    """
    spacing = (_LONG if share is None else (precision * share) ** 0.5) * magnitude(x)
    steps = spacing * np.eye(x.size).reshape(x.size, *x.shape)
    points = np.array([into_domain(x + sign * step) for sign in (1, -1) for step in steps])
    moves = (points - x).reshape(len(points), -1)

    def changes(chosen: NDArray[np.intp]) -> Array:
        return np.reshape([f(points[k]) - value for k in chosen], (chosen.size, x.size))

    lengths = np.array([moves[: x.size].diagonal(), moves[x.size :].diagonal()])
    if np.count_nonzero(moves) == np.count_nonzero(lengths):  # no step was bent, as in a box
        axes = np.flatnonzero(abs(lengths).max(0) > (1e-5 * spacing if share else 0))
        sides = abs(lengths).argmax(0)[axes]
        span, matrix = np.eye(x.size)[:, axes], np.zeros((x.size, x.size))
        matrix[:, axes] = changes(sides * x.size + axes).T / lengths[sides, axes]
        model = LinearModel(x, value, matrix, span, precision, abs(lengths).max(0))
        return model if share else _lengthened(model, f, into_domain)
    with one_thread(x.size):
        span, triangle, order = linalg.qr(moves.T, mode="economic", pivoting=True)
    rank = np.count_nonzero(abs(triangle.diagonal()) > 1e-5 * spacing)
    span, triangle = span[:, :rank], triangle[:rank, :rank]
    matrix = (span @ np.linalg.solve(triangle.T, changes(order[:rank]))).T
    return LinearModel(x, value, matrix, span, precision, spacing)


def _lengthened(model: LinearModel, f: Map, into_domain: Map) -> LinearModel:
    """Measure again, in its own unit, each variable of an affine map that changed it too little."""
    x, matrix, lengths = model.x, model.matrix.copy(), np.array(model.lengths)
    terms = abs(model.value).ravel() + abs(matrix) @ abs(x).ravel()
    rates = (abs(matrix) / np.where(terms > 0, terms, np.inf)[:, None]).max(axis=0)
    for axis in np.flatnonzero((rates * lengths < _FAINT) & (rates * lengths > _ROUNDINGS * EPS)):
        step = (_LONG / rates[axis] * (np.arange(x.size) == axis)).reshape(x.shape)
        end = max((into_domain(x + sign * step) for sign in (1, -1)), key=lambda y: norm(y - x))
        move = end - x
        if np.count_nonzero(move) == 1 and norm(move) > 2 * lengths[axis]:
            with suppress(Diverged):
                change = (f(end) - model.value).ravel() / move.ravel()[axis]
                # A map that is affine only nearby keeps its short difference.
                if norm(change - matrix[:, axis]) * lengths[
                    axis
                ] <= _ROUNDINGS * model.precision * norm(terms):
                    matrix[:, axis], lengths[axis] = change, norm(move)
    return attrs.evolve(model, matrix=matrix, lengths=lengths)
