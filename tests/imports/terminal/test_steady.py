"""The `--steady` import gives each route its usual round trip, at one headway."""

import datetime
import re

import pytest

from ebus_gym.scenario import check_scenario, import_gtfs, list_terminals
from tests.imports.feeds import SERVICES, Feed, import_zip, plain_files
from tests.support import play


def test_a_line_has_its_route_s_stops_headway_and_length():
    result = import_zip(plain_files())
    one, loop = result.scenario.lines
    assert [stop.name for stop in one.stops] == [f"Väg {stop}" for stop in ("T1", "NA", "B", "C", "B", "NA")]
    assert (one.headway_s, loop.headway_s, len(loop.stops), one.buses) == (600, 900, 4, 2)
    assert sum(stop.energy_at_t_min_kwh for stop in one.stops) == pytest.approx(7.5 * 1.5)
    assert "Route r1: 6 stops, 18 min, every 10 min, 7.5 km" in "\n".join(result.notes)
    assert check_scenario(result.scenario) == []
    assert play(result.scenario)[1]["headway_cv"] < 0.2


def test_a_terminal_in_mid_route_and_a_night_service():
    scenario = import_zip(plain_files(23 * 60), ["B"]).scenario
    assert [stop.name[4:] for stop in scenario.lines[0].stops] == ["B", "NA", "T1", "NA", "B", "C"]
    assert scenario.day.start == "23:00"


@pytest.mark.parametrize(
    ("kind", "said"),
    [
        ("peaks only", r"Warning: it leaves 62 times here, all day, but 12 times in the feed"),
        ("peaks only", r"invented or missing: 4\d\d%"),
        ("past midnight", r"Left out: route night runs only from 22:00 to 28:00"),
        ("branches", r"left out: 20 trip\(s\) of 1: they take another way"),
        ("through the terminal", r"Route 1: 8 stops, 32 min"),
        ("three trips a lap", r"Route 1: 9 stops, 46 min, every 60 min, 21.6 km"),
        ("a route id each way", r"Route i\+o: 8 stops, 32 min, every 30 min"),
        ("an empty run between", r"includes 1.1 km of empty running that is not in the feed"),
    ],
)
def test_steady_takes_the_usual_round_trip_and_says_how_far_that_is_from_the_feed(kind, said):
    assert re.search(said, SERVICES[kind]().imported(steady=True)[1])


def test_steady_prefers_the_all_day_service_to_a_few_trips_from_the_terminal():
    feed = Feed().both_ways(out="W2 W1 T A B C", back="C B A T W1 W2", starts=range(420, 1020, 60))
    feed.both_ways(starts=[425, 445, 465, 485], out="T A B", back="B A T")
    assert "Route 1: 10 stops, 40 min, every 60 min" in feed.imported(steady=True)[1]


@pytest.mark.parametrize(
    ("name", "date", "terminal", "known"),
    [
        (
            "ann_arbor",
            "2022-01-12",
            "57,58",
            ["BB: 13 stops, 30 min, every 5 min, 8.6 km", "NW: 28 stops, 40 min, every 10 min, 13.1 km"],
        ),
        (
            "cairns",
            "2014-05-28",
            "750449,750450,750452,750453,750454",
            ["141-423: 43 stops, 78 min, every 30 min, 27.1 km", "143-423: 49 stops, 92 min, every 30 min, 37.5 km"],
        ),
        (
            "sao_paulo",
            "2019-05-15",
            "800016549,800016537,800016523,800015053,1010082",
            ["2002-10: 22 stops, 48 min, every 6 min, 7.2 km", "4491-10: 81 stops, 126 min, every 20 min, 29.6 km"],
        ),
    ],
)
def test_real_feeds_give_their_known_round_trips(shared_data, name, date, terminal, known):
    path = shared_data / "gtfs" / f"{name}.zip"
    result = import_gtfs(path, terminal.split(","), date=datetime.date.fromisoformat(date), steady=True)
    assert all(f"Route {figures}" in "\n".join(result.notes) for figures in known)
    assert {finding.kind for finding in check_scenario(result.scenario)} <= {"night"}
    assert play(result.scenario)[1]["min_soc"] > 0
    assert set(list_terminals(path)[0]["stop_ids"]) <= set(terminal.split(","))
