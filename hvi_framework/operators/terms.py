"""What operators, resolvents and their sums share."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

from hvi_framework.arrays import Shape, as_number
from hvi_framework.errors import InputError
from hvi_framework.operators.reprs import brief


class Term:
    """A part of a level. It has a shape, and positive multiples."""

    # Makes `np.float64(2) * term` reach `__rmul__` instead of building an object array.
    __array_ufunc__ = None
    __repr__ = brief

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Otherwise attrs writes one that prints all the data.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    @property
    def shape(self) -> Shape | None:
        """The shape of point that the data suggest, or None if they suggest none."""
        return None

    def accepts(self, shape: Shape) -> bool:
        """Whether points of this shape fit. By default, any of the right size do."""
        return self.shape is None or math.prod(shape) == math.prod(self.shape)

    def _charge(self, calls: float) -> None:
        """Count calls that were made in its place. Only a run's meter does."""

    def _scaled(self, factor: float) -> Any:
        raise NotImplementedError

    def __mul__(self, factor: float) -> Any:
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return self._scaled(as_number(factor, f"The multiple of {type(self).__name__}", above=0))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Any:
        return self * (1 / as_number(divisor, f"The divisor of {type(self).__name__}", above=0))


def common_shape(terms: Iterable[Term]) -> Shape | None:
    """The shape of point that all the terms accept, or None if none of them suggests one."""
    terms = list(terms)
    suggested = {term.shape: term for term in terms if term.shape is not None}
    for shape in sorted(suggested, key=lambda s: (len(s), math.prod(s)), reverse=True):
        if all(term.accepts(shape) for term in terms):
            return shape
    if len(suggested) < 2:
        return next(iter(suggested), None)  # x0 may still give a shape that suits them all
    listing = ", ".join(f"{type(term).__name__} has {shape}" for shape, term in suggested.items())
    raise InputError(f"The shapes do not match: {listing}. Give all the same number of unknowns.")
