"""Jacobians by differences, for maps that give none or an infinite one."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

import hvi_framework as hvi

Array = hvi.toolkit.Array

EPS = float(np.finfo(np.float64).eps)
#: This relative step balances the rounding error of a difference against its curvature.
_STEP = EPS**0.5


def differences(
    f: Callable[[Array], Array], x: Array, upper: Any = np.inf, columns: slice = slice(None)
) -> Array:
    """These columns of the Jacobian, by steps that stay below ``upper`` and keep ``f`` finite.

    Examples
    --------
    >>> differences(np.square, np.array([1.0, 2.0])).round(6)
    array([[2., 0.],
           [0., 4.]])
    """
    steps = _STEP * np.maximum(abs(x), min(1.0, abs(x).max()) or 1.0)
    steps, value = np.where(x + steps > upper, -steps, steps), f(x)

    def column(index: int) -> Array:
        for step in (steps[index], -steps[index]):
            moved = x.copy()
            moved[index] += step
            with suppress(hvi.Diverged):
                if np.isfinite(change := f(moved) - value).all():
                    return np.asarray(change / (moved[index] - x[index]))
        raise hvi.Diverged("A function is NaN or infinite on both sides of a point.")

    return np.column_stack([column(index) for index in range(x.size)[columns]])
