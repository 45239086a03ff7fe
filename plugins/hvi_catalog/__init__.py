"""Test problems with known answers. Each is seeded and sized by its parameters."""

from collections.abc import Callable

import hvi_framework as hvi
from hvi_catalog import comparisons, equilibria, finite_sums, single_level
from hvi_catalog.builders.programs import convex_program
from hvi_catalog.inpainting import inpainting, tv_inpainting
from hvi_catalog.least_norm import least_norm
from hvi_catalog.planted import planted
from hvi_nash import (
    Player,
    generalized_nash_game,
    nash_game,
    price_of_anarchy,
    price_of_stability,
    two_level_game,
)

__all__ = [
    "Player",
    "convex_program",
    "generalized_nash_game",
    "nash_game",
    "price_of_anarchy",
    "price_of_stability",
    "two_level_game",
]


@hvi.hookimpl
def hvi_problems() -> dict[str, Callable[..., hvi.Problem]]:
    return {
        **comparisons.PROBLEMS,
        **equilibria.PROBLEMS,
        **finite_sums.PROBLEMS,
        **single_level.PROBLEMS,
        "least-norm": least_norm,
        "inpainting": inpainting,
        "tv-inpainting": tv_inpainting,
        "planted": planted,
    }
