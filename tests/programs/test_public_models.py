"""Public models against their published optima. The benchmarks run all of them."""

import pandas as pd
import pytest

from hvi_framework.toolkit import norm
from hvi_programs import solve_program


@pytest.fixture
def folder(research_data):
    if not (research_data / "programs").is_dir():
        pytest.skip("the research data have no folder programs")
    return research_data / "programs"


@pytest.mark.parametrize(
    "file",
    [
        *(f"netlib/{name}.mps.gz" for name in ("adlittle", "agg3", "boeing1", "e226", "forplan")),
        *(
            f"quadratic/{name}.qps.gz"
            for name in ("DUALC8", "QRECIPE", "QPCBLEND", "QSCSD1", "STADAT1")
        ),
        "fragile/pilot4.mps.gz",
        "energy/storage-hvdc.lp.gz",
    ],
)
def test_the_least_norm_optimum(folder, file):
    result = solve_program(folder / file)
    assert (result.status, result.evidence) == ("converged", "optimality conditions")
    objective = pd.read_csv(folder / "index.csv", index_col="file").objective[file]
    assert result.attrs["objective"] == pytest.approx(objective, rel=1e-9)
    expected = folder / "expected" / f"{file.split('/')[1].split('.')[0]}.csv.gz"
    if expected.exists():
        answer = pd.read_csv(expected, dtype={"variable": str}, index_col="variable").value
        assert norm(
            result["value"].sel(variable=answer.index).values - answer.values
        ) <= 1e-10 * norm(answer.values)


def test_a_linear_rule_on_the_computed_face_of_a_quadratic(folder):
    result = solve_program(folder / "quadratic" / "QSCSD1.qps.gz", "l1")
    assert result.attrs["status"] == "converged"
    assert result.attrs["objective"] == pytest.approx(8.66666667433, rel=1e-9)


def test_the_core_of_e_coli(folder):
    result = solve_program(folder / "metabolic" / "textbook.xml.gz", "l1")
    assert abs(result["value"]).sum() == pytest.approx(518.4220855176, abs=1e-9)
    assert result["variable"][result["is_free"]].values.tolist() == ["FRD7", "SUCDi"]


def test_the_price_of_the_protein_pool(folder):
    result = solve_program(folder / "enzyme" / "eciYali_batch.xml.gz", "none", prices=True)
    pool = result.sel(constraint=[name for name in result["constraint"].values if "pool" in name])
    assert (result.status, result.evidence) == ("converged", "optimality conditions")
    assert pool["price"].item() == pytest.approx(-2.0514545)
    assert pool["price_is_unique"].item()
