"""The city model's state: the records that the compiled code works on, field by field.

Each bus works one *duty*, which is a chain of legs. A *leg* is a trip or an empty run, with the *stand* that follows
it. A *call* is one leg at one stop, and a *link* is the road from there to the next. A *timepoint* is a call at which
the bus decides when to leave. A *site* is a set of chargers behind one meter. A duty's last stand is its *night*,
which ends with the next morning's *pull-out*. A bus begins on the duty of its own number, and keeps it unless it
*swaps* with another; `dispatch.py` explains that, and `incidents.py` what can go wrong.

A field that tells when something happens is in seconds after midnight, and a *quarter* is a quarter hour of the
clock. The order and the types of the fields are tuned for the processor's cache.
"""

from enum import IntEnum
from typing import NamedTuple

from numpy import bool_, float32, float64, int16, int32, int64, uint8, uint64

from ebus_gym.engine import Record, Records, by_reference, inlined, pasted, record, set_event
from ebus_gym.scenario.city import MAX_CURVE_POINTS, MAX_DEMAND_CHARGES, MINUTES, QUARTER_S, QUARTERS

NONE = -1
"""A missing index."""
TINY_KWH = 1e-6
"""A bus that lacks less than this has what it needs."""
PER_QUARTER = 3600 / QUARTER_S
"""From a quarter hour's kWh to its mean kW."""
USE_FACTORS = (0.5, 0.85, 1.0, 1.15, 1.5, 3.0)
"""A leg's `least_kwh` is given at these multiples of the usual consumption."""
SERVICE, CHARGING, PROVISION = range(3)
"""The parts of what a bus has yet to pay."""


class Phase(IntEnum):
    """What a bus is doing. Each phase ends with one event, and a name in brackets is a `Decision`.

    ```text
    A leg    PARKED or RESTING --is due out--> HOLDING [DEPARTURE] --leaves--> DRIVING --ends the leg--> a stand
                                                  ^                            |   |
                                                  +----reaches a timepoint-----+   +--is held up--> STRANDED

    A stand  RESTING <--wants no more-- STANDING [CHARGE] --asks--> QUEUEING --gets a charger--> PLUGGING
                |                          ^                                                        |
                v its night ends           |                                                        v
              DONE                     UNPLUGGING <--is done, or due out-------------- (CHARGING <--> PAUSED)
    ```

    An empty run begins with `DRIVING`. A stranded bus goes on from its next stop, as soon as it can. A stand
    begins with `STANDING` if the bus can charge there, and else with `RESTING`. At a site it decides again at each
    quarter hour. It may then give up queueing, and an outage may send it from its charger back to the queue.

    Code relies on the order: from `RESTING` on a bus is at a stand, and from `QUEUEING` to `PAUSED` in a site's line.
    """

    PARKED = 0
    """Before its pull-out."""
    HOLDING = 1
    """At a trip's start or a timepoint, until it leaves."""
    DRIVING = 2
    """On a link. This includes the dwell at the stop before, unless that is a timepoint."""
    STRANDED = 3
    """On a link, and held up: flat and waiting for its relief, broken down, or at a blockage."""
    RESTING = 4
    """At a stand, with no more charging to come there."""
    STANDING = 5
    """At a site, where it may yet ask for a charger."""
    QUEUEING = 6
    """Waiting for a charger."""
    PLUGGING = 7
    """Connecting to its charger."""
    CHARGING = 8
    """Drawing its share of the site's power."""
    PAUSED = 9
    """It has what it asked for, and keeps its charger until its next decision unless another bus wants one."""
    UNPLUGGING = 10
    """Disconnecting, which still occupies the charger."""
    DONE = 11
    """Its night has ended."""


class Decision(IntEnum):
    """What the agent is asked."""

    NONE = 0
    """Nothing, as the day has ended."""
    DEPARTURE = 1
    """At a trip's start or a timepoint: the hold, and the pace up to the next timepoint."""
    CHARGE = 2
    """At a site: the charge, and for a bus with no charger the hold before it asks for one."""
    SWAP = 3
    """On `EBusDispatch-v0`: whether to exchange the rest of its duty with the partner that is offered."""


