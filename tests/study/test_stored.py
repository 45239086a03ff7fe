"""What earlier releases wrote. Add a folder to ``stored`` with each new format version."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import hvi_framework as hvi
from hvi_framework.study.reading import read_study
from hvi_framework.study.report import write_report
from hvi_framework.version import FORMAT_VERSION

STORED = Path(__file__).with_name("stored")
RELEASES = sorted(folder for folder in STORED.iterdir() if folder.is_dir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def test_every_format_version_has_a_stored_file():
    versions = {int(folder.name.split("-")[1]) for folder in RELEASES}
    assert versions == set(range(1, FORMAT_VERSION + 1))


@each_release
def test_a_stored_result_has_the_numbers_of_today(release):
    old = hvi.load(release / "solve.nc")
    new = hvi.solve(hvi.make_problem("zero-sum-game"), "ir-eg", max_iterations=6)
    for name in ("x", "x_last", "error", "lower_residual", "operator_calls"):
        np.testing.assert_allclose(old[name], new[name])
    assert len(hvi.plots.history(old, Figure().subplots()).lines) > 1


@each_release
def test_a_stored_study_is_reported_and_gives_the_same_numbers_again(release, ran, tmp_path):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    old = hvi.load(tmp_path / "results.nc")
    write_report(old, read_study(STORED / "study.toml"), tmp_path)
    assert (tmp_path / "summary.csv").read_text().count("ir-eg, decay=") == 2
    assert len(hvi.plots.convergence(old, Figure().subplots(), "error").lines) == 2

    new = hvi.study.run(STORED / "study.toml", tmp_path, report=False)
    before, after = (hvi.study.select(each, decay=0.5, seed=1) for each in (old, new))
    assert set(before) <= set(after)
    for name in set(before) - {"seconds"}:
        np.testing.assert_allclose(before[name], after[name])
