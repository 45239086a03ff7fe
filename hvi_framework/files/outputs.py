"""The files that a command writes."""

import io
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hvi_framework.errors import InputError
from hvi_framework.files.paths import PathLike, replacing, reserve, would_overwrite, writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = (".png", ".pdf", ".svg")
#: Names that promise another format, which a netCDF file must not be given.
_OTHER_FORMATS = re.compile(
    r"\.(csv|tsv|txt|jsonl?|md|markdown|html?|tex|xml|ya?ml|toml|xls[xm]?|ods|parquet|np[yz]|mat"
    r"|mtx|pkl|pickle|zip|gz|png|pdf|svg|jpe?g)"
)


def check_outputs(
    inputs: Iterable[PathLike],
    outputs: Iterable[Path | None],
    plot: Path | None = None,
    *,
    formats: Sequence[str] | None = None,
) -> None:
    """Refuse before a run what could not be written after it, or would replace one of its files.

    A command that writes netCDF unless an output ends in one of ``formats`` gives them, if only
    as ``()``. The extension of any other known format is then refused. Under ``hvi``, so is
    any later reading of an output.
    """
    outputs = list(outputs)
    if plot is not None and plot.suffix.lower() not in _FIGURES:
        raise InputError(f"--plot {plot}: end the name with one of {', '.join(_FIGURES)}.")
    taken = {Path(os.path.realpath(path)) for path in inputs}
    for path in filter(None, (*outputs, plot)):
        if writable(path) in taken:
            raise would_overwrite(path)
        taken.add(writable(path))
        reserve(path)
    for path in filter(None, outputs):
        suffix = path.suffix.lower()
        if formats is not None and suffix not in formats and _OTHER_FORMATS.fullmatch(suffix):
            raise InputError(
                f"Cannot write {path} as {suffix}. End the name with "
                f"{' or '.join(filter(None, [', '.join(formats), '.nc for netCDF']))}."
            )


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure in the format that its name gives. The file appears whole or not at all."""
    from matplotlib import rc_context

    # Journals refuse Matplotlib's default, Type 3 fonts.
    with replacing(path) as temporary, rc_context({"pdf.fonttype": 42}):
        # The writer of PDF hides a failed write behind an error of its own.
        figure.savefig(image := io.BytesIO(), dpi=120, format=path.suffix[1:].lower())
        temporary.write_bytes(image.getbuffer())
