"""What in a valid terminal scenario cannot work, or will go badly. All figures are averages at full speed."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ebus_gym.scenario.terminal.estimates import (
    Floats,
    Timetable,
    charger_load,
    chargers_up_by_minute,
    estimate_lap,
    factor_by_minute,
    most_lap_kwh,
    most_link_kwh,
    peak_load,
    target_socs,
    timetable_of,
)
from ebus_gym.scenario.terminal.schema import MAX_CHARGERS, Line, Scenario, Terminal
from ebus_gym.scenario.values import Finding, clock_minutes, clock_text

# PART: Whether timetables can be kept: their trips and charges played through on paper, with no traffic.

_LATE_RETURN_S, _MEAN_LATE_S = 60, 10
"""Fleets and chargers are sized so that, with every bus back this late, departures are this late on average."""


@dataclass(frozen=True)
class Duties:
    """A timetabled line's work. The arrays are by trip."""

    buses: int
    battery_kwh: float
    min_soc: float
    out_s: Floats
    back_s: Floats
    layover_s: Floats
    kwh: Floats

    @classmethod
    def of(cls, scenario: Scenario, line: Line) -> Self:
        timetable = timetable_of(scenario, line)
        out_s, back_s = timetable.due_s[:, 0], timetable.due_s[:, -1] + line.stops[0].dwell_s
        kwh = most_link_kwh(line, timetable).sum(axis=1)
        return cls(line.buses, line.battery_kwh, line.min_soc, out_s, back_s, timetable.layover_s.sum(axis=1), kwh)


def late_departures_s(lines: list[Duties], terminal: Terminal, chargers: int) -> list[Floats]:
    """By line and trip: how late it leaves if buses charge as FCFS does, on this many chargers."""
    s_per_kwh, plug_s = 3600 / terminal.session_power_kw, terminal.plug_s
    late_s, free_s = [np.zeros(len(line.out_s)) for line in lines], [0.0] * chargers
    targets = [target_socs(len(line.out_s), line.buses, line.min_soc) for line in lines]
    returns = sorted(
        (line.back_s[trip], index, trip, line.battery_kwh - line.kwh[trip])
        for index, line in enumerate(lines)
        for trip in range(min(line.buses, len(line.out_s)))
    )
    while returns:
        ready_s, index, trip, kwh = heapq.heappop(returns)
        line, trip = lines[index], trip + lines[index].buses
        if trip >= len(line.out_s):
            continue
        start_s = max(ready_s + plug_s, free_s[0])
        to_target_s, to_minimum_s = (
            (soc * line.battery_kwh - kwh) * s_per_kwh for soc in (targets[index][trip], line.min_soc)
        )
        charge_s = max(min(to_target_s, terminal.max_charge_s, line.out_s[trip] - plug_s - start_s), to_minimum_s)
        if charge_s > 0:
            heapq.heapreplace(free_s, start_s + charge_s)
            ready_s, kwh = start_s + charge_s + plug_s, kwh + charge_s / s_per_kwh
        late_s[index][trip] = max(ready_s - line.out_s[trip], 0)
        back_s = line.back_s[trip] + max(late_s[index][trip] - line.layover_s[trip], 0)
        heapq.heappush(returns, (back_s, index, trip, kwh - line.kwh[trip]))
    return late_s


def _on_time(lines: list[Duties], terminal: Terminal, chargers: int) -> bool:
    late = late_departures_s([replace(line, back_s=line.back_s + _LATE_RETURN_S) for line in lines], terminal, chargers)
    return all(late_s.max() <= _LATE_RETURN_S + 1 and late_s.mean() <= _MEAN_LATE_S for late_s in late)


