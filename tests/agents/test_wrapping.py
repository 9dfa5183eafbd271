"""Under any wrapper, a built-in agent plays as it does on the raw environment, or is refused."""

import copy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from ebus_gym import InputError
from ebus_gym.agents import AGENTS, Agent, make_agent
from ebus_gym.agents.policies import PolicyAgent
from ebus_gym.envs import Feature
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import custom_reward, scale_observation, shape_reward
from tests.support import FULL, TERMINAL, short

SCENARIO = short(minutes=30)
READERS = [name for name in AGENTS if name != "random" and not name.startswith("milp")]


def single(env_id=TERMINAL, **options):
    return gym.make(env_id, **{"scenario": SCENARIO} | options)


def rows(*each):
    """The native vector environment, or with wrappers a collection of single ones."""
    if not each:
        return gym.make_vec(TERMINAL, 2, scenario=SCENARIO)
    return gym.make_vec(TERMINAL, 2, "sync", wrappers=each, scenario=SCENARIO)


def sb3_rows(env_id=TERMINAL, **options):
    return EBusVecEnv(2, SCENARIO, env_id, **options)


def actions(agent, env, steps=60):
    """From seed 1000 on, through the end of a day."""
    agent, taken = make_agent(agent, env) if isinstance(agent, str) else agent, []
    if isinstance(env, vec_env.VecEnv):
        env.seed(1000)
        obs = env.reset()
    else:
        obs = env.reset(seed=1000)[0]
    agent.reset()
    for _ in range(steps):
        taken.append(agent.act(obs))
        obs, _, ended, *_ = env.step(taken[-1])
        obs = env.reset()[0] if ended is True else obs
    return np.array(taken)


class Bonus(gym.Wrapper):
    """A user's wrapper. Nothing but its code tells what it changes."""

    def __init__(self, env, change=lambda obs: obs):
        super().__init__(env)
        self.change = change

    def step(self, action):
        obs, reward, *rest = self.env.step(action)
        return self.change(obs), reward + 1, *rest


def halved(env):
    return wrappers.TransformObservation(env, lambda obs: obs / 2, env.observation_space)


def from_0_to_1(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(1))


CHANGED_OBSERVATIONS = [
    ("scale_observation", lambda: scale_observation(single())),
    ("scale_observation", lambda: Monitor(shape_reward(scale_observation(single(observation="fleet"))))),
    ("scale_observation", lambda: wrappers.vector.ClipReward(scale_observation(rows()), -1, 1)),
    ("scale_observation", lambda: vec_env.VecMonitor(scale_observation(sb3_rows()))),
    ("scale_observation", lambda: rows(scale_observation)),
    ("NormalizeObservation", lambda: wrappers.NormalizeObservation(single())),
    ("NormalizeObservation", lambda: wrappers.vector.NormalizeObservation(rows())),
    ("TransformObservation", lambda: halved(single())),
    ("TransformObservation", lambda: vec_env.DummyVecEnv([single, lambda: halved(single())])),
    ("DelayObservation", lambda: wrappers.DelayObservation(single(), 1)),
    ("FrameStackObservation", lambda: wrappers.FrameStackObservation(single(), 3)),
    ("FlattenObservation", lambda: wrappers.FlattenObservation(single(observation="fleet"))),
    ("FilterObservation", lambda: wrappers.FilterObservation(single(observation="fleet"), ["buses"])),
    ("VecNormalize", lambda: vec_env.VecNormalize(sb3_rows())),
    ("VecFrameStack", lambda: vec_env.VecFrameStack(sb3_rows(), 3)),
]
CHANGED_ACTIONS = [
    ("RescaleAction", lambda: from_0_to_1(single())),
    ("RescaleAction", lambda: rows(from_0_to_1)),
    ("RescaleAction", lambda: wrappers.vector.RescaleAction(rows(), np.float32(0), np.float32(1))),
    ("TransformAction", lambda: Monitor(wrappers.TransformAction(single(), lambda action: -action, None))),
    ("DiscretizeAction", lambda: wrappers.DiscretizeAction(single(), 3)),
    ("StickyAction", lambda: wrappers.StickyAction(single(), 0.01)),
    ("MaxAndSkipObservation", lambda: wrappers.MaxAndSkipObservation(single(), 2)),
]
HARMLESS = [
    (single, lambda env: Monitor(wrappers.NormalizeReward(shape_reward(custom_reward(env, lambda costs: 0))))),
    (single, lambda env: wrappers.RecordEpisodeStatistics(wrappers.ClipAction(wrappers.FlattenObservation(env)))),
    (single, lambda env: wrappers.RescaleAction(env, np.float32(-1), np.float32(1))),
    (single, lambda env: wrappers.TransformObservation(env, lambda obs: obs.clip(-10, 10), None)),
    (single, lambda env: wrappers.DtypeObservation(env, np.float64)),
    (single, lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 1000))),
    (single, lambda _: wrappers.FilterObservation(single(observation="fleet"), ["decision"])),
    (single, Bonus),
    (rows, lambda env: wrappers.vector.ClipAction(wrappers.vector.FlattenObservation(shape_reward(env)))),
    (sb3_rows, lambda env: vec_env.VecMonitor(vec_env.VecNormalize(shape_reward(env), norm_obs=False))),
    (sb3_rows, lambda _: vec_env.VecExtractDictObs(sb3_rows(observation="fleet"), "decision")),
]


