"""A sweep in figures: its summary, and that as CSV."""

from collections.abc import Sequence
from typing import Any

from ebus_gym.experiments._answers import equipment_of, find_answers, year_of
from ebus_gym.experiments._formats import agent_record, records_csv
from ebus_gym.experiments._savings import find_savings
from ebus_gym.experiments._statistics import summarize
from ebus_gym.experiments._sweep import Case, hashable, settings_text, value_text
from ebus_gym.experiments._target import ServiceTarget
from ebus_gym.scenario import Finding, check_scenario


def _faults(case: Case) -> list[Finding]:
    found = check_scenario(case.results.scenario) if case.results else []
    return [finding for finding in found if finding.severity == "error"]


def _case_summary(case: Case, faults: list[Finding]) -> dict[str, Any]:
    equipment = equipment_of(case.results.scenario) if case.results else None
    agents = summarize(case.results)["agents"] if case.results else {}
    return {
        "values": case.values,
        "error": case.error,
        "warnings": [fault.message for fault in faults],
        "followed": case.followed,
        "not_followed": case.not_followed,
        "equipment": equipment,
        "agents": {name: agent | {"year": year_of(agent, equipment)} for name, agent in agents.items()},
    }


def _by_kind(cases: Sequence[Case], faults: list[list[Finding]]) -> list[dict[str, Any]]:
    """Each kind of fault once: its first message, and the combinations that have it."""
    kinds: dict[str, dict[str, Any]] = {}
    for case, own in zip(cases, faults, strict=True):
        for fault in own:
            kinds.setdefault(fault.kind, {"kind": fault.kind, "message": fault.message, "cases": []})
        for kind in {fault.kind for fault in own}:
            kinds[kind]["cases"].append(case.values)
    return list(kinds.values())


def summarize_sweep(cases: Sequence[Case], target: ServiceTarget | None = None) -> dict[str, Any]:
    """What `ebus sweep --json` prints; docs/results.md describes it."""
    faults = list(map(_faults, cases))
    summaries = list(map(_case_summary, cases, faults))
    keys = list(cases[0].values) if cases else []
    agents = list(dict.fromkeys(name for case in summaries for name in case["agents"]))
    return {
        "format": "ebus-gym-sweep-summary",
        "format_version": 1,
        "scenario": next((case.results.scenario.name for case in cases if case.results), None),
        "env_id": next((case.results.env_id for case in cases if case.results), None),
        "keys": keys,
        "agents": agents,
        "answers": find_answers(summaries, keys, agents, target or ServiceTarget()),
        "savings": find_savings(summaries, keys, agents),
        "faults": _by_kind(cases, faults),
        "cases": summaries,
    }


def _year_record(case: dict[str, Any], agent: dict[str, Any], verdict: str) -> dict[str, Any]:
    if not agent["year"]:
        return {}
    figures = {f"year_{key}": value for key, value in agent["year"].items()}
    bought = {f"total_{key}": amount for key, amount in case["equipment"]["bought"].items()}
    return figures | bought | {"misses": "; ".join(agent["misses"]), "answer": verdict}


def _verdicts(summary: dict[str, Any]) -> dict[tuple[str, Any], str]:
    """By agent and combination."""
    verdicts = {}
    for answer in summary["answers"]:
        verdicts[answer["agent"], hashable(answer["values"])] = "cheapest"
        verdicts |= {(answer["agent"], hashable(other["values"])): "within noise" for other in answer["within_noise"]}
    return verdicts


def sweep_csv(summary: dict[str, Any]) -> str:
    """A row for each combination and agent, unrounded."""
    records, verdicts = [], _verdicts(summary)
    for case in summary["cases"]:
        values = {key: case["values"][key] for key in summary["keys"]}
        values = {key: x if type(x) in (int, float) else value_text(x) for key, x in values.items()}
        notes = {key: "; ".join(settings_text(case[key])) for key in ("followed", "not_followed") if case[key]}
        for name in summary["agents"] or [""]:
            agent = case["agents"].get(name)
            opening = values | {"agent": name, "error": case["error"], "days": 0, "failed": 0, "flat_days": None}
            verdict = verdicts.get((name, hashable(case["values"])), "")
            figures = agent_record(name, agent) | _year_record(case, agent, verdict) if agent else {}
            records.append(opening | figures | notes)
    return records_csv(records)
