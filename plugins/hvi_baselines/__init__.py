"""The methods that a new hierarchical method is usually compared with.

They share the constants, the warnings and the recovery from a low Lipschitz estimate of
`hvi_extragradient`, so that a comparison with that family is one of listings alone.
"""

from collections.abc import Callable

import hvi_framework as hvi
from hvi_baselines.alternating import BigSam, BiSg, HybridSteepestDescent
from hvi_baselines.cutting import AgmBio, CgBio
from hvi_baselines.optimistic import OptimisticTikhonov
from hvi_baselines.projected import AIrg, Pata
from hvi_baselines.proximal import FbiPg, IrePg

__all__ = [
    "AIrg",
    "AgmBio",
    "BiSg",
    "BigSam",
    "CgBio",
    "FbiPg",
    "HybridSteepestDescent",
    "IrePg",
    "OptimisticTikhonov",
    "Pata",
]


@hvi.hookimpl
def hvi_methods() -> dict[str, Callable[..., hvi.Method]]:
    return {
        "hybrid-steepest-descent": HybridSteepestDescent,
        "big-sam": BigSam,
        "bi-sg": BiSg,
        "ire-pg": IrePg,
        "fbi-pg": FbiPg,
        "a-irg": AIrg,
        "pata": Pata,
        "optimistic-tikhonov": OptimisticTikhonov,
        "cg-bio": CgBio,
        "agm-bio": AgmBio,
    }
