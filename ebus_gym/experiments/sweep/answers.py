"""What a sweep concludes: what to buy, and what control saves.

An *answer* is, for one agent, the combination with the lowest cost a year that meets the service target. A key that
buys nothing, such as the weather, is a *condition*: each of its values gets its own answer. A *saving* is equipment
that FCFS needs and another agent can do without. A `case` below is one of a summary's `cases`, unless it is a `Case`.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from ebus_gym.experiments.days import has_year
from ebus_gym.experiments.kinds import kind_for
from ebus_gym.experiments.statistics import ROUNDING, episodes_of, half_width, student_t, summarize
from ebus_gym.experiments.sweep.cases import (
    FAILED,
    FURTHER_SEEDS,
    Case,
    Days,
    ServiceTarget,
    Values,
    further_reached,
    hashable,
    margins,
    misses,
    reached,
    target_in_force,
    worst_of,
)
from ebus_gym.experiments.sweep.year import YearCost, equipment_of, tariff_of, year_cost
from ebus_gym.scenario import Finding, check_scenario, share_in
from ebus_gym.scenario.city import hardest_month

_EQUIPMENT = ("chargers", "charger_power_kw", "site_limit_kw", "buses", "battery_kwh")
"""Keys of which less is cheaper to buy."""
_NEGLIGIBLE = 0.001
"""For a saving, a difference below this share of a day's cost is none, however surely it is measured."""

_Cases = Sequence[dict[str, Any]]


# The summary


def summarize_sweep(cases: Sequence[Case], target: ServiceTarget | None = None) -> dict[str, Any]:
    """Work out what to buy and what control saves, as `ebus sweep --json` prints it.

    Args:
        cases: From `run_sweep` or `load_sweep`.
        target: By default the sweep's own. Another may lead to a combination that has not been confirmed. If the cases
            are from `run_sweep`, its further days are played now. Otherwise that answer is "unconfirmed".

    Returns:
        The `format` and `format_version`, the `scenario`'s name and `currency`, the `env_id`, the varied `keys`, the
        `agents`, the numbers of `played_days` and `planned_days`, whether any are `outdated` by a correction of the
        model, whether a town kept `fixed_duties` though its vehicles or weather were varied, and these lists:

        - `answers`: one for each `agent` and set of `conditions`, with the `target` in force and a `verdict`. That is
          "confirmed", "none", "unconfirmed" (of a `candidate`), "unfinished", "failed" or "outdated". Only a confirmed
          one has `values`, with what is `bought` in all, its `items`, its `year`, the `days` played, the others
          `within_noise` of it, and the number that were `unjudged` only for failed days. Its `runner_up` is the next
          that meets the target, and its `nearest_miss` the cheaper one that comes nearest. Each is None, or has its
          `values` and the `difference` a year with its `ci95`. With "none", the `nearest_miss` has only `values`.
        - `savings`: where FCFS needs the `values` and costs `fcfs_cost` a day, but an `agent` `needs_only` a smaller
          value of a `key`. `agent_with_less` and `fcfs_with_less` are what each costs more with that value.
        - `faults`: each `kind` of error that the scenario's check finds, with a `message` and the `cases` that have it.
        - `cases`: each one's `values`, `error`, `followed`, `planned_days`, `outdated`, number of `buses`, `warnings`,
          priced `equipment`, and `agents` as in `summarize`. An agent also has its `further` days, and with prices what
          it `misses`, by limit the figure that it `reached`, and its
          `year`: the `cost` with its `ci95`, and the parts `equipment`, the standby buses'
          `drivers`, `charging`, and `service`, which includes overtime and swaps. A town with a `[year]` has its
          `hardest_month`, and its `year` the `demand_charges` within `charging` and the number of `unplayed_dates`.
    """
    summaries, answers = confirm_answers(cases, target or (cases[0].target if cases else ServiceTarget()))
    (keys, agents), faults = _keys_and_agents(summaries), list(map(_faults, cases))
    valid = [case.results for case in cases if case.results]
    played = sum(_days_played(case, name) for case in summaries for name in agents)
    planned = sum(case["planned_days"] for case in summaries) * max(len(agents), 1)
    outdated = any(case["outdated"] for case in summaries)
    plain = [{key: value for key, value in case.items() if key not in ("tariff", "items")} for case in summaries]
    return {
        "format": "ebus-gym-sweep-summary",
        "format_version": 2,
        "scenario": valid[0].scenario.name if valid else None,
        "currency": valid[0].scenario.currency if valid else None,
        "env_id": valid[0].env_id if valid else None,
        "keys": keys,
        "agents": agents,
        "played_days": played,
        "planned_days": planned,
        "outdated": outdated,
        "fixed_duties": any(kind_for(own.env_id).has_fixed_duties(own.scenario, keys) for own in valid),
        "answers": answers,
        "savings": [] if outdated or played < planned else _savings(summaries, keys, agents),
        "faults": _faults_by_kind(cases, faults),
        "cases": [case | {"warnings": [x.message for x in own]} for case, own in zip(plain, faults, strict=True)],
    }


