"""Compile kernels with Numba, wherever the package is installed."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pickle import UnpicklingError
from typing import Any, TypeVar, cast
from weakref import WeakSet

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_CACHE_FAULTS = (OSError, EOFError, UnpicklingError)


@cache
def _watched() -> WeakSet[Any]:
    """The functions whose compilation is announced, once in a process."""
    from numba.core import event

    functions: WeakSet[Any] = WeakSet()

    class Announcer(event.Listener):
        told = False

        def on_start(self, started: Any) -> None:  # a load from the cache is no such event
            if not self.told and started.data["dispatcher"].py_func in functions:
                self.told = True
                logging.getLogger(__name__).info(
                    "Compiling for first use, which can take half a minute. Later runs reuse it."
                )

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())  # type: ignore[no-untyped-call]
    return functions


@cache
def _optional_cache() -> Any:
    """Numba's cache, but a file of it that cannot be read or written costs only time."""
    from numba.core.caching import FunctionCache

    base: Any = FunctionCache

    class OptionalCache(base):  # type: ignore[misc]
        def load_overload(self, *key: Any) -> Any:
            with suppress(*_CACHE_FAULTS):
                return super().load_overload(*key)
            return None

        def save_overload(self, *entry: Any) -> None:
            with suppress(*_CACHE_FAULTS):
                super().save_overload(*entry)

    return OptionalCache


def compiled(signature: str | None = None, **options: Any) -> Callable[[Kernel], Kernel]:
    """A decorator like ``numba.njit(signature, cache=True, **options)``. It loads Numba.

    Where Numba cannot use a cache, as in a read-only installation with no home or on a full disk,
    each process compiles the kernel anew. ``NUMBA_CACHE_DIR`` gives it a folder. The first
    compilation is logged at the level INFO, which the ``hvi`` command shows on a terminal.

    Examples
    --------
    >>> @compiled(error_model="numpy")
    ... def inverse(x):
    ...     return 1 / x
    >>> inverse(0.0)
    inf
    """
    from numba import njit

    def decorate(function: Kernel) -> Kernel:
        _watched().add(function)
        kernel: Any = njit(**options)(function)
        if kernel is not function:  # which it is if the user has disabled compilation
            with suppress(RuntimeError, OSError):  # there is no folder for a cache
                kernel._cache = _optional_cache()(function)
            if signature is not None:
                kernel.compile(signature)
                kernel.disable_compile()
        return cast(Kernel, kernel)

    return decorate
