"""What an agent sees: the deciding bus's features, and on request a row for each bus and site.

A stored policy is bound to the features' layout, so a change needs a new environment id. Their units are the same in
every town, and none holds a draw that has yet to play out.
"""

import math
from enum import IntEnum, auto
from typing import Any, cast

from ebus_gym.city.charging import energy_now_kwh, fitting_kwh, needed_kwh, on_time_until_s, usual_kwh
from ebus_gym.city.dispatch import (
    Prospect,
    duty_end_s,
    expected_arrival_s,
    is_standby,
    offer_of,
    spared_reserve,
    spared_waiting,
    swap_price,
)
from ebus_gym.city.road import duty_left_kwh, is_at_stand, least_kwh, leg_left_kwh, next_stand
from ebus_gym.city.state import NONE, PER_QUARTER, Arrays, Decision, Phase, World, worker_of, world_of
from ebus_gym.engine import EntryPoint, FleetView, Record, compiled, indices_of, inlined
from ebus_gym.scenario.city import DAY_S, QUARTER_S, QUARTERS


class CityFeature(IntEnum):
    """Each entry's index in an observation, as in `obs[CityFeature.soc]`.

    A name ends in its unit, so `delay_5min` is the delay over 5 minutes. All but flags, shares and the time are then
    squashed: x becomes x / (1 + |x|/3). What does not bear on the decision is 0.

    Attributes:
        decides_travel, decides_hold, decides_charge, at_trip_start, at_night_stand, time_of_day: Flags; days since
            midnight.
        delay_5min, early_20s, segment_10min, trip_left_h, slack_10min: How late or early it can leave; time to the next
            timepoint and the trip's end; the slack after that.
        gap_10min, ahead_delay_5min, behind_delay_5min: The timetabled gap to the bus before; the neighbours' delays.
        load_20, load_share, boardings_left_20: Passengers on board, and still expected.
        soc, lacking_100kwh: The battery.
        over_next_need_50kwh, over_duty_need_50kwh: Energy above what reaches the next charge with the reserve, and
            above the least that the duty needs.
        duty_left_200kwh, consumption, relieved: Energy still to be used; five times its excess over the usual use; a
            flag.
        stand_left_h, usual_charge_50kwh, stand_charge_100kwh: Time until it is due out; what a charge of 0 takes by the
            next decision; what fits in the stand.
        spare_time_share, has_charger, next_bus_in_10min: The share of the stand that its need leaves free; a flag; when
            the next bus comes.
        next_stand_in_h, next_stand_h: When it can next charge, and for how long.
        charge_for_peak, charge_for_even_load: The charge action that would fill this quarter hour up to the site's
            peak, or its even load.
        night_load, night_load_no_dearer, night_load_cheaper: The share of the depot's night that the fleet needs; the
            same for the hours that are no dearer than now, and cheaper.
        night_ahead_per_charger: Buses at its depot that are not full, and pull out before it.
        price_now, price_over_stand_lowest, cheaper_in_stand_h: The price over the day's mean, less 1; its excess over
            this stand's lowest; this stand's cheaper hours.
        price_over_next_stand, price_over_later_lowest: Its excess over the next stand's, and over the lowest of later
            stands.
        peak_price, charger_300kw, free_chargers, queue_per_charger: The site.
        even_load, peak_load, asked_load: As shares of its power: the steady load that would meet the fleet's need; its
            peak so far; this quarter hour's requests.
        under_peak_100kw, under_limit_100kw: How far those requests stay under its peak and its limit.
    """

    # the decision
    decides_travel = 0
    decides_hold = auto()
    decides_charge = auto()
    at_trip_start = auto()
    at_night_stand = auto()
    time_of_day = auto()
    # the timetable and the passengers
    delay_5min = auto()
    early_20s = auto()
    segment_10min = auto()
    trip_left_h = auto()
    slack_10min = auto()
    gap_10min = auto()
    ahead_delay_5min = auto()
    behind_delay_5min = auto()
    load_20 = auto()
    load_share = auto()
    boardings_left_20 = auto()
    # the battery
    soc = auto()
    lacking_100kwh = auto()
    over_next_need_50kwh = auto()
    over_duty_need_50kwh = auto()
    duty_left_200kwh = auto()
    consumption = auto()
    relieved = auto()
    # this stand, and the next with time to charge
    stand_left_h = auto()
    usual_charge_50kwh = auto()
    stand_charge_100kwh = auto()
    spare_time_share = auto()
    has_charger = auto()
    next_bus_in_10min = auto()
    next_stand_in_h = auto()
    next_stand_h = auto()
    charge_for_peak = auto()
    charge_for_even_load = auto()
    # the night at its depot
    night_load = auto()
    night_load_no_dearer = auto()
    night_load_cheaper = auto()
    night_ahead_per_charger = auto()
    # prices, over the day's mean
    price_now = auto()
    price_over_stand_lowest = auto()
    cheaper_in_stand_h = auto()
    price_over_next_stand = auto()
    price_over_later_lowest = auto()
    # the site
    peak_price = auto()
    charger_300kw = auto()
    free_chargers = auto()
    queue_per_charger = auto()
    even_load = auto()
    peak_load = auto()
    asked_load = auto()
    under_peak_100kw = auto()
    under_limit_100kw = auto()


