"""Digests of code on disk, which a comment or a docstring does not change."""

import ast
import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

CORE = Path(__file__).parents[1]
ABSENT = "absent"
#: The parts of the core that only start cells or show their results.
_AROUND_CELLS = ("cli", "plots", "study", "testing")
_IN_CELLS = (("study", "cells.py"), ("study", "gaps.py"))
_STANDARD = (sysconfig.get_path("stdlib") + os.sep, "<frozen ")
_LIBRARIES = {"site-packages", "dist-packages"}


@cache
def is_standard(file: str) -> bool:
    """Whether a file belongs to Python itself."""
    return file.startswith(_STANDARD) and installed_in(Path(file)) is None


def installed_in(file: Path) -> Path | None:
    """The top-level package or module that holds a file, if that is among the installed ones."""
    library = Path(sysconfig.get_path("purelib"))
    for each in (file, *file.parents):
        if each.parent.name in _LIBRARIES or each.parent == library:
            return each
    return None


def is_in_every_cell(file: Path) -> bool:
    """Whether a file is in the part of the core that runs cells."""
    if not file.is_relative_to(CORE):
        return False
    parts = file.relative_to(CORE).parts
    return parts[0] not in _AROUND_CELLS or parts in _IN_CELLS


def locate(name: str) -> Path | None:
    """The file that importing this module would run now. Nothing is imported."""
    parts, spec = name.split("."), None
    # Finders are anyone's code, and some expect the parent package to be loaded.
    with suppress(Exception):
        for count in range(1, len(parts) + 1):
            path = None if spec is None else list(spec.submodule_search_locations or ())
            specs = (finder.find_spec(".".join(parts[:count]), path) for finder in sys.meta_path)
            spec = next(filter(None, specs))
        return Path(spec.origin) if spec and spec.origin else None
    return None


def files_of(path: Path) -> list[Path]:
    """The file itself, or the Python files of a package that every platform has alike."""
    if not path.is_dir():
        return [path]
    files = []
    for folder, inner, names in os.walk(path):
        inner[:] = sorted(set(inner) - {"tests", "__pycache__"})
        kept = (n for n in sorted(names) if n.endswith(".py") and not n.startswith((".", "__conf")))
        files += [Path(folder, name) for name in kept]
    return list(filter(is_in_every_cell, files)) if path == CORE else files


def digest_of(path: Path) -> str:
    """A digest of a file or a package. A library is too large to parse, so its text counts."""
    is_parsed = path == CORE or not path.is_dir()
    try:
        return _hash(_digest(file, _state(file), is_parsed).encode() for file in files_of(path))
    except OSError:
        return ABSENT


def changed_since(path: Path, moment: float, now: float) -> bool:
    """Whether a file or a package was written between two times."""
    with suppress(OSError):
        stamps = (stamp for file in files_of(path) for stamp in _state(file)[:2])
        return any(moment < stamp <= now for stamp in stamps)
    return True


def _state(file: Path) -> tuple[float, float, int]:
    facts = file.stat()
    return facts.st_mtime, facts.st_ctime, facts.st_size


def _hash(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:20]


@cache
def _digest(file: Path, state: object, is_parsed: bool) -> str:
    text = file.read_bytes().replace(b"\r\n", b"\n")
    if is_parsed and file.suffix == ".py":
        with suppress(SyntaxError, ValueError, RecursionError, Warning):
            text = _outline(ast.parse(text)).encode()
    return _hash([text])


def _outline(node: object) -> str:
    """A syntax tree as text, without the strings that stand alone."""
    if isinstance(node, list):
        return f"[{','.join(_outline(each) for each in node if not _is_remark(each))}]"
    if isinstance(node, ast.AST):
        fields = (_outline(getattr(node, name, None)) for name in node._fields)
        return f"{type(node).__name__}({','.join(fields)})"
    return repr(node)


def _is_remark(node: object) -> bool:
    value = node.value if isinstance(node, ast.Expr) else None
    return isinstance(value, ast.Constant) and isinstance(value.value, str)
