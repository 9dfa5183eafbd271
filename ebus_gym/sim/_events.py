"""The dynamics: what happens at each event, and what each command does."""

import math

from ebus_gym._engine._intrinsics import rarely, usually
from ebus_gym._engine._jit import compiled, inlined
from ebus_gym._engine._records import Record
from ebus_gym.sim._charging import allowed_charge_s, book_charge
from ebus_gym.sim._clock import set_time
from ebus_gym.sim._costs import SERVICE, book_to_bus
from ebus_gym.sim._due import expected_return_s, has_timetable, target_now, target_on_return
from ebus_gym.sim._order import schedule, set_due
from ebus_gym.sim._passengers import alight, board, gather, gather_for_timetable
from ebus_gym.sim._road import draw_traffic, traffic_s, use_energy
from ebus_gym.sim._state import NO_TRIP, NOBODY, Decision, Phase, World

PUNCTUAL_S = (-60.0, 300.0)
"""An arrival is punctual from one minute early to five minutes late. A start before that is early."""


@inlined
def is_at_terminal(world: World, bus: Record) -> bool:
    """Whether the stop that a bus is at, or is driving to, is the terminal."""
    result: bool = world.links[bus.stop].is_terminal != 0
    return result


@inlined
def expect_charge(world: World, bus: Record) -> None:
    """Estimate the charge that would put a bus on its target at its next visit to the terminal."""
    day, line = world.day, world.lines[bus.line]
    on_the_way_kwh = line.lap_kwh * day.energy * world.links[bus.stop].s_to_terminal * line.per_run
    missing_kwh = target_on_return(world, bus) * line.battery_kwh - bus.energy_kwh + on_the_way_kwh
    bus.due_charge_s = 0.0 if bus.call == NO_TRIP else max(missing_kwh, 0.0) * day.s_per_kwh


@inlined
def _expect_departure(world: World, bus_id: int, departure_s: float) -> None:
    set_due(world, bus_id, expected_return_s(world, world.buses[bus_id], departure_s))
    expect_charge(world, world.buses[bus_id])


@inlined
def _release_follower(world: World, bus: Record, stop_id: int) -> None:
    """Let the bus behind try again, if it has been waiting for this one."""
    follower = world.buses[bus.behind]
    if rarely(follower.blocked) and follower.stop == stop_id:
        follower.blocked = False
        schedule(world, bus.behind, world.day.now_s)


@inlined
def _cost_arrival(world: World, bus: Record, headway_s: float) -> None:
    """`headway_s` is what counts for the headways' variation."""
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
    """Returns the dwell."""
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
    """Returns the dwell. A bus that is late by x counts as one whose headway is too long by x."""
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
            day.punctual_arrivals += PUNCTUAL_S[0] <= late_s <= PUNCTUAL_S[1]
            day.timetable_error_s += abs(late_s)
    if call.served or at_terminal:
        _trace_arrival(world, bus_id, headway_s, boarded)
    if at_terminal:
        bus.call = call.following
    return dwell_s


@inlined
def _arrive(world: World, bus_id: int) -> int:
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


@inlined
def _end_terminal_visit(world: World, bus: Record) -> None:
    if is_at_terminal(world, bus) and bus.laps > 0:
        world.day.at_terminal -= 1
        world.day.terminal_s += world.day.now_s - bus.arrival_s


@compiled
def _rests(world: World, bus_id: int) -> bool:
    """Keep a bus that is ready back until its timetable lets it decide, which after its last trip is never."""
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
        world.day.early_starts += world.day.now_s - world.calls[bus.call].due_s < PUNCTUAL_S[0]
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


@inlined
def _request_charger(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    ready_s = book_charge(world, bus) + world.settings.plug_s
    bus.phase = Phase.DWELLING
    schedule(world, bus_id, ready_s)
    _expect_departure(world, bus_id, ready_s)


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
def command(world: World, travel_s: float, hold_s: float, charge_s: float) -> None:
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
