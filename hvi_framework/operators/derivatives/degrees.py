"""A bound on the degree of a polynomial, read from its trace in JAX."""

import math
from collections.abc import Sequence
from typing import Any

#: Operations whose result is linear in their real inputs. An index or a condition that depends on
#: the point comes from an operation that is not listed, and so has no degree.
_LINEAR = {
    *("add", "add_any", "sub", "neg", "reduce_sum", "cumsum", "select_n", "copy"),
    *("slice", "dynamic_slice", "gather", "split", "concatenate", "pad", "rev"),
    *("broadcast_in_dim", "reshape", "squeeze", "transpose"),
}


def degrees(jaxpr: Any, inputs: Sequence[float]) -> list[float]:
    """Those of the outputs, given those of the inputs; infinite where none is evident."""
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def of(atoms: Any) -> list[float]:
        return [0 if hasattr(atom, "val") else known.get(atom, 0) for atom in atoms]

    for step in jaxpr.eqns:
        if step.primitive.name == "jit":
            found = degrees(step.params["jaxpr"].jaxpr, of(step.invars))
        else:
            found = [_degree(step, of(step.invars))] * len(step.outvars)
        known.update(zip(step.outvars, found, strict=True))
    return of(jaxpr.outvars)


def _degree(step: Any, given: list[float]) -> float:
    name = step.primitive.name
    if not any(given):
        return 0
    is_exact = name == "convert_element_type" and step.params["new_dtype"] == "float64"
    if name in _LINEAR or is_exact or (name == "div" and not given[1]):
        return max(given)
    if name in ("mul", "dot_general"):
        return sum(given)
    power = {"square": 2, "integer_pow": step.params.get("y")}.get(name) or 0
    return given[0] * power if power > 0 else math.inf
