"""The order of charging: against brute force, and by what each charge is worth where chargers are scarce."""

import dataclasses
import itertools

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.agents.linear import HighsSolver
from ebus_gym.agents.terminal.milp import Options
from ebus_gym.agents.terminal.milp.agent import Planner
from ebus_gym.agents.terminal.milp.search import (
    PRINTED_M,
    Jobs,
    Schedule,
    Search,
    Stakes,
    exclude_as_printed,
    share_lanes,
)
from ebus_gym.sim import Network
from tests.agents.terminal.milp.support import state_of, tiny
from tests.support import FULL, advance, play, short, timetabled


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


def lanes_of(*visits, lanes=1):
    """The visits on each lane, which are free from the start. Each visit differs from the usual one as it says."""
    usual = {"ready_s": 0, "charge_s": 100, "turn_s": 0, "due_s": 100, "least_s": 0, "share_s": np.inf}
    usual |= {"cut_price": 1.0, "late_price": 50.0}
    table = {key: np.array([visit.get(key, value) for visit in visits], float) for key, value in usual.items()}
    ready_s, charge_s, count = table.pop("ready_s"), table.pop("charge_s"), len(visits)
    none = np.zeros(count + lanes)
    lane = np.append(np.full(count, -1), np.arange(lanes))
    jobs = Jobs(none, none, lane, none, none, Stakes(may_skip=table["least_s"] == 0, **table))
    chains = share_lanes(jobs, np.arange(count), ready_s, charge_s, lanes)
    return [[job for job in chain if job < count] for chain in chains]


def test_with_no_time_to_keep_a_visit_takes_the_lane_that_is_free_first():
    visits = [{"due_s": np.inf, "charge_s": charge_s} for charge_s in (300, 100, 100, 100)]
    assert lanes_of(*visits, lanes=2) == [[0], [1, 2, 3]]


def test_a_visit_cuts_into_the_charge_that_is_worth_least_even_if_another_ends_sooner():
    dear, cheap = {"cut_price": 5, "charge_s": 90}, {"cut_price": 1}
    assert lanes_of(dear, cheap, {"cut_price": 9}, lanes=2) == [[0], [1, 2]]


def test_a_charge_that_reaches_the_minimum_is_not_cut_for_another():
    forced, dear = {"cut_price": 1, "least_s": 100}, {"cut_price": 5}
    assert lanes_of(forced, dear, {"cut_price": 9}, lanes=2) == [[0], [1, 2]]


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        pytest.param({}, [0], id="worth less"),
        pytest.param({"cut_price": 9}, [0, 1], id="worth more"),
        pytest.param({"due_s": 200}, [0, 1], id="it has time to wait"),
        pytest.param({"least_s": 10}, [0, 1], id="it must charge"),
        pytest.param({"late_price": 0.5}, [0, 1], id="lateness is cheaper"),
    ],
)
def test_a_visit_gets_no_lane_only_if_giving_up_its_charge_loses_least(second, expected):
    assert lanes_of({"cut_price": 5}, second) == [expected]


def test_a_visit_claims_a_lane_only_for_its_share_of_the_day_plan():
    assert lanes_of({"cut_price": 5, "share_s": 40}, {"charge_s": 60}, {"share_s": 0, "due_s": 90}) == [[0, 1]]
    assert lanes_of({"share_s": 0}) == [[0]]  # where there is room, the LP may still give it a charge


def saturated_terminal(power_kw, sigma=0.05):
    """Eight lines keep two chargers busy nearly all the time. Half of them have long layovers and need little."""
    lines = []
    for index in range(8):
        lap_s, kwh = (2940, 1.9) if index % 2 else (1800, 1.1)
        times = [f"{6 + minute // 60:02}:{minute % 60:02}" for minute in range(2 * index, 480, 20)]
        size = {"t_min_s": 0.045 * lap_s, "kwh": kwh, "battery_kwh": 150, "min_soc": 0.3, "headway_s": 1200}
        lines.append(timetabled(str(index), 3, times, [lap_s * j / 20 for j in range(1, 21)], **size))
    sections = {"terminal": {"chargers": 2, "charger_power_kw": power_kw}, "costs": {"overnight_per_kwh": 0.06}}
    return load_scenario({"day": {"duration_min": 540}, "traffic": {"sigma": sigma}, "lines": lines} | sections)


@pytest.mark.parametrize(("power_kw", "most"), [(170, 1.02), (155, 0.85)])
def test_at_a_saturated_terminal_it_keeps_up_with_fcfs_and_beats_it_once_buses_queue(power_kw, most):
    expert, fcfs = (play(saturated_terminal(power_kw), name)[1] for name in ("milp", "fcfs"))
    assert expert["total_cost"] < most * fcfs["total_cost"] and expert["fallbacks"] == 0


def busy_state():
    """Of FCFS's day, with the planner of its network."""
    env = gym.make(FULL, scenario=saturated_terminal(230, sigma=0.5))
    advance(env, make_agent("fcfs", env), env.reset(seed=1000)[0], 7200)
    return env.unwrapped.snapshot(), Planner(env.unwrapped.network, Options())


def test_behind_a_backlog_at_the_chargers_it_orders_visits_further_ahead():
    state, planner = busy_state()
    idle, taken = (dataclasses.replace(state, charger_free_s=np.full(2, state.time_s + x)) for x in (0, 900))
    far = [planner.pose(own, stride=6, whole=False).far.sum() for own in (idle, taken)]
    assert far[1] < far[0]


def test_decided_charges_are_planned_in_the_order_in_which_they_will_ask_for_a_charger():
    state, planner = busy_state()
    posed = planner.pose(state, stride=6, whole=False)
    visits = posed.problem.nodes.visits
    here = visits.bus[~visits.is_open]
    order = np.argsort(posed.jobs.stakes.turn_s[~visits.is_open], kind="stable")
    assert len(set(state.bus_ready_s[here])) > 1 and (np.diff(state.bus_ready_s[here[order]]) >= 0).all()
