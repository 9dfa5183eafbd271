"""A batch gives the days that are played alone, and a flat day names its buses."""

import numpy as np
import pytest

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import benchmark, run_benchmark, run_day, summarize
from ebus_gym.experiments import days as playing
from ebus_gym.experiments.days import MOST_NAMED_DAYS, Job
from tests.experiments.support import FCFS, one_flat_bus, sometimes_flat
from tests.support import FULL, TERMINAL, everything_new, line, quiet, short


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
@pytest.mark.parametrize("name", ["fcfs", "rule", "general", "ppo", "bc", "es"])
def test_a_benchmark_s_days_are_those_played_alone(monkeypatch, name, env_id):
    agent, scenario = AgentSpec.resolve(name), everything_new()
    monkeypatch.setattr(benchmark, "run_day", lambda *args, **options: pytest.fail("a day was played alone"))
    days = run_benchmark(scenario, {name: agent}, range(9), env_id=env_id, workers=0).days[name]
    assert [days[seed].metrics for seed in range(9)] == [
        run_day(scenario, agent, x, env_id=env_id).metrics for x in range(9)
    ]


class Unlucky:
    acts_on_batches = True

    def __init__(self, env):
        self.seed = getattr(env.unwrapped, "day_seed", 3)

    def act(self, obs):
        return np.full((*obs.shape[:-1], 3), np.nan if self.seed == 3 else 0.1)


def test_a_batch_that_fails_costs_only_the_faulty_day():
    results = run_benchmark(short(), {"own": Unlucky}, range(10), workers=0)
    assert list(results.failures["own"]) == [3] and len(results.days["own"]) == 9


@pytest.mark.parametrize(
    ("days", "workers", "most"), [(8, 2, 256), (100, 2, 256), (1000, 3, 256), (70, 1, 32), (40, 64, 32)]
)
def test_batches_hold_each_day_once_and_are_not_too_large(days, workers, most):
    batches = playing._batches(Job(range(days), print, print, most), workers)
    assert sorted(sum(batches, ())) == list(range(days)) and max(map(len, batches)) <= most


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_an_agent_that_draws_at_random_is_not_asked_twice(env_id):
    made = []

    def agent(env):
        made.append(env)
        return AgentSpec.resolve("random")(env)

    scenario = quiet(line(buses=2, battery_kwh=12), traffic={"sigma": 0.3})
    day = run_day(scenario, agent, 0, env_id=env_id)
    assert len(made) == 1 and min(bus["min_soc"] for bus in day.flat_buses) == pytest.approx(day.metrics["min_soc"])
    assert day.flat_buses == run_day(scenario, agent, 0, env_id=env_id, trace=True).flat_buses


def test_a_batch_names_the_same_buses_as_single_days_and_a_resume_keeps_them():
    def flat(agent, seeds, **options):
        own = summarize(run_benchmark(sometimes_flat(), {"own": agent}, range(seeds), workers=0, **options))
        return own["agents"]["own"]["flat_days"], own["agents"]["own"]["flat_buses"]

    days, buses = flat(lambda env: FCFS(env), 20)
    assert 20 > days > len(buses) == MOST_NAMED_DAYS
    assert flat(FCFS, 20) == (days, buses)
    flat(FCFS, 10, out="out")
    assert flat(FCFS, 20, out="out") == (days, buses)


@pytest.mark.parametrize(("scenario", "again"), [(short(), 0), (one_flat_bus(), MOST_NAMED_DAYS)])
def test_a_batch_plays_only_a_few_flat_days_again(monkeypatch, scenario, again):
    played = []
    monkeypatch.setattr(playing, "run_day", lambda *args, **how: played.append(args) or run_day(*args, **how))
    assert len(run_benchmark(scenario, {"fcfs": FCFS}, range(12), workers=0).days["fcfs"]) == 12
    assert len(played) == again
