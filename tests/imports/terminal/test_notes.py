"""The notes say what lies outside the scenario: the rest of the town, and a smaller fleet."""

import pytest

from tests.imports.feeds import OUT, STARTS, Feed, both_imports


@both_imports
def test_the_share_of_the_town_is_given_with_the_routes_that_are_not_taken(steady):
    feed = Feed().both_ways(starts=STARTS).both_ways("2", STARTS).both_ways("far", range(420, 660, 60), "X Y", "Y X")
    feed.run("rail", "X Y", STARTS).route_types["rail"] = 2
    notes = feed.imported(steady=steady, routes=["1"])[1]
    assert "covers 4 of the day's 16 bus trips (25%)" in notes and "rail" not in notes
    assert "do not call at this terminal: far (8 trips)" in notes and "--routes does not name: 2 (4 trips)" in notes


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
