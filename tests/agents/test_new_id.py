"""A new id on city scenarios, with a fourth action part and one more feature, needs nothing new of the agents."""

import gymnasium as gym
import pytest
import torch

from ebus_gym import InputError
from ebus_gym.agents import make_agent
from ebus_gym.agents.policies import Policy
from ebus_gym.agents.training.kinds import kind_of
from ebus_gym.city import CityModel
from ebus_gym.envs import MODELS, EBusCityEnv, EBusCityVectorEnv, play_days, register_environments
from tests.city_support import CITY
from tests.envs.test_model import WIDER, Wider
from tests.support import FIXTURES


class Swapping(Wider):
    floors, revision = (*CityModel.floors, 0.0), 1


@pytest.fixture(autouse=True)
def new_id(monkeypatch):
    monkeypatch.setitem(MODELS, WIDER, Swapping)
    for suffix, binding in {"Env": EBusCityEnv, "VectorEnv": EBusCityVectorEnv}.items():
        name = WIDER.removesuffix("-v0") + suffix
        monkeypatch.setattr(f"ebus_gym.envs.{name}", type(name, (binding,), {"env_id": WIDER}), raising=False)
    monkeypatch.setattr("gymnasium.envs.registration.registry", {})
    register_environments()


def day(name, env_id):
    envs = gym.make_vec(env_id, 1)
    return play_days(envs, make_agent(name, envs).act, [1000])


@pytest.mark.parametrize("name", ["fcfs", "balanced", "cheapest", "even-headway", "general"])
def test_a_city_s_agent_leaves_the_new_part_at_zero_and_plays_the_same_day(name):
    assert day(name, WIDER) == day(name, CITY)


@pytest.mark.parametrize("algorithm", ["ppo", "ppo-shaped", "sac"])
def test_training_gives_a_policy_that_names_the_new_id(cli, algorithm):
    town = FIXTURES / "city-v1/town.toml"
    cli("train", algorithm, "--env", WIDER, "--scenario", town, "--steps", 500, "--workers", 1, "--out", "run")
    policy = Policy.load("run/policy.safetensors")
    assert (policy.env_id, policy.outputs) == (WIDER, 4)
    with pytest.raises(InputError, match=f"reads features that {CITY} lacks"):
        make_agent("run", gym.make(CITY))


def test_a_clone_s_loss_counts_the_new_part_where_it_applies():
    obs, labels, swaps = torch.zeros(1, len(Swapping.features)), torch.zeros(1, 4), torch.eye(4)[3:]
    assert kind_of(WIDER).imitation_loss(swaps, labels, obs) == 0
    obs[0, -1] = 1
    assert kind_of(WIDER).imitation_loss(swaps, labels, obs) > 0
