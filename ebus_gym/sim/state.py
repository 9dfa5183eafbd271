"""The terminal model's state: the records that the compiled code works on, field by field.

A *line* is a loop of stops, of which the first is the terminal. A *link* is the road from one stop to the next, and
a *lap* is once round the loop. A line keeps either a headway or a timetable. On a timetable a lap is a *trip*, and a
*call* is one trip at one stop. Buses and stops are numbered line after line.

A field that tells when something happens is in seconds after the day's start. The `per_*` fields are reciprocals,
as dividing is slow. The order and the types of the fields are tuned for the processor's cache.
"""

from enum import IntEnum
from typing import Any, NamedTuple

from numpy import float32, float64, uint8, uint16, uint32, uint64

from ebus_gym.engine import Record, Records, inlined, pasted, rarely, record

NOBODY = 2**32 - 1
"""A missing index. Indices are unsigned, which spares numba's handling of negative ones."""
NO_BUS = 2**16 - 1
"""A missing bus in the due list, which orders the fleet by when each bus is expected at the terminal."""
NO_TRIP = 0
"""The call of a bus that has made its last trip."""
NEVER_S = 1e9
"""When such a bus is due. It is finite, so that differences are numbers."""
LEAST_QUEUE_LEVELS = 4
"""Fleets of up to 16 buses all have a queue of one size, so that one step can be compiled for them."""
SERVICE, CHARGING = range(2)
"""The two parts of a bus's own costs."""


class Phase(IntEnum):
    """What a bus is doing. Each phase ends with one event, and a name in brackets is a `Decision`.

    ```text
    At a stop        DRIVING --arrives--> DWELLING --[DEPARTURE], leaves--> DRIVING

    At the terminal  DRIVING --arrives, [TERMINAL_ARRIVAL]--+--with a charge--> BEFORE_CHARGE
                                                            |                        | books a charger
                                                            +--with none-------> DWELLING
                                                                                     | [TERMINAL_DEPARTURE]
                     DRIVING <--leaves------------------------------------------- HOLDING

    On a timetable   DWELLING --is ready too soon--> RESTING --may decide--> DWELLING
                     DWELLING --has no trip left---> OFF_DUTY
    ```

    No bus overtakes: it stays in its phase until the bus ahead has arrived at that stop, or has left it.
    """

    DRIVING = 0
    """On a link."""
    DWELLING = 1
    """Boarding. At the terminal also holding with no charge to come, or queueing, plugging and charging."""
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
    """Nothing, as the day has ended."""
    DEPARTURE = 1
    """On leaving a stop other than the terminal: the travel time."""
    TERMINAL_ARRIVAL = 2
    """On reaching the terminal: the hold before charging, and the charge."""
    TERMINAL_DEPARTURE = 3
    """On being ready to leave the terminal: the hold and the travel time."""


# What never changes during a day. `network.py` fills these in from a scenario.

