"""Run the fitting check on whatever is registered, from the command or from pytest."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from hvi_framework import registry
from hvi_framework.choosing import build_method
from hvi_framework.errors import InputError, unknown
from hvi_framework.operators.finite_sum import FiniteSum
from hvi_framework.operators.sampling import Sampler
from hvi_framework.problem import Problem, starting
from hvi_framework.testing import blocks
from hvi_framework.testing.convergence import Verdict
from hvi_framework.testing.encodings import check_encoding
from hvi_framework.testing.inner_loops import check_inner_loop
from hvi_framework.testing.methods import InconclusiveWarning, check_method
from hvi_framework.testing.operators import check_operator
from hvi_framework.testing.problems import check_metric, check_problem
from hvi_framework.testing.resolvents import check_resolvent
from hvi_framework.testing.samplers import check_sampler
from hvi_framework.testing.search import Unsuited

_SHAPE = (3, 3)
_HOOKS = {
    "method": registry.methods,
    "encoding": registry.encodings,
    "inner loop": registry.inner_loops,
    "problem": registry.problems,
    "metric": registry.metrics,
}
_BLOCKS: dict[str, Mapping[str, Any]] = {
    "operator": blocks.OPERATORS,
    "resolvent": blocks.SETS | blocks.PENALTIES | {"composed": blocks.composed},
    "sampler": dict.fromkeys(["uniform", "importance", "adaptive"]),
}


@attrs.frozen
class Component:
    """Something that can be checked by its name alone."""

    kind: str
    name: str

    def check(
        self, *, quick: bool = False, seed: int = 0, iterations: int | None = None
    ) -> Verdict | None:
        """Raise `AssertionError` at a fault, or `Unsuited` if there is nothing to run it on.

        Only a method has a verdict besides, and only its check takes ``iterations``.
        """
        name, rng = self.name, np.random.default_rng(seed)
        search: dict[str, Any] = {"seed": seed, **({"examples": 10} if quick else {})}
        if self.kind in ("method", "problem"):
            _require_defaults(name, _HOOKS[self.kind]()[name])
        match self.kind:
            case "method":
                with warnings.catch_warnings(action="ignore", category=InconclusiveWarning):
                    return _check_method(name, iterations or (256 if quick else 4096), seed)
            case "encoding":
                check_encoding(name, **search)
            case "inner loop":
                check_inner_loop(name, **search)
            case "problem":
                check_problem(name, examples=2 if quick else 20, seed=seed)
            case "metric":
                check_metric(name)
            case "operator":
                check_operator(_BLOCKS["operator"][name](_SHAPE, rng), _SHAPE, **search)
            case "resolvent":
                check_resolvent(_BLOCKS["resolvent"][name](_SHAPE, rng), _SHAPE, **search)
            case "sampler":
                game = FiniteSum.game(rng.standard_normal((4, 5)))
                for operator in (game, blocks.OPERATORS["finite-sum"](_SHAPE, rng)):
                    check_sampler(Sampler(operator, name), **search)
        return None


def components(*wanted: Any) -> list[Component]:
    """Those with the given names or from the given plugins; by default, all of them."""
    everything = [
        Component(kind, name)
        for kind, names in ({kind: find() for kind, find in _HOOKS.items()} | _BLOCKS).items()
        for name in names
    ]
    found: list[Component] = []
    for name in wanted:
        matches = [one for one in everything if name == one.name or name in _plugins(one)]
        if not matches:
            known = {word for one in everything for word in (one.name, *_plugins(one))}
            raise unknown("component or plugin", name, known)
        found += matches
    return list(dict.fromkeys(found)) or everything


def plugin_tests(
    *names: str, quick: bool = False, seed: int = 0, iterations: int | None = None
) -> Callable[..., None]:
    """A pytest test with one case for each component, which checks it as ``hvi verify`` does.

    Parameters
    ----------
    *names
        Plugins, by the name of their entry point, or single components; by default, everything.
    quick, seed, iterations
        As the command's options. A case whose verdict is ``inconclusive`` is skipped.

    Examples
    --------
    In a test module:

    >>> test_components = plugin_tests("hvi_catalog")
    """
    import pytest

    @pytest.mark.parametrize("component", components(*names), ids=lambda c: f"{c.kind} {c.name}")
    def test(component: Component) -> None:
        try:
            verdict = component.check(quick=quick, seed=seed, iterations=iterations)
        except Unsuited as reason:
            pytest.skip(str(reason))
        if verdict is not None and verdict.doubt:
            pytest.skip(f"inconclusive: {verdict.doubt}")

    return test


def _plugins(component: Component) -> list[str]:
    if component.kind not in _HOOKS:
        return [registry.GROUP]
    return [plugin for plugin, _ in _HOOKS[component.kind]().claims[component.name]]


def _require_defaults(name: str, builder: Callable[..., Any]) -> None:
    for parameter in inspect.signature(builder).parameters.values():
        is_named = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_named and parameter.default is parameter.empty:
            raise Unsuited(f"{name} has no default for {parameter.name}. Check it from Python.")


def _check_method(name: str, iterations: int, seed: int) -> Verdict:
    try:
        return check_method(name, iterations=iterations, seed=seed)
    except Unsuited:
        own = list(_own_problems(name))
        if not own:
            raise
        return check_method(name, problems=own, iterations=iterations, seed=seed)


def _own_problems(name: str) -> Iterator[Problem]:
    """The problems with known answers that a specialised method's own plugin offers it."""
    method = build_method(name, {})[1]
    for component in components(*_plugins(Component("method", name))):
        if component.kind == "problem":
            with suppress(InputError):
                problem = starting(registry.make_problem(component.name), None)[0]
                if problem.solution is not None and method.objection(problem) is None:
                    yield problem
