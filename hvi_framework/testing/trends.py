"""What the errors of runs with budgets in geometric progression say about their limit."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

#: Errors head for zero if their extrapolated floor is below this share of the last one.
_VANISHING = 0.7
#: A floor above the first share is worth a longer run, and one above the second may be a fault.
#: The slowest right rate, 1 / log k, has a share that falls towards a half.
_SUSPECT, _PLAIN = 0.25, 0.6
#: A floor is steady if it changes by a factor in this range. That of 1 / log k falls faster.
_STEADY = (0.9, 2.0)
#: With four times the budget, steps like 1 / k shrink to a quarter, and a cycle's do not shrink.
#: In between, a method travels ever farther with ever shorter steps.
_RESTLESS = (1 / 3, 0.8)
#: An error that falls by this share of the path is drifting down, and is no ripple of a cycle.
_DRIFT = 0.01


class Run(NamedTuple):
    """A run's budget, its smoothed error, the length of its last steps, and its operator calls."""

    budget: int
    error: float
    move: float
    calls: float


def floor(errors: Sequence[float]) -> float:
    """Aitken's extrapolation of the last three. It is exact for ``floor + c / kᵖ``, whatever p."""
    first, second, third = errors[-3:]
    earlier, later = first - second, second - third
    return third - later**2 / (earlier - later) if earlier > later else -math.inf


def vanishes(errors: Sequence[float], least: float) -> bool:
    """Whether the last three errors fall by more than the share ``least``, and head for zero."""
    first, second, third = errors[-3:]
    fall = min(second - third, (first - third) / 2)
    return fall > least * third and floor(errors) < _VANISHING * third


def has_rising_floor(errors: Sequence[float]) -> bool:
    """Whether the floor is a notable share of the error, and a larger one than a run before."""
    if len(errors) < 4:
        return False
    return floor(errors) / errors[-1] > max(_SUSPECT, floor(errors[:-1]) / errors[-2])


def has_steady_floor(errors: Sequence[float]) -> bool:
    """Whether most of the error is a floor, which the two runs before showed at that height."""
    if len(errors) < 5:
        return False
    floors = floor(errors[:-2]), floor(errors[:-1]), floor(errors)
    is_steady = all(_STEADY[0] * old < new < _STEADY[1] * old for old, new in pairwise(floors))
    return is_steady and floors[-1] > _PLAIN * errors[-1]


def is_unsettled(runs: Sequence[Run]) -> bool:
    """Whether a method is still on its way, though its error does not show where to."""
    first, second, third = runs[-3:]
    path = third.budget * third.move
    is_restless = _RESTLESS[0] * second.move < third.move < _RESTLESS[1] * second.move
    earlier, later = first.error - second.error, second.error - third.error
    is_drifting = later > 2 * earlier >= 0 and later > _DRIFT * path > 0
    return (is_restless and path > third.error) or is_drifting
