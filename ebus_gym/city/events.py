"""What happens to a bus and at a site, and what an action does. Each function is one thing that happens.

Each bus and each site always has one next event. A bus's event ends its phase: `Phase` has the picture. A step is an
`answer` to the open decision, and then `play_event` again and again, until an event calls for the next decision.
With dispatch, each bus also has a review by the control room, which may call for a decision on a swap.
"""

import math

import numpy as np

from ebus_gym.city.charging import (
    REVIEW_S,
    change_phase,
    charged,
    charging_goal,
    close_quarter,
    count_in_use,
    draw_power,
    full_kwh,
    hand_out_chargers,
    join_line,
    lacks_chargers,
    leave_line,
    needed_kwh,
    on_time_until_s,
    open_quarter,
    review_chargers,
    share_power,
    unplug,
    usual_kwh,
    wanted_kw,
)
from ebus_gym.city.dispatch import note_arrival, review, stand_end_s, swap_duties, watch
from ebus_gym.city.foresight import provide, release_provision, survey
from ebus_gym.city.incidents import held_until_s
from ebus_gym.city.passengers import board, pay_riding
from ebus_gym.city.road import SLOWEST, draw_trip, is_at_stand, start_delay_s, traffic_s, use_energy
from ebus_gym.city.state import NONE, TINY_KWH, Cost, Decision, Phase, World, book, schedule, schedule_site
from ebus_gym.engine import Record, compiled, inlined
from ebus_gym.scenario.city import DAY_S

EARLIEST_S, LATEST_S = -60.0, 300.0
"""A bus is on time from 1 minute early to 5 late."""
_TOP_UP_S = 60.0
"""A battery that would be full within this time, and within its site's shortest charge, needs only a top-up."""

# On a leg


@inlined
def _ask(world: World, bus_id: int, decision: int) -> None:
    world.day.decision, world.day.bus = decision, bus_id


@inlined
def _count_timepoint(day: Record, delay_s: float) -> None:
    day.timepoints += 1
    day.punctual += EARLIEST_S <= delay_s <= LATEST_S


@inlined
def _log_arrival(world: World, bus: Record) -> None:
    if len(world.visits):
        visit = world.visits[bus.call]
        visit.arrival_s, visit.soc = world.day.now_s, bus.energy_kwh / world.vehicles[bus.vehicle].battery_kwh


@inlined
def _begin_leg(world: World, bus_id: int) -> None:
    now_s, bus = world.day.now_s, world.buses[bus_id]
    leg = world.legs[bus.leg]
    bus.call, bus.pace, bus.since_s, bus.delay_s = leg.first_call, 0.0, now_s, now_s - leg.start_s
    bus.stand = bus.leg
    draw_trip(world, bus)
    _log_arrival(world, bus)
    if world.settings.dispatches:
        watch(world, bus_id, now_s)
    if leg.is_trip:
        bus.phase, bus.ready_s = Phase.HOLDING.value, now_s
        _ask(world, bus_id, Decision.DEPARTURE.value)
    else:
        _drive(world, bus_id, now_s)


@inlined
def _drive(world: World, bus_id: int, departure_s: float) -> None:
    """A link takes the longer of what traffic allows and what was commanded."""
    bus = world.buses[bus_id]
    if len(world.visits):
        world.visits[bus.call].departure_s, world.visits[bus.call].load = departure_s, bus.load
    bus.phase, bus.departure_s, bus.traffic_s = Phase.DRIVING.value, departure_s, traffic_s(world, bus)
    schedule(world, bus_id, departure_s + max(bus.traffic_s, bus.pace * world.calls[bus.call].link_s))
    bus.call += 1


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
def _end_link(world: World, bus_id: int) -> None:
    """A bus that ran flat waits for its relief, and any bus waits until the link's incidents are over."""
    day, bus = world.day, world.buses[bus_id]
    if bus.phase == Phase.DRIVING and use_energy(world, bus_id):
        free_s = bus.ready_s = day.now_s + world.settings.relief_wait_s
    else:
        free_s = held_until_s(world, bus_id) if day.incidents else day.now_s
        if free_s == day.now_s:
            _reach_stop(world, bus_id)
            return
    bus.phase = Phase.STRANDED.value
    schedule(world, bus_id, free_s)


