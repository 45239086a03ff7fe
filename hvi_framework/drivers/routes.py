"""What every route of ``auto`` is: a generator of iterates, which knows no other route.

A route that raises `Stalled` or `Diverged` ends the run. One that returns lets the next attempt
begin, and may give the reason to report if there is none.
"""

from collections.abc import Callable, Generator, Iterator

from hvi_framework.errors import Diverged, Stalled
from hvi_framework.method import Iterate
from hvi_framework.problem import Problem

Route = Generator[Iterate, None, Stalled | Diverged | None]
#: Solves a simpler problem from its own start. The plan lends this to the routes that need it.
Subsolver = Callable[[Problem], Route]


def to_the_end(route: Route) -> Iterator[Iterate]:
    """The iterates of a route after which there is no other, so that its reason is raised."""
    if reason := (yield from route):
        raise reason


def short_of_tol() -> Stalled:
    """The end of a run whose point meets the optimality conditions, but not within ``tol``."""
    return Stalled(
        "The optimality conditions are too ill-conditioned to place the point within tol. Raise "
        "tol, or rescale the variables."
    )
