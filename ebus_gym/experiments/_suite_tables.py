"""A suite's summary as tables of text."""

from typing import Any

from ebus_gym.experiments._tables import (
    FIRST_FLAT_HEADER,
    NOTHING,
    Table,
    first_flat_cells,
    flat_title,
    interval,
    marked,
    outdated_note,
)

_SPOILT_DAYS = {"flat_days": ("Days with a flat battery", "FLAT"), "failed_days": ("Days left out", "failed")}
"""The headline gets a column for each of these that some agent has."""


def _percent(ratio: float | None) -> str:
    """A cost over FCFS's, as the percent by which it differs."""
    return NOTHING if ratio is None else "0%" if ratio == 1 else f"{100 * (ratio - 1):+.1f}%"


def _name_cell(name: str, agent: dict[str, Any]) -> str:
    return marked(name, agent["failed_days"], agent["flat_days"])


def _scenario_cell(text: str, agent: dict[str, Any], scenario: str) -> str:
    own = agent["by_scenario"][scenario]
    return marked(text, own["failed_days"], own["flat_days"])


def _headline_row(name: str, agent: dict[str, Any], scenarios: int) -> list[str]:
    ends, worst, is_baseline = agent["relative_cost_interval"], agent["relative_cost_worst"], name == "fcfs"
    return [
        name,
        _percent(agent["relative_cost"]),
        NOTHING if ends is None or is_baseline else " to ".join(map(_percent, ends)),
        NOTHING if worst is None else f"{worst} ({_percent(agent['relative_costs'][worst])})",
        NOTHING if is_baseline else f"{agent['relative_cost_wins']} of {scenarios}",
        interval(agent["decision_us"], None, 0),
        ", ".join(agent["fitted_to"]) or NOTHING,
    ]


def _headline(summary: dict[str, Any]) -> Table:
    """It must be understood alone, as in the README."""
    agents, count, left_out = summary["agents"], len(summary["compared"]), len(summary["uncompared"])
    header = ["Agent", "Cost vs fcfs", "95% interval", "Worst scenario", "Wins", "µs a decision", "Fitted only to"]
    rows = [_headline_row(name, agent, count) for name, agent in agents.items()]
    for key, (heading, word) in _SPOILT_DAYS.items():
        if any(agent[key] for agent in agents.values()):
            header.append(heading)
            for row, agent in zip(rows, agents.values(), strict=True):
                row.append(f"{agent[key]} {word}" if agent[key] else NOTHING)
    scenarios = f"{count} of {count + left_out}" if left_out else count
    return Table(f"Cost against fcfs: geometric mean over {scenarios} scenarios. Lower is better", header, rows)


def _costs_by_scenario(summary: dict[str, Any]) -> Table:
    names = summary["compared"]
    rows = [
        [name, *(_scenario_cell(_percent(agent["relative_costs"][own]), agent, own) for own in names)]
        for name, agent in summary["agents"].items()
    ]
    return Table("Cost against fcfs by scenario", ["Agent", *names], rows if names else [])


def _scores(summary: dict[str, Any]) -> Table:
    names = summary["scenarios"]
    rows = [
        [
            _name_cell(name, agent),
            interval(agent["score"], agent["ci95"], 0),
            *(interval(agent["scores"][own], None, 0) for own in names),
        ]
        for name, agent in summary["agents"].items()
    ]
    title = "Score, where 0 is fcfs and 100 is milp. Where milp saves little, a loss scores in the thousands"
    return Table(title, ["Agent", "Mean ± 95% interval", *names], rows if names else [])


def suite_tables(summary: dict[str, Any]) -> list[Table]:
    """The first is the headline."""
    agents, uncompared = summary["agents"], summary["uncompared"]
    played = [(name, *pair) for name, agent in agents.items() for pair in agent["by_scenario"].items()]
    flat = [[name, scenario, *first_flat_cells(own)] for name, scenario, own in played if own["flat_days"]]
    failed = [[name, scenario, str(own["failed_days"])] for name, scenario, own in played if own["failed_days"]]
    missing = [[name, why] for name, agent in agents.items() if (why := agent["relative_cost_missing"])]
    unscored = [[name, why] for name, why in summary["unscored"].items() if why != uncompared.get(name)]
    others = [
        _costs_by_scenario(summary),
        Table("Agents with no mean", ["Agent", "Why"], missing),
        Table("Scenarios that no mean includes", ["Scenario", "Why"], list(map(list, uncompared.items()))),
        Table(flat_title(summary.get("env_id")), ["Agent", "Scenario", *FIRST_FLAT_HEADER], flat),
        Table("Failed days, which no figure includes", ["Agent", "Scenario", "Days"], failed),
        _scores(summary),
        Table("Scenarios that no score includes", ["Scenario", "Why"], unscored),
    ]
    return [_headline(summary), *outdated_note(summary), *(table for table in others if table.rows)]
