"""What was released stays: names, trajectories, and every version of every stored format, for both models.

A folder of `fixtures` holds what one release wrote, and is never made again. Its number is that of the formats in it.
"""

import csv
import importlib
import json
import re
import shutil
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from safetensors import safe_open

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.agents.policies import Policy
from ebus_gym.envs import model_of
from ebus_gym.experiments import collect_dataset, load_examples, load_results, run_day, summarize
from ebus_gym.scenario import save_scenario
from tests.city_support import CITY
from tests.support import FIXTURES, FULL, TERMINAL, everything, everything_new, play, short

V1, V2, V3, V4, CITY_V1 = (FIXTURES / name for name in ("v1", "v2", "v3", "v4", "city-v1"))
SCENARIO, TOWN = V1 / "scenario.toml", CITY_V1 / "town.toml"
BOTH_SCENARIOS = ("--scenario", SCENARIO, "--scenario", V2 / "scenario.toml", "--workers", 1)
GENERAL_OF_1_1 = "99ed09c2afa2342ce4a1688062c0498e06e92b0cc4ca8a4382850d6e84d8ea10"
TOWN_GENERAL_OF_1_2 = "6499ec6c9cfa70f2a7645e5551a2f1254a770fbb64b77b48cca0afc2cd993bc4"
PPO_OF_1_1 = "cafe839cdbea6a6be2c90ae1ea902e1e45bc028b5c1f2c041ae37ff5ef898d46"
SCORE_KEYS = ("score", "scores", "ci95", "worst")
"""Of a suite's score, which is no longer reported."""


def stored(path):
    return json.loads(Path(path).read_text("utf-8"))


