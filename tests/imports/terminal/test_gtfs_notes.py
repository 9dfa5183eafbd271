"""The GTFS import says what lies outside its scenario: other bays and routes, a smaller fleet, and the reserve."""

import json
import re
from pathlib import Path

import pytest

from ebus_gym import InputError
from ebus_gym.scenario import import_city, import_gtfs, list_terminals
from tests.imports.terminal.test_gtfs_timetables import BACK, KM, OUT, Feed
from tests.support import play

both_imports = pytest.mark.parametrize("steady", [False, True], ids=["timetable", "steady"])
STARTS = [420, 480]


def with_bay(north_km):
    """Route 1 turns at T. Route 2 only passes through the stop T2."""
    feed = Feed().both_ways(starts=STARTS).both_ways("2", [420, 450, 480], out="W2 T2 X", back="X T2 W2")
    feed.places |= {"T2": (1 + north_km * KM, 1), "hall": (1, 1)}
    return feed


@pytest.mark.parametrize(
    ("north_km", "stations", "names", "bays"),
    [
        (0.4, {"T": "hall", "T2": "hall"}, {}, ["T", "T2"]),
        (0.03, {}, {}, ["T", "T2"]),
        (0.2, {}, {"T2": "T"}, ["T", "T2"]),
        (0.2, {}, {"T": "Central Stand A", "T2": "Central (Stand B2)"}, ["T", "T2"]),
        (0.2, {}, {}, ["T"]),
        (0.6, {}, {"T2": "T"}, ["T"]),
    ],
    ids=["one station", "side by side", "one name", "numbered bays", "the next stop", "a namesake farther off"],
)
def test_the_listing_has_every_bay_and_what_an_import_takes_there(north_km, stations, names, bays):
    feed = with_bay(north_km)
    feed.stations, feed.names = stations, names
    (listed,) = (place for place in list_terminals(feed.write()) if "T" in place["stop_ids"])
    assert (listed["stop_ids"], listed["routes"]) == (bays, ["1", "2"][: len(bays)])
    result = import_gtfs("feed", ["hall"] if stations else listed["stop_ids"])
    assert sorted({line.name.partition("/")[0] for line in result.scenario.lines}) == listed["routes"]
    assert f"Of the feed's {listed['trips']} trips" in "\n".join(result.notes)


def test_an_import_at_one_bay_names_the_other():
    assert (
        "call at another of its bays: 2 (6 trips). To take them, add T2 to --terminal" in with_bay(0.03).imported()[1]
    )


@both_imports
def test_the_share_of_the_town_is_given_with_the_routes_that_are_not_taken(steady):
    feed = Feed().both_ways(starts=STARTS).both_ways("2", STARTS).both_ways("far", range(420, 660, 60), "X Y", "Y X")
    feed.run("rail", "X Y", STARTS).route_types["rail"] = 2
    notes = feed.imported(steady=steady, routes=["1"])[1]
    assert "covers 4 of the day's 16 bus trips (25%)" in notes and "rail" not in notes
    assert "do not call at this terminal: far (8 trips)" in notes and "--routes does not name: 2 (4 trips)" in notes


def test_check_repeats_the_share_of_the_trips_that_are_simulated(cli):
    Feed().both_ways(starts=[420, 480, 540, 600]).write()
    cli("scenario", "import-gtfs", "feed", "--terminal", "T", "--duration-min", 60, "--reserve", 0.4, "-o", "city.toml")
    assert "covers 2 of the day's 8 bus trips (25%)" in cli("scenario", "check", "city.toml").out
    figures = json.loads(cli("scenario", "check", "city.toml", "--json").out)["figures"]
    assert (figures["covered_trips"], figures["town_trips"], figures["covered_share"]) == (2, 8, 0.25)
    assert re.search(r"reserve of 40%.*night's refill is about \d+ kWh", Path("city.toml").read_text("utf-8"), re.S)


@both_imports
def test_the_fleet_stands_beside_the_blocks_and_the_fewest_buses(steady):
    feed = Feed()
    for route, way, start in (("E", "T A B A T", 420), ("W", "T W1 W2 W1 T", 440), ("N", "T N X N T", 460)):
        feed.run(route, way, range(start, 720, 60), block="one bus")
    notes = feed.imported(steady=steady)[1]
    assert "The fleet is 3. The fewest buses that these trips need is 1," in notes and "fleet is 2 above" in notes
    assert "The feed has 1 block(s) on these trips, at most 1 of them under way at once" in notes


