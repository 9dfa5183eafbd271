"""A whole town from a feed."""

import datetime
import json
import re
from pathlib import Path
from tempfile import mkdtemp

import pytest
from hypothesis import HealthCheck, given, settings

from ebus_gym import InputError, load_scenario
from ebus_gym.scenario import check_scenario, describe, import_city, remake_town, save_scenario, with_values
from tests.city_support import play
from tests.imports.terminal.test_gtfs import FORMS, edited, feed
from tests.imports.terminal.test_gtfs_timetables import BACK, KM, OUT, Feed, feeds

ALL_DAY = range(360, 1320, 60)


def imported(source, **options):
    """The town, what `show --json` gives of it, and its notes."""
    if isinstance(source, Feed):
        path = source.write()
    else:
        path = Path(mkdtemp(dir="."))
        for name, text in source.items():
            (path / name).write_text(text, "utf-8")
    result = import_city(path, **options)
    return result.scenario, describe(result.scenario), "\n".join(result.notes)


def trip_names(town):
    return sorted([trip.name for trip in duty.trips] for duty in town.duties)


def long_way():
    """One bus's worth of trips: 16 times 10.8 km out and as many back, with 10 minutes at each end."""
    return Feed().run("1", "T E F", ALL_DAY, link_min=10).run("1", "F E T", [x + 30 for x in ALL_DAY], link_min=10)


def test_variants_of_one_route_share_a_bus():
    ways = ["T B T", "T A B T", "T W2 T", "T X T", "T A X T"]
    source = Feed()
    for hour, way in enumerate(ways, 7):
        source.run("1", way, [60 * hour], block="b")
    assert [imported(source)[1][key] for key in ("buses", "trips", "empty_km")] == [1, 5, 0]


def test_a_block_across_routes_is_one_bus():
    source = Feed()
    for turn, (route, way) in enumerate([("E", "T A B T"), ("N", "T N T"), ("W", "T W1 W2 T")] * 4):
        source.run(route, way, [420 + 20 * turn], block="b1")
    town, shown, notes = imported(source)
    assert (shown["buses"], shown["routes"], town.duties[0].name) == (1, 3, "b1")
    assert shown["service_km"] == pytest.approx(4 * 1.2 * (4 + 1.8 + 4), rel=0.01)
    assert "a fleet of 1 here, 1 block(s) in the feed" in notes


def test_routes_that_are_each_other_s_way_back_need_no_empty_running():
    source, hours = Feed(), range(420, 780, 60)
    source.run("out", OUT, hours).run("back", BACK, [hour + 25 for hour in hours])
    source.run("out", "T W1 W2", [hour + 5 for hour in hours]).run("back", "W2 T", [hour + 30 for hour in hours])
    assert [imported(source)[1][key] for key in ("buses", "empty_km")] == [2, 0]


def test_duties_take_the_fewest_buses_and_then_the_least_empty_running():
    """The bus at B is nearest to A, but only it can reach F in time."""
    source = Feed().run("1", "T B", [420]).run("2", "T W2", [420]).run("3", "A T", [440]).run("4", "F T", [452])
    assert trip_names(imported(source)[0]) == [["t0", "t3"], ["t1", "t2"]]
    source = Feed().run("1", "T E", [420]).run("2", "T W2", [421]).run("2", "W2 T", [460]).run("1", "E T", [461])
    assert trip_names(imported(source)[0]) == [["t0", "t3"], ["t1", "t2"]]


def test_blocks_are_kept_and_short_ones_share_a_bus_through_the_depot():
    source = Feed().both_ways(starts=[420], block="early").both_ways(starts=[900], block="late")
    town, shown, _ = imported(source, depot="W2")
    assert [trip.via for trip in town.duties[0].trips] == [None, None, "Depot", None]
    assert shown["buses"] == 1 and shown["depot_km"] == pytest.approx(4 * 2 * 1.3, rel=0.01)


def test_a_block_whose_trips_overlap_takes_several_buses():
    _, shown, notes = imported(Feed().both_ways(starts=[420, 425, 480, 485], block="b"))
    assert (shown["buses"], shown["trips"]) == (2, 8) and "take several buses: b" in notes


