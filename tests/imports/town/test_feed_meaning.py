"""An imported town is the feed's town, as the GTFS reference means it."""

import re
from pathlib import Path

import pytest

from ebus_gym import InputError
from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import run_sweep, summarize_sweep
from ebus_gym.scenario import describe, import_city, list_terminals
from tests.imports.terminal.test_gtfs_timetables import BACK, KM, OUT, WEEK, Feed


def written(source, **tables):
    """With further tables, each a list of rows."""
    folder = Path(source.write())
    for name, rows in tables.items():
        (folder / f"{name}.txt").write_text("\n".join(rows), "utf-8")
    return folder


def with_columns(folder, table, header, cells):
    """`cells` gives a row's new cells from its old ones."""
    first, *rows = (folder / f"{table}.txt").read_text("utf-8").splitlines()
    rows = [f"{first},{header}", *(f"{row},{cells(row.split(','))}" for row in rows)]
    (folder / f"{table}.txt").write_text("\n".join(rows), "utf-8")
    return folder


def town_of(folder, **options):
    return import_city(folder, **options).scenario


def two_operators():
    """Each has a route of its own, 30 km from the other's: one in the morning and one in the afternoon."""
    source = Feed().both_ways("1", range(420, 660, 60))
    source.places |= {"P": (1 + 30 * KM, 1), "Q": (1 + 30 * KM, 1 + 4 * KM)}
    source.both_ways("2", range(900, 1140, 60), out="P Q", back="Q P")
    agencies = ["agency_id,agency_name,agency_timezone", "1,Near,UTC", "2,Far,UTC"]
    return with_columns(written(source, agency=agencies), "routes", "agency_id", lambda row: row[0])


def test_each_operator_has_its_own_fleet_and_can_be_taken_alone():
    both, pooled, alone = (town_of(two_operators(), **x) for x in ({}, {"one_fleet": True}, {"agency": "Far"}))
    assert (len(both.duties), len(both.sites), describe(both)["empty_km"]) == (2, 2, pytest.approx(0, abs=0.1))
    assert len(pooled.duties) == 1 and {pattern.route for pattern in alone.patterns} == {"2"}


def test_each_bus_gets_the_nearest_of_several_depots():
    source = Feed().both_ways("1", [420]).run("2", "F E F", [420])
    town = town_of(written(source), depot=["T", "F"])
    assert len({duty.depot for duty in town.duties}) == 2 and describe(town)["empty_km"] == pytest.approx(0, abs=0.1)


def test_a_trip_after_midnight_is_the_same_however_it_is_written():
    early, late = (town_of(written(Feed().both_ways().both_ways("N", [night]))) for night in (15, 1455))
    assert early.duties == late.duties and early.sites == late.sites


def test_a_long_trip_is_kept_and_gets_a_charger_at_its_far_end():
    source = Feed()
    source.places["Z"] = (1, 1 + 100 * KM)
    source.run("X", "T Z", [400, 800], link_min=90, block="x").run("X", "Z T", [600, 1000], link_min=90, block="x")
    town = town_of(written(source), depot="T")
    assert describe(town)["trips"] == 4 and len(town.duties) == 1 and "Z" in [site.name for site in town.sites]


def busy_route(in_blocks):
    """Six buses drive 48 km in every two hours all day, with 3 minutes at each end."""
    source = Feed()
    source.places["Z"] = (1, 1 + 20 * KM)
    for bus in range(6):
        block, starts = f"b{bus}" * in_blocks, range(300 + 20 * bus, 1380, 120)
        source.run("1", "T Z", starts, link_min=57, block=block)
        source.run("1", "Z T", [x + 60 for x in starts], link_min=57, block=block)
    return written(source)


@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_spare_bus_and_a_charger_take_the_place_of_a_second_fleet_and_meet_the_target(in_blocks):
    town = town_of(busy_route(in_blocks))
    assert len(town.duties) == 7 and [site.chargers for site in town.sites[1:]] == [1]
    cases = run_sweep(town, {"name": ["own"]}, {"fcfs": AgentSpec.resolve("fcfs")}, range(5000, 5025), workers=0)
    assert summarize_sweep(cases)["answers"][0]["verdict"] == "confirmed"


