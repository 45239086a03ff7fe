"""What a study refuses before it runs, and what the key of a cell depends on."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import hvi_framework as hvi
from hvi_framework.cli import main
from hvi_framework.study.fingerprints import Fingerprints
from hvi_framework.study.planning import Plan
from hvi_framework.study.reading import read_study

PROBLEM = '[[problems]]\nname = "zero-sum-game"\n'
METHOD = '[[methods]]\nname = "dante"\n'
BOTH = PROBLEM + METHOD


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "There are no problems"),
        ("title = ", "not valid TOML"),
        (PROBLEM + '[methods]\nname = "dante"', "double brackets"),
        ("seed = [1]\n" + BOTH, "Did you mean 'seeds'"),
        ("seeds = [1, 1]\n" + BOTH, "seed 1 occurs twice"),
        ("seeds = [-1]\n" + BOTH, "at least 0"),
        ("seeds = 1_000_000_000_000\n" + BOTH, "past the limit"),
        ("seeds = 150_000\n" + BOTH + "sweep.alpha = [1, 2]", "300,000 entries, past the limit"),
        ("title = 3\n" + BOTH, "title must be text"),
        ("theorems = 1\n" + BOTH, "true or false"),
        ('metrics = ["eror"]\n' + BOTH, "Did you mean 'error'"),
        (BOTH + "[budget]\niterations = 5", "Did you mean 'max_iterations'"),
        (BOTH + "[budget]\nmax_seconds = -1", "greater than 0"),
        (BOTH + "[quick]\nmax_iterations = 0", "at least 1"),
        (BOTH + "[report]\ntargets = [0]", "greater than 0"),
        (BOTH + '[report]\ncosts = ["second"]', "Did you mean 'seconds'"),
        (BOTH + '[report]\naccuracy = "eror"', "Did you mean 'error'"),
        (BOTH + '[[methods]]\nname = "dnte"', "[[methods]] number 2: Unknown method 'dnte'"),
        (BOTH + "[[methods]]\nlabel = 'a'", "no name"),
        (BOTH + "label = ' '", "label is empty"),
        (BOTH + METHOD, "method 'dante' occurs twice"),
        (BOTH + "alpha = 1", "Options go in options"),
        (BOTH + "sweep.alfa = [1]", "Did you mean 'alpha'"),
        (BOTH + "sweep.alpha = 1", "must be a list"),
        (BOTH + "sweep.alpha = []", "at least one entry"),
        (BOTH + "sweep.alpha = [1, 1.0]", "occurs twice"),
        (BOTH + "sweep.alpha = [1, -1]", "greater than 0"),
        (BOTH + "sweep.alpha = [1]\noptions.alpha = 2", "both swept and fixed"),
        (BOTH + "options.tol = 1", "Write budget"),
        (BOTH + "options.relaxation = 5", "at most 1"),
        (BOTH + 'problems = ["game"]', "Unknown entry of problems"),
        (BOTH + '[[problems]]\nname = "planed"', "Did you mean 'planted'"),
        (BOTH + '[[problems]]\nname = "none.toml"', "does not exist"),
        (BOTH + '[[problems]]\nname = "planted"\nsweep.n = [5, 0]', "'planted, n=0': n must be"),
        (BOTH + "tune.alfa = [1]", "Did you mean 'alpha'"),
        (BOTH + "tune.alfa.times_default = [1]", "Did you mean 'alpha'"),
        (BOTH + "tune.alpha = 1", "tune.alpha must be a list"),
        (BOTH + "tune.alpha = [1, 2, -1]", "greater than 0"),
        (BOTH + "tune.alpha = [1, 1.0]", "occurs twice"),
        (BOTH + "tune.alpha.times = [1]", "times_default"),
        (BOTH + "tune.alpha.times_default = [0]", "greater than 0"),
        (BOTH + "tune.beta_decay.times_default = [1, 9]", "less than 1"),
        (BOTH + "tune.momentum.times_default = [1]", "nothing to multiply"),
        (BOTH + "tune.alpha = [1]\nsweep.alpha = [2]", "both tuned and fixed or swept"),
        (BOTH + "tune.alpha = [1, 2]\n[tuning]\nseeds = 150_000", "300,000 entries"),
        (BOTH + "[tuning]\nseed = 1", "Did you mean 'seeds'"),
        (BOTH + '[tuning]\nmetric = "eror"', "Did you mean 'error'"),
        (METHOD + PROBLEM + "reference = true", 'as in reference = "auto"'),
        (METHOD + PROBLEM + 'reference = "atuo"', "Did you mean 'auto'"),
        (METHOD + PROBLEM + 'reference = { name = "auto", tol = 1 }', "reference key"),
        (METHOD + PROBLEM + "x0 = [1, 2, 3]", "shape"),
        (METHOD + PROBLEM + "random_start = [1]", "[low, high]"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(hvi.InputError, match=r"bad\.toml") as refusal:
        hvi.study.run(tmp_path / "bad.toml", tmp_path / "out")
    assert message in str(refusal.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "study.toml"], "Give a folder"),
        (["--out", "out", "--jobs", "0"], "at least 1"),
        (["--out", "out", "--jobs", "1", "--scheduler", "x"], "not both"),
    ],
)
def test_the_command_refuses_bad_flags(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(BOTH)
    with pytest.raises(SystemExit, match="2"):
        main(["study", "run", "study.toml", *flags])
    assert message in capsys.readouterr().err


def test_an_object_that_cannot_travel_is_refused():
    lock = threading.Lock()
    problem = hvi.Problem(hvi.Function(lambda x: lock and x), x0=[1])
    with pytest.raises(hvi.InputError, match="cannot be sent to a worker"):
        Plan(read_study({"problems": [problem], "methods": ["auto"]})).cells()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_the_same_study(tmp_path, encoding):
    (tmp_path / "a.toml").write_text('title = "Café"\n' + BOTH, encoding, newline="\r\n")
    assert read_study(tmp_path / "a.toml").title == "Café"


def test_a_stray_byte_is_refused_in_a_label_and_ignored_in_a_comment(tmp_path):
    file, text = tmp_path / "a.toml", f'title = "Größe × Länge"\n{BOTH}'.encode()
    file.write_bytes(text + b"# caf\xe9")
    assert read_study(file).title == "Größe × Länge"
    file.write_bytes(text + b'label = "caf\xe9"')
    with pytest.raises(hvi.InputError, match="no character, in line 6"):
        read_study(file)


def test_quick_shrinks_the_seeds_the_budget_the_problem_and_the_sweep():
    study = {
        "seeds": 5,
        "budget": {"max_iterations": 1000, "max_operator_calls": 10},
        "quick": {"max_iterations": 7, "max_operator_calls": 50},
        "problems": [{"name": "planted", "parameters": {"n": 30}, "quick": {"n": 4}}],
        "methods": [{"name": "dante", "sweep": {"alpha": [1, 2, 3]}, "quick": {"alpha": [2]}}],
    }
    small = read_study(study, quick=True)
    cells = Plan(small).cells()
    assert [(cell.seed, cell.variant.method.alpha) for cell in cells] == [(0, 2), (1, 2)]
    assert (cells[0].job.budget.max_iterations, cells[0].job.budget.max_operator_calls) == (7, 10)
    assert small.problems[0].build(0).shape == (4,)
    assert len(Plan(read_study(study)).cells()) == 15


def test_the_key_follows_a_file_beside_the_study(tmp_path):
    text = METHOD + '[[problems]]\nname = "inpainting"\nparameters.image = "image.npy"'
    (tmp_path / "study.toml").write_text(text)
    keys = []
    for shade in (0.5, 0.25, 0.5):
        np.save(tmp_path / "image.npy", np.full((3, 3), shade))
        keys += [cell.key for cell in Plan(read_study(tmp_path / "study.toml")).cells()]
    assert keys[0] == keys[2] != keys[1]


SCRIPT = """
import dataclasses, enum, functools
import attrs, numpy as np
import hvi_framework as hvi

