"""A benchmark in figures: means with 95% intervals, and comparisons that are paired by seed.

Agents meet the same traffic and passengers on the same seed, so the difference between two of them on each day varies
far less than their costs do.
"""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

from ebus_gym.experiments.benchmark import Results
from ebus_gym.experiments.days import MOST_NAMED_DAYS, Day, is_flat, is_window_peak

BASELINE = "fcfs"
REFERENCES = (BASELINE, "milp")
"""The agents with which the others are compared: the baseline and the expert."""
ROUNDING = 1e-9
"""A difference below this share of a cost is none."""
_WORST_DAYS = 3


def student_t(freedom: Any) -> Any:
    """The 97.5% quantile, for a number of degrees of freedom or an array of them."""
    from scipy.special import stdtrit  # SciPy is slow to import

    return stdtrit(freedom, 0.975)


def half_width(values: Sequence[float]) -> float | None:
    """Half the width of the 95% interval of the mean. One value has none."""
    return float(student_t(len(values) - 1)) * stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None


def summarize(results: Results, references: Sequence[str] = REFERENCES) -> dict[str, Any]:
    """Work out a benchmark's statistics, as `ebus benchmark --json` prints them.

    Args:
        results: From `run_benchmark` or `load_results`.
        references: The agents with which each other one is compared, if they played.

    Returns:
        The `format` and `format_version`, the `scenario`'s name and `currency`, the `env_id`, whether the days are
        `outdated` by a correction of the model, the `ranking`, and by name the `agents`.

        The `ranking` lists each `agent` that finished a day, from the lowest mean `cost` up, on the days that all of
        them finished. Each has the keys of `versus`, against the first. With no such day it is empty.

        Each of the `agents` has these keys, and only its finished days count:

        - `mean`, `ci95`: by metric, the mean and half the width of its 95% interval, which is None for one day.
          A year's `date` and its `peak_kw/..` in each window have no mean.
        - `partial`: by each metric that only some days have, their number `days`, its `mean` and its `ci95`.
        - `versus`: by reference, the total cost less the reference's on the `days` that both finished. It has the
          `difference` with its `ci95`, both also as `percent` and `percent_ci95`, and the `win_rate` from 0 to 1.
        - `lowest_soc`, `flat_days`: the lowest charge of all days, and the number of days with a flat battery.
        - `flat_buses`: the `Day.flat_buses` of the first five such days, each with its `seed`.
        - `episodes`, `worst_days`, `failures`: each day's `seed`, with its metrics; with its `total_cost`, for the
          three dearest; and with its `error`, for those that failed.
        - `decision_us`: the mean time for a decision, in microseconds.
        - `fitted_to`: only if it was fitted to other scenarios than this one, their names.
    """
    return {
        "format": "ebus-gym-summary",
        "format_version": 1,
        "scenario": results.scenario.name,
        "currency": results.scenario.currency,
        "env_id": results.env_id,
        "outdated": results.is_outdated,
        "ranking": _ranking(results),
        "agents": {name: _agent_summary(results, name, references) for name in results.days},
    }


def _ranking(results: Results) -> list[dict[str, Any]]:
    finished = {name: days for name, days in results.days.items() if days}
    if not finished or not (seeds := set.intersection(*map(set, finished.values()))):
        return []
    shared = {name: {seed: days[seed] for seed in sorted(seeds)} for name, days in finished.items()}
    costs = {name: fmean(day.metrics["total_cost"] for day in days.values()) for name, days in shared.items()}
    names = sorted(costs, key=costs.__getitem__)
    ranking = [{"agent": name, "cost": costs[name], **_paired(shared[name], shared[names[0]])} for name in names]
    return [x if x["difference"] > ROUNDING * abs(x["cost"]) else x | {"difference": 0.0} for x in ranking]


def _agent_summary(results: Results, name: str, references: Sequence[str]) -> dict[str, Any]:
    days = results.days[name]
    episodes = episodes_of(days)
    metrics = dict.fromkeys(key for episode in episodes for key in episode if key not in ("seed", "date"))
    columns = {key: [day[key] for day in episodes if key in day] for key in metrics if not is_window_peak(key)}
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


def episodes_of(days: dict[int, Day]) -> list[dict[str, Any]]:
    """Each day's seed and metrics, in the order of the seeds."""
    return [{"seed": seed, **days[seed].metrics} for seed in sorted(days)]


def flat_summary(days: dict[int, Day]) -> dict[str, Any]:
    """How many days had a flat battery, and the buses of the first that name them."""
    flat = [days[seed] for seed in sorted(days) if is_flat(days[seed].metrics)]
    named = [day for day in flat if day.flat_buses][:MOST_NAMED_DAYS]
    return {
        "flat_days": len(flat),
        "flat_buses": [{"seed": day.seed, **bus} for day in named for bus in day.flat_buses],
    }


def _paired(days: dict[int, Day], reference: dict[int, Day]) -> dict[str, Any]:
    """The total cost less the reference's, on the seeds that both finished."""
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
