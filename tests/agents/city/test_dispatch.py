"""The city's agents and policies on `EBusDispatch-v0`, and its own rule, `greedy`."""

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym.agents import CITY_AGENTS, AgentSpec, make_agent
from ebus_gym.agents.policies import Policy
from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, play_days
from ebus_gym.envs import DispatchFeature as F
from ebus_gym.experiments import record_day, run_day
from tests.envs.support import at_an_offer, late_and_idle, troubled
from tests.support import FIXTURES


def metrics(town, name, env_id=DISPATCH_ENV):
    return run_day(town, AgentSpec.resolve(name), 1000, env_id=env_id).metrics


def days(town, name, seeds):
    envs = gym.make_vec(DISPATCH_ENV, len(seeds), scenario=town)
    return play_days(envs, make_agent(name, envs).act, seeds)


@pytest.mark.parametrize("name", sorted(set(CITY_AGENTS) - {"general", "greedy", "milp", "random"}))
def test_a_city_s_agent_never_swaps_and_with_no_incidents_plays_the_city_s_day(name):
    town = troubled(factor=0)
    own = metrics(town, name)
    assert own["swaps"] == 0 and metrics(town, name, CITY_ENV).items() <= own.items()


def test_fcfs_declines_every_offer():
    day = record_day(troubled(), DISPATCH_ENV, AgentSpec.resolve("fcfs"), None, 0.0, 1000)
    assert day["observations"][:, F.decides_swap].sum() > 50 and not day["actions"].any()


# The rule


def first_answer(town):
    """The first offer, and what `greedy` says to it."""
    day = record_day(town, DISPATCH_ENV, AgentSpec.resolve("greedy"), None, 0.0, 1000)
    step = np.flatnonzero(day["observations"][:, F.decides_swap])[0]
    assert not day["actions"][:, :3].any() and not day["actions"][:step].any()
    return day["observations"][step], day["actions"][step, 3]


def test_greedy_accepts_a_swap_that_spares_more_than_it_costs():
    own, fcfs = (metrics(late_and_idle(), name) for name in ("greedy", "fcfs"))
    assert first_answer(late_and_idle())[1] == 1 and own["swaps"] == 1
    assert own["waiting_cost"] == 0 and own["total_cost"] < fcfs["total_cost"]


@pytest.mark.parametrize("costs", [{"per_swap": 200}, {"overtime_per_h": 500}])
def test_greedy_declines_a_swap_that_costs_more(costs):
    offer, answer = first_answer(late_and_idle(costs=costs))
    assert 0 < offer[F.spares_waiting_h] < offer[F.swap_price_h] and answer == -1


def test_greedy_declines_a_swap_that_takes_a_bus_into_its_reserve_however_much_it_spares():
    town = late_and_idle(site={"charger_power_kw": 30}, vehicle={"reserve_soc": 0.35})
    offer, answer = first_answer(town)
    assert offer[F.spares_waiting_h] + offer[F.spares_reserve_h] > offer[F.swap_price_h]
    assert offer[F.own_swapped_spare_50kwh] < 0 < offer[F.own_spare_50kwh] and answer == -1


def test_greedy_guards_the_partner_s_reserve_too():
    env, _ = at_an_offer()
    offers = np.zeros((2, len(F)), np.float32)
    offers[:, [F.decides_swap, F.spares_waiting_h]], offers[1, F.partner_swapped_spare_50kwh] = 1, -0.01
    assert make_agent("greedy", env).act(offers)[:, 3].tolist() == [1, -1]


def test_greedy_is_fcfs_where_nothing_is_offered():
    assert metrics("town", "greedy", CITY_ENV) == metrics("town", "fcfs", CITY_ENV)


def test_greedy_is_at_least_4_percent_below_fcfs_in_town():
    greedy, fcfs = (sum(day["total_cost"] for day in days("town", x, range(5000, 5100))) for x in ("greedy", "fcfs"))
    assert greedy < 0.96 * fcfs


# Networks


def test_a_policy_is_narrowed_and_widened_without_a_change_in_what_it_does():
    dispatcher = AgentSpec.resolve("general").for_model("city").policy()
    narrowed = Policy.from_bytes(dispatcher.narrowed_for(CITY_ENV).to_bytes())
    widened = Policy.from_bytes(narrowed.widened_for(DISPATCH_ENV).to_bytes())
    obs = record_day(troubled(), DISPATCH_ENV, AgentSpec.resolve("greedy"), None, 0.0, 1000)["observations"]
    as_in_the_city = obs[~obs[:, 52:].any(axis=1)]
    assert narrowed(as_in_the_city[:, :52]) == pytest.approx(dispatcher(as_in_the_city)[:, :3], abs=1e-4)
    assert widened(obs) == pytest.approx(np.pad(narrowed(obs[:, :52]), ((0, 0), (0, 1))), abs=1e-5)
    assert widened.widened_for(CITY_ENV) is widened and narrowed.narrowed_for(DISPATCH_ENV) is narrowed


@pytest.mark.parametrize("algorithm", ["ppo", "ppo-shaped", "sac", "es", "bc --episodes 1", "dagger --episodes 2"])
def test_training_gives_a_policy_that_plays_this_id_and_the_city_s(cli, algorithm):
    town = FIXTURES / "city-v1/town.toml"
    options = ("--env", DISPATCH_ENV, "--scenario", town, "--workers", 1)
    cli("train", *algorithm.split(), *options, "--steps", 500, "--out", "run")
    policy = Policy.load("run/policy.safetensors")
    assert (policy.env_id, policy.outputs) == (DISPATCH_ENV, 4)
    assert np.isfinite(metrics(town, "run")["total_cost"])
    assert np.isfinite(metrics(town, "run", CITY_ENV)["total_cost"])


def test_training_from_a_dispatcher_keeps_its_swaps_unless_it_is_general_or_the_city_is_asked_for(cli):
    AgentSpec.resolve("general").for_model("city").policy().save("own.safetensors")
    starts = [("own.safetensors",), ("own.safetensors", "--env", CITY_ENV), ("general",)]
    for out, start in enumerate(starts):
        cli("train", "ppo", "--scenario", FIXTURES / "city-v1/town.toml", "--init", *start, "--steps", 1, "--out", out)
    assert [Policy.load(f"{out}/policy.safetensors").env_id for out in range(3)] == [DISPATCH_ENV, CITY_ENV, CITY_ENV]
