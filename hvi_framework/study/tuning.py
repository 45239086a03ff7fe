"""Choose each method's options on each problem, from the cells that tried its grid."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from hvi_framework.plots.curves import ERRORS
from hvi_framework.study.cells import LAST, Record
from hvi_framework.study.gaps import GAPS
from hvi_framework.study.grids import as_fact
from hvi_framework.study.planning import Cell, Choice, Choices
from hvi_framework.study.reading import Study

_SOUND = ("converged", "completed", "budget_exhausted", "stalled")


def choose(study: Study, trials: Sequence[Cell], records: Mapping[str, Record]) -> Choices:
    """The best point of each grid on each problem."""
    groups = defaultdict(list)
    for cell in trials:
        if records[cell.key].attributes["status"] != "not_applicable":
            groups[cell.problem, cell.variant].append(cell)
    return {pair: _best(study, cells, records) for pair, cells in groups.items()}


def _best(study: Study, cells: Sequence[Cell], records: Mapping[str, Record]) -> Choice:
    """The point with the fewest seeds that fail, then the least median, then the least cost."""
    recorded = {name for cell in cells for name in records[cell.key].variables}
    metric = wanted = study.tuning.metric or "error"
    if metric not in recorded:
        metric = "lower_residual"
    # A seed whose reference did not converge has no error, which is no fault of a value.
    seeds = {cell.seed for cell in cells if metric in records[cell.key].variables}
    outcomes = defaultdict(list)  # the seeds share each point, whose values may not be hashable
    for cell in cells:
        if cell.seed in seeds or not seeds:
            outcomes[id(cell.point)].append(_outcome(cell, records[cell.key], metric))
    scores = {
        point: (sum(math.isinf(size) for size, _ in each), *np.median(each, axis=0))
        for point, each in outcomes.items()
    }
    best = min((c for c in cells if id(c.point) in scores), key=lambda c: scores[id(c.point)])
    score, grid = float(scores[id(best.point)][1]), best.variant.grid

    remarks = []
    if math.isinf(score):
        reason = records[best.key].attributes["message"]
        remarks.append(f"No value gave a result on most tuning seeds. {reason}")
    else:
        remarks += [
            f"The tuned {option} is on the edge of its grid: the {edge} value won."
            for option, value in best.point.items()
            if (edge := grid.edge(option, value))
        ]
        was_expected = study.tuning.metric or "reference_warning" in best.facts
        if metric != wanted and was_expected:
            remarks.append(f"This problem has no {wanted}, so tuning went by {metric}.")
    if set(study.tuning.seeds) & set(study.seeds):
        remarks.append("Tuning shares seeds with the results, which flatters them.")
    described = {
        option: {
            "times_default" if option in grid.relative else "value": as_fact(value),
            "edge": grid.edge(option, value),
        }
        for option, value in best.point.items()
    }
    facts: dict[str, float | str] = {
        "tuning_choices": json.dumps(described),
        "tuning_metric": metric,
        "tuning_score": score,
        "tuning_warning": " ".join(remarks),
    }
    return Choice(best.point, facts)


def _outcome(cell: Cell, record: Record, metric: str) -> tuple[float, float]:
    """The final size of the metric, and the cost from which it stays there.

    Sizes beneath what the cell was asked for, or can measure, are equal, so that the cost decides.
    """
    facts, budget, name = record.attributes, cell.job.budget, metric.removesuffix(LAST)
    if facts["status"] not in _SOUND or metric not in record.variables:
        return math.inf, math.inf
    sizes = np.abs(record.variables[metric][1])
    if not np.isfinite(sizes[-1]):
        return math.inf, math.inf
    least = facts.get(f"{name}_floor", 0.0)
    if name in ERRORS or name in GAPS:
        least = max(least, budget.tol)
        sizes[-1] = least if facts["status"] == "converged" else sizes[-1]
    size = max(least, float(sizes[-1]))
    counted = (n for n in budget.limits if n in record.variables and not n.endswith("seconds"))
    costs = record.variables[next(counted, "iteration")][1]
    above = np.flatnonzero(sizes > size)
    return size, float(costs[above[-1] + 1 if above.size else 0])