SCALE = {"a", "b", 2}

class Kind(enum.Enum):
    PLAIN = 3

@dataclasses.dataclass
class Weights:
    size: float = 4

@functools.cache
def helper(k):
    return helper(k - 1) if k else 5

@attrs.frozen
class Mine(hvi.Method):
    step: float = hvi.options.number(6, above=0)

    @functools.cached_property
    def gain(self):
        return 7

    @staticmethod
    def damp(x, by=8):
        return np.tanh(x / by)

    def iterate(self, problem, x, rng):
        yield hvi.Iterate(self.damp(x) * helper(1) * len(SCALE) * Weights().size * Kind.PLAIN.value)

def unrelated():
    return 9
"""


def digest_of(script):
    scope = {"__name__": "__main__"}
    exec(script, scope)
    return Fingerprints()(scope["Mine"]())


@pytest.mark.parametrize("digit", "2345678")
def test_an_edit_to_anything_that_a_method_uses_changes_its_digest(digit):
    assert digest_of(SCRIPT.replace(digit, "10")) != digest_of(SCRIPT)


def test_other_edits_and_other_processes_do_not():
    assert digest_of("# a comment\n" + SCRIPT.replace("9", "10")) == digest_of(SCRIPT)
    documented = SCRIPT.replace("rng):\n", 'rng):\n        "It yields once."\n')
    assert digest_of(documented) == digest_of(documented.replace("once", "x")) == digest_of(SCRIPT)
    ending = "from hvi_framework.study.fingerprints import *; print(Fingerprints()(Mine()))"
    environment = os.environ | {"PYTHONHASHSEED": "123"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT + ending], env=environment)
    assert printed.decode().strip() == digest_of(SCRIPT)


def test_swept_blocks_that_print_alike_have_labels_of_their_own():
    regions = [hvi.Box(np.full(9, -size), 1) for size in (1, 2)]
    method = {"name": lambda region: hvi.Dante(), "sweep": {"region": regions}}
    study = read_study({"problems": ["zero-sum-game"], "methods": [method]})
    assert len({variant.title for variant in study.methods}) == 2
