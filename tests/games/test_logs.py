import io

import pandas as pd
import pytest

import hvi_framework as hvi
import hvi_games

#: Ann beats Bob, loses to Zoë, and Bob and Zoë draw.
PAIRS = [("Ann", "Bob"), ("Ann", "Zoë"), ("Zoë", "Bob")]
COUNTS = (["Ann", "Bob", "Zoë"], [[0, 1, 0], [0, 0, 0], [1, 0, 0]], [[0] * 3, [0, 0, 1], [0, 1, 0]])


def log(header, *results):
    games = (f"{a},{b},{result}\n" for (a, b), result in zip(PAIRS, results, strict=True))
    return f"{header}\n{''.join(games)}"


PLAIN = log("left,right,winner", "left", "right", "tie")
FRAME = pd.read_csv(io.StringIO(PLAIN)).assign(prompt=['say "a,b"\n# then\n\nstop', None, "x"])


@pytest.fixture
def read(tmp_path):
    def read(content, name="log.csv", **options):
        file = tmp_path / name
        if callable(content):
            content(file)
        else:
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
        games = hvi_games.read_matches(file, **options)
        return tuple(games[name].values.tolist() for name in ("row", "wins", "draws"))

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        log("model_a,model_b,winner", "model_a", "model_b", "tie (bothbad)"),
        log("Player 1,Player 2,Winner", "Ann", "Zoë", "Draw"),
        log("p1,p2,winner", "1", "2", "draw"),
        log("left,right,winner", "L", "R", "="),
        log("a,b,outcome", "A wins", "B wins", "both"),
        log("White,Black,Result", "1-0", "0-1", "1/2-1/2"),
        log("white,black,result", "1", "0.0", "0.5"),
        log("white,black,result", "1", "-1", "0"),
        log("team1,team2,result", "10:9", "2:11", "0:0"),
        log("Team 1,Team 2,FT", "2-1", "0-3", "1-1"),
        log("home,away,FT,home_goals,away_goals", "yes,1,0", "yes,0,1", "yes,0,0"),
        "black,white,result\nBob,Ann,W\nZoë,Ann,B\nBob,Zoë,D\n",
        log("HomeTeam,AwayTeam,FTR", "H", "A", "D"),
        log("home,away,result", "1", "2", "X"),
        log("player,opponent,result", "W", "L", "D"),
        log("player,opponent,score,opponent_score", "1,0", "1,2", "1,1"),
        log("home_team,away_team,away_score,home_score", "9,10", "3,-1", "2.5,2.5"),
        log("model_a,model_b,winner_model_a,winner_model_b,winner_tie", "1,0,0", "0,1,0", "0,0,1"),
        "loser,winner,draw\nBob,Ann,False\nAnn,Zoë,\nBob,Zoë,True\n",
    ],
)
def test_the_usual_columns_and_results(read, text):
    assert read(text) == COUNTS


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (log("rot,blau,wie", "S", "N", "U"), {"result": "wie", "outcomes": "S,N,U"}),
        (log("rot,blau,r,b", "2,1", "0,4", "1,1"), {"scores": ["r", "b"]}),
        (log("rot,blau,Sieger", "rot", "Zoë", "remis"), {"winner": "Sieger"}),
        (log("rot,blau,winner", "0", "1", "2"), {"outcomes": [0, 1, 2]}),
        (log("black,white,result", "1", "0", "½"), {"players": "black,white"}),
        (log("model_b,model_a,winner", "b", "a", "tie"), {"players": "model_b,model_a"}),
    ],
)
def test_options_name_other_columns_and_results(read, text, options):
    assert read(text, **({"players": "rot,blau"} | options)) == COUNTS


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "cp1252")),
        *(PLAIN.replace(",", mark) for mark in (";", "\t", " , ", " ")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", ",,\n,,,,\n", "\n\n")),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Who won, left or right,,\n\n" + PLAIN + "# the end\n",
        "# " + PLAIN,
        f"```csv\n{PLAIN}```\n",
        PLAIN.replace("ë,Bob", "e\u0308,Bob\xa0"),
        PLAIN.replace("Zoë,Bob", "left,right,winner\nZoë,Bob"),
        "".join(f"| {line} |\n" for line in PLAIN.replace(",", " | ").split("\n")[:-1]).replace(
            "\n", "\n|---|---|---|\n", 1
        ),
        FRAME.to_csv(),
        FRAME.to_csv(sep=";", quoting=1, index=False),
        FRAME.to_json(orient="records", lines=True),
        FRAME.to_json(orient="records", indent=2),
    ],
    ids=lambda content: "",
)
def test_a_log_reads_the_same_however_it_is_saved(read, content):
    assert read(content) == COUNTS


