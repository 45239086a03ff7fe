"""Guesses at the active set and the multipliers of a candidate."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.check.curved import Multipliers
from hvi_framework.check.multipliers import balancing
from hvi_framework.check.pieces import Point
from hvi_framework.check.rows import Rows
from hvi_framework.check.statement import Statement
from hvi_framework.polyhedra.optima import Prices
from hvi_framework.polyhedra.reduction import ROUNDED_ZERO

#: A row with less slack than this share of its terms is touched.
_TOUCHING = 1e-12
#: With more slack than this, a price belongs to another limit, which a later level added.
_PRICED = 1e-8
#: Rows that conflict by less than this share of their terms were rounded, and have a common point.
_CONFLICT = 1e-11
#: Up to this many unknowns, pivots find multipliers sooner than a linear programme does.
_FEW_UNKNOWNS = 40
#: A start that is only worth a try, and any start on a large problem, gets this many pivots.
FEW_PIVOTS = 6


class Start(NamedTuple):
    """Where polishing begins.

    ``conflict`` is the gap that each row is forgiven, and ``pivots`` the most that it is worth.
    ``inward`` is as in `Piece`. A last resort is not tried once the conditions have been met.
    """

    point: Point
    sides: Array
    curved: list[Multipliers]
    conflict: Array | float = 0.0
    pivots: float = math.inf
    inward: Array | float = 0.0
    is_last_resort: bool = False


def active_set(statement: Statement, x: Array) -> Array:
    """The sides of the rows that ``x`` touches."""
    rows, v = statement.rows, statement.lifted(x)
    return rows.sides_near(v, _TOUCHING * rows.terms(v))


def starts(
    statement: Statement, x: Array, radius: float, prices: Prices | None, is_thorough: bool
) -> Iterator[Start]:
    """From the quickest to the most general."""
    rows, reach = statement.rows, radius * magnitude(x)
    v = statement.lifted(x)
    if prices is not None and prices.x is not None and prices.x.size >= v.size:
        v[x.size :] = prices.x[x.size : v.size]
    terms, none = rows.terms(v), np.zeros(rows.lower.size)
    typical = rows.lengths * norm(v) / v.size**0.5
    force = norm(statement.upper.tangent(v)(v)) if statement.upper and statement.curved else 0.0

    def touched(slack: Array) -> Start:
        curved = [term.start(v, reach, force or 1.0) for term in statement.curved]
        return Start(
            Point(v, none, 0 * v, none), rows.sides_near(v, _TOUCHING * terms + slack), curved
        )

    first = touched(reach * rows.lengths)
    if prices is not None:
        first = _with_prices(statement, first, prices)
    if not is_thorough or statement.curved:
        yield first
    else:
        near = touched(reach * rows.lengths + _TOUCHING * typical).sides
        yield from _searches(statement, first, near, prices is not None and bool(prices.levels))
    if is_thorough and rows.matrix.shape[0] and statement.is_searchable:
        conflict = _CONFLICT * (terms + typical) + _rounded_zeros(rows)
        start = touched(conflict + reach * rows.lengths)
        yield start._replace(conflict=conflict, is_last_resort=True)


def _searches(statement: Statement, first: Start, near: Array, is_priced: bool) -> Iterator[Start]:
    """Pivots and linear programmes, each where it is quicker. ``near`` holds all touched rows."""
    rows, is_small = statement.rows, statement.rows.size <= _FEW_UNKNOWNS
    if is_small:
        yield first
    else:
        first = first._replace(conflict=_rounded_zeros(rows))
        # With a skew part, the multipliers of one solution need not be those of the selected one.
        is_shared = statement.upper is None or statement.lower.tangent(first.point.x).is_symmetric
        if is_shared or not is_priced:
            yield first._replace(pivots=0 if is_priced and statement.is_affine else FEW_PIVOTS)
    guesses: list[Array | None] = [None] if rows.matrix.shape[0] or not is_small else []
    if is_priced and statement.is_symmetric and statement.constraints == near.size and not is_small:
        # These save one programme. They may be needlessly large, and their rounding with them.
        guesses.insert(0, first.point.y)
    sides = np.where(rows.held(first.sides), first.sides, near)
    for y in guesses:
        if found := balancing(statement, first.point.x, sides, y):
            point, needed, inward = found
            yield Start(point, needed, [], first.conflict, FEW_PIVOTS, inward)
    if statement.is_searchable and not is_small:
        yield first._replace(is_last_resort=True)


def _rounded_zeros(rows: Rows) -> Array:
    """The gap that each row may have from limits such as 1e-16, which stand for zero."""
    ends = abs(np.array([rows.lower, rows.upper]))
    own = np.where(ends <= ROUNDED_ZERO * np.minimum(rows.lengths, 1), ends, 0).max(axis=0)
    # Rows that share variables pass their gaps on, so each is forgiven the largest.
    largest = (own / np.where(own > 0, rows.lengths, 1)).max(initial=0.0)
    return np.asarray(4 * largest * rows.lengths)


def _with_prices(statement: Statement, start: Start, prices: Prices) -> Start:
    """The lower level's polyhedron is held only where it has a price."""
    rows, count = statement.rows, statement.constraints
    y, w = np.zeros((2, rows.lower.size))
    y[:count], w[:count] = (prices.stacked(k, rows.size, count - rows.size) for k in (0, 1))
    sides, v = np.sign(np.where(y != 0, y, w)), start.point.x
    slack = _PRICED * (rows.terms(v) + rows.lengths * norm(v) / v.size**0.5)
    sides = np.where(abs(rows.values(v) - rows.limits(sides)) <= slack, sides, 0)
    sides = np.where(rows.is_equation | (np.arange(y.size) >= count), start.sides, sides)
    return start._replace(point=start.point._replace(y=y, w=w), sides=sides)
