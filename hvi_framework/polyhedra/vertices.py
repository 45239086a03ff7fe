"""An optimal vertex of a linear programme, and the face of all optima.

By complementary slackness, the optima are the feasible points at which every constraint with a
nonzero multiplier is tight. That describes them by the programme's own data, which is why no
digits are lost. What counts as nonzero is judged for each multiplier against the costs that it is
made of, so neither units nor a huge penalty elsewhere can hide a difference.
"""

import math
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hvi_framework.arrays import EPS, Array, magnitude, norm, point
from hvi_framework.errors import Stalled
from hvi_framework.linalg.exact import exact_remainder
from hvi_framework.polyhedra.certificates import refuse_empty, refuse_ray
from hvi_framework.polyhedra.constraints import Constraints, Mask, submatrix
from hvi_framework.polyhedra.highs import ATTEMPTS, Simplex
from hvi_framework.polyhedra.optima import NEAR_TIE, NOISE, TIE, Multipliers, Optima, largest_price
from hvi_framework.polyhedra.reduction import MISFIT, Reduction, reduce, typical

#: Rounding is measured by this many random disturbances; fewer could all cancel by chance.
_PROBES = 6
#: Each round of refinement gains many digits, so more than this would not help.
_ROUNDS = 3
#: The other variables of a pivot are taken to move this many times as far as the one that enters.
_PIVOT = 10
#: A variable is fixed at its computed value only if the relative error of that is below this.
_SHARP = 1e-11


