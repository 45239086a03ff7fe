"""The proximal point method on an upper level that is not strongly monotone.

Each round adds ``ρ (x − anchor)`` to it and follows that Tikhonov path. A round that stays in place
although ρ is tiny shows that the anchor solves the problem.
"""

import math
from collections.abc import Iterator

import attrs

from hvi_framework.arrays import EPS, Array, magnitude, norm
from hvi_framework.drivers.continuation.paths.progress import (
    Estimate,
    Remainder,
    unbounded_selection,
)
from hvi_framework.drivers.continuation.paths.tikhonov import follow_path
from hvi_framework.drivers.continuation.preparation.levels import near
from hvi_framework.drivers.continuation.preparation.operators import NotMonotone
from hvi_framework.drivers.continuation.solver import SubproblemSolver
from hvi_framework.drivers.subproblems import regularized, strength
from hvi_framework.errors import Stalled
from hvi_framework.problem import Inclusion

#: Each round may lower ρ by `_FACTOR`, so this many reach far below any slope that can be seen.
_MAX_ROUNDS, _FACTOR = 40, 100.0
#: The accuracy of a round that cannot be the last.
_ROUGH = 1e-4
#: After a move of less than this share of the point, the next round may well be the last.
NEAR = 1e-2
#: So many rounds in a row that grow tenfold make it worth looking for a ray; half if one fails.
_GROWING = 6


def finest_pull(tol: float) -> float:
    """The relative ρ at which a slope of the upper level that rounding would hide moves by tol."""
    return min(1e4 * EPS / tol, 1e-2)


def proximal_rounds(
    lower: Inclusion,
    upper: Inclusion,
    x: Array,
    tol: float,
    solver: SubproblemSolver,
    strong: int | None = None,
) -> Iterator[Estimate]:
    """Yield the estimates of every round; only those of a fine round have a finite error.

    If the upper level is strongly monotone in the first ``strong`` unknowns and only those are
    wanted, a move of the others counts through the pull that it exerts on them.
    """
    solver.note("proximal rounds on the upper level")
    finest, remainder, earlier = finest_pull(tol), Remainder(), x
    weight, moved, growing, share = 1.0, math.inf, 0, 0.5
    for _ in range(_MAX_ROUNDS):
        anchor, is_fine, before = x, weight <= finest, moved
        accuracy = share * tol if is_fine else max(tol / 2, _ROUGH)
        upper = near(upper, x, solver.rng)
        pulled = regularized(upper, alpha=weight * strength(upper, x), anchor=anchor)
        try:
            least = math.inf
            for estimate in follow_path(lower, pulled, x, accuracy, solver):
                if not (estimate.refutes or estimate.error <= least):
                    yield attrs.evolve(estimate, x=x, error=math.inf)
                    continue
                x, least = estimate.x, estimate.error
                change = (x - anchor).ravel() / magnitude(x)
                moved = norm(change[:strong]) + weight**0.5 * norm(change[strong or x.size :])
                # Only an error within the path's own tolerance has passed all its tests.
                if is_tested := least <= accuracy:
                    error = max(moved + least, remainder.after(moved, least))
                else:
                    error = moved + 2 * least + tol
                yield attrs.evolve(estimate, error=error if is_fine else math.inf)
                if is_tested:
                    break
        except NotMonotone:
            raise
        except Stalled:
            if growing >= _GROWING / 2 and not solver.advice.is_bounded:
                raise unbounded_selection(lower, upper, earlier, anchor) from None
            # A round that fell short of its accuracy may still have found a better anchor.
            if not least < min(moved / 100, _ROUGH):
                raise
        earlier, growing = anchor, growing + 1 if magnitude(x) > 10 * magnitude(anchor) else 0
        if growing >= _GROWING and not solver.advice.is_bounded:
            raise unbounded_selection(lower, upper, anchor, x)
        if not is_fine:
            weight = finest if moved < NEAR else max(weight / _FACTOR, finest)
        elif moved > before / 10 and moved > 10 * min(tol, least):
            weight /= _FACTOR
        elif moved < tol:  # the round's own error is what keeps it from tol
            share /= 2
    raise Stalled("The upper level is too flat to select a point. Add a small Identity to it.")
