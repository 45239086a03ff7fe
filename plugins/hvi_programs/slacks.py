"""Undo the columns that writers add to state a row with two limits."""

import re

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_programs.model import Model, listed

#: GLPK numbers such a column. Gurobi and CPLEX name it after its row.
_SLACK = re.compile(r"~r_\d+|(?:MPS_)?Rg(.+)")


def without_range_slacks(model: Model) -> Model:
    """The model as it was before it was written. Such a column must not enter a rule's norm."""
    matches = [(j, m) for j, name in enumerate(model.variables) if (m := _SLACK.fullmatch(name))]
    if not matches:
        return model
    columns, (lower, upper) = model.matrix.tocsc(), (side.copy() for side in model.rows)
    is_kept, is_plain = np.ones(model.size, dtype=bool), model.cost == 0
    is_plain[list(model.integers)] = False
    limits = np.transpose(model.bounds)
    if model.hessian is not None:
        is_plain &= np.diff(model.hessian.indptr) == 0
    for j, match in matches:
        start, end = columns.indptr[j : j + 2]
        if not (is_plain[j] and end - start == 1):
            continue
        row, sign, bounds = columns.indices[start], columns.data[start], limits[j]
        is_own = match[1] in (None, model.constraints[row])
        if is_own and abs(sign) == 1 and lower[row] == upper[row] and bounds[0] <= bounds[1]:
            lower[row], upper[row] = np.sort(lower[row] - sign * bounds)
            is_kept[j] = False
    if is_kept.all():
        return model
    kept, slacks = np.flatnonzero(is_kept), model.names(np.flatnonzero(~is_kept))
    hvi.toolkit.note("slacks", f"{listed(slacks)}: added by the writer, and read as rows' ranges")
    return attrs.evolve(
        model,
        variables=model.names(kept),
        matrix=model.matrix[:, kept],
        rows=(lower, upper),
        bounds=(model.bounds[0][kept], model.bounds[1][kept]),
        cost=model.cost[kept],
        hessian=None if model.hessian is None else model.hessian[kept][:, kept],
        integers=np.searchsorted(kept, model.integers),
    )
