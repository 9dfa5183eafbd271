"""The control room of `EBusDispatch-v0`: which swaps it offers, what it expects of each, and what a swap changes.

Two buses *swap* by exchanging their stands, and with them the rest of their duties. One of them, the *partner*,
stands at the station. The other stands there too, or is on its last leg towards it.

The control room *reviews* a bus when its next trip is about due, and again each minute until it leaves. It also
reviews one that arrives with too little energy for its duty, or beside a bus with which it could undo overtime. All
that it expects follows from what it can know: the timetable, each battery, and each bus's delay at its last stop.
"""

import math
from typing import NamedTuple

import numpy as np

from ebus_gym.city.charging import charged, energy_now_kwh, needed_kwh
from ebus_gym.city.road import is_at_stand, least_kwh, leg_left_kwh
from ebus_gym.city.state import NONE, TINY_KWH, Cost, Phase, World, book, schedule_review
from ebus_gym.engine import Record, compiled, inlined

REVIEW_S = 60.0
"""A bus is reviewed this long before it should leave for its next trip, and then as often."""
_LATE_S = 60.0
"""A bus is not ready if its next trip would start this late."""
_SOONER_S = 30.0
"""A partner must start a late bus's trip so much sooner, or undo so much more overtime than the swap costs."""
_LATER_S = 180.0
"""A bus is offered the same partners again once its trip is expected so much later."""
_MORE_KWH = 1.0
"""With a partner for a bus that lacks energy, the worse off of the two must gain this much."""
_TRIPS_AHEAD = 6
"""A delay is followed through so many trips of a duty."""


# What the control room expects


class Prospect(NamedTuple):
    """What is expected of one bus on one duty."""

    late_s: float  # how late the duty's next trip would start: below 0 if the bus has time to spare
    spare_kwh: float  # its energy on leaving, above the least that keeps its reserve through the duty
    overtime_s: float  # by how much the duty ends after its driver's own
    waiting: float  # the money that passengers would lose by that delay, on that trip and later ones


@inlined
def expected_arrival_s(world: World, bus: Record) -> float:
    """When a bus should come to its stand, or now if it is there. An incident is taken to last its median from now."""
    now_s, settings, call = world.day.now_s, world.settings, world.calls[bus.call]
    if is_at_stand(bus):
        return float(now_s)
    if bus.phase == Phase.HOLDING:
        delay_s = max(bus.ready_s, now_s) - call.due_s
    elif bus.phase == Phase.DRIVING:
        delay_s = max(bus.departure_s - world.calls[bus.call - 1].due_s, now_s - call.due_s + call.wait_s)
    else:
        free_s = bus.ready_s if bus.held_by == NONE else now_s + settings.incident_s[bus.held_by]
        delay_s = free_s - call.due_s + call.wait_s
    end_s = world.legs[bus.leg].end_s
    return float(max(end_s + delay_s + (settings.running_ratio - 1) * (end_s - call.due_s), now_s))


@inlined
def is_standby(world: World, stand: Record) -> bool:
    return bool(stand.bus >= world.settings.first_standby)


@inlined
def duty_end_s(world: World, duty: int) -> float:
    """When a duty is due back at its depot."""
    return float(world.legs[world.duties[duty].last_leg].end_s)


@inlined
def stand_end_s(world: World, bus_id: int, stand: Record) -> float:
    """When a bus is due out of a stand. One that stands by goes home in time for the end of its driver's own duty."""
    if stand.is_last or not is_standby(world, stand):
        return float(stand.due_out_s)
    return float(stand.due_out_s - max(duty_end_s(world, stand.bus) - duty_end_s(world, bus_id), 0.0))


@inlined
def _overtime_s(world: World, bus_id: int, stand: Record) -> float:
    """It goes by the timetable, so a late bus on its own duty has none. One that takes over standby may go home."""
    end_s = duty_end_s(world, stand.bus)
    if is_standby(world, stand):
        bus = world.buses[bus_id]
        free_s = world.day.now_s if is_at_stand(bus) else max(world.legs[bus.leg].end_s, world.day.now_s)
        end_s = free_s + end_s - stand.due_out_s
    return max(end_s - duty_end_s(world, bus_id), 0.0)


