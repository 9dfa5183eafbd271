"""A sweep as curves along its first key, and as heat maps over its first two."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator

from ebus_gym.drawing import colour
from ebus_gym.errors import InputError
from ebus_gym.plots.style import FLAT_MARK, label, line_panels, styled
from ebus_gym.scenario import share_in
from ebus_gym.sim import Trace

# PART: Figures that set agents side by side.


@styled
def plot_cost_split(summary: Mapping[str, Any]) -> Figure:
    """Mean service and charging cost, with the total's 95% interval. `summary` is from `summarize`."""
    agents = {name: agent for name, agent in summary["agents"].items() if agent["mean"]}
    service, charging, total = (
        np.array([agent["mean"][key] for agent in agents.values()])
        for key in ("service_cost", "charging_cost", "total_cost")
    )
    widths = np.array([agent["ci95"]["total_cost"] or 0.0 for agent in agents.values()])
    figure, rows = Figure((10, 1.1 + 0.36 * len(agents))), np.arange(len(agents))
    panel = figure.subplots()
    panel.barh(rows, service, 0.65, color=colour(0), label="service")
    panel.barh(rows, charging, 0.65, np.where(charging < 0, 0, service), color=colour(4), label="charging")
    panel.errorbar(total, rows, xerr=widths, fmt="none", color="black", capsize=3)
    for row, (agent, end) in enumerate(zip(agents.values(), np.maximum(total + widths, service), strict=True)):
        flat = bool(agent.get("flat_days"))
        text, ink = f"{total[row]:.0f}" + " FLAT" * flat, "red" if flat else "black"
        panel.annotate(text, (end, row), (6, 0), textcoords="offset points", va="center", color=ink)
    panel.set_yticks(rows, map(label, agents))
    panel.set_xlabel("Cost a day")
    panel.margins(x=0.08)
    panel.invert_yaxis()
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@styled
def plot_headways(traces: Mapping[str, Trace]) -> Figure:
    """How each agent's headways, or on a timetable its delays, are spread after the warm-up.

    The outer bins hold all that lie beyond them.
    """
    scenario = next(iter(traces.values())).scenario
    figure, panels = line_panels(scenario, 2.0)
    late_s = [trace.visits["arrival_s"] - trace.due_s for trace in traces.values()]
    for index, (panel, line) in enumerate(zip(panels, scenario.lines, strict=True)):
        edges_s = np.arange(-185, 426, 10) if line.departures else np.linspace(0, 2.5 * line.headway_s, 51)
        for number, trace in enumerate(traces.values()):
            counted = (trace.visits["line"] == index) & (trace.visits["arrival_s"] >= 60 * scenario.day.warmup_min)
            values_s = (late_s[number] if line.departures else trace.visits["headway_s"])[counted]
            counts = np.histogram(np.clip(values_s[~np.isnan(values_s)], edges_s[0], edges_s[-1]), edges_s)[0]
            panel.stairs(100 * counts / max(counts.sum(), 1), edges_s, color=colour(number), lw=1.3)
        panel.axvline(0 if line.departures else line.headway_s, color="black", ls=":", lw=1)
        panel.set(xlabel="Behind the timetable, s" if line.departures else "Headway, s", ylabel="% of arrivals")
    keys = [Line2D([], [], color=colour(number)) for number in range(len(traces))] + [Line2D([], [], color="k", ls=":")]
    figure.legend(keys, [*map(label, traces), "wanted"], loc="outside upper right", ncols=min(len(keys), 8))
    return figure


# PART: A suite as a row for each scenario, with a dot for each agent.

_LINEAR_PERCENT = 25
"""Beyond this, the axis is logarithmic."""
_SHAPES = "osD^v"


