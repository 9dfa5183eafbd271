"""A bus on the road: what a link takes in time and energy, and how much of its duty is left.

Every draw belongs to a call or a leg, and never to a moment. So a bus meets the same traffic whenever it drives.
"""

import math

import numpy as np

from ebus_gym.city.state import TINY_KWH, USE_FACTORS, Cost, Phase, World, book
from ebus_gym.engine import KEY_STEP, TRAFFIC, Key, Record, compiled, inlined, normal_above, standard_normal, stream_key

_LINKS, _TRIPS, _STARTS, _BUS_ENERGY = range(4)
"""The groups of draws."""
SLOWEST = 1.5
"""A travel action of 1 asks for this many times the timetable's time."""

# Time


@inlined
def _normal(seed: int, group: int, index: int) -> float:
    """The standard normal draw of one call, leg or bus in a group."""
    return standard_normal(stream_key(seed, TRAFFIC, group, 0) + np.uint64(index) * KEY_STEP)


@inlined
def _like_the_bus_before(world: World, group: int, index: int, before: int) -> float:
    """A blend of its own draw and that of the bus due before it, which correlates the two."""
    settings, seed = world.settings, world.day.draw_seed
    own, theirs = _normal(seed, group, index), _normal(seed, group, before)
    blend: float = settings.own_draw_weight * own + settings.before_draw_weight * theirs
    return blend


@inlined
def draw_trip(world: World, bus: Record) -> None:
    """Draw the part of the traffic that all links of a bus's leg share."""
    bus.trip_draw = _like_the_bus_before(world, _TRIPS, bus.leg, world.legs[bus.leg].before)


@inlined
def traffic_s(world: World, bus: Record) -> float:
    """The least time that traffic allows on the link that a bus now starts."""
    call = world.calls[bus.call]
    own_draw = _like_the_bus_before(world, _LINKS, bus.call, call.before)
    time_s: float = call.median_s * math.exp(call.trip_sigma * bus.trip_draw + call.own_sigma * own_draw)
    return time_s


@inlined
def start_delay_s(world: World, bus: Record) -> float:
    draw = _normal(world.day.draw_seed, _STARTS, bus.leg)
    time_s: float = world.legs[bus.leg].start_delay_s * math.exp(world.settings.start_delay_sigma * draw)
    return time_s


@compiled
def at_least(key: Key, median_s: float, sigma: float, least_s: float) -> float:
    """A log-normal time, given that it is no shorter than this."""
    if median_s * sigma < 1e-9:
        return max(median_s, least_s)
    least = min(math.log(least_s / median_s) / sigma, 30.0) if least_s > 0 else -math.inf
    return median_s * math.exp(sigma * normal_above(key, least))


# Energy


@inlined
def _energy_factor(seed: int, index: int, sigma: float) -> float:
    return math.exp(sigma * _normal(seed, _BUS_ENERGY, index) - sigma**2 / 2)


@inlined
def draw_day_energy(world: World) -> None:
    """Draw the day's factor on consumption. Like the weather, agents know it from the start."""
    day, settings = world.day, world.settings
    day.energy_factor = _energy_factor(day.draw_seed, settings.first_standby, settings.shared_energy_sigma)


@inlined
def _note_low(world: World, bus: Record) -> None:
    """A bus pays for the deepest that it goes into its reserve. So running flat never costs less than running low."""
    reserve_kwh = world.vehicles[bus.vehicle].reserve_kwh - TINY_KWH
    deeper_kwh = min(bus.lowest_kwh, reserve_kwh) - bus.energy_kwh
    if deeper_kwh > 0:
        book(world.day, bus, Cost.RESERVE.value, deeper_kwh * world.settings.reserve_per_kwh)
    bus.lowest_kwh = min(bus.lowest_kwh, bus.energy_kwh)


@inlined
def use_energy(world: World, bus_id: int) -> bool:
    """Pay for the link just driven, and the stop before it. Returns whether the battery ran flat on the way."""
    day, settings, bus = world.day, world.settings, world.buses[bus_id]
    link, vehicle = world.calls[bus.call - 1], world.vehicles[bus.vehicle]
    if bus.relieved:
        book(day, bus, Cost.RELIEF.value, settings.relief_per_km * link.link_km)
        return False
    if not bus.has_driven:  # a bus's own factor shows once it has driven
        bus.has_driven = True
        index = bus_id + (bus_id >= settings.first_standby)  # the day's factor has the index between
        bus.energy_factor *= _energy_factor(day.draw_seed, index, settings.own_energy_sigma)
    slowdown = max(bus.pace * link.link_s / max(bus.traffic_s, 1e-9), 1.0)
    saving = settings.slow_saving * min((slowdown - 1) / (SLOWEST - 1), 1.0)
    driving_kwh = link.link_km * vehicle.kwh_per_km * (1 - saving)
    needed_kwh = bus.energy_factor * (driving_kwh + vehicle.climate_kwh_per_s * (day.now_s - bus.since_s))
    used_kwh = min(needed_kwh, bus.energy_kwh)
    bus.energy_kwh, bus.since_s = bus.energy_kwh - used_kwh, day.now_s
    day.used_kwh += used_kwh
    _note_low(world, bus)
    if needed_kwh - used_kwh < TINY_KWH:
        return False
    undriven = 1 - used_kwh / needed_kwh
    bus.relieved = True
    day.stranded += 1
    book(day, bus, Cost.RELIEF.value, settings.relief_per_bus + settings.relief_per_km * undriven * link.link_km)
    if len(world.visits):
        world.visits[bus.call].stranded_s = day.now_s - undriven * (day.now_s - bus.departure_s)
    return True


# What is left of a duty


@inlined
def is_at_stand(bus: Record) -> bool:
    return bool(bus.phase >= Phase.RESTING)


@inlined
def leg_left_kwh(world: World, bus: Record) -> float:
    """What the rest of a bus's leg usually takes, with the link under way, which has not been paid for."""
    share = world.calls[bus.call - (bus.phase == Phase.DRIVING)].leg_left_share
    return float(np.float32(world.legs[bus.leg].use_kwh * share))  # rounded as planners find it in the call


@inlined
def duty_left_kwh(world: World, bus: Record) -> float:
    """What the rest of a bus's duty will take, at its own consumption."""
    return float(bus.energy_factor * (world.legs[bus.stand].duty_left_kwh + leg_left_kwh(world, bus)))


@inlined
def next_stand(world: World, bus: Record) -> int:
    """The leg after which a bus can next charge, not counting a stand that it is at."""
    leg = world.legs[bus.stand]
    following: int = leg.next_charge if is_at_stand(bus) or not leg.can_charge else bus.stand
    return following


@compiled
def least_kwh(leg: Record, factor: float) -> float:
    """A leg's `least_kwh` for a bus that uses `factor` times the usual, by interpolation."""
    upper = 1
    while upper < len(USE_FACTORS) - 1 and USE_FACTORS[upper] < factor:
        upper += 1
    share = (factor - USE_FACTORS[upper - 1]) / (USE_FACTORS[upper] - USE_FACTORS[upper - 1])
    kwh: float = leg.least_kwh[upper - 1] + share * (leg.least_kwh[upper] - leg.least_kwh[upper - 1])
    return kwh
