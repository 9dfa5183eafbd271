"""Recording days, collecting them into a Minari dataset, and growing it."""

import json
import os
import subprocess
import time
from pathlib import Path

import minari
import numpy as np
import pytest

from ebus_gym import InputError
from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.envs import CITY_ENV, DISPATCH_ENV, EVALUATION_SEEDS
from ebus_gym.experiments import collect_dataset, dataset_env_id, datasets, load_examples, record_day, run_day
from ebus_gym.scenario import ScenarioWarning, save_scenario
from tests.envs.support import late_and_idle, troubled
from tests.experiments.support import FCFS, morning_file, one_flat_bus, rewrite, sometimes_flat
from tests.support import FULL, TERMINAL, ebus_command, everything, everything_new, play, short


def seeds_of(dataset):
    return [entry["seed"] for entry in dataset.storage.get_episode_metadata(range(len(dataset)))]


def assert_replays(dataset):
    env = dataset.recover_environment()
    for seed, day in zip(seeds_of(dataset), dataset.iterate_episodes(), strict=True):
        obs, first = env.reset(seed=seed)
        np.testing.assert_array_equal(obs, day.observations[0])
        steps = [env.step(action) for action in day.actions]
        for name in ("bus", "time_s"):
            assert day.infos[name].tolist() == [first[name], *(step[4][name] for step in steps)]
        assert [step[1] for step in steps] == day.rewards.tolist()
        assert [step[2] for step in steps] == day.terminations.tolist()


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (everything, {"noise": 0.2}),
        (everything, {"env_id": TERMINAL}),
        (troubled, {"noise": 0.2, "env_id": DISPATCH_ENV}),
    ],
)
def test_a_dataset_replays_and_keeps_the_clean_label(scenario, options):
    collect_dataset("ebus/test-v0", scenario(), FCFS, [1000, 1001], workers=0, **options)
    dataset = minari.load_dataset("ebus/test-v0")
    assert_replays(dataset)
    obs, labels, seeds = load_examples("ebus/test-v0")
    np.testing.assert_array_equal(labels, make_agent("fcfs", dataset.recover_environment()).act(obs))
    assert (labels[: len(dataset[0])] != dataset[0].actions).any() == ("noise" in options)
    assert seeds == [1000, 1001] and list(minari.list_local_datasets()) == ["ebus/test-v0"]
    assert dataset_env_id("ebus/test-v0") == options.get("env_id", FULL)


@pytest.mark.parametrize("env_id", [CITY_ENV, DISPATCH_ENV])
def test_a_town_s_dataset_that_names_no_environment_is_told_by_its_spaces(env_id):
    collect_dataset("own-v0", late_and_idle(), FCFS, [1000], env_id=env_id, workers=0)
    rewrite("minari/own-v0/data/metadata.json", "ebus_gym", "env_spec")
    assert dataset_env_id("own-v0") == env_id


