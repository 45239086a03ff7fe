"""What the baselines require of a problem, beyond `hvi.needs`."""

import hvi_framework as hvi


def objectives(problem: hvi.Problem) -> str | None:
    """Both levels are minimisations."""
    for name, level in (("lower", problem.lower), ("upper", problem.upper)):
        if level is not None and not level.operator.is_gradient:
            return f"it needs the {name} operator to be a gradient, such as a hvi.Gradient"
    return None


def smooth_upper(problem: hvi.Problem) -> str | None:
    """The upper level is an operator alone."""
    if problem.upper is not None and problem.upper.resolvents:
        return "it needs an upper level with no set or penalty"
    return None


def bounded_set(problem: hvi.Problem) -> str | None:
    """The lower level's only nonsmooth term is a bounded set."""
    region = problem.lower.joint
    if region is None or not region.is_bounded:
        return "it needs one bounded set and no penalty at the lower level"
    return None


def one_set(problem: hvi.Problem) -> str | None:
    """The lower level's nonsmooth terms, if it has any, join into one set."""
    region = problem.lower.joint
    if region is None or not region.is_set:
        return "it needs at most one set, and no penalty, at the lower level"
    return None
