"""Figures that set agents side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ebus_gym._drawing import colour
from ebus_gym.plots._style import label, line_panels, styled
from ebus_gym.sim import Trace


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
