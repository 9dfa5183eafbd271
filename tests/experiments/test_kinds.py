"""A second environment id on towns goes through every command, with no code of its own above `envs`."""

import json
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import tests.city_support as city_support
from ebus_gym.agents import AgentSpec
from ebus_gym.city import CityModel
from ebus_gym.envs import DISPATCH_ENV, MODELS, EBusCityEnv, EBusCityVectorEnv
from ebus_gym.experiments import dataset_env_id, load_examples, load_results, run_day
from ebus_gym.scenario import save_scenario
from tests.envs.support import late_and_idle
from tests.experiments.support import rows, shorten_suite

ON_A_TOWN = ("--env", DISPATCH_ENV, "--scenario", "town.toml")
NEW = "EBusNew-v0"


class NewModel(CityModel):
    def metrics(self, row):
        own = super().metrics(row)
        return own | {name: own.get(name, 0) + 7.0 for name in ("total_cost", "service_cost", "toll_cost")}


class NewEnv(EBusCityEnv):
    env_id = NEW


class NewVectorEnv(EBusCityVectorEnv):
    env_id = NEW


@pytest.fixture(autouse=True)
def saved():
    save_scenario(late_and_idle(), "town.toml")


def test_run_writes_a_town_s_logs_and_the_id_s_own_metrics(cli):
    assert "overtime_cost" in cli("run", *ON_A_TOWN, "--agent", "greedy", "--out", "day").out
    stored = json.loads(Path("day/run.json").read_text())
    assert (stored["env_id"], stored["metrics"]["swaps"], len(rows("day/trips.csv"))) == (DISPATCH_ENV, 1, 4)


def test_a_benchmark_has_a_town_s_tables_and_the_id_s_own_cost(cli):
    command = ("benchmark", "--agents", "fcfs,greedy", "--seeds", 9, "--workers", 1, "--out", "out")
    shown = cli(*command, *ON_A_TOWN).out
    assert "Passengers waiting" in shown and "Overtime" in shown
    assert [(row["swaps"], row["swap_cost"]) for row in rows("out/summary.csv")] == [("0.0", "0.0"), ("1.0", "2.0")]
    results = load_results("out")
    assert results.env_id == DISPATCH_ENV and list(results.traces()[1]) == ["fcfs", "greedy"]
    assert "different environment" in cli(*command, "--env", city_support.CITY, "--scenario", "town.toml", expect=2).err


def test_a_suite_plays_the_towns(cli, monkeypatch):
    shorten_suite(monkeypatch, lambda name: late_and_idle())
    command = ("benchmark", "--suite", "--agents", "fcfs", "--seeds", 1, "--workers", 1, "--out", "out", "--json")
    summary = json.loads(cli(*command, "--env", DISPATCH_ENV).out)
    assert (summary["env_id"], summary["compared"]) == (DISPATCH_ENV, ["town", "cairns-city"])
    assert f"holds the suite of {DISPATCH_ENV}" in cli(*command, "--env", city_support.CITY, expect=2).err


def test_a_sweep_has_a_town_s_target_and_counts_the_id_s_own_costs_in_a_year(cli):
    command = ("sweep", "--vary", "sites.A.chargers=1,2", "--agents", "greedy", "--seeds", 2, "--workers", 1)
    assert "short by morning" in cli(*command, *ON_A_TOWN, "--out", "out").out
    (answer,) = json.loads(Path("out/summary.json").read_text())["answers"]
    day = run_day(late_and_idle(), AgentSpec.resolve("greedy"), 0, env_id=DISPATCH_ENV).metrics
    assert day["overtime_cost"] > 0
    assert answer["year"]["service"] == pytest.approx(day["service_cost"] * late_and_idle().equipment.days_per_year)


def test_a_dataset_names_it_and_has_its_actions(cli):
    cli("collect", "a-v0", *ON_A_TOWN, "--agent", "greedy", "--episodes", 8, "--reference-days", 0, "--workers", 1)
    assert dataset_env_id("a-v0") == DISPATCH_ENV and load_examples("a-v0")[1].sum(axis=0).tolist() == [0, 0, 0, 8]


def test_an_id_that_the_package_does_not_know_needs_only_a_binding_and_a_row(cli, monkeypatch):
    entry_points = {"entry_point": f"{__name__}:NewEnv", "vector_entry_point": f"{__name__}:NewVectorEnv"}
    monkeypatch.setitem(gym.registry, NEW, EnvSpec(NEW, **entry_points))
    monkeypatch.setitem(MODELS, NEW, NewModel)
    command = ("benchmark", "--env", NEW, "--scenario", "town.toml", "--agents", "fcfs,milp", "--seeds", 2)
    assert "bound, with no noise" in cli(*command, "--workers", 1, "--out", "out").out
    assert load_results("out").env_id == NEW and [row["toll_cost"] for row in rows("out/summary.csv")] == ["7.0"] * 2
