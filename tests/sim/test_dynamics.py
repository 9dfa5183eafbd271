"""The kernel against a plain-Python model, and against days worked out by hand."""

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.sim import Network
from tests.sim.reference import Reference
from tests.support import FULL, everything, everything_new, line, play, quiet, short


def running_flat():
    table = everything_new().model_dump()
    return load_scenario(table | {"lines": [own | {"battery_kwh": 20, "min_soc": 0} for own in table["lines"]]})


SCENARIOS = {
    "paper": short(minutes=180),
    "all": everything(),
    "slack": short("slack"),
    "all new": everything_new(),
    "cairns": short("cairns", 200),
    "chengdu": short("chengdu", 40),
    "flat": running_flat(),
}


@pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)
@pytest.mark.parametrize("seed", [1000, 1001, 1002])
def test_kernel_matches_the_plain_model_event_by_event(scenario, seed):
    env = gym.make(FULL, scenario=scenario, trace=True)
    _, info = env.reset(seed=seed)
    model, rng = Reference(scenario, seed, env.snapshot().conditions), np.random.default_rng(seed)
    decision, paid, ended = model.next_decision(), 0.0, False
    while not ended:
        assert decision == (info["bus"], info["stop"])
        assert model.now == pytest.approx(info["time_s"], abs=1e-6)
        action = rng.uniform(-1.2, (1.2, 0.5, 0.6))
        _, reward, ended, _, info = env.step(action)
        decision, paid = model.next_decision(action), paid - reward
        assert model.cost == pytest.approx(paid, abs=1e-6)
    assert decision is None
    visits = env.trace().visits
    columns = np.column_stack([visits[name] for name in ("bus", "stop", "arrival_s", "soc", "load")])
    np.testing.assert_allclose(columns, model.visits, atol=1e-6)


def fixed(**seconds):
    return lambda env, obs: np.array([-1, seconds.get("hold_s", 0) / 300, seconds.get("charge_s", 0) / 600])


def test_one_bus_by_hand():
    # It starts half way through a timetabled lap of 200 s, so at stop 1, and reaches the terminal at 100 s.
    # There it has nothing to charge. Every later lap is 200 s driving, 50 s charging and 20 s plugging.
    trace, metrics, _ = play(quiet(line(headway_s=200), minutes=15, costs={"paper_only": True}), fixed(charge_s=50))
    assert trace.visits["arrival_s"] == pytest.approx([100, 200, 300, 470, 570, 740, 840])
    assert trace.visits["headway_s"] == pytest.approx([200, 200, 200, 270, 270, 270, 270])
    assert trace.charges["charge_start_s"] == pytest.approx([310, 580, 850])
    assert metrics["energy_kwh"] == pytest.approx(15)
    assert metrics["charging_cost"] == pytest.approx(15 * 0.08)
    assert metrics["service_cost"] == pytest.approx(4 * 70 * 0.0025)
    assert metrics["min_soc"] == pytest.approx((264 - 60 + 10) / 264)
    assert metrics["terminal_dwell_h"] == pytest.approx((70 + 70 + 60) / 3600)
    assert metrics["terminal_wait_s"] == pytest.approx((20 + 20 + 10) / 4)


def test_two_buses_queue_for_one_charger_by_hand():
    # B passes the terminal at 50 s, still full. A comes at 150 s and B again at 250 s, wanting 200 s each.
    scenario = quiet(line("A", headway_s=200, kwh=20), line("B", headway_s=200, kwh=20), minutes=8)
    trace, metrics, _ = play(scenario, fixed(charge_s=200))
    charges = trace.charges
    assert charges["arrival_s"][:2] == pytest.approx([150, 250])
    assert charges["charge_start_s"][:2] == pytest.approx([160, 360])
    assert charges["departure_s"][0] == pytest.approx(370)
    assert metrics["charger_queue_s"] * metrics["terminal_visits"] == pytest.approx(100)