CITY_FEATURES: tuple[str, ...] = tuple(feature.name for feature in CityFeature)
"""The name of each entry of an observation."""

_SITE_FEATURES = CITY_FEATURES[CityFeature.peak_price :]
CITY_FLEET_FEATURES: dict[str, tuple[str, ...]] = {
    "buses": (
        *("decides", "same_site", *(phase.name.lower() for phase in Phase), "on_trip", "relieved"),
        *("delay_5min", "stand_in_h", "due_out_h", "load_20"),
        *("soc", "lacking_100kwh", "over_next_need_50kwh", "over_duty_need_50kwh", "power_300kw"),
    ),
    "sites": ("is_here", *_SITE_FEATURES),
    "globals": ("time_of_day", "price_now"),
    "decision": CITY_FEATURES,
}
"""By key of the observation, the name of each column. Those that `CityFeature` also has mean the same. `stand_in_h` and
`due_out_h` are the timetable's times until a bus's stand begins and ends."""

_SIDE_FEATURES = (
    *("arrives_in_10min", "under_way", "held_up", "relieved", "soc", "has_charger"),  # the bus
    *("due_in_10min", "boardings_20", "headway_10min", "duty_left_4h", "duty_left_200kwh", "stands_by"),  # its duty
    *("late_5min", "spare_50kwh", "overtime_h"),  # its prospect on that duty
    *("swapped_late_5min", "swapped_spare_50kwh", "swapped_overtime_h"),  # and on the other
)
DISPATCH_FEATURES: tuple[str, ...] = (
    *CITY_FEATURES,
    *("decides_swap", "failed_share", "offer_number", "spares_waiting_h", "spares_reserve_h", "swap_price_h"),
    *(f"{side}_{name}" for side in ("own", "partner") for name in _SIDE_FEATURES),
)
"""The name of each entry of an observation of `EBusDispatch-v0`."""
DispatchFeature: Any = cast(Any, IntEnum)("DispatchFeature", DISPATCH_FEATURES, start=0)
DispatchFeature.__doc__ = """Each entry's index in an observation of `EBusDispatch-v0`. It begins as `CityFeature` does.

    Those from `arrives_in_10min` on come twice, as `own_…` and `partner_…`.

    Attributes:
        decides_swap, offer_number: A flag; the partners that were declined just before.
        failed_share: Of the site's chargers. It is also given with a decision on a charge.
        spares_waiting_h, spares_reserve_h, swap_price_h: What the swap is expected to spare passengers over the next
            six trips of both duties, and the batteries' reserves; and its price with the change in overtime. All are
            money, in hours of one passenger's waiting.
        arrives_in_10min, under_way, held_up, relieved, soc, has_charger: The bus.
        due_in_10min, boardings_20, headway_10min, duty_left_4h, duty_left_200kwh, stands_by: Its duty: the next trip,
            and what is left.
        late_5min, spare_50kwh, overtime_h: If the bus keeps its duty: how late the next trip starts; its energy above
            the least that the duty needs; its driver's overtime.
        swapped_late_5min, swapped_spare_50kwh, swapped_overtime_h: The same if it takes the other duty.
    """
DISPATCH_FLEET_FEATURES: dict[str, tuple[str, ...]] = CITY_FLEET_FEATURES | {
    "buses": (*CITY_FLEET_FEATURES["buses"], "is_partner", "same_pool", "held_up", "stands_by", "overtime_h"),
    "sites": (*CITY_FLEET_FEATURES["sites"], "failed_share"),
    "decision": DISPATCH_FEATURES,
}
"""The same for `EBusDispatch-v0`. A bus is in the `same_pool` if it could swap with the deciding one."""