def test_a_block_s_trips_on_other_days_do_not_count():
    source = Feed().both_ways(starts=[420, 480], block="b").both_ways(starts=[425], block="b", service="sunday")
    source.calendar.append("sunday,0,0,0,0,0,0,1,20300101,20301231")
    assert [imported(source)[1][key] for key in ("buses", "trips")] == [1, 4]
    assert imported(source, date=datetime.date(2030, 1, 6))[1]["trips"] == 2


def test_trips_with_no_block_fill_the_gaps_of_those_with_one():
    _, shown, notes = imported(Feed().both_ways(starts=[420, 540], block="b").both_ways(starts=[480]))
    assert shown["buses"] == 1 and "2 trip(s) with no block fill gaps" in notes


def test_a_block_with_no_layover_runs_through_and_has_its_slack_in_the_running_times():
    source = Feed().run("1", "T A X N T", range(420, 1020, 16), block="b")
    town, _, notes = imported(source)
    assert (town.operations.through_s, town.traffic.mean) == (120, 1) and "At Boston's 1.06" in notes
    assert imported(source, running_ratio=1.1)[0].traffic.mean == 1.1
    assert imported(Feed().both_ways())[0].traffic.mean == 1.06


@pytest.mark.parametrize(("battery_kwh", "sites"), [(2000, 0), (450, 1), (300, 2)])
def test_sites_are_the_fewest_that_keep_the_reserve(battery_kwh, sites):
    town, shown, _ = imported(long_way(), battery_kwh=battery_kwh, charger_power_kw=150)
    day = play(town)
    assert (shown["buses"], [site["chargers"] for site in shown["sites"]]) == (1, [1] * (1 + sites))
    assert day.min_soc > 0.1 and day.shortfall_kwh == 0


def test_a_duty_that_no_site_can_power_is_split():
    town, shown, notes = imported(long_way(), battery_kwh=200, sites=[])
    assert shown["buses"] > 1 and shown["trips"] == 32 and "1 of 1 duties were changed" in notes
    assert play(town).min_soc > 0.1


def test_a_trip_beyond_the_battery_is_left_out_with_its_cause():
    _, shown, notes = imported(long_way().run("2", "T A T", [420]), battery_kwh=12)
    assert shown["trips"] == 1 and re.search(r"left out: 32 trip\(s\) of 1: beyond the range of 12 kWh", notes)


def test_the_depot_has_the_fewest_chargers_that_fill_the_fleet():
    source = Feed().both_ways(starts=range(300, 1380, 5))
    town, shown, _ = imported(source, sites=[], depot_power_kw=75)
    assert 1 < town.sites[0].chargers < shown["buses"] and play(town).shortfall_kwh == 0
    assert play(imported(source, sites=[], depot_power_kw=75, depot_chargers=1)[0]).shortfall_kwh > 0


def test_every_flag_overrides_its_choice_and_is_named_in_the_notes(cli):
    flags = {
        "--routes": "1",
        "--date": "2030-01-02",
        "--sites": "F",
        "--depot": f"1,{1 - KM}",
        "--chargers": 2,
        "--depot-chargers": 3,
        "--battery-kwh": 600,
        "--kwh-per-km": 1.4,
        "--reserve": 0.2,
        "--charger-power-kw": 450,
        "--depot-power-kw": 100,
        "--temperature-c": -5,
        "--running-ratio": 1.02,
        "--arrivals-per-min": 0.3,
    }
    command = ("scenario", "import-city", long_way().both_ways("2").write(), "-o", "town.toml")
    said = cli(*command, *(part for pair in flags.items() for part in pair)).err
    assert [flag for flag in flags if flag not in said] == [] and "not named by --routes: 40 trip(s)" in said
    town, shown = load_scenario("town.toml"), json.loads(cli("scenario", "show", "town.toml", "--json").out)
    (bus,), text = town.vehicles, Path("town.toml").read_text("utf-8")
    assert [(x["name"], x["chargers"], x["charger_power_kw"]) for x in shown["sites"]] == [
        ("Depot", 3, 100),
        ("F", 2, 450),
    ]
    assert (bus.battery_kwh, bus.kwh_per_km, bus.reserve_soc, bus.curve[0][1]) == (600, 1.4, 0.2, 514)
    assert (town.weather.temperature_c, town.traffic.mean, town.patterns[0].arrivals_per_min) == (-5, 1.02, (0.3,))
    assert (shown["buses"], shown["trips"], shown["empty_km"]) == (1, 32, pytest.approx(2.6, rel=0.01))
    assert ([x.per_kwh for x in town.prices], town.costs.peak_per_kw) == ([0.2, 0.12], 0.19)
    assert text.index("battery_kwh") < text.index("[[sites]]") < text.index("[[places]]")
    assert "--force" in cli(*command, expect=2).err and Path("town.toml").read_text("utf-8") == text


