"""Turn a name and options into the method that will run, or refuse them."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import attrs

from hvi_framework import registry
from hvi_framework.drivers.restriction import on_affine_hull
from hvi_framework.errors import InputError, PluginWarning, StepWarning, unknown
from hvi_framework.inner.methods import MethodLoop
from hvi_framework.method import Method
from hvi_framework.planning.methods import Auto, OneRoute, RestartedPrimalDual
from hvi_framework.planning.plan import Claim, Plan
from hvi_framework.planning.spelling import respelled, with_equivalents
from hvi_framework.planning.table import STEPS, Row
from hvi_framework.problem import Problem, starting

_SETTINGS = ("x0", "tol", "max_iterations", "max_seconds", "seed", "callback", "progress")


def build_method(method: Any, options: Mapping[str, Any]) -> tuple[str, Method]:
    """The method's name, and the method with its options set and its components looked up."""
    kind: Any = type(method)
    if isinstance(method, Method):
        registered = registry.methods().uncontested().items()
        name = next((n for n, entry in registered if entry is kind), kind.__name__)
        if options:
            if not attrs.has(kind):
                raise InputError(f"{name} is not an attrs class; pass options when you build it.")
            known = [f.alias for f in attrs.fields(kind) if f.init and f.alias[0] != "_"]
            for option in options.keys() - known:
                raise unknown(f"{name} option", option, [*known, *_SETTINGS])
            method = _evolve(method, options)
    else:
        is_class = isinstance(method, type) and issubclass(method, Method)
        name = method.__name__ if is_class else method
        builder = method if is_class else registry.methods().find(method)
        registry.check_arguments(builder, options, f"{name} option", _SETTINGS)
        method = builder(**options)
        if not isinstance(method, Method):
            raise InputError(f"The plugin entry {name!r} built {type(method).__name__}, no Method.")
    return name, _with_components(method)


def _evolve(method: Any, changes: Mapping[str, Any]) -> Any:
    return attrs.evolve(method, **changes)


def _with_components(method: Method) -> Method:
    found = {}
    encoding, inner = (getattr(method, option, None) for option in ("encoding", "inner"))
    if isinstance(encoding, str):
        found["encoding"] = _instance(registry.encodings().find(encoding))
    if isinstance(inner, str) and inner in registry.inner_loops():
        found["inner"] = _instance(registry.inner_loops()[inner])
    elif isinstance(inner, str) and inner not in registry.methods():
        raise unknown("inner loop", inner, [*registry.inner_loops(), *registry.methods()])
    elif isinstance(inner, str | Method):
        found["inner"] = MethodLoop(build_method(inner, {})[1])
    return _evolve(method, found) if found and attrs.has(type(method)) else method


def _instance(entry: Any) -> Any:
    return entry() if callable(entry) else entry


def check_problem(problem: object) -> None:
    """Refuse anything but a `Problem`."""
    if not isinstance(problem, Problem):
        fix = "hvi.make_problem(name)" if isinstance(problem, str) else "hvi.Problem(lower, upper)"
        raise InputError(f"problem must be a Problem, not {type(problem).__name__}. Use {fix}.")


class Choice(NamedTuple):
    """What a run works on.

    ``measured`` is the problem for the history, and ``problem`` the one for the method: under
    ``auto`` the latter is respelled. Both have their start.
    """

    measured: Problem
    problem: Problem
    method: Method
    plan: Plan | None = None

    @property
    def default_iterations(self) -> int:
        """The budget of the first attempt."""
        first = self.plan.steps[0] if self.plan else None
        if isinstance(first, Row) and first.route == STEPS:
            return RestartedPrimalDual.default_iterations
        return (first.method if isinstance(first, Claim) else self.method).default_iterations


def settled(problem: Problem, x0: Any, name: str, method: Method) -> Choice:
    """Settle the start and any plan, and refuse a problem that the method cannot take."""
    given, start = starting(problem, x0)
    problem = given
    if isinstance(method, Auto | OneRoute):
        problem = with_equivalents(problem, start.shape)
    if method.objection(problem):
        problem = on_affine_hull(problem)
    if not isinstance(method, Auto):
        check_fit(name, method, problem)
        return Choice(problem, problem, method)
    simplest = respelled(problem, start.shape)
    claims = claims_on(simplest)
    if not claims and simplest is not given and (claims := claims_on(given)):
        problem = simplest = given  # a plugin may know its own blocks by their class
    if not claims:
        check_fit(name, method, simplest)
    plan = method._planned(simplest, claims)
    if claims:
        check_fit(name, plan.claimant or method, simplest)
    measured = attrs.evolve(problem, lower=simplest.lower)
    return Choice(measured, simplest, attrs.evolve(method, _plan=plan), plan)


def claimants() -> dict[str, Callable[..., Method]]:
    """The plugins' methods that may claim a problem, with the last to be registered first."""
    catalogue, plain = registry.methods(), vars(Method)["recognizes"].__func__
    usable, found = catalogue.uncontested(), {}
    for name in reversed(list(catalogue.claims)):
        builder = usable.get(name)
        is_ours = isinstance(builder, type) and issubclass(builder, OneRoute)
        recognizes = getattr(builder, "recognizes", plain)
        if builder and not is_ours and getattr(recognizes, "__func__", recognizes) is not plain:
            found[name] = builder
    return found


def claims_on(problem: Problem) -> list[Claim]:
    """The plugins' methods that recognise the problem, from the highest priority down."""
    found = []
    for name, builder in claimants().items():
        try:
            recognized = builder.recognizes(problem)  # type: ignore[attr-defined]
        except Exception as error:  # one faulty plugin must not take the default method with it
            message = f"The method {name!r} failed to look at the problem: {error!r}"
            warnings.warn(message, PluginWarning, stacklevel=4)
            continue
        if recognized:
            found.append(Claim(*build_method(name, {})))
    return sorted(found, key=lambda claim: -claim.method.priority)


def check_fit(name: str, method: Method, problem: Problem) -> None:
    """Refuse a method that does not suit the problem, naming those that do, or warn of doubts."""
    reason = method.objection(problem)
    if reason is None:
        if caution := method.caution(problem):
            warnings.warn(caution, StepWarning, stacklevel=4)
        return
    fitting = []
    for other, builder in registry.methods().uncontested().items():
        # A method that cannot be built without options is no ready alternative.
        with suppress(Exception):
            if other != name and builder().objection(problem) is None:
                fitting.append(other)
    advice = f"Methods that fit: {', '.join(fitting)}." if fitting else "No other method fits it."
    raise InputError(f"{name} cannot solve this problem: {reason}. {advice}")
