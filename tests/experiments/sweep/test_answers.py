"""What a sweep concludes: the cost of equipment, what to buy, and what control saves."""

from dataclasses import replace
from itertools import zip_longest

import pytest
from pytest import approx

import tests.city_support as city_support
from ebus_gym import InputError, load_scenario
from ebus_gym.experiments import Case, Day, Failure, Results, ServiceTarget, run_sweep, summarize_sweep
from ebus_gym.experiments.sweep import answer_tables, purchase_tables, sweep_tables, sweep_verdict
from ebus_gym.experiments.sweep.cases import FURTHER_SEEDS
from ebus_gym.plots import plot_sweep, plot_sweep_map
from ebus_gym.scenario import save_scenario, with_values
from tests.experiments.support import specs, two_sites
from tests.support import FULL, short

FREE = dict.fromkeys(("bus", "battery_per_kwh", "charger_per_kw", "site", "grid_per_kw"), 0)
TEN_A_CHARGER = FREE | {"charger_per_kw": 1, "charger_years": 30, "interest": 0, "days_per_year": 1}
"""On `paper`, whose chargers have 300 kW."""
LUCK = (0, 40, -40)
"""By seed, for every agent. It hides all differences below, unless days are paired."""
KEY = "terminal.chargers"


# The cost of equipment


def yearly(scenario):
    return scenario.equipment.per_year(scenario.purchases())


def repaid(price, years, interest=0.04):
    """The yearly payment whose present values sum to the price."""
    return price / sum((1 + interest) ** -year for year in range(1, years + 1))


def test_a_town_has_prices_by_default_and_pays_for_the_sites_that_it_builds():
    assert yearly(two_sites()) == approx(
        {
            "buses": repaid(2 * 420_000, 14),
            "batteries": repaid(200 * 250, 7),
            "chargers": repaid((360 + 500) * 940, 20),
            "sites": repaid(2 * 62_500, 50),
            "grid": repaid((360 + 300) * 158, 50),
            "drivers": 0,
        }
    )
    assert yearly(two_sites(equipment={"interest": 0}))["buses"] == approx(2 * 30_000)


def test_each_bus_pays_for_the_battery_of_its_own_type():
    town = city_support.random_town(1003)
    kwh = {vehicle.name: vehicle.battery_kwh for vehicle in town.vehicles}
    assert town.purchases().battery_kwh == sum(kwh[duty.vehicle] for duty in town.duties)


def test_a_terminal_scenario_prices_its_equipment_only_if_it_says_so():
    plain, priced = load_scenario("paper"), load_scenario({"extends": "paper", "equipment": {"bus": 1000}})
    assert plain.equipment is None
    assert priced.purchases() == (11, 11 * 264, 1, 300, 1, 300, 0)
    assert yearly(priced)["buses"] == approx(repaid(11e3, 14))
    for scenario in (plain, priced):
        save_scenario(scenario, "s.toml", overwrite=True)
        assert load_scenario("s.toml") == scenario
    with pytest.raises(InputError, match=r"add an \[equipment\] table"):
        with_values(plain, {"equipment.interest": 0.1})


# What to buy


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


def told(*cases, **target):
    return sweep_verdict(summarize_sweep(cases, ServiceTarget(**target)))


@pytest.mark.parametrize(
    ("cases", "words"),
    [
        (
            [(1, 30), (2, 5), (3, 0)],
            "For the agent fcfs, buy 11 buses, 2 chargers and 600 kW from the grid (terminal.chargers = 2): "
            "at 125 ± 99 EUR a year, it is the cheapest combination that meets the service target.",
        ),
        ([(1, 0)], "it is the only combination that meets the service target."),
        ([(1, 10), (2, 0)], "it ties as the cheapest combination that meets the service target."),
        ([(1, (9, 15, 12)), (2, 0)], "; but its lead on 1 other is within the noise."),
        ([(1, (0,)), (2, (0,))], "; but that cost is from one day."),
        ([(1, (0, 0, None)), (2, 0)], "; but 1 other had failed days, and so could not win."),
        ([(1, (None,))], "no answer, as days failed in each combination that might meet the service target."),
    ],
)
def test_the_first_sentence_says_what_to_buy_and_what_that_rests_on(cases, words):
    assert told(*(case(*own) for own in cases))[0].endswith(words)


