"""A new id needs only a model, a row and a binding. The front ends and wrappers then run it, as this toy shows."""

from collections import namedtuple
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.envs import CITY_ENV, MODELS, env_id_for, env_id_of, pettingzoo, play_days, register_environments
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.envs.single import SingleFrontEnd
from ebus_gym.envs.vector import VectorFrontEnd
from ebus_gym.wrappers import custom_reward, shape_reward
from tests.support import FULL

TOY = "EBusToy-v0"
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

    def start(self, chosen, seeds, given, dates=()):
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
        return ToyCosts(self.effort[rows].copy(), self.turn[rows].copy())

    def potentials(self):
        return 1.0 * self.turn

    def fleet_observation(self, obs):
        return {"decision": obs}


@pytest.fixture(autouse=True)
def new_id(monkeypatch):
    monkeypatch.setitem(MODELS, TOY, Toy)
    for name, front_end in {"EBusToyEnv": SingleFrontEnd, "EBusToyVectorEnv": VectorFrontEnd}.items():
        monkeypatch.setattr(f"ebus_gym.envs.{name}", type(name, (front_end,), {"env_id": TOY}), raising=False)
    monkeypatch.setattr("gymnasium.envs.registration.registry", {})
    register_environments()


def test_a_new_id_runs_its_kind_s_scenarios_and_leaves_their_default_alone():
    town = load_scenario("town")
    assert [env_id_for(town), env_id_for(town, TOY), env_id_of(gym.make(TOY))] == [CITY_ENV, TOY, TOY]
    assert gym.make(TOY).scenario == town
    with pytest.raises(InputError, match=f"It runs on {CITY_ENV} or .* or {TOY}"):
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
