"""Tables of text, which the console, the reports and the files all show, and a benchmark's summary as CSV.

This has the cells that suites and sweeps use too, the tables of one day and of a benchmark, and Markdown and LaTeX.
An `agent` here is one agent's part of what `summarize` returns.
"""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from statistics import fmean
from typing import Any, NamedTuple

from ebus_gym.experiments.days import Day, is_flat, is_window_peak
from ebus_gym.experiments.kinds import kind_for
from ebus_gym.experiments.metrics import METRICS, MONEY
from ebus_gym.experiments.statistics import half_width
from ebus_gym.files import csv_text, printable
from ebus_gym.scenario.city import parse_date

NOTHING = "–"
FIRST_FLAT_HEADER = ["Flat days", "First: seed", "Line", "Bus", "Flat by"]
MOST_ERROR_CHARACTERS = 300
_FLAT_HEADER = ["Line", "Bus", "Flat by", "Lowest charge, %"]
_MOST_FLAT_ROWS = 10
"""For each agent."""
_MOST_LISTED = 6
_COST_COLUMNS = ("total_cost", "service_cost", "charging_cost")
_GAP_COLUMNS = ("gap_mean", "gap_max")
_PAPER_DAYS = 25
_PAPER = {  # Lacombe, Murgovski, Gros and Kulcsár: Table 2 and the text beside it
    "fcfs": {
        "total_cost": 1563,
        "service_cost": 1306,
        "charging_cost": 257,
        "terminal_wait_s": 78,
        "terminal_dwell_h": 18,
    },
    "milp-paper": {
        "total_cost": 1341,
        "service_cost": 1102,
        "charging_cost": 239,
        "terminal_wait_s": 48,
        "terminal_dwell_h": 15,
    },
}


class Table(NamedTuple):
    """A title over rows of text. One with no header is a note: only its title is shown."""

    title: str
    header: list[str]
    rows: list[list[str]]


def note(text: str) -> Table:
    return Table(text, [], [])


def without_empty(tables: list[Table]) -> list[Table]:
    """The notes, and the tables that have rows."""
    return [table for table in tables if table.rows or not table.header]


def outdated_note(summary: dict[str, Any]) -> list[Table]:
    text = "Another revision of the model played these days. For figures of this one, play them into a new --out."
    return [note(text)] if summary["outdated"] else []


def flat_table(env_id: str, header: list[str], rows: list[list[str]]) -> list[Table]:
    """The table of flat batteries, if there were any."""
    return [Table(_flat_title(env_id), header, rows)] if rows else []


def _flat_title(env_id: str) -> str:
    return f"FLAT: {kind_for(env_id).flat_note}"


# Cells


def interval(mean: float | None, width: float | None, digits: int, sign: str = "") -> str:
    """A mean, and half the width of its interval if it has one. A `sign` of "+" marks positive means too."""
    if mean is None:
        return NOTHING
    form = f"z,.{digits}f"
    return f"{mean:{sign}{form}}" + ("" if width is None else f" ± {width:{form}}")


def amount(mean: float, width: float | None = None, sign: str = "", digits_of: float | None = None) -> str:
    """As `interval`, with digits enough for two of the width's, or with no width three of the mean's.

    With `digits_of`, they are enough for two of that number's.
    """
    size = max(width or 0, abs(mean) / 10 * (not width), abs(mean) / 1000) if digits_of is None else abs(digits_of)
    return interval(mean, width, min(max(1 - math.floor(math.log10(size) + 1e-6), 0), 6) if size else 0, sign)


def percent(share: float | None) -> str:
    return NOTHING if share is None else interval(100 * share, None, 1)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


