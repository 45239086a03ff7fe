"""Rate the players of a log of matches, and find out by resampling how sure that is."""

import sys
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import hvi_framework as hvi
from hvi_games.counts import Tally
from hvi_games.ratings import DIGITS, solve_game
from hvi_games.strengths import groups, log_strengths
from hvi_games.ties import tied

if TYPE_CHECKING:
    import xarray as xr

Array = hvi.toolkit.Array
Counts = NDArray[np.int64]

_UNMET = ("bradley-terry", "half")
_MAX_RESAMPLES = 100_000
#: Below this many players, a game is no quicker to solve for being smaller.
_FEW = 24
#: A player who falls short by less is not safely out of play.
_MARGIN = 1e-7
#: A player may be in play by luck with fewer games than this, and than this share of the median.
_FEW_GAMES, _NEWCOMER = 10, 0.2
_UNRECORDED = {"metrics": (), "history": 1_000_000}


def rate_matches(
    matches: "xr.Dataset",
    select: Any = "entropy",
    *,
    unmet: str = "bradley-terry",
    ties: float = 0.0,
    bootstrap: int = 0,
    seed: int = 0,
    progress: bool = False,
    **settings: Any,
) -> "xr.Dataset":
    """Solve the game whose payoff is each pair's share of points less ½, a draw being half a win.

    Parameters
    ----------
    matches
        The counts that `read_matches` gives.
    select, ties, progress, **settings
        As in `solve_game`.
    unmet
        The rate of a pair that never met: what ``"bradley-terry"`` predicts, or ``"half"``.
    bootstrap, seed
        How many times to draw as many games again, with replacement, and from which seed.

    Returns
    -------
    xarray.Dataset
        That of `solve_game`, with each player's ``games`` and ``bradley_terry`` score along
        ``row``, and ``unmet_pairs`` in ``attrs``. Resamples add the 95% interval of each rating,
        ``rating_low`` and ``rating_high``, and the share of them in which it is ``in_play``.
    """
    import xarray as xr

    if unmet not in _UNMET:
        raise hvi.toolkit.unknown("unmet", unmet, _UNMET)
    bootstrap = hvi.as_count(bootstrap, "bootstrap", at_least=0, at_most=_MAX_RESAMPLES)
    rng = np.random.default_rng(hvi.as_count(seed, "seed", at_least=0))
    tally = Tally.of(matches)
    names, points, played = tally.games.names, tally.points(), tally.played()
    met = points + points.T > 0
    is_linked = _check_links(names, points, met, played)
    strengths = log_strengths(points, met)

    def payoffs(points: Array) -> Array:
        games = points + points.T
        payoff: Array = (points - points.T) / (2 * np.maximum(games.round(), 1))
        if unmet == "bradley-terry" and np.count_nonzero(games) < games.size - len(games):
            fit = log_strengths(points, met, strengths)
            payoff = np.where(games > 0, payoff, np.tanh(np.subtract.outer(fit, fit) / 2) / 2)
        return payoff

    table = xr.DataArray(payoffs(points), {"row": names, "column": names})
    result = solve_game(table, select, ties=ties, seed=seed, progress=progress, **settings)
    if is_linked and result.attrs["status"] == "converged":
        _doubt_newcomers(names, points, played, result["row_strategy"].values)
    result["games"] = "row", played
    result["bradley_terry"] = "row", np.exp(np.clip(strengths, -700, 700))
    result["payoff"] = table
    never = int(np.triu(~met, 1).sum())
    result.attrs |= {"game": "matches", "unmet": unmet, "unmet_pairs": never}
    if bootstrap and result.attrs["status"] != "interrupted":
        rounds = _tracked(range(bootstrap)) if progress else range(bootstrap)
        games = (tied(payoffs(drawn), ties) for drawn in tally.resamples(rounds, rng))
        _add_intervals(result, games, lambda a, p: _solved(a, p, select, settings | _UNRECORDED))
    return result


