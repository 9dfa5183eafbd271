"""What an agent sees: the deciding bus's features, and on request a row for each bus and charger.

A stored policy is bound to the features' layout, so a change needs a new environment id.

No observation holds a draw that has yet to play out. So nothing here reads a driving bus's `event_s`, any bus's
`traffic`, a stop's `last_traffic`, or a key or seed.
"""

from enum import IntEnum, auto
from typing import Any

import numpy as np

from ebus_gym.engine import EntryPoint, FleetView, Record, indices_of, inlined, rarely, scratch_floats, store_clipped
from ebus_gym.sim.charging import earliest_start
from ebus_gym.sim.road import (
    due_next_s,
    due_out_s,
    has_timetable,
    link_bounds_s,
    minute_at,
    price_integral,
    target_now,
    target_soc,
)
from ebus_gym.sim.state import NO_BUS, Arrays, Decision, Phase, World, world_of


class Feature(IntEnum):
    """Each entry's index in an observation, as in `obs[Feature.soc]`. Times are in the line's headways.

    On a timetable, the headway features give lateness instead. For example, a bus that is 3 minutes late on a line with
    `headway_s = 600` sees `headway` = 0.3. FCFS's action is then against the timetable, and `laps_left` counts the
    bus's own trips.

    Attributes:
        decides_travel, decides_hold, decides_charge: 1 if that part applies.
        travel_for_headway, hold_for_headway, charge_for_target: FCFS's action, before clipping.
        headway, departure_gap: Time since the bus ahead reached this stop, and left it, minus 1.
        arrival_slack: Time to spare at the next stop, at full speed.
        ahead_headway, behind_headway, ahead_gap, behind_gap: The neighbours' last headways, and the gaps to them, minus
            1.
        soc, soc_over_target, laps_over_minimum, fleet_soc_over_target: State of charge; energy above the target and the
            minimum, in laps; the fleet's mean above the target, times 10.
        link_min, link_range, to_terminal: The next link's T_min and T_max − T_min; the share of the lap left.
        boarding, next_stop_demand, line_demand: Boarding time at the terminal; boarding time for each second of
            headway, at the next stop (times 10) and on the line.
        demand_now, traffic_now, traffic_sigma: The present factors, and the next link's sigma.
        load, left_behind: Shares of the capacity; 0 without one.
        charger_wait, charger_unbooked, buses_at_terminal: Time until a charger is free; for each charger, the charges
            of holding buses, and the buses there.
        chargers_up, chargers_up_soon, peak_premium: The share of chargers that work now, that work in 30 minutes, and
            that would raise a priced peak.
        due1_time, due1_charge, due1_headway, due2_time, due2_charge, due2_headway, due3_time, due3_charge: The next
            three buses due at the terminal: when, their charge to the target, and their headway.
        own_charge, before1_gap, before1_charge, before2_gap, before2_charge, after1_gap, after1_charge: The same for
            this bus, and for those due just before and after it.
        time_of_day, warmup, laps_left: The share of the day gone; 1 in the warm-up; laps left, at most 3.
        price_now, price_next_hour, price_later: Each over the day's mean absolute price.
        line_strain, charger_load: The headway that the line can keep, minus 1; how busy the chargers must be.
        hold_scale, charge_scale: `max_hold_s` and `max_charge_s`.
    """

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
"""The name of each entry of an observation."""

FLEET_FEATURES: dict[str, tuple[str, ...]] = {
    "buses": (
        *("decides", "same_line", "is_ahead", "is_behind"),
        *("driving", "dwelling", "before_charge", "holding", "resting", "off_duty", "at_terminal"),
        *("to_terminal", "ready_h", "return_h", "headway", "load"),
        *("soc", "soc_over_target", "unbooked_charge_h", "next_charge_h"),
        *("timetabled", "line_headway_h", "lap_h", "lap_soc", "min_soc"),
    ),
    "chargers": ("busy_h", "is_out", "until_outage_h", "outage_h"),
    "globals": (
        *("time_of_day", "warmup", "price_now", "price_next_hour", "price_later", "demand_now", "traffic_now"),
        *("buses_at_terminal", "chargers_up", "peak_premium", "charger_load"),
    ),
    "decision": FEATURES,
}
"""By key of the observation, the name of each column. Those of `FEATURES` mean the same, and `_h` is for hours.

`ready_h` is until a bus's phase ends as commanded, and `return_h` until it is expected at the terminal.
`unbooked_charge_h` has been decided, and `next_charge_h` would put it on target. The last five are its line's.
"""

