"""The observation's layout. A stored policy is bound to it, so a change needs a new environment id."""

from collections import namedtuple
from typing import Any

import numpy as np
from gymnasium.spaces import Box

FEATURES: tuple[str, ...] = (
    # the decision
    "decides_travel",
    "decides_hold",
    "decides_charge",
    "travel_for_headway",
    "hold_for_headway",
    "charge_for_target",
    # headways
    "headway",
    "departure_gap",
    "arrival_slack",
    "ahead_headway",
    "behind_headway",
    "ahead_gap",
    "behind_gap",
    # the battery
    "soc",
    "soc_over_target",
    "laps_over_minimum",
    "fleet_soc_over_target",
    # the link and its passengers
    "link_min",
    "link_range",
    "to_terminal",
    "boarding",
    "next_stop_demand",
    "line_demand",
    "demand_now",
    "traffic_now",
    "traffic_sigma",
    "load",
    "left_behind",
    # the chargers
    "charger_wait",
    "charger_unbooked",
    "buses_at_terminal",
    "chargers_up",
    "chargers_up_soon",
    "peak_premium",
    # the next buses due at the terminal, on all lines
    "due1_time",
    "due1_charge",
    "due1_headway",
    "due2_time",
    "due2_charge",
    "due2_headway",
    "due3_time",
    "due3_charge",
    # this bus's next visit to the terminal, and its neighbours there
    "own_charge",
    "before1_gap",
    "before1_charge",
    "before2_gap",
    "before2_charge",
    "after1_gap",
    "after1_charge",
    # the day
    "time_of_day",
    "warmup",
    "laps_left",
    "price_now",
    "price_next_hour",
    "price_later",
    # the network
    "line_strain",
    "charger_load",
    "hold_scale",
    "charge_scale",
)
"""The name of each entry of an observation; docs/environments.md defines them."""

BOUND = 8.0
"""Every feature is clipped to plus or minus this."""

F: Any = namedtuple("F", FEATURES)(*range(len(FEATURES)))
"""Each feature's index, in a form that numba reads as constants."""


def observation_space() -> Any:
    return Box(-BOUND, BOUND, (len(FEATURES),), np.float32)
