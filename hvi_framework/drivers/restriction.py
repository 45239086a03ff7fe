"""Operators that are monotone only on the lower level's set, as that of a constant-sum game is.

Their parts normal to the set's affine hull change no solution, so they are taken away.
"""

import math
from contextlib import suppress

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, Shape, norm
from hvi_framework.errors import Stalled
from hvi_framework.linalg.spectrum import ROUNDING
from hvi_framework.linalg.sums import dense
from hvi_framework.operators.affine import Affine
from hvi_framework.operators.base import Operator
from hvi_framework.polyhedra.constraints import Constraints, row_basis
from hvi_framework.polyhedra.hull import tightened
from hvi_framework.polyhedra.vertices import linear_optima
from hvi_framework.problem import Inclusion, Problem

#: The new matrix is dense, and takes an eigendecomposition.
MAX_UNKNOWNS = 2000
#: An eigenvalue below this share of the matrix as it was given is the rounding of a zero.
_ZERO = 8 * EPS


def on_affine_hull(problem: Problem) -> Problem:
    """The same problem, with each affine operator made monotone if it is so on the hull."""
    shape, levels = problem.shape or (1,), {"lower": problem.lower, "upper": problem.upper}
    doubtful = {
        name: level
        for name, level in levels.items()
        if level and level.operator.is_affine and level.operator.why_not_monotone()
    }
    hull = _hull(problem.lower, shape) if doubtful and math.prod(shape) <= MAX_UNKNOWNS else None
    for name, level in doubtful.items():
        operator = hull and _restricted(level.operator, shape, *hull)
        if operator and not operator.why_not_monotone():
            levels[name] = Inclusion(operator, level.resolvents)
    return attrs.evolve(problem, **levels)  # type: ignore[arg-type]


def _hull(level: Inclusion, shape: Shape) -> tuple[Array, Array] | None:
    """Independent equations ``rows · x = values`` that the polyhedral sets imply, or None."""
    region = Constraints.of(math.prod(shape))
    for resolvent in level.resolvents:
        if (terms := resolvent._form.terms(shape)) and not terms.constraints.auxiliary:
            region &= terms.constraints
    with suppress(Stalled):
        region = tightened(region, linear_optima(region, np.zeros(region.size), 0.0).x)
    is_equation = region.lower == region.upper
    rows = np.vstack([np.eye(region.size), region.matrix.toarray()])[is_equation]
    if not rows.any():
        return None
    chosen = row_basis(rows)[1]
    return rows[chosen], region.lower[is_equation][chosen]


def _restricted(operator: Operator, shape: Shape, rows: Array, values: Array) -> Operator:
    """Eliminate a variable for each row. Unlike a projection, that keeps a game's ties exact."""
    origin = np.zeros(shape)
    given, offset = dense(operator.jacobian(origin)), operator(origin).ravel()
    inverse, basic = np.zeros(rows.T.shape), row_basis(rows.T)[1]
    inverse[basic] = np.linalg.inv(rows[:, basic])
    keep, point = np.eye(offset.size) - inverse @ rows, inverse @ values
    matrix, is_exact = keep.T @ (given @ keep), np.array_equal(keep, keep.round())
    symmetric, zero = (matrix + matrix.T) / 2, _ZERO * norm(given) * abs(keep).max() ** 2
    eigenvalues, vectors = np.linalg.eigh(symmetric)
    if abs(eigenvalues).max() <= zero:
        symmetric = 0 * symmetric
    elif -zero < eigenvalues[0] < -ROUNDING * eigenvalues[-1]:
        symmetric, is_exact = vectors * np.maximum(eigenvalues, 0) @ vectors.T, False
    matrix = symmetric if operator.is_gradient else symmetric + (matrix - matrix.T) / 2
    terms = 0.0 if is_exact else (abs(given) @ (1 + abs(point)) + abs(offset)).max()
    return Affine(matrix, ((given @ point + offset) @ keep).reshape(shape), _terms=terms)
