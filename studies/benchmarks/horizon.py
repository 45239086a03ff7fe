"""The steps of a receding-horizon game, each started from the last one's result, against DAQP."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import hvi_framework as hvi

from .harness import Row, Trial
from .solving import distance

#: Three players with three inputs each over 20 periods give 180 unknowns.
PLAYERS, INPUTS, PERIODS, STATES = 3, 3, 20, 12
STEPS = 20


def steps(seed: int = 0) -> list[tuple[Any, Any, Any, Any]]:
    """The matrix, offset, rows and limits of each step of the closed loop.

    The players steer one linear system towards targets of their own, under limits on its states
    and on their inputs. The states are eliminated, so the rows are dense.
    """
    import daqp

    rng, width = np.random.default_rng(seed), PLAYERS * INPUTS
    dynamics = 0.98 * np.linalg.qr(np.eye(STATES) * 8 + rng.normal(size=(STATES, STATES)))[0]
    dynamics *= np.sign(dynamics.diagonal())
    inputs = rng.normal(size=(STATES, width)) / 6
    powers = [np.linalg.matrix_power(dynamics, k) for k in range(PERIODS + 1)]
    free = np.vstack(powers[1:])
    forced = np.block(
        [[(s <= t) * powers[abs(t - s)] @ inputs for s in range(PERIODS)] for t in range(PERIODS)]
    )
    owner = np.tile(np.arange(PLAYERS).repeat(INPUTS), PERIODS)
    weights, targets = (
        np.tile(rng.uniform(*ends, (PLAYERS, STATES)), PERIODS) for ends in ((0.9, 1.1), (-3, 3))
    )
    gains = forced.T * weights[owner]
    matrix = gains @ forced + np.eye(owner.size)
    rows = np.vstack([forced, -forced, np.eye(owner.size), -np.eye(owner.size)])
    state, found = rng.uniform(-0.8, 0.8, STATES), []
    for _ in range(STEPS + 1):
        drift = free @ state
        offset = gains @ drift - (gains * targets[owner]).sum(axis=1)
        limits = np.concatenate([1 - drift, 1 + drift, np.ones(2 * owner.size)])
        found.append((matrix, offset, rows, limits))
        x = daqp.solve(matrix, offset, rows, limits, is_avi=True, primal_tol=1e-11)[0]
        state = dynamics @ state + inputs @ x[:width] + 0.01 * rng.normal(size=STATES)
    return found


def side(kind: str) -> Trial:
    """Each run makes all the steps but the first. Ours builds each problem from the arrays."""
    import daqp

    first, *later = steps()
    answers = [daqp.solve(*data, is_avi=True, primal_tol=1e-11)[0] for data in later]
    size = first[1].size

    def built(matrix: Any, offset: Any, rows: Any, limits: Any) -> hvi.Problem:
        return hvi.Problem(hvi.Affine(matrix, offset) + hvi.Polyhedron(rows, limits))

    def ours() -> Iterator[Any]:
        result = start
        for data in later:
            result = hvi.solve(built(*data), x0=result)
            yield result.x.values if result.status == "converged" else np.inf

    def theirs() -> Iterator[Any]:
        """With the limits on the inputs as bounds, and each pair of rows as one."""
        dual = None
        for matrix, offset, rows, limits in later:
            above, below, bounds = np.split(limits, [len(rows) // 2 - size, len(rows) - 2 * size])
            ends = np.append(bounds[:size], above), -np.append(bounds[size:], below)
            options = {"dual_start": dual} if kind == "warm" and dual is not None else {}
            x, _, _, facts = daqp.solve(
                matrix, offset, rows[: above.size], *ends, is_avi=True, **options
            )
            dual = facts["lam"]
            yield x

    start = hvi.solve(built(*first)) if kind == "ours" else None
    run = ours if kind == "ours" else theirs
    return Trial(lambda: list(run()), lambda xs: max(map(distance, xs, answers)), len)


def rows(data: Path | None) -> Iterator[Row]:
    peers = {"DAQP": partial(side, "cold"), "DAQP from the last multipliers": partial(side, "warm")}
    yield Row("A step of a receding-horizon game", partial(side, "ours"), peers, 0.5, 1e-8)
