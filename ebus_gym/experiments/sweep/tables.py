"""The figures behind a sweep's answers, as tables of text and as CSV."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ebus_gym.experiments.metrics import METRICS
from ebus_gym.experiments.sweep.answers import equipment_keys
from ebus_gym.experiments.sweep.cases import Values, hashable, settings_text, value_text
from ebus_gym.experiments.tables import (
    FIRST_FLAT_HEADER,
    MOST_ERROR_CHARACTERS,
    NOTHING,
    Table,
    agent_record,
    first_flat_cells,
    flat_table,
    interval,
    listed,
    marked,
    mean_cell,
    metrics_of,
    note,
    percent,
    records_csv,
    without_empty,
)

_YEAR_PARTS = {
    "equipment": "Equipment",
    "drivers": "Standby drivers",
    "charging": "Charging",
    "demand_charges": "Of it, peaks",
    "service": "Service",
}
_OCCASIONAL_PARTS = ("drivers", "demand_charges")
_DAY_COLUMNS = ("passenger_wait_s", "punctuality", "swaps")
"""Of the table of a day's cost, where the days have them."""


# Cells


def _cells(values: Values, keys: Sequence[str]) -> list[str]:
    return [value_text(values[key]) for key in keys]


def _thousands(cost: float, width: float | None = None, sign: str = "") -> str:
    return interval(cost / 1000, None if width is None else width / 1000, 1, sign)