BOUND = 3.0
"""No feature is further from 0."""
_F = indices_of(DISPATCH_FEATURES)
_O = indices_of(_SIDE_FEATURES)
_S = indices_of(_SITE_FEATURES)
_B = indices_of(DISPATCH_FLEET_FEATURES["buses"])
_5_MIN, _10_MIN, _HOUR = 300.0, 600.0, 3600.0
_Row = Any
"""The features of one bus or site, which a function fills in."""


@inlined
def _squashed(value: float, unit: float = 1.0) -> float:
    """Nearly the value in this unit while that is small, and never beyond the bound. It takes only one division."""
    return BOUND * value / (BOUND * unit + abs(value))


# What a bus needs


@inlined
def _next_need_kwh(world: World, bus: Record) -> float:
    """The energy that a bus needs now to reach the next charge with its reserve."""
    leg = world.legs[bus.stand]
    beyond_kwh = leg.to_next_charge_kwh if is_at_stand(bus) or not leg.can_charge else 0.0
    kwh: float = world.vehicles[bus.vehicle].reserve_kwh + bus.energy_factor * (leg_left_kwh(world, bus) + beyond_kwh)
    return kwh


@inlined
def _duty_need_kwh(world: World, bus: Record) -> float:
    """The least that the rest of the duty needs, if every later stand is used in full. At night, the morning's."""
    leg = world.legs[bus.stand]
    if not is_at_stand(bus):
        return least_kwh(leg, bus.energy_factor) - float(bus.energy_factor * (leg.use_kwh - leg_left_kwh(world, bus)))
    if leg.is_last:
        return float(world.vehicles[bus.vehicle].start_kwh)
    return least_kwh(world.legs[bus.leg + 1], bus.energy_factor)


# The deciding bus


@inlined
def _describe_trip(world: World, bus: Record, out: _Row) -> None:
    call, leg, stand = world.calls[bus.call], world.legs[bus.leg], world.legs[bus.stand]
    starts, end_s = bus.call == leg.first_call, leg.end_s + stand.turn_s
    out[_F.decides_travel], out[_F.at_trip_start] = 1, starts
    out[_F.delay_5min] = _squashed(bus.ready_s - call.due_s, _5_MIN)
    out[_F.early_20s] = _squashed(max(call.due_s - bus.ready_s, 0.0), 20)
    out[_F.segment_10min] = _squashed(call.segment_s, _10_MIN)
    out[_F.trip_left_h] = _squashed(leg.end_s - call.due_s, _HOUR)
    out[_F.slack_10min], out[_F.gap_10min] = (
        _squashed(stand.due_out_s - end_s, _10_MIN),
        _squashed(call.gap_s, _10_MIN),
    )
    if call.stop != NONE:
        out[_F.ahead_delay_5min] = _squashed(world.stops[call.stop].last_delay_s, _5_MIN)
    if call.next_bus != NONE:
        out[_F.behind_delay_5min] = _squashed(world.buses[worker_of(world, call.next_bus)].delay_s, _5_MIN)
    out[_F.load_20], out[_F.load_share] = _squashed(bus.load, 20), bus.load / world.vehicles[bus.vehicle].capacity
    out[_F.boardings_left_20] = _squashed(call.boardings_left, 20)


@inlined
def _even_kw(site: Record) -> float:
    """The steady power at which a site would just meet what the fleet needs of it."""
    return float(site.day_need_kw + site.night_need_kw)


@inlined
def _peak_in_force(site: Record, plan: Record) -> tuple[float, float]:
    """The kW that this quarter hour can draw without raising a peak that is priced, and the price of each kW more.

    Where several windows overlap, these are the lowest of their peaks and the sum of their prices.
    """
    peak_kw, per_kw = site.peak_kw[0], plan.peak_per_kw
    for demand in range(1, plan.demands):
        if plan.demand_quarters[demand, site.quarter] and plan.demand_per_kw[demand] > 0:
            peak_kw, per_kw = min(peak_kw, site.peak_kw[demand]), per_kw + plan.demand_per_kw[demand]
    return peak_kw, per_kw


