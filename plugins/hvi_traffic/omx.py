"""Read and write the Open Matrix format: HDF5 with matrices in ``data`` and ids in ``lookup``."""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import hvi_framework as hvi
from hvi_traffic.network import Array, Labels
from hvi_traffic.reading.faults import PathLike

#: The zones of a matrix that is read or written, whose entries then take 3.2 GB.
MAX_ZONES = 20_000


def is_hdf5(path: PathLike) -> bool:
    """Whether a file starts as HDF5 does."""
    if not (os.access(path, os.R_OK) and Path(path).is_file()):
        return False
    with Path(path).open("rb") as file:
        return file.read(4) == b"\x89HDF"


def read_matrix(
    path: PathLike, matrix: str | None, lookup: str | None
) -> tuple[list[str], Any, str]:
    """The ids of the zones, a square matrix, and its name. A name is needed among several."""
    import h5py

    if not is_hdf5(path):
        raise hvi.InputError(f"{path} does not exist, or is no OMX file. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            if (name := _chosen(path, file, "data", matrix, "--matrix")) is None:
                raise hvi.InputError(f"{path} has no matrix under /data, so it is no OMX file.")
            data = file["data"][name]
            size = len(data)
            if data.shape != (size, size) or data.dtype.kind not in "iuf" or size > MAX_ZONES:
                raise hvi.InputError(
                    f"{path}: {name!r} holds {data.dtype} in the shape {data.shape}. Give a square "
                    f"matrix of numbers, for at most {MAX_ZONES:,} zones."
                )
            ids, source = list(map(str, range(1, size + 1))), "1, 2, … as it has no lookup"
            if (labels := _chosen(path, file, "lookup", lookup, "--lookup")) is not None:
                ids, source = _ids(path, file["lookup"][labels], size), f"the lookup {labels!r}"
            hvi.toolkit.note("file", str(path))
            hvi.toolkit.note("matrix", f"{name!r}, with the zones {source}")
            return ids, _without_marker(data), name
    except hvi.InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise hvi.InputError(f"{path} is damaged, or no OMX file ({error}).") from None


def _check_type(dtype: Any) -> None:
    """HDF5 crashes Python as it reads a list of variable length whose type is damaged."""
    import h5py

    if dtype.kind not in "iufS" and not h5py.check_string_dtype(dtype):
        raise TypeError("an id or the attribute NA is neither a number nor text")


def _without_marker(data: Any) -> Any:
    """The matrix with 0 for the value that its attribute ``NA`` declares to be missing."""
    values = data[()]
    if "NA" not in data.attrs:
        return values
    _check_type(data.attrs.get_id("NA").dtype)
    marker = np.asarray(data.attrs["NA"]).item()
    try:
        number = float(marker)
    except (TypeError, ValueError):
        return values  # no cell can hold a marker that is no number
    with np.errstate(over="ignore"):  # NumPy rounds the marker as the cells were rounded
        missing = np.isnan(values) if np.isnan(number) else values == number
    if number and missing.any():
        hvi.toolkit.note("missing", f"{missing.sum():,} cells hold the NA {number:g}: no trips")
        values[missing] = 0
    return values


def _chosen(path: PathLike, file: Any, group: str, name: str | None, flag: str) -> str | None:
    names: list[str] = sorted(file.get(group, ()))
    if name is not None and name not in names:
        raise hvi.InputError(f"{path}: {hvi.toolkit.unknown(flag[2:], name, names)}")
    if name is None and len(names) > 1:
        raise hvi.InputError(f"{path} has {hvi.toolkit.listed(names, 20)}. Choose one with {flag}.")
    return name or next(iter(names), None)


def _ids(path: PathLike, lookup: Any, size: int) -> list[str]:
    _check_type(lookup.dtype)
    labels = lookup[()].tolist() if lookup.shape == (size,) else []
    ids = [z.decode(errors="replace").strip() if isinstance(z, bytes) else str(z) for z in labels]
    if len(set(ids)) != size:
        raise hvi.InputError(
            f"{path}: {lookup.name} does not hold {size:,} different ids, one for each zone. "
            "Correct it, or choose another with --lookup."
        )
    return ids


def write_matrices(path: PathLike, zones: Labels, matrices: Iterable[tuple[str, Array]]) -> None:
    """Write square matrices by name, with the ids of the zones as the lookup ``zone``."""
    import h5py

    # HDF5 cannot recover from a failed write, and may crash Python, so it writes only to memory.
    with h5py.File(image := io.BytesIO(), "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array([zones.size, zones.size], np.int32)
        is_text = zones.dtype.kind != "i"
        ids = np.array([zone.encode() for zone in zones]) if is_text else zones
        file.create_group("lookup")["zone"] = ids
        data = file.create_group("data")
        for name, matrix in matrices:
            if (key := name.replace("/", "_")) in data:
                raise hvi.InputError(
                    f"Cannot write {path}: two matrices would be called {key!r}. Write a .csv file."
                )
            # The format asks for chunks, and for no compression other than zlib's.
            data.create_dataset(key, data=matrix, compression=1, shuffle=True)
    with hvi.toolkit.replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())