@inlined
def _waiting_cost(world: World, stand: Record, late_s: float) -> float:
    """A delay passes from trip to trip, less each stand's slack. Past a headway, passengers take the next bus."""
    settings, waiting_s, trip_id, boardings = world.settings, 0.0, stand.next_trip, stand.next_trip_boardings
    for _ in range(_TRIPS_AHEAD):
        if trip_id == NONE:
            break
        trip, late_s = world.legs[trip_id], max(late_s, 0.0)
        waiting_s += boardings * min(late_s, trip.headway_s)
        end_s = trip.start_s + late_s + trip.start_delay_s + settings.running_ratio * (trip.end_s - trip.start_s)
        late_s = end_s + max(trip.turn_s, trip.to_next_trip_s) - trip.next_trip_s
        trip_id, boardings = trip.next_trip, trip.next_trip_boardings
    return float(settings.waiting_per_s * waiting_s)


@inlined
def _charging_prospect(world: World, bus_id: int, stand_id: int, arrival_s: float, kwh: float) -> tuple[float, float]:
    """For a bus that comes to a site with this energy: when it can leave, and what it has if it leaves on time.

    It stays for its reserve as under `fcfs`, and is taken to get a charger at once if any works.
    """
    bus, stand, most_s = world.buses[bus_id], world.legs[stand_id], world.settings.max_reserve_wait_s
    plan, vehicle = world.site_plans[stand.site], world.vehicles[bus.vehicle]
    floor_kwh, is_plugged = needed_kwh(world, bus, stand_id), Phase.PLUGGING <= bus.phase <= Phase.PAUSED
    stays = kwh < floor_kwh - TINY_KWH
    if world.sites[stand.site].chargers_up == 0:
        return max(arrival_s, stand.due_out_s) + most_s if stays else arrival_s, kwh
    kw, start_s = min(plan.charger_kw, plan.limit_kw), arrival_s + (0.0 if is_plugged else plan.plug_s)
    free_s = arrival_s + plan.unplug_s * is_plugged
    if stays:
        free_s = start_s + charged(vehicle, kw, kwh, most_s, floor_kwh)[1] + plan.unplug_s
    seconds = stand_end_s(world, bus_id, stand) - plan.unplug_s - start_s
    return free_s, charged(vehicle, kw, kwh, seconds, math.inf)[0]


@compiled
def prospect(world: World, bus_id: int, stand_id: int) -> Prospect:
    """What is expected of a bus if it has this stand, and the rest of that duty. A relief never lacks energy."""
    bus, stand = world.buses[bus_id], world.legs[stand_id]
    free_s = arrival_s = expected_arrival_s(world, bus)
    kwh = max(energy_now_kwh(world, bus) - bus.energy_factor * leg_left_kwh(world, bus), 0.0)
    if stand.site != NONE and not bus.relieved:
        free_s, kwh = _charging_prospect(world, bus_id, stand_id, arrival_s, kwh)
    trip_end_s = arrival_s if world.legs[bus.leg].is_trip and not is_at_stand(bus) else bus.trip_end_s
    late_s = max(free_s + stand.to_next_trip_s, trip_end_s + stand.turn_s) - stand.next_trip_s
    spare_kwh = kwh - least_kwh(world.legs[stand_id + 1], bus.energy_factor)
    spare_kwh = world.vehicles[bus.vehicle].battery_kwh if bus.relieved else spare_kwh
    overtime_s, per_s = _overtime_s(world, bus_id, stand), world.settings.overtime_per_s
    if stand_id == bus.stand and per_s > 0:  # only a swap changes what is booked
        overtime_s = bus.costs[Cost.OVERTIME.value] / per_s
    return Prospect(late_s, spare_kwh, overtime_s, _waiting_cost(world, stand, late_s))


