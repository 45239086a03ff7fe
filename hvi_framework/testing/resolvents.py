"""The laws of a resolvent."""

import math
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from hvi_framework.arrays import Array, Shape, as_number, magnitude, norm, point
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.inclusion import Inclusion, as_inclusion
from hvi_framework.resolvents.iterated import IteratedResolvent
from hvi_framework.resolvents.linear_maps import has_true_adjoint
from hvi_framework.testing import probes
from hvi_framework.testing.search import (
    Example,
    Search,
    Violation,
    failure,
    printable_points,
    require,
    require_kind,
    shape_for,
)

#: A composed term's resolvent is an iteration, too slow for a search on more unknowns than this.
_ITERATED_SIZE = 20
#: A wrong bound of an equivalent may lie beyond the usual points, so one is this many times as far.
_FAR = 1e4


def check_resolvent(
    resolvent: Resolvent,
    shape: Any = None,
    *,
    tol: float = 1e-7,
    examples: int = 100,
    seed: int = 0,
    example: Example | None = None,
) -> None:
    """Check that a map is the resolvent of one monotone operator, or raise `AssertionError`.

    It must be firmly nonexpansive, satisfy the resolvent identity between steps, and leave its
    input alone. Whatever it offers is held against it: the value, the Jacobian, the support
    function, the linear minimiser, the entropy step, the equivalent, ``is_set``, ``is_bounded``
    and ``is_separable``.

    Of a term with a ``composition`` ``(g, K)``, it checks ``g`` and the transpose of ``K``. Up to
    20 unknowns it checks the whole term too, on a fifth of the examples, also against ``g(Kx)``.

    Parameters
    ----------
    resolvent
        What to check.
    shape
        The shape of a point; by default the resolvent's own, or a small one.
    tol
        The relative accuracy of its results. Raise it for one that iterates to a tolerance.
    examples, seed, example
        As in `check_operator`.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> check_resolvent(hvi.Prox(lambda x, step: x / (1 + step)))
    >>> check_resolvent(hvi.Prox(lambda x, step: x / 2))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: Prox breaks the resolvent identity between the steps 1 and 0.3 ...
    """
    require_kind(resolvent, Resolvent, " Wrap a callable in Prox.")
    search, tol = Search(examples, seed, example), as_number(tol, "tol", above=0)
    size = shape_for(shape, resolvent)
    name, call = type(resolvent).__name__, f"check_resolvent(resolvent, {size}"
    if resolvent.composition is not None:
        outer, matrix = resolvent.composition
        if matrix.shape[1] != math.prod(size) or not has_true_adjoint(matrix):
            fault = "has a composition whose matrix does not fit x, or lacks its true transpose"
            raise failure(name, Violation(fault), "", None)
        if example is None:
            repeat = f"check_resolvent(resolvent.composition[0], {matrix.shape[:1]}"
            _hold(search, outer, matrix.shape[:1], tol, f"The outer term of {name}", repeat)
        if example is None and math.prod(size) > _ITERATED_SIZE:
            return
        search = attrs.evolve(search, examples=max(search.examples // 5, 3))
    _hold(search, resolvent, size, tol, name, call)


def _hold(
    search: Search, resolvent: Resolvent, size: Shape, tol: float, name: str, call: str
) -> None:
    search.hold(
        name,
        call,
        lambda x, y, step: _Laws(resolvent, step, tol).check(point(x), point(y)),
        x=printable_points(size),
        y=printable_points(size),
        step=st.sampled_from([1.0, 0.5, 2.0, 0.1, 10.0, 0.01, 100.0]),
    )


@attrs.frozen
class _Laws:
    """The laws at one step."""

    resolvent: Resolvent
    step: float
    tol: float

    def check(self, x: Array, y: Array) -> None:
        at_x, at_y = self._resolve(x), self._resolve(y)
        repeated = norm(self._resolve(x) - at_x) <= self._noise(x, at_x)
        require(repeated, "gives two different results at one point")
        if self.resolvent.composition is None:
            self._monotone(x, at_x, y, at_y)
        else:  # the resolvent of g(Kx) is monotone if g is, which has its own check
            miss = norm(IteratedResolvent([self.resolvent]).resolve(x, self.step) - at_x)
            require(miss <= self._noise(x, at_x), f"is {miss:.3g} away from its own composition")
        self._set(x, at_x, y)
        self._minimiser(x, at_x, y, at_y)
        self._jacobian(x, at_x)
        self._entropy_step(x, y)
        self._equivalent(x, at_x, at_y)
        self._linear_minimizer(x, at_x, y)
        if self.resolvent.is_separable:
            mask = probes.direction(x) > np.median(probes.direction(x))
            miss = norm(self._resolve(np.where(mask, x, y)) - np.where(mask, at_x, at_y))
            require(
                miss <= self._noise(x, y, at_x, at_y),
                "declares is_separable, but one entry of its result depends on another",
            )

    def _resolve(self, x: Array, factor: float = 1.0) -> Array:
        return probes.evaluate(self.resolvent.resolve, x, factor * self.step)

    def _noise(self, *points: Array) -> float:
        return self.tol * sum(map(magnitude, points))

    def _monotone(self, x: Array, at_x: Array, y: Array, at_y: Array) -> None:
        self._firm(x, y)
        # A set that is small, or far from the origin, is met only through its own points.
        self._firm((3 * at_x + at_y) / 4, (at_x + 3 * at_y) / 4)
        for base in (x, (at_x + at_y) / 2):
            for other in probes.worst_neighbours(self._resolve, base, point, 1.0):
                self._firm(base, other)
        self._identity(x, at_x)

    def _firm(self, x: Array, y: Array) -> None:
        at_x, at_y = self._resolve(x), self._resolve(y)
        # J is firmly nonexpansive exactly if 2J − I is nonexpansive.
        change, move = at_x - at_y, x - y
        require(
            norm(2 * change - move) <= norm(move) + self._noise(x, y, at_x, at_y),
            f"is not firmly nonexpansive: ‖Jx − Jy‖² = {np.vdot(change, change):.6g} exceeds "
            f"⟨Jx − Jy, x − y⟩ = {np.vdot(change, move):.6g}",
        )

    def _identity(self, x: Array, at_x: Array) -> None:
        for factor in (0.3, 4.0):
            miss = norm(self._resolve(at_x + factor * (x - at_x), factor) - at_x)
            require(
                miss <= (1 + factor) * self._noise(x, at_x),
                f"breaks the resolvent identity between the steps {self.step:g} and "
                f"{factor * self.step:g} by {miss:.3g}. Check how it uses its step",
            )

    def _set(self, x: Array, at_x: Array, y: Array) -> None:
        resolvent, noise = self.resolvent, self._noise(x, at_x)
        if resolvent.is_set or resolvent.is_bounded:
            moved = max(norm(self._resolve(at_x) - at_x), norm(self._resolve(x, 4.0) - at_x))
            require(moved <= 2 * noise, "declares that it is a set, but does not project")
        support = resolvent.support((x - at_x).copy())
        if resolvent.is_bounded:
            finite = support is not None and math.isfinite(support)
            require(finite, "declares is_bounded, but has no finite support")
        # On an unbounded set, rounding can tip a normal direction into one of recession.
        if support is not None and support != math.inf:
            reached, far = float(np.vdot(x - at_x, at_x)), self._resolve(at_x + 100 * (x - at_x))
            require(
                abs(support - reached) <= 10 * noise * (magnitude(x) + magnitude(far)),
                f"has the support {support:.6g} in a direction where its projection "
                f"reaches {reached:.6g}",
            )
        if resolvent.is_bounded and (support := resolvent.support(y.copy())) is not None:
            far = self._resolve(1000 * y)
            require(
                np.vdot(y, far) <= support + self._noise(1000 * y, far) * magnitude(y),
                f"has the support {support:.6g} in a direction where one of its points "
                f"reaches {np.vdot(y, far):.6g}",
            )

    def _linear_minimizer(self, x: Array, at_x: Array, y: Array) -> None:
        """It must lie in the set, where a step against the direction cannot improve on it."""
        # An inherited one is that of the equivalent, which a fault should name.
        is_inherited = type(self.resolvent).linear_minimizer is Resolvent.linear_minimizer
        if is_inherited or self.resolvent.linear_minimizer(y.copy()) is None:
            return
        lowest = probes.evaluate(self.resolvent.linear_minimizer, y)
        is_inside = norm(self._resolve(lowest) - lowest) <= self._noise(lowest)
        require(is_inside, "has a linear_minimizer that lies outside the set")
        pushed = lowest - magnitude(lowest) / (norm(y) or 1.0) * y
        for other in (at_x, self._resolve(pushed)):
            require(
                np.vdot(y, lowest - other) <= 10 * self._noise(x, lowest, other) * norm(y),
                f"has a linear_minimizer that reaches {np.vdot(y, lowest):.6g} in a direction "
                f"where one of its points reaches {np.vdot(y, other):.6g}",
            )

    def _minimiser(self, x: Array, at_x: Array, y: Array, at_y: Array) -> None:
        """``(x − Jx) / step`` must be a subgradient of the value at ``Jx``."""
        value = self._value_near(at_x, at_y)
        if value is None:
            return
        require(math.isfinite(value), f"has the value {value} at its own result")
        nudge = 1e-3 * magnitude(x) * probes.direction(x)
        towards = [at_x + share * (target - at_x) for target in (x, y) for share in (1, 0.01)]
        for other in (at_y, self._resolve(x + nudge), self._resolve(x - nudge), *towards):
            rise = self.step * (self._value(other) - value)
            tangent = float(np.vdot(x - at_x, other - at_x))
            noise = self._noise(x, at_x, other) * (norm(x - at_x) + magnitude(other - at_x))
            require(
                rise >= tangent - noise - self.tol * self.step * abs(value),
                "does not minimise step · value(u) + ‖u − x‖² / 2: its optimality condition "
                f"fails by {tangent - rise:.3g}",
            )

    def _value(self, x: Array) -> float:
        """The value, where NaN or a refusal marks a point outside the domain."""
        try:
            value = self.resolvent.value(x.copy())
        except (ValueError, ArithmeticError):
            return math.inf
        return math.inf if value is None or math.isnan(value) else value

    def _value_near(self, at_x: Array, at_y: Array) -> float | None:
        """The value at a result, which rounding may have left just outside the domain."""
        value = self.resolvent.value(at_x.copy())
        if value is None or math.isfinite(value):
            return value
        spread = magnitude(at_x) * probes.direction(at_x)
        others = [at_y, *(self._resolve(at_x + k * spread) for k in (-3, -1, 1, 3))]
        inward = np.mean([self._resolve(0 * at_x), *others], axis=0) - at_x
        return self._value(at_x + self.tol * inward)

    def _jacobian(self, x: Array, at_x: Array) -> None:
        matrix = self.resolvent.jacobian(x.copy(), self.step)
        if matrix is None:
            return
        # At a kink there are many Jacobians, and every one is firmly nonexpansive.
        move = magnitude(x) * probes.direction(x, 1)
        require(
            norm(2 * probes.product(matrix, move) - move) <= norm(move) * (1 + 100 * self.tol),
            "has a Jacobian that is not firmly nonexpansive",
        )
        x = x + 0.01 * magnitude(x) * probes.direction(x, 2)
        matrix = self.resolvent.jacobian(x.copy(), self.step)
        probes.require_jacobian(self._resolve, matrix, x, move, self._noise(x, at_x))

    def _equivalent(self, x: Array, at_x: Array, at_y: Array) -> None:
        """``(x − Jx) / step`` must be a value of the equivalent at ``Jx``, near and far."""
        same = self.resolvent.equivalent(x.shape)
        if same is None:
            return
        require(isinstance(same, Resolvent | Inclusion), "has an equivalent that is no resolvent")
        whole = as_inclusion(same, "The equivalent")
        require(whole.accepts(x.shape), "has an equivalent that takes another shape")
        for z in (x, (at_x + at_y) / 2, _FAR * x):
            y = self._resolve(z)
            miss = norm(whole.resolve(z - self.step * whole.forward(y), self.step) - y)
            allowed = self._noise(z, y) * (1 + self.step * (whole.operator.lipschitz or 0.0))
            require(miss <= allowed, f"is {miss:.3g} away from its equivalent")

    def _entropy_step(self, x: Array, y: Array) -> None:
        log_x, slope = np.tanh(x), np.tanh(y) / max(1.0, self.step)
        logs = self.resolvent.entropy_step(log_x.copy(), slope.copy(), self.step)
        if logs is None:
            return
        result = np.exp(logs)
        require(np.isfinite(result).all(), "has an entropy step that gives NaN or infinity")
        # Optimality puts this in step · A(result), so the resolvent must lead back to the result.
        normal = np.where(np.isfinite(logs), log_x - logs - self.step * slope, 0.0)
        miss = norm(self._resolve(result + normal) - result)
        require(
            miss <= self._noise(result, normal),
            f"has an entropy step that misses its optimality condition by {miss:.3g}",
        )
