"""The GTFS import runs what the feed says, and says what it does not run."""

import datetime
import json
import re
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import check_scenario, import_gtfs, list_terminals
from ebus_gym.scenario.terminal import timetable_of
from tests.support import play

KM = 1 / 111.195  # degrees, near the equator
PLACES = {"W2": (0, -2), "W1": (0, -1), "T": (0, 0), "A": (0, 1), "B": (0, 2), "C": (0, 3), "E": (0, 4), "F": (0, 9)}
PLACES |= {"N": (0.9, 0), "X": (1, 2), "Y": (2, 2), "B2": (0.05, 2.5)}
OUT, BACK = "T A B C E", "E C B A T"
WEEK = "1,1,1,1,1,0,0"


class Feed:
    """Buses take 4 minutes from stop to stop.

    "T:10" stands there for 10 minutes. Nobody may board at "B!", and nobody may alight at "B?".
    """

    def __init__(self):
        self.places = {stop: (1 + north * KM, 1 + east * KM) for stop, (north, east) in PLACES.items()}
        self.routes, self.trips, self.times, self.arrivals = {}, [], [], []
        self.stations, self.names, self.route_types, self.shapes = {}, {}, {}, {}
        self.calendar = [f"week,{WEEK},20300101,20301231"]

    def run(self, route, way, starts, short_name=None, service="week", link_min=4, shape="", block="", along=None):
        """`shape` is a row of stops too, and `along` has each stop's shape_dist_traveled."""
        self.routes[route] = short_name or route
        self.shapes[shape] = shape.split()
        for minute in starts:
            self.trips.append(f"{route},{service},t{len(self.trips)},{shape},{block}")
            for order, (stop, marks, stay) in enumerate(re.findall(r"(\w+)([!?]*):?(\d*)", way)):
                times = (f"{m // 60}:{m % 60:02d}:00" for m in (minute, minute + int(stay or 0)))
                more = f"{int('!' in marks)},{int('?' in marks)},{along[order] if along else ''}"
                self.times.append(f"t{len(self.trips) - 1},{','.join(times)},{stop},{order},{more}")
                self.arrivals += [(stop, minute % 1440)] * (order > 0)
                minute += link_min + int(stay or 0)
        return self

    def both_ways(self, route="1", starts=range(420, 1020, 30), out=OUT, back=BACK, **more):
        turn_min = 4 * len(out.split()) + sum(map(int, re.findall(r":(\d+)", out)))
        return self.run(route, out, starts, **more).run(route, back, [x + turn_min for x in starts], **more)

    def write(self):
        days = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"
        files = {
            "stops": [
                "stop_id,stop_name,stop_lat,stop_lon,parent_station",
                *(
                    f"{s},{self.names.get(s, s)},{x},{y},{self.stations.get(s, '')}"
                    for s, (x, y) in self.places.items()
                ),
            ],
            "routes": [
                "route_id,route_short_name,route_type",
                *(f"{r},{name},{self.route_types.get(r, 3)}" for r, name in self.routes.items()),
            ],
            "calendar": [f"service_id,{days},start_date,end_date", *self.calendar],
            "trips": ["route_id,service_id,trip_id,shape_id,block_id", *self.trips],
            "stop_times": [
                "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type,shape_dist_traveled",
                *self.times,
            ],
            "shapes": [
                "shape_id,shape_pt_sequence,shape_pt_lat,shape_pt_lon",
                *(
                    f"{shape},{order},{self.places[stop][0]},{self.places[stop][1]}"
                    for shape, stops in self.shapes.items()
                    for order, stop in enumerate(stops)
                ),
            ],
        }
        shutil.rmtree("feed", ignore_errors=True)
        Path("feed").mkdir()
        for name, rows in files.items():
            Path("feed", f"{name}.txt").write_text("\n".join(rows))
        return "feed"

    def imported(self, **options):
        result = import_gtfs(self.write(), ["T"], **options)
        return result.scenario, "\n".join(result.notes)


def timetabled_arrivals(scenario):
    """By stop and minute of the clock, as 00:15 may have become 24:15."""
    hours, minutes = map(int, scenario.day.start.split(":"))
    found = Counter()
    for line in scenario.lines:
        timetable = timetable_of(scenario, line)
        for trip, column in np.argwhere(timetable.served[:, 1:]):
            stop = line.stops[(column + 1) % len(line.stops)]
            found[stop.name, (60 * hours + minutes + timetable.due_s[trip, column + 1] / 60) % 1440] += 1
    return found


