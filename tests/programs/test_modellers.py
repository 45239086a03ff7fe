"""Models from modelling tools, and the answers given back to them."""

import numpy as np
import pytest

import hvi_framework as hvi
from hvi_programs import solve_program


def test_cvxpy():
    cp = pytest.importorskip("cvxpy")
    output, spill = cp.Variable((2, 2), nonneg=True, name="output"), cp.Variable(name="spill")
    cost = cp.sum(cp.multiply(np.array([[1, 1], [1, 2]]), output)) + cp.abs(spill - 3) + 7
    problem = cp.Problem(cp.Maximize(-cost), [cp.sum(output, axis=1) == [4, 6]])
    result = solve_program(problem, write_back=True)
    np.testing.assert_allclose(output.value, [[2, 2], [6, 0]], atol=1e-12)
    assert result["value"].sel(variable=["output[1,0]", "spill"]).values == pytest.approx([6, 3])
    assert result.attrs["objective"] == pytest.approx(-17) == problem.objective.value

    squares = cp.Problem(cp.Minimize(cp.sum_squares(cp.sum(output) - 8) + 1))
    result = solve_program(squares)
    assert [*result.x.values, result.attrs["objective"]] == pytest.approx([2, 2, 2, 2, 1])

    switch = cp.Variable(2, boolean=True, name="on")
    integer = cp.Problem(cp.Maximize(switch @ [2, 1]), [cp.sum(switch) <= 1.5])
    with pytest.raises(hvi.InputError, match=r"integer variables: 'on\[0\]'"):
        solve_program(integer)
    assert solve_program(integer, relax=True).x.values == pytest.approx([1, 0.5])
    near = cp.Problem(cp.Minimize(cp.sum_squares(switch - [2, 0.25])))
    assert solve_program(near, relax=True).x.values == pytest.approx([1, 0.25])


def test_cvxpy_gets_the_duals_that_it_would_find():
    cp = pytest.importorskip("cvxpy")
    x, floor = cp.Variable((2, 2)), np.array([[1.0, 2], [-9, -9]])
    rows = [x >= floor, cp.abs(x[1, 0]) <= 1, x[1, 1] == 3]
    problem = cp.Problem(cp.Maximize(-cp.sum(cp.multiply(np.array([[1, 2], [3, 4]]), x))), rows)
    result = solve_program(problem, prices=True, write_back=True)
    assert result["price"].values == pytest.approx([-1, -2, 0, 0, 3, -4])
    assert result["constraint"].values[[1, 4]].tolist() == ["constraint 0[0,1]", "constraint 1"]
    value, duals = problem.value, [row.dual_value for row in rows]
    assert value == pytest.approx(problem.solve(cp.CLARABEL))
    for row, dual in zip(rows, duals, strict=True):
        np.testing.assert_allclose(dual, row.dual_value, atol=1e-6)


def test_a_norm_has_the_optima_of_its_square():
    cp = pytest.importorskip("cvxpy")
    length = cp.norm(cp.sum(cp.Variable(2)) - np.array([1, 7]))
    for cost, optimum in ((length**2, 18), (2 * length + 1, 2 * 18**0.5 + 1)):
        result = solve_program(cp.Problem(cp.Minimize(cost)))
        assert [*result.x.values, result.attrs["objective"]] == pytest.approx([2, 2, optimum])
    with pytest.raises(hvi.InputError, match="Minimise its square"):
        solve_program(cp.Problem(cp.Minimize(length)), prices=True)


def test_a_refusal_names_the_atom():
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(2, name="x")
    for cost, row, message in [
        (cp.sum(cp.exp(x)), x >= 0, r"atom exp in its objective: exp\(x\)"),
        (cp.norm(x) + x[0], x >= 0, "atom Pnorm in its objective"),
        (x[0], cp.log_sum_exp(x) + 1 <= 9, "atom log_sum_exp in constraint 0"),
        (x[0], cp.abs(x) >= 1, "not convex in constraint 0"),
        (x[0], cp.SOC(x[0], x), "SOC as constraint 0"),
        (x[0], cp.FiniteSet(x, [1, 3]), "FiniteSet as constraint 0, which needs integer"),
        (cp.Parameter(name="rate") * x[0], x >= 0, "no value: 'rate'"),
    ]:
        with pytest.raises(hvi.InputError, match=message):
            solve_program(cp.Problem(cp.Minimize(cost), [row]))


def test_linopy():
    linopy, pd = pytest.importorskip("linopy"), pytest.importorskip("pandas")
    model, plants = linopy.Model(), pd.Index(["north", "south", "closed"], name="plant")
    is_open = pd.Series([True, True, False], plants)
    power = model.add_variables(0, 80, coords=[plants], name="power", mask=is_open)
    model.add_constraints(power.sum() >= 100, name="demand")
    model.add_objective(30 * power.sum())
    result = solve_program(model, prices=True, write_back=True)
    assert result["value"].to_series().to_dict() == pytest.approx(
        {"power[north]": 50, "power[south]": 50}
    )
    assert result["price"].sel(constraint="demand") == pytest.approx(30)
    np.testing.assert_allclose(model.solution["power"], [50, 50, np.nan])
    assert model.objective.value == pytest.approx(3000)
    assert model.constraints["demand"].dual == pytest.approx(30)


def test_linopy_in_the_units_of_the_user():
    linopy = pytest.importorskip("linopy")
    if not hasattr(linopy.Variable, "scaling"):
        pytest.skip("this linopy does not scale")
    model = linopy.Model()
    a, b = model.add_variables(0, 3, name="a", scaling=50), model.add_variables(name="b")
    model.add_constraints(a + b >= 5, name="demand", scaling=0.2)
    model.add_objective(a * a + b * b - 10 * a, scaling=7)
    solve_program(model, prices=True, write_back=True)
    found = model.solution.a, model.solution.b, model.objective.value, model.dual.demand
    assert list(map(float, found)) == pytest.approx([3, 2, -17, 4])


def test_cobrapy():
    cobra = pytest.importorskip("cobra")
    model, food = cobra.Model(), cobra.Metabolite("food")
    for name, amount in (("one", 1), ("two", 1), ("growth", -2)):
        model.add_reactions([cobra.Reaction(name, upper_bound=10)])
        model.reactions.get_by_id(name).add_metabolites({food: amount})
    one, two, _ = model.reactions
    model.objective = "growth"
    model.add_cons_vars(model.problem.Constraint(one.flux_expression + two.flux_expression, ub=8))
    with model:
        result = solve_program(model, "l1", write_back=True)
        assert model.optimize().fluxes.to_dict() == pytest.approx({"one": 4, "two": 4, "growth": 4})
    assert (result.attrs["objective"], one.bounds) == (pytest.approx(4), (0, 10))
    one.forward_variable.ub = 1
    assert solve_program(model).x.values == pytest.approx([1, 7, 4])
    model.add_cons_vars(model.problem.Constraint(one.forward_variable, ub=1, name="forward"))
    with pytest.raises(hvi.InputError, match="'forward' is not linear in the net fluxes"):
        solve_program(model)


def test_anything_else_is_refused():
    with pytest.raises(hvi.InputError, match="not dict"):
        solve_program({})
