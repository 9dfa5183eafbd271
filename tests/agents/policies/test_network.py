"""`Policy`, its file and its guards, and the agent that plays it."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import safetensors.numpy
from pytest import approx

from ebus_gym import InputError
from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.agents.policies import Policy, PolicyAgent
from ebus_gym.envs import FEATURES, model_of
from ebus_gym.envs import CityFeature as F
from tests.city_support import CITY
from tests.support import FULL, TERMINAL, play, short


def constant(env_id, action, **more):
    """It names no environment, unless `more` does."""
    width = len(model_of(env_id).features)
    return Policy(np.zeros(width), np.ones(width), ((np.zeros((width, len(action))), np.float32(action)),), **more)


def at_a_site(count=1, night=True, night_load=1.0):
    obs = np.zeros((count, len(F)), np.float32)
    obs[:, [F.decides_charge, F.at_night_stand, F.night_load]] = 1, night, night_load
    return obs


def charging(charge, **guards):
    return Policy.from_bytes(constant(CITY, [0, 0, charge], **guards).to_bytes())


@pytest.mark.parametrize(("asked", "taken"), [(-0.99, -1), (-0.6, 0), (0.4, 0.4)])
def test_in_a_busy_night_a_guarded_bus_charges_for_the_whole_quarter_hour_or_not_at_all(asked, taken):
    policy = charging(asked, keeps_chargers_busy=True)
    assert policy(at_a_site())[0, 2] == approx(taken)
    for other in (at_a_site(night=False), at_a_site(night_load=0.3)):
        assert policy(other)[0, 2] == approx(asked)


@pytest.mark.parametrize(("hold", "played"), [(0.6, 0.6), (-0.6, 0)])
def test_a_policy_that_may_hold_does_so_only_on_the_road_and_never_leaves_early(hold, played):
    policy = constant(CITY, [0.9, hold, 0.9], keeps_timetable=True, may_hold=True)
    on_the_road = np.float32(np.arange(len(F)) == F.decides_travel)
    assert Policy.from_bytes(policy.to_bytes())(on_the_road) == approx([0, played, 0])
    assert not policy(at_a_site()).any()


def test_a_policy_refuses_another_layout_or_damage(monkeypatch):
    policy = AgentSpec.resolve("ppo").policy()
    with monkeypatch.context() as patch:
        patch.setattr(model_of(FULL), "features", FEATURES[::-1])
        reordered = policy.to_bytes()
    for data, message in [
        (reordered, "another observation layout"),
        (policy.to_bytes()[:-9], "not a readable safetensors"),
        (replace(policy, scale=policy.scale * np.nan).to_bytes(), "damaged"),
        (replace(policy, layers=policy.layers[:-1]).to_bytes(), "damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            Policy.from_bytes(data)


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        (None, "not an ebus-gym policy"),
        ({"format": "ebus-gym-policy", "format_version": "99"}, "format version 99.*Upgrade"),
        ({"format": "ebus-gym-policy", "format_version": "5"}, "damaged: cannot read 'form'"),
        ({"format": "ebus-gym-policy", "format_version": "1"}, "damaged"),
        ({"format": "ebus-gym-policy", "format_version": "5", "form": "{"}, "damaged"),
    ],
)
def test_a_file_that_is_no_policy_of_this_release_is_refused(metadata, message):
    with pytest.raises(InputError, match=message):
        AgentSpec("file", content=safetensors.numpy.save({"offset": np.zeros(1)}, metadata)).policy()


def test_a_file_names_its_environment_and_is_not_overwritten_unasked():
    policy = replace(constant(CITY, [0, 0, -0.5]), env_id=CITY)
    policy.save("policy.safetensors")
    assert Policy.load("policy.safetensors").env_id == CITY
    with pytest.raises(InputError, match="is for the city model, but the scenario is of the terminal model"):
        make_agent("policy.safetensors", gym.make(FULL))
    with pytest.raises(InputError, match="already exists"):
        policy.save("policy.safetensors")


def test_a_policy_that_names_no_environment_is_held_against_the_one_that_it_plays():
    constant(CITY, [0, 0, -0.5]).save("policy.safetensors")
    assert Policy.load("policy.safetensors").env_id is None
    town = gym.make(CITY)
    assert make_agent("policy.safetensors", town).act(town.reset(seed=1000)[0]).tolist() == [0, 0, -0.5]
    with pytest.raises(InputError, match=f"another environment than {FULL}"):
        make_agent("policy.safetensors", gym.make(FULL))
    with pytest.raises(InputError, match=f"another environment than {FULL}"):
        PolicyAgent(gym.make(FULL), constant(FULL, [0, 0, 0], keeps_reserve=True))


@pytest.mark.parametrize("played_on", [FULL, TERMINAL])
@pytest.mark.parametrize("zeros", [[0, 0, 0], [0, 0]])
def test_a_policy_from_either_terminal_environment_plays_both(zeros, played_on):
    constant(FULL, zeros, corrects_fcfs=True).save("policy.safetensors")
    ours, fcfs = (play(short(), name, env_id=played_on)[1]["total_cost"] for name in ("policy.safetensors", "fcfs"))
    assert ours == approx(fcfs, rel=1e-4)


def test_a_function_with_the_wrong_number_of_outputs_is_refused():
    town = gym.make(CITY)
    with pytest.raises(InputError, match=f"gave 2 numbers, but {CITY} takes 3"):
        PolicyAgent(town, lambda obs: obs[:2]).act(town.reset(seed=1000)[0])