def fewest_buses_and_chargers(scenario: Scenario) -> tuple[dict[str, int], int]:
    """What keeps the timetables: the buses of each timetabled line, and the chargers for them all."""
    lines = {}
    for line in (line for line in scenario.lines if line.departures):
        duties = replace(Duties.of(scenario, line), buses=1)
        while not _on_time([duties], scenario.terminal, duties.buses):
            duties = replace(duties, buses=duties.buses + 1)
        lines[line.name] = duties
    enough = (count for count in range(1, MAX_CHARGERS) if _on_time(list(lines.values()), scenario.terminal, count))
    return {name: duties.buses for name, duties in lines.items()}, next(enough, MAX_CHARGERS)


# PART: The refill after the day. The model only prices it, so this works out whether the terminal could deliver it.


@dataclass(frozen=True)
class Night:
    kwh: float
    """What the batteries lack at the day's end, if buses charge to their targets as FCFS does."""
    hours: float
    """How long a bus is off duty: the mean by what it lacks, rounded down to half an hour."""
    supply_kw: float
    """The most that the terminal can give to the fleet at once."""

    @property
    def kw(self) -> float | None:
        """The steady power that the refill needs. None if the service leaves no night."""
        return self.kwh / self.hours if self.hours else None

    @property
    def time_off(self) -> str:
        return f"{self.hours:g} hour{'' if self.hours == 1 else 's'} off duty"

    def __str__(self) -> str:
        if self.kw is None:
            return f"The night's refill is about {self.kwh:.0f} kWh, and the service leaves no hours for it."
        return (
            f"The night's refill is about {self.kwh:.0f} kWh in {self.time_off}, which needs "
            f"{self.kw:.0f} kW. The terminal can give {self.supply_kw:g} kW."
        )


def _trip_kwh(scenario: Scenario, line: Line, timetable: Timetable) -> Floats:
    """By trip, for a bus that takes the timetable's time over each link."""
    dwell_s = estimate_lap(scenario, line).dwell_s * timetable.served[:, :-1]
    link_s = (np.diff(timetable.due_s) - np.maximum(timetable.layover_s[:, :-1], dwell_s)) / timetable.stretch
    kwh: Floats = line.auxiliary_kw * (timetable.due_s[:, -1] - timetable.due_s[:, 0]) / 3600
    for stop, times_s in zip(line.stops, link_s.T, strict=True):
        kwh += np.interp(times_s, (stop.t_min_s, stop.t_max_s), (stop.energy_at_t_min_kwh, stop.energy_at_t_max_kwh))
    return kwh


def _timetabled_buses(scenario: Scenario, line: Line) -> list[tuple[float, float]]:
    """For each bus that runs: the kWh that it lacks after its last trip, and its seconds on duty."""
    timetable, buses = timetable_of(scenario, line), []
    trip_kwh = _trip_kwh(scenario, line, timetable)
    for bus in range(min(line.buses, len(trip_kwh))):
        trips, kwh = range(bus, len(trip_kwh), line.buses), line.battery_kwh
        for trip in trips:
            kwh = max(kwh, timetable.target_soc[trip] * line.battery_kwh) - trip_kwh[trip]
        buses.append((line.battery_kwh - kwh, timetable.due_s[trips[-1], -1] - timetable.due_s[bus, 0]))
    return buses


def _headway_buses(scenario: Scenario, line: Line) -> list[tuple[float, float]]:
    """The same. When the day ends, the mean bus is half a lap from having left with `min_soc`."""
    lap, day_s = estimate_lap(scenario, line), 60.0 * scenario.day.duration_min
    slowing_s = sum(stop.t_max_s for stop in line.stops) - lap.link_s.sum() + scenario.terminal.max_hold_s
    each_lap_s = min(line.buses * line.headway_s, lap.cycle_s + slowing_s)  # with more to spare, buses run early
    used_kwh = lap.energy_kwh * day_s / max(each_lap_s, lap.cycle_s)
    return [(min(used_kwh, (1 - line.min_soc) * line.battery_kwh + lap.energy_kwh / 2), day_s)] * line.buses