def test_the_expert_labels_another_policy_s_states(cli, short_file):
    players = ("--agent", "random", "--expert", "milp")
    cli(
        "collect",
        "labelled-v0",
        "--scenario",
        short_file,
        *players,
        "--episodes",
        1,
        "--reference-days",
        0,
        "--workers",
        1,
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
    args = ("collect", "killed-v0", "--scenario", short_file, "--episodes", 8, "--workers", 1, "--reference-days", 1)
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


def test_minari_replays_and_scores_the_expert_s_days(cli):
    morning = morning_file()
    cli("collect", "expert-v0", "--scenario", morning, "--episodes", 1, "--reference-days", 2, "--workers", 1)
    dataset = minari.load_dataset("expert-v0")
    env, (about,) = dataset.recover_environment(), dataset.storage.get_episode_metadata([0])
    env.reset(seed=about["seed"])
    assert [env.step(action)[1] for action in dataset[0].actions] == dataset[0].rewards.tolist()
    returns = [
        -run_day(morning, AgentSpec.resolve(x), seed).metrics["total_cost"]
        for x in ("fcfs", "milp")
        for seed in EVALUATION_SEEDS[:2]
    ]
    assert minari.get_normalized_score(dataset, np.reshape(returns, (2, 2)).mean(axis=1)) == pytest.approx([0, 1])


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files")
def test_a_full_disk_gives_one_line_and_the_same_command_goes_on(cli, short_file):
    command = ("collect", "a-v0", "--scenario", short_file, "--agent", "fcfs", "--episodes", 6, "--reference-days", 0)
    limited = ["bash", "-c", 'ulimit -f 600; exec "$@"', "-", *ebus_command(*command, "--workers", 1)]
    done = subprocess.run(limited, capture_output=True, text=True)
    (error,) = [line for line in done.stderr.splitlines() if not line.startswith(("Days", "ebus-gym: compiling"))]
    assert done.returncode == 2 and "Cannot write" in error and "the same command" in error
    assert "Days: 6/6" in cli(*command, "--workers", 1).err.splitlines()[0]


def test_recorded_days_are_those_recorded_alone():
    how = (everything_new(), FULL, AgentSpec.resolve("bc"), AgentSpec.resolve("general"), 0.1)
    for together, alone in zip(
        datasets._record_batch(*how, range(3)), (record_day(*how, seed) for seed in range(3)), strict=True
    ):
        assert together.keys() == alone.keys()
        for name in alone:
            np.testing.assert_array_equal(together[name], alone[name], strict=True)


def test_a_dataset_is_collected_in_batches(monkeypatch):
    monkeypatch.setattr(datasets, "record_day", lambda *args: pytest.fail("a day was played alone"))
    assert collect_dataset("many-v0", short(), AgentSpec.resolve("rule"), range(1000, 1010), workers=0) == {}
    assert load_examples("many-v0")[2] == list(range(1000, 1010))


@pytest.mark.parametrize("days", [3, 9], ids=["alone", "in a batch"])
def test_collecting_warns_of_them(days):
    seeds = range(1000, 1000 + days)
    flat = [seed for seed in seeds if run_day(sometimes_flat(), FCFS, seed).metrics["min_soc"] <= 0]
    with pytest.warns(ScenarioWarning) as caught:
        collect_dataset("flat-v0", sometimes_flat(), FCFS, seeds, workers=0)
    assert f"FLAT: on {len(flat)} of the {days} new days (seeds {flat[0]}" in str(caught[-1].message)


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_dataset_is_of_revision_1_and_grows_only_if_its_days_still_hold(version):
    def as_older(dataset_id, scenario):
        collect_dataset(dataset_id, scenario, FCFS, [1000], workers=0)
        path = Path("minari", dataset_id, "data/metadata.json")
        todays = json.loads(path.read_text())["ebus_gym"]
        rewrite(
            path,
            ebus_gym={key: x for key, x in todays.items() if key != "model_revision"} | {"format_version": version},
        )
        return todays

    todays = as_older("sound-v0", short())
    collect_dataset("sound-v0", short(), FCFS, [1001], workers=0)
    assert minari.load_dataset("sound-v0").storage.metadata["ebus_gym"] == todays
    as_older("flat-v0", one_flat_bus())
    with pytest.raises(InputError, match="revision 1 of the model"):
        collect_dataset("flat-v0", one_flat_bus(), FCFS, [1001], workers=0)


def test_a_dataset_is_refused_if_it_names_an_environment_whose_actions_it_lacks():
    collect_dataset("own-v0", short(), FCFS, [1000], workers=0)
    path = Path("minari/own-v0/data/metadata.json")
    rewrite(path, ebus_gym=json.loads(path.read_text())["ebus_gym"] | {"env_id": TERMINAL})
    with pytest.raises(InputError, match="another environment"):
        load_examples("own-v0")
    rewrite(path, "ebus_gym", "env_spec")  # as Minari's own tools may make it
    assert dataset_env_id("own-v0") == FULL
