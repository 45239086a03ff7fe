"""The error where a curved set only touches the solutions of the other terms.

There, a point that is ``s`` from the answer misses the set by only ``s² / 2r``, for a radius ``r``.
So rounding hides far more than the linearised conditions show, and they may have no multipliers.
Such a set is told from one that overlaps by solving again with the set moved slightly inwards.
"""

import math

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.check.curved import Multipliers
from hvi_framework.check.polishing import Polished, Polisher
from hvi_framework.check.starts import starts
from hvi_framework.check.statement import Statement

#: The set is moved by this many rounding errors, so that the conditions cannot overlook it.
_MOVE = 1e3
#: The error is this many times the width that one rounding error leaves undecided.
_MARGIN = 4.0
_PIVOTS = 30


def blur_of_touching(
    statement: Statement, x: Array, found: Polished | None, tol: float, ties: float, radius: float
) -> float:
    """The absolute error that touching adds to a polished point; zero if no set only touches."""
    if not any(t.resolvent.is_set and not t.resolvent.is_polyhedral for t in statement.curved):
        return 0.0
    v = np.append(x, statement.auxiliary) if found is None else found.x
    moved, width, reach = [], 0.0, 0.0
    for term in statement.curved:
        p = term.image(v)
        if term.resolvent.is_set and not term.resolvent.is_polyhedral:
            rounding = term.rounding(p)
            near = _MOVE * rounding + (radius * magnitude(v) * term.gain if found is None else 0.0)
            if (normal := term.normal(p, near)).any():
                bend = term.linearise(v, Multipliers(0 * normal, normal)).radius
                rounding = max(rounding, EPS * bend)  # that of the centre
                width = max(width, math.sqrt(2 * rounding * max(bend, rounding)) / term.gain)
                term = attrs.evolve(term, shift=-_MOVE * rounding * normal)
                reach = max(reach, 2 * near / term.gain / magnitude(v))
        moved.append(term)
    if not width:
        return 0.0
    twin = attrs.evolve(statement, curved=tuple(moved), upper=statement.upper if found else None)
    if found is None:
        twin = twin.without_upper()
    start = next(starts(twin, v[: x.size], reach, None, False))
    if found is not None:
        start = found.start
    other = Polisher(twin, start, tol, ties).run(_PIVOTS)
    if other is None:
        return _MARGIN * width
    apart = norm(other.x - v)
    if apart + other.error <= width / _MARGIN + (0 if found else 30 * radius * magnitude(v)):
        return 0.0
    return _MARGIN * width