def listed(items: list[str], separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    more = len(items) - _MOST_LISTED
    return separator.join(items[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def marked(text: str, failed_days: int, flat_days: int) -> str:
    """`text`, followed by the days that make a figure look better than it is."""
    marks = [f"{count} {word}" for count, word in ((failed_days, "failed"), (flat_days, "FLAT")) if count]
    return f"{text} ({', '.join(marks)})" if marks else text


def metrics_of(agent: dict[str, Any]) -> list[str]:
    """Those that any of its days has."""
    return [*agent["mean"], *agent["partial"]]


def mean_cell(agent: dict[str, Any], metric: str, digits: int | None = None) -> str:
    """A metric's mean and interval, in the unit of its heading. It says so if only some days have the metric."""
    part, shown = agent["partial"].get(metric), METRICS[metric]
    figures = (part["mean"], part["ci95"]) if part else (agent["mean"].get(metric), agent["ci95"].get(metric))
    mean, width = (x and shown.factor * x for x in figures)
    days = f" ({part['days']} of {len(agent['episodes'])} days)" if part else ""
    return interval(mean, width, shown.digits if digits is None else digits) + days


def first_flat_cells(agent: dict[str, Any]) -> list[str]:
    """Under `FIRST_FLAT_HEADER`: an agent's flat days in one row."""
    if not agent["flat_buses"]:
        return [str(agent["flat_days"]), NOTHING, NOTHING, "not listed", NOTHING]
    bus = agent["flat_buses"][0]
    return [str(agent["flat_days"]), str(bus["seed"]), bus["line"], str(bus["bus"]), bus["time"]]


def _flat_cells(bus: Mapping[str, Any]) -> list[str]:
    """Under `_FLAT_HEADER`."""
    return [bus["line"], str(bus["bus"]), bus["time"], percent(bus["min_soc"])]


def date_text(metrics: Mapping[str, Any]) -> str | None:
    """That of a day in a town with a year, where it is a whole number. An agent's diagnostic of that name is not."""
    date = metrics.get("date")
    return parse_date(date).isoformat() if isinstance(date, int) else None


# The tables of a day and of a benchmark


def day_tables(day: Day, env_id: str, currency: str, with_keys: bool = False) -> list[Table]:
    """The buses that ran flat, and a day's metrics. An agent's own diagnostics keep their names."""
    rows, width = [], 4 if with_keys else 3
    for key, shown in METRICS.items():
        if (x := day.metrics.get(key)) is not None:
            is_part = shown.unit == MONEY and key not in _COST_COLUMNS
            name, digits = f"Of that, {shown.name.lower()}" if is_part else shown.name, shown.digits if x % 1 else 0
            rows.append([name, interval(shown.factor * x, None, digits), shown.unit_in(currency), key])
    own = {key: x for key, x in day.metrics.items() if key not in METRICS and not is_window_peak(key)}
    if date := date_text(own):
        rows.append(["Date", date, "", "date"])
    rows += [[key, f"{x:.6g}", "", key] for key, x in own.items() if not (date and key == "date")]
    title, header = "The day in figures" + " (FLAT)" * is_flat(day.metrics), ["What", "Value", "Unit", "Key in --json"]
    figures = Table(title, header[:width], [row[:width] for row in rows])
    if not is_flat(day.metrics):
        return [figures]
    buses = Table(_flat_title(env_id), _FLAT_HEADER if day.flat_buses else [], list(map(_flat_cells, day.flat_buses)))
    return [buses, figures]


def ranking_tables(summary: dict[str, Any]) -> list[Table]:
    """Each agent against the cheapest, on the same days. One agent alone has no such table."""
    if len(ranking := summary["ranking"]) < 2:
        return []
    first, currency, rows = ranking[0], summary["currency"], []
    for own in ranking:
        agent = summary["agents"][own["agent"]]
        saved = (x if x is None else 100 * x / own["cost"] for x in (own["difference"], own["ci95"]))
        paired = [
            amount(own["difference"], own["ci95"], "+"),
            interval(next(saved), next(saved), 1) if first["cost"] > 0 else NOTHING,
            f"{round(own['win_rate'] * own['days'])} of {own['days']}",
        ]
        name = marked(own["agent"], len(agent["failures"]), agent["flat_days"])
        rows.append([name, amount(own["cost"]), *([NOTHING] * 3 if own is first else paired)])
    header = [
        "Agent",
        f"Cost a day, {currency}",
        f"Extra, {currency}",
        "Extra, % of its cost",
        "Days on which it is cheaper",
    ]
    return [Table(f"Against {first['agent']}, paired by day: mean ± 95% interval", header, rows)]


def summary_tables(summary: dict[str, Any], with_paper: bool = False) -> list[Table]:
    """A benchmark's summary as tables. `with_paper` adds the published figures of the `paper` scenario."""
    agents, env_id = summary["agents"], summary["env_id"]
    metrics = dict.fromkeys(metric for agent in agents.values() for metric in metrics_of(agent))
    tables = [_costs(summary, with_paper), *outdated_note(summary), _comparisons(agents), *_bills_and_bound(summary)]
    tables += [_means(title, summary, x, with_paper) for title, x in kind_for(env_id).metric_tables(metrics).items()]
    planners = {name: agent for name, agent in agents.items() if "gap_mean" in metrics_of(agent)}
    fitted = [[name, ", ".join(agent["fitted_to"])] for name, agent in agents.items() if "fitted_to" in agent]
    flat = [row for name, agent in agents.items() for row in _flat_rows(name, agent)]
    failed = [
        [name, str(failure["seed"]), failure["error"][:MOST_ERROR_CHARACTERS]]
        for name, agent in agents.items()
        for failure in agent["failures"]
    ]
    occasional = [
        _means("Proved gap of the plans, as a share of their cost", summary | {"agents": planners}, _GAP_COLUMNS),
        Table(f"Not fitted to {summary['scenario']}", ["Agent", "Fitted to"], fitted),
        *flat_table(env_id, ["Agent", "Seed", *_FLAT_HEADER], flat),
        Table("Failed days, which no figure above includes", ["Agent", "Seed", "Error"], failed),
    ]
    return tables + without_empty(occasional)


def _means(title: str, summary: dict[str, Any], columns: Sequence[str], with_paper: bool = False) -> Table:
    rows = []
    for name, agent in summary["agents"].items():
        days = marked(str(len(agent["episodes"])), len(agent["failures"]), agent["flat_days"])
        rows.append([name, days, *(mean_cell(agent, metric) for metric in columns)])
    for name, published in _PAPER.items():
        if with_paper and published.keys() & set(columns):
            cells = [interval(published.get(metric), None, 0) for metric in columns]
            rows.append([f"{name}, as published", str(_PAPER_DAYS), *cells])
    return Table(title, ["Agent", "Days", *(METRICS[x].heading(summary["currency"]) for x in columns)], rows)


def _costs(summary: dict[str, Any], with_paper: bool) -> Table:
    title = f"Cost a day on {summary['scenario']}: mean ± 95% interval"
    means = _means(title, summary, _COST_COLUMNS, with_paper)
    lowest = [percent(agent["lowest_soc"]) for agent in summary["agents"].values()]
    rows = [[*row, cell] for row, cell in zip_longest(means.rows, lowest, fillvalue=NOTHING)]
    return Table(title, [*means.header, "Lowest charge, %"], rows)


def _comparisons(agents: dict[str, Any]) -> Table:
    references = [other for other in agents if any(other in agent["versus"] for agent in agents.values())]
    rows = []
    for name, agent in agents.items():
        row = [marked(name, len(agent["failures"]), agent["flat_days"])]
        for other in references:
            if pair := agent["versus"].get(other):
                row += [interval(pair["percent"], pair["percent_ci95"], 1, "+"), f"{pair['win_rate']:.0%}"]
            else:
                row += [NOTHING, NOTHING]
        worst = next((f"{amount(day['total_cost'])} ({day['seed']})" for day in agent["worst_days"]), NOTHING)
        counts = [day["fallbacks"] for day in agent["episodes"] if "fallbacks" in day]
        fallbacks = f"{sum(counts):.0f}" if counts else NOTHING
        rows.append([*row, worst, interval(agent["decision_us"], None, 0), fallbacks])
    header = [heading for other in references for heading in (f"% vs {other}", "Wins")]
    title = "Total cost, paired by seed, with 95% intervals"
    return Table(title, ["Agent", *header, "Worst day (seed)", "µs a decision", "Fallbacks"], rows)


def _bills_and_bound(summary: dict[str, Any]) -> list[Table]:
    """The command line adds the `bound` to a summary, or None and `why_no_bound`."""
    layout = kind_for(summary["env_id"]).bound_table
    if layout is None or "bound" not in summary:
        return []
    (title, columns), rows = layout, []
    for name, agent in summary["agents"].items():
        sums = [[sum(day[metric] for metric in own) for day in agent["episodes"]] for own in columns.values()]
        cells = [interval(fmean(days) if days else None, half_width(days), 0) for days in sums]
        rows.append([marked(name, len(agent["failures"]), agent["flat_days"]), *cells])
    header = ["Agent", *(f"{name}, {METRICS[own[0]].unit_in(summary['currency'])}" for name, own in columns.items())]
    if summary["bound"] is None:
        return [Table(title, header, rows), note(summary["why_no_bound"])]
    bound = ["bound, with no noise", amount(summary["bound"]["charging_cost"]), *[NOTHING] * (len(columns) - 1)]
    return [Table(title, header, [*rows, bound])]


def _flat_rows(name: str, agent: dict[str, Any]) -> list[list[str]]:
    """The first buses by name, and one row for the flat days that these leave open."""
    shown, hidden = agent["flat_buses"][:_MOST_FLAT_ROWS], agent["flat_buses"][_MOST_FLAT_ROWS:]
    done = {bus["seed"] for bus in shown} - {bus["seed"] for bus in hidden}
    rows = [[name, str(bus["seed"]), *_flat_cells(bus)] for bus in shown]
    if others := [day for day in agent["episodes"] if is_flat(day) and day["seed"] not in done]:
        seeds, lowest = listed([str(day["seed"]) for day in others]), min(day["min_soc"] for day in others)
        rows.append([name, seeds, NOTHING, "not listed", NOTHING, percent(lowest)])
    return rows


# Markdown and LaTeX


def to_markdown(tables: list[Table]) -> str:
    """The tables as Markdown, in which users' names stay text."""

    def text(cell: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&#~$!]", r"\\\g<0>", _one_line(cell))

    def row(cells: list[str]) -> str:
        return "| " + " | ".join(map(text, cells)) + " |\n"

    def body(table: Table) -> str:
        return f"\n{row(table.header)}|---|{'--:|' * (len(table.header) - 1)}\n{''.join(map(row, table.rows))}"

    return "\n".join(f"{text(table.title)}\n{body(table) if table.header else ''}" for table in tables)


def to_latex(tables: list[Table]) -> str:
    """The tables as LaTeX for the booktabs package, in which users' names stay text."""
    names = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
    escapes = str.maketrans(
        {char: f"\\{char}" for char in "&%$#_{}"}
        | {char: f"\\text{name}{{}}" for char, name in names.items()}
        | {"±": r"$\pm$", "µ": r"$\mu$", NOTHING: "--", "[": "{[}", "*": "{*}"}
    )

    def text(cell: str) -> str:
        return _one_line(cell).translate(escapes)

    def row(cells: list[str]) -> str:
        return " & ".join(map(text, cells)) + " \\\\\n"

    def whole(table: Table) -> str:
        return (
            f"\\begin{{table}}\n\\centering\n\\caption{{{text(table.title)}}}\n"
            f"\\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}\n\\toprule\n{row(table.header)}\\midrule\n"
            f"{''.join(map(row, table.rows))}\\bottomrule\n\\end{{tabular}}\n\\end{{table}}\n"
        )

    return "\n".join(whole(table) if table.header else f"{text(table.title)}\n" for table in tables)


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())


# CSV


def summary_csv(summary: dict[str, Any]) -> str:
    """A row for each agent, unrounded."""
    return records_csv([agent_record(name, agent) for name, agent in summary["agents"].items()])


def episodes_csv(summary: dict[str, Any]) -> str:
    """A row for each day, failed ones too."""
    records = []
    for name, agent in summary["agents"].items():
        for day in agent["episodes"]:
            buses = [bus for bus in agent["flat_buses"] if bus["seed"] == day["seed"]]
            named = "; ".join(f"line {bus['line']} bus {bus['bus']} by {bus['time']}" for bus in buses)
            flat = {"flat_battery": int(is_flat(day)), "flat_buses": named}
            records.append({"agent": name, **day, **flat} | ({"date": date} if (date := date_text(day)) else {}))
        records += [{"agent": name, **failure} for failure in agent["failures"]]
    return records_csv(records)


def agent_record(name: str, agent: dict[str, Any]) -> dict[str, Any]:
    """An agent's figures, by the name of their column."""
    means, widths = agent["mean"], agent["ci95"]
    return (
        {"agent": name, "days": len(agent["episodes"]), "failed": len(agent["failures"])}
        | {"decision_us": agent["decision_us"]}
        | {column: x for key in means for column, x in ((key, means[key]), (f"{key}_ci95", widths[key]))}
        | {f"vs_{other}_{key}": x for other, pair in agent["versus"].items() for key, x in pair.items()}
        | {f"worst_{key}": x for day in agent["worst_days"][:1] for key, x in day.items()}
        | {key: agent[key] for key in ("flat_days", "lowest_soc")}
        | {f"{key}_partial_{name}": x for key, part in agent["partial"].items() for name, x in part.items()}
    )


def records_csv(records: list[dict[str, Any]]) -> str:
    """A column for each key that any record has."""
    header = list(dict.fromkeys(key for record in records for key in record))
    return csv_text([header, *([record.get(key) for key in header] for record in records)])
