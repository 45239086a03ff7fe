import gc
import os
import signal
from pathlib import Path
from types import SimpleNamespace

# Tests run in two processes, whose matrices are too small to gain from threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

import hvi_framework as hvi  # noqa: E402
from hvi_framework import registry  # noqa: E402

# A shell starts background jobs with Ctrl-C ignored, which the commands under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left to `make slow-tests`")


def pytest_collection_finish():
    """Spare the collector the objects of the libraries and the tests, which all stay."""
    gc.freeze()


@pytest.fixture
def research_data():
    """The folder of public networks and programmes, which the project may not redistribute."""
    beside = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("HVI_RESEARCH_DATA", beside))
    if not folder.is_dir():
        pytest.skip("the public research data are absent; set HVI_RESEARCH_DATA")
    return folder


@pytest.fixture
def without_check(monkeypatch):
    """Treat every problem as one that the check cannot read, so that estimates stand alone."""
    monkeypatch.setattr("hvi_framework.check.verdict.read", lambda *arguments: None)


@pytest.fixture
def plug():
    """Registers hooks, given as functions or as what they return, for the length of one test."""

    def register(name, **hooks):
        marked = {hook: hvi.hookimpl(_as_function(offer)) for hook, offer in hooks.items()}
        hvi.register(type(name, (SimpleNamespace,), {"__hash__": object.__hash__})(**marked), name)

    _forget()
    yield register
    _forget()


def _as_function(offer):
    return offer if callable(offer) else lambda: offer


def _forget():
    registry._manager.cache_clear()
    registry._catalogue.cache_clear()
