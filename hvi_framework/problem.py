"""A hierarchical problem: two inclusions, a start, and whatever is known of the answer."""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import Array, Shape, as_array
from hvi_framework.errors import InputError
from hvi_framework.operators.reprs import brief
from hvi_framework.operators.terms import Term, common_shape
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.inclusion import Inclusion, as_inclusion
from hvi_framework.resolvents.iterated import conflict
from hvi_framework.resolvents.joint import separation
from hvi_framework.resolvents.polyhedra import FEW_UNKNOWNS, have_common_point

__all__ = ["Inclusion", "Problem"]


def _lower(value: object) -> Inclusion:
    return as_inclusion(value, "lower")


def _upper(value: object) -> Inclusion | None:
    return None if value is None else as_inclusion(value, "upper")


class ActiveSet(NamedTuple):
    """The point of an earlier result, with the sides and multipliers that the check found there."""

    x: Array
    sides: Any = None
    y: Any = None
    w: Any = None


#: Where a result keeps those in its ``encoding``, which is not saved with it.
ACTIVE_SET = "active_set"


def _start(value: Any, problem: "Problem") -> Array | None:
    is_result = "x" in getattr(value, "data_vars", ())
    x = None if value is None else as_array(value["x"] if is_result else value, "x0")
    earlier = problem._earlier
    if is_result and x is not None:
        earlier = ActiveSet(x, **value.encoding.get(ACTIVE_SET, {}))
    is_valid = earlier is not None and x is not None and np.array_equal(earlier.x, x)
    object.__setattr__(problem, "_earlier", earlier if is_valid else None)
    return x


if TYPE_CHECKING:
    # Type checkers read a field's argument type from a converter only if it is a plain function.
    def _to_start(value: Any) -> Array | None: ...
else:
    _to_start = attrs.Converter(_start, takes_self=True)


def _solution(value: Any) -> Array | None:
    return None if value is None else as_array(value, "solution")


def _metrics(
    values: Mapping[str, Callable[[Array], Any]],
) -> Mapping[str, Callable[[Array], float]]:
    for name, value in values.items():
        if not callable(value):
            raise InputError(
                f"metrics[{name!r}] must be a function of x, not {type(value).__name__}."
            )
    return dict(values)


def _data(values: Mapping[str, Any]) -> Mapping[str, Array]:
    return {name: as_array(value, f"data[{name!r}]") for name, value in values.items()}


@attrs.frozen(eq=False)
class Problem:
    """Find the zero of ``lower`` that solves the variational inequality of ``upper`` among them.

    Parameters
    ----------
    lower, upper
        An operator, a resolvent or a sum of them. With no upper level, any zero will do.
    x0
        The start, zero by default. An earlier result stands for its ``x``, and ``auto`` tries its
        active set first. It also gives the shape of the unknown if the data do not.
    name
        Recorded in results.
    solution
        The known answer. Only the metric ``error`` reads it.
    solution_set
        The known zeros of ``lower``, as a set. Only the metrics ``distance`` and
        ``optimality_gap`` read it.
    metrics
        Further functions of ``x`` to record, by name. One called ``lower_residual`` replaces
        the natural residual, for a set that is costly to project on. It must be relative, since
        ``converged`` then requires it to be at most ``tol``.
    data
        Arrays that describe the instance, such as the original of a damaged image.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> Problem(hvi.LeastSquares([[1, 1]], [2]) + hvi.Box(lower=0), hvi.Identity()).shape
    (2,)
    """

    lower: Inclusion = attrs.field(converter=_lower)
    upper: Inclusion | None = attrs.field(default=None, converter=_upper)
    _earlier: ActiveSet | None = attrs.field(
        default=None, kw_only=True, alias="_earlier", repr=False
    )
    x0: Array | None = attrs.field(default=None, converter=_to_start)
    name: str = attrs.field(default="problem", kw_only=True, converter=str)
    solution: Array | None = attrs.field(default=None, kw_only=True, converter=_solution)
    solution_set: Resolvent | None = attrs.field(default=None, kw_only=True)
    metrics: Mapping[str, Callable[[Array], float]] = attrs.field(
        factory=dict, kw_only=True, converter=_metrics
    )
    data: Mapping[str, Array] = attrs.field(factory=dict, kw_only=True, converter=_data)

    __repr__ = brief

    def __attrs_post_init__(self) -> None:
        if not (self.solution_set is None or isinstance(self.solution_set, Resolvent)):
            raise InputError("solution_set must be a resolvent that projects, such as a Box.")
        shape = self.shape
        if self.x0 is not None:
            self._check_fit(self.x0.shape, "x0 has")
        if shape is not None and self.solution is not None and self.solution.shape != shape:
            raise InputError(f"solution has shape {self.solution.shape}, but x has shape {shape}.")

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self.lower.terms + (() if self.upper is None else self.upper.terms)

    @property
    def shape(self) -> Shape | None:
        """The shape of the unknown, or None if neither ``x0`` nor the data give it."""
        return common_shape(self._terms) if self.x0 is None else self.x0.shape

    def _check_fit(self, shape: Shape, subject: str) -> None:
        for term in self._terms:
            if not term.accepts(shape):
                wants = "another shape" if term.shape is None else f"shape {term.shape}"
                raise InputError(
                    f"{subject} shape {shape}, but {type(term).__name__} takes {wants}. "
                    "Give an x0 that fits every term."
                )


def starting(problem: Problem, x0: Any) -> tuple[Problem, Array]:
    """The problem with its start settled, and that start; refuses sets that do not meet."""
    if x0 is None and problem.x0 is None:
        shape = problem.shape
        if shape is None:
            raise InputError("Nothing in the problem gives the shape of the unknown. Give x0.")
        problem._check_fit(shape, "The data suggest")
        x0 = np.zeros(shape)
    if x0 is not None:
        problem = attrs.evolve(problem, x0=x0)
    assert problem.x0 is not None
    resolvents = problem.lower.resolvents + (problem.upper or Inclusion()).resolvents
    _refuse_empty([each for each in resolvents if each.is_set], problem.x0)
    return problem, problem.x0


def _refuse_empty(sets: list[Resolvent], x: Array) -> None:
    def is_costly(*some: Resolvent) -> bool:
        return x.size > FEW_UNKNOWNS and any(each._form.is_costly for each in some)

    if len(sets) > 1 and not is_costly(*sets) and have_common_point(sets, x.shape):
        return
    plain = [each for each in sets if each.composition is None]
    for first, second in combinations(plain, 2):
        if is_costly(first, second) and first.is_polyhedral and second.is_polyhedral:
            continue  # the first programme on both finds any conflict
        if gap := separation(first, second, x.shape):
            raise InputError(
                f"The feasible set is empty: {type(first).__name__} and {type(second).__name__} "
                f"are {gap:.3g} apart. Widen one of them."
            )
    cheap = [each for each in sets if not is_costly(each)]
    if (len(sets) > 2 or len(plain) < len(sets)) and (gap := conflict(cheap, x.shape)):
        names = ", ".join(type(each).__name__ for each in cheap)
        raise InputError(
            f"The feasible set is empty: every point misses the sets ({names}) by about "
            f"{gap:.3g} or more. Widen one of them."
        )
