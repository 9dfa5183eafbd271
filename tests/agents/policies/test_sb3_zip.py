"""A saved model runs no one else's code, unless it is trusted."""

import base64
import json
import pickle
import zipfile
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from stable_baselines3 import PPO

from ebus_gym.agents.policies import SavedModel
from ebus_gym.envs import CityFeature, Feature
from tests.support import FULL


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran").absolute(),)


def plant_pickle(path, key, pickled):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    planted = {key: {":serialized:": base64.b64encode(pickled).decode()}}
    members["data"] = json.dumps(json.loads(members["data"]) | planted)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(("key", "code"), [("lr_schedule", 0), ("policy_class", 2)])
def test_neither_playing_nor_resuming_runs_a_pickle(cli, short_file, key, code):
    train = ("train", "ppo", "--scenario", short_file, "--out", "run", "--workers", 1, "--steps")
    cli(*train, 1)
    plant_pickle("run/checkpoint.zip", key, pickle.dumps(Touch()))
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


@pytest.mark.parametrize(("package", "enum"), [("envs", Feature), ("sim", Feature), ("city", CityFeature)])
def test_trusted_code_finds_the_features_where_an_earlier_release_had_them(package, enum):
    PPO("MlpPolicy", gym.make(FULL)).save("model.zip")
    plant_pickle("model.zip", "own", f"cebus_gym.{package}._features\n{enum.__name__}\n.".encode())
    assert SavedModel(Path("model.zip").read_bytes(), trust=True).get("own") is enum