def test_blocks_are_counted_only_where_the_feed_has_them():
    feed = Feed().run("1", "T A B A T", [420]).run("1", "T A X A T", [480])
    assert "need is 1," in feed.imported()[1] and "block" not in feed.imported()[1]
    feed.run("1", "T A B A T", [540], block="early").run("1", "T A B A T", [600], block="late")
    assert "2 block(s) on 2 of these 4 trips, at most 1 of them" in feed.imported()[1]


@pytest.mark.parametrize(("second_start", "fewest"), [(445, 2), (446, 1)])
def test_a_bus_needs_time_to_drive_empty_to_its_next_trip(second_start, fewest):
    """The first trip ends at 436, and 4.8 km back take 9.6 minutes."""
    assert f"need is {fewest}," in Feed().run("1", OUT, [420, second_start]).imported()[1]


def out_and_back_on_two_sides():
    """The commonest trips of "out" go east, and those of "back" come from the west."""
    feed, hours = Feed(), range(420, 780, 60)
    feed.places |= {"W3": (1, 1 - 8 * KM), "W4": (1 + 0.3 * KM, 1 - KM)}
    feed.run("out", "T W1 W3", hours[::2], link_min=9).run("out", "T W4 W3", hours[1::2], link_min=9)
    feed.run("back", "W3 W1 T", [hour + 20 for hour in hours], link_min=9)
    return feed.run("out", OUT, hours[:4]).run("back", BACK, [hour + 20 for hour in hours[:4]])


def test_routes_that_would_save_empty_running_together_are_named():
    feed = out_and_back_on_two_sides()
    scenario, notes = feed.imported()
    assert notes.count("--routes out+back") == 1 and "empty running that is not in the feed" in notes
    joined, notes = feed.imported(routes=["out+back"])
    assert "empty running that" not in notes and "way back too" not in notes
    assert sum(line.buses for line in joined.lines) < sum(line.buses for line in scenario.lines)
    with pytest.raises(InputError, match=r"--routes out\+back"):
        feed.imported(steady=True)


def test_no_partner_is_suggested_that_would_not_help():
    notes = Feed().run("1", OUT, STARTS).both_ways("2", STARTS).run("3", "T W1 W2", STARTS).imported()[1]
    assert "empty running that is not in the feed" in notes and "way back too" not in notes


def test_a_bad_shape_of_a_possible_partner_does_not_stop_the_import():
    feed = Feed().run("out", OUT, STARTS).run("back", BACK, [440, 500], shape="E bad T")
    feed.places["bad"] = (999, 1)
    assert [line.name for line in feed.imported(routes=["out"])[0].lines] == ["out"]


def test_trips_of_an_unknown_route_are_named():
    feed = Feed().both_ways(starts=STARTS).both_ways("lost", STARTS)
    del feed.routes["lost"]
    assert "4 trip(s) whose route_id is not in routes.txt, such as 'lost'" in feed.imported()[1]


@pytest.mark.parametrize(
    ("name", "row", "told"),
    [
        ("trips.txt", "1,WEEK,extra,,", "service_id is not in calendar.txt or calendar_dates.txt, such as 'WEEK'"),
        ("stop_times.txt", "T0,7:00:00,7:00:00,T,0,0,0,", "trip_id is not in trips.txt, such as 'T0'"),
        ("frequencies.txt", "trip_id,start_time,end_time,headway_secs\nT0,7:00:00,9:00:00,600", "trip_id is not in"),
    ],
)
def test_rows_that_refer_to_nothing_are_named(name, row, told):
    folder = Feed().both_ways(starts=STARTS).write()
    assert "row(s)" not in "".join(import_city(folder).notes)
    with Path(folder, name).open("a") as file:
        file.write(f"\n{row}")
    for imported in (import_city(folder), import_gtfs(folder, ["T"])):
        assert f"Left out: 1 row(s) of {name} whose {told}" in "".join(imported.notes)


def long_laps():
    return Feed().both_ways(starts=range(360, 1200, 60), out="T E F", back="F E T", link_min=12)


@both_imports
@pytest.mark.parametrize(("reserve", "said"), [(None, 0.05), (0.2, 0.2), (0.7, 0.7)])
def test_a_played_day_keeps_the_reserve(reserve, said, steady):
    scenario, notes = long_laps().imported(steady=steady, kwh_per_km=4, reserve=reserve)
    assert f"a reserve of {said:.0%}" in notes and "(--reserve)" in notes
    assert said <= play(scenario)[1]["min_soc"] < said + 0.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reserve": 20}, r"reserve.*0\.9"),
        ({"reserve": 0.5, "battery_kwh": 50}, r"cannot keep a reserve of 50%.*to 84"),
    ],
)
def test_a_reserve_that_cannot_be_kept_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        long_laps().imported(**options)
