"""The expert: its model against the simulator, brute force and a second solver."""

import itertools

import gymnasium as gym
import highspy
import numpy as np
import pytest
from support import FULL, TERMINAL, advance, everything, everything_new, line, play, quiet, short, timetabled

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.agents.milp._highs import HighsSolver
from ebus_gym.agents.milp._planner import Options, Planner
from ebus_gym.agents.milp._search import Search
from ebus_gym.scenario import builtin_scenarios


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


@pytest.mark.parametrize("chargers", [1, 2])
def test_without_noise_the_simulator_follows_a_full_resolution_plan(chargers):
    scenario = short(minutes=70, traffic={"sigma": 0}, passengers={"poisson": False}, terminal={"chargers": chargers})
    scenario = load_scenario(scenario.model_dump() | {"day": {"duration_min": 200, "warmup_min": 0}})
    env = gym.make(FULL, scenario=scenario, trace=True)
    obs, _ = env.reset(seed=0)
    agent = make_agent("milp", env, stride=1, replan_min=1000, horizon_min=70)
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
    assert cost == pytest.approx(plan.objective, abs=0.05)


def test_without_noise_the_simulator_follows_a_plan_with_timetables_dwells_and_auxiliary_power():
    size = {"kwh": 9.0, "battery_kwh": 40, "min_soc": 0.8, "auxiliary_kw": 20}
    trips = ["06:01", "06:06", {"time": "06:11", "timing": "slow"}, "06:16", "06:40", "06:45"]
    timings = [{"name": "slow", "due_s": [180, 400, 580]}]
    tight = timetabled("T", 2, trips, [150, 360, 510], [60, 0, 0], timings=timings, **size)
    steady = line("H", 2, 3, 280, **size)
    for spec in (tight, steady):
        spec["stops"] = [stop | {"dwell_s": 7} for stop in spec["stops"]]
    scenario = quiet(tight, steady, minutes=120, costs={"overnight_per_kwh": 0.05})
    env = gym.make(FULL, scenario=scenario, trace=True)
    obs, _ = env.reset(seed=0)
    agent = make_agent("milp", env, stride=1, replan_min=1000, horizon_min=60)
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


def test_it_buys_by_day_only_what_the_night_would_not_sell_for_less():
    spec = timetabled(departures=["06:05", "06:30", "06:55"])
    cheap, dear = (play(quiet(spec, minutes=90, costs={"overnight_per_kwh": x}), "milp")[1] for x in (0.02, 0.5))
    assert (cheap["energy_kwh"], dear["overnight_kwh"]) == pytest.approx((0, 0), abs=0.01)


@pytest.mark.parametrize("until_s", [1500, 2600, 3900])
def test_branch_and_bound_agrees_with_brute_force(until_s):
    state = state_of(tiny(), until_s)[0].snapshot()
    planner = Planner(
        tiny(), Options(horizon_min=14, stride=1, exact=True, gap=0, window_min=60, effort=0, time_limit_s=600)
    )
    problem, jobs = planner.formulate(state, planner.horizon(state))
    search = Search(problem, jobs, HighsSolver(problem.model.matrices()))
    visits = np.flatnonzero(problem.may_charge).tolist()
    orders = [order for count in range(len(visits) + 1) for order in itertools.permutations(visits, count)]
    costs = [found.cost for order in orders if (found := search.evaluate(((len(problem.visits), *order),)))]
    assert 3 <= len(visits) <= 5 and max(costs) > min(costs) + 0.1
    assert planner.plan(state).objective == pytest.approx(min(costs), abs=1e-4)
    printed = HighsSolver(planner.as_printed(state, planner.horizon(state))).solve_mip(None, 0, 60)
    assert printed.objective == pytest.approx(min(costs), abs=0.01)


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
    monkeypatch.setattr(HighsSolver, "solve_lp", lambda self, time_limit_s: None)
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


def test_it_uses_one_charger_where_a_second_raises_a_dear_peak():
    dear, free = (short("slack", 180, costs={"peak_per_kw": price}) for price in (10, 0))
    assert [play(scenario, "milp")[1]["peak_kw"] for scenario in (dear, free)] == [300, 600]


@pytest.mark.slow
@pytest.mark.parametrize("name", builtin_scenarios())
def test_it_beats_fcfs(name):
    scenario = short(name, 120) if name == "hub" else name
    seeds = (1000,) if name in ("hub", "rush-hour", "paper", "cairns", "chengdu") else (1000, 1001, 1002, 1003)
    expert, fcfs = ([play(scenario, agent, seed)[1] for seed in seeds] for agent in ("milp", "fcfs"))
    assert sum(day["total_cost"] for day in expert) < sum(day["total_cost"] for day in fcfs)
    longest_queue_s = fcfs[0]["charger_queue_s"] if name == "chengdu" else 10  # its platoons outlast max_hold_s
    assert all(day["fallbacks"] == 0 and day["charger_queue_s"] < longest_queue_s for day in expert)
