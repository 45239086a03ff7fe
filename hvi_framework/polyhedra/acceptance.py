"""How far a candidate may be from a solution, whatever found it."""

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, norm, point
from hvi_framework.polyhedra.conditions import Candidate, mean_size
from hvi_framework.polyhedra.constraints import Mask, touching
from hvi_framework.polyhedra.fields import Field
from hvi_framework.polyhedra.polish import GOOD_ENOUGH, guessed, polish
from hvi_framework.polyhedra.saddle import Saddle, resolving

#: A constraint with less slack than this share of its terms may be tight at the true solution.
_TOUCHING = 1e-9
#: A change of the map by this share of its terms cannot be told from rounding.
_IMPERCEPTIBLE = 1e-13
#: The estimate is of first order, from a few random directions, so it is taken this many times.
_MARGIN = 4.0
_PROBES = 2
#: Their systems are solved to this residual, below which a direction adds nothing to the estimate.
_ROUGHLY = 1e-7
#: The multipliers of another solution are near enough to be found in so many steps, or never.
_CORRECTIONS = 40


@attrs.frozen(eq=False)
class Sensitivity:
    """How a candidate responds to its residual and to rounding.

    Attributes
    ----------
    moves, drifts
        Samples of the change of the point, in rows: whole, and without moves among solutions.
    multiplier_scales
        The scale of each multiplier's rounding error.
    """

    moves: Array
    drifts: Array
    multiplier_scales: Array


def sensitivity(candidate: Candidate, system: Saddle | None, is_unique: bool) -> Sensitivity:
    """Newton's step for the residual, and the steps for random residuals of its size.

    The factors must resolve the system first, or their regularisation would hide the directions
    in which a small residual is a large error.
    """
    rng = np.random.default_rng(0)
    system, care, hidden = resolving(candidate.system, rng, system)

    def random(sizes: Array) -> Array:
        return point(sizes * rng.uniform(0.8, 1.2, sizes.size) * rng.choice([-1, 1], sizes.size))

    region, size = candidate.problem.region, candidate.x.size
    gaps = abs(candidate.gaps) + EPS * candidate.value_terms
    gaps[:size] = 0
    imbalance = abs(candidate.imbalance) + EPS * candidate.balance_terms
    imbalance += region.absolute.normal(candidate.wrong_signs)
    pushes = [candidate.step(system, random(imbalance), 0 * gaps, _ROUGHLY) for _ in range(_PROBES)]
    shifts = [candidate.step(system, 0 * imbalance, random(gaps), _ROUGHLY) for _ in range(_PROBES)]
    steps = [
        candidate.step(system, candidate.imbalance, candidate.gaps, _ROUGHLY),
        *pushes,
        *shifts,
    ]
    moves = _MARGIN * np.array([dx for dx, _, _ in steps])
    scales = np.max([abs(change) for _, change, _ in pushes], axis=0) / EPS
    # A move to another solution is no error. Newton's step undoes only the other moves.
    for _ in range(0 if is_unique else care + 2):
        steps = [
            candidate.step(
                system,
                candidate.tangent.matrix @ dx - region.normal(change),
                -region.values(dx) * (candidate.sides != 0),
            )
            for dx, change, _ in steps
        ]
    drifts = [dx for dx, _, _ in steps]
    if hidden:
        drifts.append(np.full(size, max(EPS, candidate.residual) / hidden * mean_size(candidate.x)))
    return Sensitivity(moves, _MARGIN * np.array(drifts), scales + candidate.multiplier_terms)


def touched(candidate: Candidate) -> tuple[Mask, Mask]:
    """The lower and the upper limits that may be tight at the true solution."""
    region, slack = candidate.problem.region, _TOUCHING * candidate.value_terms
    return touching(candidate.values, region.lower, region.upper, slack)


def keeps_tight(candidate: Candidate, x: Array, chosen: Mask) -> bool:
    """Whether the chosen constraints have the same values at ``x``."""
    moves = abs(candidate.problem.region.values(x) - candidate.values)
    return bool((moves <= _TOUCHING * candidate.value_terms)[chosen].all())


def follows_tangent(candidate: Candidate, x: Array) -> bool:
    """Whether the map at ``x`` is what its tangent at the candidate says."""
    field, tangent = candidate.problem.field, candidate.tangent
    if field.curve is None:
        return True
    terms = candidate.balance_terms + tangent.terms(abs(x))
    return bool((abs(field(x) - tangent(x)) <= _IMPERCEPTIBLE * terms).all())


def stays_put(candidate: Candidate, x: Array) -> bool:
    """Whether a projected step from ``x`` returns to it, as it does from a solution only."""
    problem, there = candidate.problem, attrs.evolve(candidate, x=x)
    spring = Field.distance(x, x.size).times(there.curvature) + Field.constant(problem.field(x))
    below, above = touched(there)
    sides = np.where(below & above, candidate.sides, 1.0 * below - above)
    start = guessed(attrs.evolve(problem, field=spring), x, candidate.multipliers, sides)
    end = polish(start, _CORRECTIONS)[0]
    allowed = _IMPERCEPTIBLE * max(norm(x), problem.least)
    return end.residual <= GOOD_ENOUGH and norm(end.x - x) <= allowed
