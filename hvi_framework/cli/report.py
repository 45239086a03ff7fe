"""Print a result, for people or as JSON."""

import json
import math
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

_HEADLINES = ("problem", "method", "route", "status", "message")
_CALLS = ("operator_calls", "upper_calls", "resolvent_calls", "value_calls", "linear_calls")
_COSTS = ("seconds", "cpu_seconds", *_CALLS, "epochs", "inner_steps")


def printable(text: str) -> str:
    """The text without the control characters that could steer a terminal; line ends stay."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def _final_row(result: "xr.Dataset") -> dict[str, Any]:
    """The history at the iteration that gave ``x``, with the costs of the whole run."""
    along = [name for name in result.data_vars if result[name].dims == ("iteration",)]
    iterations = result["iteration"].values.tolist()
    answer = result.attrs.get("answer_iteration")
    row = iterations.index(answer) if answer in iterations else -1
    return {str(name): result[name].values[-1 if name in _COSTS else row].item() for name in along}


def as_text(result: "xr.Dataset") -> str:
    """A summary, one fact a line."""
    facts: dict[str, Any] = {
        name: result.attrs[name]
        for name in (*_HEADLINES, "error_estimate", "evidence")
        if name in result.attrs
    }
    facts["iterations"] = result.attrs.get("iterations")
    facts |= {name: value for name, value in _final_row(result).items() if name not in facts}
    width = max(map(len, facts)) + 2
    lines = [f"{_shown(name):{width}}{_shown(value)}" for name, value in facts.items()]
    label = f"{'x':{width}}"
    x = np.array2string(
        result["x"].values,
        max_line_width=100,
        prefix=label,
        threshold=60,
        edgeitems=3 if result["x"].ndim == 1 else 2,
        formatter={"float_kind": lambda entry: f"{entry + 0.0:.9g}"},
    )
    return "\n".join([*lines, label + x])


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return printable(str(value)).replace("\n", " ")


def as_json(result: "xr.Dataset") -> str:
    """The attrs, the final row of the history and the points; null stands for NaN and infinity."""
    facts = _final_row(result) | {str(name): value for name, value in result.attrs.items()}
    for name in ("options", "versions"):
        with suppress(KeyError, TypeError, ValueError):  # the file may have been edited
            facts[name] = json.loads(facts[name])
    for name, value in facts.items():
        if isinstance(value, float) and not math.isfinite(value):
            facts[name] = None
    points = {name: result[name].values for name in ("x", "x_last", "x_average") if name in result}
    return json.dumps(facts | points, default=lambda array: array.tolist())