def _panel(rows: Sequence[str], agents: int, linear: float) -> tuple[Figure, Any]:
    figure = Figure((10, 1.3 + len(rows) * max(0.36, 0.12 * agents)))
    panel = figure.subplots()
    panel.set_xscale("symlog", linthresh=linear, linscale=1.5)
    for row in range(0, len(rows), 2):
        panel.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    panel.set_yticks(range(len(rows)), rows)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    return figure, panel


def _dot_style(index: int) -> dict[str, Any]:
    """Colours repeat among many agents, so shapes differ too."""
    return {"color": colour(index), "marker": _SHAPES[index % len(_SHAPES)], "markersize": 5, "ls": "none"}


def _dots(panel: Any, values: Any, ends: Any, index: int, agents: int) -> Any:
    """One agent's value in each row, and the first row's interval. Returns the dots' heights."""
    heights = np.arange(len(values)) + 0.7 * ((index + 0.5) / agents - 0.5)
    panel.plot(values, heights, **_dot_style(index))
    panel.plot(ends, heights[:1].repeat(len(ends)), "|-", color=colour(index))
    return heights


def _axis_suite(panel: Any, ticks: Mapping[int, str], references: Mapping[str, int]) -> None:
    for name, value in references.items():
        panel.axvline(value, color="black", ls=":", lw=1)
        panel.annotate(name, (value, 1), xycoords=("data", "axes fraction"), ha="center", va="bottom")
    low, high = panel.get_xlim()
    panel.set_xticks(list(ticks), list(ticks.values()))
    panel.minorticks_off()
    panel.set_xlim(min(low, -5), max(high, 5))


def _legend(figure: Figure, names: Sequence[str], any_flat: bool) -> None:
    keys = [Line2D([], [], **_dot_style(index)) for index in range(len(names))]
    keys += [Line2D([], [], **FLAT_MARK)] * any_flat
    if keys:
        labels = [*map(label, names), *["a battery ran flat"] * any_flat]
        figure.legend(keys, labels, loc="outside upper right", ncols=min(len(keys), 6))


def _percent(ratios: Sequence[float | None]) -> Any:
    return 100 * (np.array(ratios, float) - 1)


@styled
def plot_suite(summary: Mapping[str, Any]) -> Figure:
    """Each agent's cost against FCFS: the geometric mean with its 95% interval, and each scenario's.

    `summary` is from `summarize_suite`.
    """
    agents, scenarios = {name: x for name, x in summary["agents"].items() if name != "fcfs"}, summary["compared"]
    figure, panel = _panel(["geometric mean", *scenarios], len(agents), _LINEAR_PERCENT)
    for index, agent in enumerate(agents.values()):
        percent = _percent([agent["relative_cost"], *(agent["relative_costs"][name] for name in scenarios)])
        heights = _dots(panel, percent, _percent(agent["relative_cost_interval"] or []), index, len(agents))
        flat = np.array([agent["flat_days"], *(agent["by_scenario"][name]["flat_days"] for name in scenarios)]) > 0
        panel.plot(percent[flat], heights[flat], **FLAT_MARK)
    ticks = [-100, -50, -20, -10, -5, 0, 5, 10, 20, 50, 200, 1000, 10_000]
    _axis_suite(panel, {tick: f"{tick:+,}%" if tick else "0" for tick in ticks}, {"fcfs": 0})
    panel.set_xlabel(f"Cost against fcfs. Left is better. Logarithmic beyond ±{_LINEAR_PERCENT}%")
    _legend(figure, list(agents), any(agent["flat_days"] for agent in agents.values()))
    return figure


# PART: A sweep as curves along its first key, and as heat maps over its first two.

MOST_ROWS = 16
"""Of panels in a figure. Later combinations of the other keys are left out."""
_CURVES = {
    "passenger_wait_s": "Passenger wait, s",
    "punctuality": "Punctual share",
    "min_soc": "A day's lowest charge",
}
Cases = Sequence[Mapping[str, Any]]


def _text(case: Mapping[str, Any], key: str) -> str:
    value = case["values"][key]
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value)


