"""The default import runs what the feed says, and says what it does not run."""

import datetime
import re
from collections import Counter

import pytest
from hypothesis import HealthCheck, given, settings

from ebus_gym.scenario import check_scenario, import_gtfs
from ebus_gym.scenario.terminal import timetable_of
from tests.imports.feeds import SERVICES, STARTS, Feed, random_feeds, timetabled_arrivals
from tests.support import play


@pytest.mark.parametrize("kind", SERVICES)
def test_every_arrival_of_the_feed_is_in_the_timetable_and_fcfs_keeps_it(kind):
    feed = SERVICES[kind]()
    scenario, notes = feed.imported()
    found, trips = timetabled_arrivals(scenario), len(feed.trips)
    assert not Counter(feed.arrivals) - found
    assert (found - Counter(feed.arrivals)).total() <= trips / 2  # only where a trip starts after an empty run
    assert f"{trips} are simulated and 0 left out" in notes and f"trips: {trips} here, {trips} in" in notes
    assert re.search(r"service hours.*: ([\d.]+) here, \1 in.*\n- peak buses.*: (\d+) here, \2 in", notes)
    assert [finding.kind for finding in check_scenario(scenario)] == ["night"] * (kind == "a day of 27 hours")
    metrics = play(scenario)[1]
    assert metrics["missed_arrivals"] == 0 and metrics["punctuality"] > 0.9 and metrics["min_soc"] > 0


@pytest.mark.parametrize(
    ("kind", "stops"),
    [
        ("branches", [8, 8]),
        ("short trips", [8, 4]),
        ("an extra stop", [9]),
        ("first trips from the far end", [8]),
        ("in by morning, out by evening", [8]),
        ("through the terminal", [4, 4]),
        ("three trips a lap", [9]),
        ("a route id each way", [8]),
    ],
)
def test_laps_share_a_line_where_they_can(kind, stops):
    assert [len(line.stops) for line in SERVICES[kind]().imported()[0].lines] == stops


@settings(max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(random_feeds())
def test_any_mix_of_trips_is_accounted_for(feed):
    scenario, notes = feed.imported()
    total, simulated, left_out = map(int, re.search(r"feed's (\d+) trips.* (\d+) are .* (\d+) left", notes).groups())
    assert left_out == sum(map(int, re.findall(r"- left out: (\d+)", notes))) == total - simulated
    assert f"trips: {simulated} here" in notes
    assert [finding for finding in check_scenario(scenario) if finding.severity == "error"] == []
    if left_out == 0 and total == len(feed.trips):
        assert (Counter(feed.arrivals) - timetabled_arrivals(scenario)).total() <= len(feed.arrivals) / 50
    assert play(scenario)[1]["missed_arrivals"] == 0
    assert feed.imported(steady=True)[0].lines


def test_a_shorter_day_says_which_trips_it_leaves_out():
    scenario, notes = Feed().both_ways().imported(start="08:00", duration_min=120)
    assert [trip.time for trip in scenario.lines[0].departures] == ["08:00", "08:30", "09:00", "09:30"]
    assert "left out: 32 trip(s) of 1: their bus leaves the terminal outside the day" in notes


def test_a_service_that_starts_after_midnight_is_moved_to_the_next_day():
    assert Feed().both_ways(starts=[1500, 1530]).imported()[0].day.start == "01:00"


def test_a_trip_with_no_way_back_arrives_at_its_last_stop():
    feed = Feed().both_ways(starts=STARTS).run("1", "T A B C E!", [540])
    scenario, _ = feed.imported()
    assert timetable_of(scenario, scenario.lines[0]).served[-1, :5].all()


@pytest.mark.parametrize(
    ("name", "date", "terminal"),
    [
        ("ann_arbor", "2022-01-12", "57,58"),
        ("sao_paulo", "2019-05-15", "800016549,800016537,800016523,800015053,1010082"),
    ],
)
def test_real_feeds_are_run_whole(shared_data, name, date, terminal):
    result = import_gtfs(shared_data / f"gtfs/{name}.zip", terminal.split(","), date=datetime.date.fromisoformat(date))
    assert "and 0 left out" in "\n".join(result.notes)
    assert [finding.kind for finding in check_scenario(result.scenario)] == ["night"]
    assert play(result.scenario)[1]["punctuality"] > 0.95