def test_the_advice_tells_of_a_cheaper_combination_that_misses_by_a_hair():
    cases = [case(n, punctuality=share) for n, share in ((1, 0.5), (2, 0.8997), (3, 0.9002), (4, 0.95))]
    assert told(*cases, min_punctuality=0.9)[1] == (
        "It runs 90.020% on time, where the target is 90%. "
        "The runner-up, terminal.chargers = 4, meets the target too, and costs 10.0 ± 0.0 EUR a year more. "
        "It would save 10.0 ± 0.0 EUR a year to choose terminal.chargers = 2, "
        "but that misses “At least 90% on time” by 0.030 points."
    )
    summary = summarize_sweep(cases, ServiceTarget(min_punctuality=0.9))
    cells = ["At least 90% on time", "90.020% (0.020 to spare)", "95.0% (5.0 to spare)", "89.970% (misses by 0.030)"]
    assert cells in answer_tables(summary)[0].rows
    bought, costs = purchase_tables(summary)
    assert ["Chargers of 300 kW", "3"] in bought.rows
    assert costs.rows == [["Chargers", "30"], ["Service", "100"], ["Total", "130"]]


def test_where_nothing_meets_the_target_the_nearest_is_named():
    assert told(case(1, min_soc=0.02), case(2, min_soc=0.09), min_soc=0.1) == [
        "For the agent fcfs, no combination meets the service target.",
        "The nearest is terminal.chargers = 2, which misses “A lowest charge of at least 10%” by 1.0 points.",
    ]
    assert told(case(1, further=[{"stranded": 3}]))[1].endswith("buses a day” by 0.020 or more, on the further days.")


def test_without_prices_the_first_sentence_names_the_cheapest_day_and_its_faults():
    assert sweep_verdict(summary_of({1: (5, ("flat", 0, 0)), 2: (5, 0)})) == [
        "The lowest mean cost a day is 100 EUR over 3 days, for ours with terminal.chargers = 1, in a tie with 1 "
        "other; but ours ran a battery flat on 1 day, and the equipment has no prices, so this does not say "
        "what to buy."
    ]


def test_what_cannot_be_bought_gets_an_answer_for_each_value():
    extras = {(1, 0.1): 0, (2, 0.1): 0, (1, 0.5): 90, (2, 0.5): 50}
    summary = summarize_sweep([case(n, extra, {"traffic.sigma": sigma}) for (n, sigma), extra in extras.items()])
    assert [(x["conditions"], x["values"][KEY]) for x in summary["answers"]] == [
        ({"traffic.sigma": 0.1}, 1),
        ({"traffic.sigma": 0.5}, 2),
    ]
    assert plot_sweep(summary).axes[0].get_ylabel() == "Cost a year, thousands, EUR"
    assert len(plot_sweep_map(summary).axes[0].lines) == 2  # the frames of the answers
    assert sweep_verdict(summary)[0].startswith("For the agent fcfs with traffic.sigma = 0.1, buy 11 buses, 1 charger")


def test_no_verdict_comes_from_days_that_were_not_played():
    stopped, unconfirmed = replace(case(2), planned_days=10), replace(case(1), further=None)
    summaries = summarize_sweep([case(1), stopped]), summarize_sweep([unconfirmed, case(2)])
    assert [(x["answers"][0]["verdict"], x["answers"][0]["values"]) for x in summaries] == [
        ("unfinished", None),
        ("unconfirmed", None),
    ]
    assert all("there is no answer yet" in sweep_verdict(summary)[0] for summary in summaries)


def test_a_year_has_its_service_days_and_a_demand_charge_on_every_day():
    own = case(1, other={"equipment.days_per_year": 261}, charging_cost=30, peak_cost=10)
    year = summarize_sweep([own])["answers"][0]["year"]
    assert (year["charging"], year["service"]) == approx((261 * 20 + 365 * 10, 261 * 70))


def test_one_short_bus_among_many_full_ones_misses_the_target():
    """It comes home with 20 kWh and has 23 hours, in which 3 kW are too little. The others use 1 kWh."""
    patterns = [{"name": "far", "km": [0, 40, 80]}, {"name": "near", "km": [0, 0.5, 1]}]
    town = city_support.quiet(["06:00 far"], *[["06:00 near"]] * 19, patterns=patterns, site={"chargers": 20})
    vary = {"sites.A.charger_power_kw": [3, 4]}
    summary = summarize_sweep(run_sweep(town, vary, specs("fcfs"), range(5000, 5002), workers=0))
    assert summary["cases"][0]["agents"]["fcfs"]["misses"] == ["shortfall"]
    assert summary["answers"][0]["values"] == {"sites.A.charger_power_kw": 4}


