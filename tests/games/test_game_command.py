import csv
import json
import re
from pathlib import Path
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd
import pytest

import hvi_framework as hvi
import hvi_games
from hvi_framework.cli import main

TOURNAMENT = Path(__file__).parents[2] / "examples" / "tournament.csv"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, *arguments, encoding="utf-8"):
        Path("game.csv").write_text(text, encoding=encoding)
        with catch_warnings(action="always"):
            simplefilter("ignore", DeprecationWarning)  # as Python does for a command's libraries
            with pytest.raises(SystemExit) as stop:
                main(["game", "game.csv", *arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def lines(output):
    return [re.split(r"\s{2,}", line) for line in output.splitlines()]


def test_a_rectangular_table_is_reported_by_label(run):
    text = "Payoffs\r\n\r\n;gauche;côté\r\nhaut;1,5;0\r\nbas;0;0,5\r\nrien;0;0\r\n"
    code, output, _ = run(text, encoding="cp1252")
    assert code == 0
    assert lines(output)[2] == ["value", "0.375"]
    assert lines(output)[4:] == [
        ["evidence", "optimality conditions"],
        ["read", "game.csv, 3 × 2 numbers with a decimal comma"],
        ["encoding", "game.csv is not Unicode, and is read as Windows-1252: 'côté'"],
        ["header", "line 3: 'gauche', 'côté'"],
        ["labels", "'haut', 'bas', 'rien'"],
        ["skipped", "line 1: 'Payoffs'"],
        [""],
        ["row player", "probability", "rating"],
        ["bas", "0.750000000", "0.375"],
        ["haut", "0.250000000", "0.375"],
        ["rien", "0.000000000", "0"],
        [""],
        ["column player", "probability", "rating"],
        ["côté", "0.750000000", "-0.375"],
        ["gauche", "0.250000000", "-0.375"],
    ]


def test_the_example_tournament(run):
    code, _, warnings = run(TOURNAMENT.read_text(), "--win-rates", "-o", "r.nc")
    result = hvi.load("r.nc")
    assert (code, warnings) == (0, "")
    # In a cycle of three, each is played in proportion to the margin between the other two.
    np.testing.assert_allclose(result.row_strategy * 18, [1, 1, 1, 9, 6, 0], atol=1e-12)
    np.testing.assert_allclose(result.column_strategy, result.row_strategy, atol=1e-12)
    assert result.row_rating.sel(row="random") == pytest.approx(-0.45 / 6 - 0.4 / 2 - 0.5 / 3)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,,1,0.25\nb,0,,1\nc,0.75,0,\n",
        ",c,a,b\na,25%,-,100%\nb,100%,0%,-\nc,-,75%,0%\n",
        "a,b,c\n0,1,0.25\n0,0,1\n0.75,0,0\n",
        ",A,B,C\na,0,1,0.25\nb,0,0,1\nc,0.75,0,0\n",
        ",1,0.25\n0,,1\n0.75,0,\n",
        ",a,b,c\na,,100,25\nb,0,,100\nc,75,0,\n",
        ",a,b,c\na,,4/4,1/4\nb,0/4,,4/4\nc,3/4,0/4,\n",
        ",vs. c,vs. a,vs. b\na,0.25,*,1\nb,1,0,*\nc,*,0.75,0\n",
        "name,2,1,3,Pts\n1. Ann,1,0,0.25,1.25\n2. Bob,0,0,1,1\n3. Cy,0,0.75,0,0.75\n",
        "name,1,2,3\nAnn,x,1,0.25\nBob,0,x,1\nCy,0.75,0,x\n",
        ",Win rate,a,b,c\na,0.6,,1,0.25\nb,0.5,0,,1\nc,0.4,0.75,0,\nAverage,,0.4,0.5,0.6\n",
        ",10,20,30\n10,0.5,1,0.25\n20,0,0.5,1\n30,0.75,0,0.5\n",
    ],
)
def test_win_rates_in_every_layout(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    payoff = hvi_games.read_game(tmp_path / "a.csv", win_rates=True)
    assert (4 * payoff).values.tolist() == [[0, 2, -1], [-2, 0, 2], [1, -2, 0]]
    assert payoff.row.values.tolist() == payoff.column.values.tolist()


def test_win_rates_between_two_teams_and_with_draws(tmp_path):
    (tmp_path / "a.csv").write_text(",x,y\na,1,0.75\nb,0.5,0\n")
    payoff = hvi_games.read_game(tmp_path / "a.csv", win_rates=True)
    assert payoff.values.tolist() == [[0.5, 0.25], [0, -0.5]]
    (tmp_path / "a.csv").write_text(",a,b\na,,0.5\nb,0.25,\n")
    with pytest.warns(UserWarning, match="row 'a' and column 'b'.*do not add up to 1"):
        assert hvi_games.read_game(tmp_path / "a.csv", win_rates=True)[0, 1] == 0.125


def test_a_mistyped_player_is_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text(",a,b,c\na,,1,0\nb,0,,1\nd,1,0,\n")
    with pytest.warns(UserWarning, match="row 'd' has no column"):
        hvi_games.read_game(tmp_path / "a.csv", win_rates=True)


@pytest.mark.parametrize(("label", "encoding"), [("камень", "cp1251"), ("剪刀", "gbk")])
def test_labels_in_another_code_page(run, label, encoding):
    text = f",a,b\n{label},1,2\nr,0,0\n"
    _, output, warnings = run(text, "--encoding", encoding, encoding=encoding)
    assert (label in output, warnings) == (True, "")
    with pytest.warns(UserWarning, match="looks garbled"):
        assert hvi_games.read_game("game.csv").values.tolist() == [[1, 2], [0, 0]]
    assert run(text + "ääö,0,0")[::2] == (0, "")


def test_labels_stay_text(run):
    names = ["=1+1", r"$\nosuch$ <b>", "[red]\x1b[2J\n模型"]
    frame = pd.DataFrame([[0, 1, -1], [-1, 0, 1], [1, -1, 0]], names, names)
    code, output, warnings = run(frame.to_csv(), "-o", "r.csv", "--plot", "r.svg")
    assert code == 0
    assert warnings == "" or warnings.startswith("Warning: No installed font")
    assert "\x1b" not in output
    assert r"[red]\x1b[2J 模型" in output
    assert "<b>" not in Path("r.svg").read_text(encoding="utf-8")
    with Path("r.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["strategy"] for row in rows] == ["'=1+1", *names[1:]] * 2
    assert [float(row["probability"]) for row in rows] == pytest.approx([1 / 3] * 6, abs=1e-15)


def test_python_takes_labelled_arrays_and_paths(tmp_path):
    frame = pd.DataFrame([[1, 0], [0, 3]], [2023, 2024], ["same", "same"])
    result = hvi_games.solve_game(frame)
    assert result.row_strategy.sel(row="2023") == 0.75
    hvi.save(result, tmp_path / "r.nc")
    assert hvi.load(tmp_path / "r.nc").identical(result)
    np.save(tmp_path / "a.npy", frame)
    from_file = hvi.solve(hvi.make_problem("matrix-game", payoff=tmp_path / "a.npy"))
    assert from_file.x.equals(result.x)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (",a,b\nr,1,\ns,3,4\n", [], "row 'r' and column 'b' is missing"),
        ("1,2\n,4\n", [], "row 2 and column 1 is missing"),
        (",a,b\na,,\nb,0.5,\n", ["--win-rates"], "row 'a' and column 'b' is missing"),
        (",a,b\nr,1,inf\n", [], "inf in row 'r' and column 'b'"),
        (",a,b\na,,6\nb,4,\n", ["--win-rates"], "6 in row 'a' and column 'b'"),
        (",a,b\na,,160\nb,40,\n", ["--win-rates"], "160 in row 'a' and column 'b'"),
        (",x,y\na,0.5,5.5\nb,0.4,0.2\n", ["--win-rates"], "5.5 in row 'a'"),
        (",a,b,c\na,,60,55%\nb,40,,70\nc,45%,30,\n", ["--win-rates"], "in one way"),
        (",x,y,z\na,0,.6,.1\nb,.2,0,.7\nc,.8,.1,0\n", ["--win-rates"], "--two-teams"),
        (",a,b,c,Ø\na,,.6,.2,.4\nb,.4,,.9,.65\nc,.8,.1,,.45\n", ["--win-rates"], '--ignore "Ø"'),
        (",x,y\na,1,0\n", ["--win-rates", "--same-players"], "not the same players"),
        ("p1,p2,outcome\n7,9,1\n9,8,0\n", [], "--matches"),
        ("winner,loser\nann,bob\n", ["--win-rates"], "--matches"),
        ("1,2\n", ["--key", "A"], "key applies only"),
        ("1,2\n", ["--sheet", "A"], "sheet applies only"),
        ("1,2\n", ["--bootstrap", "9"], "--bootstrap applies only with --matches"),
        ("1,2\n", ["--matches", "--tasks"], "only one of"),
        ("1,2\n", ["--ties", "-1"], "ties must be at least 0"),
        ("1,2\n", ["-o", "r.html"], ".csv, .json, .md, .xlsx or .nc"),
        (",10,20\n1,3,4\n2,5,6\n", [], "--header and --labels"),
        ("1,234;2\n", [], '--decimal ","'),
        ("1,2\n", ["--select", "leastnorm"], "Did you mean 'least-norm'"),
        (",a,note\nr,1,checked\n", [], "Only the first column may hold labels"),
        ("1,2\n", ["--encoding", "latin-99"], "encoding 'latin-99'"),
        ("1,2\n", ["-o", "game.csv"], "overwrite"),
    ],
)
def test_bad_input_exits_with_one_message(run, text, arguments, message):
    code, output, error = run(text, *arguments)
    assert (code, output) == (2, "")
    assert message in error