def test_stops_with_no_boarding_and_timetabled_stays_carry_over():
    (pattern,) = imported(Feed().run("1", "T A! B:5 C? E", [420]))[0].patterns
    assert (pattern.no_boarding, pattern.no_alighting, pattern.wait_s) == ((1,), (3,), (0, 0, 300, 0, 0))


def test_trolleybuses_are_left_out_unless_they_are_named():
    source = Feed().both_ways().both_ways("2")
    source.route_types["2"] = 11
    _, shown, notes = imported(source)
    assert shown["trips"] == 40 and "rolleybus" in notes and imported(source, routes=["1", "2"])[1]["trips"] == 80


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_of_a_feed_give_the_same_town(form):
    shown, plain = imported(FORMS[form]())[1], imported(feed())[1]
    keys = ("buses", "trips", "service_km", "empty_km")
    assert [shown[key] for key in keys] == pytest.approx([plain[key] for key in keys])


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        (feed(), {"routes": ["r3"]}, "no route 'r3'"),
        (feed(), {"routes": ["R"]}, "not a bus route"),
        (feed(), {"date": datetime.date(2024, 1, 6)}, "no service on 2024-01-06"),
        (feed(), {"sites": ["Väg Q"]}, "--sites: .* no stop with the id or name 'Väg Q'"),
        (feed(), {"sites": ["B"]}, "no trip begins or ends at 'B'"),
        (feed(), {"depot": "12,57"}, "Give the latitude first"),
        (feed(), {"reserve": 20}, "reserve"),
        (feed(), {"battery": 300}, "Did you mean"),
        (feed(), {"battery_kwh": 1}, "no bus trip on .* that can be simulated. Left out"),
        (edited("stop_times.txt", "06:03:00", "6h03"), {}, r"stop_times.txt, line 3: arrival_time is '6h03'"),
        (edited("trips.txt", "service_id", "service"), {}, "no column service_id"),
        ({"stops.txt": "stop_id"}, {}, "no routes.txt"),
    ],
)
def test_errors(files, options, message):
    with pytest.raises(InputError, match=message):
        imported(files, **options)


def test_progress_rises_to_its_end():
    done = []
    import_city(Feed().run("1", OUT, [420]).run("1", BACK, [450]).write(), progress=lambda *step: done.append(step))
    assert done == sorted(done) and (done[0], done[-1]) == ((0, 100), (100, 100))


