"""`Logistic`, and least squares with a matrix target, against their definitions."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime, nnls
from scipy.sparse.linalg import aslinearoperator
from scipy.special import log_expit

import hvi_framework as hvi
from hvi_framework.testing import check_sampler

RNG = np.random.default_rng(0)
A = RNG.standard_normal((7, 4)) * (RNG.random((7, 4)) < 0.7)
SIGNS, X = np.array([1, -1, -1, 1, 1, -1, 1]), RNG.standard_normal(4)
WIDE, TARGET = RNG.standard_normal((3, 5)), RNG.standard_normal((3, 2))


@pytest.mark.parametrize("labels", [SIGNS, SIGNS > 0])
@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_logistic_is_the_gradient_of_the_mean_loss(kind, labels):
    def mean_loss(x):
        return -log_expit(SIGNS * (A @ x)).mean()

    loss = pickle.loads(pickle.dumps(hvi.Logistic(kind(A), labels)))
    for x in (X, 1e4 * X):
        assert loss.value(x) == pytest.approx(mean_loss(x))
        assert sum(part.value(x) for part in loss.components) == pytest.approx(mean_loss(x))
        np.testing.assert_allclose(sum(part(x) for part in loss.components), loss(x))
    np.testing.assert_allclose(loss(X), approx_fprime(X, mean_loss), atol=1e-6)
    np.testing.assert_allclose(loss.jacobian(X) @ np.eye(4), approx_fprime(X, loss), atol=1e-6)
    assert loss.lipschitz == pytest.approx(np.linalg.norm(A, 2) ** 2 / 28)


@pytest.mark.parametrize("rule", ["uniform", "importance"])
def test_a_regularised_logistic_loss_is_sampled_by_rows(rule):
    sampler = hvi.Sampler(3 * hvi.Logistic(A, SIGNS) + hvi.Identity(), rule)
    assert len(list(sampler.outcomes(X, 0 * X))) == 7
    check_sampler(sampler, examples=3)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: hvi.Logistic(A, SIGNS[1:]), "one label for each row"),
        (lambda: hvi.Logistic(A, SIGNS + 3), "labels == 4"),
        (lambda: hvi.Logistic(A, np.arange(7) % 3 - 1), "must be −1 and 1, or 0 and 1"),
        (lambda: hvi.Logistic(aslinearoperator(A), SIGNS), "Give an array"),
        (lambda: hvi.LeastSquares(WIDE, TARGET.T), "or one row"),
        (lambda: hvi.Problem(hvi.LeastSquares(WIDE, TARGET), x0=np.ones((2, 5))), r"\(5, 2\)"),
    ],
)
def test_data_that_do_not_fit_are_refused(build, words):
    with pytest.raises(hvi.InputError, match=words):
        build()


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, aslinearoperator])
def test_a_matrix_target_is_fitted_column_by_column(kind):
    fit, x = hvi.LeastSquares(kind(WIDE), TARGET), np.arange(10.0).reshape(5, 2)
    np.testing.assert_allclose(fit(x), WIDE.T @ (WIDE @ x - TARGET))
    np.testing.assert_allclose(fit.jacobian(x) @ x.ravel(), (WIDE.T @ WIDE @ x).ravel())
    assert (fit + 2 * fit).value(x) == pytest.approx(1.5 * np.sum((WIDE @ x - TARGET) ** 2))
    result = hvi.solve(hvi.Problem(fit, hvi.Identity()))
    assert result.attrs["status"] == "converged"
    np.testing.assert_allclose(result.x, np.linalg.pinv(WIDE) @ TARGET, atol=1e-7)


def test_the_check_reads_a_matrix_target_on_a_set():
    targets = np.random.default_rng(1).standard_normal((7, 3))
    result = hvi.solve(hvi.Problem(hvi.LeastSquares(A, targets) + hvi.Box(0), hvi.Identity()))
    assert result.attrs["evidence"] == "optimality conditions"
    np.testing.assert_allclose(result.x.T, [nnls(A, b)[0] for b in targets.T], atol=1e-8)
