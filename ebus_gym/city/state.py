"""The flat arrays that the kernel works on. Times are seconds after midnight."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ebus_gym.engine import Record, Records, pasted, record
from ebus_gym.scenario.city import MAX_CURVE_POINTS, MINUTES, QUARTERS

NONE = -1
"""A missing index."""
TINY_KWH = 1e-6
"""A bus that lacks less than this has what it needs."""
USE_FACTORS = (0.5, 0.85, 1.0, 1.15, 1.5, 3.0)
"""A leg's `least_kwh` is given at these multiples of the usual consumption."""


class Phase(IntEnum):
    """What a bus is doing. Each phase ends with one event. From `QUEUEING` to `PAUSED` it is in its site's line."""

    PARKED = 0
    """Before its pull-out."""
    HOLDING = 1
    """At a trip's start or a timepoint, until it leaves."""
    DRIVING = 2
    """With the dwell at the stop before, unless that is a timepoint."""
    STRANDED = 3
    """Waiting for its relief."""
    RESTING = 4
    """At a stand, with no more charging to come there."""
    STANDING = 5
    """At a site, where it may yet ask for a charger."""
    QUEUEING = 6
    PLUGGING = 7
    CHARGING = 8
    PAUSED = 9
    """It has what it asked for, and keeps its charger until its next decision unless another bus wants one."""
    UNPLUGGING = 10
    DONE = 11
    """Its night has ended."""


class Decision(IntEnum):
    """What the agent is asked."""

    NONE = 0
    DEPARTURE = 1
    CHARGE = 2


class Cost(IntEnum):
    """The parts of a bus's cost."""

    WAITING = 0
    RIDING = 1
    EARLY = 2
    RELIEF = 3
    ELECTRICITY = 4
    PEAK = 5
    SHORTFALL = 6
    RESERVE = 7


SERVICE, CHARGING, PROVISION = range(3)
"""The parts of what a bus has yet to pay."""

_FLOAT, _INDEX, _FLAG = np.float64, np.int64, np.bool_

# What never changes during a day.
SETTINGS = record(
    ("start_s waiting_per_s riding_per_s shortfall_per_kwh reserve_per_kwh", _FLOAT),
    ("relief_per_bus relief_per_km per_mean_price", _FLOAT),
    ("shared_energy_sigma own_energy_sigma slow_saving own_draw_weight before_draw_weight", _FLOAT),
    ("start_delay_sigma boarding_s give_up_s", _FLOAT),
    ("relief_wait_s max_reserve_wait_s max_hold_s max_early_s max_extra_charge_s", _FLOAT),
    ("price", (_FLOAT, QUARTERS)),
    ("cheaper", (np.uint8, (QUARTERS, QUARTERS))),  # [q, n]: how many of the n quarters after q are cheaper
    ("dearer", (np.uint8, (QUARTERS, QUARTERS))),
    ("cheapest", (np.float32, (QUARTERS, QUARTERS))),  # [q, n]: the lowest price in q and the n after it
    ("poisson charging_only", _FLAG),
)
VEHICLE = record(
    ("battery_kwh start_kwh reserve_kwh kwh_per_km climate_kwh_per_s capacity efficiency", _FLOAT),
    ("curve", (_FLOAT, (MAX_CURVE_POINTS, 2))),
    ("curve_points", _INDEX),
)
DUTY = record(
    ("vehicle first_leg last_leg", _INDEX),
    ("by_pull_out", _INDEX),  # row n names the bus whose night is the nth to end
    ("last_day_stand_s", _FLOAT),  # the end of its last stand at a site before the night
)
LEG = record(  # a trip or an empty run, and the stand after it
    ("start_s end_s due_out_s km use_kwh to_next_charge_kwh duty_left_kwh", _FLOAT),
    ("later_price next_bus_s next_trip_boardings", _FLOAT),
    ("start_delay_s turn_s", _FLOAT),  # the median of its late start, and the turn before the bus's next trip
    ("least_kwh", (_FLOAT, len(USE_FACTORS))),
    ("bus pattern first_call last_call site next_charge before", _INDEX),
    ("is_trip before_trip is_last can_charge", _FLAG),
)
CALL = record(  # one leg at one stop, and the link that leaves it
    ("due_s wait_s dwell_s alighting_share link_s link_km median_s trip_sigma own_sigma", _FLOAT),
    ("gap_s segment_s boardings_left leg_left_kwh", np.float32),
    ("leg place stop before next_bus", _INDEX),
    ("is_timepoint", _FLAG),
)
STOP_PLAN = record(("first_window calls", _INDEX))  # a stop is a route's passengers at one place, going one way
WINDOW = record(  # the passengers who come for one call; `mass` counts those expected at the stop so far
    ("opens_s closes_s due_s first_mass last_mass s_per_passenger", _FLOAT),
    ("bus", _INDEX),
)
SITE_PLAN = record(
    ("charger_kw limit_kw peak_per_kw plug_s unplug_s shortest_charge_s", _FLOAT),
    ("most_kw evening_s", _FLOAT),  # what it can draw in all; when half the buses that spend the night there are due
    ("chargers", _INDEX),
    ("is_limited has_outages", _FLAG),
    ("chargers_up", (np.int16, MINUTES)),
)

