"""Requirements that a method can list in `Method.needs`.

Each takes a problem and returns the reason why it does not qualify, or None if it does.
"""

import numpy as np

from hvi_framework.arrays import EPS, Array
from hvi_framework.problem import Inclusion, Problem

__all__ = [
    "few_resolvents",
    "linear_minimizer",
    "lower_value",
    "monotone_lower",
    "monotone_upper",
    "single_level",
    "strongly_monotone_upper",
    "upper_value",
]


def few_resolvents(problem: Problem) -> str | None:
    """The nonsmooth terms of both levels join into at most two, and none is composed."""
    upper = () if problem.upper is None else problem.upper.resolvents
    parts = Inclusion(resolvents=upper + problem.lower.resolvents).parts
    if any(part.composition for part in parts):
        return "it needs the resolvent of a Composed term, which has no closed form"
    if len(parts) <= 2:
        return None
    return (
        f"its levels have {len(parts)} resolvents with no joint one; "
        "join some in a Product or a Prox"
    )


def monotone_lower(problem: Problem) -> str | None:
    """The lower operator is monotone, as far as can be told."""
    evidence = problem.lower.operator.why_not_monotone()
    return evidence and f"the lower operator is not monotone: {evidence}"


def monotone_upper(problem: Problem) -> str | None:
    """The upper operator, if there is one, is monotone as far as can be told."""
    evidence = None if problem.upper is None else problem.upper.operator.why_not_monotone()
    return evidence and f"the upper operator is not monotone: {evidence}"


def strongly_monotone_upper(problem: Problem) -> str | None:
    """There is an upper operator, and it is known to be strongly monotone."""
    if problem.upper is not None and problem.upper.operator.strong_monotonicity > 0:
        return None
    return "it needs an upper operator with a positive strong_monotonicity"


def single_level(problem: Problem) -> str | None:
    """There is no upper level."""
    return None if problem.upper is None else "it would ignore the upper level"


def linear_minimizer(problem: Problem) -> str | None:
    """The lower level's nonsmooth terms are one bounded set, ``lower.joint``, with that oracle."""
    region = problem.lower.joint
    if region is not None and region.linear_minimizer(np.ones_like(_start(problem))) is not None:
        return None
    return "it needs one bounded set with a linear_minimizer, and no penalty, at the lower level"


def lower_value(problem: Problem) -> str | None:
    """The lower operator gives the value of its objective."""
    return _without_value(problem, problem.lower, "lower")


def upper_value(problem: Problem) -> str | None:
    """The upper operator, if there is one, gives the value of its objective."""
    return None if problem.upper is None else _without_value(problem, problem.upper, "upper")


def _without_value(problem: Problem, level: Inclusion, name: str) -> str | None:
    inside = problem.lower._domain.resolve(_start(problem), EPS**2)
    with np.errstate(all="ignore"):
        if level.operator.value(inside) is not None:
            return None
    return f"it needs the value of the {name} objective, as in hvi.Gradient(gradient, value=f)"


def _start(problem: Problem) -> Array:
    return np.zeros(problem.shape or (1,)) if problem.x0 is None else problem.x0