class Incident(IntEnum):
    """What can go wrong on `EBusDispatch-v0`."""

    BREAKDOWN = 0
    """Of whichever bus drives one link of one leg."""
    BLOCKAGE = 1
    """Of the road from one place to the next, for every bus that comes."""
    CHARGER_FAILURE = 2
    """Of one charger at a site."""


class Cost(IntEnum):
    """The parts of a bus's cost. Those from `ELECTRICITY` to `RESERVE` are the charging cost, and the rest service."""

    WAITING = 0
    """For passengers who wait after their bus was due."""
    RIDING = 1
    """For those on board, as the bus falls behind its timetable."""
    EARLY = 2
    """For leaving a timepoint early."""
    RELIEF = 3
    """For running flat or breaking down for the day, and for each km that the relief drives."""
    ELECTRICITY = 4
    """For energy from the grid."""
    PEAK = 5
    """For its part in a site's highest quarter hours: the day's, and that of each demand charge's window."""
    SHORTFALL = 6
    """For the energy that it lacks at its next pull-out."""
    RESERVE = 7
    """For the deepest that it goes into its reserve."""
    OVERTIME = 8
    """For swapping to a duty that ends after its own."""
    SWAP = 9
    """For each swap that it was offered and accepted."""


# What never changes during a day. `network.py` fills these in from a scenario, and `CityNetwork` shows most of them.

