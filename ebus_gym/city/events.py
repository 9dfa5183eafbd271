"""What happens to a bus on its duty. Each function is one thing that happens."""

import math

import numpy as np

from ebus_gym.city.books import book, eased, provide, release_provision, schedule
from ebus_gym.city.charging import close_quarter, review_site
from ebus_gym.city.passengers import board, pay_riding
from ebus_gym.city.road import SLOWEST, draw_trip, start_delay_s, traffic_s, use_energy
from ebus_gym.city.stands import begin_stand, command_charge, stand_event
from ebus_gym.city.state import TINY_KWH, Cost, Decision, Phase, World
from ebus_gym.engine import Record, compiled, inlined

EARLIEST_S, LATEST_S = -60.0, 300.0
"""A bus is on time from 1 minute early to 5 late."""


@inlined
def _ask(world: World, bus_id: int, decision: int) -> None:
    world.day.decision, world.day.bus = decision, bus_id


@inlined
def _count_timepoint(day: Record, delay_s: float) -> None:
    day.timepoints += 1
    day.punctual += EARLIEST_S <= delay_s <= LATEST_S


@inlined
def _note_arrival(world: World, bus: Record) -> None:
    if len(world.visits):
        visit = world.visits[bus.call]
        visit.arrival_s, visit.soc = world.day.now_s, bus.energy_kwh / world.vehicles[bus.vehicle].battery_kwh


@compiled
def _drive(world: World, bus_id: int, departure_s: float) -> None:
    """A link takes the longer of what traffic allows and what was commanded."""
    bus = world.buses[bus_id]
    if len(world.visits):
        world.visits[bus.call].departure_s, world.visits[bus.call].load = departure_s, bus.load
    bus.phase, bus.departure_s, bus.traffic_s = Phase.DRIVING.value, departure_s, traffic_s(world, bus)
    schedule(world, bus_id, departure_s + max(bus.traffic_s, bus.pace * world.calls[bus.call].link_s))
    bus.call += 1


@inlined
def _begin_leg(world: World, bus_id: int) -> None:
    now_s, bus = world.day.now_s, world.buses[bus_id]
    leg = world.legs[bus.leg]
    bus.call, bus.pace, bus.since_s, bus.delay_s = leg.first_call, 0.0, now_s, now_s - leg.start_s
    draw_trip(world, bus)
    _note_arrival(world, bus)
    if leg.is_trip:
        bus.phase, bus.ready_s = Phase.HOLDING.value, now_s
        _ask(world, bus_id, Decision.DEPARTURE.value)
    else:
        _drive(world, bus_id, now_s)


@inlined
def _command_departure(world: World, bus_id: int, travel: float, hold: float) -> None:
    """A hold of 0 leaves when the bus is ready and due. The pace holds until the next timepoint.

    On a tight timetable, leaving early would save later passengers more than it costs those left behind. No operator
    allows that, so it costs the most that it could save them on this trip and the next.
    """
    settings, bus = world.settings, world.buses[bus_id]
    call, leg = world.calls[bus.call], world.legs[bus.leg]
    hold_s = eased(hold) * (settings.max_hold_s if hold > 0 else settings.max_early_s)
    bus.ready_s = max(bus.ready_s, call.due_s) + hold_s if hold > 0 else max(bus.ready_s, call.due_s + hold_s)
    bus.pace = SLOWEST * max(travel, 0.0)
    saved_per_s = settings.riding_per_s * bus.load + settings.waiting_per_s * (
        call.boardings_left + leg.next_trip_boardings
    )
    book(world.day, bus, Cost.EARLY.value, saved_per_s * max(call.due_s - bus.ready_s, 0.0))
    schedule(world, bus_id, bus.ready_s + (start_delay_s(world, bus) if bus.call == leg.first_call else 0.0))


@inlined
def _leave_timepoint(world: World, bus_id: int) -> None:
    """Those who came while it stood there board, which takes no more time."""
    day, bus = world.day, world.buses[bus_id]
    board(world, bus, np.bool_(True))  # type: ignore[arg-type]  # a literal would compile it twice
    _count_timepoint(day, bus.delay_s)
    if bus.call == world.legs[bus.leg].first_call:
        bus.since_s = day.now_s
    _drive(world, bus_id, day.now_s)


