"""Forks, traces and snapshots."""

import copy
import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from ebus_gym import InputError
from ebus_gym.agents import make_agent
from ebus_gym.envs import MODELS
from ebus_gym.envs.sb3 import EBusVecEnv
from tests.support import FULL, TERMINAL, advance, everything_new, line, quiet, short


def under_way(scenario, until_s=3000, seed=1000, env_id=FULL, **options):
    env = gym.make(env_id, scenario=scenario, **options)
    return env, advance(env, make_agent("fcfs", env), env.reset(seed=seed)[0], until_s)


def finish(env, obs):
    agent, ended = make_agent("fcfs", env), False
    while not ended:
        obs, _, ended, _, info = env.step(agent.act(obs))
    return info["metrics"]


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_a_fork_has_the_same_present_and_a_future_of_its_own(env_id):
    env, obs = under_way(everything_new(), env_id=env_id, trace=True)
    untouched, forks = copy.deepcopy(env), [env.fork(seed=seed) for seed in (1000, 1000, 1001)]
    np.testing.assert_equal(dataclasses.asdict(forks[0].snapshot()), dataclasses.asdict(env.snapshot()))
    np.testing.assert_equal(forks[0].fleet_observation(), env.fleet_observation())
    rows = env.fork_vector(seeds=[1001, 1000])
    first, again, other = (finish(fork, obs) for fork in forks)
    real = finish(env, obs)
    assert first == again and len({day["total_cost"] for day in (first, other, real)}) == 3
    assert real == finish(untouched, obs)

    seen, agent, ended = np.tile(obs, (2, 1)), make_agent("fcfs", rows), [False]
    while not ended[0]:
        seen, _, ended, _, info = rows.step(agent.act(seen))
    assert info["metrics"]["total_cost"][0] == other["total_cost"]


@pytest.mark.parametrize("until_s", [0, 1500, 5000])
def test_nothing_of_the_real_future_is_in_a_fork(until_s):
    env, obs = under_way(everything_new(), until_s)
    elsewhere = env.fork(seed=5000)  # the same present, and every hidden draw another
    assert finish(env.fork(seed=1000), obs) == finish(elsewhere.fork(seed=1000), obs)
    assert finish(env.fork(seed=1000), obs) != finish(env, obs)


def test_forks_have_the_distribution_of_real_futures():
    """Over many days, the next arrivals in a fork are as late and as full as the real ones."""
    scenario = quiet(line(buses=4, stops=8, rate=3, kwh=0), traffic={"sigma": 0.7}, passengers={"poisson": True})

    def outlook(env):
        start = env.snapshot()
        for _ in range(3):
            env.step([-1, 0, 0])
        return env.snapshot().time_s - start.time_s, env.snapshot().bus_load.sum()

    real, forked, env = [], [], gym.make(FULL, scenario=scenario)
    for seed in range(1000, 2500):
        env.reset(seed=seed)
        for _ in range(12):
            env.step([-1, 0, 0])
        forked.append(outlook(env.fork(seed=seed)))
        real.append(outlook(env))
    differences = np.subtract(real, forked)
    assert (np.abs(differences.mean(axis=0)) < 3.5 * differences.std(axis=0) / np.sqrt(len(real))).all()
    assert np.std(forked, axis=0) == pytest.approx(np.std(real, axis=0), rel=0.1)


def test_only_a_day_in_progress_can_be_forked():
    with pytest.raises(ResetNeeded):
        gym.make(FULL).fork(seed=1000)
    with pytest.raises(InputError, match="seed"):
        under_way(short(), 0)[0].fork_vector(seeds=[])


@pytest.mark.parametrize("env_id", MODELS)
def test_a_trace_must_be_asked_for_and_needs_a_day(env_id):
    with pytest.raises(InputError, match="trace=True"):
        gym.make(env_id).trace()
    with pytest.raises(ResetNeeded):
        gym.make(env_id, trace=True).trace()


@pytest.mark.parametrize("env_id", MODELS)
def test_a_planner_reads_of_each_row_what_it_reads_of_a_single_environment(env_id):
    single, rows, sb3 = gym.make(env_id), gym.make_vec(env_id, 2), EBusVecEnv(2, env_id=env_id)
    single.reset(seed=1001), rows.reset(seed=1000), sb3.seed(1000), sb3.reset()
    actions = np.full(rows.action_space.shape, 0.1)
    for _ in range(40):
        single.step(actions[1]), rows.step(actions), sb3.step(actions)
    for env in (rows, sb3):
        np.testing.assert_equal(dataclasses.asdict(env.snapshot(1)), dataclasses.asdict(single.snapshot()))
        assert env.open_decisions()["time_s"][1] == single.snapshot().time_s != env.snapshot(0).time_s
        assert env.network.scenario == single.scenario
        with pytest.raises(InputError, match="row must be from 0 to 1"):
            env.snapshot(2)
