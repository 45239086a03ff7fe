"""Show the plan of ``auto`` without solving."""

from typing import Any

from hvi_framework.choosing import build_method, check_problem, settled


class _Text(str):
    """Text that a notebook or a prompt shows as it is."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def explain(problem: Any, *, x0: Any = None, **options: Any) -> str:
    """What ``auto`` sees in a problem, and what it would try, in order and with its reasons.

    Parameters
    ----------
    problem, x0, **options
        As in `solve`. A problem that it would refuse is refused here too.

    Examples
    --------
    >>> import hvi_framework as hvi
    >>> explain(hvi.Problem(hvi.LeastSquares([[1, 1]], [2]) + hvi.Box(0), hvi.Identity()))
    Unknowns: 2
    Lower level: a quadratic on a polyhedral set
    Upper level: a quadratic
    Attempts, in order:
      1. continuation, because it takes any monotone problem
    """
    check_problem(problem)
    return _Text(settled(problem, x0, *build_method("auto", options)).plan)
