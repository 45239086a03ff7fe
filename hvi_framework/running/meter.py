"""Count a method's oracle calls and time, and stop it at NaN or at the deadline."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from time import perf_counter, process_time
from typing import Any, TypeVar

import attrs
import numpy as np

from hvi_framework.arrays import Array, Matrix, as_output, is_fresh, sum_of_squares
from hvi_framework.errors import Diverged
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.operators.base import Operator, OperatorForm
from hvi_framework.operators.finite_sum import Sampled, Share, shares
from hvi_framework.operators.wrapper import Wrapper
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.resolvents.base import Resolvent, Scaled
from hvi_framework.resolvents.forms import Form
from hvi_framework.scopes import Allowance, OutOfTime, Scope

T = TypeVar("T")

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
            "value_calls": 0,
            "linear_calls": 0,
        }
        self.start()
        self._limit = math.inf if max_seconds is None else max_seconds
        self.scope, self._measuring = Scope(lambda: self._limit - self.seconds), Scope()
        #: What the lower residual and the check may use. The default metrics have their own share.
        self.checking = Allowance(max(self._limit * CHECKING, LEAST_ALLOWANCE))

    def start(self) -> None:
        """Set the clocks to zero."""
        self._origin, self._cpu_origin = perf_counter(), process_time()

    @property
    def seconds(self) -> float:
        """The time charged to the method so far."""
        return perf_counter() - self._origin

    @property
    def costs(self) -> dict[str, float]:
        """Both times and all the counts. The CPU time is that of every thread of the process."""
        cpu_seconds = process_time() - self._cpu_origin
        return {"seconds": self.seconds, "cpu_seconds": cpu_seconds, **self.counts}

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Leave the time spent inside out of both clocks."""
        start, cpu_start = perf_counter(), process_time()
        try:
            with self._measuring.entered():
                yield
        finally:
            self._cpu_origin += process_time() - cpu_start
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
            if inclusion is not None and isinstance(inclusion.operator, Sampled)
        }
        if sizes:
            self.counts["epochs"] = 0.0
        epochs = {counter: size / sum(sizes.values()) for counter, size in sizes.items()}
        chargers = [self._charger(f"{kind}_calls") for kind in ("resolvent", "value", "linear")]

        def level(inclusion: Inclusion, name: str, counter: str) -> Inclusion:
            count = self._charger(counter, epochs.get(counter, 0.0))
            plain = _MeteredFresh if is_fresh(inclusion.operator.__call__) else _MeteredOperator
            kind: Callable[..., Operator] = _MeteredSum if counter in sizes else plain
            return Inclusion(
                kind(inclusion.operator, count, chargers[1], f"The {name} operator"),
                tuple(_metered(resolvent, *chargers) for resolvent in inclusion.resolvents),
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


def _counted(answer: T | None, count: Callable[..., None]) -> T | None:
    """The answer of an optional oracle. To learn that there is none costs nothing."""
    if answer is not None:
        count()
    return answer


def _in_parts(count: Callable[..., None], parts: int) -> Callable[..., None]:
    """Counts each call as one of so many parts, with no drift from rounding."""
    made: float = 0

    def count_part(calls: float = 1) -> None:
        nonlocal made
        count((made + calls) / parts - made / parts)
        made += calls

    return count_part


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
    _count_value: Callable[..., None]
    _name: str

    def __call__(self, x: Array) -> Array:
        self._count()
        return _checked(self.inner(x), x, self._name)

    def value(self, x: Array) -> float | None:
        return _counted(self.inner.value(x), self._count_value)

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
class _MeteredSum(_MeteredOperator):
    """A finite sum, each of whose ``n`` components costs ``1 / n`` of a call."""

    inner: Sampled
    _count: Callable[..., None]
    _count_value: Callable[..., None]
    _name: str

    @cached_property
    def components(self) -> tuple[Operator, ...]:
        parts = self.inner.components
        count, value = (_in_parts(each, len(parts)) for each in (self._count, self._count_value))
        return tuple(_MeteredOperator(part, count, value, "A component") for part in parts)


@attrs.frozen(eq=False)
class _MeteredResolvent(Scaled, _Transparent):
    inner: Resolvent
    factor: float
    _count: Callable[..., None]
    _count_value: Callable[..., None]
    _count_linear: Callable[..., None]

    def _alike(self, resolvent: Resolvent) -> Resolvent:
        return _metered(resolvent, self._count, self._count_value, self._count_linear)

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        self._count()
        return _checked(self.inner.resolve(x, step), x, "A resolvent")

    def value(self, x: Array) -> float | None:
        return _counted(self.inner.value(x), self._count_value)

    def support(self, direction: Array) -> float | None:
        return _counted(self.inner.support(direction), self._count_linear)

    def linear_minimizer(self, direction: Array) -> Array | None:
        found = _counted(self.inner.linear_minimizer(direction), self._count_linear)
        if found is None or is_fresh(self.inner.linear_minimizer):
            return found
        return _checked(found, direction, "A linear_minimizer")

    def _charge_linear(self) -> None:
        self._count_linear()

    def entropy_step(self, log_x: Array, direction: Array, step: float) -> Array | None:
        self._count()
        return self.inner.entropy_step(log_x, direction, step)

    @property
    def composition(self) -> tuple[Resolvent, Matrix] | None:
        found = self.inner.composition
        return found and (self._alike(found[0]), found[1])

    @property
    def _form(self) -> Form:
        """One call of the whole is one call of the first block."""
        form = self.inner._form
        if not form.blocks:
            return form
        (first, shape), *rest = form.blocks
        return attrs.evolve(form, blocks=((self._alike(first), shape), *rest))

    def _charge(self, calls: float) -> None:
        self._count(calls)

    def _scaled(self, factor: float) -> Resolvent:
        if self.is_set or not self.inner._form.blocks:
            return Scaled._scaled(self, factor)
        return self._alike(factor * self.inner)


class _MeteredSet(_MeteredResolvent):
    """A projection whose results need no copy, and are finite where the point is."""

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        self._count()
        return self.inner.resolve(x, step)


def _metered(resolvent: Resolvent, *chargers: Callable[..., None]) -> Resolvent:
    is_safe = resolvent.is_set and is_fresh(resolvent.resolve)
    return (_MeteredSet if is_safe else _MeteredResolvent)(resolvent, 1.0, *chargers)
