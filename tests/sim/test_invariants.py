"""What holds under any actions."""

import copy
import dataclasses

import gymnasium as gym
import numba
import numpy as np
import pytest

from ebus_gym.sim import Phase
from ebus_gym.sim.events import schedule
from ebus_gym.sim.state import world_of
from tests.support import FULL, everything, everything_new, play, short


@pytest.fixture(
    scope="module", params=[(kind, seed) for kind in ("paper", "all", "hub") for seed in (1000, 1001, 1002)]
)
def day(request):
    kind, seed = request.param
    scenario = everything() if kind == "all" else short(kind, 240)
    rng = np.random.default_rng(seed)
    reach = rng.uniform(0.2, 1.5, 3)
    return *play(scenario, lambda env, obs: reach * rng.uniform(-1, 1, 3), seed), seed


def test_no_two_buses_share_a_charger_and_the_site_limit_holds(day):
    charges, terminal = day[0].charges, day[0].scenario.terminal
    assert len(charges) > 10
    for charger in range(terminal.chargers):
        own = np.sort(charges[charges["charger"] == charger], order=["charge_start_s", "charge_end_s"])
        assert (own["charge_start_s"][1:] >= own["charge_end_s"][:-1]).all()
    assert day[1]["peak_kw"] <= (terminal.site_limit_kw or np.inf)
    in_order = np.sort(charges, order=["request_s", "charge_start_s"])
    assert (np.diff(in_order["charge_start_s"]) >= 0).all()


def test_no_bus_overtakes(day):
    visits = day[0].visits
    for index, line in enumerate(day[0].scenario.lines):
        for stop in range(len(line.stops)):
            here = visits[(visits["line"] == index) & (visits["stop"] == stop)]
            assert (np.diff(here["bus"].astype(int)) % line.buses == 1 % line.buses).all()
            assert (np.diff(np.nan_to_num(here["departure_s"], nan=1e9)) >= 0).all()


def test_energy_balances_and_nobody_leaves_below_the_minimum(day):
    trace, metrics, _, seed = day
    env = gym.make(FULL, scenario=trace.scenario)
    env.reset(seed=seed)
    drawn = env.snapshot().conditions
    assert trace.visits["charge_kwh"].sum() == pytest.approx(metrics["energy_kwh"])
    for bus in np.unique(trace.visits["bus"]):
        own = trace.visits[trace.visits["bus"] == bus]
        line = trace.scenario.lines[own["line"][0]]
        leaving_kwh = own["soc"] * line.battery_kwh + own["charge_kwh"]
        for visit, kwh, following in zip(own, leaving_kwh, own[1:], strict=False):
            link, link_s = line.stops[visit["stop"]], (following["arrival_s"] - visit["departure_s"]) / drawn.link_time
            used = np.interp(link_s, (link.t_min_s, link.t_max_s), (link.energy_at_t_min_kwh, link.energy_at_t_max_kwh))
            assert following["soc"] * line.battery_kwh == pytest.approx(kwh - drawn.energy * used)
        left = leaving_kwh[(own["stop"] == 0) & ~np.isnan(own["departure_s"])] / line.battery_kwh
        assert ((left >= line.min_soc - 1e-9) & (left <= 1 + 1e-9)).all()


def test_rewards_sum_to_minus_the_cost(day):
    _, metrics, rewards, _ = day
    assert -rewards.sum() == pytest.approx(metrics["total_cost"])
    assert metrics["total_cost"] == pytest.approx(metrics["service_cost"] + metrics["charging_cost"])


def test_parking_the_fleet_costs_more_than_fcfs():
    scenario = short(minutes=300, terminal={"max_hold_s": 86400})
    assert play(scenario, lambda env, obs: [1, 1, -1])[1]["total_cost"] > 3 * play(scenario)[1]["total_cost"]


def test_two_controllers_meet_the_same_traffic_and_passengers():
    scenario = short(minutes=200)
    days = [play(scenario, lambda env, obs, hold=hold: [-1, hold, 0.1])[0].visits for hold in (0, 0.2)]
    link_s = [own["arrival_s"][1:] - own["departure_s"][:-1] for own in (day[day["bus"] == 3] for day in days)]
    assert np.isclose(link_s[0][:60], link_s[1][:60]).mean() > 0.8  # the rest were kept back by the bus ahead
    one, other = (day[(day["line"] == 0) & (day["stop"] == 2)] for day in days)
    counts = sorted(
        zip(
            np.append(one["arrival_s"], other["arrival_s"]),
            np.append(one["boarded"].cumsum(), other["boarded"].cumsum()),
            strict=True,
        )
    )
    assert (np.diff([count for _, count in counts]) >= 0).all()


@numba.njit
def delay(arrays, bus_id):
    schedule(world_of(arrays, 0), bus_id, arrays.buses[0, bus_id].event_s + 17.0)


@pytest.mark.parametrize("scenario", [short(), everything(), everything_new()], ids=["paper", "all", "all new"])
def test_no_future_draw_is_visible(scenario):
    """Change every draw that has yet to play out. What an agent sees must stay the same."""
    env, rng = gym.make(FULL, scenario=scenario), np.random.default_rng(0)
    env.reset(seed=1000)
    for _ in range(12):
        for _ in range(17):
            obs, _, _, _, info = env.step(rng.uniform(-1, 0.4, 3))
        twin = copy.deepcopy(env)
        arrays = twin._batch.model.arrays
        arrays.days["seed"] += 1
        arrays.stops["passenger_key"] += 1
        arrays.stops["next_passenger_s"] += 5
        arrays.stops["last_traffic"] += 1
        arrays.days["traffic_seed"] += 1
        arrays.buses["traffic"] *= 2
        for bus_id in np.flatnonzero(arrays.buses["phase"][0] == Phase.DRIVING):
            delay(arrays, bus_id)
        seen = twin._batch.reset([None], np.array([False]))  # observes without playing
        np.testing.assert_array_equal(seen.obs[0], obs)
        np.testing.assert_equal(info, {name: getattr(seen, name)[0] for name in info})
        np.testing.assert_array_equal(twin.open_decisions(), env.open_decisions())
        np.testing.assert_equal(dataclasses.asdict(twin.snapshot()), dataclasses.asdict(env.snapshot()))
