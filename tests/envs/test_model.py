"""A new id needs only a model, a row and a binding. The front ends, wrappers and learners then run it.

One model here is a toy in plain Python. The other is the city's, with a fourth action part and one more feature.
"""

from collections import namedtuple
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch

from ebus_gym import InputError, load_scenario
from ebus_gym.city import CityModel
from ebus_gym.envs import (
    CITY_ENV,
    MODELS,
    CityFeature,
    env_id_for,
    env_id_of,
    pettingzoo,
    play_days,
    register_environments,
)
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.envs.single import SingleFrontEnd
from ebus_gym.envs.vector import VectorFrontEnd
from ebus_gym.wrappers import correct_fcfs, custom_reward, scale_observation, shape_reward
from ebus_gym.wrappers.sb3 import make_ppo
from tests.support import FULL

TOY, WIDER = "EBusToy-v0", "EBusWider-v0"
ToyCosts = namedtuple("ToyCosts", "effort elapsed_s")


class Toy:
    """Two buses take turns to push, which costs its size. A day has 2 turns on an even seed, and 3 on an odd one."""

    action_parts, features, bound, unscaled_features = ("push",), ("turn", "effort"), 9.0, ()
    kind, buses, day_s = "city", 2, 3.0

    def __init__(self, scenario, size, threads):
        self.scenario, self.size, self.fleet_shapes = scenario, size, {"decision": (2,)}
        self.seeds, self.turn, self.effort = np.zeros(size, int), np.zeros(size, int), np.zeros(size)

    def _report(self, **more):
        out = SimpleNamespace(obs=np.float32([self.turn, self.effort]).T, turn=self.turn.copy(), **more)
        out.info = lambda: {"time_s": 1.0 * out.turn, "bus": out.turn % 2}
        return out

    def start(self, chosen, seeds, given):
        self.seeds[chosen] = np.where(given, seeds.astype(int), self.seeds + 1)[chosen]
        self.turn[chosen] = self.effort[chosen] = 0
        return self._report()

    def restart(self, chosen, out):
        new = self.start(chosen, self.seeds, given=False)
        out.obs[chosen], out.turn[chosen] = new.obs[chosen], new.turn[chosen]

    def step(self, actions):
        was_over = self.over()
        cost = np.where(was_over, 0, abs(actions[:, 0]))
        self.turn += ~was_over
        self.effort += cost
        return self._report(reward=-cost, terminated=self.over() & ~was_over, was_over=was_over)

    def step_single(self, action):
        out = self.step(np.array([action]))
        return out.obs[0], out.reward.item(), out.terminated.item(), {key: x.item() for key, x in out.info().items()}

    def over(self):
        return self.turn == 2 + self.seeds % 2

    def metrics(self, row):
        return {"total_cost": float(self.effort[row])}

    def costs(self, rows):
        return ToyCosts(self.effort[rows], self.turn[rows])

    def potentials(self):
        return 1.0 * self.turn

    def fleet_observation(self, obs):
        return {"decision": obs}


class WiderOutputs:
    def __init__(self, city):
        self.city = city

    def __getattr__(self, name):
        return getattr(self.city, name)

    @property
    def obs(self):
        return widened(self.city.obs)


def widened(obs):
    """With a last feature that says that a swap applies wherever a charge does."""
    return np.concatenate([obs, obs[..., [CityFeature.decides_charge]]], axis=-1)


class Wider:
    """A swap does nothing."""

    kind, bound = "city", CityModel.bound
    action_parts, features = (*CityModel.action_parts, "swap"), (*CityModel.features, "decides_swap")
    unscaled_features = (*CityModel.unscaled_features, "decides_swap")

    def __init__(self, scenario, size, threads):
        self.city = CityModel(scenario, size, threads)

    def __getattr__(self, name):
        return getattr(self.city, name)

    def start(self, chosen, seeds, given):
        return WiderOutputs(self.city.start(chosen, seeds, given))

    def restart(self, chosen, out):
        self.city.restart(chosen, out.city)

    def step(self, actions):
        return WiderOutputs(self.city.step(actions[:, :3].copy()))

    @classmethod
    def fcfs_actions(cls, obs):
        return np.zeros((*obs.shape[:-1], 4), np.float32)


