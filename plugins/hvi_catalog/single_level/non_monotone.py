"""Problems that are not monotone."""

import attrs
import numpy as np

import hvi_framework as hvi

Array = hvi.toolkit.Array


@attrs.frozen(eq=False)
class _RankTwo(hvi.Operator):
    """``(t₁t₁ᵀ + t₂t₂ᵀ) x`` with ``t₁ = A sin x`` and ``t₂ = B exp x``."""

    first: Array
    second: Array

    def __call__(self, x: Array) -> Array:
        t1, t2 = self.first @ np.sin(x), self.second @ np.exp(x)
        image: Array = (t1 @ x) * t1 + (t2 @ x) * t2
        return image

    def jacobian(self, x: Array) -> Array:
        def term(t: Array, derivative: Array) -> Array:
            matrix: Array = (t @ x) * derivative + np.outer(t, t + x @ derivative)
            return matrix

        sines = term(self.first @ np.sin(x), self.first * np.cos(x))
        return sines + term(self.second @ np.exp(x), self.second * np.exp(x))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.first.shape[1:]

    def why_not_monotone(self) -> str:
        return "its zeros do not form a convex set"


def non_monotone(n: int = 500, seed: int = 0) -> hvi.Problem:
    """A nonzero root of ``(t₁t₁ᵀ + t₂t₂ᵀ) x``, with ``t₁ = A sin x`` and ``t₂ = B exp x``.

    ``A`` and ``B`` are Gaussian. The origin is a root too, and a run that ends there has failed:
    read the metric ``norm``.
    """
    n = hvi.as_count(n, "n", at_least=3, at_most=5000)
    rng = np.random.default_rng(hvi.as_count(seed, "seed", at_least=0))
    operator = _RankTwo(*rng.standard_normal((2, n, n)))
    return hvi.Problem(operator, x0=np.ones(n), metrics={"norm": hvi.toolkit.norm})


@attrs.frozen(eq=False)
class _KojimaShindo(hvi.Operator):
    """Affine in ``x`` and in the three products of its first two entries."""

    _PRODUCTS = ((3, 2, 2), (2, 0, 1), (3, 1, 2), (1, 0, 3))
    _LINEAR = ((0, 0, 1, 3), (1, 0, 10, 2), (0, 0, 2, 9), (0, 0, 2, 3))

    def __call__(self, x: Array) -> Array:
        products = x[0] ** 2, x[0] * x[1], x[1] ** 2
        return np.asarray(np.dot(self._PRODUCTS, products) + np.dot(self._LINEAR, x) - (6, 2, 9, 3))

    def jacobian(self, x: Array) -> Array:
        slopes = [[2 * x[0], 0, 0, 0], [x[1], x[0], 0, 0], [0, 2 * x[1], 0, 0]]
        return np.asarray(np.dot(self._PRODUCTS, slopes) + self._LINEAR, np.float64)

    @property
    def shape(self) -> tuple[int, ...]:
        return (4,)

    def why_not_monotone(self) -> str:
        return "its two solutions are isolated"


def kojima_shindo() -> hvi.Problem:
    """The complementarity problem of Kojima and Shindo (1986), which is not monotone.

    Its solutions are ``(1, 0, 3, 0)`` and ``(√6 / 2, 0, 0, ½)``, of which the second is degenerate.
    """
    return hvi.Problem(_KojimaShindo() + hvi.Box(lower=0), x0=np.zeros(4))
