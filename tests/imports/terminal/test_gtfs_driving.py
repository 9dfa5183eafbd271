"""The GTFS import takes what is really driven: the part of a shape, the stops that are open, and no trolleybus."""

import datetime

import pytest

from ebus_gym import InputError
from ebus_gym.scenario import import_gtfs, list_terminals
from ebus_gym.scenario.terminal import timetable_of
from tests.imports.terminal.test_gtfs_timetables import BACK, KM, OUT, Feed
from tests.support import play

both_imports = pytest.mark.parametrize("steady", [False, True], ids=["timetable", "steady"])
STARTS, RETURNS = [420, 480], [450, 510]
THROUGH, THERE_AND_BACK = "W2 W1 T A B C E", "T A B C E C B A T"
RING = "T B X Y NW T"  # 2 km east, 2 north, 2 west and 2 south


def lap_km(feed, steady):
    (line,) = feed.imported(steady=steady, kwh_per_km=1)[0].lines
    return sum(stop.energy_at_t_min_kwh for stop in line.stops)


def backwards(way):
    return " ".join(way.split()[::-1])


def town():
    feed = Feed()
    more = {"NW": (2, 0), "N1": (1, 0), "E2": (0.2, 4), "E3": (0.2, 3.9), "E4": (0.05, 3.9)}
    feed.places |= {stop: (1 + north * KM, 1 + east * KM) for stop, (north, east) in more.items()}
    return feed


def there_and_back(way, shape, shape_back=None):
    feed = town().run("1", way, STARTS, shape=shape)
    return feed.run("1", backwards(way), RETURNS, shape=shape_back or backwards(shape))


SHAPES = {
    "all of it": (lambda: there_and_back(OUT, OUT), 8),
    "its start": (lambda: there_and_back("T A B", OUT), 4),
    "its middle": (lambda: there_and_back("T A B", THROUGH), 4),
    "its end": (lambda: there_and_back("T A B C E", THROUGH), 8),
    "a part of one long step": (lambda: there_and_back("T A B", "W2 E"), 4),
    "round a bend": (lambda: there_and_back("T A X", "W2 B Y"), 6),
    "one shape for both ways": (lambda: there_and_back("T A B", OUT, OUT), 4),
    "each half of an out-and-back shape": (lambda: there_and_back("T A B", THERE_AND_BACK), 4),
    "all of an out-and-back shape": (lambda: town().run("1", "T B E B T", STARTS, shape=THERE_AND_BACK), 8),
    "a short turn on an out-and-back shape": (lambda: town().run("1", "T A B A T", STARTS, shape=THERE_AND_BACK), 4),
    "a fast way round": (lambda: town().run("1", "T A N1 T", STARTS, shape=RING), 8),
    "a whole ring": (lambda: town().run("1", "T A X N1 T", STARTS, shape=RING), 8),
    "a ring that is drawn from elsewhere": (lambda: town().run("1", "T A X N1 T", STARTS, shape="Y NW T B Y"), 8),
    "a part of a ring": (lambda: there_and_back("T A X", RING), 6),
    "a part of a ring, past its seam": (lambda: there_and_back("T A X", "B Y NW T B"), 6),
    "more than its shape": (lambda: there_and_back(OUT, "T C"), 8),
    "a turning loop at the end": (lambda: there_and_back(OUT, "T E E2 E3 E4", "E T"), 8.45),
    "the shape of another street": (lambda: there_and_back("T A B", "NW Y"), 4.8),
}


@both_imports
@pytest.mark.parametrize("part", SHAPES)
def test_a_trip_is_as_long_as_the_part_of_its_shape_that_it_drives(part, steady):
    make, km = SHAPES[part]
    assert lap_km(make(), steady) == pytest.approx(km, abs=0.03)


@both_imports
@pytest.mark.parametrize("per_km", [1, 1000, 1 / 1.609344], ids=["km", "metres", "miles"])
def test_the_unit_of_distances_is_not_stretched_to_fit_the_whole_shape(per_km, steady):
    feed = Feed().run("1", "T A B", STARTS, shape=OUT, along=[0, per_km, 2 * per_km])
    feed.run("1", "B A T", RETURNS, shape=BACK, along=[2 * per_km, 3 * per_km, 4 * per_km])
    assert lap_km(feed, steady) == pytest.approx(4, abs=0.01)


def test_a_blank_point_does_not_cost_the_shape():
    feed = there_and_back("T A B", "T A gap B C E")
    feed.places["gap"] = ("", "")
    assert lap_km(feed, steady=False) == pytest.approx(4, abs=0.01)


def rates(scenario):
    return [stop.arrivals_per_min for stop in scenario.lines[0].stops]


@both_imports
def test_nobody_boards_or_alights_where_the_feed_forbids_it(steady):
    feed = Feed().both_ways(out="T A? B!? C E", back="E C B A! T")
    scenario, notes = feed.imported(steady=steady, arrivals_per_min=1)
    assert rates(scenario) == [1, 1, 0, 1, 1, 1, 1, 0]
    assert [stop.alighting_share for stop in scenario.lines[0].stops] == [None, 0, 0, *[None] * 5]
    assert "pickup_type is 1, at 2 stop(s): A, B" in notes and "drop_off_type" in notes


@both_imports
def test_closed_ends_of_trips_change_nothing(steady):
    marked = Feed().both_ways(out="T? A B C E!", back="E? C B A T!")
    assert marked.imported(steady=steady) == Feed().both_ways().imported(steady=steady)


def some_trips_closed(out):
    return Feed().both_ways(starts=[420, 480, 540]).both_ways(starts=[450], out=out)


def test_a_trip_that_lets_nobody_on_or_off_skips_a_stop_where_others_call():
    scenario, notes = some_trips_closed("T!? A B!? C E").imported(arrivals_per_min=1)
    served = timetable_of(scenario, scenario.lines[0]).served
    assert rates(scenario) == [1] * 8 and (~served).nonzero()[0].tolist() == [1, 1] and not served[1, [0, 2]].any()
    assert (
        "2 call(s) are skipped, as the feed lets nobody on or off" in notes
        and "8 are simulated and 0 left out" in notes
    )
    assert play(scenario)[1]["missed_arrivals"] == 0


@both_imports
def test_a_trip_that_only_sets_down_still_calls_and_the_stop_has_fewer_passengers(steady):
    scenario, notes = some_trips_closed("T! A B! C E").imported(steady=steady, arrivals_per_min=1)
    assert rates(scenario) == [0.75, 1, 0.75, *[1] * 5]
    assert not any(timing.skips for timing in scenario.lines[0].timings) and "skipped" not in notes


def test_a_trip_with_no_way_back_arrives_at_its_last_stop():
    feed = Feed().both_ways(starts=STARTS).run("1", "T A B C E!", [540])
    scenario, _ = feed.imported()
    assert timetable_of(scenario, scenario.lines[0]).served[-1, :5].all()


def with_pickup_type(value):
    feed = Feed().both_ways(starts=STARTS)
    feed.times = [row.replace(",B,2,0,", f",B,2,{value},") for row in feed.times]
    return feed


@pytest.mark.parametrize(("value", "rate"), [("", 1), ("2", 1), ("3", 1), ("1.0", 0)])
def test_boarding_on_request_is_boarding(value, rate):
    assert rates(with_pickup_type(value).imported(arrivals_per_min=1)[0])[2] == rate


def test_an_unknown_pickup_type_is_refused():
    with pytest.raises(InputError, match=r"stop_times.txt, line 4: pickup_type is '7', not 0, 1, 2 or 3"):
        with_pickup_type("7").imported()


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
