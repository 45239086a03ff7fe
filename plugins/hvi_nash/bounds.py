"""Lower bounds of a quadratic criterion on a cell. Each rests on a linear programme alone."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash.pieces import Cell, Pieces
from hvi_nash.quadratic import Model

Array = hvi.toolkit.Array

#: Values within this share of their terms are equal.
_TIE = 1e-12
#: The least that HiGHS allows. A looser dual tolerance would raise a bound above the truth, while a
#: loose primal one only lowers it.
_DUAL_TOLERANCE = 1e-10


class Relaxed(NamedTuple):
    """A bound, which is infinite on an empty cell, and the point that it came from, if any."""

    bound: float
    z: Array | None


class _Programme:
    """Linear programmes on the cells, each from the basis of the last, with extra free rows."""

    def __init__(self, pieces: Pieces, rows: Array) -> None:
        import highspy

        self._library: Any = highspy
        self._highs, self._rhs = self._library.Highs(), pieces.rhs
        options = {"output_flag": False, "presolve": "off", "small_matrix_value": 1e-12}
        for name, value in (options | {"dual_feasibility_tolerance": _DUAL_TOLERANCE}).items():
            self._highs.setOptionValue(name, value)
        matrix = sparse.vstack([pieces.matrix, sparse.csr_array(rows)], format="csr")
        free = np.full(len(rows), np.inf)
        self._columns = np.arange(matrix.shape[1], dtype=np.int32)
        self._highs.addVars(matrix.shape[1], *pieces.whole)
        self._highs.addRows(
            *(matrix.shape[0], np.append(pieces.rhs, -free), np.append(pieces.rhs, free)),
            *(matrix.nnz, matrix.indptr, matrix.indices, matrix.data),
        )

    def limit_rows(self, limits: Cell) -> None:
        """Set the limits of the extra rows."""
        for row, pair in enumerate(zip(*limits, strict=True), self._rhs.size):
            self._highs.changeRowBounds(row, *pair)

    def least(self, cost: Array, cell: Cell) -> Relaxed:
        """The least ``⟨cost, z⟩``. Where HiGHS finds none, any point of the cell will do."""
        highs, kinds, count = self._highs, self._library.HighsModelStatus, self._columns.size
        highs.changeColsBounds(count, self._columns, *cell)
        highs.changeColsCost(count, self._columns, cost / (abs(cost).max() or 1.0))
        highs.run()
        if (status := highs.getModelStatus()) == kinds.kOptimal:
            z = np.array(highs.getSolution().col_value)
            return Relaxed(float(cost @ z), z)
        if status == kinds.kInfeasible:
            return Relaxed(math.inf, None)
        if status != kinds.kUnbounded:
            highs.clearSolver()
        return self.anywhere(cell) if cost.any() else Relaxed(-math.inf, None)

    def anywhere(self, cell: Cell) -> Relaxed:
        """A point of the cell with no bound, unless the cell is empty."""
        bound, z = self.least(np.zeros(self._columns.size), cell)
        return Relaxed(math.inf if bound == math.inf else -math.inf, z)


class Node(NamedTuple):
    """A cell, its share of the search, and the box of a `Concave` criterion.

    The box ``is_tight`` once it has been narrowed to the cell.
    """

    cell: Cell
    share: float
    limits: Cell
    is_tight: bool = False


class Criterion(ABC):
    """``½ ⟨x, matrix · x⟩ + ⟨offset, x⟩``, on the scaled unknown of the pieces."""

    def __init__(self, pieces: Pieces, model: Model) -> None:
        self.pieces, units = pieces, pieces.units[: pieces.size]
        self.matrix, self.offset = units[:, None] * model.matrix * units, units * model.offset
        self._rows = self._extra_rows()
        self._programme = _Programme(pieces, self._rows)
        free = np.full(len(self._rows), np.inf)
        self.root = Node(pieces.whole, 1.0, Cell(-free, free))

    def _extra_rows(self) -> Array:
        return np.zeros((0, self.pieces.units.size))

    def _padded(self, head: Array) -> Array:
        return np.append(head, np.zeros(self.pieces.units.size - head.size))

    def value(self, z: Array) -> float:
        """At ``z``."""
        head = z[: self.pieces.size]
        return float(head @ (self.matrix @ head / 2 + self.offset))

    def slope(self, z: Array) -> Array:
        """The gradient."""
        return self._padded(self.matrix @ z[: self.pieces.size] + self.offset)

    def tie(self, z: Array) -> float:
        """How much better than ``z`` a point must be to count as better."""
        head = abs(z[: self.pieces.size])
        return _TIE * float(head @ (abs(self.matrix) @ head + abs(self.offset)))

    @abstractmethod
    def relax(self, node: Node, cutoff: float, best: Array | None) -> Relaxed:
        """A bound on the node, which need not be raised once it has reached the cutoff."""

    @abstractmethod
    def local(self, z: Array) -> hvi.Operator:
        """The gradient of a convex function whose minimiser on a piece is as good as ``z``."""

    def split(self, node: Node, z: Array) -> list[Node] | None:
        """Parts of the node with tighter bounds at ``z``; None if only a choice can tighten it."""
        return None


class Convex(Criterion):
    """A convex function lies above each tangent, and that at its minimiser gives the best bound.

    PIQP only guesses that point, so its errors can weaken a bound but never cut off an equilibrium.
    """

    def __init__(self, pieces: Pieces, model: Model) -> None:
        super().__init__(pieces, model)
        scale = max(abs(self.matrix).max(), abs(self.offset).max()) or 1.0
        hessian = sparse.csc_array(self.matrix / scale)
        hessian.resize(pieces.units.size, pieces.units.size)
        self._data = hessian, self._padded(self.offset / scale), sparse.csc_matrix(pieces.matrix)

    def _tangent(self, at: Array, cell: Cell) -> Relaxed:
        slope = self.slope(at)
        least, z = self._programme.least(slope, cell)
        return Relaxed(least + self.value(at) - float(slope @ at), z)

    def relax(self, node: Node, cutoff: float, best: Array | None) -> Relaxed:
        first = self._tangent(np.zeros(node.cell.lower.size) if best is None else best, node.cell)
        if first.bound >= cutoff or not self._data[0].nnz:
            return first
        import piqp

        solver, (hessian, slope, matrix) = piqp.SparseSolver(), self._data
        solver.settings.eps_abs = solver.settings.eps_rel = _DUAL_TOLERANCE
        solver.setup(
            sparse.csc_matrix(hessian), slope, matrix, self.pieces.rhs, None, None, None, *node.cell
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            return first
        guess = np.array(solver.result.x)
        if self.value(guess) < cutoff:  # then no bound can close the node
            return Relaxed(first.bound, guess)
        return Relaxed(max(first.bound, self._tangent(guess, node.cell).bound), guess)

    def local(self, z: Array) -> hvi.Operator:
        hessian, slope, _ = self._data
        return hvi.Affine(hessian, slope) if hessian.nnz else hvi.Linear(slope)


class Concave(Criterion):
    """``⟨c, x⟩ − ½ ‖R x‖²`` lies above its secants on a box of ``R x`` (Falk and Soland, 1969)."""

    def _extra_rows(self) -> Array:
        values, vectors = np.linalg.eigh(-self.matrix)
        kept = values > _TIE * values[-1]
        self._curvatures = values[kept]
        return np.pad(vectors.T[kept], ((0, 0), (0, self.pieces.units.size - values.size)))

    def relax(self, node: Node, cutoff: float, best: Array | None) -> Relaxed:
        self._programme.limit_rows(node.limits)
        lower, upper = node.limits
        if not np.isfinite(node.limits).all():
            return self._programme.anywhere(node.cell)
        cost = self._padded(self.offset) - self._curvatures * (lower + upper) / 2 @ self._rows
        least, z = self._programme.least(cost, node.cell)
        return Relaxed(least + float(self._curvatures * lower @ upper) / 2, z)

    def local(self, z: Array) -> hvi.Operator:
        return hvi.Linear(self.slope(z))

    def split(self, node: Node, z: Array) -> list[Node] | None:
        if not node.is_tight:
            return [node._replace(limits=self._ranges(node), is_tight=True)]
        if not np.isfinite(node.limits).all():
            if not self.pieces.open_choices(node.cell).size:
                self._find_ray(node.cell)
            return None
        at, (lower, upper) = self._rows @ z, node.limits
        gaps = self._curvatures * (at - lower) * (upper - at) / 2
        if not gaps.max(initial=0.0) > self.tie(z):
            return None
        row = int(gaps.argmax())
        halves = (-np.inf, at[row]), (at[row], np.inf)
        return [
            Node(node.cell, node.share / 2, node.limits.narrowed(row, *half)) for half in halves
        ]

    def _ranges(self, node: Node) -> Cell:
        """The limits, narrowed to what the cell can reach."""
        least, most = (
            side
            * np.array([self._programme.least(side * row, node.cell).bound for row in self._rows])
            for side in (1, -1)
        )
        # Rounding may cross the two ends, or lose the cell, which leaves the limits as they are.
        ends = np.clip([least, most], *node.limits)
        return Cell(*np.sort(ends, axis=0))

    def _find_ray(self, piece: Cell) -> None:
        """Raise `Diverged` if a row is unbounded on the piece, which HiGHS only suggests."""
        for row in (*self._rows, *-self._rows):
            self.pieces.minimiser(piece, hvi.Linear(row))
        raise hvi.Stalled
