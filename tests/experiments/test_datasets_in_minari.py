"""Minari's own tools work on the datasets of these environments."""

import gymnasium as gym
import minari
import numpy as np
import pytest

from ebus_gym.agents import AgentSpec
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import collect_dataset, load_examples
from ebus_gym.wrappers import correct_fcfs
from tests.support import FULL, TERMINAL, short

FCFS = AgentSpec.resolve("fcfs")


def collect(name, seeds):
    collect_dataset(name, short(), FCFS, seeds, env_id=TERMINAL, workers=0)
    return minari.load_dataset(name)


def test_a_growing_dataset_keeps_what_the_user_stored():
    storage = collect("a-v0", [1000]).storage
    storage.update_metadata({"description": "mine", "author": {"me"}, "algorithm_name": "renamed"})
    storage.update_episode_metadata([{"tag": "kept"}], [0])
    storage = collect("a-v0", [1000, 1001]).storage
    assert [storage.metadata[key] for key in ("description", "author", "algorithm_name")] == ["mine", {"me"}, "renamed"]
    assert [entry.get("tag") for entry in storage.get_episode_metadata([0, 1])] == ["kept", None]


def test_combined_and_appended_datasets_can_be_trained_on_and_grow(cli, short_file):
    first, second = collect("a-v0", [1000]), collect("b-v0", [1001])
    steps = first.total_steps + second.total_steps
    minari.combine_datasets([first, second], "both-v0")
    first.storage.update_from_storage(second.storage)
    assert [len(load_examples(name)[1]) for name in ("both-v0", "a-v0")] == [steps, steps]
    assert load_examples("both-v0")[2] == [1000, 1001] and len(collect("a-v0", [1000, 1002])) == 3
    cli(
        "train",
        "bc",
        "--dataset",
        "both-v0",
        "--dataset",
        "a-v0",
        "--scenario",
        short_file,
        "--steps",
        2000,
        "--out",
        "r",
    )
    minari.combine_datasets([second, collect("eval-v0", [EVALUATION_SEEDS[7]])], "mixed-v0")
    assert "evaluation seeds" in cli("train", "bc", "--dataset", "mixed-v0", "--out", "other", expect=2).err


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_minari_s_collector_records_a_scenario_file_with_its_own_seeds(short_file):
    env = minari.DataCollector(gym.make(TERMINAL, scenario=short_file))
    for seed in (None, 2**64 - 1):
        env.reset(seed=seed)
        while not env.step(np.float32([0, 0.25]))[2]:
            pass
    short_file.unlink()
    assert env.create_dataset("own-v0").recover_environment().unwrapped.scenario == short()
    assert (load_examples("own-v0")[1] == [0, 0.25]).all()


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_corrections_that_minari_recorded_become_the_environment_s_own_actions():
    env = minari.DataCollector(correct_fcfs(gym.make(FULL, max_episode_steps=30)))
    env.reset(seed=1000)
    for _ in range(30):
        env.step(np.zeros(3, np.float32))
    env.create_dataset("zeros-v0")
    (observations, labels, _), plain = load_examples("zeros-v0"), gym.make(FULL)
    replayed = [plain.reset(seed=1000)[0], *(plain.step(label)[0] for label in labels[:-1])]
    np.testing.assert_allclose(replayed, observations, atol=1e-4)
