"""A scenario laid out as the arrays of `state.py`: its fixed tables, and where the buses are when a day starts."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ebus_gym.engine import QUEUE_NODE, Floats, Record, Records, rows_of, table
from ebus_gym.scenario import clock_minutes
from ebus_gym.scenario.terminal import (
    Lap,
    Line,
    Scenario,
    Timetable,
    alighting_shares,
    charger_load,
    chargers_up_by_minute,
    estimate_lap,
    factor_by_minute,
    highest_price,
    link_sigmas,
    mean_slowdown,
    missed_per_arrival,
    most_link_kwh,
    pays_for_withholding,
    price_by_minute,
    relief_per_bus,
    relief_per_kwh,
    shortfall_per_kwh,
    timetable_of,
)
from ebus_gym.sim import state
from ebus_gym.sim.state import NEVER_S, NO_TRIP, NOBODY, Arrays, Phase


def build_arrays(scenario: Scenario, days: int, keeps_bus_costs: bool = False) -> Arrays:
    """Arrays for `days` days side by side, none of them started, with the trace off."""
    network = network_of(scenario)
    changing = rows_of(
        days,
        days=(state.DAY, ()),
        buses=(state.BUS, network.start_buses.shape),
        stops=(state.STOP, network.start_stops.shape),
        chargers=(state.CHARGER, (scenario.terminal.chargers,)),
        queue=(QUEUE_NODE, (2 << network.queue_levels,)),
    )
    return network._replace(**changing, unpaid=np.zeros((days, len(network.start_buses) * keeps_bus_costs, 2)))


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
    sizes = [len(_off_duty_calls()), *(timetable.due_s.size for timetable in timetables)]
    lines["first_call"], lines["trips"] = np.cumsum(sizes)[:-1], [len(timetable.due_s) for timetable in timetables]
    own_calls = [_line_calls(scenario, line, timetables[i], int(lines["first_call"][i])) for i, line in numbered]
    calls = np.concatenate([_off_duty_calls(), *own_calls, _off_duty_calls()])

    quiet_s = [_before_service_s(line, timetables[i]) for i, line in numbered]
    buses, stops = _starting_positions(lines, links, calls, laps, quiet_s)
    start_day = table(state.DAY, 1, first_due=state.NO_BUS, last_due=state.NO_BUS, min_soc=1, fleet_soc=len(buses))
    settings = _settings(scenario, minutes)
    fixed = (settings, lines, links, minutes, _outages(scenario), calls, start_day, buses, stops)
    queue_levels = max((len(buses) - 1).bit_length(), state.LEAST_QUEUE_LEVELS)
    no_trace = np.zeros(0, state.VISIT)
    return Arrays(*fixed, None, None, None, None, None, None, no_trace, queue_levels, _is_extended(settings[0], lines))


def _is_extended(settings: Record, lines: Records) -> bool:
    plain_traffic = settings["uniform_traffic"] and settings["traffic_saves_energy"]
    return bool(lines["timetabled"].any() or lines["auxiliary_kwh_per_s"].any() or not plain_traffic)


# Settings, lines, links and minutes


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
        highest_price=highest_price(scenario),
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
        relief_price=relief_per_bus(scenario, line),
        relief_kwh_price=relief_per_kwh(scenario, line),
        missed_price=missed_per_arrival(scenario, line),
        shortfall_price=shortfall_per_kwh(scenario, line),
        pays_for_withholding=pays_for_withholding(scenario, line),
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


# Timetables


def _off_duty_calls() -> Records:
    """A departure and a next stop that never come. They head the table, at `NO_TRIP`.

    They also end it, as the day's last observation may look one call past a bus that is on its way back.
    """
    calls = np.zeros(2, state.CALL)
    calls["due_s"] = calls["leave_s"] = calls["latest_s"] = NEVER_S
    calls["stretch"], calls["following"], calls["back"] = 1, NO_TRIP, NO_TRIP
    return calls


def _before_service_s(line: Line, timetable: Timetable) -> Floats:
    """By stop: what counts as its last arrival at the day's start. No passenger has come by then."""
    first_s: Floats = np.min(timetable.due_s[:, :-1] - line.headway_s, axis=0, initial=0)
    return first_s


