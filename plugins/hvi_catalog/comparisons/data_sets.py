"""Fits to the samples of a LIBSVM file, under the upper levels that the literature uses."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import hvi_framework as hvi
from hvi_catalog.measures import total_value

Array = hvi.toolkit.Array
#: Builds the loss of a matrix of samples and their labels.
Loss = Callable[[Any, Array], hvi.Operator]

_UPPER = ("norm", "l1", "elastic-net", "validation")
#: The weight of ``½‖x‖²`` beside ``‖x‖₁`` in the elastic net.
_RIDGE = 0.02
_RADIUS = 10.0


def refuse_unused(file: str | None, with_file: dict[str, Any], without: dict[str, Any]) -> None:
    """Refuse a parameter that belongs to the other source of data."""
    for name, value in (with_file if file is None else without).items():
        if value is not None:
            fix = "needs a file. Give one" if file is None else "is set by the file. Leave it out"
            raise hvi.InputError(f"{name} {fix}.")


def read_classes(file: str) -> tuple[Any, Array]:
    """The samples of a file with two classes, of which the larger label becomes 1, the other −1."""
    matrix, labels = hvi.read_libsvm(file)
    classes = np.unique(labels).tolist()
    if len(classes) != 2:
        raise hvi.InputError(
            f"A logistic fit needs two classes, but the labels of {file} are "
            f"{hvi.toolkit.listed(classes)}. Give a file with two."
        )
    return matrix, np.where(labels == classes[1], 1.0, -1.0)


def fit(
    loss: Loss,
    data: tuple[Any, Array],
    upper: str,
    radius: float | None,
    counts: dict[str, int | None],
    seed: int,
) -> hvi.Problem:
    """The training loss on an ℓ₁ ball, under one of the upper levels.

    ``counts`` has the numbers of training and of validation samples, under their parameters' names.
    """
    if upper not in _UPPER:
        raise hvi.toolkit.unknown("upper", upper, _UPPER)
    (matrix, labels), (seen, unseen) = data, _split(data[1].size, upper, counts, seed)
    training = loss(matrix[seen], labels[seen])
    penalties: dict[str, list[Any]] = {
        "norm": [hvi.Identity()],
        "l1": [hvi.L1()],
        "elastic-net": [_RIDGE * hvi.Identity(), hvi.L1()],
    }
    terms = penalties.get(upper) or [loss(matrix[unseen], labels[unseen])]
    metrics = {
        "lower_objective": partial(total_value, [training]),
        "upper_objective": partial(total_value, terms),
    }
    lower: Any = training
    if radius != math.inf:
        lower += hvi.L1Ball(hvi.as_number(_RADIUS if radius is None else radius, "radius", above=0))
    return hvi.Problem(lower, sum(terms), x0=np.zeros(matrix.shape[1]), metrics=metrics)


def _split(size: int, upper: str, counts: dict[str, int | None], seed: int) -> tuple[Any, Any]:
    """The rows for training and for validation. Only a validation loss holds any out by default."""
    (name, training), (other, validation) = counts.items()
    is_needed = upper == "validation"
    if is_needed and size < 2:
        raise hvi.InputError("A validation loss needs two samples or more. Give a longer file.")
    if validation is None:
        validation = math.ceil(size / 4) if is_needed else 0
    validation = hvi.as_count(validation, other, at_least=int(is_needed), at_most=size - 1)
    rest = size - validation
    training = hvi.as_count(rest if training is None else training, name, at_most=rest)
    order = np.random.default_rng(hvi.as_count(seed, "seed", at_least=0)).permutation(size)
    return np.sort(order[:training]), np.sort(order[rest:])
