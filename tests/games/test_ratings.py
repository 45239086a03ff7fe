import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.optimize import linprog

import hvi_framework as hvi
import hvi_games
from hvi_games import tournaments
from hvi_games.ties import tied


def counted(wins, draws=0):
    dims, names = ("row", "column"), [f"p{number:02}" for number in range(len(wins))]
    counts = {"wins": (dims, wins), "draws": (dims, np.zeros_like(wins) + draws)}
    return xr.Dataset(counts, dict.fromkeys(dims, names))


def random_wins(size, share_met=1.0, seed=0):
    rng = np.random.default_rng(seed)
    met = np.triu(rng.random((size, size)) < share_met, 1)
    return rng.integers(1, 30, (size, size)) * (met | met.T)


def by_linear_programme(payoff):
    size = len(payoff)
    return linprog(np.zeros(size), payoff, np.zeros(size), [[1] * size], [1]).x


def test_a_pair_that_never_met_gets_the_predicted_rate_or_a_half():
    # The odds multiply along a chain: 3 to 1, and with the draws 2 to 1, make 6 to 1.
    log = counted([[0, 3, 0], [1, 0, 1], [0, 0, 0]], [[0, 0, 0], [0, 0, 2], [0, 2, 0]])
    result = hvi_games.rate_matches(log)
    np.testing.assert_allclose(result.row_rating, [0, -1 / 4, 1 / 7 - 1 / 2], atol=1e-12)
    np.testing.assert_allclose(result.bradley_terry * 12 ** (1 / 3), [6, 2, 1])
    assert (result.attrs["unmet_pairs"], result.games.values.tolist()) == (1, [4, 7, 3])
    assert hvi_games.rate_matches(log, unmet="half").payoff[0, 2] == 0


def test_the_fit_expects_each_player_to_win_as_often_as_it_did():
    wins = random_wins(40, 0.2) * np.where(np.tri(40), 1, 1000)
    scores = hvi_games.rate_matches(counted(wins)).bradley_terry.values
    expected = (wins + wins.T) * scores[:, None] / np.add.outer(scores, scores)
    np.testing.assert_allclose(expected.sum(axis=1), wins.sum(axis=1), rtol=1e-10)


def test_a_player_who_never_won_spoils_no_other_score():
    with pytest.warns(UserWarning, match="between 'p02' and the other players"):
        result = hvi_games.rate_matches(counted([[0, 4, 0], [1, 0, 2], [0, 0, 0]]))
    np.testing.assert_allclose(result.bradley_terry, [2, 0.5, 0], atol=1e-5)
    np.testing.assert_allclose(result.row_rating, [0, -0.3, -0.5], atol=1e-5)


def test_a_strict_order_of_many_players_is_kept():
    with pytest.warns(UserWarning, match="No chain of wins"):
        result = hvi_games.rate_matches(counted(np.eye(30, k=1, dtype=int)))
    assert (np.diff(result.bradley_terry) < 0).all()
    assert (result.attrs["status"], result.row_strategy[0]) == ("converged", 1)


def test_groups_that_never_met_are_refused_by_name():
    with pytest.raises(hvi.InputError, match=r"'p00', 'p01'; 'p02', 'p03'.*--largest-group"):
        hvi_games.rate_matches(counted(np.kron(np.eye(2), [[0, 1], [1, 0]])))


@pytest.mark.parametrize(("draws", "least"), [(0, 2), (1, 3)])
def test_a_lucky_newcomer_gets_a_warning_that_names_the_cure(draws, least):
    drawn = draws * np.fliplr(np.diag([1, 0, 1]))
    with pytest.warns(UserWarning, match=f"'p02'.*--min-games {least}"):
        hvi_games.rate_matches(counted([[0, 20, 0], [10, 0, 0], [1, 0, 0]], drawn))


