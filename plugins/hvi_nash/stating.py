"""A game as a level of a problem, with a start at which its costs are defined."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice, permutations
from typing import Any

import attrs
import numpy as np

import hvi_framework as hvi
from hvi_nash.aggregates import as_operator
from hvi_nash.convexity import check_constraints, check_costs
from hvi_nash.curved import CurvedSet
from hvi_nash.game import Game
from hvi_nash.oracles import is_finite
from hvi_nash.region import Region

Array = hvi.toolkit.Array

#: The points that are tried as a start, and how far from the centre, two by two.
_CANDIDATES, _REACHES = 24, (1.0, 4.0, 64.0, 0.1, 1e3, 1e-3)
#: The points at which a game that is not quadratic is tested, if it has at most so many unknowns.
_SAMPLES, _SAMPLED_SIZE = 8, 300


@attrs.frozen(eq=False, slots=False)
class Equilibria(hvi.Inclusion):
    """The conditions for a variational equilibrium, which still know their game."""

    game: Game = attrs.field(kw_only=True, repr=False)
    #: Points of the set at which the costs are defined, if they are not quadratic.
    samples: list[Array] = attrs.field(kw_only=True, repr=False)


def as_among(among: object) -> str:
    """Validate the argument ``among``."""
    if not isinstance(among, str) or among not in ("variational", "all"):
        raise hvi.toolkit.unknown("among", among, ("variational", "all"))
    return among


def stated(
    game: Game, x0: Any, lipschitz: float | None = None, *, is_final: bool = False
) -> tuple[Equilibria, Array]:
    """The level and the start, after the tests of convexity.

    Plain gradients stay a black box, which reads their data anew at each call, unless the game
    ``is_final``: solved at once.
    """
    start = None if x0 is None else _as_start(x0, game.size)
    is_examined = is_final or game.has_jacobian
    model, resolvents = game.model if is_examined else None, _resolvents(game, start)
    sets = hvi.Inclusion(resolvents=resolvents)
    if start is None:
        is_defined = model and not game.region.curves
        start = np.zeros(game.size) if is_defined else _default_start(game, sets)
    samples = _samples(game, sets, start) if is_examined and not model else []
    if model:
        check_costs(game, model.matrix, None)
        operator = as_operator(model, game.owners)
    else:
        jacobian = game.jacobian if game.has_jacobian else None
        operator = hvi.Function(game.gradients, lipschitz=lipschitz, jacobian=jacobian)
        for x in samples:
            with np.errstate(all="ignore"), suppress(hvi.Diverged):
                check_costs(game, game.jacobian(x), x)
    return Equilibria(operator, resolvents, game=game, samples=samples), start


def _as_start(x0: Any, size: int) -> Array:
    start = hvi.as_array(x0["x"] if "x" in getattr(x0, "data_vars", ()) else x0, "x0")
    if start.shape != (size,):
        raise hvi.InputError(
            f"x0 has shape {start.shape}, but the players have {size} unknowns. "
            "Give their blocks one after another, in one vector."
        )
    return start


def without_curves(game: Game) -> tuple[hvi.Resolvent, ...]:
    """As few resolvents as can be: all the linear constraints join in one polyhedron."""
    own, region = () if game.strategies is None else (game.strategies,), game.region
    if not game.shared:
        return own
    is_free = np.isinf(region.lower).all() and np.isinf(region.upper).all()
    try:
        linear = () if is_free else (region.polyhedron,)
    except hvi.InputError as reason:
        raise hvi.InputError(
            f"The shared constraints are empty: no strategies meet them all. {reason}"
        ) from None
    pairs = zip((game.strategies, *game.shared), game.regions, strict=True)
    return (
        *linear,
        *(item for item, part in pairs if part.terms and isinstance(item, hvi.Resolvent)),
    )


def _resolvents(game: Game, start: Array | None) -> tuple[hvi.Resolvent, ...]:
    """Any curves join all the sets in one."""
    region, resolvents = game.region, without_curves(game)
    if not region.curves:
        return resolvents

    def values(x: Array) -> Array:
        return np.concatenate([curve.value(x) for curve in region.curves])

    level = hvi.Inclusion(resolvents=(region.polyhedron,))
    points = list(islice(_defined(values, level, region, start, "constraints"), _SAMPLES))
    with np.errstate(all="ignore"), suppress(hvi.Diverged):
        for x, other in permutations(points, 2):
            check_constraints(game, x, other)
    sets = tuple(term for term in region.terms if term.resolvent.is_set)
    curved = CurvedSet(attrs.evolve(region, terms=sets), points[0])
    with suppress(hvi.Stalled):  # it is not known to be empty, and a run will say why it fails
        curved.resolve(points[0])
    return (*(each for each in resolvents if not each.is_set), curved)


def _candidates(sets: hvi.Inclusion, region: Region, start: Array | None) -> Iterator[Array]:
    """Points of the set: the nearest to the start or the origin, and then random ones.

    Projections land on the boundary, where a logarithm or a price may be infinite, so each pair
    is followed by the mean of all so far.
    """
    rng, (lower, upper) = np.random.default_rng(0), region.bounds
    center = np.clip(0.0 if start is None else start, lower, upper)
    found: list[Array] = []
    for index in range(_CANDIDATES):
        reach = max(1.0, abs(center).max()) * _REACHES[index // 2 % len(_REACHES)]
        least, most = np.maximum(lower, center - reach), np.minimum(upper, center + reach)
        # Every other point is above the centre, since most costs that are undefined need x > 0.
        least = np.where(index % 2 and most > center, center, least)
        with suppress(hvi.Stalled):
            found.append(
                hvi.toolkit.into_domain(sets, rng.uniform(least, most) if index else center)
            )
            yield found[-1]
            if index > 1 and index % 2:
                yield np.mean(found, axis=0)


def _defined(
    f: Callable[[Array], Array], sets: hvi.Inclusion, region: Region, start: Array | None, what: str
) -> Iterator[Array]:
    """The candidates at which ``f`` is finite. If there is none, the game is refused."""
    cause, is_found = None, False
    for x in _candidates(sets, region, start):
        try:
            with np.errstate(all="ignore"):
                is_defined = is_finite(f(x))
        except hvi.InputError:
            raise
        except Exception as error:  # a user's function may reject a point in any way
            cause, is_defined = error, False
        if is_defined:
            is_found = True
            yield x
    if not is_found:
        fault = f"fail ({type(cause).__name__}: {cause})" if cause else "are NaN or infinite"
        raise hvi.InputError(
            f"The {what} {fault} at every start that was tried. The players' sizes add up to "
            f"{region.size}: correct a size, or give an x0 at which they are defined."
        ) from cause


def _costs_and_gradients(game: Game) -> Callable[[Array], Array]:
    return lambda x: np.append(game.gradients(x), [cost.value(x) or 0.0 for cost in game.costs])


def _default_start(game: Game, sets: hvi.Inclusion) -> Array:
    origin, f = np.zeros(game.size), _costs_and_gradients(game)
    start = next(_defined(f, sets, game.region, None, "costs or their gradients"))
    is_plain = not (game.shared or game.has_jacobian)
    is_nearest = is_plain and np.array_equal(start, hvi.toolkit.into_domain(sets, origin))
    return origin if is_nearest else start


def _samples(game: Game, sets: hvi.Inclusion, start: Array) -> list[Array]:
    """A few points of the set at which the costs are defined; only one if the game is large.

    They lie around ``start`` only if the costs are defined nowhere else.
    """
    f, count = _costs_and_gradients(game), _SAMPLES if game.size <= _SAMPLED_SIZE else 1
    with suppress(hvi.InputError):
        return list(islice(_defined(f, sets, game.region, None, "costs"), count))
    return list(islice(_defined(f, sets, game.region, start, "costs"), count))
