"""What to buy: for each agent, the cheapest of a sweep's combinations that meets the service target."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from ebus_gym.experiments._savings import Cases, equipment_keys
from ebus_gym.experiments._statistics import half_width
from ebus_gym.experiments._sweep import Values, hashable
from ebus_gym.experiments._target import Agent, ServiceTarget, misses, target_in_force
from ebus_gym.scenario import AnyScenario

_ROUNDING = 1e-9
"""A difference below this share of the cost is none."""
CaseSummary = dict[str, Any]


def equipment_of(scenario: AnyScenario) -> dict[str, Any] | None:
    """What a scenario has, and what that costs a year. There is none if it does not price its equipment."""
    if (prices := scenario.equipment) is None:
        return None
    parts = prices.per_year(bought := scenario.purchases())
    return {"bought": bought._asdict(), "cost": sum(parts.values()), "parts": parts, "days": prices.days_per_year}


def year_of(agent: Agent, equipment: dict[str, Any] | None) -> dict[str, Any] | None:
    """The cost of a year in which every day is like these."""
    if equipment is None or not agent["episodes"]:
        return None
    days, mean, width = equipment["days"], agent["mean"], agent["ci95"]["total_cost"]
    return {
        "cost": equipment["cost"] + days * mean["total_cost"],
        "ci95": None if width is None else days * width,
        "equipment": equipment["cost"],
        "charging": days * mean["charging_cost"],
        "service": days * mean["service_cost"],
    }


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


def _years_by_seed(case: CaseSummary, name: str) -> dict[int, float]:
    fixed, days = case["equipment"]["cost"], case["equipment"]["days"]
    return {day["seed"]: fixed + days * day["total_cost"] for day in case["agents"][name]["episodes"]}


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


def _choice(cases: Cases, name: str) -> dict[str, Any]:
    good = [case for case in cases if name in case["agents"] and not case["agents"][name]["misses"]]
    if not good:
        return {"values": None, "within_noise": []}
    years = [_years_by_seed(case, name) for case in good]
    best = _cheapest(years)
    extras = [None if own is years[best] else _extra_within_noise(own, years[best]) for own in years]
    close = [{"values": case["values"], **extra} for case, extra in zip(good, extras, strict=True) if extra]
    return {
        "values": good[best]["values"],
        "bought": good[best]["equipment"]["bought"],
        "year": good[best]["agents"][name]["year"],
        "within_noise": sorted(close, key=lambda other: other["difference"]),
    }


def find_answers(cases: Cases, keys: Sequence[str], agents: Sequence[str], target: ServiceTarget) -> list[Any]:
    """One for each agent and set of conditions. Each agent in a priced case also gets its `misses`."""
    answers = []
    for conditions, own in _by_conditions([case for case in cases if case["equipment"]], keys):
        in_force = target_in_force(target, own)
        for agent in (agent for case in own for agent in case["agents"].values()):
            agent["misses"] = misses(in_force, agent)
        about = {"conditions": conditions, "target": in_force.model_dump()}
        answers += [{"agent": name, **about, **_choice(own, name)} for name in agents]
    return answers
