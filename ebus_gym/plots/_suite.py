"""A suite as a row for each scenario, with a dot for each agent."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ebus_gym._drawing import colour
from ebus_gym.plots._style import FLAT_MARK, label, styled

_LINEAR_PERCENT, _LINEAR_SCORE = 25, 150
"""Beyond these, the axis is logarithmic."""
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


def _axis(panel: Any, ticks: Mapping[int, str], references: Mapping[str, int]) -> None:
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


def _plot_costs(summary: Mapping[str, Any]) -> Figure:
    agents, scenarios = {name: x for name, x in summary["agents"].items() if name != "fcfs"}, summary["compared"]
    figure, panel = _panel(["geometric mean", *scenarios], len(agents), _LINEAR_PERCENT)
    for index, agent in enumerate(agents.values()):
        percent = _percent([agent["relative_cost"], *(agent["relative_costs"][name] for name in scenarios)])
        heights = _dots(panel, percent, _percent(agent["relative_cost_interval"] or []), index, len(agents))
        flat = np.array([agent["flat_days"], *(agent["by_scenario"][name]["flat_days"] for name in scenarios)]) > 0
        panel.plot(percent[flat], heights[flat], **FLAT_MARK)
    ticks = [-100, -50, -20, -10, -5, 0, 5, 10, 20, 50, 200, 1000, 10_000]
    _axis(panel, {tick: f"{tick:+,}%" if tick else "0" for tick in ticks}, {"fcfs": 0})
    panel.set_xlabel(f"Cost against fcfs. Left is better. Logarithmic beyond ±{_LINEAR_PERCENT}%")
    _legend(figure, list(agents), any(agent["flat_days"] for agent in agents.values()))
    return figure


def _plot_scores(summary: Mapping[str, Any]) -> Figure:
    agents = {name: agent for name, agent in summary["agents"].items() if name not in ("fcfs", "milp")}
    figure, panel = _panel(["overall", *summary["scenarios"]], len(agents), _LINEAR_SCORE)
    for index, agent in enumerate(agents.values()):
        scores = np.array([agent["score"], *(agent["scores"][name] for name in summary["scenarios"])], float)
        _dots(panel, scores, scores[0] + np.array([-1, 1]) * (agent["ci95"] or 0), index, len(agents))
    ticks = [-100_000, -10_000, -1000, -300, -100, -50, 0, 50, 100, 300, 1000]
    _axis(panel, {tick: f"{tick:,}" for tick in ticks}, {"fcfs": 0, "milp": 100})
    panel.set_xlabel("Score")
    _legend(figure, list(agents), False)
    return figure


@styled
def plot_suite(summary: Mapping[str, Any]) -> Figure:
    """Each agent's cost against FCFS: the geometric mean with its 95% interval, and each scenario's.

    `summary` is from `summarize_suite`. One that release 1.1 stored has no such costs, so its scores are drawn.
    """
    return _plot_costs(summary) if "compared" in summary else _plot_scores(summary)