@inlined
def _describe_usual_charge(world: World, bus: Record, out: _Row) -> None:
    """What a charge of 0 takes, and the charges that would fill this quarter hour to the site's peak or even power."""
    site, kwh = world.sites[bus.site], usual_kwh(world, bus, 0.0)
    per_kwh = world.vehicles[bus.vehicle].efficiency / max(kwh, 1.0)
    peak_kw = _peak_in_force(site, world.site_plans[bus.site])[0]
    out[_F.usual_charge_50kwh] = _squashed(kwh, 50)
    out[_F.charge_for_peak] = min(max((peak_kw / PER_QUARTER - site.asked_kwh) * per_kwh - 1, -1.0), 0.0)
    out[_F.charge_for_even_load] = min(max((_even_kw(site) / PER_QUARTER - site.asked_kwh) * per_kwh - 1, -1.0), 0.0)


@inlined
def _describe_stand(world: World, bus: Record, out: _Row) -> None:
    """The slack is that after the next leg, and the passengers are its own, as these bear a late start."""
    now_s, settings, leg = world.day.now_s, world.settings, world.legs[bus.leg]
    until_s, quarter = on_time_until_s(world, bus), world.sites[bus.site].quarter
    out[_F.decides_charge], out[_F.at_night_stand], out[_F.has_charger] = 1, leg.is_last, bus.phase >= Phase.PLUGGING
    if not leg.is_last:
        following = world.legs[bus.leg + 1]
        out[_F.delay_5min] = _squashed(max(bus.due_out_s - leg.due_out_s, 0.0), _5_MIN)
        out[_F.slack_10min] = _squashed(following.due_out_s - following.end_s - following.turn_s, _10_MIN)
        out[_F.boardings_left_20] = _squashed(world.calls[following.first_call].boardings_left, 20)
    out[_F.next_bus_in_10min] = _squashed(max(leg.next_bus_s - now_s, 0.0), _10_MIN)
    fits_kwh = fitting_kwh(world, bus, 0.0, until_s)
    out[_F.stand_left_h] = _squashed(bus.due_out_s - now_s, _HOUR)
    out[_F.stand_charge_100kwh] = _squashed(fits_kwh, 100)
    _describe_usual_charge(world, bus, out)
    wanted_kwh = max(max(_duty_need_kwh(world, bus), needed_kwh(world, bus, bus.leg)) - bus.energy_kwh, 0.0)
    kwh_per_s = world.site_plans[bus.site].charger_kw * world.vehicles[bus.vehicle].efficiency / _HOUR
    out[_F.spare_time_share] = _squashed(1 - wanted_kwh / (kwh_per_s * max(until_s - now_s, 1.0)))
    later = min(max(math.floor((until_s - bus.decide_s + QUARTER_S - 1) / QUARTER_S), 0), QUARTERS - 1)
    lowest = settings.cheapest[quarter, later]
    out[_F.price_over_stand_lowest] = _squashed((settings.price[quarter] - lowest) * settings.per_mean_price)
    out[_F.cheaper_in_stand_h] = _squashed(settings.cheaper[quarter, later], PER_QUARTER)


@inlined
def _describe_site(world: World, site_id: int, out: _Row) -> None:
    """`out` is for the site's features alone."""
    site, plan = world.sites[site_id], world.site_plans[site_id]
    asked_kw, (peak_kw, per_kw) = PER_QUARTER * site.asked_kwh, _peak_in_force(site, plan)
    out[_S.peak_price] = _squashed(per_kw * world.settings.per_mean_price)
    out[_S.charger_300kw] = _squashed(plan.charger_kw, 300)
    out[_S.free_chargers] = _squashed(site.chargers_up - site.in_use + site.paused)
    out[_S.queue_per_charger] = _squashed(site.queueing, max(site.chargers_up, 1))
    out[_S.even_load] = _squashed(_even_kw(site), plan.most_kw)
    out[_S.peak_load], out[_S.asked_load] = _squashed(peak_kw, plan.most_kw), _squashed(asked_kw, plan.most_kw)
    out[_S.under_peak_100kw] = _squashed(peak_kw - asked_kw, 100)
    out[_S.under_limit_100kw] = _squashed(plan.limit_kw - asked_kw, 100) if plan.is_limited else BOUND


@inlined
def _describe_energy(world: World, bus: Record, out: _Row) -> None:
    full_kwh = world.vehicles[bus.vehicle].battery_kwh
    out[_F.soc], out[_F.lacking_100kwh] = bus.energy_kwh / full_kwh, _squashed(full_kwh - bus.energy_kwh, 100)
    out[_F.over_next_need_50kwh] = _squashed(bus.energy_kwh - _next_need_kwh(world, bus), 50)
    out[_F.over_duty_need_50kwh] = _squashed(bus.energy_kwh - _duty_need_kwh(world, bus), 50)
    out[_F.duty_left_200kwh] = _squashed(duty_left_kwh(world, bus), 200)
    out[_F.consumption], out[_F.relieved] = _squashed(5 * (bus.energy_factor - 1)), bus.relieved


