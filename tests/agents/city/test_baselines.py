"""The city's baselines, mostly on towns small enough to work out by hand."""

import gymnasium as gym
import numpy as np
import pytest

from ebus_gym import InputError
from ebus_gym.agents import CITY_AGENTS, AgentSpec, make_agent
from ebus_gym.envs import DISPATCH_ENV, play_days
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import record_day, run_day
from tests.city_support import CITY, play, quiet, random_town
from tests.envs.support import troubled

BASELINES = ("fcfs", "balanced", "cheapest", "even-headway")
ANY_LENGTH = {"shortest_charge_s": 0}
CHEAP_AT_NIGHT = [{"start": "02:00", "per_kwh": 0.1}, {"start": "04:00", "per_kwh": 0.3}]


def day(town, name, seed=1000, env_id=CITY, **options):
    return run_day(town, AgentSpec.resolve(name, **options), seed, env_id=env_id, trace=True)


def metrics(town, name, **options):
    return day(town, name, **options).metrics


def test_balanced_spreads_a_charge_over_its_stand():
    town = quiet(["08:00", "10:20"], site=ANY_LENGTH)
    kw = {name: day(town, name).trace.site_quarter_kw[0, 34:41] for name in ("fcfs", "balanced")}
    assert kw["fcfs"].max() == 0  # it was full by 08:30
    assert kw["balanced"] == pytest.approx(np.full(7, 20 / (115 / 60)), rel=0.01)


def test_balanced_charges_faster_where_buses_outnumber_chargers():
    duties = [["08:00", "09:00"]] * 6
    figures = metrics(quiet(*duties), "balanced")
    assert figures["shortfall_kwh"] == 0 and figures["punctuality"] == 1


def test_cheapest_buys_in_the_cheap_hours_and_by_day_only_for_the_reserve():
    town = quiet([f"{hour:02}:00" for hour in range(8, 14)], prices=CHEAP_AT_NIGHT)
    figures = metrics(town, "cheapest")
    assert figures["electricity_cost"] == pytest.approx(90 * 0.1 + 30 * 0.3, abs=0.25)
    assert 0.1 - 1e-3 <= figures["min_soc"] < 0.115 and figures["shortfall_kwh"] == 0


def test_even_headway_holds_behind_a_late_bus_on_a_frequent_route_alone():
    def held_s(gap_min):
        late = {"name": "slow", "link_mean_s": [800, 600]}
        times = [f"08:{gap_min * bus:02}" for bus in range(3)]
        town = quiet([f"{times[0]} slow"], [times[1]], [times[2]], patterns=[late])
        trace = day(town, "even-headway").trace
        call = trace.network.legs["first_call"][1] + 1
        return trace.visits["departure_s"][call] - trace.network.calls["due_s"][call]

    assert held_s(5) == pytest.approx(100, abs=0.1)
    assert held_s(20) == 0


@pytest.mark.parametrize("env_id", [CITY, DISPATCH_ENV])
@pytest.mark.parametrize("name", [*BASELINES[1:], "greedy", "general"])
def test_a_baseline_plays_a_batch_as_it_plays_each_day_alone(name, env_id):
    envs, town = gym.make_vec(env_id, 2, scenario=troubled()), troubled()
    envs.reset(seed=0)
    together = play_days(envs, make_agent(name, envs).act, [1000, 1001])
    assert together == [metrics(town, name, seed=seed, env_id=env_id) for seed in (1000, 1001)]
    sb3 = EBusVecEnv(2, town, env_id)
    assert make_agent(name, sb3).act(sb3.reset()).shape == envs.action_space.shape


def test_open_decisions_and_whereabouts_are_those_of_the_snapshots():
    envs = gym.make_vec(DISPATCH_ENV, 3)
    envs.reset(seed=1000)
    while not envs.step(np.zeros((3, 4)))[4]["applies"][0, 3]:
        pass
    for row, decision in enumerate(envs.open_decisions()):
        state = envs.snapshot(row)
        assert (decision["kind"], decision["time_s"], decision["bus"]) == (state.decision, state.time_s, state.bus)
        np.testing.assert_equal([x[row] for x in envs.whereabouts()], [x[0] for x in state.whereabouts()])
        assert all(decision[x] == getattr(state, f"bus_{x}")[state.bus] for x in decision.dtype.names[3:-3])
        assert decision["partner"] == state.partner


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [("even-headway", {"slack": 0.5}, "timetable holds the slack"), ("cheapest", {"share": 1}, "takes no options")],
)
def test_options_that_a_city_lacks_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        make_agent(name, gym.make(CITY), **options)


def test_agents_refuse_what_they_cannot_play():
    with pytest.raises(InputError, match="A charging rule needs"):
        make_agent("balanced", gym.make_vec(CITY, 2, "sync"))
    with pytest.raises(InputError, match="cheapest: This agent is for the city model"):
        make_agent("cheapest", gym.make("EBusCharging-v0"))


@pytest.mark.parametrize("seed", range(12))
def test_every_baseline_plays_an_awkward_town(seed):
    town = random_town(seed)
    days = {name: metrics(town, name) for name in CITY_AGENTS if name != "milp"}
    assert all(np.isfinite(figures["total_cost"]) for figures in days.values())
    assert days["fcfs"]["total_cost"] == play(town).total_cost


@pytest.mark.parametrize("seed", range(6))
def test_every_agent_labels_an_awkward_town_in_which_another_swaps_at_random(seed):
    town, player = troubled(random_town(seed), 100), AgentSpec.resolve("random")
    for name in set(CITY_AGENTS) - {"greedy", "random"}:
        labels = record_day(town, DISPATCH_ENV, player, AgentSpec.resolve(name), 0.0, 1000)["labels"]
        assert np.isfinite(labels).all() and (name in ("milp", "general") or not labels[:, 3].any())
