"""Read CPLEX LP with HiGHS, and pass on all that it says of the file."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_programs.model import SMALLEST, Model, listed, warn_dropped

#: After these warnings HiGHS goes on with another model than the file describes.
_FATAL = re.compile(r"duplicate|not defined|undefined|is ignored")
#: This one changes nothing: the terms are added.
_HARMLESS = re.compile(r"appears more than once")


def read_with_highs(text: str, source: str) -> Model:
    """The model in the text."""
    import highspy

    library: Any = highspy
    highs, log = library.Highs(), list[str]()
    highs.setOptionValue("log_to_console", False)
    highs.cbLogging.subscribe(lambda event: log.append(_text_of(event)))
    highs.setOptionValue("small_matrix_value", SMALLEST)
    for option in ("large_matrix_value", "infinite_cost"):
        highs.setOptionValue(option, np.inf)
    try:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "model.lp")).write_text(f"{text.rstrip()}\n", "utf-8")
            has_failed = highs.readModel(str(file)) == library.HighsStatus.kError
    except OSError as error:
        raise hvi.InputError(
            f"Reading {source} needs a temporary copy, which cannot be written: "
            f"{error.strerror or error}. Free some space, or set TMPDIR to a folder that has some."
        ) from None
    _relay(log, source)
    if has_failed:
        raise hvi.InputError(f"{source} cannot be read as CPLEX LP. Check its format.")

    lp, square = highs.getLp(), highs.getModel().hessian_
    columns = lp.a_matrix_
    shape = lp.num_row_, lp.num_col_
    matrix = sparse.csc_array((columns.value_, columns.index_, columns.start_), shape, dtype=float)
    hessian = None
    if any(square.value_):
        half = sparse.csc_array((square.value_, square.index_, square.start_), (lp.num_col_,) * 2)
        hessian = sparse.csr_array(half + half.T - sparse.diags_array(half.diagonal()))
    names, kinds = lp.col_names_, [each.name for each in lp.integrality_]
    if semi := [name for name, each in zip(names, kinds, strict=False) if "Semi" in each]:
        raise hvi.InputError(
            f"{source} has semi-continuous variables: {listed(semi)}. They make the set "
            "nonconvex, so give them plain bounds."
        )
    return Model(
        source=source,
        variables=names,
        constraints=lp.row_names_,
        matrix=sparse.csr_array(matrix),
        rows=(np.array(lp.row_lower_), np.array(lp.row_upper_)),
        bounds=(np.array(lp.col_lower_), np.array(lp.col_upper_)),
        cost=np.array(lp.col_cost_, dtype=np.float64),
        hessian=hessian,
        offset=lp.offset_,
        maximise=lp.sense_ == library.ObjSense.kMaximize,
        integers=[j for j, each in enumerate(kinds) if each == "kInteger"],
    )


def _text_of(event: Any) -> str:
    try:
        return str(event.message)
    except UnicodeDecodeError as error:  # HiGHS may cut a long line within a character
        return error.object.decode(errors="replace")


def _relay(log: list[str], source: str) -> None:
    """Refuse the file for the first error or fatal warning in the log, and warn of the rest."""
    for entry in filter(None, (re.match(r"(WARNING|ERROR): +(.*)\n?(.*)", each) for each in log)):
        level, message, sequel = entry.groups()
        message = message.replace("HighsSparseMatrix User matrix ", "the ")
        if level == "ERROR" or _FATAL.search(message):
            line = re.search(r"\.lp:(\d+)", sequel)
            raise hvi.InputError(
                f"{source}{f', line {line[1]}' if line else ''}: {_advice(message)}"
            )
        if small := re.search(r"contains (\d+) \|value\| in .* at/below", message):
            warn_dropped(source, int(small[1]))
        elif not _HARMLESS.search(message):
            warnings.warn(f"{source}: {message}.", stacklevel=2)


def _advice(message: str) -> str:
    if "support" in message or "cannot parse" in message:
        what = message.replace(" by HiGHS", "")
        return f"{what}. A model may have only linear constraints, so remove them."
    if "end of file" in message and "expected end" not in message:
        return f"{message}, so it is cut short. Write it again, down to its last line, End."
    if "is ignored" in message:
        return "a constraint has a constant on its left. Move it to the right-hand side."
    return f"{message}. Correct it; the file was read as CPLEX LP."
