"""What in a valid terminal scenario cannot work, or will go badly. All figures are averages at full speed."""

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
from ebus_gym.scenario._night import estimate_night
from ebus_gym.scenario._reserve import most_lap_kwh
from ebus_gym.scenario._schema import Line, Scenario
from ebus_gym.scenario._values import clock_minutes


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