SETTINGS = record(
    ("day_s", float64, "s", "The day's length"),
    ("warmup_s", float64, "s", "When the warm-up ends, and arrivals begin to cost"),
    ("target_lead_s", float64, "s", "How long before the day's end the charge target reaches `min_soc`"),
    ("boarding_s", float64, "s", "The dwell for each passenger who boards"),
    ("traffic_sigma", float64, "number", "The scenario's shape of log-normal traffic"),
    ("peak_demand", float64, "factor", "The highest `demand` of any minute"),
    ("plug_s", float64, "s", "The time to plug in, and again to unplug"),
    ("max_hold_s", float64, "s", "What a hold of 1 asks for"),
    ("max_charge_s", float64, "s", "What a charge of 1 asks for"),
    ("headway_price", float64, "money/s", "The price of an arrival that is off its headway or timetable"),
    ("left_behind_price", float64, "money", "The price each time that a full bus leaves one passenger"),
    ("peak_price", float64, "money/kW", "The price of the day's highest power"),
    ("charger_power_kw", float64, "kW", "One charger's power, before the day's factor"),
    ("session_limit_kw", float64, "kW", "One running charger's share of the site limit, or inf"),
    ("charger_load", float64, "ratio", "The time that the chargers must run to keep up the service, over the day"),
    ("per_mean_price", float64, "kWh/money", "1 over the day's mean absolute price"),
    ("demand_low", float64, "factor", "The least that a day can draw as its factor on demand"),
    ("demand_high", float64, "factor", "The most for demand"),
    ("link_time_low", float64, "factor", "The least for link times"),
    ("link_time_high", float64, "factor", "The most for link times"),
    ("traffic_sigma_low", float64, "factor", "The least for the traffic's shape"),
    ("traffic_sigma_high", float64, "factor", "The most for the traffic's shape"),
    ("energy_low", float64, "factor", "The least for energy use"),
    ("energy_high", float64, "factor", "The most for energy use"),
    ("price_low", float64, "factor", "The least for electricity prices"),
    ("price_high", float64, "factor", "The most for electricity prices"),
    ("charger_power_low", float64, "factor", "The least for the chargers' power"),
    ("charger_power_high", float64, "factor", "The most for the chargers' power"),
    ("per_day", float64, "1/s", "1 over `day_s`"),
    ("per_max_hold", float64, "1/s", "1 over `max_hold_s`"),
    ("per_max_charge", float64, "1/s", "1 over `max_charge_s`"),
    ("per_charger", float64, "share", "1 over `concurrent_chargers`"),
    ("per_bus", float64, "share", "1 over the number of all buses"),
    ("overnight_price", float64, "money/kWh", "The price of refilling the batteries after the day"),
    ("highest_price", float64, "money/kWh", "The highest price by day or night, and at least 0"),
    ("traffic_correlation", float64, "number", "The correlation of two buses' draws, one after the other on a link"),
    ("poisson", uint32, "flag", "Whether passengers come at random, and not as an even flow"),
    ("steady_demand", uint32, "flag", "Whether every minute has the same `demand`"),
    ("concurrent_chargers", uint32, "count", "The chargers that the site limit lets run at once"),
    ("uniform_traffic", uint32, "flag", "Whether no link has a sigma of its own, and draws are not correlated"),
    ("traffic_saves_energy", uint32, "flag", "Whether energy follows a link's real time, and not the commanded one"),
)
LINE = record(
    ("headway_s", float64, "s", "The wanted time between buses. On a timetable, how long passengers come for one"),
    ("battery_kwh", float64, "kWh", "The battery of each of its buses"),
    ("min_soc", float64, "share", "The least charge with which a bus leaves the terminal"),
    ("capacity", float64, "passengers", "What a bus holds, or inf"),
    ("dwell_ratio", float64, "ratio", "A lap's boarding time for each second of headway, at a demand of 1"),
    ("run_s", float64, "s", "A mean lap at full speed, from leaving the terminal to reaching it"),
    ("layover_s", float64, "s", "That lap's least time at the terminal: boarding, plugging and charging"),
    ("lap_kwh", float64, "kWh", "That lap's energy"),
    ("auxiliary_kwh_per_s", float64, "kWh/s", "What a bus draws while it is away from the terminal"),
    ("relief_price", float64, "money", "The price of a lap on which a bus runs flat"),
    ("relief_kwh_price", float64, "money/kWh", "The price of the energy that a flat bus lacks"),
    ("missed_price", float64, "money", "The price of an arrival that it lacks, if `pays_for_withholding`"),
    ("shortfall_price", float64, "money/kWh", "The price of a last lap begun under the target, on the same condition"),
    ("per_headway", float64, "1/s", "1 over `headway_s`"),
    ("per_battery", float64, "1/kWh", "1 over `battery_kwh`"),
    ("per_capacity", float64, "1/passengers", "1 over `capacity`"),
    ("per_run", float64, "1/s", "1 over `run_s`"),
    ("per_lap_kwh", float64, "1/kWh", "1 over `lap_kwh`"),
    ("per_bus", float64, "share", "1 over `buses`"),
    ("first_stop", uint32, "index", "Its stop at the terminal, which its other stops follow"),
    ("stops", uint32, "count", "Its stops, with the terminal"),
    ("first_bus", uint32, "index", "Its first bus, which its other buses follow"),
    ("buses", uint32, "count", "Its buses"),
    ("timetabled", uint32, "flag", "Whether it keeps a timetable, and not a headway"),
    ("pays_for_withholding", uint32, "flag", "Whether it keeps a headway, and pays more than the paper's cost"),
    ("first_call", uint32, "index", "The departure of its first trip"),
    ("trips", uint32, "count", "Its trips in the day: 0 on a headway line"),
)
LINK = record(  # a stop, and the link that leaves it
    ("arrivals_per_s", float64, "passengers/s", "Those who come to the stop, at a demand of 1"),
    ("alighting_share", float64, "share", "The part of the load that gets off here"),
    ("t_min_s", float64, "s", "The shortest time that can be commanded, which is also the traffic's median"),
    ("t_max_s", float64, "s", "The longest time that can be commanded"),
    ("energy_at_t_min_kwh", float64, "kWh", "What the link takes in `t_min_s`"),
    ("energy_kwh_per_s", float64, "kWh/s", "How that changes with each further second, up to `t_max_s`"),
    ("s_to_terminal", float64, "s", "The mean time at full speed from leaving the stop to reaching the terminal"),
    ("dwell_s", float64, "s", "The fixed dwell at the stop, besides boarding"),
    ("sigma", float64, "number", "The shape of the link's log-normal traffic"),
    ("line", uint32, "index", "Its line"),
    ("next_stop", uint32, "index", "The stop that the link leads to"),
    ("previous_stop", uint32, "index", "The stop before this one"),
    ("is_terminal", uint32, "flag", "Whether the stop is the terminal"),
)
MINUTE = record(
    ("price", float64, "money/kWh", "The price of electricity"),
    ("price_integral", float64, "money s/kWh", "`price`, integrated from the day's start to this minute's"),
    ("demand", float64, "factor", "The factor on the rate at which passengers come"),
    ("demand_integral", float64, "s", "`demand`, integrated from the day's start to this minute's"),
    ("traffic", float64, "factor", "The factor on the traffic's median"),
    ("pace", float64, "factor", "Mean running times, over those in the day's mean traffic"),
    ("chargers_up", float64, "count", "The chargers that can run at once, given outages and the site limit"),
)
OUTAGE = record(
    ("start_s", float64, "s", "When the charger goes out"),
    ("end_s", float64, "s", "When it works again"),
    ("charger", uint32, "index", "The charger"),
)
CALL = record(  # a trip's first call is its departure from the terminal, and its last is the return
    ("due_s", float64, "s", "When the bus is due to arrive, or at a trip's first call to leave"),
    ("leave_s", float64, "s", "When it may decide on leaving, at the earliest. -inf at a stop with no layover"),
    ("latest_s", float64, "s", "When it must leave to be back on time, if it gives up its layovers"),
    ("gap_s", float64, "s", "The timetabled time since the last bus that serves the stop"),
    ("opens_s", float64, "s", "When its passengers begin to come"),
    ("closes_s", float64, "s", "When they stop coming"),
    ("stretch", float64, "factor", "This trip's factor on the times of the link that leaves"),
    ("link_kwh", float64, "kWh", "The most that the link to it takes, for a bus on time"),
    ("target_soc", float64, "share", "The charge that the bus should have here"),
    ("served", uint32, "flag", "Whether the trip serves the stop, and does not skip it"),
    ("following", uint32, "index", "The bus's next call, or `NO_TRIP`"),
    ("back", uint32, "index", "The call at which this trip returns"),
    ("trips_left", uint32, "count", "The bus's remaining trips, with this one"),
)

