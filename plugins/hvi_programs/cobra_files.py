"""Read the flux balance problem of a COBRA model in JSON or in MATLAB's format."""

import json
import pickle
import subprocess
import sys
from typing import Any

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_programs.model import Array, Model, find, places_of

#: A damaged file can crash SciPy's reader, so it runs in a process of its own.
_LOADER = """
import io, pickle, sys
from scipy.io import loadmat
found = loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True, spmatrix=False)
structs = {"": found} | {name: each for name, each in found.items() if isinstance(each, dict)}
models = {name: each for name, each in structs.items() if {"S", "lb", "ub"} <= each.keys()}
for model in models.values():
    for field in model.values():
        if hasattr(field, "check_format"):
            field.check_format(full_check=True)
pickle.dump(models, sys.stdout.buffer)
"""


def read_json(text: str, source: str) -> Model:
    """A model as COBRApy and BiGG save it. The format has no sense, and they maximise."""
    try:
        document = json.loads(text)
    except RecursionError:
        raise hvi.InputError(
            f"{source} is nested too deeply for a model. Export it again."
        ) from None
    except ValueError as error:
        raise hvi.InputError(
            f"{source} is not JSON, or is cut short: {error}. Export the model again."
        ) from None
    place = "the model"
    try:
        rows = places_of([str(each["id"]) for each in document["metabolites"]], source)
        columns = places_of([str(each["id"]) for each in document["reactions"]], source)
        entries, numbers = [], []
        for (name, column), reaction in zip(columns.items(), document["reactions"], strict=True):
            place = f"the reaction {name[:40]!r}"
            entries += [
                (float(amount), find(rows, metabolite, source), column)
                for metabolite, amount in reaction["metabolites"].items()
            ]
            cost = reaction.get("objective_coefficient", 0)
            numbers.append(
                list(map(float, [reaction["lower_bound"], reaction["upper_bound"], cost]))
            )
    except hvi.InputError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        fault = f"lacks {error}" if isinstance(error, KeyError) else "has a value of the wrong kind"
        raise hvi.InputError(
            f"{source} is no COBRA model: {place} {fault}. Save it with cobra.io.save_json_model."
        ) from None
    values, i, j = np.reshape(entries, (-1, 3)).T
    lower, upper, costs = np.reshape(numbers, (-1, 3)).T.copy()
    hvi.toolkit.note("format", "COBRA JSON, which has no sense; the default is to maximise")
    return Model(
        source=source,
        variables=list(columns),
        constraints=list(rows),
        matrix=sparse.csr_array(
            (values, (i.astype(int), j.astype(int))), (len(rows), len(columns))
        ),
        rows=(np.zeros(len(rows)), np.zeros(len(rows))),
        bounds=(lower, upper),
        cost=costs,
        maximise=True,
    )


def read_mat(data: bytes, source: str) -> Model:
    """A model of the COBRA Toolbox, COBRApy or RAVEN, with any further rows and variables."""
    if 2 in data[124:126]:
        raise hvi.InputError(f"{source} is a MATLAB 7.3 file. Save it again with -v7.")
    loaded = subprocess.run([sys.executable, "-P", "-c", _LOADER], input=data, capture_output=True)
    if loaded.returncode:
        raise hvi.InputError(f"{source} is cut short, damaged or nested too deeply. Save it again.")
    models = pickle.loads(loaded.stdout)
    if len(models) != 1:
        found = f"the models {hvi.toolkit.listed(list(models))}" if models else "no model"
        raise hvi.InputError(
            f"{source} holds {found}. Save one struct with the fields S, lb, ub, c, rxns and mets."
        )
    hvi.toolkit.note("format", "COBRA model for MATLAB")
    return _Struct(models.popitem()[1], source).model()


