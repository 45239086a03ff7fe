"""Sparse logistic regression."""

from functools import partial

import numpy as np

import hvi_framework as hvi
from hvi_catalog.comparisons.data_sets import read_classes, refuse_unused
from hvi_catalog.measures import total_value


def sparse_logistic(
    n: int | None = None, samples: int | None = None, seed: int = 0, file: str | None = None
) -> hvi.Problem:
    """Logistic regression with an ℓ₁ penalty, on a LIBSVM file or on random data.

    The loss is the sum over the samples. The penalty's weight is ``0.005 ‖Aᵀb‖∞``, where the rows
    of ``A`` are the samples and ``b`` holds their labels ±1. Without a ``file`` there are 200
    samples of 500 Gaussian features, with random labels.
    """
    refuse_unused(file, {}, {"n": n, "samples": samples})
    rng = np.random.default_rng(hvi.as_count(seed, "seed", at_least=0))
    if file is None:
        n = hvi.as_count(500 if n is None else n, "n", at_most=5000)
        samples = 200 if samples is None else samples
        samples = hvi.as_count(samples, "samples", at_most=25_000_000 // n)
        features = rng.standard_normal((samples, n))
        labels = np.copysign(1.0, rng.standard_normal(samples))
    else:
        features, labels = read_classes(file)

    loss = labels.size * hvi.Logistic(features, labels)
    penalty = hvi.L1(0.005 * np.abs(labels @ features).max())
    return hvi.Problem(
        loss + penalty,
        x0=np.zeros(features.shape[1]),
        metrics={"objective": partial(total_value, (loss, penalty))},
        data={"features": features, "labels": labels} if file is None else {},
    )