def test_flags_say_who_meets_whom(run):
    text = ",x,y,z\na,0,.6,.1\nb,.2,0,.7\nc,.8,.1,0\n"
    assert ["value", "0"] in lines(run(text, "--win-rates", "--same-players")[1])
    text = ",a,b\na,60,80\nb,40,30\n"
    assert ["value", "0.1"] in lines(run(text, "--win-rates", "--two-teams")[1])


@pytest.mark.parametrize(
    ("text", "arguments", "warning"),
    [
        (",a,b,c\na,,.6,.2\nb,.4,,.9\n", ["--win-rates"], "'c' is on one side only"),
        ("4,2,1\n2,3,0\n3,4,0.5\n4,3,1\n", [], "--matches"),
    ],
)
def test_another_likely_reading_gives_a_warning(run, text, arguments, warning):
    assert warning in run(text, *arguments)[2]


def test_win_rates_in_an_archive_with_nan_on_the_diagonal(tmp_path, capsys):
    file = str(tmp_path / "a.npz")
    np.savez(file, rates=[[np.nan, 0.25], [0.75, np.nan]], other=[[1]])
    with pytest.raises(SystemExit, match="2"):
        main(["game", file, "--win-rates"])
    assert '--key "rates"' in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main(["game", file, "--win-rates", "--key", "rates"])
    assert ["1", "0.000000000", "-0.25"] in lines(capsys.readouterr().out)


