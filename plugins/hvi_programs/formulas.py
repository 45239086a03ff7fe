"""The values of an SBML model's symbols, which formulas may set."""

import math
from typing import Any

import hvi_framework as hvi

#: A formula may rest on others up to this depth, which also ends a circle.
_MAX_CHAIN = 100


class Formulas:
    """Applies initial assignments and assignment rules, and refuses what changes in time."""

    def __init__(self, network: Any, source: str) -> None:
        self._network, self._source = network, source
        self._known: dict[str, float] = {}
        rules = list(network.getListOfRules())
        self._formulas = {
            each.getSymbol(): each.getMath() for each in network.getListOfInitialAssignments()
        } | {rule.getVariable(): rule.getMath() for rule in rules if rule.isAssignment()}
        self._changing = {rule.getVariable() for rule in rules if rule.isRate()} | {
            each.getVariable()
            for event in network.getListOfEvents()
            for each in event.getListOfEventAssignments()
        }
        for rule in rules:
            if rule.isAlgebraic() and rule.isSetMath():
                symbols = (network.getElementBySId(name) for name in _symbols(rule.getMath()))
                self._changing |= {
                    each.getId()
                    for each in symbols
                    if not getattr(each, "getConstant", lambda: 1)()
                }
        self._given = {each.getId(): each.getSize() for each in network.getListOfCompartments()}
        self._given |= {
            each.getId(): each.getValue() if each.isSetValue() else math.nan
            for each in network.getListOfParameters()
        }

    def stoichiometry(self, reference: Any) -> float:
        """That of a reactant or a product."""
        if reference.isSetStoichiometryMath():
            name = f"the stoichiometry of {reference.getSpecies()}"
            return self._evaluated(reference.getStoichiometryMath().getMath(), name, 0)
        if (name := reference.getId()) in self._formulas or name in self._changing:
            return self.value(name)
        return float(reference.getStoichiometry() / reference.getDenominator())

    def value(self, name: str, depth: int = 0) -> float:
        """That of a parameter, a compartment or a stoichiometry."""
        if name in self._changing:
            raise self._fault(name, "is set by an event, a rate rule or an algebraic rule")
        if name not in self._known:
            if name in self._formulas:
                value = self._evaluated(self._formulas[name], name, depth)
            elif name in self._given:
                value = self._given[name]
            else:
                element = self._network.getElementBySId(name)
                value = getattr(element, "getStoichiometry", lambda: math.nan)()
            if math.isnan(value):
                raise self._fault(name, "is no parameter with a value")
            self._known[name] = value
        return self._known[name]

    def _evaluated(self, formula: Any, name: str, depth: int) -> float:
        import libsbml

        if formula is None:
            raise self._fault(name, "has an empty formula")
        if depth > _MAX_CHAIN:
            raise self._fault(name, f"rests on itself, or on a chain of over {_MAX_CHAIN} formulas")
        formula = formula.deepCopy()
        for node in _nodes(formula):
            kind = node.getType()
            if kind in (libsbml.AST_NAME_TIME, libsbml.AST_FUNCTION, libsbml.AST_FUNCTION_DELAY):
                raise self._fault(name, "depends on time, or on a function of the model's own")
            if kind == libsbml.AST_NAME:
                node.setValue(float(self.value(node.getName(), depth + 1)))
        value = math.nan
        if formula.isWellFormedASTNode():
            value = float(libsbml.SBMLTransforms.evaluateASTNode(formula))
        if math.isnan(value):
            raise self._fault(name, "has a formula that gives no number")
        return value

    def _fault(self, name: str, what: str) -> hvi.InputError:
        return hvi.InputError(f"{self._source}: {name[:60]!r} {what}. Give it a fixed value.")


def _nodes(formula: Any) -> list[Any]:
    nodes = [formula]
    for node in nodes:
        nodes += map(node.getChild, range(node.getNumChildren()))
    return nodes


def _symbols(formula: Any) -> list[str]:
    return [node.getName() for node in _nodes(formula) if node.isName()]
