"""The equilibria of a quadratic game with linear constraints, as a union of polyhedra.

The unknown ``z`` is ``x``, the value of each row, and a multiplier for each limit and each player
whom it concerns. Stationarity is linear in ``z``. What remains is a choice for each row and bound:
it is at a limit, or all its multipliers are zero. A choice only changes the bounds of ``z``, so a
`Cell` of such bounds stands for a set of choices, and for a polyhedron once all are made.
"""

from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_nash.entries import Entries
from hvi_nash.quadratic import Model
from hvi_nash.region import Region

Array = hvi.toolkit.Array

#: The sweeps of geometric scaling, which bring the entries of the equations near 1.
_SWEEPS = 8
#: An entry below this share of the largest in its row and in its column has no say in the scaling.
_NEGLIGIBLE = 1e-13


class Cell(NamedTuple):
    """Bounds on ``z``."""

    lower: Array
    upper: Array

    def narrowed(self, places: Any, lower: Any, upper: Any) -> "Cell":
        """With these entries also held within these limits."""
        cell = Cell(self.lower.copy(), self.upper.copy())
        cell.lower[places] = np.maximum(cell.lower[places], lower)
        cell.upper[places] = np.minimum(cell.upper[places], upper)
        return cell


def _scales(matrix: Any, rhs: Array, cell: Cell) -> tuple[Array, Array]:
    """Powers of two for the rows and the columns, since a simplex method's tolerances are absolute.

    The right-hand side and each variable's nearer limit set the unit that the columns share.
    """
    sizes = np.where(np.isfinite(cell) & (np.array(cell) != 0), np.abs(cell), np.inf).min(axis=0)
    limited, (height, width) = np.flatnonzero(np.isfinite(sizes)), matrix.shape
    parts = [
        [matrix, rhs[:, None]],
        [sparse.eye_array(width, format="csr")[limited], sizes[limited, None]],
    ]
    whole = sparse.block_array([[sparse.coo_array(part) for part in row] for row in parts])
    entries = Entries.of(whole)
    in_row = entries.maxima(whole.shape[0])[entries.rows]
    in_column = entries.transposed.maxima(width + 1)[entries.columns]
    kept = abs(entries.values) > _NEGLIGIBLE * np.minimum(in_row, in_column)
    places, logs = (entries.rows[kept], entries.columns[kept]), np.log2(abs(entries.values[kept]))
    shifts = [np.zeros(length) for length in whole.shape]
    for side in (0, 1) * _SWEEPS:
        total = np.bincount(
            places[side], logs + shifts[1 - side][places[1 - side]], whole.shape[side]
        )
        shifts[side] = -total / np.maximum(np.bincount(places[side], None, whole.shape[side]), 1)
    common = shifts[1][-1]
    return np.exp2(np.round(shifts[0][:height] + common)), np.exp2(
        np.round(shifts[1][:-1] - common)
    )


