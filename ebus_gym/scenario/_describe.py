"""A scenario in brief, as `ebus scenario show --json` prints it."""

from typing import Any

from ebus_gym.scenario._estimates import charger_load, estimate_lap
from ebus_gym.scenario._schema import Scenario


def describe(scenario: Scenario) -> dict[str, Any]:
    """All its values, with each line's lists as their lengths, and a lap's mean time and energy at full speed."""
    shown = scenario.model_dump(mode="json")
    for entry, line in zip(shown["lines"], scenario.lines, strict=True):
        lap = estimate_lap(scenario, line)
        entry |= {key: len(entry[key]) for key in ("stops", "departures", "timings") if key in entry}
        entry |= {"lap_min": round(lap.run_s / 60, 1), "lap_kwh": round(lap.energy_kwh, 1)}
    return shown | {"charger_load": charger_load(scenario)}
