"""Measure the benchmarks and print them as a Markdown table."""

import argparse
import os
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

from .harness import Comparison, compare, cpu_time

GROUPS = [
    "restarts",
    "selection",
    "nonsmooth",
    "games",
    "nash",
    "traffic",
    "programs",
    "prices",
    "overhead",
    "baselines",
    "sampling",
    "projections",
    "scale",
    "composed",
    "fits",
    "horizon",
    "spellings",
]
HEADER = """\
| Work | Peer | Time: ours, peer | Peer ÷ ours | Target | Error: ours, peer | MB: ours, peer \
| First call adds |
| --- | --- | --- | --- | --- | --- | --- | --- |"""


def _duration(seconds: float) -> str:
    size, unit = next((s, u) for s, u in ((1, "s"), (1e-3, "ms"), (0, "µs")) if seconds >= s)
    return f"{seconds / (size or 1e-6):.3g} {unit}"


def _line(result: Comparison) -> str:
    sides = result.ours, result.theirs
    cells = (
        result.row.work,
        result.peer,
        ", ".join(_duration(side.seconds) for side in sides),
        f"{result.ratio:.3g}",
        f"{result.row.target:.3g}: {'met' if result.met else '**missed**'}",
        ", ".join(f"{side.error:.0e}" if side.error else "0" for side in sides),
        ", ".join(f"{side.memory / 1e6:.0f}" for side in sides),
        f"{result.first:.1f} s",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"of {', '.join(GROUPS)}; by default all")
    parser.add_argument("--only", default="", help="only the rows whose work holds this text")
    parser.add_argument("--data", type=Path, default=os.environ.get("HVI_RESEARCH_DATA"))
    parser.add_argument("--cpu", action="store_true", help="count CPU time, for a busy machine")
    arguments = parser.parse_args()
    clock = cpu_time if arguments.cpu else time.perf_counter
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"unknown group {min(unknown)}; choose from {', '.join(GROUPS)}")
    if arguments.data is None:
        print("No --data folder, so the rows on road networks are left out.", file=sys.stderr)
    # The peers were compiled to bytecode when they were installed; a checkout must be allowed to.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print(HEADER)
    for group in arguments.groups or GROUPS:
        for row in import_module(f"{__package__}.{group}").rows(arguments.data):
            if arguments.only in row.work:
                # An empty cache puts the time to compile into the first call.
                with tempfile.TemporaryDirectory() as cache:
                    os.environ["NUMBA_CACHE_DIR"] = cache
                    print(_line(compare(row, clock)), flush=True)


if __name__ == "__main__":
    main()