BOUND = 8.0
"""Every feature is clipped to plus or minus this."""
SIZE = len(FEATURES)
F = indices_of(FEATURES)
_B = indices_of(FLEET_FEATURES["buses"])
_C = indices_of(FLEET_FEATURES["chargers"])
_FAR = 3.0
"""The gap, in headways, shown for a bus that does not exist."""
_PER_HOUR = 1 / 3600
Row = Any
"""The features of one bus or charger, which a function fills in."""

# The deciding bus. The work does not grow with the fleet.


@inlined
def _decision(world: World, bus: Record, line: Record, out: Row) -> None:
    day, settings = world.day, world.settings
    arriving, leaving = day.decision == Decision.TERMINAL_ARRIVAL, day.decision == Decision.TERMINAL_DEPARTURE
    out[F.decides_travel] = leaving | (day.decision == Decision.DEPARTURE)
    out[F.decides_hold] = arriving | leaving
    out[F.decides_charge] = arriving

    per_headway = line.per_headway
    t_min_s, t_max_s = link_bounds_s(world, bus)
    early_s = due_out_s(world, bus) - day.now_s
    slack_s = due_next_s(world, day.bus) - day.now_s - t_min_s
    hold_s = min(max(early_s, 0.0), settings.max_hold_s) if rarely(leaving) else 0.0
    missing_kwh = target_now(world, bus) * line.battery_kwh - bus.energy_kwh
    out[F.travel_for_headway] = 2 * (slack_s - hold_s) / max(t_max_s - t_min_s, 1e-6) - 1
    out[F.hold_for_headway] = early_s * settings.per_max_hold
    out[F.charge_for_target] = missing_kwh * day.s_per_kwh * settings.per_max_charge
    out[F.departure_gap] = -early_s * per_headway
    out[F.arrival_slack] = slack_s * per_headway
    out[F.link_min] = t_min_s * per_headway
    out[F.link_range] = (t_max_s - t_min_s) * per_headway
    out[F.hold_scale] = settings.max_hold_s * per_headway
    out[F.charge_scale] = settings.max_charge_s * per_headway


@inlined
def _headways(world: World, bus: Record, line: Record, out: Row) -> None:
    per_headway, bus_id = line.per_headway, world.day.bus
    ahead, behind = world.buses[bus.ahead], world.buses[bus.behind]
    cycle_s = line.run_s * world.day.pace + line.layover_s
    # The line's first bus follows the last one's previous lap.
    ahead_laps = float(ahead.laps) - bus.laps + (bus.ahead >= bus_id)
    behind_laps = float(bus.laps) - behind.laps + (bus.behind <= bus_id)
    out[F.headway] = bus.headway_s * per_headway - 1
    out[F.ahead_headway] = ahead.headway_s * per_headway - 1
    out[F.behind_headway] = behind.headway_s * per_headway - 1
    out[F.ahead_gap] = (bus.due_s - ahead.due_s + ahead_laps * cycle_s) * per_headway - 1
    out[F.behind_gap] = (behind.due_s - bus.due_s + behind_laps * cycle_s) * per_headway - 1
    out[F.line_strain] = cycle_s * per_headway * line.per_bus - 1
    out[F.laps_left] = min((world.settings.day_s - world.day.now_s) / cycle_s, 3.0)


@inlined
def _battery(world: World, bus: Record, line: Record, out: Row) -> None:
    soc, target = bus.energy_kwh * line.per_battery, target_soc(world, line, world.day.now_s)
    laps_per_battery = line.battery_kwh * line.per_lap_kwh * world.day.per_energy
    out[F.soc] = soc
    out[F.soc_over_target] = (soc - target_now(world, bus)) * laps_per_battery
    out[F.laps_over_minimum] = min((soc - line.min_soc) * laps_per_battery, 3.0)
    out[F.fleet_soc_over_target] = 10 * (world.day.fleet_soc * world.settings.per_bus - target)


