"""What a sweep says to buy: the equipment's cost, shares of the scenario's own values, and the service target."""

import csv
import json
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import pytest
from pytest import approx

import tests.city_support as city_support
from ebus_gym import InputError, load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import Case, Day, Failure, Results, ServiceTarget, run_sweep, summarize_sweep
from ebus_gym.experiments.sweep import answer_tables
from ebus_gym.experiments.sweep.cases import FURTHER_SEEDS
from ebus_gym.plots import plot_sweep, plot_sweep_map
from ebus_gym.scenario import import_city, save_scenario, with_values
from tests.imports.town.test_city_import import two_lines
from tests.support import FULL, short

FREE = dict.fromkeys(("bus", "battery_per_kwh", "charger_per_kw", "site", "grid_per_kw"), 0)
TEN_A_CHARGER = FREE | {"charger_per_kw": 1, "charger_years": 30, "interest": 0, "days_per_year": 1}
"""On `paper`, whose chargers have 300 kW."""
LUCK = (0, 40, -40)
KEY = "terminal.chargers"


def yearly(scenario):
    return scenario.equipment.per_year(scenario.purchases())


def repaid(price, years, interest=0.04):
    """The yearly payment whose present values sum to the price."""
    return price / sum((1 + interest) ** -year for year in range(1, years + 1))


def two_sites(**sections):
    stop = {"name": "B", "places": ["B"], "chargers": 5, "charger_power_kw": 100, "site_limit_kw": 300}
    unbuilt = {"name": "C", "places": ["C"], "chargers": 0, "site_limit_kw": 50}
    return city_support.quiet(["06:00"], ["06:00"], sites=[stop, unbuilt], **sections)


def test_a_town_has_prices_by_default_and_pays_for_the_sites_that_it_builds():
    assert yearly(two_sites()) == approx(
        {
            "buses": repaid(2 * 420_000, 14),
            "batteries": repaid(200 * 250, 7),
            "chargers": repaid((360 + 500) * 940, 20),
            "sites": repaid(2 * 62_500, 50),
            "grid": repaid((360 + 300) * 158, 50),
        }
    )
    assert yearly(two_sites(equipment={"interest": 0}))["buses"] == approx(2 * 30_000)


def test_each_bus_pays_for_the_battery_of_its_own_type():
    town = city_support.random_town(1003)
    kwh = {vehicle.name: vehicle.battery_kwh for vehicle in town.vehicles}
    assert town.purchases().battery_kwh == sum(kwh[duty.vehicle] for duty in town.duties)


def test_a_terminal_scenario_prices_its_equipment_only_if_it_says_so():
    plain, priced = load_scenario("paper"), load_scenario({"extends": "paper", "equipment": {"bus": 1000}})
    assert "equipment" not in plain.model_dump()
    assert priced.purchases() == (11, 11 * 264, 1, 300, 1, 300) and yearly(priced)["buses"] == approx(repaid(11e3, 14))
    for scenario in (plain, priced):
        save_scenario(scenario, "s.toml", overwrite=True)
        assert load_scenario("s.toml") == scenario
    with pytest.raises(InputError, match=r"add an \[equipment\] table"):
        with_values(plain, {"equipment.interest": 0.1})


@pytest.mark.parametrize(
    ("share", "chargers"), [("50%", [1, 3, 0]), ("1%", [1, 1, 0]), ("0%", [0, 0, 0]), ("150 %", [2, 8, 0])]
)
def test_a_share_of_a_count_is_rounded_but_never_to_none(share, chargers):
    assert [site.chargers for site in with_values(two_sites(), {"sites.*.chargers": share}).sites] == chargers


def test_a_share_is_of_the_scenario_as_it_was_given():
    changes = {"sites.*.chargers": 9, "sites.*.site_limit_kw": "50%", "vehicles.*.battery_kwh": "12.5%", "name": "5%"}
    town = with_values(two_sites(), changes)
    assert [site.site_limit_kw for site in town.sites] == [180, 150, 25]
    assert (town.vehicles[0].battery_kwh, town.name) == (12.5, "5%")
    network = with_values(short(), {"terminal.site_limit_kw": "50%", "randomize.demand.2": "150%"})
    assert (network.terminal.site_limit_kw, network.randomize.demand) == (150, (1, 1.5))
    with pytest.raises(InputError, match="a share needs a number"):
        with_values(two_sites(), {"vehicles.*.capacity": "50%"})


