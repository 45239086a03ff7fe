"""Resolvents made from other resolvents, or from a user's callable."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from itertools import accumulate, zip_longest
from operator import add
from typing import Any

import attrs
import numpy as np
from scipy.sparse.linalg import LinearOperator

from hvi_framework.arrays import Array, Guarded, Matrix, Shape, as_sizes, check_size, point
from hvi_framework.errors import InputError
from hvi_framework.linalg.jacobians import ResolventJacobian, structured
from hvi_framework.operators.terms import Term
from hvi_framework.polyhedra.constraints import Constraints
from hvi_framework.resolvents import foreign
from hvi_framework.resolvents.base import Resolvent, summands
from hvi_framework.resolvents.blocks import Blocks
from hvi_framework.resolvents.forms import Form, PolyhedralTerms
from hvi_framework.resolvents.sets import EVERYWHERE


@attrs.frozen(eq=False)
class Prox(Resolvent):
    """Any resolvent ``f(x, step)``, or a PyProximal operator.

    ``f`` receives a copy and its result is copied, so it may work in place or reuse a buffer.
    A PyProximal operator also gives its value, and whether it is a set.

    Examples
    --------
    >>> Prox(lambda x, step: x / (1 + step)).resolve([2.0], 1.0)
    array([1.])
    """

    f: Any = attrs.field()

    def __attrs_post_init__(self) -> None:
        if not (callable(self.f) or hasattr(self.f, "prox")):
            raise InputError(f"Prox f must be a callable f(x, step), not {type(self.f).__name__}.")

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        if hasattr(self.f, "prox"):  # PyProximal works on flat vectors, and calls give values
            return Guarded(self.f.prox, "The operator of Prox", np.shape(x))(x, step)
        return Guarded(self.f, "The callable of Prox")(x, step)

    @property
    def is_set(self) -> bool:
        return foreign.is_set(self.f)

    def value(self, x: Array) -> float | None:
        return foreign.value(self.f, point(x).ravel()) if hasattr(self.f, "prox") else None


def _as_blocks(blocks: Any) -> tuple[Resolvent, ...]:
    found = tuple(blocks) if isinstance(blocks, Iterable) else ()
    if not found or not all(isinstance(block, Resolvent) for block in found):
        raise InputError("Product blocks must be a list of resolvents, such as [Box(), Simplex()].")
    return found


def _as_shapes(sizes: Any) -> tuple[Shape, ...] | None:
    if sizes is None:
        return None
    if not isinstance(sizes, Iterable):
        raise InputError("Product sizes must be a list, with a size or a shape for each block.")
    return tuple(tuple(as_sizes(size, "Product sizes").tolist()) for size in sizes)


@attrs.frozen(eq=False, slots=False)
class Product(Resolvent):
    """One resolvent for each consecutive block of the flattened point.

    ``sizes`` gives each block's length or shape. It may be left out if their data show it.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> Product([hvi.Simplex(), hvi.Box(0, 1)], sizes=[2, 1]).resolve([0, 0, 7], 1.0)
    array([0.5, 0.5, 1. ])
    """

    blocks: tuple[Resolvent, ...] = attrs.field(converter=_as_blocks)
    sizes: tuple[Shape, ...] | None = attrs.field(default=None, converter=_as_shapes)

    def __attrs_post_init__(self) -> None:
        check_size(self.shape[0], "Product")

    @cached_property
    def _shapes(self) -> list[Shape]:
        given = [block.shape for block in self.blocks] if self.sizes is None else self.sizes
        if len(given) != len(self.blocks):
            raise InputError(f"Product has {len(self.blocks)} blocks but {len(given)} sizes.")
        shapes = []
        for number, (block, shape) in enumerate(zip(self.blocks, given, strict=True), 1):
            name = f"Product block {number} ({type(block).__name__})"
            if shape is None:
                raise InputError(f"{name} has no size of its own. Give sizes=[...].")
            if not block.accepts(shape):
                raise InputError(f"{name} does not take points of shape {shape}. Correct sizes.")
            shapes.append(shape)
        return shapes

    @cached_property
    def _ends(self) -> list[int]:
        return list(accumulate(math.prod(shape) for shape in self._shapes))

    def _pieces(self, x: Array) -> Iterator[tuple[Resolvent, Array]]:
        pieces = np.split(point(x).ravel(), self._ends[:-1])
        for block, piece, shape in zip(self.blocks, pieces, self._shapes, strict=True):
            yield block, piece.reshape(shape)

    def resolve(self, x: Array, step: float = 1.0) -> Array:
        pieces = [block.resolve(piece, step).flatten() for block, piece in self._pieces(x)]
        return np.concatenate(pieces).reshape(np.shape(x))

    @property
    def shape(self) -> Shape:
        return (self._ends[-1],)

    @property
    def is_set(self) -> bool:
        return all(block.is_set for block in self.blocks)

    @property
    def is_bounded(self) -> bool:
        return all(block.is_bounded for block in self.blocks)

    @property
    def is_polyhedral(self) -> bool:
        return all(block.is_polyhedral for block in self.blocks)

    @property
    def is_separable(self) -> bool:
        return all(block.is_separable for block in self.blocks)

    def jacobian(self, x: Array, step: float = 1.0) -> Matrix | None:
        parts: list[Any] = [block.jacobian(piece, step) for block, piece in self._pieces(x)]
        if any(part is None for part in parts):
            return None
        forms = [form for part in parts if (form := structured(part)) is not None]
        if len(forms) == len(parts):
            return ResolventJacobian.stack(forms)

        def product(direction: Array) -> Array:
            pieces = zip(parts, self._pieces(direction), strict=True)
            return np.concatenate([part @ piece.ravel() for part, (_, piece) in pieces])

        return LinearOperator(self.shape * 2, product, dtype=np.float64)

    def value(self, x: Array) -> float | None:
        return _total([block.value(piece) for block, piece in self._pieces(x)])

    def support(self, direction: Array) -> float | None:
        return _total([block.support(piece) for block, piece in self._pieces(direction)])

    def linear_minimizer(self, direction: Array) -> Array | None:
        pieces = []
        for block, piece in self._pieces(direction):
            if (lowest := block.linear_minimizer(piece)) is None:
                return None
            pieces.append(lowest.flatten())
        return np.concatenate(pieces).reshape(np.shape(direction))

    def equivalent(self, shape: Shape) -> Term | None:
        found = [block.equivalent(own) for block, own in self._form.blocks]
        sums = [summands(same) for same in found]
        if not any(sums):
            return None
        layers = zip_longest(
            *(each or (block,) for each, block in zip(sums, self.blocks, strict=True)),
            fillvalue=EVERYWHERE,
        )
        return reduce(add, (Product(layer, self._shapes) for layer in layers))

    @property
    def _form(self) -> Form:
        blocks = tuple(zip(self.blocks, self._shapes, strict=True))
        is_costly = any(block._form.is_costly for block in self.blocks)
        return Form(self._rows, self._simplices, blocks, is_costly=is_costly)

    def _simplices(self, size: int) -> tuple[Blocks, Array] | None:
        sizes, totals = [], []
        for block, shape in zip(self.blocks, self._shapes, strict=True):
            layout = block._form.simplices(math.prod(shape))
            if layout is None:
                return None
            sizes.append(layout[0].sizes)
            totals.append(layout[1])
        return Blocks(np.concatenate(sizes)), np.concatenate(totals)

    def _rows(self, shape: Shape) -> PolyhedralTerms | None:
        parts = []
        for block, own in zip(self.blocks, self._shapes, strict=True):
            terms = block._form.terms(own)
            if terms is None or terms.origins or terms.absolute_rows:
                return None
            parts.append(terms)
        return PolyhedralTerms(
            Constraints.side_by_side([terms.constraints for terms in parts]),
            np.concatenate([np.full(terms.constraints.size, terms.absolute) for terms in parts]),
            np.concatenate([np.full(terms.constraints.size, terms.entropy) for terms in parts]),
        )

    def _scaled(self, factor: float) -> "Product":
        return Product([factor * block for block in self.blocks], self._shapes)

    def entropy_step(self, log_x: Array, direction: Array, step: float) -> Array | None:
        pieces = []
        for (block, logs), (_, d) in zip(self._pieces(log_x), self._pieces(direction), strict=True):
            piece = block.entropy_step(logs, d, step)
            if piece is None:
                return None
            pieces.append(piece.ravel())
        return np.concatenate(pieces).reshape(np.shape(log_x))


def _total(values: list[float | None]) -> float | None:
    return None if None in values else float(sum(filter(None, values)))
