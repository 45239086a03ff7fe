"""Fits with a second criterion on real data, and inpainting, against CVXPY and plain splitting."""

import gzip
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, lsqr

import hvi_framework as hvi

from .harness import Row, Trial
from .solving import distance

TOL = 1e-6
#: At looser tolerances than these, Clarabel's points are further than `TOL` from the answers.
SETTINGS: dict[str, dict[str, Any]] = {
    "Clarabel": {
        "solver": "CLARABEL",
        "tol_gap_abs": 1e-11,
        "tol_gap_rel": 1e-11,
        "tol_feas": 1e-11,
    },
    "PIQP": {"solver": "PIQP", "eps_abs": 1e-11, "eps_rel": 1e-11},
}
#: Builds our problem from the arrays, and runs the peer with a function that minimises.
Case = tuple[Callable[[], hvi.Problem], Callable[[Any, Any], Any]]


@cache
def messages(data: Path) -> tuple[Any, ...]:
    """Two sets of 2,500 messages as unit vectors of weighted terms, each with its labels."""
    with gzip.open(data / "learning" / "sms.svm.gz", "rt") as file:
        labels, *_ = zip(*(lines := [line.split() for line in file]), strict=False)
    terms = [[int(cell.partition(":")[0]) - 1 for cell in line[1:]] for line in lines]
    columns, starts = np.concatenate(terms).astype(int), np.cumsum([0, *map(len, terms)])
    rarity = 1 + np.log(len(lines) / np.bincount(columns)[columns])
    matrix = sparse.csr_array((rarity, columns, starts))
    lengths = sparse.linalg.norm(matrix, axis=1)
    matrix = sparse.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ matrix
    halves = np.random.default_rng(0).permutation(len(lines))[:5000].reshape(2, -1)
    return tuple(part[half] for half in halves for part in (matrix, np.array(labels, float)))


def _shortest(matrix: Any, target: Any) -> Any:
    return lsqr(matrix, target, atol=1e-15, btol=1e-15, conlim=1e16, iter_lim=100_000)[0]


def elastic_net(data: Path) -> Case:
    matrix, target, _, _ = messages(data)

    def peer(cp: Any, minimise: Any) -> Any:
        x, fitted = cp.Variable(matrix.shape[1]), matrix @ _shortest(matrix, target)
        return minimise(x, cp.norm1(x) + 0.01 * cp.sum_squares(x), [matrix @ x == fitted])

    criterion = hvi.L1() + 0.02 * hvi.Identity()
    return lambda: hvi.Problem(hvi.LeastSquares(matrix, target), criterion), peer


def validation_loss(data: Path) -> Case:
    matrix, target, others, labels = messages(data)
    shortest = _shortest(matrix, target)
    radius = abs(shortest).sum()

    def ours() -> hvi.Problem:
        criterion = hvi.LeastSquares(others, labels) + 0.01 * hvi.Identity()
        return hvi.Problem(hvi.LeastSquares(matrix, target) + hvi.L1Ball(radius), criterion)

    def peer(cp: Any, minimise: Any) -> Any:
        x = cp.Variable(shortest.size)
        loss = (cp.sum_squares(others @ x - labels) + 0.01 * cp.sum_squares(x)) / 2
        return minimise(x, loss, [matrix @ x == matrix @ shortest, cp.norm1(x) <= radius])

    return ours, peer


def superresolution(data: Path, wrap: Any = sparse.csr_array, side: int = 64) -> Case:
    with Image.open(data / "images" / "camera.png") as picture:
        image = np.asarray(picture.resize((side, side), Image.Resampling.LANCZOS)).ravel() / 255
    bell, one = np.exp(-(np.arange(-4, 5) ** 2) / 4.5), sparse.eye_array(side)
    blur = sparse.diags_array(list(bell / bell.sum()), offsets=range(-4, 5), shape=one.shape)
    samples, step = (
        sparse.kron(*[blur.tocsr()[::2]] * 2).tocsr(),
        one.tocsr()[1:] - one.tocsr()[:-1],
    )
    steps, seen = sparse.vstack([sparse.kron(step, one), sparse.kron(one, step)]), samples @ image

    def ours() -> hvi.Problem:
        criterion = hvi.Composed(hvi.L1(), wrap(steps.tocsr())) + 0.1 * hvi.Identity()
        return hvi.Problem(hvi.LeastSquares(wrap(samples), seen), criterion)

    def peer(cp: Any, minimise: Any) -> Any:
        x = cp.Variable(image.size)
        return minimise(x, cp.norm1(steps @ x) + 0.05 * cp.sum_squares(x), [samples @ x == seen])

    return ours, peer


