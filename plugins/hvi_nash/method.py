"""The method ``semismooth-newton``."""

import math
from collections.abc import Iterator
from contextlib import suppress

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_nash.conditions import Field
from hvi_nash.newton import from_many_starts
from hvi_nash.region import Region

Array = hvi.toolkit.Array

#: A Jacobian that is not stored is formed as a dense matrix, up to this many unknowns.
_FORMED = 2000


def _has_matrices(problem: hvi.Problem) -> str | None:
    shape = problem.shape or (1,)
    if math.prod(shape) <= _FORMED:
        return None
    region = Region.of(problem.lower.resolvents, shape)
    x = np.clip(0.0 if problem.x0 is None else problem.x0.ravel(), *region.bounds)
    with suppress(hvi.Diverged):
        jacobian = problem.lower.operator.jacobian(x.reshape(shape))
        is_stored = jacobian is not None and hvi.toolkit.stored_matrix(jacobian) is not None
        if is_stored and all(term.matrix.shape[0] <= _FORMED for term in region.terms):
            return None
    return f"above {_FORMED:,} unknowns it needs a stored Jacobian and polyhedral sets"


@attrs.frozen(kw_only=True)
class SemismoothNewton(hvi.Method):
    """Newton's method on the optimality conditions of one level, which need not be monotone.

    It writes the conditions as equations ``Φ(x, y) = 0`` in the point and its multipliers, and
    steps along ``−(HᵀH + μ² I)⁻¹ HᵀΦ``, with a generalised Jacobian ``H`` and ``μ`` in proportion
    to ``‖Φ‖``. Where ``‖Φ‖`` has a local minimum that is no solution, it starts again from a random
    point. The operator is evaluated within the bounds of ``x``, and differenced if it has no
    Jacobian. A problem that is not monotone may have other solutions than the one found.

    Examples
    --------
    >>> folded = hvi.Affine([[1, 2], [2, 1]], [-1, -1]) + hvi.Box(lower=0)
    >>> hvi.solve(hvi.Problem(folded, x0=[2, 0]), "semismooth-newton").x.values.round(9)
    array([1., 0.])
    """

    needs = (hvi.needs.single_level, _has_matrices)
    default_iterations = 2000
    bibtex = """\
@article{deluca1996semismooth,
  author = {De Luca, Tecla and Facchinei, Francisco and Kanzow, Christian},
  title = {A semismooth equation approach to the solution of nonlinear complementarity problems},
  journal = {Mathematical Programming},
  volume = {75},
  pages = {407--439},
  year = {1996},
}"""

    def iterate(
        self, problem: hvi.Problem, x0: Array, rng: np.random.Generator
    ) -> Iterator[hvi.Iterate]:
        field = Field.of(problem.lower.operator, x0.shape)
        region = Region.of(problem.lower.resolvents, x0.shape)
        best = hvi.Iterate(x0, error_estimate=math.inf)
        for step in from_many_starts(field, region, x0.ravel(), rng):
            newest = hvi.Iterate(step.parts[0].reshape(x0.shape), error_estimate=step.error)
            yield newest
            best = min(best, newest, key=lambda each: each.error_estimate or 0.0)
        yield best
        raise hvi.Stalled(
            "Newton's method found no solution within tol from any of its starts. There may be "
            "none; otherwise give an x0 nearer to one, or raise tol."
        )
