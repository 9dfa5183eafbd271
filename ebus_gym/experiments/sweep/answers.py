"""A sweep in figures: its summary, and that as CSV."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from ebus_gym.experiments.statistics import half_width, student_t, summarize
from ebus_gym.experiments.sweep.cases import (
    FAILED,
    FURTHER_SEEDS,
    Agent,
    Case,
    ServiceTarget,
    Values,
    further_misses,
    hashable,
    misses,
    settings_text,
    shapes_the_fleet,
    target_in_force,
    value_text,
)
from ebus_gym.experiments.tables import agent_record, records_csv
from ebus_gym.scenario import AnyScenario, CityScenario, Finding, check_scenario, share_in

# PART: What control saves: equipment that FCFS needs and another agent does not.

_EQUIPMENT = ("chargers", "charger_power_kw", "site_limit_kw", "buses", "battery_kwh")
"""Keys of which less is cheaper to buy."""
_NEGLIGIBLE = 0.001
"""A difference below this share of the cost is none, however surely it is measured."""
Cases = Sequence[dict[str, Any]]
"""As in a sweep's summary."""


def equipment_keys(keys: Sequence[str]) -> list[str]:
    return [key for key in keys if key.rpartition(".")[2] in _EQUIPMENT]


class _Days:
    """One agent's days along a series of cases. `costs` has a row for each case, and a column for each seed."""

    def __init__(self, series: Cases, name: str, seeds: Sequence[int]) -> None:
        agents = [case["agents"].get(name, {}) for case in series]
        by_seed = [{day["seed"]: day["total_cost"] for day in agent.get("episodes", ())} for agent in agents]
        self.costs = np.array([[own.get(seed, np.nan) for seed in seeds] for own in by_seed])
        self.flat = np.array([bool(agent.get("flat_days")) for agent in agents])
        self.failed = np.array([bool(agent.get("failures")) for agent in agents])
        self.missed = np.array([bool(agent.get("misses")) for agent in agents])


class _Comparison:
    """By case: an agent's cost less a reference's, paired by seed. Fewer than two pairs show nothing either way."""

    def __init__(self, days: _Days, reference: Any) -> None:
        differences = days.costs - reference
        self._pairs = np.count_nonzero(~np.isnan(differences), axis=1)
        count = np.maximum(self._pairs, 2)
        self._mean = np.nansum(differences, axis=1) / count
        variance = np.nansum((differences - self._mean[:, None]) ** 2, axis=1) / (count - 1)
        counts, places = np.unique(count, return_inverse=True)
        self._width = np.array([student_t(own - 1) for own in counts.tolist()])[places] * np.sqrt(variance / count)
        self._flat = days.flat
        negligible = _NEGLIGIBLE * np.nanmean(np.abs(reference))
        self.worse = (self._pairs > 1) & (self._mean - self._width > negligible)
        self.not_worse = (self._pairs > 1) & ~self.worse
        shown_no_dearer = (self._pairs > 1) & (self._mean + self._width <= negligible)
        self.good_enough = shown_no_dearer & ~days.flat & ~days.failed & ~days.missed

    def figures(self, case: int) -> dict[str, Any]:
        return {
            "days": int(self._pairs[case]),
            "difference": float(self._mean[case]),
            "ci95": float(self._width[case]),
            "flat": bool(self._flat[case]),
        }


def _sizes(values: Sequence[Any]) -> list[float | None]:
    """Shares cannot be ranked among plain numbers, so there they have no size."""
    numbers = [value if isinstance(value, int | float) else None for value in values]
    sizes = numbers if any(number is not None for number in numbers) else list(map(share_in, values))
    return [math.inf if value is None else size for value, size in zip(values, sizes, strict=True)]


def _series(cases: Cases, key: str) -> list[Cases]:
    """The played cases that differ only in `key`, from the least equipment to the most. No limit is the most."""
    sizes, groups = _sizes([case["values"][key] for case in cases]), defaultdict(list)
    for case, size in sorted(zip(cases, sizes, strict=True), key=lambda pair: pair[1] or 0):
        if case["agents"] and size is not None:
            groups[hashable(case["values"] | {key: None})].append(case)
    return list(groups.values())


