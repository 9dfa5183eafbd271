"""What was released stays: names, trajectories and stored files."""

import csv
import importlib
import json
import shutil
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest

import ebus_gym
from ebus_gym.agents import AgentSpec
from ebus_gym.agents.policies import Policy
from ebus_gym.envs import FEATURES
from ebus_gym.experiments import collect_dataset, load_examples, load_results, summarize
from tests.support import FIXTURES, FULL, TERMINAL, everything, everything_new, play

V1, V2, V3 = FIXTURES / "v1", FIXTURES / "v2", FIXTURES / "v3"
BOTH_SCENARIOS = ("--scenario", V1 / "scenario.toml", "--scenario", V2 / "scenario.toml")
GENERAL_OF_1_1 = "99ed09c2afa2342ce4a1688062c0498e06e92b0cc4ca8a4382850d6e84d8ea10"


def trajectory(env_id, scenario):
    """Every 50th of 500 steps under fixed actions: time, bus, the rewards so far, and the observation."""
    env = gym.make(env_id, scenario=scenario)
    env.reset(seed=1000)
    total, rows = 0.0, []
    for step in range(500):
        action = np.sin(np.array([1.3, 2.1, 0.7]) * step) * (1, 0.2, 0.4)
        obs, reward, ended, _, info = env.step(action[-env.action_space.shape[0] :])
        total += reward
        if step % 50 == 0 or ended:
            rows.append([info["time_s"], info["bus"], total, *obs.tolist()])
        if ended:
            break
    return rows


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_golden_trajectories(env_id):
    golden = json.loads((FIXTURES / f"{env_id}.json").read_text())
    assert tuple(golden["features"]) == FEATURES
    every_option = {"extends": str(V1 / "scenario.toml"), "costs": {"paper_only": True}}
    for name, scenario in (("paper", "paper"), ("every option", every_option)):
        np.testing.assert_allclose(trajectory(env_id, scenario), golden[name], rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("module", "names"), json.loads((FIXTURES / "public.json").read_text()).items())
def test_every_released_name_still_imports(module, names):
    assert [name for name in names if not hasattr(importlib.import_module(module), name)] == []


def test_a_version_1_scenario_opens():
    assert ebus_gym.load_scenario(V1 / "scenario.toml") == everything()


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_a_version_2_scenario_opens_and_gives_its_golden_trajectory(env_id):
    assert ebus_gym.load_scenario(V2 / "scenario.toml") == everything_new()
    golden = json.loads((V2 / "trajectories.json").read_text())[env_id]
    np.testing.assert_allclose(trajectory(env_id, V2 / "scenario.toml"), golden, rtol=1e-5, atol=1e-4)


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_does_not_grow(cli, folder, *command):
    """Its days are of the model before a correction."""
    before = files_in(folder)
    assert "revision 1 of the model" in cli(*command, "--agents", "fcfs", "--seeds", 3, "--out", folder, expect=2).err
    assert files_in(folder) == before


def test_days_from_before_a_correction_are_not_mixed_with_today_s(cli):
    shutil.copytree(V1 / "results", "results")
    ebus_gym.scenario.save_scenario(load_results("results").scenario, "s.toml")
    assert_does_not_grow(cli, "results", "benchmark", "--scenario", "s.toml")


@pytest.mark.usefixtures("blank_figures")
def test_old_days_on_the_paper_s_lines_grow_from_their_own_first_seed(cli, short_file):
    command = ("benchmark", "--scenario", short_file, "--out", "results", "--workers", 1, "--agents")
    cli(*command, "fcfs,milp", "--seeds", 1, "--first-seed", 0)
    marker = json.loads(Path("results/benchmark.json").read_text())
    del marker["model_revision"], marker["first_seed"]
    marker["agents"]["milp"]["revision"] = 4
    Path("results/benchmark.json").write_text(json.dumps(marker | {"format_version": 1}))
    assert "agent milp" in cli(*command, "fcfs,milp", "--seeds", 2, expect=2).err
    cli(*command, "fcfs", "--seeds", 2)
    assert {name: sorted(days) for name, days in load_results("results").days.items()} == {"fcfs": [0, 1], "milp": [0]}


def test_the_first_release_s_expert_days_open():
    assert len(load_results(V1 / "results-milp").days["milp"]) > 0


