"""A model as an ordinary problem, for any method or study."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import hvi_framework as hvi
from hvi_programs.method import selected
from hvi_programs.model import Model
from hvi_programs.reading import load_model
from hvi_programs.rules import make_rules


def program(
    file: Any = None, select: Any = "least-norm", relax: bool = False, maximize: bool | None = None
) -> hvi.Problem:
    """A linear or quadratic programme from a file; by default a dispatch with two equal plants.

    The last rule of ``select`` is the upper level. If there are others, the lower level is the set
    that they leave. The arguments are those of `solve_program`.

    Examples
    --------
    >>> hvi.solve(program()).x.values
    array([40., 50., 50.,  0.])
    """
    model = _dispatch() if file is None else load_model(file, relax, maximize)
    rules, lower = make_rules(select, model), model.gradient + model.region
    if len(rules) > 1:
        lower = selected(model, model.optima(None), rules[:-1], None)
    is_default = file is None and select == "least-norm"
    return hvi.Problem(
        lower,
        rules[-1].level(lower if len(rules) > 1 else None) if rules else None,
        name="program" if file is None else Path(model.source).name,
        solution=[40, 50, 50, 0] if is_default else None,
    )


def _dispatch() -> Model:
    return Model(
        source="The dispatch",
        variables=["wind", "north", "south", "peaker"],
        constraints=["demand"],
        matrix=sparse.csr_array(np.ones((1, 4))),
        rows=(np.array([140.0]), np.array([140.0])),
        bounds=(np.zeros(4), np.array([40.0, 80, 80, 60])),
        cost=np.array([0.0, 30, 30, 90]),
    )
