"""Check operators, resolvents, encodings, methods and problems against their mathematics.

A check that fails raises `AssertionError` with a counterexample. The checks need the
``testing`` extra: ``pip install 'hvi-framework[testing]'``.
"""

from importlib.util import find_spec

if find_spec("hypothesis") is None:
    raise ModuleNotFoundError(
        "The verification kit needs Hypothesis. Run: pip install 'hvi-framework[testing]'",
        name="hypothesis",
    )

from hvi_framework.testing import strategies
from hvi_framework.testing.encodings import check_encoding
from hvi_framework.testing.inner_loops import check_inner_loop
from hvi_framework.testing.methods import InconclusiveWarning, check_method, check_theorems
from hvi_framework.testing.operators import check_operator
from hvi_framework.testing.planted import planted_problem
from hvi_framework.testing.problems import check_metric, check_problem
from hvi_framework.testing.registered import plugin_tests
from hvi_framework.testing.resolvents import check_resolvent
from hvi_framework.testing.samplers import check_sampler

__all__ = [
    "InconclusiveWarning",
    "check_encoding",
    "check_inner_loop",
    "check_method",
    "check_metric",
    "check_operator",
    "check_problem",
    "check_resolvent",
    "check_sampler",
    "check_theorems",
    "planted_problem",
    "plugin_tests",
    "strategies",
]
