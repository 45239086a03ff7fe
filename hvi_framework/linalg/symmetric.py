"""Sparse symmetric Newton systems, whose ordering is found once and kept.

With a separable resolvent the bordered matrix is quasi-definite, so it has an ``LDLᵀ``
factorisation in any order (Vanderbei, 1995). A fixed variable keeps its place, as a row of the
identity, so every step of a run has the same pattern and only its numbers are factorised.
"""

import math
import threading
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse

from hvi_framework.arrays import EPS, Array, Matrix, norm
from hvi_framework.linalg.sums import MatrixSum

_REFINEMENTS = 8


def _heaviest(entries: Matrix) -> list[float]:
    """The largest absolute sum of a row, and that of a column."""
    return [float(np.bincount(lines, abs(entries.data), 1).max()) for lines in entries.coords]


class _Pattern:
    """The entries of ``[[Σ Mᵢ + D, Aᵀ], [A, −I]]``, and one factorisation of that pattern."""

    def __init__(self, jacobian: MatrixSum) -> None:
        # Holding the matrices keeps their identities, which are this pattern's key, unique.
        self._matrices = [matrix for _, matrix in jacobian.terms + jacobian.grams]
        size, parts = jacobian.size, []
        #: Bounds on the norms of the terms, and of each ``AᵀA``.
        self.norms: list[float] = []
        for _, term in jacobian.terms:
            entries = sparse.triu(term, format="coo")
            parts.append((entries.row, entries.col, entries.data))
            self.norms.append(sum(_heaviest(entries)))
        for _, factor in jacobian.grams:
            entries = factor.tocoo()
            parts.append((entries.col, entries.row + size, entries.data))
            self.norms.append(math.prod(_heaviest(entries)))
            size += factor.shape[0]
        self.size, self._values = size, [values for *_, values in parts]
        rows, columns = (
            np.concatenate([*(part[axis] for part in parts), np.arange(size)]) for axis in (0, 1)
        )
        places, self._slots = np.unique(columns * size + rows, return_inverse=True)
        self._columns, self._rows = np.divmod(places, size)
        pointers = np.searchsorted(self._columns, np.arange(size + 1))
        self.upper = sparse.csc_matrix((np.ones(places.size), self._rows, pointers), (size, size))
        self.lower = self.upper.T
        self.lower.data = self.upper.data
        self._diagonal = pointers[1:] - 1
        self._factors: Any = None
        self.holds: object = None

    def factorize(self, weights: list[float], diagonal: Array, free: NDArray[np.bool_]) -> None:
        border = np.ones(self.size - free.size)
        parts = [weight * values for weight, values in zip(weights, self._values, strict=True)]
        data = np.bincount(self._slots, np.concatenate([*parts, diagonal, -border]))
        kept = np.concatenate([free, border > 0])
        self.upper.data[:] = np.where(kept[self._rows] & kept[self._columns], data, 0.0)
        self.upper.data[self._diagonal[~kept]] = 1.0
        self._on_diagonal = self.upper.data[self._diagonal]
        if self._factors is None:
            self._factors = qdldl.Solver(self.upper, upper=True)
        else:
            self._factors.update(self.upper, upper=True)
            # Unlike the constructor, `update` stops at a zero pivot without a word.
            if not self._factors.factors()[1].all():
                raise np.linalg.LinAlgError("the system needs pivoting")

    def solve(self, b: Array, refine: bool) -> Array:
        """Solve with refinement, which makes up for the lack of pivoting or else fails."""
        right = np.concatenate([b, np.zeros(self.size - b.size)])
        y, before = self._factors.solve(right), math.inf
        if not refine:
            return np.asarray(y[: b.size])
        for _ in range(_REFINEMENTS):
            residual = right - (self.upper @ y + self.lower @ y - self._on_diagonal * y)
            correction = self._factors.solve(residual)
            y += correction
            change, size = norm(correction[: b.size]), norm(y[: b.size])
            if change <= 1e-7 * size or before / 2 < change <= 1e-2 * size:
                return np.asarray(y[: b.size])
            before = change
        raise np.linalg.LinAlgError("the system needs pivoting")


#: A pattern lives as long as a system that uses it.
_PATTERNS: WeakValueDictionary[tuple[int, ...], _Pattern] = WeakValueDictionary()


class SymmetricSystem:
    """The stored parts of a sparse symmetric ``jacobian``, plus ``diagonal``, where ``free``."""

    def __init__(self, jacobian: MatrixSum, diagonal: Array, free: NDArray[np.bool_]) -> None:
        matrices = (id(matrix) for _, matrix in jacobian.terms + jacobian.grams)
        key = (threading.get_ident(), jacobian.size, len(jacobian.terms), *matrices)
        self._pattern = _PATTERNS[key] = _PATTERNS.get(key) or _Pattern(jacobian)
        weights = [w for w, _ in jacobian.terms] + [math.sqrt(w) for w, _ in jacobian.grams]
        self._numbers, self._free = (weights, diagonal, free), free
        # Without pivoting, the relative error grows with the largest pivot over the least.
        least, sizes = float(diagonal.min()), self._pattern.norms
        scales = (weight for weight, _ in jacobian.terms + jacobian.grams)
        largest = least + sum(scale * size for scale, size in zip(scales, sizes, strict=True))
        self._loss = 100 * EPS * largest / least if least > 0 else math.inf

    def solve(self, b: Array, rtol: float) -> Array:
        """The solution, which is zero on the fixed variables; or `numpy.linalg.LinAlgError`."""
        if self._pattern.holds is not self._numbers:
            self._pattern.holds = None
            try:
                self._pattern.factorize(*self._numbers)
            except (RuntimeError, ValueError) as error:
                raise np.linalg.LinAlgError(str(error)) from error
            self._pattern.holds = self._numbers
        return self._pattern.solve(b * self._free, self._loss > rtol)
