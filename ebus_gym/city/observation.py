"""The whole-fleet observation: a row for each bus and site, beside the deciding bus's own features."""

import math
from collections import namedtuple
from enum import IntEnum, auto
from typing import Any

from ebus_gym.city.charging import PER_QUARTER, duty_left_kwh, energy_now_kwh, is_at_stand, leg_left_kwh, next_stand
from ebus_gym.city.stands import fitting_kwh, needed_kwh, on_time_until_s, usual_kwh
from ebus_gym.city.state import NONE, USE_FACTORS, Arrays, Decision, Phase, World, world_of
from ebus_gym.engine import EntryPoint, FleetView, Record, compiled, inlined
from ebus_gym.scenario.city import DAY_S, QUARTER_S, QUARTERS

# PART: The observation's layout. A stored policy is bound to it, so a change needs a new environment id.


class CityFeature(IntEnum):
    """Each entry's index in an observation, as in `obs[CityFeature.soc]`. A name ends in its unit."""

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
"""The name of each entry of an observation; docs/city.md defines them."""

SITE_FEATURES = CITY_FEATURES[CityFeature.peak_price :]
BOUND = 3.0

F: Any = namedtuple("F", CITY_FEATURES)(*range(len(CITY_FEATURES)))
"""Each feature's index, in a form that numba reads as constants."""


@inlined
def squashed(value: float) -> float:
    """Nearly the value itself while that is small, and never beyond the bound."""
    return value / (1 + abs(value) / BOUND)


# PART: What the deciding bus sees. It holds no draw that has yet to play out, and its units are those of every town.

Row = Any
_S: Any = namedtuple("_S", SITE_FEATURES)(*range(len(SITE_FEATURES)))
_5_MIN, _10_MIN, _HOUR = 300.0, 600.0, 3600.0


@compiled
def _least_kwh(leg: Record, factor: float) -> float:
    """At the leg's start, for a bus that uses `factor` times the usual."""
    upper = 1
    while upper < len(USE_FACTORS) - 1 and USE_FACTORS[upper] < factor:
        upper += 1
    share = (factor - USE_FACTORS[upper - 1]) / (USE_FACTORS[upper] - USE_FACTORS[upper - 1])
    kwh: float = leg.least_kwh[upper - 1] + share * (leg.least_kwh[upper] - leg.least_kwh[upper - 1])
    return kwh


@inlined
def next_need_kwh(world: World, bus: Record) -> float:
    """To reach the next charge with the reserve."""
    leg = world.legs[bus.leg]
    beyond_kwh = leg.to_next_charge_kwh if is_at_stand(bus) or not leg.can_charge else 0.0
    kwh: float = world.vehicles[bus.vehicle].reserve_kwh + bus.energy_factor * (leg_left_kwh(world, bus) + beyond_kwh)
    return kwh


@inlined
def duty_need_kwh(world: World, bus: Record) -> float:
    """The least that the rest of the duty needs, if every later stand is used in full. At night, the morning's."""
    leg = world.legs[bus.leg]
    if not is_at_stand(bus):
        return _least_kwh(leg, bus.energy_factor) - float(bus.energy_factor * (leg.use_kwh - leg_left_kwh(world, bus)))
    if leg.is_last:
        return float(world.vehicles[bus.vehicle].start_kwh)
    return _least_kwh(world.legs[bus.leg + 1], bus.energy_factor)


@inlined
def _describe_trip(world: World, bus: Record, out: Row) -> None:
    call, leg = world.calls[bus.call], world.legs[bus.leg]
    starts, end_s = bus.call == leg.first_call, leg.end_s + leg.turn_s
    out[F.decides_travel], out[F.at_trip_start] = 1, starts
    out[F.delay_5min] = squashed((bus.ready_s - call.due_s) / _5_MIN)
    out[F.early_20s] = squashed(max(call.due_s - bus.ready_s, 0.0) / 20)
    out[F.segment_10min] = squashed(call.segment_s / _10_MIN)
    out[F.trip_left_h] = squashed((leg.end_s - call.due_s) / _HOUR)
    out[F.slack_10min], out[F.gap_10min] = squashed((leg.due_out_s - end_s) / _10_MIN), squashed(call.gap_s / _10_MIN)
    if call.stop != NONE:
        out[F.ahead_delay_5min] = squashed(world.stops[call.stop].last_delay_s / _5_MIN)
    if call.next_bus != NONE:
        out[F.behind_delay_5min] = squashed(world.buses[call.next_bus].delay_s / _5_MIN)
    out[F.load_20], out[F.load_share] = squashed(bus.load / 20), bus.load / world.vehicles[bus.vehicle].capacity
    out[F.boardings_left_20] = squashed(call.boardings_left / 20)


@inlined
def _even_kw(site: Record) -> float:
    """The steady power at which a site would just meet what the fleet needs of it."""
    return float(site.day_need_kw + site.night_need_kw)


