"""The whole-fleet observation: a row for each bus and site, beside the deciding bus's own features.

Like the default observation, it holds no draw that has yet to play out.
"""

from collections import namedtuple
from typing import Any

from ebus_gym._engine._fleet import FleetView
from ebus_gym._engine._jit import EntryPoint, inlined
from ebus_gym.city._features import BOUND, CITY_FEATURES, SITE_FEATURES, squashed
from ebus_gym.city._meter import energy_now_kwh
from ebus_gym.city._observation import describe_site, duty_need_kwh, next_need_kwh
from ebus_gym.city._state import NONE, Arrays, Decision, Phase, World, world_of
from ebus_gym.city._survey import is_at_stand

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
