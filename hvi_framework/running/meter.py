"""Count a method's oracle calls and time, and stop it at NaN or at the deadline."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from time import perf_counter
from typing import Any

import attrs
import numpy as np

from hvi_framework.arrays import Array, Matrix, as_output, is_fresh, sum_of_squares
from hvi_framework.errors import Diverged
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.operators.base import Operator, OperatorForm
from hvi_framework.operators.finite_sum import Share, shares
from hvi_framework.operators.wrapper import Wrapper
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.resolvents.base import Resolvent, Scaled
from hvi_framework.resolvents.forms import Form
from hvi_framework.scopes import Allowance, OutOfTime, Scope

#: The shares of ``max_seconds`` that checks and that default metrics may take besides.
CHECKING, METRICS = 1.0, 0.2
#: Neither gets fewer seconds than this, which a first call may need to load a library.
LEAST_ALLOWANCE = 0.2


class Meter:
    """The counters and the clock of one run."""

    def __init__(self, max_seconds: float | None) -> None:
        self.counts: dict[str, float] = {
            "operator_calls": 0,
            "upper_calls": 0,
            "resolvent_calls": 0,
        }
        self._origin = perf_counter()
        self._limit = math.inf if max_seconds is None else max_seconds
        self.scope, self._measuring = Scope(lambda: self._limit - self.seconds), Scope()
        #: What the lower residual and the check may use. The default metrics have their own share.
        self.checking = Allowance(max(self._limit * CHECKING, LEAST_ALLOWANCE))

    def start(self) -> None:
        """Set the clock to zero."""
        self._origin = perf_counter()

    @property
    def seconds(self) -> float:
        """The time charged to the method so far."""
        return perf_counter() - self._origin

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the time spent inside out of `seconds`."""
        start = perf_counter()
        try:
            with self._measuring.entered():
                yield
        finally:
            self._origin += perf_counter() - start

    def check_time(self) -> None:
        """Raise `OutOfTime` once the deadline has passed."""
        if perf_counter() - self._origin > self._limit:
            raise OutOfTime

    def _charger(self, counter: str, epochs_per_call: float = 0.0) -> Callable[..., None]:
        """A function that counts calls, or part of one, unless it is too late to make them."""
        counts, timed = self.counts, self._limit < math.inf

        def count(calls: float = 1) -> None:
            if timed:
                self.check_time()
            counts[counter] += calls
            if epochs_per_call:
                counts["epochs"] += calls * epochs_per_call

        def count_only(calls: float = 1) -> None:
            counts[counter] += calls

        return count if timed or epochs_per_call else count_only

    def wrap(self, problem: Problem) -> Problem:
        """The same problem, with every oracle reporting to this meter.

        If it holds finite sums, ``epochs`` counts the passes over all their components.
        """
        levels = {"operator_calls": problem.lower, "upper_calls": problem.upper}
        sizes = {
            counter: sum(share.pool.size for share in shares(inclusion.operator))
            for counter, inclusion in levels.items()
            if inclusion is not None and getattr(inclusion.operator, "_counts_epochs", False)
        }
        if sizes:
            self.counts["epochs"] = 0.0
        epochs = {counter: size / sum(sizes.values()) for counter, size in sizes.items()}

        def level(inclusion: Inclusion, name: str, counter: str) -> Inclusion:
            count = self._charger(counter, epochs.get(counter, 0.0))
            kind = _MeteredFresh if is_fresh(inclusion.operator.__call__) else _MeteredOperator
            return Inclusion(
                kind(inclusion.operator, count, f"The {name} operator"),
                tuple(_metered(r, self._charger("resolvent_calls")) for r in inclusion.resolvents),
            )

        return attrs.evolve(
            problem,
            lower=level(problem.lower, "lower", "operator_calls"),
            upper=problem.upper and level(problem.upper, "upper", "upper_calls"),
        )


