"""Derivatives by JAX. Callables that differ only in their numbers share one compiled program.

Each callable is traced, which is cheap and sees the data that it reads at that moment. Its numbers
and the starts of its slices then become arguments, so that the costs of a thousand like players,
or one cost under a changing toll, compile once.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import Any

import attrs
import jax
import numpy as np
from jax.extend import core

from hvi_framework.arrays import Array
from hvi_framework.errors import InputError
from hvi_framework.operators.derivatives.degrees import degrees

#: A program whose arrays have at most this many entries runs for less time than it takes to call,
#: so it is compiled with these options, in a sixth of the time.
_SMALL = 1000
_QUICKLY = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
}
#: A larger program that is asked for at least this many directions takes them all in one call, up
#: to the second number. That is several times faster, but needs a compilation of its own.
_SOME, _BATCH = 8, 32
#: The compiled programs that are kept for later callables.
_KEPT = 256


@attrs.frozen(cache_hash=True)
class _Program:
    """A trace without its data. ``form`` is all that its result depends on besides."""

    form: Hashable
    jaxpr: Any = attrs.field(eq=False)
    is_small: bool = attrs.field(eq=False)

    def __call__(self, data: Any, x: Any) -> Any:
        """``data`` holds the arrays, the real numbers and the starts of the slices."""
        arrays, reals, starts = data
        inputs, equations = [], []

        def argument(kind: Any, values: Iterator[Any]) -> Any:
            inputs.append((core.Var(kind), next(values)))
            return inputs[-1][0]

        reals, starts, whole = iter(reals), iter(starts), jax.core.ShapedArray((), np.int64)
        for step in self.jaxpr.eqns:
            atoms = [argument(a.aval, reals) if _is_real(a) else a for a in step.invars]
            if indices := _starts(step):
                atoms += [argument(whole, starts) for _ in indices]
                sizes = {"slice_sizes": step.outvars[0].aval.shape}
                step = step.replace(primitive=jax.lax.dynamic_slice_p, params=sizes)
            equations.append(step.replace(invars=atoms))
        inputs += zip(self.jaxpr.constvars, arrays, strict=True)
        general = self.jaxpr.replace(constvars=[name for name, _ in inputs], eqns=equations)
        return core.jaxpr_as_fun(core.ClosedJaxpr(general, [value for _, value in inputs]))(x)[0]


def _is_real(atom: Any) -> bool:
    return isinstance(atom, core.Literal) and atom.aval.dtype == np.float64 and not atom.aval.shape


def _starts(step: Any) -> tuple[int, ...]:
    """Those of a slice without strides."""
    is_plain = step.primitive is jax.lax.slice_p and set(step.params["strides"] or ()) <= {1}
    return step.params["start_indices"] if is_plain else ()


def _abstracted(traced: Any) -> tuple[_Program, Any]:
    """The trace without its data, and those data."""
    jaxpr, numbers = traced.jaxpr, dict[Any, int]()

    def named(atom: Any) -> Hashable:
        if isinstance(atom, core.Literal):
            return _is_real(atom) or np.asarray(atom.val).tobytes(), atom.aval
        return numbers.setdefault(atom, len(numbers)), None, atom.aval

    form: list[Hashable] = [tuple(map(named, (*jaxpr.constvars, *jaxpr.invars)))]
    for step in jaxpr.eqns:
        options = () if _starts(step) else tuple(step.params.items())
        form.append((step.primitive, options, *map(named, (*step.invars, *step.outvars))))
    (result,) = jaxpr.outvars  # if it is a constant, it stays in the program
    form.append(str(result.val) if _is_real(result) else named(result))
    reals = [atom.val for step in jaxpr.eqns for atom in step.invars if _is_real(atom)]
    starts = [index for step in jaxpr.eqns for index in _starts(step)]
    # JAX may share the memory of an array, which the caller is free to change afterwards.
    arrays = [each if isinstance(each, jax.Array) else np.array(each) for each in traced.consts]
    data = arrays, np.array(reals, np.float64), np.array(starts, np.int64)
    is_small = all(each.aval.size <= _SMALL for each in numbers)
    return _Program(tuple(form), jaxpr, is_small), data


def _expansion(program: _Program, data: Any, x: Any, direction: Any, weights: Any) -> Any:
    def first(x: Any) -> Any:
        if weights is None:
            return program(data, x), None
        value, pull_back = jax.vjp(partial(program, data), x)
        return value, pull_back(weights)[0]

    at, along = jax.jvp(first, (x,), (direction,))
    return *at, *along


@lru_cache(_KEPT)
def _compiled(program: _Program, is_weighted: bool, batch: int) -> Callable[..., Any]:
    """One program for the value and its derivatives, since a second costs more than it saves."""
    expansion: Any = partial(_expansion, program)
    if batch:
        expansion = jax.vmap(expansion, (None, None, 0, None), (None, None, 0, 0))
    options = _QUICKLY if program.is_small and _knows_options() else None
    return jax.jit(expansion, compiler_options=options)  # type: ignore[no-any-return]


@cache
def _knows_options() -> bool:
    """XLA refuses an option that it does not know, and they change between releases."""
    try:
        jax.jit(abs, compiler_options=_QUICKLY)(1)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@contextmanager
def _checking_indices() -> Iterator[None]:
    """By default ``x[9]`` of a shorter ``x`` is its last entry. The caller's choice is put back."""
    before = jax.config.jax_check_static_indices
    jax.config.update("jax_check_static_indices", True)
    try:
        yield
    finally:
        jax.config.update("jax_check_static_indices", before)


