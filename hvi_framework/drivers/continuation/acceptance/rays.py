"""The evidence that a problem is unbounded: a ray along which no level pushes back."""

from contextlib import suppress

import numpy as np

from hvi_framework.arrays import Array, magnitude, norm
from hvi_framework.drivers.continuation.preparation.levels import domain_of
from hvi_framework.drivers.subproblems import into_domain, strength
from hvi_framework.errors import Diverged
from hvi_framework.problem import Inclusion

#: The ray is followed to 10¹² times the size of the point, beyond which rounding hides all slopes.
_LENGTHS = np.logspace(0, 12, 7)
#: A push back of less than this share of the length is rounding.
ROUNDING = 1e-14


def is_ray(level: Inclusion, x: Array, direction: Array, slack: float = ROUNDING) -> bool:
    """Whether no forward-backward step from the ray goes back by ``slack`` times its length.

    The step must not grow sideways either, as it does under a rotation.
    """
    step, unit, domain = 1 / strength(level, x), direction / norm(direction), domain_of(level)
    with suppress(Diverged):
        for length in magnitude(x) * _LENGTHS:
            y = x + length * unit
            move = level.resolve(y - step * level.forward(into_domain(domain, y)), step) - y
            if np.vdot(move, unit) < -slack * length:
                return False
            if norm(move) > 10 * magnitude(x) + slack**0.5 * length:
                return False
        return True
    return False
