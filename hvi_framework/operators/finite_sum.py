"""A sum of operators whose terms can be sampled."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from hvi_framework.arrays import MAX_ENTRIES, Array, Matrix, as_matrix
from hvi_framework.errors import InputError
from hvi_framework.operators.affine import Affine
from hvi_framework.operators.base import Operator, Weighted, fold
from hvi_framework.operators.pools import Columns, Listed, Pool
from hvi_framework.operators.wrapper import Wrapper


def _free(calls: float) -> None:
    """Outside a run, nothing counts calls."""


@attrs.frozen(eq=False)
class Share:
    """A weighted pool within an operator. ``charge`` counts work, in evaluations of the pool."""

    weight: float
    pool: Pool
    charge: Callable[[float], None] = _free


def shares(operator: Operator) -> tuple[Share, ...]:
    """The pools that add up to the operator. A term that is no finite sum is a pool of one."""
    found: tuple[Share, ...] = getattr(operator, "_shares", ())
    if not found and any(hasattr(term, "_shares") for _, term in operator._summands):
        return _weighted_shares(operator._summands)
    return found or (Share(1.0, Listed([operator])),)


def _weighted_shares(weighted: Iterable[Weighted]) -> tuple[Share, ...]:
    return tuple(
        attrs.evolve(share, weight=weight * share.weight)
        for weight, operator in weighted
        for share in shares(operator)
    )


def _as_shares(components: Any) -> tuple[Share, ...]:
    if not isinstance(components, Iterable):
        raise InputError(
            f"FiniteSum components must be a list of operators, not {type(components).__name__}."
        )
    parts = tuple(components)
    if not parts:
        raise InputError("FiniteSum has no components. Give at least one operator.")
    if isinstance(parts[0], Share):
        return parts
    for index, part in enumerate(parts):
        if not isinstance(part, Operator):
            raise InputError(
                f"FiniteSum component {index} must be an operator, not {type(part).__name__}. "
                "Wrap a callable in Function or a matrix in Affine, and add resolvents to the sum."
            )
    return (Share(1.0, Listed(parts)),)


class Sampled(Wrapper):
    """An operator that is the sum of its shares. A run counts its passes over them as epochs."""

    _shares: tuple[Share, ...]

    @cached_property
    def components(self) -> tuple[Operator, ...]:
        """The operators that add up to this one."""
        return tuple(
            share.weight * share.pool.component(index)
            for share in self._shares
            for index in range(share.pool.size)
        )

    def resolvent(self, step: float) -> Callable[[Array], Array]:
        return self.inner.resolvent(step)

    def _absorb(self, weighted: Sequence[Weighted]) -> Operator:
        kept = [(w, op) for w, op in weighted if op._summands]
        return self if kept == [(1.0, self)] else FiniteSum(_weighted_shares(kept))


@attrs.frozen(eq=False, slots=False, repr=False)
class FiniteSum(Sampled):
    """``F = Σ Fᵢ``, which a `Sampler` can estimate from a few of its components.

    To any other method it is an ordinary operator, with its affine components folded into one.
    Only the sum needs to be monotone. Positive multiples of it, and sums with it, are finite
    sums again: each finite sum within is sampled on its own, and other terms are evaluated whole.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> rows = FiniteSum([hvi.LeastSquares([[1, 0]], [1]), hvi.LeastSquares([[0, 2]], [2])])
    >>> rows([0, 0]), rows.lipschitz, len((3 * rows + hvi.Identity()).components)
    (array([-1., -4.]), 4.0, 3)
    """

    _shares: tuple[Share, ...] = attrs.field(alias="components", converter=_as_shares)
    inner: Operator = attrs.field(init=False)

    @inner.default
    def _folded(self) -> Operator:
        return fold([(share.weight, share.pool.whole) for share in self._shares])

    @classmethod
    def columns(cls, matrix: Any, offset: Any = None) -> "FiniteSum":
        """``F(x) = M x + q``, with a component for each column of a dense or sparse ``M``.

        Examples
        --------
        >>> FiniteSum.columns([[1, 2], [0, 3]]).components[1]([1, 1])
        array([2., 3.])
        """
        whole = Affine(stored_matrix(matrix, "FiniteSum.columns matrix"), offset)
        return cls([Share(1.0, Columns(whole, (0, whole.matrix.shape[1])))])

    @classmethod
    def game(cls, matrix: Any) -> "FiniteSum":
        """``F(x, y) = (M y, −Mᵀx)``, the operator of ``minₓ maxᵧ xᵀM y``.

        A sample is one row and one column of ``M``. For mixed strategies, add
        ``Simplices(matrix.shape)``.

        Examples
        --------
        >>> FiniteSum.game([[1, -1], [-1, 1]])([1, 0, 1, 0])
        array([ 1., -1., -1.,  1.])
        """
        matrix = stored_matrix(matrix, "FiniteSum.game matrix")
        rows, columns = matrix.shape
        if sparse.issparse(matrix) or (rows + columns) ** 2 > min(8 * matrix.size, MAX_ENTRIES):
            stored = sparse.csr_array(matrix)
            blocks = sparse.block_array([[None, stored], [-stored.T, None]])
        else:
            blocks = np.zeros((rows + columns, rows + columns))
            blocks[:rows, rows:], blocks[rows:, :rows] = matrix, -matrix.T
        return cls([Share(1.0, Columns(Affine(blocks), (0, rows, rows + columns)))])

    def __repr__(self) -> str:
        return f"FiniteSum({sum(share.pool.size for share in self._shares)} components)"


def stored_matrix(value: Any, name: str) -> Matrix:
    """Validate a matrix whose rows or columns are components."""
    if hasattr(value, "matvec"):
        raise InputError(f"{name} is a LinearOperator, which hides its entries. Give an array.")
    return as_matrix(value, name)
