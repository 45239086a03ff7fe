"""All the valid prices of a model's rows, as a polyhedron."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import hvi_framework as hvi
from hvi_programs.model import Array, Model

#: A constraint with less slack than this share of its own terms is tight, and may have a price.
#: Model files often keep only twelve digits.
_TIGHT = 1e-11
#: A sum that is less than this share of its terms is only their rounding.
CANCELLED = 1e-14
#: Scaling alternates this often between rows and columns. It needs only the order of magnitude.
_SWEEPS = 20


@attrs.frozen(eq=False, slots=False)
class Duals:
    """The prices ``y`` of the ``tight`` rows, with limits on ``matrix · y`` and on ``y``.

    They are those of the objective to minimise. Each row of ``matrix`` leaves one variable a
    reduced cost that its own bounds can hold.
    """

    tight: NDArray[np.intp]
    matrix: Any
    rows: tuple[Array, Array]
    bounds: tuple[Array, Array]

    @classmethod
    def at(cls, model: Model, optimum: Array, blur: float = 0.0) -> "Duals":
        """From any one optimum, since all have the same prices.

        A limit also counts as reached if a move of each entry by ``blur`` would reach it.
        """
        x = _without_noise(model, optimum)
        reach = _TIGHT * abs(x) + blur
        least, greatest = _signs(model.matrix @ x, model.rows, abs(model.matrix) @ reach)
        tight = np.flatnonzero(least < greatest)
        slope, (fall, rise) = model.gradient(x), _signs(x, model.bounds, reach)
        if model.hessian is not None:
            slope[abs(slope) <= CANCELLED * (abs(model.hessian) @ abs(x))] = 0
        matrix = sparse.csr_array(model.matrix[tight].T)
        matrix.eliminate_zeros()
        return cls(tight, matrix, (slope - rise, slope - fall), (least[tight], greatest[tight]))

    @cached_property
    def region(self) -> hvi.Polyhedron:
        """The set."""
        (row_lower, row_upper), (lower, upper) = self.rows, self.bounds
        return hvi.Polyhedron(self.matrix, row_upper, row_lower=row_lower, lower=lower, upper=upper)

    def fixing(self, chosen: Any, values: Array) -> "Duals":
        """With the chosen prices at these values."""
        lower, upper = (side.copy() for side in self.bounds)
        lower[chosen] = upper[chosen] = np.clip(values, lower[chosen], upper[chosen])
        return attrs.evolve(self, bounds=(lower, upper))

    def confirmed(self, is_free: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Without those that only rounding moves, as they are an equation's last free price."""
        equations, is_free = self.matrix[self.rows[0] == self.rows[1]] != 0, is_free.copy()
        while (lone := equations @ is_free.astype(int) == 1).any():
            is_free[equations[lone].indices] = False
        return is_free

    def balanced(self) -> tuple["Duals", Array]:
        """The same in units that bring the entries near 1 (Curtis and Reid, 1972); those units."""
        entries, (height, width) = self.matrix.tocoo(), self.matrix.shape
        logs, i, j = np.log2(abs(entries.data)), entries.row, entries.col
        in_row, in_column = np.bincount(i, minlength=height), np.bincount(j, minlength=width)
        columns: Any = np.zeros(width)
        for _ in range(_SWEEPS):
            rows = -np.bincount(i, logs + columns[j], height) / np.maximum(in_row, 1)
            columns = -np.bincount(j, logs + rows[i], width) / np.maximum(in_column, 1)
        factors, units = np.exp2(rows.round()), np.exp2(columns.round())
        matrix = sparse.diags_array(factors) @ self.matrix @ sparse.diags_array(units)
        limits = factors * self.rows[0], factors * self.rows[1]
        return attrs.evolve(self, matrix=sparse.csr_array(matrix), rows=limits), units

    def presolved(self) -> "Duals":
        """With the prices fixed that a part of the equations gives by itself.

        They are those that no unmatched price reaches (Dulmage and Mendelsohn, 1958). One sparse
        factorisation finds them, where the simplex method would take a pivot for each.
        """
        from scipy.sparse import csgraph, linalg

        is_equation = self.rows[0] == self.rows[1]
        equations, limits = self.matrix[is_equation], self.rows[0][is_equation]
        row_of = _matching(equations)
        matched, loose = np.flatnonzero(row_of >= 0), np.flatnonzero(row_of < 0)
        pairs = equations[row_of[matched]].tocoo()
        needs = sparse.csr_array(
            (np.ones(pairs.nnz), (pairs.col, matched[pairs.row])), (row_of.size,) * 2
        )
        steps = csgraph.dijkstra(needs, indices=loose, unweighted=True, min_only=True)
        known = np.flatnonzero(np.isinf(steps))
        own = abs(equations) @ np.isfinite(steps) == 0
        system, limits = equations[own][:, known], limits[own]
        if limits.size > known.size:  # a square part of these may be ill-conditioned
            blocks = [[sparse.eye_array(limits.size), system], [system.T, None]]
            system, limits = sparse.block_array(blocks), np.append(limits, np.zeros(known.size))
        try:
            factors = linalg.splu(system.tocsc())
        except RuntimeError:  # its columns are dependent
            return self
        y = factors.solve(limits)
        for _ in range(2):
            y += factors.solve((limits - system @ y.astype(np.longdouble)).astype(np.float64))
        y = y[y.size - known.size :]
        return self.fixing(known, y) if np.isfinite(y).all() else self


