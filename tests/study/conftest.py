import pytest

from hvi_framework.study import cells, running
from hvi_framework.study.provenance import Checker


@pytest.fixture
def ran(monkeypatch):
    """Cells run in this process, which spares starting one, and are listed here as they run."""
    listed = []

    def run_here(missing, jobs):
        for cell in missing:
            listed.append(cell)
            yield cell, cells.run_cell(cell.instance, cell.job)

    monkeypatch.setattr(running, "run_locally", run_here)
    # Only a worker lists the code that a cell ran.
    monkeypatch.setattr(
        Checker,
        "is_current",
        lambda self, code, real=Checker.is_current: not code or real(self, code),
    )
    return listed
