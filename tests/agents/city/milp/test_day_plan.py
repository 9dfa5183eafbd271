"""When the expert buys its energy, mostly on towns small enough to work out by hand."""

import gymnasium as gym
import pytest

from ebus_gym.agents import make_agent
from ebus_gym.agents.city.milp import day_plan
from ebus_gym.scenario import generate_town, with_values
from tests.agents.city.milp.support import metrics
from tests.city_support import CITY, DISPATCH, quiet

CHEAP_AT_NIGHT = [{"start": "02:00", "per_kwh": 0.1}, {"start": "04:00", "per_kwh": 0.3}]


def test_it_buys_in_the_cheap_hours_and_by_day_only_for_the_reserve():
    town = quiet([f"{hour:02}:00" for hour in range(8, 14)], prices=CHEAP_AT_NIGHT)
    figures = metrics(town, "milp")
    assert figures["electricity_cost"] == pytest.approx(90 * 0.1 + 30 * 0.3, abs=0.25)
    assert 0.1 - 1e-3 <= figures["min_soc"] < 0.115 and figures["shortfall_kwh"] == 0


def test_the_expert_levels_a_peak():
    town = quiet(["08:00"], ["08:00"], site={"chargers": 2, "charger_power_kw": 18}, costs={"peak_per_kw": 1})
    assert metrics(town, "fcfs")["peak_kw"] == pytest.approx(36)
    assert metrics(town, "milp")["peak_kw"] == pytest.approx(40 / 23.5, abs=0.8)  # a minute's charge adds 1.2 kW


def test_it_charges_ahead_of_an_outage():
    trips, outage = [f"{hour:02}:00" for hour in range(6, 14)], {"start": "09:00", "end": "13:00"}
    figures = metrics(
        quiet(trips, prices=CHEAP_AT_NIGHT, site={"outages": [outage]}, vehicle={"battery_kwh": 120}), "milp"
    )
    assert figures["stranded"] == 0 and figures["punctuality"] == 1


def test_it_uses_all_of_a_limit_that_is_too_low_for_the_night():
    curve = {"curve": [[0, 360], [0.8, 360], [1, 20]]}
    town = quiet(
        *[["08:00", "08:30"]] * 8, site={"chargers": 4, "charger_power_kw": 5, "site_limit_kw": 10}, vehicle=curve
    )
    fcfs, expert = metrics(town, "fcfs"), metrics(town, "milp")
    assert 0 < expert["shortfall_kwh"] <= fcfs["shortfall_kwh"] + 0.5


def test_a_plan_that_is_too_large_for_full_detail_is_nearly_as_good(monkeypatch):
    fcfs, detailed = (metrics("town", name)["total_cost"] for name in ("fcfs", "milp"))
    monkeypatch.setattr(day_plan, "_MOST_IN_DETAIL", 20)
    rough = metrics("town", "milp")
    assert rough["total_cost"] != detailed and rough["fallbacks"] == 0
    assert fcfs - rough["total_cost"] > 0.9 * (fcfs - detailed)


def test_the_plan_that_it_shows_refills_the_battery():
    env = gym.make(CITY, scenario=quiet(["08:00"])).unwrapped
    obs, agent = env.reset(seed=1000)[0], make_agent("milp", env)
    while agent.plan is None:
        obs = env.step(agent.act(obs))[0]
    assert (agent.plan.charged_kwh.sum(), agent.plan.leaving_kwh[-1]) == pytest.approx((20, 100))


def test_on_a_line_with_long_delays_it_keeps_enough_in_hand_to_stay_late_little():
    town = with_values(generate_town(10029), {"operations.charging_only": True})
    own, fcfs = (metrics(town, name, seed=5007) for name in ("milp", "fcfs"))
    assert own["waiting_cost"] < 1.05 * fcfs["waiting_cost"] and own["charging_cost"] < 0.9 * fcfs["charging_cost"]


@pytest.mark.parametrize(
    ("env_id", "chargers", "is_ahead"), [(DISPATCH, 1, True), (DISPATCH, 2, False), (CITY, 1, False)]
)
def test_where_a_site_s_only_charger_may_fail_it_keeps_enough_to_do_without(env_id, chargers, is_ahead):
    """Prices fall all day, so it would rather buy late. After 10:00, four trips of 20 kWh are left."""
    prices = [{"start": f"{hour:02}:00", "per_kwh": 0.2 - 0.001 * hour} for hour in range(24)]
    trips, busy = [f"{hour:02}:00" for hour in range(8, 15)], {"arrivals_per_min": 1}
    town = quiet(trips, prices=prices, site={"chargers": chargers}, pattern=busy)
    env = gym.make(env_id, scenario=town)
    obs, agent = env.reset(seed=0)[0], make_agent("milp", env)
    while agent.plan is None:
        obs = env.step(agent.act(obs))[0]
    assert (agent.plan.leaving_kwh[2] > 90) == is_ahead
