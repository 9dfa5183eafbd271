"""What a year costs in a sweep, held against bills that are worked out here from the sites' meters."""

import datetime
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import tests.city_support as city_support
from ebus_gym import InputError
from ebus_gym.experiments import ServiceTarget, run_day, run_sweep, summarize_sweep
from ebus_gym.experiments.sweep import answer_tables
from ebus_gym.plots import plot_sweep
from ebus_gym.scenario import date_of, import_city, save_scenario, with_values
from tests.experiments.support import FCFS, rows, specs
from tests.imports.feeds import two_lines

SUMMER, PLUG = [6, 7, 8, 9], {"sites.A.plug_s": [0]}
TEMPERATURES = [0, -10, 0, 5, 10, 15, 20, 20, 15, 10, 5, 0]
NEVER_MET = ServiceTarget(min_soc=1)
"""It spares a sweep its further days."""


def price(date, hour):
    return -0.02 if date.weekday() > 4 else date.month / 100 + hour / 1000


def billed_town(start="2023-01-01", **sections):
    """The depot A has the town's demand charges, and the site B its own."""
    prices = [{"months": [m], "per_kwh": [m / 100 + hour / 1000 for hour in range(24)]} for m in range(1, 13)]
    prices.append({"days": "weekends", "per_kwh": [-0.02]})
    charges = [
        {"per_kw_month": 20, "start": "16:00", "end": "21:00", "months": SUMMER, "days": "weekdays"},
        {"per_kw": 0.4, "start": "23:00", "end": "02:00", "days": "weekends"},
    ]
    own = {"name": "B", "places": ["B"], "peak_per_kw": 0, "demand_charges": [{"per_kw_month": 7}]}
    return city_support.quiet(
        ["06:00", "16:30"],
        ["22:00 out", "23:10 back"],
        patterns=[
            {"name": name, "stops": list(stops), "due_s": [0, 600], "km": [0, 15], "timepoints": []}
            for name, stops in (("out", "AB"), ("back", "BA"))
        ],
        sites=[own],
        costs={"peak_per_kw": 0.1, "demand_charges": charges},
        energy={"sigma": 0.1},
        year={"start": start, "temperature_c": TEMPERATURES, "temperature_spread_c": 4, "prices": prices},
        **sections,
    )


