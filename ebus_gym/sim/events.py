"""What happens to a bus, and what an action does. Each function is one thing that happens.

A bus always has one next event, which ends its phase: `Phase` has the picture. `play`, at the end of this file,
answers the open decision and then plays events in the order of time, until one calls for the next decision.
"""

import math
from typing import Any

import numpy as np

from ebus_gym.engine import Record, compiled, inlined, rarely, set_event, usually
from ebus_gym.sim.charging import allowed_charge_s, book_charge
from ebus_gym.sim.passengers import alight, board, gather, gather_for_timetable
from ebus_gym.sim.road import (
    draw_traffic,
    due_next_s,
    due_out_s,
    expected_return_s,
    has_timetable,
    link_bounds_s,
    set_time,
    target_now,
    target_on_return,
    traffic_s,
    use_energy,
)
from ebus_gym.sim.state import NO_BUS, NO_TRIP, NOBODY, SERVICE, Decision, Phase, World, book_to_bus

_PUNCTUAL_S = (-60.0, 300.0)
"""An arrival is punctual from one minute early to five minutes late. A start before that is early."""
_ROUNDING_S = 1e-3
"""An action has single precision, so a hold until a trip is due can fall this much short."""

# Two orders of the fleet are kept without scanning it: the event queue, and the due list, in which the buses are
# linked in the order in which they are expected at the terminal.


@inlined
def schedule(world: World, bus_id: int, time_s: float) -> None:
    """Set a bus's next event."""
    time_s = time_s + 0.0  # which turns -0 into 0
    world.buses[bus_id].event_s = time_s
    set_event(world.queue, world.queue_levels, bus_id, time_s)


@inlined
def _join(world: World, before: int, after: int) -> None:
    """Make two buses neighbours in the due list. Either may be `NO_BUS`, for an end of the list."""
    if before == NO_BUS:
        world.day.first_due = after
    else:
        world.buses[before].due_after = after
    if after == NO_BUS:
        world.day.last_due = before
    else:
        world.buses[after].due_before = before


@inlined
def insert_due(world: World, bus_id: int, before: int, after: Any) -> None:
    """Link a bus into the due list, searching outwards from between `before` and `after`."""
    buses, due_s = world.buses, world.buses[bus_id].due_s
    while before != NO_BUS and buses[before].due_s > due_s:
        before, after = buses[before].due_before, before
    while after != NO_BUS and buses[after].due_s < due_s:
        before, after = after, buses[after].due_after
    _join(world, before, bus_id)
    _join(world, bus_id, after)


@inlined
def _place_from_the_end(world: World, due_s: float) -> tuple[Any, Any]:
    """The last bus that is due before `due_s`, of which there must be one, and the bus after it."""
    before, after = np.uint16(world.day.last_due), np.uint16(NO_BUS)
    while world.buses[before].due_s >= due_s:
        before, after = world.buses[before].due_before, before
    return before, after


@inlined
def _set_due(world: World, bus_id: int, due_s: float) -> None:
    """Revise when a bus is expected at the terminal. It is an estimate: no draw goes into it."""
    bus = world.buses[bus_id]
    far_later = due_s - bus.due_s > world.lines[bus.line].run_s / 2  # as on a new lap: its place is near the end
    bus.due_s, before, after = due_s, bus.due_before, bus.due_after
    overtakes = before != NO_BUS and world.buses[before].due_s > due_s
    if overtakes or (after != NO_BUS and world.buses[after].due_s < due_s):
        _join(world, before, after)
        if far_later:
            before, after = _place_from_the_end(world, due_s)
        insert_due(world, bus_id, before, after)


@inlined
def expect_charge(world: World, bus: Record) -> None:
    """Estimate the charge that would put a bus on its target at its next visit to the terminal."""
    day, line = world.day, world.lines[bus.line]
    on_the_way_kwh = line.lap_kwh * day.energy * world.links[bus.stop].s_to_terminal * line.per_run
    missing_kwh = target_on_return(world, bus) * line.battery_kwh - bus.energy_kwh + on_the_way_kwh
    bus.due_charge_s = 0.0 if bus.call == NO_TRIP else max(missing_kwh, 0.0) * day.s_per_kwh


@inlined
def _expect_departure(world: World, bus_id: int, departure_s: float) -> None:
    """Revise a bus's next visit to the terminal, given when it will leave its stop."""
    _set_due(world, bus_id, expected_return_s(world, world.buses[bus_id], departure_s))
    expect_charge(world, world.buses[bus_id])


# Arriving


