"""Kernels compile whether or not Numba has a folder for its cache."""

import importlib.util
import os
import pty
import subprocess
import sys

import numba
import pytest

SOURCE = """
from hvi_framework.linalg.compiling import compiled

@compiled({signature})
def double(x):
    return 2 * x
"""


def load(folder, signature):
    file = folder / "kernel.py"
    file.write_text(SOURCE.format(signature=signature))
    spec = importlib.util.spec_from_file_location("kernel", file)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(autouse=True)
def no_cache_of_the_user(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")


@pytest.mark.parametrize("signature", ["", "'(f8,)'"])
def test_a_kernel_runs_where_nothing_can_be_written(tmp_path, monkeypatch, signature):
    # Unlike permissions, a file in place of a folder stops the superuser too.
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert load(tmp_path, signature).double(1.5) == 3


def test_a_kernel_is_cached_where_it_can_be(tmp_path):
    assert load(tmp_path, "").double(1.5) == 3
    assert list(tmp_path.glob("__pycache__/*.nbi"))


def test_a_cache_that_cannot_be_read_or_written_is_passed_over(tmp_path):
    load(tmp_path, "'(f8,)'")
    (index,) = tmp_path.glob("__pycache__/*.nbi")
    index.unlink()
    index.mkdir()
    assert load(tmp_path, "").double(1.5) == load(tmp_path, "'(f8,)'").double(1.5) == 3


COMMAND = """
import hvi_framework as hvi
from hvi_framework.cli import main

def run():
    from kernel import double
    double(1.5), double(1)

class Plugin:
    @hvi.hookimpl
    def hvi_commands(self):
        return {"double": run}

hvi.register(Plugin())
main(["double"])
"""


def test_the_command_tells_a_terminal_once_that_it_compiles(tmp_path):
    def told():
        screen, terminal = pty.openpty()
        subprocess.run([sys.executable, "-c", COMMAND], cwd=tmp_path, stderr=terminal, check=True)
        os.write(terminal, b"end")
        text = os.read(screen, 10_000).decode()
        os.close(screen), os.close(terminal)
        return text.count("Compiling for first use")

    (tmp_path / "kernel.py").write_text(SOURCE.format(signature=""))
    assert (told(), told()) == (1, 0)