SETTINGS = record(
    ("start_s", float64, "s", "When the day starts: at the quarter in which the first bus pulls out"),
    ("waiting_per_s", float64, "money/s", "The price of one passenger's wait after their bus was due"),
    ("riding_per_s", float64, "money/s", "The price of one passenger's delay on board"),
    ("shortfall_per_kwh", float64, "money/kWh", "The price of what a bus lacks at its next pull-out"),
    ("reserve_per_kwh", float64, "money/kWh", "The price of the deepest that a bus goes into its reserve"),
    ("relief_per_bus", float64, "money", "The price of running flat"),
    ("relief_per_km", float64, "money/km", "The price of what the relief drives"),
    ("overtime_per_s", float64, "money/s", "The price of a driver's time after the end of their own duty"),
    ("per_swap", float64, "money", "The price of a swap"),
    ("per_mean_price", float64, "kWh/money", "1 over the day's mean absolute price"),
    ("shared_energy_sigma", float64, "number", "The log-normal shape of the day's factor on consumption"),
    ("own_energy_sigma", float64, "number", "The log-normal shape of each bus's own factor"),
    ("slow_saving", float64, "share", "The driving energy that is saved by taking half as long again on purpose"),
    ("own_draw_weight", float64, "factor", "The weight of a bus's own draw in its traffic"),
    ("before_draw_weight", float64, "factor", "The weight of the draw of the bus before it"),
    ("start_delay_sigma", float64, "number", "The log-normal shape of a trip's late start"),
    ("boarding_s", float64, "s", "The dwell for each passenger who boards"),
    ("give_up_s", float64, "s", "How long after their bus was due passengers give up"),
    ("relief_wait_s", float64, "s", "How long a flat bus waits for its relief"),
    ("max_reserve_wait_s", float64, "s", "The longest that a bus stays late to charge for its reserve"),
    ("max_hold_s", float64, "s", "What a hold of 1 adds"),
    ("max_early_s", float64, "s", "How early a hold of -1 leaves a timepoint"),
    ("max_extra_charge_s", float64, "s", "How late a charge of 1 keeps a bus"),
    ("running_ratio", float64, "factor", "The mean running time over the timetable's"),
    ("incident_rate", (float64, len(Incident)), "1/km, 1/s", "By `Incident`: for a bus's km, or a charger's second"),
    (
        "incident_s",
        (float64, len(Incident)),
        "s",
        "By `Incident`: its median length. A major breakdown has the relief's",
    ),
    ("incident_sigma", (float64, len(Incident)), "number", "By `Incident`: the log-normal shape of its length"),
    ("major_share", float64, "share", "The breakdowns after which the bus is out for the day"),
    ("most_offers", int64, "count", "The partners that a bus is offered in a row"),
    ("first_standby", int64, "index", "The first standby bus, and so the number of duties with trips"),
    ("price", (float64, QUARTERS), "money/kWh", "By quarter: the price of energy from the grid"),
    ("cheaper", (uint8, (QUARTERS, QUARTERS)), "count", "At [q, n]: those of the n quarters after q that are cheaper"),
    ("dearer", (uint8, (QUARTERS, QUARTERS)), "count", "At [q, n]: those of them that are dearer"),
    ("cheapest", (float32, (QUARTERS, QUARTERS)), "money/kWh", "At [q, n]: the lowest price in q and the n after it"),
    ("poisson", bool_, "flag", "Whether passengers come at random, and not evenly"),
    ("charging_only", bool_, "flag", "Whether only the decisions at sites follow the day's first"),
    ("dispatches", bool_, "flag", "Whether swaps are offered, as on `EBusDispatch-v0`"),
)
VEHICLE = record(  # a type of bus
    ("battery_kwh", float64, "kWh", "The usable energy of a full battery"),
    ("start_kwh", float64, "kWh", "What it has at its pull-out, and should have again at the next"),
    ("reserve_kwh", float64, "kWh", "What it should never go below"),
    ("kwh_per_km", float64, "kWh/km", "Its consumption without heating or cooling"),
    ("climate_kwh_per_s", float64, "kWh/s", "Its heating or cooling on a leg, in the town's weather"),
    ("capacity", float64, "passengers", "What it holds, or inf"),
    ("efficiency", float64, "share", "The part of the grid's energy that reaches the battery"),
    ("curve", (float64, (MAX_CURVE_POINTS, 2)), "kWh, kW", "Points of the battery's energy and the most grid power"),
    ("curve_points", int64, "count", "The points of `curve` that are in use"),
)
DUTY = record(
    ("vehicle", int64, "index", "The type of its bus"),
    ("first_leg", int64, "index", "Its first leg"),
    ("last_leg", int64, "index", "Its last leg, whose stand is the night"),
    ("by_pull_out", int64, "index", "Not of this duty: row n names the duty whose night is the nth to end"),
    ("last_day_stand_s", float64, "s", "When its last stand before the night at which it can charge ends, or 0"),
)
LEG = record(  # a trip or an empty run, and the stand after it
    ("start_s", float64, "s", "When it is due to start"),
    ("end_s", float64, "s", "When it is due to end, and its stand to begin"),
    ("due_out_s", float64, "s", "When its stand is due to end: the next leg's start, or the next pull-out"),
    ("km", float64, "km", "Its length"),
    ("use_kwh", float64, "kWh", "What it usually takes, with heating or cooling"),
    ("to_next_charge_kwh", float64, "kWh", "The use from its stand to the next charge or the depot, in slow traffic"),
    ("duty_left_kwh", float64, "kWh", "What the duty's later legs usually take"),
    ("later_price", float64, "money/kWh", "The lowest in later stands with time to charge, or else the day's highest"),
    ("next_bus_s", float64, "s", "When the next bus is due at its stand's site. With none, a day after `end_s`"),
    ("next_trip_boardings", float64, "passengers", "Those expected on the bus's next trip after it"),
    ("start_delay_s", float64, "s", "The median of a trip's late start: 0 if it runs through from the last"),
    ("turn_s", float64, "s", "The least time between trips, before the bus's next one: 0 if that runs through"),
    ("next_trip_s", float64, "s", "When the duty's next trip after it is due to start, or inf"),
    ("to_next_trip_s", float64, "s", "The mean time of the empty runs from its stand to that trip"),
    ("headway_s", float64, "s", "Of a trip: the time to the next of its pattern, and at most an hour"),
    ("least_kwh", (float64, len(USE_FACTORS)), "kWh", "The least at its start that keeps the reserve up to the depot"),
    ("bus", int64, "index", "Its duty, and so the bus that runs it unless that has swapped"),
    ("pattern", int64, "index", "Its pattern in the scenario, or `NONE` for an empty run"),
    ("first_call", int64, "index", "The call at which it starts"),
    ("last_call", int64, "index", "The call at which it ends"),
    ("site", int64, "index", "The site of its stand, or `NONE` if there are no chargers there"),
    ("pool", int64, "index", "Buses at stands of one pool can swap. `NONE` at night, and where a bus runs through"),
    ("next_trip", int64, "index", "The duty's next trip after it, or `NONE`"),
    ("next_charge", int64, "index", "The duty's next later leg whose stand has time to charge, or `NONE`"),
    ("before", int64, "index", "The leg before it on its pattern, whose traffic it shares. With none, a spare number"),
    ("is_trip", bool_, "flag", "Whether it is a trip, and not an empty run"),
    ("before_trip", bool_, "flag", "Whether the duty's next leg is a trip"),
    ("is_last", bool_, "flag", "Whether it is the duty's last"),
    ("can_charge", bool_, "flag", "Whether its stand has chargers that are not out all through it"),
)
CALL = record(  # one leg at one stop, and the link that leaves it
    ("due_s", float64, "s", "When the bus is due to leave, or at a leg's last call to arrive"),
    ("wait_s", float64, "s", "How long the timetable has it stand here before `due_s`"),
    ("dwell_s", float64, "s", "The fixed dwell, besides boarding"),
    ("alighting_share", float64, "share", "The part of the load that gets off here"),
    ("link_s", float64, "s", "The timetable's time for the link, less its part of the expected dwell"),
    ("link_km", float64, "km", "The link's length"),
    ("median_s", float64, "s", "The median of the time that traffic allows on the link"),
    ("trip_sigma", float64, "number", "The log-normal shape of the traffic that the leg's links share"),
    ("own_sigma", float64, "number", "The log-normal shape of the link's own traffic"),
    ("leg_left_share", float64, "share", "The part of the leg's km from here to its end"),
    ("gap_s", float32, "s", "The timetabled time since the last bus at this `stop`, and at most an hour"),
    ("segment_s", float32, "s", "At a timepoint: the timetabled time to the next one"),
    ("boardings_left", float32, "passengers", "Those expected to board from here to the leg's end"),
    ("leg_left_kwh", float32, "kWh", "For planners: what the leg usually takes from here to its end"),
    ("leg", int64, "index", "Its leg"),
    ("place", int64, "index", "Its place in the scenario"),
    ("stop", int64, "index", "The STOP whose passengers it takes, or `NONE` if nobody boards"),
    ("before", int64, "index", "The call before it on this link, whose traffic it shares. With none, a spare number"),
    ("next_bus", int64, "index", "The duty that is due next at this `stop`, or `NONE`"),
    ("is_timepoint", bool_, "flag", "Whether it is a timepoint. A leg's last call counts as one, but has no decision"),
    ("window", int32, "index", "The WINDOW of its own passengers, or 0 if nobody boards"),
)
STOP_PLAN = record(  # a stop is one route's passengers at one place, going one way
    ("first_window", int64, "index", "Its first window, which its others follow in order of time"),
    ("calls", int64, "count", "The calls at it in a day"),
)
WINDOW = record(  # the time in which the passengers of one call come; `passengers.py` explains the tally
    ("opens_s", float64, "s", "When they begin to come"),
    ("closes_s", float64, "s", "When they stop coming"),
    ("due_s", float64, "s", "When their bus is due"),
    ("first_tally", float64, "passengers", "The tally as it opens"),
    ("last_tally", float64, "passengers", "The tally as it closes"),
    ("s_per_passenger", float64, "s", "The mean time between two of them"),
    ("bus", int64, "index", "The duty whose bus they come for"),
)
SITE_PLAN = record(
    ("charger_kw", float64, "kW", "Each charger's power, on the grid's side"),
    ("limit_kw", float64, "kW", "The most power of all together, or inf"),
    ("peak_per_kw", float64, "money/kW", "The price of its highest quarter"),
    ("plug_s", float64, "s", "The time to plug in"),
    ("unplug_s", float64, "s", "The time to unplug"),
    ("shortest_charge_s", float64, "s", "The least time for which a bus plugs in"),
    ("most_kw", float64, "kW", "What it can draw with all its chargers, within its limit"),
    ("taper_kwh", float64, "kWh", "Up to this energy, every type of bus can yet take a charger's whole power"),
    ("evening_s", float64, "s", "When half of the buses that spend the night there are due in, or 0 with none"),
    ("chargers", int64, "count", "Its chargers"),
    ("demands", int64, "count", "Its demand charges. The first is that of `peak_per_kw`, whose window is all day"),
    ("is_limited", bool_, "flag", "Whether it has a limit"),
    ("has_outages", bool_, "flag", "Whether chargers are ever out"),
    ("demand_per_kw", (float64, MAX_DEMAND_CHARGES), "money/kW", "By demand charge: its price"),
    ("demand_quarters", (uint8, (MAX_DEMAND_CHARGES, QUARTERS)), "flag", "At [n, q]: 1 if q is in its window"),
    ("chargers_up", (int16, MINUTES), "count", "By minute of the clock: the chargers that are not out"),
)

