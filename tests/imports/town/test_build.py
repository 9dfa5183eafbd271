"""A whole town from a feed: its operators, its depots, and what is refused."""

import datetime
import re

import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import describe, import_city
from tests.city_support import play
from tests.imports.feeds import BACK, KM, OUT, Feed, import_town, long_way, plain_files, town_of, with_columns


def two_operators():
    """Each has a route of its own, 30 km from the other's: one in the morning and one in the afternoon."""
    source = Feed().both_ways("1", range(420, 660, 60))
    source.places |= {"P": (1 + 30 * KM, 1), "Q": (1 + 30 * KM, 1 + 4 * KM)}
    source.both_ways("2", range(900, 1140, 60), out="P Q", back="Q P")
    agencies = ["agency_id,agency_name,agency_timezone", "1,Near,UTC", "2,Far,UTC"]
    return with_columns(source.write(agency=agencies), "routes", "agency_id", lambda row: row[0])


def test_each_operator_has_its_own_fleet_and_can_be_taken_alone():
    both, pooled, alone = (town_of(two_operators(), **x) for x in ({}, {"one_fleet": True}, {"agency": "Far"}))
    assert (len(both.duties), len(both.sites), describe(both)["empty_km"]) == (2, 2, pytest.approx(0, abs=0.1))
    assert len(pooled.duties) == 1 and {pattern.route for pattern in alone.patterns} == {"2"}


def test_each_bus_gets_the_nearest_of_several_depots():
    source = Feed().both_ways("1", [420]).run("2", "F E F", [420])
    town = town_of(source.write(), depot=["T", "F"])
    assert len({duty.depot for duty in town.duties}) == 2 and describe(town)["empty_km"] == pytest.approx(0, abs=0.1)


def test_a_trip_beyond_the_battery_is_left_out_with_its_cause():
    _, shown, notes = import_town(long_way().run("2", "T A T", [420]), battery_kwh=12)
    assert shown["trips"] == 1 and re.search(r"left out: 32 trip\(s\) of 1: beyond the range of 12 kWh", notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"agency": "Nobody"}, "--agency: .* no operator 'Nobody'"),
        ({"sites": ["Väg Q"]}, "--sites: .* no stop with the id or name 'Väg Q'"),
        ({"sites": ["B"]}, "no trip begins or ends at 'B'"),
        ({"depot": "12,57"}, "Give the latitude first"),
        ({"reserve": 20}, "reserve"),
        ({"battery": 300}, "Did you mean"),
        ({"battery_kwh": 1}, "no bus trip on .* that can be simulated. Left out"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        import_town(plain_files(), **options)


def test_a_route_of_another_operator_is_refused():
    with pytest.raises(InputError, match="no route '1' of that --agency"):
        town_of(two_operators(), agency="Far", routes="1")


def test_progress_rises_to_its_end():
    done = []
    import_city(Feed().run("1", OUT, [420]).run("1", BACK, [450]).write(), progress=lambda *step: done.append(step))
    assert done == sorted(done) and (done[0], done[-1]) == ((0, 100), (100, 100))


@pytest.mark.parametrize(
    ("name", "date", "file"), [("cairns-city", "2014-05-28", "cairns"), ("ann-arbor-city", "2022-01-12", "ann_arbor")]
)
def test_a_built_in_town_is_its_feed_s_import(shared_data, name, date, file):
    town = import_city(shared_data / f"gtfs/{file}.zip", date=datetime.date.fromisoformat(date)).scenario
    built_in = load_scenario(name)
    assert town.model_copy(update={"name": name, "description": built_in.description}) == built_in
    assert 0.55 < play(town).punctuality < 0.9
