"""The method that ``auto`` hands a matrix game to."""

import math
from collections.abc import Iterator

import attrs
import numpy as np
from numpy.typing import NDArray

import hvi_framework as hvi
from hvi_games.faces import OptimalStrategies, optimal_faces
from hvi_games.interior import central_path
from hvi_games.problem import Payoffs
from hvi_games.recognition import Game, game_of
from hvi_games.selection import Criterion, least_norm, maximum_entropy, select

Array = hvi.toolkit.Array

#: A larger error estimate, being of first order, says nothing.
_USEFUL = 1e-3
#: A smaller relative exploitability is no more than a change in the twelfth digit of the payoffs.
_NEAR_EQUILIBRIUM = 1e-12


def _is_plain_game(problem: hvi.Problem) -> str | None:
    upper = problem.upper
    if upper is None or _is_criterion(upper):
        return None if game_of(problem) else "it solves only zero-sum games on two simplices"
    return "it selects only by entropy or least norm"


def _is_criterion(upper: hvi.Inclusion) -> bool:
    kinds = [type(term) for term in upper.resolvents]
    is_entropy = kinds == [hvi.NegativeEntropy] and _is_zero(upper.operator)
    is_norm = not kinds and isinstance(upper.operator, hvi.Identity)
    return is_entropy or is_norm


def _is_zero(operator: hvi.Operator) -> bool:
    return operator.lipschitz == 0 and not operator(np.zeros(operator.shape or 1)).any()


@attrs.frozen
class GameSupports(hvi.Method):
    """Solve a matrix game by finding its largest supports, then selecting on them.

    Exact clones are merged. An interior-point method runs until it suggests supports that can be
    proven, which gives each player's optimal strategies as an explicit polytope. The error
    estimate is that of the proof plus that of the selection, and infinite before the proof.
    The start is not used.

    Examples
    --------
    >>> game = hvi.make_problem("matrix-game", payoff=[[1, 0], [1, 0], [0, 1]])
    >>> hvi.solve(game, GameSupports()).x.values
    array([0.25, 0.25, 0.5 , 0.5 , 0.5 ])
    """

    _game: Game | None = attrs.field(default=None, alias="_game", repr=False, eq=False)
    _is_table: bool = attrs.field(default=True, alias="_is_table", repr=False)

    needs = (_is_plain_game,)
    default_iterations = 200

    @classmethod
    def recognizes(cls, problem: hvi.Problem) -> bool:
        return _is_plain_game(problem) is None

    def prepare(self, problem: hvi.Problem, *, tol: float, max_iterations: int) -> hvi.Method:
        return GameSupports(game_of(problem), isinstance(problem.lower.operator, Payoffs))

    def iterate(
        self, problem: hvi.Problem, x0: Array, rng: np.random.Generator
    ) -> Iterator[hvi.Iterate]:
        criterion = None
        if problem.upper is not None:
            criterion = maximum_entropy if problem.upper.resolvents else least_norm
        game = self._game or game_of(problem)
        assert game is not None
        payoff, places = _merge_clones(game.payoff)
        totals = game.totals.repeat(game.payoff.shape)
        clones = np.bincount(places).astype(np.float64)
        best, closest, error, least_gap = x0, x0, math.inf, math.inf
        for x, gap, support in central_path(payoff):
            if gap < least_gap:
                closest, least_gap = x, gap
                best = x if error == math.inf else best
            if support is not None and (faces := optimal_faces(payoff, x, support)):
                selected, estimate = _select_both(criterion, faces, support, clones, rng)
                if estimate < min(error, _USEFUL):
                    best, error = selected, estimate
            point = (totals * (best / clones)[places]).reshape(x0.shape)
            yield hvi.Iterate(
                point, error_estimate=error * totals.max() / hvi.toolkit.magnitude(point)
            )
        if not self._is_table:  # a general problem has the ties of the general routes, which follow
            return
        if criterion is None and least_gap <= _NEAR_EQUILIBRIUM:
            # Any equilibrium will do, so the supports need no proof. The residual is the judge.
            remark = "Near ties hide the supports, so this is an equilibrium to 12 digits."
            x = (totals * (closest / clones)[places]).reshape(x0.shape)
            yield hvi.Iterate(x, attributes={"remark": remark})
        raise hvi.Stalled(
            "Rounding errors hide the selected equilibrium at this tol: some strategies, or "
            "mixtures of them, are almost tied. Raise tol, or round the payoffs to fewer digits."
        )


def _select_both(
    criterion: Criterion | None,
    faces: tuple[OptimalStrategies, OptimalStrategies],
    support: NDArray[np.bool_],
    clones: Array,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """Both players' selected strategies as one point, and its error."""
    x, error = np.zeros(support.size), 0.0
    supports = np.split(np.flatnonzero(support), [faces[0].point.size])
    for face, used in zip(faces, supports, strict=True):
        x[used], part = face.point, face.error
        if criterion and not face.is_point:
            try:
                x[used], part = select(face, criterion, clones[used], rng)
            except (RuntimeError, ValueError):  # how SciPy gives up on a face lost in rounding
                return x, math.inf
        error += part
    return x, error


def _merge_clones(payoff: Array) -> tuple[Array, NDArray[np.intp]]:
    """The game of the distinct strategies, and the place in it of each entry of ``x``."""

    def distinct(lines: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        seen: dict[bytes, int] = {}
        firsts = [seen.setdefault(line.tobytes(), i) for i, line in enumerate(lines)]
        return np.unique(firsts, return_inverse=True)

    rows, row_places = distinct(payoff + 0.0)  # which turns −0 into 0
    columns, column_places = distinct(np.add(payoff[rows].T, 0.0, order="C"))
    return payoff[np.ix_(rows, columns)], np.concatenate([row_places, rows.size + column_places])