@inlined
def _surroundings(world: World, bus: Record, line: Record, out: Row) -> None:
    day, settings, link = world.day, world.settings, world.links[bus.stop]
    minute = world.minutes[day.minute]
    demand = day.demand * minute.demand
    out[F.to_terminal] = link.s_to_terminal * line.per_run
    out[F.boarding] = bus.hold_s * line.per_headway if rarely(day.decision == Decision.TERMINAL_ARRIVAL) else 0.0
    out[F.next_stop_demand] = 10 * demand * settings.boarding_s * world.links[link.next_stop].arrivals_per_s
    out[F.line_demand] = demand * line.dwell_ratio
    out[F.demand_now] = demand
    out[F.traffic_now] = minute.traffic
    out[F.traffic_sigma] = day.sigma_factor * link.sigma
    out[F.load] = bus.load * line.per_capacity
    out[F.left_behind] = world.stops[bus.stop].left_behind * line.per_capacity


@inlined
def _chargers(world: World, line: Record, out: Row) -> None:
    day, settings = world.day, world.settings
    per_charger = settings.per_charger
    wait_s = earliest_start(world, day.now_s, 0.0)[1] - day.now_s
    out[F.charger_wait] = wait_s * line.per_headway
    out[F.charger_unbooked] = day.unbooked_charge_s * per_charger * line.per_headway
    out[F.buses_at_terminal] = day.at_terminal * per_charger
    out[F.chargers_up] = world.minutes[day.minute].chargers_up * per_charger
    out[F.chargers_up_soon] = minute_at(world, day.now_s + 1800).chargers_up * per_charger
    out[F.peak_premium] = 1 - day.peak_chargers * per_charger if settings.peak_price > 0 else 0.0
    out[F.charger_load] = settings.charger_load * day.energy


@inlined
def _neighbour(world: World, other_id: int, origin_s: float, per_headway: float) -> tuple[float, float]:
    """How far from `origin_s` a bus is due, and its expected charge, both in headways."""
    if rarely(other_id == NO_BUS):
        return _FAR, 0.0
    other = world.buses[other_id]
    gap = min(abs(other.due_s - origin_s) * per_headway, _FAR)
    return gap, other.due_charge_s * world.settings.per_charger * per_headway


@inlined
def _due_after(world: World, bus_id: int) -> int:
    return NO_BUS if bus_id == NO_BUS else world.buses[bus_id].due_after


@inlined
def _lateness(world: World, bus_id: int) -> float:
    if rarely(bus_id == NO_BUS):
        return 0.0
    bus = world.buses[bus_id]
    lateness: float = bus.headway_s * world.lines[bus.line].per_headway - 1
    return lateness


@inlined
def _due_buses(world: World, bus: Record, line: Record, out: Row) -> None:
    per_headway, now_s, first = line.per_headway, world.day.now_s, world.day.first_due
    second = _due_after(world, first)
    out[F.due1_time], out[F.due1_charge] = _neighbour(world, first, now_s, per_headway)
    out[F.due2_time], out[F.due2_charge] = _neighbour(world, second, now_s, per_headway)
    out[F.due3_time], out[F.due3_charge] = _neighbour(world, _due_after(world, second), now_s, per_headway)
    out[F.due1_headway], out[F.due2_headway] = _lateness(world, first), _lateness(world, second)

    before2 = NO_BUS if bus.due_before == NO_BUS else world.buses[bus.due_before].due_before
    out[F.own_charge] = bus.due_charge_s * world.settings.per_charger * per_headway
    out[F.before1_gap], out[F.before1_charge] = _neighbour(world, bus.due_before, bus.due_s, per_headway)
    out[F.before2_gap], out[F.before2_charge] = _neighbour(world, before2, bus.due_s, per_headway)
    out[F.after1_gap], out[F.after1_charge] = _neighbour(world, bus.due_after, bus.due_s, per_headway)


@inlined
def _time_and_prices(world: World, out: Row) -> None:
    settings, now_s = world.settings, world.day.now_s
    scale, so_far = world.day.price * settings.per_mean_price, price_integral(world, now_s)
    end_s = max(settings.day_s, now_s + 60)
    out[F.time_of_day] = now_s * settings.per_day
    out[F.warmup] = now_s < settings.warmup_s
    out[F.price_now] = scale * world.minutes[world.day.minute].price
    out[F.price_next_hour] = scale * (price_integral(world, now_s + 3600) - so_far) * (1 / 3600)
    out[F.price_later] = scale * (price_integral(world, end_s) - so_far) / (end_s - now_s)


