"""Parts for authors of plugins, reached as ``hvi.toolkit``."""

from hvi_framework.arrays import Array, as_matrix, magnitude, norm
from hvi_framework.drivers.averages import WeightedAverage
from hvi_framework.drivers.polyhedral.solution_sets import SolutionSet
from hvi_framework.drivers.schedules import Schedule
from hvi_framework.drivers.single_level import SingleLevelMethod
from hvi_framework.drivers.subproblems import (
    calibrate,
    into_domain,
    is_encoding,
    regularized,
    strength,
)
from hvi_framework.errors import listed, unknown
from hvi_framework.files.names import match_labels
from hvi_framework.files.notes import note, noted, shown
from hvi_framework.files.outputs import check_outputs, save_figure
from hvi_framework.files.paths import doubt_encoding, read_text, replacing
from hvi_framework.files.records import Column, Records, read_records
from hvi_framework.files.tables import read_table
from hvi_framework.linalg.compiling import compiled
from hvi_framework.linalg.dense import one_thread
from hvi_framework.metrics.gaps import feasibility_gap, optimality_gap
from hvi_framework.operators.pools import SimplexBlocks
from hvi_framework.polyhedra.certificates import EmptySet, Unbounded
from hvi_framework.polyhedra.constraints import touching
from hvi_framework.polyhedra.mehrotra import CentralPath
from hvi_framework.polyhedra.optima import Prices
from hvi_framework.polyhedra.separable import DenseSelection
from hvi_framework.resolvents.base import Resolvent
from hvi_framework.resolvents.cuts import minimize_with_cut, project_with_cut
from hvi_framework.running.meter import charge

__all__ = [
    "Array",
    "CentralPath",
    "Column",
    "DenseSelection",
    "EmptySet",
    "Prices",
    "Records",
    "Schedule",
    "SingleLevelMethod",
    "SolutionSet",
    "Unbounded",
    "WeightedAverage",
    "as_matrix",
    "calibrate",
    "charge",
    "check_outputs",
    "compiled",
    "doubt_encoding",
    "exit_code",
    "feasibility_gap",
    "into_domain",
    "is_encoding",
    "listed",
    "magnitude",
    "match_labels",
    "minimize_with_cut",
    "norm",
    "note",
    "noted",
    "one_thread",
    "optimality_gap",
    "project_with_cut",
    "read_records",
    "read_table",
    "read_text",
    "regularized",
    "replacing",
    "save_figure",
    "shown",
    "simplex_layout",
    "spreadsheet_text",
    "strength",
    "touching",
    "unknown",
]


def exit_code(status: str) -> int:
    """The exit code of a command whose run ended with this status."""
    return {"converged": 0, "completed": 0, "interrupted": 130}.get(status, 1)


def simplex_layout(resolvent: Resolvent, size: int) -> SimplexBlocks | None:
    """The sizes and the totals of the blocks, if the resolvent is a product of simplices.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> simplex_layout(hvi.Product([hvi.Simplex(), hvi.Simplex(2)], [2, 3]), 5)
    (array([2, 3]), array([1., 2.]))
    """
    found = resolvent._form.simplices(size)
    return found and (found[0].sizes, found[1])


def spreadsheet_text(label: str) -> str:
    """The label as a CSV cell that no spreadsheet takes for a formula.

    Examples
    --------
    >>> spreadsheet_text("=1+1"), spreadsheet_text("rock")
    ("'=1+1", 'rock')
    """
    return f"'{label}" if label.lstrip().startswith(("=", "+", "-", "@")) else label