@inlined
def _reach_stop(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    call = world.calls[bus.call]
    _log_arrival(world, bus)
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
def _end_leg(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    if world.legs[bus.leg].is_trip:
        bus.trip_end_s = world.day.now_s
        _count_timepoint(world.day, bus.delay_s)
    bus.arrived_s = bus.stood_s = world.day.now_s
    if _begin_stand(world, bus_id):
        _ask(world, bus_id, Decision.CHARGE.value)
    if world.settings.dispatches:
        note_arrival(world, bus_id)


# At a stand


@inlined
def _take_stand(world: World, bus_id: int) -> None:
    """Put a bus that has arrived at its `stand`, which after a swap may be another bay of the station."""
    bus = world.buses[bus_id]
    leg = world.legs[bus.stand]
    turned_s = bus.trip_end_s + leg.turn_s if leg.before_trip else bus.arrived_s
    bus.leg, bus.call = bus.stand, leg.last_call
    bus.due_out_s = max(stand_end_s(world, bus_id, leg), bus.arrived_s, turned_s)


@inlined
def _begin_stand(world: World, bus_id: int) -> bool:
    """Returns whether the bus must decide on a charge."""
    now_s, bus = world.day.now_s, world.buses[bus_id]
    _take_stand(world, bus_id)
    leg = world.legs[bus.leg]
    if leg.is_last:
        bus.relieved = False  # it has been towed to its depot
    if leg.site == NONE or bus.relieved or _is_full(world, bus) or (leg.is_last and now_s >= leg.due_out_s):
        _rest(world, bus_id)
        return False
    bus.phase, bus.site, bus.since_s = Phase.STANDING.value, leg.site, now_s
    bus.decide_s = world.sites[leg.site].quarter_end_s
    return True


@compiled
def _change_stand(world: World, bus_id: int) -> None:
    """A bus that swaps at its stand keeps its charger or its place in the line, and decides on its charge anew."""
    now_s, bus = world.day.now_s, world.buses[bus_id]
    if bus.phase == Phase.RESTING:
        _begin_stand(world, bus_id)
    else:
        change_phase(world, bus_id, bus.phase)
        _take_stand(world, bus_id)
    if bus.phase != Phase.RESTING:
        bus.decide_s, bus.until_s, bus.floor_kwh = now_s, on_time_until_s(world, bus), needed_kwh(world, bus, bus.leg)
        schedule(world, bus_id, bus.ready_s if bus.phase == Phase.UNPLUGGING else now_s)


@inlined
def _rest(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    bus.phase, bus.site = Phase.RESTING.value, NONE
    schedule(world, bus_id, bus.due_out_s)


@inlined
def _is_full(world: World, bus: Record) -> bool:
    return bool(bus.energy_kwh >= full_kwh(world, bus) - TINY_KWH)


@inlined
def _decides_again(world: World, bus: Record) -> bool:
    """Whether a bus that wants no more for now has another decision before it is due out."""
    return bool(bus.decide_s < on_time_until_s(world, bus)) and not _is_full(world, bus)


@inlined
def _last_chance_s(world: World, bus: Record) -> float:
    """For a bus with no charger: until when it is worth getting one."""
    plan = world.site_plans[bus.site]
    end_s = bus.until_s if bus.energy_kwh < bus.target_kwh - TINY_KWH else -math.inf
    if bus.energy_kwh < bus.floor_kwh - TINY_KWH:
        end_s = max(end_s, on_time_until_s(world, bus) + world.settings.max_reserve_wait_s)
    time_s: float = end_s - plan.plug_s - max(plan.shortest_charge_s - 1e-3, 1.0)
    return time_s


@inlined
def _seek_charger(world: World, bus_id: int) -> None:
    """For a bus with no charger: queue for one, wait, or give up."""
    now_s, bus = world.day.now_s, world.buses[bus_id]
    site, last_chance_s = world.sites[bus.site], _last_chance_s(world, bus)
    wants_one = max(now_s, bus.ask_s) < last_chance_s
    if wants_one and now_s >= bus.ask_s:
        if bus.phase != Phase.QUEUEING:
            join_line(site, world.buses, bus_id)
            change_phase(world, bus_id, Phase.QUEUEING.value)
        schedule(world, bus_id, min(last_chance_s, bus.decide_s))
        hand_out_chargers(world, bus.site)
        return
    if bus.phase == Phase.QUEUEING:
        leave_line(site, world.buses, bus_id)
        change_phase(world, bus_id, Phase.STANDING.value)
    if wants_one:
        schedule(world, bus_id, min(bus.ask_s, bus.decide_s))
    elif _decides_again(world, bus):
        schedule(world, bus_id, bus.decide_s)
    else:
        _rest(world, bus_id)


@inlined
def _go_on_charging(world: World, bus_id: int) -> None:
    """For a bus on a charger: draw power, pause or unplug."""
    bus = world.buses[bus_id]
    site_id, was_charging = bus.site, bus.phase == Phase.CHARGING
    is_limited = world.site_plans[site_id].is_limited
    goal_kwh, end_s = charging_goal(world, bus)
    if bus.energy_kwh < goal_kwh - TINY_KWH and world.day.now_s < end_s:
        if not was_charging:
            bus.want_kw = wanted_kw(world, bus)
        draw_power(world, bus_id, bus.share_kw if is_limited else bus.want_kw)
    elif _decides_again(world, bus) and not lacks_chargers(world.sites[site_id]):
        change_phase(world, bus_id, Phase.PAUSED.value)
        schedule(world, bus_id, bus.decide_s)
    else:
        unplug(world, bus_id)
    if is_limited and was_charging != (bus.phase == Phase.CHARGING):
        share_power(world, site_id)


@inlined
def _stand_event(world: World, bus_id: int) -> bool:
    """End what a bus at a site was doing, and go on. Returns whether it must first decide on a charge."""
    now_s, bus = world.day.now_s, world.buses[bus_id]
    site, phase = world.sites[bus.site], bus.phase
    if phase == Phase.PLUGGING and now_s >= bus.ready_s:
        phase, bus.least_until_s = Phase.PAUSED.value, now_s + world.site_plans[bus.site].shortest_charge_s
    if phase == Phase.UNPLUGGING:
        count_in_use(world, bus.site, -1)
        change_phase(world, bus_id, Phase.STANDING.value)
        hand_out_chargers(world, bus.site)
    else:
        change_phase(world, bus_id, phase)
    if now_s >= bus.decide_s:
        bus.decide_s = site.quarter_end_s
        if not _is_full(world, bus) and (now_s < bus.until_s or bus.energy_kwh < bus.floor_kwh - TINY_KWH):
            return True
    if bus.phase <= Phase.QUEUEING:
        _seek_charger(world, bus_id)
    elif bus.phase == Phase.PLUGGING:
        schedule(world, bus_id, min(bus.ready_s, bus.decide_s))
    else:
        _go_on_charging(world, bus_id)
    return False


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


# A site's own event


@compiled
def _review_site(world: World, site_id: int) -> None:
    """This comes each quarter hour, as the site's chargers change, and often while its limit holds a bus back."""
    site, plan = world.sites[site_id], world.site_plans[site_id]
    bus_id, ends_quarter = site.first, world.day.now_s >= site.quarter_end_s
    has_changed = ends_quarter
    while bus_id != site.first_queueing:
        bus = world.buses[bus_id]
        if bus.phase == Phase.CHARGING:
            if ends_quarter:
                change_phase(world, bus_id, Phase.CHARGING.value)
            want_kw, bus.want_kw = bus.want_kw, wanted_kw(world, bus)
            has_changed |= want_kw != bus.want_kw
        bus_id = bus.behind
    if ends_quarter:
        close_quarter(world, site_id)
        open_quarter(world, site_id)
        if site_id == 0:
            survey(world)
    next_s = site.quarter_end_s
    if plan.has_outages or world.day.incidents or next_s + plan.unplug_s > world.settings.start_s + DAY_S:
        next_s, has_changed = review_chargers(world, site_id), True
    if plan.is_limited and has_changed:
        share_power(world, site_id)
    if site.throttled:
        next_s = min(next_s, REVIEW_S * (math.floor(world.day.now_s / REVIEW_S) + 1))
    schedule_site(world, site_id, next_s)


# Answering a decision


@inlined
def _clipped(part: float) -> float:
    return min(max(part, -1.0), 1.0)


@inlined
def _eased(part: float) -> float:
    """An action's part that delays a bus counts by its cube: seconds matter, yet it must reach to many minutes."""
    return part * part * part


@inlined
def _command_departure(world: World, bus_id: int, travel: float, hold: float) -> None:
    """A hold of 0 leaves when the bus is ready and due. The pace holds until the next timepoint.

    On a tight timetable, leaving early would save later passengers more than it costs those left behind. No operator
    allows that, so it costs the most that it could save them on this trip and the next.
    """
    settings, bus = world.settings, world.buses[bus_id]
    call, leg = world.calls[bus.call], world.legs[bus.leg]
    hold_s = _eased(hold) * (settings.max_hold_s if hold > 0 else settings.max_early_s)
    bus.ready_s = max(bus.ready_s, call.due_s) + hold_s if hold > 0 else max(bus.ready_s, call.due_s + hold_s)
    bus.pace = SLOWEST * max(travel, 0.0)
    later_boardings = call.boardings_left + world.legs[bus.stand].next_trip_boardings
    saved_per_s = settings.riding_per_s * bus.load + settings.waiting_per_s * later_boardings
    book(world.day, bus, Cost.EARLY.value, saved_per_s * max(call.due_s - bus.ready_s, 0.0))
    schedule(world, bus_id, bus.ready_s + (start_delay_s(world, bus) if bus.call == leg.first_call else 0.0))


@inlined
def _is_nearly_full(world: World, bus: Record, kwh: float) -> bool:
    """Whether the rest is not worth plugging in for."""
    plan, vehicle = world.site_plans[bus.site], world.vehicles[bus.vehicle]
    seconds = min(plan.shortest_charge_s, _TOP_UP_S)
    return bool(charged(vehicle, plan.charger_kw, kwh, seconds, full_kwh(world, bus))[1] < seconds)


@inlined
def _target_kwh(world: World, bus: Record, wanted_kwh: float) -> float:
    """No bus plugs in for a top-up of seconds. By day it goes without, and at night it leaves none for later."""
    if world.legs[bus.leg].is_last:
        finishes = wanted_kwh > bus.energy_kwh and _is_nearly_full(world, bus, wanted_kwh)
        return full_kwh(world, bus) if finishes else wanted_kwh
    if bus.phase <= Phase.QUEUEING and _is_nearly_full(world, bus, bus.energy_kwh):
        return min(wanted_kwh, needed_kwh(world, bus, bus.leg))
    return wanted_kwh


@inlined
def _command_charge(world: World, bus_id: int, hold: float, charge: float) -> None:
    """Tell a bus at a site what to charge to, and when. It follows this at an event of its own, due at once."""
    settings, bus = world.settings, world.buses[bus_id]
    hold_s = _eased(max(hold, 0.0)) * settings.max_hold_s if bus.phase <= Phase.QUEUEING else 0.0
    asked_kwh = (1 + min(charge, 0.0)) * usual_kwh(world, bus, hold_s)
    world.sites[bus.site].asked_kwh += asked_kwh / world.vehicles[bus.vehicle].efficiency
    bus.target_kwh = _target_kwh(world, bus, bus.energy_kwh + asked_kwh if charge < 0 else full_kwh(world, bus))
    bus.floor_kwh = min(needed_kwh(world, bus, bus.leg), bus.target_kwh)
    extra_s = 0.0 if world.legs[bus.leg].is_last else _eased(max(charge, 0.0)) * settings.max_extra_charge_s
    bus.ask_s, bus.until_s = world.day.now_s + hold_s, on_time_until_s(world, bus) + extra_s
    schedule(world, bus_id, world.day.now_s)


@inlined
def _command_swap(world: World, bus_id: int, partner_id: int) -> None:
    swap_duties(world, bus_id, partner_id)
    _change_stand(world, partner_id)
    if is_at_stand(world.buses[bus_id]):
        _change_stand(world, bus_id)


@compiled
def answer(world: World, travel: float, hold: float, charge: float, swap: float) -> None:
    """An offer that is declined changes nothing. The bus's review is then still due, and finds the next partner."""
    day = world.day
    if day.decision == Decision.DEPARTURE:
        _command_departure(world, day.bus, _clipped(travel), _clipped(hold))
    elif day.decision == Decision.CHARGE:
        _command_charge(world, day.bus, _clipped(hold), _clipped(charge))
    elif day.decision == Decision.SWAP and swap > 0:
        _command_swap(world, day.bus, day.partner)
    if day.decision == Decision.DEPARTURE or day.decision == Decision.CHARGE:
        provide(world, world.buses[day.bus], day.decision == Decision.CHARGE)
    day.decision = Decision.NONE.value


# Playing


@inlined
def _bus_event(world: World, bus_id: int) -> None:
    bus = world.buses[bus_id]
    if bus.phase == Phase.DRIVING or bus.phase == Phase.STRANDED:
        _end_link(world, bus_id)
    elif bus.phase == Phase.HOLDING:
        _leave_timepoint(world, bus_id)
    elif bus.phase >= Phase.STANDING:
        if _stand_event(world, bus_id):
            _ask(world, bus_id, Decision.CHARGE.value)
    elif bus.phase == Phase.RESTING and world.legs[bus.leg].is_last:
        _end_night(world, bus_id)
    else:
        bus.leg += bus.phase == Phase.RESTING
        _begin_leg(world, bus_id)


@inlined
def play_event(world: World) -> None:
    """Play the earliest event. It may call for a decision, or end the day.

    With `charging_only` it answers departures itself. But a day's first decision is always asked, so that every day
    has a step.
    """
    day = world.day
    owner: int = np.int64(world.queue[1].bus)  # type: ignore[assignment]
    bus_id, reviewed = owner - len(world.sites), owner - len(world.sites) - len(world.buses)
    if bus_id < 0:
        while world.queue[1].bus == owner:  # a site's reviews come in runs
            day.now_s = max(day.now_s, world.sites[owner].event_s)
            _review_site(world, owner)
    elif reviewed < 0:
        day.now_s = max(day.now_s, world.buses[bus_id].event_s)
        _bus_event(world, bus_id)
    else:
        day.now_s = max(day.now_s, world.buses[reviewed].review_s)
        if review(world, reviewed):
            _ask(world, reviewed, Decision.SWAP.value)
    if world.settings.charging_only and day.decision == Decision.DEPARTURE and day.rewarded:
        answer(world, 0.0, 0.0, 0.0, 0.0)
