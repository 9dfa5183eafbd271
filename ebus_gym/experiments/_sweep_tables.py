"""A sweep's summary as tables of text."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ebus_gym.experiments._answer_tables import year_table
from ebus_gym.experiments._cases import Values, hashable, settings_text, value_text
from ebus_gym.experiments._savings import equipment_keys
from ebus_gym.experiments._tables import (
    FIRST_FLAT_HEADER,
    NOTHING,
    Table,
    first_flat_cells,
    flat_title,
    has_metric,
    interval,
    listed,
    marked,
    mean_cell,
)


def _label(values: Values, keys: Sequence[str]) -> list[str]:
    return [value_text(values[key]) for key in keys]


def _bracketed(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


def _where(summary: dict[str, Any], combinations: Sequence[Values]) -> str:
    """Several combinations in one cell, under `_where_heading`."""
    if len(combinations) == len(summary["cases"]) > 1:
        return f"all {len(combinations)}"
    return listed([_bracketed(_label(values, summary["keys"])) for values in combinations])


def _where_heading(summary: dict[str, Any]) -> str:
    return _bracketed(summary["keys"])


def _played(summary: dict[str, Any]) -> list[tuple[Values, str, dict[str, Any]]]:
    return [(case["values"], name, agent) for case in summary["cases"] for name, agent in case["agents"].items()]


def _costs(summary: dict[str, Any]) -> Table:
    keys, played = summary["keys"], _played(summary)
    service = {"passenger_wait_s": ("Passenger wait s", 0)}
    if any(has_metric(agent, "punctuality") for _, _, agent in played):
        service["punctuality"] = ("Punctual share", 2)
    buses = {hashable(case["values"]): case["buses"] for case in summary["cases"]}
    rows = []
    for values, name, agent in played:
        pair = agent["versus"].get("fcfs", {})
        rows.append(
            [
                *_label(values, keys),
                str(buses[hashable(values)]),
                name,
                marked(str(len(agent["episodes"])), len(agent["failures"]), 0),
                mean_cell(agent, "total_cost", 0),
                interval(pair.get("percent"), pair.get("percent_ci95"), 1, "+"),
                *(mean_cell(agent, key, digits) for key, (_, digits) in service.items()),
                interval(agent["lowest_soc"], None, 3),
                f"{agent['flat_days']} FLAT" if agent["flat_days"] else NOTHING,
            ]
        )
    figures = ["Total", "% vs fcfs", *(heading for heading, _ in service.values()), "Lowest charge", "Flat days"]
    return Table(
        f"Cost a day on {summary['scenario']}: mean ± 95% interval", [*keys, "Buses", "Agent", "Days", *figures], rows
    )


def _extra_cost(figures: dict[str, Any]) -> str:
    return interval(figures["difference"], figures["ci95"], 1, "+") + (" FLAT" if figures["flat"] else "")


def _savings(summary: dict[str, Any]) -> Table:
    keys = summary["keys"]
    rows = [
        [
            *_label(saving["values"], keys),
            f"{saving['fcfs_cost']:.0f}",
            saving["agent"],
            f"{saving['key']} = {value_text(saving['needs_only'])}",
            _extra_cost(saving["agent_with_less"]),
            _extra_cost(saving["fcfs_with_less"]),
        ]
        for saving in summary["savings"]
    ]
    title = (
        "What control saves: with less equipment fcfs is clearly dearer, and this agent clearly is not. ± 95% interval"
    )
    return Table(title, [*keys, "fcfs costs", "Agent", "Needs only", "Its extra cost", "Extra cost of fcfs"], rows)


def _note_on_no_saving(summary: dict[str, Any]) -> list[Table]:
    """For a sweep that could have shown one."""
    agents, played = summary["agents"], _played(summary)
    if summary["savings"] or not (equipment_keys(summary["keys"]) and "fcfs" in agents and len(agents) > 1):
        return []
    if summary["outdated"] or summary["played_days"] < summary["planned_days"]:
        return []
    if all(len(agent["episodes"]) < 2 for _, _, agent in played):
        return [Table("One day gives no interval, so nothing is said about equipment. Raise --seeds.", [], [])]
    return [Table("These days show no equipment that fcfs needs and another agent can do without.", [], [])]


def _min_socs(summary: dict[str, Any], key: str, title: str, heading: str) -> Table:
    """Combinations that share their values share a row."""
    groups = defaultdict(list)
    for case in summary["cases"]:
        if case[key]:
            groups[tuple(settings_text(case[key]))].append(case["values"])
    rows = [[_where(summary, own), listed(list(settings))] for settings, own in groups.items()]
    return Table(title, [_where_heading(summary), heading], rows)


def _faults(summary: dict[str, Any]) -> Table:
    rows = [[_where(summary, fault["cases"]), fault["kind"], fault["message"]] for fault in summary["faults"]]
    header = [_where_heading(summary), "Kind of fault", "For example"]
    return Table("Played, though the scenario's check finds a fault", header, rows)


def _invalid(summary: dict[str, Any]) -> Table:
    groups = defaultdict(list)
    for case in summary["cases"]:
        if case["error"]:
            groups[case["error"]].append(case["values"])
    rows = [[_where(summary, own), error] for error, own in groups.items()]
    return Table("No valid scenario, so not played", [_where_heading(summary), "Why"], rows)


def _failed(summary: dict[str, Any]) -> Table:
    """A row for each agent and error."""
    combinations, seeds = defaultdict(list), defaultdict(set)
    for values, name, agent in _played(summary):
        for error in dict.fromkeys(failure["error"] for failure in agent["failures"]):
            combinations[name, error].append(values)
        for failure in agent["failures"]:
            seeds[name, failure["error"]].add(failure["seed"])
    rows = [
        [_where(summary, own), name, listed(list(map(str, sorted(seeds[name, error])))), error[:300]]
        for (name, error), own in combinations.items()
    ]
    header = [_where_heading(summary), "Agent", "Seeds", "Error"]
    return Table("Failed days, which no figure above includes", header, rows)


def sweep_tables(summary: dict[str, Any]) -> list[Table]:
    """Those that follow its answers."""
    keys = summary["keys"]
    flat = [
        [*_label(values, keys), name, *first_flat_cells(agent)]
        for values, name, agent in _played(summary)
        if agent["flat_days"]
    ]
    followed = "min_soc followed the battery and the lap's energy, to keep the scenario's reserve where it fits"
    stale = "Begun by an older release, in which min_soc did not follow. A flat battery there may be false"
    tables = [
        year_table(summary),
        _costs(summary),
        _savings(summary),
        *_note_on_no_saving(summary),
        _min_socs(summary, "followed", followed, "Played with"),
        _min_socs(summary, "not_followed", stale, "A new --out would play it with"),
        Table(flat_title(summary.get("env_id")), [*keys, "Agent", *FIRST_FLAT_HEADER], flat),
        _faults(summary),
        _invalid(summary),
        _failed(summary),
    ]
    return [table for table in tables if table.rows or not table.header]
