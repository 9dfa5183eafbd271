"""Nothing is lost, no one else's code runs, and what cannot be played right is refused."""

import base64
import json
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO

from ebus_gym import InputError
from ebus_gym.agents import make_agent
from ebus_gym.envs import EVALUATION_SEEDS, VALIDATION_SEEDS
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import load_results
from ebus_gym.files import slug
from tests.support import FULL, ebus_command, short


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran").absolute(),)


def plant_pickle(path, key):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    planted = {key: {":serialized:": base64.b64encode(pickle.dumps(Touch())).decode()}}
    members["data"] = json.dumps(json.loads(members["data"]) | planted)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(("key", "code"), [("lr_schedule", 0), ("policy_class", 2)])
def test_neither_playing_nor_resuming_runs_a_pickle(cli, short_file, key, code):
    train = ("train", "ppo", "--scenario", short_file, "--out", "run", "--workers", 1, "--steps")
    cli(*train, 1)
    plant_pickle("run/checkpoint.zip", key)
    cli("run", "--scenario", short_file, "--agent", "run/checkpoint.zip", expect=code)
    cli(*train, 2)
    assert not Path("ran").exists()


def test_a_zip_with_code_of_its_own_plays_only_when_it_is_trusted(cli, short_file):
    class Doubled(torch.nn.Module):
        def forward(self, x):
            return 2 * x

    PPO("MlpPolicy", gym.make(FULL), policy_kwargs={"activation_fn": Doubled}).save("model.zip")
    command = ("run", "--scenario", short_file, "--agent", "model.zip", "--json")
    assert "--trust" in cli(*command, expect=2).err
    assert json.loads(cli(*command, "--trust").out)["total_cost"] > 0


def test_a_recurrent_policy_keeps_its_state_through_a_day():
    env = gym.make(FULL, scenario=short())
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs={"lstm_hidden_size": 8})
    model.save("model.zip")
    agent = make_agent("model.zip", env)
    for seed in (1, 2):
        obs, state = env.reset(seed=seed)[0], None
        agent.reset()
        for _ in range(10):
            action, state = model.predict(obs, state, deterministic=True)
            np.testing.assert_allclose(agent.act(obs), action, atol=1e-7)
            obs = env.step(action)[0]


def test_a_zip_with_discrete_actions_is_refused_by_name():
    env = gym.wrappers.TransformAction(gym.make(FULL), lambda x: [0, 0, x], gym.spaces.Discrete(2))
    DQN("MlpPolicy", env, buffer_size=1).save("model.zip")
    with pytest.raises(InputError, match=r"(?i)discrete"):
        make_agent("model.zip", gym.make(FULL))


def test_an_unknown_reset_option_is_refused_by_name():
    def reset_sb3(options):
        envs = EBusVecEnv(2)
        envs.set_options(options)
        envs.reset()

    for reset in (gym.make(FULL).reset, gym.make_vec(FULL, 2).reset, reset_sb3):
        with pytest.raises(InputError, match="staggr"):
            reset(options={"staggr": True})


def test_an_ordinary_seed_trains_on_no_day_that_is_kept(cli, short_file, seeds_played):
    for seed in (0, 42, 1000):
        PPO("MlpPolicy", EBusVecEnv(4, short_file), n_steps=16, seed=seed).learn(1)
    trained_on = set(map(int, seeds_played))
    cli("benchmark", "--scenario", short_file, "--agents", "fcfs", "--seeds", 2, "--workers", 1, "--out", "out")
    assert sorted(load_results("out").days["fcfs"]) == list(EVALUATION_SEEDS[:2])
    assert {0, 42, 1000} <= trained_on and max(trained_on) < min(EVALUATION_SEEDS[0], VALIDATION_SEEDS[0])


@pytest.mark.parametrize(
    "command",
    [("benchmark",), ("benchmark", "--suite"), ("sweep", "--vary", "terminal.plug_s=5"), ("train", "es"), ("run",)],
    ids=" ".join,
)
def test_a_folder_that_another_command_writes_is_refused(cli, command):
    holding = "from filelock import FileLock\nwith FileLock('out/.lock'): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", holding], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert "Another command is writing out" in cli(*command, "--out", "out", expect=2).err
        other.communicate(b"\n")
    assert [path for path in Path("out").iterdir() if path.name != ".lock"] == []


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files")
def test_a_full_disk_gives_one_line_and_the_same_command_goes_on(cli, short_file):
    command = ("collect", "a-v0", "--scenario", short_file, "--agent", "fcfs", "--episodes", 6, "--reference-days", 0)
    limited = ["bash", "-c", 'ulimit -f 600; exec "$@"', "-", *ebus_command(*command, "--workers", 1)]
    done = subprocess.run(limited, capture_output=True, text=True)
    (error,) = [line for line in done.stderr.splitlines() if not line.startswith(("Days", "ebus-gym: compiling"))]
    assert done.returncode == 2 and "Cannot write" in error and "the same command" in error
    assert "Days: 6/6" in cli(*command, "--workers", 1).err.splitlines()[0]


def test_no_folder_has_a_name_that_windows_reserves():
    names = ["aux", "con", "nul", "com1", "lpt9", "prn"]
    assert not set(map(slug, names)) & set(names) and slug("console") == "console"
