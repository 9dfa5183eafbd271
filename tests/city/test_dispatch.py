"""Offers, swaps and standby buses: against the plain-Python model, against `EBusCity-v0`, and by hand."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx

from ebus_gym import load_scenario
from ebus_gym.city import Cost
from ebus_gym.envs import DispatchFeature as F
from tests.city.comparison import compare
from tests.city_support import (
    DISPATCH,
    always,
    at_random,
    fcfs,
    play,
    quiet,
    random_dispatch_town,
    swapping,
    with_windows,
)

H = 3600
CASES = (
    *("under way", "held up", "on a charger", "queueing", "with standby", "with a relief", "for energy"),
    "for overtime",
    *("between bays", "after a decline", "refunds", "breakdowns", "major", "blocked", "unplugged by a failure"),
)


def test_kernel_matches_the_plain_model_on_awkward_towns():
    counts = Counter()
    for seed in range(1000, 1014):
        policy = swapping(0.6, at_random(seed), seed) if seed % 2 else swapping(1)
        print("town", seed)
        counts.update(compare(with_windows(random_dispatch_town(seed), seed), policy, seed, DISPATCH).counts)
    assert {case: counts[case] for case in CASES if counts[case] < 3} == {}
    assert counts["ties"] < counts["offers"] / 5


def test_kernel_matches_the_plain_model_on_the_built_in_town():
    town = load_scenario({"extends": "town", "standby": {"buses": 2}, "incidents": {"factor": 20}})
    counts = compare(town, swapping(0.5), 1000, DISPATCH).counts
    assert min(counts["swaps"], counts["with standby"], counts["breakdowns"]) > 0


def test_standby_buses_on_the_city_s_id_match_the_plain_model():
    town = next(town for town in map(random_dispatch_town, range(1004, 1020)) if town.standby.count)
    compare(town, at_random(1000), 1000)


@pytest.mark.parametrize("seed", [None, *range(1000, 1008)])
def test_with_no_swaps_and_no_incidents_a_day_is_the_city_s_to_the_last_digit(seed):
    built_in = {"extends": "town", "standby": {"buses": 2}, "incidents": {"factor": 0}}
    town = random_dispatch_town(seed, factor=0) if seed else load_scenario(built_in)
    city, policy = (at_random(seed) if seed and seed % 2 else fcfs for _ in range(2))
    city = play(town, city)
    day = play(town, lambda obs, info: [0] * 4 if info["applies"][3] else [*policy(obs, info), 0], env_id=DISPATCH)
    assert {name: day.metrics[name] for name in city.metrics} == city.metrics
    assert day.visits.tobytes() == city.visits.tobytes()
    seen = [step.obs[: F.decides_swap] for step in day.steps if not step.applies[3]]
    assert np.array_equal(seen, [step.obs for step in city.steps])


def test_standby_buses_change_nothing_that_the_others_meet():
    """They leave before all others, by the same road, and find no charger to take."""
    keys = {
        "extends": "town",
        "vehicles": [{"name": "bus", "battery_kwh": 900}],
        "sites": [{"name": "Station", "chargers": 0}],
        "incidents": {"factor": 50, "blockages_per_100k_km": 100},
    }
    standby = {"buses": 20, "places": ["Station"], "start": "04:00", "end": "22:00"}
    alone, day = (play(load_scenario(keys | x), swapping(0), env_id=DISPATCH) for x in ({}, {"standby": standby}))
    others = (day.trace.incidents["call"] < len(alone.visits)) | (day.trace.incidents["bus"] < 0)
    assert set(alone.trace.incidents["kind"]) == {0, 1, 2}
    assert day.trace.incidents[others][["start_s", "kind", "call"]].tolist() == (
        alone.trace.incidents[["start_s", "kind", "call"]].tolist()
    )
    assert day.visits[: len(alone.visits)].tobytes() == alone.visits.tobytes()


# By hand. A loop takes 20 minutes and a turn 2, and ten passengers wait for each.

LATE, SPARE = ["06:00", "06:15"], ["05:30", "06:40"]
DEPOT_AT_C = {
    "site": {"places": ["C"]},
    "empty_runs": [{"origin": "A", "destination": "C", "km": 3, "duration_s": 300}],
}


def dispatch(*duties, accepts=1, policy=fcfs, **keys):
    town = quiet(*duties, **{"pattern": {"arrivals_per_min": [1, 0, 0]}, "incidents": {"factor": 0}} | keys)
    return play(town, swapping(accepts, policy), env_id=DISPATCH)


def offers(day):
    """Each one's time in seconds after 06:00, and its bus."""
    return [(step.time_s - 6 * H, step.bus) for step in day.steps if step.applies[3]]