# What changes.

DAY = record(
    ("now_s", float64, "s", "The present time"),
    ("decision", int64, "Decision", "What is being asked"),
    ("bus", int64, "index", "The bus that was last asked to decide"),
    ("unpaid", float64, "money", "The costs and the change of the provisions since the last reward"),
    ("draw_seed", uint64, "seed", "What draws are made from: `seed`, or in a fork a salted form of it"),
    ("incidents", int64, "count", "The rows of the day's incidents that are in use"),
    ("used_kwh", float64, "kWh", "The energy taken from the batteries so far"),
    ("passenger_wait_s", float64, "s", "The sum of the waits of those who boarded, from when they came"),
    ("passengers", int64, "passengers", "Those who have boarded"),
    ("left_behind", int64, "passengers", "Those whom a full bus left, each time anew"),
    ("timepoints", int64, "count", "The timepoints that were left, and the trips that ended"),
    ("punctual", int64, "count", "Those of them that were on time"),
    ("grid_kwh", float64, "kWh", "The energy bought so far"),
    ("charger_queue_s", float64, "s", "The time that buses have queued for chargers"),
    ("charges", int64, "count", "The times that a bus got a charger"),
    ("over", bool_, "flag", "Whether the day has ended, or was cut short"),
    ("rewarded", bool_, "flag", "Whether the day has had a step, and so a reward"),
    # `kernel.py` fetches only the fields above, which most steps use.
    ("seed", uint64, "seed", "The seed that the day was started or forked with"),
    ("energy_factor", float64, "factor", "The day's factor on the consumption of all buses"),
    ("shortfall_kwh", float64, "kWh", "What the buses whose night has ended lacked"),
    ("promise", float64, "money", "What the swap that was last offered is expected to save"),
    ("temperature_c", float64, "°C", "The day's temperature"),
    ("date", int64, "date", "In a town with a year: the day's date, as in 20230712. Else 0"),
    ("partner", int64, "index", "The bus that it is offered for a swap, or `NONE`"),
    ("offers", int64, "count", "The offers that it has had in a row"),
    ("swaps", int64, "count", "The swaps so far"),
    ("breakdowns", int64, "count", "The breakdowns so far"),
    ("buses_done", int64, "count", "The buses whose night has ended"),
    ("gave_up", int64, "passengers", "Those whom no bus took"),
    ("stranded", int64, "count", "The buses that ran flat"),
    ("spells", int64, "count", "The spells in the trace"),
)
BUS = record(  # it fills seven cache lines
    ("event_s", float64, "s", "When its next event is due"),
    ("leg", int64, "index", "The leg that it is on, or whose stand it is at"),
    ("stand", int64, "index", "The leg whose stand it has or will get: `leg`, unless it swapped on the way"),
    ("worker", int32, "index", "Not of this bus: row n names the bus that now works duty n"),
    ("night_ahead", int32, "count", "By the last survey: buses at its depot that lack energy and pull out before it"),
    ("call", int64, "index", "The call that it is at, or is driving to"),
    ("phase", int64, "Phase", "What it is doing"),
    ("has_driven", bool_, "flag", "Whether it has driven a link, which shows its own consumption"),
    ("relieved", bool_, "flag", "Whether it ran flat or broke down, and a relief works in its place"),
    ("quarter_site", int32, "index", "The site at which it drew `quarter_kwh`"),
    ("vehicle", int64, "index", "Its type"),
    ("energy_kwh", float64, "kWh", "The energy in its battery at `since_s`"),
    ("lowest_kwh", float64, "kWh", "The least energy that it has had"),
    ("energy_factor", float64, "factor", "Its consumption over the usual. Until it has driven, this is the day's"),
    ("load", float64, "passengers", "Those on board"),
    ("delay_s", float64, "s", "How far it was behind its timetable at its last stop: below 0 if early"),
    ("paid_late_s", float64, "s", "The lateness up to which the delay of those on board is paid for"),
    ("since_s", float64, "s", "Up to when its energy, and at a site its time, is accounted for"),
    ("ready_s", float64, "s", "When it can or was told to leave its stop, its relief comes, or (un)plugging ends"),
    ("departure_s", float64, "s", "When it leaves or left the stop before its call"),
    ("pace", float64, "factor", "Its commanded time for a link over `link_s`: 0 drives as traffic allows"),
    ("trip_draw", float64, "number", "The standard normal draw that all links of its leg share"),
    ("traffic_s", float64, "s", "The least time that traffic allows on the link under way"),
    ("unpaid", (float64, PROVISION + 1), "money", "By SERVICE, CHARGING and PROVISION: since they were last taken"),
    ("provision", float64, "money", "What rewards have paid in advance for it; `foresight.py` explains this"),
    ("provided_kwh", float64, "kWh", "The lack of energy that the provision includes"),
    ("trip_end_s", float64, "s", "When its last trip ended, or -inf"),
    ("site", int64, "index", "The site at which it can still charge, or `NONE`"),
    ("costs", (float64, len(Cost)), "money", "By `Cost`: its costs so far"),
    # At a site: its place in the line, what it was told, and its power.
    ("ahead", int64, "index", "The bus before it in the site's line, or `NONE`"),
    ("behind", int64, "index", "The bus after it in the site's line, or `NONE`"),
    ("due_out_s", float64, "s", "When it can leave its stand: after its turn, and no sooner than it is due out"),
    ("decide_s", float64, "s", "When it next decides, if it is still there"),
    ("ask_s", float64, "s", "When it was told to ask for a charger"),
    ("until_s", float64, "s", "Until when it was told to charge"),
    ("least_until_s", float64, "s", "When the shortest charge after plugging in ends. It charges until then"),
    ("target_kwh", float64, "kWh", "The energy that it was told to charge to"),
    ("floor_kwh", float64, "kWh", "The energy that it charges to even after `until_s`, for its reserve"),
    ("want_kw", float64, "kW", "The grid power that it asks for"),
    ("share_kw", float64, "kW", "The grid power that it may draw: 0 unless it is charging"),
    ("quarter_end_s", float64, "s", "When the quarter in which it drew `quarter_kwh` ends"),
    ("quarter_kwh", float64, "kWh", "Its grid energy in the last quarter in which it drew, for its part in a peak"),
    # For dispatch.
    ("held_by", int64, "Incident", "What holds it up on its link, or `NONE`"),
    ("stood_s", float64, "s", "When it came to its stand, or later swapped there"),
    ("arrived_s", float64, "s", "When it came to its stand"),
    ("review_s", float64, "s", "When the control room next looks at it"),
    ("offered_s", float64, "s", "When it was last offered a swap for its stand, or -inf"),
    ("offered_late_s", float64, "s", "How late its next trip was then expected to start"),
)
INCIDENT = record(
    ("start_s", float64, "s", "When it begins. For a breakdown, inf until a bus gets there"),
    ("length_s", float64, "s", "How long it lasts"),
    ("origin", int64, "index", "The place at which its link begins, or `NONE`"),
    ("destination", int64, "index", "The place at which its link ends, or `NONE`"),
    ("kind", int64, "Incident", "What happens"),
    ("call", int64, "index", "The call that its link leaves, or `NONE`"),
    ("site", int64, "index", "The site of the charger that fails, or `NONE`"),
    ("bus", int64, "index", "The bus that broke down, or `NONE`"),
    ("is_major", bool_, "flag", "Whether that bus is out for the day, and waits for a relief"),
)
STOP = record(  # the next passenger is the first who has neither boarded nor given up, and may not have come yet
    ("key", uint64, "key", "How far its stream of passengers has been drawn"),
    ("tally", float64, "passengers", "The tally at which the next passenger comes"),
    ("last_call_s", float64, "s", "When a bus last took passengers on here, or could have"),
    ("last_delay_s", float64, "s", "The delay of the last bus that left"),
    ("window", int64, "index", "The window in which the next passenger comes"),
    ("calls_left", int64, "count", "The buses that have yet to leave it today"),
)
SITE = record(  # its line is its buses in the order in which they asked for a charger
    ("event_s", float64, "s", "When its next review is due"),
    ("quarter_end_s", float64, "s", "When the present quarter ends"),
    ("limit_kw", float64, "kW", "Its limit in this quarter, less what it drew in the same quarter 24 hours ago"),
    ("asked_kwh", float64, "kWh", "The grid energy asked for in this quarter, with that drawn 24 hours ago"),
    ("quarter", int64, "index", "The present quarter of the clock"),
    ("chargers_up", int64, "count", "The chargers that can be used now"),
    ("failed", int64, "count", "The chargers that have failed, and are not yet repaired"),
    ("in_use", int64, "count", "The chargers that are taken, with those at which a bus unplugs"),
    ("in_line", int64, "count", "The buses in its line: on a charger and not unplugging, or queueing"),
    ("paused", int64, "count", "Those of them that have paused"),
    ("queueing", int64, "count", "Those of them that queue"),
    ("first", int64, "index", "The first bus in its line, or `NONE`"),
    ("last", int64, "index", "The last bus in its line, or `NONE`"),
    ("first_queueing", int64, "index", "The first bus in its line with no charger, or `NONE`"),
    ("last_user", int64, "index", "The bus whose energy was metered last"),
    ("minute", int64, "min", "The first minute after midnight that is not yet counted in `taken`"),
    ("most_in_use", int64, "count", "The most chargers that were in use in that minute"),
    ("throttled", bool_, "flag", "Whether the limit gives some bus less power than it asks for"),
    # By the last survey, which `foresight.py` explains.
    ("day_need_kw", float64, "kW", "The steady power that would give buses what they must buy here by day"),
    ("night_need_kw", float64, "kW", "The steady power that would fill each bus of its night by its pull-out"),
    ("night_kwh", float64, "kWh", "The grid energy that those buses need"),
    ("night_charger_s", float64, "s", "The chargers' time that they need, with plugging and unplugging"),
    ("night_load", float64, "ratio", "The time that it needs over the time that it has, by the hardest pull-out"),
    ("no_dearer_load", float64, "ratio", "The same, if it used only quarters that are no dearer than this one"),
    ("cheaper_load", float64, "ratio", "The same, if it used only quarters that are cheaper"),
    ("night_buses", int64, "count", "The buses that are in for the night, and lack energy"),
    ("peak_kw", (float64, MAX_DEMAND_CHARGES), "kW", "By demand charge: the highest of its quarters that have ended"),
    # The day is a cycle, so the next morning shares these with this one.
    ("meter_kwh", (float64, QUARTERS), "kWh", "By quarter of the clock: the grid energy that was metered"),
    ("taken", (int16, MINUTES), "count", "By minute of the clock: the chargers in use when it last came round"),
)

