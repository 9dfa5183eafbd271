"""Timetabled lines and the other additions to the paper's rules: by hand, and under any actions."""

import csv
import io
import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from PIL import Image

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import make_agent
from ebus_gym.envs import Feature
from ebus_gym.plots import animate
from ebus_gym.scenario import check_scenario, clock_text, save_scenario
from ebus_gym.sim import Phase
from tests.support import (
    FULL,
    TERMINAL,
    assert_every_arrival_is_made_once_or_missed,
    everything_new,
    line,
    play,
    quiet,
    timetabled,
)


def fastest(env, obs):
    """Leave on time, drive at T_min, and never ask to charge."""
    return np.array([-1, obs[Feature.hold_for_headway] * obs[Feature.decides_travel], 0])


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_fcfs_keeps_a_timetable_with_a_gap_and_past_midnight(env_id):
    spec = timetabled(buses=2, departures=["23:05", "23:08", "23:11:30", "25:00"])
    trace, metrics, _ = play(quiet(spec, day={"start": "23:00", "duration_min": 130}), env_id=env_id)
    far_end = trace.visits[trace.visits["stop"] == 1]
    assert far_end["arrival_s"] == pytest.approx([450, 630, 840, 7350], abs=0.01)
    assert far_end["bus"].tolist() == [0, 1, 0, 1]
    assert (metrics["service_cost"], metrics["punctuality"], metrics["missed_arrivals"]) == pytest.approx(
        (0, 1, 0), abs=1e-3
    )


def test_early_and_late_arrivals_cost_alike():
    early, late = (play(quiet(timetabled(due_s=due_s)), fastest)[1] for due_s in ([170, 340], [30, 60]))
    assert (early["service_cost"], late["service_cost"]) == pytest.approx([0.0025 * (70 + 140)] * 2)
    assert (early["punctuality"], late["punctuality"], late["timetable_error_s"]) == pytest.approx((0, 1, 105))


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_no_trip_begins_early(env_id):
    scenario = quiet(timetabled(buses=4, departures=["06:10", "06:20", "06:30", "06:40"]), minutes=60)
    trace, metrics, _ = play(scenario, lambda env, obs: env.unwrapped.action_from_seconds(hold_s=0), env_id=env_id)
    assert metrics["early_starts"] == 0 and sorted(trace.visits["departure_s"])[0] == 600
    assert "early_starts" not in play(quiet(line()), env_id=env_id)[1]


def test_a_bus_decides_no_sooner_than_max_hold_before_it_is_due_out_and_then_goes_off_duty():
    env = gym.make(FULL, scenario=quiet(timetabled(buses=1, departures=["06:10", "09:00"]), minutes=240))
    obs, info = env.reset(seed=1000)
    agent, departures_s, ended = make_agent("fcfs", env), [], False
    while not ended:
        departures_s += [info["time_s"]] * bool(info["stop"] == 0 and info["applies"][0])
        obs, _, ended, _, info = env.step(agent.act(obs))
    assert departures_s == [600 - 300, 10800 - 300]
    assert env.snapshot().bus_phase[0] == Phase.OFF_DUTY


def test_a_late_bus_shortens_its_layover():
    def stay_s(due_s):
        visit = play(quiet(timetabled(due_s=[due_s, 500], layover_s=[90, 0])), fastest)[0].visits[1]
        return visit["departure_s"] - visit["arrival_s"]

    assert [stay_s(due_s) for due_s in (120, 100, 40, 5)] == pytest.approx([110, 90, 30, 0])


def test_a_timing_stretches_the_links_and_skipped_stops_are_neither_served_nor_traced():
    timings = [{"name": "slow", "due_s": [300, 450, 600]}, {"name": "in", "skips": [0, 1]}]
    departures = [{"time": "06:05", "timing": "slow"}, {"time": "06:20", "timing": "in"}]
    spec = timetabled(departures=departures, due_s=[150, 300, 450], timings=timings, rate=0.2)
    trace, metrics, _ = play(quiet(spec, minutes=40, passengers={"boarding_s": 0}), fastest)
    assert trace.visits["stop"].tolist() == [0, 1, 2, 0, 2, 0]
    assert trace.visits["arrival_s"][1:] == pytest.approx([500, 600, 700, 1400, 1500])
    assert trace.trips.tolist() == [0, 0, 0, 1, 1, -1]
    assert trace.due_s[1:] == pytest.approx([600, 750, 900, 1500, 1650])
    assert metrics["min_soc"] == pytest.approx(1 - 60 / 264)


