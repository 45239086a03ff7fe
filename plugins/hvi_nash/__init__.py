"""Games with shared constraints, stated by their players' costs, and a Newton method for them."""

from collections.abc import Callable

import hvi_framework as hvi
from hvi_nash.builders import generalized_nash_game, nash_game, two_level_game
from hvi_nash.efficiency import price_of_anarchy, price_of_stability
from hvi_nash.method import SemismoothNewton
from hvi_nash.players import Constraint, Player
from hvi_nash.solving import solve_nash

__all__ = [
    "Constraint",
    "Player",
    "SemismoothNewton",
    "generalized_nash_game",
    "nash_game",
    "price_of_anarchy",
    "price_of_stability",
    "solve_nash",
    "two_level_game",
]


@hvi.hookimpl
def hvi_methods() -> dict[str, Callable[..., hvi.Method]]:
    return {"semismooth-newton": SemismoothNewton}
