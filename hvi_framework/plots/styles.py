"""Lines, labels and scales that the plots share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hvi_framework.plots.runs import Run, grouped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LEGEND = 36
#: A line has a colour, dashes and a marker, so that it can be told from the others in grey.
_COLORS = (
    *("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#6a3d9a", "#8c510a", "#777777", "#a6a600"),
)
_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 1.5)))
_MARKERS = "os^DvP<X>p*h"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain(text: str) -> str:
    """A user's text in a form that Matplotlib neither reads as a formula nor hides."""
    text = text.replace("$", r"\$")
    text = text if len(text) <= 70 else f"{text[:34]}…{text[-34:]}"
    return f" {text}" if text.startswith("_") else text


def spoken(name: str) -> str:
    """A variable's name as the label of an axis."""
    name = f"{name.removesuffix('_last')}, last iterate" if name.endswith("_last") else name
    return plain({"iteration": "iterations"}.get(name, name).replace("_", " "))


def style(index: int, hue: int | None = None) -> dict[str, Any]:
    """The look of the line with this number, in its own colour or in that of the number ``hue``.

    Markers are filled and hollow in turn.
    """
    color = _COLORS[(index if hue is None else hue) % len(_COLORS)]
    turn, shape = divmod(index, len(_MARKERS))
    return {
        "color": color,
        "ls": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[shape],
        "ms": 5.5 if _MARKERS[shape] == "*" else 4,
        "mew": 0.7,
        "mfc": "white" if (turn + shape) % 2 else color,
        # A fifth of the panel apart, and staggered, since curves often coincide.
        "markevery": (0.2 * stagger(index), 0.2),
    }


def stagger(index: int) -> float:
    """A number in (0, 1) that is far from those of the neighbouring indices."""
    return (0.3 + 0.618 * index) % 1


def mark(axes: "Axes", x: Any, y: Any, look: Mapping[str, Any], **more: Any) -> None:
    """Put the marker of a line at points that are no part of it."""
    shape = {"s": look["ms"] ** 2, "marker": look["marker"], "lw": look["mew"], "zorder": 3}
    axes.scatter(x, y, facecolor=look["mfc"], edgecolor=look["color"], **shape, **more)


def styled(found: Sequence[Run]) -> Iterator[tuple[list[Run], str, dict[str, Any]]]:
    """The runs of each problem and variant, with their name and the look of their line.

    The lines of one method share a colour.
    """
    groups = grouped(found)
    several = len({problem for problem, _ in groups}) > 1
    for index, ((problem, variant), group) in enumerate(groups.items()):
        name = f"{problem}: {variant}" if several else variant
        yield group, name, style(index if several else group[0].rank, group[0].method_rank)


def power_of_ten(value: float, position: object = None) -> str:
    """A tick's label. Matplotlib's own would set the exponent in smaller type.

    Examples
    --------
    >>> [power_of_ten(value) for value in (1e-8, -100, 3e4, 1, 0)]
    ['10⁻⁸', '−10²', '3·10⁴', '1', '0']
    """
    factor, _, exponent = f"{value:.2e}".partition("e")
    text = f"{float(factor):g}"
    if value == 10:
        return "10"
    if int(exponent):
        text = text[:-1] if abs(float(factor)) == 1 else f"{text}·"
        text += f"10{str(int(exponent)).translate(_RAISED)}"
    return text.replace("-", "−")


def set_scales(axes: "Axes") -> None:
    """Logarithmic scales where the lines span enough, and whole numbers on a short axis."""
    from matplotlib.ticker import MaxNLocator

    points = np.concatenate([np.empty((0, 2)), *(line.get_xydata() for line in axes.lines)])
    for values, axis, set_scale, span in (
        (points[:, 0], axes.xaxis, axes.set_xscale, 50),
        (points[:, 1], axes.yaxis, axes.set_yscale, 10),
    ):
        positive = values[np.isfinite(values) & (values > 0)]
        if positive.size and positive.max() > span * positive.min():
            set_scale("log")
            set_log_ticks(axis, positive.min(), positive.max())
        elif (values == values.round()).all():
            axis.set_major_locator(MaxNLocator("auto", integer=True))
        elif axis is axes.xaxis:  # Matplotlib leaves room for labels of about three digits only
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def set_log_ticks(axis: Any, low: float, high: float) -> None:
    """Ticks at powers of ten, and between them where the range may hold just one."""
    from matplotlib.ticker import LogLocator, NullLocator

    is_short = high < 100 * low
    axis.set_minor_locator(NullLocator())
    axis.set_major_locator(LogLocator(subs=(1, 3) if is_short else (1,)))
    axis.set_major_formatter("{x:g}" if is_short else power_of_ten)


def finish(axes: "Axes", xlabel: str, ylabel: str) -> "Axes":
    """Add the labels, the grid and a legend of a length that can be read."""
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.grid(alpha=0.3)
    if 0 < len(axes.get_legend_handles_labels()[1]) <= MAX_LEGEND:
        axes.legend(fontsize=8, handlelength=3)
    return axes
