"""The horizon's model against the simulator, and against what the paper's controller has always posed."""

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import load_scenario
from ebus_gym.agents import make_agent
from tests.agents.terminal.milp.support import state_of
from tests.support import FULL, advance, line, quiet, short, timetabled


@pytest.mark.parametrize("name", ["milp", "milp-paper"])
@pytest.mark.parametrize("chargers", [1, 2])
def test_without_noise_the_simulator_follows_a_full_resolution_plan(chargers, name):
    scenario = short(minutes=70, traffic={"sigma": 0}, passengers={"poisson": False}, terminal={"chargers": chargers})
    scenario = load_scenario(scenario.model_dump() | {"day": {"duration_min": 200, "warmup_min": 0}})
    env = gym.make(FULL, scenario=scenario, trace=True)
    obs, _ = env.reset(seed=0)
    agent = make_agent(name, env, stride=1, replan_min=1000, horizon_min=70)
    advance(env, agent, obs, 7200)
    plan, visits = agent.plan, env.trace().visits
    cost = 0.0
    for bus in range(11):
        planned = np.flatnonzero(plan.bus == bus)[1:]
        played = visits[(visits["bus"] == bus) & (visits["arrival_s"] > plan.time_s)][: len(planned)]
        assert played["arrival_s"] == pytest.approx(plan.arrival_s[planned], abs=0.05)
        assert played["charge_kwh"] == pytest.approx(plan.charge_s[planned] / 12, abs=0.01)
        cost += 0.0025 * np.abs(played["headway_s"] - 300).sum() + played["charge_cost"].sum()
        target = 0.6 + 0.4 * (12000 - plan.time_s - 4200) / 12000
        last_is_charged = played["charge_kwh"][-1]
        cost += 5 * 0.08 * max(90 * (target - played["soc"][-1]) - last_is_charged, 0)
    assert plan.charge_s.sum() > 1000
    if name == "milp-paper":  # its objective is equation 13, and nothing else
        assert cost == pytest.approx(plan.objective, abs=0.05)


@pytest.mark.parametrize("name", ["milp", "milp-paper"])
def test_without_noise_the_simulator_follows_a_plan_with_timetables_dwells_and_auxiliary_power(name):
    size = {"kwh": 9.0, "battery_kwh": 40, "min_soc": 0.8, "auxiliary_kw": 20}
    trips = ["06:01", "06:06", {"time": "06:11", "timing": "slow"}, "06:16", "06:40", "06:45"]
    timings = [{"name": "slow", "due_s": [180, 400, 580]}]
    tight = timetabled("T", 2, trips, [150, 360, 510], [60, 0, 0], timings=timings, **size)
    steady = line("H", 2, 3, 280, **size)
    for spec in (tight, steady):
        spec["stops"] = [stop | {"dwell_s": 7} for stop in spec["stops"]]
    scenario = quiet(tight, steady, minutes=120, costs={"overnight_per_kwh": 0.05, "paper_only": True})
    env = gym.make(FULL, scenario=scenario, trace=True)
    obs, _ = env.reset(seed=0)
    agent = make_agent(name, env, stride=1, replan_min=1000, horizon_min=60)
    advance(env, agent, obs, 6000)
    plan, trace = agent.plan, env.trace()
    assert np.nanmax(trace.visits["arrival_s"] - trace.due_s) > 30  # charging makes it late, and the plan knows
    for bus in range(4):
        planned = np.flatnonzero(plan.bus == bus)[1:]
        played = trace.visits[trace.visits["bus"] == bus][int(bus < 2) :]
        played = played[played["arrival_s"] > plan.time_s][: len(planned)]
        assert len(planned) >= 9
        assert played["arrival_s"] == pytest.approx(plan.arrival_s[planned], abs=0.05)
        assert played["charge_kwh"] == pytest.approx(plan.charge_s[planned] / 10, abs=0.05)


@pytest.mark.parametrize(
    ("scenario", "until_s", "objective"),
    [("paper", 3600, 128.5928), ("paper", 30000, 143.5836), ("rush-hour", 9000, 93.3050)],
)
def test_the_paper_s_controller_poses_the_problem_that_it_always_has(scenario, until_s, objective):
    """It is cited, so these figures must never be updated."""
    env, obs = state_of(scenario, until_s)
    agent = make_agent("milp-paper", env, effort=0)
    agent.act(obs)
    assert agent.plan.objective == pytest.approx(objective, rel=1e-5)