# The trace.

VISIT = record(  # what happened at one call
    ("arrival_s", float64, "s", "When the bus arrived, or began its leg"),
    ("departure_s", float64, "s", "When it left"),
    ("soc", float64, "share", "Its charge on arrival"),
    ("boarded", float64, "passengers", "Those who boarded"),
    ("left_behind", float64, "passengers", "Those who did not fit"),
    ("load", float64, "passengers", "Those on board as it left"),
    ("stranded_s", float64, "s", "When it ran flat on the link to this call"),
)
SPELL = record(  # a time for which a bus in a site's line, or unplugging, kept one phase and one share of the power
    ("start_s", float64, "s", "When it began"),
    ("end_s", float64, "s", "When it ended"),
    ("start_kwh", float64, "kWh", "The energy in the battery as it began"),
    ("end_kwh", float64, "kWh", "The energy in the battery as it ended"),
    ("share_kw", float64, "kW", "The most grid power that the bus could draw"),
    ("bus", int64, "index", "The bus"),
    ("site", int64, "index", "The site"),
    ("leg", int64, "index", "The leg whose stand it was"),
    ("phase", int64, "Phase", "What the bus was doing"),
)
SWAP = record(
    ("time_s", float64, "s", "When it was accepted"),
    ("bus", int64, "index", "The bus that was offered it"),
    ("partner", int64, "index", "The bus that it swapped with"),
    ("stand", int64, "index", "The leg whose stand `bus` gave up"),
    ("partner_stand", int64, "index", "The leg whose stand `partner` gave up"),
)


