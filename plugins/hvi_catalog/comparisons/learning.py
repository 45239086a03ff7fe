"""Fits with more parameters than the data determine."""

from functools import partial

import numpy as np

import hvi_framework as hvi
from hvi_catalog.comparisons import data_sets
from hvi_catalog.measures import total_value

Array = hvi.toolkit.Array

#: The size of the validation residuals and of the multipliers, beside coefficients of size 1.
_MISFIT = 0.3


def l1_ball_regression(
    n: int | None = None,
    training: int | None = None,
    validation: int | None = None,
    seed: int = 0,
    file: str | None = None,
    upper: str | None = None,
    radius: float | None = None,
) -> hvi.Problem:
    """Of the exact fits to the training samples in an ℓ₁ ball, that of least validation loss.

    Both losses are least squares, on Gaussian features. The answer is planted on the ball's
    boundary, with more nonzeros than there are training samples: a term of rank one in the
    validation features makes it satisfy the optimality conditions, and no other point does.
    By default there are 100 unknowns, 20 training samples and 40 for validation.

    With a LIBSVM ``file``, the samples are drawn from that, and the ball has the ``radius`` 10 by
    default. ``upper`` is ``"validation"``, ``"norm"``, ``"l1"`` or ``"elastic-net"``.
    """
    data_sets.refuse_unused(file, {"upper": upper, "radius": radius}, {"n": n})
    if file is not None:
        data, counts = hvi.read_libsvm(file), {"training": training, "validation": validation}
        return data_sets.fit(hvi.LeastSquares, data, upper or "validation", radius, counts, seed)
    n = hvi.as_count(100 if n is None else n, "n", at_least=3, at_most=5000)
    training = hvi.as_count(20 if training is None else training, "training", at_most=n - 2)
    validation = 40 if validation is None else validation
    validation = hvi.as_count(validation, "validation", at_least=3, at_most=5000)
    rng = np.random.default_rng(hvi.as_count(seed, "seed", at_least=0))

    support = rng.permutation(n)[: training + max(2, validation // 4)]
    subgradient, solution = rng.uniform(-0.9, 0.9, n), np.zeros(n)
    subgradient[support] = np.sign(subgradient[support])
    solution[support] = subgradient[support] * rng.uniform(0.5, 1.5, support.size)

    seen, unseen = (rng.standard_normal((m, n)) / np.sqrt(m) for m in (training, validation))
    residual = _MISFIT * rng.standard_normal(validation)
    gradient = -_MISFIT * (subgradient + rng.standard_normal(training) @ seen)
    unseen += np.outer(residual, gradient - residual @ unseen) / (residual @ residual)

    fit = hvi.LeastSquares(seen, seen @ solution)
    check = hvi.LeastSquares(unseen, unseen @ solution - residual)
    return hvi.Problem(
        fit + hvi.L1Ball(np.abs(solution).sum()),
        check,
        x0=np.zeros(n),
        solution=solution,
        metrics={"lower_objective": fit.value, "upper_objective": check.value},
        data={"training": seen, "validation": unseen},
    )


def logistic_selection(
    n: int | None = None,
    samples: int | None = None,
    rank: int | None = None,
    seed: int = 0,
    file: str | None = None,
    upper: str | None = None,
    radius: float | None = None,
    validation: int | None = None,
) -> hvi.Problem:
    """The logistic regression of least ℓ₁ norm, on collinear features.

    The ``n`` features are mixtures of ``rank`` Gaussian ones, and the labels follow a logistic
    model. The first ``rank`` samples also occur with the other label, so that no plane separates
    the classes and the mean loss has minimisers. The answer comes from Newton's method on the
    unmixed features, and then from a linear programme. By default there are 50 features of rank
    10, and 200 samples.

    With a LIBSVM ``file``, the samples are drawn from that. Its classes may be separable, so the
    loss is minimised on an ℓ₁ ball, by default of ``radius`` 10. ``upper`` is ``"l1"``, ``"norm"``,
    ``"elastic-net"`` or ``"validation"``, the loss on ``validation`` other samples.
    """
    from scipy.optimize import linprog

    with_file = {"upper": upper, "radius": radius, "validation": validation}
    data_sets.refuse_unused(file, with_file, {"n": n, "rank": rank})
    if file is not None:
        data, counts = data_sets.read_classes(file), {"samples": samples, "validation": validation}
        return data_sets.fit(hvi.Logistic, data, upper or "l1", radius, counts, seed)
    n = hvi.as_count(50 if n is None else n, "n", at_most=5000)
    rank = hvi.as_count(10 if rank is None else rank, "rank", at_most=min(n, 500))
    samples = 200 if samples is None else samples
    samples = hvi.as_count(samples, "samples", at_least=2 * rank, at_most=25_000_000 // n)
    rng = np.random.default_rng(hvi.as_count(seed, "seed", at_least=0))

    factors, mixing = rng.standard_normal((samples, rank)), rng.standard_normal((rank, n))
    mixing /= np.sqrt(n)
    labels = np.copysign(1.0, factors @ rng.standard_normal(rank) + rng.logistic(size=samples))
    factors[-rank:], labels[-rank:] = factors[:rank], -labels[:rank]

    weights = _minimiser(hvi.Logistic(factors, labels))
    parts = linprog(np.ones(2 * n), A_eq=np.hstack([mixing, -mixing]), b_eq=weights).x
    support, solution = np.argsort(parts[:n] + parts[n:])[-rank:], np.zeros(n)
    solution[support] = np.linalg.solve(mixing[:, support], weights)

    loss, norm = hvi.Logistic(factors @ mixing, labels), hvi.L1()
    return hvi.Problem(
        loss,
        norm,
        x0=np.zeros(n),
        solution=solution,
        solution_set=hvi.AffineSet(mixing, weights),
        metrics={
            "lower_objective": partial(total_value, [loss]),
            "upper_objective": partial(total_value, [norm]),
        },
        data={"features": factors @ mixing, "labels": labels},
    )


def _minimiser(loss: hvi.Logistic) -> Array:
    """Newton's method, with its steps halved until the gradient shrinks."""
    x: Array = np.zeros(loss.matrix.shape[1])
    norm = hvi.toolkit.norm
    while True:
        slope, hessian = loss(x), loss.jacobian(x)
        assert hessian is not None
        move = np.asarray(np.linalg.solve(hessian @ np.eye(x.size), slope), np.float64)
        if norm(move) <= 1e-9 * hvi.toolkit.magnitude(x):  # the next would be its square
            return np.asarray(x - move)
        while norm(loss(x - move)) > norm(slope):
            move /= 2
        x = x - move
