"""The logs, stored days and tables of days with swaps, incidents and standby buses."""

import csv
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from ebus_gym import load_scenario
from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import kind_for, load_results, run_day
from ebus_gym.scenario import save_scenario, with_values
from tests.city_support import CITY, quiet
from tests.experiments.test_city import total
from tests.test_promises import CITY_V1

DISPATCH, SEED = "EBusDispatch-v0", 3


def bad_town():
    return with_values(load_scenario("town"), {"incidents.factor": 40, "standby.buses": 2})


@cache
def bad_day(agent="greedy", env_id=DISPATCH):
    return run_day(bad_town(), AgentSpec.resolve(agent), SEED, env_id=env_id, trace=True)


def logs(trace):
    """By the file's stem: its rows."""
    return {name[:-4]: list(csv.DictReader(text.splitlines())) for name, text in kind_for(CITY).logs(trace).items()}


def test_the_swaps_tell_which_bus_ran_each_trip_and_no_bus_runs_two_at_once():
    log = logs(bad_day().trace)
    first_bus = {row["duty"]: row["bus"] for row in log["buses"]}
    ran = [first_bus[trip["duty"]] for trip in log["trips"]]
    for swap in log["swaps"]:
        for giver, taker, prefix in (("bus", "partner", ""), ("partner", "bus", "partner_")):
            first = int(swap[f"{prefix}next_trip"] or 0)
            for trip in range(first, first + int(swap[f"{prefix}trips"])):
                assert (ran[trip], log["trips"][trip]["duty"]) == (swap[giver], swap[f"{prefix}duty"])
                ran[trip] = swap[taker]
    assert log["swaps"] and ran == [trip["bus"] for trip in log["trips"]]
    assert all(stop["bus"] == ran[int(stop["trip"])] for stop in log["stops"])
    spans = sorted((trip["bus"], float(trip["start_s"]), float(trip["end_s"])) for trip in log["trips"])
    assert all(one[2] <= later[1] for one, later in pairwise(spans) if one[0] == later[0])


def test_the_buses_rows_count_what_each_ran_and_add_up_to_the_metrics():
    log, metrics = logs(bad_day().trace), bad_day().metrics
    for bus in log["buses"]:
        trips, charges = ([row for row in log[name] if row["bus"] == bus["bus"]] for name in ("trips", "charges"))
        assert (int(bus["trips"]), float(bus["service_km"])) == pytest.approx((len(trips), total(trips, "km")))
        assert float(bus["energy_kwh"]) == pytest.approx(total(charges, "energy_kwh"), abs=0.01)
        assert all(float(bus["min_soc"]) <= float(trip["end_soc"]) for trip in trips)
    for name in ("total_cost", "overtime_cost", "swap_cost", "breakdowns"):
        assert total(log["buses"], name) == pytest.approx(metrics[name], abs=0.01)
    assert total(log["buses"], "swaps") == 2 * len(log["swaps"]) == 2 * metrics["swaps"]
    assert Counter(row["last_duty"] for row in log["buses"]) == Counter(row["duty"] for row in log["buses"])
    assert len({(row["bus"], row["duty"]) for row in log["charges"]}) > len(log["buses"]) == 14


def test_a_breakdown_names_its_trip_s_bus_whose_relief_runs_on_after_a_major_one():
    log = logs(bad_day().trace)
    on_trips = [(row, log["trips"][int(row["trip"])]) for row in log["incidents"] if row["trip"]]
    for row, trip in on_trips:
        assert (row["bus"], row["duty"]) == (trip["bus"], trip["duty"]) and row["major"] <= trip["relieved"]
        assert float(trip["start_s"]) < float(row["start_s"]) < float(row["end_s"]) <= float(trip["end_s"])
    assert {row["major"] for row, _ in on_trips} == {trip["relieved"] for trip in log["trips"]} == {"0", "1"}


def test_two_agents_have_the_same_incidents_row_for_row():
    fcfs, greedy = (logs(bad_day(agent).trace)["incidents"] for agent in ("fcfs", "greedy"))
    assert [list(row.values())[:7] for row in fcfs] == [list(row.values())[:7] for row in greedy]
    assert {row["kind"] for row in fcfs} == {"breakdown", "blockage", "charger_failure"} and fcfs != greedy


def test_only_dispatch_has_further_logs_and_columns_even_on_a_day_without_events():
    city = logs(bad_day("fcfs", CITY).trace)
    assert list(city) == ["trips", "buses", "sites", "peaks", "charges", "stops"]
    assert [*city["buses"][0]][-1] == "reserve_cost"
    assert [(row["duty"], row["trips"]) for row in city["buses"][12:]] == [("Standby 1", "0"), ("Standby 2", "0")]
    town = quiet(["06:00"], incidents={"factor": 0})
    calm = logs(run_day(town, AgentSpec.resolve("fcfs"), 0, env_id=DISPATCH, trace=True).trace)
    assert calm["swaps"] == calm["incidents"] == [] and calm["buses"][0]["swap_cost"] == "0.0"


def test_a_bus_that_runs_flat_on_another_s_duty_is_named():
    """There is no charger. Bus 0 hands its duty to the standby bus, which cannot finish it either."""
    loops, vehicle = [f"{hour:02}:00" for hour in range(6, 12)], {"battery_kwh": 50}
    town = quiet(loops, site={"chargers": 0}, vehicle=vehicle, standby={"buses": 1}, incidents={"factor": 0})

    class Swaps:
        def __init__(self, env):
            self.env = env.unwrapped

        def act(self, obs):
            return [0, 0, 0, float(self.env.snapshot().bus == 0)]

    day = run_day(town, Swaps, 0, env_id=DISPATCH)
    assert day.metrics["swaps"] == 1 and [bus["bus"] for bus in day.flat_buses] == [1]


def test_a_benchmark_keeps_swaps_and_incidents_and_shows_them_with_no_bound(cli):
    save_scenario(bad_town(), "bad.toml")
    where = ("--env", DISPATCH, "--scenario", "bad.toml", "--out", "b", "--workers", 1)
    shown = cli("benchmark", *where, "--agents", "greedy", "--first-seed", SEED, "--seeds", 1).out
    assert all(words in shown for words in ("Swaps", "Breakdowns", "Overtime, EUR", "Fees for swaps"))
    assert "bound" not in shown + Path("b/summary.json").read_text()
    stored = load_results("b").days["greedy"][SEED].trace
    assert stored.dispatches is True and logs(stored) == logs(bad_day().trace)


def test_a_day_of_an_older_release_opens_with_no_swaps_or_incidents():
    trace = load_results(CITY_V1 / "results").traces()[1]["fcfs"]
    assert (trace.swaps.dtype, trace.incidents.dtype) == (bad_day().trace.swaps.dtype, bad_day().trace.incidents.dtype)
    assert np.array_equal(trace.leg_buses, trace.network.legs["bus"]) and len(logs(trace)) == 6