@settings(max_examples=25, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(feeds())
def test_any_mix_of_trips_is_run_once_and_strands_no_bus(source):
    town, _, notes = imported(source, battery_kwh=60)
    names = [name for own in trip_names(town) for name in own]
    assert len(set(names)) == len(names) == int(re.search(r"Of (\d+) trips", notes)[1]) >= 41
    assert [x for x in check_scenario(town) if x.severity == "error"] == [] and play(town).stranded == 0


@pytest.mark.parametrize(
    ("name", "date", "file"), [("cairns-city", "2014-05-28", "cairns"), ("ann-arbor-city", "2022-01-12", "ann_arbor")]
)
def test_a_built_in_town_is_its_feed_s_import(shared_data, name, date, file):
    town = import_city(shared_data / f"gtfs/{file}.zip", date=datetime.date.fromisoformat(date)).scenario
    built_in = load_scenario(name)
    assert town.model_copy(update={"name": name, "description": built_in.description}) == built_in
    assert 0.55 < play(town).punctuality < 0.9


def two_lines():
    """Long blocks and trips with no block, which need sites and further buses as the battery shrinks."""
    source = long_way()
    for block in range(3):
        source.run("2", "T E F E T", range(360 + 15 * block, 1320, 45), link_min=10, block=f"b{block}")
    return source


@pytest.mark.parametrize("fixed", [{}, {"sites": ["F"], "depot_chargers": 3}, {"chargers": 2, "depot": ["T", "F"]}])
def test_a_town_that_is_made_anew_is_the_import_with_its_values(fixed):
    path, keys = two_lines().write(), {"battery_kwh": "vehicles.bus", "kwh_per_km": "vehicles.bus"}
    save_scenario(import_city(path, **fixed).scenario, "town.toml")
    town, fleets = load_scenario("town.toml"), set()
    for values in ({}, {"battery_kwh": 900}, {"battery_kwh": 120, "kwh_per_km": 1.3}, {"temperature_c": -10}):
        remade = remake_town(with_values(town, {f"{keys.get(x, 'weather')}.{x}": values[x] for x in values}))
        assert remade == import_city(path, **fixed, **values).scenario
        fleets.add(len(remade.duties))
    assert len(fleets) > 1


def test_making_a_town_anew_keeps_what_the_user_settled():
    save_scenario(imported(two_lines())[0], "town.toml")
    town = load_scenario("town.toml")
    own = town.duties[0].model_copy(update={"trips": town.duties[0].trips[:-1]})
    edits = {
        "vehicles": [{"name": "bus", "battery_kwh": 2000, "curve": [[0, 200], [1, 100]]}],
        "sites": [{"name": "Depot", "site_limit_kw": 900}, {"name": town.sites[1].name, "chargers": 7}],
        "duties": [own.model_dump()],
        "costs": {"waiting_per_h": 5},
    }
    edited = load_scenario({"extends": "town.toml", **edits})
    remade = remake_town(edited)
    assert (remade.vehicles, remade.costs, remade.duties[0]) == (edited.vehicles, edited.costs, own)
    assert (remade.sites[0].site_limit_kw, remade.sites[1:]) == (900, edited.sites[1:2])
    assert describe(remade)["trips"] == describe(edited)["trips"] and remake_town(remade) == remade
    with pytest.raises(InputError, match=r"no \[imported\] table"):
        remake_town(load_scenario("town"))


def test_a_town_that_is_made_anew_loses_no_trip_and_gains_those_that_it_can_power():
    source = long_way().run("2", "T A T", [420])
    small, large = (imported(source, battery_kwh=kwh)[0] for kwh in (12, 350))
    assert remake_town(with_values(small, {"vehicles.bus.battery_kwh": 350})) == large
    assert describe(remake_town(with_values(large, {"vehicles.bus.battery_kwh": 12})))["trips"] == 33


@pytest.mark.parametrize(
    ("first", "last", "saturdays", "routes", "days"),
    [
        ("20270101", "20271231", 0, None, 261),
        ("20270104", "20270124", 0, None, 261),
        ("20270104", "20991231", 0, None, 261),
        ("20270101", "20271231", 10, None, 261 + 52 / 2),
        ("20270101", "20271231", 10, ["1"], 261),
        ("20270101", "20271231", 60, None, 261 + 52 * 3),
    ],
)
def test_a_year_has_the_calendar_s_days_by_how_much_runs_on_each(first, last, saturdays, routes, days):
    source = Feed().run("1", OUT, range(400, 600, 10), service="week")
    source.run("2", OUT, range(400, 400 + 10 * saturdays, 10), service="saturday")
    source.calendar = [f"week,1,1,1,1,1,0,0,{first},{last}", f"saturday,0,0,0,0,0,1,0,{first},{last}"]
    town, _, notes = imported(source, routes=routes)
    assert town.equipment.days_per_year == days and f"A year has {days:g} such days" in notes
