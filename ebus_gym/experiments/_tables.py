"""A summary as tables of text, which the terminal, the report and the files all show."""

from typing import Any, NamedTuple

NOTHING = "–"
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
    "energy_kwh": ("By day kWh", 0),
    "overnight_kwh": ("Overnight kWh", 0),
    "overnight_cost": ("Overnight cost", 0),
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
    title: str
    header: list[str]
    rows: list[list[str]]


def interval(mean: float | None, width: float | None, digits: int, sign: str = "") -> str:
    if mean is None:
        return NOTHING
    return f"{mean:{sign}.{digits}f}" + ("" if width is None else f" ± {width:.{digits}f}")


def _means(title: str, agents: dict[str, Any], columns: dict[str, tuple[str, int]], with_paper: bool) -> Table:
    rows = []
    for name, agent in agents.items():
        failed = f" ({len(agent['failures'])} failed)" if agent["failures"] else ""
        cells = [interval(agent["mean"].get(key), agent["ci95"].get(key), n) for key, (_, n) in columns.items()]
        rows.append([name, f"{len(agent['episodes'])}{failed}", *cells])
    if with_paper:
        rows += [
            [f"{name}, as published", "25", *(interval(figures.get(key), None, 0) for key in columns)]
            for name, figures in PAPER.items()
        ]
    return Table(title, ["Agent", "Days", *(label for label, _ in columns.values())], rows)


def _comparisons(agents: dict[str, Any]) -> Table:
    references = [other for other in agents if any(other in agent["versus"] for agent in agents.values())]
    rows = []
    for name, agent in agents.items():
        row = [name]
        for pair in map(agent["versus"].get, references):
            row += (
                [interval(pair["percent"], pair["percent_ci95"], 1, "+"), f"{pair['win_rate']:.0%}"]
                if pair
                else [NOTHING] * 2
            )
        worst = [f"{day['total_cost']:.0f} ({day['seed']})" for day in agent["worst_days"]] or [NOTHING]
        fallbacks = sum(day.get("fallbacks", 0) for day in agent["episodes"]) if "fallbacks" in agent["mean"] else None
        rows.append([*row, worst[0], interval(agent["decision_us"], None, 0), interval(fallbacks, None, 0)])
    header = [label for other in references for label in (f"% vs {other}", "Wins")]
    title = "Total cost, paired by seed, with 95% intervals"
    return Table(title, ["Agent", *header, "Worst day (seed)", "µs a decision", "Fallbacks"], rows)


def summary_tables(summary: dict[str, Any], with_paper: bool = False) -> list[Table]:
    """`with_paper` adds the paper's own figures, which belong to the `paper` scenario."""
    agents = summary["agents"]
    tables = [
        _means(f"Cost a day on {summary['scenario']}: mean ± 95% interval", agents, _COSTS, with_paper),
        _comparisons(agents),
        _means("Service and terminal (times are for each visit, hours for the day)", agents, _OPERATIONS, with_paper),
    ]
    found = {key: column for key, column in _EXTENSIONS.items() if any(key in a["mean"] for a in agents.values())}
    if found.keys() - {"energy_kwh"}:
        tables.append(_means("Timetable and energy" if "punctuality" in found else "Energy", agents, found, False))
    gaps = {name: agent for name, agent in agents.items() if "gap_mean" in agent["mean"]}
    if gaps:
        columns = {"gap_mean": ("Mean", 3), "gap_max": ("A day's largest", 3)}
        tables.append(_means("Proved gap of the plans, as a share of their cost", gaps, columns, False))
    fitted = [[name, ", ".join(agent["fitted_to"])] for name, agent in agents.items() if "fitted_to" in agent]
    if fitted:
        tables.append(Table(f"Not fitted to {summary['scenario']}", ["Agent", "Fitted to"], fitted))
    failed = [[name, str(f["seed"]), f["error"][:300]] for name, agent in agents.items() for f in agent["failures"]]
    if failed:
        tables.append(Table("Failed days, which no figure above includes", ["Agent", "Seed", "Error"], failed))
    return tables


def suite_tables(summary: dict[str, Any]) -> list[Table]:
    agents, names = summary["agents"], list(summary["scenarios"])
    title = f"Score over {len(names)} scenarios, where 0 is fcfs and 100 is milp: mean ± 95% interval"
    overall = [
        [
            name,
            interval(agent["score"], agent["ci95"], 0),
            NOTHING if agent["worst"] is None else f"{agent['worst']} ({agent['scores'][agent['worst']]:.0f})",
            interval(agent["decision_us"], None, 0),
            ", ".join(agent["fitted_to"]) or NOTHING,
        ]
        for name, agent in agents.items()
    ]
    each = [[name, *(interval(agent["scores"][own], None, 0) for own in names)] for name, agent in agents.items()]
    tables = [
        Table(title, ["Agent", "Score", "Worst scenario", "µs a decision", "Fitted only to"], overall),
        Table("Score by scenario", ["Agent", *names], each),
    ]
    if summary["unscored"]:
        rows = [list(pair) for pair in summary["unscored"].items()]
        tables.append(Table("Scenarios that no score includes", ["Scenario", "Why"], rows))
    failed = [[name, str(agent["failed_days"])] for name, agent in agents.items() if agent["failed_days"]]
    if failed:
        tables.append(Table("Failed days, which no score includes", ["Agent", "Days"], failed))
    return tables
