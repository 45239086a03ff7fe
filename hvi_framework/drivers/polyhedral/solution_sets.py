"""All the solutions of a problem on a polyhedron, as a set."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from hvi_framework.arrays import Array, Shape, as_number
from hvi_framework.drivers.polyhedral.levels import prepare
from hvi_framework.drivers.polyhedral.narrowing import narrow
from hvi_framework.drivers.restriction import on_affine_hull
from hvi_framework.errors import InputError
from hvi_framework.polyhedra.constraints import Mask
from hvi_framework.polyhedra.hull import movable
from hvi_framework.polyhedra.optima import TIE, Optima, Prices
from hvi_framework.polyhedra.ranges import ranges
from hvi_framework.problem import Problem, starting
from hvi_framework.resolvents.forms import PolyhedralTerms
from hvi_framework.resolvents.polyhedra import LinearSet


@attrs.frozen(eq=False, slots=False)
class SolutionSet(LinearSet):
    """What `solution_set` returns: a polyhedron that knows one of its points, and its own error."""

    _optima: Optima = attrs.field(repr=False)
    _shape: Shape

    @property
    def shape(self) -> Shape:
        return self._shape

    def _rows(self, shape: Shape) -> PolyhedralTerms:
        return PolyhedralTerms(self._optima.constraints, origins=(self._optima,))

    def _shaped(self, values: Array) -> Array:
        return values[: self._optima.constraints.visible].reshape(self._shape).copy()

    @property
    def point(self) -> Array:
        """One of the solutions."""
        return self._shaped(self._optima.x)

    @property
    def error(self) -> float:
        """An estimate of the relative distance of `point` from the solutions."""
        return self._optima.error

    @property
    def residual(self) -> float:
        """The largest relative residual of any level's optimality conditions."""
        return self._optima.residual

    @property
    def multipliers(self) -> Prices:
        """Those of each level at `point`, for `Iterate.multipliers`. They have no public parts."""
        return Prices(self._optima.multipliers, self._optima.x)

    @property
    def loosened(self) -> "SolutionSet | None":
        """The set if the last level's costs within 1e-7 were equal; None if none are so close."""
        looser = self._optima.loosened
        return None if looser is None else SolutionSet(looser, self._shape)

    @cached_property
    def _movable(self) -> Mask:
        return movable(self._optima.constraints, self._optima.x)

    @property
    def movable(self) -> Mask:
        """For each entry of ``x``, whether it differs between two solutions."""
        return self._shaped(self._movable.astype(np.float64)) > 0

    def ranges(self, advance: Callable[[], object] | None = None) -> tuple[Array, Array]:
        """The least and greatest value of each entry. Calls ``advance`` for each movable one."""
        least, greatest = ranges(self._optima.constraints, self._optima.x, self._movable, advance)
        return self._shaped(least), self._shaped(greatest)


def solution_set(problem: Problem, *, ties: float = TIE) -> SolutionSet:
    """All the solutions of a problem, as a set that can be the lower level of the next.

    Each level may have a monotone affine operator, `L1`, `NegativeEntropy` and polyhedral sets.
    `L1` and the sets may be `Composed` with a stored matrix. The set is described by the problem's
    own constraints, so nothing is lost by a slack on the cost. A problem with no solution is
    refused, with a conflict or a ray as evidence.

    Parameters
    ----------
    ties
        Costs within this share of each other count as equal.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> demand = hvi.Polyhedron([[1, 1, 1]], row_lower=[4], lower=0, upper=3)
    >>> cheapest = solution_set(hvi.Problem(hvi.Linear([1, 1, 2]) + demand))
    >>> cheapest.ranges()
    (array([1., 1., 0.]), array([3., 3., 0.]))
    >>> hvi.solve(hvi.Problem(cheapest, hvi.Identity())).x.values
    array([2., 2., 0.])
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solution_set takes a Problem, not {type(problem).__name__}.")
    ties = as_number(ties, "ties", at_least=0, below=1)
    problem, x = starting(problem, None)
    problem, optima = on_affine_hull(problem), None
    for name, inclusion in (("lower", problem.lower), ("upper", problem.upper)):
        if inclusion is None:
            continue
        if evidence := inclusion.operator.why_not_monotone():
            raise InputError(f"The {name} operator is not monotone: {evidence}.")
        level = prepare(inclusion, x) if inclusion.operator.is_affine else None
        if level is None or not level.is_explicit:
            raise InputError(
                f"solution_set cannot describe the solutions of the {name} level. It takes a "
                "stored affine operator, NegativeEntropy, and L1 and polyhedral sets, alone or "
                "composed with a stored matrix."
            )
        with np.errstate(all="ignore"):
            optima = narrow(level, optima, ties)
    assert optima is not None
    return SolutionSet(optima, x.shape)