def _matching(matrix: Any) -> NDArray[np.intp]:
    """A row of its own for as many columns as possible, and −1 for the others.

    It is found as a flow, since SciPy's search for a matching can take hours on a grid.
    """
    from scipy.sparse import csgraph

    (height, width), entries = matrix.shape, matrix.tocoo()
    source, sink = height + width, height + width + 1
    tails = np.concatenate([np.full(height, source), entries.row, height + np.arange(width)])
    heads = np.concatenate([np.arange(height), height + entries.col, np.full(width, sink)])
    arcs = np.ones(tails.size, np.int32), (tails.astype(np.int32), heads.astype(np.int32))
    flow = csgraph.maximum_flow(sparse.csr_array(arcs, (sink + 1,) * 2), source, sink).flow
    rows, columns = (flow[:height, height:source] > 0).nonzero()
    row_of = np.full(width, -1)
    row_of[columns] = rows
    return row_of


def _without_noise(model: Model, optimum: Array) -> Array:
    """With each entry on a bound, or at zero, if only rounding keeps it from there.

    Its size cannot tell that: 1e-16 of an enzyme may carry a flux. So all small distances are
    closed, and those opened again without which a tight row is off, against that row's own terms.
    """
    ends = np.array([*model.bounds, np.clip(0, *model.bounds)])
    nearest = np.take_along_axis(ends, abs(ends - optimum).argmin(axis=0)[None], 0)[0]
    x = np.where(abs(nearest - optimum) <= _TIGHT * hvi.toolkit.norm(optimum), nearest, optimum)
    matrix, limits = model.matrix, np.array(model.rows)
    if model.hessian is not None:  # a slope of zero holds a variable as an equation does
        matrix = sparse.vstack([matrix, model.hessian], format="csr")
        limits = np.hstack([limits, [-model.cost, -model.cost]])
    sizes, gaps = abs(matrix), abs(matrix @ optimum - limits)
    slack = gaps.min(axis=0)
    constants = np.nan_to_num(abs(np.where(gaps[0] <= gaps[1], limits[0], limits[1])), posinf=0)
    while True:
        allowed, change = _TIGHT * (sizes @ abs(x) + constants), abs(matrix @ (x - optimum))
        # A row that has nothing left holds exactly.
        off = np.flatnonzero((change > allowed) & (allowed > 0) & (slack <= allowed + change))
        terms = sizes[off].tocoo()
        shares = allowed[off] / np.diff(sizes.indptr)[off]
        needed = terms.col[terms.data * abs(x - optimum)[terms.col] > shares[terms.row]]
        if not needed.size:
            return x
        x[needed] = optimum[needed]


def _signs(values: Array, limits: tuple[Array, Array], slack: Array) -> tuple[Array, Array]:
    """The least and greatest multiplier that constraints with these values can have."""
    touched = hvi.toolkit.touching(values, *limits, slack)
    at_lower, at_upper = (side | (limits[0] == limits[1]) for side in touched)
    return np.where(at_upper, -np.inf, 0.0), np.where(at_lower, np.inf, 0.0)
