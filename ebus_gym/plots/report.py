"""The reports of a day, a benchmark, a suite and a sweep. Each is one HTML page that needs no other file.

A page opens with its `answer`, a list of paragraphs. The console shows the same, and the same tables. Whatever comes
from a user is escaped or packed here, so that it stays text.
"""

import base64
import json
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from html import escape
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np
from plotly.offline import get_plotlyjs

from ebus_gym.drawing import one_line
from ebus_gym.plots import compare
from ebus_gym.plots.chart import Axis, Chart, Panel, Series
from ebus_gym.plots.tables import Table
from ebus_gym.plots.views import AnyTrace, view_of
from ebus_gym.version import __version__

_UNBROKEN = 60
"""A column with a longer cell is prose, and wraps."""
_ROWS_IN_VIEW = 15
"""A longer table may scroll, so its title counts its rows."""
_PIXELS_AN_INCH = 100
_KEYS = {"line": "━", "steps": "━", "dotted": "┅", "crosses": "✕", "dots": "●■◆▲▼"}
"""In a legend, by a series' mark. Others are a square."""


class ShownDay(NamedTuple):
    """One agent's day on a page."""

    trace: AnyTrace
    answer: Sequence[str]
    tables: Sequence[Table]


# The parts of a page


def _asset(name: str) -> str:
    return (Path(__file__).parent / "assets" / name).read_text("utf-8")


def _packed(text: str) -> str:
    """It is a third of the size, and no name in it can be markup. page.js unpacks it."""
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _packed_json(data: Any) -> str:
    return _packed(json.dumps(data, separators=(",", ":"), allow_nan=False))


@cache
def _chart_library() -> str:
    return _packed(get_plotlyjs())


def _answer(paragraphs: Iterable[str], findings: Iterable[str] = ()) -> str:
    items = "".join(f"<li>{escape(one_line(text))}</li>" for text in findings)
    text = "".join(f"<p>{escape(one_line(text))}</p>" for text in paragraphs)
    return f"<div class=answer>{text}{f'<ul>{items}</ul>' * bool(items)}</div>"


def _cell(tag: str, text: str, kind: str) -> str:
    kind += " bad" * bool(re.search(r"\d FLAT\)?$|\(misses by", text))
    return f"<{tag}{f' class={kind.strip()!r}' * bool(kind)}>{escape(text)}</{tag}>"


def _table(table: Table) -> str:
    """Numbers stand at the right of their column, and words at the left."""
    title, header, rows = table
    if not header:
        return f"<p>{escape(title)}</p>"
    kinds = []
    for column in range(len(header)):
        is_words = column == 0 or any(re.match(r"[^\W\d]", row[column]) for row in rows)
        kinds.append("long" if any(len(row[column]) > _UNBROKEN for row in rows) else "words" * is_words)

    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(_cell(tag, *pair) for pair in zip(cells, kinds, strict=True))}</tr>"

    lines = f"<thead>{line('th', header)}</thead><tbody>{''.join(line('td', row) for row in rows)}</tbody>"
    title += f" ({len(rows):,} rows)" * (len(rows) > _ROWS_IN_VIEW)
    return f"<section class=table><h3>{escape(title)}</h3><div><table>{lines}</table></div></section>"


def _tables(tables: Iterable[Table]) -> str:
    return "\n".join(map(_table, tables))


def _numbers(values: Any, digits: int) -> Any:
    rounded = np.round(np.asarray(values, float), digits)
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()


def _panel_data(panel: Panel) -> dict[str, Any]:
    def axis(own: Axis | None) -> Any:
        return own and own._asdict() | {
            "span": own.span and _numbers(own.span, 6),
            "ticks": own.ticks and [*own.ticks.items()],
        }

    def series(own: Series) -> dict[str, Any]:
        y_digits = (panel.right if own.on_right and panel.right else panel.y).digits + 2
        x = _numbers(own.x, 0 if panel.x.is_clock else panel.x.digits + 2)
        return own._asdict() | {"x": x, "y": _numbers(own.y, y_digits), "size": _numbers(own.size, 3)}

    return {"x": axis(panel.x), "y": axis(panel.y), "right": axis(panel.right), "series": [*map(series, panel.series)]}


def _chart(chart: Chart) -> str:
    """page.js draws each panel when its day is shown."""
    keys = []
    for series in chart.legend():
        signs = _KEYS.get(series.mark, "■")
        sign = f'<b style="color: {series.colour}">{signs[series.shape % len(signs)]}</b>'
        keys.append(f"<span>{sign} {escape(series.name)}</span>")
    panels = "".join(
        f"<div>{f'<h4>{escape(panel.title)}</h4>' * bool(panel.title)}<div class=plot data-panel={data!r} "
        f'style="height: {_PIXELS_AN_INCH * panel.height_in:.0f}px"></div></div>'
        for panel in chart.panels
        if (data := _packed_json(_panel_data(panel)))
    )
    grid = f'<div class=panels style="--columns: {chart.columns}">{panels}</div>'
    return f"<figure><figcaption>{''.join(keys)}</figcaption>{grid}</figure>"