def _bracketed(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"({', '.join(parts)})"


def _where(summary: dict[str, Any], combinations: Sequence[Values]) -> str:
    """Several combinations in one cell, under `_where_heading`."""
    if len(combinations) == len(summary["cases"]) > 1:
        return f"all {len(combinations)}"
    return listed([_bracketed(_cells(values, summary["keys"])) for values in combinations])


def _where_heading(summary: dict[str, Any]) -> str:
    return _bracketed(summary["keys"])


def _played(summary: dict[str, Any]) -> list[tuple[Values, str, dict[str, Any]]]:
    """For each combination and agent: the values, the agent's name and its summary."""
    return [(case["values"], name, agent) for case in summary["cases"] for name, agent in case["agents"].items()]


# Tables


def sweep_tables(summary: dict[str, Any]) -> list[Table]:
    """The tables that follow a sweep's answers."""
    keys = summary["keys"]
    flat = [
        [*_cells(values, keys), name, *first_flat_cells(agent)]
        for values, name, agent in _played(summary)
        if agent["flat_days"]
    ]
    tables = [
        year_table(summary),
        _costs(summary),
        _savings(summary),
        *_note_on_no_saving(summary),
        _followed(summary),
        *flat_table(summary["env_id"], [*keys, "Agent", *FIRST_FLAT_HEADER], flat),
        _faults(summary),
        _invalid(summary),
        _failed(summary),
    ]
    return without_empty(tables)


def year_table(summary: dict[str, Any]) -> Table:
    """What a year costs in each combination, and what it misses."""
    keys, years, rows = summary["keys"], [agent["year"] or {} for _, _, agent in _played(summary)], []
    unused = [part for part in _OCCASIONAL_PARTS if not any(year.get(part) for year in years)]
    parts = {part: heading for part, heading in _YEAR_PARTS.items() if part not in unused}
    for case in summary["cases"]:
        for name, agent in case["agents"].items():
            if year := agent["year"]:
                costs = [_thousands(year["cost"], year["ci95"])]
                costs += [_thousands(year[part]) if part in year else NOTHING for part in parts]
                missed = ", ".join(agent["misses"]) or NOTHING
                rows.append([*_cells(case["values"], keys), str(case["buses"]), name, *costs, missed])
    lengths = dict.fromkeys(f"{case['equipment']['days']:g}" for case in summary["cases"] if case["equipment"])
    title = f"Cost a year of {listed(list(lengths), ' or ')} service days, in thousands of {summary['currency']}"
    header = [*keys, "Buses", "Agent", "Total", *parts.values(), "Misses"]
    return Table(f"{title}: mean ± 95% interval", header, rows)


def _costs(summary: dict[str, Any]) -> Table:
    keys, played = summary["keys"], _played(summary)
    metrics = {metric for _, _, agent in played for metric in metrics_of(agent)}
    service = [metric for metric in _DAY_COLUMNS if metric in metrics]
    buses = {hashable(case["values"]): case["buses"] for case in summary["cases"]}
    rows = []
    for values, name, agent in played:
        pair = agent["versus"].get("fcfs", {})
        rows.append(
            [
                *_cells(values, keys),
                str(buses[hashable(values)]),
                name,
                marked(str(len(agent["episodes"])), len(agent["failures"]), 0),
                mean_cell(agent, "total_cost"),
                interval(pair.get("percent"), pair.get("percent_ci95"), 1, "+"),
                *(mean_cell(agent, metric) for metric in service),
                percent(agent["lowest_soc"]),
                f"{agent['flat_days']} FLAT" if agent["flat_days"] else NOTHING,
            ]
        )
    total, *others = (METRICS[metric].heading(summary["currency"]) for metric in ("total_cost", *service, "min_soc"))
    figures = [total, "% vs fcfs", *others, "Flat days"]
    return Table(
        f"Cost a day on {summary['scenario']}: mean ± 95% interval", [*keys, "Buses", "Agent", "Days", *figures], rows
    )


def _extra_cost(figures: dict[str, Any]) -> str:
    return interval(figures["difference"], figures["ci95"], 1, "+") + (" FLAT" if figures["flat"] else "")


def _savings(summary: dict[str, Any]) -> Table:
    keys = summary["keys"]
    rows = [
        [
            *_cells(saving["values"], keys),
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
        return [note("One day gives no interval, so nothing is said about equipment. Raise --seeds.")]
    return [note("These days show no equipment that fcfs needs and another agent can do without.")]


def _followed(summary: dict[str, Any]) -> Table:
    """Combinations in which the same keys followed alike share a row."""
    groups = defaultdict(list)
    for case in summary["cases"]:
        if case["followed"]:
            groups[tuple(settings_text(case["followed"]))].append(case["values"])
    rows = [[_where(summary, own), listed(list(settings))] for settings, own in groups.items()]
    title = "min_soc followed the battery and the lap's energy, to keep the scenario's reserve where it fits"
    return Table(title, [_where_heading(summary), "Played with"], rows)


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
        [_where(summary, own), name, listed(list(map(str, sorted(seeds[name, error])))), error[:MOST_ERROR_CHARACTERS]]
        for (name, error), own in combinations.items()
    ]
    header = [_where_heading(summary), "Agent", "Seeds", "Error"]
    return Table("Failed days, which no figure above includes", header, rows)


# CSV


def sweep_csv(summary: dict[str, Any]) -> str:
    """A row for each combination and agent, unrounded."""
    records, verdicts = [], _verdicts(summary)
    for case in summary["cases"]:
        values = {key: case["values"][key] for key in summary["keys"]}
        values = {key: x if type(x) in (int, float) else value_text(x) for key, x in values.items()}
        followed = {"followed": "; ".join(settings_text(case["followed"]))} if case["followed"] else {}
        for name in summary["agents"] or [""]:
            agent = case["agents"].get(name)
            opening = values | {"agent": name, "error": case["error"], "days": 0, "failed": 0, "flat_days": None}
            verdict = verdicts.get((name, hashable(case["values"])), "")
            figures = agent_record(name, agent) | _year_record(case, agent, verdict) if agent else {}
            records.append(opening | figures | {"buses": case["buses"]} | followed)
    return records_csv(records)


def _verdicts(summary: dict[str, Any]) -> dict[tuple[str, Any], str]:
    """By agent and combination: whether it is the cheapest, or within the noise of that."""
    verdicts = {}
    for answer in summary["answers"]:
        verdicts[answer["agent"], hashable(answer["values"])] = "cheapest"
        verdicts |= {(answer["agent"], hashable(other["values"])): "within noise" for other in answer["within_noise"]}
    return verdicts


def _year_record(case: dict[str, Any], agent: dict[str, Any], verdict: str) -> dict[str, Any]:
    if not agent["year"]:
        return {}
    figures = {f"year_{key}": value for key, value in agent["year"].items()}
    bought = {f"total_{key}": amount for key, amount in case["equipment"]["bought"].items()}
    days = {"days_per_year": case["equipment"]["days"], "further_days": len(agent["further"]["episodes"])}
    return figures | bought | days | {"misses": "; ".join(agent["misses"]), "answer": verdict}
