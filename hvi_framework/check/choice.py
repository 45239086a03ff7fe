"""Choose the cheapest way to solve a linear system that resolves it."""

from contextlib import suppress

import numpy as np

from hvi_framework.check.ranked import Ranked
from hvi_framework.check.regularised import REGULARISATIONS, Regularised
from hvi_framework.check.systems import Block, System
from hvi_framework.scopes import seconds_left

#: Up to these orders a decomposition is as quick as refinement, as quick as the last try at that,
#: and affordable.
_FEW, _MODERATE, MAX_RANKED = 70, 300, 1500


class TooLarge(np.linalg.LinAlgError):
    """Refinement does not resolve a system, and a decomposition would cost too much."""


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
        if order > MAX_RANKED and lower.size:
            raise TooLarge
        return Ranked(lower, upper)
