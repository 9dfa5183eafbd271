"""A day on which a battery ran flat is marked wherever its cost is shown, and its buses are named."""

import csv
import json
from pathlib import Path

import pytest

from ebus_gym.agents import AgentSpec
from ebus_gym.agents.terminal.general import GeneralPolicy
from ebus_gym.agents.training.run import Validation
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import collect_dataset, load_results, run_benchmark, run_day, summarize
from ebus_gym.experiments import days as _episode
from ebus_gym.experiments.logs import MOST_NAMED_DAYS
from ebus_gym.experiments.tables import summary_tables
from ebus_gym.plots import plot_cost_split
from ebus_gym.scenario import ScenarioWarning, save_scenario
from tests.support import FULL, TERMINAL, line, quiet, short, timetabled

FCFS = AgentSpec.resolve("fcfs")
BUS = {"line": "=<b>", "bus": 1, "time": "06:08", "min_soc": 0}


def one_flat_bus():
    """The second line's bus leaves at 06:05 with 15 kWh, and is back 200 s later, having used 20."""
    small = timetabled(BUS["line"], departures=["06:05"], due_s=(100, 200), battery_kwh=15)
    return quiet(line("sound"), small)


def sometimes_flat():
    return quiet(line(battery_kwh=20, min_soc=1), randomize={"energy": [0.8, 1.3]})


def test_run_names_the_bus_and_the_time_and_its_json_stays_the_metrics(cli):
    save_scenario(one_flat_bus(), "s.toml")
    shown = cli("run", "--scenario", "s.toml").out
    assert "(FLAT)" in shown and shown.split()[-4:] == ["=<b>", "1", "06:08", "0.000"]
    done = cli("run", "--scenario", "s.toml", "--json", "--out", "day")
    assert json.loads(done.out) == run_day(one_flat_bus(), FCFS, 0).metrics
    assert "Line =<b>, bus 1, was flat by 06:08" in done.err
    assert json.loads(Path("day/run.json").read_text())["flat_buses"] == [BUS]


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_an_agent_that_draws_at_random_is_not_asked_twice(env_id):
    made = []

    def agent(env):
        made.append(env)
        return AgentSpec.resolve("random")(env)

    scenario = quiet(line(buses=2, battery_kwh=12), traffic={"sigma": 0.3})
    day = run_day(scenario, agent, 0, env_id=env_id)
    assert len(made) == 1 and min(bus["min_soc"] for bus in day.flat_buses) == pytest.approx(day.metrics["min_soc"])
    assert day.flat_buses == run_day(scenario, agent, 0, env_id=env_id, trace=True).flat_buses


def test_every_table_and_file_of_a_benchmark_marks_them(cli):
    save_scenario(one_flat_bus(), "s.toml")
    shown = cli("benchmark", "--scenario", "s.toml", "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    agent = summary["agents"]["fcfs"]
    assert (agent["flat_days"], agent["lowest_soc"]) == (2, BUS["min_soc"])
    assert agent["flat_buses"] == [{"seed": seed, **BUS} for seed in EVALUATION_SEEDS[:2]]
    *figures, named = summary_tables(summary)
    assert all("(2 FLAT)" in " ".join(table.rows[0]) for table in figures) and figures[0].rows[0][-1] == "0.000"
    assert named.rows[1] == ["fcfs", str(EVALUATION_SEEDS[1]), "=<b>", "1", "06:08", "0.000"]
    texts = {name: Path("out", name).read_text("utf-8") for name in ("summary.md", "summary.tex", "report.html")}
    assert all("2 FLAT" in text and "06:08" in text and "<b>" not in text for text in texts.values())
    assert "2 FLAT" in shown.out and "06:08" in shown.out
    assert next(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))["flat_days"] == "2"
    day = next(csv.DictReader(Path("out/episodes.csv").read_text().splitlines()))
    assert (day["flat_battery"], day["flat_buses"]) == ("1", "line =<b> bus 1 by 06:08")
    assert plot_cost_split(summary).axes[0].texts[0].get_text().endswith("FLAT")


def test_a_batch_names_the_same_buses_as_single_days_and_a_resume_keeps_them():
    def flat(agent, seeds, **options):
        own = summarize(run_benchmark(sometimes_flat(), {"own": agent}, range(seeds), workers=0, **options))
        return own["agents"]["own"]["flat_days"], own["agents"]["own"]["flat_buses"]

    days, buses = flat(lambda env: FCFS(env), 20)
    assert 20 > days > len(buses) == MOST_NAMED_DAYS
    assert flat(FCFS, 20) == (days, buses)
    flat(FCFS, 10, out="out")
    assert flat(FCFS, 20, out="out") == (days, buses)


@pytest.mark.parametrize(("scenario", "again"), [(short(), 0), (one_flat_bus(), MOST_NAMED_DAYS)])
def test_a_batch_plays_only_a_few_flat_days_again(monkeypatch, scenario, again):
    played = []
    monkeypatch.setattr(_episode, "run_day", lambda *args, **how: played.append(args) or run_day(*args, **how))
    assert len(run_benchmark(scenario, {"fcfs": FCFS}, range(12), workers=0).days["fcfs"]) == 12
    assert len(played) == again


def test_days_stored_without_names_are_marked_and_named_where_there_is_a_trace():
    run_benchmark(one_flat_bus(), {"fcfs": FCFS}, range(3), out="out", workers=0)
    for path in Path("out/days/fcfs").glob("*.json"):
        path.write_text(json.dumps({key: x for key, x in json.loads(path.read_text()).items() if key != "flat_buses"}))
    tables = summary_tables(summarize(load_results("out")))
    assert tables[0].rows[0][1] == "3 (3 FLAT)"
    assert [(row[1], row[3]) for row in tables[-1].rows] == [("0", "1"), ("1, 2", "not listed")]


@pytest.mark.parametrize("days", [3, 9], ids=["alone", "in a batch"])
def test_collecting_warns_of_them(days):
    seeds = range(1000, 1000 + days)
    flat = [seed for seed in seeds if run_day(sometimes_flat(), FCFS, seed).metrics["min_soc"] <= 0]
    with pytest.warns(ScenarioWarning) as caught:
        collect_dataset("flat-v0", sometimes_flat(), FCFS, seeds, workers=0)
    assert f"FLAT: on {len(flat)} of the {days} new days (seeds {flat[0]}" in str(caught[-1].message)


@pytest.mark.parametrize(("scenario", "mark"), [(short(), ""), (one_flat_bus(), "ran flat on 64 of 64 days")])
def test_training_marks_a_validation_cost(scenario, mark):
    validation = Validation([scenario], FULL, range(64), None)
    text = validation.describe(validation.means(GeneralPolicy.untrained().to_bytes()))
    assert mark in text and text.isdigit() == (not mark)