def estimate_night(scenario: Scenario) -> Night:
    buses = [
        bus
        for line in scenario.lines
        for bus in (_timetabled_buses if line.departures else _headway_buses)(scenario, line)
    ]
    kwh, duty_s = np.reshape(buses, (-1, 2)).T
    off_h = np.maximum(24 - duty_s / 3600, 0)
    hours = np.average(off_h, weights=kwh) if kwh.sum() > 0 else max(24 - scenario.day.duration_min / 60, 0)
    terminal = scenario.terminal
    chargers_kw = min(terminal.chargers, sum(line.buses for line in scenario.lines)) * terminal.charger_power_kw
    return Night(
        float(kwh.sum()), math.floor(2 * hours + 1e-9) / 2, min(chargers_kw, terminal.site_limit_kw or math.inf)
    )


# PART: What in a timetable cannot be kept, even with average traffic.

_NOTICED_S = 180
"""Smaller delays are not reported."""


def check_timetables(scenario: Scenario) -> Iterator[Finding]:
    timetabled, terminal = [line for line in scenario.lines if line.departures], scenario.terminal
    duties = [Duties.of(scenario, line) for line in timetabled]
    late = late_departures_s(duties, terminal, terminal.concurrent_chargers)
    for line, own, late_s in zip(timetabled, duties, late, strict=True):
        timetable = timetable_of(scenario, line)
        findings = [*_day(scenario, line, timetable)]
        if len(late_s):
            findings += [*_fleet_check_timetables(scenario, line, own, late_s), *_speed(scenario, line, timetable)]
            findings += _order(scenario, timetable)
        yield from (finding.on_line(line.name) for finding in findings)
    for line in scenario.lines:
        if not line.departures and (line.stops[0].due_s is not None or any(stop.layover_s for stop in line.stops)):
            message = "it has no departures, so due_s and layover_s do nothing."
            yield Finding("warning", message, "timetable").on_line(line.name)


