"""The expert's swaps on `EBusDispatch-v0`."""

import pytest
from pytest import approx

from ebus_gym.agents import AgentSpec
from ebus_gym.envs import DISPATCH_ENV
from ebus_gym.experiments import run_day
from tests.city_support import quiet, random_dispatch_town
from tests.envs.support import late_and_idle, troubled


def metrics(town, name="milp", seed=1000):
    return run_day(town, AgentSpec.resolve(name), seed, env_id=DISPATCH_ENV).metrics


def test_a_late_bus_s_trip_goes_to_one_that_is_there():
    own = metrics(late_and_idle())
    assert own["swaps"] == 1 and own["waiting_cost"] == 0 and own["reserve_kwh"] == 0


@pytest.mark.parametrize("costs", [{"per_swap": 200}, {"overtime_per_h": 500}])
def test_a_swap_that_costs_more_than_it_spares_is_declined(costs):
    assert metrics(late_and_idle(costs=costs))["swaps"] == 0


@pytest.mark.parametrize(("reserve_soc", "swaps"), [(0.1, 1), (0.22, 0)])
def test_no_saving_takes_a_bus_into_its_reserve(reserve_soc, swaps):
    """The late bus has 70 kWh left, no charger, and would get a trip of 50 kWh."""
    slow = {"name": "slow", "link_mean_s": [1380, 600], "km": [0, 15, 30]}
    busy, long = {"name": "busy", "arrivals_per_min": 9}, {"name": "long", "km": [0, 25, 50]}
    duties, sections = (["08:00 slow", "08:25 busy"], ["07:00", "08:40 long"]), {"incidents": {"factor": 0}}
    town = quiet(
        *duties, patterns=[slow, busy, long], site={"chargers": 0}, vehicle={"reserve_soc": reserve_soc}, **sections
    )
    own = metrics(town)
    assert (own["swaps"], own["reserve_kwh"]) == (swaps, 0)


def test_the_only_free_bus_is_kept_for_the_trip_that_needs_it_most():
    """Two buses are 10 minutes late. The trip of the first has few passengers, and that of the second many."""
    slow = {"name": "slow", "link_mean_s": [1380, 600]}
    few, many = ({"name": x, "route": x, "arrivals_per_min": rate} for x, rate in (("few", 0.3), ("many", 3)))
    duties = ["08:00 slow", "08:25 few"], ["08:02 slow", "08:27 many"], ["07:00", "08:45"]
    town = quiet(*duties, patterns=[slow, few, many], incidents={"factor": 0})
    assert metrics(town)["waiting_cost"] < 0.5 * metrics(town, "greedy")["waiting_cost"]


def test_overtime_is_no_bar_where_the_two_duties_meet_again():
    """The late bus's driver would work three hours longer, which costs more than the passengers lose."""
    slow, busy = {"name": "slow", "link_mean_s": [1380, 600]}, {"name": "busy", "arrivals_per_min": 1}
    duties = ["08:00 slow", "08:25 busy", "09:30", "10:30", "11:30"], ["07:00", "08:40", "09:30", "10:30", "14:30"]
    town = quiet(*duties, patterns=[slow, busy], incidents={"factor": 0})
    own, greedy = metrics(town), metrics(town, "greedy")
    assert (own["swaps"], own["overtime_cost"], greedy["swaps"]) == approx((2, 0, 0))
    assert own["total_cost"] < greedy["total_cost"]


def test_on_a_bad_day_it_is_cheaper_than_greedy_and_strands_no_more_than_fcfs():
    own, greedy, fcfs = (metrics(troubled(factor=5), name) for name in ("milp", "greedy", "fcfs"))
    assert own["total_cost"] < greedy["total_cost"] < fcfs["total_cost"]
    assert own["stranded"] <= fcfs["stranded"] and own["swaps"] > 10


@pytest.mark.parametrize("seed", range(12))
def test_it_plays_random_towns_with_no_fallback(seed):
    assert metrics(random_dispatch_town(seed), seed=seed)["fallbacks"] == 0