@inlined
def _describe_usual_charge(world: World, bus: Record, out: Row) -> None:
    """With the charge actions that would bring the site's quarter hour to its peak so far, and to its even power."""
    site, kwh = world.sites[bus.site], usual_kwh(world, bus, 0.0)
    per_kwh = world.vehicles[bus.vehicle].efficiency / max(kwh, 1.0)
    out[F.usual_charge_50kwh] = squashed(kwh / 50)
    out[F.charge_for_peak] = min(max((site.peak_kw / PER_QUARTER - site.asked_kwh) * per_kwh - 1, -1.0), 0.0)
    out[F.charge_for_even_load] = min(max((_even_kw(site) / PER_QUARTER - site.asked_kwh) * per_kwh - 1, -1.0), 0.0)


@inlined
def _describe_stand(world: World, bus: Record, out: Row) -> None:
    """The slack is that after the next leg, and the passengers are its own, as these bear a late start."""
    now_s, settings, leg = world.day.now_s, world.settings, world.legs[bus.leg]
    until_s, quarter = on_time_until_s(world, bus), world.sites[bus.site].quarter
    out[F.decides_charge], out[F.at_night_stand], out[F.has_charger] = 1, leg.is_last, bus.phase >= Phase.PLUGGING
    if not leg.is_last:
        following = world.legs[bus.leg + 1]
        out[F.delay_5min] = squashed((bus.due_out_s - leg.due_out_s) / _5_MIN)
        out[F.slack_10min] = squashed((following.due_out_s - following.end_s - following.turn_s) / _10_MIN)
        out[F.boardings_left_20] = squashed(world.calls[following.first_call].boardings_left / 20)
    out[F.next_bus_in_10min] = squashed(max(leg.next_bus_s - now_s, 0.0) / _10_MIN)
    fits_kwh = fitting_kwh(world, bus, 0.0, until_s)
    out[F.stand_left_h], out[F.stand_charge_100kwh] = (
        squashed((bus.due_out_s - now_s) / _HOUR),
        squashed(fits_kwh / 100),
    )
    _describe_usual_charge(world, bus, out)
    wanted_kwh = max(max(duty_need_kwh(world, bus), needed_kwh(world, bus)) - bus.energy_kwh, 0.0)
    kwh_per_s = world.site_plans[bus.site].charger_kw * world.vehicles[bus.vehicle].efficiency / _HOUR
    out[F.spare_time_share] = squashed(1 - wanted_kwh / (kwh_per_s * max(until_s - now_s, 1.0)))
    later = min(max(math.floor((until_s - bus.decide_s + QUARTER_S - 1) / QUARTER_S), 0), QUARTERS - 1)
    lowest = settings.cheapest[quarter, later]
    out[F.price_over_stand_lowest] = squashed((settings.price[quarter] - lowest) * settings.per_mean_price)
    out[F.cheaper_in_stand_h] = squashed(settings.cheaper[quarter, later] / PER_QUARTER)


@inlined
def describe_site(world: World, site_id: int, out: Row) -> None:
    """`out` is for the site's features alone."""
    site, plan = world.sites[site_id], world.site_plans[site_id]
    asked_kw = PER_QUARTER * site.asked_kwh
    out[_S.peak_price] = squashed(plan.peak_per_kw * world.settings.per_mean_price)
    out[_S.charger_300kw] = squashed(plan.charger_kw / 300)
    out[_S.free_chargers] = squashed(site.chargers_up - site.in_use + site.paused)
    out[_S.queue_per_charger] = squashed(site.queueing / max(site.chargers_up, 1))
    out[_S.even_load] = squashed(_even_kw(site) / plan.most_kw)
    out[_S.peak_load], out[_S.asked_load] = squashed(site.peak_kw / plan.most_kw), squashed(asked_kw / plan.most_kw)
    out[_S.under_peak_100kw] = squashed((site.peak_kw - asked_kw) / 100)
    out[_S.under_limit_100kw] = squashed((plan.limit_kw - asked_kw) / 100) if plan.is_limited else BOUND


@inlined
def _describe_energy(world: World, bus: Record, out: Row) -> None:
    full_kwh = world.vehicles[bus.vehicle].battery_kwh
    out[F.soc], out[F.lacking_100kwh] = bus.energy_kwh / full_kwh, squashed((full_kwh - bus.energy_kwh) / 100)
    out[F.over_next_need_50kwh] = squashed((bus.energy_kwh - next_need_kwh(world, bus)) / 50)
    out[F.over_duty_need_50kwh] = squashed((bus.energy_kwh - duty_need_kwh(world, bus)) / 50)
    out[F.duty_left_200kwh] = squashed(duty_left_kwh(world, bus) / 200)
    out[F.consumption], out[F.relieved] = squashed(5 * (bus.energy_factor - 1)), bus.relieved


