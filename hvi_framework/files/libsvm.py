"""Read labelled samples in the text format of LIBSVM (Chang and Lin, 2011)."""

import bz2
import gzip
import lzma
import math
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hvi_framework.arrays import MAX_ENTRIES, Array, Matrix, as_count
from hvi_framework.errors import InputError
from hvi_framework.files.notes import note
from hvi_framework.files.paths import MAX_TEXT_BYTES, PathLike, existing, read_text

_PACKINGS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LABEL = re.compile(_NUMBER)
_PAIR = re.compile(rf"([0-9]{{1,18}}):({_NUMBER})")
_QUERY = re.compile("qid:[0-9]+")


def read_libsvm(
    path: PathLike, *, features: int | None = None, zero_based: bool | None = None
) -> tuple[Matrix, Array]:
    """The sparse matrix and the labels of a file whose lines are ``label index:value …``.

    The file may be packed by gzip, bzip2 or xz. Blank lines, comments after ``#`` and a ``qid``
    are skipped. The labels are returned as they are written.

    Parameters
    ----------
    path
        The file.
    features
        The number of columns; by default, up to the largest index. Give that of the training
        file when you read a test file.
    zero_based
        Whether the first column has the index 0. By default, only if that index occurs.
    """
    file = existing(path)
    if features is not None:
        features = as_count(features, "features", at_most=MAX_ENTRIES)
    if not isinstance(zero_based, bool | None):
        raise InputError(f"zero_based must be True or False, not {zero_based!r}.")
    labels, lines, ends = [], [], [0]
    indices: list[int] = []
    values: list[float] = []
    for number, line in enumerate(read_text(file, content=_unpacked(file)).split("\n"), 1):
        if words := line.partition("#")[0].split():
            try:
                label, row = _sample(words)
            except InputError as fault:
                raise InputError(f"{file}, line {number}: {fault}") from None
            labels.append(label)
            lines.append(number)
            indices += row
            values += row.values()
            ends.append(len(indices))
    if not labels or not (indices or features):
        raise InputError(f"{file} has no samples with features. Write lines such as '1 3:0.5 7:2'.")

    columns = np.array(indices, dtype=np.int64)
    if zero_based is None and (zero_based := bool((columns == 0).any())):
        note("indices", f"{file.name} has the index 0, so its features are counted from zero")
    columns -= not zero_based
    for at in np.flatnonzero((columns < 0) | (columns >= (features or MAX_ENTRIES)))[:1]:
        if columns[at] < 0:
            fault_text = "is below 1. Give zero_based=True"
        elif features:
            fault_text = f"is past the {features:,} features. Raise features"
        else:
            fault_text = f"is past the limit of {MAX_ENTRIES:,}. Renumber the features"
        number = lines[np.searchsorted(ends, at, side="right") - 1]
        raise InputError(f"{file}, line {number}: the index {indices[at]} {fault_text}.")
    shape = len(labels), features or int(columns.max()) + 1
    # Some solvers take only narrow indices, which the limits on the text and the columns allow.
    places = (np.array(each, np.int32) for each in (columns, ends))
    matrix = sparse.csr_array((values, *places), shape, np.float64)
    matrix.sort_indices()
    return matrix, np.array(labels)


def _sample(words: list[str]) -> tuple[float, dict[int, float]]:
    """The label of one line, and its values by index."""
    first, *pairs = words
    if not _LABEL.fullmatch(first) or not math.isfinite(label := float(first)):
        raise InputError(
            f"{first[:40]!r} is no label. Start each line with one finite number, then a space; "
            "put # before a title."
        )
    row: dict[int, float] = {}
    for word in pairs[1:] if pairs and _QUERY.fullmatch(pairs[0]) else pairs:
        pair = _PAIR.fullmatch(word)
        if pair is None or not math.isfinite(value := float(pair[2])):
            raise InputError(
                f"{word[:40]!r} is no feature. Write a whole index, a colon and a finite number, "
                "as in 3:0.5."
            )
        if (index := int(pair[1])) in row:
            raise InputError(f"the index {index} occurs twice. Keep one of its values.")
        row[index] = value
    return label, row


def _unpacked(file: Path) -> bytes | None:
    """The content of a packed file, whatever its name; None for a plain one."""
    with file.open("rb") as raw:
        head = raw.read(8)
    unpack = next((each for mark, each in _PACKINGS.items() if head.startswith(mark)), None)
    if unpack is None:
        return None
    try:
        with unpack(file) as packed:
            content: bytes = packed.read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{file} is damaged or cut short ({error}). Copy it again.") from None
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(
            f"{file} unpacks to more than {MAX_TEXT_BYTES:,} bytes, the limit for text. "
            "Keep fewer samples."
        )
    return content
