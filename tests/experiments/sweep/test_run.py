"""A sweep's folder: playing it, growing it, and opening one of an older release."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import tests.city_support as city_support
from ebus_gym import load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import ServiceTarget, load_sweep, run_day, run_sweep, summarize_sweep
from ebus_gym.experiments.sweep import answer_tables
from ebus_gym.experiments.sweep.tables import year_table
from ebus_gym.scenario import save_scenario, with_values
from tests.experiments.support import rewrite, rows, specs
from tests.support import short


def test_it_plays_every_combination_reports_an_invalid_one_and_grows(cli, short_file):
    command = ("sweep", "--scenario", short_file, "--agents", "fcfs,rule", "--workers", 1, "--out", "out", "--seeds", 2)
    done = cli(*command, "--vary", "terminal.chargers=0,2", "--vary", "lines.1.buses=6,7")
    assert "2 of 4 combinations are no valid scenario" in done.err and "No valid scenario" in done.out
    cells = [
        (row["terminal.chargers"], row["lines.1.buses"], row["agent"], row["days"]) for row in rows("out/sweep.csv")
    ]
    assert cells == [
        (chargers, buses, agent, chargers) for chargers in "02" for buses in "67" for agent in ("fcfs", "rule")
    ]
    assert (
        "terminal.chargers" in rows("out/sweep.csv")[0]["error"]
        and float(rows("out/sweep.csv")[-1]["passenger_wait_s_ci95"]) > 0
    )
    by_hand = load_scenario(
        {"extends": str(short_file), "terminal": {"chargers": 2}, "lines": [{"name": "1", "buses": 7}]}
    )
    costs = [run_day(by_hand, AgentSpec.resolve("rule"), seed).metrics["total_cost"] for seed in EVALUATION_SEEDS[:2]]
    assert float(rows("out/sweep.csv")[-1]["total_cost"]) == pytest.approx(np.mean(costs))

    written = {path: path.stat().st_mtime_ns for path in Path("out/cases").glob("*/days/*/*")}
    assert "Days: 4/8" in cli(*command, "--vary", "lines.1.buses=7", "--vary", "terminal.chargers=2,3").err
    assert len(rows("out/sweep.csv")) == 10 and all(path.stat().st_mtime_ns == then for path, then in written.items())
    assert json.loads(cli("report", "out", "--json").out) == json.loads(Path("out/summary.json").read_text())
    assert Path("out/report.html").read_text("utf-8").count("<figure>") == 2
    assert "different keys" in cli(*command, "--vary", "terminal.plug_s=5", expect=2).err


def test_a_town_s_sweep_opens_with_its_answer_and_takes_a_new_target_without_playing(cli):
    save_scenario(city_support.quiet(["06:00"], ["06:00"], site={"chargers": 2}), "t.toml")
    varied = ("--vary", "sites.*.chargers=100%,0%,50%", "--vary", "vehicles.*.battery_kwh=30%,100%")
    command = ("sweep", "--scenario", "t.toml", *varied, "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "o")

    def answer():
        rows = csv.DictReader(Path("o/sweep.csv").read_text("utf-8").splitlines())
        return [(row["total_chargers"], row["vehicles.*.battery_kwh"]) for row in rows if row["answer"] == "cheapest"]

    assert cli(*command).out.startswith("For the agent fcfs, buy 2 buses, 1 charger") and answer() == [("1", "30%")]
    page = Path("o/report.html").read_text("utf-8")
    assert page.index("buy 2 buses, 1 charger") < page.index("<table>") < page.index("<figure>")
    assert "Days: 12/12" in cli(*command, "--min-soc", 0.5).err.splitlines()[0] and answer() == [("1", "100%")]
    assert json.loads(cli("report", "o", "--json").out)["answers"][0]["target"]["min_soc"] == 0.5
    assert "min_punctuality should be less than or equal to 1" in cli(*command, "--min-punctuality", 80, expect=2).err


def test_a_year_pays_for_standby_buses_with_their_drivers_and_for_overtime_and_swaps():
    standby = {"places": ["Depot", "Station"], "start": "07:00", "end": "19:00"}
    equipment = {"interest": 0, "days_per_year": 400}
    way = {"origin": "Depot", "destination": "Station", "km": 5, "duration_s": 900}
    town = load_scenario({"extends": "town", "standby": standby, "equipment": equipment, "empty_runs": [way]})
    never_met = ServiceTarget(min_punctuality=1)
    cases = run_sweep(town, {"standby.buses": [0, 2]}, specs("greedy"), [7], target=never_met, workers=0)
    summary = summarize_sweep(cases)
    without, year = (case["agents"]["greedy"]["year"] for case in summary["cases"])
    day, parts = (
        cases[1].results.days["greedy"][7].metrics,
        ("waiting", "riding", "early", "relief", "overtime", "swap"),
    )
    batteries_kwh = (
        cases[1].results.scenario.purchases().battery_kwh - cases[0].results.scenario.purchases().battery_kwh
    )
    expected = {
        "equipment": without["equipment"] + 2 * 420_000 / 14 + batteries_kwh * 250 / 7,
        "drivers": 400 * 24 * (12 + 12.5),
        "charging": 400 * day["charging_cost"],
        "service": 400 * sum(day[f"{part}_cost"] for part in parts),
    }
    assert min(day["overtime_cost"], day["swap_cost"], batteries_kwh) > 0 and without["drivers"] == 0
    assert year == pytest.approx(expected | {"cost": sum(expected.values()), "ci95": None})
    table = year_table(summary)
    assert [row[table.header.index("Standby drivers")] for row in table.rows] == ["0.0", "235.2"]
    assert "Standby drivers" not in year_table(summarize_sweep(cases[:1])).header


def test_where_standby_buses_wait_is_a_choice_and_the_incidents_are_a_condition():
    town = city_support.quiet(["06:00"], standby={"start": "06:00", "end": "07:00", "places": ["A"]})
    vary = {"standby.places": [["B"], ["C"]], "incidents.factor": [0, 2]}
    ways = [{"origin": "A", "destination": place, "km": 1, "duration_s": 60} for place in "BC"]
    cases = run_sweep(with_values(town, {"empty_runs": ways}), vary, specs("fcfs"), [7], workers=0)
    assert [answer["conditions"] for answer in summarize_sweep(cases)["answers"]] == [
        {"incidents.factor": factor} for factor in (0, 2)
    ]


def test_a_version_1_sweep_takes_the_days_that_it_has_and_is_written_as_today_s_when_it_grows():
    def sweep(seeds):
        run_sweep(short(), {"terminal.chargers": [1, 2]}, specs("fcfs"), range(seeds), out="out", workers=0)
        return json.loads(Path("out/sweep.json").read_text())

    todays = sweep(2)
    rewrite("out/sweep.json", "model_revision", "planned_days", "target", format_version=1)
    cases = load_sweep("out")
    assert [(case.target, len(case.results.days["fcfs"])) for case in cases] == [(ServiceTarget(), 2)] * 2
    assert not any("Unfinished" in table.title for table in answer_tables(summarize_sweep(cases)))
    assert sweep(3) == todays | {"planned_days": [3, 3]}
