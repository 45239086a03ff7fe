"""Take a problem from CVXPY, with a way to give it the answer."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_programs.model import Array, Model, listed

_SOURCE = "The CVXPY problem"


def from_cvxpy(problem: Any, relax: bool) -> Model:
    """The rules and the prices are for the user's variables and rows, not those that atoms add."""
    try:
        return _converted(problem, relax)
    except RecursionError:
        raise hvi.InputError(
            f"{_SOURCE} is nested too deeply for CVXPY. Write its long sums with arrays."
        ) from None


def _converted(problem: Any, relax: bool) -> Model:
    import cvxpy

    cp: Any = cvxpy
    variables, sign = problem.variables(), -1 if isinstance(problem.objective, cp.Maximize) else 1
    _check_leaves(problem)
    cost, outer = problem.objective.expr, None
    if problem.objective.is_dcp():
        cost, outer = _without_norms(cp, cost)
    _check_atoms(cp, type(problem.objective)(cost), problem.constraints, relax)

    # CVXPY replaces variables and reorders rows. A copy of the variables marks their columns,
    # and a term added to each constraint marks its rows.
    copy = cp.Variable(sum(each.size for each in variables))
    constraints = [copy == cp.hstack([cp.vec(each, order="C") for each in variables])]
    marked: list[tuple[int, Any, Any]] = []
    for number, each in enumerate(problem.constraints):
        if relation := _relation(each):
            marked.append((number, each, cp.Variable(each.size)))
            each = relation(cp.vec(each.expr, order="C") + marked[-1][2])
        constraints.append(each)
    data, offset = _matrices(cp, cp.Problem(type(problem.objective)(cost), constraints))
    matrix, (count, size) = sparse.csc_array(data["A"]), data["A"].shape

    def columns_of(parts: list[Any]) -> Any:
        starts = data["param_prob"].var_id_to_col
        return np.concatenate(
            [np.zeros(0, int), *(starts[v.id] + np.arange(v.size) for v in parts)]
        )

    own, marks = columns_of([copy]), columns_of([mark for _, _, mark in marked])
    columns = np.append(own, np.setdiff1d(np.arange(size), np.append(own, marks)))
    named = matrix.indices[matrix.indptr[marks]]
    rows = np.append(named, np.setdiff1d(np.arange(count), named))
    # A row reads as the user's "expression ≤ limit", or as "≥" if the constant stands first.
    turns = np.repeat([_turn(each) for _, each, _ in marked], [c.size for _, c, _ in marked])
    signs = np.append(turns * matrix.data[matrix.indptr[marks]], np.ones(count - named.size))
    limits = np.array(
        [np.where(np.arange(count) < data["dims"].zero, data["b"], -np.inf), data["b"]]
    )
    row_lower, row_upper = np.sort(signs * limits[:, rows], axis=0)
    lower, upper = _bounds(data, size)
    is_declared = [bool(v.attributes["boolean"] or v.attributes["integer"]) for v in variables]
    declared = np.flatnonzero(np.repeat(is_declared, [each.size for each in variables]))

    def write_back(objective: float, x: Array, prices: Array | None) -> None:
        duals = {}
        if prices is not None:
            parts = _parts([each for _, each, _ in marked], -sign * turns * prices)
            duals = {each.id: part * _dual_sign(each) for each, part in parts}
        for each in problem.constraints:
            for dual in each.dual_variables:
                dual.save_value(None)
        values = {each.id: part for each, part in _parts(variables, x)}
        problem.unpack(cp.reductions.solution.Solution(cp.OPTIMAL, objective, values, duals, {}))

    return Model(
        source=_SOURCE,
        variables=[name for each in variables for name in _names(each.name(), each.shape)],
        constraints=[
            name
            for number, each, _ in marked
            for name in _names(getattr(each, "label", None) or f"constraint {number}", each.shape)
        ],
        matrix=sparse.csr_array(sparse.diags_array(signs) @ matrix.tocsr()[rows][:, columns]),
        rows=(row_lower, row_upper),
        bounds=(lower[columns], upper[columns]),
        cost=sign * data["c"][columns],
        hessian=sign * sparse.csr_array(data["P"])[columns][:, columns] if "P" in data else None,
        offset=sign * offset,
        maximise=sign < 0,
        integers=declared,
        outer=outer,
        write_back=write_back,
    )


def _matrices(cp: Any, problem: Any) -> tuple[dict[str, Any], float]:
    """CVXPY's form for Clarabel, which is told to admit integers, and the objective's constant."""
    base: Any = cp.reductions.solvers.conic_solvers.clarabel_conif.CLARABEL

    class Reader(base):  # type: ignore[misc]
        MIP_CAPABLE = True
        MI_SUPPORTED_CONSTRAINTS = base.SUPPORTED_CONSTRAINTS

        def name(self) -> str:
            return "HVI"

    try:
        data, _, inverse = problem.get_problem_data(Reader(), ignore_dpp=True)
    except (cp.error.DCPError, cp.error.SolverError) as error:
        raise hvi.InputError(
            f"{_SOURCE} is no linear or quadratic programme. CVXPY says: {error} Remove that part."
        ) from None
    if data["dims"].zero + data["dims"].nonneg != data["A"].shape[0]:
        atoms = sorted({kind.__name__ for kind in problem.objective.atoms()})
        raise hvi.InputError(
            f"CVXPY needs cones for the objective, whose atoms are {listed(atoms, 12)}. Write it "
            "as a sum of squares and linear terms."
        )
    return data, float(inverse[-1]["offset"])