def _has_no_more(case: dict[str, Any], than: dict[str, Any]) -> bool:
    """Whether it buys no more of anything. In an imported town, a smaller battery may need more buses."""
    own, other = case["equipment"], than["equipment"]
    return not (own and other) or all(amount <= other["bought"][name] for name, amount in own["bought"].items())


def _savings_along(series: Cases, key: str, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Each case is a reference if FCFS is sound in it, and worse with any less equipment."""
    seeds = sorted({day["seed"] for case in series for agent in case["agents"].values() for day in agent["episodes"]})
    fcfs, others = _Days(series, "fcfs", seeds), {name: _Days(series, name, seeds) for name in names}
    for larger, case in enumerate(series):
        reference = fcfs.costs[larger]
        if fcfs.flat[larger] or fcfs.failed[larger] or np.isnan(reference).all():
            continue
        uncontrolled = _Comparison(fcfs, reference)
        if uncontrolled.not_worse[:larger].any():
            continue
        has_less = np.array([_has_no_more(other, case) for other in series])
        for name, days in others.items():
            controlled = _Comparison(days, reference)
            for smaller in np.flatnonzero((has_less & uncontrolled.worse & controlled.good_enough)[:larger])[:1]:
                yield {
                    "values": case["values"],
                    "fcfs_cost": float(np.nanmean(reference)),
                    "agent": name,
                    "key": key,
                    "needs_only": series[smaller]["values"][key],
                    "agent_with_less": controlled.figures(smaller),
                    "fcfs_with_less": uncontrolled.figures(smaller),
                }


def find_savings(cases: Cases, keys: Sequence[str], agents: Sequence[str]) -> list[dict[str, Any]]:
    """Where, all else equal, less equipment makes FCFS clearly dearer, and another agent is clearly no dearer.

    Both are compared with FCFS on the larger equipment, by the whole of the paired interval. An agent with a flat or a
    failed day, or one that misses the target, is never good enough.
    """
    others = [name for name in agents if name != "fcfs"]
    return [
        saving
        for key in equipment_keys(keys)
        for series in _series(cases, key)
        for saving in _savings_along(series, key, others)
    ]


# PART: What to buy: for each agent, the cheapest of a sweep's combinations that meets the service target.

_ROUNDING = 1e-9
"""A difference below this share of the cost is none."""
_DAYS_A_YEAR = 365
_NOT_JUDGED = "not judged"
CaseSummary = dict[str, Any]


def equipment_of(scenario: AnyScenario) -> dict[str, Any] | None:
    """What a scenario has, and what that costs a year. There is none if it does not price its equipment."""
    if (prices := scenario.equipment) is None:
        return None
    parts = prices.per_year(bought := scenario.purchases())
    return {"bought": bought._asdict(), "cost": sum(parts.values()), "parts": parts, "days": prices.days_per_year}


def _running_costs(day: Mapping[str, float], service_days: float) -> dict[str, float]:
    """Of a year whose service days are all like this one. A demand charge is due on the other days too."""
    idle_days = max(_DAYS_A_YEAR - service_days, 0)
    charging = service_days * day["charging_cost"] + idle_days * day.get("peak_cost", 0)
    return {"charging": charging, "service": service_days * (day["total_cost"] - day["charging_cost"])}


def _years_by_seed(agent: Agent, equipment: dict[str, Any]) -> dict[int, float]:
    running = {day["seed"]: sum(_running_costs(day, equipment["days"]).values()) for day in agent["episodes"]}
    return {seed: equipment["cost"] + cost for seed, cost in running.items()}


def year_of(agent: Agent, equipment: dict[str, Any] | None) -> dict[str, Any] | None:
    """The cost of a year whose service days are like these."""
    if equipment is None or not agent["episodes"]:
        return None
    years, running = list(_years_by_seed(agent, equipment).values()), _running_costs(agent["mean"], equipment["days"])
    return {"cost": fmean(years), "ci95": half_width(years), "equipment": equipment["cost"], **running}


def _changes_what_is_bought(cases: Cases, key: str) -> bool:
    bought = defaultdict(set)
    for case in cases:
        bought[hashable(case["values"] | {key: None})].add(hashable(case["equipment"]["bought"]))
    return any(len(kinds) > 1 for kinds in bought.values())


def _by_conditions(cases: Cases, keys: Sequence[str]) -> list[tuple[Values, list[CaseSummary]]]:
    """A key that is not about equipment, such as the weather, is no choice. Each of its values gets its own answer."""
    conditions = [key for key in keys if key not in equipment_keys(keys) and not _changes_what_is_bought(cases, key)]
    groups: dict[Any, tuple[Values, list[CaseSummary]]] = {}
    for case in cases:
        values = {key: case["values"][key] for key in conditions}
        groups.setdefault(hashable(values), (values, []))[1].append(case)
    return list(groups.values())


def _cheapest(years: Sequence[dict[int, float]]) -> int:
    """On the days that all have played, if there are any. A sweep that has grown may have more of some."""
    shared = set.intersection(*map(set, years))
    return min(range(len(years)), key=lambda index: fmean(years[index][seed] for seed in shared or years[index]))


def _extra_within_noise(own: dict[int, float], cheapest: dict[int, float]) -> dict[str, float] | None:
    """Its extra cost a year, paired by seed, unless that is clearly above 0. One pair shows nothing."""
    differences = [own[seed] - cheapest[seed] for seed in own.keys() & cheapest.keys()]
    if (width := half_width(differences)) is None:
        return None
    is_dearer = fmean(differences) - width > _ROUNDING * abs(fmean(cheapest.values()))
    return None if is_dearer else {"difference": fmean(differences), "ci95": width}


def days_played(case: CaseSummary, name: str) -> int:
    """Of those that were planned. A day that failed was played."""
    agent = case["agents"].get(name)
    return min(len(agent["episodes"]) + len(agent["failures"]), int(case["planned_days"])) if agent else 0


def _misses(case: CaseSummary, name: str, target: ServiceTarget) -> list[str]:
    if case["outdated"] or days_played(case, name) < case["planned_days"]:
        return [_NOT_JUDGED]
    agent = case["agents"][name]
    later = further_misses(target, agent["further"]["episodes"], agent["further"]["failed"])
    own = misses(target, agent["episodes"], len(agent["failures"]))
    return own or [miss if miss == FAILED else f"{miss} on further days" for miss in later]


def _choice(cases: Cases, name: str, others: Sequence[str]) -> dict[str, Any]:
    """An agent's answer. It waits for the days of the `others` too, which set the target."""
    nothing: dict[str, Any] = {"values": None, "within_noise": []}
    if any(case["outdated"] for case in cases):
        return nothing | {"verdict": "outdated"}
    if any(days_played(case, own) < case["planned_days"] for case in cases for own in (name, *others)):
        return nothing | {"verdict": "unfinished"}
    good = [case for case in cases if not case["agents"][name]["misses"]]
    if not good:
        only_failed = any(case["agents"][name]["misses"] == [FAILED] for case in cases)
        return nothing | {"verdict": "failed" if only_failed else "none"}
    years = [_years_by_seed(case["agents"][name], case["equipment"]) for case in good]
    best = _cheapest(years)
    agent = good[best]["agents"][name]
    if len(agent["further"]["episodes"]) < len(FURTHER_SEEDS):
        return nothing | {"verdict": "unconfirmed", "candidate": good[best]["values"]}
    extras = [None if own is years[best] else _extra_within_noise(own, years[best]) for own in years]
    close = [{"values": case["values"], **extra} for case, extra in zip(good, extras, strict=True) if extra]
    return {
        "verdict": "confirmed",
        "values": good[best]["values"],
        "days": len({day["seed"] for day in (*agent["episodes"], *agent["further"]["episodes"])}),
        "bought": good[best]["equipment"]["bought"],
        "year": agent["year"],
        "within_noise": sorted(close, key=lambda other: other["difference"]),
    }


def find_answers(cases: Cases, keys: Sequence[str], agents: Sequence[str], target: ServiceTarget) -> list[Any]:
    """One for each agent and set of conditions. Each agent in a priced case also gets its `misses`."""
    answers, setting_punctuality = [], ["fcfs"] if "fcfs" in agents else agents
    others = setting_punctuality if target.min_punctuality is None else []
    for conditions, own in _by_conditions([case for case in cases if case["equipment"]], keys):
        in_force = target_in_force(target, own)
        for case in own:
            for name, agent in case["agents"].items():
                agent["misses"] = _misses(case, name, in_force)
        about = {"conditions": conditions, "target": in_force.model_dump()}
        answers += [{"agent": name, **about, **_choice(own, name, others)} for name in agents]
    return answers


# PART: A sweep in figures: its summary, and that as CSV.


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
