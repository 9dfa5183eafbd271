"""The observation's layout. A stored policy is bound to it, so a change needs a new environment id."""

from collections import namedtuple
from enum import IntEnum, auto
from typing import Any

from ebus_gym._engine._jit import inlined


class CityFeature(IntEnum):
    """Each entry's index in an observation, as in `obs[CityFeature.soc]`. A name ends in its unit."""

    # the decision
    decides_travel = 0
    decides_hold = auto()
    decides_charge = auto()
    at_trip_start = auto()
    at_night_stand = auto()
    time_of_day = auto()
    # the timetable and the passengers
    delay_5min = auto()
    early_20s = auto()
    segment_10min = auto()
    trip_left_h = auto()
    slack_10min = auto()
    gap_10min = auto()
    ahead_delay_5min = auto()
    behind_delay_5min = auto()
    load_20 = auto()
    load_share = auto()
    boardings_left_20 = auto()
    # the battery
    soc = auto()
    lacking_100kwh = auto()
    over_next_need_50kwh = auto()
    over_duty_need_50kwh = auto()
    duty_left_200kwh = auto()
    consumption = auto()
    relieved = auto()
    # this stand, and the next with time to charge
    stand_left_h = auto()
    usual_charge_50kwh = auto()
    stand_charge_100kwh = auto()
    spare_time_share = auto()
    has_charger = auto()
    next_bus_in_10min = auto()
    next_stand_in_h = auto()
    next_stand_h = auto()
    charge_for_peak = auto()
    charge_for_even_load = auto()
    # the night at its depot
    night_load = auto()
    night_load_no_dearer = auto()
    night_load_cheaper = auto()
    night_ahead_per_charger = auto()
    # prices, over the day's mean
    price_now = auto()
    price_over_stand_lowest = auto()
    cheaper_in_stand_h = auto()
    price_over_next_stand = auto()
    price_over_later_lowest = auto()
    # the site
    peak_price = auto()
    charger_300kw = auto()
    free_chargers = auto()
    queue_per_charger = auto()
    even_load = auto()
    peak_load = auto()
    asked_load = auto()
    under_peak_100kw = auto()
    under_limit_100kw = auto()


CITY_FEATURES: tuple[str, ...] = tuple(feature.name for feature in CityFeature)
"""The name of each entry of an observation; docs/city.md defines them."""

SITE_FEATURES = CITY_FEATURES[CityFeature.peak_price :]
BOUND = 3.0

F: Any = namedtuple("F", CITY_FEATURES)(*range(len(CITY_FEATURES)))
"""Each feature's index, in a form that numba reads as constants."""


@inlined
def squashed(value: float) -> float:
    """Nearly the value itself while that is small, and never beyond the bound."""
    return value / (1 + abs(value) / BOUND)