@pytest.mark.parametrize("poisson", [False, True])
def test_passengers_come_only_in_the_last_headway_before_a_bus(poisson):
    spec = timetabled(departures=["06:30", "06:32", "12:00"], buses=2, headway_s=600, rate=60)
    trace, metrics, _ = play(quiet(spec, minutes=400, passengers={"boarding_s": 0, "poisson": poisson}))
    for stop in (0, 1):
        boarded = trace.visits["boarded"][trace.visits["stop"] == stop]
        assert boarded[boarded > 0] == pytest.approx([600, 120, 600], abs=60 if poisson else 0.01)
    assert metrics["passenger_wait_s"] == pytest.approx((1200 * 300 + 120 * 60) / 1320, rel=0.05)


def test_a_missed_arrival_pays_its_lateness_an_hour_and_its_energy():
    scenario = quiet(timetabled(), terminal={"max_hold_s": 86400})
    metrics = play(scenario, lambda env, obs: [1, 1, 0])[1]
    assert (metrics["missed_arrivals"], metrics["punctuality"]) == (2, 0)
    assert metrics["total_cost"] == pytest.approx(0.0025 * (750 + 600 + 2 * 3600) + 20 * 0.08)


def test_fcfs_charges_to_its_target_only_as_far_as_it_can_leave_on_time():
    def charges_kwh(second):
        spec = timetabled(departures=["06:05", second, "07:00"], kwh=40, battery_kwh=200, min_soc=0.5)
        return play(quiet(spec, minutes=90))[0].charges["charge_kwh"]

    assert charges_kwh("06:30") == pytest.approx([10, 10], abs=0.01)  # laps of 60 kWh, and a target 50 lower each
    assert charges_kwh("06:11") == pytest.approx([4, 16], abs=0.01)


def test_what_is_not_bought_by_day_is_paid_at_night():
    scenario = quiet(timetabled(), costs={"overnight_per_kwh": 0.05})
    empty, filled = (play(scenario, lambda env, obs, c=c: fastest(env, obs) + np.array([0, 0, c]))[1] for c in (0, 1))
    assert (empty["overnight_kwh"], empty["overnight_cost"], empty["charging_cost"]) == pytest.approx((20, 1, 1))
    assert (filled["overnight_kwh"], filled["charging_cost"]) == pytest.approx((0, 1.6))
    assert "overnight_cost" not in play(quiet(timetabled()))[1]


def test_with_auxiliary_power_congestion_costs_energy():
    def lap_kwh(factor, **traffic):
        spec = timetabled(due_s=[100, 260], layover_s=[60, 0], auxiliary_kw=36)
        profile = [{"start": "06:00", "factor": factor}]
        return 264 * (1 - play(quiet(spec, traffic={"profile": profile, **traffic}), fastest)[1]["min_soc"])

    assert lap_kwh(1) == pytest.approx(20 + 2.6)
    assert lap_kwh(2) == pytest.approx(10 + 4)
    assert lap_kwh(2, saves_energy=False) == pytest.approx(20 + 4)


def test_a_fixed_dwell_adds_to_boarding():
    spec = line(headway_s=270, rate=2)
    spec["stops"] = [stop | {"dwell_s": 30} for stop in spec["stops"]]
    visits = play(quiet(spec, minutes=60), lambda env, obs: [-1, 0, 0])[0].visits[:10]
    assert visits["departure_s"] - visits["arrival_s"] == pytest.approx(30 + 1.5 * visits["boarded"])


def test_links_have_their_own_sigma_and_consecutive_buses_meet_correlated_traffic():
    spec = line(buses=1, stops=2, t_min_s=1, kwh=0)
    spec["stops"] = [spec["stops"][0] | {"sigma": 0.1}, spec["stops"][1]]
    traffic = {"sigma": 0.4, "correlation": 0.6, "profile": [{"start": "06:00", "factor": 10}]}
    visits = play(quiet(spec, minutes=1200, traffic=traffic), lambda env, obs: [-1, 0, 0])[0].visits
    log_s = np.log(visits["arrival_s"][1:] - visits["departure_s"][:-1])
    first, second = (log_s[visits["stop"][:-1] == stop] for stop in (0, 1))
    assert (first.std(), second.std()) == pytest.approx((0.1, 0.4), rel=0.06)
    assert np.corrcoef(second[1:], second[:-1])[0, 1] == pytest.approx(0.6, abs=0.05)
    assert np.corrcoef(log_s[1:], log_s[:-1])[0, 1] == pytest.approx(0, abs=0.05)


