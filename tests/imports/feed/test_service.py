"""A day's trips and stops are read as the GTFS reference means them, and a fault costs only its own route."""

import re
from pathlib import Path

import pytest

from ebus_gym import InputError
from ebus_gym.scenario import import_city, import_gtfs, list_terminals
from tests.imports.feeds import (
    OUT,
    STARTS,
    WEEK,
    Feed,
    edited,
    import_town,
    import_zip,
    plain_files,
    town_of,
    with_columns,
)


@pytest.mark.parametrize("importer", [import_zip, import_town])
@pytest.mark.parametrize(("name", "message"), [("r3", "no route 'r3'"), ("R", "not a bus route")])
def test_a_route_that_cannot_be_taken_is_refused(importer, name, message):
    with pytest.raises(InputError, match=message):
        importer(plain_files(), routes=[name])


@pytest.mark.parametrize("importer", [import_zip, import_town])
def test_a_misspelt_short_name_gets_a_hint(importer):
    with pytest.raises(InputError, match="Did you mean 'Airport'"):
        importer(edited("routes.txt", "r1,1", "r1,Airport"), routes=["Airprot"])


def with_pickup_type(value):
    feed = Feed().both_ways(starts=STARTS)
    feed.times = [row.replace(",B,2,0,", f",B,2,{value},") for row in feed.times]
    return feed


@pytest.mark.parametrize(("value", "rate"), [("", 1), ("2", 1), ("3", 1), ("1.0", 0)])
def test_boarding_on_request_is_boarding(value, rate):
    assert with_pickup_type(value).imported(arrivals_per_min=1)[0].lines[0].stops[2].arrivals_per_min == rate


def test_an_unknown_pickup_type_is_refused():
    with pytest.raises(InputError, match=r"stop_times.txt, line 4: pickup_type is '7', not 0, 1, 2 or 3"):
        with_pickup_type("7").imported()


def test_a_stop_on_demand_is_passed_and_a_trip_on_demand_is_left_out():
    source = Feed().run("1", "T A X B", [480]).run("2", "X Y", [500])
    source.times = [re.sub(r",[\d:]+,[\d:]+,([XY]),", r",,,\1,", row) for row in source.times]
    header = "start_pickup_drop_off_window,end_pickup_drop_off_window"
    folder = with_columns(source.write(), "stop_times", header, lambda row: "," if row[1] else "08:00:00,09:00:00")
    result = import_city(folder)
    assert [pattern.stops for pattern in result.scenario.patterns] == [("T", "A", "B")]
    assert "1 trip(s) of 2: on demand" in " ".join(result.notes)


def test_a_blank_that_is_written_as_na_joins_no_stops():
    source = Feed().both_ways()
    source.stations = {"T": "NA", "E": "NA"}
    assert sorted(terminal["stop_ids"] for terminal in list_terminals(source.write())) == [["E"], ["T"]]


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


def test_times_are_on_the_clock_of_the_stops():
    folder = Feed().run("1", OUT, [480]).write(agency=["agency_name,agency_timezone", "A,Europe/Berlin"])
    town = town_of(with_columns(folder, "stops", "stop_timezone", lambda row: "Europe/Lisbon"))
    assert town.duties[0].trips[0].time == "07:00"


def test_a_trip_after_midnight_is_the_same_however_it_is_written():
    early, late = (town_of(Feed().both_ways().both_ways("N", [night]).write()) for night in (15, 1455))
    assert early.duties == late.duties and early.sites == late.sites


def test_a_row_without_a_stop_id_is_no_stop_s_station():
    feed = Feed().both_ways(starts=STARTS)
    feed.places[""] = ("", "")
    assert sorted(terminal["name"] for terminal in list_terminals(feed.write())) == ["E", "T"]
