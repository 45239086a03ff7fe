"""Rough solutions, from libraries where they suit the problem, or from the central path."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hvi_framework.arrays import Array
from hvi_framework.linalg.elimination import dense_order
from hvi_framework.polyhedra.conditions import Candidate, Inequality
from hvi_framework.polyhedra.constraints import Constraints, row_basis, submatrix
from hvi_framework.polyhedra.interior import central_path
from hvi_framework.polyhedra.polish import guessed
from hvi_framework.polyhedra.separable import DenseSelection
from hvi_framework.scopes import seconds_left

#: PIQP cannot be stopped, so it gets only problems that it finishes in about a second: with so
#: many entries, and so many rows that fill in.
_PIQP_ENTRIES, _PIQP_DENSE = 100_000, 1200
#: DAQP works on dense arrays: it suits matrices with at least this share of nonzero entries.
_DAQP_SHARE = 0.2
#: It also suits any problem whose dense arrays have at most this many entries.
_DAQP_ENTRIES = 20_000
#: The distances from optimality at which points of the central path are worth polishing.
_MILESTONES = (1e-8, 1e-10, 1e-12, 1e-15)
#: They must also have an active set of which the last step changed at most this share.
_SETTLED = 0.005
#: A point that moves by less than this share has settled, and an entry above it is no zero.
_CLEAR = 1e-10
#: An entry falls by a factor of e in a step, so more steps than this are on the way to a zero.
_DUAL_STEPS = 35


def suits_daqp(region: Constraints) -> bool:
    """Whether the constraints are few or dense enough for dense arrays."""
    entries = math.prod(region.matrix.shape) + region.size**2
    return bool(entries <= _DAQP_ENTRIES or region.matrix.nnz >= _DAQP_SHARE * entries)


def _has_dense_rows(region: Constraints) -> bool:
    """The same where a lower bound of zero needs no row, and every other bound does."""
    bounds = (region.lower[: region.size] > 0).sum() + (region.upper[: region.size] < np.inf).sum()
    entries = (region.matrix.shape[0] + bounds) * region.size
    return bool(entries <= _DAQP_ENTRIES or region.matrix.nnz >= _DAQP_SHARE * entries)


def daqp_limits(region: Constraints) -> tuple[Array, Array, NDArray[np.intc]]:
    """The upper and lower limits and the kinds of the constraints, of which 5 is an equation."""
    kinds = np.where(region.lower == region.upper, 5, 0).astype(np.intc)
    return np.minimum(region.upper, 1e30), np.maximum(region.lower, -1e30), kinds


def by_libraries(problem: Inequality, is_strong: bool) -> Iterator[tuple[str, Candidate]]:
    """The answers of the libraries that suit the problem, each with its name."""
    field, region = problem.field, problem.region
    if field.curve is not None:
        if field.curve.inverse and not field.matrix.data.any() and _has_dense_rows(region):
            yield from _by_dual_newton(problem, field.curve.inverse)
        return
    is_dense = field.matrix.nnz >= _DAQP_SHARE * (math.prod(region.matrix.shape) + region.size**2)
    if is_strong and (is_dense or suits_daqp(region)):
        yield from _by_daqp(problem)
    if field.is_symmetric and region.matrix.nnz + field.matrix.nnz <= _PIQP_ENTRIES:
        yield from _by_piqp(problem) if _stays_sparse(problem) else ()


def _stays_sparse(problem: Inequality) -> bool:
    """Whether PIQP's factors would. Its own are as slow as QDLDL's where they fill in."""
    rows, (height, size) = problem.region.matrix, problem.region.matrix.shape
    if height + size <= _PIQP_DENSE:
        return True
    top = abs(problem.field.matrix) + sparse.eye_array(size)
    whole = sparse.block_array([[top, rows.T], [rows, -sparse.eye_array(height)]], format="csr")
    return dense_order(whole) <= _PIQP_DENSE


def on_central_path(problem: Inequality, hint: Array, care: int) -> Iterator[Candidate]:
    """A few points near the end of the central path."""
    milestones, best, least, offered = list(_MILESTONES), None, math.inf, None
    sides = np.zeros(problem.region.lower.size)
    for candidate, distance in central_path(problem, hint, care):
        if distance < least:
            best, least = candidate, distance
        changes, sides = np.count_nonzero(candidate.sides != sides), candidate.sides
        if milestones and distance <= milestones[0] and changes <= 2 + _SETTLED * sides.size:
            milestones = [milestone for milestone in milestones if milestone < distance]
            offered = candidate
            yield candidate
    if best is not None and best is not offered:
        yield best


def _by_daqp(problem: Inequality) -> Iterator[tuple[str, Candidate]]:
    """The dual active-set method of Arnström, Bemporad and Axehill (2022)."""
    import daqp

    field, region = problem.field, problem.region
    # Bounds cost DAQP as much as rows do, so they are left out if there are none.
    has_bounds = np.isfinite([region.lower[: region.size], region.upper[: region.size]]).any()
    skipped = 0 if has_bounds or not region.matrix.shape[0] else region.size
    x, _, flag, info = daqp.solve(
        *(field.matrix.toarray(), field.offset.copy(), region.matrix.toarray()),
        *(part[skipped:] for part in daqp_limits(region)),
        is_avi=not field.is_symmetric,
        primal_tol=1e-11,
        time_limit=min(seconds_left(), 1e9),
    )
    if flag > 0:
        multipliers = np.append(np.zeros(skipped), -info["lam"])
        yield "DAQP", guessed(problem, x, multipliers, np.sign(multipliers))


def _by_dual_newton(
    problem: Inequality, inverse: Callable[[Array], tuple[Array, Array]]
) -> Iterator[tuple[str, Candidate]]:
    """The answer of `DenseSelection`, unless it has zeros, whose multipliers have no bound."""
    region, offset = problem.region, problem.field.offset
    equal, is_row = region.lower == region.upper, np.arange(region.lower.size) >= region.size
    below = np.flatnonzero(~equal & (region.lower > np.where(is_row, -np.inf, 0)))
    above = np.flatnonzero(~equal & (region.upper < np.inf))
    stacked = sparse.vstack([sparse.eye_array(region.size), region.matrix], format="csr")
    equations = np.flatnonzero(equal)[row_basis(stacked[np.flatnonzero(equal)].toarray())[1]]
    places, count = np.concatenate([equations, below, above]), equations.size
    signs = np.repeat([1.0, -1.0], [count + below.size, above.size])
    normals = stacked[places].toarray().T * signs
    limits = np.where(signs > 0, region.lower[places], -region.upper[places])
    selection = DenseSelection(
        lambda u: inverse(u - offset), normals[:, :count], normals[:, count:], limits
    )
    try:
        u, pushes, move = selection.solve(_DUAL_STEPS)
    except (RuntimeError, ValueError):
        return
    x = selection.response(u)[0]
    if move < _CLEAR and x.min() > _CLEAR * x.mean():
        multipliers = np.bincount(places, signs * pushes, equal.size).astype(np.float64)
        yield "dual Newton steps", guessed(problem, x, multipliers, np.sign(multipliers))


def _by_piqp(problem: Inequality) -> Iterator[tuple[str, Candidate]]:
    """The proximal interior-point method of Schwan, Jiang, Kuhn and Jones (2023)."""
    import piqp

    field, region, size = problem.field, problem.region, problem.region.size
    lower, upper = region.lower[size:], region.upper[size:]
    equal, every = lower == upper, np.ones(size, dtype=bool)
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = 1e-11
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = 1e-13
    settings.max_iter = 200
    equations, others = (
        sparse.csc_matrix(submatrix(region.matrix, rows, every)) for rows in (equal, ~equal)
    )
    solver.setup(
        *(sparse.csc_matrix(field.matrix), field.offset, equations, lower[equal]),
        *(others, lower[~equal], upper[~equal], region.lower[:size], region.upper[:size]),
    )
    solver.solve()
    result, rows = solver.result, np.zeros(equal.size)
    rows[equal], rows[~equal] = -result.y, result.z_l - result.z_u
    multipliers = np.append(result.z_bl - result.z_bu, rows)
    if np.isfinite(result.x).all() and np.isfinite(multipliers).all():
        yield "PIQP", guessed(problem, np.array(result.x), multipliers)
