"""Demand windows and a town's year in logs, tables and stored days."""

import json
import re
from pathlib import Path

import pytest
from pytest import approx

import tests.city_support as city_support
from ebus_gym import load_scenario
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import load_results, run_day
from ebus_gym.plots import plot_site_power
from ebus_gym.scenario import date_of, save_scenario
from tests.city_support import CITY, DISPATCH
from tests.experiments.support import FCFS, rows

WINDOWS = [{"per_kw": 0.5, "start": "12:00", "end": "18:00"}, {"per_kw": 2, "start": "23:00", "end": "01:00"}]
YEAR = {
    "temperature_c": [-10, -5, 0, 5, 10, 15, 20, 20, 15, 10, 0, -5],
    "temperature_spread_c": 3,
    "prices": [{"months": [month], "per_kwh": [month / 100]} for month in range(1, 13)],
}


def two_peaks(**sections):
    """Each trip's 20 kWh are 80 kW for a quarter hour: two at 06:15, and one at 13:15."""
    costs = {"peak_per_kw": 0.3, "demand_charges": WINDOWS}
    return city_support.quiet(["06:00"], ["06:00"], ["13:00"], site={"chargers": 3}, costs=costs, **sections)


@pytest.fixture
def year_file():
    save_scenario(two_peaks(year=YEAR), "year.toml")
    return "year.toml"


def test_the_logs_give_each_window_its_peak_and_cost(cli):
    save_scenario(two_peaks(), "t.toml")
    assert json.loads(cli("run", "--scenario", "t.toml", "--out", "day", "--json").out)["peak_cost"] == approx(88)
    assert [list(row.values()) for row in rows("day/peaks.csv")] == [
        ["A", "peak_per_kw", "0.3", "06:15", "160.0", "48.0"],
        ["A", "1: 12:00-18:00", "0.5", "13:15", "80.0", "40.0"],
        ["A", "2: 23:00-01:00", "2.0", "", "0.0", "0.0"],
    ]
    sites = {row["time"]: (float(row["demand_per_kw"]), float(row["peak_cost"])) for row in rows("day/sites.csv")}
    assert [sites[time] for time in ("06:15", "13:15", "00:45")] == [(0.3, 48), (0.8, 40), (2.3, 0)]


def test_the_power_figure_names_each_window_s_peak_and_cost():
    texts = plot_site_power(city_support.play(two_peaks()).trace).axes[0].texts
    assert [text.get_text().strip() for text in texts] == ["80 kW: 40 EUR", "0 kW: 0 EUR"]


def test_run_plays_a_chosen_date_and_saves_the_town_of_that_day(cli, year_file):
    out = cli("run", "--scenario", year_file, "--date", "2023-07-12", "--seed", 3, "--out", "day").out
    assert out.startswith("With the agent fcfs, 2023-07-12, at 18 °C") and "peak_kw/" not in out
    assert {row["price_per_kwh"] for row in rows("day/sites.csv")} == {"0.07"}
    stored = json.loads(Path("day/run.json").read_text())["metrics"]
    assert run_day("day/scenario.toml", FCFS, 3).metrics["total_cost"] == stored["total_cost"]


def test_the_stranded_buses_are_those_of_the_chosen_date():
    town = city_support.quiet(["06:00"], vehicle={"battery_kwh": 23}, year=YEAR, operations={"max_reserve_wait_s": 0})
    summer = next(seed for seed in range(9) if date_of(town, seed).month in (5, 6))
    assert not run_day(town, FCFS, summer).flat_buses and run_day(town, FCFS, summer, date="2023-01-05").flat_buses


@pytest.mark.parametrize("command", [("run", "--scenario"), ("scenario", "bound")])
def test_a_date_that_cannot_be_played_is_refused(cli, year_file, command):
    assert "'2023-02-29' is no date" in cli(*command, year_file, "--date", "2023-02-29", expect=2).err
    assert "needs a town with a [year]" in cli(*command, "paper", "--date", "2023-02-28", expect=2).err


def test_show_and_check_give_the_figures_of_a_date_and_name_it(cli, year_file):
    shown, july = cli("scenario", "show", year_file), cli("scenario", "show", year_file, "--date", "2023-07-12")
    assert re.search(r"January +-10", shown.out)
    assert "its 2023-07-12, at 20 °C" in july.err and re.search(r"00:00 +0.07\n", july.out)
    assert json.loads(cli("scenario", "show", year_file, "--json").out)["year"]["temperature_c"][0] == -10
    save_scenario(two_peaks(weather={"temperature_c": -10}), "cold.toml")
    assert cli("scenario", "check", year_file, "--json").out == cli("scenario", "check", "cold.toml", "--json").out


def test_the_bound_is_that_of_a_date(cli, year_file):
    def price(*date):
        bound = json.loads(cli("scenario", "bound", year_file, *date, "--json").out)
        return bound["electricity_cost"] / bound["energy_kwh"]

    assert (price(), price("--date", "2023-07-12")) == approx((0.01, 0.07))


@pytest.mark.parametrize("env_id", [CITY, DISPATCH])
def test_stored_days_open_with_their_own_date_which_is_never_averaged(cli, year_file, env_id):
    days = ("--agents", "fcfs", "--seeds", 10, "--workers", 1)
    cli("benchmark", "--scenario", year_file, "--env", env_id, *days, "--out", "b")
    summary = json.loads(cli("report", "b", "--json").out)
    dates = [date_of(load_scenario(year_file), seed) for seed in EVALUATION_SEEDS[:10]]
    assert [row["date"] for row in rows("b/episodes.csv")] == list(map(str, dates))
    assert not [key for key in summary["agents"]["fcfs"]["mean"] if key == "date" or "/" in key]
    assert summary.get("bound") is None and (env_id != CITY or "each date has its own" in summary["why_no_bound"])
    page = Path("b/report.html").read_text("utf-8")
    assert f"With the agent fcfs, {dates[0]}, at" in page and "<h2>The year</h2>" in page
    day = load_results("b").days["fcfs"][EVALUATION_SEEDS[0]]
    assert day.trace.scenario == run_day(year_file, FCFS, day.seed, trace=True).trace.scenario
    assert day.trace.network.price_by_quarter[0] == dates[0].month / 100
