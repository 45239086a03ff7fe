"""Dense factorisations by SciPy's LAPACK, kept from fighting NumPy's threads.

Each library's wheel brings its own BLAS, whose threads spin for a while after every call. A
threaded factorisation between two products waits for those cores, and takes ten times as long.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from hvi_framework.arrays import Array

Solver = Callable[[Any], Any]

#: LAPACK uses no threads below this range of sizes, and above it they win all the same.
_CONTESTED = range(64, 3000)


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Limit:
    """A context with one BLAS thread, for any number of Python threads at once.

    The counts belong to the process, so the first to enter saves them and the last restores them.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._saved: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._saved = [(each, each.num_threads) for each in _libraries()]
                for library, _ in self._saved:
                    library.set_num_threads(1)
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                for library, count in self._saved:
                    library.set_num_threads(count)


ONE_THREAD = _Limit()


@contextmanager
def one_thread(size: int) -> Iterator[None]:
    """The context for a call of SciPy's LAPACK on a matrix with this many rows.

    It keeps that call on one thread where more would only wait for NumPy's, which are separate.
    """
    with ONE_THREAD if size in _CONTESTED else nullcontext():
        yield


def lu(matrix: Array) -> Solver:
    """The solver of a square matrix; raises `numpy.linalg.LinAlgError` if it is singular."""
    with one_thread(len(matrix)):
        factors, pivots, info = lapack.dgetrf(matrix)
    if info:
        raise np.linalg.LinAlgError("singular matrix")

    def solve(b: Array) -> Any:
        if b.size == len(b):
            return lapack.dgetrs(factors, pivots, b)[0]
        with one_thread(len(matrix)):
            return lapack.dgetrs(factors, pivots, b)[0]

    return solve


def cholesky(matrix: Array, *, overwrite: bool = False) -> Solver | None:
    """The solver of a symmetric matrix; None if it is not positive definite."""
    with one_thread(len(matrix)):
        factor, info = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=overwrite)
    if info:
        return None
    trsv = partial(blas.dtrsv, factor, lower=True)  # far quicker than dpotrs

    def solve(b: Array) -> Any:
        if b.size == len(b):
            return trsv(trsv(b.ravel()), trans=True).reshape(b.shape)
        with one_thread(len(matrix)):
            return lapack.dpotrs(factor, b, lower=True)[0]

    return solve