SERVICES = {
    "peaks only": lambda: Feed().both_ways(starts=[*range(420, 480, 10), *range(960, 1020, 10)]),
    "past midnight": lambda: Feed().both_ways().both_ways("night", range(1320, 1700, 20)),
    "a day of 27 hours": lambda: Feed().both_ways(starts=range(0, 1600, 60)),
    "branches": lambda: Feed().both_ways().both_ways(starts=range(435, 1020, 60), out="T A B X Y", back="Y X B A T"),
    "short trips": lambda: Feed().both_ways().both_ways(starts=[425, 455], out="T A B", back="B A T"),
    "an extra stop": lambda: Feed().both_ways(out="T A B B2 C E").both_ways(starts=[1100, 1130]),
    "first trips from the far end": lambda: Feed().both_ways().run("1", BACK, [380, 410]).run("1", OUT, [1020, 1050]),
    "in by morning, out by evening": lambda: Feed().run("1", BACK, [420, 450]).run("1", OUT, [960, 990]),
    "through the terminal": lambda: Feed().both_ways(out="W2 W1 T:10 A B", back="B A T:10 W1 W2"),
    "three trips a lap": lambda: (
        Feed().run("1", OUT, [420, 480]).run("1", "E F C", [440, 500], link_min=9).run("1", "C B A T", [460, 520])
    ),
    "a route id each way": lambda: Feed().run("o", OUT, [420, 450], "1").run("i", BACK, [440, 470], "1"),
    "an empty run between": lambda: Feed().both_ways(back="E C B A N"),
    "overtaking": lambda: Feed().both_ways(starts=[420, 480], link_min=8).both_ways(starts=[424], link_min=2),
    "slower in the peak": lambda: (
        Feed().both_ways(starts=[600, 630]).run("1", f"{OUT} C B A T", [420, 450], link_min=7)
    ),
}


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


@st.composite
def feeds(draw):
    ways = [OUT, "T A B", "T A B X Y", "W2 W1 T:3 A B", "T A X N T", "B C E", "E F", "T W1 W2"]
    feed = Feed().both_ways()
    for _ in range(draw(st.integers(1, 8))):
        way = draw(st.sampled_from(ways)).split()[:: draw(st.sampled_from([1, -1]))]
        starts = draw(st.lists(st.integers(0, 1600), min_size=1, max_size=12))
        feed.run(draw(st.sampled_from("12")), " ".join(way), starts, link_min=draw(st.integers(3, 8)))
    return feed


