"""A random instance of every building block, for points of a given shape."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import sparse

from hvi_framework.arrays import Array, Shape
from hvi_framework.operators.affine import Affine, Identity, LeastSquares, SquaredDistance
from hvi_framework.operators.base import Operator
from hvi_framework.operators.callables import Function, Gradient
from hvi_framework.operators.finite_sum import FiniteSum
from hvi_framework.operators.logistic import Logistic
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.composed import Composed
from hvi_framework.resolvents.composite import Product, Prox
from hvi_framework.resolvents.cones import PositiveSemidefinite, SecondOrderCone
from hvi_framework.resolvents.entropy import NegativeEntropy
from hvi_framework.resolvents.penalties import L1, GroupL1, NuclearNorm
from hvi_framework.resolvents.polyhedra import Polyhedron
from hvi_framework.resolvents.sets import AffineSet, Ball, Box, HalfSpace
from hvi_framework.resolvents.simplices import L1Ball, Simplex, Simplices


def _rows(shape: Shape, rng: Generator) -> Array:
    """A matrix on flattened points, with a null space unless they have one entry."""
    return rng.standard_normal((math.prod(shape) // 2 or 1, math.prod(shape)))


def _halves(shape: Shape) -> list[int]:
    size = math.prod(shape)
    return [half for half in (size // 2, size - size // 2) if half]


def _affine(shape: Shape, rng: Generator) -> Affine:
    rows, twist = _rows(shape, rng), rng.standard_normal((math.prod(shape),) * 2)
    return Affine(rows.T @ rows + twist - twist.T, rng.standard_normal(shape))


def _least_squares(shape: Shape, rng: Generator) -> LeastSquares:
    rows = _rows(shape, rng)
    return LeastSquares(rows, rng.standard_normal(len(rows)))


def _logistic(shape: Shape, rng: Generator) -> Logistic:
    rows = _rows(shape, rng)
    return Logistic(rows, rng.choice([-1, 1], len(rows)))


def _function(shape: Shape, rng: Generator) -> Function:
    center = rng.standard_normal(shape)
    return Function(
        lambda x: np.arctan(x - center),
        lipschitz=1,
        jacobian=lambda x: sparse.diags_array(1 / (1 + np.square(x - center).ravel())),
    )


def _gradient(shape: Shape, rng: Generator) -> Gradient:
    center = rng.standard_normal(shape)
    return Gradient(
        lambda x: np.tanh(x - center),
        value=lambda x: np.logaddexp(x - center, center - x).sum(),
        lipschitz=1,
    )


def _affine_set(shape: Shape, rng: Generator) -> AffineSet:
    rows = _rows(shape, rng)
    return AffineSet(rows, rng.standard_normal(len(rows)))


def _polyhedron(shape: Shape, rng: Generator) -> Polyhedron:
    rows = _rows(shape, rng)
    return Polyhedron(rows, rng.uniform(0, 1, len(rows)), lower=-2)


def _product(shape: Shape, rng: Generator) -> Product:
    sizes = _halves(shape)
    return Product([Simplex(), Ball(0, rng.uniform(0.5, 2))][: len(sizes)], sizes)


def composed(shape: Shape, rng: Generator) -> Composed:
    """It is in no table below, since the strategies promise resolvents that any method takes."""
    return Composed(L1(rng.uniform(0.5, 2)), _rows(shape, rng))


OPERATORS: dict[str, Callable[[Shape, Generator], Operator]] = {
    "identity": lambda shape, rng: Identity(),
    "squared-distance": lambda shape, rng: SquaredDistance(rng.standard_normal(shape)),
    "affine": _affine,
    "least-squares": _least_squares,
    "logistic": _logistic,
    "function": _function,
    "gradient": _gradient,
    "finite-sum": lambda shape, rng: FiniteSum(
        [build(shape, rng) for build in (_affine, _least_squares, _function)]
    ),
}
SETS: dict[str, Callable[[Shape, Generator], Resolvent]] = {
    "box": lambda shape, rng: Box(*np.sort(rng.standard_normal((2, *shape)), axis=0)),
    "ball": lambda shape, rng: Ball(rng.standard_normal(shape), rng.uniform(0.5, 2)),
    "half-space": lambda shape, rng: HalfSpace(rng.standard_normal(shape), rng.normal()),
    "simplex": lambda shape, rng: Simplex(rng.uniform(0.5, 2)),
    "simplices": lambda shape, rng: Simplices(_halves(shape), rng.uniform(0.5, 2)),
    "l1-ball": lambda shape, rng: L1Ball(rng.uniform(0.5, 2)),
    "affine-set": _affine_set,
    "polyhedron": _polyhedron,
    "second-order-cone": lambda shape, rng: SecondOrderCone(),
    "positive-semidefinite": lambda shape, rng: PositiveSemidefinite(),
    "product": _product,
}
PENALTIES: dict[str, Callable[[Shape, Generator], Resolvent]] = {
    "l1": lambda shape, rng: L1(rng.uniform(0, 2, shape)),
    "group-l1": lambda shape, rng: GroupL1(_halves(shape), rng.uniform(0.5, 2)),
    "nuclear-norm": lambda shape, rng: NuclearNorm(rng.uniform(0.5, 2)),
    "negative-entropy": lambda shape, rng: NegativeEntropy(),
    "prox": lambda shape, rng: Prox(lambda x, step: x / (1 + step)),
}
