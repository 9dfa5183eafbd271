"""A sweep's cases: the combinations of some keys' values, and the scenario that each of them gives."""

import json
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from statistics import fmean
from typing import Any

import numpy as np
from pydantic import Field

from ebus_gym.errors import InputError, OptionSet
from ebus_gym.experiments.logs import is_flat
from ebus_gym.experiments.results import Results
from ebus_gym.ids import EVALUATION_SEEDS
from ebus_gym.scenario import AnyScenario, CityScenario, Scenario, places_of, remake_town, with_values
from ebus_gym.scenario.terminal import Line, most_lap_kwh

# PART: The service that a sweep's answer must give.

HARD_DAY_IN = 20
"""A hard day is the hardest of so many. Two in a row then come about once a year."""
RARE_DAY_IN = 50
FURTHER_SEEDS = EVALUATION_SEEDS[-150:]
"""The days that confirm an answer. What happens on 1 day in 50 shows on them with a chance of 95%."""
FAILED = "failed days"
_PUNCTUALITY_MARGIN = 0.01
Agent = dict[str, Any]
"""As in a benchmark's summary."""
Days = Sequence[Mapping[str, float]]
"""Each day's metrics."""


class ServiceTarget(OptionSet):
    """What a combination must give to be a sweep's answer. A limit applies only where the scenario has its metric."""

    min_punctuality: float | None = Field(default=None, ge=0, le=1)
    """The mean share on time. Unset: one point under the best that FCFS reaches in the sweep."""
    max_stranded: float = Field(default=0, ge=0)
    """The mean number of buses a day that run flat. On the terminal model, the share of days on which any does."""
    min_soc: float = Field(default=0, ge=0, le=1)
    """The lowest charge of any bus on any day."""
    max_shortfall: float = Field(default=0.01, ge=0, le=1)
    """In a town: the share of its battery that any bus may lack on its worst morning."""
    max_below_reserve: float = Field(default=0.01, ge=0, le=1)
    """In a town: the share of its battery by which any bus may fall below its reserve on two hard days in a row.

    It is not 0, because a bus that charges just enough to arrive with its reserve often has a hair less.
    """


def target_in_force(target: ServiceTarget, cases: Sequence[dict[str, Any]]) -> ServiceTarget:
    """With the punctuality set, if these cases have one. Without FCFS, the best of all agents counts."""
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


def stranded(days: Days) -> float:
    """Buses in all. The terminal model counts a day with a flat battery as one."""
    return sum(day.get("stranded", is_flat(day)) for day in days)


def _battery_misses(target: ServiceTarget, days: Days, out_of: int, short_mornings: int) -> dict[str, bool]:
    """`days` are those played so far `out_of` so many. No day that is still to come can undo a miss."""
    short = sum(day.get("worst_shortfall", 0) > target.max_shortfall for day in days)
    below_reserve = sum(day.get("next_day_margin", 0) < -target.max_below_reserve for day in days)
    return {
        "stranded": stranded(days) > target.max_stranded * out_of,
        "lowest charge": any(max(day["min_soc"], 0) < target.min_soc for day in days),
        "shortfall": short > short_mornings,
        "reserve": below_reserve > out_of // HARD_DAY_IN,
    }


def misses(target: ServiceTarget, days: Days, failed: int) -> list[str]:
    """What keeps a sweep's own days from meeting the target."""
    is_late = bool(days) and fmean(day.get("punctuality", 1) for day in days) < (target.min_punctuality or 0)
    missed = {"punctuality": is_late, **_battery_misses(target, days, len(days), 0), FAILED: failed > 0}
    return [name for name, is_missed in missed.items() if is_missed]


