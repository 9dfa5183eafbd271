"""Tables as Markdown and LaTeX, and a summary as CSV."""

import re
from typing import Any

from ebus_gym._files import csv_text
from ebus_gym._names import printable
from ebus_gym.experiments._flat import is_flat
from ebus_gym.experiments._tables import NOTHING, Table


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