def starts_s(day):
    return day.visits["departure_s"][day.network.legs["first_call"]] - 6 * H


def test_a_swap_starts_the_trip_on_time_and_costs_overtime():
    kept, swapped = dispatch(LATE, SPARE, accepts=0), dispatch(LATE, SPARE)
    assert offers(kept) == offers(swapped) == [(840, 0)]
    assert (starts_s(kept), starts_s(swapped)) == (approx([0, 1320, -1800, 2400]), approx([0, 900, -1800, 2400]))
    assert (kept.trace.leg_buses.tolist(), swapped.trace.leg_buses.tolist()) == ([0, 0, 1, 1], [0, 1, 1, 0])
    assert swapped.trace.swaps.tolist() == [(6 * H + 840, 0, 1, 0, 2)]
    assert (kept.service_cost, swapped.service_cost) == approx((10 * 24 * 420 / H, 36 * 25 / 60 + 2))
    assert swapped.trace.bus_costs[:, Cost.OVERTIME :] == approx(np.array([[15, 2], [0, 0]]))


def test_the_observation_of_an_offer_by_hand():
    obs = next(step.obs for step in dispatch(LATE, SPARE).steps if step.applies[3])
    expected = {
        "spares_waiting_h": 10 * 420 / H,
        "swap_price_h": 17 / 24,
        "own_arrives_in_10min": 0.6,
        "own_due_in_10min": 0.1,
        "own_boardings_20": 0.5,
        "own_headway_10min": 2.5,
        "own_late_5min": 420 / 300,
        "own_spare_50kwh": (80 - 20 - 10) / 50,
        "own_swapped_late_5min": -1080 / 300,
        "own_swapped_spare_50kwh": (100 - 20 - 10) / 50,
        "own_swapped_overtime_h": 25 / 60,
        "partner_due_in_10min": 2.6,
        "partner_duty_left_4h": 46 / 240,
        "partner_swapped_late_5min": -60 / 300,
        "partner_swapped_overtime_h": 0,
    }
    expected = {name: x / (1 + abs(x) / 3) for name, x in expected.items()}
    expected |= {"decides_swap": 1, "own_under_way": 1, "partner_under_way": 0, "own_soc": 0.9, "partner_soc": 1}
    assert {name: obs[F[name]] for name in expected} == approx(expected, abs=1e-6)


def test_a_bus_that_arrives_is_offered_a_swap_back_and_the_overtime_comes_back():
    day = dispatch([*LATE, "07:10"], [*SPARE, "08:00"])
    assert offers(day) == [(840, 0), (2100, 1)]
    prices = [3 * step.obs[F.swap_price_h] / (3 - abs(step.obs[F.swap_price_h])) for step in day.steps]
    assert [24 * price for price in prices if price] == approx([2 + 30, 2 - 30], abs=1e-4)
    assert (day.swaps, day.swap_cost, day.overtime_cost) == approx((2, 4, 0))


def test_no_swap_back_is_offered_that_costs_more_than_the_overtime():
    day = dispatch([*LATE, "07:10"], [*SPARE, "08:00"], costs={"per_swap": 30})
    assert (offers(day), day.overtime_cost) == ([(840, 0)], approx(30))


def test_a_bus_that_stays_late_on_standby_has_no_overtime_to_win_back():
    standby = {"buses": 1, "start": "05:00", "end": "06:10"}
    slow = {"site": {"charger_power_kw": 6}, "vehicle": {"start_soc": 0.9}, "policy": always(charge=1)}
    day = dispatch(LATE, standby=standby, **slow)
    obs = next(step.obs for step in day.steps if step.applies[3])
    assert (obs[F.partner_stands_by], obs[F.partner_overtime_h]) == (1, 0)
    assert 24 * 3 * obs[F.swap_price_h] / (3 - obs[F.swap_price_h]) == approx(36 * 25 / 60 + 2, abs=1e-4)


@pytest.mark.parametrize(("due", "offered"), [("06:21:00", True), ("06:21:01", False)])
def test_a_bus_is_offered_a_partner_if_it_would_start_a_minute_late(due, offered):
    assert bool(offers(dispatch(["06:00", due], SPARE))) == offered


@pytest.mark.parametrize(("start", "offered"), [("05:59:30", True), ("05:59:31", False)])
def test_a_partner_must_start_the_trip_30_seconds_sooner(start, offered):
    assert bool(offers(dispatch(LATE, [start, "06:40"]))) == offered


