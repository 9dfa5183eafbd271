"""What release 1.2 added stays: the city's trajectories, and the files of each new format."""

import json
import shutil

import gymnasium as gym
import minari
import numpy as np
import pytest
from city_support import CITY
from support import FIXTURES, short
from test_datasets import assert_replays
from test_promises import assert_holds, assert_resumes, trajectory

from ebus_gym import load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.envs import CITY_FEATURES
from ebus_gym.experiments import load_examples, load_results, run_day

STORED, V3, V4 = FIXTURES / "city-v1", FIXTURES / "v3", FIXTURES / "v4"
TOWN = STORED / "town.toml"
ONE_MORE_DAY = ("--scenario", TOWN, "--agents", "fcfs", "--seeds", 3, "--workers", 1)


def stored(path):
    return json.loads(path.read_text("utf-8"))


@pytest.mark.parametrize(("name", "town"), [("town", "town"), ("awkward", TOWN)])
def test_golden_trajectories(name, town):
    golden = stored(FIXTURES / f"{CITY}.json")
    assert tuple(golden["features"]) == CITY_FEATURES and gym.make(CITY).action_space.shape == (3,)
    np.testing.assert_allclose(trajectory(CITY, town), golden[name], rtol=1e-5, atol=1e-4)


def test_a_version_3_scenario_opens():
    scenario = load_scenario(V3 / "scenario.toml")
    assert scenario == short(equipment={"bus": 300_000, "interest": 0.05}) and scenario.format_version == 3


@pytest.mark.parametrize("kind", ["results", "sweep", "suite"])
def test_a_town_s_folder_opens(cli, kind):
    shutil.copytree(STORED / kind, kind)
    assert_holds(json.loads(cli("report", kind, "--json").out), stored(STORED / f"{kind}-summary.json"))


def test_a_town_s_results_keep_their_trace_and_grow(cli):
    shutil.copytree(STORED / "results", "results")
    assert len(load_results("results").traces()[1]["fcfs"].charges) > 0
    assert "Days: 2/3" in cli("benchmark", *ONE_MORE_DAY, "--out", "results").err


def test_a_town_s_sweep_grows(cli):
    shutil.copytree(STORED / "sweep", "sweep")
    assert "Days: 4/6" in cli("sweep", *ONE_MORE_DAY, "--vary", "sites.*.chargers=100%,200%", "--out", "sweep").err


def test_a_town_s_dataset_opens_and_grows(cli, monkeypatch):
    shutil.copytree(STORED / "datasets", "datasets")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "datasets")
    assert_replays(minari.load_dataset("town-v0"))
    more = ("--agent", "fcfs", "--episodes", 2, "--reference-days", 0, "--workers", 1)
    cli("collect", "town-v0", "--scenario", TOWN, *more)
    assert len(load_examples("town-v0")[2]) == 2


@pytest.mark.parametrize(("run", "scenario"), [("run-ppo", V3 / "scenario.toml"), ("run-town", TOWN)])
def test_a_version_4_policy_gives_its_golden_day(run, scenario):
    cost = run_day(scenario, AgentSpec.resolve(V4 / run), 1000).metrics["total_cost"]
    assert cost == pytest.approx(stored(V4 / "policy.json")[run], rel=2e-3)


def test_a_version_4_training_run_resumes(cli):
    shutil.copytree(V4 / "run-ppo", "run")
    assert_resumes(cli, "ppo", "--scenario", V3 / "scenario.toml", "--hidden", 4, "--learning-rate", 0.02)


def test_a_version_4_run_from_a_town_s_clone_resumes(cli):
    shutil.copytree(V4 / "run-town", "run")
    assert_resumes(cli, "ppo", "--scenario", TOWN, "--init", STORED / "clone.safetensors")