def test_without_due_times_a_line_is_timetabled_by_its_mean_lap():
    trace = play(quiet(line(stops=3, departures=["06:05"])))[0]
    assert trace.due_s[1:] == pytest.approx([400, 500, 600])


def test_a_vector_environment_gives_the_same_day():
    envs = gym.make_vec(FULL, 3, scenario=everything_new())
    obs, agent, metrics = envs.reset(seed=1000)[0], make_agent("fcfs", envs), None
    while metrics is None:
        obs, _, ended, _, info = envs.step(agent.act(obs))
        metrics = {key: x[1] for key, x in info["metrics"].items() if key[0] != "_"} if ended[1] else None
    assert metrics == play(everything_new(), seed=1001)[1]


def floats(low, high):
    """Training, in another test, makes this process flush subnormal numbers to zero."""
    return st.floats(low, high, allow_subnormal=False)


@st.composite
def services(draw):
    """Timetables that may be far too tight, with energy as dear as time, and full buses."""
    lines = []
    for name in "AB"[: draw(st.integers(1, 2))]:
        minutes = sorted(draw(st.lists(st.integers(0, 110), min_size=1, max_size=10)))
        due_s = np.cumsum(draw(st.lists(st.integers(80, 190), min_size=2, max_size=5))).tolist()
        timings = [{"name": "short", "skips": sorted(draw(st.sets(st.integers(0, len(due_s)), max_size=2)))}]
        trips = [{"time": clock_text(360 + m), "timing": draw(st.sampled_from([None, "short"]))} for m in minutes]
        size = {
            "kwh": draw(floats(0, 8)),
            "battery_kwh": 100,
            "min_soc": 0.5,
            "auxiliary_kw": draw(floats(0, 20)),
        }
        demand = {"rate": draw(floats(0, 4)), "capacity": draw(st.none() | st.integers(1, 30))}
        lines.append(timetabled(name, draw(st.integers(1, 4)), trips, due_s, timings=timings, **size, **demand))
    price = draw(floats(0, 3))
    return quiet(
        *lines,
        minutes=120,
        terminal={"max_hold_s": draw(st.sampled_from([300, 86400])), "chargers": draw(st.integers(1, 2))},
        traffic={"sigma": draw(floats(0, 0.6))},
        passengers={"poisson": draw(st.booleans())},
        prices=[{"start": "06:00", "per_kwh": price}],
        costs={"overnight_per_kwh": price * draw(floats(0.7, 1.5))},
    )


properties = settings(
    max_examples=120, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)


@properties
@given(services(), st.integers(1000, 2**32), st.sampled_from([FULL, TERMINAL]))
def test_any_actions_end_the_day_with_every_trip_accounted_for(scenario, seed, env_id):
    rng = np.random.default_rng(seed)
    reach = rng.choice([0.01, 0.3, 1.5], 3)[-2 if env_id == TERMINAL else 0 :]
    trace, metrics, rewards = play(scenario, lambda env, obs: reach * rng.uniform(-1, 1, len(reach)), seed, env_id)
    assert len(rewards) <= 1 + sum(len(x.departures) * (len(x.stops) + 1) for x in scenario.lines)
    assert_every_arrival_is_made_once_or_missed(trace, metrics)
    assert -rewards.sum() == pytest.approx(metrics["total_cost"])


@properties
@given(services(), st.integers(1000, 2**32), floats(0, 7200), st.booleans())
def test_neither_parking_nor_skipping_late_trips_pays(scenario, seed, from_s, only_late):
    table = scenario.model_dump(mode="json")
    scenario = load_scenario(table | {"terminal": table["terminal"] | {"max_hold_s": 86400}})

    def shirk(env, obs):
        action = make_agent("fcfs", env).act(obs)
        leaves_terminal = obs[Feature.decides_travel] and obs[Feature.decides_hold]
        if leaves_terminal and (action[1] <= 0 if only_late else env.snapshot().time_s >= from_s):
            action[1] = 1
        return action

    served, shirked = (play(scenario, agent, seed)[1] for agent in ("fcfs", shirk))
    assume(shirked["missed_arrivals"] > served["missed_arrivals"])
    assert shirked["total_cost"] > served["total_cost"]


