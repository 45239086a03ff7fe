"""What a step of each baseline costs, against the products or the oracles that it has to call."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

import hvi_framework as hvi

from .harness import Row, Trial
from .overhead import SIZE, _operator, products

PRODUCTS = 400
#: Each method, its options, and the products of one step. `pata` makes a second for its test.
METHODS = [
    ("hybrid-steepest-descent", {}, 1),
    ("big-sam", {}, 1),
    ("bi-sg", {}, 1),
    ("ire-pg", {}, 1),
    ("ire-pg", {"accelerated": True}, 1),
    ("fbi-pg", {}, 1),
    ("a-irg", {}, 1),
    ("pata", {}, 2),
    ("optimistic-tikhonov", {}, 1),
]
CUTS = 500
#: A short search gives `cg-bio` a start at which its cuts are active, and leaves it most steps.
CUTTING = [("cg-bio", {"start_iterations": 30}), ("agm-bio", {})]


def method(name: str, options: dict[str, bool], calls: int) -> Trial:
    center = np.random.default_rng(1).standard_normal(SIZE)
    problem = hvi.Problem(_operator() + hvi.Box(-1, 1), hvi.SquaredDistance(center))
    settings = {"max_iterations": PRODUCTS // calls, "history": PRODUCTS, "metrics": []}
    return Trial(
        partial(hvi.solve, problem, name, **settings, **options),
        lambda result: 0.0,
        lambda result: calls * float(result.iteration[-1]),
    )


def _messages(data: Path) -> hvi.Problem:
    file = str(data / "learning" / "sms.svm.gz")
    return hvi.make_problem("logistic-selection", file=file, upper="validation")


def cutting(data: Path, name: str, options: dict[str, int]) -> Trial:
    settings = {"max_iterations": CUTS, "history": CUTS, "metrics": []}
    run = partial(hvi.solve, _messages(data), name, **settings, **options)
    return Trial(run, lambda result: 0.0, lambda result: CUTS)


def oracles(data: Path, name: str, options: dict[str, int]) -> Trial:
    """The calls that a run makes of the plain oracles, again with nothing in between.

    The arguments of every tenth are kept, and each is used ten times.
    """
    problem, calls = _messages(data), []
    lower, upper, ball = problem.lower.operator, problem.upper.operator, problem.lower.joint

    def noted(oracle: Callable[..., Any]) -> Callable[..., Any]:
        numbers = count()

        def call(x: Any, *rest: float) -> Any:
            if next(numbers) % 10 == 0:
                calls.append(partial(oracle, x.copy(), *rest))
            return oracle(x, *rest)

        return call

    class NotedBall(hvi.L1Ball):
        resolve = staticmethod(noted(ball.resolve))
        linear_minimizer = staticmethod(noted(ball.linear_minimizer))

    def gradient(loss: hvi.Operator) -> hvi.Gradient:
        return hvi.Gradient(noted(loss), value=noted(loss.value), lipschitz=loss.lipschitz)

    same = hvi.Problem(gradient(lower) + NotedBall(ball.radius), gradient(upper), problem.x0)
    hvi.solve(same, name, max_iterations=CUTS, history=CUTS, metrics=[], **options)

    def replay() -> None:
        for call in calls * 10:
            call()

    return Trial(replay, lambda result: 0.0, lambda result: CUTS)


def rows(data: Path | None) -> Iterator[Row]:
    for name, options, calls in METHODS:
        work = ", ".join([f"`{name}`", *options, "a step for each product", f"n = {SIZE}"])
        yield Row(
            work, partial(method, name, options, calls), {"the bare product": products}, 1 / 1.3
        )
    for name, options in CUTTING if data else []:
        ours, peer = (partial(side, data, name, options) for side in (cutting, oracles))
        yield Row(f"`{name}`, a step on 5,574 messages", ours, {"its oracles": peer}, 1 / 1.5)
