"""A terminal scenario in brief, for `ebus scenario show`."""

from typing import Any

from ebus_gym.scenario._estimates import charger_load, estimate_lap
from ebus_gym.scenario._schema import Scenario

Titled = tuple[str, list[str], list[list[Any]]]
"""A table: its title, its header and its rows."""
Overview = list[Titled]


def keyed_table(title: str, keys: list[str], items: list[dict[str, Any]]) -> Titled:
    return title, keys, [["-" if item.get(key) is None else item[key] for key in keys] for item in items]


def describe_terminal(scenario: Scenario) -> dict[str, Any]:
    """All its values, with each line's lists as their lengths, and a lap's mean time and energy at full speed."""
    shown = scenario.model_dump(mode="json")
    for entry, line in zip(shown["lines"], scenario.lines, strict=True):
        lap = estimate_lap(scenario, line)
        entry |= {key: len(entry[key]) for key in ("stops", "departures", "timings") if key in entry}
        entry |= {"lap_min": round(lap.run_s / 60, 1), "lap_kwh": round(lap.energy_kwh, 1)}
    return shown | {"charger_load": charger_load(scenario)}


def terminal_overview(scenario: Scenario) -> Overview:
    shown, day, terminal = describe_terminal(scenario), scenario.day, scenario.terminal
    title = (
        f"{scenario.name}: {scenario.description}\n{day.duration_min} min from {day.start}. {terminal.chargers} "
        f"charger(s) of {terminal.session_power_kw:g} kW, {shown['charger_load']:.0%} busy to keep up the service."
    )
    keys = ["name", "stops", "buses", "headway_s", "lap_min", "lap_kwh", "battery_kwh", "min_soc", "capacity"]
    keys += [key for key in ("departures", "auxiliary_kw") if any(key in line for line in shown["lines"])]
    prices = shown["prices"]
    if scenario.costs.overnight_per_kwh is not None:
        prices.append({"start": "overnight", "per_kwh": scenario.costs.overnight_per_kwh})
    return [keyed_table(title, keys, shown["lines"]), keyed_table("Prices", ["start", "per_kwh"], prices)]
