"""The laws of a method, and of the theorems that it declares."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import attrs
import numpy as np

from hvi_framework.arrays import as_count, norm, point
from hvi_framework.choosing import build_method, check_fit
from hvi_framework.errors import Diverged, InputError, Stalled
from hvi_framework.method import Method
from hvi_framework.operators.affine import SquaredDistance
from hvi_framework.problem import Problem, starting
from hvi_framework.testing import convergence, probes
from hvi_framework.testing.convergence import Plateau, Verdict
from hvi_framework.testing.planted import planted_problem
from hvi_framework.testing.search import (
    Example,
    Violation,
    complaint,
    failure,
    require,
    require_kind,
)
from hvi_framework.testing.trials import trials

_SHORT = 8


class InconclusiveWarning(UserWarning):
    """`check_method` could not tell whether a method approaches the answer."""


def check_method(
    method: Any,
    *,
    problems: Iterable[Problem] | None = None,
    iterations: int = 4096,
    seed: int = 0,
    example: Example | None = None,
    **options: Any,
) -> Verdict:
    """Check a method on problems with known answers, or raise `AssertionError`.

    It must leave its start alone, repeat a run from its seed, keep to the theorems that it
    declares, follow the upper level and approach the answer. Any rate will do. It meets only the
    planted problems that its ``needs`` allow, and hierarchical ones if it takes any.

    Parameters
    ----------
    method, **options
        A registered name, a class or a `Method`, and options for it.
    problems
        Problems of your own, each with a ``solution``, in place of the planted ones.
    iterations
        The length of run by which a slow method is judged. Longer runs show smaller faults.
    seed
        Seeds the problems and the runs.
    example
        The one case to run instead, as a failure prints it: arguments of `planted_problem`.

    Returns
    -------
    Verdict
        Its ``status`` is ``"passed"``, and ``bias`` is the least that the runs would have shown.
        Or it is ``"inconclusive"``, and ``doubt`` says why, as does an `InconclusiveWarning`.

    Examples
    --------
    >>> print(check_method("auto"))
    passed (a bias above 1e-05 would have shown)
    """
    name, built = build_method(method, options)
    iterations, seed = as_count(iterations, "iterations"), as_count(seed, "seed", at_least=0)
    biases: list[float] = []
    doubts: list[str] = []

    def law(problem: Problem, seed: int, where: str) -> None:
        check_fit(name, built, problem)
        seeds = _require_laws(built, problem, iterations, seed)
        found = convergence.require_convergence(
            built, problem, iterations, seeds, is_doubted=bool(doubts)
        )
        biases.append(found.bias)
        if found.doubt:
            doubts.append(f"{name}, on {where}, {found.doubt}.")

    def planted_law(**form: Any) -> None:
        law(planted_problem(**form), form.get("seed", 0), f"planted_problem(**{form})")

    if problems is not None:
        for problem in _known(problems):
            if error := complaint(law, {"problem": problem, "seed": seed, "where": problem.name}):
                raise failure(f"{name}, on {problem.name},", error, "", None)
    else:
        for form in [example] if example is not None else trials(name, built, seed):
            if error := complaint(planted_law, form):
                # Each smaller example of a plateau would take the longest run again.
                if example is None and not isinstance(error, Plateau):
                    form, error = next(_smaller(built, planted_law, form), (form, error))
                raise failure(name, error, f"check_method(method, iterations={iterations}", form)
    if doubts:
        warnings.warn(doubts[0], InconclusiveWarning, stacklevel=2)
    return Verdict(max(biases), next(iter(doubts), None))


def check_theorems(
    method: Any,
    problem: Problem | None = None,
    *,
    iterations: int = 200,
    seed: int = 0,
    **options: Any,
) -> None:
    """Hold every iterate of a run against `Method.theorems`, or raise `AssertionError`.

    It fails too if no theorem applies, since nothing would then have been checked.

    Parameters
    ----------
    method, **options
        A registered name, a class or a `Method`, and options for it.
    problem
        What to run it on; by default, the planted problems of `check_method`.
    iterations, seed
        The length of a run, and its seed.

    Examples
    --------
    >>> check_theorems("dante", planted_problem(), iterations=20, encoding="dr")
    """
    name, built = build_method(method, options)
    held: list[str] = []

    def law(**form: Any) -> None:
        chosen = problem or planted_problem(**form)
        held.extend(_require_theorems(built, chosen, iterations, seed, calls=1000 * iterations))

    if problem is not None:
        require_kind(problem, Problem)
        check_fit(name, built, starting(problem, None)[0])
    for form in trials(name, built, seed) if problem is None else [{}]:
        if error := complaint(law, form):
            where = f", on planted_problem(**{form})," if form else ""
            raise failure(name + where, error, "", None)
    if not held:
        raise failure(name, Violation("declares no theorem that applies here"), "", None)


def _known(problems: Iterable[Problem]) -> list[Problem]:
    found = [problems] if isinstance(problems, Problem) else list(problems)
    if not found or any(not isinstance(p, Problem) or p.solution is None for p in found):
        raise InputError("problems must hold at least one Problem, each with a solution.")
    return [starting(problem, None)[0] for problem in found]


def _smaller(method: Method, law: Any, form: Example) -> Iterator[tuple[Example, Exception]]:
    """Failures on the same kind of problem with fewer unknowns, fewest first."""
    for size in (2, 3, 4):
        candidate = {**form, "shape": size}
        accepted = method.objection(planted_problem(**candidate)) is None
        if accepted and (error := complaint(law, candidate)):
            yield candidate, error


def _require_laws(method: Method, problem: Problem, iterations: int, seed: int) -> range:
    """All that short runs can show. It gives the seeds for long ones: several, if they matter."""
    _require_untouched_start(method, problem)
    first, again, other = (
        convergence.answer(method, problem, _SHORT, s) for s in (seed, seed, seed + 1)
    )
    require(
        np.allclose(first, again, rtol=1e-12, atol=1e-14),
        "gives two answers from one seed. Draw only from rng, and keep no state between runs",
    )
    if type(method).theorems is not Method.theorems:
        _require_theorems(method, problem, min(iterations, 50), seed, calls=2000)
    if problem.upper is not None:
        _require_selection(method, problem, seed)
        _require_upper_resolvents(method, problem, seed)
    return range(seed, seed + (1 if np.array_equal(first, other) else 4))


def _require_untouched_start(method: Method, problem: Problem) -> None:
    start = np.array(problem.x0)
    prepared = method.prepare(problem, tol=1e-8, max_iterations=_SHORT)
    with suppress(Stalled, Diverged):
        list(islice(prepared.iterate(problem, start, np.random.default_rng(0)), 3))
    require(np.array_equal(start, point(problem.x0)), "changes x0 in place")


def _require_selection(method: Method, problem: Problem, seed: int) -> None:
    """Of two solutions of the lower level, a pull towards either must move the answer its way."""
    if problem.solution_set is None:
        return
    x = point(problem.solution)
    ends = [problem.solution_set.resolve(x + side * probes.direction(x), 1.0) for side in (1, -1)]
    span = ends[0] - ends[1]
    pulled = [attrs.evolve(problem, upper=SquaredDistance(end), solution=end) for end in ends]
    if norm(span) < 1e-3 or any(map(method.objection, pulled)):
        return
    for budget in (16, 256, 4096):
        one, other = (convergence.answer(method, each, budget, seed) for each in pulled)
        if np.vdot(one - other, span) > 1e-6 * norm(span) ** 2:
            return
    raise Violation(
        "does not follow the upper level: pulling towards another solution does not move its "
        "answer that way. A method for one level must list needs.single_level"
    )


def _require_upper_resolvents(method: Method, problem: Problem, seed: int) -> None:
    """Name the cause at once, where a long run would only show that the answer is off."""
    if problem.upper is None or not problem.upper.resolvents or problem.solution_set is None:
        return
    smooth = attrs.evolve(problem, upper=problem.upper.operator)
    x, known = point(problem.solution), problem.solution_set
    is_idle = norm(known.resolve(x - problem.upper.forward(x), 1.0) - x) < 1e-3
    if is_idle or method.objection(smooth):
        return
    for budget in (16, 256):
        one, other = (convergence.answer(method, each, budget, seed) for each in (problem, smooth))
        if not np.array_equal(one, other):
            return
    raise Violation(
        "ignores the set or penalty of the upper level. Use problem.upper.resolve, or refuse a "
        "problem with upper.resolvents in its needs"
    )


def _require_theorems(
    method: Method, problem: Problem, iterations: int, seed: int, calls: int
) -> list[str]:
    """The names of the inequalities that were declared, and held."""
    result = convergence.run(method, problem, iterations, seed, calls, history="all", theorems=True)
    names = [str(name) for name in result.data_vars if f"{name}_theorem" in result]
    for name in names:
        values, bounds = result[name].values, result[f"{name}_theorem"].values
        for iteration, value, bound in zip(result["iteration"].values, values, bounds, strict=True):
            left_out = np.isnan(value) and np.isnan(bound)
            require(
                left_out or value <= bound + 1e-9 * (1 + abs(bound)),
                f"breaks its theorem {name!r} at iteration {iteration}: "
                f"{value:.9g} is not at most {bound:.9g}",
            )
    return names
