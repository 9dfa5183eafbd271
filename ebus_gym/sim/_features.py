"""The observation's layout. A stored policy is bound to it, so a change needs a new environment id."""

from collections import namedtuple
from enum import IntEnum, auto
from typing import Any


class Feature(IntEnum):
    """Each entry's index in an observation, as in `obs[Feature.soc]`."""

    # the decision
    decides_travel = 0
    decides_hold = auto()
    decides_charge = auto()
    travel_for_headway = auto()
    hold_for_headway = auto()
    charge_for_target = auto()
    # headways
    headway = auto()
    departure_gap = auto()
    arrival_slack = auto()
    ahead_headway = auto()
    behind_headway = auto()
    ahead_gap = auto()
    behind_gap = auto()
    # the battery
    soc = auto()
    soc_over_target = auto()
    laps_over_minimum = auto()
    fleet_soc_over_target = auto()
    # the link and its passengers
    link_min = auto()
    link_range = auto()
    to_terminal = auto()
    boarding = auto()
    next_stop_demand = auto()
    line_demand = auto()
    demand_now = auto()
    traffic_now = auto()
    traffic_sigma = auto()
    load = auto()
    left_behind = auto()
    # the chargers
    charger_wait = auto()
    charger_unbooked = auto()
    buses_at_terminal = auto()
    chargers_up = auto()
    chargers_up_soon = auto()
    peak_premium = auto()
    # the next buses due at the terminal, on all lines
    due1_time = auto()
    due1_charge = auto()
    due1_headway = auto()
    due2_time = auto()
    due2_charge = auto()
    due2_headway = auto()
    due3_time = auto()
    due3_charge = auto()
    # this bus's next visit to the terminal, and its neighbours there
    own_charge = auto()
    before1_gap = auto()
    before1_charge = auto()
    before2_gap = auto()
    before2_charge = auto()
    after1_gap = auto()
    after1_charge = auto()
    # the day
    time_of_day = auto()
    warmup = auto()
    laps_left = auto()
    price_now = auto()
    price_next_hour = auto()
    price_later = auto()
    # the network
    line_strain = auto()
    charger_load = auto()
    hold_scale = auto()
    charge_scale = auto()


FEATURES: tuple[str, ...] = tuple(feature.name for feature in Feature)
"""The name of each entry of an observation; docs/model.md defines them."""

BOUND = 8.0
"""Every feature is clipped to plus or minus this."""

F: Any = namedtuple("F", FEATURES)(*range(len(FEATURES)))
"""Each feature's index, in a form that numba reads as constants."""
