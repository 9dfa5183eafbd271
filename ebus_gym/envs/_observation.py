"""What the deciding bus sees. The work does not grow with the fleet.

Nothing here reads a bus's `event_s` or a stream's key: those hold the future.
"""

from typing import Any

import numpy as np

from ebus_gym.envs._actions import headway_arrival_s, link_bounds_s
from ebus_gym.envs._features import BOUND, F
from ebus_gym.sim._charging import earliest_start
from ebus_gym.sim._clock import minute_at, pace, price_integral, target_soc
from ebus_gym.sim._jit import inlined
from ebus_gym.sim._state import NOBODY, Decision, Record, World

Row = Any
_FAR = 3.0
"""The gap, in headways, shown for a bus that does not exist."""


@inlined
def _decision(world: World, bus: Record, line: Record, out: Row) -> None:
    day, settings = world.day, world.settings
    arriving, leaving = day.decision == Decision.TERMINAL_ARRIVAL, day.decision == Decision.TERMINAL_DEPARTURE
    out[F.decides_travel] = leaving or day.decision == Decision.DEPARTURE
    out[F.decides_hold] = arriving or leaving
    out[F.decides_charge] = arriving

    per_headway = 1 / line.headway_s
    t_min_s, t_max_s = link_bounds_s(world, bus)
    early_s = world.stops[bus.stop].last_departure_s + line.headway_s - day.now_s
    slack_s = headway_arrival_s(world, day.bus) - day.now_s - t_min_s
    hold_s = min(max(early_s, 0.0), settings.max_hold_s) if leaving else 0.0
    missing_kwh = target_soc(world, line, day.now_s) * line.battery_kwh - bus.energy_kwh
    out[F.travel_for_headway] = 2 * (slack_s - hold_s) / max(t_max_s - t_min_s, 1e-6) - 1
    out[F.hold_for_headway] = early_s / settings.max_hold_s
    out[F.charge_for_target] = missing_kwh * 3600 / (day.power_kw * settings.max_charge_s)
    out[F.departure_gap] = -early_s * per_headway
    out[F.arrival_slack] = slack_s * per_headway
    out[F.link_min] = t_min_s * per_headway
    out[F.link_range] = (t_max_s - t_min_s) * per_headway
    out[F.hold_scale] = settings.max_hold_s * per_headway
    out[F.charge_scale] = settings.max_charge_s * per_headway


@inlined
def _headways(world: World, bus: Record, line: Record, out: Row) -> None:
    per_headway, bus_id = 1 / line.headway_s, world.day.bus
    ahead, behind = world.buses[bus.ahead], world.buses[bus.behind]
    cycle_s = line.run_s * pace(world) + line.layover_s
    # The line's first bus follows the last one's previous lap.
    ahead_laps = ahead.laps - bus.laps + (bus.ahead >= bus_id)
    behind_laps = bus.laps - behind.laps + (bus.behind <= bus_id)
    out[F.headway] = bus.headway_s * per_headway - 1
    out[F.ahead_headway] = ahead.headway_s * per_headway - 1
    out[F.behind_headway] = behind.headway_s * per_headway - 1
    out[F.ahead_gap] = (bus.due_s - ahead.due_s + ahead_laps * cycle_s) * per_headway - 1
    out[F.behind_gap] = (behind.due_s - bus.due_s + behind_laps * cycle_s) * per_headway - 1
    out[F.line_strain] = cycle_s * per_headway / line.buses - 1
    out[F.laps_left] = min((world.settings.day_s - world.day.now_s) / cycle_s, 3.0)


@inlined
def _battery(world: World, bus: Record, line: Record, out: Row) -> None:
    soc, target = bus.energy_kwh / line.battery_kwh, target_soc(world, line, world.day.now_s)
    lap_kwh = max(line.lap_kwh * world.day.energy, 1e-6)
    out[F.soc] = soc
    out[F.soc_over_target] = (soc - target) * line.battery_kwh / lap_kwh
    out[F.laps_over_minimum] = min((soc - line.min_soc) * line.battery_kwh / lap_kwh, 3.0)
    out[F.fleet_soc_over_target] = 10 * (world.day.fleet_soc / len(world.buses) - target)


@inlined
def _surroundings(world: World, bus: Record, line: Record, out: Row) -> None:
    day, settings, link = world.day, world.settings, world.links[bus.stop]
    minute = minute_at(world, day.now_s)
    demand = day.demand * minute.demand
    out[F.to_terminal] = link.s_to_terminal / line.run_s
    out[F.boarding] = bus.hold_s / line.headway_s if day.decision == Decision.TERMINAL_ARRIVAL else 0.0
    out[F.next_stop_demand] = 10 * demand * settings.boarding_s * world.links[link.next_stop].arrivals_per_s
    out[F.line_demand] = demand * line.dwell_ratio
    out[F.demand_now] = demand
    out[F.traffic_now] = minute.traffic
    out[F.traffic_sigma] = day.traffic_sigma
    out[F.load] = bus.load / line.capacity
    out[F.left_behind] = world.stops[bus.stop].left_behind / line.capacity