@pytest.mark.parametrize(("culprit", "make"), CHANGED_OBSERVATIONS)
def test_agents_that_read_observations_refuse_changed_ones_and_random_does_not_mind(culprit, make):
    env = make()
    for name in READERS:
        with pytest.raises(InputError, match=f"observations, but {culprit} changes them.*env.unwrapped"):
            make_agent(name, env)
    raw = sb3_rows() if isinstance(env, vec_env.VecEnv) else rows() if hasattr(env, "num_envs") else single()
    np.testing.assert_equal(actions("random", env, 5), actions("random", raw, 5))


@pytest.mark.parametrize(("culprit", "make"), CHANGED_ACTIONS)
def test_every_agent_refuses_changed_actions(culprit, make):
    env = make()
    for name in AGENTS:
        with pytest.raises(InputError, match=f"actions, but {culprit} changes them"):
            make_agent(name, env)


@pytest.mark.filterwarnings("ignore:overflow encountered in cast")  # DtypeObservation's own
@pytest.mark.parametrize(("make", "wrap"), HARMLESS)
def test_wrappers_that_leave_features_and_actions_alone_change_no_play(make, wrap):
    for name in ("fcfs", "ppo", "general"):
        np.testing.assert_equal(actions(name, wrap(make())), actions(name, make()))


def test_looking_at_a_wrapper_leaves_its_statistics_alone():
    env = wrappers.NormalizeObservation(single())
    make_agent("random", env)
    assert env.obs_rms.count < 1


@pytest.mark.parametrize("change", [lambda obs: 2 * obs, lambda obs: obs * (np.arange(59) != Feature.soc)])
def test_a_user_s_wrapper_is_refused_at_the_first_observation_that_it_changes(change):
    for env in (Bonus(single(), change), rows(lambda env: Bonus(env, change))):
        with pytest.raises(InputError, match="Bonus changes them"):
            actions("fcfs", env)


def test_under_a_user_s_wrapper_an_agent_still_acts_on_other_states_and_can_be_copied():
    env, raw = Bonus(single()), make_agent("fcfs", single())
    agent, earlier = make_agent("fcfs", env), single().reset(seed=1001)[0]
    np.testing.assert_equal(agent.act(earlier), raw.act(earlier))
    actions(agent, env, 10)
    for obs in (earlier, np.stack([earlier] * 3), env.unwrapped.fork(seed=1000).step([0.5, 0.5])[0]):
        np.testing.assert_equal(copy.deepcopy(agent).act(obs), raw.act(obs))


@pytest.mark.slow
def test_wrappers_in_other_processes_are_judged_too():
    for each, refusal in [
        ((scale_observation,), "observations, but scale_observation"),
        ((lambda env: wrappers.TransformAction(env, np.negative, None),), "actions, but TransformAction"),
        ((wrappers.ClipAction, wrappers.FlattenObservation, shape_reward), None),
    ]:
        env = gym.make_vec(TERMINAL, 1, "async", {"context": "spawn"}, each, scenario=SCENARIO)
        if refusal:
            with pytest.raises(InputError, match=refusal):
                make_agent("fcfs", env)
        else:
            np.testing.assert_equal(actions("fcfs", env, 10)[:, 0], actions("fcfs", single(), 10))
        env.close()


def test_a_user_s_own_agent_gets_what_the_wrappers_give():
    class Echo(Agent):
        def act(self, obs):
            return obs[3:5]

    Path("echo.py").write_text("class Echo:\n    def act(self, obs):\n        return obs[3:5]")
    env = from_0_to_1(scale_observation(single()))
    obs = env.reset(seed=1000)[0]
    for agent in (Echo(env), make_agent("echo.py:Echo", env), PolicyAgent(env, lambda obs: obs[3:5])):
        np.testing.assert_equal(agent.act(obs).clip(-1, 1), obs[3:5].clip(-1, 1))


@pytest.mark.parametrize("name", ["milp", "milp-paper"])
def test_the_experts_read_the_simulator_under_a_scaling(name):
    np.testing.assert_equal(actions(name, scale_observation(single(FULL))), actions(name, single(FULL)))


def test_a_built_in_agent_refuses_an_environment_of_another_package():
    with pytest.raises(InputError, match="plays only the environments of ebus-gym"):
        make_agent("fcfs", gym.make("Pendulum-v1"))
