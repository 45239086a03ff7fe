"""Hierarchical variational inequalities: select the equilibrium that a second criterion prefers.

The names in ``__all__`` are the public interface. The modules behind them may move.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hvi_framework import needs, options, toolkit
from hvi_framework.arrays import as_array, as_count, as_number
from hvi_framework.drivers.polyhedral.solution_sets import solution_set
from hvi_framework.drivers.restart import Dante
from hvi_framework.encodings.base import FixedPointEncoding, FixedPointMap
from hvi_framework.encodings.forward import BackwardForward, ForwardBackward, ThreeOperator
from hvi_framework.encodings.primal_dual import PrimalDual
from hvi_framework.encodings.reflection import DouglasRachford
from hvi_framework.errors import Diverged, InputError, PluginWarning, Stalled, StepWarning
from hvi_framework.explain import explain
from hvi_framework.files.arrays import read_array
from hvi_framework.files.libsvm import read_libsvm
from hvi_framework.files.problems import read_problem
from hvi_framework.files.results import load, save
from hvi_framework.inner.anderson import Anderson
from hvi_framework.inner.base import InnerLoop, InnerState
from hvi_framework.inner.inertial import InertialKM
from hvi_framework.inner.newton import Newton
from hvi_framework.method import Iterate, Method
from hvi_framework.metrics.residuals import natural_residual
from hvi_framework.operators.affine import Affine, Identity, LeastSquares, SquaredDistance
from hvi_framework.operators.base import Operator
from hvi_framework.operators.callables import Function, Gradient
from hvi_framework.operators.finite_sum import FiniteSum
from hvi_framework.operators.linear import Linear
from hvi_framework.operators.logistic import Logistic
from hvi_framework.operators.sampling import Sampler
from hvi_framework.planning.methods import Auto
from hvi_framework.problem import Inclusion, Problem
from hvi_framework.registry import hookimpl, make_problem, methods, problems, register
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.composed import Composed
from hvi_framework.resolvents.composite import Product, Prox
from hvi_framework.resolvents.cones import PositiveSemidefinite, SecondOrderCone
from hvi_framework.resolvents.entropy import NegativeEntropy
from hvi_framework.resolvents.penalties import L1, GroupL1, NuclearNorm
from hvi_framework.resolvents.polyhedra import Polyhedron
from hvi_framework.resolvents.sets import AffineSet, Ball, Box, HalfSpace
from hvi_framework.resolvents.simplices import L1Ball, Simplex, Simplices
from hvi_framework.running.loop import Snapshot
from hvi_framework.solve import solve
from hvi_framework.version import __version__

if TYPE_CHECKING:
    from hvi_framework import plots, study
else:

    def __getattr__(name: str) -> object:
        if name not in ("plots", "study"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")


__all__ = [
    "L1",
    "Affine",
    "AffineSet",
    "Anderson",
    "Auto",
    "BackwardForward",
    "Ball",
    "Box",
    "Composed",
    "Dante",
    "Diverged",
    "DouglasRachford",
    "FiniteSum",
    "FixedPointEncoding",
    "FixedPointMap",
    "ForwardBackward",
    "Function",
    "Gradient",
    "GroupL1",
    "HalfSpace",
    "Identity",
    "Inclusion",
    "InertialKM",
    "InnerLoop",
    "InnerState",
    "InputError",
    "Iterate",
    "L1Ball",
    "LeastSquares",
    "Linear",
    "Logistic",
    "Method",
    "NegativeEntropy",
    "Newton",
    "NuclearNorm",
    "Operator",
    "PluginWarning",
    "Polyhedron",
    "PositiveSemidefinite",
    "PrimalDual",
    "Problem",
    "Product",
    "Prox",
    "Resolvent",
    "Sampler",
    "SecondOrderCone",
    "Simplex",
    "Simplices",
    "Snapshot",
    "SquaredDistance",
    "Stalled",
    "StepWarning",
    "ThreeOperator",
    "__version__",
    "as_array",
    "as_count",
    "as_number",
    "explain",
    "hookimpl",
    "load",
    "make_problem",
    "methods",
    "natural_residual",
    "needs",
    "options",
    "plots",
    "problems",
    "read_array",
    "read_libsvm",
    "read_problem",
    "register",
    "save",
    "solution_set",
    "solve",
    "study",
    "toolkit",
]
