"""What in a valid scenario cannot work, or will go badly. All figures are averages at full speed."""

import math
from collections.abc import Iterator

from ebus_gym.scenario._check_timetables import check_timetables
from ebus_gym.scenario._estimates import (
    charger_load,
    chargers_up_by_minute,
    estimate_lap,
    factor_by_minute,
    peak_load,
)
from ebus_gym.scenario._finding import Finding
from ebus_gym.scenario._schema import Line, Scenario, clock_minutes
from ebus_gym.scenario._timetable import most_link_kwh, timetable_of


class ScenarioWarning(UserWarning):
    """An environment was made on a scenario in which `check_scenario` finds an error."""


def check_scenario(scenario: Scenario) -> list[Finding]:
    """Everything found, errors first."""
    findings = [*_charger_supply(scenario), *_outside_the_day(scenario), *check_timetables(scenario)]
    for line in scenario.lines:
        for check in (_battery, _fleet, _demand, _capacity):
            findings += [Finding(f.severity, f"line {line.name!r}: {f.message}") for f in check(scenario, line)]
    return sorted(findings, key=lambda finding: finding.severity)


def _most_lap_kwh(scenario: Scenario, line: Line) -> float:
    if line.departures:
        return float(most_link_kwh(line, timetable_of(scenario, line)).sum(axis=1).max(initial=0))
    driving_kwh = sum(max(stop.energy_at_t_min_kwh, stop.energy_at_t_max_kwh) for stop in line.stops)
    return driving_kwh + line.auxiliary_kw * estimate_lap(scenario, line).run_s / 3600


def _battery(scenario: Scenario, line: Line) -> Iterator[Finding]:
    most_kwh = _most_lap_kwh(scenario, line) * scenario.randomize.energy[1]
    if most_kwh > line.battery_kwh:
        yield Finding("error", f"a lap takes up to {most_kwh:.1f} kWh, but the battery holds {line.battery_kwh:g} kWh.")
    elif most_kwh > line.min_soc * line.battery_kwh:
        yield Finding(
            "error",
            f"a bus may leave with {line.min_soc * line.battery_kwh:.1f} kWh in its battery for a lap of up to "
            f"{most_kwh:.1f} kWh, and run flat. Raise min_soc to {math.ceil(100 * most_kwh / line.battery_kwh) / 100}.",
        )
    if estimate_lap(scenario, line).charge_s > scenario.terminal.max_charge_s:
        yield Finding(
            "warning",
            f"a visit needs {estimate_lap(scenario, line).charge_s:.0f} s of charge, but an agent can ask for "
            f"only {scenario.terminal.max_charge_s:g} s. Raise max_charge_s.",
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
        )
    elif min(allowed_s - cycle_s, line.headway_s) > 2 * scenario.terminal.max_hold_s:
        yield Finding(
            "warning",
            f"buses have {allowed_s - cycle_s:.0f} s to spare each lap, but max_hold_s is only "
            f"{scenario.terminal.max_hold_s:g}, so they will run early.",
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
        )


def _capacity(scenario: Scenario, line: Line) -> Iterator[Finding]:
    most = peak_load(line) * _peak_demand(scenario)
    if line.capacity is not None and most > line.capacity:
        yield Finding(
            "warning",
            f"at peak demand a bus on its headway would carry {most:.0f}, but its capacity is {line.capacity}.",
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
        )


def _outside_the_day(scenario: Scenario) -> Iterator[Finding]:
    start = clock_minutes(scenario.day.start)
    for outage in scenario.terminal.outages:
        if clock_minutes(outage.end) <= start or clock_minutes(outage.start) >= start + scenario.day.duration_min:
            yield Finding(
                "warning",
                f"the outage from {outage.start} to {outage.end} lies outside the day (after midnight: 24:30).",
            )
