"""Measure an operator from its values alone, without leaving its domain."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hvi_framework.arrays import EPS, Array, Shape, magnitude, norm
from hvi_framework.errors import Diverged, InputError

Map = Callable[[Array], Array]

#: Slopes are taken over this share of the point's size, which single precision still resolves.
PROBE = 1e-4


def guarded(function: Callable[[Array], Any], shape: Shape) -> Callable[[Array], Any]:
    """The function on flat points. Outside the rows of a polyhedron it may refuse to work."""

    def call(x: Array) -> Any:
        try:
            return function(x.reshape(shape))
        except InputError:
            raise
        except (ArithmeticError, AssertionError, ValueError) as error:
            raise Diverged(
                f"An operator raised {error!r}. Define it on all of its bounds."
            ) from error

    return call


def estimate_lipschitz(
    f: Map, x: Array, into_domain: Map, rng: np.random.Generator, share: float = 1.0
) -> float:
    """The largest slope of ``f`` that a power iteration finds, on a share of `PROBE` from ``x``."""
    return max(slopes_near(f, x, into_domain, rng, share), default=0.0)


def slopes_near(
    f: Map, x: Array, into_domain: Map, rng: np.random.Generator, share: float = 1.0
) -> Iterator[float]:
    """The slopes that this iteration meets."""
    value, direction = f(x), rng.standard_normal(x.shape)
    for _ in range(12):
        move = share * PROBE * magnitude(x) / norm(direction) * direction
        y = max(into_domain(x + move), into_domain(x - move), key=lambda y: norm(y - x))
        direction = rng.standard_normal(x.shape)
        if norm(y - x) > 1e-6 * norm(move):
            try:
                change = f(y) - value
            except Diverged:
                continue
            yield norm(change) / norm(y - x)
            direction = change if change.any() else direction


def coarse_noise(f: Map, x: Array, into_domain: Map, rng: np.random.Generator) -> float:
    """The norm of the error in a value of ``f``, on a spacing that single precision resolves.

    Over so short a segment a fourth difference holds only noise, or a kink. A kink seldom lies
    on each of three segments, and a steep bend shows less on a shorter one.
    """
    least, weights = math.inf, np.array([1, -4, 6, -4, 1]) / 70**0.5
    for length in (1e-4, 3e-5, 1e-5):
        start, end = (
            into_domain(x + 1e-2 * magnitude(x) / x.size**0.5 * rng.standard_normal(x.shape))
            for _ in range(2)
        )
        center, move = (x + start + end) / 3, 25 * length * (end - start)
        try:
            values = np.array([f(center + k * move).ravel() for k in range(-2, 3)])
        except Diverged:
            return 0.0
        least = min(least, norm(weights @ values))
        if least <= 1e-11 * norm(values[0]):
            return 0.0
    return least


def rounding_sample(f: Map, x: Array, into_domain: Map, rng: np.random.Generator) -> Array:
    """A typical rounding error of ``f`` at ``x``, entry by entry.

    A second difference over a tiny distance holds nothing else (Moré and Wild, 2011).
    """
    y = into_domain(x + 1e-11 * magnitude(x) / x.size**0.5 * rng.standard_normal(x.shape))
    value = f(x)
    measured = (value - 2 * f((x + y) / 2) + f(y)) / 6**0.5
    return measured + EPS / 2 * value * rng.standard_normal(x.shape)
