"""Open files for reading and writing, with refusals that name them."""

# The tests of pathlib raise on an overlong name, and those of os.path do not.
# ruff: noqa: PTH110, PTH112, PTH113

import codecs
import errno
import os
import re
import shutil
import uuid
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from itertools import filterfalse
from pathlib import Path

from hvi_framework.errors import InputError, listed
from hvi_framework.files.notes import note

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 1 << 28
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_RESERVED: ContextVar[set[Path] | None] = ContextVar("reserved", default=None)


@contextmanager
def one_command() -> Iterator[None]:
    """Within this, no reader opens a file that was given to `reserve`.

    So an output cannot replace an input that only a problem file or a parameter names.
    """
    token = _RESERVED.set(set())
    try:
        yield
    finally:
        _RESERVED.reset(token)


def reserve(path: PathLike) -> None:
    """Mark a file as an output of the current command, if there is one."""
    if (reserved := _RESERVED.get()) is not None:
        reserved.add(writable(path))


def would_overwrite(path: PathLike) -> InputError:
    """The refusal of an output that is also another file of the run."""
    return InputError(f"Writing {path} would overwrite another file of this run. Rename it.")


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the name of a file, not {path!r:.60}.")
    return Path(path)


def existing(path: PathLike) -> Path:
    """The path of a regular file that can be read."""
    file = _as_path(path)
    if not os.path.isfile(file):
        what = "is not a regular file" if os.path.exists(file) else "does not exist"
        raise InputError(f"{file} {what}. Check the path.")
    if not os.access(file, os.R_OK):
        raise InputError(f"{file} cannot be read. Check its permissions.")
    if Path(os.path.realpath(file)) in (_RESERVED.get() or ()):
        raise would_overwrite(file)
    return file


def read_text(path: PathLike, encoding: str | None = None, *, content: bytes | None = None) -> str:
    """The text of a file, by default in any usual encoding, with ``\\n`` for every line end.

    ``content`` stands for the file's bytes, as when the caller has unpacked them.
    """
    file = existing(path)
    if (size := file.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"{file} has {size:,} bytes, past the limit of {MAX_TEXT_BYTES:,} for text. "
            "Remove the columns that are not needed, or save an array as .npy or .npz."
        )
    data = file.read_bytes() if content is None else content
    try:
        text = _decoded(file, data) if encoding is None else data.decode(encoding)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{file} cannot be read with the encoding {encoding!r} ({error}). "
            "Name another, such as utf-8, cp1251 or gbk."
        ) from None
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{file} is not a text file, or is cut short. Save it again as text.")
    if "\r" in text and "\r\r" not in text:  # the usual case, at a tenth of the cost
        return text.replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _decoded(file: Path, data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    text = data.decode(encoding, errors="replace")
    if encoding == "utf-8" and "\ufffd" in text and not _is_mostly_valid(text):
        # Digits and delimiters are the same in every legacy code page; only labels can differ.
        text = data.decode("cp1252", errors="replace")
        sample = listed(re.findall(r"\w{0,20}[^\0-\x7f]+\w*", text[:1_000_000]), 1)
        note("encoding", f"{file.name} is not Unicode, and is read as Windows-1252: {sample}")
    return text


def doubt_encoding(path: PathLike, labels: Iterable[str]) -> None:
    """Warn of labels from `read_text` that have lost characters, or are runs of accents and signs.

    That is what another script turns into when it is read as Windows-1252.
    """
    data = cache(Path(path).read_bytes)
    for label in filterfalse(str.isascii, labels):
        run = re.search(rb"[\x80-\xff]{3}", label.encode("cp1252", "replace"))
        if "\ufffd" in label or (run and run[0] in data()):
            warnings.warn(
                f"{path}: the label {label[:40]!r} looks garbled. Save the file as UTF-8, or give "
                "its encoding, such as cp1251 or gbk.",
                stacklevel=3,
            )
            return


def _is_mostly_valid(text: str) -> bool:
    """Whether this is UTF-8 with a stray byte, as opposed to another encoding."""
    return 2 * text.count("\ufffd") < len(re.findall(r"[^\0-\x7f]", text)) or text[0] == "\ufeff"


def writable(path: PathLike) -> Path:
    """The path of a file that can be written; ask before the work that fills it."""
    file = Path(os.path.realpath(_as_path(path)))
    if not os.path.isdir(file.parent):
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if os.path.exists(file) and not file.is_file():
        raise InputError(f"Cannot write {path}: it is not a regular file. Give a file name.")
    if not all(os.access(part, os.W_OK) for part in (file.parent, file) if os.path.exists(part)):
        raise InputError(f"Cannot write {path}: it or its folder is read-only. Choose another.")
    return file


def advice(error: OSError) -> str:
    """The fix for a full disk, with a space before it; nothing for any other error."""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return " Free some space, or write elsewhere." * is_full


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file that takes the place of ``path`` only once it is complete."""
    file = writable(path)
    temporary = file.with_name(f".{uuid.uuid4().hex}{file.suffix[:10]}")
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if file.exists():
            shutil.copymode(file, temporary)
        temporary.replace(file)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}.{advice(error)}"
        ) from None
    finally:
        with suppress(OSError):  # it is gone, or the error above says why it cannot be removed
            temporary.unlink()
