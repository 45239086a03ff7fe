"""Read the flux balance problem of a metabolic network in SBML."""

import re
import warnings
from typing import Any
from xml.parsers import expat

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_programs.formulas import Formulas
from hvi_programs.model import Model, find, listed, places_of

#: libSBML reads tags, and the operands of a formula, by recursion, and crashes at some thousands.
MAX_DEPTH = 500


def read_sbml(text: str, source: str) -> Model:
    """A model with the package for flux balance constraints, or with COBRA's older parameters."""
    try:
        import libsbml
    except ImportError:
        raise hvi.InputError(
            f"{source} is SBML, which needs libSBML. Install it with: pip install python-libsbml"
        ) from None

    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1)
    _check_nesting(text, source)
    document = libsbml.readSBMLFromString(text)
    errors = [document.getError(index) for index in range(document.getNumErrors())]
    for error in errors:
        if error.isFatal() or error.isXML() or document.getModel() is None:
            raise hvi.InputError(
                f"{source} is not SBML, or is cut short: {error.getShortMessage()} near line "
                f"{error.getLine()}. Export it again."
            )
    network = document.getModel()
    if network is None:
        raise hvi.InputError(f"{source} holds no SBML model. Export it again.")
    balance = network.getPlugin("fbc")
    if getattr(balance, "getNumUserDefinedConstraints", int)():
        raise hvi.InputError(
            f"{source} has user-defined constraints, which are not read. Write it as LP."
        )
    if getattr(network.getPlugin("comp"), "getNumSubmodels", int)():
        raise hvi.InputError(f"{source} has submodels, which are not read. Flatten it first.")

    reactions, formulas = list(network.getListOfReactions()), Formulas(network, source)
    columns = places_of([reaction.getId() for reaction in reactions], source)
    species = list(network.getListOfSpecies())
    outside = {each.getId() for each in species if each.getBoundaryCondition()}
    rows = places_of([each.getId() for each in species if each.getId() not in outside], source)
    entries = [
        (sign * formulas.stoichiometry(reference), find(rows, name, source), column)
        for column, reaction in enumerate(reactions)
        for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts()))
        for reference in side
        if (name := reference.getSpecies()) not in outside
    ]
    values, i, j = np.reshape(entries, (-1, 3)).T
    matrix = sparse.csr_array((values, (i.astype(int), j.astype(int))), (len(rows), len(columns)))
    lower, upper = _bounds(balance, formulas, reactions, columns, source)
    cost, maximise = _objective(balance, reactions, columns, source)
    hvi.toolkit.note("format", "SBML")
    return Model(
        source=source,
        variables=_plain(list(columns), "R_"),
        constraints=_plain(list(rows), "M_"),
        matrix=matrix,
        rows=(np.zeros(len(rows)), np.zeros(len(rows))),
        bounds=(lower, upper),
        cost=cost,
        maximise=maximise,
    )


def _check_nesting(text: str, source: str) -> None:
    """libSBML makes a level of each operand of a sum, and of each sign in a formula as text."""
    parser, depths = expat.ParserCreate(), [0]
    counts_operands = [False]

    def start(tag: str, attributes: dict[str, str]) -> None:
        depths[-1] += counts_operands[-1]
        depths.append(depths[-1] + 1)
        counts_operands.append(tag.endswith("apply"))
        signs = sum(map(attributes.get("formula", "").count, "(+-*/^")) if attributes else 0
        if depths[-1] + signs > MAX_DEPTH:
            raise hvi.InputError(
                f"{source}, line {parser.CurrentLineNumber}: tags or terms are nested past the "
                f"limit of {MAX_DEPTH} levels. Flatten them."
            )

    def end(tag: str) -> None:
        del depths[-1], counts_operands[-1]

    parser.StartElementHandler, parser.EndElementHandler = start, end
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise hvi.InputError(
            f"{source} is not SBML, or is cut short: {error}. Export the model again."
        ) from None


def _plain(names: list[str], prefix: str) -> list[str]:
    """Names as modellers know them: with no prefix, and with ``__45__`` a hyphen again."""

    def character(code: re.Match[str]) -> str:
        return chr(int(code[1])) if 32 <= int(code[1]) < 127 else code[0]

    plain = [re.sub(r"__(\d+)__", character, name.removeprefix(prefix)) for name in names]
    return plain if len(set(plain)) == len(plain) else names


def _old_parameter(reaction: Any, name: str, default: float) -> float:
    parameter = reaction.getKineticLaw().getParameter(name) if reaction.isSetKineticLaw() else None
    return default if parameter is None else float(parameter.getValue())


def _bounds(
    balance: Any, formulas: Formulas, reactions: list[Any], columns: dict[str, int], source: str
) -> Any:
    """Version 2 of the package names parameters, and version 1 lists inequalities."""
    bounds = np.full((2, len(reactions)), np.nan)
    for column, reaction in enumerate(reactions):
        own = reaction.getPlugin("fbc")
        names = ("", "") if own is None else (own.getLowerFluxBound(), own.getUpperFluxBound())
        for side, (name, old) in enumerate(zip(names, ("LOWER_BOUND", "UPPER_BOUND"), strict=True)):
            bounds[side, column] = (
                formulas.value(name) if name else _old_parameter(reaction, old, np.nan)
            )
    if balance is not None and balance.getNumFluxBounds():
        bounds[:] = [[-np.inf], [np.inf]]
        for bound in balance.getListOfFluxBounds():
            column, operation = find(columns, bound.getReaction(), source), bound.getOperation()
            if not operation.startswith("l"):
                bounds[0, column] = np.maximum(bounds[0, column], bound.getValue())
            if not operation.startswith("g"):
                bounds[1, column] = np.minimum(bounds[1, column], bound.getValue())
    missing = [name for name, j in columns.items() if np.isnan(bounds[:, j]).any()]
    if not missing:
        return bounds
    if balance is None or balance.getPackageVersion() < 2 or balance.getStrict():
        raise hvi.InputError(
            f"{source} gives no flux bounds for {listed(missing)}. Give both for each reaction."
        )
    hvi.toolkit.note("bounds", f"{listed(missing)}: a bound that is left out is infinite")
    is_one_way = np.isnan(bounds[0]) & [not reaction.getReversible() for reaction in reactions]
    if one_way := [name for name, j in columns.items() if is_one_way[j]]:
        warnings.warn(
            f"{source}: {listed(one_way)} have no lower bound and are not reversible, so it is "
            "taken as 0. Give a bound to say what is meant.",
            stacklevel=2,
        )
    bounds[0, is_one_way] = 0
    return np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds)


def _objective(
    balance: Any, reactions: list[Any], columns: dict[str, int], source: str
) -> tuple[Any, bool]:
    cost = np.array([_old_parameter(each, "OBJECTIVE_COEFFICIENT", 0.0) for each in reactions])
    if balance is None or not balance.getNumObjectives():
        if not cost.any():
            hvi.toolkit.note("objective", "none, so every steady state is optimal")
        return cost, True
    objective = balance.getActiveObjective()
    if objective is None or objective.getType() not in ("maximize", "minimize"):
        raise hvi.InputError(f"{source} has no active objective with a type. Mark one as active.")
    cost[:] = 0
    for term in objective.getListOfFluxObjectives():
        if getattr(term, "getVariableTypeAsString", str)() == "quadratic":
            raise hvi.InputError(
                f"{source} has a quadratic objective, which is not read. Write it as LP."
            )
        cost[find(columns, term.getReaction(), source)] += term.getCoefficient()
    return cost, objective.getType() == "maximize"
