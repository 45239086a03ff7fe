"""Games and traffic networks whose equilibria are to be selected."""

from collections.abc import Callable

import hvi_framework as hvi
from hvi_catalog.equilibria import markets, published
from hvi_catalog.equilibria.games import zero_sum_game
from hvi_catalog.equilibria.traffic import nguyen_dupuis

PROBLEMS: dict[str, Callable[..., hvi.Problem]] = {
    "zero-sum-game": zero_sum_game,
    "nguyen-dupuis": nguyen_dupuis,
    "charging": markets.charging,
    "peer-to-peer": markets.peer_to_peer,
    "gnep-a11": published.gnep_a11,
    "river-basin": published.river_basin,
    "internet-switching": published.internet_switching,
    "capped-cournot": published.capped_cournot,
    "gnep-a17": published.gnep_a17,
    "rosen": published.rosen,
    "harker": published.harker,
}
