import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

import hvi_framework as hvi

EXAMPLES = Path(__file__).parents[2] / "examples"
POINT = np.array([[2.0, -1.0], [0.5, 3.0]])
EYE, ROW, ONES = np.eye(4), [[1, 2, 3, 4]], [[1, 1], [1, 1]]

BLOCKS = {
    "affine": ('matrix = "eye.mtx", offset = [1, 2, 3, 4]', hvi.Affine(EYE, ROW[0])),
    "least-squares": ('matrix = "row.csv", target = "one.csv"', hvi.LeastSquares(ROW, [1])),
    "identity": ("", hvi.Identity()),
    "squared-distance": ('center = "ones.npy"', hvi.SquaredDistance(ONES)),
    "linear": ('cost = "ones.npy"', hvi.Linear(ONES)),
    "finite-sum": ('components = [{type = "identity"}, {type = "identity"}]', 2 * hvi.Identity()),
    "box": ("lower = -inf, upper = 1", hvi.Box(upper=1)),
    "simplex": ("total = 2", hvi.Simplex(2)),
    "simplices": ("sizes = [1, 3], totals = [1, 2]", hvi.Simplices([1, 3], [1, 2])),
    "ball": ('center = 0, radius = "one.csv"', hvi.Ball(0, 1)),
    "half-space": (f"normal = {ONES}, offset = 1", hvi.HalfSpace(ONES, 1)),
    "affine-set": (f"matrix = {ROW}, rhs = [1]", hvi.AffineSet(ROW, [1])),
    "polyhedron": (
        'matrix = "eye.mtx", rhs = [1, 1, 1, 1], lower = 0, '
        'equality_matrix = "row.csv", equality_rhs = "one.csv"',
        hvi.Polyhedron(EYE, [1] * 4, lower=0, equality_matrix=ROW, equality_rhs=[1]),
    ),
    "l1-ball": ("radius = 2", hvi.L1Ball(2)),
    "logistic": ("matrix = [[1, 2, 0, 1]], labels = [1]", hvi.Logistic([[1, 2, 0, 1]], [1])),
    "second-order-cone": ("", hvi.SecondOrderCone()),
    "positive-semidefinite": ("", hvi.PositiveSemidefinite()),
    "l1": ("weight = 0.75", hvi.L1(0.75)),
    "group-l1": ("sizes = [2, 2], weight = 2", hvi.GroupL1([2, 2], 2)),
    "nuclear-norm": ("weight = 2", hvi.NuclearNorm(2)),
    "negative-entropy": ("", hvi.NegativeEntropy()),
    "product": (
        'sizes = [3, 1], blocks = [{type = "simplex"}, {type = "box", upper = "one.csv"}]',
        hvi.Product([hvi.Simplex(), hvi.Box(upper=1)], [3, 1]),
    ),
    "composed": (
        'resolvent = {type = "nuclear-norm"}, matrix = "eye.mtx", output_shape = [2, 2]',
        hvi.NuclearNorm(),
    ),
}


@pytest.fixture
def read(tmp_path):
    mmwrite(tmp_path / "eye.mtx", sparse.eye_array(4))
    np.save(tmp_path / "ones.npy", ONES)
    (tmp_path / "row.csv").write_text("1,2,3,4\n")
    (tmp_path / "one.csv").write_text("1\n")
    (tmp_path / "commas.csv").write_text("1,5\n2,5\n")

    def read(text, encoding="utf-8"):
        (tmp_path / "problem.toml").write_text(text, encoding=encoding)
        return hvi.read_problem(tmp_path / "problem.toml")

    return read


@pytest.mark.parametrize("kind", BLOCKS)
def test_a_block_from_a_file_acts_like_the_one_from_python(read, kind):
    arguments, block = BLOCKS[kind]
    table = f'type = "{kind}", {arguments}'.rstrip(", ")
    lower = read(f"x0 = {ONES}\nlower = [{{{table}}}]").lower
    if isinstance(block, hvi.Operator):
        np.testing.assert_allclose(lower.forward(POINT), block(POINT))
    else:
        np.testing.assert_allclose(lower.resolve(POINT, 1.0), block.resolve(POINT, 1.0))


def test_a_solution_set_holds_two_levels_of_its_own(read):
    problem = read(
        """
        [[lower]]
        type = "solution-set"
        lower = [{type = "linear", cost = [1, 1, 1, 2]}, {type = "simplex"}]
        upper = {type = "l1", weight = [1, 1, 3, 0]}
        [[upper]]
        type = "identity"
        """
    )
    np.testing.assert_allclose(hvi.solve(problem).x, [0.5, 0.5, 0, 0], atol=1e-12)


def test_a_level_holds_composed_terms_and_any_number_of_resolvents(read):
    problem = read(
        """
        [[lower]]
        type = "squared-distance"
        center = [0, 4]
        [[lower]]
        type = "composed"
        matrix = [[-1, 1]]
        [lower.resolvent]
        type = "l1"
        [[lower]]
        type = "ball"
        center = 0
        radius = 9
        [[lower]]
        type = "group-l1"
        sizes = [2]
        weight = 0
        """
    )
    result = hvi.solve(problem)
    np.testing.assert_allclose(result.x, [1, 3], atol=1e-8)