def utility_bill(town, seeds):
    """The energy and the demand charges of a year in which each date is played once."""
    meters = {date_of(town, seed): run_day(town, FCFS, seed, trace=True).trace.site_quarter_kw for seed in seeds}
    energy = sum(kw[:, x].sum() / 4 * price(date, x // 4) for date, kw in meters.items() for x in range(96))
    demand = 0
    for month in range(1, 13):
        days = [kw for date, kw in meters.items() if date.month == month]
        weekdays = [kw for date, kw in meters.items() if date.month == month and date.weekday() < 5]
        weekends = [kw for date, kw in meters.items() if date.month == month and date.weekday() > 4]
        demand += 0.1 * len(days) * max(kw[0].max() for kw in days) + 7 * max(kw[1].max() for kw in days)
        demand += 20 * max(kw[0, 64:84].max() for kw in weekdays) * (month in SUMMER)
        demand += 0.4 * len(weekends) * max(max(*kw[0, 92:], *kw[0, :8]) for kw in weekends)
    return energy, demand


@cache
def swept(town, days):
    return run_sweep(town, PLUG, specs("fcfs"), range(days), target=NEVER_MET, workers=0)[0]


def year_of(case):
    return summarize_sweep([case])["cases"][0]["agents"]["fcfs"]["year"]


def with_days(case, days):
    return replace(case, results=replace(case.results, days={"fcfs": days}), planned_days=len(days))


def changed(case, seeds, **metrics):
    days = case.results.days["fcfs"]
    return with_days(case, days | {x: replace(days[x], metrics=days[x].metrics | metrics) for x in seeds})


# The bill


def test_by_default_a_sweep_gives_the_utility_s_bill_of_a_whole_leap_year(cli):
    save_scenario(town := billed_town("2023-07-01"), "t.toml")
    command = ("sweep", "--scenario", "t.toml", "--vary", "sites.A.plug_s=0", "--agents", "fcfs", "--workers", 1)
    out = cli(*command, "--first-seed", 0, "--out", "s").out
    (answer,) = json.loads(cli("report", "s", "--json").out)["answers"]
    energy, demand = utility_bill(town, range(366))
    assert (answer["year"]["charging"], answer["year"]["demand_charges"]) == approx((energy + demand, demand))
    assert answer["year"]["cost"] == approx(answer["year"]["equipment"] + answer["year"]["service"] + energy + demand)
    assert demand > 1.1 * 366 * float(rows("s/sweep.csv")[0]["peak_cost"])
    assert "366 service days" in out and "estimate" not in out and "hard days are in February" in out
    further = json.loads(Path("s/summary.json").read_text())["cases"][0]["agents"]["fcfs"]["further"]["episodes"]
    assert len(further) == 150 and {day["date"] // 100 for day in further} == {202402}


def test_fewer_service_days_take_less_energy_but_pay_all_demand_charges():
    whole = swept(billed_town(), 365)
    fewer = replace(whole, results=replace(whole.results, scenario=billed_town(equipment={"days_per_year": 73})))
    energy = year_of(whole)["charging"] - (demand := year_of(whole)["demand_charges"])
    assert year_of(fewer)["charging"] == approx(energy / 5 + demand)


def test_a_second_year_is_averaged_with_the_first_and_raises_no_peak():
    first = swept(billed_town(), 365)
    days = first.results.days["fcfs"]
    doubled = {x + 365: replace(day, metrics=doubled_peaks(day.metrics)) for x, day in days.items()}
    begun = {seed: doubled[seed] for seed in range(365, 400)}
    demand = [year_of(with_days(first, days | more))["demand_charges"] for more in ({}, begun, doubled)]
    assert demand == approx([demand[0], demand[0], 1.5 * demand[0]])


def doubled_peaks(metrics):
    return {key: 2 * x if key.startswith("peak_kw/") else x for key, x in metrics.items()}


def test_without_a_year_every_window_is_charged_on_all_days():
    """Each trip takes 20 kWh, which are 80 kW for a quarter hour."""
    costs = {"peak_per_kw": 0.3, "demand_charges": [{"per_kw": 0.5, "start": "12:00", "end": "18:00"}]}
    town = city_support.quiet(["06:00", "13:00"], costs=costs, equipment={"days_per_year": 261})
    assert year_of(swept(town, 1))["charging"] == approx(261 * 40 * 0.1 + 365 * 80 * (0.3 + 0.5))


# Fewer days than a year


def test_fewer_days_weigh_each_month_by_its_length_and_are_called_an_estimate():
    prices = [{"months": [month], "per_kwh": [month]} for month in range(1, 13)]
    town = city_support.quiet(["06:00"], costs={"peak_per_kw": 0.5}, year={"prices": prices})
    months = [(datetime.date(2023, 1, 1) + datetime.timedelta(day)).month for day in range(365)]
    assert year_of(swept(town, 25))["charging"] == approx(20 * sum(months) + 365 * 0.5 * 80)
    notes = [table.title for table in answer_tables(summarize_sweep([swept(town, 25)]))]
    assert any("an estimate, as up to 340 of its dates were not played" in text for text in notes)


@pytest.mark.parametrize(("days", "gap"), [(3, "no day in February,"), (30, "on which peak_kw/A/2: 23:00-02:00 is")])
def test_days_that_leave_out_a_month_or_a_charge_are_refused_with_the_number_that_will_do(days, gap):
    with pytest.raises(InputError, match=gap) as refusal:
        run_sweep(billed_town(), PLUG, specs("fcfs"), range(days), out="s", workers=0)
    enough = int(str(refusal.value).split(" seeds in a row")[0].split()[-1])
    assert year_of(swept(billed_town(), enough)) and not Path("s").exists()
    with pytest.raises(InputError, match="cannot tell"):
        swept(billed_town(), enough - 1)


def test_a_sweep_that_stopped_early_shows_no_year_s_cost():
    whole = swept(billed_town(), 365)
    stopped = replace(with_days(whole, {0: whole.results.days["fcfs"][0]}), planned_days=365)
    summary = summarize_sweep([stopped])
    assert year_of(stopped) is None and summary["answers"][0]["verdict"] == "unfinished"
    assert not len(plot_sweep(summary).axes[0].lines[0].get_ydata())


def test_a_combination_that_played_more_days_is_not_dearer_for_their_peaks():
    whole = replace(swept(billed_town(), 365), values={"sites.A.chargers": 1}, play_further=None)
    days = whole.results.days["fcfs"]
    part = changed(with_days(whole, {x: days[x] for x in range(120)}), range(120), service_cost=0.01)
    cases = [replace(part, values={"sites.A.chargers": 2}), whole]
    assert year_of(part)["cost"] < year_of(whole)["cost"]
    assert summarize_sweep(cases, ServiceTarget())["answers"][0]["candidate"] == whole.values


# The target


@pytest.mark.parametrize(
    ("month", "count", "metrics", "missed"),
    [
        (2, 1, {"next_day_margin": -0.1}, []),
        (2, 2, {"next_day_margin": -0.1}, ["reserve"]),
        (7, 2, {"next_day_margin": -0.1}, []),
        (7, 7, {"worst_shortfall": 0.1}, []),
        (7, 8, {"worst_shortfall": 0.1}, ["shortfall"]),
    ],
)
def test_the_hard_day_is_of_the_coldest_month_and_one_morning_in_50_may_be_short(month, count, metrics, missed):
    seeds = [seed for seed in range(365) if date_of(billed_town(), seed).month == month][:count]
    case = replace(changed(swept(billed_town(), 365), seeds, **metrics), play_further=None)
    assert summarize_sweep([case], ServiceTarget())["cases"][0]["agents"]["fcfs"]["misses"] == missed


# The keys


@pytest.mark.parametrize(
    ("key", "own"),
    [("weather.temperature_c", {"temperature_c": TEMPERATURES}), ("prices.1.per_kwh", {"prices": [{"per_kwh": [1]}]})],
)
def test_a_key_is_refused_only_if_the_year_takes_its_place(key, own):
    def sweep(year):
        town = city_support.quiet(["06:00"], year=year)
        return run_sweep(town, {key: [1, 9]}, specs("fcfs"), range(25), target=NEVER_MET, workers=0)

    with pytest.raises(InputError, match=f"would show nothing, as year.{next(iter(own))} takes its place"):
        sweep(own)
    assert np.ptp([year_of(case)["charging"] for case in sweep({})]) > 10


def test_an_imported_town_is_made_for_its_coldest_month_and_keeps_its_year():
    path = two_lines().write()
    town = with_values(import_city(path, battery_kwh=200).scenario, {"year": {"temperature_c": [15] * 12}})
    cases = run_sweep(town, {"year.temperature_c.2": [15, -25]}, specs("fcfs"), range(25), target=NEVER_MET, workers=0)
    mild, cold = (case.results.scenario for case in cases)
    assert cold.duties == import_city(path, battery_kwh=200, temperature_c=-25).scenario.duties != mild.duties
    assert (mild, cold.year.temperature_c[1], cold.weather) == (town, -25, town.weather)
    assert [len(answer["conditions"]) for answer in summarize_sweep(cases)["answers"]] == [1, 1]
