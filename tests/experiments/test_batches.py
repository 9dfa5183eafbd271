"""Benchmarks and datasets play an agent that acts on batches in the vector environment, with the same results."""

import numpy as np
import pytest

from ebus_gym.agents import AgentSpec
from ebus_gym.experiments import benchmark as _benchmark
from ebus_gym.experiments import collect as _collect
from ebus_gym.experiments import collect_dataset, load_examples, record_day, run_benchmark, run_day
from ebus_gym.experiments.benchmark import Job, _batches
from ebus_gym.experiments.collect import record_days
from tests.support import FULL, TERMINAL, everything_new, short


@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
@pytest.mark.parametrize("name", ["fcfs", "rule", "general", "ppo", "bc", "es"])
def test_a_benchmark_s_days_are_those_played_alone(monkeypatch, name, env_id):
    agent, scenario = AgentSpec.resolve(name), everything_new()
    monkeypatch.setattr(_benchmark, "run_day", lambda *args, **options: pytest.fail("a day was played alone"))
    days = run_benchmark(scenario, {name: agent}, range(9), env_id=env_id, workers=0).days[name]
    assert [days[seed].metrics for seed in range(9)] == [
        run_day(scenario, agent, x, env_id=env_id).metrics for x in range(9)
    ]


def test_recorded_days_are_those_recorded_alone():
    how = (everything_new(), FULL, AgentSpec.resolve("bc"), AgentSpec.resolve("general"), 0.1)
    for together, alone in zip(record_days(*how, range(3)), (record_day(*how, seed) for seed in range(3)), strict=True):
        assert list(together) == list(alone)
        for name in alone:
            np.testing.assert_array_equal(together[name], alone[name], strict=True)


def test_a_dataset_is_collected_in_batches(monkeypatch):
    monkeypatch.setattr(_collect, "record_day", lambda *args: pytest.fail("a day was played alone"))
    assert collect_dataset("many-v0", short(), AgentSpec.resolve("rule"), range(1000, 1010), workers=0) == {}
    assert load_examples("many-v0")[2] == list(range(1000, 1010))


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
    batches = _batches(Job(range(days), print, print, most), workers)
    assert sorted(sum(batches, ())) == list(range(days)) and max(map(len, batches)) <= most
