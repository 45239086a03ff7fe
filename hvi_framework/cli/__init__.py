"""The ``hvi`` command."""

import atexit
import gc
import io
import logging
import os
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NoReturn, TextIO

import typer

from hvi_framework import registry
from hvi_framework.cli.listing import list_command
from hvi_framework.cli.report import printable
from hvi_framework.cli.solving import show_command, solve_command
from hvi_framework.cli.studying import study_app
from hvi_framework.cli.verifying import verify_command
from hvi_framework.errors import InputError, PluginWarning
from hvi_framework.files.paths import advice, one_command
from hvi_framework.version import __version__

_BUILT_IN: dict[str, Any] = {
    "list": list_command,
    "solve": solve_command,
    "show": show_command,
    "study": study_app,
    "verify": verify_command,
}


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"hvi-framework {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Of all the solutions of an equilibrium problem, find the one that you prefer."""


def _new_app() -> typer.Typer:
    return typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _attach(app: typer.Typer, name: str, command: Any) -> typer.Typer:
    if isinstance(command, typer.Typer):
        app.add_typer(command, name=name)
    else:
        app.command(name)(command)
    return app


def _contested(commands: registry.Catalogue[Any], name: str) -> Any:
    def refuse(arguments: Annotated[list[str] | None, typer.Argument()] = None) -> None:
        """Claimed by two plugins."""
        commands.find(name)

    return refuse


def _build_app() -> typer.Typer:
    app = _new_app()
    app.callback()(_root)
    claims = {name: [(registry.GROUP, command)] for name, command in _BUILT_IN.items()}
    for name, offers in registry.commands().claims.items():
        claims.setdefault(name, []).extend(offers)
    commands = registry.Catalogue("command", claims)
    for name, ((plugin, command), *rivals) in claims.items():
        if rivals:
            settings = {"ignore_unknown_options": True}
            app.command(name, context_settings=settings)(_contested(commands, name))
            continue
        try:
            typer.main.get_command(_attach(_new_app(), name, command))
        except Exception as error:
            message = f"The command {name!r} of the plugin {plugin!r} failed to load: {error}"
            warnings.warn(message, PluginWarning, stacklevel=2)
        else:
            _attach(app, name, command)
    return app


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _tell(f"Warning: {message}")


def _tell(message: str) -> None:
    with suppress(OSError):  # a full standard error must not end the run
        typer.echo(printable(message), err=True)
    _flush(sys.stderr)


def _flush(stream: TextIO | None) -> None:
    """What a stream does not take is discarded, or Python would fail on it again as it exits."""
    if stream is None:
        return
    try:
        stream.flush()
    except OSError:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _system_fault(error: OSError) -> str:
    """The message for a failure of the disk or the system that no reader or writer has named."""
    reason = str(error.strerror or error).rstrip(".")
    if "temporary directory" in reason:
        return f"{reason}. Set TMPDIR to a folder that can be written and has space."
    stream = (
        "Cannot write to standard output or a file" if advice(error) else "A system call failed"
    )
    return f"{error.filename or stream}: {reason}.{advice(error)}"


def _fail(message: str, code: int) -> NoReturn:
    _flush(sys.stdout)
    _tell(f"Error: {message}")
    sys.exit(code)


def _show_waits() -> None:
    """Like the progress bar, the reason for a wait is only for someone who is watching."""
    logger = logging.getLogger("hvi_framework")
    if sys.stderr is not None and sys.stderr.isatty() and not logger.handlers:
        logger.addHandler(logging.StreamHandler())
        logger.setLevel(logging.INFO)


def main(arguments: list[str] | None = None) -> None:
    """Run the command and exit: 0 on success, 1 on failure, 2 on bad input, 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # not every terminal has Greek letters
            stream.reconfigure(errors="backslashreplace")
    _show_waits()
    # The libraries that a command loads make many objects and no garbage, so collections cost
    # much and find nothing. That goes for those that Python makes as it exits, too.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings(), one_command():
            warnings.showwarning = _show_warning
            _build_app()(args=arguments, prog_name="hvi")
    except InputError as error:
        _fail(str(error), 2)
    except OSError as error:
        _fail(_system_fault(error), 2)
    except MemoryError:
        _fail("Out of memory. Make the problem smaller or its matrices sparse.", 1)
    except KeyboardInterrupt:
        sys.exit(130)
