"""What the expert adds to the paper's controller, each by the behaviour that it is there for."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.agents.linear import HighsSolver, Model, curve
from ebus_gym.agents.terminal.milp import Options
from ebus_gym.agents.terminal.milp.additions import Crowding
from ebus_gym.agents.terminal.milp.agent import Planner
from ebus_gym.agents.terminal.milp.horizon import _delay_weights
from ebus_gym.agents.terminal.milp.options import TUNING
from ebus_gym.agents.terminal.noise import expected_s
from ebus_gym.scenario import builtin_scenarios, generate_scenario
from ebus_gym.sim import Network, mean_slowdown
from tests.support import FULL, ROOT, advance, line, play, quiet, short, timetabled


def test_expressions_compute_as_arrays_do():
    model, values = Model(), np.array([1.0, 2, 3, 4, 5, 6])
    x, y = model.variables(3), model.variables(3)
    assert (10 - 2 * x + np.array([1, 0, 3]) * y[::-1] - 1).at(values).tolist() == [13, 5, 15]
    assert (x + y + 1).sum_by(np.array([2, 0, 2]), 4).at(values).tolist() == [8, 0, 16, 0]


def test_a_priced_quantity_costs_what_its_curve_says_and_stays_within_its_bounds():
    cost = curve(np.full(4, 10.0), (-2, 1), (-np.inf, 3), (np.inf, 5))
    model = Model()
    x = model.priced(cost.within(np.array([0, 0, 0, 12]), np.full(4, 20)))
    rows = model.require(x[:3] == np.array([9, 5, 11]))
    solution = HighsSolver(model.matrices()).solve_lp()
    assert (solution.objective, x.at(solution.values)[3]) == pytest.approx((1 + 11 + 5, 12))
    assert solution.duals[rows] == pytest.approx([-1, -3, 5])
    model.require(x[3:] >= 21)
    assert HighsSolver(model.matrices()).solve_lp() is None


@pytest.mark.parametrize("sigma", [0, 0.1, 0.5])
def test_its_expected_link_time_is_the_simulator_s(sigma):
    for command in (0.5, 1, 1.3, 3):
        assert expected_s(command, 1.2, sigma) == pytest.approx(mean_slowdown(sigma, 1.2, command), rel=1e-4)


def roomy(**sections):
    """Two buses with time to spare, whose batteries last about three hours."""
    return quiet(line(buses=2, stops=4, headway_s=600, kwh=5.0, battery_kwh=200, min_soc=0.5), minutes=360, **sections)


def bought_kwh(trace, from_h, until_h):
    start_h = trace.visits["charge_start_s"] / 3600
    return trace.visits["charge_kwh"][(from_h <= start_h) & (start_h < until_h)].sum()


def test_it_fills_up_hours_before_a_dear_spell_and_buys_nothing_in_it():
    prices = [{"start": start, "per_kwh": x} for start, x in (("06:00", 0.05), ("08:00", 0.4), ("10:30", 0.05))]
    expert, fcfs = (play(roomy(prices=prices), name) for name in ("milp", "fcfs"))
    assert bought_kwh(expert[0], 2, 4.5) < 1 and bought_kwh(fcfs[0], 2, 4.5) > 30
    assert expert[1]["service_cost"] < fcfs[1]["service_cost"] / 2  # its waits outlast max_hold_s, and it splits them


def test_it_buys_by_day_only_what_the_night_would_not_sell_for_less():
    spec = timetabled(departures=["06:05", "06:30", "06:55"])
    cheap, dear = (play(quiet(spec, minutes=90, costs={"overnight_per_kwh": x}), "milp")[1] for x in (0.02, 0.5))
    assert (cheap["energy_kwh"], dear["overnight_kwh"]) == pytest.approx((0, 0), abs=0.01)


def test_it_buys_nothing_for_a_bus_that_has_made_its_last_trip():
    spec = timetabled(departures=["06:05"], battery_kwh=50, min_soc=0.9)
    assert play(quiet(spec, minutes=60), "milp")[1]["energy_kwh"] == 0


def test_it_uses_one_charger_where_a_second_raises_a_dear_peak():
    dear, free = (short("slack", 180, costs={"peak_per_kw": price}) for price in (10, 0))
    assert [play(scenario, "milp")[1]["peak_kw"] for scenario in (dear, free)] == [300, 600]


def test_it_uses_no_charger_where_the_peak_costs_more_than_cheap_hours_save():
    spec = timetabled(departures=["06:05", "06:30", "06:55"])
    days = [quiet(spec, minutes=90, costs={"overnight_per_kwh": 0.1, "peak_per_kw": price}) for price in (1, 1e-4)]
    assert [play(scenario, "milp")[1]["peak_kw"] for scenario in days] == [0, 360]


def test_it_runs_closer_than_the_headway_where_buses_would_leave_people_behind():
    crowded = line(buses=6, stops=8, rate=4.0, kwh=0.1, capacity=55)
    scenario = load_scenario({"day": {"duration_min": 180}, "traffic": {"sigma": 0.1}, "lines": [crowded]})
    (trace, expert, _), fcfs = play(scenario, "milp"), play(scenario)[1]
    assert expert["left_behind"] < fcfs["left_behind"] / 2 and expert["total_cost"] < fcfs["total_cost"]
    assert np.median(trace.visits["headway_s"]) < 295


def filling_up():
    """Most board at stop 2 and ride on, so a long headway there leaves no room at stop 5."""
    spec = line(buses=4, stops=8, kwh=0.1, capacity=50)
    rates = {2: 8.0, 5: 2.0}
    spec["stops"] = [
        stop | {"arrivals_per_min": rates.get(j, 0), "alighting_share": 1.0 * (j == 7)}
        for j, stop in enumerate(spec["stops"])
    ]
    return load_scenario({"day": {"duration_min": 120}, "lines": [spec]})


def test_those_left_behind_are_put_down_to_the_stops_where_the_bus_filled_up():
    table = Crowding(Network.of(filling_up()))
    left = table.left_behind(np.arange(8))[-2]
    assert np.flatnonzero(left).tolist() == [2, 5] and left[2] > 3 * left[5]
    assert table.settled[[1, 2, 5]] == pytest.approx([0, 0.8, 0], abs=0.05)


def test_it_hurries_a_bus_that_is_fuller_than_its_headway_suggests():
    env = gym.make(FULL, scenario=filling_up())
    obs, fcfs = env.reset(seed=1000)[0], make_agent("fcfs", env)
    obs = advance(env, fcfs, obs, 3600)
    while env.unwrapped.open_decision().stop != 3:
        obs = env.step(fcfs.act(obs))[0]
    state = env.unwrapped.snapshot()

    def reaches_stop_5_s(load):
        loads = np.where(np.arange(4) == state.bus, load, state.bus_load)
        plan, _ = Planner(env.unwrapped.network, Options(stride=1)).plan(dataclasses.replace(state, bus_load=loads))
        return plan.arrival_s[(plan.bus == state.bus) & (plan.position % 8 == 5)][0]

    assert reaches_stop_5_s(48) < reaches_stop_5_s(20) - 10


@pytest.mark.parametrize(("sigma", "most"), [(0.12, 1), (0.3, 3)])
def test_a_long_link_weighs_more_only_in_noisy_traffic(sigma, most):
    spec = line(buses=8, stops=8, headway_s=400, kwh=0.1)
    spec["stops"][3] = spec["stops"][3] | {"t_min_s": 600, "t_max_s": 900}
    env = gym.make(FULL, scenario=load_scenario({"traffic": {"sigma": sigma}, "lines": [spec]})).unwrapped
    env.reset(seed=1000)
    assert _delay_weights(env.network, env.snapshot().conditions).max() == pytest.approx(most)


def test_it_gives_a_noisy_link_more_of_the_slack_than_a_calm_one(monkeypatch):
    spec = line(buses=4, stops=8, headway_s=270, kwh=0.1)
    spec["stops"] = [stop | {"sigma": 0.6 if j == 3 else 0.3} for j, stop in enumerate(spec["stops"])]
    scenario = load_scenario({"day": {"duration_min": 120}, "lines": [spec]})

    def planned_link_s():
        env = gym.make(FULL, scenario=scenario)
        agent = make_agent("milp", env, stride=1)
        agent.act(env.reset(seed=1000)[0])
        return agent.plan.link_s[agent.plan.position % 8 == 4].mean()

    weighted_s = planned_link_s()
    monkeypatch.setattr(
        "ebus_gym.agents.terminal.milp.horizon._delay_weights", lambda network, _: np.ones(len(network.links))
    )
    assert weighted_s > planned_link_s() + 1


def test_on_a_tight_timetable_it_builds_a_lead_where_it_can():
    times = [f"{6 + minute // 60:02}:{minute % 60:02}" for minute in range(10, 330, 10)]
    spec = timetabled("T", 3, times, [180, *range(285, 1130, 105)], kwh=0.1, headway_s=600)
    scenario = load_scenario({"day": {"duration_min": 360}, "traffic": {"sigma": 0.2}, "lines": [spec]})
    (trace, expert, _), fcfs = play(scenario, "milp"), play(scenario)[1]
    assert np.median((trace.visits["arrival_s"] - trace.due_s)[trace.visits["stop"] == 1]) < -5
    assert expert["timetable_error_s"] < 0.9 * fcfs["timetable_error_s"]


def test_a_bus_that_is_less_late_than_planned_does_not_slow_down():
    times = [f"{6 + minute // 60:02}:{minute % 60:02}" for minute in range(10, 200, 30)]
    spec = timetabled("T", 3, times, range(100, 4100, 100), kwh=0.1, headway_s=1800)
    traffic = {"sigma": 0.2, "profile": [{"start": "00:00", "factor": 1.2}]}
    scenario = load_scenario({"day": {"duration_min": 300}, "traffic": traffic, "lines": [spec]})
    expert, fcfs = (play(scenario, name)[1] for name in ("milp", "fcfs"))
    assert expert["timetable_error_s"] <= fcfs["timetable_error_s"] + 0.01


def test_its_constants_are_those_that_the_script_fitted():
    fitted = json.loads((ROOT / "benchmarks/results/tune_expert.json").read_text())["tuned"]
    assert dataclasses.asdict(TUNING) == fitted


@pytest.mark.slow
@pytest.mark.parametrize("name", [*builtin_scenarios(), 1002, 1009, 1023, 1067])
def test_it_beats_fcfs(name):
    scenario = generate_scenario(name) if isinstance(name, int) else short(name, 120) if name == "hub" else name
    expert, fcfs = (play(scenario, agent)[1] for agent in ("milp", "fcfs"))
    assert expert["total_cost"] < fcfs["total_cost"] and expert["fallbacks"] == 0
    assert expert["min_soc"] > min(fcfs["min_soc"], 0.1) - 0.05
    if name == "cairns":
        assert expert["missed_arrivals"] == 0
