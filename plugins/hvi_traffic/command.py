"""``hvi traffic``."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import hvi_framework as hvi
from hvi_traffic import matrices, reports, summary
from hvi_traffic.figure import traffic_figure
from hvi_traffic.links import LinkFinder
from hvi_traffic.method import assign
from hvi_traffic.reading.networks import read_network


def _option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


_model, _reading, _output = (partial(_option, panel) for panel in ("Model", "Reading", "Output"))


def traffic_command(
    network: Annotated[
        Path, typer.Argument(metavar="NETWORK", help="A GMNS folder, or a TNTP network file.")
    ],
    trips: Annotated[
        Path | None,
        typer.Argument(metavar="[TRIPS]", help="CSV, OMX or TNTP; by default the folder's demand."),
    ] = None,
    classes: Annotated[Path | None, _model("A table of vehicle classes.")] = None,
    toll_factor: Annotated[float | None, _model("The cost of one unit of toll.")] = None,
    distance_factor: Annotated[float | None, _model("The cost of one unit of length.")] = None,
    demand_multiplier: Annotated[float | None, _model("Scale all trips.")] = None,
    close_link: Annotated[list[str] | None, _model("Close this link.", "FROM-TO|ID")] = None,
    close_zero_capacity: Annotated[
        bool, _model("Close the links of capacity 0.", None, "--close-zero-capacity")
    ] = False,
    skip_unreachable: Annotated[
        bool, _model("Leave out the trips that have no route.", None, "--skip-unreachable")
    ] = False,
    system_optimum: Annotated[
        bool, _model("Find the least total cost instead.", None, "--system-optimum")
    ] = False,
    gap: Annotated[float, _model("The relative gap to reach.")] = 1e-12,
    select: Annotated[
        str, _model("The route flows to prefer.", "entropy|least-norm|none")
    ] = "entropy",
    max_seconds: Annotated[float | None, _model("Budget in seconds.")] = None,
    matrix: Annotated[str | None, _reading("The OMX matrix or CSV column of the trips.")] = None,
    lookup: Annotated[str | None, _reading("The OMX lookup of the zones.")] = None,
    length_unit: Annotated[str | None, _reading("Of a GMNS network.", "mile|km|m|ft")] = None,
    speed_unit: Annotated[str | None, _reading("Of a GMNS network.", "mph|km/h|m/s")] = None,
    capacity_per: Annotated[
        str | None, _reading("What a GMNS capacity is that of.", "lane|link")
    ] = None,
    road_defaults: Annotated[
        bool,
        _reading("Fill blanks by the type of road; close other links.", None, "--road-defaults"),
    ] = False,
    decimal: Annotated[str | None, _reading("The decimal mark of the tables.", ".|,")] = None,
    encoding: Annotated[str | None, _reading("The code page of the tables, such as gbk.")] = None,
    links: Annotated[Path | None, _output("Write the link flows as CSV.")] = None,
    origin_flows: Annotated[Path | None, _output("Write link flows by origin as CSV.")] = None,
    paths: Annotated[Path | None, _output("Write the route flows as CSV.")] = None,
    least_flow: Annotated[
        float | None, _output("Leave routes with less flow out of --paths.")
    ] = None,
    skims: Annotated[Path | None, _output("Write cost, time and distance as CSV or OMX.")] = None,
    select_link: Annotated[
        list[str] | None, _output("List the trips that use this link.", "FROM-TO|ID")
    ] = None,
    select_link_matrix: Annotated[Path | None, _output("Write those trips as CSV or OMX.")] = None,
    output: Annotated[
        Path | None, _output("Save the result as netCDF.", None, "--output", "-o")
    ] = None,
    plot: Annotated[Path | None, _output("Draw the result as .png, .pdf or .svg.")] = None,
) -> None:
    """Find a traffic equilibrium and its most likely route flows."""
    chosen = list(dict.fromkeys(link.strip() for link in select_link or ()))
    if least_flow is not None:
        hvi.as_number(least_flow, "--least-flow", at_least=0)
    if (least_flow is not None and paths is None) or (select_link_matrix and not chosen):
        raise hvi.InputError("--least-flow needs --paths, and --select-link-matrix --select-link.")
    _check_formats([links, origin_flows, paths], [skims, select_link_matrix], output)
    outputs = [links, origin_flows, paths, skims, select_link_matrix, output]
    hvi.toolkit.check_outputs(filter(None, [network, trips, classes]), outputs, plot)
    with hvi.toolkit.noted() as notes:
        roads = read_network(
            network,
            trips,
            classes=classes,
            toll_factor=toll_factor,
            distance_factor=distance_factor,
            demand_multiplier=demand_multiplier,
            close_links=close_link or (),
            close_zero_capacity=close_zero_capacity,
            skip_unreachable=skip_unreachable,
            matrix=matrix,
            lookup=lookup,
            length_unit=length_unit,
            speed_unit=speed_unit,
            capacity_per=capacity_per,
            road_defaults=road_defaults,
            decimal=decimal,
            encoding=encoding,
        )
    # A folder and a table of classes bring files of their own, which must not be replaced either.
    hvi.toolkit.check_outputs([text for topic, text in notes if topic == "file"], outputs, plot)
    ends = (roads.nodes[end[: roads.roads]] for end in (roads.tails, roads.heads))
    finder = LinkFinder(next(ends), next(ends), roads.link_ids)
    for link in chosen:
        finder.named(link)
    if skims is not None:
        matrices.check_zones(roads.zones.size)

    settings: dict[str, Any] = {"max_seconds": max_seconds, "progress": True}
    result = assign(roads, select=select, gap=gap, system_optimum=system_optimum, **settings)
    if "link_flow" not in result:  # stopped before the first iteration
        typer.echo(f"{result.attrs['status']}: there are no flows yet.")
        raise typer.Exit(hvi.toolkit.exit_code(result.attrs["status"]))

    def write_paths(path: Path) -> None:
        if (left := reports.write_paths(result, path, least_flow)).routes:
            typer.echo(summary.left_out(left, path, roads.trips.sum()))

    def report() -> None:
        typer.echo(summary.of_run(roads, result, notes, select, system_optimum))
        for link in chosen:
            typer.echo(summary.of_link(result, link, brief=select_link_matrix is not None))

    later: list[tuple[Path | None, Callable[[Path], object]]] = [
        (plot, lambda path: hvi.toolkit.save_figure(traffic_figure(result, *chosen[:1]), path)),
        (paths, write_paths),
        (origin_flows, partial(reports.write_origin_flows, result)),
        (skims, partial(matrices.write_skims, roads, result)),
        (select_link_matrix, partial(matrices.write_select_links, result, chosen)),
        (output, partial(hvi.save, result)),
    ]
    # These run last to first, each even if another fails: a full disk must not cost the answer.
    with ExitStack() as tasks:
        for path, write in later:
            if path is not None:
                tasks.callback(write, path)
        tasks.callback(report)
        if links is not None:
            tasks.callback(reports.write_links, result, links)
    raise typer.Exit(hvi.toolkit.exit_code(result.attrs["status"]))


def _check_formats(
    tables: list[Path | None], square: list[Path | None], output: Path | None
) -> None:
    """Refuse a name that promises another format than the file would have."""
    hvi.toolkit.check_outputs([], [output], formats=())
    for path in filter(None, (*tables, *square)):
        other = (".xlsx", ".xls", ".json", ".parquet", ".nc", ".h5", *[".omx"][: path in tables])
        if path.suffix.lower() in other:
            allowed = ".csv" if path in tables else ".csv or .omx"
            raise hvi.InputError(
                f"Cannot write {path} as {path.suffix}. End the name with {allowed}."
            )