def test_a_charge_is_raised_to_the_minimum_and_cut_at_full():
    scenario = quiet(line(headway_s=200, battery_kwh=100, min_soc=0.9))
    assert play(scenario, fixed())[0].charges["charge_kwh"][:2] == pytest.approx([10, 20])
    assert play(scenario, fixed(charge_s=600))[0].charges["charge_kwh"][:2] == pytest.approx([20, 20])


def test_slow_driving_saves_energy_only_up_to_t_max():
    jam = quiet(line(headway_s=600), minutes=30, traffic={"profile": [{"start": "06:00", "factor": 3}]})
    visits = play(jam, fixed())[0].visits
    assert np.diff(visits["arrival_s"]) == pytest.approx(300)
    assert -264 * np.diff(visits["soc"]) == pytest.approx(5)


def test_a_full_bus_leaves_passengers_who_are_costed_by_hand():
    # 20 come to each stop in a lap. All alight at the terminal and half at stop 1, so 10 and 5 can board.
    scenario = quiet(line(headway_s=200, rate=6, capacity=10), minutes=6, passengers={"boarding_s": 0})
    trace, metrics, _ = play(scenario, fixed())
    assert trace.visits["boarded"] == pytest.approx([10, 5, 10])
    assert trace.visits["left_behind"] == pytest.approx([10, 15, 20])
    assert metrics["left_behind_cost"] == pytest.approx(45 * 0.75)


def test_a_charge_pays_each_minute_s_price_and_the_peak():
    prices = [{"start": "06:00", "per_kwh": 0.1}, {"start": "06:06", "per_kwh": -0.5}]
    scenario = quiet(line(headway_s=200), minutes=8, prices=prices, costs={"peak_per_kw": 0.01})
    metrics = play(scenario, fixed(charge_s=100))[1]  # from 310 s to 410 s
    assert metrics["charging_cost"] == pytest.approx(5 * 0.1 - 5 * 0.5 + 360 * 0.01)


def test_a_charge_that_would_run_into_an_outage_waits_for_its_end():
    scenario = quiet(line(headway_s=200), terminal={"outages": [{"charger": 1, "start": "06:06", "end": "06:09"}]})
    assert play(scenario, fixed(charge_s=40))[0].charges["charge_start_s"][0] == pytest.approx(310)
    assert play(scenario, fixed(charge_s=60))[0].charges["charge_start_s"][0] == pytest.approx(540)


def test_overdue_stops_pay_at_the_day_s_end():
    metrics = play(quiet(line(headway_s=200), minutes=10, costs={"paper_only": True}), fixed(hold_s=300))[1]
    # The terminal is last served at 100 s; stop 1 at 0 s.
    assert metrics["service_cost"] == pytest.approx(0.0025 * (300 + 400))


def test_the_day_starts_in_steady_service():
    scenario = quiet(line("A", 4, 8, 300), line("B", 5, 6, 400), minutes=12)
    visits = play(scenario, "fcfs")[0].visits
    first = visits[np.unique(visits[["line", "stop"]], return_index=True)[1]]
    assert first["headway_s"] == pytest.approx(np.where(first["line"] == 0, 300, 400), abs=0.01)


def test_passengers_wait_half_a_regular_headway():
    metrics = play(
        quiet(line(headway_s=200, rate=30, kwh=0), minutes=600, passengers={"poisson": True, "boarding_s": 0}), fixed()
    )[1]
    assert metrics["passenger_wait_s"] == pytest.approx(100, rel=0.02)


def test_a_town_has_no_terminal_network():
    with pytest.raises(InputError, match="'town' is of the city model"):
        Network.of("town")


def test_fcfs_matches_an_independent_model_of_the_rules():
    days = [play(load_scenario("paper"), seed=seed)[1] for seed in range(1000, 1030)]
    assert np.mean([day["total_cost"] for day in days]) == pytest.approx(1538, rel=0.05)
    assert np.mean([day["charging_cost"] for day in days]) == pytest.approx(258, rel=0.03)