def assert_holds(found, old, path=""):
    """Every stored key and value is still there. Later releases may add keys, and raise the version."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert_holds(found[name], value, f"{path}/{name}")
    elif isinstance(old, list):
        for pair in zip(found, old, strict=True):
            assert_holds(*pair, path)
    elif path == "/format_version":
        assert found >= old
    elif re.search("ci95|interval", path):  # earlier releases rounded Student's t
        assert found == pytest.approx(old, rel=1e-6)
    else:
        assert found == old, path


# Names and trajectories


@pytest.mark.parametrize(("module", "names"), stored(FIXTURES / "public.json").items())
def test_every_released_name_still_imports(module, names):
    assert [name for name in names if not hasattr(importlib.import_module(module), name)] == []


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


EVERY_OPTION = {"extends": str(SCENARIO), "costs": {"paper_only": True}}


@pytest.mark.parametrize(
    ("env_id", "name", "scenario"),
    [
        (FULL, "paper", "paper"),
        (FULL, "every option", EVERY_OPTION),
        (TERMINAL, "paper", "paper"),
        (TERMINAL, "every option", EVERY_OPTION),
        (CITY, "town", "town"),
        (CITY, "awkward", TOWN),
    ],
)
def test_golden_trajectories(env_id, name, scenario):
    golden = stored(FIXTURES / f"{env_id}.json")
    assert tuple(golden["features"]) == model_of(env_id).features
    np.testing.assert_allclose(trajectory(env_id, scenario), golden[name], rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_golden_trajectories_on_timetables(env_id):
    golden = stored(V2 / "trajectories.json")[env_id]
    np.testing.assert_allclose(trajectory(env_id, V2 / "scenario.toml"), golden, rtol=1e-5, atol=1e-4)


# Scenarios. The town of version 1 is the "awkward" one above.


@pytest.mark.parametrize(
    ("folder", "make"),
    [(V1, everything), (V2, everything_new), (V3, lambda: short(equipment={"bus": 300_000, "interest": 0.05}))],
    ids=["1", "2", "3"],
)
def test_a_scenario_opens(folder, make):
    assert load_scenario(folder / "scenario.toml") == make()


# Benchmarks, suites and sweeps


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_does_not_grow(cli, folder, *command):
    """Its days are of the model before a correction."""
    before = files_in(folder)
    assert "revision 1 of the model" in cli(*command, "--agents", "fcfs", "--seeds", 3, "--out", folder, expect=2).err
    assert files_in(folder) == before


@pytest.mark.parametrize(
    ("folder", "summary", "log"),
    [(V1, "summary.json", "visits"), (CITY_V1, "results-summary.json", "charges")],
    ids=["terminal", "city"],
)
def test_a_benchmark_opens_with_its_trace_and_does_not_grow(cli, folder, summary, log):
    results = load_results(shutil.copytree(folder / "results", "results"))
    old = stored(folder / summary)
    assert_holds(json.loads(cli("report", "results", "--json").out), old)
    old.pop("bound", None)  # which the command adds for a town
    assert_holds(summarize(results), old)
    assert len(getattr(results.traces()[1]["fcfs"], log)) > 0
    save_scenario(results.scenario, "scenario.toml")
    assert_does_not_grow(cli, "results", "benchmark", "--scenario", "scenario.toml")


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


@pytest.mark.parametrize("folder", [V1, CITY_V1], ids=["1", "2"])
def test_a_suite_opens_with_all_but_its_score(cli, folder):
    shutil.copytree(folder / "suite", "suite")
    old = stored(folder / "suite-summary.json")
    old["compared"] = old.pop("scenarios")
    del old["unscored"]
    for agent in old["agents"].values():
        for key in SCORE_KEYS:
            del agent[key]
    assert_holds(json.loads(cli("report", "suite", "--json").out), old)


def test_a_terminal_s_sweep_opens_and_does_not_grow(cli):
    shutil.copytree(V1 / "sweep", "sweep")
    assert_holds(json.loads(cli("report", "sweep", "--json").out), stored(V1 / "sweep-summary.json"))
    assert_does_not_grow(cli, "sweep", "sweep", "--scenario", SCENARIO, "--vary", "terminal.plug_s=5,6")


def test_a_town_s_sweep_keeps_its_days_and_loses_its_verdict(cli):
    shutil.copytree(CITY_V1 / "sweep", "sweep")
    found, old = json.loads(cli("report", "sweep", "--json").out), stored(CITY_V1 / "sweep-summary.json")
    for case, old_case in zip(found["cases"], old["cases"], strict=True):
        agent, old_agent = case["agents"]["fcfs"], old_case["agents"]["fcfs"]
        assert agent["year"] == pytest.approx(old_agent["year"] | {"drivers": 0})
        assert_holds(agent, {key: x for key, x in old_agent.items() if key not in ("year", "misses")})
    assert [answer["verdict"] for answer in found["answers"]] == ["outdated"]
    assert_does_not_grow(cli, "sweep", "sweep", "--scenario", TOWN, "--vary", "sites.*.chargers=100%,200%")


# Datasets


@pytest.mark.parametrize(
    ("folder", "dataset_id"), [(V1, "fixture-v0"), (V2, "mixed-v0"), (CITY_V1, "town-v0")], ids=["1", "2", "city"]
)
def test_a_dataset_opens_and_does_not_grow(folder, dataset_id, monkeypatch):
    shutil.copytree(folder / "datasets", "datasets")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "datasets")
    dataset, (obs, labels, seeds) = minari.load_dataset(dataset_id), load_examples(dataset_id)
    assert len(obs) == len(labels) == dataset.total_steps > 0 and len(seeds) == dataset.total_episodes
    settings = dataset.storage.metadata["ebus_gym"]
    agent, more = AgentSpec.resolve(settings["agent"]["name"]), [seeds[-1] + 1]
    with pytest.raises(InputError, match="revision 1 of the model"):
        collect_dataset(dataset_id, settings["scenario"], agent, more, noise=settings["noise"], workers=0)
    assert load_examples(dataset_id)[2] == seeds


# Policies


@pytest.mark.parametrize(
    ("path", "version", "env_id"),
    [
        ("v1/policy.safetensors", 1, FULL),
        ("v1/run-sac/policy.safetensors", 1, TERMINAL),
        ("v2/run-general/policy.safetensors", 2, FULL),
        ("v3/run-general/policy.safetensors", 3, FULL),
        ("v4/run-ppo/policy.safetensors", 4, FULL),
        ("city-v1/clone.safetensors", 4, CITY),
    ],
)
def test_an_old_policy_gets_its_environment_and_is_written_again_whole_in_today_s_version(path, version, env_id):
    old = AgentSpec.resolve(FIXTURES / path).policy()
    Path("new.safetensors").write_bytes(old.to_bytes())
    was, now = (safe_open(file, "numpy").metadata() for file in (FIXTURES / path, "new.safetensors"))
    assert int(was.pop("format_version")) == version < int(now["format_version"])
    assert was.items() <= now.items() and json.loads(now["env_id"]) == old.env_id == env_id
    np.testing.assert_equal(vars(AgentSpec.resolve("new.safetensors").policy()), vars(old))


def test_a_version_1_policy_gives_its_golden_action():
    golden = stored(V1 / "policy.json")
    action = Policy.load(V1 / "policy.safetensors")(np.float32(golden["obs"]))
    assert action == pytest.approx(golden["action"], abs=1e-5)
    assert play(everything(), str(V1 / "policy.safetensors"))[1]["terminal_visits"] > 0


@pytest.mark.parametrize("folder", [V2, V3], ids=["2", "3"])
def test_a_general_policy_gives_its_golden_days(folder):
    """Its gains are only as good as the signals and the energy plan that they were trained with."""
    for scenario, cost in stored(folder / "policy.json").items():
        day = play(FIXTURES / scenario if "/" in scenario else scenario, str(folder / "run-general"))
        assert day[1]["total_cost"] == pytest.approx(cost, rel=2e-3)


@pytest.mark.parametrize(("run", "scenario"), [("run-ppo", V3 / "scenario.toml"), ("run-town", TOWN)])
def test_a_version_4_policy_gives_its_golden_day(run, scenario):
    cost = run_day(scenario, AgentSpec.resolve(V4 / run), 1000).metrics["total_cost"]
    assert cost == pytest.approx(stored(V4 / "policy.json")[run], rel=2e-3)


# Training runs


def evaluations():
    return list(csv.DictReader(Path("run/evaluations.csv").read_text().splitlines()))


def assert_resumes(cli, *command):
    before = evaluations()
    steps = 2 * int(before[-1]["step"])
    cli("train", *command, "--steps", steps, "--out", "run")
    assert_holds(evaluations()[: len(before)], before)
    assert int(evaluations()[-1]["step"]) >= steps


@pytest.mark.parametrize(
    ("run", "command"),
    [
        ("v1/run-ppo", ("ppo", "--scenario", SCENARIO, "--hidden", 4)),
        ("v1/run-ppo", ("ppo-shaped", "--scenario", SCENARIO, "--hidden", 4)),  # today's name for it
        ("v1/run-sac", ("sac", "--scenario", SCENARIO, "--hidden", 4)),
        ("v2/run-general", ("es", "--init", "untrained", *BOTH_SCENARIOS)),
        ("v3/run-general", ("es", *BOTH_SCENARIOS)),
        ("v4/run-ppo", ("ppo", "--scenario", V3 / "scenario.toml", "--hidden", 4, "--learning-rate", 0.02)),
        ("v4/run-town", ("ppo", "--scenario", TOWN, "--init", CITY_V1 / "clone.safetensors")),
    ],
)
def test_a_training_run_resumes(cli, run, command):
    shutil.copytree(FIXTURES / run, "run")
    assert_resumes(cli, *command)
    assert stored("run/training.json")["format_version"] > stored(FIXTURES / run / "training.json")["format_version"]


def test_a_version_2_run_that_began_with_the_shipped_general_resumes(cli):
    shutil.copytree(V2 / "run-general", "run")
    sources = {"init": {"options": {}, "sha256": GENERAL_OF_1_1}}
    Path("run/training.json").write_text(json.dumps(stored("run/training.json") | {"sources": sources}))
    assert_resumes(cli, "es", *BOTH_SCENARIOS)


@pytest.mark.parametrize("name", ["ppo", "es"])
def test_a_run_from_a_shipped_policy_that_has_been_remade_goes_on_from_the_old_one(cli, name):
    """That file was shipped as `ppo`, and later as `es`."""
    shutil.copytree(V1 / "run-es", "run")
    kept = Policy.load("run/policy.safetensors")
    assert "another" in cli("train", "es", "--init", "bc", "--scenario", SCENARIO, "--out", "run", expect=2).err
    assert_resumes(cli, "es", "--init", name, "--scenario", SCENARIO)
    resumed = Policy.load("run/policy.safetensors")
    np.testing.assert_equal(resumed.layers[0][0][:, :-3], kept.layers[0][0][:, :-3])
    assert resumed.recipe[:-1] == kept.recipe[:-1]


def test_a_ppo_run_from_a_shipped_policy_that_has_been_remade_keeps_its_own_layers(cli):
    shutil.copytree(V4 / "run-ppo", "run")
    sources = {"init": {"options": {}, "sha256": PPO_OF_1_1}}
    Path("run/training.json").write_text(json.dumps(stored("run/training.json") | {"sources": sources}))
    assert_resumes(cli, "ppo", "--init", "ppo", "--scenario", V3 / "scenario.toml", "--learning-rate", 0.02)


def test_a_run_from_the_town_s_general_of_1_2_keeps_its_own_layers(cli):
    shutil.copytree(V4 / "run-town", "run")
    sources = {"init": {"options": {}, "sha256": TOWN_GENERAL_OF_1_2}}
    Path("run/training.json").write_text(json.dumps(stored("run/training.json") | {"sources": sources}))
    assert_resumes(cli, "ppo", "--init", "general", "--scenario", TOWN)


@pytest.mark.parametrize("trust", [False, True])
@pytest.mark.parametrize("run", ["v1/run-ppo", "v1/run-sac", "v4/run-ppo"])
def test_a_checkpoint_plays_though_its_classes_have_moved(run, trust):
    assert play(everything(), str(FIXTURES / run / "checkpoint.zip"), trust=trust)[1]["terminal_visits"] > 0


def test_a_run_of_an_algorithm_that_is_gone_plays_and_is_a_start_but_does_not_resume(cli):
    before = files_in(shutil.copytree(V1 / "run-branching", "old"))
    assert play(everything(), "old")[1]["terminal_visits"] > 0
    for algorithm in ("ppo-branching", "ppo"):
        assert "ebus train ppo --init old" in cli("train", algorithm, "--out", "old", expect=2).err
    cli("train", "ppo", "--init", "old", "--scenario", SCENARIO, "--steps", 1, "--out", "new")
    assert [stage["algorithm"] for stage in AgentSpec.resolve("new").policy().recipe] == ["ppo-branching", "ppo"]
    assert files_in("old") == before