@inlined
def _describe_night(world: World, bus: Record, out: Row) -> None:
    depot_id = world.legs[world.duties[world.day.bus].last_leg].site
    if depot_id != NONE:
        depot = world.sites[depot_id]
        out[F.night_load], out[F.night_load_no_dearer] = squashed(depot.night_load), squashed(depot.no_dearer_load)
        out[F.night_load_cheaper] = squashed(depot.cheaper_load)
        out[F.night_ahead_per_charger] = squashed(bus.night_ahead / world.site_plans[depot_id].chargers)


@inlined
def _describe_prices(world: World, bus: Record, out: Row) -> None:
    now_s, settings, leg = world.day.now_s, world.settings, world.legs[bus.leg]
    price = settings.price[math.floor(now_s / QUARTER_S) % QUARTERS]
    out[F.price_now] = squashed(price * settings.per_mean_price - 1)
    out[F.price_over_later_lowest] = squashed((price - leg.later_price) * settings.per_mean_price)
    following = next_stand(world, bus)
    if following != NONE:
        stand = world.legs[following]
        then = settings.price[math.floor(stand.end_s / QUARTER_S) % QUARTERS]
        out[F.next_stand_in_h] = squashed((stand.end_s - now_s) / _HOUR)
        out[F.next_stand_h] = squashed((stand.due_out_s - stand.end_s) / _HOUR)
        out[F.price_over_next_stand] = squashed((price - then) * settings.per_mean_price)


@inlined
def observe(world: World, out: Row) -> None:
    """What does not bear on the open decision is 0. After the day's end, so is all but the time."""
    day, bus = world.day, world.buses[world.day.bus]
    for feature in range(len(out)):
        out[feature] = 0
    out[F.time_of_day] = min(max(day.now_s / DAY_S, -BOUND), BOUND)
    if day.decision == Decision.NONE:
        return
    out[F.decides_hold] = bus.phase <= Phase.QUEUEING
    _describe_energy(world, bus, out)
    _describe_night(world, bus, out)
    _describe_prices(world, bus, out)
    if day.decision == Decision.DEPARTURE:
        _describe_trip(world, bus, out)
    else:
        _describe_stand(world, bus, out)
        describe_site(world, bus.site, out[F.peak_price :])


# PART: The whole-fleet observation: a row for each bus and site, beside the deciding bus's own features.
#
# Like the default observation, it holds no draw that has yet to play out.

CITY_FLEET_FEATURES: dict[str, tuple[str, ...]] = {
    "buses": (
        *("decides", "same_site", *(phase.name.lower() for phase in Phase), "on_trip", "relieved"),
        *("delay_5min", "stand_in_h", "due_out_h", "load_20"),
        *("soc", "lacking_100kwh", "over_next_need_50kwh", "over_duty_need_50kwh", "power_300kw"),
    ),
    "sites": ("is_here", *SITE_FEATURES),
    "globals": ("time_of_day", "price_now"),
    "decision": CITY_FEATURES,
}
"""By key of the observation, the name of each column; docs/city.md defines them."""

_B: Any = namedtuple("_B", CITY_FLEET_FEATURES["buses"])(*range(len(CITY_FLEET_FEATURES["buses"])))


@inlined
def _describe_bus(world: World, bus_id: int, here: int, out: Any) -> None:
    day, bus = world.day, world.buses[bus_id]
    leg, full_kwh, kwh = world.legs[bus.leg], world.vehicles[bus.vehicle].battery_kwh, energy_now_kwh(world, bus)
    out[_B.decides] = bus_id == day.bus and day.decision != Decision.NONE
    out[_B.same_site], out[_B.parked + bus.phase] = here != NONE and leg.site == here, 1
    out[_B.on_trip], out[_B.relieved] = leg.is_trip and not is_at_stand(bus), bus.relieved
    out[_B.delay_5min], out[_B.load_20] = squashed(bus.delay_s / 300), squashed(bus.load / 20)
    out[_B.stand_in_h] = 0 if is_at_stand(bus) else squashed((leg.end_s - day.now_s) / 3600)
    out[_B.due_out_h] = squashed((leg.due_out_s - day.now_s) / 3600)
    out[_B.soc], out[_B.lacking_100kwh] = kwh / full_kwh, squashed((full_kwh - kwh) / 100)
    out[_B.over_next_need_50kwh] = squashed((kwh - next_need_kwh(world, bus)) / 50)
    out[_B.over_duty_need_50kwh] = squashed((kwh - duty_need_kwh(world, bus)) / 50)
    out[_B.power_300kw] = squashed(bus.share_kw / 300)


def describe_fleet(arrays: Arrays, buses: Any, sites: Any) -> None:
    for row in range(len(buses)):
        world = world_of(arrays, row)
        here = world.legs[world.buses[world.day.bus].leg].site
        for bus_id in range(len(world.buses)):
            _describe_bus(world, bus_id, here, buses[row, bus_id])
        for site_id in range(len(world.sites)):
            sites[row, site_id, 0] = site_id == here
            describe_site(world, site_id, sites[row, site_id, 1:])


FLEET_VIEW = FleetView(CITY_FLEET_FEATURES, EntryPoint(describe_fleet), BOUND)
