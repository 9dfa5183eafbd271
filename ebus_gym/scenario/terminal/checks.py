"""What in a valid terminal scenario cannot work, or will go badly. All figures are averages at full speed.

Each check is a function that yields its findings. Some are of the whole terminal, some of any line, and some of a line
with a timetable.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ebus_gym.scenario.terminal.estimates import (
    Duties,
    Timetable,
    charger_load,
    chargers_up_by_minute,
    estimate_lap,
    estimate_night,
    factor_by_minute,
    late_departures_s,
    most_lap_kwh,
    peak_load,
    timetable_of,
)
from ebus_gym.scenario.terminal.schema import Line, Scenario
from ebus_gym.scenario.values import Finding, Floats, clock_minutes, clock_text

_NOTICED_S = 180
"""Smaller delays are not reported."""


def check_terminal(scenario: Scenario) -> list[Finding]:
    findings = [*_charger_supply(scenario), *_outside_the_day(scenario), *_timetables(scenario), *_night(scenario)]
    for line in scenario.lines:
        for check in (_battery, _fleet, _demand, _capacity):
            findings += _on_line(line, check(scenario, line))
    return findings


def _on_line(line: Line, findings: Iterable[Finding]) -> list[Finding]:
    return [replace(finding, message=f"line {line.name!r}: {finding.message}") for finding in findings]


# The whole terminal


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


# Any line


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
    if (charge_s := estimate_lap(scenario, line).charge_s) > scenario.terminal.max_charge_s:
        yield Finding(
            "warning",
            f"a visit needs {charge_s:.0f} s of charge, but an agent can ask for "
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


# A line with a timetable


def _timetables(scenario: Scenario) -> Iterator[Finding]:
    timetabled, terminal = [line for line in scenario.lines if line.departures], scenario.terminal
    duties = [Duties.of(scenario, line) for line in timetabled]
    late = late_departures_s(duties, terminal, terminal.concurrent_chargers)
    for line, own, late_s in zip(timetabled, duties, late, strict=True):
        timetable = timetable_of(scenario, line)
        findings = [*_trips_outside_the_day(scenario, line, timetable)]
        if len(late_s):
            findings += [*_late_departures(scenario, line, own, late_s), *_speed(scenario, line, timetable)]
            findings += _overtaking(scenario, timetable)
        yield from _on_line(line, findings)
    for line in scenario.lines:
        if not line.departures and (line.stops[0].due_s is not None or any(stop.layover_s for stop in line.stops)):
            message = "it has no departures, so due_s and layover_s do nothing."
            yield from _on_line(line, [Finding("warning", message, "timetable")])


def _clock(scenario: Scenario, time_s: float) -> str:
    """The time of day, this long after the day's start."""
    return clock_text(clock_minutes(scenario.day.start) + int(time_s // 60))


def _trips_outside_the_day(scenario: Scenario, line: Line, timetable: Timetable) -> Iterator[Finding]:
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


def _late_departures(scenario: Scenario, line: Line, duties: Duties, late_s: Floats) -> Iterator[Finding]:
    """The cause is too few buses, too little time to charge, or the queue for the chargers."""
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


def _overtaking(scenario: Scenario, timetable: Timetable) -> Iterator[Finding]:
    gains_s = np.where(timetable.served[1:], timetable.due_s[:-1] - timetable.due_s[1:], 0).max(axis=1)
    if gains_s.max(initial=0) > _NOTICED_S:
        yield Finding(
            "warning",
            f"the {_clock(scenario, timetable.due_s[gains_s.argmax() + 1, 0])} trip is due to overtake the one before, "
            "which no bus can. Put it on a line of its own.",
            "timetable",
        )
