"""What control saves: equipment that FCFS needs and another agent does not."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ebus_gym.experiments._cases import hashable
from ebus_gym.experiments._statistics import student_t
from ebus_gym.scenario._keys import share_in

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