def assert_holds(found, stored):
    """Every stored key and value is still there. Later releases may add keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(found[key], value)
    elif isinstance(stored, list):
        for pair in zip(found, stored, strict=True):
            assert_holds(*pair)
    else:
        assert found == stored


def test_version_1_results_open(cli):
    shutil.copytree(V1 / "results", "results")
    stored = json.loads((V1 / "summary.json").read_text())
    assert_holds(summarize(load_results("results")), stored)
    assert_holds(json.loads(cli("report", "results", "--json").out), stored)
    assert len(load_results("results").traces()[1]["fcfs"].visits) > 10


@pytest.mark.parametrize("kind", ["suite", "sweep"])
def test_a_version_1_folder_of_benchmarks_opens(cli, kind):
    shutil.copytree(V1 / kind, kind)
    assert_holds(json.loads(cli("report", kind, "--json").out), json.loads((V1 / f"{kind}-summary.json").read_text()))


def test_a_version_1_sweep_does_not_grow(cli):
    shutil.copytree(V1 / "sweep", "sweep")
    assert_does_not_grow(cli, "sweep", "sweep", "--scenario", V1 / "scenario.toml", "--vary", "terminal.plug_s=5,6")


def assert_opens_and_does_not_grow(folder, dataset_id, monkeypatch):
    shutil.copytree(folder / "datasets", "datasets")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "datasets")
    dataset, (obs, labels, seeds) = minari.load_dataset(dataset_id), load_examples(dataset_id)
    assert len(obs) == len(labels) == dataset.total_steps > 0 and len(seeds) == dataset.total_episodes
    stored = dataset.storage.metadata["ebus_gym"]
    agent, more = AgentSpec.resolve(stored["agent"]["name"]), [seeds[-1] + 1]
    with pytest.raises(ebus_gym.InputError, match="revision 1 of the model"):
        collect_dataset(dataset_id, stored["scenario"], agent, more, noise=stored["noise"], workers=0)
    assert load_examples(dataset_id)[2] == seeds


@pytest.mark.parametrize(("folder", "dataset_id"), [(V1, "fixture-v0"), (V2, "mixed-v0")], ids=["1", "2"])
def test_an_old_dataset_opens_and_does_not_grow(folder, dataset_id, monkeypatch):
    assert_opens_and_does_not_grow(folder, dataset_id, monkeypatch)


def evaluations():
    return list(csv.DictReader(Path("run/evaluations.csv").read_text().splitlines()))


def assert_resumes(cli, *command):
    before = evaluations()
    steps = 2 * int(before[-1]["step"])
    cli("train", *command, "--steps", steps, "--out", "run")
    assert_holds(evaluations()[: len(before)], before)
    assert int(evaluations()[-1]["step"]) >= steps


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_version_1_training_run_resumes_and_its_checkpoint_plays(cli, algorithm):
    shutil.copytree(V1 / f"run-{algorithm}", "run")
    assert play(everything(), "run/checkpoint.zip")[1]["terminal_visits"] > 0
    assert_resumes(cli, algorithm, "--scenario", V1 / "scenario.toml", "--hidden", 4)


def test_an_old_ppo_run_also_resumes_under_today_s_name_for_it(cli):
    shutil.copytree(V1 / "run-ppo", "run")
    assert_resumes(cli, "ppo-shaped", "--scenario", V1 / "scenario.toml", "--hidden", 4)


def test_a_run_from_the_released_ppo_resumes_from_es(cli):
    shutil.copytree(V1 / "run-es", "run")
    assert_resumes(cli, "es", "--init", "es", "--scenario", V1 / "scenario.toml")


def test_a_version_2_training_run_resumes(cli):
    shutil.copytree(V2 / "run-general", "run")
    assert_resumes(cli, "es", "--init", "untrained", *BOTH_SCENARIOS, "--workers", 1)


def test_a_version_2_run_that_began_with_the_shipped_general_resumes(cli):
    shutil.copytree(V2 / "run-general", "run")
    marker, shipped = Path("run/training.json"), {"options": {}, "sha256": GENERAL_OF_1_1}
    marker.write_text(json.dumps(json.loads(marker.read_text()) | {"sources": {"init": shipped}}))
    assert_resumes(cli, "es", *BOTH_SCENARIOS, "--workers", 1)


def test_a_version_3_training_run_resumes(cli):
    shutil.copytree(V3 / "run-general", "run")
    assert_resumes(cli, "es", *BOTH_SCENARIOS, "--workers", 1)


@pytest.mark.parametrize("version", [V2, V3], ids=["2", "3"])
def test_a_general_policy_gives_its_golden_days(version):
    """Its gains are only as good as the signals and the energy plan that they were trained with."""
    for scenario, cost in json.loads((version / "policy.json").read_text()).items():
        day = play(FIXTURES / scenario if "/" in scenario else scenario, str(version / "run-general"))
        assert day[1]["total_cost"] == pytest.approx(cost, rel=2e-3)


def test_a_version_1_policy_opens():
    stored = json.loads((V1 / "policy.json").read_text())
    assert Policy.load(V1 / "policy.safetensors")(np.float32(stored["obs"])) == pytest.approx(
        stored["action"], abs=1e-5
    )
    assert play(everything(), str(V1 / "policy.safetensors"))[1]["terminal_visits"] > 0
