"""What to buy: for each agent, the cheapest of a sweep's combinations that meets the service target."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from ebus_gym.experiments._cases import Values, hashable
from ebus_gym.experiments._savings import Cases, equipment_keys
from ebus_gym.experiments._statistics import half_width
from ebus_gym.experiments._target import (
    FAILED,
    FURTHER_SEEDS,
    Agent,
    ServiceTarget,
    further_misses,
    misses,
    target_in_force,
)
from ebus_gym.scenario import AnyScenario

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
