"""A plan: the rows of the table that apply to a problem, and the plugins that claim it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.drivers.composed.rough import rough_steps
from hvi_framework.drivers.composed.route import restarted_steps
from hvi_framework.drivers.continuation.route import Continuation
from hvi_framework.drivers.interior.route import interior_points
from hvi_framework.drivers.polyhedral.route import Faces
from hvi_framework.drivers.routes import Route
from hvi_framework.drivers.tangents.route import by_tangents
from hvi_framework.drivers.warm import from_active_set
from hvi_framework.method import Iterate, Method
from hvi_framework.planning.attempts import Attempt, in_turn
from hvi_framework.planning.structure import Structure
from hvi_framework.planning.table import (
    CONTINUATION,
    FACES,
    INTERIOR,
    ROUGH,
    STEPS,
    TANGENTS,
    WARM,
    Row,
    asked_for,
    rows_for,
)
from hvi_framework.polyhedra.optima import TIE
from hvi_framework.problem import Problem


class Claim(NamedTuple):
    """A registered method that recognises the problem."""

    name: str
    method: Method


class Settings(NamedTuple):
    """What the routes take from the run and from the method's options."""

    tol: float
    continuation: Continuation = Continuation()
    ties: float = TIE


@attrs.frozen(eq=False)
class Plan:
    """The attempts for one problem, in order."""

    structure: Structure
    steps: tuple[Row | Claim, ...]

    @classmethod
    def of(cls, structure: Structure, claims: Sequence[Claim] = (), first: str = "") -> "Plan":
        """The ranked claims go before the table, or after it if their priority is negative.

        The route called ``first`` was asked for, so it comes before all.
        """
        early = [each for each in claims if each.method.priority >= 0]
        steps: list[Row | Claim] = [*early, *rows_for(structure), *claims[len(early) :]]
        if first:
            steps = [each for each in steps if not isinstance(each, Row) or each.route != first]
            steps.insert(0, asked_for(first))
        return cls(structure, tuple(steps))

    @property
    def claimant(self) -> Method | None:
        """The plugin's method that is tried first, if one is."""
        return self.steps[0].method if self.steps and isinstance(self.steps[0], Claim) else None

    def prepared(self, problem: Problem, tol: float, max_iterations: int) -> "Plan":
        """With the plugins' methods prepared for a run."""

        def ready(claim: Claim) -> Claim:
            method = claim.method.prepare(problem, tol=tol, max_iterations=max_iterations)
            return claim._replace(method=method)

        steps = (ready(step) if isinstance(step, Claim) else step for step in self.steps)
        return attrs.evolve(self, steps=tuple(steps))

    def iterates(
        self,
        problem: Problem,
        x0: Array,
        rng: np.random.Generator,
        settings: Settings,
        own: str = "",
    ) -> Iterator[Iterate]:
        """Run it. ``problem`` is the one that was planned for, perhaps within a run's meter.

        ``own`` is the route that the method is named after, which needs no title.
        """
        attempts = []
        for step in self.steps:
            if isinstance(step, Claim):
                name, begin = step.name, partial(_claimed, step.method, problem, x0, rng)
                patience = None
            else:
                name, begin = step.route, partial(_route, step.route, problem, x0, rng, settings)
                patience = step.patience
            is_method = name != own and (isinstance(step, Claim) or name in (FACES, STEPS))
            attempts.append(
                Attempt(name, begin, f"the specialised method {name}" * is_method, patience)
            )
        return in_turn(attempts, settings.tol)

    def __str__(self) -> str:
        structure = self.structure
        lines = [
            f"Unknowns: {structure.size:,}",
            f"Lower level: {structure.describe(structure.lower)}",
        ]
        if structure.problem.upper is not None:
            lines.append(f"Upper level: {structure.describe(structure.upper)}")
        lines.append("Attempts, in order:")
        for number, step in enumerate(self.steps, 1):
            if isinstance(step, Claim):
                name, reason = (
                    step.name,
                    f"it claims the problem, with priority {step.method.priority:g}",
                )
            else:
                name, reason = step.route, step.reason
            lines.append(f"  {number}. {name}, because {reason}")
        return "\n".join(lines)


def _claimed(method: Method, problem: Problem, x0: Array, rng: np.random.Generator) -> Route:
    yield from method.iterate(problem, x0, rng)
    return None


def _route(
    name: str, problem: Problem, x0: Array, rng: np.random.Generator, settings: Settings
) -> Route:
    tol, continuation, ties = settings

    def continued(simpler: Problem) -> Route:
        return continuation(simpler, x0, tol, rng)

    def planned(simpler: Problem) -> Route:
        assert simpler.x0 is not None
        plan = Plan.of(Structure(simpler, simpler.x0))
        yield from plan.iterates(simpler, simpler.x0, rng, settings)
        return None

    routes = {
        WARM: lambda: from_active_set(problem, x0, tol),
        STEPS: lambda: restarted_steps(problem, x0, tol),
        ROUGH: lambda: rough_steps(problem, x0),
        INTERIOR: lambda: interior_points(problem, x0, tol),
        FACES: lambda: Faces(problem, x0, tol, ties, continued).iterates(),
        TANGENTS: lambda: by_tangents(problem, x0, tol, rng, planned),
        CONTINUATION: lambda: continued(problem),
    }
    return routes[name]()