@inlined
def _chargers(world: World, line: Record, out: Row) -> None:
    day, settings = world.day, world.settings
    per_charger = 1 / settings.concurrent_chargers
    wait_s = earliest_start(world, day.now_s, 0.0)[1] - day.now_s
    out[F.charger_wait] = wait_s / line.headway_s
    out[F.charger_unbooked] = day.unbooked_charge_s * per_charger / line.headway_s
    out[F.buses_at_terminal] = day.at_terminal * per_charger
    out[F.chargers_up] = minute_at(world, day.now_s).chargers_up * per_charger
    out[F.chargers_up_soon] = minute_at(world, day.now_s + 1800).chargers_up * per_charger
    out[F.peak_premium] = 1 - day.peak_chargers * per_charger if settings.peak_price > 0 else 0.0
    out[F.charger_load] = settings.charger_load * day.energy


@inlined
def _expected_charge_s(world: World, bus: Record) -> float:
    """The charge that would put a bus on its target at its next visit, shared among the chargers."""
    day, line = world.day, world.lines[bus.line]
    on_arrival_kwh = bus.energy_kwh - line.lap_kwh * day.energy * (bus.due_s - day.now_s) / line.run_s
    missing_kwh = target_soc(world, line, bus.due_s) * line.battery_kwh - on_arrival_kwh
    charge_s: float = max(missing_kwh, 0.0) * (3600 / (day.power_kw * world.settings.concurrent_chargers))
    return charge_s


@inlined
def _neighbour(world: World, other_id: int, origin_s: float, per_headway: float) -> tuple[float, float]:
    """How far from `origin_s` a bus is due, and its expected charge, both in headways."""
    if other_id == NOBODY:
        return _FAR, 0.0
    other = world.buses[other_id]
    return min(abs(other.due_s - origin_s) * per_headway, _FAR), _expected_charge_s(world, other) * per_headway


@inlined
def _due_after(world: World, bus_id: int) -> int:
    return NOBODY if bus_id == NOBODY else world.buses[bus_id].due_after


@inlined
def _lateness(world: World, bus_id: int) -> float:
    if bus_id == NOBODY:
        return 0.0
    bus = world.buses[bus_id]
    lateness: float = bus.headway_s / world.lines[bus.line].headway_s - 1
    return lateness


@inlined
def _due_buses(world: World, bus: Record, line: Record, out: Row) -> None:
    per_headway, now_s, first = 1 / line.headway_s, world.day.now_s, world.day.first_due
    second = _due_after(world, first)
    out[F.due1_time], out[F.due1_charge] = _neighbour(world, first, now_s, per_headway)
    out[F.due2_time], out[F.due2_charge] = _neighbour(world, second, now_s, per_headway)
    out[F.due3_time], out[F.due3_charge] = _neighbour(world, _due_after(world, second), now_s, per_headway)
    out[F.due1_headway], out[F.due2_headway] = _lateness(world, first), _lateness(world, second)

    before2 = NOBODY if bus.due_before == NOBODY else world.buses[bus.due_before].due_before
    out[F.own_charge] = _expected_charge_s(world, bus) * per_headway
    out[F.before1_gap], out[F.before1_charge] = _neighbour(world, bus.due_before, bus.due_s, per_headway)
    out[F.before2_gap], out[F.before2_charge] = _neighbour(world, before2, bus.due_s, per_headway)
    out[F.after1_gap], out[F.after1_charge] = _neighbour(world, bus.due_after, bus.due_s, per_headway)


@inlined
def _time_and_prices(world: World, out: Row) -> None:
    settings, now_s = world.settings, world.day.now_s
    scale, so_far = world.day.price / settings.price_scale, price_integral(world, now_s)
    end_s = max(settings.day_s, now_s + 60)
    out[F.time_of_day] = now_s / settings.day_s
    out[F.warmup] = now_s < settings.warmup_s
    out[F.price_now] = scale * minute_at(world, now_s).price
    out[F.price_next_hour] = scale * (price_integral(world, now_s + 3600) - so_far) * (1 / 3600)
    out[F.price_later] = scale * (price_integral(world, end_s) - so_far) / (end_s - now_s)


@inlined
def observe(world: World, out: Row) -> None:
    bus = world.buses[world.day.bus]
    line = world.lines[bus.line]
    _decision(world, bus, line, out)
    _headways(world, bus, line, out)
    _battery(world, bus, line, out)
    _surroundings(world, bus, line, out)
    _chargers(world, line, out)
    _due_buses(world, bus, line, out)
    _time_and_prices(world, out)
    for index in range(len(F)):
        out[index] = min(max(out[index], np.float32(-BOUND)), np.float32(BOUND))