def confirm_answers(cases: Sequence[Case], target: ServiceTarget) -> tuple[_Cases, list[dict[str, Any]]]:
    """The cases' summaries and the answers, once every candidate that can be has been played on further days."""
    summaries, tried = list(map(_case_summary, cases)), set[tuple[int, str]]()
    places = {hashable(case.values): index for index, case in enumerate(cases)}
    while True:
        answers = _answers(summaries, *_keys_and_agents(summaries), target)
        candidates = {(places[hashable(x["candidate"])], x["agent"]) for x in answers if "candidate" in x} - tried
        if not candidates:
            return summaries, answers
        tried |= candidates
        for index, name in sorted(candidates):
            if (case := cases[index]).play_further:
                case.play_further(case, name, target)
                summaries[index]["agents"][name]["further"] = _further_summary(case, name)


def _case_summary(case: Case) -> dict[str, Any]:
    """Its `tariff` and `items` are for this file alone."""
    scenario = case.results.scenario if case.results else None
    prices = {"equipment": scenario and equipment_of(scenario), "tariff": scenario and tariff_of(scenario)}
    own: dict[str, Any] = summarize(case.results) if case.results else {"agents": {}, "outdated": False}
    return {
        "values": case.values,
        "error": case.error,
        "followed": case.followed,
        "buses": scenario and scenario.purchases().buses,
        "hardest_month": hardest_month(scenario) if scenario and has_year(scenario) else None,
        **prices,
        "items": case.results and kind_for(case.results.env_id).items(scenario),
        "planned_days": case.planned_days if case.results else 0,
        "outdated": own["outdated"],
        "agents": {
            name: agent | {"year": _year(prices, agent["episodes"]), "further": _further_summary(case, name)}
            for name, agent in own["agents"].items()
        },
    }


def _further_summary(case: Case, name: str) -> dict[str, Any]:
    failures, days = (case.further.failures, case.further.days) if case.further else ({}, {})
    return {"failed": len(failures.get(name, {})), "episodes": episodes_of(days.get(name, {}))}


def _keys_and_agents(summaries: _Cases) -> tuple[list[str], list[str]]:
    agents = dict.fromkeys(name for case in summaries for name in case["agents"])
    return list(summaries[0]["values"]) if summaries else [], list(agents)


def _days_played(case: dict[str, Any], name: str) -> int:
    """How many of the planned days an agent has played. A day that failed counts."""
    agent = case["agents"].get(name)
    return min(len(agent["episodes"]) + len(agent["failures"]), int(case["planned_days"])) if agent else 0


def _faults(case: Case) -> list[Finding]:
    found = check_scenario(case.results.scenario) if case.results else []
    return [finding for finding in found if finding.severity == "error"]


def _faults_by_kind(cases: Sequence[Case], faults: list[list[Finding]]) -> list[dict[str, Any]]:
    """Each kind of fault once: its first message, and the combinations that have it."""
    kinds: dict[str, dict[str, Any]] = {}
    for case, own in zip(cases, faults, strict=True):
        for fault in own:
            kinds.setdefault(fault.kind, {"kind": fault.kind, "message": fault.message, "cases": []})
        for kind in {fault.kind for fault in own}:
            kinds[kind]["cases"].append(case.values)
    return list(kinds.values())


# The cost of a year


def _year_cost(case: dict[str, Any], days: Days) -> YearCost | None:
    return year_cost(case["equipment"], case["tariff"], days) if case["equipment"] else None


def _year(case: dict[str, Any], days: Days) -> dict[str, Any] | None:
    if (year := _year_cost(case, days)) is None:
        return None
    costs = list(year.by_seed.values())
    return {"cost": fmean(costs), "ci95": half_width(costs), **year.parts, **year.details}


def _comparable_years(cases: _Cases, name: str) -> list[dict[int, float]]:
    """Each one's cost by seed, on the days that all have played if those will do. A grown sweep may have more of some.

    More days would have higher peaks.
    """
    played = [case["agents"][name]["episodes"] for case in cases]
    shared = set.intersection(*({day["seed"] for day in days} for days in played))
    years = [
        _year_cost(case, [day for day in days if day["seed"] in shared]) or _year_cost(case, days)
        for case, days in zip(cases, played, strict=True)
    ]
    return [year.by_seed for year in years if year]