def test_a_near_tie_is_pointed_out_and_settled_by_the_flag(run):
    text = ",l,r\nup,0.142857,0\nup too,0.14285714,0\ndown,0,0.2\n"
    assert re.search("A near tie decides the answer: 'up.*--ties 1e-05", run(text)[2])
    assert run(text, "--ties", "0")[2] == ""
    _, output, warnings = run(text, "--ties", "1e-6")
    shares = {line[0]: float(line[1]) for line in lines(output) if line[0].startswith("up")}
    assert (shares, warnings) == ({"up": pytest.approx(7 / 24, 1e-5), "up too": shares["up"]}, "")
    # These are as near, but neither is played.
    assert run(",l,r\na,1,0\nb,0,1\nc,0.1,0.1\nd,0.1000001,0.1\n")[2] == ""


def test_a_log_is_rated_and_written_in_every_format(run):
    names = ["=1+1", "<b>|*x*", "007"]
    games = [(0, 1), (1, 2), (2, 0), (2, 0), (0, 2)]
    text = "champ,other\n" + "".join(f"{names[a]},{names[b]}\n" for a, b in games)
    flags = ["--matches", "--winner", "champ", "--loser", "other", "--bootstrap", "5"]
    for name in ("r.csv", "r.json", "r.md", "r.xlsx", "r.nc"):
        code, output, warnings = run(text, *flags, "-o", name)
        assert (code, warnings) == (0, "")
    assert ["never met", "0 of 3 pairs"] in lines(output)
    assert re.search("rating +2.5% +97.5% +in play +Bradley-Terry +games", output)
    ratings = json.loads(Path("r.json").read_text(encoding="utf-8"))["ratings"]
    shares = {line["strategy"]: line["probability"] for line in ratings}
    assert shares == pytest.approx(dict(zip(names, [3 / 7, 1 / 7, 3 / 7], strict=True)))
    expected = pd.DataFrame(ratings)
    saved = pd.read_csv("r.csv", dtype={"strategy": str}).replace("'=1+1", "=1+1")
    pd.testing.assert_frame_equal(saved, expected)
    pd.testing.assert_frame_equal(
        pd.read_excel("r.xlsx", dtype=expected.dtypes.to_dict()), expected
    )
    assert r"| &#60;b&#62;\|\*x\* | 0.142857143 |" in Path("r.md").read_text(encoding="utf-8")
    assert hvi.load("r.nc").rating_low.values.tolist() == expected.rating_low.tolist()


