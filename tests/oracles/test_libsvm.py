"""The reader of LIBSVM files, and the catalogue's problems on one."""

import bz2
import gzip
import lzma
import math

import numpy as np
import pytest

import hvi_framework as hvi

TEXT = "+1 1:0.5 4:-2e1\n-1 2:3\n-1\n"
MATRIX, LABELS = [[0.5, 0, 0, -20], [0, 3, 0, 0], [0, 0, 0, 0]], [1, -1, -1]


@pytest.fixture
def write(tmp_path):
    def save(content):
        file = tmp_path / "samples.svm"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(file)

    return save


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(packing.compress(TEXT.encode()) for packing in (gzip, bz2, lzma)),
        TEXT.replace("\n", " \r\n\r\n").encode("utf-16"),
        "# made by hand\n1.0\tqid:7\t4:-20.\t1:.5 # unordered\n-1 2:3\n-1",
        "1 0:0.5 3:-20\n-1 1:3\n-1",
    ],
    ids=["plain", "gzip", "bzip2", "xz", "windows", "decorated", "from zero"],
)
def test_every_spelling_gives_the_same_samples(write, content):
    matrix, labels = hvi.read_libsvm(write(content))
    assert (matrix.toarray().tolist(), labels.tolist()) == (MATRIX, LABELS)


def test_a_test_file_can_be_given_the_columns_of_its_training_file(write):
    matrix, _ = hvi.read_libsvm(write("1 1:7"), features=3, zero_based=True)
    assert matrix.toarray().tolist() == [[0, 7, 0]]


@pytest.mark.parametrize(
    ("line", "options", "words"),
    [
        ("1:2 3:4", {}, "is no label"),
        ("1,2 3:4", {}, "is no label"),
        ("1e999 3:4", {}, "is no label"),
        *(
            (f"1 {pair}", {}, "is no feature")
            for pair in ("3:", "3:1,5", "3:nan", "3:1e999", "-3:1")
        ),
        ("1 3:1 3:2", {}, "3 occurs twice"),
        ("1 0:1", {"zero_based": False}, "below 1"),
        ("1 5:1", {"features": 4}, "past the 4 features"),
        ("1 1000000000000:1", {}, "past the limit"),
    ],
)
def test_a_fault_is_refused_with_its_line(write, line, options, words):
    with pytest.raises(hvi.InputError, match=f"samples.svm, line 5: .*{words}"):
        hvi.read_libsvm(write(f"{TEXT}\n{line}\n{TEXT}"), **options)


def test_an_empty_a_cut_and_an_oversized_file_are_refused(write, monkeypatch):
    monkeypatch.setattr("hvi_framework.files.libsvm.MAX_TEXT_BYTES", 100)
    packed, long = (gzip.compress(TEXT.encode() * copies) for copies in (1, 9))
    for content, words in [("#\n", "no samples"), (packed[:-9], "cut short"), (long, "unpacks")]:
        with pytest.raises(hvi.InputError, match=words):
            hvi.read_libsvm(write(content))


@pytest.mark.parametrize(
    ("upper", "answer"), [("norm", [0.4, 0.8]), ("l1", [0, 1]), ("elastic-net", [0, 1])]
)
def test_a_regression_on_a_file_selects_by_its_upper_level(write, upper, answer):
    problem = hvi.make_problem("l1-ball-regression", file=write("2 1:1 2:2"), upper=upper)
    np.testing.assert_allclose(hvi.solve(problem).x, answer, atol=1e-7)


@pytest.mark.parametrize("name", ["l1-ball-regression", "logistic-selection"])
def test_validation_samples_are_held_out(write, name):
    file = write("".join(f"{1 + i % 2} {i + 1}:1\n" for i in range(8)))
    problem = hvi.make_problem(name, file=file, upper="validation")
    seen, unseen = (level.forward(problem.x0) != 0 for level in (problem.lower, problem.upper))
    assert (seen.sum(), unseen.sum(), (seen & unseen).sum()) == (6, 2, 0)


def test_the_logistic_problems_take_any_two_labels(write):
    # Three of four equal samples have the larger label, so the odds are 3.
    file = write("4 1:1 2:1\n" * 3 + "2 1:1 2:1\n")
    problem = hvi.make_problem("logistic-selection", file=file, upper="norm", radius=math.inf)
    np.testing.assert_allclose(hvi.solve(problem).x, math.log(3) / 2, atol=1e-7)
    penalised = hvi.solve(hvi.make_problem("sparse-logistic", file=file))
    assert penalised.x.sum() == pytest.approx(math.log(2.99 / 1.01))


@pytest.mark.parametrize(
    ("text", "parameters", "words"),
    [
        (None, {"upper": "norm"}, "upper needs a file"),
        (TEXT, {"n": 3}, "n is set by the file"),
        (TEXT, {"upper": "elastic"}, "Did you mean 'elastic-net'"),
        (TEXT, {"samples": 3, "upper": "validation"}, "samples is 3, past the limit of 2"),
        (TEXT + "2 1:1", {}, "needs two classes"),
    ],
)
def test_parameters_that_do_not_suit_the_data_are_refused(write, text, parameters, words):
    with pytest.raises(hvi.InputError, match=words):
        hvi.make_problem("logistic-selection", file=text and write(text), **parameters)