def test_a_log_in_a_workbook(read):
    assert read(lambda file: FRAME.to_excel(file, startrow=2, startcol=1), "log.xlsx") == COUNTS


def test_names_are_text(read):
    assert read("winner,loser\n7,1.0\n007,1\n")[0] == ["007", "1", "1.0", "7"]
    assert read("winner,loser\nNA,007\n7,None\n")[0] == ["007", "7", "NA", "None"]
    assert read('{"winner": 7.0, "loser": "7b"}\n{"winner": 7, "loser": 8}')[0] == ["7", "7b", "8"]


@pytest.mark.parametrize(
    ("text", "wins"),
    [
        ("p1,p2,winner\n1,2,1\n2,1,1\n2,3,3\n", [[0, 2, 0], [0, 0, 0], [0, 1, 0]]),
        ("p1,p2,winner\n1,2,1\n2,1,1\n2,3,1\n", [[0, 1, 0], [1, 0, 1], [0, 0, 0]]),
        ("left,right,winner\na,b,a\nb,a,a\nd,a,d\n", [[0, 2, 0], [0, 0, 0], [1, 0, 0]]),
        ("p1,p2,result\n1,2,1\n2,1,1\n", [[0, 1], [1, 0]]),
    ],
)
def test_players_may_be_called_like_results(read, text, wins):
    assert read(text)[1] == wins


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "\nAnn,Bob,lfet\n", "line 6: the result 'lfet' is not known"),
        (PLAIN + "Ann,Bob,Zoë\n", "line 5: the result 'Zoë'"),
        (PLAIN + "Ann,Bob,\nAnn,Bob,lfet\n", "line 6: the result 'lfet'"),
        (log("a,b,result", "", "-", "?"), "no game with two players and a result"),
        (log("a,b,score_a,score_b", "1,0", "1,", "1,1"), "line 3: .* blank.*--skip-incomplete"),
        (log("away,home,result", "W", "L", "D"), 'players = "home,away"'),
        (log("black,white,result", "W", "L", "D"), 'players = "white,black"'),
        (log("b,a,result", "true", "false", "tie"), 'players = "a,b"'),
        (log("a,b,result", "0.3", "-0.4", "0.5"), "line 2: the result '0.3'"),
        (log("a,b,winner", "0.3", "1", "0.5"), "line 2: the result '0.3'"),
        ('{"winner": "a", "loser": "\\ud800"}', "line 1: a name has lost a character"),
        *(
            ('{"winner": "a", "loser": ' + "[" * depth + "]" * depth + "}", "line 1 is nested more")
            for depth in (100, 100_000)
        ),
        (PLAIN + "Ann, Ann ,left\n", "line 5: 'Ann' meets itself"),
        (PLAIN + "Ann, ,left\n", "line 5: the name in 'right' is blank"),
        (FRAME.to_csv() + "3,,,,why\n", "line 8: the name in 'left' is blank"),
        (FRAME.to_csv() + "3,Ann,Bob,lfet,\n", "line 8: the result"),
        (PLAIN + "Ann,Bob,left,right\n", "line 5 has more cells"),
        (PLAIN + '"Ann,Bob,left\nAnn,Bob,left\n', "line 5: check the quotes"),
        (PLAIN + '"Ann,Bob,left\n"Ann",Bob,left\n', "line 5: a name runs over"),
        (PLAIN.encode() + b"Zo\xeb,Ann,left\n", "line 5: a name has lost a character"),
        (log("a,b,result", "1", "0", "2"), "line [34]: the result.*outcomes"),
        (log("a,b,winner", "0", "1", "1"), "line 2: the result '0'.*outcomes"),
        (log("away,home,result", "2-0", "0-1", "1-1"), 'players = "home,away"'),
        (log("a,b,score_a,score_b", "1,0", "1,x", "1,1"), "line 3: 'score_b' holds 'x'"),
        (log("a,b,score_a,score_b", '"1,200",900', "1,2", "1,1"), "'1,200' is ambiguous"),
        (log("a,a,b,winner", "1,a", "1,a", "1,a"), "two columns are called 'a'"),
        (log("rot,blau,wie", "S", "N", "U"), "seem to be 'rot', 'blau', 'wie'.*players ="),
        ('{"winner": "a", "loser": "b"}\n\n{"winner": "a"}\n', "line 3: the name in 'loser'"),
        ('{"winner": "a", "loser": "b"}\n{"winner": \n', "line 2 is not JSON"),
        ('[{"winner": "a", "loser": "b"}, 3]', "record 2 is no JSON object"),
        ("[" * 200_000, "nested more than 100"),
        ("winner,loser\n", "no games"),
        ("", "it is empty"),
        ("winner,loser\n" + "".join(f"a{n},b{n}\n" for n in range(2501)), "past the limit"),
    ],
    ids=lambda text: text[-25:] if isinstance(text, str) else "bytes",
)
def test_a_fault_is_refused_with_its_line(read, text, message):
    with pytest.raises(hvi.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "ann,Bob,left\n", "'Ann' and 'ann' are rated as two players"),
        (log("a,b,winner", "a", "b", ""), "If they were drawn"),
        ("winner,loser,count\na,b,12\n", "each row counts as one game"),
    ],
)
def test_a_likely_slip_gives_a_warning(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + "Ann,Di,\nTBD,TBD,Postponed\n",
        log("white,black,result", "1-0", "0-1", "½-½") + "Ann,Di,*\nBob,Ann,P-P\n",
        log("a,b,score_a,score_b", "1,0", "0,1", "0,0") + "Ann,Di,NA,NA\nBob,Ann,,\n",
    ],
)
def test_unplayed_fixtures_are_skipped_and_counted(read, text):
    with hvi.toolkit.noted() as notes:
        assert read(text) == COUNTS
    assert ("skipped", "2 unplayed fixtures, the first in line 5") in notes


