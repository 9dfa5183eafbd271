"""Keeping a line's reserve when a sweep changes its battery or the energy of its lap.

A bus must leave with `min_soc`, which covers the longest lap and a reserve. All three are shares of the battery. So a
`min_soc` that was right for one battery lets a smaller one run flat, and wastes a part of a larger one.
"""

import math
from collections.abc import Iterable
from typing import Any

from ebus_gym.scenario import Scenario
from ebus_gym.scenario._keys import places_of
from ebus_gym.scenario._reserve import most_lap_kwh
from ebus_gym.scenario._schema import Line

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
