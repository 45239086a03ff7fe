"""What ``hvi traffic`` prints."""

from pathlib import Path
from typing import TYPE_CHECKING

from hvi_traffic.matrices import select_link
from hvi_traffic.network import Network
from hvi_traffic.reports import LeftOut
from hvi_traffic.results import columns, route_flows

if TYPE_CHECKING:
    import xarray as xr

#: The users of a link that are shown when a file has them all.
_BRIEF = 10


def _lines(facts: list[tuple[str, object]]) -> str:
    return "\n".join(f"{name:13} {value}" for name, value in facts)


def _count(routes: float) -> str:
    return f"{routes:.0f}" if routes < 2**53 else f"{routes:.3g}"


def _printable(label: object) -> str:
    return "".join(c if c.isprintable() else " " for c in str(label))


def of_run(
    network: Network, result: "xr.Dataset", notes: list[tuple[str, str]], select: str, optimum: bool
) -> str:
    """What was read, and what came of it."""
    # Indexing through xarray would import any installed Dask, which takes half a second.
    gap, objective = (values[-1] for values in columns(result, "lower_residual", "objective"))
    attributes = result.attrs
    entropy, routes, _ = route_flows(result)[1].measures
    if select == "none":
        selection = "none: the route flows are arbitrary"
    elif "error_estimate" in attributes and attributes["error_estimate"] < float("inf"):
        selection = select
    else:
        selection = f"{select}, not finished: the route flows are arbitrary"
    facts: dict[str, object] = {
        "network": f"{network.roads} links, {network.trips.size} pairs",
        "status": attributes["status"],
        "message": _printable(attributes["message"]),
        "relative gap": f"{gap:.1e}",
        "objective": f"{objective:.6f}",
        "vehicle time": f"{attributes['vehicle_time']:.6f}",
    }
    if facts["status"] == "converged" and select == "none":
        del facts["message"]  # the gap is the whole test
    if "vehicle_distance" in attributes:
        facts["distance"] = f"{attributes['vehicle_distance']:.6f}"
    if optimum:
        facts["objective"] = f"{facts['objective']} (the total cost, at the system optimum)"
    if ratio := attributes.get("price_of_anarchy"):
        facts["equilibrium"] = (
            f"{ratio * attributes['total_cost']:.6f}: price of anarchy {ratio:.8f}"
        )
    facts |= {"selection": selection, "routes": _count(routes), "entropy": f"{entropy:.6f}"}
    if "evidence" in attributes:
        facts["evidence"] = attributes["evidence"]
    return _lines([*notes, *facts.items()])


def of_link(result: "xr.Dataset", link: str, *, brief: bool) -> str:
    """The trips that use a link, the most first."""
    trips = select_link(result, link)
    shown = list(trips.items())[: _BRIEF if brief else None]
    lines = [
        f"\nLink {link} carries {sum(trips.values()):.10g} trips.",
        f"{'origin':>11} {'destination':>11} {'trips':>16}",
        *(_printable(f"{origin:>11} {end:>11} {flow:16.10g}") for (origin, end), flow in shown),
    ]
    if len(shown) < len(trips):
        lines.append(f"and {len(trips) - len(shown):,} more pairs")
    return "\n".join(lines)


def left_out(left: LeftOut, path: Path, trips: float) -> str:
    """What a file of routes lacks."""
    return (
        f"\n{path} leaves out the {_count(left.routes)} routes that carry less than "
        f"{left.least_flow:g}: {left.flow:.6g} trips, or {100 * left.flow / trips:.3g}% of all. "
        "--least-flow sets that limit."
    )
