"""The parts of the cost."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ebus_gym.engine import Record, Records, inlined, pasted, rarely, record
from ebus_gym.scenario import Scenario

# PART: The flat arrays that the kernel works on. Times are seconds after the day's start.

NOBODY = 2**32 - 1
"""A missing index. Indices are unsigned, which spares numba's handling of negative ones."""
NO_BUS = 2**16 - 1
"""The same in the list of buses that are due."""
NO_TRIP = 0
"""The call of a bus that has made its last trip."""
NEVER_S = 1e9
"""When such a bus is due. It is finite, so that differences are numbers."""
LEAST_QUEUE_LEVELS = 4
"""Fleets of up to 16 buses all have a queue of one size, so that one step can be compiled for them."""


def _fields(floats: str, ints: str = "", keys: str = "") -> np.dtype[Any]:
    return record((keys, np.uint64), (floats, np.float64), (ints, np.uint32))


class Phase(IntEnum):
    """What a bus is doing. Each phase ends with one event."""

    DRIVING = 0
    DWELLING = 1
    """Boarding, or at the terminal anything else before its departure decision."""
    BEFORE_CHARGE = 2
    """Holding at the terminal before it asks for a charger."""
    HOLDING = 3
    """Holding at the terminal after its departure decision."""
    RESTING = 4
    """Waiting for its timetable before its departure decision: a layover, or a break at the terminal."""
    OFF_DUTY = 5
    """At the terminal after its last trip. This phase lasts."""


class Decision(IntEnum):
    """What the agent is asked."""

    NONE = 0
    DEPARTURE = 1
    TERMINAL_ARRIVAL = 2
    TERMINAL_DEPARTURE = 3


# What never changes during a day.
SETTINGS = _fields(
    "day_s warmup_s target_lead_s boarding_s traffic_sigma peak_demand plug_s max_hold_s max_charge_s "
    "headway_price left_behind_price peak_price charger_power_kw session_limit_kw charger_load per_mean_price "
    "demand_low demand_high link_time_low link_time_high traffic_sigma_low traffic_sigma_high "
    "energy_low energy_high price_low price_high charger_power_low charger_power_high "
    "per_day per_max_hold per_max_charge per_charger per_bus "
    "overnight_price highest_price traffic_correlation",
    "poisson steady_demand concurrent_chargers uniform_traffic traffic_saves_energy",
)
LINE = _fields(
    "headway_s battery_kwh min_soc capacity dwell_ratio run_s layover_s lap_kwh auxiliary_kwh_per_s "
    "relief_price relief_kwh_price missed_price shortfall_price "
    "per_headway per_battery per_capacity per_run per_lap_kwh per_bus",  # reciprocals, as dividing is slow
    "first_stop stops first_bus buses timetabled pays_for_withholding first_call trips",
)
LINK = _fields(  # a stop and the link that leaves it; `s_to_terminal` is at full speed
    "arrivals_per_s alighting_share t_min_s t_max_s energy_at_t_min_kwh energy_kwh_per_s s_to_terminal dwell_s sigma",
    "line next_stop previous_stop is_terminal",
)
MINUTE = _fields(  # `*_integral` runs from the day's start to the minute's, over seconds
    "price price_integral demand demand_integral traffic pace chargers_up"
)
OUTAGE = _fields("start_s end_s", "charger")
CALL = _fields(  # one timetabled trip at one stop; `_calls.py` explains the fields
    "due_s leave_s latest_s gap_s opens_s closes_s stretch link_kwh target_soc", "served following back trips_left"
)