@pytest.mark.parametrize(("kind", "buses"), [(4, 1), (5, 1), (0, 2)])
def test_linked_trips_share_a_bus(kind, buses):
    source = Feed().run("1", "T A", [480]).run("2", "A B", [485])
    links = ["from_trip_id,to_trip_id,transfer_type", f"t0,t1,{kind}"]
    assert len(town_of(written(source, transfers=links)).duties) == buses


def test_a_stop_on_demand_is_passed_and_a_trip_on_demand_is_left_out():
    source = Feed().run("1", "T A X B", [480]).run("2", "X Y", [500])
    source.times = [re.sub(r",[\d:]+,[\d:]+,([XY]),", r",,,\1,", row) for row in source.times]
    header = "start_pickup_drop_off_window,end_pickup_drop_off_window"
    folder = with_columns(written(source), "stop_times", header, lambda row: "," if row[1] else "08:00:00,09:00:00")
    town, notes = import_city(folder).scenario, import_city(folder).notes
    assert [pattern.stops for pattern in town.patterns] == [("T", "A", "B")] and "on demand" in " ".join(notes)


@pytest.mark.parametrize("marked", ["", "AB"])
def test_buses_are_held_only_at_the_feed_s_timepoints(marked):
    source = Feed().run("1", OUT, [480], link_min=2 if marked else 8)
    folder = with_columns(written(source), "stop_times", "timepoint", lambda row: int(row[3] in f"T{marked}E"))
    (pattern,) = town_of(folder).patterns
    assert pattern.timepoints and "".join(pattern.stops[x] for x in pattern.timepoints).strip("TE") == marked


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
    (pattern,) = town_of(written(Feed().run("1", way, [480], link_min=20, **given))).patterns
    assert pattern.km == pytest.approx(km, abs=0.05)


def test_one_unit_of_distance_holds_for_the_whole_feed():
    source = Feed()
    for route, (end, miles) in enumerate({"B": 1.3, "C": 2, "E": 2.6, "W2": 2.2}.items()):
        source.run(str(route), f"T {end}", [480], link_min=20, along=[0, miles])
    assert town_of(written(source)).patterns[-1].km[-1] == pytest.approx(2.2 * 1.609, abs=0.01)


def test_times_are_on_the_clock_of_the_stops():
    folder = written(Feed().run("1", OUT, [480]), agency=["agency_name,agency_timezone", "A,Europe/Berlin"])
    town = town_of(with_columns(folder, "stops", "stop_timezone", lambda row: "Europe/Lisbon"))
    assert town.duties[0].trips[0].time == "07:00"


def test_the_default_day_has_what_most_weekdays_have():
    source = Feed().run("1", OUT, [420])
    source.calendar = [f"week,{WEEK},20300107,20300830"]
    for day in range(5):
        source.run("1", BACK, [500], service=f"day{day}")
        source.calendar.append(f"day{day},{','.join(str(int(x == day)) for x in range(7))},20300107,20300628")
    assert describe(town_of(written(source)))["trips"] == 2


def test_a_blank_that_is_written_as_na_joins_no_stops():
    source = Feed().both_ways()
    source.stations = {"T": "NA", "E": "NA"}
    assert sorted(terminal["stop_ids"] for terminal in list_terminals(written(source))) == [["E"], ["T"]]


def test_a_feed_past_the_limit_is_refused_by_its_count_of_trips():
    windows = ["trip_id,start_time,end_time,headway_secs", *(f"t{x},00:00:00,20:00:00,10" for x in range(10))]
    with pytest.raises(InputError, match=r"72,000 bus trips.*50,000.*--routes"):
        import_city(written(Feed().run("1", OUT, [480] * 10), frequencies=windows))