def _check_links(names: list[str], points: Array, met: NDArray[np.bool_], played: Counts) -> bool:
    """Refuse groups that never met. Return whether wins and draws link all, and warn if not."""

    def named(group: NDArray[np.intp]) -> str:
        return hvi.toolkit.listed([names[player] for player in group])

    if len(parts := groups(met)) > 1:
        raise hvi.InputError(
            f"The players fall into {len(parts):,} groups that never met, so they cannot be "
            f"compared: {'; '.join(map(named, parts[:8]))}{'; …' * (len(parts) > 8)}. Add games "
            "between the groups, or rate the largest with --largest-group."
        )
    if len(parts := groups(points > 0)) > 1:
        others = np.concatenate(parts[len(parts[0]) > 1 :])
        least = played[others].max() + 1
        example = (
            f", as in --min-games {least}" if least <= np.median(played) else " with --min-games"
        )
        warnings.warn(
            f"No chain of wins and draws leads both ways between {named(others)} and the other "
            "players. Their Bradley–Terry scores show only an order, and predict certain wins. "
            f"Leave out those with few games{example}.",
            stacklevel=3,
        )
    return len(parts) == 1


def _doubt_newcomers(names: list[str], points: Array, played: Counts, strategy: Array) -> None:
    is_new = played < min(_FEW_GAMES, _NEWCOMER * np.median(played))
    is_ahead = points.sum(axis=1) > played / 2
    if (lucky := np.flatnonzero(is_new & is_ahead & (strategy.round(DIGITS) > 0))).size:
        warnings.warn(
            f"The equilibrium rests on {hvi.toolkit.listed([names[at] for at in lucky])}, with few "
            f"games. Leave out such players, as in --min-games {played[lucky].max() + 1}.",
            stacklevel=3,
        )


def _tracked(rounds: range) -> Iterable[int]:
    """The rounds, with a bar on standard error if that is a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        return rounds
    from rich.console import Console
    from rich.progress import track

    return track(rounds, "resampling", console=Console(stderr=True), transient=True)


def _solved(payoff: Array, guess: Array, select: Any, settings: dict[str, Any]) -> Array | None:
    """The selected strategy, or None if it is not found. Those who answer ``guess`` best go first.

    If all the others lose to the strategy selected among some players, then no equilibrium uses
    them, and that strategy is the one selected among all.
    """
    if (champions := np.count_nonzero(payoff > _MARGIN, axis=1) == len(payoff) - 1).any():
        return np.where(champions, 1.0, 0.0)  # who beats everyone is the only equilibrium
    size = max(_FEW, 2 * int(np.count_nonzero(guess > 0.1 / len(guess))))
    chosen = np.ones(len(payoff), bool)
    if isinstance(select, str):
        chosen[np.argsort(-payoff @ guess)[size:]] = False
    while True:
        game = hvi.make_problem("matrix-game", payoff=payoff[chosen][:, chosen], select=select)
        result = hvi.solve(game, **settings)
        if result.attrs["status"] == "interrupted":
            raise KeyboardInterrupt
        if result.attrs["status"] != "converged":
            return None
        strategy = np.zeros(len(payoff))
        strategy[chosen] = result["x"].values[-chosen.sum() :]
        ratings = np.where(chosen, -np.inf, payoff @ strategy)
        if not (rivals := np.count_nonzero(ratings > -_MARGIN)):
            return strategy
        chosen[np.argsort(-ratings)[: rivals + size // 2]] = True


def _add_intervals(
    result: "xr.Dataset", games: Iterable[Array], solve: Callable[[Array, Array], Array | None]
) -> None:
    strategies = result["column_strategy"].values.copy()
    ratings: list[Array] = []
    failures = 0
    in_play = np.zeros(strategies.size)
    try:
        for payoff in games:
            if (strategy := solve(payoff, strategies / (len(ratings) + 1))) is None:
                failures += 1
                continue
            ratings.append(payoff @ strategy)
            in_play += strategy.round(DIGITS) > 0
            strategies += strategy
    except KeyboardInterrupt:
        result.attrs |= {"status": "interrupted", "message": "Stopped while resampling."}
    if failures:
        warnings.warn(
            f"{failures:,} resamples did not converge, and are left out. Raise tol or ties.",
            stacklevel=3,
        )
    result.attrs["resamples"] = len(ratings)
    if ratings:
        low, high = np.quantile(ratings, [0.025, 0.975], axis=0)
        result["rating_low"], result["rating_high"] = ("row", low), ("row", high)
        result["in_play"] = "row", in_play / len(ratings)