@inlined
def _describe_night(world: World, bus: Record, out: _Row) -> None:
    depot_id = world.legs[world.duties[world.day.bus].last_leg].site
    if depot_id != NONE:
        depot = world.sites[depot_id]
        out[_F.night_load], out[_F.night_load_no_dearer] = _squashed(depot.night_load), _squashed(depot.no_dearer_load)
        out[_F.night_load_cheaper] = _squashed(depot.cheaper_load)
        out[_F.night_ahead_per_charger] = _squashed(bus.night_ahead, world.site_plans[depot_id].chargers)


@inlined
def _describe_prices(world: World, bus: Record, out: _Row) -> None:
    now_s, settings, leg = world.day.now_s, world.settings, world.legs[bus.stand]
    price = settings.price[math.floor(now_s / QUARTER_S) % QUARTERS]
    out[_F.price_now] = _squashed(price * settings.per_mean_price - 1)
    out[_F.price_over_later_lowest] = _squashed((price - leg.later_price) * settings.per_mean_price)
    following = next_stand(world, bus)
    if following != NONE:
        stand = world.legs[following]
        then = settings.price[math.floor(stand.end_s / QUARTER_S) % QUARTERS]
        out[_F.next_stand_in_h] = _squashed(stand.end_s - now_s, _HOUR)
        out[_F.next_stand_h] = _squashed(stand.due_out_s - stand.end_s, _HOUR)
        out[_F.price_over_next_stand] = _squashed((price - then) * settings.per_mean_price)


@inlined
def _failed_share(world: World, site_id: int) -> float:
    return min(float(world.sites[site_id].failed / max(world.site_plans[site_id].chargers, 1)), 1.0)


@inlined
def _describe_prospect(expected: Prospect, out: _Row) -> None:
    out[0] = _squashed(expected.late_s, _5_MIN) if expected.late_s > -math.inf else -BOUND
    out[1], out[2] = _squashed(expected.spare_kwh, 50), _squashed(expected.overtime_s, _HOUR)


@compiled
def _describe_side(world: World, bus: Record, kept: Prospect, swapped: Prospect, out: _Row) -> None:
    """One of an offer's two buses, and its duty. With no trip to come, that is as far off and as early as can be."""
    now_s, stand = world.day.now_s, world.legs[bus.stand]
    out[_O.arrives_in_10min] = _squashed(expected_arrival_s(world, bus) - now_s, _10_MIN)
    out[_O.under_way], out[_O.held_up] = not is_at_stand(bus), bus.phase == Phase.STRANDED
    out[_O.relieved], out[_O.has_charger] = bus.relieved, Phase.PLUGGING <= bus.phase <= Phase.PAUSED
    out[_O.soc] = energy_now_kwh(world, bus) / world.vehicles[bus.vehicle].battery_kwh
    out[_O.due_in_10min], out[_O.stands_by] = BOUND, is_standby(world, stand)
    if stand.next_trip != NONE:
        out[_O.due_in_10min] = _squashed(stand.next_trip_s - now_s, _10_MIN)
        out[_O.boardings_20] = _squashed(stand.next_trip_boardings, 20)
        out[_O.headway_10min] = _squashed(world.legs[stand.next_trip].headway_s, _10_MIN)
    out[_O.duty_left_4h] = _squashed(duty_end_s(world, stand.bus) - now_s, 4 * _HOUR)
    out[_O.duty_left_200kwh] = _squashed(stand.duty_left_kwh, 200)
    _describe_prospect(kept, out[_O.late_5min :])
    _describe_prospect(swapped, out[_O.swapped_late_5min :])


@compiled
def _describe_offer(world: World, out: _Row) -> None:
    """Money is in hours of one passenger's waiting, and so the same in any currency."""
    day, per_money = world.day, 1 / (_HOUR * world.settings.waiting_per_s or 1.0)
    offer = offer_of(world, day.bus, day.partner)
    out[_F.decides_swap], out[_F.offer_number] = 1, _squashed(day.offers - 1)
    out[_F.spares_waiting_h] = _squashed(per_money * spared_waiting(offer))
    out[_F.spares_reserve_h] = _squashed(per_money * spared_reserve(world, offer))
    out[_F.swap_price_h] = _squashed(per_money * swap_price(world, offer))
    _describe_side(world, world.buses[day.bus], offer.own, offer.own_swapped, out[_F.own_arrives_in_10min :])
    partner = world.buses[day.partner]
    _describe_side(world, partner, offer.partner, offer.partner_swapped, out[_F.partner_arrives_in_10min :])


