"""What a method is: frozen options and one generator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.polyhedra.optima import Prices
from hvi_framework.problem import Problem

#: Returns the reason why a problem does not suit a method, or None if it does.
Need = Callable[[Problem], str | None]


# Not frozen, since every step builds some and freezing triples that cost.
@attrs.define(eq=False, on_setattr=attrs.setters.NO_OP)
class Iterate:
    """What a method yields after each iteration.

    Attributes
    ----------
    x
        The method's answer if it had to stop now.
    last, average
        The newest point, if that is not ``x``, and the running average, if there is one.
    error_estimate
        An estimate of ``‖x − x*‖ / max(1, ‖x*‖)``; infinity while there is none yet. Only a
        method that gives one can end as ``converged`` on a hierarchical problem, and `solve`
        checks it against the optimality conditions where it can.
    record
        Numbers to keep along ``iteration``.
    attributes
        Facts about the run, for the result's ``attrs``. A ``"remark"`` joins its message.
    variables
        Further arrays for the result, by name, each as ``(dimension names, array)``. They are
        not copied, and only those of the last iterate are kept.
    multipliers
        A flat vector that ends with a ``u ∈ ∂g(Kx)`` for each composed term of the lower level, in
        the order of the sum; or on a polyhedron, the ``multipliers`` of a `solution_set`. `solve`
        measures from there, which saves it a search. Wrong ones cannot make a point pass.
    state
        Anything that the method's own `Method.theorems` needs. It is neither copied nor kept.
    """

    x: Array
    last: Array | None = attrs.field(default=None, kw_only=True)
    average: Array | None = attrs.field(default=None, kw_only=True)
    error_estimate: float | None = attrs.field(default=None, kw_only=True)
    record: Mapping[str, float] = attrs.field(factory=dict, kw_only=True)
    attributes: Mapping[str, str | float] = attrs.field(factory=dict, kw_only=True)
    variables: Mapping[str, tuple[Any, Any]] = attrs.field(factory=dict, kw_only=True)
    multipliers: Array | Prices | None = attrs.field(default=None, kw_only=True)
    state: Any = attrs.field(default=None, kw_only=True)


class Method(ABC):
    """A frozen attrs class of options, with the generator `iterate`.

    A method holds mathematics only. `solve` owns the budgets, the counting of oracle calls, the
    checks for NaN, the history and the status. It also replaces a name in an option called
    ``encoding`` or ``inner`` by the registered object.

    Attributes
    ----------
    needs
        What the method requires of a problem; see `hvi_framework.needs`.
    default_iterations
        The budget when the caller gives none.
    priority
        The rank of its claim, if it `recognizes` a problem. ``auto`` tries higher ones first, its
        own routes after those of priority 0, and negative ones last.
    bibtex
        The BibTeX entries to cite for the method. A study gathers them in ``references.bib``.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> @attrs.frozen
    ... class Mine(hvi.Method):
    ...     step: float = 0.5
    ...
    ...     def iterate(self, problem, x0, rng):
    ...         x = x0
    ...         while True:
    ...             x = problem.lower.resolve(x - self.step * problem.lower.forward(x), self.step)
    ...             yield hvi.Iterate(x)
    >>> hvi.solve(hvi.Problem(hvi.SquaredDistance([1, 2])), Mine()).attrs["status"]
    'converged'
    """

    needs: ClassVar[tuple[Need, ...]] = ()
    default_iterations: ClassVar[int] = 10_000
    priority: ClassVar[float] = 0
    bibtex: ClassVar[str] = ""

    @abstractmethod
    def iterate(self, problem: Problem, x0: Array, rng: np.random.Generator) -> Iterator[Iterate]:
        """Yield one `Iterate` for each iteration; raise `Stalled` or `Diverged` to give up."""

    def objection(self, problem: Problem) -> str | None:
        """Why this method cannot run on the problem, or None if it can."""
        return next(filter(None, (need(problem) for need in self.needs)), None)

    def caution(self, problem: Problem) -> str | None:
        """The text of a `StepWarning`, if the options are outside the range that is proven."""
        return None

    def theorems(self, problem: Problem, iterate: Iterate) -> Mapping[str, tuple[float, float]]:
        """The inequalities that are proven for this iterate, by name, each as ``(value, bound)``.

        Leave out any whose assumptions the problem or the options do not meet. This may read
        ``problem.x0``, ``problem.solution`` and ``iterate.state``, and is not charged to the run.
        """
        return {}

    @classmethod
    def recognizes(cls, problem: Problem) -> bool:
        """Whether ``auto`` should hand this problem over to this method, with no options.

        A method that says so must give an ``error_estimate`` as truthful as that of ``auto``. If
        its generator ends without raising, ``auto`` goes on to its next attempt.
        """
        return False

    def prepare(self, problem: Problem, *, tol: float, max_iterations: int) -> "Method":
        """The method with the options that depend on the run filled in; by default itself."""
        return self
