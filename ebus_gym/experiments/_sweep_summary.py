"""A sweep in figures: its summary, and that as rows and tables."""

from collections.abc import Iterator, Sequence
from typing import Any

from ebus_gym.experiments._formats import agent_record, records_csv
from ebus_gym.experiments._statistics import summarize
from ebus_gym.experiments._sweep import Case, value_text
from ebus_gym.experiments._tables import NOTHING, Table, interval
from ebus_gym.scenario import check_scenario

_EQUIPMENT = ("chargers", "charger_power_kw", "site_limit_kw", "buses", "battery_kwh")
"""Keys of which less is cheaper to buy."""


def _case_summary(case: Case) -> dict[str, Any]:
    if case.results is None:
        return {"values": case.values, "error": case.error, "warnings": [], "agents": {}}
    agents = summarize(case.results)["agents"]
    for agent in agents.values():
        agent["flat_days"] = sum(day["min_soc"] <= 0 for day in agent["episodes"])
    found = [finding.message for finding in check_scenario(case.results.scenario) if finding.severity == "error"]
    return {"values": case.values, "error": None, "warnings": found, "agents": agents}


def summarize_sweep(cases: Sequence[Case]) -> dict[str, Any]:
    """What `ebus sweep --json` prints; docs/sweeps.md describes it."""
    summaries = list(map(_case_summary, cases))
    return {
        "format": "ebus-gym-sweep-summary",
        "format_version": 1,
        "scenario": next((case.results.scenario.name for case in cases if case.results), None),
        "keys": list(cases[0].values) if cases else [],
        "agents": list(dict.fromkeys(name for case in summaries for name in case["agents"])),
        "cases": summaries,
    }


def sweep_csv(summary: dict[str, Any]) -> str:
    """A row for each combination and agent, unrounded."""
    records = []
    for case in summary["cases"]:
        values = {key: case["values"][key] for key in summary["keys"]}
        values = {key: x if type(x) in (int, float) else value_text(x) for key, x in values.items()}
        for name in summary["agents"] or [""]:
            agent = case["agents"].get(name)
            opening = values | {"agent": name, "error": case["error"], "days": 0, "failed": 0, "flat_days": None}
            records.append(opening | (agent_record(name, agent) | {"flat_days": agent["flat_days"]} if agent else {}))
    return records_csv(records)


def _label(case: dict[str, Any], keys: Sequence[str]) -> list[str]:
    return [value_text(case["values"][key]) for key in keys]


def _figures(name: str, agent: dict[str, Any]) -> list[str]:
    def mean(key: str, digits: int) -> str:
        return interval(agent["mean"].get(key), agent["ci95"].get(key), digits)

    pair = agent["versus"].get("fcfs", {})
    failed = f" ({len(agent['failures'])} failed)" if agent["failures"] else ""
    return [
        name,
        f"{len(agent['episodes'])}{failed}",
        mean("total_cost", 0),
        interval(pair.get("percent"), pair.get("percent_ci95"), 1, "+"),
        mean("passenger_wait_s", 0),
        mean("min_soc", 2),
        f"{agent['flat_days']} FLAT" if agent["flat_days"] else NOTHING,
    ]


def _sound_cost(case: dict[str, Any], name: str) -> float | None:
    """The mean cost, if the agent has finished all its days there and no battery ran flat."""
    agent = case["agents"].get(name)
    return (
        agent["mean"]["total_cost"]
        if agent and agent["mean"] and not (agent["flat_days"] or agent["failures"])
        else None
    )


def _savings(summary: dict[str, Any], key: str) -> Iterator[list[str]]:
    """For each combination under FCFS: the least of `key` with which another agent costs no more, all else equal."""
    cases = sorted(
        (x for x in summary["cases"] if type(x["values"][key]) in (int, float)), key=lambda x: x["values"][key]
    )
    for case in cases:
        if (bar := _sound_cost(case, "fcfs")) is None:
            continue
        alike = [x for x in cases if x["values"] | {key: None} == case["values"] | {key: None}]
        for name in (name for name in summary["agents"] if name != "fcfs"):
            costs = {x["values"][key]: _sound_cost(x, name) for x in alike if x["values"][key] < case["values"][key]}
            enough = [(value, cost) for value, cost in costs.items() if cost is not None and cost <= bar]
            for value, cost in enough[:1]:
                yield [*_label(case, summary["keys"]), f"{bar:.0f}", name, f"{key} = {value}", f"{cost:.0f}"]


def sweep_tables(summary: dict[str, Any]) -> list[Table]:
    keys, cases = summary["keys"], summary["cases"]
    header = ["Agent", "Days", "Total", "% vs fcfs", "Passenger wait s", "Lowest charge", "Days with a flat battery"]
    rows = [[*_label(case, keys), *_figures(*pair)] for case in cases for pair in case["agents"].items()]
    saved = [row for key in keys if key.rpartition(".")[2] in _EQUIPMENT for row in _savings(summary, key)]
    warned = [[*_label(case, keys), warning] for case in cases for warning in case["warnings"]]
    invalid = [[*_label(case, keys), case["error"]] for case in cases if case["error"]]
    failed = [
        [*_label(case, keys), name, str(failure["seed"]), failure["error"][:300]]
        for case in cases
        for name, agent in case["agents"].items()
        for failure in agent["failures"]
    ]
    tables = [
        Table(f"Cost a day on {summary['scenario']}: mean ± 95% interval", [*keys, *header], rows),
        Table(
            "What control saves: the least equipment that costs no more a day than fcfs, with no flat battery",
            [*keys, "fcfs", "Agent", "Needs only", "And costs"],
            saved,
        ),
        Table("Played, though the scenario's check finds a fault", [*keys, "Fault"], warned),
        Table("No valid scenario, so not played", [*keys, "Why"], invalid),
        Table("Failed days, which no figure above includes", [*keys, "Agent", "Seed", "Error"], failed),
    ]
    return [table for table in tables if table.rows]
