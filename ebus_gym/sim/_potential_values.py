"""What the shaping's potential knows of a scenario, worked out once."""

from functools import lru_cache
from typing import Any

import numpy as np

from ebus_gym.scenario import Scenario
from ebus_gym.scenario._estimates import estimate_lap
from ebus_gym.sim._network import network_of
from ebus_gym.sim._potential import Values
from ebus_gym.sim._state import NO_TRIP, NOBODY, Arrays

_STRAINED = (0.96, 1.02)
"""As a line's fastest cycle rises through these shares of what its headway allows, a delay comes to last."""


def _kwh_to_go(network: Arrays) -> Any:
    following, link_kwh = network.calls["following"].tolist(), network.calls["link_kwh"].tolist()
    to_go = [0.0] * len(following)
    for call in reversed(range(len(following))):
        if following[call] != NO_TRIP:
            to_go[call] = link_kwh[following[call]] + to_go[following[call]]
    return np.array(to_go)


@lru_cache(maxsize=8)
def values_of(scenario: Scenario) -> Values:
    network = network_of(scenario)
    lines, settings, start = network.lines, network.settings[0], network.start_buses
    fastest_s, allowed_s = lines["run_s"] + lines["layover_s"], lines["buses"] * lines["headway_s"]
    cycle_s = np.maximum(fastest_s, allowed_s)
    strain = np.interp(np.maximum(fastest_s / allowed_s, settings["charger_load"]), _STRAINED, (0, 1))
    strain[lines["timetabled"] != 0] = 0
    by_line = {
        "cycle_s": cycle_s,
        "strain": strain,
        "per_delay_s": strain * settings["headway_price"] * lines["headway_s"] * lines["stops"] / cycle_s,
        "charge_s": [estimate_lap(scenario, line).charge_s for line in scenario.lines],
    }
    to_go, timetabled = _kwh_to_go(network), start["call"] != NOBODY
    steady_kwh = (lines["lap_kwh"] * settings["day_s"] / cycle_s)[start["line"]]
    duty_kwh = np.where(timetabled, to_go[start["call"] * timetabled], steady_kwh)
    table = np.zeros(len(lines), [(name, np.float64) for name in by_line])
    for name, column in by_line.items():
        table[name] = column
    return Values(table, to_go, duty_kwh)
