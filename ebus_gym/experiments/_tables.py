"""A summary as tables: plain cells, and their Markdown, LaTeX and CSV."""

import re
from typing import Any, NamedTuple

from ebus_gym._files import csv_text
from ebus_gym._names import printable

_NOTHING = "–"
_COSTS = {"total_cost": ("Total", 0), "service_cost": ("Service", 0), "charging_cost": ("Charging", 0)}
_OPERATIONS = {
    "passenger_wait_s": ("Passenger wait s", 0),
    "headway_cv": ("Headway CV", 2),
    "terminal_wait_s": ("Not charging s", 0),
    "charger_queue_s": ("Charger queue s", 1),
    "terminal_dwell_h": ("Terminal h", 1),
}
PAPER = {  # Lacombe, Murgovski, Gros and Kulcsár: Table 2 and the text beside it
    "fcfs": {
        "total_cost": 1563,
        "service_cost": 1306,
        "charging_cost": 257,
        "terminal_wait_s": 78,
        "terminal_dwell_h": 18,
    },
    "milp": {
        "total_cost": 1341,
        "service_cost": 1102,
        "charging_cost": 239,
        "terminal_wait_s": 48,
        "terminal_dwell_h": 15,
    },
}


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def _interval(mean: float | None, width: float | None, digits: int, sign: str = "") -> str:
    if mean is None:
        return _NOTHING
    return f"{mean:{sign}.{digits}f}" + ("" if width is None else f" ± {width:.{digits}f}")


def _means(title: str, agents: dict[str, Any], columns: dict[str, tuple[str, int]], with_paper: bool) -> Table:
    rows = []
    for name, agent in agents.items():
        failed = f" ({len(agent['failures'])} failed)" if agent["failures"] else ""
        cells = [_interval(agent["mean"].get(key), agent["ci95"].get(key), n) for key, (_, n) in columns.items()]
        rows.append([name, f"{len(agent['episodes'])}{failed}", *cells])
    if with_paper:
        rows += [
            [f"{name}, paper", "25", *(_interval(figures.get(key), None, 0) for key in columns)]
            for name, figures in PAPER.items()
        ]
    return Table(title, ["Agent", "Days", *(label for label, _ in columns.values())], rows)


def _comparisons(agents: dict[str, Any]) -> Table:
    references = list(dict.fromkeys(other for agent in agents.values() for other in agent["versus"]))
    rows = []
    for name, agent in agents.items():
        row = [name]
        for pair in map(agent["versus"].get, references):
            row += (
                [_interval(pair["percent"], pair["percent_ci95"], 1, "+"), f"{pair['win_rate']:.0%}"]
                if pair
                else [_NOTHING] * 2
            )
        worst = [f"{day['total_cost']:.0f} ({day['seed']})" for day in agent["worst_days"]] or [_NOTHING]
        fallbacks = sum(day.get("fallbacks", 0) for day in agent["episodes"]) if "fallbacks" in agent["mean"] else None
        rows.append([*row, worst[0], _interval(agent["decision_us"], None, 0), _interval(fallbacks, None, 0)])
    header = [label for other in references for label in (f"% vs {other}", "Wins")]
    title = "Total cost, paired by seed, with 95% intervals"
    return Table(title, ["Agent", *header, "Worst day (seed)", "µs a decision", "Fallbacks"], rows)


def summary_tables(summary: dict[str, Any], with_paper: bool = False) -> list[Table]:
    """`with_paper` adds the paper's own figures, which belong to the `paper` scenario."""
    agents = summary["agents"]
    tables = [
        _means(f"Cost a day on {summary['scenario']}: mean ± 95% interval", agents, _COSTS, with_paper),
        _comparisons(agents),
        _means(
            "Service and terminal (times are for each visit, hours for the day)",
            agents,
            _OPERATIONS,
            with_paper,
        ),
    ]
    gaps = {name: agent for name, agent in agents.items() if "gap_mean" in agent["mean"]}
    if gaps:
        columns = {"gap_mean": ("Mean", 3), "gap_max": ("A day's largest", 3)}
        tables.append(_means("Proved gap of the plans, as a share of their cost", gaps, columns, False))
    failed = [[name, str(f["seed"]), f["error"][:300]] for name, agent in agents.items() for f in agent["failures"]]
    if failed:
        tables.append(Table("Failed days, which no figure above includes", ["Agent", "Seed", "Error"], failed))
    return tables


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
        _NOTHING: "--",
        "[": "{[}",
        "*": "{*}",
    }
    names = {
        "\\": "backslash",
        "~": "asciitilde",
        "^": "asciicircum",
        "<": "less",
        ">": "greater",
        "|": "bar",
    }
    escapes = str.maketrans(special | {char: f"\\text{name}{{}}" for char, name in names.items()})

    def row(cells: list[str]) -> str:
        return " & ".join(_one_line(cell).translate(escapes) for cell in cells) + " \\\\\n"

    return "\n".join(
        f"\\begin{{table}}\n\\centering\n\\caption{{{_one_line(t.title).translate(escapes)}}}\n"
        f"\\begin{{tabular}}{{l{'r' * (len(t.header) - 1)}}}\n\\toprule\n{row(t.header)}\\midrule\n"
        f"{''.join(map(row, t.rows))}\\bottomrule\n\\end{{tabular}}\n\\end{{table}}\n"
        for t in tables
    )


def _records_csv(records: list[dict[str, Any]]) -> str:
    header = list(dict.fromkeys(key for record in records for key in record))
    return csv_text([header, *([record.get(key) for key in header] for record in records)])


def summary_csv(summary: dict[str, Any]) -> str:
    """A row for each agent, unrounded."""
    return _records_csv(
        [
            {
                "agent": name,
                "days": len(a["episodes"]),
                "failed": len(a["failures"]),
                "decision_us": a["decision_us"],
            }
            | {k: x for key in a["mean"] for k, x in ((key, a["mean"][key]), (f"{key}_ci95", a["ci95"][key]))}
            | {f"vs_{other}_{key}": x for other, pair in a["versus"].items() for key, x in pair.items()}
            | {f"worst_{key}": x for day in a["worst_days"][:1] for key, x in day.items()}
            for name, a in summary["agents"].items()
        ]
    )


def episodes_csv(summary: dict[str, Any]) -> str:
    """A row for each day, failed ones too."""
    agents = summary["agents"].items()
    return _records_csv([{"agent": name, **day} for name, a in agents for day in (*a["episodes"], *a["failures"])])
