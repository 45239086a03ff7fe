"""Operators written in JAX and PyTorch, against derivatives by hand."""

import math
import pickle
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import hvi_framework as hvi
from hvi_framework.operators.derivatives import by_jax

X = np.array([0.3, -1.2, 2.0])


def exact(expected):
    return pytest.approx(np.asarray(expected, float), rel=1e-13, abs=1e-13)


def cubes(x):
    return (x**3).sum() / 3 + x[0] * x[1]


def test_a_value_alone_gives_the_gradient_and_the_hessian(library):
    operator = hvi.Gradient(value=cubes, derivatives=library)
    assert operator.value(X) == pytest.approx(cubes(X), rel=1e-14)
    for each in (operator, pickle.loads(pickle.dumps(operator))):
        assert each(X) == exact(X**2 + [X[1], X[0], 0])
        assert each.jacobian(X) == exact([[2 * X[0], 1, 0], [1, 2 * X[1], 0], [0, 0, 2 * X[2]]])


def test_a_function_is_differentiated_in_double_precision_and_no_setting_changes(library, xp):
    halves = xp.asarray([[0.5, 0.0, 0.0], [1.0, 0.5, 0.0], [0.0, 0.0, 2.0]])  # in single precision
    operator = hvi.Function(
        lambda x: halves @ xp.exp(x) + xp.asarray([0.1, 0.2, 0.3]) + xp.arange(3) / 7,
        derivatives=library,
    )
    matrix = np.asarray(halves, float)
    assert operator(X) == exact(matrix @ np.exp(X) + [0.1, 0.2, 0.3] + np.arange(3) / 7)
    assert operator.jacobian(X) == exact(matrix * np.exp(X))
    assert xp.asarray([0.1]).dtype == xp.float32
    assert not jax.config.jax_check_static_indices


def test_a_solve_with_derivatives_rests_on_the_optimality_conditions(library, xp):
    lower = hvi.Gradient(value=lambda x: xp.exp(x.sum()) - 2 * x.sum(), derivatives=library)
    result = hvi.solve(hvi.Problem(lower, hvi.Identity(), x0=np.zeros((2, 2))), metrics=[])
    assert (result.attrs["status"], result.attrs["evidence"]) == (
        "converged",
        "optimality conditions",
    )
    assert result.x.values == pytest.approx(np.full((2, 2), math.log(2) / 4), abs=1e-8)


def test_a_large_jacobian_is_sparse_and_gains_entries_that_were_zero(library, xp):
    size = 210
    operator = hvi.Function(lambda x: x + x * xp.roll(x, 1), derivatives=library)
    ramp = np.linspace(1, 2, size)
    for x in (np.zeros(size), ramp, -ramp):
        expected = np.diag(1 + np.roll(x, 1)) + x[:, None] * np.roll(np.eye(size), -1, axis=1)
        found = operator.jacobian(x)
        assert sparse.issparse(found)
        np.testing.assert_allclose(found.toarray(), expected, atol=1e-14)


def test_a_large_full_jacobian_is_left_as_products():
    x, v = np.random.default_rng(0).standard_normal((2, 1100))
    jacobian = hvi.Function(lambda x: jnp.cumsum(x**2), derivatives="jax").jacobian(x)
    assert hvi.toolkit.stored_matrix(jacobian) is None
    np.testing.assert_allclose(jacobian @ v, np.cumsum(2 * x * v), atol=1e-11)
    np.testing.assert_allclose(jacobian.T @ v, 2 * x * np.cumsum(v[::-1])[::-1], atol=1e-11)


def test_like_callables_compile_once_and_each_keeps_its_own_data():
    data, traces = {"toll": 0.0, "row": np.zeros(3), "index": 0}, []

    def cost(x):
        traces.append(x)
        return data["toll"] * x[data["index"]] ** 5 + data["row"] @ x

    before, operators = by_jax._compiled.cache_info().misses, []
    for index in range(3):
        data["toll"], data["index"], data["row"][:] = index + 2.0, index, index
        operators.append(hvi.Gradient(value=cost, derivatives="jax"))
        operators[-1](X)
    for index, operator in enumerate(operators):
        assert operator(X) == exact(index + np.eye(3)[index] * 5 * (index + 2) * X**4)
        assert operator.jacobian(X)[index, index] == pytest.approx(20 * (index + 2) * X[index] ** 3)
    assert (len(traces), by_jax._compiled.cache_info().misses - before) == (3, 1)


@pytest.mark.parametrize(
    ("f", "degree"),
    [
        (lambda x: jnp.exp(1.0) * x.mean() - x[::2].sum() / 3, 1),
        (lambda x: jnp.where(X > 0, x, 0) @ jnp.square(x[np.array([0, 0, 1])]), 3),
        (lambda x: jnp.maximum(x, 0) @ x, math.inf),
        (lambda x: jnp.where(x > 0, x, 0).sum(), math.inf),
        (lambda x: x[0] / x[1], math.inf),
        (lambda x: x[0] ** -2, math.inf),
        (lambda x: x.astype(int).sum(), math.inf),
    ],
)
def test_only_a_polynomial_has_a_degree(f, degree):
    assert hvi.toolkit.Differentiable(f, "jax", "f").degree((3,)) == degree


def test_a_hessian_by_hand_reaches_the_solver():
    lower = hvi.Gradient(lambda x: np.exp(x) - 2, jacobian=lambda x: np.diag(np.exp(x)))
    result = hvi.solve(hvi.Problem(lower, hvi.Identity(), x0=[0.0]))
    assert result.attrs["evidence"] == "optimality conditions"


@pytest.mark.parametrize("leaving", [np.exp, math.exp, float])
def test_a_call_that_would_drop_the_derivative_is_refused(library, leaving):
    with pytest.raises(hvi.InputError, match="hands x to NumPy"):
        hvi.Gradient(value=lambda x: leaving(x[0]) + x[1], derivatives=library)(X)


def test_so_is_a_new_tensor_of_entries():
    torch = pytest.importorskip("torch")
    with pytest.raises(hvi.InputError, match=r"torch\.stack"):
        hvi.Function(lambda x: torch.tensor([x[1], x[0], x[2]]), derivatives="torch")(X)


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_missing_library_names_its_extra(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(hvi.InputError, match=rf"pip install 'hvi-framework\[{name}\]'"):
        hvi.Function(abs, derivatives=name)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hvi.Function(abs, derivatives="jaxx"), "Did you mean 'jax'"),
        (lambda: hvi.Function(abs, jacobian=abs, derivatives="jax"), "not both"),
        (lambda: hvi.Function(lambda x: None, derivatives="jax")(X), "returned None"),
        (lambda: hvi.Gradient(value=cubes), "or a value with derivatives"),
        (lambda: hvi.Gradient(value=lambda x: x, derivatives="jax")(X), r"returned shape \(3,\)"),
        (lambda: hvi.Gradient(value=lambda x: max(x[0], 0), derivatives="jax")(X), "branches on x"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(hvi.InputError, match=message):
        call()
