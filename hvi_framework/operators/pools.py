"""Collections of components, and the laws by which a sampler draws from them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hvi_framework.arrays import Array, Matrix, as_output
from hvi_framework.errors import InputError
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.operators.affine import Affine
from hvi_framework.operators.base import Operator, fold

#: The sizes and the totals of consecutive simplices.
SimplexBlocks = tuple[NDArray[np.intp], Array]
#: Gives an operator's Lipschitz constant, declared or estimated; or None.
Constant = Callable[[Operator], float | None]


class Law(NamedTuple):
    """How to draw, and the mean-square Lipschitz constant of the estimate that results.

    Within a group the probabilities are proportional to ``weights``, which may be a function of
    the flattened ``y − w``.
    """

    weights: Array | Callable[[Array], Array]
    lipschitz: float | None


class Pool(ABC):
    """Components that add up to ``whole``. A draw takes one from each group between ``edges``."""

    def __init__(self, whole: Operator, edges: Sequence[int]) -> None:
        self.whole, self.edges, self.size = whole, tuple(edges), edges[-1]
        self.groups = [slice(*ends) for ends in pairwise(edges)]
        #: The work of one draw, as a fraction of the work of the whole.
        self.fraction = float(np.mean(1 / np.diff(edges)))

    @property
    def matrix(self) -> Matrix | None:
        """The matrix whose columns are the components, if they are columns."""
        return None

    @abstractmethod
    def component(self, index: int) -> Operator:
        """``Fᵢ``."""

    @abstractmethod
    def change(self, index: int, y: Array, w: Array) -> Array:
        """``Fᵢ(y) − Fᵢ(w)``."""

    @abstractmethod
    def law(self, rule: str, simplices: SimplexBlocks | None, constant: Constant) -> Law:
        """The law of a rule, in the Euclidean geometry or in the entropy's on ``simplices``."""

    def whole_lipschitz(self, simplices: SimplexBlocks | None, constant: Constant) -> float | None:
        """The Lipschitz constant of the sum in that geometry."""
        return in_geometry(constant(self.whole), simplices)


def difference(operator: Operator, y: Array, w: Array) -> Array:
    """``F(y) − F(w)``, even if ``F`` reuses its buffer."""
    first, second = (as_output(operator(x), y.shape, "A component") for x in (y, w))
    return first - second


def in_geometry(euclidean: float | None, simplices: SimplexBlocks | None) -> float | None:
    """The entropy's norm is at least the Euclidean one over the root of the largest total."""
    if euclidean is None or simplices is None:
        return euclidean
    return euclidean * float(simplices[1].max())


class Listed(Pool):
    """Any operators, in one group."""

    def __init__(self, components: Sequence[Operator]) -> None:
        whole = components[0] if len(components) == 1 else fold([(1.0, c) for c in components])
        super().__init__(whole, (0, len(components)))
        self._components = components

    def component(self, index: int) -> Operator:
        return self._components[index]

    def change(self, index: int, y: Array, w: Array) -> Array:
        return difference(self._components[index], y, w)

    def law(self, rule: str, simplices: SimplexBlocks | None, constant: Constant) -> Law:
        found = [constant(part) for part in self._components]
        if None in found:
            if rule != "uniform":
                raise InputError(
                    f"{rule} sampling needs the lipschitz of every component, and component "
                    f"{found.index(None)} has none. Declare it, or sample uniformly."
                )
            return Law(np.ones(self.size), None)
        constants = np.array(found)
        # A component that looked flat must still be drawn, or the estimate would be biased.
        guessed = np.array([part.lipschitz is None for part in self._components])
        constants[guessed] = np.maximum(constants[guessed], constants.mean() or 1.0)
        squares, total = float(constants @ constants), float(constants.sum())
        if rule == "uniform":
            return Law(np.ones(self.size), in_geometry(math.sqrt(self.size * squares), simplices))
        if rule == "importance" or self._reads is None:
            return Law(constants, in_geometry(total, simplices))
        reads = self._reads
        bound = min(total, math.sqrt(squares * reads.sum(axis=0).max()))  # Cauchy and Schwarz
        return Law(lambda d: constants * np.sqrt(reads @ (d * d)), in_geometry(bound, simplices))

    @cached_property
    def _reads(self) -> Matrix | None:
        """Which coordinates each component depends on; None if all do on all, or it is unknown."""
        shape = self.whole.shape
        if shape is None or not all(part.is_affine for part in self._components):
            return None
        rows = []
        for part in self._components:
            matrix = MatrixSum.of(part.jacobian(np.zeros(shape)))
            read = np.full(matrix.size, abs(matrix.shift))
            for _, term in matrix.terms + matrix.grams:
                read += abs(term).sum(axis=0) if matrix.is_explicit else 1.0
            rows.append(sparse.csr_array(np.atleast_2d(read > 0), dtype=np.float64))
        reads = sparse.vstack(rows, format="csr")
        return None if reads.nnz == math.prod(reads.shape) else reads


class Columns(Pool):
    """The terms ``Aⱼ xⱼ`` of an affine map. The columns of two groups must share no row."""

    whole: Affine

    def __init__(self, whole: Affine, edges: Sequence[int]) -> None:
        super().__init__(whole, edges)

    @cached_property
    def matrix(self) -> Matrix:
        """``A``, stored by columns."""
        return sparse.csc_array(self.whole.matrix)

    def component(self, index: int) -> Operator:
        rows, values = self._column(index)
        column = sparse.coo_array((values, (rows, np.full(rows.size, index))), self.matrix.shape)
        return Affine(column, self.whole.offset / self.size)

    def _column(self, index: int) -> tuple[Any, Array]:
        start, stop = self.matrix.indptr[index : index + 2]
        return self.matrix.indices[start:stop], self.matrix.data[start:stop]

    def change(self, index: int, y: Array, w: Array) -> Array:
        rows, values = self._column(index)
        change = np.zeros(self.size)
        change[rows] = (y.flat[index] - w.flat[index]) * values
        return change.reshape(y.shape)

    def law(self, rule: str, simplices: SimplexBlocks | None, constant: Constant) -> Law:
        """Appendix E.1 of Dvurechensky et al. (2026), for any columns and any simplices."""
        if simplices is None:
            squares, mass = self.matrix.power(2).sum(axis=0), 1.0
        else:
            squares, mass = abs(self.matrix).max(axis=0).toarray() ** 2, self._mass(simplices)
        groups = [squares[group] for group in self.groups]
        weights: Array | Callable[[Array], Array]
        if rule == "uniform":
            weights, bound = np.ones(self.size), max(group.size * group.max() for group in groups)
        elif rule == "importance":
            weights, bound = squares, max(group.sum() for group in groups)
        elif simplices is None:
            weights, bound = np.square, max(group.sum() for group in groups)
        else:
            weights, bound = np.abs, squares.max()
        return Law(weights, mass * math.sqrt(bound))

    def whole_lipschitz(self, simplices: SimplexBlocks | None, constant: Constant) -> float | None:
        if simplices is None:
            return self.whole.lipschitz
        return self.law("adaptive", simplices, constant).lipschitz

    def _mass(self, simplices: SimplexBlocks) -> float:
        """The largest total of the simplices that one group meets."""
        sizes, totals = simplices
        owners = np.repeat(np.arange(sizes.size), sizes)
        return max(float(totals[np.unique(owners[group])].sum()) for group in self.groups)
