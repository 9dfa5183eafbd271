"""What `show` and `check` print about a terminal."""

import json

import pytest

from ebus_gym import load_scenario
from ebus_gym.scenario import save_scenario
from tests.scenario.terminal.test_checks import long_day
from tests.support import line, play, quiet, timetabled


def checked(cli, scenario):
    save_scenario(scenario, "s.toml", overwrite=True)
    return cli("scenario", "check", "s.toml").out, json.loads(cli("scenario", "check", "s.toml", "--json").out)


def test_show_gives_each_line_and_the_prices(cli):
    shown = json.loads(cli("scenario", "show", "paper", "--json").out)
    assert [(x["name"], x["stops"], x["buses"], x["headway_s"]) for x in shown["lines"]] == [
        ("1", 24, 5, 300),
        ("2", 30, 6, 300),
    ]
    assert shown["prices"] == [{"start": "06:00", "per_kwh": 0.08}]
    steady, with_timetables = (cli("scenario", "show", name).out for name in ("hub", "cairns"))
    assert "lap_kwh" in steady and "departures" not in steady and "departures" in with_timetables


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