def test_tasks_are_reported_with_their_weights(run):
    text = "agent,licence,reward,seconds\nfast,MIT,10,2\ngood,none,30,9\nslow,MIT,15,9\n"
    _, output, _ = run(text, "--tasks", "--lower-is-better", "seconds", "--ignore", "licence")
    assert ["slow", "0.000000000", "0.125"] in lines(output)
    assert lines(output)[-3:-1] == [["task", "weight", "rating"], ["reward", "0.500000000", "-0.5"]]


def test_flags_settle_numeric_labels(run):
    _, output, _ = run(",10,20\n1,3,4\n2,5,6\n", "--header", "--labels", "--select", "none")
    assert ["10", "1.000000000", "-5"] in lines(output)


def test_an_accuracy_out_of_reach_exits_with_1(run):
    code, output, _ = run("1,0\n0,2\n", "--tol", "1e-20")
    assert (code, lines(output)[0]) == (1, ["status", "stalled"])
    assert ["1", "0.666666667", "0.6666666667"] in lines(output)


@pytest.mark.parametrize(
    "text",
    [
        "maze,pong,agent\n9,1,ash\n2,7,elm\n5,,oak\n",
        "maze;agent;pong;chess\n9;ash;1\n2;elm;7\nn/a;oak;3\n",
        "Rank,agent,maze,pong\n1,ash,9,1\n2,oak,-,-\n3,elm,2,7\n",
        ",agent,maze,pong\n0,oak,NaN,4\n1,ash,9,1\n2,elm,2,7\n",
        "agent,maze,pong\nash,9,1\nelm,2,7\noak,5,\nfir,3,\n",
    ],
)
def test_scores_may_have_gaps_and_their_names_in_any_column(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    scores = hvi_games.read_game(tmp_path / "a.csv", tasks=True, skip_incomplete=True)
    expected = {"maze": {"ash": 9, "elm": 2}, "pong": {"ash": 1, "elm": 7}}
    assert scores.to_pandas().to_dict() == expected


@pytest.mark.parametrize(
    ("text", "flags", "code", "words"),
    [
        ("x,s,t\na,1,0\nb,0,1\nc,1,\n", "--tasks", 2, "with --skip-incomplete"),
        ("x,s,t\na,1,0\nb,0,1\nc,1,\n", "--tasks --skip-incomplete", 0, "1 of 3: 'c'"),
        ("x,s,t\na,1,0\nb,0,1\nc,1,l\n", "--tasks --skip-incomplete", 2, "not a number"),
        ("x,s,t\na,1,0\nb,0,\n", "--tasks --skip-incomplete", 2, '--ignore "t"'),
        ("x,Mean,s,t\na,2,1,3\nb,3,4,2\nc,,1,\n", "--tasks --skip-incomplete", 2, "a summary"),
        ("s,t,x\n9%,1%,Ash 4\n2%,7%,R&amp;D 2\n", "--tasks", 0, "'Ash 4', 'R&amp;D 2'"),
        ("s,t\n9,~5\n2,~3\n", "--tasks", 2, "not a number"),
        ("s,x,note\n9,ash,new\n2,elm,old\n", "--tasks", 2, '--ignore "note"'),
        ("model,s,note\n70,1,new\n13,2,old\n", "--tasks", 2, '--ignore "note"'),
        ("s,t,note\n9,1,new\n2,2,new\n", "--tasks", 2, '--ignore "note"'),
        ("n,x,t\n1,a,5\n2,b,7\n3,c,6\n", "--tasks", 2, "data or row numbers"),
        ("x,s\na,1\n", "--skip-incomplete", 2, "only with --matches or --tasks"),
        ("x,s\na,1\n", "--min-games 2", 2, "only with --matches"),
        ("a,b,result\nx,y,1-1\nx,y,1-0\nv,w,1-0\n", "--matches --min-games 2", 0, "'v', 'w'"),
        ("a,b,result\nx,y,1-1\nx,y,1-0\nv,w,1-0\n", "--matches --largest-group", 0, "'v', 'w'"),
    ],
)
def test_the_flags_that_leave_something_out(run, text, flags, code, words):
    found, *printed = run(text, *flags.split())
    assert (found, words in "".join(printed)) == (code, True)
