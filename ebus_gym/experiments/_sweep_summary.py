"""A sweep in figures: its summary, and that as CSV."""

from collections.abc import Sequence
from typing import Any

from ebus_gym.experiments._answers import days_played, equipment_of, find_answers, year_of
from ebus_gym.experiments._cases import Case, hashable, settings_text, shapes_the_fleet, value_text
from ebus_gym.experiments._formats import agent_record, records_csv
from ebus_gym.experiments._savings import Cases, find_savings
from ebus_gym.experiments._statistics import summarize
from ebus_gym.experiments._target import ServiceTarget
from ebus_gym.scenario import CityScenario, Finding, check_scenario


def _faults(case: Case) -> list[Finding]:
    found = check_scenario(case.results.scenario) if case.results else []
    return [finding for finding in found if finding.severity == "error"]


def _has_fixed_duties(case: Case) -> bool:
    scenario = case.results and case.results.scenario
    return isinstance(scenario, CityScenario) and scenario.imported is None


def _further_summary(case: Case, name: str) -> dict[str, Any]:
    days, failures = (
        (case.further.days.get(name, {}), case.further.failures.get(name, {})) if case.further else ({}, {})
    )
    return {"failed": len(failures), "episodes": [{"seed": seed, **days[seed].metrics} for seed in sorted(days)]}


def _case_summary(case: Case) -> dict[str, Any]:
    equipment = equipment_of(case.results.scenario) if case.results else None
    own: dict[str, Any] = summarize(case.results) if case.results else {"agents": {}, "outdated": False}
    return {
        "values": case.values,
        "error": case.error,
        "followed": case.followed,
        "not_followed": case.not_followed,
        "buses": case.results.scenario.purchases().buses if case.results else None,
        "equipment": equipment,
        "planned_days": case.planned_days if case.results else 0,
        "outdated": own["outdated"],
        "agents": {
            name: agent | {"year": year_of(agent, equipment), "further": _further_summary(case, name)}
            for name, agent in own["agents"].items()
        },
    }


def _keys_and_agents(summaries: Cases) -> tuple[list[str], list[str]]:
    agents = dict.fromkeys(name for case in summaries for name in case["agents"])
    return list(summaries[0]["values"]) if summaries else [], list(agents)


def confirm_answers(cases: Sequence[Case], target: ServiceTarget) -> tuple[Cases, list[dict[str, Any]]]:
    """The cases' summaries and the answers, once every candidate that can be has been played on further days."""
    summaries, tried = list(map(_case_summary, cases)), set[tuple[int, str]]()
    places = {hashable(case.values): index for index, case in enumerate(cases)}
    while True:
        answers = find_answers(summaries, *_keys_and_agents(summaries), target)
        candidates = {(places[hashable(x["candidate"])], x["agent"]) for x in answers if "candidate" in x} - tried
        if not candidates:
            return summaries, answers
        tried |= candidates
        for index, name in sorted(candidates):
            if (case := cases[index]).play_further:
                case.play_further(case, name, target)
                summaries[index]["agents"][name]["further"] = _further_summary(case, name)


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
    """What `ebus sweep --json` prints; docs/results.md describes it. Without a `target`, the sweep's own holds.

    Another target may lead to a combination that has not been confirmed. If the cases are from `run_sweep`, its further
    days are played now. If they are from `load_sweep`, that answer is "unconfirmed", and names no values.
    """
    summaries, answers = confirm_answers(cases, target or (cases[0].target if cases else ServiceTarget()))
    (keys, agents), faults = _keys_and_agents(summaries), list(map(_faults, cases))
    played = sum(days_played(case, name) for case in summaries for name in agents)
    planned = sum(case["planned_days"] for case in summaries) * max(len(agents), 1)
    outdated = any(case["outdated"] for case in summaries)
    return {
        "format": "ebus-gym-sweep-summary",
        "format_version": 1,
        "scenario": next((case.results.scenario.name for case in cases if case.results), None),
        "env_id": next((case.results.env_id for case in cases if case.results), None),
        "keys": keys,
        "agents": agents,
        "played_days": played,
        "planned_days": planned,
        "outdated": outdated,
        "fixed_duties": any(map(shapes_the_fleet, keys)) and any(map(_has_fixed_duties, cases)),
        "answers": answers,
        "savings": [] if outdated or played < planned else find_savings(summaries, keys, agents),
        "faults": _by_kind(cases, faults),
        "cases": [case | {"warnings": [x.message for x in own]} for case, own in zip(summaries, faults, strict=True)],
    }


def _year_record(case: dict[str, Any], agent: dict[str, Any], verdict: str) -> dict[str, Any]:
    if not agent["year"]:
        return {}
    figures = {f"year_{key}": value for key, value in agent["year"].items()}
    bought = {f"total_{key}": amount for key, amount in case["equipment"]["bought"].items()}
    days = {"days_per_year": case["equipment"]["days"], "further_days": len(agent["further"]["episodes"])}
    return figures | bought | days | {"misses": "; ".join(agent["misses"]), "answer": verdict}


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
            records.append(opening | figures | {"buses": case["buses"]} | notes)
    return records_csv(records)
