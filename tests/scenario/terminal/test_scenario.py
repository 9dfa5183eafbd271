"""Scenario files, their errors and their checks."""

import json
from pathlib import Path

import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import builtin_scenarios, check_scenario, save_scenario
from tests.support import everything, everything_new, line, play, quiet, timetabled


def load(text, name="s.toml", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return load_scenario(name)


@pytest.mark.parametrize("name", builtin_scenarios())
def test_built_in_scenarios_are_sound_and_survive_saving(name):
    scenario = load_scenario(name)
    assert scenario.name == name and scenario.description
    assert [finding for finding in check_scenario(scenario) if finding.severity == "error"] == []
    save_scenario(scenario, "copy.toml")
    assert load_scenario("copy.toml") == scenario


@pytest.mark.parametrize("scenario", [everything(), everything_new()], ids=["version 1", "version 2"])
def test_every_option_and_any_name_survive_saving(scenario):
    scenario = scenario.model_copy(update={"name": 'a "b"\\ \n\x1b\x7f # é 駅'})
    save_scenario(scenario, "s.toml", notes=["two\nlines = 1 \x00"])
    assert load_scenario("s.toml") == scenario
    with pytest.raises(InputError, match="already exists"):
        save_scenario(scenario, "s.toml")


def test_a_file_overrides_a_few_values_of_its_parent():
    load('extends = "paper"\n[terminal]\nchargers = 2\n[[lines]]\nname = "2"\nbuses = 9', "parent.toml")
    child = load('extends = "parent.toml"\n[terminal]\nplug_s = 5')
    assert (child.name, child.terminal.chargers, child.terminal.plug_s) == ("s", 2, 5)
    assert [(x.buses, len(x.stops)) for x in child.lines] == [(5, 24), (9, 30)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_windows_files_read_the_same(encoding):
    assert load('extends = "paper"\r\nname = "Malmö"\r\n', encoding=encoding).name == "Malmö"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[terminal]\nchargres = 2", r"s.toml, line 3: terminal.chargres: unknown key. Did you mean 'chargers'"),
        ("[terminal]\ncharger = 2", "unknown key. Did you mean 'chargers'"),
        ("chargers = 2", "belongs in terminal"),
        ('[day]\nname = "x"', "belongs at the top"),
        ("[terminal]\nchargers = 0", "greater than or equal to 1, not 0"),
        ("[terminal]\nchargers = true", "valid integer"),
        ("[traffic]\nsigma = nan", "finite"),
        ('[[lines]]\nname = "2"\nmin_soc = 30', r"lines\['2'\].min_soc"),
        ('[[lines]]\nname = "3"\nbuses = 2', "no line of that name"),
        ('[[lines]]\nname = "1"\nbuses = 5000', "more than 5000 buses"),
        ('[day]\nstart = "6.30"', "a time such as"),
        ('prices = [{start = "09:00", per_kwh = 1}, {start = "08:00", per_kwh = 2}]', "starts must rise"),
        ('prices = [{start = "09:00", per_kwh = 1}, {start = "10:00", per_kwh = 2}]', "after the day's start"),
        ('[terminal]\noutages = [{charger = 2, start = "08:00", end = "09:00"}]', "names charger 2"),
        ("format_version = 5", "Upgrade"),
        ("[terminal", "not valid TOML.*line 2"),
    ],
)
def test_errors_name_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        load(f'extends = "paper"\n{text}\n')


def test_other_faults_of_a_file_are_named():
    for call, message in [
        (lambda: load('extends = "s.toml"'), "circle"),
        (lambda: load('name = "Malmö"', encoding="latin-1"), "line 1: this is not UTF-8"),
        (lambda: load("#" * 20_000_001), "limit of 20 MB"),
        (lambda: load_scenario("papr"), "Did you mean 'paper'"),
        (lambda: load_scenario("."), "Cannot read"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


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


def checked(cli, scenario):
    save_scenario(scenario, "s.toml", overwrite=True)
    return cli("scenario", "check", "s.toml").out, json.loads(cli("scenario", "check", "s.toml", "--json").out)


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


def test_check_gives_the_night_and_the_lowest_charge_where_nothing_is_wrong(cli):
    text, report = checked(cli, long_day())
    assert "no problem found" in text and "1520 kWh in 5 hours off duty, which needs 304 kW" in text and "37%" in text
    figures, metrics = report["figures"], play(long_day())[1]
    assert report["findings"] == [] and figures["covered_share"] is None
    assert (figures["night_hours"], figures["night_kw"], figures["night_supply_kw"]) == pytest.approx((5, 304, 360))
    assert figures["night_kwh"] == pytest.approx(metrics["overnight_kwh"], rel=0.01)
    assert figures["lowest_soc"] == pytest.approx(metrics["min_soc"], abs=0.01)


def test_the_figures_of_headway_lines_agree_with_a_played_day(cli):
    scenario = load_scenario({"extends": "slack", "costs": {"overnight_per_kwh": 0.1}})
    figures, metrics = checked(cli, scenario)[1]["figures"], play(scenario)[1]
    assert figures["night_hours"] == 10 and figures["night_kwh"] == pytest.approx(metrics["overnight_kwh"], rel=0.03)
    assert figures["lowest_soc"] <= metrics["min_soc"] <= figures["lowest_soc"] + 0.02


def test_the_night_counts_the_laps_of_buses_that_run_early(cli):
    lines = [{"name": name, "buses": 3, "headway_s": 3600, "battery_kwh": 2000} for name in ("1", "2")]
    scenario = load_scenario({"extends": "slack", "costs": {"overnight_per_kwh": 0.1}, "lines": lines})
    figures, metrics = checked(cli, scenario)[1]["figures"], play(scenario)[1]
    assert 1 <= figures["night_kwh"] / metrics["overnight_kwh"] <= 1.4


def test_a_service_that_never_stops_has_no_night(cli):
    text, report = checked(cli, quiet(line(kwh=1), minutes=1440))
    assert [finding["kind"] for finding in report["findings"]] == ["night"] and "no hours off" in text
    assert (report["figures"]["night_hours"], report["figures"]["night_kw"]) == (0, None)


def test_a_timetable_with_no_trip_in_the_day_needs_no_refill(cli):
    figures = checked(cli, quiet(timetabled(departures=["23:00"])))[1]["figures"]
    assert (figures["night_kwh"], figures["lowest_soc"]) == (0, 1)


def test_commands(cli):
    assert all(name in cli("scenario", "list").out for name in builtin_scenarios())
    shown = json.loads(cli("scenario", "show", "paper", "--json").out)
    assert [(x["name"], x["stops"], x["buses"], x["headway_s"]) for x in shown["lines"]] == [
        ("1", 24, 5, 300),
        ("2", 30, 6, 300),
    ]
    assert shown["prices"] == [{"start": "06:00", "per_kwh": 0.08}]
    assert "too few buses" in cli("scenario", "check", "paper").out
    assert "lap_kwh" in cli("scenario", "show", "hub").out

    cli("scenario", "new", "mine.toml", "--extends", "rush-hour")
    assert load_scenario("mine.toml").lines == load_scenario("rush-hour").lines
    assert "already exists" in cli("scenario", "new", "mine.toml", expect=2).err
    Path("mine.toml").write_text(Path("mine.toml").read_text().replace("# battery_kwh = 264", "battery_kwh = 10"))
    assert "error: line '1'" in cli("scenario", "check", "mine.toml", expect=1).out
