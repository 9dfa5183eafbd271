"""`ebus train`: each algorithm's runs, and the settings that it refuses."""

import csv
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from ebus_gym.agents import AgentSpec
from ebus_gym.agents.policies import Policy
from ebus_gym.agents.training.shaped import _Mixture
from ebus_gym.envs import DISPATCH_ENV, EVALUATION_SEEDS, FEATURES, VALIDATION_SEEDS, Feature, play_days
from ebus_gym.experiments import run_day
from ebus_gym.scenario import save_scenario
from ebus_gym.wrappers.sb3 import MaskedPolicy
from tests.city_support import CITY, small_year
from tests.envs.support import late_and_idle
from tests.support import FULL, TERMINAL, everything_new, line, play, quiet, short

UNSCORED = ("--reference-days", 0)


def evaluations(run="run"):
    return [
        (int(row["step"]), float(row["total_cost"]))
        for row in csv.DictReader(Path(run, "evaluations.csv").read_text().splitlines())
    ]


@pytest.mark.parametrize(
    ("args", "steps"),
    [
        ("bc --expert fcfs --episodes 2", 30_000),
        ("dagger --expert rule --episodes 2", 30_000),
        ("ppo", 200_000),
        (f"ppo --env {TERMINAL}", 10_000),
        ("ppo-shaped", 8192),
        (f"ppo-shaped --env {FULL} --init bc", 8192),
        ("sac", 1280),
        ("es --init es", 200_000),
    ],
)
def test_each_algorithm_trains_resumes_and_gives_an_agent(cli, short_file, args, steps):
    command = ("train", *args.split(), "--scenario", short_file, "--out", "run")
    cli(*command, "--steps", steps)
    first = evaluations()
    cli(*command, "--steps", steps)
    assert evaluations() == first and first[-1][0] >= steps
    cli(*command, "--steps", 3 * steps)
    assert evaluations()[: len(first)] == first and evaluations()[len(first)][0] > steps
    assert "another seed" in cli(*command, "--seed", 1, expect=2).err
    assert list(Path("run/tensorboard").glob("events*")) and Policy.load("run/policy.safetensors").recipe
    assert Policy.load("run/policy.safetensors").env_id == json.loads(Path("run/training.json").read_text())["env_id"]
    for env_id in (FULL, TERMINAL):
        assert np.isfinite(play(short(), "run", env_id=env_id)[1]["total_cost"])


@pytest.mark.parametrize(
    ("args", "steps"),
    [
        ("bc --expert fcfs --episodes 2", 2000),
        ("ppo", 400_000),
        ("ppo-shaped", 4096),
        ("sac", 256),
        ("es --init es", 1),
    ],
)
def test_each_algorithm_trains_on_several_scenarios(cli, short_file, args, steps):
    save_scenario(everything_new(), "other.toml")
    command = ("train", *args.split(), "--steps", steps, "--workers", 1, "--out", "run", "--scenario", short_file)
    assert "against FCFS" in cli(*command, "--scenario", "other.toml").err
    assert AgentSpec.resolve("run").fitted_to() == [short().name, "custom"]
    assert "another scenario" in cli(*command, expect=2).err


@pytest.mark.parametrize("args", ["ppo", "es --init general", "bc --episodes 2", "dagger --episodes 2"])
def test_a_policy_is_trained_on_a_year_and_validated_on_its_dates(cli, args):
    save_scenario(small_year(), "year.toml")
    cli("train", *args.split(), "--scenario", "year.toml", "--steps", 2000, "--workers", 1, "--out", "run")
    envs = gym.make_vec(CITY, 64, scenario="year.toml")
    days = play_days(envs, AgentSpec.resolve("run")(envs).act, VALIDATION_SEEDS)
    assert len({day["date"] for day in days}) == len(days)
    assert np.mean([day["total_cost"] for day in days]) == pytest.approx(min(x for _, x in evaluations()), rel=1e-3)


def test_a_policy_that_corrects_fcfs_is_a_start_for_more_training(cli, short_file):
    cli("train", "ppo", "--scenario", short_file, "--steps", 300_000, "--out", "first")
    best = min(cost for _, cost in evaluations("first"))
    command = ("--scenario", short_file, "--init", "first", "--steps", 2000, "--workers", 1, "--out")
    # Imitation is first evaluated after a batch, so it learns too slowly here to move.
    for name, *options in (["ppo"], ["es"], ["dagger", "--expert", "fcfs", "--episodes", 2, "--learning-rate", 1e-12]):
        cli("train", name, *options, *command, name + "-run")
        policy = Policy.load(f"{name}-run/policy.safetensors")
        assert policy.soft and policy.corrects_fcfs and len(policy.recipe) == 2
        assert evaluations(f"{name}-run")[0][1] == pytest.approx(best)
    assert "Use ppo" in cli("train", "ppo-shaped", *command, "other", expect=2).err


def test_ppo_starts_from_a_clone_as_it_is(cli, short_file):
    cli("train", "ppo", "--init", "bc", "--scenario", short_file, "--steps", 1, "--out", "run")
    envs = gym.make_vec(FULL, 64, scenario=short())
    days = play_days(envs, AgentSpec.resolve("bc")(envs).act, VALIDATION_SEEDS)
    assert evaluations()[0][1] == pytest.approx(np.mean([day["total_cost"] for day in days]), rel=1e-3)