@inlined
def observe(world: World, out: _Row) -> None:
    """What does not bear on the open decision is 0. After the day's end, so is all but the time."""
    day, bus = world.day, world.buses[world.day.bus]
    for feature in range(len(out)):
        out[feature] = 0
    out[_F.time_of_day] = min(max(day.now_s / DAY_S, -BOUND), BOUND)
    if day.decision == Decision.NONE:
        return
    out[_F.decides_hold] = bus.phase <= Phase.QUEUEING and day.decision != Decision.SWAP
    _describe_energy(world, bus, out)
    _describe_night(world, bus, out)
    _describe_prices(world, bus, out)
    if day.decision == Decision.DEPARTURE:
        _describe_trip(world, bus, out)
        return
    site_id = world.legs[bus.stand].site
    if day.decision == Decision.CHARGE:
        _describe_stand(world, bus, out)
    else:
        _describe_offer(world, out)
    if site_id != NONE:
        _describe_site(world, site_id, out[_F.peak_price :])
        if world.settings.dispatches:
            out[_F.failed_share] = _failed_share(world, site_id)


# The whole fleet


@inlined
def _describe_bus(world: World, bus_id: int, here: int, out: _Row) -> None:
    day, bus = world.day, world.buses[bus_id]
    stand, pool = world.legs[bus.stand], world.legs[world.buses[day.bus].stand].pool
    leg, full_kwh, kwh = world.legs[bus.leg], world.vehicles[bus.vehicle].battery_kwh, energy_now_kwh(world, bus)
    out[_B.decides] = bus_id == day.bus and day.decision != Decision.NONE
    out[_B.same_site], out[_B.parked + bus.phase] = here != NONE and leg.site == here, 1
    out[_B.on_trip], out[_B.relieved] = leg.is_trip and not is_at_stand(bus), bus.relieved
    out[_B.delay_5min], out[_B.load_20] = _squashed(bus.delay_s, 300), _squashed(bus.load, 20)
    out[_B.stand_in_h] = 0 if is_at_stand(bus) else _squashed(leg.end_s - day.now_s, 3600)
    out[_B.due_out_h] = _squashed(stand.due_out_s - day.now_s, 3600)
    out[_B.soc], out[_B.lacking_100kwh] = kwh / full_kwh, _squashed(full_kwh - kwh, 100)
    out[_B.over_next_need_50kwh] = _squashed(kwh - _next_need_kwh(world, bus), 50)
    out[_B.over_duty_need_50kwh] = _squashed(kwh - _duty_need_kwh(world, bus), 50)
    out[_B.power_300kw] = _squashed(bus.share_kw, 300)
    if world.settings.dispatches:
        out[_B.is_partner], out[_B.same_pool] = bus_id == day.partner, pool != NONE and stand.pool == pool
        out[_B.held_up], out[_B.stands_by] = bus.held_by != NONE, is_standby(world, stand)
        overtime_s = 0.0 if is_standby(world, stand) else duty_end_s(world, stand.bus) - duty_end_s(world, bus_id)
        out[_B.overtime_h] = _squashed(max(overtime_s, 0.0), _HOUR)


def describe_fleet(arrays: Arrays, buses: Any, sites: Any) -> None:
    for row in range(len(buses)):
        world = world_of(arrays, row)
        here = world.legs[world.buses[world.day.bus].leg].site
        for bus_id in range(len(world.buses)):
            _describe_bus(world, bus_id, here, buses[row, bus_id])
        for site_id in range(len(world.sites)):
            sites[row, site_id, 0] = site_id == here
            _describe_site(world, site_id, sites[row, site_id, 1:])
            if world.settings.dispatches:
                sites[row, site_id, -1] = _failed_share(world, site_id)


_DESCRIBE_FLEET = EntryPoint(describe_fleet)
FLEET_VIEW = FleetView(CITY_FLEET_FEATURES, _DESCRIBE_FLEET, BOUND)
DISPATCH_FLEET_VIEW = FleetView(DISPATCH_FLEET_FEATURES, _DESCRIBE_FLEET, BOUND)