@inlined
def is_at_terminal(world: World, bus: Record) -> bool:
    """Whether the stop that a bus is at, or is driving to, is the terminal."""
    result: bool = world.links[bus.stop].is_terminal != 0
    return result


@inlined
def _release_follower(world: World, bus: Record, stop_id: int) -> None:
    """Let the bus behind try again, if it has been waiting for this one."""
    follower = world.buses[bus.behind]
    if rarely(follower.blocked) and follower.stop == stop_id:
        follower.blocked = False
        schedule(world, bus.behind, world.day.now_s)


@inlined
def _cost_arrival(world: World, bus: Record, headway_s: float) -> None:
    """Pay for the error in the bus's headway. The argument `headway_s` is only counted, for the headways' variation."""
    day, line = world.day, world.lines[bus.line]
    if day.now_s >= world.settings.warmup_s:
        cost = world.settings.headway_price * abs(bus.headway_s - line.headway_s)
        day.service_cost += cost
        book_to_bus(world, day.bus, SERVICE, cost)
        day.headway_count += 1
        day.headway_sum += headway_s * line.per_headway
        day.headway_square_sum += (headway_s * line.per_headway) ** 2


@inlined
def _trace_arrival(world: World, bus_id: int, headway_s: float, boarded: float) -> None:
    if usually(len(world.trace) == 0):
        return
    day, bus = world.day, world.buses[bus_id]
    line, visit = world.lines[bus.line], world.trace[day.trace_rows]
    bus.trace_row = day.trace_rows
    day.trace_rows += 1
    visit.bus, visit.line, visit.stop = bus_id, bus.line, bus.stop - line.first_stop
    visit.arrival_s, visit.headway_s, visit.soc = day.now_s, headway_s, bus.energy_kwh / line.battery_kwh
    visit.boarded, visit.left_behind, visit.load = boarded, world.stops[bus.stop].left_behind, bus.load
    visit.departure_s = visit.command_s = math.nan
    visit.request_s = visit.charge_start_s = visit.charge_end_s = math.nan
    visit.charger, visit.charge_kwh, visit.charge_cost = NOBODY, 0.0, 0.0


@inlined
def _serve_on_headway(world: World, bus_id: int) -> float:
    """Board the passengers and pay for the headway. Returns the dwell."""
    day, bus = world.day, world.buses[bus_id]
    stop = world.stops[bus.stop]
    boarded = board(world, bus, gather(world, bus.stop))
    bus.headway_s, stop.last_arrival_s = day.now_s - stop.last_arrival_s, day.now_s
    stop.due_s += world.lines[bus.line].headway_s
    _cost_arrival(world, bus, bus.headway_s)
    _trace_arrival(world, bus_id, bus.headway_s, boarded)
    dwell_s: float = boarded * world.settings.boarding_s + world.links[bus.stop].dwell_s
    return dwell_s


@compiled
def _serve_on_timetable(world: World, bus_id: int) -> float:
    """The same on a timetable, where a bus that is late by x counts as one whose headway is too long by x."""
    day, bus = world.day, world.buses[bus_id]
    stop, line, call = world.stops[bus.stop], world.lines[bus.line], world.calls[bus.call]
    late_s, headway_s, at_terminal = day.now_s - call.due_s, day.now_s - stop.last_arrival_s, is_at_terminal(world, bus)
    bus.headway_s, bus.trace_row = line.headway_s + late_s, NOBODY
    boarded = dwell_s = 0.0
    if call.served:
        if not at_terminal:
            boarded = board(world, bus, gather_for_timetable(world, bus.stop))
        stop.last_arrival_s = day.now_s
        dwell_s = boarded * world.settings.boarding_s + world.links[bus.stop].dwell_s
        _cost_arrival(world, bus, line.headway_s + headway_s - call.gap_s)
        if day.now_s >= world.settings.warmup_s:
            day.timetabled_arrivals += 1
            day.punctual_arrivals += _PUNCTUAL_S[0] <= late_s <= _PUNCTUAL_S[1]
            day.timetable_error_s += abs(late_s)
    if call.served or at_terminal:
        _trace_arrival(world, bus_id, headway_s, boarded)
    if at_terminal:
        bus.call = call.following
    return dwell_s


