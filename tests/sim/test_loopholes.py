"""What an operator does not want must not pay on the terminal model."""

import numpy as np
import pytest

from ebus_gym import load_scenario
from ebus_gym.agents import make_agent
from tests.support import line, play, quiet, timetabled


def fastest_without_charging(env, obs):
    return [-1, 0, 0]


def test_a_flat_bus_pays_its_relief_once_a_lap_and_the_energy_that_it_lacks():
    # It sets out with 15 kWh on a lap of three links of 10 kWh, and then with 3 kWh.
    spec = timetabled(departures=["06:00", "06:10"], due_s=(100, 200, 300), battery_kwh=15, min_soc=0.2)
    trace, metrics, rewards = play(quiet(spec, costs={"relief_per_bus": 50}), "fcfs")
    per_kwh = 0.08 + 3 * 0.0025 * 10
    assert (metrics["stranded"], metrics["min_soc"], trace.visits["soc"].min()) == (2, 0, 0)
    assert metrics["relief_cost"] == pytest.approx(2 * 50 + (15 + 27) * per_kwh)
    assert -rewards.sum() == pytest.approx(metrics["total_cost"])


def test_running_the_paper_s_fleet_flat_costs_more_than_keeping_its_minimum():
    flat = load_scenario({"extends": "paper", "lines": [{"name": name, "min_soc": 0.01} for name in "12"]})
    kept, spent = (play(scenario, seed=5000)[1] for scenario in ("paper", flat))
    assert (kept["stranded"], kept["relief_cost"], spent["min_soc"]) == (0, 0, 0)
    assert spent["total_cost"] > kept["total_cost"]


@pytest.mark.parametrize("per_kwh", [-0.1, 0, 0.08, 500])
@pytest.mark.parametrize("costs", [{}, {"headway_per_s": 40}, {"headway_per_s": 1e-7, "peak_per_kw": 30}])
def test_one_flat_bus_on_the_day_s_last_link_is_dearer_than_a_charge_at_any_prices(per_kwh, costs):
    def day(min_soc):
        spec = line(headway_s=200, battery_kwh=79, min_soc=min_soc)
        scenario = quiet(spec, minutes=16, prices=[{"start": "06:00", "per_kwh": per_kwh}], costs=costs)
        return play(scenario, fastest_without_charging)[1]

    flat, charged = day(0), day(0.3)
    assert (flat["stranded"], charged["stranded"]) == (1, 0)
    assert flat["total_cost"] > charged["total_cost"]


def test_a_trip_does_not_begin_before_it_is_due_whatever_the_hold():
    trace, metrics, _ = play(quiet(timetabled(departures=["06:04", "06:12"])), fastest_without_charging)
    assert trace.visits["departure_s"][trace.visits["stop"] == 0][:2].tolist() == [240, 720]
    assert metrics["early_starts"] == 0


def test_a_headway_line_pays_for_each_arrival_that_it_lacks():
    """One bus every 200 s is due 5 arrivals at one stop and 6 at the other. At half its speed it makes 3 at each."""
    scenario = quiet(line(headway_s=200), minutes=20)
    kept, slow = (play(scenario, lambda env, obs, travel=travel: [travel, 0, 0])[1] for travel in (-1, 1))
    assert (kept["missed_arrivals"], slow["missed_arrivals"]) == (0, 5)
    assert slow["missed_cost"] == pytest.approx(5 * 2 * (200 * 0.0025 + 10 * 0.08))


def fcfs_but(after_h, change):
    def act(env, obs):
        action = make_agent("fcfs", env).act(obs)
        is_late = env.unwrapped.open_decision().time_s > 3600 * after_h
        return np.array(change(*action)) if is_late else action

    return act


WITHHOLDING = {
    "crawling": lambda travel, hold, charge: (1, hold, charge),
    "parking": lambda travel, hold, charge: (travel, 1, charge),
    "not charging": lambda travel, hold, charge: (travel, hold, 0),
}


@pytest.mark.parametrize("change", WITHHOLDING.values(), ids=WITHHOLDING)
@pytest.mark.parametrize("after_h", [11, 13])
def test_on_chengdu_serving_less_or_ending_emptier_does_not_pay(change, after_h):
    usual, withheld = (play("chengdu", agent, seed=5000)[1] for agent in ("fcfs", fcfs_but(after_h, change)))
    assert withheld["total_cost"] >= usual["total_cost"]
