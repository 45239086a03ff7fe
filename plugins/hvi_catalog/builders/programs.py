"""Selection among the solutions of a constrained convex program, through its Lagrangian.

Reference: Samadi and Yousefian (2025), section 1.1.1.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import hvi_framework as hvi
from hvi_nash.extension import extended

Array = hvi.toolkit.Array


def convex_program(
    objective: Any,
    upper: Any = None,
    *,
    matrix: Any = None,
    rhs: Any = None,
    constraints: Iterable[hvi.Operator] = (),
    x0: Any = None,
) -> hvi.Problem:
    """Of the minimisers of ``g(y)`` with ``matrix · y ≤ rhs`` and ``hⱼ(y) ≤ 0``, the preferred one.

    The unknown is ``y`` followed by one multiplier for each row and then each constraint, and the
    lower level is the saddle-point problem of the Lagrangian. Multipliers must exist, as they do
    under Slater's condition. The upper level takes those of least norm, which leaves ``y`` alone.

    Parameters
    ----------
    objective
        The gradient of ``g``, plus any set or penalty that is cheap to resolve.
    upper
        The criterion, on ``y`` alone.
    matrix, rhs
        Linear inequalities; the matrix is dense or sparse.
    constraints
        Convex functions, each as ``hvi.Gradient(gradient, value=h)``.
    x0
        The start for ``y``. It also gives its length if the data do not.

    Examples
    --------
    >>> cost = hvi.Affine(np.zeros((2, 2)), [-1, -1]) + hvi.Box(lower=0)
    >>> program = convex_program(cost, hvi.Identity(), matrix=[[1, 1]], rhs=[4])
    >>> hvi.solve(program).x.values.round(6)
    array([2., 2., 1.])
    """
    if (matrix is None) != (rhs is None):
        raise hvi.InputError("matrix and rhs go together. Give both or neither.")
    rows = None if matrix is None else _inequalities(matrix, rhs)
    if x0 is None and rows is not None:
        x0 = np.zeros(rows[0].shape[1])
    primal = hvi.Problem(objective, upper, x0)
    if primal.shape is None or len(primal.shape) != 1:
        raise hvi.InputError("convex_program needs a vector y of known length. Give x0 as one.")
    y0 = np.zeros(primal.shape) if primal.x0 is None else primal.x0
    curved = _functions(constraints, hvi.toolkit.into_domain(primal.lower, y0))
    count = len(curved) + (0 if rows is None else rows[1].size)
    if not count:
        raise hvi.InputError("Give matrix and rhs, or constraints. Without any, use hvi.Problem.")

    lower = extended(primal.lower, y0.size, count, 0.0, hvi.Box(lower=0))
    if rows is not None:
        lower += _linear_coupling(*rows, y0.size, len(curved))
    if curved:
        lower += _curved_coupling(curved, y0.size)
    if primal.upper is not None:
        weight = primal.upper.operator.strong_monotonicity
        upper = extended(primal.upper, y0.size, count, weight, None)
    return hvi.Problem(lower, upper, np.append(y0, np.zeros(count)), name="convex-program")


def _inequalities(matrix: Any, rhs: Any) -> tuple[Any, Array]:
    matrix, rhs = hvi.toolkit.as_matrix(matrix, "matrix"), hvi.as_array(rhs, "rhs").ravel()
    if isinstance(matrix, LinearOperator) or matrix.shape[0] != rhs.size:
        raise hvi.InputError(
            f"matrix must be dense or sparse, with one row for each of the {rhs.size} entries of "
            f"rhs, but is {type(matrix).__name__} of shape {matrix.shape}."
        )
    return sparse.csr_array(matrix), rhs


def _functions(constraints: Any, y: Array) -> tuple[hvi.Operator, ...]:
    functions = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    for index, function in enumerate(functions):
        if not isinstance(function, hvi.Operator) or function.value(y) is None:
            raise hvi.InputError(f"constraints[{index}] must be hvi.Gradient(gradient, value=h).")
        if evidence := function.why_not_monotone():
            raise hvi.InputError(f"constraints[{index}] must be convex, but {evidence}.")
    return functions


def _linear_coupling(matrix: Any, rhs: Array, size: int, rest: int) -> hvi.Operator:
    """``(Aᵀλ, b − Ay, 0)``."""
    if matrix.shape[1] != size:
        raise hvi.InputError(f"matrix has {matrix.shape[1]} columns, but y has {size} entries.")
    skew = sparse.block_array([[None, matrix.T], [-matrix, None]], format="csr")
    skew.resize(skew.shape[0] + rest, skew.shape[0] + rest)
    return hvi.Affine(skew, np.pad(rhs, (size, rest)))


def _curved_coupling(functions: tuple[hvi.Operator, ...], size: int) -> hvi.Operator:
    """``(Σ λⱼ ∇hⱼ(y), 0, −h(y))``, which is monotone where ``λ ≥ 0``."""

    def coupling(x: Array) -> Array:
        y, value = x[:size], np.zeros_like(x)
        for index, function in enumerate(functions, x.size - len(functions)):
            value[:size] += x[index] * function(y)
            value[index] -= function.value(y)
        return value

    return hvi.Function(coupling)
