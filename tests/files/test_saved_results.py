import os
from pathlib import Path

import attrs
import h5netcdf
import numpy as np
import pytest
import xarray as xr

import hvi_framework as hvi


@pytest.fixture(scope="module")
def result():
    return hvi.solve(attrs.evolve(hvi.make_problem("zero-sum-game"), name="jeu à deux, 模型"))


@attrs.frozen
class Extras(hvi.Method):
    def iterate(self, problem, x0, rng):
        variables = {"names": ("item", np.array(["=a", "", "é"])), "flags": ("item", [True] * 3)}
        attributes = {"sure": True, "note": "", "count": 3}
        yield hvi.Iterate(x0, error_estimate=np.inf, variables=variables, attributes=attributes)


@pytest.mark.parametrize(
    ("x0", "method"),
    [([1.0], "auto"), (1.0, "auto"), (np.ones((2, 3)), "dante"), ([1.0, 2.0], Extras())],
)
def test_a_result_comes_back_identical(tmp_path, x0, method):
    result = hvi.solve(hvi.Problem(hvi.Box(2, 3), hvi.Identity(), x0), method, max_iterations=5)
    hvi.save(result, tmp_path / "r.nc")
    loaded = hvi.load(tmp_path / "r.nc")
    xr.testing.assert_identical(loaded, result)
    assert list(map(type, loaded.attrs.values())) == list(map(type, result.attrs.values()))
    hvi.save(loaded, tmp_path / "r.nc")  # the file is closed, so it can be replaced
    with xr.open_dataset(tmp_path / "r.nc") as plain:
        xr.testing.assert_identical(plain, result)


def test_a_file_of_format_1_stays_readable():
    stored = hvi.load(Path(__file__).with_name("format-1.nc"))
    assert (stored.attrs["format_version"], stored.attrs["status"]) == (1, "converged")
    np.testing.assert_allclose(stored.x, [11, 10])
    assert stored.lower_residual.dims == ("iteration",)


@pytest.mark.parametrize(
    ("failure", "seen"),
    [
        (OSError(28, "No space left on device"), hvi.InputError),
        (KeyboardInterrupt, KeyboardInterrupt),
    ],
)
def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch, result, failure, seen):
    def write_half(self, file, **options):
        file.write(b"half")
        raise failure

    hvi.save(result, tmp_path / "r.nc")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", write_half)
    with pytest.raises(seen):
        hvi.save(result, tmp_path / "r.nc")
    assert [file.name for file in tmp_path.iterdir()] == ["r.nc"]
    xr.testing.assert_identical(hvi.load(tmp_path / "r.nc"), result)


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_keeps_a_link_and_the_permissions(tmp_path, result):
    (tmp_path / "private.nc").touch(0o600)
    (tmp_path / "link.nc").symlink_to("private.nc")
    hvi.save(result, tmp_path / "link.nc")
    assert (tmp_path / "link.nc").is_symlink()
    assert (tmp_path / "private.nc").stat().st_mode & 0o777 == 0o600
    assert hvi.load(tmp_path / "private.nc").identical(result)


def test_what_cannot_be_saved_is_refused(tmp_path, result):
    for dataset, path, message in [
        (result, tmp_path / "absent" / "r.nc", "folder does not exist"),
        (result, tmp_path, "not a regular file"),
        (result, tmp_path / ("long" * 100), "Cannot write"),
        (result.x, tmp_path / "r.nc", "dataset from hvi.solve"),
        (result.assign_attrs(note={"a": 1}), tmp_path / "r.nc", "as netCDF"),
    ]:
        with pytest.raises(hvi.InputError, match=message):
            hvi.save(dataset, path)
    assert not list(tmp_path.iterdir())


def test_what_is_no_result_is_refused(tmp_path, result):
    hvi.save(result.assign_attrs(format_version=2), tmp_path / "newer.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "newer.nc").read_bytes()[:3000])
    (tmp_path / "text.nc").write_text("1,2\n")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with h5netcdf.File(tmp_path / "huge.nc", "w") as file:
        file.attrs["format_version"], file.dimensions = 1, {"n": 10**12}
        file.create_variable("n", ("n",), float, chunks=(10,))
    for name, message in {
        "newer.nc": "Upgrade",
        "cut.nc": "damaged",
        "text.nc": "not a netCDF result",
        "foreign.nc": "no format_version",
        "huge.nc": "past the limit",
    }.items():
        with pytest.raises(hvi.InputError, match=message):
            hvi.load(tmp_path / name)