def _day_costs(case: dict[str, Any], days: Days) -> dict[Any, float]:
    """By seed. With a year, their mean is that year's cost of charging and service for each day of service."""
    if not case["tariff"]:
        return {day["seed"]: day["total_cost"] for day in days}
    year, equipment = _year_cost(case, days), case["equipment"]
    fixed = equipment["cost"] + equipment["drivers"]
    return {seed: (cost - fixed) / equipment["days"] for seed, cost in year.by_seed.items()} if year else {}


# What to buy


def _answers(cases: _Cases, keys: Sequence[str], agents: Sequence[str], target: ServiceTarget) -> list[Any]:
    """One for each agent and set of conditions. Each agent in a priced case also gets `misses` and `reached`."""
    answers, target_setters = [], list[str]()
    if target.min_punctuality is None:
        target_setters = ["fcfs"] if "fcfs" in agents else list(agents)
    for conditions, own in _by_conditions([case for case in cases if case["equipment"]], keys):
        in_force = target_in_force(target, own)
        for case in own:
            for name, agent in case["agents"].items():
                agent |= _judged(case, name, in_force)
        about = {"conditions": conditions, "target": in_force.model_dump()}
        answers += [{"agent": name, **about, **_choice(own, name, in_force, target_setters)} for name in agents]
    return answers


def equipment_keys(keys: Sequence[str]) -> list[str]:
    """Those of the varied keys of which less is cheaper to buy."""
    return [key for key in keys if key.rpartition(".")[2] in _EQUIPMENT]


def _by_conditions(cases: _Cases, keys: Sequence[str]) -> list[tuple[Values, list[dict[str, Any]]]]:
    """The cases in groups, each with the values of the keys that buy nothing.

    Where standby buses wait is a choice. The weather is none, even where an imported town gets more buses for it.
    """
    choices = [*equipment_keys(keys), *(key for key in keys if key.startswith("standby"))]
    choices += [key for key in keys if not key.startswith(("weather", "year")) and _changes_what_is_bought(cases, key)]
    conditions = [key for key in keys if key not in choices]
    groups: dict[Any, tuple[Values, list[dict[str, Any]]]] = {}
    for case in cases:
        values = {key: case["values"][key] for key in conditions}
        groups.setdefault(hashable(values), (values, []))[1].append(case)
    return list(groups.values())


def _changes_what_is_bought(cases: _Cases, key: str) -> bool:
    bought = defaultdict(set)
    for case in cases:
        bought[hashable(case["values"] | {key: None})].add(hashable(case["equipment"]["bought"]))
    return any(len(kinds) > 1 for kinds in bought.values())


def _judged(case: dict[str, Any], name: str, target: ServiceTarget) -> dict[str, Any]:
    """What an agent misses on the sweep's own days, or else on the further ones, and the worse figures of the two."""
    agent = case["agents"][name]
    own, further = reached(agent["episodes"], case["hardest_month"]), further_reached(agent["further"]["episodes"])
    later = [x if x == FAILED else f"{x} on further days" for x in misses(target, further, agent["further"]["failed"])]
    missed = misses(target, own, len(agent["failures"])) or later
    is_unfinished = _days_played(case, name) < case["planned_days"] or not (agent["year"] or agent["failures"])
    return {
        "misses": ["not judged"] if case["outdated"] or is_unfinished else missed,
        "reached": worst_of(own, further),
    }


def _choice(cases: _Cases, name: str, target: ServiceTarget, target_setters: Sequence[str]) -> dict[str, Any]:
    """An agent's answer. It also waits for the days of the agents whose punctuality sets the target."""
    nothing: dict[str, Any] = {"values": None, "within_noise": []}
    if any(case["outdated"] for case in cases):
        return nothing | {"verdict": "outdated"}
    if any(_days_played(case, own) < case["planned_days"] for case in cases for own in (name, *target_setters)):
        return nothing | {"verdict": "unfinished"}
    good = [case for case in cases if not case["agents"][name]["misses"]]
    unjudged = sum(case["agents"][name]["misses"] == [FAILED] for case in cases)
    if not good:
        nearest = None if unjudged else _nearest_miss(cases, name, target, None)
        return nothing | {"verdict": "failed" if unjudged else "none", "nearest_miss": nearest}
    years = zip(good, _comparable_years(good, name), strict=True)
    (best, lowest), *others = sorted(years, key=lambda pair: fmean(pair[1].values()))
    agent = best["agents"][name]
    if len(agent["further"]["episodes"]) < len(FURTHER_SEEDS):
        return nothing | {"verdict": "unconfirmed", "candidate": best["values"]}
    extras = [_extra(case, *_comparable_years([case, best], name)) for case, _ in others]
    close = [x for x in extras if x["ci95"] is not None and x["difference"] <= x["ci95"]]
    return {
        "verdict": "confirmed",
        "values": best["values"],
        "days": len({day["seed"] for day in (*agent["episodes"], *agent["further"]["episodes"])}),
        "bought": best["equipment"]["bought"],
        "items": best["items"],
        "year": agent["year"],
        "within_noise": sorted(close, key=lambda other: other["difference"]),
        "unjudged": unjudged,
        "runner_up": _extra(*others[0], lowest) if others else None,
        "nearest_miss": _nearest_miss(cases, name, target, best),
    }