def case(chargers, extra=0, other=None, further=(), **metrics):
    """A day costs 100, its luck and `extra`, which may be by seed. There None is a failed day.

    `further` has the metrics of the first days that confirm it. The others are sound.
    """
    values = {KEY: chargers} | (other or {})
    results = Results(with_values(short(equipment=TEN_A_CHARGER), values), FULL)
    for seed, own in enumerate(extra if isinstance(extra, tuple) else [extra] * 3):
        cost = 100 + LUCK[seed] + (own or 0)
        figures = {"total_cost": cost, "service_cost": cost, "charging_cost": 0, "min_soc": 0.2} | metrics
        results.add("fcfs", seed, Failure("no") if own is None else Day(seed, figures, 1.0, {}))
    later = Results(results.scenario, FULL)
    for seed, own in zip_longest(FURTHER_SEEDS, further, fillvalue={}):
        later.add("fcfs", seed, Day(seed, {"total_cost": 100, "min_soc": 0.2} | own, 1.0, {}))
    return Case(values, results, further=later)


def chosen(*cases, **target):
    """The chargers of the cheapest, and of those within its noise."""
    (answer,) = summarize_sweep(cases, ServiceTarget(**target))["answers"]
    return answer["values"] and answer["values"][KEY], [other["values"][KEY] for other in answer["within_noise"]]


def test_more_is_no_longer_always_better():
    cases = case(1, 30), case(2, 5), case(3, 0)
    assert chosen(*cases) == (2, [])
    assert summarize_sweep(cases)["answers"][0]["year"]["cost"] == approx(20 + 105)


def test_the_noise_is_that_of_the_paired_days():
    assert chosen(case(1, (9, 15, 12)), case(2), case(3, (0, 1, -1))) == (2, [1])
    assert chosen(case(1, 10), case(2)) == (1, [2])


def test_combinations_with_more_days_are_compared_on_those_that_all_have():
    assert chosen(case(1, (0, 0)), case(2, (0, 0, -50)))[0] == 1


@pytest.mark.parametrize(
    ("metrics", "target", "missed"),
    [
        ({"punctuality": 0.88}, {}, ["punctuality"]),
        ({"punctuality": 0.895}, {}, []),
        ({"punctuality": 0.5}, {"min_punctuality": 0.5}, []),
        ({"min_soc": -0.1}, {}, ["stranded"]),
        ({"stranded": 0.5, "min_soc": 0}, {"max_stranded": 0.5}, []),
        ({"min_soc": 0.09}, {"min_soc": 0.1}, ["lowest charge"]),
        ({"worst_shortfall": 0.02}, {}, ["shortfall"]),
        ({"worst_shortfall": 0.02}, {"max_shortfall": 0.02}, []),
        ({"next_day_margin": -0.05}, {}, ["reserve"]),
        ({"further": [{"stranded": 1}]}, {}, ["stranded on further days"]),
        ({"further": [{"worst_shortfall": 0.02}] * 3}, {}, []),
        ({"further": [{"worst_shortfall": 0.02}] * 4}, {}, ["shortfall on further days"]),
        ({"extra": (0, 0, None)}, {}, ["failed days"]),
    ],
)
def test_only_what_meets_the_target_can_be_the_answer(metrics, target, missed):
    cases = case(1, **{"punctuality": 0.9} | metrics), case(2, punctuality=0.9)
    assert summarize_sweep(cases, ServiceTarget(**target))["cases"][0]["agents"]["fcfs"]["misses"] == missed
    assert chosen(*cases, **target)[0] == (2 if missed else 1)


def test_it_says_so_where_nothing_meets_the_target_or_one_day_shows_no_noise():
    assert "none meets it" in answer_tables(summarize_sweep([case(1, min_soc=0)]))[0].rows[0]
    assert "no interval" in answer_tables(summarize_sweep([case(1, (0,)), case(2, (0,))]))[1].title


def test_what_cannot_be_bought_gets_an_answer_for_each_value():
    extras = {(1, 0.1): 0, (2, 0.1): 0, (1, 0.5): 90, (2, 0.5): 50}
    summary = summarize_sweep([case(n, extra, {"traffic.sigma": sigma}) for (n, sigma), extra in extras.items()])
    assert [(x["conditions"], x["values"][KEY]) for x in summary["answers"]] == [
        ({"traffic.sigma": 0.1}, 1),
        ({"traffic.sigma": 0.5}, 2),
    ]
    assert plot_sweep(summary).axes[0].get_ylabel() == "Cost a year, thousands"
    assert len(plot_sweep_map(summary).axes[0].patches) == 2