def _bounds(data: dict[str, Any], size: int) -> tuple[Array, Array]:
    lower, upper = (
        np.full(size, default) if data.get(key) is None else np.array(data[key], np.float64)
        for key, default in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    booleans = np.ravel(data["param_prob"].x.boolean_idx).astype(int)
    lower[booleans], upper[booleans] = lower[booleans].clip(0), upper[booleans].clip(max=1)
    return lower, upper


def _relation(constraint: Any) -> Callable[[Any], Any] | None:
    """Makes the same kind of constraint on another expression, if the kind is a linear one."""
    kind = type(constraint).__name__
    if kind in ("Equality", "Zero"):
        return lambda expression: expression == 0
    if kind in ("Inequality", "NonPos"):
        return lambda expression: expression <= 0
    return (lambda expression: expression >= 0) if kind == "NonNeg" else None


def _turn(constraint: Any) -> int:
    """−1 if the limit is on the left, where CVXPY puts the 3 of ``x >= 3``."""
    sides = constraint.args
    return -1 if len(sides) == 2 and sides[0].is_constant() and not sides[1].is_constant() else 1


def _dual_sign(constraint: Any) -> int:
    return -1 if type(constraint).__name__ == "NonNeg" else 1


def _names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [name + (str(list(at)).replace(" ", "") if at else "") for at in np.ndindex(shape)]


def _parts(owners: list[Any], values: Array) -> Iterator[tuple[Any, Array]]:
    parts = np.split(values, np.cumsum([each.size for each in owners], dtype=int))
    return ((each, part.reshape(each.shape)) for each, part in zip(owners, parts, strict=False))


def _without_norms(cp: Any, cost: Any) -> tuple[Any, Callable[[float], float] | None]:
    """A squared length as a sum of squares. A length alone has the same optima as its square.

    In that case this also gives the objective as a function of the sum.
    """

    def is_length(part: Any) -> bool:
        return isinstance(part, cp.Pnorm) and part.p == 2 and part.size == 1

    def rewritten(part: Any) -> Any:
        is_power = type(part).__name__.lower().startswith("power")
        if is_power and getattr(part.p, "value", part.p) == 2 and is_length(part.args[0]):
            return cp.reshape(cp.sum_squares(part.args[0].args[0]), part.shape, order="C")
        args = list(map(rewritten, part.args))
        return (
            part if all(a is b for a, b in zip(args, part.args, strict=True)) else part.copy(args)
        )

    cost = inner = rewritten(cost)
    while inner.is_atom_affine() if hasattr(inner, "is_atom_affine") else False:
        if len(varying := [arg for arg in inner.args if not arg.is_constant()]) != 1:
            break
        inner = varying[0]
    if not is_length(inner) or inner.is_constant() or not inner.args[0].is_affine():
        return cost, None

    def at(length: float, part: Any = cost) -> Any:
        if part is inner:
            return cp.Constant(np.full(inner.shape, length))
        return part if part.is_constant() else part.copy([at(length, arg) for arg in part.args])

    shift = float(at(0.0).value)
    slope = float(at(1.0).value) - shift
    squares = math.copysign(1, slope) * cp.sum_squares(inner.args[0])
    return squares, lambda total: shift + slope * math.sqrt(abs(total))


def _check_leaves(problem: Any) -> None:
    if not problem.variables():
        raise hvi.InputError(f"{_SOURCE} has no variables. Check that it is a whole model.")
    if unset := [each.name() for each in problem.parameters() if each.value is None]:
        raise hvi.InputError(f"{_SOURCE} has parameters with no value: {listed(unset)}. Set them.")
    for each in problem.variables():
        for kind in ("complex", "imag", "hermitian", "PSD", "NSD"):
            if each.attributes.get(kind):
                raise hvi.InputError(
                    f"{_SOURCE} has the {kind} variable {each.name()!r}. Make it a real one, "
                    "with linear constraints."
                )


def _check_atoms(cp: Any, objective: Any, constraints: list[Any], relax: bool) -> None:
    """Name the innermost atom that is not convex, or not piecewise linear or quadratic."""

    def culprit(part: Any, is_fine: Callable[[Any], bool]) -> Any:
        if part.is_constant() or is_fine(part):
            return None
        return next(
            (found for arg in part.args if (found := culprit(arg, is_fine)) is not None), part
        )

    def is_linear(part: Any) -> bool:
        return bool(part.is_pwl() and part.is_dcp())

    def is_quadratic(part: Any) -> bool:
        return bool(part.is_dcp() and (part.is_qpwa() or part.is_pwl()))

    fix = "Use linear constraints, and a linear or convex quadratic objective."
    places = [(f"constraint {number}", each) for number, each in enumerate(constraints)]
    for place, each in [("its objective", objective), *places]:
        if isinstance(each, cp.FiniteSet) and not relax:
            raise hvi.InputError(
                f"{_SOURCE} has FiniteSet as {place}, which needs integer variables. Pass "
                "relax=True to allow every value between its least and its greatest."
            )
        if not (each is objective or _relation(each) or isinstance(each, cp.FiniteSet)):
            raise hvi.InputError(f"{_SOURCE} has {type(each).__name__} as {place}. {fix}")
        for side in each.args:
            if (
                atom := culprit(side, is_quadratic if each is objective else is_linear)
            ) is not None:
                name, text = (
                    type(atom).__name__.removesuffix("Approx"),
                    hvi.toolkit.shown(str(atom)),
                )
                raise hvi.InputError(f"{_SOURCE} has the atom {name} in {place}: {text}. {fix}")
        if not each.is_dcp():
            raise hvi.InputError(
                f"{_SOURCE} is not convex in {place}: {hvi.toolkit.shown(str(each))}. {fix}"
            )
