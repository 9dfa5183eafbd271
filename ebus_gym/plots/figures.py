"""The charts as matplotlib figures, for files, notebooks and papers."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from ebus_gym.city import CityTrace
from ebus_gym.plots import city, compare, terminal
from ebus_gym.plots.chart import Axis, Chart, Panel, Series, label
from ebus_gym.plots.style import styled
from ebus_gym.scenario import time_text
from ebus_gym.sim import Trace

_SHAPES = "osD^v"
_LETTERS_ACROSS = 120


# Drawing any chart


def _draw_series(axes: Any, series: Series) -> Any:
    """Returns what stands for it in the legend."""
    mark, x, y, colour, _, tips, size, shape, _ = series
    if mark in ("steps", "area"):
        look = {"fill": True} if mark == "area" else {"baseline": None, "lw": 1.3 * size}
        return axes.stairs(y, x, color=colour, **look)
    if mark == "bars":
        heights = np.reshape(y, (-1, 1)) + np.reshape(size, (-1, 1)) * [-0.5, -0.5, 0.5, 0.5]
        corners = np.stack([np.reshape(x, (-1, 2))[:, [0, 1, 1, 0]], heights], axis=2)
        return axes.add_collection(PolyCollection(list(corners), facecolors=colour, lw=0))
    if mark in ("words", "centred"):
        side, look = "left" if mark == "words" else "center", {"va": "center", "size": 8, "in_layout": False}
        for point in zip(x, y, tips or (), strict=True):
            axes.text(*point[:2], f" {label(point[2], 48)} ", color=colour, ha=side, clip_on=True, **look)
        return None
    looks = {
        "line": {"lw": 1.3 * size},
        "dotted": {"ls": ":", "lw": 1.2},
        "dots": {"ls": "none", "marker": _SHAPES[shape % len(_SHAPES)], "markersize": 6 * size, "markeredgewidth": 0},
        "crosses": {"ls": "none", "marker": "x", "markersize": 11, "markeredgewidth": 1.5},
    }
    return axes.plot(x, y, color=colour, **looks[mark])[0]


def _draw_axis(axes: Any, side: str, axis: Axis, columns: int) -> None:
    own = getattr(axes, f"{side}axis")
    own.set_label_text(label(axis.title, 160 // columns))
    if axis.ticks is not None:
        own.set_ticks(list(axis.ticks), list(axis.ticks.values()), size=9 if len(axis.ticks) <= 30 else 7.5)
    elif axis.is_clock and axis.span:
        steps_s = (60, 300, 600, 900, 1800, 3600, 7200, 14400)
        step_s = next((s for s in steps_s if np.ptp(axis.span) / s <= 13 / columns), 43200 if columns > 2 else 21600)
        own.set_major_locator(MultipleLocator(step_s))
        own.set_major_formatter(FuncFormatter(lambda time_s, _: time_text(time_s + 30)))
    else:
        own.get_major_locator().set_params(integer=not axis.digits)
        own.set_major_formatter("{x:,.10g}")
    if axis.span is not None:
        axes.set(**{f"{side}lim": axis.span})


def _draw_panel(axes: Any, panel: Panel, columns: int) -> dict[int, Any]:
    """Returns each series' key for the legend, by the series' id."""
    right, width = axes.twinx() if panel.right else None, _LETTERS_ACROSS // columns - 6
    keys = {id(series): _draw_series(right if series.on_right else axes, series) for series in panel.series}
    axes.autoscale_view()
    axes.set_title(textwrap.fill(label(panel.title, 3 * width), width))
    _draw_axis(axes, "x", panel.x, columns)
    _draw_axis(axes, "y", panel.y, columns)
    if panel.right:
        _draw_axis(right, "y", panel.right, columns)
    axes.tick_params(axis="x", labeltop=panel.height_in > 5)
    axes.grid(color="#eeeeee")
    axes.set_axisbelow(True)
    return keys


@styled
def figure_of(chart: Chart) -> Figure:
    panels, columns, keys = chart.panels, chart.columns, dict[int, Any]()
    heights_in = [max(x.height_in for x in panels[row : row + columns]) for row in range(0, len(panels), columns)]
    figure = Figure((10, 0.5 + sum(heights_in)))
    grid = figure.add_gridspec(len(heights_in) or 1, columns, height_ratios=heights_in or None)
    for index, panel in enumerate(panels):
        keys |= _draw_panel(figure.add_subplot(grid[index]), panel, columns)
    if named := chart.legend():
        handles, names = [keys[id(series)] for series in named], [label(series.name) for series in named]
        figure.legend(handles, names, loc="outside upper right", ncols=min(len(named), 5))
    return figure


# A day of the terminal model


def plot_charger_timeline(trace: Trace, start_s: float | None = None, length_s: float | None = None) -> Figure:
    """Draw who charges and who waits, as the paper's Figure 3 does.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.
        start_s: Where the window starts, in seconds after the day's start. By default it lies in the middle of the day.
        length_s: The window's length in seconds: by default six headways.

    Returns:
        A figure with a row for each line and each charger.
    """
    return figure_of(terminal.charger_timeline(trace, start_s, length_s))


def plot_time_space(trace: Trace, start_s: float | None = None, length_s: float | None = None) -> Figure:
    """Draw each bus's way along its line. Curves that close up are bunching. Grey is the timetable.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.
        start_s: Where the window starts, in seconds after the day's start. By default it lies in the middle of the day,
            or of a timetabled line's trips.
        length_s: The window's length in seconds: by default six headways, and at least two hours.

    Returns:
        A figure with a panel for each line.
    """
    return figure_of(terminal.time_space(trace, start_s, length_s))


def plot_state_of_charge(trace: Trace) -> Figure:
    """Draw each bus's charge over the day, against its target and the minimum for leaving the terminal.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.

    Returns:
        A figure with a panel for each line.
    """
    return figure_of(terminal.state_of_charge(trace))


def plot_power(trace: Trace) -> Figure:
    """Draw the site's charging power in kW, as it is and by the quarter hour.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.

    Returns:
        A figure with the power and the day's electricity price.
    """
    return figure_of(terminal.power(trace))


def plot_headways(traces: Mapping[str, Trace]) -> Figure:
    """Draw how each agent's headways, or on a timetable its delays, are spread after the warm-up.

    Args:
        traces: Each agent's trace of one day, by the agent's name.

    Returns:
        A figure with a histogram for each line. The outer bins hold all that lie beyond them.
    """
    return figure_of(terminal.headways(traces))


# A day in a town


def plot_site_power(trace: CityTrace) -> Figure:
    """Draw each site's power in kW by the quarter hour, against its limit, the price and its demand charges.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.

    Returns:
        A figure with a panel for each site, up to 100. Those that draw most come first.
    """
    return figure_of(city.power(trace))


def plot_duties(trace: CityTrace) -> Figure:
    """Draw each bus's trips, empty runs, queueing and charges as they happened, with the swaps and incidents.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.

    Returns:
        A figure with a row for each bus, which ends in its lowest charge.
    """
    return figure_of(city.duties(trace))


def plot_lowest_charge(trace: CityTrace) -> Figure:
    """Draw each bus's charge over the day, and its lowest against its reserve.

    Args:
        trace: A day, from `trace()` of an environment that was made with `trace=True`.

    Returns:
        A figure with a curve for each bus, and a bar for each of the 15 that came lowest.
    """
    return figure_of(city.state_of_charge(trace))


def plot_punctuality(traces: Mapping[str, CityTrace]) -> Figure:
    """Draw each agent's share of timepoints on time.

    Args:
        traces: Each agent's trace of one day, by the agent's name.

    Returns:
        A figure with a row for each route, and in it a dot for each agent.
    """
    return figure_of(city.punctuality(traces))


# Benchmarks, suites and sweeps


def plot_cost_split(summary: Mapping[str, Any]) -> Figure:
    """Draw each agent's mean service and charging cost a day, with the total's 95% interval.

    Args:
        summary: From `summarize`.

    Returns:
        A figure with a bar for each agent that finished a day.
    """
    return figure_of(compare.cost_split(summary))


def plot_suite(summary: Mapping[str, Any]) -> Figure:
    """Draw each agent's cost against that of FCFS, in per cent.

    Args:
        summary: From `summarize_suite`. One that was stored with only scores has those drawn.

    Returns:
        A figure with a row for the geometric mean and its 95% interval, and one for each scenario.
    """
    return figure_of(compare.suite(summary))


def plot_sweep(summary: Mapping[str, Any]) -> Figure:
    """Draw cost, wait, punctuality and lowest charge along a sweep's first key.

    Bars are 95% intervals, and a cross marks a flat battery.

    Args:
        summary: From `summarize_sweep`.

    Returns:
        A figure with a row of panels for each combination of the other keys, up to 16.
    """
    return figure_of(compare.sweep_curves(summary))


def plot_sweep_map(summary: Mapping[str, Any]) -> Figure:
    """Draw each agent's mean cost over a sweep's first two keys. A cross marks a flat battery.

    Where equipment is priced, a case that misses the service target is grey, and the cheapest has a frame.

    Args:
        summary: From `summarize_sweep`.

    Returns:
        A figure with a heat map for each agent and each combination of the other keys.

    Raises:
        InputError: The sweep has only one key.
    """
    return figure_of(compare.sweep_map(summary))
