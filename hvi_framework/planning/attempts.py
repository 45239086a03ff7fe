"""Run a list of attempts in turn, and keep the best point that any has reached."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import count

import attrs

from hvi_framework.drivers.routes import Route
from hvi_framework.errors import Diverged, Stalled
from hvi_framework.method import Iterate


@attrs.frozen(eq=False)
class Attempt:
    """A route that is ready to ``begin``. A result's route calls it by any ``title``."""

    name: str
    begin: Callable[[], Route]
    title: str = ""
    patience: int | None = None


def in_turn(attempts: Iterable[Attempt], tol: float) -> Iterator[Iterate]:
    """The iterates of each attempt, until one raises. At the end this raises the last reason."""
    queue: deque[tuple[Attempt, Route | None]] = deque((each, None) for each in attempts)
    kept: Iterate | None = None
    reason: Stalled | Diverged | None = None
    tried: list[str] = []
    while queue:
        attempt, paused = queue.popleft()
        route, best = paused or attempt.begin(), None
        for number in count(1):
            try:
                iterate = next(route)
            except StopIteration as end:
                reason = end.value or reason
                break
            best = _titled(iterate, attempt, tried)
            if kept is not None and _rank(kept) < _rank(best):
                best = attrs.evolve(
                    kept, attributes={**kept.attributes, "route": best.attributes["route"]}
                )
            yield best
            if number == attempt.patience and paused is None and queue:
                queue.append((attempt, route))
                break
        if best is not None:
            tried.append(attempt.title or attempt.name)
            kept = best
            if _rank(best)[0] <= tol:  # the run goes on, so that claim was refused
                kept = attrs.evolve(best, error_estimate=math.inf, record={})
    if reason is not None:
        raise reason


def _rank(iterate: Iterate) -> tuple[float, float]:
    estimate = math.inf if iterate.error_estimate is None else iterate.error_estimate
    return estimate, iterate.record.get("rough_error", math.inf)


def _titled(iterate: Iterate, attempt: Attempt, tried: list[str]) -> Iterate:
    """With the attempts before this one, and its title, in front of the route that it gives."""
    detail = str(iterate.attributes.get("route", ""))
    if not (tried or attempt.title):
        return iterate
    if not tried:
        route = ": ".join(filter(None, [attempt.title, detail]))
    else:
        steps = f", by {detail}" if detail not in ("", attempt.name) else ""
        route = f"{'; then '.join([*tried, attempt.name])}{steps}"
    return attrs.evolve(iterate, attributes={**iterate.attributes, "route": route})