# What changes.
DAY = _fields(
    "demand link_time traffic_sigma energy price power_kw sigma_factor "  # drawn for the day
    "now_s pace s_per_kwh per_link_time per_energy "
    "service_cost energy_cost peak_cost left_behind_cost relief_cost rewarded_cost energy_kwh "
    "last_charge_start_s unbooked_charge_s fleet_soc min_soc "
    "terminal_s charging_s charger_queue_s passengers passenger_wait_s left_behind "
    "headway_count headway_sum headway_square_sum timetable_error_s missed_cost overnight_kwh shortfall_cost",
    "minute decision bus over first_due last_due at_terminal terminal_visits peak_chargers trace_rows "
    "timetabled_arrivals punctual_arrivals missed_calls missed_arrivals trips_begun early_starts stranded",
    "seed traffic_seed",
)
BUS = record(  # small records step faster, so two cache lines: what other buses read of it, then the rest
    ("due_s due_charge_s headway_s departure_s command_s", np.float64),
    ("stop laps links_driven", np.uint32),
    ("ahead behind due_before due_after", np.uint16),
    ("line phase blocked", np.uint8),
    ("event_s traffic energy_kwh arrival_s load hold_s", np.float64),
    ("charge_s", np.float64),  # at the terminal its charge, and on a headway lap the charge that it set out without
    ("trace_row call", np.uint32),
)
STOP = record(
    ("passenger_key", np.uint64),
    ("last_arrival_s last_departure_s next_passenger_s left_behind", np.float64),
    ("due_s", np.float64),  # of its next arrival, had there been one in every headway since the day's start
    ("last_traffic", np.float32),
    ("next_to_arrive next_to_leave", np.uint16),
)
CHARGER = _fields("free_s")
VISIT = _fields(
    "arrival_s departure_s headway_s soc boarded left_behind load command_s "
    "request_s charge_start_s charge_end_s charge_kwh charge_cost",
    "bus line stop charger",
)


class Arrays(NamedTuple):
    """One network and any number of days on it: the changing arrays have a row for each."""

    settings: Records
    lines: Records
    links: Records
    minutes: Records
    outages: Records
    calls: Records
    start_day: Records
    start_buses: Records
    start_stops: Records
    days: Records
    buses: Records
    stops: Records
    chargers: Records
    queue: Records
    unpaid: Any
    """By bus, its service and its charging costs since they were last taken. It has no buses unless they are kept."""
    trace: Records
    queue_levels: int
    extended: bool
    """Whether there may be timetables, auxiliary power or the finer traffic."""


class World(NamedTuple):
    """One day's view of `Arrays`."""

    settings: Record
    lines: Records
    links: Records
    minutes: Records
    outages: Records
    calls: Records
    day: Record
    buses: Records
    stops: Records
    chargers: Records
    queue: Records
    unpaid: Any
    trace: Records
    queue_levels: int
    extended: bool


@pasted
def world_of(arrays: Arrays, row: int) -> World:
    return World(
        arrays.settings[0],
        arrays.lines,
        arrays.links,
        arrays.minutes,
        arrays.outages,
        arrays.calls,
        arrays.days[row],
        arrays.buses[row],
        arrays.stops[row],
        arrays.chargers[row],
        arrays.queue[row],
        arrays.unpaid[row],
        arrays.trace,
        arrays.queue_levels,
        arrays.extended,
    )


@pasted
def knowing(arrays: Arrays, queue_levels: int, extended: bool) -> Arrays:
    """The same arrays. Given their last two fields as constants, LLVM unrolls loops and drops rules that cannot apply.

    The types stay as they are, so numba compiles no function a second time.
    """
    return Arrays(*arrays[:-2], np.int64(queue_levels), np.bool_(extended))  # type: ignore[arg-type]


# PART: The parts of the cost.

SERVICE, CHARGING = range(2)


class Costs(NamedTuple):
    """What accrued in one step: a number each on a single environment, and else an array with a row for each day."""

    service: Any
    """Arrivals off their headway or timetable."""
    missed: Any
    left_behind: Any
    energy: Any
    """Bought by day."""
    overnight: Any
    peak: Any
    relief: Any
    """For buses that ran flat."""
    shortfall: Any
    """For ending the day below the charge target."""
    elapsed_s: Any
    """From this decision to the next."""

    @property
    def total(self) -> Any:
        """Minus the environment's own reward."""
        return sum(self[:-1])


@inlined
def book_to_bus(world: World, bus_id: int, part: int, cost: float) -> None:
    """Beside the day's totals, if buses' costs are kept."""
    if rarely(len(world.unpaid) > 0):
        world.unpaid[bus_id, part] += cost


def paid_costs(scenario: Scenario, days: Records) -> Costs:
    """Each day's totals, as far as its rewards have paid them."""
    overnight = days["overnight_kwh"] * (scenario.costs.overnight_per_kwh or 0) * days["price"]
    service, energy = days["service_cost"] - days["missed_cost"], days["energy_cost"] - overnight
    parts = service, days["missed_cost"], days["left_behind_cost"], energy, overnight, days["peak_cost"]
    totals = np.array([*parts, days["relief_cost"], days["shortfall_cost"], days["now_s"]])
    totals[:-1, days["rewarded_cost"] == 0] = 0  # a day's first step pays for all before it too
    return Costs(*totals)
