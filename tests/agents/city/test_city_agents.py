"""The city's expert, on towns small enough to work out by hand and on awkward ones."""

import dataclasses
import json
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.agents.city.milp import day_plan as _rough
from ebus_gym.agents.city.milp.forecast import TUNING
from ebus_gym.agents.linear import HighsSolver
from ebus_gym.city import Decision
from ebus_gym.envs import CityFeature
from ebus_gym.experiments import record_day, run_day
from ebus_gym.scenario import generate_town
from tests.city_support import CITY, quiet, random_town
from tests.support import ROOT

BASELINES = ("fcfs", "balanced", "cheapest", "even-headway")
CHEAP_AT_NIGHT = [{"start": "02:00", "per_kwh": 0.1}, {"start": "04:00", "per_kwh": 0.3}]


def day(town, name, seed=1000, **options):
    return run_day(town, AgentSpec.resolve(name, **options), seed, trace=True)


def metrics(town, name, **options):
    return day(town, name, **options).metrics


def test_it_buys_in_the_cheap_hours_and_by_day_only_for_the_reserve():
    town = quiet([f"{hour:02}:00" for hour in range(8, 14)], prices=CHEAP_AT_NIGHT)
    figures = metrics(town, "milp")
    assert figures["electricity_cost"] == pytest.approx(90 * 0.1 + 30 * 0.3, abs=0.25)
    assert 0.1 - 1e-3 <= figures["min_soc"] < 0.115 and figures["shortfall_kwh"] == 0


def test_the_expert_levels_a_peak():
    town = quiet(["08:00"], ["08:00"], site={"chargers": 2, "charger_power_kw": 18}, costs={"peak_per_kw": 1})
    assert metrics(town, "fcfs")["peak_kw"] == pytest.approx(36)
    assert metrics(town, "milp")["peak_kw"] == pytest.approx(40 / 23.5, abs=0.8)  # a minute's charge adds 1.2 kW


def conflict():
    """The first bus has ten minutes and wants five. The second comes a minute later, and needs all of its three."""
    hungry = {"name": "far", "km": [0, 40, 80], "arrivals_per_min": 2}
    lean = {"name": "lean", "km": [0, 14, 28], "arrivals_per_min": 2}
    return quiet(["07:40 far", "08:10 lean", "08:32 lean"], ["07:41 far", "08:04 lean"], patterns=[hungry, lean])


@pytest.mark.parametrize("backend", ["highs", "gurobi"])
def test_the_milp_lets_the_bus_that_is_due_out_first_go_first(backend):
    fcfs, expert = day(conflict(), "fcfs"), day(conflict(), "milp", backend=backend)
    assert fcfs.trace.charges["bus"][0] == 0 and fcfs.metrics["waiting_cost"] > 20
    assert expert.trace.charges["bus"][0] == 1 and expert.metrics["waiting_cost"] == pytest.approx(0, abs=0.1)
    assert expert.metrics["conflicts"] >= 1 and expert.metrics["stranded"] == expert.metrics["fallbacks"] == 0


def test_it_charges_ahead_of_an_outage():
    trips, outage = [f"{hour:02}:00" for hour in range(6, 14)], {"start": "09:00", "end": "13:00"}
    figures = metrics(
        quiet(trips, prices=CHEAP_AT_NIGHT, site={"outages": [outage]}, vehicle={"battery_kwh": 120}), "milp"
    )
    assert figures["stranded"] == 0 and figures["punctuality"] == 1


def test_it_leaves_late_rather_than_run_flat():
    town = quiet(
        [f"08:{minute:02}" for minute in (0, 22, 44)], vehicle={"battery_kwh": 22}, pattern={"arrivals_per_min": 5}
    )
    figures = metrics(town, "milp")
    assert figures["stranded"] == 0 and 0 < figures["waiting_cost"] <= metrics(town, "fcfs")["waiting_cost"] + 0.01


def test_it_uses_all_of_a_limit_that_is_too_low_for_the_night():
    curve = {"curve": [[0, 360], [0.8, 360], [1, 20]]}
    town = quiet(
        *[["08:00", "08:30"]] * 8, site={"chargers": 4, "charger_power_kw": 5, "site_limit_kw": 10}, vehicle=curve
    )
    fcfs, expert = metrics(town, "fcfs"), metrics(town, "milp")
    assert 0 < expert["shortfall_kwh"] <= fcfs["shortfall_kwh"] + 0.5


def test_with_no_plan_it_is_fcfs_and_counts_each_failure(monkeypatch):
    monkeypatch.setattr(HighsSolver, "solve_lp", lambda *args: None)
    fcfs, expert = metrics("town", "fcfs"), metrics("town", "milp")
    assert expert["fallbacks"] == expert["plans"] > 0
    assert fcfs.items() <= expert.items()


def test_it_keeps_its_last_plan_when_later_ones_fail(monkeypatch):
    solve, solved = HighsSolver.solve_lp, []
    monkeypatch.setattr(
        HighsSolver, "solve_lp", lambda self, *args: None if solved else solved.append(1) or solve(self)
    )
    fcfs, expert = metrics("town", "fcfs"), metrics("town", "milp")
    assert expert["fallbacks"] == expert["plans"] - 1
    assert expert["stranded"] == 0 and expert["total_cost"] < fcfs["total_cost"]


