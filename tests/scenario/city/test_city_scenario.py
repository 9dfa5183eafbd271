"""Writing, extending, showing and checking a town."""

import json
import re
from pathlib import Path

import pytest

from ebus_gym import CityScenario, InputError, load_scenario
from ebus_gym.scenario import builtin_scenarios, check_scenario, import_prices, save_scenario
from tests.support import ROOT

WRITTEN = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/scenarios.md").read_text("utf-8"), re.S)[2]


def written(old="", new=""):
    """The manual's town, with one change."""
    assert old in WRITTEN
    Path("t.toml").write_text(WRITTEN.replace(old, new, 1))
    return load_scenario("t.toml")


def town(**changes):
    return load_scenario({"extends": "town", **changes})


@pytest.mark.parametrize("name", builtin_scenarios("city"))
def test_a_built_in_town_is_sound_and_survives_being_written(name):
    scenario = load_scenario(name)
    assert isinstance(scenario, CityScenario) and [x for x in check_scenario(scenario) if x.severity == "error"] == []
    save_scenario(scenario, "t.toml")
    assert load_scenario("t.toml") == scenario == load_scenario(scenario.model_dump(mode="json"))


def test_names_stay_text_in_a_written_town():
    scenario = load_scenario(json.loads(written().model_dump_json().replace("Market", 'M\\"\\n# [x]\\u001b')))
    save_scenario(scenario, "again.toml")
    assert load_scenario("again.toml") == scenario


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


def test_a_file_extends_a_town_by_name():
    changed = town(sites=[{"name": "Station", "chargers": 1}, {"name": "New", "places": ["Harbour"]}])
    assert [(x.name, x.chargers, x.site_limit_kw) for x in changed.sites[1:]] == [("Station", 1, 450), ("New", 1, None)]
    assert changed.duties == load_scenario("town").duties


def test_a_starter_file_changes_nothing_until_a_value_is_uncommented(cli):
    cli("scenario", "new", "cold.toml", "--extends", "town")
    same = {"name": "cold", "description": ""}
    assert load_scenario("cold.toml") == load_scenario("town").model_copy(update=same)
    Path("cold.toml").write_text(Path("cold.toml").read_text().replace("# temperature_c = 10", "temperature_c = -5"))
    assert load_scenario("cold.toml").weather.temperature_c == -5


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ('"06:25 1 in"', '"06:25 1 inn"', "duty 'A' at 06:25 names '1 inn', which is no pattern. Did you mean '1 in'?"),
        ('"06:25 1 in"', '"05:25 1 in"', "05:25 follows 06:00"),
        ('"06:25 1 in"', '"06:25"', "should be a time and a pattern"),
        ('via = "Garage"', 'via = "Market"', "which is no site"),
        ('"15:00"', '"30:00"', "lasts 24 hours or more"),
        ('["Station", "Market"', '["Station", "Markt"', "which is no place. Did you mean 'Market'?"),
        ("[0, 420, 960]", "[0, 420]", "patterns['1 out']: due_s, and wait_s if it is given, need 3 entries"),
        ("[0, 420, 960]", "[0, 420, 300]", "due_s must not fall"),
        ("[0, 420, 960]", "[0, 420, 960]\nkm = [1, 2, 3]", "must begin with 0"),
        ("[0, 420, 960]", "[0, 420, 960]\nno_boarding = [3]", "names stop 3, but the last is 2"),
        ('places = ["Station"]', 'places = ["Garage"]', "belongs to two sites"),
        ('name = "1 in"', 'name = "1 out"', "two patterns are named '1 out'"),
        ("battery_kwh = 200", "battery_kw = 200", "line 12: vehicles['12 m'].battery_kw: unknown key. Did you mean"),
        ("battery_kwh = 200", "battery_kwh = nan", "finite"),
        ("battery_kwh = 200", "curve = [[0, 300], [0.8, 300]]", "to a charge of 1"),
        ('"22:00"', '"22:10"', "not on a quarter hour"),
        ('"22:00"', '"24:00"', "before 24:00"),
        ('"city"', '"town"', "model must be 'terminal' or 'city'"),
        ('"city"', '"city"\nformat_version = 3', "Upgrade ebus-gym"),
        ('"city"', '"city"\nextends = "paper"', "'paper' is of the terminal model"),
        ("[[vehicles]]", "[terminal]\nchargers = 2\n[[vehicles]]", "this key is the terminal model's"),
    ],
)
def test_a_fault_in_a_town_s_file_is_named(old, new, told):
    with pytest.raises(InputError) as error:
        written(old, new)
    assert told in str(error.value) and "t.toml" in str(error.value) and "?." not in str(error.value)


def test_a_misspelt_name_in_an_extension_is_refused():
    with pytest.raises(InputError, match=r"site 'Staton' has no places.*Its sites: Depot, Station"):
        town(sites=[{"name": "Staton", "chargers": 3}])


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


def test_a_town_gets_a_price_file_s_24_hours_by_the_quarter_hour():
    rows = [f"{minute // 60:02d}:{minute % 60:02d},{minute}" for minute in range(0, 1440, 5)]
    Path("p.csv").write_text("\n".join(["time,price EUR/MWh", *rows]))
    prices = import_prices("p.csv", "town").scenario.prices
    assert [price.per_kwh for price in prices] == pytest.approx([(minute + 5) / 1000 for minute in range(0, 1440, 15)])
    with pytest.raises(InputError, match="no overnight price"):
        import_prices("p.csv", "town", overnight_price_per_kwh=0.1)
