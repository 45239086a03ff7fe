"""Choose the cheapest way to solve a linear system that resolves it."""

from contextlib import suppress

import numpy as np

from hvi_framework.check.compressed import Compressed
from hvi_framework.check.ranked import Ranked
from hvi_framework.check.regularised import REGULARISATIONS, Regularised
from hvi_framework.check.systems import Block, System
from hvi_framework.scopes import seconds_left

#: Up to these orders a decomposition is as quick as refinement, as quick as the last try at that,
#: and affordable.
_FEW, _MODERATE, MAX_RANKED = 70, 300, 1500
#: The most entries of a tall matrix that is decomposed.
_MAX_ENTRIES = 50_000_000


class SystemChoice:
    """For the systems of one attempt, each of which needs about the care that the last one did."""

    def __init__(self) -> None:
        self._care, self._rng = 0, np.random.default_rng(0)

    def system(self, lower: Block, upper: Block | None, is_definite: bool) -> System:
        """Raises `LinAlgError` if there is none."""
        order = lower.order + (0 if upper is None else upper.softness.size)
        if order > _FEW and lower.size and (upper is None or upper.softness.all()):
            while self._care < len(REGULARISATIONS) - (order <= _MODERATE):
                with suppress(np.linalg.LinAlgError):
                    system = Regularised(lower, upper, is_definite, self._care)
                    if system.is_resolved(self._rng):
                        return system
                self._care += 1
                seconds_left()
        surplus = max(int(np.count_nonzero(lower.softness)) - lower.size, 0) if lower.size else 0
        if lower.size and (order - surplus > MAX_RANKED or order * lower.size > _MAX_ENTRIES):
            raise np.linalg.LinAlgError
        return Compressed(lower, upper) if surplus > _MODERATE else Ranked(lower, upper)
