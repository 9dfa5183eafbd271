"""What `check_scenario` finds at a terminal."""

import pytest

from ebus_gym.scenario import check_scenario
from tests.support import line, quiet, timetabled


@pytest.mark.parametrize(
    ("spec", "severity", "message"),
    [
        (line(battery_kwh=15), "error", "the battery holds 15 kWh"),
        (line(battery_kwh=40, kwh=7), "error", "Raise min_soc to 0.35"),
        (line(headway_s=60), "error", "too few buses"),
        (line(buses=8, headway_s=60, kwh=30), "error", "cannot supply the day's energy"),
        (line(rate=19.5), "error", "unstable demand"),
        (line(rate=5, kwh=1, capacity=20), "warning", "its capacity is 20"),
    ],
)
def test_check_explains(spec, severity, message):
    assert any(f.severity == severity and message in f.message for f in check_scenario(quiet(spec, minutes=900)))


def test_every_finding_says_what_kind_it_is():
    late = timetabled("T", departures=["06:05", "06:06", "23:00"])
    scenario = quiet(line(headway_s=60, battery_kwh=15, rate=19.5, capacity=5), late)
    kinds = {finding.kind for finding in check_scenario(scenario)}
    assert kinds >= {"battery", "fleet", "demand", "capacity", "day"} and "other" not in kinds


def long_day(**terminal):
    """Four buses of 600 kWh each make 19 laps of 20 kWh, from 05:00 to 24:00. They need not charge by day."""
    departures = [f"{hour:02d}:00" for hour in range(5, 24)]
    size = {"due_s": (1770, 3540), "t_min_s": 1770, "battery_kwh": 600}
    lines = [timetabled(name, departures=departures, **size) for name in "ABCD"]
    return quiet(*lines, minutes=1140, day={"start": "05:00"}, costs={"overnight_per_kwh": 0.1}, terminal=terminal)


@pytest.mark.parametrize(
    ("terminal", "said"),
    [
        ({"chargers": 2, "site_limit_kw": 150}, "The 150 kW of the site limit give 750 kWh"),
        ({"chargers": 2, "charger_power_kw": 100}, "The 200 kW of the chargers give 1000 kWh"),
        ({"chargers": 20, "charger_power_kw": 50}, "The 200 kW of the chargers give 1000 kWh"),  # one to a bus
    ],
)
def test_a_refill_that_the_night_cannot_give_is_a_warning(terminal, said):
    (finding,) = check_scenario(long_day(**terminal))
    assert (finding.severity, finding.kind) == ("warning", "night")
    assert "1520 kWh in 5 hours off duty needs 304 kW" in finding.message and said in finding.message
