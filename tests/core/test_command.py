import io
import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from PIL import Image

import hvi_framework as hvi
from hvi_framework.cli import main

GAME = "zero-sum-game"


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(list(arguments))
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ending.value.code, out=out, err=err)

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_list_names_everything_that_is_registered(command):
    shown = command("list")
    assert shown.code == 0
    assert {*hvi.methods(), *hvi.problems(), "tos", "km", "distance"} <= set(shown.out.split())


def test_solve_prints_the_answer_and_show_prints_it_again(command):
    solved = command("solve", GAME, "-o", "r.nc")
    assert (solved.code, solved.err) == (0, "")
    rows = dict(line.split(maxsplit=1) for line in solved.out.splitlines())
    assert (rows["status"], rows["x"]) == ("converged", "[11 10]")
    assert rows["evidence"] == "optimality conditions"
    assert float(rows["error_estimate"]) <= 1e-8
    assert command("show", "r.nc") == solved


def test_set_goes_to_the_method_and_param_to_the_problem(command):
    line = "solve inpainting --param size=4 --param missing=.25 --method dante --max-iterations 2"
    line += " --set alpha=1e-1 --set warm-start=anchor --set encoding=tos --json -o r.nc"
    solved = command(*line.split())
    facts = strict_json(solved.out)
    assert (solved.code, facts["status"], facts["iterations"]) == (0, "completed", 2)
    assert (facts["options"]["alpha"], facts["options"]["warm_start"]) == (0.1, "anchor")
    assert facts["tracking_bound"] is None
    assert np.shape(facts["x"]) == (4, 4)
    np.testing.assert_array_equal(facts["x"], hvi.load("r.nc").x)
    assert strict_json(command("show", "r.nc", "--json").out) == facts


def test_an_unfinished_run_exits_with_one_and_is_saved(command):
    assert command("solve", "planted", "--max-iterations", "1", "-o", "r.nc").code == 1
    assert hvi.load("r.nc").attrs["status"] == "budget_exhausted"


@pytest.mark.filterwarnings("default::hvi_framework.StepWarning")
def test_a_warning_is_one_line_on_standard_error(command):
    line = f"solve {GAME} --method dante --set step=9 --set max_inner_steps=2 --max-iterations 2"
    solved = command(*line.split(), "--json")
    assert solved.err.startswith("Warning: step=9 is outside")
    assert solved.err.count("\n") == 1
    assert strict_json(solved.out)["iterations"] == 2


def test_plot_draws_a_picture(command):
    assert command("solve", GAME, "--plot", "figure.png").code == 0
    with Image.open("figure.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 10


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve zero-sum-gmae", "Did you mean 'zero-sum-game'"),
        ("solve missing.toml", "missing.toml does not exist"),
        (f"solve {GAME} --method dnate", "Did you mean 'dante'"),
        (f"solve {GAME} --method dante --set alpha=big", "alpha must be a number"),
        (f"solve {GAME} --set alpha", "key=value"),
        (f"solve {GAME} --set method=dante", "not a method option"),
        (f"solve {GAME} --set x0=[1,2,3]", "x0 has shape (3,)"),
        (f"solve {GAME} --tol nan", "tol holds NaN"),
        (f"solve {GAME} --plot figure.bmp", ".png"),
        (f"solve {GAME} -o nowhere/r.nc", "nowhere"),
        (f"solve {GAME} -o a.png --plot a.png", "overwrite"),
        ("solve planted --param n=1e12", "past the limit"),
        ("solve inpainting --param image=mine.png --plot mine.png", "overwrite"),
        ("solve mine.png --param n=1", "--param applies to catalogue problems"),
        ("show missing.nc", "missing.nc"),
        ("show mine.png", "mine.png"),
    ],
)
def test_bad_input_gives_one_message_and_exit_code_two(command, tmp_path, line, message):
    (tmp_path / "mine.png").write_text("mine")
    refused = command(*line.split())
    assert (refused.code, refused.out, refused.err.count("\n")) == (2, "", 1)
    assert message in refused.err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"mine.png": "mine"}


@pytest.mark.parametrize("line", ["slove", "solve", f"solve {GAME} --tol small", "list --json"])
def test_bad_usage_exits_with_two(command, line):
    assert command(*line.split()).code == 2