class Arrays(NamedTuple):
    """One town and any number of days in it. The arrays from `days` to `queue` have a row for each day.

    So have those in `BY_DATE` if the town has a year. Otherwise they have one row, which all days share.
    """

    settings: Records  # a SETTINGS
    vehicles: Records  # a VEHICLE for each type of bus
    duties: Records  # a DUTY for each bus
    legs: Records  # each LEG, duty after duty
    calls: Records  # each CALL, leg after leg
    stop_plans: Records  # a STOP_PLAN for each stop
    windows: Records  # each WINDOW, stop after stop
    site_plans: Records  # a SITE_PLAN for each site
    days: Records  # a DAY
    buses: Records  # a BUS for each bus
    stops: Records  # a STOP for each stop
    sites: Records  # a SITE for each site
    incidents: Records  # each INCIDENT of the day, past or to come, and room for more
    queue: Records  # the nodes of the event queue: for the sites, the buses, and with dispatch the buses' reviews
    visits: Records  # a VISIT for each call of a single day; empty if the trace is off
    spells: Records  # that day's SPELLs, and room for more
    swaps: Records  # that day's SWAPs
    queue_levels: int  # the depth of the event queue


BY_DATE = ("settings", "vehicles", "legs", "site_plans")
"""The arrays that depend on a day's prices or its temperature."""