@inlined
def _arrive(world: World, bus_id: int) -> int:
    """A bus reaches its stop. Returns the decision that this calls for, if any."""
    day, bus = world.day, world.buses[bus_id]
    use_energy(world, bus)
    alight(world, bus)
    bus.hold_s = _serve_on_timetable(world, bus_id) if has_timetable(world, bus) else _serve_on_headway(world, bus_id)
    bus.phase, bus.arrival_s = Phase.DWELLING, day.now_s
    world.stops[bus.stop].next_to_arrive = bus.behind
    _release_follower(world, bus, bus.stop)
    if rarely(is_at_terminal(world, bus)):
        bus.laps += 1
        bus.charge_s = 0.0
        day.at_terminal += 1
        day.terminal_visits += 1
        _expect_departure(world, bus_id, day.now_s + world.lines[bus.line].layover_s)
        return Decision.TERMINAL_ARRIVAL.value
    schedule(world, bus_id, day.now_s + bus.hold_s)
    _expect_departure(world, bus_id, day.now_s + bus.hold_s)
    return Decision.NONE.value


# Waiting and leaving


@inlined
def _request_charger(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    ready_s = book_charge(world, bus) + world.settings.plug_s
    bus.phase = Phase.DWELLING
    schedule(world, bus_id, ready_s)
    _expect_departure(world, bus_id, ready_s)


@inlined
def _end_terminal_visit(world: World, bus: Record) -> None:
    if is_at_terminal(world, bus) and bus.laps > 0:
        world.day.at_terminal -= 1
        world.day.terminal_s += world.day.now_s - bus.arrival_s


@compiled
def _rests(world: World, bus_id: int) -> bool:
    """Whether a bus that is ready must wait until its timetable lets it decide. After its last trip, that is never."""
    bus = world.buses[bus_id]
    leave_s = world.calls[bus.call].leave_s
    if world.day.now_s >= leave_s:
        if bus.phase == Phase.RESTING and bus.links_driven == 0:  # it comes on duty
            _trace_arrival(world, bus_id, 0.0, 0.0)
        bus.phase = Phase.DWELLING
        return False
    bus.phase = Phase.RESTING
    if bus.call == NO_TRIP:
        bus.phase = Phase.OFF_DUTY
        _end_terminal_visit(world, bus)
    schedule(world, bus_id, leave_s)
    return True


@compiled
def _leave_on_timetable(world: World, bus: Record) -> None:
    """At the terminal, passengers have boarded while the bus stood there."""
    if is_at_terminal(world, bus):
        world.day.trips_begun += 1
        world.day.early_starts += world.day.now_s - world.calls[bus.call].due_s < _PUNCTUAL_S[0]
    if world.calls[bus.call].served:
        if is_at_terminal(world, bus):
            boarded = board(world, bus, gather_for_timetable(world, bus.stop))
            if bus.trace_row != NOBODY:
                visit = world.trace[bus.trace_row]
                visit.boarded, visit.left_behind, visit.load = boarded, world.stops[bus.stop].left_behind, bus.load
        world.stops[bus.stop].last_departure_s = world.day.now_s
    bus.call += 1


@inlined
def _leave_on_headway(world: World, bus: Record) -> None:
    """A bus that sets out below its target pays for that if the day ends before it is back."""
    world.stops[bus.stop].last_departure_s = world.day.now_s
    if rarely(is_at_terminal(world, bus)):
        lacking_kwh = target_now(world, bus) * world.lines[bus.line].battery_kwh - bus.energy_kwh
        bus.charge_s = max(lacking_kwh, 0.0) * world.day.s_per_kwh


@inlined
def _leave(world: World, bus_id: int) -> None:
    """A bus starts its link, which takes the longer of the command and what traffic allows."""
    day, bus = world.day, world.buses[bus_id]
    stop_id = bus.stop
    stop, link = world.stops[stop_id], world.links[stop_id]
    _end_terminal_visit(world, bus)
    if rarely(bus.trace_row != NOBODY):
        visit = world.trace[bus.trace_row]
        visit.departure_s, visit.command_s = day.now_s, bus.command_s
    link_s = max(bus.command_s, traffic_s(world, bus_id))
    if has_timetable(world, bus):
        _leave_on_timetable(world, bus)
    else:
        _leave_on_headway(world, bus)
    stop.next_to_leave = bus.behind
    _release_follower(world, bus, stop_id)

    bus.links_driven += 1
    bus.phase, bus.stop, bus.departure_s = Phase.DRIVING, link.next_stop, day.now_s
    schedule(world, bus_id, day.now_s + link_s)
    draw_traffic(world, bus_id)


# Answering a decision


@inlined
def _command(world: World, travel_s: float, hold_s: float, charge_s: float) -> None:
    """Answer the open decision. Parts that do not apply to it are ignored."""
    day = world.day
    bus = world.buses[day.bus]
    if usually(day.decision == Decision.DEPARTURE):
        bus.command_s = travel_s
        _leave(world, day.bus)
    elif day.decision == Decision.TERMINAL_DEPARTURE:
        bus.phase, bus.command_s = Phase.HOLDING, travel_s
        schedule(world, day.bus, day.now_s + hold_s)
        _expect_departure(world, day.bus, day.now_s + hold_s)
    elif day.decision == Decision.TERMINAL_ARRIVAL:
        bus.hold_s, bus.charge_s = max(hold_s, bus.hold_s), allowed_charge_s(world, bus, charge_s)
        bus.phase = Phase.BEFORE_CHARGE if bus.charge_s > 0 else Phase.DWELLING
        day.unbooked_charge_s += bus.charge_s
        schedule(world, day.bus, day.now_s + bus.hold_s)
        _expect_departure(world, day.bus, day.now_s + bus.hold_s + bus.charge_s)


@inlined
def _share(value: float) -> float:
    return min(max(value, 0.0), 1.0)


@inlined
def _allowed_hold_s(world: World, bus: Record, wanted_s: float) -> float:
    """A timetabled trip does not begin before it is due."""
    if has_timetable(world, bus) and world.day.decision == Decision.TERMINAL_DEPARTURE:
        until_due_s: float = due_out_s(world, bus) - world.day.now_s
        if wanted_s < until_due_s - _ROUNDING_S:
            return until_due_s
    return wanted_s


@inlined
def apply_action(world: World, travel: float, hold: float, charge: float, regulated: bool) -> None:
    """Turn an action into seconds, and answer the open decision. If `regulated`, the travel time is FCFS's."""
    day, settings, bus = world.day, world.settings, world.buses[world.day.bus]
    hold_s = _allowed_hold_s(world, bus, _share(hold) * settings.max_hold_s)
    charge_s = _share(charge) * settings.max_charge_s
    t_min_s, t_max_s = link_bounds_s(world, bus)
    if regulated:
        leave_s = day.now_s + (hold_s if day.decision == Decision.TERMINAL_DEPARTURE else 0.0)
        travel_s = min(max(due_next_s(world, day.bus) - leave_s, t_min_s), t_max_s)
    else:
        travel_s = t_min_s + _share((travel + 1) / 2) * (t_max_s - t_min_s)
    _command(world, travel_s, hold_s, charge_s)


@inlined
def is_for_regulator(world: World, regulated: bool) -> bool:
    """Whether the open decision falls to the regulator, which drives if the agent decides only at the terminal."""
    result: bool = regulated and world.day.decision == Decision.DEPARTURE
    return result


# Playing


@inlined
def _happen(world: World, bus_id: int) -> int:
    """Play a bus's event, and return the decision that it calls for, if any."""
    bus = world.buses[bus_id]
    stop = world.stops[bus.stop]
    if bus.phase == Phase.DRIVING:
        if usually(stop.next_to_arrive == bus_id):
            return _arrive(world, bus_id)
    elif rarely(bus.phase == Phase.BEFORE_CHARGE):
        _request_charger(world, bus_id)
        return Decision.NONE.value
    elif has_timetable(world, bus) and bus.phase != Phase.HOLDING and _rests(world, bus_id):
        return Decision.NONE.value
    elif usually(stop.next_to_leave == bus_id):
        if usually(bus.phase == Phase.DWELLING):
            return (Decision.TERMINAL_DEPARTURE if is_at_terminal(world, bus) else Decision.DEPARTURE).value
        _leave(world, bus_id)
        return Decision.NONE.value
    bus.blocked = True  # no overtaking: it waits until the bus ahead has done the same
    schedule(world, bus_id, math.inf)
    return Decision.NONE.value


@inlined
def play_event(world: World) -> bool:
    """Play the next event. Returns whether to go on: no bus must decide, and the day has not ended."""
    day, first = world.day, world.queue[1]
    if rarely(first.time_s >= world.settings.day_s):
        set_time(world, world.settings.day_s)
        day.decision = Decision.NONE
        return False
    set_time(world, first.time_s)
    day.bus = first.bus
    day.decision = _happen(world, day.bus)
    undecided: bool = day.decision == Decision.NONE
    return undecided


@inlined
def play(world: World, travel: float, hold: float, charge: float, regulated: bool) -> None:
    """Apply an action, if a decision is open, and play on to the next. If `regulated`, to the next at the terminal."""
    while True:
        if world.day.decision != Decision.NONE:
            apply_action(world, travel, hold, charge, regulated)
        while play_event(world):
            pass
        if not is_for_regulator(world, regulated):
            return
