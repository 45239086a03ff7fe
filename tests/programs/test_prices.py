"""Prices, on enzyme models whose prices have a closed form."""

import numpy as np
import pytest
from scipy import sparse

import hvi_framework as hvi
from hvi_programs import prices, solve_program
from hvi_programs.duals import Duals
from hvi_programs.reading import load_model

DISPATCH = "min\n 30 a + 90 b\nst\n demand: a + b = 100\n cap: a <= 100\nend\n"


def pathway(seed, steps=6):
    """A chain of steps, each with two enzymes from one pool; the range of each row's price.

    A unit of flux takes weight × need of the pool, so each step uses only its cheaper enzyme.
    """
    rng = np.random.default_rng(seed)
    needs, weights = 10 ** rng.uniform(-10, -3, (steps, 2)), rng.uniform(10, 200, (steps, 2))
    amounts = 10 ** rng.uniform(-4, 0, steps)  # of each step's product, for a unit of growth
    costs = (needs * weights).min(axis=1)
    pool = -1 / (np.cumsum(costs) @ amounts)
    rows, ranges = [], {"pool": (pool, pool)}
    for k in range(steps):
        onward = f"- v{k + 1}_0 - v{k + 1}_1" if k + 1 < steps else ""
        rows.append(f"m{k}: v{k}_0 + v{k}_1 {onward} - {amounts[k]:.17g} growth = 0")
        ranges[f"m{k}"] = (pool * costs[: k + 1].sum(),) * 2
        for e in range(2):
            rows.append(f"e{k}_{e}: draw{k}_{e} - {needs[k, e]:.17g} v{k}_{e} = 0")
            ranges[f"e{k}_{e}"] = pool * weights[k, e], pool * costs[k] / needs[k, e]
    draws = (f"- {weights[k, e]:.17g} draw{k}_{e}" for k, e in np.ndindex(steps, 2))
    rows.append(f"pool: supply {' '.join(draws)} = 0")
    return "max\n growth\nst\n {}\nbounds\n supply <= 1e-9\nend\n".format("\n ".join(rows)), ranges


@pytest.fixture
def priced(tmp_path):
    def priced(text, **options):
        (tmp_path / "model.lp").write_text(text)
        return solve_program(tmp_path / "model.lp", prices=True, **options)

    return priced


def ends(result, ranges):
    least, greatest = np.transpose([ranges[name] for name in result["constraint"].values])
    assert (result.status, result.evidence) == ("converged", "optimality conditions")
    assert (
        result["price_is_unique"].values.tolist() == np.isclose(least, greatest, 1e-9, 0).tolist()
    )
    return least, greatest


@pytest.mark.parametrize(("seed", "few"), [(0, 3000), (1, 3000), (2, 0), (3, 0)])
def test_tiny_amounts_of_enzyme_have_their_prices(priced, monkeypatch, seed, few):
    monkeypatch.setattr(prices, "_FEW_PRICES", few)
    text, ranges = pathway(seed)
    result = priced(text)
    assert result["price"].values == pytest.approx(ends(result, ranges)[1], rel=1e-8)
    assert result.attrs["price_select"] == "least-norm"


def test_many_lopsided_variables_leave_valid_prices_and_say_so(priced):
    text, ranges = pathway(0, steps=3)
    # Each has coefficients of 1 and 1e-7 on two rows whose prices are free.
    idle = "".join(f" p{k}: u{k} = 0\n q{k}: 1e-7 u{k} = 0\n" for k in range(101))
    ranges |= {f"{row}{k}": (-np.inf, np.inf) for k in range(101) for row in "pq"}
    result = priced(text.replace("bounds", f"{idle}bounds"))
    (least, greatest), found = ends(result, ranges), result["price"].values
    assert found == pytest.approx(np.clip(found, least, greatest), rel=1e-8)
    assert (result.attrs["price_select"], "solver's own" in result.message) == ("none", True)


def test_equations_give_their_prices_before_any_pivot():
    matrix = sparse.csr_array([[1.0, 1, 0, 0], [1, -1, 0, 0], [2, 0, 0, 0], [0, 1, 1, 1]])
    limits, bounds = np.array([3.0, 1, 4, 5]), (np.zeros(4), np.full(4, np.inf))
    for rows in ([0, 1, 3], [0, 1, 2, 3]):
        duals = Duals(np.arange(4), matrix[rows], (limits[rows],) * 2, bounds).presolved()
        np.testing.assert_allclose(duals.bounds, [[2, 1, 0, 0], [2, 1, np.inf, np.inf]])


def test_the_last_free_price_of_an_equation_is_unique():
    matrix = sparse.csr_array(
        [[1.0, 1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 1, 1, 1], [0, 0, 0, 1, 0]]
    )
    duals = Duals(np.arange(5), matrix, (np.zeros(4), np.array([0.0, 0, 0, 1])), (None, None))
    assert duals.confirmed(np.arange(5) > 0).tolist() == [False, False, False, True, True]


def test_rounding_does_not_take_a_variable_off_its_bound(tmp_path):
    (tmp_path / "model.lp").write_text(DISPATCH)
    duals = Duals.at(load_model(tmp_path / "model.lp", False), np.array([100, 1e-20]))
    np.testing.assert_array_equal(duals.rows, [[30, -np.inf], [30, 90]])


def test_the_least_norm_survives_unique_prices_that_were_rounded(priced, monkeypatch):
    fixing = Duals.fixing
    monkeypatch.setattr(Duals, "fixing", lambda own, chosen, at: fixing(own, chosen, at + 1e-6))
    result = priced(DISPATCH.replace("90 b", "90 b + 7 c").replace("end", " more: c = 1\nend"))
    assert result.attrs["price_select"] == "least-norm"
    assert result["price"].values == pytest.approx([30, 0, 7])


def test_a_limit_that_is_a_rounded_zero_has_its_price(priced):
    rows = " all: x + y + z = 9\n none: y + z <= 1e-17\n"
    result = priced(f"min\n - y - z + [ 2 x^2 ] / 2\nst\n{rows}end\n")
    assert result.status == "converged"
    assert result["price"].values == pytest.approx([18, -19])


def test_wrong_prices_do_not_pass(priced, monkeypatch):
    survey = prices._Survey.iterate

    def off(*arguments):
        for iterate in survey(*arguments):
            iterate.x = iterate.x + 1
            yield iterate

    monkeypatch.setattr(prices._Survey, "iterate", off)
    result = priced(DISPATCH)
    assert (result.status, result["value"].values.tolist()) == ("stalled", [100, 0])
    assert result.message.startswith("The point converged. The prices did not converge.")
    assert not result["price_is_unique"].any()


def test_uniqueness_that_cannot_be_decided_is_said(run, monkeypatch):
    movable = hvi.toolkit.SolutionSet.movable

    def fail_for_prices(optima):
        if optima.shape == (2,):
            raise hvi.Stalled
        return movable.fget(optima)

    monkeypatch.setattr(hvi.toolkit.SolutionSet, "movable", property(fail_for_prices))
    code, output, errors = run(DISPATCH.replace("90 b", "90 b + c"), "--prices")
    assert (code, "hide which prices are unique" in errors) == (0, True)
    assert output.split()[-6:] == ["demand", "30", "unknown", "cap", "0", "unknown"]