# What changes.
DAY = record(
    ("seed draw_seed", np.uint64),
    ("now_s unpaid energy_factor grid_kwh used_kwh shortfall_kwh passenger_wait_s charger_queue_s", _FLOAT),
    ("decision bus buses_done passengers gave_up left_behind stranded charges", _INDEX),
    ("timepoints punctual spells", _INDEX),
    ("over rewarded", _FLAG),
)
BUS = record(
    ("event_s", _FLOAT),
    ("leg call", _INDEX),
    ("phase", _INDEX),
    ("has_driven relieved", _FLAG),
    ("vehicle", _INDEX),
    ("energy_kwh lowest_kwh energy_factor load delay_s paid_late_s", _FLOAT),
    ("since_s ready_s departure_s pace trip_draw traffic_s trip_end_s", _FLOAT),
    ("costs", (_FLOAT, len(Cost))),
    ("unpaid", (_FLOAT, PROVISION + 1)),  # since they were last taken
    ("provision provided_kwh", _FLOAT),
    # At a site: its place in the line, what it was told, and its power.
    ("site ahead behind quarter_site night_ahead", _INDEX),
    ("due_out_s decide_s ask_s until_s least_until_s target_kwh floor_kwh want_kw share_kw", _FLOAT),
    ("quarter_end_s quarter_kwh", _FLOAT),
)
STOP = record(  # `mass` and `window` are those of the first passenger who has not boarded, and may not have come
    ("key", np.uint64),
    ("mass last_call_s last_delay_s", _FLOAT),
    ("window calls_left", _INDEX),
)
SITE = record(
    ("event_s quarter_end_s limit_kw peak_kw asked_kwh", _FLOAT),
    ("quarter chargers_up in_use in_line paused queueing first last first_queueing last_user", _INDEX),
    ("throttled", _FLAG),
    # By the last survey.
    ("day_need_kw night_need_kw night_kwh night_charger_s night_load no_dearer_load cheaper_load", _FLOAT),
    ("night_buses", _INDEX),
    ("meter_kwh", (_FLOAT, QUARTERS)),
    ("minute most_in_use", _INDEX),  # the first minute that is not in `taken`, and the most chargers in use in it
    ("taken", (np.int16, MINUTES)),  # by minute of the clock: the chargers that were in use when it last came round
)

# The trace.
VISIT = record(("arrival_s departure_s soc boarded left_behind load stranded_s", _FLOAT))
SPELL = record(("start_s end_s start_kwh end_kwh share_kw", _FLOAT), ("bus site leg phase", _INDEX))


class Arrays(NamedTuple):
    """One town and any number of days in it: the arrays from `days` to `queue` have a row for each."""

    settings: Records
    vehicles: Records
    duties: Records
    legs: Records
    calls: Records
    stop_plans: Records
    windows: Records
    site_plans: Records
    days: Records
    buses: Records
    stops: Records
    sites: Records
    queue: Records
    visits: Records
    """One for each call, or none if the trace is off."""
    spells: Records
    queue_levels: int


class World(NamedTuple):
    """One day's view of `Arrays`."""

    settings: Record
    vehicles: Records
    duties: Records
    legs: Records
    calls: Records
    windows: Records
    site_plans: Records
    day: Record
    buses: Records
    stops: Records
    sites: Records
    queue: Records
    visits: Records
    spells: Records
    queue_levels: int


@pasted
def world_of(arrays: Arrays, row: int) -> World:
    return World(
        arrays.settings[0],
        arrays.vehicles,
        arrays.duties,
        arrays.legs,
        arrays.calls,
        arrays.windows,
        arrays.site_plans,
        arrays.days[row],
        arrays.buses[row],
        arrays.stops[row],
        arrays.sites[row],
        arrays.queue[row],
        arrays.visits,
        arrays.spells,
        arrays.queue_levels,
    )
