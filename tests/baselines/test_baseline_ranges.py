"""The baselines' inequalities, warnings and refusals."""

import numpy as np
import pytest

import hvi_baselines as baselines
import hvi_framework as hvi
from hvi_baselines import (
    AIrg,
    BigSam,
    BiSg,
    FbiPg,
    HybridSteepestDescent,
    IrePg,
    OptimisticTikhonov,
    Pata,
)
from hvi_framework.testing import check_theorems, planted_problem

# L_F = 2 and L_G = μ = 1.
LINE = hvi.Problem(
    hvi.LeastSquares([[1, 1]], [2]) + hvi.Box(-3, 3),
    hvi.SquaredDistance([2, 1]),
    solution=[1.5, 0.5],
)
METHODS = [
    *(getattr(baselines, name)() for name in baselines.__all__),
    IrePg(accelerated=True),
    IrePg(backtracking=True),
    IrePg(accelerated=True, backtracking=True),
]


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_the_inequalities_hold_on_every_planted_problem_that_it_takes(method):
    check_theorems(method, iterations=40, seed=11)


@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_false_claim_about_the_operator_breaks_them(method):
    fit = LINE.lower.operator
    if isinstance(method, AIrg | Pata):  # they need no constant, only monotonicity
        wrong = hvi.Function(lambda x: -fit(x), lipschitz=2)
    else:
        wrong = hvi.Gradient(fit, value=fit.value, lipschitz=0.1)
    x0 = [1, 1] if isinstance(method, baselines.AgmBio) else None  # so that its cut is tight
    problem = hvi.Problem(wrong + hvi.Box(-9, 9), LINE.upper, x0, solution=LINE.solution)
    with pytest.raises(AssertionError, match="breaks its theorem"):
        check_theorems(method, problem, iterations=20)


@pytest.mark.parametrize("method", METHODS[:-3], ids=repr)
def test_a_missing_constant_is_estimated_and_raised_when_the_operator_gets_steeper(method):
    # The slope is 0.04 at the start and 2 on the solutions, the line x₀ + x₁ = 0.
    lower = hvi.Gradient(
        lambda x: np.full(2, np.tanh(x.sum())), value=lambda x: np.log(np.cosh(x.sum()))
    )
    problem = hvi.Problem(lower + hvi.Box(-3, 3), hvi.SquaredDistance([1, -1]), [1.9, 0.7])
    result = hvi.solve(problem, method, max_iterations=1500, metrics=[])
    assert "estimated" in result.attrs["message"]
    np.testing.assert_allclose(result.get("x_last", result.x), [1, -1], atol=0.1)


@pytest.mark.parametrize(
    ("method", "bound"),
    [
        (HybridSteepestDescent(step=1.1), "step=1.1 .* 1\\.$"),
        (HybridSteepestDescent(encoding="eg", step=0.6), "step=0.6 .* 0.5"),
        (HybridSteepestDescent(upper_step=2), "upper_step=2 .* 2"),
        (HybridSteepestDescent(regularization=2), "regularization=2 .* 1"),
        (HybridSteepestDescent(decay=2), r"\(0, 1\]"),
        (BigSam(step=0.6), "step=0.6 .* 0.5"),
        (BigSam(upper_step=1.1), "upper_step=1.1 .* 1"),
        (BigSam(regularization=2), "regularization=2 .* 1"),
        (BiSg(step=0.6), "step=0.6 .* 0.5"),
        (BiSg(regularization=2), "regularization=2 .* 1"),
        (BiSg(decay=0.5), r"\(0.5, 1\]"),
        (IrePg(step=0.3, regularization=2), "step=0.3 .* 0.25"),
        (IrePg(decay=1), r"\(0, 1\)"),
        (IrePg(decay=2, accelerated=True), r"\(0, 2\)"),
        (FbiPg(step=0.4, regularization=2, decay=1), "step=0.4 .* 0.333"),
        (FbiPg(decay=3), r"\(0, 2\)"),
        (AIrg(decay=0.5), r"\(0, 0.5\)"),
        (Pata(decay=1), r"\(1, inf\)"),
        (OptimisticTikhonov(step=0.1, regularization=2), "step=0.1 .* 0.0883"),
        (OptimisticTikhonov(decay=0), r"\(0, 1\)"),
    ],
)
def test_an_option_outside_its_range_warns_with_the_bound(method, bound):
    with pytest.warns(hvi.StepWarning, match=bound):
        hvi.solve(LINE, method, max_iterations=1, metrics=[])


@pytest.mark.parametrize(
    ("method", "problem", "reason"),
    [
        (BigSam(), planted_problem(lower="skew"), "lower operator to be a gradient"),
        (FbiPg(), planted_problem(lower="gradient", upper="affine"), "upper operator to be a grad"),
        (BigSam(), hvi.Problem(LINE.lower, hvi.Identity() + hvi.L1()), "no set or penalty"),
        (HybridSteepestDescent(), hvi.Problem(LINE.lower, hvi.L1()), "strong_monotonicity"),
        (HybridSteepestDescent(encoding="dr"), LINE, "DouglasRachford is not x"),
        (Pata(), planted_problem(region="none"), "one bounded set"),
        (Pata(), planted_problem(region="l1+box"), "one bounded set"),
        (IrePg(backtracking=True), hvi.Problem(LINE.lower, hvi.Gradient(np.tanh)), "the value"),
    ],
)
def test_a_problem_outside_its_assumptions_is_refused(method, problem, reason):
    with pytest.raises(hvi.InputError, match=reason):
        hvi.solve(problem, method)


@pytest.mark.parametrize("method", [HybridSteepestDescent(), BigSam(), BiSg()], ids=repr)
def test_two_terms_with_no_joint_prox_are_taken(method):
    lower = hvi.LeastSquares([[1, 1]], [2.5]) + hvi.L1(0.5) + hvi.Ball([0, 0], 9)
    assert lower.joint is None
    result = hvi.solve(hvi.Problem(lower, LINE.upper), method, max_iterations=100, metrics=[])
    np.testing.assert_allclose(result.x, [1.5, 0.5], atol=1e-2)
