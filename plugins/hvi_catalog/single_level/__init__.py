"""Variational inequalities with no upper level.

Reference for all but the last: Rahimi Baghbadorani, Mohajerin Esfahani and Grammatico (2024),
section IV.
"""

from collections.abc import Callable

import hvi_framework as hvi
from hvi_catalog.single_level.affine import random_game, skew_symmetric, strongly_monotone
from hvi_catalog.single_level.balls import ball_feasibility
from hvi_catalog.single_level.cournot import cournot
from hvi_catalog.single_level.logistic import sparse_logistic
from hvi_catalog.single_level.markov import markov_decision
from hvi_catalog.single_level.non_monotone import kojima_shindo, non_monotone

PROBLEMS: dict[str, Callable[..., hvi.Problem]] = {
    "cournot": cournot,
    "ball-feasibility": ball_feasibility,
    "sparse-logistic": sparse_logistic,
    "skew-symmetric": skew_symmetric,
    "random-game": random_game,
    "markov-decision": markov_decision,
    "strongly-monotone": strongly_monotone,
    "non-monotone": non_monotone,
    "kojima-shindo": kojima_shindo,
}