def test_a_ppo_run_s_checkpoint_plays_as_its_policy(cli, short_file):
    cli("train", "ppo", "--scenario", short_file, "--steps", 500_000, "--out", "run")
    envs = gym.make_vec(FULL, 64, scenario=short())
    days = play_days(envs, AgentSpec.resolve("run/checkpoint.zip")(envs).act, VALIDATION_SEEDS)
    costs = [day["total_cost"] for day in days]
    assert np.mean(costs) == pytest.approx(evaluations()[-1][1], rel=1e-3) != evaluations()[0][1]


def test_more_scenarios_than_blocks_take_turns():
    scenarios = [quiet(line(headway_s=300 + index)) for index in range(20)]
    env, seen = _Mixture(scenarios, FULL, 32), set()
    env.seed(1000)
    obs = env.reset()
    for _ in range(40):
        seen |= set(np.round(300 / obs[:, Feature.hold_scale]))
        obs, _, ended, infos = env.step(np.random.default_rng(len(seen)).uniform(-1, 0.2, (32, 3)))
        assert ["terminal_observation" in info for info in infos] == ended.tolist()
    assert seen == set(range(300, 320))


def test_cloning_a_dataset_reaches_its_teacher(cli, short_file):
    cli("collect", "fcfs-v0", "--scenario", short_file, "--agent", "fcfs", "--episodes", 20, "--noise", 0.05, *UNSCORED)
    cli("train", "bc", "--dataset", "fcfs-v0", "--scenario", short_file, "--steps", 800_000, "--out", "run")
    costs = [
        np.mean([play(short(), name, seed)[1]["total_cost"] for seed in range(2000, 2020)]) for name in ("run", "fcfs")
    ]
    assert costs[0] == pytest.approx(costs[1], rel=0.05)


def test_training_never_uses_evaluation_seeds(cli, short_file, seeds_played):
    one_day = ("--agent", "fcfs", "--episodes", 1, "--first-seed", EVALUATION_SEEDS[7], *UNSCORED)
    cli("collect", "eval-v0", "--scenario", short_file, *one_day)
    assert "evaluation seeds" in cli("train", "bc", "--dataset", "eval-v0", "--out", "run", expect=2).err
    seeds_played.clear()
    for algorithm in ("ppo", "ppo-shaped"):
        cli("train", algorithm, "--scenario", short_file, "--steps", 100, "--out", algorithm)
    assert seeds_played and not any(int(seed) in EVALUATION_SEEDS for seed in seeds_played)


def test_a_masked_policy_s_likelihood_ignores_parts_that_do_not_apply():
    obs, env = torch.zeros(1, len(FEATURES)), gym.make(FULL)
    obs[0, Feature.decides_travel] = 1
    one, other = torch.tensor([[0.3, 0.1, 0.2]]), torch.tensor([[0.3, 0.9, -0.7]])
    policy = MaskedPolicy(env.observation_space, env.action_space, lambda _: 0.0)
    assert policy.evaluate_actions(obs, one)[1] == policy.evaluate_actions(obs, other)[1]


def test_a_dataset_teaches_only_the_parts_that_it_has(cli, short_file):
    for name, env_id in (("full-v0", FULL), ("terminal-v0", TERMINAL)):
        cli("collect", name, "--scenario", short_file, "--env", env_id, "--agent", "fcfs", "--episodes", 1, *UNSCORED)
    train = ("train", "bc", "--scenario", short_file, "--steps", 2000, "--dataset")
    cli(*train, "terminal-v0", "--out", "own")
    cli(*train, "full-v0", "--env", TERMINAL, "--out", "fewer")
    assert {Policy.load(f"{run}/policy.safetensors").env_id for run in ("own", "fewer")} == {TERMINAL}
    assert "cannot teach travel" in cli(*train, "terminal-v0", "--env", FULL, "--out", "run", expect=2).err
    assert "different environments" in cli(*train, "terminal-v0", "--dataset", "full-v0", "--out", "run", expect=2).err


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("ppo --init general", "Only es can start"),
        (f"es --env {TERMINAL}", "Leave out --env"),
        ("es --hidden 8", "has no layers"),
        (f"ppo --init bc --env {TERMINAL}", "Leave out --env"),
        ("ppo --init bc --scenario town", "is for the terminal model"),
        ("ppo --learning-rate 0", "must be above 0"),
        ("ppo-branching", "Unknown algorithm"),
        ("sac --init bc", "starts from scratch"),
    ],
)
def test_settings_that_do_not_fit_are_refused(cli, args, message):
    assert message in cli("train", *args.split(), "--out", "run", expect=2).err and not Path("run").exists()


@pytest.mark.parametrize(
    "args",
    [
        "bc --expert greedy --episodes 1 --steps 40000",
        f"ppo --env {DISPATCH_ENV} --init general --steps 12000",
        f"es --env {DISPATCH_ENV} --steps 40000",
    ],
)
def test_a_policy_learns_to_swap(cli, args):
    save_scenario(late_and_idle(), "late.toml")
    cli("train", *args.split(), "--scenario", "late.toml", "--out", "run", "--workers", 1)
    policy, envs = Policy.load("run/policy.safetensors"), gym.make_vec(DISPATCH_ENV, 1, scenario="late.toml")
    assert policy.keeps_timetable and play_days(envs, policy, [1000])[0]["swaps"] == 1
    assert run_day("late.toml", AgentSpec.resolve("run"), 1000, env_id=DISPATCH_ENV).metrics["swaps"] == 1
