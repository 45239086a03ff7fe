"""A disk that fills, or an output that is also an input, costs neither a file nor the answer."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import hvi_framework as hvi
from hvi_framework.cli import main

# A limit on the size of files fails a write halfway, as a full disk does.
LIMITED = """
import resource, signal, sys
from hvi_framework.cli import main

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
main(sys.argv[1:])
"""


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    assert stop.value.code == 2
    return capsys.readouterr().err


def test_a_full_disk_leaves_the_earlier_file_and_the_answer(tmp_path):
    (tmp_path / "a.nc").write_text("earlier")
    command = [sys.executable, "-B", "-c", LIMITED, "solve", "zero-sum-game", "-o", "a.nc"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (ended.returncode, "converged" in ended.stdout) == (2, True)
    assert ended.stderr.startswith("Error: Cannot write a.nc: File too large. Free some space")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no full device")
def test_a_full_standard_output_gets_one_message(monkeypatch, capsys):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        errors = refusal(capsys, "--version")
    assert errors.startswith("Error: Cannot write to standard output or a file: No space left")


def test_no_temporary_space_gets_one_message(monkeypatch, capsys):
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", list)
    assert "Set TMPDIR" in refusal(capsys, "verify", "hvi_classic")


def test_an_output_never_replaces_a_file_that_a_parameter_names(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hvi.save(hvi.solve(hvi.make_problem("zero-sum-game")), "a.nc")
    before = Path("a.nc").read_bytes()
    arguments = "solve", "program", "--param", "select=nearest=a.nc", "-o", "a.nc"
    assert "would overwrite" in refusal(capsys, *arguments)
    assert Path("a.nc").read_bytes() == before
    assert hvi.load("a.nc").attrs["status"] == "converged"