def test_a_sign_of_no_result_may_be_a_name_or_a_given_outcome(read):
    assert read("a,b,winner\nNA,EU,NA\n")[1] == [[0, 0], [1, 0]]
    assert read(log("a,b,result", "1", "2", ""), outcomes="1,2,") == COUNTS


def test_incomplete_games_are_skipped_on_request(read):
    text = log("a,b,score_a,score_b", "1,0", "0,1", "0,0") + "Ann,Di,3,\n,Ann,1,0\n"
    assert read(text, skip_incomplete=True) == COUNTS


def test_a_result_that_is_named_after_the_second_player_is_not_guessed(read):
    with pytest.raises(hvi.InputError, match="'away' is named in 'away_won'"):
        read(log("home,away,away_won", "0", "1", "0.5"), result="away_won")
    text = "away,home,home_won\nBob,Ann,yes\nZoë,Ann,no\nBob,Zoë,tie\n"
    assert read(text, result="home_won") == COUNTS


@pytest.mark.parametrize(
    ("results", "outcomes"),
    [
        (("0.75", "25%", "0.5"), None),
        (("1.25", "1.75", "1.5"), "1,2,1.5"),
        (("4", "2", "3"), "5,1"),
        (("2", "0.5", "1"), "3,0,1"),
        (("0.25", "0.75", "2"), "0,1,2"),
    ],
)
def test_a_result_may_be_a_share_of_a_win(read, results, outcomes):
    wins = [[0, 0.75, 0.25], [0.25, 0, 0], [0.75, 0, 0]]
    assert read(log("a,b,result", *results), outcomes=outcomes) == (COUNTS[0], wins, COUNTS[2])


def test_players_are_left_out_until_the_rest_have_enough_games(read):
    # Di has two games, but one of them is against Ed, who has no other.
    text = PLAIN + "Di,Ann,left\nEd,Di,left\n"
    assert read(text, min_games=2) == COUNTS
    with pytest.raises(hvi.InputError, match="Lower --min-games"):
        read(text, min_games=3)
    crowd = "".join(f"p{n},Ann,left\n" for n in range(5000))
    assert read(PLAIN + crowd, min_games=2) == COUNTS


def test_the_largest_group_has_most_players_and_then_most_games(read):
    assert read(PLAIN + "Al,Ed,left\n" * 9 + "X,Y,tie\nY,Z,tie\n", largest_group=True) == COUNTS
    with pytest.raises(hvi.InputError, match="No group is the largest"):
        read("winner,loser\na,b\nc,d\n", largest_group=True)