@inlined
def _timetable(world: World, bus: Record, line: Record, out: Row) -> None:
    """The features that mean something else on a timetabled line."""
    day, settings = world.day, world.settings
    out[F.ahead_gap] = np.float32(out[F.headway]) - np.float32(out[F.ahead_headway])
    out[F.behind_gap] = np.float32(out[F.behind_headway]) - np.float32(out[F.headway])
    out[F.laps_left] = min(world.calls[bus.call].trips_left, 3)
    if day.decision == Decision.TERMINAL_ARRIVAL:  # FCFS charges for no longer than lets it leave on time
        start_s = earliest_start(world, day.now_s + bus.hold_s + settings.plug_s, 0.0)[1]
        free_s = due_out_s(world, bus) - settings.plug_s - start_s
        out[F.charge_for_target] = min(out[F.charge_for_target], free_s * settings.per_max_charge)


@inlined
def describe(world: World, out: Row) -> None:
    """Write the features to `out`. That is `scratch_floats`, which the compiler knows to be no part of the state."""
    bus = world.buses[world.day.bus]
    line = world.lines[bus.line]
    _decision(world, bus, line, out)
    _headways(world, bus, line, out)
    _battery(world, bus, line, out)
    _surroundings(world, bus, line, out)
    _chargers(world, line, out)
    _due_buses(world, bus, line, out)
    _time_and_prices(world, out)
    if has_timetable(world, bus):
        _timetable(world, bus, line, out)


@inlined
def store(features: Row, obs: Row) -> None:
    store_clipped(obs, features, SIZE, np.float32(BOUND))


@inlined
def observe(world: World, obs: Row) -> None:
    features = scratch_floats(SIZE)
    describe(world, features)
    store(features, obs)


# The whole fleet


@inlined
def _describe_bus(world: World, bus_id: int, out: Row) -> None:
    day, bus, deciding = world.day, world.buses[bus_id], world.buses[world.day.bus]
    line, link = world.lines[bus.line], world.links[bus.stop]
    out[_B.decides], out[_B.same_line] = bus_id == day.bus, bus.line == deciding.line
    out[_B.is_ahead], out[_B.is_behind] = bus_id == deciding.ahead, bus_id == deciding.behind
    out[_B.driving + bus.phase] = 1
    driving = bus.phase == Phase.DRIVING
    out[_B.at_terminal] = link.is_terminal and not driving
    out[_B.to_terminal] = world.links[link.previous_stop if driving else bus.stop].s_to_terminal * line.per_run
    ready_s = bus.departure_s + bus.command_s if driving else day.now_s if bus.blocked else bus.event_s
    out[_B.ready_h], out[_B.return_h] = (ready_s - day.now_s) * _PER_HOUR, (bus.due_s - day.now_s) * _PER_HOUR
    out[_B.headway], out[_B.load] = bus.headway_s * line.per_headway - 1, bus.load * line.per_capacity
    out[_B.soc] = bus.energy_kwh * line.per_battery
    out[_B.soc_over_target] = bus.energy_kwh * line.per_battery - target_now(world, bus)
    out[_B.unbooked_charge_h] = (bus.phase == Phase.BEFORE_CHARGE) * bus.charge_s * _PER_HOUR
    out[_B.next_charge_h] = bus.due_charge_s * _PER_HOUR
    out[_B.timetabled], out[_B.line_headway_h] = line.timetabled, line.headway_s * _PER_HOUR
    out[_B.lap_h] = line.run_s * day.pace * _PER_HOUR
    out[_B.lap_soc], out[_B.min_soc] = line.lap_kwh * day.energy * line.per_battery, line.min_soc


@inlined
def _describe_charger(world: World, charger_id: int, out: Row) -> None:
    now_s = world.day.now_s
    out[_C.busy_h] = max(world.chargers[charger_id].free_s - now_s, 0.0) * _PER_HOUR
    out[_C.until_outage_h] = BOUND
    for outage in world.outages:  # in order of start
        if outage.charger == charger_id and outage.end_s > now_s:
            start_s = max(outage.start_s, now_s)
            out[_C.is_out], out[_C.until_outage_h] = start_s == now_s, (start_s - now_s) * _PER_HOUR
            out[_C.outage_h] = (outage.end_s - start_s) * _PER_HOUR
            break


def describe_fleet(arrays: Arrays, buses: Any, chargers: Any) -> None:
    for row in range(len(buses)):
        world = world_of(arrays, row)
        for bus_id in range(len(world.buses)):
            _describe_bus(world, bus_id, buses[row, bus_id])
        for charger_id in range(len(world.chargers)):
            _describe_charger(world, charger_id, chargers[row, charger_id])


FLEET_VIEW = FleetView(FLEET_FEATURES, EntryPoint(describe_fleet), BOUND)
