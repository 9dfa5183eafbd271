"""A saved model runs no one else's code, and one that cannot be played right is refused."""

import base64
import json
import pickle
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
from tests.support import FULL, short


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