def charging(vehicles: int, is_hidden: bool = False) -> Case:
    """Vehicles fill the night's valley of demand (Ma, Callaway and Hiskens, 2013)."""
    rng, hours = np.random.default_rng(0), np.arange(24)
    arrivals, departures = (rng.integers(first, first + 8, (vehicles, 1)) for first in (0, 16))
    power = ((arrivals <= hours) & (hours <= departures)) * rng.uniform(3, 7, (vehicles, 1))
    energy = np.minimum(rng.uniform(8, 20, vehicles), 0.6 * power.sum(axis=1))
    wish, base = (power * np.exp(-hours / 4)).ravel(), 7.5 + 2 * np.cos(np.pi * (hours - 2) / 12)
    mean = sparse.hstack([sparse.eye_array(24) / vehicles] * vehicles, format="csr")
    totals = sparse.block_diag([sparse.csr_array(np.ones((1, 24)))] * vehicles, format="csr")

    def ours() -> hvi.Problem:
        sums = {"equality_matrix": totals, "equality_rhs": energy}
        region = hvi.Polyhedron(mean, 1.5, lower=0, upper=power.ravel(), **sums)
        price = hvi.Function(lambda x: np.tile((base + mean @ x) ** 1.5, vehicles))
        operator = price if is_hidden else hvi.LeastSquares(mean, -base)
        return hvi.Problem(operator + region, hvi.SquaredDistance(wish))

    def peer(cp: Any, minimise: Any) -> Any:
        x = cp.Variable(wish.size)
        own = [totals @ x == energy, x >= 0, x <= power.ravel()]
        load = mean @ minimise(x, cp.sum_squares(mean @ x + base), [*own, mean @ x <= 1.5])
        return minimise(x, cp.sum_squares(x - wish), [*own, mean @ x == load])

    return ours, peer


def side(case: Callable[[], Case], solver: str | None = None) -> Trial:
    """The error is the distance from our point, and for us the error that the run reports."""
    build, peer = case()

    def ours() -> Any:
        return hvi.solve(build(), tol=TOL)

    if solver is None:
        return Trial(ours, lambda result: result.attrs["error_estimate"])
    import cvxpy as cp

    def minimise(x: Any, objective: Any, constraints: list[Any]) -> Any:
        with warnings.catch_warnings(action="ignore"):
            cp.Problem(cp.Minimize(objective), constraints).solve(**SETTINGS[solver])
        return x.value

    answer = cache(lambda: ours().x.values)
    return Trial(lambda: peer(cp, minimise), lambda x: distance(x, answer()))


def inpainting(data: Path, is_ours: bool) -> Trial:
    """Until the lower objective is within 1e-5 of what 200 steps of Davis and Yin (2017) reach."""
    image = data / "images" / "camera.png"
    problem = hvi.make_problem("inpainting", image=image, weight=50, white=255)
    (penalty, box), objective = problem.lower.resolvents, problem.metrics["lower_objective"]

    def plain(count: int) -> Iterator[Any]:
        z = problem.x0
        for _ in range(count):
            yield (x := box.resolve(z))
            z = z + penalty.resolve(2 * x - z - problem.lower.forward(x)) - x

    values = np.array([objective(x) for x in plain(200)])
    enough = values[-1] * (1 + 1e-5)

    def run() -> Any:
        if is_ours:
            stop = {"callback": lambda now: objective(now.x) <= enough, "max_seconds": 60}
            return hvi.solve(problem, metrics=[], **stop).x.values
        *_, last = plain(int(np.argmax(values <= enough)) + 1)
        return last

    return Trial(run, lambda x: abs(objective(x) / values[-1] - 1))


def rows(data: Path | None) -> Iterator[Row]:
    cases: dict[str, tuple[Any, float]] = {
        "Charging, 500 vehicles": (partial(charging, 500), 0.5),
        "Charging, 5,000 vehicles": (partial(charging, 5000), 0.5),
        "Charging with a black box, 20 vehicles": (partial(charging, 20, True), 0.1),
    }
    if data is not None:
        cases["Elastic net, 2,500 × 50,502"] = partial(elastic_net, data), 0.5
        cases["Validation loss in an ℓ1 ball"] = partial(validation_loss, data), 0.5
        cases["Superresolution, 64 × 64"] = partial(superresolution, data), 0.5
        cases["The same, matrix-free"] = partial(superresolution, data, aslinearoperator), 0.1
    for work, (case, target) in cases.items():
        peers = {f"CVXPY, {name}": partial(side, case, name) for name in SETTINGS}
        yield Row(work, partial(side, case), peers, target, TOL, 3)
    if data is not None:
        peers = {"plain Davis–Yin": partial(inpainting, data, False)}
        yield Row("Inpainting, 256 × 256", partial(inpainting, data, True), peers, 0.2, 1e-5, 3)