def test_shares_of_a_win_are_resampled_as_they_were_played(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,result\n" + "x,y,0.7\ny,x,0.3\n" * 5 + "x,z,0.9\n")
    games = hvi_games.read_matches(tmp_path / "a.csv").sel(row=["x", "y"], column=["x", "y"])
    result = hvi_games.rate_matches(games, bootstrap=20)
    assert result.games.values.tolist() == [10, 10]
    for name in ("row_rating", "rating_low", "rating_high"):
        np.testing.assert_allclose(result[name], [0, -0.2], atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_entering_a_player_twice_changes_no_rating(seed):
    wins = random_wins(9, seed=seed)
    before = hvi_games.rate_matches(counted(wins))
    assert np.allclose(before.row_strategy, by_linear_programme(before.payoff.values))
    best = int(before.row_strategy.values.argmax())
    twice = [*range(9), best]
    after = hvi_games.rate_matches(counted(wins[np.ix_(twice, twice)]))
    np.testing.assert_allclose(after.row_rating, before.row_rating[twice], atol=1e-12)
    np.testing.assert_allclose(after.row_strategy[[best, 9]], before.row_strategy[best].item() / 2)


def test_resamples_of_two_players_follow_the_binomial_law():
    from scipy.stats import binom

    log = counted([[0, 55], [45, 0]])
    result = hvi_games.rate_matches(log, bootstrap=1000)
    # The weaker is in play if it draws at least half of the 100 games.
    assert result.in_play[1] == pytest.approx(binom.sf(49, 100, 0.45), abs=0.04)
    assert result.rating_low[1] == pytest.approx(binom.ppf(0.025, 100, 0.45) / 100 - 0.5, abs=0.015)
    assert result.rating_high[1] == 0
    a, b, c = (hvi_games.rate_matches(log, bootstrap=30, seed=seed) for seed in (1, 1, 2))
    assert (a.rating_low.equals(b.rating_low), a.rating_low.equals(c.rating_low)) == (True, False)


def test_solving_among_the_likely_players_first_changes_no_resample(monkeypatch):
    wins = random_wins(40, 0.5) + random_wins(40, 0.5, 1) * np.tri(40, dtype=int)
    monkeypatch.setattr(tournaments, "_FEW", 2)
    quick = hvi_games.rate_matches(counted(wins), bootstrap=10)
    monkeypatch.setattr(tournaments, "_FEW", 40)
    whole = hvi_games.rate_matches(counted(wins), bootstrap=10)
    for name in ("rating_low", "rating_high", "in_play"):
        np.testing.assert_allclose(quick[name], whole[name], atol=1e-9)


def test_a_resample_may_lack_a_player():
    log = counted([[0, 9, 0], [9, 0, 0], [0, 0, 0]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    result = hvi_games.rate_matches(log, bootstrap=20)
    assert result.attrs["resamples"] == 20
    assert np.isfinite(result.rating_low).all()


def test_ctrl_c_keeps_the_resamples_so_far(monkeypatch):
    def three_rounds(rounds):
        yield from range(3)
        raise KeyboardInterrupt

    monkeypatch.setattr(tournaments, "_tracked", three_rounds)
    result = hvi_games.rate_matches(counted(random_wins(4)), bootstrap=50, progress=True)
    assert (result.attrs["status"], result.attrs["resamples"]) == ("interrupted", 3)


def test_the_comparisons_of_language_models(research_data):
    file = research_data / "matches" / "llmfao.csv"
    if not file.exists():
        pytest.skip("the comparisons of LLMFAO are absent")
    result = hvi_games.rate_matches(hvi_games.read_matches(file))
    assert (result.sizes["row"], result.attrs["unmet_pairs"]) == (59, 1711 - 927)
    by_evalica = {"GPT 4": 2.693589, "Platypus-2 Instruct (70B)": 1.910389, "command": 1.885483}
    scores = result.bradley_terry.sel(row=list(by_evalica))
    np.testing.assert_allclose(scores, list(by_evalica.values()), rtol=1e-5)
    assert np.allclose(result.row_strategy, by_linear_programme(result.payoff.values), atol=1e-9)


def test_international_football(research_data):
    file = research_data / "matches" / "international-football.csv"
    if not file.exists():
        pytest.skip("the results of international football are absent")
    result = hvi_games.rate_matches(hvi_games.read_matches(file, min_games=50, largest_group=True))
    assert result.row_strategy.to_series().nlargest(2).index.tolist() == ["Brazil", "Italy"]
    # At the most likely strengths, each side is expected to take the points that it took.
    strengths, log = result.bradley_terry.to_series(), pd.read_csv(file)
    home, away = (log[side].map(strengths) for side in ("home_team", "away_team"))
    surprise = (np.sign(log.home_score - log.away_score) + 1) / 2 - home / (home + away)
    at_home, abroad = (surprise.groupby(log[side]).sum() for side in ("home_team", "away_team"))
    assert at_home.sub(abroad, fill_value=0).abs().max() < 1e-8


def test_the_units_and_the_copies_of_a_task_change_no_rating():
    # The first agent is best at everything but the last task, so the weights are not unique.
    scores = pd.DataFrame({"a": [9, 0, 5], "b": [7, 3, 1], "c": [0, 4, 1]}, ["x", "y", "z"])
    scores.loc["w"] = [9, 7, 4]
    before = hvi_games.rate_tasks(scores)
    np.testing.assert_allclose(before.row_rating, [2 / 3, 4 / 9, 29 / 108, 1])
    more = scores.assign(again=scores.a, error=1 - scores.a / 30, b=scores.b * 1e6)
    after = hvi_games.rate_tasks(more, lower_is_better="error")
    np.testing.assert_allclose(after.row_rating, before.row_rating, atol=1e-12)
    np.testing.assert_allclose(after.column_strategy * 9, [1, 3, 3, 1, 1])


def test_a_task_that_tells_nothing_gets_no_weight():
    with pytest.warns(UserWarning, match="the same on '2'"):
        result = hvi_games.rate_tasks([[1, 5, 0], [0, 5, 1]])
    assert result.column_strategy.values.tolist() == [0.5, 0, 0.5]
    with pytest.raises(hvi.InputError, match="No task tells"):
        hvi_games.rate_tasks([[1, 2]])
    with pytest.raises(hvi.InputError, match="Did you mean 'time'"):
        hvi_games.rate_tasks(pd.DataFrame({"time": [1, 2]}), lower_is_better=["tmie"])


@settings(max_examples=50)
@given(arrays(int, array_shapes(min_dims=2, max_dims=2, max_side=6), elements=st.integers(-2, 2)))
def test_ties_take_away_noise(exact):
    noisy = exact + np.random.default_rng(0).uniform(-1e-4, 1e-4, exact.shape)
    levelled = tied(noisy, 2e-4)
    assert np.abs(levelled - exact).max() <= 1e-4
    assert len(np.unique(levelled)) == len(np.unique(exact))


def test_ties_do_not_spread_along_a_chain_or_make_a_fair_game_unfair():
    steps = np.random.default_rng(0).random((60, 60))
    payoff = (steps - steps.T)[np.ix_(*[[*range(60), 0]] * 2)]
    payoff[60, :60] += 0.02 * steps[0] * (np.arange(60) > 0)
    payoff[:, 60] = -payoff[60]
    levelled = tied(payoff, 0.02)
    assert np.abs(levelled - payoff).max() <= 0.04
    assert np.array_equal(levelled, -levelled.T)
    assert np.array_equal(levelled[0], levelled[60])
