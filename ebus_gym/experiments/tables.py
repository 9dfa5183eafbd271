"""Tables as Markdown and LaTeX, and a summary as CSV."""

import re
from collections.abc import Mapping
from itertools import zip_longest
from statistics import fmean
from typing import Any, NamedTuple

from ebus_gym.experiments.logs import flat_note, is_flat
from ebus_gym.experiments.statistics import half_width
from ebus_gym.files import csv_text, printable

# PART: A summary as tables of text, which the terminal, the report and the files all show.

NOTHING = "–"
FLAT_HEADER = ["Line", "Bus", "Flat by", "Lowest charge"]
FIRST_FLAT_HEADER = ["Flat days", "First: seed", "Line", "Bus", "Flat by"]
_MOST_FLAT_ROWS = 10
"""For each agent."""
_MOST_LISTED = 6
_COSTS = {"total_cost": ("Total", 0), "service_cost": ("Service", 0), "charging_cost": ("Charging", 0)}
_OPERATIONS = {
    "passenger_wait_s": ("Passenger wait s", 0),
    "headway_cv": ("Headway CV", 2),
    "terminal_wait_s": ("Not charging s", 0),
    "charger_queue_s": ("Charger queue s", 1),
    "terminal_dwell_h": ("Terminal h", 1),
}
_EXTENSIONS = {
    "punctuality": ("Punctual share", 3),
    "timetable_error_s": ("Off timetable s", 0),
    "missed_arrivals": ("Missed arrivals", 1),
    "missed_cost": ("Missed cost", 0),
    "shortfall_cost": ("Shortfall cost", 0),
    "energy_kwh": ("By day kWh", 0),
    "overnight_kwh": ("Overnight kWh", 0),
    "overnight_cost": ("Overnight cost", 0),
}
_TOWN = {
    "Service and passengers": {
        "waiting_cost": ("Waiting cost", 0),
        "riding_cost": ("Riding cost", 0),
        "early_cost": ("Early cost", 0),
        "relief_cost": ("Relief cost", 0),
        "punctuality": ("Punctual share", 3),
        "stranded": ("Stranded", 2),
    },
    "The bill and the sites": {
        "electricity_cost": ("Electricity", 0),
        "peak_cost": ("Peak cost", 0),
        "shortfall_cost": ("Shortfall cost", 0),
        "reserve_cost": ("Reserve cost", 0),
        "energy_kwh": ("kWh", 0),
        "charger_queue_s": ("Charger queue s", 1),
    },
}
PAPER = {  # Lacombe, Murgovski, Gros and Kulcsár: Table 2 and the text beside it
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
    """One with no header is a note: only its title is shown."""

    title: str
    header: list[str]
    rows: list[list[str]]


def flat_title(env_id: str | None) -> str:
    return f"FLAT: {flat_note(env_id)}"


def outdated_note(summary: dict[str, Any]) -> list[Table]:
    note = "Another revision of the model played these days. For figures of this one, play them into a new --out."
    return [Table(note, [], [])] if summary.get("outdated") else []


def interval(mean: float | None, width: float | None, digits: int, sign: str = "") -> str:
    if mean is None:
        return NOTHING
    return f"{mean:{sign}.{digits}f}" + ("" if width is None else f" ± {width:.{digits}f}")


def listed(items: list[str], separator: str = ", ") -> str:
    """The first few."""
    more = len(items) - _MOST_LISTED
    return separator.join(items[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def mean_cell(agent: dict[str, Any], key: str, digits: int) -> str:
    """It says so if only some of the agent's days have the metric."""
    if part := agent["partial"].get(key):
        return f"{interval(part['mean'], part['ci95'], digits)} ({part['days']} of {len(agent['episodes'])} days)"
    return interval(agent["mean"].get(key), agent["ci95"].get(key), digits)


def has_metric(agent: dict[str, Any], key: str) -> bool:
    return key in agent["mean"] or key in agent["partial"]


def marked(text: str, failed_days: int, flat_days: int) -> str:
    """`text`, followed by the days that make a figure look better than it is."""
    marks = [f"{count} {word}" for count, word in ((failed_days, "failed"), (flat_days, "FLAT")) if count]
    return f"{text} ({', '.join(marks)})" if marks else text


def _days_cell(agent: dict[str, Any]) -> str:
    return marked(str(len(agent["episodes"])), len(agent["failures"]), agent["flat_days"])


def flat_cells(bus: Mapping[str, Any]) -> list[str]:
    """Under `FLAT_HEADER`."""
    return [bus["line"], str(bus["bus"]), bus["time"], f"{bus['min_soc']:.3f}"]


def first_flat_cells(agent: dict[str, Any]) -> list[str]:
    """Under `FIRST_FLAT_HEADER`: an agent's flat days in one row."""
    if not agent["flat_buses"]:
        return [str(agent["flat_days"]), NOTHING, NOTHING, "not listed", NOTHING]
    bus = agent["flat_buses"][0]
    return [str(agent["flat_days"]), str(bus["seed"]), bus["line"], str(bus["bus"]), bus["time"]]


def _flat_rows(name: str, agent: dict[str, Any]) -> list[list[str]]:
    """The first buses by name, and one row for the flat days that these leave open."""
    shown, hidden = agent["flat_buses"][:_MOST_FLAT_ROWS], agent["flat_buses"][_MOST_FLAT_ROWS:]
    done = {bus["seed"] for bus in shown} - {bus["seed"] for bus in hidden}
    rows = [[name, str(bus["seed"]), *flat_cells(bus)] for bus in shown]
    if others := [day for day in agent["episodes"] if is_flat(day) and day["seed"] not in done]:
        seeds, lowest = listed([str(day["seed"]) for day in others]), min(day["min_soc"] for day in others)
        rows.append([name, seeds, NOTHING, "not listed", NOTHING, f"{lowest:.3f}"])
    return rows


def _means(title: str, agents: dict[str, Any], columns: dict[str, tuple[str, int]], with_paper: bool) -> Table:
    rows = [
        [name, _days_cell(agent), *(mean_cell(agent, key, digits) for key, (_, digits) in columns.items())]
        for name, agent in agents.items()
    ]
    if with_paper:
        rows += [
            [f"{name}, as published", "25", *(interval(figures.get(key), None, 0) for key in columns)]
            for name, figures in PAPER.items()
        ]
    return Table(title, ["Agent", "Days", *(label for label, _ in columns.values())], rows)


def _costs(scenario: str, agents: dict[str, Any], with_paper: bool) -> Table:
    title, header, rows = _means(f"Cost a day on {scenario}: mean ± 95% interval", agents, _COSTS, with_paper)
    lowest = [interval(agent["lowest_soc"], None, 3) for agent in agents.values()]
    rows = [[*row, cell] for row, cell in zip_longest(rows, lowest, fillvalue=NOTHING)]
    return Table(title, [*header, "Lowest charge"], rows)


def _comparisons(agents: dict[str, Any]) -> Table:
    references = [other for other in agents if any(other in agent["versus"] for agent in agents.values())]
    rows = []
    for name, agent in agents.items():
        row = [marked(name, len(agent["failures"]), agent["flat_days"])]
        for pair in map(agent["versus"].get, references):
            row += (
                [interval(pair["percent"], pair["percent_ci95"], 1, "+"), f"{pair['win_rate']:.0%}"]
                if pair
                else [NOTHING] * 2
            )
        worst = [f"{day['total_cost']:.0f} ({day['seed']})" for day in agent["worst_days"]] or [NOTHING]
        counts = [day["fallbacks"] for day in agent["episodes"] if "fallbacks" in day]
        fallbacks = sum(counts) if counts else None
        rows.append([*row, worst[0], interval(agent["decision_us"], None, 0), interval(fallbacks, None, 0)])
    header = [label for other in references for label in (f"% vs {other}", "Wins")]
    title = "Total cost, paired by seed, with 95% intervals"
    return Table(title, ["Agent", *header, "Worst day (seed)", "µs a decision", "Fallbacks"], rows)


def _bill_and_time(summary: dict[str, Any]) -> list[Table]:
    """A town's three main figures, with the bound under the bills."""
    rows = []
    for name, agent in summary["agents"].items():
        lost = [day["waiting_cost"] + day["riding_cost"] for day in agent["episodes"]]
        time_cell = interval(fmean(lost) if lost else None, half_width(lost), 0)
        rows.append([name, mean_cell(agent, "charging_cost", 0), mean_cell(agent, "peak_kw", 0), time_cell])
    if summary["bound"]:
        rows.append(["bound, with no noise", interval(summary["bound"]["charging_cost"], None, 0), NOTHING, NOTHING])
    header = ["Agent", "Bill", "Peaks kW", "Passengers' time"]
    table = Table("The bill, the sites' peaks, and the cost of what passengers wait and ride too long", header, rows)
    return [table] if summary["bound"] else [table, Table(summary["why_no_bound"], [], [])]


def _operations(agents: dict[str, Any], with_paper: bool) -> list[Table]:
    """The tables for which these days have the metrics."""
    if any(has_metric(agent, "waiting_cost") for agent in agents.values()):
        return [_means(title, agents, columns, False) for title, columns in _TOWN.items()]
    title = "Service and terminal (times are for each visit, hours for the day)"
    tables = [_means(title, agents, _OPERATIONS, with_paper)]
    found = {key: column for key, column in _EXTENSIONS.items() if any(has_metric(a, key) for a in agents.values())}
    if found.keys() - {"energy_kwh"}:
        tables.append(
            _means("Timetable and energy" if "punctuality" in found else "Arrivals and energy", agents, found, False)
        )
    return tables


def summary_tables(summary: dict[str, Any], with_paper: bool = False) -> list[Table]:
    """`with_paper` adds the paper's own figures, which belong to the `paper` scenario."""
    agents = summary["agents"]
    tables = [_costs(summary["scenario"], agents, with_paper), *outdated_note(summary), _comparisons(agents)]
    tables += (_bill_and_time(summary) if "bound" in summary else []) + _operations(agents, with_paper)
    gaps = {name: agent for name, agent in agents.items() if has_metric(agent, "gap_mean")}
    if gaps:
        columns = {"gap_mean": ("Mean", 3), "gap_max": ("A day's largest", 3)}
        tables.append(_means("Proved gap of the plans, as a share of their cost", gaps, columns, False))
    fitted = [[name, ", ".join(agent["fitted_to"])] for name, agent in agents.items() if "fitted_to" in agent]
    if fitted:
        tables.append(Table(f"Not fitted to {summary['scenario']}", ["Agent", "Fitted to"], fitted))
    flat = [row for name, agent in agents.items() for row in _flat_rows(name, agent)]
    if flat:
        tables.append(Table(flat_title(summary["env_id"]), ["Agent", "Seed", *FLAT_HEADER], flat))
    failed = [[name, str(f["seed"]), f["error"][:300]] for name, agent in agents.items() for f in agent["failures"]]
    if failed:
        tables.append(Table("Failed days, which no figure above includes", ["Agent", "Seed", "Error"], failed))
    return tables


# PART: Tables as Markdown and LaTeX, and a summary as CSV.


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())


def to_markdown(tables: list[Table]) -> str:
    def text(cell: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&#~$!]", r"\\\g<0>", _one_line(cell))

    def row(cells: list[str]) -> str:
        return "| " + " | ".join(map(text, cells)) + " |\n"

    def body(table: Table) -> str:
        return f"\n{row(table.header)}|---|{'--:|' * (len(table.header) - 1)}\n{''.join(map(row, table.rows))}"

    return "\n".join(f"{text(table.title)}\n{body(table) if table.header else ''}" for table in tables)


def to_latex(tables: list[Table]) -> str:
    """Tables for the booktabs package."""
    special = {char: f"\\{char}" for char in "&%$#_{}"} | {
        "±": r"$\pm$",
        "µ": r"$\mu$",
        NOTHING: "--",
        "[": "{[}",
        "*": "{*}",
    }
    names = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
    escapes = str.maketrans(special | {char: f"\\text{name}{{}}" for char, name in names.items()})

    def row(cells: list[str]) -> str:
        return " & ".join(_one_line(cell).translate(escapes) for cell in cells) + " \\\\\n"

    return "\n".join(
        f"\\begin{{table}}\n\\centering\n\\caption{{{_one_line(t.title).translate(escapes)}}}\n"
        f"\\begin{{tabular}}{{l{'r' * (len(t.header) - 1)}}}\n\\toprule\n{row(t.header)}\\midrule\n"
        f"{''.join(map(row, t.rows))}\\bottomrule\n\\end{{tabular}}\n\\end{{table}}\n"
        if t.header
        else f"{_one_line(t.title).translate(escapes)}\n"
        for t in tables
    )


def records_csv(records: list[dict[str, Any]]) -> str:
    header = list(dict.fromkeys(key for record in records for key in record))
    return csv_text([header, *([record.get(key) for key in header] for record in records)])


def agent_record(name: str, agent: dict[str, Any]) -> dict[str, Any]:
    """An agent's part of a summary, flat and unrounded."""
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


def summary_csv(summary: dict[str, Any]) -> str:
    return records_csv([agent_record(*pair) for pair in summary["agents"].items()])


def _suite_record(name: str, agent: dict[str, Any]) -> dict[str, Any]:
    ratio, (low, high) = agent["relative_cost"], agent["relative_cost_interval"] or (None, None)
    return (
        {"agent": name, "relative_cost": ratio, "percent_vs_fcfs": None if ratio is None else 100 * (ratio - 1)}
        | {"relative_cost_low": low, "relative_cost_high": high}
        | {key: agent[key] for key in ("relative_cost_worst", "relative_cost_wins", "flat_days")}
        | {f"relative_cost_{scenario}": own for scenario, own in agent["relative_costs"].items()}
        | {key: agent[key] for key in ("score", "ci95", "worst", "decision_us", "failed_days")}
        | {f"score_{scenario}": score for scenario, score in agent["scores"].items()}
    )


def suite_csv(summary: dict[str, Any]) -> str:
    """A row for each agent, unrounded."""
    return records_csv([_suite_record(*pair) for pair in summary["agents"].items()])


def _episode_record(name: str, agent: dict[str, Any], day: dict[str, Any]) -> dict[str, Any]:
    buses = [bus for bus in agent["flat_buses"] if bus["seed"] == day["seed"]]
    named = "; ".join(f"line {bus['line']} bus {bus['bus']} by {bus['time']}" for bus in buses)
    return {"agent": name, **day, "flat_battery": int(is_flat(day)), "flat_buses": named}


def episodes_csv(summary: dict[str, Any]) -> str:
    """A row for each day, failed ones too."""
    records = []
    for name, agent in summary["agents"].items():
        records += [_episode_record(name, agent, day) for day in agent["episodes"]]
        records += [{"agent": name, **failure} for failure in agent["failures"]]
    return records_csv(records)
