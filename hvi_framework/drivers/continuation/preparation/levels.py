"""Equip a level with its constants and Jacobians, and tell its size."""

import math
from collections.abc import Set
from functools import partial

import numpy as np

from hvi_framework.arrays import Array, point
from hvi_framework.drivers.continuation.preparation.assumptions import ProductsOnly
from hvi_framework.drivers.continuation.preparation.operators import measure_operator
from hvi_framework.drivers.continuation.preparation.resolvents import measure_resolvent
from hvi_framework.drivers.subproblems import calibrate, into_domain, is_nonconvex
from hvi_framework.linalg.fill import fills_in, operations
from hvi_framework.linalg.sums import MatrixSum
from hvi_framework.operators.estimates import Map
from hvi_framework.problem import Inclusion
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.composed import Composed
from hvi_framework.resolvents.splitting import primal_part

#: A Krylov solve of more products costs about as much as a factorisation that fills in,
_MAX_PRODUCTS = 2500
#: unless that takes more operations than this, which is an hour's work.
_MAX_OPERATIONS = 1e13


def with_domain_last(lower: Inclusion) -> Inclusion:
    """The same level, ending with its box or else its first set."""
    chosen = primal_part(lower.parts[::-1])
    return Inclusion(lower.operator, tuple(sorted(lower.parts, key=lambda part: part is chosen)))


def domain_of(level: Inclusion) -> Inclusion:
    """The last resolvent alone, unless it is composed. Operators are evaluated only there."""
    return Inclusion(resolvents=tuple(r for r in level.resolvents[-1:] if r.composition is None))


def prepare(
    level: Inclusion,
    name: str,
    domain: Inclusion,
    x: Array,
    rng: np.random.Generator,
    refuted: Set[str],
) -> Inclusion:
    """The level called ``name``, measured at ``x`` without the assumptions that were refuted."""
    operator = level.operator
    is_stored = operator.is_affine and MatrixSum.of(operator.jacobian(x)).is_explicit
    if is_stored or is_nonconvex(level):
        operator = calibrate(
            level, domain, x, rng, modulus=name == "upper", cocoercivity=False
        ).operator
        cheap = f"{name} needs few products"
        if is_stored and cheap not in refuted and fills_in(matrix := operator.jacobian(x)):
            limit = _MAX_PRODUCTS if operations(matrix) <= _MAX_OPERATIONS else math.inf
            operator = ProductsOnly(operator, limit, cheap)
    else:
        inside: Map = partial(into_domain, domain) if domain.resolvents else point
        operator = measure_operator(operator, name, inside, x, rng, refuted)

    def measured(number: int, part: Resolvent) -> Resolvent:
        if part.composition is None:
            return measure_resolvent(part, f"{name} {number}", x, rng, refuted)
        outer, matrix = part.composition
        image = matrix @ x.ravel()
        return Composed(measure_resolvent(outer, f"{name} {number}", image, rng, refuted), matrix)

    return Inclusion(operator, tuple(measured(*each) for each in enumerate(level.parts)))


def near(level: Inclusion, x: Array, rng: np.random.Generator) -> Inclusion:
    """The level with its local constants measured at ``x``."""
    operator = level.operator if level.operator.is_affine else level.operator._near(x, rng)
    return level if operator is level.operator else Inclusion(operator, level.resolvents)
