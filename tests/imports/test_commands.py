"""`ebus scenario import-city` and `import-gtfs`."""

import json
import re
from collections import Counter
from pathlib import Path

import pytest

from ebus_gym import load_scenario
from ebus_gym.scenario import list_terminals
from tests.imports.feeds import KM, STARTS, Feed, long_way, plain_files, timetabled_arrivals


def test_every_flag_overrides_its_choice_and_is_named_in_the_notes(cli):
    flags = {
        "--routes": "1",
        "--date": "2030-01-02",
        "--sites": "F",
        "--depot": f"1,{1 - KM}",
        "--chargers": 2,
        "--depot-chargers": 3,
        "--battery-kwh": 600,
        "--kwh-per-km": 1.4,
        "--reserve": 0.2,
        "--charger-power-kw": 450,
        "--depot-power-kw": 100,
        "--temperature-c": -5,
        "--running-ratio": 1.02,
        "--arrivals-per-min": 0.3,
    }
    command = ("scenario", "import-city", long_way().both_ways("2").write(), "-o", "town.toml")
    said = cli(*command, *(part for pair in flags.items() for part in pair)).err
    assert [flag for flag in flags if flag not in said] == [] and "not named by --routes: 40 trip(s)" in said
    town, shown = load_scenario("town.toml"), json.loads(cli("scenario", "show", "town.toml", "--json").out)
    (bus,), text = town.vehicles, Path("town.toml").read_text("utf-8")
    assert [(x["name"], x["chargers"], x["charger_power_kw"]) for x in shown["sites"]] == [
        ("Depot", 3, 100),
        ("F", 2, 450),
    ]
    assert (bus.battery_kwh, bus.kwh_per_km, bus.reserve_soc, bus.curve[0][1]) == (600, 1.4, 0.2, 514)
    assert (town.weather.temperature_c, town.traffic.mean, town.patterns[0].arrivals_per_min) == (-5, 1.02, (0.3,))
    assert (shown["buses"], shown["trips"], shown["empty_km"]) == (1, 32, pytest.approx(2.6, rel=0.01))
    day, night = (price.per_kwh for price in town.prices)
    assert re.search(rf"{day} a kWh.* {night} at night.* {town.costs.peak_per_kw} a day", said)
    assert day > night and town.costs.peak_per_kw > 0
    assert text.index("battery_kwh") < text.index("[[sites]]") < text.index("[[places]]")
    assert "--force" in cli(*command, expect=2).err and Path("town.toml").read_text("utf-8") == text


def test_a_town_can_have_no_sites_and_several_depots(cli):
    flags = ("--sites", "None", "--depot", "T", "--depot", "F", "--json")
    shown = json.loads(cli("scenario", "import-city", long_way().write(), "-o", "town.toml", *flags).out)
    assert [site["name"] for site in shown["sites"]] == ["Depot", "Depot 2"]


def test_a_flag_of_zero_is_not_taken_for_its_default(cli):
    flags = ("--terminal", "T", "--auxiliary-kw", 0, "-o", "terminal.toml")
    cli("scenario", "import-gtfs", Feed().both_ways(starts=STARTS).write(), *flags)
    assert load_scenario("terminal.toml").lines[0].auxiliary_kw == 0


def test_two_commands_from_a_folder(cli):
    Path("feed").mkdir()
    for name, text in plain_files().items():
        Path("feed", name).write_text(text, "utf-8")
    assert re.search(r"Torget +T1,T2 +r1,r2", cli("scenario", "import-gtfs", "feed").out)
    cli("scenario", "import-gtfs", "feed", "--terminal", "T", "--chargers", 3, "-o", "city.toml")
    assert "--kwh-per-km" in Path("city.toml").read_text("utf-8") and load_scenario("city.toml").terminal.chargers == 3
    assert json.loads(cli("run", "--scenario", "city.toml", "--json").out)["total_cost"] > 0


def test_check_repeats_the_share_of_the_trips_that_are_simulated(cli):
    Feed().both_ways(starts=[420, 480, 540, 600]).write()
    cli("scenario", "import-gtfs", "feed", "--terminal", "T", "--duration-min", 60, "--reserve", 0.4, "-o", "city.toml")
    assert "covers 2 of the day's 8 bus trips (25%)" in cli("scenario", "check", "city.toml").out
    figures = json.loads(cli("scenario", "check", "city.toml", "--json").out)["figures"]
    assert (figures["covered_trips"], figures["town_trips"], figures["covered_share"]) == (2, 8, 0.25)
    assert re.search(r"reserve of 40%.*night's refill is about \d+ kWh", Path("city.toml").read_text("utf-8"), re.S)


@pytest.mark.slow
def test_cairns_goes_to_a_report_in_two_commands(shared_data, cli):
    terminal = ",".join(list_terminals(shared_data / "gtfs/cairns.zip")[0]["stop_ids"])
    cli("scenario", "import-gtfs", shared_data / "gtfs/cairns.zip", "--terminal", terminal, "-o", "city.toml")
    imported, built_in = (timetabled_arrivals(load_scenario(name)).elements() for name in ("city.toml", "cairns"))
    assert Counter(stop for stop, _ in imported) == Counter(stop for stop, _ in built_in)
    done = cli("benchmark", "--scenario", "city.toml", "--agents", "fcfs", "--seeds", 1, "--out", "r", "--json")
    assert json.loads(done.out)["agents"]["fcfs"]["mean"]["missed_arrivals"] == 0
    assert "Timetable and energy" in Path("r/report.html").read_text("utf-8")
