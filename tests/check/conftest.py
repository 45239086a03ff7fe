import attrs
import numpy as np
import pytest

import hvi_framework as hvi


@attrs.frozen
class Claiming(hvi.Method):
    """Yields one point and says that it is exact, as a faulty plugin might."""

    x: object
    extras: dict = attrs.field(factory=dict)

    def iterate(self, problem, x0, rng):
        yield hvi.Iterate(np.array(self.x, float), error_estimate=0.0, **self.extras)


@pytest.fixture
def claimed():
    """The result of a method that claims to have found the answer at ``x``."""

    def run(problem, x, tol=1e-8, **extras):
        return hvi.solve(problem, Claiming(x, extras), tol=tol, metrics=[])

    return run
