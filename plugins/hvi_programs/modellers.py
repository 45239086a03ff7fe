"""Take a model from CVXPY, linopy or COBRApy, with a way to give it the answer."""

from typing import Any

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_programs.cvxpy_models import from_cvxpy
from hvi_programs.model import Array, Model


def convert(model: Any, relax: bool) -> Model:
    """The model of an object, by what it offers."""
    if hasattr(model, "get_problem_data"):
        return from_cvxpy(model, relax)
    if hasattr(model, "reactions") and hasattr(model, "metabolites"):
        return _from_cobra(model)
    if hasattr(type(model), "add_variables"):
        return _from_linopy(model)
    raise hvi.InputError(
        f"model must be a path, or a model of CVXPY, linopy or COBRApy, not {type(model).__name__}."
    )


def _from_linopy(model: Any) -> Model:
    """Its matrices are in the solver's units, which ``scaling`` can set apart from the user's."""
    data = model.matrices
    if any(kind not in "CBI" for kind in data.vtypes) or len(getattr(model.variables, "sos", ())):
        raise hvi.InputError("The linopy model has SOS or semi-continuous variables. Remove them.")
    if len(getattr(model, "indicator_constraints", ())):
        raise hvi.InputError("The linopy model has indicator constraints. Remove them.")

    def names(groups: Any, labels: Any) -> list[str]:
        found = {}
        for name, group in groups.items():
            axes = [group.labels[dimension].values for dimension in group.labels.dims]
            for index, label in np.ndenumerate(group.labels.values):
                place = ",".join(str(axis[k]) for axis, k in zip(axes, index, strict=True))
                found[label] = f"{name}[{place}]" if place else name
        return [found[label] for label in labels]

    def by_label(groups: Any) -> Array:
        """A place for each label, and a last one for −1, which marks a masked entry."""
        most = max((group.labels.values.max(initial=0) for _, group in groups.items()), default=0)
        return np.full(most + 2, np.nan)

    def scaling(groups: Any, labels: Any, attribute: str) -> Array:
        factors = by_label(groups)
        for _, group in groups.items():
            factors[group.labels.values] = getattr(group, attribute, 1.0)
        return factors[np.asarray(labels, np.intp)]

    def spread(groups: Any, labels: Any, values: Array, attribute: str) -> None:
        (found := by_label(groups))[labels] = values
        for _, group in groups.items():
            setattr(group, attribute, group.labels.copy(data=found[group.labels.values]))

    def write_back(objective: float, x: Array, prices: Array | None) -> None:
        spread(model.variables, data.vlabels, x, "solution")
        model.constraints.reset_dual()
        if prices is not None and prices.size:
            spread(model.constraints, data.clabels, prices, "dual")
        model.objective.set_value(objective)
        model.status, model.termination_condition = "ok", "optimal"

    units = scaling(model.variables, data.vlabels, "solver_scaling")
    factors, weight = (
        scaling(model.constraints, data.clabels, "scaling"),
        getattr(model.objective, "scaling", 1.0),
    )
    columns, rhs = sparse.diags_array(units), data.b / factors
    matrix = sparse.csr_array((factors.size, units.size) if data.A is None else data.A, dtype=float)
    return Model(
        source="The linopy model",
        variables=names(model.variables, data.vlabels),
        constraints=names(model.constraints, data.clabels),
        matrix=sparse.csr_array(sparse.diags_array(1 / factors) @ matrix @ columns),
        rows=(np.where(data.sense == "<", -np.inf, rhs), np.where(data.sense == ">", np.inf, rhs)),
        bounds=(data.lb / units, data.ub / units),
        cost=data.c * units / weight,
        hessian=None if data.Q is None else sparse.csr_array(columns @ data.Q @ columns / weight),
        maximise=model.objective.sense == "max",
        integers=np.flatnonzero(data.vtypes != "C"),
        write_back=write_back,
    )


def _from_cobra(model: Any) -> Model:
    """COBRApy splits each flux in two. Its further constraints must depend on the difference."""
    reactions = list(model.reactions)
    columns = {reaction.id: column for column, reaction in enumerate(reactions)}
    reverses = {reaction.reverse_id: reaction.id for reaction in reactions}
    extras = [
        each for each in model.variables if each.name not in columns and each.name not in reverses
    ]
    columns |= {each.name: len(reactions) + place for place, each in enumerate(extras)}

    def coefficients(part: Any) -> dict[int, float]:
        if part.is_Linear:
            terms = part.get_linear_coefficients(part.variables)
            given = {variable.name: float(value) for variable, value in terms.items() if value}
            back = {reverses[name]: -value for name, value in given.items() if name in reverses}
            if back == {name: v for name, v in given.items() if name in model.reactions}:
                return {columns[name]: value for name, value in given.items() if name in columns}
        raise hvi.InputError(
            f"In the COBRApy model, {part.name!r} is not linear in the net fluxes. Remove it, or "
            "write the solver's problem as LP."
        )

    def limits(parts: list[Any]) -> tuple[list[float], list[float]]:
        lower = [-np.inf if part.lb is None else part.lb for part in parts]
        return lower, [np.inf if part.ub is None else part.ub for part in parts]

    def as_matrix(parts: list[Any]) -> Any:
        entries = [(v, i, j) for i, part in enumerate(parts) for j, v in coefficients(part).items()]
        values, i, j = np.reshape(entries, (-1, 3)).T
        return sparse.csr_array(
            (values, (i.astype(int), j.astype(int))), (len(parts), len(columns))
        )

    def write_back(objective: float, x: Array, prices: Array | None) -> None:
        for reaction, flux in zip(reactions, x.tolist(), strict=False):
            reaction.bounds = flux, flux

    rows = list(model.constraints)
    # The bounds of the two halves are what the solver sees, and a user may have set them.
    forward = np.array(limits([each.forward_variable for each in reactions]))
    reverse = np.array(limits([each.reverse_variable for each in reactions]))
    lower, upper = np.hstack([forward - reverse[::-1], limits(extras)])
    row_lower, row_upper = np.array(limits(rows), np.float64)
    return Model(
        source="The COBRApy model",
        variables=list(columns),
        constraints=[row.name for row in rows],
        matrix=as_matrix(rows),
        rows=(row_lower, row_upper),
        bounds=(lower, upper),
        cost=as_matrix([model.objective]).toarray()[0],
        offset=float(model.objective.expression.as_coefficients_dict().get(1, 0)),
        maximise=model.objective.direction == "max",
        integers=sorted(
            {
                columns[reverses.get(each.name, each.name)]
                for each in model.variables
                if each.type != "continuous"
            }
        ),
        write_back=write_back,
    )
