"""A link is as long as what is really driven: the stated distance, a part of the shape, or a straight line."""

import re

import pytest

from tests.imports.feeds import BACK, KM, OUT, STARTS, Feed, both_imports, edited, import_zip, town_of

RETURNS = [450, 510]
THROUGH, THERE_AND_BACK = "W2 W1 T A B C E", "T A B C E C B A T"
RING = "T B X Y NW T"  # 2 km east, 2 north, 2 west and 2 south


def lap_km(feed, steady):
    (line,) = feed.imported(steady=steady, kwh_per_km=1)[0].lines
    return sum(stop.energy_at_t_min_kwh for stop in line.stops)


def backwards(way):
    return " ".join(way.split()[::-1])


def more_stops():
    feed = Feed()
    more = {"NW": (2, 0), "N1": (1, 0), "E2": (0.2, 4), "E3": (0.2, 3.9), "E4": (0.05, 3.9)}
    feed.places |= {stop: (1 + north * KM, 1 + east * KM) for stop, (north, east) in more.items()}
    return feed


def there_and_back(way, shape, shape_back=None):
    feed = more_stops().run("1", way, STARTS, shape=shape)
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
    "all of an out-and-back shape": (lambda: more_stops().run("1", "T B E B T", STARTS, shape=THERE_AND_BACK), 8),
    "a short turn on an out-and-back shape": (
        lambda: more_stops().run("1", "T A B A T", STARTS, shape=THERE_AND_BACK),
        4,
    ),
    "a fast way round": (lambda: more_stops().run("1", "T A N1 T", STARTS, shape=RING), 8),
    "a whole ring": (lambda: more_stops().run("1", "T A X N1 T", STARTS, shape=RING), 8),
    "a ring that is drawn from elsewhere": (lambda: more_stops().run("1", "T A X N1 T", STARTS, shape="Y NW T B Y"), 8),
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


@pytest.mark.parametrize(
    ("way", "given", "km"),
    [
        pytest.param("T A", {"shape": "T N X A", "along": [0, 9]}, [0, 9], id="a stated detour"),
        pytest.param("T A B", {"shape": "T B", "along": [0, 1.5, 3]}, [0, 1.5, 3], id="a coarse shape"),
        pytest.param("T A B C", {"along": [0, "", 3000, 4500]}, [0, 1.5, 3, 4.5], id="a blank"),
        pytest.param("T B C", {"shape": "T N X B C"}, [0, 3.9, 4.9], id="by the shape"),
    ],
)
def test_a_link_has_the_length_that_the_feed_gives_it(way, given, km):
    (pattern,) = town_of(Feed().run("1", way, [480], link_min=20, **given).write()).patterns
    assert pattern.km == pytest.approx(km, abs=0.05)


def test_one_unit_of_distance_holds_for_the_whole_feed():
    source = Feed()
    for route, (end, miles) in enumerate({"B": 1.3, "C": 2, "E": 2.6, "W2": 2.2}.items()):
        source.run(str(route), f"T {end}", [480], link_min=20, along=[0, miles])
    assert town_of(source.write()).patterns[-1].km[-1] == pytest.approx(2.2 * 1.609, abs=0.01)


def test_zero_second_links_and_missing_distances():
    files = edited("stop_times.txt", r"^(.*,)([\d:]+,[\d:]+)(,T1,1,0\n.*?,)[\d:]+,[\d:]+", r"\1\2\3\2")
    files["stop_times.txt"] = re.sub(r",\d+$", ",", files["stop_times.txt"], flags=re.M)
    result = import_zip(files, routes=["1"])
    assert len({stop.t_min_s for stop in result.scenario.lines[0].stops}) == 1
    assert "18 min, every 10 min, 7.2 km (from straight lines" in result.notes[1]
