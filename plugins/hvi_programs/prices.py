"""Find the prices of the rows, in runs of their own, so that they are checked as the point is."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

import hvi_framework as hvi
from hvi_programs.duals import CANCELLED, Duals
from hvi_programs.model import Array, Model
from hvi_programs.rules import Rule

if TYPE_CHECKING:
    import xarray as xr

Run = Callable[[hvi.Problem, hvi.Method | str], "xr.Dataset"]
Mask = NDArray[np.bool_]

#: Up to this many prices, the simplex method is so quick that nothing is solved before it.
_FEW_PRICES = 3000
#: A variable is lopsided if its coefficients on free prices differ by more than this factor.
_LOPSIDED = 1e4
#: With more such variables than this, as in enzyme models, the search for the least norm can take
#: hundreds of times as long as the model, and often stalls.
_MOST_LOPSIDED = 100
_CUT_SHORT = ("budget_exhausted", "interrupted")


@attrs.frozen(eq=False)
class _Survey(hvi.Method):
    """Find some valid prices, and which of them are free to move."""

    _duals: Duals

    def iterate(
        self, problem: hvi.Problem, x0: Array, rng: np.random.Generator
    ) -> Iterator[hvi.Iterate]:
        record, none = {"kkt_residual": math.nan}, hvi.toolkit.Prices()
        yield (start := hvi.Iterate(x0, error_estimate=math.inf, record=record, multipliers=none))
        every, found = None, {}
        if x0.size > _FEW_PRICES:
            with suppress(hvi.toolkit.EmptySet, hvi.Stalled):  # by the rounding of what is fixed
                every = hvi.solution_set(hvi.Problem(self._duals.presolved().region))
        every = every or hvi.solution_set(hvi.Problem(self._duals.region))
        with suppress(hvi.Stalled):
            found["is_free"] = "dim_0", self._duals.confirmed(every.movable)
        yield attrs.evolve(start, x=every.point, error_estimate=every.error, variables=found)


class _Found(NamedTuple):
    """The prices of the tight rows, which are free if that is known, and how each run ended."""

    prices: Array
    is_free: Mask | None
    is_least: bool
    endings: list[dict[str, Any]]


def with_prices(result: "xr.Dataset", model: Model, run: Run) -> "xr.Dataset":
    """The result with its prices, and a status that covers them.

    A price is the change of the objective, in the model's own sense, for each unit of the row's
    limit. If they are not found, the result keeps its point.
    """
    optimum, named, facts = model.strict_optima.point, len(model.constraints), result.attrs
    # The optimum may have taken a limit such as 0.3 − 0.1 − 0.2 for zero, and then has no prices.
    for blur in (0.0, CANCELLED * abs(optimum).max()):
        duals = Duals.at(model, optimum, blur)
        found = _found(duals, is_named := duals.tight < named, run)
        if not found.endings or found.endings[0]["status"] != "stalled":
            break
    prices, is_unique = np.zeros(model.rows[0].size), np.ones(model.rows[0].size, dtype=bool)
    prices[duals.tight] = model.sign * found.prices + 0.0
    is_unique[duals.tight] = False if found.is_free is None else ~found.is_free
    facts["price_select"] = "least-norm" if found.is_least else "none"
    facts["undecided_prices"] = int(is_named.sum()) if found.is_free is None else 0
    _merge(facts, found.endings)
    if facts["status"] == "converged" and found.is_free is None:
        warnings.warn("Rounding errors hide which prices are unique.", stacklevel=3)
    if facts["status"] == "converged" and not found.is_least:
        facts["message"] += (
            " They are valid, but the model is too badly scaled for their least norm, so those "
            "that are not unique are the solver's own."
        )
    return result.assign(
        price=("constraint", prices[:named]), price_is_unique=("constraint", is_unique[:named])
    )


def _found(duals: Duals, is_named: Mask, run: Run) -> _Found:
    """Uniqueness is judged in balanced units, in which no price is negligible."""
    if not is_named.any():
        return _Found(np.zeros(is_named.size), np.zeros_like(is_named), True, [])
    balanced, units = duals.balanced()
    point, survey = _attempt(run, balanced, None, _Survey(balanced))
    found = _Found(_cleaned(units * point, units), None, False, [survey.attrs])
    if survey.attrs["status"] != "converged":
        return found
    is_fixed = np.zeros_like(is_named)
    if "is_free" in survey:
        is_fixed = ~survey["is_free"].values
        found = found._replace(is_free=~is_fixed, is_least=bool(is_fixed[is_named].all()))
    if found.is_least or _lopsided(duals.matrix[:, ~is_fixed]) > _MOST_LOPSIDED:
        return found

    rule = Rule("least-norm", np.zeros(units.size), is_named.astype(np.float64))
    point, least = _attempt(run, duals.fixing(is_fixed, found.prices[is_fixed]), rule, "auto")
    if least.attrs["status"] == "stalled":  # perhaps by the rounding of the prices that were fixed
        point, least = _attempt(run, duals, rule, "auto")
    if least.attrs["status"] == "converged":
        found = found._replace(prices=_cleaned(point, units), is_least=True)
    elif least.attrs["status"] not in _CUT_SHORT:
        return found
    return found._replace(endings=[survey.attrs, least.attrs])


def _attempt(
    run: Run, duals: Duals, rule: Rule | None, method: hvi.Method | str
) -> tuple[Array, "xr.Dataset"]:
    """The point of one run, which is NaN if it reached none, and its result."""
    import xarray as xr

    try:
        result = run(hvi.Problem(duals.region, rule and rule.level()), method)
    except hvi.toolkit.EmptySet:  # an optimum has prices, so this is the work of rounding
        result = xr.Dataset(attrs={"status": "stalled", "answer_iteration": 0})
    has_point = result.attrs["answer_iteration"] > 1
    return result["x"].values if has_point else np.full(duals.tight.size, np.nan), result


def _cleaned(prices: Array, units: Array) -> Array:
    """With zero for each price that is only rounding, in its own unit as in the balanced one."""
    is_noise = [sizes <= CANCELLED * sizes.max() for sizes in (abs(prices), abs(prices) / units)]
    return np.where(np.all(is_noise, axis=0), 0.0, prices)


def _lopsided(matrix: Any) -> int:
    sizes, starts = abs(matrix.data), matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
    least, most = (end.reduceat(sizes, starts) for end in (np.minimum, np.maximum))
    return int((most > _LOPSIDED * least).sum())


def _merge(facts: dict[str, Any], endings: list[dict[str, Any]]) -> None:
    """Make the point's status, error and evidence those of the point and the prices together."""
    if not endings:
        return
    error = max(ending.get("error_estimate", math.inf) for ending in endings)
    facts["error_estimate"] = max(facts.get("error_estimate", math.inf), error)
    if any(ending.get("evidence", "estimate") == "estimate" for ending in endings):
        facts["evidence"] = "estimate"
    status, reason = endings[-1]["status"], endings[-1].get("message")
    if status == "converged":
        facts["message"] += f" The prices are within {error:.1e}."
        return
    if status not in _CUT_SHORT:
        status, reason = "stalled", "Rounding errors blur them. Raise tol, or rescale the rows."
    point = "The point converged." if facts["status"] == "converged" else facts["message"]
    facts |= {"status": status, "message": f"{point} The prices did not converge. {reason}"}