def charge(oracle: Operator | Resolvent, calls: float) -> None:
    """Count the calls that compiled code made in place of an operator or a resolvent of the run."""
    oracle._charge(calls)


def _is_finite(x: Array) -> bool:
    """Whether every entry is finite; one dot product settles it in the usual case."""
    return math.isfinite(sum_of_squares(x)) or bool(np.isfinite(x).all())


def _checked(value: Any, x: Array, name: str) -> Array:
    result = as_output(value, np.shape(x), name)
    if not _is_finite(result):
        if not np.abs(x).max() < 1e100:
            raise Diverged(UNBOUNDED)
        raise Diverged(
            f"{name} returned NaN or infinity. Check where it is defined, and keep x there "
            "with a set or a shorter step."
        )
    return result


UNBOUNDED = (
    "The iterates are unbounded. Try a shorter step, and check that the problem is monotone "
    "and has a solution."
)


class _Transparent:
    """Offers the wrapped object's own attributes, such as its matrix."""

    inner: Any

    def __getattr__(self, name: str) -> Any:
        if name == "inner" or name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.inner, name)


@attrs.frozen(eq=False)
class _MeteredOperator(Wrapper, _Transparent):
    inner: Operator
    _count: Callable[..., None]
    _name: str

    def __call__(self, x: Array) -> Array:
        self._count()
        return _checked(self.inner(x), x, self._name)

    def jacobian(self, x: Array) -> Matrix | None:
        matrix = self.inner.jacobian(x)
        return None if matrix is None else MatrixSum.of(matrix).observed(self._count)

    @property
    def _form(self) -> OperatorForm:
        return self.inner._form

    def _charge(self, calls: float) -> None:
        self._count(calls)

    @property
    def _shares(self) -> tuple[Share, ...]:
        """The pools of the operator, each charged in proportion to its number of components."""
        found = shares(self.inner)
        total = sum(share.pool.size for share in found)
        return tuple(
            attrs.evolve(share, charge=partial(self._charge_part, share.pool.size / total))
            for share in found
        )

    def _charge_part(self, part: float, calls: float = 1) -> None:
        self._count(calls * part)


class _MeteredFresh(_MeteredOperator):
    """An operator whose values need no copy."""

    def __call__(self, x: Array) -> Array:
        self._count()
        value = self.inner(x)
        return value if math.isfinite(sum_of_squares(value)) else _checked(value, x, self._name)


@attrs.frozen(eq=False)
class _MeteredResolvent(Scaled, _Transparent):
    inner: Resolvent
    factor: float
    _count: Callable[..., None]

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        self._count()
        return _checked(self.inner.resolve(x, step), x, "A resolvent")

    def entropy_step(self, log_x: Array, direction: Array, step: float) -> Array | None:
        self._count()
        return self.inner.entropy_step(log_x, direction, step)

    @property
    def composition(self) -> tuple[Resolvent, Matrix] | None:
        found = self.inner.composition
        return found and (_metered(found[0], self._count), found[1])

    @property
    def _form(self) -> Form:
        """One call of the whole is one call of the first block."""
        form = self.inner._form
        if not form.blocks:
            return form
        (first, shape), *rest = form.blocks
        return attrs.evolve(form, blocks=((_metered(first, self._count), shape), *rest))

    def _charge(self, calls: float) -> None:
        self._count(calls)

    def _scaled(self, factor: float) -> Resolvent:
        if self.is_set or not self.inner._form.blocks:
            return Scaled._scaled(self, factor)
        return _metered(factor * self.inner, self._count)


class _MeteredSet(_MeteredResolvent):
    """A projection whose results need no copy, and are finite where the point is."""

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        self._count()
        return self.inner.resolve(x, step)


def _metered(resolvent: Resolvent, count: Callable[..., None]) -> Resolvent:
    is_safe = resolvent.is_set and is_fresh(resolvent.resolve)
    return (_MeteredSet if is_safe else _MeteredResolvent)(resolvent, 1.0, count)