def _clock(scenario: Scenario, time_s: float) -> str:
    return clock_text(clock_minutes(scenario.day.start) + int(time_s // 60))


def _day(scenario: Scenario, line: Line, timetable: Timetable) -> Iterator[Finding]:
    outside = len(line.departures) - len(timetable.due_s)
    if outside:
        yield Finding(
            "warning",
            f"{outside} of its {len(line.departures)} departures lie outside the day, and are not run "
            "(after midnight: 24:30).",
            "day",
        )
    unfinished = np.count_nonzero(timetable.due_s[:, -1] >= 60 * scenario.day.duration_min)
    if unfinished:
        yield Finding("warning", f"the day ends before {unfinished} of its trips do. Raise duration_min.", "day")


def _fleet_check_timetables(scenario: Scenario, line: Line, duties: Duties, late_s: Floats) -> Iterator[Finding]:
    needed = int((np.searchsorted(duties.out_s, duties.back_s - 1e-6) - np.arange(len(late_s))).max())
    worst = f"the {_clock(scenario, duties.out_s[late_s.argmax()])} trip leaves {late_s.max() / 60:.0f} min late"
    if needed > line.buses:
        kind = "fleet"
        cause = f"too few buses for the timetable: {worst}. It needs {needed}, and time to charge."
    elif late_s.max() > _NOTICED_S:
        alone_s = late_departures_s([duties], scenario.terminal, line.buses)[0]
        remedy = "a bus, or charging power" if alone_s.max() > _NOTICED_S else "a charger"
        kind = "charge time" if alone_s.max() > _NOTICED_S else "chargers"
        cause = f"charging does not fit between the trips: {worst}. Add {remedy}."
    else:
        return
    yield Finding("error" if late_s.mean() > max(line.headway_s / 2, 600) else "warning", cause, kind)


def _speed(scenario: Scenario, line: Line, timetable: Timetable) -> Iterator[Finding]:
    lap = estimate_lap(scenario, line)
    allowed_s, dwell_s = timetable.due_s[:, -1] - timetable.due_s[:, 0], lap.dwell_s[1:]
    standing_s = np.maximum(timetable.layover_s[:, 1:-1], dwell_s * timetable.served[:, 1:-1]).sum(axis=1)
    fastest_s = timetable.stretch @ lap.link_s + timetable.served[:, 1:-1] @ dwell_s
    slowest_s = timetable.stretch @ np.maximum([stop.t_max_s for stop in line.stops], lap.link_s) + standing_s
    if (fastest_s - allowed_s).max() > _NOTICED_S:
        trip = (fastest_s - allowed_s).argmax()
        yield Finding(
            "error" if fastest_s[trip] > 1.5 * allowed_s[trip] else "warning",
            f"the {_clock(scenario, timetable.due_s[trip, 0])} trip has {allowed_s[trip] / 60:.0f} min, but takes "
            f"{fastest_s[trip] / 60:.0f} at full speed.",
            "timetable",
        )
    if (allowed_s - slowest_s).max() > _NOTICED_S:
        trip = (allowed_s - slowest_s).argmax()
        yield Finding(
            "warning",
            f"the {_clock(scenario, timetable.due_s[trip, 0])} trip has {allowed_s[trip] / 60:.0f} min, but takes only "
            f"{slowest_s[trip] / 60:.0f} at t_max_s, so it will run early. Give a stop a layover_s.",
            "slack",
        )


def _order(scenario: Scenario, timetable: Timetable) -> Iterator[Finding]:
    gains_s = np.where(timetable.served[1:], timetable.due_s[:-1] - timetable.due_s[1:], 0).max(axis=1)
    if gains_s.max(initial=0) > _NOTICED_S:
        yield Finding(
            "warning",
            f"the {_clock(scenario, timetable.due_s[gains_s.argmax() + 1, 0])} trip is due to overtake the one before, "
            "which no bus can. Put it on a line of its own.",
            "timetable",
        )


# PART: What in a valid terminal scenario cannot work, or will go badly. All figures are averages at full speed.


def check_terminal(scenario: Scenario) -> list[Finding]:
    findings = [*_charger_supply(scenario), *_outside_the_day(scenario), *check_timetables(scenario), *_night(scenario)]
    for line in scenario.lines:
        for check in (_battery, _fleet, _demand, _capacity):
            findings += [finding.on_line(line.name) for finding in check(scenario, line)]
    return findings


def _battery(scenario: Scenario, line: Line) -> Iterator[Finding]:
    most_kwh = most_lap_kwh(scenario, line) * scenario.randomize.energy[1]
    if most_kwh > line.battery_kwh:
        yield Finding(
            "error", f"a lap takes up to {most_kwh:.1f} kWh, but the battery holds {line.battery_kwh:g} kWh.", "battery"
        )
    elif most_kwh > line.min_soc * line.battery_kwh:
        yield Finding(
            "error",
            f"a bus may leave with {line.min_soc * line.battery_kwh:.1f} kWh in its battery for a lap of up to "
            f"{most_kwh:.1f} kWh, and run flat. Raise min_soc to {math.ceil(100 * most_kwh / line.battery_kwh) / 100}, "
            "plus the reserve that a bus should come back with.",
            "battery",
        )
    if estimate_lap(scenario, line).charge_s > scenario.terminal.max_charge_s:
        yield Finding(
            "warning",
            f"a visit needs {estimate_lap(scenario, line).charge_s:.0f} s of charge, but an agent can ask for "
            f"only {scenario.terminal.max_charge_s:g} s. Raise max_charge_s.",
            "charge time",
        )


def _fleet(scenario: Scenario, line: Line) -> Iterator[Finding]:
    if line.departures:
        return
    cycle_s, allowed_s = estimate_lap(scenario, line).cycle_s, line.buses * line.headway_s
    if cycle_s > allowed_s:
        yield Finding(
            "error" if cycle_s > 1.5 * allowed_s else "warning",
            f"too few buses for the headway. A lap with its charge takes {cycle_s / 60:.1f} min, so "
            f"{line.buses} buses give {cycle_s / line.buses:.0f} s, not {line.headway_s:g} s. "
            f"It needs {math.ceil(cycle_s / line.headway_s)}.",
            "fleet",
        )
    elif min(allowed_s - cycle_s, line.headway_s) > 2 * scenario.terminal.max_hold_s:
        yield Finding(
            "warning",
            f"buses have {allowed_s - cycle_s:.0f} s to spare each lap, but max_hold_s is only "
            f"{scenario.terminal.max_hold_s:g}, so they will run early.",
            "slack",
        )


def _peak_demand(scenario: Scenario) -> float:
    return float(factor_by_minute(scenario, scenario.passengers.profile).max()) * scenario.randomize.demand[1]


def _demand(scenario: Scenario, line: Line) -> Iterator[Finding]:
    arrivals_per_s = _peak_demand(scenario) * sum(stop.arrivals_per_min for stop in line.stops) / 60
    ratio = scenario.passengers.boarding_s * arrivals_per_s
    if ratio >= 0.85:
        yield Finding(
            "error" if ratio >= 0.95 else "warning",
            f"unstable demand. At its peak, boarding_s times the line's arrival rate is {ratio:.2f}; "
            "as that nears 1, the buses collapse into one platoon. Lower arrivals_per_min or boarding_s.",
            "demand",
        )


def _capacity(scenario: Scenario, line: Line) -> Iterator[Finding]:
    most = peak_load(line) * _peak_demand(scenario)
    if line.capacity is not None and most > line.capacity:
        yield Finding(
            "warning",
            f"at peak demand a bus on its headway would carry {most:.0f}, but its capacity is {line.capacity}.",
            "capacity",
        )


def _charger_supply(scenario: Scenario) -> Iterator[Finding]:
    terminal = scenario.terminal
    hours = scenario.day.duration_min / 60
    supply_kwh = terminal.session_power_kw * float(chargers_up_by_minute(scenario).sum()) / 60
    need_kwh = charger_load(scenario) * terminal.concurrent_chargers * terminal.session_power_kw * hours
    if need_kwh > supply_kwh:
        yield Finding(
            "error" if need_kwh > 1.5 * supply_kwh else "warning",
            f"the chargers cannot supply the day's energy. Keeping up the service at full speed takes "
            f"{need_kwh:.0f} kWh beyond the batteries, and they can give {supply_kwh:.0f} kWh.",
            "chargers",
        )


def _night(scenario: Scenario) -> Iterator[Finding]:
    """Never an error, as the day's results hold whatever happens after it."""
    night = estimate_night(scenario)
    if night.kwh <= night.supply_kw * night.hours:
        return
    if night.kw is None:
        cause = f"They lack about {night.kwh:.0f} kWh, and the service leaves no hours off."
    else:
        limit = "site limit" if night.supply_kw == scenario.terminal.site_limit_kw else "chargers"
        cause = (
            f"About {night.kwh:.0f} kWh in {night.time_off} needs {night.kw:.0f} kW. "
            f"The {night.supply_kw:g} kW of the {limit} give {night.supply_kw * night.hours:.0f} kWh."
        )
    message = f"the terminal cannot refill the batteries overnight. {cause} The model assumes that a depot does it."
    yield Finding("warning", message, "night")


def _outside_the_day(scenario: Scenario) -> Iterator[Finding]:
    start = clock_minutes(scenario.day.start)
    for outage in scenario.terminal.outages:
        if clock_minutes(outage.end) <= start or clock_minutes(outage.start) >= start + scenario.day.duration_min:
            yield Finding(
                "warning",
                f"the outage from {outage.start} to {outage.end} lies outside the day (after midnight: 24:30).",
                "outage",
            )
