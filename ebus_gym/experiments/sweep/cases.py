"""A sweep's cases, and the service that a case must give to be its answer.

A *case* is one combination of the varied keys' values, with its days. The *target* is a set of limits, and a *miss* is
a limit that an agent's days break. A sweep's own days are too few to show rare trouble, so a case that would be an
answer is also played on *further days*. In a town with a year, those and the *hard days* are of its hardest month.
"""

import json
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, islice, product
from statistics import fmean
from typing import Any

import numpy as np
from pydantic import Field

from ebus_gym.errors import InputError, OptionSet
from ebus_gym.experiments.benchmark import Results
from ebus_gym.experiments.days import has_year, is_flat
from ebus_gym.ids import EVALUATION_SEEDS
from ebus_gym.scenario import AnyScenario, date_of, places_of
from ebus_gym.scenario.city import hardest_month, parse_date

HARD_DAY_IN = 20
"""A hard day is the hardest of so many. Two in a row then come about once a year."""
RARE_DAY_IN = 50
FURTHER_SEEDS = EVALUATION_SEEDS[-150:]
"""The days that confirm an answer. What happens on 1 day in 50 shows on them with a chance of 95%."""
FAILED = "failed days"
"""The miss of an agent that did not finish all its days."""
_MISSES = {
    "min_punctuality": "punctuality",
    "max_stranded": "stranded",
    "min_soc": "lowest charge",
    "max_shortfall": "shortfall",
    "max_below_reserve": "reserve",
}
_PUNCTUALITY_MARGIN = 0.01
_MOST_CASES = 10_000

Values = dict[str, Any]
"""By scenario key: its value in one combination, as JSON can hold it."""
Days = Sequence[Mapping[str, float]]
"""Each day's metrics."""


class ServiceTarget(OptionSet):
    """What a combination must give to be a sweep's answer. A limit applies only where the scenario has its metric."""

    min_punctuality: float | None = Field(default=None, ge=0, le=1)
    """The mean share on time. Unset: one point under the best that FCFS reaches in the sweep."""
    max_stranded: float = Field(default=0, ge=0)
    """The mean number of buses a day that run flat."""
    min_soc: float = Field(default=0, ge=0, le=1)
    """The lowest charge of any bus on any day, as a share of its battery."""
    max_shortfall: float = Field(default=0.01, ge=0, le=1)
    """In a town: the share of its battery that any bus may lack on its worst morning, rare ones aside."""
    max_below_reserve: float = Field(default=0.01, ge=0, le=1)
    """In a town: the share of its battery by which any bus may fall below its reserve on two hard days in a row.

    It is not 0, because a bus that charges just enough to arrive with its reserve often has a hair less.
    """


@dataclass
class Case:
    """One combination of a sweep. `summarize_sweep` takes a list of them."""

    values: Values
    """By varied key: its value here."""
    results: Results | None = None
    """Its benchmark, unless it has an `error`."""
    error: str | None = None
    """Why these values give no valid scenario."""
    followed: dict[str, float] = field(default_factory=dict)
    """By key: each `min_soc` that changed with `values`, so that its line keeps its reserve."""
    target: ServiceTarget = field(default_factory=ServiceTarget)
    """The one that its sweep was asked to meet."""
    planned_days: int = 1
    """How many each agent was asked to play. With fewer, the sweep gives no answer."""
    further: Results | None = None
    """The days that were played to confirm it as an answer."""
    play_further: Callable[["Case", str, ServiceTarget], None] | None = field(default=None, repr=False, compare=False)
    """Plays an agent's further days, until they miss a target. A case that was read from a folder has no agents."""


# Combinations


