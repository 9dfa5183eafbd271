"""The general policy: a feedback controller with learned gains."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import InputError
from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.agents.policies import Policy
from ebus_gym.agents.terminal.general import GeneralAgent
from ebus_gym.agents.terminal.general import policy as _policy
from ebus_gym.agents.terminal.general.feedback import compiled_act
from ebus_gym.envs import play_days
from ebus_gym.scenario import builtin_scenarios, generate_scenario
from tests.support import FULL, TERMINAL, everything, everything_new, line, play, quiet, short, timetabled

SHIPPED = AgentSpec.resolve("general")


def mean_cost(scenario, name, days=4):
    envs = gym.make_vec(FULL, days, scenario=scenario)
    return np.mean([day["total_cost"] for day in play_days(envs, make_agent(name, envs).act, range(2000, 2000 + days))])


@pytest.mark.parametrize("scenario", [everything(), everything_new()], ids=["headways", "timetables"])
def test_without_gains_it_is_fcfs(scenario):
    env = gym.make(FULL, scenario=scenario)
    ours, fcfs = (
        GeneralAgent(env, replace(SHIPPED.policy(), weights=0 * SHIPPED.policy().weights)),
        make_agent("fcfs", env),
    )
    (obs, info), ended = env.reset(seed=1000), False
    while not ended:
        effects = [np.maximum(agent.act(obs), (-1, 0, 0))[info["applies"]] for agent in (ours, fcfs)]
        np.testing.assert_allclose(*effects, atol=1e-4)
        obs, _, ended, _, info = env.step(fcfs.act(obs))


@pytest.mark.parametrize(("peak_per_kw", "charges"), [(0, True), (0.2, False)])
def test_cheap_energy_that_it_does_not_need_is_not_worth_a_peak_price(peak_per_kw, charges):
    costs = {"overnight_per_kwh": 0.2, "peak_per_kw": peak_per_kw}
    scenario = quiet(timetabled(departures=("06:05", "06:35")), minutes=60, costs=costs)
    assert (play(scenario, "general")[1]["energy_kwh"] > 0) == charges


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_rows_of_a_batch_play_the_days_of_single_environments(env_id):
    envs = gym.make_vec(env_id, 3, scenario=everything_new())
    singly = [play(everything_new(), "general", seed, env_id)[1] for seed in (1000, 1001, 1002)]
    assert play_days(envs, SHIPPED(envs).act, (1000, 1001, 1002)) == singly


@pytest.mark.parametrize(
    "scenario", [*builtin_scenarios(), *map(generate_scenario, (1001, 1002, 1004))], ids=lambda x: getattr(x, "name", x)
)
def test_it_beats_fcfs(scenario):
    assert mean_cost(scenario, "general") < mean_cost(scenario, "fcfs")


@pytest.mark.parametrize(
    "scenario",
    [
        quiet(line()),
        quiet(line(kwh=0.0), costs={"headway_per_s": 0}),
        quiet(line(buses=3, headway_s=5000), prices=[{"start": "06:00", "per_kwh": -0.1}]),
        quiet(line(), prices=[{"start": "06:00", "per_kwh": 0}], terminal={"plug_s": 0}),
        quiet(timetabled(buses=3), timetabled("late", departures=["23:00"])),
        quiet(line(), terminal={"outages": [{"charger": 1, "start": "06:00", "end": "09:00"}]}),
    ],
    ids=["no noise", "nothing costs", "paid to charge", "free energy", "idle buses", "no charger"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_it_copes_with_odd_networks(scenario):
    assert play(scenario, "general")[1]["total_cost"] <= play(scenario, "fcfs")[1]["total_cost"] + 0.2


def test_it_begins_no_trip_early():
    assert play("cairns", "general")[1]["early_starts"] == 0


def test_it_moves_charging_to_the_cheap_hours():
    prices = [{"start": "06:00", "per_kwh": 0.05}, {"start": "08:00", "per_kwh": 0.5}]
    scenario = quiet(line(buses=2, headway_s=600, battery_kwh=200), minutes=240, prices=prices)
    ours, fcfs = (play(scenario, name)[1]["charging_cost"] for name in ("general", "fcfs"))
    assert ours < 0.5 * fcfs


def test_misuse_and_damage_are_explained(monkeypatch):
    with pytest.raises(InputError, match="give each environment in it an agent"):
        SHIPPED(gym.make_vec(FULL, 2, vectorization_mode="sync"))
    env = gym.make(FULL)
    with pytest.raises(InputError, match="latest observations of its 1 day"):
        SHIPPED(env).act(np.tile(env.reset()[0], (2, 1)))
    with pytest.raises(InputError, match="Use make_agent"):
        Policy.from_bytes(SHIPPED.content)
    policy = SHIPPED.policy()
    with monkeypatch.context() as patch:
        patch.setattr(_policy, "GAINS", _policy.GAINS[::-1])
        reordered = policy.to_bytes()
    for data, message in [
        (reordered, "another layout"),
        (replace(policy, weights=policy.weights[1:]).to_bytes(), "damaged"),
        (replace(policy, nudges=policy.nudges * np.nan).to_bytes(), "damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            AgentSpec("broken", content=data).policy()


def test_a_reset_loads_its_compiled_code_so_that_no_decision_pays_for_it():
    env = gym.make(FULL, scenario=short())
    agent = make_agent("general", env)
    compiled_act.cache_clear()
    agent.reset()  # too early, which does no harm
    env.reset(seed=1000), agent.reset()
    assert compiled_act().signatures
