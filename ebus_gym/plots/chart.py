"""A chart as plain data: panels, their axes, and the series in them.

Each chart is described once, and drawn twice: by `figures.py` with matplotlib, and by `assets/page.js` with Plotly.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ebus_gym.drawing import one_line

BLACK, GREY, RED = "#222222", "#bbbbbb", "#d00000"
FLAT = "a battery ran flat"
MOST_NAMED_ROWS = 400


class Series(NamedTuple):
    """Some marks of one kind. A NaN breaks a line."""

    mark: Literal["line", "dotted", "steps", "area", "dots", "crosses", "bars", "words", "centred"]
    """`steps` and `area` have one more `x` than `y`. Each `x` of `bars` is a start and an end. The last two show
    their `tips`, to the right of each point or on it."""
    x: Any
    y: Any
    colour: str | Sequence[str] = BLACK
    """As #rrggbb or #rrggbbaa. Bars may have one each."""
    name: str = ""
    """In the legend, where series of one name share a key."""
    tips: str | Sequence[str] | None = None
    """What a hover says above the axes' values: one text, or one for each point. None for no hover."""
    size: Any = 1.0
    """A factor on the width of a line or dot. For bars, their height."""
    shape: int = 0
    """Of dots. Colours repeat among many agents, so shapes differ too."""
    on_right: bool = False
    """Whether `y` is on the panel's right axis."""


class Axis(NamedTuple):
    title: str = ""
    span: Sequence[float] | None = None
    """From the left or the bottom. None fits the series."""
    ticks: Mapping[float, str] | None = None
    """Names in place of numbers. A hover then leaves this axis out."""
    digits: int = 0
    """Of a value on hover."""
    is_clock: bool = False
    """Whether its values are seconds after midnight. Hours run on past 24."""


class Panel(NamedTuple):
    x: Axis
    y: Axis
    series: Sequence[Series]
    title: str = ""
    height_in: float = 2.4
    right: Axis | None = None


class Chart(NamedTuple):
    panels: Sequence[Panel]
    columns: int = 1
    """How many panels stand abreast."""

    def legend(self) -> list[Series]:
        """The first series of each name."""
        named: dict[str, Series] = {}
        for panel in self.panels:
            for series in panel.series:
                named.setdefault(series.name, series)
        return [series for name, series in named.items() if name]


def label(name: str, longest: int = 32) -> str:
    """A name on one line, with its middle cut if it is wider than `longest` letters. East Asian ones count double."""
    name = one_line(name)
    width = len(name) + sum(unicodedata.east_asian_width(char) in "WF" for char in name)
    if width <= longest:
        return name
    kept = longest * len(name) // width - 1
    return f"{name[: 2 * kept // 5]}…{name[2 * kept // 5 - kept :]}"


def abreast(panels: Sequence[Panel]) -> Chart:
    """A chart with a panel for each line or site."""
    return Chart(panels, min(len(panels), 2) if len(panels) <= 12 else 3)


def clock(from_s: float, until_s: float) -> Axis:
    return Axis(span=(from_s, until_s), is_clock=True)


def price_axis(prices: Any, currency: str) -> Axis:
    return Axis(
        f"{label(currency, 10)} a kWh", (1.1 * min(prices.min(), 0), 1.1 * max(prices.max(), 0) or 0.1), digits=4
    )


def rows_panel(x: Axis, names: Sequence[str], series: Sequence[Series], row_in: float = 0.3, title: str = "") -> Panel:
    """A panel with a named row for each whole `y`, and the first at the top. Of very many, only some are named."""
    every = len(names) // MOST_NAMED_ROWS + 1
    y = Axis(span=(len(names) - 0.4, -0.6), ticks={row: label(names[row]) for row in range(0, len(names), every)})
    return Panel(x, y, series, title, 0.7 + len(names) * min(row_in, max(6 / max(len(names), 1), 0.15 / every)))


def broken(*points: Any) -> Any:
    """One coordinate of many short lines, from that of their first points, their second points and so on."""
    return np.column_stack(np.broadcast_arrays(*points, np.nan)).ravel()


def crosses(x: Any, y: Any, name: str = FLAT) -> list[Series]:
    """The marks of flat batteries, if there are any."""
    return [Series("crosses", x, y, RED, name)] if len(x) else []


def summed(spans_s: Any, whole_s: Sequence[float], weights: Any = 1) -> tuple[Any, Any]:
    """The edges of steps over a `whole_s` time, and on each step the weights of the spans that cover it."""
    edges_s, which = np.unique(np.concatenate([np.ravel(spans_s), whole_s]), return_inverse=True)
    changes = np.ones((len(spans_s), 1)) * np.reshape(weights, (-1, 1)) * [1, -1]
    return edges_s, np.bincount(which, np.append(changes, [0, 0])).cumsum()[:-1].round(6)


def highest(edges_s: Any, values: Any, every_s: int) -> tuple[Any, Any]:
    """Even steps, each as high as the highest of those within it. A short peak would be too thin to see."""
    even_s = every_s * np.arange(edges_s[0] // every_s, -(-edges_s[-1] // every_s) + 1)
    firsts, ends = (np.searchsorted(edges_s, even_s[:-1], "right") - 1).clip(0), np.searchsorted(edges_s, even_s[1:])
    return even_s, np.array([values[first:end].max(initial=0) for first, end in zip(firsts, ends, strict=True)])
