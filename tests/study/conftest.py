import pytest

from hvi_framework.study import cells, running
from hvi_framework.study.provenance import Checker


@pytest.fixture
def ran(monkeypatch):
    """The cells that have run. To save time they run in this process, and no results.nc is kept."""
    listed, files = [], {}

    def run_here(missing, jobs):
        for cell in missing:
            listed.append(cell)
            yield cell, cells.run_cell(cell.instance, cell.job)

    monkeypatch.setattr(running, "run_locally", run_here)
    monkeypatch.setattr(running, "save", lambda results, path: files.update({path: results}))
    monkeypatch.setattr(running, "load", files.pop)
    # Only a worker lists the code that a cell ran.
    monkeypatch.setattr(
        Checker,
        "is_current",
        lambda self, code, real=Checker.is_current: not code or real(self, code),
    )
    return listed