class _Struct:
    """The fields of a model. SciPy has dropped every dimension of length one."""

    def __init__(self, fields: dict[str, Any], source: str) -> None:
        self._source = source
        self._fields = {
            name: field for name, field in fields.items() if 0 not in getattr(field, "shape", ())
        }

    def _fault(self, name: str, expected: str) -> hvi.InputError:
        return hvi.InputError(f"{self._source}: the field {name} must hold {expected}. Correct it.")

    def _names(self, name: str) -> list[str]:
        field = self._fields.get(name, [])
        names = [field] if isinstance(field, str) else field
        if not (np.iterable(names) and all(isinstance(each, str) for each in names)):
            raise self._fault(name, "names")
        return [each.strip() for each in names]

    def _matrix(self, name: str, height: int, width: int, is_needed: bool = False) -> Any:
        field: Any = self._fields.get(name)
        if field is None and not (is_needed and height * width):
            return sparse.csr_array((height, width))
        field, shape = field if sparse.issparse(field) else np.asarray(field), (height, width)
        if field.dtype.kind not in "biuf" or [n for n in field.shape if n != 1] != [
            n for n in shape if n != 1
        ]:
            raise self._fault(name, f"{height:,} × {width:,} numbers, to match the names")
        return sparse.csr_array(field.reshape(shape), dtype=np.float64)

    def _vector(self, name: str, size: int, is_needed: bool = False) -> Array:
        return np.asarray(self._matrix(name, size, 1, is_needed).toarray()[:, 0])

    def _limits(self, name: str, senses: str, size: int) -> Array:
        if np.prod(getattr(self._fields.get(name), "shape", ())) == 2 * size:  # RAVEN gives both
            return np.asarray(self._matrix(name, size, 2).toarray().T)
        rhs, kinds = self._vector(name, size), np.array(list("".join(self._names(senses)).upper()))
        if kinds.size not in (0, size) or set(kinds) - set("ELG"):
            raise self._fault(senses, f"E, L or G for each of {size:,} rows")
        kinds = kinds if kinds.size else np.full(size, "E")
        return np.array([np.where(kinds == "L", -np.inf, rhs), np.where(kinds == "G", np.inf, rhs)])

    def _maximises(self) -> bool:
        if "osenseStr" in self._fields:
            if (sense := "".join(self._names("osenseStr")).lower()[:3]) not in ("max", "min"):
                raise self._fault("osenseStr", "max or min")
            return sense == "max"
        return bool(self._vector("osense", 1)[0] <= 0)

    def model(self) -> Model:
        """With the rows ``[S E]`` and ``[C D]``."""
        for name, what in (("A", "rows in an old form"), ("F", "a quadratic objective")):
            if name in self._fields:
                raise hvi.InputError(
                    f"{self._source} has {what}, in the field {name}, which is not read. Write "
                    "the model as MPS."
                )
        rxns, mets, evars, ctrs = map(self._names, ("rxns", "mets", "evars", "ctrs"))
        if "d" in self._fields and not ctrs:
            ctrs = [f"coupling {row + 1}" for row in range(np.size(self._fields["d"]))]
        blocks = [
            [self._matrix(name, len(rows), len(columns), name in "SC") for name, columns in pair]
            for rows, pair in (
                (mets, [("S", rxns), ("E", evars)]),
                (ctrs, [("C", rxns), ("D", evars)]),
            )
        ]
        lower, upper, cost = (
            np.append(self._vector(name, len(rxns), True), self._vector(more, len(evars), True))
            for name, more in (("lb", "evarlb"), ("ub", "evarub"), ("c", "evarc"))
        )
        limits = self._limits("b", "csense", len(mets)), self._limits("d", "dsense", len(ctrs))
        row_lower, row_upper = np.hstack(limits)
        return Model(
            source=self._source,
            variables=list(places_of(rxns + evars, self._source)),
            constraints=list(places_of(mets + ctrs, self._source)),
            matrix=sparse.block_array(blocks, format="csr"),
            rows=(row_lower, row_upper),
            bounds=(lower, upper),
            cost=cost,
            maximise=self._maximises(),
        )