def _line_calls(scenario: Scenario, line: Line, timetable: Timetable, first_call: int) -> Records:
    """A line's calls, trip after trip. `first_call` is where they will begin in the table of all calls."""
    due_s, layover_s, served = timetable.due_s, timetable.layover_s, timetable.served
    trips, columns = due_s.shape
    calls = np.zeros(due_s.shape, state.CALL)
    calls["due_s"], calls["served"] = due_s, served
    calls["leave_s"] = np.where(layover_s > 0, due_s + layover_s, -np.inf)
    calls["leave_s"][:, 0] = due_s[:, 0] - scenario.terminal.max_hold_s
    calls["latest_s"] = due_s + np.cumsum(layover_s[:, ::-1], axis=1)[:, ::-1]
    calls["stretch"][:, :-1] = timetable.stretch
    calls["link_kwh"][:, 1:] = most_link_kwh(line, timetable)

    start_s = _before_service_s(line, timetable)
    last_served_s = np.maximum.accumulate(np.vstack([np.append(start_s, start_s[0]), np.where(served, due_s, -np.inf)]))
    calls["gap_s"] = due_s - last_served_s[:-1]
    calls["closes_s"] = last_served_s[1:]
    calls["opens_s"] = np.maximum(last_served_s[:-1], last_served_s[1:] - line.headway_s)

    index = first_call + np.arange(due_s.size).reshape(due_s.shape)
    next_trip = np.arange(trips) + line.buses
    calls["following"], calls["back"] = index + 1, index[:, -1:]
    calls["following"][:, -1] = np.where(next_trip < trips, first_call + next_trip * columns, NO_TRIP)
    calls["trips_left"] = (np.arange(trips)[::-1] // line.buses + 1)[:, None]
    next_target = np.append(timetable.target_soc, line.min_soc)[np.minimum(next_trip, trips)]
    calls["target_soc"] = np.linspace(timetable.target_soc, next_target, columns, axis=1)
    return calls.ravel()


# The day's start


def _starting_positions(
    lines: Records, links: Records, calls: Records, laps: list[Lap], before_service_s: list[Floats]
) -> tuple[Records, Records]:
    """The buses and the stops as a day begins."""
    buses, stops = np.zeros(lines["buses"].sum(), state.BUS), np.zeros(len(links), state.STOP)
    for index, (line, lap) in enumerate(zip(lines, laps, strict=True)):
        own_buses = slice(line["first_bus"], line["first_bus"] + line["buses"])
        own_stops = slice(line["first_stop"], line["first_stop"] + line["stops"])
        if line["timetabled"]:
            _park_line(line, calls, before_service_s[index], buses[own_buses], stops[own_stops])
        else:
            _place_line(line, lap, links[own_stops], (index + 0.5) / len(lines), buses[own_buses], stops[own_stops])
        ids = np.arange(own_buses.start, own_buses.stop)
        buses["ahead"][own_buses], buses["behind"][own_buses] = np.roll(ids, 1), np.roll(ids, -1)
        buses["line"][own_buses], buses["energy_kwh"][own_buses] = index, line["battery_kwh"]
    buses["trace_row"], stops["last_traffic"] = NOBODY, np.nan
    return buses, stops


def _park_line(line: Record, calls: Records, before_service_s: Floats, buses: Records, stops: Records) -> None:
    """Stand a timetabled line's buses at the terminal, each waiting for its first trip."""
    trip = np.arange(line["buses"])
    on_duty = trip < line["trips"]
    buses["call"] = np.where(on_duty, line["first_call"] + trip * (line["stops"] + 1), NO_TRIP)
    first = calls[buses["call"]]
    buses["phase"] = np.where(on_duty, Phase.RESTING, Phase.OFF_DUTY)
    buses["event_s"] = np.maximum(first["leave_s"], 0)
    buses["due_s"] = calls["due_s"][first["back"]]
    buses["stop"], buses["headway_s"] = line["first_stop"], line["headway_s"]
    stops["last_arrival_s"] = stops["last_departure_s"] = before_service_s
    stops["next_to_arrive"] = stops["next_to_leave"] = line["first_bus"]


def _place_line(line: Record, lap: Lap, links: Records, offset: float, buses: Records, stops: Records) -> None:
    """Spread a headway line's buses as if it had been running steadily, and the day's start cut through that.

    They are one headway apart, or evenly spread if they are too few for that. The line is shifted by `offset` of
    that spacing, so that the lines do not all reach the terminal together.
    """
    count = int(line["buses"])
    dwell_s = np.append(0, lap.dwell_s[1:])
    cycle_s = max(count * line["headway_s"], lap.run_s + lap.dwell_s[0])
    spacing_s = cycle_s / count
    spare_s = max(0.0, cycle_s - lap.cycle_s)
    room_s = np.maximum(links["t_max_s"] - lap.link_s, 0)
    link_s = lap.link_s + room_s * min(1.0, spare_s / max(room_s.sum(), 1e-9))

    # The timetable, in seconds after reaching the terminal. Its last arrival is the terminal again.
    dwell_s[0] = max(0.0, cycle_s - link_s.sum() - dwell_s.sum())
    arrive_s = np.append(0, np.cumsum(dwell_s + link_s))
    progress_s = (count - 1 - np.arange(count) + offset) * spacing_s  # bus 0 leads
    target = np.searchsorted(arrive_s, progress_s, side="right")
    holding = progress_s < dwell_s[0]

    ids = line["first_bus"] + np.arange(count)
    buses["call"] = NOBODY
    buses["phase"] = np.where(holding, Phase.HOLDING, Phase.DRIVING)
    buses["stop"] = line["first_stop"] + np.where(holding, 0, target % len(stops))
    buses["event_s"] = np.where(holding, dwell_s[0], arrive_s[target]) - progress_s
    buses["arrival_s"] = arrive_s[target - 1] - progress_s
    buses["departure_s"] = buses["arrival_s"] + dwell_s[target - 1]
    # A bus whose timetable has it boarding counts as gone; it keeps its timetabled arrival.
    buses["departure_s"][~holding] = np.minimum(buses["departure_s"][~holding], 0)
    buses["command_s"] = np.where(holding, link_s[0], buses["event_s"] - buses["departure_s"])
    buses["due_s"] = cycle_s - progress_s
    buses["headway_s"] = spacing_s

    since_s = (progress_s[:, None] - arrive_s[None, :-1]) % cycle_s  # since each bus was at each stop
    stops["last_arrival_s"] = -since_s.min(axis=0)
    stops["due_s"] = stops["last_arrival_s"] + line["headway_s"]
    stops["last_departure_s"] = np.minimum(stops["last_arrival_s"] + dwell_s, 0)
    # The first bus that has yet to pass a stop on this lap, or else the leader on its next lap.
    passed = (target[:, None] > np.arange(len(stops))).sum(axis=0)
    stops["next_to_arrive"] = stops["next_to_leave"] = ids[passed % count]
    gone = count - holding.sum()
    stops["next_to_leave"][0] = ids[gone % count]
    stops["last_departure_s"][0] = dwell_s[0] - (progress_s[-1] + holding.sum() * spacing_s)