def test_a_failed_milp_leaves_the_order_of_arrival(monkeypatch):
    monkeypatch.setattr(HighsSolver, "solve_mip", lambda *args: None)
    expert = day(conflict(), "milp")
    assert expert.metrics["fallbacks"] == expert.metrics["conflicts"] >= 1
    assert expert.trace.charges["bus"][0] == 0 and expert.metrics["stranded"] == 0


def test_a_plan_that_is_too_large_for_full_detail_is_nearly_as_good(monkeypatch):
    fcfs, detailed = (metrics("town", name)["total_cost"] for name in ("fcfs", "milp"))
    monkeypatch.setattr(_rough, "_MOST_IN_DETAIL", 20)
    rough = metrics("town", "milp")
    assert rough["total_cost"] != detailed and rough["fallbacks"] == 0
    assert fcfs - rough["total_cost"] > 0.9 * (fcfs - detailed)


def test_a_bus_that_must_charge_gets_its_turn_in_a_long_queue():
    """Each comes back empty, and a charge lasts at least 1000 s. None may linger while another could give up."""
    site, trips = {"charger_power_kw": 90, "shortest_charge_s": 1000}, ["08:00", "08:25", "08:50"]
    town = quiet(
        *[trips] * 3, site=site, vehicle={"battery_kwh": 60, "start_soc": 0.35}, pattern={"arrivals_per_min": 0.5}
    )
    assert metrics(town, "milp")["stranded"] <= metrics(town, "fcfs")["stranded"] == 0


def test_it_labels_states_that_another_policy_reaches_and_starts_each_day_afresh():
    env, rng = gym.make(CITY), np.random.default_rng(0)
    agent, labels = make_agent("milp", env, replan_min=240), []
    for _ in range(2):
        (obs, info), own, rng = env.reset(seed=1000), [], np.random.default_rng(0)
        while "metrics" not in info:
            own.append(agent.act(obs))
            obs, *_, info = env.step([0, rng.uniform(0, 0.2), rng.uniform(-1, 0.1)])
        labels.append(np.array(own))
    np.testing.assert_array_equal(*labels)
    assert np.isfinite(labels[0]).all() and (labels[0][:, 2] > -1).any()
    assert env.unwrapped.open_decisions()["kind"] == Decision.NONE and not agent.act(obs).any()


def test_its_labels_heed_what_another_policy_has_just_asked_for():
    """The charger that one bus declines goes to a bus that is asked after it."""

    def not_at_night(env):
        return SimpleNamespace(act=lambda obs: [0, 0, -obs[CityFeature.at_night_stand]])

    def unheeding(env):
        return SimpleNamespace(act=expert(env).act)

    def asked_at_night(teacher):
        played = record_day(load_scenario("town"), CITY, not_at_night, teacher, 0.0, 1000)
        return (1 + played["labels"][played["observations"][:-1, CityFeature.at_night_stand] > 0, 2]).sum()

    expert = AgentSpec.resolve("milp")
    assert asked_at_night(expert) > 1.2 * asked_at_night(unheeding)


@pytest.mark.parametrize(
    ("options", "message"), [({"horizon_min": 30}, "milp in a city.*horizon_min"), ({"replan_min": 0}, "replan_min")]
)
def test_options_that_a_city_lacks_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_agent("milp", gym.make(CITY), **options)


def test_it_refuses_a_vector_environment():
    with pytest.raises(InputError, match="needs a single"):
        make_agent("milp", gym.make_vec(CITY, 2))


@pytest.mark.parametrize("seed", range(12))
def test_it_plays_an_awkward_town(seed):
    figures = metrics(random_town(seed), "milp")
    assert np.isfinite(figures["total_cost"]) and figures["fallbacks"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["town", "cairns-city", 1003, 1004])
def test_the_expert_beats_every_baseline(name):
    town = generate_town(name) if isinstance(name, int) else load_scenario(name)
    expert, (fcfs, *others) = metrics(town, "milp"), (metrics(town, baseline) for baseline in BASELINES)
    assert expert["total_cost"] < min(figures["total_cost"] for figures in (fcfs, *others))
    assert expert["service_cost"] < 1.01 * fcfs["service_cost"] and expert["stranded"] == expert["fallbacks"] == 0


def test_its_constants_are_those_that_the_script_fitted():
    fitted = json.loads((ROOT / "benchmarks/results/tune_city_expert.json").read_text())["tuned"]
    assert fitted.items() <= dataclasses.asdict(TUNING).items()


def days_of(town, name, count):
    return [run_day(town, AgentSpec.resolve(name), seed).metrics for seed in range(5000, 5000 + count)]


def test_the_expert_keeps_the_reserve_as_often_as_fcfs_and_makes_no_charge_of_seconds():
    expert, fcfs = (days_of("town", name, 4) for name in ("milp", "fcfs"))
    assert sum(x["reserve_cost"] > 0 for x in expert) <= sum(x["reserve_cost"] > 0 for x in fcfs)
    charges = day("town", "milp").trace.charges
    assert np.mean(charges["charge_end_s"] - charges["charge_start_s"] < 59.9) < 0.02