@attrs.frozen(eq=False)
class Pieces:
    """``matrix · z = rhs`` within the ``whole`` cell, where ``x`` is the head of ``units · z``.

    ``limited`` gives, for each multiplier, the entry of ``z`` whose limits it belongs to. The
    multipliers are the tail of ``z``: negative at a lower limit, and positive at an upper one.
    """

    matrix: Any
    rhs: Array
    whole: Cell
    units: Array
    limited: Any
    size: int

    @classmethod
    def of(cls, model: Model, region: Region, owners: Any) -> "Pieces":
        """Entries of ``x`` with one owner share their multipliers."""
        size, count = region.size, owners.max() + 1
        rows = Entries.of(sparse.vstack([sparse.eye_array(size), region.matrix]))
        has_limit = np.isfinite(region.lower) | np.isfinite(region.upper)
        rows = Entries(*(part[has_limit[rows.rows] & (rows.values != 0)] for part in rows))
        keys, columns = np.unique(rows.rows * count + owners[rows.columns], return_inverse=True)
        normals = sparse.coo_array((rows.values, (rows.columns, columns)), (size, keys.size))
        values, limited = -sparse.eye_array(region.matrix.shape[0]), keys // count
        blocks = [[sparse.coo_array(model.matrix), None, normals], [region.matrix, values, None]]
        matrix = sparse.block_array(blocks, format="csr")
        rhs = np.append(-model.offset, np.zeros(values.shape[0]))
        whole = Cell(
            np.append(region.lower, np.where(np.isfinite(region.lower[limited]), -np.inf, 0.0)),
            np.append(region.upper, np.where(np.isfinite(region.upper[limited]), np.inf, 0.0)),
        )
        left, units = _scales(matrix, rhs, whole)
        matrix = sparse.diags_array(left) @ matrix @ sparse.diags_array(units)
        return cls(matrix.tocsr(), left * rhs, Cell(*np.array(whole) / units), units, limited, size)

    @property
    def _first(self) -> int:
        """The place of the first multiplier."""
        return int(self.units.size - self.limited.size)

    def x(self, z: Array) -> Array:
        """The point, unscaled."""
        return (self.units * z)[: self.size]

    def open_choices(self, cell: Cell) -> Any:
        """The entries that are neither held at a limit nor rid of their multipliers."""
        is_free, first = cell.lower < cell.upper, self._first
        return np.flatnonzero(
            is_free[:first] & (np.bincount(self.limited, is_free[first:], first) > 0)
        )

    def violations(self, z: Array, choices: Any) -> Array:
        """For each choice, the geometric mean of its multipliers and the gap to their limit."""
        first, (lower, upper) = self._first, self.whole
        multipliers, values = z[first:], z[self.limited]
        gaps = np.where(multipliers > 0, upper[self.limited] - values, values - lower[self.limited])
        products = abs(multipliers) * np.where(np.isfinite(gaps), np.maximum(gaps, 0), 0)
        return np.asarray(np.sqrt(np.bincount(self.limited, products, first))[choices])

    def branches(self, cell: Cell, entry: int, z: Array) -> list[Cell]:
        """The ways to make one choice, with the nearest to ``z`` first."""
        own = self._first + np.flatnonzero(self.limited == entry)
        found = [(abs(z[own]).max(), cell.narrowed(own, 0, 0))]
        for limit, signs in ((cell.lower[entry], (-np.inf, 0)), (cell.upper[entry], (0, np.inf))):
            if np.isfinite(limit):
                distance = abs(z[entry] - limit) + abs(z[own] - np.clip(z[own], *signs)).max()
                found.append((distance, cell.narrowed(entry, limit, limit).narrowed(own, *signs)))
        return [branch for _, branch in sorted(found, key=lambda pair: pair[0])]

    def nearest(self, cell: Cell, z: Array) -> Cell:
        """The piece of the cell that ``z`` lies in, or nearly."""
        for entry in self.open_choices(cell):
            cell = self.branches(cell, entry, z)[0]
        return cell

    def around(self, x: Array, slack: float) -> Cell:
        """The piece that holds the limits which ``x`` is within ``slack`` of, and no others."""
        z = np.zeros(self.units.size)
        z[: self.size] = x / self.units[: self.size]
        rows = self.matrix[self.size :]
        z[self.size : self._first] = -(rows @ z) / rows.diagonal(self.size)
        lower, upper = (limits[self.limited] for limits in self.whole)
        is_upper = upper - z[self.limited] < z[self.limited] - lower
        z[self._first :] = np.where(is_upper, slack, -slack)
        return self.nearest(self.whole, z)

    def minimiser(self, piece: Cell, gradient: hvi.Operator) -> tuple[Array, float] | None:
        """That of a convex function, and its error; None if the piece is proven empty.

        It raises `Diverged` if the function is unbounded, and `Stalled` if ``auto`` fails.
        """
        lower, upper = piece
        try:
            region = hvi.Polyhedron(
                equality_matrix=self.matrix, equality_rhs=self.rhs, lower=lower, upper=upper
            )
            result = hvi.solve(hvi.Problem(gradient + region), metrics=[])
        except hvi.toolkit.EmptySet:
            return None
        if result.attrs["status"] != "converged":
            endings = {"diverged": hvi.Diverged, "interrupted": KeyboardInterrupt}
            raise endings.get(result.attrs["status"], hvi.Stalled)
        return result.x.values, result.attrs["error_estimate"]
