"""Means with 95% intervals, and paired comparisons."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

from ebus_gym.experiments.days import Day
from ebus_gym.experiments.logs import MOST_NAMED_DAYS, is_flat
from ebus_gym.experiments.results import Results

REFERENCES = ("fcfs", "milp")
_WORST_DAYS = 3
_SMALL_T = (12.7062, 4.3027, 3.1824, 2.7764, 2.5706)


def student_t(freedom: int) -> float:
    """The 97.5% quantile, to 0.001 (Abramowitz and Stegun, 26.7.5)."""
    if freedom <= len(_SMALL_T):
        return _SMALL_T[freedom - 1]
    return sum(term / freedom**power for power, term in enumerate((1.959964, 2.372271, 2.822499, 2.555850, 1.589534)))


def half_width(values: Sequence[float]) -> float | None:
    """Of the 95% interval of the mean. One value has none."""
    return student_t(len(values) - 1) * stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None


def _paired(days: dict[int, Day], reference: dict[int, Day]) -> dict[str, Any]:
    """Total cost less the reference's, on the seeds that both finished."""
    seeds = sorted(days.keys() & reference.keys())
    theirs = [reference[seed].metrics["total_cost"] for seed in seeds]
    differences = [days[seed].metrics["total_cost"] - cost for seed, cost in zip(seeds, theirs, strict=True)]
    width, scale = half_width(differences), abs(fmean(theirs))
    return {
        "days": len(seeds),
        "difference": fmean(differences),
        "ci95": width,
        "percent": 100 * fmean(differences) / scale if scale else None,
        "percent_ci95": 100 * width / scale if scale and width is not None else None,
        "win_rate": fmean(difference < 0 for difference in differences),
    }


def flat_summary(days: dict[int, Day]) -> dict[str, Any]:
    """How many days had a flat battery, and the buses of the first that name them."""
    flat = [days[seed] for seed in sorted(days) if is_flat(days[seed].metrics)]
    named = [day for day in flat if day.flat_buses][:MOST_NAMED_DAYS]
    return {
        "flat_days": len(flat),
        "flat_buses": [{"seed": day.seed, **bus} for day in named for bus in day.flat_buses],
    }


def _agent_summary(results: Results, name: str, references: Sequence[str]) -> dict[str, Any]:
    days = results.days[name]
    episodes = [{"seed": seed, **days[seed].metrics} for seed in sorted(days)]
    keys = dict.fromkeys(key for episode in episodes for key in episode if key != "seed")
    columns = {key: [episode[key] for episode in episodes if key in episode] for key in keys}
    whole = {key: values for key, values in columns.items() if len(values) == len(days)}
    worst = sorted(episodes, key=lambda episode: -episode["total_cost"])[:_WORST_DAYS]
    return {
        "mean": {key: fmean(values) for key, values in whole.items()},
        "ci95": {key: half_width(values) for key, values in whole.items()},
        "partial": {
            key: {"days": len(values), "mean": fmean(values), "ci95": half_width(values)}
            for key, values in columns.items()
            if key not in whole
        },
        "lowest_soc": min(columns.get("min_soc", []), default=None),
        **flat_summary(days),
        "versus": {
            other: _paired(days, results.days[other])
            for other in references
            if other != name and days.keys() & results.days.get(other, {}).keys()
        },
        "worst_days": [{"seed": episode["seed"], "total_cost": episode["total_cost"]} for episode in worst],
        "decision_us": fmean(day.decision_us for day in days.values()) if days else None,
        "failures": [{"seed": seed, "error": f.error} for seed, f in sorted(results.failures[name].items())],
        **({"fitted_to": results.fitted_elsewhere[name]} if name in results.fitted_elsewhere else {}),
        "episodes": episodes,
    }


def summarize(results: Results, references: Sequence[str] = REFERENCES) -> dict[str, Any]:
    """What `ebus benchmark --json` prints; docs/results.md describes it."""
    return {
        "format": "ebus-gym-summary",
        "format_version": 1,
        "scenario": results.scenario.name,
        "env_id": results.env_id,
        "outdated": results.is_outdated,
        "agents": {name: _agent_summary(results, name, references) for name in results.days},
    }
