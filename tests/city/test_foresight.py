"""What a city tells a learner of the future: the provisions in its rewards, and the survey in its observations."""

import numpy as np
import pytest
from pytest import approx

from ebus_gym.agents.base import unsquashed
from ebus_gym.agents.policies import Policy
from ebus_gym.envs import CityFeature as F
from ebus_gym.scenario import with_values
from tests.city_support import always, by_day, play, quiet, random_town

H = 3600


def feature(step, name):
    return float(unsquashed(step.obs[F[name]]))


def step_at(day, hour, bus=0):
    return next(step for step in day.steps if step.time_s >= hour * H and step.bus == bus)


def test_used_energy_is_paid_at_the_shortfall_s_price_and_given_back_as_it_is_bought():
    day = play(quiet(["06:00"], costs={"shortfall_per_kwh": 2}, site={"charger_power_kw": 36}))
    # It has used 10 kWh at the timepoint and 20 at the depot. It buys 6 by 06:30, 9 by 06:45 and then the rest.
    assert [step.reward for step in day.steps] == approx([0, -20, -20 - 0.6, 12 - 0.9, 18 + 10 - 0.5])


def test_a_hold_is_paid_at_once_for_those_whom_it_will_keep_waiting():
    town = quiet(["06:00"], pattern={"arrivals_per_min": [0, 1, 0]}, costs={"shortfall_per_kwh": 0})
    day = play(town, lambda obs, info: [0, obs[F.at_trip_start], 0])
    # The first step also reaches those people. The provision comes back at the next decision.
    assert (day.waiting_cost, day.steps[0].reward) == approx((20, -20 - 20))


def test_a_slow_command_and_a_late_stay_are_paid_at_once_too():
    town = quiet(["06:00", "06:22"], pattern={"arrivals_per_min": [0, 1, 0]}, costs={"shortfall_per_kwh": 0})
    late_s = (1.5 - 0.9) * 600
    assert play(town, always(travel=1)).steps[0].reward == approx(-10 * 24 * (2 * late_s + 300) / H)
    staying = step_at(play(town, by_day(charge=1)), 6.3)
    assert staying.reward == approx(-10 * 24 * 600 / H - 2)


@pytest.mark.parametrize("policy", [always(), always(0.9, 0.8, 0.7), always(0, -1, -1)])
def test_a_day_gives_all_provisions_back(policy):
    day = play("town", policy)
    assert sum(step.reward for step in day.steps) == approx(-day.total_cost)


def test_a_bus_sees_how_early_it_is():
    day = play(quiet(["06:00"], pattern={"wait_s": [0, 240, 0]}, traffic={"mean": 1}))
    assert [feature(step, "early_20s") for step in day.steps[:2]] == approx([0, 240 / 20], rel=1e-4)


def test_the_night_s_load_is_the_chargers_time_that_is_needed_by_the_hardest_pull_out():
    prices = [
        {"start": "00:00", "per_kwh": 0.1},
        {"start": "02:00", "per_kwh": 0.3},
        {"start": "20:00", "per_kwh": 0.2},
    ]
    town = quiet(["06:00"], ["07:00"], site={"charger_power_kw": 36, "chargers": 1}, prices=prices)
    day = play(town, always(charge=-1))
    first, second, hours = step_at(day, 22), step_at(day, 22, bus=1), 40 / 36
    loads = [feature(first, name) for name in ("night_load", "night_load_no_dearer", "night_load_cheaper")]
    assert loads == approx([hours / 9, hours / 4, hours / 2], rel=1e-4)
    assert [feature(step, "night_ahead_per_charger") for step in (first, second)] == approx([0, 1])
    assert feature(first, "even_load") == approx(hours / 9, rel=1e-4)
    assert first.obs[F.charge_for_even_load] == approx(hours / 9 - 1, rel=1e-4)


def test_what_a_bus_must_buy_by_day_counts_at_its_next_site():
    terminal = {"name": "B", "places": ["B"], "charger_power_kw": 360, "plug_s": 0}
    ways = [
        {"name": x + y, "stops": [x, y], "due_s": [0, 1800], "km": [0, 55], "timepoints": []} for x, y in ("AB", "BA")
    ]
    day = play(quiet(["06:00 AB", "08:30 BA"], sites=[terminal], patterns=ways), by_day(charge=-1))
    # It needs 55 kWh and its reserve of 10, has 45, and leaves in an hour.
    assert feature(step_at(day, 7.5), "even_load") == approx(20 / 360, rel=1e-4)


def test_charging_for_the_peak_fills_a_quarter_hour_up_to_it_and_no_further():
    def policy(obs, info):
        return [0, 0, -0.5 if info["time_s"] < 6.5 * H else obs[F.charge_for_peak]]

    day = play(quiet(["06:00"], ["06:00"], site={"charger_power_kw": 36, "chargers": 2}), policy)
    assert day.trace.site_quarter_kw[0, 25:29] == approx(np.full(4, 24), rel=1e-4)
    assert feature(step_at(day, 6.5, bus=1), "asked_load") == approx(feature(step_at(day, 6.5), "peak_load"), rel=1e-4)


@pytest.mark.parametrize("guarded", [False, True])
def test_a_network_that_never_charges_strands_no_bus_under_the_guard(guarded):
    width = len(F)
    layers = ((np.zeros((width, 3), np.float32), np.float32([0, 0, -1])),)
    policy = Policy.from_bytes(Policy(np.zeros(width), np.ones(width), layers, keeps_reserve=guarded).to_bytes())
    day = play(quiet([f"{hour:02}:00" for hour in range(6, 14)]), lambda obs, info: policy(obs))
    assert (day.stranded, day.min_soc) == approx((0, 0.1) if guarded else (1, 0), abs=1e-5)


def test_a_network_that_keeps_the_timetable_neither_holds_nor_stays_late():
    width = len(F)
    layers = ((np.zeros((width, 3), np.float32), np.float32([1, 0.01, 1])),)
    town = quiet(["06:00", "06:22"], site={"charger_power_kw": 36})
    for guarded in (False, True):
        policy = Policy.from_bytes(Policy(np.zeros(width), np.ones(width), layers, keeps_timetable=guarded).to_bytes())
        day = play(town, lambda obs, info, policy=policy: policy(obs))
        assert np.array_equal(day.visits["arrival_s"], play(town).visits["arrival_s"]) == guarded


@pytest.mark.parametrize("seed", range(1000, 1012))
def test_a_town_that_asks_only_for_charges_has_the_same_day_in_fewer_steps(seed):
    def policy(obs, info):
        return [0, 0.3, -0.4] if obs[F.decides_charge] else [0, 0, 0]

    town = random_town(seed)
    whole, brief = play(town, policy), play(with_values(town, {"operations.charging_only": True}), policy)
    charges = [step.obs for step in whole.steps[1:] if step.obs[F.decides_charge]]
    assert np.array_equal([step.obs for step in brief.steps[1:]], charges)
    assert brief.total_cost == whole.total_cost == approx(-sum(step.reward for step in brief.steps))
