"""`ebus collect`."""

import subprocess
import time
from pathlib import Path

import minari
import numpy as np
import pytest

from ebus_gym import InputError
from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.envs import EVALUATION_SEEDS
from ebus_gym.experiments import collect_dataset, load_examples
from ebus_gym.scenario import save_scenario
from tests.support import TERMINAL, ebus_command, everything, play, short

FCFS = AgentSpec.resolve("fcfs")


def seeds_of(dataset):
    return [entry["seed"] for entry in dataset.storage.get_episode_metadata(range(len(dataset)))]


def assert_replays(dataset):
    env = dataset.recover_environment()
    for seed, day in zip(seeds_of(dataset), dataset.iterate_episodes(), strict=True):
        np.testing.assert_array_equal(env.reset(seed=seed)[0], day.observations[0])
        steps = [env.step(action) for action in day.actions]
        assert [step[1] for step in steps] == day.rewards.tolist()
        assert [step[2] for step in steps] == day.terminations.tolist()


@pytest.mark.parametrize("options", [{"noise": 0.2}, {"env_id": TERMINAL}])
def test_a_dataset_replays_and_keeps_the_clean_label(options):
    collect_dataset("ebus/test-v0", everything(), FCFS, [1000, 1001], workers=0, **options)
    dataset = minari.load_dataset("ebus/test-v0")
    assert_replays(dataset)
    obs, labels, seeds = load_examples("ebus/test-v0")
    np.testing.assert_array_equal(labels, make_agent("fcfs", dataset.recover_environment()).act(obs))
    assert (labels[: len(dataset[0])] != dataset[0].actions).any() == ("noise" in options)
    assert seeds == [1000, 1001] and list(minari.list_local_datasets()) == ["ebus/test-v0"]


def test_the_expert_labels_another_policy_s_states(cli, short_file):
    cli(
        "collect",
        "labelled-v0",
        "--scenario",
        short_file,
        "--agent",
        "random",
        "--expert",
        "milp",
        "--episodes",
        1,
        "--reference-days",
        0,
    )
    dataset = minari.load_dataset("labelled-v0")
    env, day = dataset.recover_environment(), dataset[0]
    obs, _ = env.reset(seed=seeds_of(dataset)[0])
    expert = make_agent("milp", env)
    for action, label in zip(day.actions, day.infos["expert_action"], strict=False):
        np.testing.assert_array_equal(expert.act(obs), label)
        obs = env.step(action)[0]


def test_more_episodes_are_added_and_other_settings_refused():
    for count in (2, 2, 3):
        collect_dataset("grown-v0", short(), FCFS, range(1000, 1000 + count), workers=0)
    with pytest.raises(InputError, match="another noise"):
        collect_dataset("grown-v0", short(), FCFS, [1005], noise=0.1, workers=0)
    assert seeds_of(minari.load_dataset("grown-v0")) == [1000, 1001, 1002]


@pytest.mark.parametrize("fails_at", ["main_data.hdf5", "metadata.json"])
def test_a_stop_while_the_dataset_is_replaced_loses_nothing(monkeypatch, fails_at):
    collect_dataset("swap-v0", short(), FCFS, [1003], workers=0)
    replace = Path.replace

    def failing(path, target):
        if path.name == fails_at:
            raise KeyboardInterrupt
        return replace(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", failing)
        collect_dataset("swap-v0", short(), FCFS, [1001, 1003], workers=0)
    assert seeds_of(minari.load_dataset("swap-v0")) == [1003]
    collect_dataset("swap-v0", short(), FCFS, [1001, 1003], workers=0)
    assert seeds_of(minari.load_dataset("swap-v0")) == [1003, 1001]
    assert_replays(minari.load_dataset("swap-v0"))


def test_killed_it_resumes_with_nothing_lost_or_doubled(cli, short_file):
    args = (
        "collect",
        "killed-v0",
        "--scenario",
        short_file,
        "--agent",
        "milp",
        "--episodes",
        8,
        "--workers",
        1,
        "--reference-days",
        1,
    )
    process = subprocess.Popen(ebus_command(*args), stderr=subprocess.DEVNULL)
    while process.poll() is None and not list(Path("minari").rglob("*.npz")):
        time.sleep(0.01)
    process.kill()
    assert process.wait() != 0
    assert "Days: 0/8" not in cli(*args).err
    assert seeds_of(minari.load_dataset("killed-v0")) == list(range(1_000_000, 1_000_008))
    assert_replays(minari.load_dataset("killed-v0"))


def test_minari_s_normalised_score_is_0_for_fcfs_and_1_for_the_expert_and_stays_as_it_grows(cli, short_file):
    command = ("collect", "scored-v0", "--scenario", short_file, "--agent", "fcfs", "--workers", 1, "--episodes")
    cli(*command, 1, "--reference-days", 2)
    cli(*command, 2, "--reference-days", 1)
    returns = [
        np.mean([play(short(), name, seed)[2].sum() for seed in EVALUATION_SEEDS[:2]]) for name in ("fcfs", "milp")
    ]
    dataset = minari.load_dataset("scored-v0")
    assert minari.get_normalized_score(dataset, np.array(returns)) == pytest.approx([0, 1], abs=1e-6)
    assert dataset.total_episodes == 2


def test_several_scenarios_take_turns_and_have_the_same_share_of_the_reference_days(cli, short_file):
    save_scenario(everything(), "other.toml")
    command = ("collect", "mixed-v0", "--agent", "fcfs", "--workers", 1, "--scenario", short_file)
    for episodes in (2, 3):
        cli(*command, "--scenario", "other.toml", "--episodes", episodes, "--reference-days", 1)
    dataset = minari.load_dataset("mixed-v0")
    scenarios = dataset.storage.metadata["ebus_gym"]["scenario"]
    for seed, day in zip(seeds_of(dataset), dataset.iterate_episodes(), strict=True):
        assert day.rewards.tolist() == play(scenarios[seed % 2], seed=seed)[2].tolist()
    fcfs = np.mean([play(scenarios[seed % 2], seed=seed)[2].sum() for seed in EVALUATION_SEEDS[:2]])
    assert minari.get_normalized_score(dataset, fcfs) == pytest.approx(0, abs=1e-6)
    assert len(load_examples("mixed-v0")[2]) == 3 and "another scenario" in cli(*command, expect=2).err
