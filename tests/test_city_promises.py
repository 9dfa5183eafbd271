"""What release 1.2 added stays: the city's trajectories, and the files of each new format."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.envs import CITY_FEATURES
from ebus_gym.experiments import load_results, run_day
from tests.city_support import CITY
from tests.support import FIXTURES, short
from tests.test_promises import (
    assert_does_not_grow,
    assert_holds,
    assert_opens_and_does_not_grow,
    assert_resumes,
    trajectory,
)

STORED, V3, V4 = FIXTURES / "city-v1", FIXTURES / "v3", FIXTURES / "v4"
TOWN = STORED / "town.toml"


def stored(path):
    return json.loads(path.read_text("utf-8"))


@pytest.mark.parametrize(("name", "town"), [("town", "town"), ("awkward", TOWN)])
def test_golden_trajectories(name, town):
    golden = stored(FIXTURES / f"{CITY}.json")
    assert tuple(golden["features"]) == CITY_FEATURES and gym.make(CITY).action_space.shape == (3,)
    np.testing.assert_allclose(trajectory(CITY, town), golden[name], rtol=1e-5, atol=1e-4)


def test_a_version_3_scenario_opens():
    scenario = load_scenario(V3 / "scenario.toml")
    assert scenario == short(equipment={"bus": 300_000, "interest": 0.05})


@pytest.mark.parametrize("kind", ["results", "suite"])
def test_a_town_s_folder_opens(cli, kind):
    shutil.copytree(STORED / kind, kind)
    assert_holds(json.loads(cli("report", kind, "--json").out), stored(STORED / f"{kind}-summary.json"))


def test_a_town_s_results_keep_their_trace_and_do_not_grow(cli):
    shutil.copytree(STORED / "results", "results")
    assert len(load_results("results").traces()[1]["fcfs"].charges) > 0
    assert_does_not_grow(cli, "results", "benchmark", "--scenario", TOWN)


def test_a_town_s_sweep_keeps_its_days_and_loses_its_verdict(cli):
    shutil.copytree(STORED / "sweep", "sweep")
    found, old = json.loads(cli("report", "sweep", "--json").out), stored(STORED / "sweep-summary.json")
    for case, old_case in zip(found["cases"], old["cases"], strict=True):
        agent, old_agent = case["agents"]["fcfs"], old_case["agents"]["fcfs"]
        assert agent["year"] == pytest.approx(old_agent["year"])
        assert_holds(agent, {key: x for key, x in old_agent.items() if key not in ("year", "misses")})
    assert [answer["verdict"] for answer in found["answers"]] == ["outdated"]
    assert_does_not_grow(cli, "sweep", "sweep", "--scenario", TOWN, "--vary", "sites.*.chargers=100%,200%")


def test_a_town_s_dataset_opens_and_does_not_grow(monkeypatch):
    assert_opens_and_does_not_grow(STORED, "town-v0", monkeypatch)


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
