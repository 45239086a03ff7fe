"""Save and load results as netCDF."""

import io
from typing import TYPE_CHECKING

import numpy as np

from hvi_framework.arrays import check_size
from hvi_framework.errors import InputError
from hvi_framework.files.paths import PathLike, existing, replacing
from hvi_framework.version import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr


def save(result: "xr.Dataset", path: PathLike) -> None:
    """Write a result as netCDF. The file appears whole or not at all."""
    import xarray as xr

    if not isinstance(result, xr.Dataset) or "format_version" not in result.attrs:
        raise InputError("result must be a dataset from hvi.solve, with its attrs.")
    with replacing(path) as temporary:
        image = io.BytesIO()  # HDF5 crashes if a write fails, so it never sees the disk
        try:
            result.to_netcdf(image, engine="h5netcdf")
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot write {path} as netCDF: {error}") from None
        temporary.write_bytes(image.getbuffer())


def load(path: PathLike) -> "xr.Dataset":
    """Read a result that `save` wrote, whole, and close the file."""
    import xarray as xr

    file = existing(path)
    try:
        with xr.open_dataset(file, engine="h5netcdf", create_default_indexes=False) as stored:
            _check_format(str(file), stored.attrs.get("format_version"))
            for name, variable in stored.variables.items():
                check_size(variable.size, f"{file}: {name}")
        result = xr.load_dataset(file, engine="h5netcdf")
    except InputError:
        raise
    except Exception as error:  # HDF5 raises many kinds of error on a damaged file
        raise InputError(
            f"{file} is not a netCDF result, or is damaged ({error}). Give a file from hvi.save."
        ) from None
    result.attrs = {
        k: v.item() if isinstance(v, np.generic) else v for k, v in result.attrs.items()
    }
    return result


def _check_format(name: str, version: object) -> None:
    if not isinstance(version, int | np.integer):
        raise InputError(f"{name} has no format_version, so hvi.save did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade hvi-framework."
        )