class Offer(NamedTuple):
    """The prospects of a bus and its partner, on their own duties and on each other's."""

    own: Prospect  # the deciding bus, on its own duty
    partner: Prospect  # the partner, on its own duty
    own_swapped: Prospect  # the deciding bus, on the partner's duty
    partner_swapped: Prospect  # the partner, on the deciding bus's duty


@inlined
def offer_of(world: World, bus_id: int, partner_id: int) -> Offer:
    stand, other = world.buses[bus_id].stand, world.buses[partner_id].stand
    return Offer(
        prospect(world, bus_id, stand),
        prospect(world, partner_id, other),
        prospect(world, bus_id, other),
        prospect(world, partner_id, stand),
    )


@inlined
def spared_waiting(offer: Offer) -> float:
    """The money that a swap would spare passengers."""
    return offer.own.waiting + offer.partner.waiting - offer.own_swapped.waiting - offer.partner_swapped.waiting


@inlined
def spared_reserve(world: World, offer: Offer) -> float:
    """The price of the energy by which the two buses would go less deep into their reserves."""
    before_kwh = min(offer.own.spare_kwh, 0.0) + min(offer.partner.spare_kwh, 0.0)
    after_kwh = min(offer.own_swapped.spare_kwh, 0.0) + min(offer.partner_swapped.spare_kwh, 0.0)
    return float(world.settings.reserve_per_kwh * (after_kwh - before_kwh))


@inlined
def swap_price(world: World, offer: Offer) -> float:
    """What a swap would be booked at once. It is below 0 where it undoes overtime."""
    before_s = offer.own.overtime_s + offer.partner.overtime_s
    after_s = offer.own_swapped.overtime_s + offer.partner_swapped.overtime_s
    return float(world.settings.per_swap + world.settings.overtime_per_s * (after_s - before_s))


# Reviews and offers


@inlined
def _review_s(stand: Record, earliest_s: float) -> float:
    """When a stand's trip is next reviewed. That is on a whole second, so that rounding never orders two events."""
    leave_by_s = math.inf if stand.pool == NONE else stand.next_trip_s - stand.to_next_trip_s
    return float(np.rint(max(leave_by_s - REVIEW_S, earliest_s)))


@compiled
def watch(world: World, bus_id: int, earliest_s: float) -> None:
    """Begin to watch a bus for a stand that is new to it."""
    bus = world.buses[bus_id]
    bus.offered_s = bus.offered_late_s = -math.inf
    schedule_review(world, bus_id, _review_s(world.legs[bus.stand], earliest_s))


@inlined
def _stands_in_pool(world: World, bus: Record, pool: int) -> bool:
    return is_at_stand(bus) and bool(world.legs[bus.stand].pool == pool)


@inlined
def _has_just_arrived(world: World, bus: Record) -> bool:
    return is_at_stand(bus) and bool(bus.arrived_s == world.day.now_s)


@compiled
def _can_undo_overtime(world: World, bus_id: int) -> bool:
    """Whether a bus has just arrived, and a swap with one that stands there would undo more overtime than it costs."""
    bus, settings = world.buses[bus_id], world.settings
    if world.day.swaps == 0 or not _has_just_arrived(world, bus):
        return False
    stand, least = world.legs[bus.stand], settings.per_swap + settings.overtime_per_s * _SOONER_S
    for other_id in range(len(world.buses)):
        other = world.buses[other_id]
        booked = bus.costs[Cost.OVERTIME.value] + other.costs[Cost.OVERTIME.value]
        if booked > least and other_id != bus_id and _stands_in_pool(world, other, stand.pool):
            swapped_s = _overtime_s(world, bus_id, world.legs[other.stand]) + _overtime_s(world, other_id, stand)
            if booked - settings.overtime_per_s * swapped_s > least:
                return True
    return False


@compiled
def note_arrival(world: World, bus_id: int) -> None:
    """A bus is reviewed at once if it comes with too little energy for its duty, or can undo overtime."""
    bus = world.buses[bus_id]
    if world.legs[bus.stand].pool == NONE:
        return
    if prospect(world, bus_id, bus.stand).spare_kwh < 0 or _can_undo_overtime(world, bus_id):
        bus.offered_s = bus.offered_late_s = -math.inf
        schedule_review(world, bus_id, world.day.now_s)


