"""Hold the status of auto against the true error, on random problems with planted answers."""

import argparse
import sys
from dataclasses import dataclass

from joblib import Parallel, delayed

import hvi_framework as hvi

from .cases import AWKWARD, KINDS, draw, relative_error

#: A problem that takes more seconds counts as not converged.
PATIENCE = 20


@dataclass(frozen=True)
class Outcome:
    """It ``is_false`` if its status is, or if the estimate of a stall is below the error."""

    kind: str
    converged: bool
    is_checked: bool
    is_false: bool
    excess: float
    line: str


def attempt(seed, largest, kind):
    case = draw(seed, largest, kind)
    result = hvi.solve(case.problem, tol=case.tol, metrics=[], max_seconds=PATIENCE)
    error, facts = relative_error(result, case.answer), result.attrs
    line = (
        f"seed {seed}: {case.kind} ({case.detail}), tol {case.tol:.0e}: {facts['status']} with "
        f"error {error:.0e}, estimated at {facts['error_estimate']:.0e}, in "
        f"{float(result.seconds[-1]):.1f} s. {facts['message'][:40]}"
    )
    converged = facts["status"] == "converged"
    is_false = error > (case.tol if converged else facts["error_estimate"])
    is_false = bool(is_false) or facts["status"] == "diverged"
    is_checked = converged and facts["evidence"] == "optimality conditions"
    return Outcome(case.kind, converged, is_checked, is_false, error / case.tol, line)


def table_row(name, outcomes):
    converged = [outcome.excess for outcome in outcomes if outcome.converged]
    share, worst = len(converged) / len(outcomes), max(converged, default=0)
    checked = sum(outcome.is_checked for outcome in outcomes) / len(outcomes)
    return f"| {name} | {share:.1%} | {checked:.0%} | {worst:.2g} |"


def main():
    kinds = [*KINDS, *AWKWARD]
    parser = argparse.ArgumentParser(prog="python -m studies.calibration", description=__doc__)
    parser.add_argument("--count", type=int, default=200, help="the problems of each kind")
    parser.add_argument("--first", type=int, default=700_000, help="the seed of the first one")
    parser.add_argument("--largest", type=int, default=80, help="the largest size drawn")
    parser.add_argument("--kind", choices=kinds, action="append", help="by default all")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of processes")
    arguments = parser.parse_args()
    kinds = arguments.kind or kinds
    seeds = enumerate(kinds * arguments.count, arguments.first)
    tasks = (delayed(attempt)(seed, arguments.largest, kind) for seed, kind in seeds)
    outcomes = []
    for outcome in Parallel(arguments.jobs, return_as="generator")(tasks):
        outcomes.append(outcome)
        if outcome.is_false or not outcome.converged:
            print("FALSE " * outcome.is_false + outcome.line, file=sys.stderr, flush=True)
    print("| Kind | Converged | By the optimality conditions | Largest error ÷ `tol` |")
    print("| --- " * 4 + "|")
    for kind in kinds:
        print(table_row(kind, [outcome for outcome in outcomes if outcome.kind == kind]))
    print(table_row("**all**", outcomes))
    return any(outcome.is_false for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())
