"""Read a problem from a TOML file. Nothing in it is evaluated."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from hvi_framework.arrays import as_array
from hvi_framework.drivers.polyhedral.solution_sets import solution_set
from hvi_framework.errors import InputError, unknown
from hvi_framework.files.arrays import TABLES, read_array
from hvi_framework.files.documents import located, parse_toml
from hvi_framework.files.paths import PathLike, existing, read_text
from hvi_framework.operators.affine import Affine, Identity, LeastSquares, SquaredDistance
from hvi_framework.operators.finite_sum import FiniteSum
from hvi_framework.operators.linear import Linear
from hvi_framework.operators.logistic import Logistic
from hvi_framework.polyhedra.optima import TIE
from hvi_framework.problem import Problem
from hvi_framework.registry import check_arguments
from hvi_framework.resolvents.composed import Composed
from hvi_framework.resolvents.composite import Product
from hvi_framework.resolvents.cones import PositiveSemidefinite, SecondOrderCone
from hvi_framework.resolvents.entropy import NegativeEntropy
from hvi_framework.resolvents.penalties import L1, GroupL1, NuclearNorm
from hvi_framework.resolvents.polyhedra import Polyhedron
from hvi_framework.resolvents.sets import AffineSet, Ball, Box, HalfSpace
from hvi_framework.resolvents.simplices import L1Ball, Simplex, Simplices


def _solution_set(lower: Any, upper: Any = None, ties: float = TIE) -> Any:
    return solution_set(Problem(lower, upper), ties=ties)


_BLOCKS: dict[str, Callable[..., Any]] = {
    "affine": Affine,
    "linear": Linear,
    "least-squares": LeastSquares,
    "logistic": Logistic,
    "identity": Identity,
    "squared-distance": SquaredDistance,
    "finite-sum": FiniteSum,
    "box": Box,
    "simplex": Simplex,
    "simplices": Simplices,
    "ball": Ball,
    "half-space": HalfSpace,
    "affine-set": AffineSet,
    "polyhedron": Polyhedron,
    "l1-ball": L1Ball,
    "second-order-cone": SecondOrderCone,
    "positive-semidefinite": PositiveSemidefinite,
    "l1": L1,
    "group-l1": GroupL1,
    "nuclear-norm": NuclearNorm,
    "negative-entropy": NegativeEntropy,
    "product": Product,
    "composed": Composed,
    "solution-set": _solution_set,
}
_KEYS = ("lower", "upper", "x0", "name")


def read_problem(path: PathLike) -> Problem:
    """Read ``[[lower]]`` and ``[[upper]]`` tables, each a ``type`` and that block's arguments."""
    file = existing(path)
    text = read_text(file)
    document = parse_toml(text, file)
    with located(str(file)):
        for key in document:
            if key not in _KEYS:
                raise unknown("key", key, _KEYS)
        if not document.get("lower"):
            raise InputError("There is no lower level. Add a [[lower]] table with a type.")
        x0 = _argument(file, "x0", document["x0"]) if "x0" in document else None
    lower, upper = (_level(file, text, key, document.get(key, [])) for key in ("lower", "upper"))
    with located(str(file)):
        return Problem(lower, upper, x0, name=document.get("name", file.name))


def _level(file: Path, text: str, key: str, tables: Any) -> Any:
    tables = tables if isinstance(tables, list) else [tables]
    heading = re.compile(rf"\s*\[\[?\s*{key}\s*\]")
    lines = [n for n, line in enumerate(text.split("\n"), 1) if heading.match(line)]
    total = None
    for index, table in enumerate(tables):
        place = f"line {lines[index]}" if len(lines) == len(tables) else f"{key} term {index + 1}"
        with located(f"{file}, {place}"):
            block = _block(file, table)
            total = block if total is None else total + block
    return total


def _block(file: Path, table: Any) -> Any:
    if not isinstance(table, dict) or "type" not in table:
        raise InputError(
            f'Each term is a table with a type, such as type = "box"; found {table!r:.60}.'
        )
    arguments = dict(table)
    kind = arguments.pop("type")
    if kind in ("function", "gradient", "prox"):
        raise InputError(f"A {kind} needs code, and a file holds none. Build it in Python.")
    if not isinstance(kind, str) or kind not in _BLOCKS:
        raise unknown("type", kind, _BLOCKS)
    check_arguments(_BLOCKS[kind], arguments, f"{kind} key")
    if kind == "solution-set":  # its levels are terms to add, where a box's are bounds
        levels = {
            key: sum(_argument(file, "blocks", arguments.pop(key)))
            for key in _KEYS[:2]
            if key in arguments
        }
        return _solution_set(**levels, **arguments)
    return _BLOCKS[kind](**{key: _argument(file, key, value) for key, value in arguments.items()})


def _argument(file: Path, key: str, value: Any) -> Any:
    if key in ("blocks", "components"):
        return [_block(file, table) for table in (value if isinstance(value, list) else [value])]
    if key == "resolvent":
        return _block(file, value)
    if isinstance(value, bool):
        raise InputError(f"{key} must be a number, an array or a file, not {str(value).lower()}.")
    if not isinstance(value, str | dict):
        return value
    options: dict[str, Any] = dict(value) if isinstance(value, dict) else {"file": value}
    name = options.pop("file", None)
    if not isinstance(name, str):
        raise InputError(f'{key} must name its file, as in {key} = {{ file = "data.csv" }}.')
    if re.fullmatch(r"(?i)\s*[-+]?(inf|[\d.,]+(e[-+]?\d+)?)\s*", name):
        raise InputError(f"{key} = {name!r} is text. Write a number, with no quotes.")
    check_arguments(partial(read_array, name), options, f"{key} file option", ["file"])
    source = file.parent / name.replace("\\", "/")
    array = read_array(source, **options)
    if key.endswith("matrix"):
        return array
    array = as_array(array, str(source), infinite=True)
    if array.ndim == 2 and 1 in array.shape:
        return (
            array.ravel()
            if array.size > 1 or key in ("sizes", "output_shape")
            else array.reshape(())
        )
    is_guess = source.suffix.lower() in TABLES and not options
    if is_guess and array.shape[1] == 2 and (array[:, 0] == array[:, 0].round()).all():
        raise InputError(
            f"{source} is ambiguous: {key} could be two columns, or one with decimal commas or row "
            f'numbers. Write {key} = {{ file = "{name}", decimal = "," }}, '
            "or labels = true or false."
        )
    return array