class Expander:
    """One callable, for points of one shape."""

    def __init__(self, f: Callable[[Any], Any], x: Array, name: str) -> None:
        def flat(y: Any) -> Any:
            value = jax.numpy.asarray(f(y.reshape(x.shape)))
            if value.dtype.kind == "c":
                raise InputError(f"{name} must return real numbers, but returned complex ones.")
            return value.astype(np.float64)

        with jax.enable_x64(True), _checking_indices():
            try:
                traced = jax.make_jaxpr(flat)(x.ravel())
            except jax.errors.TracerBoolConversionError as error:
                raise InputError(
                    f"{name} branches on x, which JAX cannot compile. Replace the if, min or max "
                    "by jax.numpy.where, minimum or maximum."
                ) from error
            except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
                raise InputError(
                    f"{name} hands x to NumPy or to math, which JAX cannot differentiate. Use "
                    "jax.numpy in their place."
                ) from error
            self._program, self._data = _abstracted(traced)
        (self.degree,) = degrees(traced.jaxpr, [1])
        self._shape, self._runs = traced.out_avals[0].shape, dict[tuple[bool, int], Any]()

    def __call__(self, x: Array, weights: Array | None, directions: Array) -> list[Any]:
        count, x = len(directions), x.ravel()
        batch = 0 if self._program.is_small or count < _SOME else _BATCH
        if (kind := (weights is not None, batch)) not in self._runs:
            self._runs[kind] = _compiled(self._program, *kind)
        if weights is not None:
            weights = np.full(self._shape, weights.reshape(self._shape if weights.size > 1 else ()))
        if missing := -count % batch if batch else int(not count):
            directions = np.vstack([directions, np.zeros((missing, x.size))])
        with jax.enable_x64(True):
            parts = directions.reshape(-1, batch, x.size) if batch else directions
            found = [self._runs[kind](self._data, x, part, weights) for part in parts]
        value, gradient, *_ = found[0]
        along = (_stacked([each[k] for each in found], len(directions))[:count] for k in (2, 3))
        return [value, gradient, *(along if count else ((), ()))]


def _stacked(parts: list[Any], count: int) -> Any:
    if parts[0] is None:
        return ()
    return np.array([np.asarray(each) for each in parts]).reshape(count, -1)
