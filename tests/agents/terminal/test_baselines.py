"""The terminal model's holding rules, `daganzo` and `even-headway`."""

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.envs import FEATURES, Feature, play_days
from tests.support import FULL, TERMINAL, everything_new, line, play, quiet, short, timetabled

RULES = ["daganzo", "even-headway"]


def added_to_the_link(name, options, **features):
    """In headways, for a bus on the road whose next link takes 0.2 to 0.7 of one."""
    given = {"decides_travel": 1, "link_min": 0.2, "link_range": 0.5, "hold_scale": 1} | features
    obs = np.float32([given.get(feature, 0) for feature in FEATURES])
    return (make_agent(name, gym.make(FULL), **options).act(obs)[0] + 1) / 2 * 0.5


@pytest.mark.parametrize(("headway", "hold"), [(0, 0.06), (-0.2, 0.06 + 0.6 * 0.2), (0.05, 0.03), (0.5, 0)])
def test_daganzo_holds_for_a_slack_and_a_share_of_what_the_headway_lacks(headway, hold):
    options = {"alpha": 0.5, "slack": 0.3}
    assert added_to_the_link("daganzo", options, headway=headway, next_stop_demand=1) == pytest.approx(hold, abs=1e-6)


@pytest.mark.parametrize(("ahead", "behind", "hold"), [(-0.3, 0.1, 0.2), (-0.1, 0.9, 0.3), (0.1, -0.1, 0)])
def test_even_headway_holds_until_midway_but_not_beyond_the_longest_gap(ahead, behind, hold):
    gaps = {"ahead_gap": ahead, "departure_gap": ahead, "behind_gap": behind}
    assert added_to_the_link("even-headway", {"slack": 0, "longest_gap": 1.2}, **gaps) == pytest.approx(hold, abs=1e-6)


@pytest.mark.parametrize("name", RULES)
def test_a_fleet_s_spare_time_is_spent_on_the_road(name):
    assert added_to_the_link(name, {"slack": 0}, line_strain=-0.5) == pytest.approx(0.2, abs=1e-6)


@pytest.mark.parametrize("name", RULES)
def test_it_stops_the_bunching_of_buses_that_are_left_alone(name):
    scenario = load_scenario({"day": {"duration_min": 240}, "lines": [line(buses=8, stops=16, rate=2.0, kwh=0.1)]})
    alone = play(scenario, lambda env, obs: [-1, 0, 0])[1]
    assert play(scenario, name)[1]["headway_cv"] < alone["headway_cv"] / 3


@pytest.mark.parametrize("name", RULES)
def test_it_charges_as_fcfs_does(name):
    env = gym.make(FULL, scenario=short())
    rule, fcfs, (obs, _) = make_agent(name, env), make_agent("fcfs", env), env.reset(seed=1000)
    charges, ended = 0, False
    while not ended:
        action = rule.act(obs)
        if obs[Feature.decides_charge]:
            assert action[1:].tolist() == fcfs.act(obs)[1:].tolist()
            charges += action[2] > 0
        obs, _, ended, _, _ = env.step(action)
    assert charges > 10


@pytest.mark.parametrize("name", RULES)
def test_it_keeps_a_timetable_as_fcfs_does(name):
    scenario = quiet(timetabled(departures=["06:05", "06:20"]), minutes=40, traffic={"sigma": 0.3})
    assert play(scenario, name)[1] == play(scenario)[1]


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
@pytest.mark.parametrize("name", RULES)
def test_rows_of_a_batch_play_the_days_of_single_environments(name, env_id):
    envs = gym.make_vec(env_id, 2, scenario=everything_new())
    singly = [play(everything_new(), name, seed, env_id)[1] for seed in (1000, 1001)]
    assert play_days(envs, make_agent(name, envs).act, (1000, 1001)) == singly
    assert singly[0] != play(everything_new(), "fcfs", 1000, env_id)[1]


def test_bad_options_and_collections_of_environments_are_refused():
    with pytest.raises(InputError, match="alpha"):
        make_agent("daganzo", gym.make(FULL), alpha=2)
    with pytest.raises(InputError, match=r"gym\.make_vec"):
        make_agent("even-headway", gym.make_vec(FULL, 2, vectorization_mode="sync"))