def test_every_public_block_without_code_has_a_type():
    kinds = {
        re.sub(r"(?<!^)(?=[A-Z])", "-", name).lower()
        for name, value in vars(hvi).items()
        if inspect.isclass(value) and issubclass(value, hvi.Operator | hvi.Resolvent)
    }
    assert kinds - {"operator", "resolvent", "function", "gradient", "prox"} == set(BLOCKS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_terms_add_up_in_any_encoding(read, encoding):
    problem = read(
        'name = "café"\n'
        '[[lower]]\ntype =\u00a0"least-squares"\nmatrix = [[1, 1]]\ntarget = [2]\n'
        '[[lower]]\ntype = "product"\nsizes = [1, 1]\n'
        '[[lower.blocks]]\ntype = "box"\nupper = 0.25\n[[lower.blocks]]\ntype = "box"\n'
        '[upper]\ntype = "squared-distance"\ncenter = { file = "commas.csv", decimal = "," }\n',
        encoding,
    )
    assert problem.name == "café"
    np.testing.assert_allclose(hvi.solve(problem).x, [0.25, 1.75], atol=1e-8)


def test_the_example_meets_its_optimality_conditions(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # paths are relative to the file
    x = hvi.solve(hvi.read_problem(EXAMPLES / "blend" / "problem.toml")).x.values
    rows = np.vstack([hvi.read_array(EXAMPLES / "blend" / "contents.csv"), np.ones(5)])
    today = np.array([0.4, 0.3, 0.1, 0.1, 0.1])
    nearest = today + np.linalg.pinv(rows) @ ([0.18, 0.06, 1] - rows @ today)
    assert nearest.min() > 0
    np.testing.assert_allclose(x, nearest, atol=1e-8)


def test_sioux_falls_routes_stay_sparse(research_data):
    problem = hvi.read_problem(research_data / "sioux-falls-routes" / "problem.toml")
    assert sparse.issparse(problem.lower.operator.matrix)
    assert problem.shape == (770,)


BOX = '[[lower]]\ntype = "box"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no lower level"),
        ("[[lower]\n", r"not valid TOML.*line 1"),
        (BOX + 'lower = "C:\\data\\a.csv"', "single quotes"),
        ('[[lowr]]\ntype = "box"', "Did you mean 'lower'"),
        (BOX + '\n[[lower]]\ntype = "simplx"', "line 4: Unknown type 'simplx'. Did you mean"),
        (BOX + "uper = 1", "Unknown box key 'uper'. Did you mean 'upper'"),
        (BOX + 'upper = { file = "one.csv", decimals = "," }', "Did you mean 'decimal'"),
        (BOX + 'upper = { path = "one.csv" }', "must name its file"),
        ("[[lower]]\nlower = 0", "table with a type"),
        ("lower = 3", "table with a type"),
        ('[[lower]]\ntype = "ball"\ncenter = 0', "'radius' is required"),
        ('[[lower]]\ntype = "function"\nf = "abs"', "needs code"),
        ('[[lower]]\ntype = "finite-sum"\ncomponents = [{type = "box"}]', "an operator"),
        ('[[lower]]\ntype = "product"\nblocks = [{type = "identity"}]', "resolvents"),
        ('[[lower]]\ntype = "composed"\nresolvent = "l1"\nmatrix = [[1]]', "table with a type"),
        (BOX + 'lower = "0"', "no quotes"),
        (BOX + "lower = true", "not true"),
        (BOX + "lower = 2024-01-01", "real numbers"),
        (BOX + "lower = nan", "NaN"),
        (BOX + "lower = [[1], [1, 2]]", "rows of one length"),
        (BOX + "lower = 1\nupper = 0", "empty"),
        (BOX + 'lower = "absent.csv"', r"line 1: .*absent.csv does not exist"),
        (BOX + 'lower = "commas.csv"', "ambiguous"),
        ("x0 = [1, 2, 3]\n" + BOX + "lower = [0, 0]", "x0 has shape"),
        ('[[lower]]\ntype = "simplices"\nsizes = [1e12]', "past the limit"),
        pytest.param("x0 = " + "[" * 5000, "not valid TOML", id="deep arrays"),
        pytest.param(
            "".join(f'[lower{".blocks" * depth}]\ntype = "product"\n' for depth in range(500)),
            "nested too deeply",
            id="deep blocks",
        ),
    ],
)
def test_a_bad_file_is_refused_by_name(read, text, message):
    with pytest.raises(hvi.InputError, match=message) as refusal:
        read(text)
    assert "problem.toml" in str(refusal.value)


@pytest.mark.parametrize("key", ["type", "lower"])
def test_nothing_is_evaluated(read, tmp_path, monkeypatch, key):
    monkeypatch.chdir(tmp_path)
    entries = {"type": "box", key: "open('sprung', 'w').close()"}
    with pytest.raises(hvi.InputError):
        read("[[lower]]\n" + "".join(f'{name} = "{value}"\n' for name, value in entries.items()))
    assert not (tmp_path / "sprung").exists()


def test_invalid_toml_shows_its_line_with_any_invisible_character(tmp_path):
    (tmp_path / "p.toml").write_text('[[lower]]\ntype\u200b = "box"\n', encoding="utf-8")
    with pytest.raises(hvi.InputError, match=r"line 2.*The line is 'type\\u200b = "):
        hvi.read_problem(tmp_path / "p.toml")
