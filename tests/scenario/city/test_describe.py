"""What `show` and `check` print about a town."""

import json

import pytest

from ebus_gym import load_scenario
from ebus_gym.scenario import save_scenario
from tests.city_support import quiet
from tests.scenario.city.test_schema import written


def test_show_counts_trips_and_the_empty_runs_that_follow_from_them(cli):
    runs = [("Garage", "Station", 2), ("Garage", "Hospital", 7)]
    ways = [{"origin": a, "destination": b, "km": km, "duration_s": 600} for a, b, km in runs]
    patterns = [{"name": name, "km": [0, 2, 5]} for name in ("1 out", "1 in")]
    written()
    save_scenario(load_scenario({"extends": "t.toml", "empty_runs": ways, "patterns": patterns}), "u.toml")
    shown = json.loads(cli("scenario", "show", "u.toml", "--json").out)
    assert [shown[key] for key in ("buses", "trips", "service_km", "empty_km")] == [1, 4, 20, 2 + 7 + 7 + 2]
    assert [(site["name"], site["chargers"]) for site in shown["sites"]] == [("Garage", 1), ("Station", 1)]
    assert "1 buses run 4 trips" in cli("scenario", "show", "u.toml").out


def test_check_gives_the_day_s_energy_and_the_lowest_charge(cli):
    save_scenario(
        quiet(["06:00"], ["06:00", "06:20"], operations={"turn_s": 0}), "t.toml"
    )  # a trip takes 20 of 100 kWh
    figures = json.loads(cli("scenario", "check", "t.toml", "--json").out)["figures"]
    assert figures == pytest.approx({"used_kwh": 60, "night_kwh": 60, "lowest_soc": 0.6, "lowest_soc_duty": "1"})
    assert "the lowest charge is 60%, on duty '1'" in cli("scenario", "check", "t.toml").out