class _Vertex:
    """A basic solution, computed to rounding level, with the scale of the error of each part."""

    def __init__(self, reduction: Reduction, cost: Array, basic: Mask, near: Array) -> None:
        region, size = reduction.constraints, reduction.constraints.size
        self.region, self.basic = region, basic
        self._columns, self._rows = (
            np.flatnonzero(basic[:size]),
            size + np.flatnonzero(~basic[size:]),
        )
        self._rng = np.random.default_rng(0)

        self.at_upper = abs(region.upper - near) < abs(near - region.lower)
        held = np.where(self.at_upper, region.upper, region.lower)
        self.x = self.solved(np.where(np.isfinite(held), held, 0.0))
        self.values = region.values(self.x)
        terms = region.absolute.values(abs(self.x)) + reduction.cancelled
        self.value_scales = self.primal_scales(terms)

        self.multipliers = self._prices(cost)
        prices = region.absolute.transpose @ abs(self.multipliers[size:])
        self.multiplier_scales = self._dual_scales(
            abs(cost) + np.minimum(prices, largest_price(cost))
        )
        self._cost_scales = self._dual_scales(abs(cost))

    @cached_property
    def _factors(self) -> Any:
        size = self.region.size
        return splu(submatrix(self.region.matrix, ~self.basic[size:], self.basic[:size]).T)

    def __getstate__(self) -> dict[str, Any]:
        """Without the factors, which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def _dual_scales(self, terms: Array) -> Array:
        """How much each multiplier changes if the costs change by about ``terms``."""
        probes = np.zeros((self.basic.size, _PROBES))
        probes[self._rows] = self._factors.solve(self._disturbed(terms[self._columns]))
        probes[: terms.size] = self.region.normal(probes)
        scales = _spread(probes)
        scales[: terms.size] += terms
        return scales

    def _prices(self, cost: Array) -> Array:
        region, size, prices = self.region, cost.size, np.zeros(self.basic.size)
        for _ in range(3):
            prices[self._rows] += self._factors.solve((cost - region.normal(prices))[self._columns])
        reduced = cost - region.normal(prices)
        if abs(prices).max() > largest_price(cost):
            # The last correction is too small to add to such prices, but not to the reduced costs.
            reduced, change = exact_remainder(cost, region.transpose, prices[size:]), 0 * prices
            change[self._rows] = self._factors.solve(reduced[self._columns])
            reduced, prices = reduced - region.normal(change), prices + change
        prices[:size] = np.where(self.basic[:size], 0, reduced)
        return prices

    def shares(self, forces: Array) -> Array:
        """The multipliers outside the basis that balance these forces, without their rounding."""
        prices = self._prices(forces)
        terms = abs(forces) + self.region.absolute.transpose @ abs(prices[forces.size :])
        return np.where(abs(prices) > NOISE * self._dual_scales(terms), prices, 0.0)

    def repair(self) -> float:
        """The length of the pivot that would remove the worst violation.

        If no constraint has a hold on it, the data themselves conflict by this much.
        """
        violations = self.infeasibility()
        if not violations.any():
            return 0.0
        worst = np.arange(violations.size) == violations.argmax()
        holds = abs(self._prices(self.region.normal(1.0 * worst)))
        hold = float(holds[self.region.lower < self.region.upper].max(initial=0.0))
        return norm(violations) / (min(hold, 1.0) if hold > TIE else 1.0)

    def solved(self, held: Array) -> Array:
        """The point at which the constraints outside the basis have these values."""
        x: Array = np.where(self.basic, 0.0, held)[: self.region.size]
        for _ in range(3):
            # Extra digits, if the platform has them, keep large entries from blurring small ones.
            residual = point((held - self.region.values(x.astype(np.longdouble)))[self._rows])
            x[self._columns] += self._factors.solve(residual, "T")
        return x

    def primal_scales(self, terms: Array) -> Array:
        """How much each value changes if the held rows change by about ``terms``."""
        probes = np.zeros((self.region.size, _PROBES))
        probes[self._columns] = self._factors.solve(self._disturbed(terms[self._rows]), "T")
        return point(_spread(self.region.values(probes)) + terms)

    def _disturbed(self, sizes: Array) -> Array:
        shape = sizes.size, _PROBES
        signed = self._rng.uniform(0.8, 1.2, shape) * self._rng.choice([-1, 1], shape)
        return point(sizes[:, None] * signed)

    def infeasibility(self) -> Array:
        """The violations that rounding does not explain."""
        violation = self.region.violation(self.values)
        return np.where(violation > NOISE * self.value_scales, violation, 0.0)

    def _decisive(self, ties: float) -> Mask:
        """The inequalities whose multipliers are more than a tie, and more than rounding."""
        # A multiplier's scale counts both of two tied costs.
        least = np.maximum(ties * self._cost_scales / 2, NOISE * self.multiplier_scales)
        decisive: Mask = (abs(self.multipliers) > least) & (self.region.lower < self.region.upper)
        return decisive

    def tight(self, ties: float) -> Mask:
        """The inequalities that every optimum holds at their limits."""
        held = np.where(self.multipliers > 0, self.region.lower, self.region.upper)
        tight: Mask = self._decisive(ties) & np.isfinite(held)
        return tight & np.equal(self.at_upper, self.multipliers < 0)

    def wrong_signs(self, ties: float) -> Array:
        """The sizes of the multipliers that say the cost could still fall."""
        return np.where(self._decisive(ties) & ~self.tight(ties), abs(self.multipliers), 0.0)

    def moving(self, released: Mask) -> Mask:
        """The variables that change when the released constraints do."""
        direction = self.solved(released * self._rng.uniform(1, 2, released.size))
        scales = self.primal_scales(self.region.absolute.values(abs(direction)))
        return abs(direction) > NOISE * scales[: direction.size]


def _spread(probes: Array) -> Array:
    """The root mean square of each row. A floor covers the rounding of the probes themselves."""
    sizes: Array = np.sqrt(np.square(probes).mean(axis=1))
    return point(sizes + 1e3 * EPS * sizes.max(initial=0.0))


def linear_optima(
    constraints: Constraints, cost: Array, ties: float, hint: Array | None = None
) -> Optima:
    """All the minimisers of ``⟨cost, x⟩``. Costs within a relative ``ties`` count as equal.

    ``hint`` is any point of the set, if one is known.
    """
    reduction = reduce(constraints, hint)
    if reduction.misfit > MISFIT:
        refuse_empty(constraints)
    if not reduction.free.any():
        return Optima(constraints, reduction.origin, reduction.misfit, 0.0, reduction.misfit)
    slope = cost[reduction.free] * reduction.units
    unit = typical(slope)
    slope /= unit
    vertex = _solve(constraints, cost, reduction, slope)
    for _ in range(_ROUNDS):
        flaws = vertex.infeasibility(), vertex.wrong_signs(ties)
        better = _refined(reduction, slope, vertex, *flaws) if np.any(flaws) else None
        if better is None:
            break
        vertex = better
    if vertex.infeasibility().any():
        refuse_empty(constraints)
    if vertex.wrong_signs(ties).any():
        refuse_ray(constraints, cost)
    optima = _face(reduction, vertex, ties, unit)
    if near := int((vertex.tight(ties) & ~vertex.tight(NEAR_TIE)).sum()):
        loosened = _face(reduction, vertex, NEAR_TIE, unit)
        return attrs.evolve(optima, near_ties=near, loosened=loosened)
    return optima


def _face(reduction: Reduction, vertex: _Vertex, ties: float, unit: float) -> Optima:
    constraints, region, tight = reduction.original, reduction.constraints, vertex.tight(ties)
    x, visible = constraints.clip(reduction.point(vertex.x)), slice(constraints.visible)
    violations = vertex.infeasibility()
    flaw = max(float((violations / (vertex.value_scales + 1e-300)).max()), reduction.misfit)
    drift = reduction.point(2 * EPS * vertex.value_scales[: region.size]) - reduction.origin
    pivot = _PIVOT * vertex.repair() * reduction.units.max() + reduction.misfit * norm(x)
    unknown = math.inf if vertex.wrong_signs(ties).any() else pivot

    # Fixing what cannot move leaves a far smaller face, unless it would write down rounding errors.
    still = reduction.free.copy()
    still[still] = ~vertex.moving(~vertex.basic & ~tight & (region.lower < region.upper))
    still &= drift <= _SHARP * max(1.0, norm(x[still]))
    face = constraints.holding(reduction.spread(tight * vertex.multipliers)).fixing(still, x)
    error = (norm(drift[visible]) + unknown) / magnitude(x[visible])
    blur = norm((drift * still)[visible]) + unknown
    is_real = abs(vertex.multipliers) > NOISE * vertex.multiplier_scales
    is_priced = tight | (is_real & (region.lower == region.upper))
    prices = reduction.multipliers(unit * vertex.multipliers * is_priced)
    postsolve = partial(_postsolved, reduction, vertex, still)
    return Optima(face, x, error, blur, flaw + EPS, multipliers=(prices,), postsolve=postsolve)


def _postsolved(
    reduction: Reduction, vertex: _Vertex, still: Mask, multipliers: Multipliers
) -> Multipliers:
    """Moves along the face leave the ``still`` variables alone, so only tight rows take a share."""
    bounds, rows = (part.copy() for part in multipliers)
    forces = (bounds[: still.size] * still)[reduction.free] * reduction.units
    on_bounds, on_rows = reduction.multipliers(vertex.shares(forces))
    bounds[: still.size] = bounds[: still.size] * ~still + on_bounds
    rows[: on_rows.size] += on_rows
    return bounds, rows


def _solve(constraints: Constraints, cost: Array, reduction: Reduction, slope: Array) -> _Vertex:
    region, looked = reduction.constraints, False
    for options in ATTEMPTS:
        programme = Simplex(region, slope, **options)
        if programme.run() == "optimal":
            try:
                return _Vertex(reduction, slope, programme.basic, region.values(programme.x))
            except (RuntimeError, ValueError):  # SuperLU finds the basis singular
                continue
        if not looked:
            refuse_ray(constraints, cost)
            refuse_empty(constraints)
            looked = True
    raise Stalled(
        "HiGHS found neither an optimum nor a proof that there is none: the constraints are at "
        "the edge of feasibility, or very badly scaled. Check their largest and smallest numbers."
    )


def _refined(
    reduction: Reduction, cost: Array, vertex: _Vertex, violations: Array, wrong: Array
) -> _Vertex | None:
    """Magnify what the tolerances hid, and pivot on it (Gleixner, Steffy and Wolter, 2016)."""
    region, limit = reduction.constraints, 1e9  # larger numbers would swamp the tolerances again
    count = region.matrix.shape[0]
    values = np.where(violations > 0, vertex.values, region.clip(vertex.values))
    zoom = 1e-3 / (violations.max() or 1e-9)
    lower, upper = (
        np.append(zoom * (side - values), np.zeros(count)) for side in (region.lower, region.upper)
    )
    slacks = sparse.hstack([region.matrix, -sparse.eye_array(count)], format="csr")
    noise = abs(vertex.multipliers) <= NOISE * vertex.multiplier_scales
    slope = np.where(noise | (region.lower == region.upper), 0, vertex.multipliers)
    slope = np.clip(1e-3 / (wrong.max() or 1e-6) * slope, -limit, limit)
    programme = Simplex(Constraints(slacks, lower, upper), slope)
    programme.set(primal_feasibility_tolerance=1e-7, dual_feasibility_tolerance=1e-7)
    rows = np.zeros(count, dtype=bool)
    programme.start_from(np.append(vertex.basic, rows), np.append(vertex.at_upper, rows))
    if programme.run() != "optimal":
        return None
    basic = programme.basic
    basic[region.size : -count or None] |= basic[basic.size - count :]
    try:
        return _Vertex(reduction, cost, basic[: values.size], values + programme.x / zoom)
    except (RuntimeError, ValueError):
        return None