@pytest.fixture(autouse=True)
def new_ids(monkeypatch):
    for env_id, model in {TOY: Toy, WIDER: Wider}.items():
        monkeypatch.setitem(MODELS, env_id, model)
        for suffix, front_end in {"Env": SingleFrontEnd, "VectorEnv": VectorFrontEnd}.items():
            name = env_id.removesuffix("-v0") + suffix
            monkeypatch.setattr(f"ebus_gym.envs.{name}", type(name, (front_end,), {"env_id": env_id}), raising=False)
    monkeypatch.setattr("gymnasium.envs.registration.registry", {})
    register_environments()


def test_a_new_id_runs_its_kind_s_scenarios_and_leaves_their_default_alone():
    town = load_scenario("town")
    assert [env_id_for(town), env_id_for(town, WIDER), env_id_of(gym.make(WIDER))] == [CITY_ENV, WIDER, WIDER]
    assert gym.make(WIDER).scenario == town
    with pytest.raises(InputError, match=f"It runs on {CITY_ENV} or {TOY} or {WIDER}"):
        gym.make(FULL, scenario=town)


def test_a_model_plays_a_day_on_the_single_front_end():
    env = gym.make(TOY)
    obs, info = env.reset(seed=1000)
    assert obs in env.observation_space and env.action_space.shape == (1,) and info == {"time_s": 0, "bus": 0}
    assert env.step([0.5])[1:] == (-0.5, False, False, {"time_s": 1, "bus": 1})
    assert env.step([-1])[1:] == (-1, True, False, {"time_s": 2, "bus": 0, "metrics": {"total_cost": 1.5}})


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
def test_a_model_on_the_vector_front_end_is_as_in_gymnasium_s_own(mode):
    both = (
        gym.make_vec(TOY, 2, autoreset_mode=mode),
        gym.make_vec(TOY, 2, "sync", {"autoreset_mode": mode}),
    )
    np.testing.assert_equal(*(env.reset(seed=1000) for env in both))
    ends = 0
    for _ in range(8):
        ours, theirs = (env.step(np.float32([[0.5], [0.25]])) for env in both)
        np.testing.assert_equal(*(list(step[4].pop("final_obs", ())) for step in (ours, theirs)))
        np.testing.assert_equal(ours, theirs)
        ends += ours[2].sum()
        if mode == "Disabled" and ours[2].any():
            np.testing.assert_equal(*(env.reset(options={"reset_mask": ours[2].copy()})[0] for env in both))
    assert ends >= 4


def test_a_model_s_days_are_played_in_batches():
    days = play_days(gym.make_vec(TOY, 2), lambda obs: np.ones((2, 1)), [1000, 1001, 1002])
    assert [day["total_cost"] for day in days] == [2, 3, 2]


def test_a_model_restarts_within_a_step_on_the_sb3_front_end_and_the_reward_wrappers_follow():
    env = shape_reward(custom_reward(EBusVecEnv(2, env_id=TOY), lambda costs: -10 * costs.effort))
    env.seed(1000)
    env.reset()
    env.step(np.ones((2, 1)))
    obs, rewards, ended, infos = env.step(np.ones((2, 1)))
    assert obs.tolist() == [[0, 0], [2, 2]] and rewards.tolist() == [-11, -9] and ended.tolist() == [True, False]
    assert infos[0]["terminal_observation"].tolist() == [2, 2] and infos[0]["metrics"] == {"total_cost": 2}


def test_a_model_s_buses_take_turns_on_the_pettingzoo_front_end():
    env, turns = pettingzoo.env(env_id=TOY), []
    env.reset(seed=1001)
    while not env.last()[2]:
        turns.append(env.agent_selection)
        env.step([1])
    assert turns == ["bus_0", "bus_1", "bus_0"] and env.state().tolist() == [3, 3]
    assert env.infos["bus_0"]["metrics"] == {"total_cost": 3}


def test_zeros_play_fcfs_with_a_fourth_part():
    days = []
    for env_id in (CITY_ENV, WIDER):
        envs = scale_observation(correct_fcfs(gym.make_vec(env_id, 2)))
        days.append(play_days(envs, lambda obs, envs=envs: np.zeros(envs.action_space.shape), [1000, 1001]))
    assert days[0] == days[1]


def test_the_learners_find_a_fourth_part_s_flag():
    model = make_ppo(env=scale_observation(correct_fcfs(EBusVecEnv(8, env_id=WIDER))), seed=0, n_steps=128).learn(1)
    assert model.policy.layers()[-1][0].any(axis=0).tolist() == [True] * 4
    obs = torch.zeros(1, len(Wider.features))
    obs[0, -1] = 1
    distribution = model.policy.get_distribution(obs)
    assert distribution.entropy() == distribution.distribution.entropy()[0, 3]