def _section(title: str, about: str, chart: Chart, tables: Iterable[Table] = ()) -> str:
    return f"<h2>{title}</h2><p class=about>{about}</p>{_tables(tables)}{_chart(chart)}" if chart.panels else ""


def _one_day(days: Mapping[str, ShownDay]) -> str:
    """The agents' days on one seed, of which the page shows one at a time."""
    traces = {name: day.trace for name, day in days.items()}
    view, openings, details = view_of(next(iter(traces.values()))), [], []
    charts = [(section, section.charts(traces)) for section in view.sections]
    for index, (trace, answer, tables) in enumerate(days.values()):
        sections = [_section(x.title, x.about, own[index], x.tables(trace)) for x, own in charts]
        block = f"<div data-agent={index}{' hidden' * bool(index)}>"
        openings.append(f"{block}{_answer(answer, view.findings(trace))}</div>")
        details.append(f"{block}{''.join(sections)}<h2>Metrics</h2>{_tables(tables)}</div>")
    return Template(_asset("day.html")).substitute(
        alone=" hidden" * (len(days) == 1),
        agents="".join(f"<option>{escape(name)}</option>" for name in days),
        openings="".join(openings),
        replay=Template(_asset(view.template)).substitute(controls=_asset("player.html")),
        details="".join(details),
        data=_packed_json(view.replay(traces)),
        script="\n".join(map(_asset, ("player.js", *view.scripts))),
    )


def _page(title: str, env_id: str | None, *parts: str) -> str:
    return Template(_asset("page.html")).substitute(
        title=escape(title),
        body="\n".join(parts),
        played=f"Played on {escape(env_id)}. " if env_id else "",
        version=__version__,
        library=_chart_library(),
        script=_asset("page.js"),
    )


# The pages. `leading` tables come before the charts, and the other `tables` after them.


def html_run_report(title: str, env_id: str, agent: str, day: ShownDay) -> str:
    """The report of one day."""
    return _page(title, env_id, _one_day({agent: day}))


def html_report(
    summary: Mapping[str, Any],
    answer: Sequence[str],
    leading: Sequence[Table],
    tables: Sequence[Table],
    days: Mapping[str, ShownDay],
    seed: int,
) -> str:
    """The report of a benchmark. `days` are the agents' on `seed`."""
    link = '<p class=about>Below is also <a href="#day">one day in detail, with its replay</a>.</p>' * bool(days)
    parts = [_answer(answer), link, _tables(leading)]
    if len(summary["ranking"]) > 1:
        parts.append(_chart(compare.differences(summary)))
    if any(agent["mean"] for agent in summary["agents"].values()):
        about = "These intervals are not paired. They show how days vary, and may overlap where a lead is clear."
        parts.append(_section("Costs", about, compare.cost_split(summary)))
    parts += [_tables(tables), _section("The year", "Each day's cost.", compare.through_the_year(summary))]
    if days:
        parts += [f"<h1 id=day>One day in detail: seed {seed}</h1>", _one_day(days)]
    return _page(f"Benchmark on {summary['scenario']}", summary["env_id"], *parts)


def html_suite_report(
    summary: Mapping[str, Any],
    answer: Sequence[str],
    leading: Sequence[Table],
    tables: Sequence[Table],
    scenarios: Iterable[str],
) -> str:
    """The report of a suite. It links to the report in each scenario's folder."""
    about = (
        "On each scenario, an agent's mean cost is set against that of fcfs on the same days. Lines are 95% intervals."
    )
    links = ", ".join(f'<a href="{escape(name)}/report.html">{escape(name)}</a>' for name in scenarios)
    parts = [_answer(answer), _tables(leading), _section("By scenario", about, compare.suite(summary)), _tables(tables)]
    return _page("The suite", summary["env_id"], *parts, f"<p>Each scenario has its own report: {links}.</p>")


def html_sweep_report(
    summary: Mapping[str, Any], answer: Sequence[str], leading: Sequence[Table], tables: Sequence[Table]
) -> str:
    """The report of a sweep."""
    parts, keys = [_answer(answer), f"<div class=abreast>{_tables(leading)}</div>"], summary["keys"]
    if any(agent["mean"] for case in summary["cases"] for agent in case["agents"].values()):
        is_cut = len(compare.grouped(summary["cases"], keys[1:])) > compare.MOST_ROWS
        cut = f" A chart shows its first {compare.MOST_ROWS} rows, and the tables have all." * is_cut
        if len(keys) > 1:
            parts.append(_section("Heat maps", f"Darker cells cost more.{cut}", compare.sweep_map(summary)))
        about = "Upright lines are 95% intervals. They are not paired, and may overlap where a difference is clear."
        parts.append(_section("Curves", about + cut, compare.sweep_curves(summary)))
    about = "All are played on the same days. A year's cost includes the equipment, repaid over its life with interest."
    parts += [f"<h2>All combinations</h2><p class=about>{about}</p>", _tables(tables)]
    return _page(f"Sweep on {summary['scenario'] or 'no valid scenario'}", summary["env_id"], *parts)