# What changes.

DAY = record(
    ("seed", uint64, "seed", "The seed that the day was started or forked with"),
    ("traffic_seed", uint64, "seed", "What traffic is drawn from: `seed`, or in a fork a salted form of it"),
    # The conditions, which are drawn as the day opens.
    ("demand", float64, "factor", "The day's factor on demand"),
    ("link_time", float64, "factor", "The day's factor on link times"),
    ("traffic_sigma", float64, "number", "The scenario's shape of traffic, times `sigma_factor`"),
    ("energy", float64, "factor", "The day's factor on energy use"),
    ("price", float64, "factor", "The day's factor on electricity prices"),
    ("power_kw", float64, "kW", "What a running charger gives, within the site limit"),
    ("sigma_factor", float64, "factor", "The day's factor on each link's sigma"),
    # The clock, and what is kept at hand for speed.
    ("now_s", float64, "s", "The present time"),
    ("pace", float64, "factor", "`link_time`, times the present minute's `pace`"),
    ("s_per_kwh", float64, "s/kWh", "The time that charging takes at `power_kw`"),
    ("per_link_time", float64, "factor", "1 over `link_time`"),
    ("per_energy", float64, "factor", "1 over `energy`"),
    # Totals so far, unless they say otherwise.
    ("service_cost", float64, "money", "For errors of headway or timetable. The day's end adds `missed_cost`"),
    ("energy_cost", float64, "money", "For the charges booked. The day's end adds the night's refill"),
    ("peak_cost", float64, "money", "For the highest power"),
    ("left_behind_cost", float64, "money", "For passengers whom a full bus left"),
    ("relief_cost", float64, "money", "For buses that ran flat"),
    ("rewarded_cost", float64, "money", "The part of the whole cost that rewards have paid"),
    ("energy_kwh", float64, "kWh", "The energy of the charges booked"),
    ("last_charge_start_s", float64, "s", "When the charge that was booked last starts. No later one starts before"),
    ("unbooked_charge_s", float64, "s", "The charges that are now decided, but have no charger yet"),
    ("fleet_soc", float64, "batteries", "The sum of all buses' present states of charge"),
    ("min_soc", float64, "share", "The lowest charge that any bus has had"),
    ("terminal_s", float64, "s", "The time spent at the terminal, in the visits that have ended"),
    ("charging_s", float64, "s", "The time of the charges booked"),
    ("charger_queue_s", float64, "s", "The time between being plugged in and the start of a charge"),
    ("passengers", float64, "passengers", "Those who have come, counted as a bus meets them"),
    ("passenger_wait_s", float64, "s", "The sum of their waits"),
    ("left_behind", float64, "passengers", "Those whom a full bus left after the warm-up, each time anew"),
    ("headway_count", float64, "count", "The arrivals after the warm-up"),
    ("headway_sum", float64, "headways", "The sum of their headways, each over its line's"),
    ("headway_square_sum", float64, "headways²", "The sum of the squares of those"),
    ("timetable_error_s", float64, "s", "The sum of the absolute errors of the `timetabled_arrivals`"),
    ("missed_cost", float64, "money", "At the day's end: for arrivals that were due and not made"),
    ("overnight_kwh", float64, "kWh", "At the day's end: what the batteries lack of being full"),
    ("shortfall_cost", float64, "money", "At the day's end: for last laps begun under the charge target"),
    # The present, and more totals.
    ("minute", uint32, "index", "The present minute"),
    ("decision", uint32, "Decision", "What is being asked"),
    ("bus", uint32, "index", "The bus whose event is being played, or that must decide"),
    ("over", uint32, "flag", "Whether the day has ended, or was cut short"),
    ("first_due", uint32, "index", "The first bus of the due list"),
    ("last_due", uint32, "index", "The last bus of the due list"),
    ("at_terminal", uint32, "count", "The buses that have reached the terminal, and not left or gone off duty"),
    ("terminal_visits", uint32, "count", "The arrivals at the terminal"),
    ("peak_chargers", uint32, "count", "The most chargers that were booked to run at once"),
    ("trace_rows", uint32, "count", "The visits in the trace"),
    ("timetabled_arrivals", uint32, "count", "The arrivals after the warm-up at stops that a trip serves"),
    ("punctual_arrivals", uint32, "count", "Those of them that were punctual"),
    ("missed_calls", uint32, "count", "At the day's end: timetabled arrivals that were due and not made"),
    ("missed_arrivals", uint32, "count", "At the day's end: the arrivals that headway lines lack"),
    ("trips_begun", uint32, "count", "The timetabled departures from the terminal"),
    ("early_starts", uint32, "count", "Those of them that were more than a minute early"),
    ("stranded", uint32, "count", "The laps on which a bus ran flat"),
)
BUS = record(
    # Small records step faster, so it fills two cache lines. The first has what other buses read of it.
    ("due_s", float64, "s", "When it is next expected at the terminal, by an estimate that uses no draw"),
    ("due_charge_s", float64, "s", "The charge that would then put it on its target"),
    ("headway_s", float64, "s", "Its headway at its last arrival. On a timetable, the line's plus its lateness"),
    ("departure_s", float64, "s", "When it last left a stop"),
    ("command_s", float64, "s", "The travel time that was last commanded"),
    ("stop", uint32, "index", "The stop that it is at, or is driving to"),
    ("laps", uint32, "count", "Its arrivals at the terminal"),
    ("links_driven", uint32, "count", "The links that it has started since the day began"),
    ("ahead", uint16, "index", "The bus ahead of it on its line"),
    ("behind", uint16, "index", "The bus behind it on its line"),
    ("due_before", uint16, "index", "The bus before it in the due list, or `NO_BUS`"),
    ("due_after", uint16, "index", "The bus after it in the due list, or `NO_BUS`"),
    ("line", uint8, "index", "Its line"),
    ("phase", uint8, "Phase", "What it is doing"),
    ("blocked", uint8, "flag", "Whether it waits for the bus ahead to arrive or leave first"),
    # The second has the rest.
    ("event_s", float64, "s", "When its next event is due: inf while it is blocked"),
    ("traffic", float64, "factor", "The traffic on its next link over the median, if traffic is uniform"),
    ("energy_kwh", float64, "kWh", "Its energy, with any booked charge and without the link under way"),
    ("arrival_s", float64, "s", "When it last reached a stop"),
    ("load", float64, "passengers", "Those on board"),
    ("hold_s", float64, "s", "Its dwell at its stop. At the terminal, a longer hold on arrival replaces it"),
    ("charge_s", float64, "s", "At the terminal, its charge. On a headway lap, the charge that it set out without"),
    ("trace_row", uint32, "index", "Its last visit in the trace, or `NOBODY`"),
    ("call", uint32, "index", "The call that it is at or is driving to. `NOBODY` on a headway line"),
)
STOP = record(
    ("passenger_key", uint64, "key", "How far its stream of passengers has been drawn"),
    ("last_arrival_s", float64, "s", "When a bus that serves it last arrived"),
    ("last_departure_s", float64, "s", "When such a bus last left"),
    ("next_passenger_s", float64, "s", "When the next candidate for a passenger comes"),
    ("left_behind", float64, "passengers", "Those whom the last bus had no room for"),
    ("due_s", float64, "s", "When its next arrival would be, had there been one in every headway of the day"),
    ("last_traffic", float32, "number", "The normal draw that the last bus met on its link, or NaN if none is kept"),
    ("next_to_arrive", uint16, "index", "The bus whose turn it is to arrive"),
    ("next_to_leave", uint16, "index", "The bus whose turn it is to leave"),
)
CHARGER = record(
    ("free_s", float64, "s", "When the last charge that is booked on it ends"),
)

