"""Which stops make a terminal, which routes are taken there, and which are joined."""

import pytest

from ebus_gym import InputError
from ebus_gym.scenario import import_gtfs, list_terminals
from tests.imports.feeds import BACK, KM, OUT, SERVICES, STARTS, Feed, import_zip, plain_files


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


def test_the_listing_agrees_with_the_import():
    feed = SERVICES["a route id each way"]().both_ways("through", out="W2 W1 T A B", back="B A T W1 W2")
    listed = next(place for place in list_terminals(feed.write()) if place["stop_ids"] == ["T"])
    scenario, notes = feed.imported()
    assert listed["routes"] == sorted({line.name.partition("/")[0] for line in scenario.lines}) == ["i+o", "through"]
    assert f"feed's {listed['trips']} trips" in notes and feed.imported(routes=listed["routes"])[0] == scenario


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terminal": []}, "names no stop"),
        ({"terminal": ["T3"]}, "no stop_id 'T3'"),
        ({"routes": ["r2"], "terminal": ["C"]}, "does not stop at the terminal"),
    ],
)
def test_a_wrong_terminal_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        import_zip(plain_files(), **options)


def test_a_short_name_stands_for_both_directions():
    assert SERVICES["a route id each way"]().imported(routes=["1"])[0].lines[0].name == "i+o"


def test_no_way_back_is_made_up_in_silence():
    feed = Feed().run("in", "F E C B A T", range(420, 600, 60)).run("out", "T A B C E F", range(390, 570, 60))
    assert [line.name for line in feed.imported()[0].lines] == ["in+out"]
    assert [line.name for line in feed.imported(routes=["out", "in"])[0].lines] == ["in+out"]
    notes = feed.imported(routes=["in"])[1]
    assert "10.8 km of empty running that is not in the feed" in notes and "--routes in+out" in notes
    with pytest.raises(InputError, match=r"no trip back to where it starts.*--routes in\+out"):
        feed.imported(routes=["in"], steady=True)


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
