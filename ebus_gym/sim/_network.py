"""A scenario laid out as the kernel's arrays."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ebus_gym._engine._queue import QUEUE_NODE
from ebus_gym._engine._records import Record, Records, rows_of, table
from ebus_gym.scenario import _tariff as tariff
from ebus_gym.scenario._estimates import (
    Lap,
    alighting_shares,
    charger_load,
    chargers_up_by_minute,
    estimate_lap,
    factor_by_minute,
    link_sigmas,
    mean_slowdown,
    price_by_minute,
)
from ebus_gym.scenario._schema import Line, Scenario
from ebus_gym.scenario._timetable import timetable_of
from ebus_gym.scenario._values import clock_minutes
from ebus_gym.sim import _state as state
from ebus_gym.sim._calls import before_service_s, line_calls, off_duty_calls
from ebus_gym.sim._start import starting_positions
from ebus_gym.sim._state import Arrays


def _settings(scenario: Scenario, minutes: Records) -> Records:
    terminal, costs = scenario.terminal, scenario.costs
    ranges = {
        f"{name}_{end}": bound
        for name, bounds in scenario.randomize
        for end, bound in zip(("low", "high"), bounds, strict=True)
    }
    one_sigma = all(stop.sigma is None for line in scenario.lines for stop in line.stops)
    return table(
        state.SETTINGS,
        1,
        day_s=60 * scenario.day.duration_min,
        warmup_s=60 * scenario.day.warmup_min,
        target_lead_s=60 * scenario.day.target_lead_min,
        boarding_s=scenario.passengers.boarding_s,
        poisson=scenario.passengers.poisson,
        peak_demand=minutes["demand"].max(),
        steady_demand=np.ptp(minutes["demand"]) == 0,
        traffic_sigma=scenario.traffic.sigma,
        traffic_correlation=scenario.traffic.correlation,
        uniform_traffic=one_sigma and not scenario.traffic.correlation,
        traffic_saves_energy=scenario.traffic.saves_energy,
        plug_s=terminal.plug_s,
        max_hold_s=terminal.max_hold_s,
        max_charge_s=terminal.max_charge_s,
        headway_price=costs.headway_per_s,
        left_behind_price=costs.left_behind_per_passenger,
        peak_price=costs.peak_per_kw,
        overnight_price=costs.overnight_per_kwh or 0,
        highest_price=tariff.highest_price(scenario),
        charger_power_kw=terminal.charger_power_kw,
        session_limit_kw=terminal.session_limit_kw,
        concurrent_chargers=terminal.concurrent_chargers,
        charger_load=charger_load(scenario),
        per_mean_price=1 / max(np.abs(minutes["price"]).mean(), 1e-9),
        per_day=1 / (60 * scenario.day.duration_min),
        per_max_hold=1 / terminal.max_hold_s,
        per_max_charge=1 / terminal.max_charge_s,
        per_charger=1 / terminal.concurrent_chargers,
        per_bus=1 / sum(line.buses for line in scenario.lines),
        **ranges,
    )


def _line(scenario: Scenario, line: Line, lap: Lap) -> Records:
    return table(
        state.LINE,
        1,
        headway_s=line.headway_s,
        battery_kwh=line.battery_kwh,
        min_soc=line.min_soc,
        capacity=line.capacity or math.inf,
        dwell_ratio=scenario.passengers.boarding_s * sum(stop.arrivals_per_min for stop in line.stops) / 60,
        run_s=lap.run_s,
        layover_s=lap.layover_s,
        lap_kwh=lap.energy_kwh,
        auxiliary_kwh_per_s=line.auxiliary_kw / 3600,
        relief_price=tariff.relief_per_bus(scenario, line),
        relief_kwh_price=tariff.relief_per_kwh(scenario, line),
        missed_price=tariff.missed_per_arrival(scenario, line),
        shortfall_price=tariff.shortfall_per_kwh(scenario, line),
        pays_for_withholding=tariff.pays_for_withholding(scenario, line),
        per_headway=1 / line.headway_s,
        per_battery=1 / line.battery_kwh,
        per_capacity=1 / (line.capacity or math.inf),
        per_run=1 / lap.run_s,
        per_lap_kwh=1 / max(lap.energy_kwh, 1e-6),
        per_bus=1 / line.buses,
        stops=len(line.stops),
        buses=line.buses,
        timetabled=bool(line.departures),
    )


def _links(scenario: Scenario, line: Line, lap: Lap, index: int, first_stop: int) -> Records:
    def column(name: str) -> Any:
        return np.array([getattr(stop, name) for stop in line.stops], dtype=float)

    t_min_s, t_max_s, fast_kwh = column("t_min_s"), column("t_max_s"), column("energy_at_t_min_kwh")
    spread_s = np.where(t_max_s - t_min_s > 1e-6, t_max_s - t_min_s, np.inf)
    slope = (column("energy_at_t_max_kwh") - fast_kwh) / spread_s
    with_next_dwell_s = lap.link_s + np.append(lap.dwell_s[1:], 0)
    return table(
        state.LINK,
        len(line.stops),
        arrivals_per_s=column("arrivals_per_min") / 60,
        alighting_share=alighting_shares(line),
        t_min_s=t_min_s,
        t_max_s=t_max_s,
        energy_at_t_min_kwh=fast_kwh,
        energy_kwh_per_s=slope,
        s_to_terminal=np.cumsum(with_next_dwell_s[::-1])[::-1],
        dwell_s=column("dwell_s"),
        sigma=link_sigmas(scenario, line),
        line=index,
        is_terminal=np.arange(len(line.stops)) == 0,
        previous_stop=first_stop + np.roll(np.arange(len(line.stops)), 1),
        next_stop=first_stop + np.roll(np.arange(len(line.stops)), -1),
    )


def _outages(scenario: Scenario) -> Records:
    zero = clock_minutes(scenario.day.start)
    outages = sorted(scenario.terminal.outages, key=lambda outage: outage.start)
    return table(
        state.OUTAGE,
        len(outages),
        start_s=[60 * (clock_minutes(outage.start) - zero) for outage in outages],
        end_s=[60 * (clock_minutes(outage.end) - zero) for outage in outages],
        charger=[outage.charger - 1 for outage in outages],
    )


def _minutes(scenario: Scenario) -> Records:
    price = price_by_minute(scenario)
    demand = factor_by_minute(scenario, scenario.passengers.profile)
    traffic = factor_by_minute(scenario, scenario.traffic.profile)
    sigma = scenario.traffic.sigma
    slowdown = np.array([mean_slowdown(sigma, median) for median in traffic.tolist()])
    return table(
        state.MINUTE,
        len(price),
        price=price,
        price_integral=60 * (np.cumsum(price) - price),
        demand=demand,
        demand_integral=60 * (np.cumsum(demand) - demand),
        traffic=traffic,
        pace=slowdown / mean_slowdown(sigma, float(traffic.mean())),
        chargers_up=chargers_up_by_minute(scenario),
    )


def _is_extended(settings: Record, lines: Records) -> bool:
    plain_traffic = settings["uniform_traffic"] and settings["traffic_saves_energy"]
    return bool(lines["timetabled"].any() or lines["auxiliary_kwh_per_s"].any() or not plain_traffic)


@lru_cache(maxsize=8)
def network_of(scenario: Scenario) -> Arrays:
    """Arrays with no days in them. Nothing writes to them, so all environments on a scenario share them."""
    laps = [estimate_lap(scenario, line) for line in scenario.lines]
    lines = np.concatenate([_line(scenario, *pair) for pair in zip(scenario.lines, laps, strict=True)])
    lines["first_stop"] = np.cumsum(lines["stops"]) - lines["stops"]
    lines["first_bus"] = np.cumsum(lines["buses"]) - lines["buses"]
    numbered = list(enumerate(scenario.lines))
    links = np.concatenate([_links(scenario, line, laps[i], i, lines["first_stop"][i]) for i, line in numbered])
    minutes = _minutes(scenario)

    timetables = [timetable_of(scenario, line) for line in scenario.lines]
    sizes = [len(off_duty_calls()), *(timetable.due_s.size for timetable in timetables)]
    lines["first_call"], lines["trips"] = np.cumsum(sizes)[:-1], [len(timetable.due_s) for timetable in timetables]
    own_calls = [line_calls(scenario, line, timetables[i], int(lines["first_call"][i])) for i, line in numbered]
    calls = np.concatenate([off_duty_calls(), *own_calls, off_duty_calls()])

    quiet_s = [before_service_s(line, timetables[i]) for i, line in numbered]
    buses, stops = starting_positions(lines, links, calls, laps, quiet_s)
    start_day = table(state.DAY, 1, first_due=state.NO_BUS, last_due=state.NO_BUS, min_soc=1, fleet_soc=len(buses))
    settings = _settings(scenario, minutes)
    fixed = (settings, lines, links, minutes, _outages(scenario), calls, start_day, buses, stops)
    queue_levels = max((len(buses) - 1).bit_length(), state.LEAST_QUEUE_LEVELS)
    no_trace = np.zeros(0, state.VISIT)
    return Arrays(*fixed, None, None, None, None, None, None, no_trace, queue_levels, _is_extended(settings[0], lines))


def build_arrays(scenario: Scenario, days: int, keeps_bus_costs: bool = False) -> Arrays:
    """Arrays for `days` days side by side, none of them started, with the trace off."""
    network = network_of(scenario)
    day_rows, buses, stops, chargers, queue = rows_of(
        days,
        (state.DAY, ()),
        (state.BUS, network.start_buses.shape),
        (state.STOP, network.start_stops.shape),
        (state.CHARGER, (scenario.terminal.chargers,)),
        (QUEUE_NODE, (2 << network.queue_levels,)),
    )
    unpaid = np.zeros((days, len(network.start_buses) * keeps_bus_costs, 2))
    return network._replace(days=day_rows, buses=buses, stops=stops, chargers=chargers, queue=queue, unpaid=unpaid)