@settings(max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(feeds())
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


def test_the_night_and_auxiliary_power_are_paid_for_and_stated():
    scenario, notes = Feed().both_ways().imported()
    assert (scenario.costs.overnight_per_kwh, scenario.lines[0].auxiliary_kw) == (0.06, 6)
    assert "costs 0.06 a kWh (--overnight-price-per-kwh)" in notes and "6 kW of auxiliary power" in notes
    scenario, notes = Feed().both_ways().imported(steady=True)
    assert scenario.costs.overnight_per_kwh is None and "overnight is free" in notes
    scenario = Feed().both_ways().imported(steady=True, overnight_price_per_kwh=0.1, auxiliary_kw=3)[0]
    assert (scenario.costs.overnight_per_kwh, scenario.lines[0].auxiliary_kw) == (0.1, 3)


def test_a_shorter_day_says_which_trips_it_leaves_out():
    scenario, notes = Feed().both_ways().imported(start="08:00", duration_min=120)
    assert [trip.time for trip in scenario.lines[0].departures] == ["08:00", "08:30", "09:00", "09:30"]
    assert "left out: 32 trip(s) of 1: their bus leaves the terminal outside the day" in notes


def test_a_service_that_starts_after_midnight_is_moved_to_the_next_day():
    assert Feed().both_ways(starts=[1500, 1530]).imported()[0].day.start == "01:00"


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


def test_no_way_back_is_made_up_in_silence():
    feed = Feed().run("in", "F E C B A T", range(420, 600, 60)).run("out", "T A B C E F", range(390, 570, 60))
    assert [line.name for line in feed.imported()[0].lines] == ["in+out"]
    assert [line.name for line in feed.imported(routes=["out", "in"])[0].lines] == ["in+out"]
    notes = feed.imported(routes=["in"])[1]
    assert "10.8 km of empty running that is not in the feed" in notes and "--routes in+out" in notes
    with pytest.raises(InputError, match=r"no trip back to where it starts.*--routes in\+out"):
        feed.imported(routes=["in"], steady=True)


def test_a_short_name_stands_for_both_directions():
    assert SERVICES["a route id each way"]().imported(routes=["1"])[0].lines[0].name == "i+o"


@pytest.mark.parametrize("stop", ["B", "E", "T"])
@pytest.mark.parametrize("wrong", [(0, 0), ("", ""), (1, -1), (1.3, 1), (512, 1)])
def test_a_stop_with_impossible_coordinates_is_named_and_placed_by_its_neighbours(stop, wrong):
    feed = Feed().both_ways()
    feed.places[stop] = wrong
    notes = feed.imported()[1]
    assert "8 stops, 32 min, every 30 min, 9.6 km" in notes and f"coordinates in stops.txt: stop '{stop}'" in notes


def test_a_route_with_no_sound_coordinates_is_refused():
    feed = Feed().both_ways()
    feed.places = dict.fromkeys(feed.places, (0, 0))
    with pytest.raises(InputError, match=r"stop '.' cannot be at 0,0"):
        feed.imported()


@pytest.mark.parametrize("since", ["20050101", "20290301"])
def test_the_default_date_is_one_on_which_most_routes_run(since):
    feed = Feed().both_ways(service="old").both_ways("2", [420, 450])
    feed.calendar += [f"{service},{WEEK},{since},20301231" for service in ("old", "older")]
    scenario, notes = feed.imported()
    assert len(scenario.lines) == 2 and "2030-01-01" in notes


@pytest.mark.parametrize(
    ("table", "row"),
    [
        ("times", "t40,7h,7h,F,5"),
        ("times", "t40,8:00:00,8:00:00,nowhere,5"),
        ("times", "t40,8:00:00,8:00:00,C,1"),
        ("times", "t40,8:00:00,8:00:00,C,5,,,,,,too,long"),
        ("calendar", f"other,{WEEK},2030-13-45,20301231"),
    ],
)
def test_a_bad_row_on_another_route_is_only_noted(table, row):
    feed = Feed().both_ways().run("9", "E F", [420, 450], service="other", link_min=9)
    feed.calendar.append(f"other,{WEEK},20300101,20301231")
    getattr(feed, table).append(row)
    scenario, notes = feed.imported()
    assert len(scenario.lines) == 1 and re.search(r"Skipped, on other routes: [12] trip\(s\) of 9", notes)
    assert [place["routes"] for place in list_terminals("feed") if place["stop_ids"] == ["T"]] == [["1"]]


def test_trips_without_a_last_time_are_counted_and_their_route_is_named():
    feed = Feed().both_ways().run("2", OUT, [425, 455])
    feed.times = [re.sub(r"^(t0|t4\d),.*,E,4", r"\1,,,E,4", row) for row in feed.times]
    notes = feed.imported()[1]
    assert "left out: 3 trip(s) of 1, 2: the first or last time is blank" in notes and "Left out: route 2" in notes


def test_the_listing_agrees_with_the_import():
    feed = SERVICES["a route id each way"]().both_ways("through", out="W2 W1 T A B", back="B A T W1 W2")
    listed = next(place for place in list_terminals(feed.write()) if place["stop_ids"] == ["T"])
    scenario, notes = feed.imported()
    assert listed["routes"] == sorted({line.name.partition("/")[0] for line in scenario.lines}) == ["i+o", "through"]
    assert f"feed's {listed['trips']} trips" in notes and feed.imported(routes=listed["routes"])[0] == scenario


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_cairns_goes_to_a_report_in_two_commands(shared_data, cli):
    terminal = ",".join(list_terminals(shared_data / "gtfs/cairns.zip")[0]["stop_ids"])
    cli("scenario", "import-gtfs", shared_data / "gtfs/cairns.zip", "--terminal", terminal, "-o", "city.toml")
    imported, built_in = (timetabled_arrivals(load_scenario(name)).elements() for name in ("city.toml", "cairns"))
    assert Counter(stop for stop, _ in imported) == Counter(stop for stop, _ in built_in)
    done = cli("benchmark", "--scenario", "city.toml", "--agents", "fcfs", "--seeds", 1, "--out", "r", "--json")
    assert json.loads(done.out)["agents"]["fcfs"]["mean"]["missed_arrivals"] == 0
    assert "Timetable and energy" in Path("r/report.html").read_text("utf-8")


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
