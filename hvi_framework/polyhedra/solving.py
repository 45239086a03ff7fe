"""One solution of a monotone variational inequality on a polyhedron."""

from collections.abc import Iterator
from contextlib import suppress

import attrs
import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.errors import Diverged, Stalled
from hvi_framework.polyhedra import guesses
from hvi_framework.polyhedra.certificates import refuse_empty
from hvi_framework.polyhedra.conditions import Candidate, Inequality, mean_size
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.polyhedra.fields import Field
from hvi_framework.polyhedra.hull import tightened
from hvi_framework.polyhedra.polish import ROUNDING, polish
from hvi_framework.polyhedra.reduction import MISFIT, Reduction, power_of_two, reduce
from hvi_framework.polyhedra.saddle import Saddle
from hvi_framework.polyhedra.vertices import linear_optima

#: A guess that needs more corrections than this is better replaced by the next.
_POLISH_STEPS = 60
#: With a larger relative residual the active set is wrong, and no error estimate follows from it.
_PLAUSIBLE = 1e-10


@attrs.frozen(eq=False)
class Solution:
    """A polished candidate, the reduction that it lives in, any factors, and what guessed it."""

    candidate: Candidate
    reduction: Reduction
    system: Saddle | None
    source: str

    @property
    def x(self) -> Array:
        """The point, in the caller's variables."""
        return self.reduction.point(self.candidate.x)

    def reduced(self, x: Array) -> Array:
        """Another point in the candidate's variables. Auxiliary ones keep their values."""
        v: Array = np.append(x, self.x[x.size :])[self.reduction.free] / self.reduction.units
        return v


def scaled(field: Field, reduction: Reduction) -> Inequality:
    """The problem in the variables of a reduction, with an affine map of size about 1."""
    field, region = field.reduced(reduction), reduction.constraints
    force = mean_size(field.terms(np.ones(region.size)))
    unit = float(power_of_two(force)) if field.curve is None and force else 1.0
    field = field if unit == 1 else field.times(1 / unit)
    # Errors are relative to max(1, ‖x‖) in the caller's units.
    least = min(1e-3, 1 / reduction.units.max())
    start = field(region.clip(np.zeros(region.size))) if field.curve else field.offset
    force = mean_size(abs(start) + field.cancelled)
    return Inequality(field, region, reduction.cancelled, least, force, unit)


def solutions(
    constraints: Constraints, field: Field, hint: Array | None, is_strong: bool
) -> Iterator[Solution]:
    """Guesses that polish to a plausible residual, until one is at rounding level; at least one.

    Some variable must be free. ``hint`` is any point of the set, if one is known.
    """
    is_found, tried = False, list[Solution]()
    for reduction, source, guess in _guesses(constraints, field, hint, is_strong, tried):
        try:
            candidate, system = polish(guess, _POLISH_STEPS)
        except Diverged:  # the map is not defined at some step
            continue
        tried.append(Solution(candidate, reduction, None, source))
        if candidate.residual <= _PLAUSIBLE:
            is_found = True
            yield Solution(candidate, reduction, system, source)
        if candidate.residual <= ROUNDING:
            return
    if not is_found:
        raise Stalled(
            "No point met the optimality conditions to rounding level. The problem may be very "
            "badly scaled, or have no solution: check its extreme numbers, and its bounds."
        )


def _guesses(
    constraints: Constraints,
    field: Field,
    hint: Array | None,
    is_strong: bool,
    tried: list[Solution],
) -> Iterator[tuple[Reduction, str, Candidate]]:
    """From the quickest source to the most general, in ever better units.

    The caller adds what came of each guess to ``tried``.
    """

    def by_libraries(
        reduction: Reduction, is_strong: bool = False
    ) -> Iterator[tuple[Reduction, str, Candidate]]:
        for source, guess in guesses.by_libraries(scaled(field, reduction), is_strong):
            yield reduction, source, guess

    def by_path(
        reduction: Reduction, near: Array, care: int = 0
    ) -> Iterator[tuple[Reduction, str, Candidate]]:
        start = near[reduction.free] / reduction.units
        for guess in guesses.on_central_path(scaled(field, reduction), start, care):
            yield reduction, "the central path", guess

    reduction = reduce(constraints, hint)
    if reduction.misfit > MISFIT:
        refuse_empty(constraints)
    yield from by_libraries(reduction, is_strong)

    # The limits may have misled us about the size of x, or there may be no solution.
    hint = linear_optima(constraints, np.zeros(constraints.size), 0.0).x if hint is None else hint
    with suppress(Stalled):
        smaller = tightened(constraints, hint)
        constraints = smaller if (smaller.lower < smaller.upper)[: hint.size].any() else constraints
    reduction = reduce(constraints, hint)
    yield from by_libraries(reduction)
    yield from by_path(reduction, hint)

    if tried:
        best = min(tried, key=lambda solution: solution.candidate.residual).x
        for each in (False, True):
            reduction = reduce(constraints, best, each=each)
            yield from by_libraries(reduction)
            yield from by_path(reduction, best, 1)
