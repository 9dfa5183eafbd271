"""One self-contained HTML page: tables, figures and a replay."""

import base64
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ebus_gym._version import __version__
from ebus_gym.plots._compare import plot_cost_split, plot_headways
from ebus_gym.plots._day import DAY_FIGURES
from ebus_gym.plots._paths import bus_tracks, day_s
from ebus_gym.plots._style import to_png
from ebus_gym.plots._suite import plot_suite
from ebus_gym.plots._sweep import MOST_ROWS, grouped, plot_sweep, plot_sweep_map
from ebus_gym.scenario._schema import clock_minutes
from ebus_gym.sim import Trace
from ebus_gym.sim._picture import LINE_COLOURS

_ASSETS = Path(__file__).parent / "assets"
_SECTIONS = {
    "charger-timeline": (
        "Charger timeline",
        "Black is time at the terminal without charging, as in the paper's Figure 3.",
    ),
    "time-space": (
        "Time-space diagrams",
        "A curve for each bus. Curves that close up are bunching. Grey is a timetable.",
    ),
    "state-of-charge": ("Charge against target", "A curve for each bus."),
    "power": ("Power and price", "What the site draws, and what a kWh costs."),
}
_UNBROKEN = 32
"""A column with a longer cell is prose: it wraps, and starts at the left."""
Table = tuple[str, list[str], list[list[str]]]


def _cell(tag: str, text: str, is_prose: bool) -> str:
    kind = "long" if is_prose else "flat" if re.search(r"\d FLAT\)?$", text) else ""
    return f"<{tag}{f' class={kind}' * bool(kind)}>{escape(text)}</{tag}>"


def _table(table: Table) -> str:
    title, header, rows = table
    if not header:
        return f"<p><strong>{escape(title)}</strong></p>"
    prose = [any(len(row[column]) > _UNBROKEN for row in rows) for column in range(len(header))]

    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(_cell(tag, *pair) for pair in zip(cells, prose, strict=True))}</tr>"

    lines = line("th", header) + "".join(line("td", row) for row in rows)
    return f"<div class='wide'><table><caption>{escape(title)}</caption>{lines}</table></div>"


def _image(figure: Figure, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(to_png(figure)).decode()}">'


def _replay_data(traces: Mapping[str, Trace]) -> str:
    def packed(track: dict[str, Any]) -> dict[str, Any]:
        rounded = {
            key: np.round(track[key]).astype(int).tolist() for key in ("time", "position", "soc_time", "charges")
        }
        return rounded | {"line": track["line"], "soc": np.round(100 * track["soc"], 1).tolist()}

    first = next(iter(traces.values()))
    data = {
        "start_s": 60 * clock_minutes(first.scenario.day.start),
        "day_s": day_s(first),
        "chargers": first.scenario.terminal.chargers,
        "colours": LINE_COLOURS,
        "lines": [{"name": line.name, "stops": len(line.stops)} for line in first.scenario.lines],
        "agents": [{"name": name, "buses": list(map(packed, bus_tracks(trace)))} for name, trace in traces.items()],
    }
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")  # so that no name can close the script


def _one_day(traces: Mapping[str, Trace], seed: int) -> str:
    replay = Template((_ASSETS / "replay.html").read_text("utf-8"))
    script = (_ASSETS / "replay.js").read_text("utf-8")
    parts = [replay.substitute(seed=seed, data=_replay_data(traces), script=script)]
    parts.append("<h2>Headways and delays</h2><p>The outer bins hold all that lie beyond them.</p>")
    parts.append(_image(plot_headways(traces), "Headway and delay distributions"))
    for key, (title, about) in _SECTIONS.items():
        parts.append(f"<h2>{title}</h2><p>{about}</p>")
        for name, trace in traces.items():
            parts.append(f"<h3>{escape(name)}</h3>{_image(DAY_FIGURES[key](trace), f'{title}: {name}')}")
    return "\n".join(parts)


def _page(template: str, title: str, **parts: str) -> str:
    body = Template((_ASSETS / template).read_text("utf-8")).substitute(parts, version=__version__)
    return Template((_ASSETS / "page.html").read_text("utf-8")).substitute(title=escape(title), body=body)


def html_suite_report(summary: Mapping[str, Any], tables: Sequence[Table], scenarios: Iterable[str]) -> str:
    """It links to the report in each scenario's folder."""
    return _page(
        "suite.html",
        "suite",
        headline=_table(tables[0]),
        figure=_image(plot_suite(summary), "Cost against FCFS, overall and by scenario"),
        tables="\n".join(map(_table, tables[1:])),
        links="".join(f'<li><a href="{escape(name)}/report.html">{escape(name)}</a></li>' for name in scenarios),
    )


def html_sweep_report(summary: Mapping[str, Any], tables: Sequence[Table]) -> str:
    figures, keys = [], summary["keys"]
    if not any(agent["mean"] for case in summary["cases"] for agent in case["agents"].values()):
        figures.append("<p>No day finished.</p>")
    else:
        if len(keys) > 1:
            about = "<h2>Heat maps</h2><p>Mean cost a day. In the cases hatched in red, a battery ran flat.</p>"
            figures += [about, _image(plot_sweep_map(summary), "Cost over two keys")]
        figures += ["<h2>Curves</h2><p>Bars are 95% intervals.</p>", _image(plot_sweep(summary), "Curves")]
        if len(grouped(summary["cases"], keys[1:])) > MOST_ROWS:
            figures.append(f"<p>A figure shows its first {MOST_ROWS} rows. The tables and sweep.csv have all.</p>")
    name = summary["scenario"] or "no valid scenario"
    parts = {"scenario": escape(name), "figures": "\n".join(figures), "tables": "\n".join(map(_table, tables))}
    return _page("sweep.html", f"sweep on {name}", **parts)


def html_report(summary: Mapping[str, Any], tables: Sequence[Table], traces: Mapping[str, Trace], seed: int) -> str:
    """`traces` are the agents' days on `seed`."""
    finished = any(agent["mean"] for agent in summary["agents"].values())
    return _page(
        "report.html",
        summary["scenario"],
        scenario=escape(summary["scenario"]),
        env_id=escape(summary["env_id"]),
        tables="\n".join(map(_table, tables)),
        cost_split=_image(plot_cost_split(summary), "Cost split") if finished else "<p>No day finished.</p>",
        one_day=_one_day(traces, seed) if traces else "",
    )