@inlined
def _helps(world: World, bus: Record, offer: Offer) -> bool:
    """Whether a swap would start the bus's trip sooner, undo overtime as it arrives, or ease its lack of energy."""
    is_due = bool(world.day.now_s >= _review_s(world.legs[bus.stand], -math.inf))
    if is_due and offer.own.late_s >= _LATE_S and offer.partner_swapped.late_s <= offer.own.late_s - _SOONER_S:
        return True
    if _has_just_arrived(world, bus) and swap_price(world, offer) < -world.settings.overtime_per_s * _SOONER_S:
        return True
    least_kwh = min(offer.own_swapped.spare_kwh, offer.partner_swapped.spare_kwh)
    return is_at_stand(bus) and offer.own.spare_kwh < 0 and least_kwh >= offer.own.spare_kwh + _MORE_KWH


@inlined
def _best_partner(world: World, bus_id: int, own: Prospect) -> tuple[int, float]:
    """Of those who help and have not been offered: the one who promises most, and that money. Else `NONE`."""
    day, bus, best, most = world.day, world.buses[bus_id], NONE, -math.inf
    pool, is_later = world.legs[bus.stand].pool, own.late_s > bus.offered_late_s + _LATER_S
    for other_id in range(len(world.buses)):
        other = world.buses[other_id]
        if other_id == bus_id or not _stands_in_pool(world, other, pool):
            continue
        if other_id == day.partner or (not is_later and other.stood_s <= bus.offered_s):
            continue
        offer = offer_of(world, bus_id, other_id)
        promise = spared_waiting(offer) + spared_reserve(world, offer) - swap_price(world, offer)
        was_offered = day.offers > 0 and (promise, -other_id) > (day.promise, -day.partner)
        if promise > most and not was_offered and _helps(world, bus, offer):
            best, most = other_id, promise
    return best, most


@compiled
def review(world: World, bus_id: int) -> bool:
    """Look for the next partner to offer a bus. Returns whether there is one, who is then the day's `partner`."""
    day, bus, partner_id, promise = world.day, world.buses[bus_id], NONE, 0.0
    own = prospect(world, bus_id, bus.stand)
    has_cause = own.late_s >= _LATE_S or own.spare_kwh < 0 or _can_undo_overtime(world, bus_id)
    if has_cause and day.offers < world.settings.most_offers:
        partner_id, promise = _best_partner(world, bus_id, own)
    day.partner, day.promise = partner_id, promise
    if partner_id != NONE:
        day.offers += 1
        return True
    if day.offers:
        bus.offered_s, bus.offered_late_s, day.offers = day.now_s, own.late_s, 0
    schedule_review(world, bus_id, _review_s(world.legs[bus.stand], day.now_s + REVIEW_S))
    return False


# A swap


@inlined
def _hand_over(world: World, bus_id: int, stand_id: int) -> None:
    """The driver stays with the bus, so overtime is booked as it changes, and may come back."""
    bus, stand = world.buses[bus_id], world.legs[stand_id]
    overtime = world.settings.overtime_per_s * _overtime_s(world, bus_id, stand)
    book(world.day, bus, Cost.OVERTIME.value, overtime - bus.costs[Cost.OVERTIME.value])
    bus.stand, bus.stood_s, world.buses[stand.bus].worker = stand_id, world.day.now_s, bus_id
    watch(world, bus_id, world.day.now_s + REVIEW_S)


@compiled
def swap_duties(world: World, bus_id: int, partner_id: int) -> None:
    """Exchange two buses' stands, and pay for it. `events.py` moves those that stand into their new ones."""
    day, bus = world.day, world.buses[bus_id]
    stand, other = bus.stand, world.buses[partner_id].stand
    _hand_over(world, bus_id, other)
    _hand_over(world, partner_id, stand)
    book(day, bus, Cost.SWAP.value, world.settings.per_swap)
    day.swaps, day.offers, day.partner = day.swaps + 1, 0, NONE