@pytest.mark.usefixtures("blank_figures")
def test_a_town_s_sweep_opens_with_its_answer_and_takes_a_new_target_without_playing(cli):
    save_scenario(city_support.quiet(["06:00"], ["06:00"], site={"chargers": 2}), "t.toml")
    varied = ("--vary", "sites.*.chargers=100%,0%,50%", "--vary", "vehicles.*.battery_kwh=30%,100%")
    command = ("sweep", "--scenario", "t.toml", *varied, "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "o")

    def answer():
        rows = csv.DictReader(Path("o/sweep.csv").read_text("utf-8").splitlines())
        return [(row["total_chargers"], row["vehicles.*.battery_kwh"]) for row in rows if row["answer"] == "cheapest"]

    assert cli(*command).out.startswith("The cheapest that gives") and answer() == [("1", "30%")]
    page = Path("o/report.html").read_text("utf-8")
    assert page.index("The cheapest that gives") < page.index("<img")
    assert "Days: 12/12" in cli(*command, "--min-soc", 0.5).err.splitlines()[0] and answer() == [("1", "100%")]
    assert json.loads(cli("report", "o", "--json").out)["answers"][0]["target"]["min_soc"] == 0.5
    assert "min_punctuality should be less than or equal to 1" in cli(*command, "--min-punctuality", 80, expect=2).err


def test_no_verdict_comes_from_days_that_were_not_played():
    stopped, unconfirmed = replace(case(2), planned_days=10), replace(case(1), further=None)
    summaries = summarize_sweep([case(1), stopped]), summarize_sweep([unconfirmed, case(2)])
    assert [(x["answers"][0]["verdict"], x["answers"][0]["values"]) for x in summaries] == [
        ("unfinished", None),
        ("unconfirmed", None),
    ]


def test_a_year_has_its_service_days_and_a_demand_charge_on_every_day():
    own = case(1, other={"equipment.days_per_year": 261}, charging_cost=30, peak_cost=10)
    year = summarize_sweep([own])["answers"][0]["year"]
    assert (year["charging"], year["service"]) == approx((261 * 20 + 365 * 10, 261 * 70))


def swept(town, vary):
    cases = run_sweep(town, vary, {"fcfs": AgentSpec.resolve("fcfs")}, range(5000, 5002), workers=0)
    return cases, summarize_sweep(cases)


def test_one_short_bus_among_many_full_ones_misses_the_target():
    """It comes home with 20 kWh and has 23 hours, in which 3 kW are too little. The others use 1 kWh."""
    patterns = [{"name": "far", "km": [0, 40, 80]}, {"name": "near", "km": [0, 0.5, 1]}]
    town = city_support.quiet(["06:00 far"], *[["06:00 near"]] * 19, patterns=patterns, site={"chargers": 20})
    summary = swept(town, {"sites.A.charger_power_kw": [3, 4]})[1]
    assert summary["cases"][0]["agents"]["fcfs"]["misses"] == ["shortfall"]
    assert summary["answers"][0]["values"] == {"sites.A.charger_power_kw": 4}


def test_an_imported_town_gets_the_fleet_of_an_import_with_each_battery():
    path = two_lines().write()
    town = import_city(path).scenario
    vary = {"vehicles.bus.battery_kwh": [120, 900], f"sites.{town.sites[1].name}.chargers": [3]}
    cases, summary = swept(town, vary)
    wanted = [import_city(path, battery_kwh=kwh).scenario for kwh in (120, 900)]
    assert [case.results.scenario.duties for case in cases] == [own.duties for own in wanted]
    assert [case["buses"] for case in summary["cases"]] == [len(own.duties) for own in wanted]
    assert len(wanted[0].duties) > len(wanted[1].duties) and not summary["fixed_duties"]


def test_a_sweep_with_no_prices_says_how_to_get_them():
    summary = summarize_sweep([Case({KEY: 1}, Results(short(), FULL))])
    assert summary["answers"] == [] and "[equipment]" in answer_tables(summary)[-1].title