def _extra(case: dict[str, Any], own: dict[int, float], cheapest: dict[int, float]) -> dict[str, Any]:
    """A case's extra cost a year, from its costs by seed. The interval is paired, and one pair gives none."""
    difference = fmean(own.values()) - fmean(cheapest.values())
    return {
        "values": case["values"],
        "difference": difference if abs(difference) > ROUNDING * abs(fmean(cheapest.values())) else 0.0,
        "ci95": half_width([own[seed] - cheapest[seed] for seed in own.keys() & cheapest.keys()]),
    }


def _nearest_miss(cases: _Cases, name: str, target: ServiceTarget, best: Any) -> dict[str, Any] | None:
    """Of the cases that miss a limit and cost less than any `best`, that whose worst miss is the smallest."""
    missing = []
    for case in cases:
        agent = case["agents"][name]
        margin = min(margins(dict(target), agent["reached"]).values(), default=0)
        if margin < 0 and agent["year"]:
            extra = _extra(case, *_comparable_years([case, best], name)) if best else {"values": case["values"]}
            if extra.get("difference", -1) < 0:
                missing.append((-margin, agent["year"]["cost"], extra))
    return min(missing, key=lambda miss: miss[:2])[2] if missing else None


# What control saves


def _savings(cases: _Cases, keys: Sequence[str], agents: Sequence[str]) -> list[dict[str, Any]]:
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


def _series(cases: _Cases, key: str) -> list[_Cases]:
    """The played cases that differ only in `key`, from the least equipment to the most. No limit is the most."""
    sizes, groups = _sizes([case["values"][key] for case in cases]), defaultdict(list)
    for case, size in sorted(zip(cases, sizes, strict=True), key=lambda pair: pair[1] or 0):
        if case["agents"] and size is not None:
            groups[hashable(case["values"] | {key: None})].append(case)
    return list(groups.values())


def _sizes(values: Sequence[Any]) -> list[float | None]:
    """How much each value buys. Shares cannot be ranked among plain numbers, so there they have no size."""
    numbers = [value if isinstance(value, int | float) else None for value in values]
    sizes = numbers if any(number is not None for number in numbers) else list(map(share_in, values))
    return [math.inf if value is None else size for value, size in zip(values, sizes, strict=True)]


def _savings_along(series: _Cases, key: str, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """The savings against each case in which FCFS has no flat or failed day, and is worse with any less equipment."""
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


def _has_no_more(case: dict[str, Any], than: dict[str, Any]) -> bool:
    """Whether it buys no more of anything. In an imported town, a smaller battery may need more buses."""
    own, other = case["equipment"], than["equipment"]
    return not (own and other) or all(amount <= other["bought"][name] for name, amount in own["bought"].items())


class _Days:
    """One agent's days along a series of cases. `costs` has a row for each case, and a column for each seed."""

    def __init__(self, series: _Cases, name: str, seeds: Sequence[int]) -> None:
        agents = [case["agents"].get(name, {}) for case in series]
        by_seed = [_day_costs(case, agent.get("episodes", ())) for case, agent in zip(series, agents, strict=True)]
        self.costs = np.array([[own.get(seed, np.nan) for seed in seeds] for own in by_seed])
        self.flat = np.array([bool(agent.get("flat_days")) for agent in agents])
        self.failed = np.array([bool(agent.get("failures")) for agent in agents])
        self.missed = np.array([bool(agent.get("misses")) for agent in agents])


class _Comparison:
    """By case: an agent's cost less a reference's, paired by seed. Fewer than two pairs show nothing either way.

    The agent is `worse` where the whole interval lies above a negligible difference, and else `not_worse`. It is
    `good_enough` only where none of the interval does, and no day was flat, failed or missed the target.
    """

    def __init__(self, days: _Days, reference: Any) -> None:
        differences = days.costs - reference
        self._pairs = np.count_nonzero(~np.isnan(differences), axis=1)
        count = np.maximum(self._pairs, 2)
        self._mean = np.nansum(differences, axis=1) / count
        variance = np.nansum((differences - self._mean[:, None]) ** 2, axis=1) / (count - 1)
        self._width = student_t(count - 1) * np.sqrt(variance / count)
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
