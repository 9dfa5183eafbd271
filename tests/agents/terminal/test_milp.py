"""The MILP: its model against the simulator, brute force and a second solver."""

import itertools
import re

import gymnasium as gym
import highspy
import numpy as np
import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.agents.linear import HighsSolver
from ebus_gym.agents.terminal.milp import Options
from ebus_gym.agents.terminal.milp.agent import Planner
from ebus_gym.agents.terminal.milp.search import PRINTED_M, Schedule, Search, exclude_as_printed
from ebus_gym.sim import Network
from tests.support import (
    FULL,
    ROOT,
    TERMINAL,
    advance,
    everything,
    everything_new,
    line,
    play,
    quiet,
    short,
    timetabled,
)


def state_of(scenario, until_s, seed=1000):
    env = gym.make(FULL, scenario=scenario)
    obs, _ = env.reset(seed=seed)
    return env, advance(env, make_agent("fcfs", env), obs, until_s)


def tiny(chargers=1):
    lines = [
        line(name, 1, 3, 400, 1.0, t_min_s, 6.0, battery_kwh=60, min_soc=0.5)
        for name, t_min_s in (("A", 95), ("B", 105))
    ]
    return quiet(*lines, minutes=120, terminal={"chargers": chargers})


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


@pytest.mark.parametrize("additions", [True, False])
@pytest.mark.parametrize("until_s", [1500, 2600, 3900])
def test_branch_and_bound_agrees_with_brute_force(until_s, additions):
    state = state_of(tiny(), until_s)[0].snapshot()
    exact = {"exact": True, "gap": 0, "window_min": 60, "effort": 0, "time_limit_s": 600}
    planner = Planner(Network.of(tiny()), Options(horizon_min=14, stride=1, additions=additions, **exact))
    posed = planner.pose(state, stride=1, whole=True)
    search, block = planner.search(posed), len(posed.problem.nodes.visits)
    visits = np.flatnonzero(posed.problem.nodes.visits.may_charge).tolist()
    orders = [order for count in range(len(visits) + 1) for order in itertools.permutations(visits, count)]
    costs = [found.cost for order in orders if (found := search.evaluate(Schedule(((block, *order),))))]
    assert 3 <= len(visits) <= 5 and max(costs) > min(costs) + 0.1
    assert planner.plan(state)[0].objective == pytest.approx(min(costs), abs=1e-4)
    printed = planner.controller.pose(state, planner.controller.horizon(state, 1), whole=True, big_m=PRINTED_M)
    exclude_as_printed(printed.problem, printed.jobs)
    found = HighsSolver(printed.problem.model.matrices()).solve_mip(None, 0, 60)
    assert found.objective == pytest.approx(min(costs), abs=0.01)


def test_with_several_chargers_the_search_repeats_nothing_and_reaches_its_swaps(monkeypatch):
    tried, swaps, evaluate, swapped = [], [], Search.evaluate, Schedule.swapped
    monkeypatch.setattr(Search, "evaluate", lambda self, x, *more: tried.append(x) or evaluate(self, x, *more))
    monkeypatch.setattr(Schedule, "swapped", lambda self, *pair: swaps.append(swapped(self, *pair)) or swaps[-1])
    for effort in (Options().effort, 8):
        swaps_tried = 0
        for until_s in (2400, 3300, 4200, 5100):
            env, obs = state_of(short("hub", 120, terminal={"chargers": 3, "outages": []}), until_s)
            tried.clear()
            make_agent("milp", env, effort=effort).act(obs)
            assert len(set(tried)) == len(tried) >= 2
            swaps_tried += len(set(swaps) & set(tried))
        assert swaps_tried > 0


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


def test_an_exported_model_has_the_plan_s_optimum(tmp_path):
    env, obs = state_of(tiny(), 2600)
    agent = make_agent("milp-exact", env, horizon_min=20, gap=0, time_limit_s=600)
    env.step(agent.act(obs))
    agent.export_mps(tmp_path / "plan.mps")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "plan.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(agent.plan.objective, rel=1e-3)
    assert agent.diagnostics()["gap_max"] < 1e-6
    with pytest.raises(InputError, match="exists"):
        agent.export_mps(tmp_path / "plan.mps")


@pytest.mark.parametrize(
    "scenario",
    [short(minutes=240), everything(), short("rush-hour", 200), everything_new()],
    ids=["paper", "all", "rush", "all new"],
)
@pytest.mark.parametrize("seed", [1000, 1001])
def test_it_plans_in_any_state_that_other_actions_reach(scenario, seed):
    rng, made = np.random.default_rng(seed), {}

    def wild(env, obs):
        expert = made.get("expert") or made.setdefault("expert", make_agent("milp", env))
        assert expert.act(obs) in env.action_space
        return rng.uniform(-1, 1, 3)

    play(scenario, wild, seed)
    assert made["expert"].diagnostics()["fallbacks"] == 0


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


def test_a_seed_gives_the_same_day_and_the_terminal_env_works():
    assert play(short(), "milp")[1] == play(short(), "milp")[1]
    assert play(short(), "milp", env_id=TERMINAL)[1]["charger_queue_s"] < 10


def test_an_agent_that_is_not_reset_plays_the_next_day_as_a_new_one_would():
    env, obs = state_of(short(), 0)
    agent = make_agent("milp", env)
    advance(env, agent, obs, 4000)
    assert play(short(), "milp", 1001)[1]["total_cost"] == day_cost(env, agent, 1001)


def day_cost(env, agent, seed):
    obs, info = env.reset(seed=seed)
    while "metrics" not in info:
        obs, _, _, _, info = env.step(agent.act(obs))
    return info["metrics"]["total_cost"]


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


def test_the_paper_s_controller_plays_the_day_that_it_always_has():
    """The margin is for another version of HiGHS, which may pick another of two equal plans."""
    assert play(short(minutes=240), "milp-paper")[1]["total_cost"] == pytest.approx(457.2, rel=0.03)
    assert play(everything_new(), "milp-paper")[1]["fallbacks"] == 0


@pytest.mark.parametrize(
    ("manual", "in_city", "unnamed"),
    [("expert.md", False, {11}), ("city-expert.md", True, set())],  # the paper's 11 is the Boolean form of its 12
)
def test_every_equation_that_the_code_names_is_in_the_manual(manual, in_city, unnamed):
    page = (ROOT / "docs" / manual).read_text("utf-8")
    numbered = [int(number) for number in re.findall(r"\\tag\{(\d+)\}", page)]
    paths = [path for path in (ROOT / "agents").rglob("*.py") if (path.parent.name == "_city") == in_city]
    source = " ".join(path.read_text("utf-8") for path in paths)
    lists = " ".join(re.findall(r"[Ee]quations? ((?:\d+(?:, | and )?)+)", source))
    named = {int(number) for number in re.findall(r"\d+", lists)}
    assert numbered == list(range(1, len(numbered) + 1))
    assert named == set(numbered) - unnamed