def test_a_sweep_with_no_prices_says_how_to_get_them():
    summary = summarize_sweep([Case({KEY: 1}, Results(short(), FULL))])
    assert summary["answers"] == [] and "[equipment]" in answer_tables(summary)[-1].title


def test_the_limit_on_stranding_counts_buses_on_the_terminal_model_too_and_is_worded_so():
    summary = summarize_sweep(
        [case(1, stranded=3, min_soc=0), case(2, stranded=2, min_soc=0)], ServiceTarget(max_stranded=2)
    )
    assert summary["answers"][0]["values"] == {KEY: 2}
    assert sweep_verdict(summary)[0].endswith("; but it strands 2 buses a day, as the target allows.")


# What control saves


def summary_of(extra_costs, key="terminal.chargers", seeds=3):
    """By value and agent: what it costs above 100, or that by seed. There "flat" and "failed" spoil a day."""
    cases = []
    for value, agents in extra_costs.items():
        results = Results(short(), FULL)
        for name, extra in zip(("fcfs", "ours"), agents, strict=True):
            for seed, own in enumerate(extra if isinstance(extra, tuple) else [extra] * seeds):
                cost = 100 + LUCK[seed] + (0 if isinstance(own, str) else own)
                day = Day(seed, {"total_cost": cost, "min_soc": -0.1 if own == "flat" else 0.2}, 1.0, {})
                results.add(name, seed, Failure("no") if own == "failed" else day)
        cases.append(Case({key: value}, results))
    return summarize_sweep(cases)


@pytest.mark.parametrize(
    ("extra_costs", "saved"),
    [
        pytest.param({1: (5, -1), 2: (0, -5)}, [(2, 1)], id="fcfs needs it"),
        pytest.param({1: (5, (3, -2, 1)), 2: (0, -5)}, [], id="the agent may be dearer, within the interval"),
        pytest.param({1: (9, 0), 2: (5, 0), 3: (0, 0)}, [(2, 1), (3, 1)], id="the least"),
        pytest.param({1: (5, 0), 2: (0, 0), 4: (0, 0)}, [(2, 1)], id="only what fcfs needs"),
        pytest.param({1: ("flat", 0), 2: (0, 0)}, [], id="fcfs runs flat at no extra cost"),
        pytest.param({1: (0, -5), 2: (0, -5), 4: (0, -5)}, [], id="idle chargers"),
        pytest.param({1: (1e-12, -5), 2: (0, -5)}, [], id="rounding"),
        pytest.param({1: ((9, -2, 5), -5), 2: (0, -5)}, [], id="fcfs is dearer within the interval"),
        pytest.param({1: (9, 2), 2: (0, -5)}, [], id="the agent is dearer too"),
        pytest.param({1: (9, (0, 0, "flat")), 2: (0, 0)}, [], id="the agent runs flat"),
        pytest.param({1: (9, (0, 0, "failed")), 2: (0, 0)}, [], id="the agent fails"),
        pytest.param({1: ((0, 0, "failed"), 0), 2: (0, 0)}, [], id="a failure of fcfs shows no need"),
        pytest.param({1: (9, 0), 2: ((0, 0, "flat"), 0)}, [], id="the reference runs flat"),
        pytest.param({1: (9, 0), 2: ("failed", 0)}, [], id="no reference"),
    ],
)
def test_control_saves_only_what_fcfs_cannot_do_without(extra_costs, saved):
    summary = summary_of(extra_costs)
    assert [(x["values"]["terminal.chargers"], x["needs_only"]) for x in summary["savings"]] == saved
    assert ("Needs only" in sweep_tables(summary)[1].header) == bool(saved)


def test_the_saving_shows_both_differences_and_no_site_limit_is_the_largest():
    summary = summary_of({None: (0, 0), 300: (5, (-2, -4, -3))}, "terminal.site_limit_kw")
    expected = ["none", "100", "ours", "terminal.site_limit_kw = 300", "-3.0 ± 2.5", "+5.0 ± 0.0"]
    assert sweep_tables(summary)[1].rows == [expected]


def test_one_seed_gives_no_claim():
    summary = summary_of({1: (50, -5), 2: (0, -5)}, seeds=1)
    assert summary["savings"] == [] and "no interval" in sweep_tables(summary)[1].title
