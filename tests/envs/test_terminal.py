"""What the terminal model's environments show to a learner and to a planner."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ebus_gym import InputError
from ebus_gym.envs import FEATURES, FLEET_FEATURES, Feature
from ebus_gym.scenario import builtin_scenarios
from ebus_gym.sim import Network, Phase
from tests.envs.test_planning import under_way
from tests.support import FULL, TERMINAL, everything, everything_new, line, play, quiet, short


@pytest.mark.parametrize("scenario", [*builtin_scenarios(), everything()], ids=[*builtin_scenarios(), "all"])
def test_observations_fit_one_space_and_say_what_applies(scenario):
    env = gym.make(FULL, scenario=scenario)
    env.action_space.seed(0)
    env.reset(seed=1000)
    kinds = set()
    for _ in range(1500):
        obs, _, ended, _, info = env.step(env.action_space.sample())
        if ended:
            break
        assert obs in env.observation_space and obs.shape == (len(FEATURES),)
        assert info["applies"].tolist() == obs[:3].tolist()
        kinds.add((info["stop"] == 0, *info["applies"].tolist()))
    assert kinds == {(False, True, False, False), (True, False, True, True), (True, True, True, False)}


def test_seconds_convert_both_ways():
    env = gym.make(FULL, scenario=quiet(line()))
    env.reset(seed=0)
    seconds = {"travel_s": 175, "hold_s": 30, "charge_s": 450}
    assert env.action_from_seconds(**seconds) == pytest.approx([0.5, 0.1, 0.75])
    assert env.seconds_from_action([0.5, 0.1, 0.75]) == pytest.approx(seconds)


def test_fcfs_has_the_same_day_on_both_environments():
    (_, full, steps), (_, terminal, fewer) = (play(short(), env_id=env_id) for env_id in (FULL, TERMINAL))
    assert terminal == pytest.approx(full, rel=1e-4)
    assert len(fewer) < len(steps) / 10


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
