"""The dynamics: what happens at each event, and what each command does."""

import math

from ebus_gym.sim._charging import allowed_charge_s, book_charge
from ebus_gym.sim._clock import set_time, target_soc
from ebus_gym.sim._jit import inlined
from ebus_gym.sim._order import schedule, set_due
from ebus_gym.sim._passengers import exchange
from ebus_gym.sim._random import KEY_STEP, standard_normal
from ebus_gym.sim._state import NOBODY, Decision, Phase, Record, World


@inlined
def is_at_terminal(world: World, bus: Record) -> bool:
    """Whether the stop that a bus is at, or is driving to, is the terminal."""
    result: bool = world.links[bus.stop].is_terminal != 0
    return result


@inlined
def draw_traffic(day: Record, bus: Record) -> None:
    """Draw a bus's next link, over its median. Drawing one link ahead keeps the step from waiting for it."""
    bus.traffic = math.exp(day.traffic_sigma * standard_normal(bus.traffic_key))
    bus.traffic_key += KEY_STEP


@inlined
def expect_charge(world: World, bus: Record) -> None:
    """Estimate the charge that would put a bus on its target at its next visit to the terminal."""
    day, line = world.day, world.lines[bus.line]
    on_the_way_kwh = line.lap_kwh * day.energy * world.links[bus.stop].s_to_terminal * line.per_run
    missing_kwh = target_soc(world, line, bus.due_s) * line.battery_kwh - bus.energy_kwh + on_the_way_kwh
    bus.due_charge_s = max(missing_kwh, 0.0) * day.s_per_kwh


@inlined
def _expect_departure(world: World, bus_id: int, departure_s: float) -> None:
    link = world.links[world.buses[bus_id].stop]
    set_due(world, bus_id, departure_s + link.s_to_terminal * world.day.pace)
    expect_charge(world, world.buses[bus_id])


@inlined
def _release_follower(world: World, bus: Record, stop_id: int) -> None:
    """Let the bus behind try again, if it has been waiting for this one."""
    follower = world.buses[bus.behind]
    if follower.blocked and follower.stop == stop_id:
        follower.blocked = False
        schedule(world, bus.behind, world.day.now_s)


@inlined
def _use_energy(world: World, bus: Record) -> None:
    """Pay for the link just driven. The one under way at the day's start is free."""
    day, line = world.day, world.lines[bus.line]
    if bus.links_driven > 0:
        link = world.links[world.links[bus.stop].previous_stop]
        slower_s = min((day.now_s - bus.departure_s) * day.per_link_time, link.t_max_s) - link.t_min_s
        used_kwh = day.energy * (link.energy_at_t_min_kwh + link.energy_kwh_per_s * slower_s)
        bus.energy_kwh -= used_kwh
        day.fleet_soc -= used_kwh * line.per_battery
        day.min_soc = min(day.min_soc, bus.energy_kwh * line.per_battery)


@inlined
def _cost_headway(world: World, bus: Record) -> None:
    day, line = world.day, world.lines[bus.line]
    if day.now_s >= world.settings.warmup_s:
        day.service_cost += world.settings.headway_price * abs(bus.headway_s - line.headway_s)
        day.headway_count += 1
        day.headway_sum += bus.headway_s * line.per_headway
        day.headway_square_sum += (bus.headway_s * line.per_headway) ** 2


@inlined
def _trace_arrival(world: World, bus_id: int, boarded: float) -> None:
    day, bus = world.day, world.buses[bus_id]
    line, visit = world.lines[bus.line], world.trace[day.trace_rows]
    bus.trace_row = day.trace_rows
    day.trace_rows += 1
    visit.bus, visit.line, visit.stop = bus_id, bus.line, bus.stop - line.first_stop
    visit.arrival_s, visit.headway_s, visit.soc = day.now_s, bus.headway_s, bus.energy_kwh / line.battery_kwh
    visit.boarded, visit.left_behind, visit.load = boarded, world.stops[bus.stop].left_behind, bus.load
    visit.departure_s = visit.command_s = math.nan
    visit.request_s = visit.charge_start_s = visit.charge_end_s = math.nan
    visit.charger, visit.charge_kwh, visit.charge_cost = NOBODY, 0.0, 0.0


@inlined
def _arrive(world: World, bus_id: int) -> int:
    day, bus = world.day, world.buses[bus_id]
    stop = world.stops[bus.stop]
    _use_energy(world, bus)
    boarded = exchange(world, bus)
    bus.arrival_s, bus.headway_s = day.now_s, day.now_s - stop.last_arrival_s
    stop.last_arrival_s, stop.next_to_arrive = day.now_s, bus.behind
    _cost_headway(world, bus)
    if len(world.trace) > 0:
        _trace_arrival(world, bus_id, boarded)
    _release_follower(world, bus, bus.stop)
    bus.phase, bus.hold_s = Phase.DWELLING, boarded * world.settings.boarding_s
    if is_at_terminal(world, bus):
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
def _leave(world: World, bus_id: int) -> None:
    day, bus = world.day, world.buses[bus_id]
    stop_id = bus.stop
    stop, link = world.stops[stop_id], world.links[stop_id]
    if is_at_terminal(world, bus) and bus.laps > 0:
        day.at_terminal -= 1
        day.terminal_s += day.now_s - bus.arrival_s
    if bus.trace_row != NOBODY:
        visit = world.trace[bus.trace_row]
        visit.departure_s, visit.command_s = day.now_s, bus.command_s
    stop.last_departure_s, stop.next_to_leave = day.now_s, bus.behind
    _release_follower(world, bus, stop_id)

    median_s = link.t_min_s * day.link_time * world.minutes[day.minute].traffic
    bus.links_driven += 1
    bus.phase, bus.stop, bus.departure_s = Phase.DRIVING, link.next_stop, day.now_s
    schedule(world, bus_id, day.now_s + max(bus.command_s, median_s * bus.traffic))
    draw_traffic(day, bus)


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
        if stop.next_to_arrive == bus_id:
            return _arrive(world, bus_id)
    elif bus.phase == Phase.BEFORE_CHARGE:
        _request_charger(world, bus_id)
        return Decision.NONE.value
    elif stop.next_to_leave == bus_id:
        if bus.phase == Phase.DWELLING:
            return (Decision.TERMINAL_DEPARTURE if is_at_terminal(world, bus) else Decision.DEPARTURE).value
        _leave(world, bus_id)
        return Decision.NONE.value
    bus.blocked = True  # no overtaking: it waits until the bus ahead has done the same
    schedule(world, bus_id, math.inf)
    return Decision.NONE.value


@inlined
def advance(world: World) -> None:
    """Play events until a bus must decide. At the day's end, the decision is `NONE`."""
    day, first = world.day, world.queue[1]
    day.decision = Decision.NONE
    while day.decision == Decision.NONE:
        if first.time_s >= world.settings.day_s:
            set_time(world, world.settings.day_s)
            return
        set_time(world, first.time_s)
        day.bus = first.bus
        day.decision = _happen(world, day.bus)


@inlined
def command(world: World, travel_s: float, hold_s: float, charge_s: float) -> None:
    """Answer the open decision. Parts that do not apply to it are ignored."""
    day = world.day
    bus = world.buses[day.bus]
    if day.decision == Decision.DEPARTURE:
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