class World(NamedTuple):
    """One day's view of `Arrays`, which is what the rules work on. No index counts from an array's end."""

    settings: Record  # the SETTINGS
    vehicles: Records  # a VEHICLE for each type of bus
    duties: Records  # a DUTY for each bus
    legs: Records  # each LEG, duty after duty
    calls: Records  # each CALL, leg after leg
    windows: Records  # each WINDOW, stop after stop
    site_plans: Records  # a SITE_PLAN for each site
    day: Record  # this DAY
    buses: Records  # a BUS for each bus
    stops: Records  # a STOP for each stop
    sites: Records  # a SITE for each site
    incidents: Records  # each INCIDENT of the day, past or to come, and room for more
    queue: Records  # the nodes of the event queue
    visits: Records  # a VISIT for each call; empty if the trace is off
    spells: Records  # the SPELLs, and room for more
    queue_levels: int  # the depth of the event queue


SLOTS = 8
"""How many worlds a function can have in use at once: a power of 2."""


@pasted
def world_of(arrays: Arrays, row: int, slot: int = 0) -> World:
    """It is valid until the caller returns, or makes this call again with the same slot."""
    own = int64(row) if len(arrays.settings) > 1 else 0
    world = World(
        arrays.settings[own],
        arrays.vehicles[own],
        arrays.duties,
        arrays.legs[own],
        arrays.calls,
        arrays.windows,
        arrays.site_plans[own],
        arrays.days[row],
        arrays.buses[row],
        arrays.stops[row],
        arrays.sites[row],
        arrays.incidents[row],
        arrays.queue[row],
        arrays.visits,
        arrays.spells,
        arrays.queue_levels,
    )
    return by_reference(world, slot, SLOTS)  # type: ignore[no-any-return]


