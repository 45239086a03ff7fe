"""A fit with far more rows than unknowns, decomposed as one with as few rows as its rank."""

import numpy as np
from scipy import linalg

from hvi_framework.arrays import Array
from hvi_framework.check.matrices import stored
from hvi_framework.check.ranked import ZERO, Ranked
from hvi_framework.check.systems import Block, Response, Selection


class Compressed:
    """A `System` whose soft rows are replaced by their right singular vectors."""

    def __init__(self, lower: Block, upper: Block | None) -> None:
        rows, is_soft = stored(lower.rows, True), lower.softness > 0
        self._is_soft = np.append(np.zeros(lower.size, dtype=bool), is_soft)
        self._roots = np.sqrt(lower.softness[is_soft, None])
        soft = rows[is_soft] / self._roots
        lengths = np.maximum(np.linalg.norm(soft, axis=0), 1e-300)
        left, values, _ = linalg.svd(soft / lengths, full_matrices=False)
        self._basis = left[:, values > ZERO * values[0]]
        rows, self._kept = np.vstack([rows[~is_soft], self._basis.T @ soft]), (~self._is_soft).sum()
        softness = 1.0 * (np.arange(len(rows)) >= self._kept - lower.size)
        self._inner = Ranked(lower._replace(rows=rows, softness=softness), upper)
        self.units, own = np.empty(self._is_soft.size), self._inner.units
        self.units[~self._is_soft] = own[: self._kept]
        self.units[self._is_soft] = own[self._kept :].min(initial=1.0) / self._roots[:, 0]

    @property
    def null_space(self) -> Array | None:
        return self._inner.null_space

    def _shortened(self, rhs: Array) -> tuple[Array, Array]:
        """The right-hand side for the fewer rows, and the part of the gaps that they leave out."""
        gaps = rhs[self._is_soft] / self._roots
        along = self._basis.T @ gaps
        return np.vstack([rhs[~self._is_soft], along]), gaps - self._basis @ along

    def _lengthened(self, short: Array, rest: Array | float = 0.0) -> Array:
        long = np.empty((self._is_soft.size, short.shape[1]))
        long[~self._is_soft] = short[: self._kept]
        long[self._is_soft] = (self._basis @ short[self._kept :] + rest) / self._roots
        return long

    def first(self, rhs: Array, accuracy: float) -> Response:
        short, rest = self._shortened(rhs)
        change, left, drift = self._inner.first(short, accuracy)
        return Response(self._lengthened(change, rest), *map(self._lengthened, (left, drift)))

    def second(self, rhs: Array, gaps: Array, accuracy: float) -> Selection:
        short, rest = self._shortened(rhs)
        found = self._inner.second(short, gaps, accuracy)
        response = Response(*map(self._lengthened, found.response))
        return found._replace(response=response, slopes=self._lengthened(found.slopes, rest))