def _axis(cases: Cases, key: str) -> dict[str, float]:
    """Each value's text and position: numbers at their value, and others in their order."""
    values = {_text(case, key): case["values"][key] for case in cases}
    shares: dict[str, Any] = {text: share_in(value) for text, value in values.items()}
    for sizes in (values, shares):
        if all(type(size) in (int, float) for size in sizes.values()):
            return dict(sorted(sizes.items(), key=lambda pair: pair[1]))
    return {text: index for index, text in enumerate(values)}


def grouped(cases: Cases, keys: Sequence[str]) -> dict[str, list[Mapping[str, Any]]]:
    """By a title that gives these keys' values."""
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for case in cases:
        groups.setdefault(", ".join(f"{key} = {_text(case, key)}" for key in keys), []).append(case)
    return groups


def _played(cases: Cases, name: str) -> list[tuple[Mapping[str, Any], Any]]:
    return [(case, case["agents"][name]) for case in cases if case["agents"].get(name, {}).get("mean")]


def _figure(agent: Mapping[str, Any], metric: str) -> tuple[float, float]:
    """A mean and its interval. Where equipment is priced, the cost is a year's, in thousands."""
    if metric == "total_cost" and (year := agent.get("year")):
        return year["cost"] / 1000, (year["ci95"] or 0) / 1000
    return agent["mean"][metric], agent.get("ci95", {}).get(metric) or 0


def _cost_label(summary: Mapping[str, Any]) -> str:
    return "Cost a year, thousands" if summary.get("answers") else "Cost a day"


def _curve(panel: Any, cases: Cases, key: str, places: Mapping[str, float], name: str, metric: str, own: str) -> None:
    points = sorted(
        (places[_text(case, key)], *_figure(agent, metric), agent["flat_days"])
        for case, agent in _played(cases, name)
        if metric in agent["mean"]
    )
    x, mean, width, flat = np.reshape(points, (-1, 4)).T
    panel.errorbar(x, mean, width, fmt="o-", color=own, markersize=4, capsize=2, lw=1.2)
    panel.plot(x[flat > 0], mean[flat > 0], zorder=3, **FLAT_MARK)


