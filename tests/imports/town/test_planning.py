"""Every duty can be powered, with few buses, sites and chargers, and a town can be made anew without its feed."""

import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import run_sweep, summarize_sweep
from ebus_gym.scenario import check_scenario, describe, import_city, remake_town, save_scenario, with_values
from tests.city_support import play
from tests.imports.feeds import KM, Feed, import_town, long_way, town_of, two_lines


@pytest.mark.parametrize(("battery_kwh", "sites"), [(2000, 0), (450, 1), (300, 2)])
def test_sites_are_the_fewest_that_keep_the_reserve(battery_kwh, sites):
    town, shown, _ = import_town(long_way(), battery_kwh=battery_kwh, charger_power_kw=150)
    day = play(town)
    assert (shown["buses"], [site["chargers"] for site in shown["sites"]]) == (1, [1] * (1 + sites))
    assert day.min_soc > 0.1 and day.shortfall_kwh == 0


def test_a_duty_that_no_site_can_power_is_split():
    town, shown, notes = import_town(long_way(), battery_kwh=200, sites=[])
    assert shown["buses"] > 1 and shown["trips"] == 32 and "1 of 1 duties were changed" in notes
    assert play(town).min_soc > 0.1


def test_a_long_trip_is_kept_and_gets_a_charger_at_its_far_end():
    source = Feed()
    source.places["Z"] = (1, 1 + 100 * KM)
    source.run("X", "T Z", [400, 800], link_min=90, block="x").run("X", "Z T", [600, 1000], link_min=90, block="x")
    town = town_of(source.write(), depot="T")
    assert describe(town)["trips"] == 4 and len(town.duties) == 1 and "Z" in [site.name for site in town.sites]


def busy_route(in_blocks):
    """Six buses drive 48 km in every two hours all day, with 3 minutes at each end."""
    source = Feed()
    source.places["Z"] = (1, 1 + 20 * KM)
    for bus in range(6):
        block, starts = f"b{bus}" * in_blocks, range(300 + 20 * bus, 1380, 120)
        source.run("1", "T Z", starts, link_min=57, block=block)
        source.run("1", "Z T", [x + 60 for x in starts], link_min=57, block=block)
    return source.write()


@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_spare_bus_and_a_charger_take_the_place_of_a_second_fleet_and_meet_the_target(in_blocks):
    town = town_of(busy_route(in_blocks))
    assert len(town.duties) == 7 and [site.chargers for site in town.sites[1:]] == [1]
    cases = run_sweep(town, {"name": ["own"]}, {"fcfs": AgentSpec.resolve("fcfs")}, range(5000, 5025), workers=0)
    assert summarize_sweep(cases)["answers"][0]["verdict"] == "confirmed"


def test_the_depot_has_the_fewest_chargers_that_fill_the_fleet():
    source = Feed().both_ways(starts=range(300, 1380, 5))
    town, shown, _ = import_town(source, sites=[], depot_power_kw=75)
    assert 1 < town.sites[0].chargers < shown["buses"] and play(town).shortfall_kwh == 0
    assert play(import_town(source, sites=[], depot_power_kw=75, depot_chargers=1)[0]).shortfall_kwh > 0


def test_the_depot_has_the_chargers_to_fill_the_standby_buses_too():
    """They wait 20 km from it."""
    path, options = busy_route(False), {"depot": "Z", "sites": [], "battery_kwh": 900, "depot_power_kw": 150}
    plain, town = town_of(path, **options), town_of(path, **options, standby=30)
    assert town.duties == plain.duties and town.sites[0].chargers > plain.sites[0].chargers
    assert play(town).shortfall_kwh == 0


def test_standby_buses_are_named_in_the_file_and_the_notes_and_stay_when_the_town_is_made_anew(cli):
    said = cli("scenario", "import-city", two_lines().write(), "--standby", 3, "-o", "town.toml").err
    town = load_scenario("town.toml")
    places = town.standby.places
    assert len(places) == 3 and all(f"{places.count(place)} at {place}" in said for place in places)
    assert f"a fleet of {len(town.duties)} here" in said and f"its {len(town.duties) + 3} bus(es)" in said
    assert remake_town(town) == town and check_scenario(town) == []
    large = with_values(town, {"vehicles.bus.battery_kwh": 2000})
    assert (remake_town(large).standby, len(remake_town(large).sites)) == (town.standby, 1)
    based = remake_town(with_values(large, {"standby.depot": town.sites[1].name}))
    assert [site.name for site in based.sites] == ["Depot", town.sites[1].name]


def test_a_sweep_varies_an_imported_town_s_standby_buses_together_with_its_batteries():
    town = import_town(two_lines(), standby=1)[0]
    cases = run_sweep(town, {"standby.buses": [0, 2], "vehicles.*.battery_kwh": [120, 900]}, {}, [], workers=0)
    towns = [case.results.scenario for case in cases]
    assert [own.purchases().buses - len(own.duties) for own in towns] == [0, 0, 2, 2]
    assert towns[0].duties == towns[2].duties != towns[1].duties == towns[3].duties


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


def test_a_town_with_a_year_is_made_anew_for_its_hardest_month():
    path = two_lines().write()
    mild, cold = (import_city(path, battery_kwh=120, temperature_c=degrees).scenario for degrees in (15, -20))
    year = {"start": "2023-01-01", "temperature_c": [15, -20, *[15] * 10]}
    remade = remake_town(load_scenario(mild.model_dump() | {"year": year}))
    assert (remade.duties, remade.sites) == (cold.duties, cold.sites) != (mild.duties, mild.sites)
    assert remade.weather == mild.weather


def test_making_a_town_anew_keeps_what_the_user_settled():
    save_scenario(import_town(two_lines())[0], "town.toml")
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
    small, large = (import_town(source, battery_kwh=kwh)[0] for kwh in (12, 350))
    assert remake_town(with_values(small, {"vehicles.bus.battery_kwh": 350})) == large
    assert describe(remake_town(with_values(large, {"vehicles.bus.battery_kwh": 12})))["trips"] == 33
