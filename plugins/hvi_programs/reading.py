"""Open a model file, or take a model from a modelling tool."""

import gzip
import os
import re
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_programs import modellers
from hvi_programs.cobra_files import read_json, read_mat
from hvi_programs.lp import read_lp
from hvi_programs.model import Model, listed
from hvi_programs.mps import read_mps
from hvi_programs.sbml import read_sbml
from hvi_programs.slacks import without_range_slacks

#: The limit on a model's file, after unpacking: that of every text file here.
MAX_BYTES = 1 << 28
_MPS_START = re.compile(r"(?:\s*+\*.*+\n)*+\s*+(NAME|ROWS|OBJSENSE|OBJNAME)\b")


def load_model(model: Any, relax: bool, maximize: bool | None = None) -> Model:
    """The checked model of a path, or of a CVXPY, linopy or COBRApy object."""
    if maximize not in (None, True, False):
        raise hvi.InputError(f"maximize must be True, False or None, not {maximize!r:.40}.")
    found = (
        _read(Path(model))
        if isinstance(model, str | os.PathLike)
        else modellers.convert(model, relax)
    )
    if maximize is None and found.lacks_sense:
        warnings.warn(
            f"{found.source} does not say whether to minimise or maximise, since GLPK writes no "
            "sense in MPS. It is minimised. Pass --minimize or --maximize to say which is meant.",
            stacklevel=3,
        )
    if maximize is not None:
        if maximize != found.maximise and not found.lacks_sense:
            hvi.toolkit.note("sense", "as asked, which is not the model's own")
        found = attrs.evolve(found, maximise=bool(maximize))
    found.check(relax)
    return found


def _read(path: Path) -> Model:
    """The format is told by the content, since these files have many extensions."""
    source, data = str(path), _content(path)
    if data is not None and data[126:128] in (b"IM", b"MI") and 0 in data[124:126]:
        return read_mat(data, source)
    text = hvi.toolkit.read_text(path, content=data)
    if not (start := text.lstrip()[:1]):
        raise hvi.InputError(f"{path} is empty. Give a model in MPS, LP, SBML or COBRA's formats.")
    if start == "<":
        return read_sbml(text, source)
    if start in "{[":
        return read_json(text, source)
    is_mps = _MPS_START.match(text) or {".mps", ".qps"} & {each.lower() for each in path.suffixes}
    model = without_range_slacks((read_mps if is_mps else read_lp)(text, source))
    used = (np.bincount(model.matrix.indices, minlength=model.size) > 0) | (model.cost != 0)
    if model.hessian is not None:
        used |= np.diff(model.hessian.indptr) > 0
    if idle := model.names(np.flatnonzero(~used)):
        hvi.toolkit.note("unused", f"{listed(idle)}: in no row, and not in the objective")
    return model


def _content(path: Path) -> bytes | None:
    """The bytes, unpacked; None if they cannot be read, for which `read_text` has the words."""
    data = None
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
    if data is not None and data.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(path) as packed:
                data = packed.read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise hvi.InputError(
                f"{path} is cut short or damaged ({error}). Copy it again."
            ) from None
    if data is not None and len(data) > MAX_BYTES:
        raise hvi.InputError(
            f"{path} holds more than the limit of {MAX_BYTES:,} bytes. Pass the model from Python "
            "instead."
        )
    return data
