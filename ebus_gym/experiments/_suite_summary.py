"""A suite in figures: each agent's cost relative to FCFS, and its score between FCFS and the expert."""

import math
from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean
from typing import Any, NamedTuple

from ebus_gym.experiments._results import Results
from ebus_gym.experiments._statistics import REFERENCES, flat_summary, half_width
from ebus_gym.experiments._suite import unplayed_scenarios

BASELINE, EXPERT = REFERENCES
Suite = Mapping[str, Results]


class _Estimate(NamedTuple):
    """A figure of one agent on one scenario."""

    value: float
    errors: dict[int, float]
    """By seed: that day's pull on the value, to first order. Their mean is 0."""


def _paired_costs(results: Results, *agents: str) -> list[dict[int, float]]:
    """For each of these agents, by seed: the total cost of the days that all of them finished."""
    days = [results.days.get(agent, {}) for agent in agents]
    seeds = sorted(set(days[0]).intersection(*days))
    return [{seed: own[seed].metrics["total_cost"] for seed in seeds} for own in days]


def _score(results: Results, agent: str) -> _Estimate | None:
    """100 × the agent's mean saving over the expert's."""
    baseline, expert, own = _paired_costs(results, BASELINE, EXPERT, agent)
    if not own or (scale := fmean(baseline[seed] - expert[seed] for seed in own)) <= 0:
        return None
    ratio = fmean(baseline[seed] - own[seed] for seed in own) / scale
    errors = {seed: baseline[seed] - own[seed] - ratio * (baseline[seed] - expert[seed]) for seed in own}
    return _Estimate(100 * ratio, {seed: 100 * error / scale for seed, error in errors.items()})


def _ratio(results: Results, agent: str) -> _Estimate | None:
    """The agent's mean cost over FCFS's. That means nothing unless FCFS's is above 0."""
    baseline, own = _paired_costs(results, BASELINE, agent)
    if not own or (scale := fmean(baseline.values())) <= 0:
        return None
    ratio = fmean(own.values()) / scale
    return _Estimate(ratio, {seed: (own[seed] - ratio * baseline[seed]) / scale for seed in own})


def _logarithm(ratio: _Estimate) -> _Estimate:
    return _Estimate(math.log(ratio.value), {seed: error / ratio.value for seed, error in ratio.errors.items()})


def _half_width_of_mean(estimates: list[_Estimate]) -> float | None:
    """Scenarios that share a seed may share its luck, so their errors are added up by seed."""
    by_seed, count = defaultdict[int, float](float), len({seed for one in estimates for seed in one.errors})
    for one in estimates:
        for seed, error in one.errors.items():
            by_seed[seed] += error * count / len(one.errors) / len(estimates)
    return half_width(list(by_seed.values())) if all(len(one.errors) > 1 for one in estimates) else None


def _geometric_mean(ratios: list[_Estimate]) -> tuple[float, list[float] | None]:
    """With the ends of its 95% interval. There is none from one seed, or if it is too wide for a number."""
    logarithms = list(map(_logarithm, ratios))
    mean, width = fmean(one.value for one in logarithms), _half_width_of_mean(logarithms)
    try:
        return math.exp(mean), None if width is None else [math.exp(mean - width), math.exp(mean + width)]
    except OverflowError:
        return math.exp(mean), None


def _why_no_mean(compared: list[str], ratios: Mapping[str, _Estimate]) -> str | None:
    """Leaving out a scenario for one agent would make failing there pay, so then it gets no mean at all."""
    if not compared:
        return "no scenario can be compared"
    if lacking := [name for name in compared if name not in ratios]:
        return f"it has no finished day to compare on {', '.join(lacking)}"
    if free := [name for name in compared if ratios[name].value <= 0]:
        return f"it costs 0 or less on {', '.join(free)}, which a geometric mean cannot take"
    return None


def _relative_cost(suite: Suite, compared: list[str], agent: str) -> dict[str, Any]:
    ratios = {name: ratio for name in compared if (ratio := _ratio(suite[name], agent))}
    why_none = _why_no_mean(compared, ratios)
    mean, ends = (None, None) if why_none else _geometric_mean(list(ratios.values()))
    has_worst = agent != BASELINE and bool(ratios) and len(ratios) == len(compared)
    return {
        "relative_cost": mean,
        "relative_cost_interval": ends,
        "relative_cost_worst": max(ratios, key=lambda name: ratios[name].value) if has_worst else None,
        "relative_cost_wins": sum(ratio.value < 1 for ratio in ratios.values()),
        "relative_costs": {name: ratios[name].value if name in ratios else None for name in suite},
        "relative_cost_missing": why_none,
    }


def _scores(suite: Suite, scored: list[str], agent: str) -> dict[str, Any]:
    """An agent that lacks a scored scenario has no overall score, or failing would raise it."""
    scores = {name: score for name in scored if (score := _score(suite[name], agent))}
    whole = bool(scores) and len(scores) == len(scored)
    return {
        "score": fmean(score.value for score in scores.values()) if whole else None,
        "ci95": _half_width_of_mean(list(scores.values())) if whole else None,
        "worst": min(scores, key=lambda name: scores[name].value) if whole and agent not in REFERENCES else None,
        "scores": {name: scores[name].value if name in scores else None for name in suite},
    }


def _how_it_played(suite: Suite, agent: str) -> dict[str, Any]:
    times_us = [fmean(day.decision_us for day in days.values()) for x in suite.values() if (days := x.days.get(agent))]
    by_scenario = {
        name: {"failed_days": len(results.failures.get(agent, {})), **flat_summary(results.days.get(agent, {}))}
        for name, results in suite.items()
    }
    return {
        "decision_us": fmean(times_us) if times_us else None,
        "fitted_to": next((x.fitted_elsewhere[agent] for x in suite.values() if agent in x.fitted_elsewhere), []),
        "failed_days": sum(own["failed_days"] for own in by_scenario.values()),
        "flat_days": sum(own["flat_days"] for own in by_scenario.values()),
        "by_scenario": by_scenario,
    }


def summarize_suite(suite: Suite) -> dict[str, Any]:
    """What `ebus benchmark --suite --json` prints; docs/results.md describes it."""
    unplayed = dict.fromkeys(unplayed_scenarios(suite), "not played yet")
    uncompared, unscored = dict(unplayed), dict(unplayed)
    for name, results in suite.items():
        if _ratio(results, BASELINE) is None:
            uncompared[name] = "fcfs costs 0 or less" if results.days.get(BASELINE) else "fcfs has no finished day"
        if _score(results, EXPERT) is None:
            paired = results.days.get(BASELINE, {}).keys() & results.days.get(EXPERT, {}).keys()
            unscored[name] = "milp is not below fcfs on these days" if paired else "fcfs and milp have no day in common"
    compared, scored = ([name for name in suite if name not in left_out] for left_out in (uncompared, unscored))
    agents = dict.fromkeys(agent for results in suite.values() for agent in results.days)
    return {
        "format": "ebus-gym-suite-summary",
        "format_version": 1,
        "env_id": next((results.env_id for results in suite.values()), None),
        "outdated": any(results.is_outdated for results in suite.values()),
        "compared": compared,
        "uncompared": uncompared,
        "scenarios": scored,
        "unscored": unscored,
        "agents": {
            agent: _relative_cost(suite, compared, agent) | _scores(suite, scored, agent) | _how_it_played(suite, agent)
            for agent in agents
        },
    }
