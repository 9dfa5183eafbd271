"""A sweep's cases: the combinations of some keys' values, and the scenario that each of them gives."""

import json
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any

import numpy as np

from ebus_gym._errors import InputError
from ebus_gym.experiments._reserve import changed_min_socs, with_reserve_kept
from ebus_gym.experiments._results import Results
from ebus_gym.experiments._target import ServiceTarget
from ebus_gym.scenario import AnyScenario, CityScenario, Scenario, remake_town
from ebus_gym.scenario._keys import places_of, with_values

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
