"""The expert as an agent: whole days, failures, backends and exported models."""

import dataclasses

import gymnasium as gym
import highspy
import numpy as np
import pytest

from ebus_gym import InputError
from ebus_gym.agents import make_agent
from ebus_gym.agents.linear import HighsSolver
from ebus_gym.agents.milp import MilpAgent
from ebus_gym.agents.terminal.milp.options import TUNING
from ebus_gym.scenario import builtin_scenarios, generate_scenario
from tests.agents.terminal.milp.support import state_of, tiny
from tests.support import FULL, TERMINAL, advance, everything, everything_new, play, short


@pytest.mark.slow
@pytest.mark.parametrize("name", [*builtin_scenarios(), 1002, 1009, 1023, 1067])
def test_it_beats_fcfs(name):
    scenario = generate_scenario(name) if isinstance(name, int) else short(name, 120) if name == "hub" else name
    expert, fcfs = (play(scenario, agent)[1] for agent in ("milp", "fcfs"))
    assert expert["total_cost"] < fcfs["total_cost"] and expert["fallbacks"] == 0
    assert expert["min_soc"] > min(fcfs["min_soc"], 0.1) - 0.05
    if name == "cairns":
        assert expert["missed_arrivals"] == 0


def test_a_seed_gives_the_same_day_and_the_terminal_env_works():
    assert play(short(), "milp")[1] == play(short(), "milp")[1]
    assert play(short(), "milp", env_id=TERMINAL)[1]["charger_queue_s"] < 10


def day_cost(env, agent, seed):
    obs, info = env.reset(seed=seed)
    while "metrics" not in info:
        obs, _, _, _, info = env.step(agent.act(obs))
    return info["metrics"]["total_cost"]


def test_an_agent_that_is_not_reset_plays_the_next_day_as_a_new_one_would():
    env, obs = state_of(short(), 0)
    agent = make_agent("milp", env)
    advance(env, agent, obs, 4000)
    assert play(short(), "milp", 1001)[1]["total_cost"] == day_cost(env, agent, 1001)


@pytest.mark.parametrize(
    "scenario",
    [short(minutes=240), everything(), short("rush-hour", 200), everything_new()],
    ids=["paper", "all", "rush", "all new"],
)
@pytest.mark.parametrize("seed", [1000, 1001])
def test_it_plans_in_any_state_that_other_actions_reach(scenario, seed):
    env, rng = gym.make(FULL, scenario=scenario), np.random.default_rng(seed)
    (obs, info), expert = env.reset(seed=seed), make_agent("milp", env)
    while "metrics" not in info:
        assert expert.act(obs) in env.action_space
        obs, *_, info = env.step(rng.uniform(-1, 1, 3))
    assert expert.diagnostics()["fallbacks"] == 0


def test_a_failed_solve_is_counted_and_fcfs_takes_over(monkeypatch):
    monkeypatch.setattr(HighsSolver, "solve_lp", lambda self, time_limit_s=None: None)
    metrics = play(short(), "milp")[1]
    assert metrics["fallbacks"] == metrics["plans"] == 18
    assert metrics["total_cost"] == play(short())[1]["total_cost"]


def test_out_of_time_the_exact_expert_follows_the_fast_plan_and_proves_nothing():
    env, obs = state_of(short(), 2500)
    exact, fast = make_agent("milp-exact", env, time_limit_s=1e-6), make_agent("milp", env)
    assert exact.act(obs).tolist() == fast.act(obs).tolist()
    assert (exact.plan.gap, exact.plan.objective) == (1, fast.plan.objective)


def test_it_plays_with_the_constants_that_the_fitting_script_gives_it(monkeypatch):
    fitted = play(short(), "milp")[1]["total_cost"]
    monkeypatch.setattr(MilpAgent, "_tuning", dataclasses.replace(TUNING, ahead=-1.0))  # it steers away from its gap
    assert play(short(), "milp")[1]["total_cost"] > 1.1 * fitted


@pytest.mark.parametrize(
    ("scenario", "minutes"),
    [(short(), 25), (tiny(2), 20), (everything(), 12), (everything_new(), 12)],
    ids=["paper", "two", "all", "all new"],
)
def test_gurobi_and_highs_agree(scenario, minutes):
    env, obs = state_of(scenario, 2500)
    plans = []
    for backend in ("highs", "gurobi"):
        agent = make_agent(
            "milp-exact", env, backend=backend, stride=6, horizon_min=minutes, gap=0, time_limit_s=120, window_min=60
        )
        agent.act(obs)
        plans.append(agent.plan)
    assert plans[0].objective == pytest.approx(plans[1].objective, rel=1e-4)
    assert max(plan.gap for plan in plans) < 1e-3


def test_gurobi_plays_a_day_and_explains_its_size_limit():
    assert play(short(), "milp", backend="gurobi")[1]["fallbacks"] == 0
    env, obs = state_of("paper", 0)
    with pytest.raises(InputError, match=r"allows 2000.*backend=highs"):
        make_agent("milp-exact", env, backend="gurobi", time_limit_s=600).act(obs)


def optimum_of(path):
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(path))
    solver.run()
    return solver.getObjectiveValue()


def test_the_fast_expert_exports_a_model_whose_optimum_is_that_of_the_exact_plan(tmp_path):
    env, obs = state_of(tiny(), 2600)
    exact = make_agent("milp-exact", env, horizon_min=20, gap=0, time_limit_s=600, window_min=60)
    exact.act(obs)
    make_agent("milp", env, horizon_min=20, stride=1).export_mps(tmp_path / "plan.mps")
    assert optimum_of(tmp_path / "plan.mps") == pytest.approx(exact.plan.objective, rel=1e-3)


def test_an_exported_model_has_the_plan_s_optimum(tmp_path):
    env, obs = state_of(tiny(), 2600)
    agent = make_agent("milp-exact", env, horizon_min=20, gap=0, time_limit_s=600)
    env.step(agent.act(obs))
    agent.export_mps(tmp_path / "plan.mps")
    assert optimum_of(tmp_path / "plan.mps") == pytest.approx(agent.plan.objective, rel=1e-3)
    assert agent.diagnostics()["gap_max"] < 1e-6
    with pytest.raises(InputError, match="exists"):
        agent.export_mps(tmp_path / "plan.mps")


def test_the_paper_s_controller_plays_the_day_that_it_always_has():
    """The margin is for another version of HiGHS, which may pick another of two equal plans."""
    assert play(short(minutes=240), "milp-paper")[1]["total_cost"] == pytest.approx(457.2, rel=0.03)
    assert play(everything_new(), "milp-paper")[1]["fallbacks"] == 0


def test_it_refuses_a_vector_environment():
    with pytest.raises(InputError, match="needs a single"):
        make_agent("milp", gym.make_vec(FULL, 2))
