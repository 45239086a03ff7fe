"""Every study of the repository, at a tiny size and in this process."""

import tomllib
from pathlib import Path

import pytest

import hvi_framework as hvi

FILES = sorted((Path(__file__).parents[2] / "studies").glob("*.toml"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_every_method_of_a_study_runs_and_records_what_its_report_shows(
    file, ran, tmp_path, monkeypatch
):
    monkeypatch.chdir(file.parent)  # for its data
    study = tomllib.loads(file.read_text("utf-8"))
    study["quick"] = study.get("quick", {}) | {
        "seeds": [0],
        "max_iterations": 2,
        "max_seconds": 600,
    }
    results = hvi.study.run(study, tmp_path, quick=True, report=False)

    hvi.save(results, tmp_path / "results.nc")
    assert results.attrs["status"] == "completed"
    others = set(results.status.dims) - {"solver"}
    assert (results.iterations > 0).any(others).all()
    report = study.get("report", {})
    for name in (*study["metrics"], *report.get("curves", ()), *report.get("costs", ())):
        assert results[name].notnull().any()
