"""One model, written by each program that can be installed, gives one answer."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import linprog

import hvi_framework as hvi
from hvi_programs import solve_program

#: Keywords of the two formats, and names that look like numbers or have signs in them.
NAMES = (
    *("name", "RHS", "objsense", "QSECTION", "ENDATA", "MARKER", "bounds", "st", "gen", "free"),
    *("max", "bin", "end", "e1", "E", "inflow", "nano", "x[0,1]", "y(a)", "$z", "a.b", "t[-1]"),
)
#: Fixed variables that Pyomo and PuLP add.
HELPERS = ("ONE_VAR_CONSTANT", "__dummy")
SEEDS = range(4)


class Drawn(NamedTuple):
    matrix: np.ndarray
    rows: np.ndarray
    bounds: np.ndarray
    cost: np.ndarray
    constant: float
    maximise: bool
    is_integer: np.ndarray
    names: list
    row_names: list


def drawn(seed):
    """With every kind of limit, and a cost that is parallel to a row, so that optima tie."""
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-3, 4, (5, 7)) * rng.choice([0, 0.25, 1], (5, 7))
    matrix[0], point = rng.integers(1, 4, 7), rng.integers(-4, 5, 7)
    matrix[:, 0] = 1
    sides = np.array([[-2, 3], [-2, np.inf], [-np.inf, 1], [-np.inf, np.inf], [0, 0]])
    bounds = point[:, None] + sides[rng.permutation([0, 0, 1, 1, 2, 3, 4])]
    rows = (matrix @ point)[:, None] + sides[[0, 0, 1, 2, 4]]
    cost = matrix[0] + rng.integers(2) * matrix[1]
    names, row_names = (list(map(str, rng.choice(NAMES, count, False))) for count in (7, 5))
    constant, is_integer = float(rng.integers(-9, 10)) + 0.5, rng.random(7) < 0.3
    return Drawn(matrix, rows, bounds, cost, constant, bool(seed % 2), is_integer, names, row_names)


def truth(model):
    """The optimum without the constant, and the least-norm point, from the arrays themselves."""
    sign, (lower, upper) = -1 if model.maximise else 1, model.rows.T
    matrix, limits = np.vstack([model.matrix, -model.matrix]), np.append(upper, -lower)
    kept = np.isfinite(limits)
    optimum = sign * linprog(sign * model.cost, matrix[kept], limits[kept], bounds=model.bounds).fun
    region = hvi.Polyhedron(
        model.matrix, upper, row_lower=lower, lower=model.bounds[:, 0], upper=model.bounds[:, 1]
    )
    problem = hvi.Problem(hvi.Linear(sign * model.cost) + region, hvi.Identity())
    return optimum, hvi.solve(problem, metrics=[]).x.values


def finite(limits):
    return [float(limit) if np.isfinite(limit) else None for limit in limits]


def by_highs(model, path):
    import highspy

    highs = highspy.Highs()
    highs.silent()
    for j, name in enumerate(model.names):
        kind = highspy.HighsVarType(int(model.is_integer[j]))
        highs.addVariable(*model.bounds[j], model.cost[j], kind, name)
    for i, row in enumerate(model.matrix):
        highs.addRow(*model.rows[i], np.count_nonzero(row), np.flatnonzero(row), row[row != 0])
        highs.passRowName(i, model.row_names[i])
    highs.changeObjectiveOffset(model.constant)
    highs.changeObjectiveSense(highspy.ObjSense(-1 if model.maximise else 1))
    highs.writeModel(str(path))
    return model.constant


def by_glpk(model, path):
    glpk = pytest.importorskip("swiglpk")

    def limits(lower, upper):
        kinds = [[glpk.GLP_FR, glpk.GLP_UP], [glpk.GLP_LO, glpk.GLP_DB]]
        kind = kinds[int(lower > -np.inf)][int(upper < np.inf)]
        return glpk.GLP_FX if lower == upper else kind, lower, upper

    problem = glpk.glp_create_prob()
    glpk.glp_add_cols(problem, len(model.names)), glpk.glp_add_rows(problem, len(model.rows))
    for j, name in enumerate(model.names):
        glpk.glp_set_col_name(problem, j + 1, name)
        glpk.glp_set_col_bnds(problem, j + 1, *limits(*model.bounds[j]))
        glpk.glp_set_col_kind(problem, j + 1, glpk.GLP_IV if model.is_integer[j] else glpk.GLP_CV)
        glpk.glp_set_obj_coef(problem, j + 1, model.cost[j])
    for i, row in enumerate(model.matrix):
        places, values = glpk.intArray(row.size + 1), glpk.doubleArray(row.size + 1)
        for j, value in enumerate(row, 1):
            places[j], values[j] = j, value
        glpk.glp_set_mat_row(problem, i + 1, row.size, places, values)
        glpk.glp_set_row_name(problem, i + 1, model.row_names[i])
        glpk.glp_set_row_bnds(problem, i + 1, *limits(*model.rows[i]))
    glpk.glp_set_obj_coef(problem, 0, model.constant)
    glpk.glp_set_obj_dir(problem, glpk.GLP_MAX if model.maximise else glpk.GLP_MIN)
    if path.suffix == ".lp":
        glpk.glp_write_lp(problem, None, str(path))
    else:
        layout = glpk.GLP_MPS_DECK if path.stem == "fixed" else glpk.GLP_MPS_FILE
        glpk.glp_write_mps(problem, layout, None, str(path))
    glpk.glp_delete_prob(problem)
    return model.constant


def by_pulp(model, path):
    """It writes no constant."""
    pulp = pytest.importorskip("pulp")
    problem = pulp.LpProblem("model", pulp.LpMaximize if model.maximise else pulp.LpMinimize)
    kinds = np.where(model.is_integer, pulp.LpInteger, pulp.LpContinuous).tolist()
    x = [
        problem.add_variable(name, *finite(bounds), kind)
        for name, bounds, kind in zip(model.names, model.bounds, kinds, strict=True)
    ]
    problem += pulp.lpDot(model.cost.tolist(), x) + model.constant
    for row, limits, name in zip(model.matrix.tolist(), model.rows, model.row_names, strict=True):
        (lower, upper), total = finite(limits), pulp.lpDot(row, x)
        if lower is not None:
            problem += total >= lower, name
        if upper is not None:
            problem += total <= upper, f"2{name}"
    (problem.writeLP if path.suffix == ".lp" else problem.writeMPS)(str(path))
    return 0.0


def by_pyomo(model, path):
    pyomo = pytest.importorskip("pyomo.core")
    from pyomo.repn.plugins import load

    load()
    problem, x = pyomo.ConcreteModel(), []
    for j, name in enumerate(model.names):
        domain = pyomo.Integers if model.is_integer[j] else pyomo.Reals
        x.append(pyomo.Var(bounds=tuple(finite(model.bounds[j])), domain=domain))
        problem.add_component(f"{name}_" if hasattr(problem, name) else name, x[-1])

    def total(row):
        return sum(value * each for value, each in zip(row.tolist(), x, strict=True))

    problem.rows = pyomo.ConstraintList()
    for row, (lower, upper) in zip(model.matrix, map(finite, model.rows), strict=True):
        problem.rows.add((lower, total(row), upper))
    sense = pyomo.maximize if model.maximise else pyomo.minimize
    problem.cost = pyomo.Objective(expr=total(model.cost) + model.constant, sense=sense)
    problem.write(str(path), io_options={"symbolic_solver_labels": True})
    return model.constant


def by_linopy(model, path):
    """It allows no constant."""
    linopy, xr = pytest.importorskip("linopy"), pytest.importorskip("xarray")
    problem, names = linopy.Model(), {"j": [f"{name} 2030-01-01 12:00" for name in model.names]}
    x = problem.add_variables(*(xr.DataArray(side, names) for side in model.bounds.T), name="x")
    for limits, sign in zip(model.rows.T, (">=", "<="), strict=True):
        kept = np.isfinite(limits)
        rows = {"i": np.array(model.row_names)[kept]}
        total = (x * xr.DataArray(model.matrix[kept], rows | names)).sum("j")
        problem.add_constraints(total, sign, xr.DataArray(limits[kept], rows))
    sense = "max" if model.maximise else "min"
    problem.add_objective((x * xr.DataArray(model.cost, names)).sum(), sense=sense)
    problem.to_file(path, explicit_coordinate_names=True, progress=False)
    return 0.0


FILES = [
    *((writer, name) for writer in (by_highs, by_pulp, by_pyomo) for name in ("a.lp", "a.mps")),
    *((by_glpk, name) for name in ("a.lp", "a.mps", "fixed.mps")),
]


@pytest.fixture(scope="module")
def models():
    return [(model, *truth(model)) for model in map(drawn, SEEDS)]


@pytest.mark.parametrize(("writer", "name"), [*FILES, (by_linopy, "a.lp"), (by_linopy, "a.mps")])
def test_each_writer_gives_the_same_point(models, tmp_path, writer, name):
    for model, optimum, point in models[1:2] if writer is by_linopy else models:
        with warnings.catch_warnings(action="ignore"):
            constant = writer(model, tmp_path / name)
        sense = model.maximise if writer is by_glpk and name != "a.lp" else None
        result = solve_program(tmp_path / name, relax=True, maximize=sense)
        values = result["value"].to_series().drop(list(HELPERS), errors="ignore")
        assert result.attrs["status"] == "converged"
        assert result.attrs["objective"] == pytest.approx(optimum + constant, abs=1e-8)
        # Writers change the names and their order.
        assert sorted(values) == pytest.approx(sorted(point), abs=1e-8)


@pytest.mark.parametrize("name", ["a.lp", "a.mps"])
def test_a_quadratic_of_pyomo(tmp_path, name):
    pyomo = pytest.importorskip("pyomo.core")
    from pyomo.repn.plugins import load

    load()
    problem = pyomo.ConcreteModel()
    problem.x = x = pyomo.Var([0, 1])
    problem.row = pyomo.Constraint(expr=x[0] + x[1] <= 9)
    problem.cost = pyomo.Objective(expr=x[0] ** 2 + x[0] * x[1] + x[1] ** 2 - 3 * x[0])
    problem.write(str(tmp_path / name))
    assert solve_program(tmp_path / name)["value"].values == pytest.approx([2, -1])
