"""Both imports account for the trips that they leave out, trolleybuses among them."""

import datetime
import re

import pytest

from ebus_gym import InputError
from ebus_gym.scenario import import_gtfs, list_terminals
from tests.imports.feeds import BACK, OUT, STARTS, Feed, both_imports, import_town


def test_causes_are_listed_in_the_order_of_the_routes():
    feed = Feed().run("o", OUT, STARTS, "1").run("i", BACK, [440, 500], "1").run("o", "T", [600], "1")
    feed.run("i", "E T", [620], "1", link_min=0)
    for routes, causes in (
        ("o+i", "fewer than two.*not after the first"),
        ("i+o", "not after the first.*fewer than two"),
    ):
        assert re.search(causes, feed.imported(routes=[routes])[1], re.S)


def with_trolleybus(route_type=11):
    feed = Feed().both_ways(starts=STARTS).both_ways("wire", [420, 450, 480], out="T W1 W2", back="W2 W1 T")
    feed.route_types["wire"] = route_type
    return feed


@both_imports
@pytest.mark.parametrize("route_type", [11, 800])
def test_a_trolleybus_is_taken_only_by_name(route_type, steady):
    feed = with_trolleybus(route_type)
    scenario, notes = feed.imported(steady=steady)
    assert [line.name for line in scenario.lines] == ["1"]
    assert "Left out: trolleybus route(s) wire (6 trips)" in notes and "4 of the day's 4 bus trips" in notes
    scenario, notes = feed.imported(steady=steady, routes=["1", "wire"])
    assert [line.name for line in scenario.lines] == ["1", "wire"] and "Left out" not in notes
    assert "taken as battery buses, with no wire to charge from: wire" in notes and "10 of the day's 10" in notes


def test_trolleybuses_are_left_out_unless_they_are_named():
    source = Feed().both_ways().both_ways("2")
    source.route_types["2"] = 11
    _, shown, notes = import_town(source)
    assert shown["trips"] == 40 and "rolleybus" in notes and import_town(source, routes=["1", "2"])[1]["trips"] == 80


def test_the_listing_keeps_trolleybuses_apart(cli):
    listed = list_terminals(with_trolleybus().write())
    assert [
        (x["stop_ids"], x["routes"], x["trolleybus_routes"], x["trips"]) for x in listed if "T" in x["stop_ids"]
    ] == [(["T"], ["1"], ["wire"], 4)]
    assert "unless --routes names them: wire" in cli("scenario", "import-gtfs", "feed").err


def test_a_feed_of_trolleybuses_says_how_to_take_them():
    feed = with_trolleybus()
    feed.route_types["1"] = 800
    with pytest.raises(InputError, match=r"No bus route.*trolleybus route\(s\) 1, wire.*--routes"):
        feed.imported()
    with pytest.raises(InputError, match=r"It has trolleybuses.*--routes 1 --terminal"):
        list_terminals("feed")
    assert "covers 6 of the day's 6" in feed.imported(routes=["wire"])[1]


@pytest.mark.slow
def test_kaunas_has_its_buses_counted_without_its_trolleybuses(shared_data):
    result = import_gtfs(shared_data / "gtfs/kaunas.zip", ["2667"], date=datetime.date(2018, 5, 30), steady=True)
    assert "of the day's 2545 bus trips" in result.scenario.description
    assert not any("trol" in line.name for line in result.scenario.lines)