def test_parking_does_not_pay_on_a_headway_line_with_an_overnight_price():
    table = load_scenario("chengdu").model_dump(mode="json")
    scenario = load_scenario(table | {"terminal": table["terminal"] | {"max_hold_s": 86400}})
    assert play(scenario, lambda env, obs: [1, 1, -1])[1]["total_cost"] > 2 * play(scenario)[1]["total_cost"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (timetabled(departures=["07:00", "06:30"]), "06:30 follows 07:00"),
        (timetabled(departures=["6.30"]), r"departures\[1\].time: should be a time such as"),
        (timetabled(departures=[{"time": "06:00", "timing": "peak"}]), "names 'peak', which is no timing"),
        (timetabled(departures=[{"time": "06:00", "timming": "a"}]), "Did you mean 'timing'"),
        (timetabled(due_s=[200, 100]), "arrival 2 is due at 100 s"),
        (timetabled(due_s=[100, 200], layover_s=[100, 0]), "leaves the stop before at 200 s"),
        (timetabled(due_s=[None, 200]), "every stop needs a due_s"),
        (timetabled(layover_s=[0, 5]), "the terminal has no layover_s"),
        (timetabled(timings=[{"name": "a", "due_s": [1]}]), "need 2 entries"),
        (timetabled(timings=[{"name": "a", "skips": [3]}]), "the return is 2"),
        (timetabled(timings=[{"name": "a"}] * 2), "two timings have the same name"),
    ],
)
def test_a_wrong_timetable_is_refused_with_its_cause(spec, message):
    with pytest.raises(InputError, match=message):
        quiet(spec)


OVERTAKING = {
    "departures": [{"time": "06:05", "timing": "a"}, "06:06"],
    "timings": [{"name": "a", "due_s": [500, 900]}],
}


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (timetabled(departures=["06:05", "06:06", "06:07"]), "too few buses.*06:07 trip leaves 8 min late. It needs 3"),
        (timetabled(departures=["06:05", "06:11"], kwh=35, battery_kwh=100, min_soc=0.75), "charging does not fit"),
        (timetabled(t_min_s=300), "has 5 min, but takes 10 at full speed"),
        (timetabled(due_s=[500, 1000]), "will run early"),
        (timetabled(departures=["05:00", "06:05"]), "1 of its 2 departures lie outside the day"),
        (timetabled(departures=["06:58"]), "the day ends before 1 of its trips do"),
        (timetabled(buses=2, **OVERTAKING), "due to overtake"),
        (timetabled(auxiliary_kw=900), "Raise min_soc"),
        (timetabled(departures=[]), "no departures, so due_s"),
    ],
)
def test_check_explains_a_timetable_that_cannot_be_kept(spec, message):
    assert check_scenario(quiet(timetabled(), minutes=60)) == []
    assert any(re.search(message, finding.message) for finding in check_scenario(quiet(spec, minutes=60)))


def test_a_timetabled_day_can_be_animated():
    assert Image.open(io.BytesIO(animate(play(everything_new())[0], frames=40))).n_frames == 40


def test_a_timetabled_day_has_its_logs_and_figures(cli):
    save_scenario(everything_new(), "s.toml")
    metrics = json.loads(cli("run", "--scenario", "s.toml", "--seed", 1, "--out", "day", "--json").out)
    rows = [row for row in csv.DictReader(Path("day/stops.csv").read_text().splitlines()) if row["due_s"]]
    late_s = np.array([float(x["arrival_s"]) - float(x["due_s"]) for x in rows if float(x["arrival_s"]) >= 600])
    assert np.abs(late_s).mean() == pytest.approx(metrics["timetable_error_s"], abs=0.01)
    assert load_scenario("day/scenario.toml") == everything_new()
    table = cli("benchmark", "--scenario", "s.toml", "--agents", "fcfs", "--seeds", 1, "--workers", 1).out
    assert "On time, %" in table
    assert "overnight" in cli("scenario", "show", "s.toml").out