# The trace.

VISIT = record(  # one bus at one stop
    ("arrival_s", float64, "s", "When it arrived"),
    ("departure_s", float64, "s", "When it left"),
    ("headway_s", float64, "s", "The time since the last bus arrived there"),
    ("soc", float64, "share", "Its charge on arrival"),
    ("boarded", float64, "passengers", "Those who boarded"),
    ("left_behind", float64, "passengers", "Those who did not fit"),
    ("load", float64, "passengers", "Those on board after boarding"),
    ("command_s", float64, "s", "The travel time that was commanded on leaving"),
    ("request_s", float64, "s", "When it asked for a charger"),
    ("charge_start_s", float64, "s", "When its charge starts, or the day's end if that is sooner"),
    ("charge_end_s", float64, "s", "When its charge ends, or the day's end if that is sooner"),
    ("charge_kwh", float64, "kWh", "The energy that it gets in that time"),
    ("charge_cost", float64, "money", "The price of that energy"),
    ("bus", uint32, "index", "The bus"),
    ("line", uint32, "index", "Its line"),
    ("stop", uint32, "index", "The stop, counted along the line from 0 at the terminal"),
    ("charger", uint32, "index", "Its charger, or `NOBODY`"),
)


class Arrays(NamedTuple):
    """One network and any number of days on it. The arrays from `days` to `unpaid` have a row for each day."""

    settings: Records  # one SETTINGS
    lines: Records  # a LINE for each line
    links: Records  # a LINK for each stop
    minutes: Records  # a MINUTE for each minute of the day
    outages: Records  # each OUTAGE, in order of start
    calls: Records  # each CALL, trip after trip and line after line
    start_day: Records  # the DAY that a new day is copied from
    start_buses: Records  # each BUS at the day's start
    start_stops: Records  # each STOP at the day's start
    days: Records  # a DAY
    buses: Records  # a BUS for each bus
    stops: Records  # a STOP for each stop
    chargers: Records  # a CHARGER for each charger
    queue: Records  # the nodes of the event queue
    unpaid: Any  # money, by bus and SERVICE or CHARGING, since it was last taken; empty unless buses' costs are kept
    trace: Records  # the VISITs of a single day, and room for more; empty if the trace is off
    queue_levels: int  # the depth of the event queue
    extended: bool  # whether there may be timetables, auxiliary power, or traffic other than the paper's


class World(NamedTuple):
    """One day's view of `Arrays`, which is what the rules work on."""

    settings: Record  # the SETTINGS
    lines: Records  # a LINE for each line
    links: Records  # a LINK for each stop
    minutes: Records  # a MINUTE for each minute of the day
    outages: Records  # each OUTAGE, in order of start
    calls: Records  # each CALL
    day: Record  # this DAY
    buses: Records  # a BUS for each bus
    stops: Records  # a STOP for each stop
    chargers: Records  # a CHARGER for each charger
    queue: Records  # the nodes of the event queue
    unpaid: Any  # money, by bus and SERVICE or CHARGING; empty unless buses' costs are kept
    trace: Records  # the VISITs; empty if the trace is off
    queue_levels: int  # the depth of the event queue
    extended: bool  # whether there may be timetables, auxiliary power, or traffic other than the paper's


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


@inlined
def book_to_bus(world: World, bus_id: int, part: int, cost: float) -> None:
    """Add a cost to a bus's own, if those are kept. The caller adds it to the day's totals."""
    if rarely(len(world.unpaid) > 0):
        world.unpaid[bus_id, part] += cost