# What all the rules do to the state: set the next event, and book a cost.


@inlined
def _set_event(world: World, owner: int, time_s: float) -> None:
    """The queue takes no negative time, and a pull-out may come before midnight. So it counts from the day's start."""
    set_event(world.queue, world.queue_levels, owner, time_s - world.settings.start_s)


@inlined
def schedule(world: World, bus_id: int, time_s: float) -> None:
    """Replace a bus's next event. Sites come first in the queue, so they close a quarter hour before buses decide."""
    time_s = world.buses[bus_id].event_s = max(time_s, world.day.now_s)
    _set_event(world, len(world.sites) + bus_id, time_s)


@inlined
def schedule_site(world: World, site_id: int, time_s: float) -> None:
    world.sites[site_id].event_s = time_s
    _set_event(world, site_id, time_s)


@inlined
def schedule_review(world: World, bus_id: int, time_s: float) -> None:
    """Set when the control room next looks at a bus. That comes after all other events of the same time."""
    time_s = world.buses[bus_id].review_s = max(time_s, world.day.now_s)
    _set_event(world, len(world.sites) + len(world.buses) + bus_id, time_s)


@inlined
def worker_of(world: World, duty: int) -> int:
    """The bus that now works a duty."""
    bus_id: int = world.buses[duty].worker
    return bus_id


@inlined
def book(day: Record, bus: Record, part: int, cost: float) -> None:
    """Add a cost to one `Cost` of a bus, and to the next reward."""
    bus.costs[part] += cost
    bus.unpaid[CHARGING if Cost.ELECTRICITY.value <= part <= Cost.RESERVE.value else SERVICE] += cost
    day.unpaid += cost
