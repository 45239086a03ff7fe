"""What the drivers share: the sizes of levels, regularised subproblems, and their components."""

from typing import Any

import attrs
import numpy as np

from hvi_framework.arrays import EPS, Array, Matrix, magnitude, norm
from hvi_framework.encodings.base import FixedPointEncoding
from hvi_framework.errors import InputError
from hvi_framework.inner.base import InnerLoop
from hvi_framework.inner.normal_map import natural_step
from hvi_framework.method import Method
from hvi_framework.operators.affine import Pull
from hvi_framework.operators.base import Operator, OperatorForm, Sum
from hvi_framework.operators.estimates import estimate_lipschitz
from hvi_framework.problem import Inclusion
from hvi_framework.resolvents.base import Resolvent


@attrs.frozen(eq=False)
class Calibrated(Operator):
    """A monotone operator with its constants read once, so that each subproblem is cheap."""

    inner: Operator
    lipschitz: float
    strong_monotonicity: float
    cocoercivity: float | None
    is_gradient: bool
    is_affine: bool

    def __call__(self, x: Array) -> Array:
        return self.inner(x)

    @property
    def _noise(self) -> float:
        return self.inner._noise

    @property
    def _form(self) -> OperatorForm:
        return self.inner._form

    def jacobian(self, x: Array) -> Matrix | None:
        return self.inner.jacobian(x)


def into_domain(inclusion: Inclusion, x: Array) -> Array:
    """The point of the domain nearest to ``x``: a vanishing step leaves only the constraints."""
    return inclusion.resolve(x, EPS**2)


def calibrate(
    level: Inclusion,
    domain: Inclusion,
    x: Array,
    rng: np.random.Generator,
    *,
    modulus: bool = True,
    cocoercivity: bool = True,
) -> Inclusion:
    """The level with its constants settled; a missing Lipschitz constant is estimated near ``x``.

    The modulus and the cocoercivity can cost an eigendecomposition, so they can be left out.
    """
    operator = level.operator
    lipschitz = operator.lipschitz
    if lipschitz is None:
        start = into_domain(domain, x)
        slope = estimate_lipschitz(operator, start, lambda y: into_domain(domain, y), rng)
        lipschitz = max(1.5 * slope, operator.strong_monotonicity)
    constant = operator.cocoercivity if cocoercivity else None
    if constant is None and (operator.is_gradient or lipschitz == 0):
        constant = 1 / lipschitz if lipschitz else np.inf
    mu = operator.strong_monotonicity if modulus else 0.0
    calibrated = Calibrated(
        operator, lipschitz, mu, constant, operator.is_gradient, operator.is_affine
    )
    return Inclusion(calibrated, level.resolvents)


def regularized(
    lower: Inclusion,
    upper: Inclusion | None = None,
    beta: float = 0.0,
    alpha: float = 0.0,
    anchor: Array | None = None,
) -> Inclusion:
    """``lower + β · upper + α (x − anchor)``, with no matrices added up."""
    terms = [(1.0, lower.operator)]
    if upper is not None:
        terms.append((beta, upper.operator))
    if anchor is not None:
        terms.append((1.0, Pull(alpha, anchor)))
    if upper is None or not upper.resolvents:
        return lower._with_operator(Sum(tuple(terms)))
    # The lower level's resolvent stays last, so that transported points satisfy it.
    resolvents = (*(beta * resolvent for resolvent in upper.resolvents), *lower.resolvents)
    return Inclusion(Sum(tuple(terms)), resolvents)


def is_nonconvex(upper: Inclusion | None) -> bool:
    """Whether the level is the gradient of a function that is known not to be convex."""
    return (
        upper is not None and bool(upper.operator.why_not_monotone()) and upper.operator.is_gradient
    )


def strength(level: Inclusion, x: Array) -> float:
    """The size of a level near ``x``, in its own units per unit of ``x``."""
    value, lipschitz = level.forward(x), level.operator.lipschitz or 0.0
    for resolvent in level.resolvents:
        if not resolvent.is_set:
            step = 1e-6 * natural_step(lipschitz, x, value)
            value = max(value, _subgradient(resolvent, x, step), key=norm)
    return 1 / natural_step(lipschitz, x, value)


def _subgradient(penalty: Resolvent, x: Array, step: float) -> Array:
    """One near ``x``, from a step that is neither lost in rounding nor too long."""
    unit = magnitude(x)
    if penalty.composition is not None:
        outer, matrix = penalty.composition
        # Differences annihilate a constant, and their transposes nearly so.
        uneven = x.ravel() + unit / x.size**0.5 * np.random.default_rng(0).standard_normal(x.size)
        return np.asarray(matrix.T @ _subgradient(outer, matrix @ uneven, step))
    shifted = penalty.resolve(x + unit / x.size**0.5, EPS**2 * step)
    for _ in range(6):
        move = shifted - penalty.resolve(shifted, step)
        if 1e-11 * unit < norm(move) < 1e-3 * unit:
            return move / step
        step *= 1e-4 if norm(move) > 1e-7 * unit else 1e4
    return np.zeros_like(x)


def _component(option: str, kind: type, *others: type) -> Any:
    def check(instance: object, field: object, value: object) -> None:
        if not (value is None or isinstance(value, (str, kind, *others))):
            raise InputError(
                f"{option} must be a registered name or an instance of {kind.__name__}, "
                f"not {value!r}."
            )

    return check


is_encoding = _component("encoding", FixedPointEncoding)
is_inner_loop = _component("inner", InnerLoop, Method)
