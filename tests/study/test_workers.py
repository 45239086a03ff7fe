"""The command, with real processes: killed, resumed, interrupted, and on a Dask cluster."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import pytest
import xarray as xr

import hvi_framework as hvi
from hvi_framework.study import workers

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends signals")]

# While the file $GATE exists, the cell with step 0.3 writes down who runs it, and waits.
PLUGIN = """
import os, pathlib, time
import attrs
import hvi_framework as hvi

@attrs.frozen
class Noisy(hvi.Method):
    step: float = 0.1

    def iterate(self, problem, x, rng):
        gate = pathlib.Path(os.environ["GATE"])
        if self.step == 0.3 and gate.exists():
            gate.with_suffix(".new").write_text(f"{os.getpid()} {os.getppid()}")
            gate.with_suffix(".new").rename(gate.with_suffix(".waiting"))
            while gate.exists():
                time.sleep(0.05)
        while True:
            x = x - self.step * problem.lower.forward(x) + 0.01 * rng.standard_normal(x.shape)
            yield hvi.Iterate(x)

@hvi.hookimpl
def hvi_methods():
    return {"noisy": Noisy}
"""
STUDY = """
seeds = [0, 1]
budget = { max_iterations = 20 }
metrics = ["error"]
theorems = false

[[problems]]
name = "planted"
parameters = { n = 6 }

[[problems]]
name = "mine.toml"

[[methods]]
name = "dante"

[[methods]]
name = "noisy"
sweep = { step = [0.1, 0.2, 0.3, 0.4] }
"""
PROBLEM = '[[lower]]\ntype = "squared-distance"\ncenter = "center.csv"\n'


class Lab:
    """A folder with a study and an installed plugin."""

    def __init__(self, folder):
        self.folder, self.gate = folder, folder / "gate"
        record = folder / "site" / "noisy-1.0.dist-info"
        record.mkdir(parents=True)
        (record / "METADATA").write_text("Metadata-Version: 2.1\nName: noisy\nVersion: 1.0\n")
        (record / "entry_points.txt").write_text("[hvi_framework]\nnoisy = noisy\n")
        files = {"site/noisy.py": PLUGIN, "study.toml": STUDY, "mine.toml": PROBLEM}
        for name, text in {**files, "center.csv": "1\n2\n3\n"}.items():
            (folder / name).write_text(text)
        path = os.pathsep.join([str(folder / "site"), os.environ.get("PYTHONPATH", "")])
        self.environment = os.environ | {"PYTHONPATH": path, "GATE": str(self.gate)}

    @contextmanager
    def start(self, *arguments, **more):
        command = [sys.executable, "-m", *map(str, arguments)]
        with subprocess.Popen(command, env=self.environment, **more) as process:
            try:
                yield process
            finally:
                process.kill()

    def study(self, *flags):
        files = self.folder / "study.toml", "--out", self.folder / "out"
        return self.start("hvi_framework", "study", "run", *files, "--no-report", *flags)

    def run(self, *flags):
        with self.study(*flags) as process:
            assert process.wait(300) == 0
        return self.results()

    def results(self):
        return hvi.load(self.folder / "out" / "results.nc")

    def waiting(self):
        """The process that has reached the gate, and its parent."""
        file = self.gate.with_suffix(".waiting")
        wait_until(file.exists)
        return map(int, file.read_text().split())


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def numbers(results):
    clocks = ["seconds", "cpu_seconds"]
    timeless = results.drop_vars(clocks).drop_sel(quantity=clocks)
    return timeless.assign_attrs(cells_reused=0)


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    results = Lab(tmp_path_factory.mktemp("unbroken")).run("--jobs", 1)
    assert results.attrs["cells"] == 20
    assert set(results.status.values.flat) <= {"completed", "converged", "budget_exhausted"}
    return numbers(results)


def test_a_killed_study_resumes_on_two_workers_and_notices_an_edited_plugin(lab, unbroken):
    psutil = pytest.importorskip("psutil")
    lab.gate.touch()
    with lab.study("--jobs", 1) as process:
        child = psutil.Process(next(lab.waiting()))
        wait_until(lambda: len(list(lab.folder.glob("out/cells/[!.]*"))) == 3)
        process.kill()
    with suppress(psutil.NoSuchProcess):  # its worker must not be left behind
        wait_until(lambda: child.status() == psutil.STATUS_ZOMBIE)
    lab.gate.unlink()

    resumed = lab.run("--jobs", 2)
    assert resumed.attrs["cells_reused"] == 3
    xr.testing.assert_identical(numbers(resumed), unbroken)

    (lab.folder / "site" / "noisy.py").write_text(PLUGIN.replace("0.01 *", "0.002 *"))
    edited = lab.run("--jobs", 1)
    assert edited.attrs["cells_reused"] == 4
    assert edited.seconds.sel(solver="dante").equals(resumed.seconds.sel(solver="dante"))
    assert not (edited.x == resumed.x).sel(solver="noisy").any()


def test_ctrl_c_saves_the_finished_cells(lab):
    lab.gate.touch()
    with lab.study("--jobs", 1) as process:
        lab.waiting()
        wait_until(lambda: len(list(lab.folder.glob("out/cells/[!.]*"))) == 3)
        process.send_signal(signal.SIGINT)
        assert process.wait(300) == 130
    results = lab.results()
    first = results.status.sel(problem="planted", seed=0)
    assert results.attrs["status"] == "interrupted"
    assert first.sel(solver="noisy", step=[0.1, 0.3]).values.tolist() == ["completed", "pending"]


def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(lab, unbroken, tmp_path_factory):
    pytest.importorskip("distributed")
    elsewhere = tmp_path_factory.mktemp("cluster")
    card = elsewhere / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    lab.gate.touch()
    with ExitStack() as stack:

        def dask(*arguments):
            flags = [*local, "--scheduler-file", card]
            return stack.enter_context(lab.start("dask", *arguments, *flags, cwd=elsewhere))

        dask("scheduler", "--port", 0)
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        flags = ["--nthreads", 1, "--no-nanny", "--local-directory", elsewhere]
        started = {worker.pid: worker for worker in (dask("worker", *flags) for _ in range(2))}
        address = json.loads(card.read_text())["address"]
        with lab.study("--scheduler", address) as process:
            _, holder = lab.waiting()
            started[holder].kill()
            lab.gate.unlink()
            assert process.wait(300) == 0
    xr.testing.assert_identical(numbers(lab.results()), unbroken)


@pytest.mark.parametrize("had_one", [False, True])
def test_a_scheduler_with_no_workers_is_reported(tmp_path, monkeypatch, capsys, had_one):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_PATIENCE", 0.2)
    if had_one:  # as if the last worker left just after the start
        answers = iter([{"gone": 1}])
        monkeypatch.setattr(distributed.Client, "nthreads", lambda client: next(answers, {}))
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    study = {"problems": ["zero-sum-game"], "methods": ["auto"]}
    with (
        distributed.LocalCluster(n_workers=0, **local) as cluster,
        pytest.raises(hvi.InputError, match=r"no workers for 0\.2 s\. Start one with 'dask worker"),
    ):
        hvi.study.run(study, tmp_path, scheduler=cluster.scheduler_address)
    assert "has no workers. Waiting" in capsys.readouterr().err