def further_misses(target: ServiceTarget, days: Days, failed: int) -> list[str]:
    """What the further days show so far. Among so many, a rare short morning is allowed, but no more stranding."""
    count = len(FURTHER_SEEDS)
    missed = _battery_misses(target, days, count, count // RARE_DAY_IN) | {FAILED: failed > 0}
    return [name for name, is_missed in missed.items() if is_missed]


# PART: Keeping a line's reserve when a sweep changes its battery or the energy of its lap.
#
# A bus must leave with `min_soc`, which covers the longest lap and a reserve. All three are shares of the battery. So a
# `min_soc` that was right for one battery lets a smaller one run flat, and wastes a part of a larger one.

_USUAL_MIN_SOC: float = Line.model_fields["min_soc"].default
"""An import gives no line less, and neither does a sweep, unless its scenario had less."""


def _lap_share(scenario: Scenario, line: Line) -> float:
    return most_lap_kwh(scenario, line) * scenario.randomize.energy[1] / line.battery_kwh


def _energy_settings(scenario: Scenario, line: Line) -> tuple[Any, ...]:
    links_kwh = [(stop.energy_at_t_min_kwh, stop.energy_at_t_max_kwh) for stop in line.stops]
    return line.battery_kwh, line.auxiliary_kw, links_kwh, scenario.randomize.energy


def _min_soc(base: Scenario, varied: Scenario, index: int) -> float:
    """For one line. If the base had no reserve, its `min_soc` did not come from the lap, and stays."""
    before, after = base.lines[index], varied.lines[index]
    if _energy_settings(base, before) == _energy_settings(varied, after):
        return before.min_soc
    old_share, new_share = _lap_share(base, before), _lap_share(varied, after)
    reserve = before.min_soc - old_share
    if reserve < -1e-9 or math.isclose(old_share, new_share):
        return before.min_soc
    rounded_up = math.ceil(1000 * (new_share + reserve) - 1e-6) / 1000
    return min(max(rounded_up, min(before.min_soc, _USUAL_MIN_SOC)), 1.0)


def with_reserve_kept(base: Scenario, varied: Scenario, keys: Iterable[str]) -> Scenario:
    """`varied` is `base` with `keys` changed. A `min_soc` that one of them sets stays as it is set."""
    places = {place for key in keys for place in places_of(base, key)}
    lines = list(varied.lines)
    for index, line in enumerate(lines):
        if not places & {("lines",), ("lines", index), ("lines", index, "min_soc")}:
            lines[index] = line.model_copy(update={"min_soc": _min_soc(base, varied, index)})
    return varied.model_copy(update={"lines": tuple(lines)})


def changed_min_socs(before: Scenario, after: Scenario) -> dict[str, float]:
    """By a sweep's key: those of `after` that differ."""
    pairs = zip(before.lines, after.lines, strict=True)
    return {f"lines.{new.name}.min_soc": new.min_soc for old, new in pairs if new.min_soc != old.min_soc}


# PART: A sweep's cases: the combinations of some keys' values, and the scenario that each of them gives.

_MOST_CASES = 10_000
Values = dict[str, Any]


@dataclass
class Case:
    """One combination. It has `results`, or else an `error` that says why it is no valid scenario."""

    values: Values
    results: Results | None = None
    error: str | None = None
    followed: dict[str, float] = field(default_factory=dict)
    """By key: each `min_soc` that changed with `values`, so that its line keeps its reserve."""
    not_followed: dict[str, float] = field(default_factory=dict)
    """Those that would change, had an older release not begun this case without that."""
    target: ServiceTarget = field(default_factory=ServiceTarget)
    """The one that its sweep was asked to meet."""
    planned_days: int = 1
    """Those that each agent was asked to play. With fewer, the sweep gives no answer."""
    further: Results | None = None
    """The days that were played to confirm it as an answer."""
    play_further: Callable[["Case", str, ServiceTarget], None] | None = field(default=None, repr=False, compare=False)
    """Plays an agent's further days, until they miss a target. A case that was read from a folder has no agents."""


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else "none" if value is None else json.dumps(value, ensure_ascii=False)


def settings_text(values: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {value_text(value)}" for key, value in values.items()]


def hashable(value: Any) -> Hashable:
    """Equal for equal JSON values, such as 300 and 300.0."""
    if isinstance(value, dict):
        return frozenset((key, hashable(part)) for key, part in value.items())
    return tuple(map(hashable, value)) if isinstance(value, list) else value


def _as_stored(key: str, value: Any) -> Any:
    try:
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        return json.loads(json.dumps(plain, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"The values of {key} must be finite numbers, text, lists or tables: {error}.") from error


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


def combinations_of(scenario: AnyScenario, vary: Mapping[str, Iterable[Any]]) -> list[Values]:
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


class Variations:
    """The scenarios that combinations of values make of one scenario."""

    def __init__(self, base: AnyScenario) -> None:
        self._base = base
        self._remade: dict[Hashable, CityScenario] = {}

    def case(self, values: Values, env_id: str, stored: AnyScenario | None) -> Case:
        """With no days yet. One that was begun with a `stored` scenario goes on as it began."""
        try:
            if isinstance(self._base, Scenario):
                return _terminal_case(self._base, values, env_id, stored)
            return Case(values, Results(stored or self._town(self._base, values), env_id))
        except InputError as error:
            return Case(values, error=str(error))

    def _town(self, base: CityScenario, values: Values) -> Any:
        """An imported town is made anew for its vehicles and weather first. The other keys then change that town."""
        shaping = {key: value for key, value in values.items() if shapes_the_fleet(key)}
        if base.imported is None or not shaping:
            return with_values(base, values)
        if hashable(shaping) not in self._remade:
            self._remade[hashable(shaping)] = remake_town(with_values(base, shaping))
        town = self._remade[hashable(shaping)]
        return with_values(town, {key: x for key, x in values.items() if key not in shaping and _has_key(town, key)})


def shapes_the_fleet(key: str) -> bool:
    """Whether an import would choose other duties, buses and sites for another value of this key."""
    return key.partition(".")[0] in ("vehicles", "weather")


def _has_key(town: CityScenario, key: str) -> bool:
    """With a larger battery, it may no longer have the site that a key names."""
    try:
        return bool(places_of(town, key))
    except InputError:
        return False


def _terminal_case(base: Scenario, values: Values, env_id: str, stored: AnyScenario | None) -> Case:
    varied = with_values(base, values)
    wanted = with_reserve_kept(base, varied, values)
    played = varied if stored == varied else wanted
    followed, not_followed = changed_min_socs(varied, played), changed_min_socs(played, wanted)
    return Case(values, Results(played, env_id), followed=followed, not_followed=not_followed)
