"""Duties keep the feed's blocks, and otherwise take the fewest buses and the least empty running."""

import datetime
import re

import pytest
from hypothesis import HealthCheck, given, settings

from ebus_gym.scenario import check_scenario
from tests.city_support import play
from tests.imports.feeds import BACK, OUT, Feed, import_town, random_feeds, town_of


def trip_names(town):
    return sorted([trip.name for trip in duty.trips] for duty in town.duties)


def test_variants_of_one_route_share_a_bus():
    ways = ["T B T", "T A B T", "T W2 T", "T X T", "T A X T"]
    source = Feed()
    for hour, way in enumerate(ways, 7):
        source.run("1", way, [60 * hour], block="b")
    assert [import_town(source)[1][key] for key in ("buses", "trips", "empty_km")] == [1, 5, 0]


def test_a_block_across_routes_is_one_bus():
    source = Feed()
    for turn, (route, way) in enumerate([("E", "T A B T"), ("N", "T N T"), ("W", "T W1 W2 T")] * 4):
        source.run(route, way, [420 + 20 * turn], block="b1")
    town, shown, notes = import_town(source)
    assert (shown["buses"], shown["routes"], town.duties[0].name) == (1, 3, "b1")
    assert shown["service_km"] == pytest.approx(4 * 1.2 * (4 + 1.8 + 4), rel=0.01)
    assert "a fleet of 1 here, 1 block(s) in the feed" in notes


def test_routes_that_are_each_other_s_way_back_need_no_empty_running():
    source, hours = Feed(), range(420, 780, 60)
    source.run("out", OUT, hours).run("back", BACK, [hour + 25 for hour in hours])
    source.run("out", "T W1 W2", [hour + 5 for hour in hours]).run("back", "W2 T", [hour + 30 for hour in hours])
    assert [import_town(source)[1][key] for key in ("buses", "empty_km")] == [2, 0]


def test_duties_take_the_fewest_buses_and_then_the_least_empty_running():
    """The bus at B is nearest to A, but only it can reach F in time."""
    source = Feed().run("1", "T B", [420]).run("2", "T W2", [420]).run("3", "A T", [440]).run("4", "F T", [452])
    assert trip_names(import_town(source)[0]) == [["t0", "t3"], ["t1", "t2"]]
    source = Feed().run("1", "T E", [420]).run("2", "T W2", [421]).run("2", "W2 T", [460]).run("1", "E T", [461])
    assert trip_names(import_town(source)[0]) == [["t0", "t3"], ["t1", "t2"]]


def test_blocks_are_kept_and_short_ones_share_a_bus_through_the_depot():
    source = Feed().both_ways(starts=[420], block="early").both_ways(starts=[900], block="late")
    town, shown, _ = import_town(source, depot="W2")
    assert [trip.via for trip in town.duties[0].trips] == [None, None, "Depot", None]
    assert shown["buses"] == 1 and shown["depot_km"] == pytest.approx(4 * 2 * 1.3, rel=0.01)


def test_a_block_whose_trips_overlap_takes_several_buses():
    _, shown, notes = import_town(Feed().both_ways(starts=[420, 425, 480, 485], block="b"))
    assert (shown["buses"], shown["trips"]) == (2, 8) and "take several buses: b" in notes


def test_a_block_s_trips_on_other_days_do_not_count():
    source = Feed().both_ways(starts=[420, 480], block="b").both_ways(starts=[425], block="b", service="sunday")
    source.calendar.append("sunday,0,0,0,0,0,0,1,20300101,20301231")
    assert [import_town(source)[1][key] for key in ("buses", "trips")] == [1, 4]
    assert import_town(source, date=datetime.date(2030, 1, 6))[1]["trips"] == 2


def test_trips_with_no_block_fill_the_gaps_of_those_with_one():
    _, shown, notes = import_town(Feed().both_ways(starts=[420, 540], block="b").both_ways(starts=[480]))
    assert shown["buses"] == 1 and "2 trip(s) with no block fill gaps" in notes


def test_a_block_with_no_layover_runs_through_and_has_its_slack_in_the_running_times():
    source = Feed().run("1", "T A X N T", range(420, 1020, 16), block="b")
    town, _, notes = import_town(source)
    assert (town.operations.through_s, town.traffic.mean) == (120, 1) and "At Boston's 1.06" in notes
    assert import_town(source, running_ratio=1.1)[0].traffic.mean == 1.1
    assert import_town(Feed().both_ways())[0].traffic.mean == 1.06


@pytest.mark.parametrize(("kind", "buses"), [(4, 1), (5, 1), (0, 2)])
def test_linked_trips_share_a_bus(kind, buses):
    source = Feed().run("1", "T A", [480]).run("2", "A B", [485])
    links = ["from_trip_id,to_trip_id,transfer_type", f"t0,t1,{kind}"]
    assert len(town_of(source.write(transfers=links)).duties) == buses


@settings(max_examples=25, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(random_feeds())
def test_any_mix_of_trips_is_run_once_and_strands_no_bus(source):
    town, _, notes = import_town(source, battery_kwh=60)
    names = [name for own in trip_names(town) for name in own]
    assert len(set(names)) == len(names) == int(re.search(r"Of (\d+) trips", notes)[1]) >= 41
    assert [x for x in check_scenario(town) if x.severity == "error"] == [] and play(town).stranded == 0