def test_the_text_of_a_user_stays_text(command, game, tmp_path):
    name = r"[/red] <b>&x $\frac$ {0}"
    hvi.save(hvi.solve(attrs.evolve(game, name=name)), "r.nc")
    assert name in command("show", "r.nc", "--plot", "figure.svg").out
    assert "<b>" not in (tmp_path / "figure.svg").read_text(encoding="utf-8")
    assert "[/red]" in command("solve", GAME, "--method", "[/red]").err
    assert "[red]" in command("[red]").err


def test_a_name_cannot_steer_the_terminal(command, game):
    title = "\x1b]0;title\x07"
    hvi.save(hvi.solve(attrs.evolve(game, name=title, metrics={title: sum})), "r.nc")
    for printed in (command("show", "r.nc").out, command("solve", f"{title}.toml").err):
        assert "title" in printed
        assert "\x1b" not in printed


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_output_survives_a_terminal_with_no_greek(command, monkeypatch, game, encoding):
    hvi.save(hvi.solve(attrs.evolve(game, name="jeu γ 博弈")), "r.nc")
    stream = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    monkeypatch.setattr(sys, "stdout", stream)
    for line in ("list", "--help", "solve --help", "show r.nc", "show r.nc --json"):
        assert command(*line.split()).code == 0
    assert b"[11 10]" in stream.buffer.getvalue()


@pytest.mark.filterwarnings("default::hvi_framework.PluginWarning")
def test_commands_of_plugins_can_be_added_broken_or_contested(command, plug):
    def greet(name: str):
        print(f"Hello, {name}.")

    def unusable(argument: complex | dict):
        raise AssertionError

    plug("first", hvi_commands={"greet": greet, "twice": greet, "unusable": unusable})
    plug("second", hvi_commands={"twice": greet})
    greeted, contested = command("greet", "you"), command("twice", "you", "--loudly")
    assert (greeted.code, greeted.out) == (0, "Hello, you.\n")
    assert "'unusable' of the plugin 'first' failed to load" in greeted.err
    assert contested.code == 2
    assert "'first' and 'second'" in contested.err


ANNOUNCING = """
import sys
import hvi_framework as hvi
from hvi_framework.cli import main

def announce(x):
    print("running", file=sys.stderr, flush=True)
    return 0

@hvi.hookimpl
def hvi_metrics():
    return {"announce": lambda problem: announce}

hvi.register(sys.modules[__name__])
main()
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_saves_the_partial_result_and_exits_with_130(tmp_path):
    line = "solve planted --method dante --max-iterations 1000000000 --max-seconds 60 -o r.nc"
    with subprocess.Popen(
        [sys.executable, "-c", ANNOUNCING, *line.split()],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert process.stderr.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert process.returncode == 130
    assert "interrupted" in out
    assert "Traceback" not in err
    result = hvi.load(tmp_path / "r.nc")
    assert result.attrs["status"] == "interrupted"
    assert result.attrs["iterations"] >= 1
    assert np.isfinite(result.x).all()


HEAVY = {"numba", "matplotlib", "xarray", "pandas", "h5py", "joblib", "dask", "scipy.optimize"}


def test_import_and_help_load_nothing_heavy():
    code = (
        "import atexit, sys, hvi_framework\n"
        "print(*sys.modules)\n"
        "atexit.register(lambda: print(*sys.modules))\n"
        "from hvi_framework.cli import main\n"
        "main(['--help'])"
    )
    lines = subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").splitlines()
    assert not set(lines[0].split()) & {*HEAVY, "typer", "rich"}
    assert not set(lines[-1].split()) & {*HEAVY, "pytest", "hypothesis"}
    assert "hvi_catalog" in lines[-1].split()


def test_explain_prints_the_plan_and_solves_nothing(command):
    shown = command("solve", "planted-lp", "--explain")
    assert (shown.code, shown.out) == (0, f"{hvi.explain(hvi.make_problem('planted-lp'))}\n")
    assert "1. optimal-face" in shown.out
    assert (
        "1. continuation"
        in command("solve", "planted-lp", "--explain", "--set", "inner=newton").out
    )
    refused = command("solve", "planted-lp", "--explain", "--method", "dante")
    assert (refused.code, "Leave out --method" in refused.err) == (2, True)
