"""What a run lends to work deep inside its oracles: its time limit, and room for warm starts."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

T = TypeVar("T")


class OutOfTime(BaseException):
    """The deadline passed. Like Ctrl-C, it must get through a method's own handlers."""


class Scope:
    """One run, or its measurements. Warm starts kept here cannot make two runs differ."""

    def __init__(self, remaining: Callable[[], float] = lambda: math.inf) -> None:
        self.remaining = remaining
        self.memory: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Make this the current scope."""
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)


class Allowance:
    """Seconds that work on the side may use, after which it raises `OutOfTime`.

    If it ``renews``, each piece of work that ends in time leaves as many for the next.
    """

    def __init__(self, seconds: float, renews: bool = False) -> None:
        self.seconds, self._renews = seconds, renews

    @contextmanager
    def spending(self) -> Iterator[None]:
        """Hold the work inside to what is left. It keeps the warm starts of the current scope."""
        end = perf_counter() + self.seconds
        scope = Scope(lambda: end - perf_counter())
        scope.memory = _current().memory
        try:
            with scope.entered():
                seconds_left()
                yield
        finally:
            left = end - perf_counter()
            self.seconds = self.seconds if self._renews and left > 0 else left


_CURRENT: ContextVar[Scope | None] = ContextVar("scope", default=None)


def _current() -> Scope:
    scope = _CURRENT.get()
    if scope is None:  # outside a run, each thread has one of its own
        _CURRENT.set(scope := Scope())
    return scope


def seconds_left() -> float:
    """The time that the run has left, infinite outside a run; raises `OutOfTime` if none is."""
    seconds = _current().remaining()
    if seconds <= 0:
        raise OutOfTime
    return seconds


def remembered(owner: object, make: Callable[[], T]) -> T:
    """The owner's state in the current scope, made on first use. It must not refer to the owner."""
    memory = _current().memory
    if owner not in memory:
        memory[owner] = make()
    return cast(T, memory[owner])