def test_partners_come_by_their_promise_and_three_at_most():
    spare = [["05:30", due] for due in ("07:30", "06:40", "07:50", "07:00")]
    day = dispatch(LATE, *spare, accepts=0, site={"chargers": 4})
    steps = [step for step in day.steps if step.applies[3]]
    assert offers(day) == [(840, 0)] * 3
    assert [step.obs[F.own_swapped_overtime_h] for step in steps] == approx([x / (60 + x / 3) for x in (25, 45, 75)])


def test_after_a_decline_only_newcomers_are_offered():
    assert offers(dispatch(LATE, SPARE, ["05:56:30", "07:00"], accepts=0)) == [(840, 0), (1020, 0)]


@pytest.mark.parametrize(
    "keys",
    [
        {"duties": [{"name": "0", "trips": ["06:00 loop", "06:15 loop"]}, {"name": "1", "trips": ["05:30 loop"]}]},
        {"operations": {"through_s": 1}},
    ],
    ids=["at night", "running through"],
)
def test_no_swap_is_offered(keys):
    assert offers(dispatch(LATE, SPARE, **keys)) == []


@pytest.mark.parametrize(("key", "offered"), [({}, 1), ({"vehicle": "other"}, 0), ({"depot": "C"}, 0)])
def test_partners_are_of_one_type_and_depot(key, offered):
    duties = [
        {"name": "0", "trips": [f"{x} loop" for x in LATE]},
        {"name": "1", "trips": [f"{x} loop" for x in SPARE]} | key,
    ]
    town = quiet(LATE, sites=[{"name": "C", "places": ["C"]}]).model_dump(exclude_unset=True)
    town |= {"duties": duties, "vehicles": [*town["vehicles"], town["vehicles"][0] | {"name": "other"}]}
    assert play(load_scenario(town), swapping(1), env_id=DISPATCH).swaps == offered


@pytest.mark.parametrize(("station_km", "swaps"), [(0.6, 0), (0.61, 1)])
def test_buses_at_nearby_end_stops_can_swap(station_km, swaps):
    """A and B are 606 m apart."""
    other = {"name": "other", "stops": ["B", "A", "B"]}
    keys = {"patterns": [other], "operations": {"station_km": station_km}}
    assert dispatch(LATE, ["05:30 other", "06:40 other"], **keys, **DEPOT_AT_C).swaps == swaps


def test_a_bus_that_lacks_energy_is_offered_a_fuller_one_as_it_arrives():
    duties = ["06:00", "06:30", "07:00", "07:30", "08:00"], ["06:45", "07:25"]
    kept, day = (dispatch(*duties, accepts=share, **DEPOT_AT_C, vehicle={"battery_kwh": 110}) for share in (0, 1))
    assert kept.reserve_kwh == approx(11 - (110 - 106))
    assert offers(day) == [(4800, 0)]
    assert (day.reserve_kwh, day.min_soc) == approx((0, (110 - 86) / 110))


def test_a_bus_that_swaps_on_its_charger_keeps_it_and_charges_for_its_new_duty():
    day = dispatch(LATE, SPARE, site={"charger_power_kw": 36, "plug_s": 30})
    first = day.charges[0]
    assert (first["bus"], first["plug_s"] - 6 * H, first["free_s"] - 6 * H) == approx((1, -600, 900))
    assert first["end_kwh"] == approx(80 + (1500 - 60) / 100)


def test_a_late_bus_becomes_the_standby_bus_and_is_home_when_its_own_duty_ends():
    standby = {"buses": 1, "start": "06:00", "end": "09:00"}
    unused, day = (dispatch([*LATE, "07:00"], accepts=share, standby=standby, **DEPOT_AT_C) for share in (0, 1))
    assert (starts_s(unused)[-2:], unused.used_kwh) == (approx([-300, 3 * H]), approx(66 + 6))
    assert day.trace.leg_buses.tolist() == [0, 0, 1, 1, 1, 1, 0]
    assert starts_s(day) == approx([-420, 0, 900, H, 4800, -300, 4800])
    assert (day.used_kwh, day.energy_kwh, day.service_cost) == approx((72, 72, 2))


def test_a_standby_driver_has_overtime_after_the_standby_hours():
    day = dispatch([*LATE, "07:00"], standby={"buses": 1, "start": "06:00", "end": "06:30"}, **DEPOT_AT_C)
    assert day.trace.bus_costs[:, Cost.OVERTIME] == approx([0, 36 * 50 / 60])
