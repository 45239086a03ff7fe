"""An operator and its Jacobian, from a callable that a library differentiates.

A large Jacobian is found from a few products if its columns fall into a few groups that share no
row (Curtis, Powell and Reid, 1974). If they do not, it is left as products.
"""

from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from hvi_framework.arrays import Array, Matrix, as_output
from hvi_framework.errors import Diverged
from hvi_framework.operators.derivatives.differentiable import Differentiable
from hvi_framework.scopes import seconds_left

#: Up to this many unknowns, one product for each column is cheaper than a search for structure.
_DENSE = 200
#: The search takes a product for each column too, which above this many takes minutes.
_SEARCHED = 50_000
#: A matrix is sparse if it needs at most this many groups.
_GROUPS = 100
#: A pattern misses an entry if a product with it is off by more than this share of its terms.
_ROUNDING = 1e-10


@attrs.frozen(eq=False)
class _Pattern:
    """Where entries have been seen, and a group for each column."""

    entries: Any
    groups: NDArray[np.intp]

    @classmethod
    def of(cls, entries: Any) -> "_Pattern | None":
        """By greedy colouring; None if that takes too many groups."""
        entries = sparse.csc_array(entries)
        size = entries.shape[1]
        groups, taken = np.zeros(size, np.intp), np.zeros((size, _GROUPS), bool)
        for column, rows in enumerate(np.split(entries.indices, entries.indptr[1:-1])):
            if not (free := np.flatnonzero(~taken[rows].any(axis=0))).size:
                return None
            groups[column], taken[rows, free[0]] = free[0], True
        return cls(entries.tocoo(), groups)


@attrs.define(eq=False)
class Automatic:
    """The map that ``source`` is, or its gradient if it ``is_potential``."""

    source: Differentiable
    is_potential: bool
    _patterns: dict[int, _Pattern | None] = attrs.field(factory=dict, init=False, repr=False)

    def __reduce__(self) -> Any:
        return Automatic, (self.source, self.is_potential)

    def __call__(self, x: Array) -> Array:
        if not self.is_potential:
            return self.source(x).value
        found = self.source(x, 1.0)
        as_output(found.value, (), self.source.name)
        return found.gradient

    def value(self, x: Array) -> Array:
        """That of a potential."""
        return self.source(x, 1.0).value

    def jacobian(self, x: Array) -> Matrix:
        """Dense, sparse or a `LinearOperator`."""
        if x.size <= _DENSE:
            return self._products(x, np.eye(x.size)).T
        if (known := self._patterns.get(x.size)) and (matrix := self._filled(x, known)) is not None:
            return matrix
        # An entry that was zero at every earlier point may have appeared.
        if known or x.size not in self._patterns:
            matrix = self._searched(x) if x.size <= _SEARCHED else None
            seen = None if matrix is None else abs(matrix) + (known.entries if known else 0)
            self._patterns[x.size] = None if seen is None else _Pattern.of(seen)
            if matrix is not None:
                return matrix
        forward = partial(self._products, x)
        backward = forward if self.is_potential else lambda w: self.source(x, w).gradient
        return LinearOperator((x.size, x.size), forward, backward, dtype=np.float64)

    def _products(self, x: Array, directions: Array) -> Array:
        """A row for each direction."""
        found = self.source(x, 1.0 if self.is_potential else None, directions)
        as_output(found.value, () if self.is_potential else x.shape, self.source.name)
        products = found.curvatures if self.is_potential else found.slopes
        if not np.isfinite(products).all():
            raise Diverged(f"{self.source.name} has a derivative that is NaN or infinite.")
        return products

    def _filled(self, x: Array, pattern: _Pattern) -> Matrix | None:
        """The matrix, if a random product shows that it has this pattern."""
        probe = np.random.default_rng(0).uniform(1, 2, x.size)
        seeds = pattern.groups == np.arange(pattern.groups.max() + 1)[:, None]
        products = self._products(x, np.vstack([seeds, probe]))
        rows, columns = pattern.entries.coords
        entries = products[pattern.groups[columns], rows]
        matrix = sparse.csr_array((entries, (rows, columns)), (x.size, x.size))
        fits = abs(matrix @ probe - products[-1]) <= _ROUNDING * (abs(matrix) @ probe)
        return matrix if fits.all() else None

    def _searched(self, x: Array) -> Matrix | None:
        """The matrix column by column; None as soon as it proves too full."""
        parts = []
        for first in range(0, x.size, _GROUPS):
            seconds_left()
            directions = np.eye(min(_GROUPS, x.size - first), x.size, first)
            parts.append(sparse.csr_array(self._products(x, directions)))
            if sum(part.nnz for part in parts) > _GROUPS * x.size:
                return None
        return sparse.vstack(parts).T
