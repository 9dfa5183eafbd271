"""Tables as Markdown and LaTeX, and a summary as CSV."""

import re
from typing import Any

from ebus_gym._files import csv_text
from ebus_gym._names import printable
from ebus_gym.experiments._tables import NOTHING, Table


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())


def to_markdown(tables: list[Table]) -> str:
    def text(cell: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&#~$!]", r"\\\g<0>", _one_line(cell))

    def row(cells: list[str]) -> str:
        return "| " + " | ".join(map(text, cells)) + " |\n"

    return "\n".join(
        f"{text(t.title)}\n\n{row(t.header)}|---|{'--:|' * (len(t.header) - 1)}\n{''.join(map(row, t.rows))}"
        for t in tables
    )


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
    )


def summary_csv(summary: dict[str, Any]) -> str:
    return records_csv([agent_record(*pair) for pair in summary["agents"].items()])


def suite_csv(summary: dict[str, Any]) -> str:
    """A row for each agent, unrounded."""
    return records_csv(
        [
            {"agent": name}
            | {key: agent[key] for key in ("score", "ci95", "worst", "decision_us", "failed_days")}
            | {f"score_{scenario}": score for scenario, score in agent["scores"].items()}
            for name, agent in summary["agents"].items()
        ]
    )


def episodes_csv(summary: dict[str, Any]) -> str:
    """A row for each day, failed ones too."""
    agents = summary["agents"].items()
    return records_csv([{"agent": name, **day} for name, a in agents for day in (*a["episodes"], *a["failures"])])
