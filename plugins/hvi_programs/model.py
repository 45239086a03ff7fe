"""A programme with its names, whatever it came from."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import hvi_framework as hvi

Array = hvi.toolkit.Array
listed = hvi.toolkit.listed

#: HiGHS cannot be told to read an entry this small from an LP file. MPS is read in the same way.
SMALLEST = 1e-12


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Model:
    """Optimise ``½ xᵀ hessian x + cost · x + offset``, with limits on ``matrix · x`` and ``x``.

    Attributes
    ----------
    variables, constraints
        The names of the first variables and rows. Any others only help to state the model.
    rows, bounds
        Lower and upper limits.
    lacks_sense
        Whether the file's writer leaves the sense out, so that ``maximise`` is only a default.
    outer
        If the modeller's objective is an increasing function of that one, this function.
    write_back
        Gives the objective, the values of the named variables and any prices of the named rows to
        the object that the model came from.
    """

    source: str
    variables: Sequence[str]
    constraints: Sequence[str]
    matrix: Any
    rows: tuple[Array, Array]
    bounds: tuple[Array, Array]
    cost: Array
    hessian: Any = None
    offset: float = 0.0
    maximise: bool = False
    lacks_sense: bool = False
    integers: NDArray[np.intp] | Sequence[int] = ()
    outer: Callable[[float], float] | None = None
    write_back: Callable[[float, Array, Array | None], None] | None = None

    @property
    def size(self) -> int:
        """The number of all variables."""
        return self.cost.size

    @property
    def sign(self) -> int:
        """The factor that makes the objective one to minimise."""
        return -1 if self.maximise else 1

    def names(self, indices: Any) -> list[str]:
        """The names of these variables."""
        return _named(self.variables, indices)

    def objective(self, x: Array) -> float:
        """The value of the objective, in the model's own sense."""
        square = 0.0 if self.hessian is None else x @ (self.hessian @ x) / 2
        return (self.outer or float)(float(square + self.cost @ x + self.offset))

    @cached_property
    def gradient(self) -> hvi.Operator:
        """That of the objective to minimise."""
        if self.hessian is None:
            return hvi.Linear(self.sign * self.cost)
        return hvi.Affine(self.sign * self.hessian, self.sign * self.cost)

    @cached_property
    def region(self) -> hvi.Polyhedron:
        """The feasible set."""
        (row_lower, row_upper), (lower, upper) = self.rows, self.bounds
        try:
            return hvi.Polyhedron(
                self.matrix, row_upper, row_lower=row_lower, lower=lower, upper=upper
            )
        except hvi.toolkit.EmptySet as conflict:
            raise self._infeasible(conflict) from None

    def optima(self, ties: float | None) -> hvi.toolkit.SolutionSet:
        """All the optimal points."""
        options = {} if ties is None else {"ties": ties}
        try:
            return hvi.solution_set(hvi.Problem(self.gradient + self.region), **options)
        except hvi.toolkit.EmptySet as conflict:
            raise self._infeasible(conflict) from None

    @cached_property
    def strict_optima(self) -> hvi.toolkit.SolutionSet:
        """Those for which only rounding makes a tie."""
        return self.optima(None)

    def near(self, optimum: float, share: float) -> "Model":
        """A model whose optima are the points within this share of a linear objective's optimum."""
        limit = self.sign * (optimum - self.offset) + share * abs(optimum)
        return attrs.evolve(
            self,
            matrix=sparse.vstack(
                [self.matrix, sparse.csr_array([self.sign * self.cost])], format="csr"
            ),
            rows=(np.append(self.rows[0], -np.inf), np.append(self.rows[1], limit)),
            cost=np.zeros(self.size),
        )

    def _infeasible(self, conflict: hvi.toolkit.EmptySet) -> hvi.InputError:
        rows = listed(_named(self.constraints, conflict.rows), 20)
        bounds = f" within the bounds of {listed(self.names(conflict.bounds))}" * bool(
            conflict.bounds
        )
        return hvi.InputError(
            f"{self.source} is infeasible: no point meets the row{'s' * (len(conflict.rows) > 1)} "
            f"{rows}{bounds}. Relax one of them."
        )

    def check(self, relax: bool) -> None:
        """Refuse what is not a continuous, convex programme."""
        if not self.variables:
            raise hvi.InputError(f"{self.source} has no variables. Check that it is a whole model.")
        if len(self.integers) and not relax:
            raise hvi.InputError(
                f"{self.source} has integer variables: {listed(self.names(self.integers))}. "
                "Pass --relax, or relax=True, to drop their integrality."
            )
        entries: Any = [
            [self.offset],
            self.cost,
            self.matrix.data,
            [] if self.hessian is None else self.hessian.data,
        ]
        if not np.isfinite(np.concatenate(entries)).all():
            raise hvi.InputError(f"{self.source} has a coefficient that is not finite. Correct it.")
        for kind, (lower, upper) in (("variable", self.bounds), ("row", self.rows)):
            for j in np.flatnonzero(~(lower <= upper) | np.isposinf(lower) | np.isneginf(upper)):
                name = _named(self.variables if kind == "variable" else self.constraints, [j])[0]
                hint = " A lower bound that is not given is 0." * bool(lower[j] == 0)
                raise hvi.InputError(
                    f"{self.source} is infeasible: the {kind} {name!r} has crossed bounds, "
                    f"at least {lower[j]:g} and at most {upper[j]:g}. Correct them.{hint}"
                )
        if evidence := self.gradient.why_not_monotone():
            shape = "concave, as one to maximise must be" if self.maximise else "convex"
            raise hvi.InputError(
                f"The objective of {self.source} is not {shape}: {evidence}. Nonconvex "
                "programmes are not supported; check the signs of the quadratic terms."
            )


def places_of(names: list[str], source: str) -> dict[str, int]:
    """The place of each of a file's ids."""
    places = {name: place for place, name in enumerate(names)}
    if repeated := [name for place, name in enumerate(names) if places[name] != place]:
        raise hvi.InputError(f"{source} repeats the ids {listed(repeated)}. Give each once.")
    return places


def find(places: dict[str, int], name: str, source: str) -> int:
    """The place of an id that a file refers to."""
    if name not in places:
        raise hvi.InputError(
            f"{source} refers to {name!r} but does not declare it. Correct the id."
        )
    return places[name]


def warn_dropped(source: str, count: int) -> None:
    """Say that a file has entries of at most `SMALLEST`."""
    warnings.warn(
        f"{source}: {count:,} of the coefficients, of sizes up to {SMALLEST:g}, were dropped. "
        "Rescale their rows.",
        stacklevel=2,
    )


def _named(names: Sequence[str], indices: Any) -> list[str]:
    return [names[j] if j < len(names) else f"auxiliary {j - len(names)}" for j in indices]
