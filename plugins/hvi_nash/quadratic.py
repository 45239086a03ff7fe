"""Notice that a map is affine, as the gradient of a quadratic cost is."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import hvi_framework as hvi

Array = hvi.toolkit.Array

#: A model fits a value to this share of its terms, which allows for long sums.
_ROUNDING = 1e-12
#: So far out, any bend or kink shows, and an offset is lost in no difference.
_FAR = 2.0**40


class Model(NamedTuple):
    """``matrix · x + offset``, with a dense or sparse matrix."""

    matrix: Any
    offset: Array


def _probes(size: int) -> Iterator[Array]:
    """Points near and far. A kink in a sum or a minimum of many entries needs them all large."""
    rng = np.random.default_rng(0)
    yield from (scale * rng.standard_normal(size) for scale in (1.0, 1e3))
    for direction in (rng.standard_normal(size), rng.uniform(1, 2, size)):
        yield from (_FAR * direction, -_FAR * direction)


def affine_model(
    f: Callable[[Array], Array],
    jacobian: Callable[[Array], Any] | None,
    size: int,
    is_evident: Callable[[], bool] = bool,
) -> Model | None:
    """The map as a matrix and an offset, if that ``is_evident`` or fits wherever it is tried.

    It is tried outside of any set too. An affine formula holds there, so a failure is a no.
    """
    try:
        with np.errstate(all="ignore"):
            if jacobian and is_evident() and np.isfinite(offset := f(np.zeros(size))).all():
                return Model(jacobian(np.zeros(size)), offset)
            return _fitted(f, jacobian, size)
    except hvi.InputError:
        raise
    except Exception:  # a user's function may reject a point in any way
        return None


def _fitted(
    f: Callable[[Array], Array], jacobian: Callable[[Array], Any] | None, size: int
) -> Model | None:
    offset, pairs = f(np.zeros(size)), [(x, f(x)) for x in _probes(size)]
    # An affine map is odd about the origin, which most others fail before any matrix is formed.
    (_, one), (_, other) = pairs[-2:]
    if not hvi.toolkit.norm(one + other - 2 * offset) <= 1e-6 * hvi.toolkit.norm(one) < np.inf:
        return None
    if jacobian is None:
        columns = (f(_FAR * np.eye(1, size, index)[0]) - offset for index in range(size))
        matrix = np.column_stack(list(columns)) / _FAR
    else:
        matrix = jacobian(np.zeros(size))
    sizes = abs(matrix)
    for x, value in pairs:
        terms = sizes @ abs(x) + abs(offset)
        if not (abs(matrix @ x + offset - value) <= _ROUNDING * terms).all():
            return None
    return Model(matrix, offset)


def quadratic_criterion(criterion: Any, size: int) -> Model | None:
    """The dense Hessian and the slope at zero, if this is the gradient of a quadratic function."""
    level = hvi.Problem(criterion, x0=np.zeros(size)).lower
    operator = level.operator
    model = None if level.resolvents else affine_model(operator, None, size)
    if model is None:
        return None
    matrix = model.matrix
    if (given := operator.jacobian(np.zeros(size))) is not None:
        matrix = np.asarray(given @ np.eye(size))
    if not (abs(matrix - matrix.T) <= _ROUNDING * abs(matrix).max()).all():
        return None
    return Model((matrix + matrix.T) / 2, model.offset)
