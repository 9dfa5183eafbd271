"""What a planner or a learner can see and do: forks, the fleet, the network, generated scenarios and many days."""

import copy
import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.spaces import flatten
from gymnasium.utils.env_checker import check_env

from ebus_gym import InputError, generate_scenario, load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.envs import FEATURES, FLEET_FEATURES, Feature, pettingzoo, play_days
from ebus_gym.scenario import check_scenario
from ebus_gym.sim import Network, Phase
from tests.support import FULL, TERMINAL, advance, everything_new, line, play, quiet, short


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


def test_the_fleet_observation_agrees_with_the_snapshot_and_keeps_the_default_one():
    env, obs = under_way(everything_new(), 2700, observation="fleet")
    state, buses = env.snapshot(), dict(zip(FLEET_FEATURES["buses"], obs["buses"].T, strict=True))
    assert obs in env.observation_space and {k: x.shape[-1] for k, x in obs.items()} == {
        key: len(names) for key, names in FLEET_FEATURES.items()
    }
    np.testing.assert_equal(obs["decision"], under_way(everything_new(), 2700)[1])
    assert np.flatnonzero(buses["decides"]).tolist() == [state.bus]
    assert [buses[phase.name.lower()].tolist() for phase in Phase] == [list(state.bus_phase == p) for p in Phase]
    assert buses["soc"] == pytest.approx(state.bus_energy_kwh / env.network.lines[state.bus_line].battery_kwh)
    until_s = 3000 - state.time_s
    assert obs["chargers"][:, 1:] == pytest.approx(
        np.array([[1, 0, (until_s + 1200) / 3600], [0, until_s / 3600, 2 / 3], [0, 8, 0]]), abs=1e-5
    )
    assert obs["globals"][0] == obs["decision"][Feature.time_of_day]
    check_env(gym.make(FULL, scenario=short(), observation="fleet").unwrapped)
    with pytest.raises(InputError, match="'bus' or 'fleet'"):
        gym.make(FULL, observation="all")


def test_pettingzoo_s_state_is_the_fleet():
    env, single = pettingzoo.env(short()), gym.make(FULL, scenario=short(), observation="fleet")
    env.reset(seed=1000)
    assert env.state() in env.state_space
    np.testing.assert_equal(env.state(), flatten(single.observation_space, single.reset(seed=1000)[0]))


def test_the_network_view_is_read_only_and_finds_a_bus_s_calls():
    network = gym.make(FULL, scenario=everything_new()).network
    assert network is Network.of(everything_new()) and len(network.links) == 14
    assert network.lines[network.bus_line].headway_s.tolist() == [300] * 3 + [240] * 4 + [300] * 3
    with pytest.raises(ValueError, match="read-only"):
        network.links.t_min_s[0] = 1
    positions = np.array([0, 2, 5])
    assert network.calls[network.call_leaving(1, positions)].due_s.tolist() == [360, 600, 4800]
    assert network.calls[network.call_reaching(1, 5)].due_s == 1020
    assert network.call_leaving(np.array([3, 9]), 0).tolist() == [Network.NO_TRIP] * 2
    assert tuple(feature.name for feature in Feature) == FEATURES and list(Feature) == list(range(59))


def test_many_days_take_turns_in_few_rows():
    envs = gym.make_vec(FULL, 2, scenario=short())
    assert play_days(envs, make_agent("fcfs", envs).act, range(1000, 1005)) == [
        play(short(), seed=seed)[1] for seed in range(1000, 1005)
    ]


@pytest.fixture(scope="module")
def generated():
    return [generate_scenario(seed) for seed in range(1000, 1060)]


def test_generated_networks_are_sound(generated):
    for scenario in generated:
        assert all(finding.severity == "warning" for finding in check_scenario(scenario))
        day = play(scenario, env_id=TERMINAL)[1]  # FCFS's same day, in fewer steps
        assert day["min_soc"] > 0 and day.get("punctuality", 1) > 0.3, scenario.name


def test_generated_networks_are_varied(generated):
    lines = [x for scenario in generated for x in scenario.lines]
    assert {1, 2, 9} <= {len(scenario.lines) for scenario in generated} <= set(range(1, 11))
    assert 180 <= min(x.headway_s for x in lines) < 240 and 4800 < max(x.headway_s for x in lines) <= 5400
    for has in (
        lambda s: all(x.departures for x in s.lines),
        lambda s: not any(x.departures for x in s.lines),
        lambda s: len({bool(x.departures) for x in s.lines}) == 2,
        lambda s: any("too few buses" in finding.message for finding in check_scenario(s)),
        lambda s: len(s.prices) > 1,
        lambda s: s.passengers.profile,
        lambda s: s.lines[0].capacity,
    ):
        assert 4 <= sum(bool(has(scenario)) for scenario in generated) <= 50


def test_a_seed_gives_the_same_network_also_as_a_file(cli):
    cli("scenario", "generate", "g.toml", "--seed", 1003)
    assert load_scenario("g.toml") == generate_scenario(np.int64(1003)) != generate_scenario(1004)
    with pytest.raises(InputError, match="whole number"):
        generate_scenario(1.5)
