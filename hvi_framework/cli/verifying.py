"""``hvi verify``."""

import tempfile
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hvi_framework.errors import InputError

if TYPE_CHECKING:
    from hvi_framework.testing.registered import Component


def verify_command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Components or plugins; by default, all."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer examples, shorter runs.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the examples.")] = 0,
    iterations: Annotated[
        int | None, typer.Option(min=1, help="Length of a method's runs; by default 4096.")
    ] = None,
) -> None:
    """Check methods, problems and other components against their mathematics."""
    try:
        from hvi_framework.testing.registered import components
    except ModuleNotFoundError as error:
        raise InputError(str(error)) from None
    from hypothesis.configuration import set_hypothesis_home_dir

    # Hypothesis would otherwise leave a cache in the current folder.
    with tempfile.TemporaryDirectory() as cache:
        set_hypothesis_home_dir(cache)
        try:
            failed = _table(components(*names or []), quick=quick, seed=seed, iterations=iterations)
        finally:
            set_hypothesis_home_dir(None)
    raise typer.Exit(1 if failed else 0)


def _table(chosen: list["Component"], **settings: Any) -> bool:
    """Print a row for each component as it is done, then the reasons; say whether any failed."""
    width = max(len(component.name) for component in chosen)
    counts, reasons = Counter[str](), []
    for component in chosen:
        verdict, reason = _verdict(component, **settings)
        typer.echo(f"{component.kind:10}  {component.name:{width}}  {verdict}")
        counts[verdict.partition(" ")[0]] += 1
        if reason:
            reasons.append(f"\n{verdict} {component.kind} {component.name}: {reason}")
    summary = ", ".join(f"{count} {verdict.lower()}" for verdict, count in counts.items())
    typer.echo("\n".join([*reasons, f"\n{summary}"]))
    return "FAILED" in counts


def _verdict(component: "Component", **settings: Any) -> tuple[str, str]:
    from hvi_framework.testing.search import Unsuited

    try:
        verdict = component.check(**settings)
    except Unsuited as reason:
        return "skipped", str(reason)
    except (AssertionError, InputError) as fault:
        return "FAILED", str(fault)
    except Exception as error:  # a plugin that cannot even be built must not hide the others
        return "FAILED", f"{type(error).__name__}: {error}"
    return ("passed", "") if verdict is None else (str(verdict), verdict.doubt or "")
