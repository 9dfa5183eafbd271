"""What `check_scenario` finds in a town."""

import pytest

from ebus_gym import load_scenario
from ebus_gym.scenario import check_scenario


def town(**changes):
    return load_scenario({"extends": "town", **changes})


@pytest.mark.parametrize(
    ("changes", "severity", "kind"),
    [
        ({"sites": [{"name": "Station", "chargers": 0}]}, "error", "battery"),
        ({"sites": [{"name": "Station", "outages": [{"start": "00:00", "end": "24:00"}]}]}, "error", "battery"),
        ({"sites": [{"name": "Station", "charger_power_kw": 40}]}, "warning", "charge time"),
        ({"sites": [{"name": "Depot", "charger_power_kw": 2}]}, "warning", "night"),
        ({"sites": [{"name": name, "site_limit_kw": 60} for name in ("Depot", "Station")]}, "warning", "chargers"),
        ({"duties": [{"name": "1", "trips": ["06:00 1 out", "06:22 2 in"]}]}, "warning", "timetable"),
        ({"duties": [{"name": "1", "trips": ["06:00 1 out", "29:50 1 in"]}]}, "error", "day"),
        ({"costs": {"shortfall_per_kwh": 0.1}}, "error", "prices"),
        ({"vehicles": [{"name": "buss", "battery_kwh": 300}]}, "warning", "fleet"),
    ],
)
def test_check_finds(changes, severity, kind):
    assert check_scenario(town()) == []
    assert (severity, kind) in [(finding.severity, finding.kind) for finding in check_scenario(town(**changes))]