@inlined
def _end_leg(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    if world.legs[bus.leg].is_trip:
        bus.trip_end_s = world.day.now_s
        _count_timepoint(world.day, bus.delay_s)
    if begin_stand(world, bus_id):
        _ask(world, bus_id, Decision.CHARGE.value)


@inlined
def _reach_stop(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    call = world.calls[bus.call]
    _note_arrival(world, bus)
    pay_riding(world, bus, call.due_s - call.wait_s)
    bus.load *= 1 - call.alighting_share
    if bus.call == world.legs[bus.leg].last_call:
        _end_leg(world, bus_id)
        return
    boarded = board(world, bus, not call.is_timepoint)
    bus.ready_s = world.day.now_s + call.dwell_s + boarded * world.settings.boarding_s
    if call.is_timepoint:
        bus.phase = Phase.HOLDING.value
        _ask(world, bus_id, Decision.DEPARTURE.value)
    else:
        _drive(world, bus_id, bus.ready_s)


@inlined
def _end_night(world: World, bus_id: int) -> None:
    """At its next pull-out, a bus pays for what it lacks. The day ends with the last bus's night."""
    day, bus = world.day, world.buses[bus_id]
    lacking_kwh = world.vehicles[bus.vehicle].start_kwh - bus.energy_kwh
    lacking_kwh = lacking_kwh if lacking_kwh > TINY_KWH else 0.0
    book(day, bus, Cost.SHORTFALL.value, lacking_kwh * world.settings.shortfall_per_kwh)
    release_provision(world, bus)
    bus.phase, day.shortfall_kwh, day.buses_done = Phase.DONE.value, day.shortfall_kwh + lacking_kwh, day.buses_done + 1
    schedule(world, bus_id, math.inf)
    if day.buses_done == len(world.buses):
        day.over = True
        for site_id in range(len(world.sites)):
            close_quarter(world, site_id)


@inlined
def _play_event(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    if bus.phase == Phase.DRIVING and use_energy(world, bus_id):
        bus.phase = Phase.STRANDED.value
        schedule(world, bus_id, world.day.now_s + world.settings.relief_wait_s)
    elif bus.phase == Phase.DRIVING or bus.phase == Phase.STRANDED:
        _reach_stop(world, bus_id)
    elif bus.phase == Phase.HOLDING:
        _leave_timepoint(world, bus_id)
    elif bus.phase >= Phase.STANDING:
        if stand_event(world, bus_id):
            _ask(world, bus_id, Decision.CHARGE.value)
    elif bus.phase == Phase.RESTING and world.legs[bus.leg].is_last:
        _end_night(world, bus_id)
    else:
        bus.leg += bus.phase == Phase.RESTING
        _begin_leg(world, bus_id)


@inlined
def _answer(world: World, travel: float, hold: float, charge: float) -> None:
    day = world.day
    if day.decision == Decision.DEPARTURE:
        _command_departure(world, day.bus, travel, hold)
    elif day.decision == Decision.CHARGE:
        command_charge(world, day.bus, hold, charge)
    if day.decision != Decision.NONE:
        provide(world, world.buses[day.bus], day.decision == Decision.CHARGE)
    day.decision = Decision.NONE.value


@inlined
def _play_to_decision(world: World) -> None:
    day = world.day
    while day.decision == Decision.NONE and not day.over:
        owner: int = np.int64(world.queue[1].bus)  # type: ignore[assignment]
        bus_id = owner - len(world.sites)
        day.now_s = max(day.now_s, world.sites[owner].event_s if bus_id < 0 else world.buses[bus_id].event_s)
        if bus_id < 0:
            review_site(world, owner)
        else:
            _play_event(world, bus_id)


@inlined
def play(world: World, travel: float, hold: float, charge: float) -> None:
    """Answer the open decision, if there is one, and play on to the next or to the day's end.

    A day's first decision is always asked, so that every day has a step.
    """
    skips_departures = world.settings.charging_only and world.day.decision != Decision.NONE
    while True:
        _answer(world, travel, hold, charge)
        _play_to_decision(world)
        if not (skips_departures and world.day.decision == Decision.DEPARTURE):
            return
        travel, hold = 0.0, 0.0