@styled
def plot_sweep(summary: Mapping[str, Any]) -> Figure:
    """Cost, wait, punctuality and lowest charge along the first key, with a row for each combination of the others.

    `summary` is from `summarize_sweep`. Bars are 95% intervals, and a cross marks a flat battery.
    """
    (key, *others), names = summary["keys"], summary["agents"]
    places, groups = _axis(summary["cases"], key), list(grouped(summary["cases"], others).items())[:MOST_ROWS]
    timetabled = any("punctuality" in agent["mean"] for name in names for _, agent in _played(summary["cases"], name))
    curves = {"total_cost": _cost_label(summary)}
    curves |= {metric: about for metric, about in _CURVES.items() if timetabled or metric != "punctuality"}
    figure = Figure((10, 0.6 + 2.4 * len(groups)))
    rows = figure.subplots(len(groups), len(curves), squeeze=False)
    for row, (title, cases) in zip(rows, groups, strict=True):
        row[0].set_title(title[:120], pad=8).set_in_layout(False)
        row[-1].set_title(" ")  # keeps room for it
        row[-1].axhline(0, color="black", ls=":", lw=1)
        for panel, (metric, about) in zip(row, curves.items(), strict=True):
            for index, name in enumerate(names):
                _curve(panel, cases, key, places, name, metric, colour(index))
            shown = list(places)[:: -(-len(places) // 8)]
            panel.set_xticks([places[text] for text in shown], map(label, shown))
            panel.set(xlabel=label(key), ylabel=about)
    keys = [*(Line2D([], [], color=colour(index)) for index in range(len(names))), Line2D([], [], **FLAT_MARK)]
    figure.legend(keys, [*map(label, names), "a battery ran flat"], loc="outside upper right", ncols=min(len(keys), 6))
    return figure


def _mark(panel: Any, column: int, row: int, agent: Mapping[str, Any], is_cheapest: bool) -> None:
    cell = partial(Rectangle, (column - 0.5, row - 0.5), 1, 1)
    if agent.get("misses"):
        panel.add_patch(cell(color="0.85", lw=0))
    if agent["flat_days"]:
        panel.add_patch(cell(fill=False, hatch="xx", color="red", lw=0))
    if is_cheapest:
        panel.add_patch(cell(fill=False, color="black", lw=2.5, zorder=4, clip_on=False))


def _heat_map(
    panel: Any, cases: Cases, axes: Mapping[str, list[str]], name: str, norm: Normalize, cheapest: list[Any]
) -> Any:
    (across, columns), (up, rows) = axes.items()
    costs, words = np.full((len(rows), len(columns)), np.nan), {"ha": "center", "va": "center", "fontsize": 8}
    for case in cases:
        column, row = columns.index(_text(case, across)), rows.index(_text(case, up))
        if case["error"]:
            panel.text(column, row, "invalid", color="0.4", **words)
        for _, agent in _played([case], name):
            costs[row, column] = _figure(agent, "total_cost")[0]
            _mark(panel, column, row, agent, case["values"] in cheapest)
            if costs.size <= 100:
                box = {"facecolor": "white", "alpha": 0.8, "lw": 0, "pad": 1.5}
                panel.text(column, row, f"{costs[row, column]:.0f}", bbox=box, **words)
    panel.set_xticks(range(len(columns)), map(label, columns))
    panel.set_yticks(range(len(rows)), map(label, rows))
    panel.set(xlabel=label(across), ylabel=label(up))
    return panel.imshow(costs, "viridis_r", norm, aspect="auto", origin="lower")


@styled
def plot_sweep_map(summary: Mapping[str, Any]) -> Figure:
    """Each agent's mean cost over the first two keys. Red hatching marks a flat battery.

    Where equipment is priced, a case that misses the service target is grey, and the cheapest has a frame.
    """
    keys, names, cases = summary["keys"], summary["agents"], summary["cases"]
    if len(keys) < 2:
        raise InputError("A heat map needs a sweep over at least two keys. Use plot_sweep.")
    axes = {key: list(_axis(cases, key)) for key in keys[:2]}
    played = [agent for name in names for _, agent in _played(cases, name)]
    coloured = [agent for agent in played if not agent.get("misses")] or played
    costs = [_figure(agent, "total_cost")[0] for agent in coloured] or [0]
    norm = (LogNorm if max(costs) > 10 * min(costs) > 0 else Normalize)(min(costs), max(costs))
    columns = min(max(len(names), 1), 3)
    maps = [(title, own, name) for title, own in grouped(cases, keys[2:]).items() for name in names]
    maps = maps[: MOST_ROWS * columns]
    rows = max(-(-len(maps) // columns), 1)
    figure = Figure((10, 0.3 + rows * min(1.3 + 0.4 * len(axes[keys[1]]), 5)))
    panels, images = list(figure.subplots(rows, columns, squeeze=False).flat), []
    for panel, (title, own, name) in zip(panels, maps, strict=False):
        cheapest = [answer["values"] for answer in summary.get("answers", ()) if answer["agent"] == name]
        images.append(_heat_map(panel, own, axes, name, norm, cheapest))
        panel.set_title("\n".join([label(name), *(label(part) for part in title.split(", ") if part)]))
    for panel in panels[len(maps) :]:
        panel.remove()
    if images:
        bar = figure.colorbar(images[0], ax=panels[: len(maps)], label=_cost_label(summary), aspect=15 * rows)
        if isinstance(norm, LogNorm):  # its own labels are formulas, which the style shows as their source
            bar.set_ticks(LogLocator(subs=(1, 2, 5), numticks=99))
            bar.ax.yaxis.set_major_formatter("{x:,g}")
            bar.minorticks_off()
    return figure
