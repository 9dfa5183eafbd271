"""The city model's logs, stranded buses and tables, and the towns of a sweep."""

import json
import re
from pathlib import Path

import pytest

import tests.city_support as city_support
from ebus_gym import load_scenario
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import load_results, run_sweep, summarize_sweep
from ebus_gym.experiments.sweep import answer_tables
from ebus_gym.plots import animate
from ebus_gym.scenario import import_city
from tests.experiments.support import morning_file, rows, specs
from tests.imports.feeds import two_lines


def total(table, column):
    return sum(float(row[column]) for row in table)


def test_run_writes_rows_that_add_up_to_the_metrics(cli):
    metrics = json.loads(cli("run", "--scenario", "town", "--agent", "random", "--out", "day", "--json").out)
    trips, buses, sites, charges, stops = (
        rows(f"day/{x}.csv") for x in ("trips", "buses", "sites", "charges", "stops")
    )
    assert (len(trips), len(buses), len(sites)) == (332, 12, 2 * 96)
    for table in (buses, sites, charges):
        assert total(table, "energy_kwh") == pytest.approx(metrics["energy_kwh"], abs=0.05)
    assert total(buses, "total_cost") == pytest.approx(metrics["total_cost"], abs=0.01)
    assert total(trips, "boarded") == total(stops, "boarded") == metrics["passengers"]
    peaks_kw = [max(float(row["power_kw"]) for row in sites if row["site"] == name) for name in ("Depot", "Station")]
    assert sum(peaks_kw) == pytest.approx(metrics["peak_kw"], abs=0.001)
    assert min(float(row["min_soc"]) for row in buses) == pytest.approx(metrics["min_soc"], abs=0.001)
    assert json.loads(Path("day/run.json").read_text())["env_id"] == "EBusCity-v0"
    assert load_scenario("day/scenario.toml") == load_scenario("town") and Path("day/duties.png").exists()


def test_run_names_a_stranded_bus_and_the_time(cli):
    morning_file()
    Path("small.toml").write_text('extends = "morning.toml"\n[[vehicles]]\nname = "bus"\nbattery_kwh = 8')
    out = cli("run", "--scenario", "small.toml").out
    assert "was stranded" in out and re.search(r"\n1 +0 +06:\d\d", out)


def test_a_benchmark_resumes_and_keeps_its_traces(cli):
    morning = morning_file()
    again = ("benchmark", "--scenario", morning, "--out", "b", "--workers", 1, "--seeds")
    assert "On time, %" in cli(*again, 2).out
    summary = json.loads(cli(*again, 3, "--agents", "fcfs,random", "--json").out)
    assert summary["env_id"] == "EBusCity-v0" and summary["agents"]["random"]["versus"]["fcfs"]["difference"] > 0
    day = load_results("b").days["fcfs"][EVALUATION_SEEDS[0]]
    assert day.trace.bus_costs.sum() == pytest.approx(day.metrics["total_cost"])
    assert "Duties and charges" in Path("b/report.html").read_text() and animate(day.trace, 5).startswith(b"GIF")


def test_a_sweep_varies_a_site_by_its_name(cli):
    morning = morning_file()
    vary = ("--vary", "sites.Depot.charger_power_kw=20,100")
    cases = json.loads(cli("sweep", "--scenario", morning, *vary, "--seeds", 2, "--workers", 1, "--json").out)["cases"]
    slow, fast = (case["agents"]["fcfs"]["mean"]["peak_kw"] for case in cases)
    assert slow < fast


def test_an_imported_town_gets_the_fleet_of_an_import_with_each_battery():
    path = two_lines().write()
    town = import_city(path).scenario
    vary = {"vehicles.bus.battery_kwh": [120, 900], f"sites.{town.sites[1].name}.chargers": [3]}
    cases = run_sweep(town, vary, specs("fcfs"), range(5000, 5002), workers=0)
    summary = summarize_sweep(cases)
    wanted = [import_city(path, battery_kwh=kwh).scenario for kwh in (120, 900)]
    assert [case.results.scenario.duties for case in cases] == [own.duties for own in wanted]
    assert [case["buses"] for case in summary["cases"]] == [len(own.duties) for own in wanted]
    assert len(wanted[0].duties) > len(wanted[1].duties) and not summary["fixed_duties"]


@pytest.mark.parametrize(("key", "is_noted"), [("vehicles.bus.battery_kwh", True), ("sites.A.plug_s", False)])
def test_a_town_that_was_not_imported_keeps_its_duties_and_says_so_where_that_matters(key, is_noted):
    summary = summarize_sweep(run_sweep(city_support.quiet(["06:00"]), {key: [50]}, specs("fcfs"), [0], workers=0))
    assert any("own duties" in table.title for table in answer_tables(summary)) == is_noted
