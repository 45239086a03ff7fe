"""Plugin hooks, and look-up of what they register by name."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Any, TypeVar

import attrs
import pluggy

from hvi_framework.drivers.restart import Dante
from hvi_framework.encodings.base import FixedPointEncoding
from hvi_framework.encodings.forward import BackwardForward, ForwardBackward, ThreeOperator
from hvi_framework.encodings.primal_dual import PrimalDual
from hvi_framework.encodings.reflection import DouglasRachford
from hvi_framework.errors import InputError, PluginWarning, unknown
from hvi_framework.inner.anderson import Anderson
from hvi_framework.inner.base import InnerLoop
from hvi_framework.inner.inertial import InertialKM
from hvi_framework.inner.newton import Newton
from hvi_framework.method import Method
from hvi_framework.metrics import Metric, gaps, residuals
from hvi_framework.planning.methods import Auto, OptimalFace, RestartedPrimalDual
from hvi_framework.problem import Problem

GROUP = "hvi_framework"
hookimpl = pluggy.HookimplMarker(GROUP)
_hookspec = pluggy.HookspecMarker(GROUP)

T = TypeVar("T")


class _Hooks:
    """Each hook returns a mapping from names to what it registers."""

    @_hookspec
    def hvi_methods(self) -> Mapping[str, Callable[..., Method]]:
        """`Method` classes, or other callables that take options and build one."""
        return {
            "auto": Auto,
            "dante": Dante,
            "optimal-face": OptimalFace,
            "restarted-pd": RestartedPrimalDual,
        }

    @_hookspec
    def hvi_encodings(self) -> Mapping[str, Callable[[], FixedPointEncoding]]:
        """`FixedPointEncoding` classes."""
        return {
            "fb": ForwardBackward,
            "bf": BackwardForward,
            "dr": DouglasRachford,
            "tos": ThreeOperator,
            "pd": PrimalDual,
        }

    @_hookspec
    def hvi_inner_loops(self) -> Mapping[str, Callable[[], InnerLoop]]:
        """`InnerLoop` classes."""
        return {"km": InertialKM, "anderson": Anderson, "newton": Newton}

    @_hookspec
    def hvi_problems(self) -> Mapping[str, Callable[..., Problem]]:
        """Functions that take parameters and build a `Problem`."""
        return {}

    @_hookspec
    def hvi_metrics(self) -> Mapping[str, Metric]:
        """Functions that take a problem and return a function of ``x``, or None."""
        return {
            "lower_residual": residuals.lower_residual,
            "feasibility_gap": gaps.feasibility_gap,
            "feasibility_gap_bound": gaps.feasibility_gap_bound,
            "optimality_gap": gaps.optimality_gap,
            "distance": residuals.distance,
            "error": residuals.error,
        }

    @_hookspec
    def hvi_commands(self) -> Mapping[str, Callable[..., Any]]:
        """Typer command functions, or `typer.Typer` groups, for the ``hvi`` command."""
        return {}


def _warn_broken(plugin: str, error: BaseException) -> None:
    message = f"The plugin {plugin!r} failed to load: {type(error).__name__}: {error}"
    warnings.warn(message, PluginWarning, stacklevel=2)


@cache
def _manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(_Hooks)
    for entry in sorted(entry_points(group=GROUP), key=lambda entry: (entry.name, entry.value)):
        name = f"{entry.name} ({entry.value})" if manager.has_plugin(entry.name) else entry.name
        try:
            _add(manager, entry.load(), name)
        except (Exception, SystemExit) as error:
            _warn_broken(name, error)
    return manager


def _add(manager: pluggy.PluginManager, plugin: object, name: str) -> None:
    if manager.is_registered(plugin):
        return
    try:
        manager.register(plugin, name)
        manager.check_pending()
    except pluggy.PluginValidationError:
        manager.unregister(plugin, name)
        raise


def register(plugin: object, name: str | None = None) -> None:
    """Register a module or object with `hookimpl` functions, without installing a package.

    It replaces what was registered under that name, as when a notebook's cell runs again. With no
    name, an object takes over the entries that it shares with earlier ones of its class's name.
    """
    manager = _manager()
    if manager.get_name(plugin) in (installed := entry_points(group=GROUP).names):
        return
    name = name or getattr(plugin, "__name__", None) or f"{type(plugin).__name__}#{id(plugin)}"
    if name in installed:
        raise InputError(f"The plugin {name!r} is installed. Give yours another name.")
    earlier = [(n, each) for n, each in manager.list_name_plugin() if n == name or each is plugin]
    for _, each in earlier:
        manager.unregister(each)
    try:
        _add(manager, plugin, name)
    except (pluggy.PluginValidationError, ValueError) as error:
        for earlier_name, each in earlier:
            if each is not plugin:
                manager.register(each, earlier_name)
        raise InputError(f"Cannot register the plugin: {error}") from None
    finally:
        _catalogue.cache_clear()


class Catalogue(Mapping[str, T]):
    """What the plugins registered under one hook. A contested name fails only when it is used."""

    def __init__(self, kind: str, claims: Mapping[str, list[tuple[str, T]]]) -> None:
        self.kind, self.claims = kind, claims

    def __getitem__(self, name: str) -> T:
        claims = self.claims[name]
        if len(claims) > 1:
            plugins = " and ".join(repr(plugin) for plugin, _ in claims)
            raise InputError(
                f"The {self.kind} {name!r} is claimed by both {plugins}. Uninstall or rename one."
            )
        return claims[0][1]

    def __contains__(self, name: object) -> bool:
        return name in self.claims

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self.claims))

    def __len__(self) -> int:
        return len(self.claims)

    def __repr__(self) -> str:
        return f"<registered: {', '.join(self)}>"

    def find(self, name: str) -> T:
        """The entry of that name, or a refusal with the nearest names."""
        if not isinstance(name, str) or name not in self:
            raise unknown(self.kind, name, self)
        return self[name]

    def uncontested(self) -> dict[str, T]:
        """The entries that can be used."""
        return {name: self[name] for name in self if len(self.claims[name]) == 1}


@cache
def _catalogue(hook: str, kind: str) -> Catalogue[Any]:
    claims = {name: [(GROUP, entry)] for name, entry in getattr(_Hooks(), hook)().items()}
    # Each implementation is called on its own, so that one failure cannot hide the others.
    for implementation in getattr(_manager().hook, hook).get_hookimpls():
        try:
            offered = dict(implementation.function() or {})
            if not all(isinstance(name, str) for name in offered):
                raise TypeError(f"{hook} must return a mapping from names")
        except (Exception, SystemExit) as error:
            _warn_broken(implementation.plugin_name, error)
            continue
        source, unnamed, _ = implementation.plugin_name.partition("#")
        for name, entry in offered.items():
            rivals = [claim for claim in claims.get(name, ()) if not unnamed or claim[0] != source]
            claims[name] = [*rivals, (source, entry)]
    return Catalogue(kind, claims)


def methods() -> Catalogue[Callable[..., Method]]:
    """The registered methods, by name."""
    return _catalogue("hvi_methods", "method")


def problems() -> Catalogue[Callable[..., Problem]]:
    """The registered problem builders, by name."""
    return _catalogue("hvi_problems", "problem")


def encodings() -> Catalogue[Any]:
    """The registered encodings, by name."""
    return _catalogue("hvi_encodings", "encoding")


def inner_loops() -> Catalogue[Any]:
    """The registered inner loops, by name."""
    return _catalogue("hvi_inner_loops", "inner loop")


def metrics() -> Catalogue[Metric]:
    """The registered metrics, by name."""
    return _catalogue("hvi_metrics", "metric")


def commands() -> Catalogue[Any]:
    """The registered commands, by name."""
    return _catalogue("hvi_commands", "command")


def check_arguments(
    builder: Callable[..., Any], given: Mapping[str, Any], kind: str, also: Iterable[str] = ()
) -> None:
    """Refuse keywords that ``builder`` does not take, or lacks; ``also`` adds to the hints."""
    if not callable(builder):
        raise InputError(f"A plugin registered {builder!r}, but must register a class or function.")
    parameters = inspect.signature(builder).parameters.values()
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    public = [name for name in named if not name.startswith("_")]
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for name in given:
            if name not in public:
                raise unknown(kind, name, [*public, *also])
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in given:
            raise InputError(f"The {kind} {name!r} is required. Give it a value.")


def make_problem(name: str, /, **parameters: Any) -> Problem:
    """Build a registered problem.

    Examples
    --------
    >>> make_problem("planted", n=20).shape
    (20,)
    """
    builder = problems().find(name)
    check_arguments(builder, parameters, f"{name} parameter")
    problem = builder(**parameters)
    if not isinstance(problem, Problem):
        raise InputError(f"The builder of {name!r} returned {type(problem).__name__}, no Problem.")
    return attrs.evolve(problem, name=name)