def combinations_of(scenario: AnyScenario, vary: Mapping[str, Iterable[Any]]) -> list[Values]:
    """Every combination of the values. Keys that the scenario lacks, or that overlap, are refused."""
    places = {key: set(places_of(scenario, key)) for key in vary}
    within = {key: {place[:end] for place in own for end in range(1, len(place) + 1)} for key, own in places.items()}
    for one, other in combinations(places, 2):
        if places[one] & within[other] or places[other] & within[one]:
            raise InputError(f"The keys {one} and {other} change the same value.")
    choices = {key: _choices(key, values) for key, values in vary.items()}
    if not choices or not all(choices.values()):
        raise InputError("A sweep needs at least one key, and at least one value for each.")
    if (count := math.prod(map(len, choices.values()))) > _MOST_CASES:
        raise InputError(f"These values make {count} combinations, and a sweep takes at most {_MOST_CASES}.")
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _choices(key: str, values: Iterable[Any]) -> list[Any]:
    """Of equal values, the first stays. It reads no further than the limit, however many there are."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key} needs a list of values, not {values!r}.")
    kept: dict[Hashable, Any] = {}
    for value in values:
        stored = _as_stored(key, value)
        kept.setdefault(hashable(stored), stored)
        if len(kept) > _MOST_CASES:
            raise InputError(f"{key} has too many values: a sweep takes at most {_MOST_CASES} combinations.")
    return list(kept.values())


def _as_stored(key: str, value: Any) -> Any:
    try:
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        return json.loads(json.dumps(plain, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"The values of {key} must be finite numbers, text, lists or tables: {error}.") from error


def hashable(value: Any) -> Hashable:
    """Equal for equal JSON values, such as 300 and 300.0."""
    if isinstance(value, dict):
        return frozenset((key, hashable(part)) for key, part in value.items())
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value, ensure_ascii=False)


def settings_text(values: Mapping[str, Any]) -> list[str]:
    """Each as `key = value`."""
    return [f"{key} = {value_text(value)}" for key, value in values.items()]


# Meeting the target


def target_in_force(target: ServiceTarget, cases: Sequence[dict[str, Any]]) -> ServiceTarget:
    """The target with its punctuality set, if these cases' summaries have one. Without FCFS, all agents count."""
    shares = [
        (name, agent["mean"]["punctuality"])
        for case in cases
        for name, agent in case["agents"].items()
        if "punctuality" in agent["mean"]
    ]
    if target.min_punctuality is not None or not shares:
        return target
    best = max([share for name, share in shares if name == "fcfs"] or [share for _, share in shares])
    return target.model_copy(update={"min_punctuality": max(round(best - _PUNCTUALITY_MARGIN, 3), 0)})


def reached(days: Days, hard_month: int | None) -> dict[str, float]:
    """By limit: the figure of a sweep's own days that is held against it, if they have one.

    A year's days are many, so a rare short morning is allowed. But its mild months do not make up for the hardest.
    """
    figures = _battery_figures(days, len(days), len(days) // RARE_DAY_IN if hard_month else 0)
    if days and "punctuality" in days[0]:
        figures = {"min_punctuality": fmean(day["punctuality"] for day in days)} | figures
    hard = [day for day in days if hard_month and parse_date(day["date"]).month == hard_month]
    return worst_of(figures, {x: y for x, y in _battery_figures(hard, len(hard), 0).items() if "reserve" in x})


def further_reached(days: Days) -> dict[str, float]:
    """The same for the further days so far. Among so many, a rare short morning is allowed, but no more stranding."""
    return _battery_figures(days, len(FURTHER_SEEDS), len(FURTHER_SEEDS) // RARE_DAY_IN)


def _battery_figures(days: Days, out_of: int, short_mornings: int) -> dict[str, float]:
    """`days` are those played so far `out_of` so many, of which `short_mornings` may lack energy in the morning.

    No day that is still to come can make a figure better.
    """
    if not days:
        return {}
    figures = {"max_stranded": stranded(days) / out_of, "min_soc": max(min(day["min_soc"] for day in days), 0)}
    for limit, metric, sign, excused in (
        ("max_shortfall", "worst_shortfall", 1, short_mornings),
        ("max_below_reserve", "next_day_margin", -1, out_of // HARD_DAY_IN),
    ):
        if counted := sorted((sign * day[metric] for day in days if metric in day), reverse=True)[excused:]:
            figures[limit] = counted[0]
    return figures


def worst_of(one: dict[str, float], other: dict[str, float]) -> dict[str, float]:
    """By limit: the worse of two figures."""
    return one | {x: (min if x.startswith("min") else max)(figure, one.get(x, figure)) for x, figure in other.items()}


def margins(target: Mapping[str, Any], figures: dict[str, float]) -> dict[str, float]:
    """By limit: what its figure has to spare. A miss is below 0."""
    limits = [name for name in figures if target[name] is not None]
    return {name: (figures[name] - target[name]) * (1 if name.startswith("min") else -1) for name in limits}


def misses(target: ServiceTarget, figures: dict[str, float], failed: int) -> list[str]:
    """What keeps days with these figures from meeting the target."""
    return [_MISSES[name] for name, x in margins(dict(target), figures).items() if x < 0] + [FAILED] * bool(failed)


def further_seeds(scenario: AnyScenario) -> Sequence[int]:
    """`FURTHER_SEEDS`, or with a year as many that play its hardest month."""
    if not has_year(scenario):
        return FURTHER_SEEDS
    month = hardest_month(scenario)
    hard = (seed for seed in reversed(EVALUATION_SEEDS) if date_of(scenario, seed).month == month)
    return list(islice(hard, len(FURTHER_SEEDS)))


def stranded(days: Days) -> float:
    """The buses that ran flat on all these days. A flat day that has no count of them counts as one."""
    return sum(day.get("stranded", is_flat(day)) for day in days)
