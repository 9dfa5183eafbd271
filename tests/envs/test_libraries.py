"""The contracts of the libraries that users bring, and of the machines that they run on."""

import os
import pickle
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from packaging.requirements import Requirement

from ebus_gym import InputError, load_scenario
from ebus_gym.agents import AgentSpec, make_agent
from ebus_gym.envs import EVALUATION_SEEDS, pettingzoo
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import collect_dataset, load_examples, run_benchmark
from ebus_gym.wrappers import custom_reward, scale_observation, shape_reward
from tests.support import FULL, ROOT, TERMINAL, ebus_command, everything, short

FCFS = AgentSpec.resolve("fcfs")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_legacy_console_shows_any_name_and_gets_toml_as_utf_8(encoding):
    def ebus(*args):
        done = subprocess.run(ebus_command(*args), env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    Path("s.toml").write_text('extends = "paper"\nname = "Łódź"', "utf-8")
    Path("copy.toml").write_bytes(ebus("scenario", "show", "s.toml", "--toml"))
    assert load_scenario("copy.toml").name == "Łódź" and b"\\u0141" in ebus("scenario", "show", "s.toml")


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
def test_minari_records_a_wrapped_environment_and_recovers_it(short_file):
    def record(name, env):
        env = minari.DataCollector(env)
        env.reset(seed=1000)
        while not env.step(np.float32([0, 0.25]))[2]:
            pass
        env.create_dataset(name)
        return minari.load_dataset(name)

    dataset = record("scaled-v0", scale_observation(shape_reward(gym.make(TERMINAL, scenario=short())), [short_file]))
    short_file.unlink()
    env, episode = dataset.recover_environment(), dataset[0]
    np.testing.assert_equal(env.reset(seed=1000)[0], episode.observations[0])
    assert [env.step(action)[1] for action in episode.actions] == episode.rewards.tolist()
    unnamed = record("lambda-v0", custom_reward(gym.make(TERMINAL, scenario=short()), lambda costs: 1.0))
    assert unnamed[0].rewards.tolist() == [1.0] * len(episode)


def test_the_declared_highspy_range_leaves_out_the_release_that_prints_a_banner():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    highspy = next(each.specifier for each in map(Requirement, declared) if each.name == "highspy")
    assert "1.16.0" not in highspy and version("highspy") in highspy


def test_any_seed_gives_its_own_day():
    env, seeds = gym.make(FULL, scenario=everything()), (2**63, 2**63, 2**64 - 1, 2**64 + 5, 2**100, 5)
    days = [env.reset(seed=seed)[0].tobytes() for seed in seeds]
    assert days[0] == days[1] and len(set(days)) == 5


@pytest.mark.parametrize("scenario", [load_scenario("paper"), everything(), everything().model_dump()])
def test_a_spec_can_be_stored(scenario):
    for env in (gym.make(FULL, scenario=scenario), gym.make_vec(FULL, 2, scenario=scenario)):
        stored = gym.envs.registration.EnvSpec.from_json(env.spec.to_json())
        assert load_scenario(stored.kwargs["scenario"]) == load_scenario(scenario)


@pytest.mark.parametrize("make", [lambda: gym.make(FULL, trace=True), lambda: shape_reward(gym.make_vec(FULL, 2))])
def test_copies_from_read_only_buffers_are_independent(make):
    env, buffers = make(), []
    env.reset(seed=1000)
    stream, action = pickle.dumps(env, 5, buffer_callback=buffers.append), env.action_space.sample()
    raw = [bytes(buffer) for buffer in buffers]
    before = [bytearray(data) for data in raw]
    one, other = (pickle.loads(stream, buffers=raw) for _ in range(2))
    one.reset(seed=1001), one.step(action)
    np.testing.assert_equal(other.step(action), env.step(action))
    assert raw == before


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize("limit", [None, 1, 25])
def test_the_native_vector_env_gives_all_that_the_sync_one_gives(mode, limit):
    options = {"scenario": short(minutes=60)} | ({"max_episode_steps": limit} if limit else {})
    native = gym.make_vec(TERMINAL, 3, autoreset_mode=mode, **options)
    sync, ends = gym.make_vec(TERMINAL, 3, "sync", {"autoreset_mode": mode}, **options), 0
    np.testing.assert_equal(native.reset(seed=1000), sync.reset(seed=1000))
    for step in range(120):
        actions = np.float32([[0, 0.1], [0.2, 0.3], [0.5, 0]])
        ours, theirs = native.step(actions), sync.step(actions)
        for row, last in enumerate(theirs[4].pop("final_obs", ())):
            np.testing.assert_equal(ours[4]["final_obs"][row], last)
        ours[4].pop("final_obs", None)
        np.testing.assert_equal(ours, theirs)
        done = (ours[2] | ours[3]) & (mode == "Disabled") | (np.arange(3) == step - 50)
        ends += (ours[2] | ours[3]).sum()
        if done.any():
            resets = (env.reset(options={"reset_mask": done.copy()}) for env in (native, sync))
            valid = (
                (obs, {k: x if k[0] == "_" else x[info[f"_{k}"]] for k, x in info.items()}) for obs, info in resets
            )
            np.testing.assert_equal(*valid)
    assert ends >= 3


def test_a_truncated_day_is_shaped_as_on_a_single_environment():
    single, rows = (shape_reward(make(TERMINAL, max_episode_steps=3)) for make in (gym.make, gym.make_vec))
    single.reset(seed=1000), rows.reset(seed=1000)
    assert [rows.step([[0, 0.2]])[1][0] for _ in range(4)] == [*(single.step([0, 0.2])[1] for _ in range(3)), 0]
    with pytest.raises(InputError, match="NextStep"):
        shape_reward(gym.make_vec(FULL, max_episode_steps=3, autoreset_mode="SameStep"))


def test_sb3_cannot_swap_the_scenario_or_play_a_zip_with_other_ranges():
    from stable_baselines3 import PPO

    with pytest.raises(InputError, match="scenario is fixed"):
        EBusVecEnv(2).set_attr("scenario", load_scenario("hub"))
    env = gym.make(TERMINAL)
    for wrapped, message in [
        (gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)), "actions from 0 to 1"),
        (gym.wrappers.NormalizeObservation(env), "observations from -inf to inf"),
    ]:
        PPO("MlpPolicy", wrapped).save("model.zip")
        with pytest.raises(InputError, match=message):
            make_agent("model.zip", env)


@pytest.mark.parametrize("name", ["fcfs", "random", "ppo", "milp"])
def test_agents_take_the_pettingzoo_environment(name):
    env = pettingzoo.env(short())
    env.reset(seed=1000)
    agents = [make_agent(name, each) for each in (env, env.single)]
    np.testing.assert_equal(*(agent.reset() or agent.act(env.last()[0]) for agent in agents))


SMALL_ENTRY_POINT = """
from ebus_gym.engine.jit import EntryPoint
def double(x):
    return 2 * x
print(EntryPoint(double).call(21))
"""


def run_small(before="", **variables):
    Path("small.py").exists() or Path("small.py").write_text(SMALL_ENTRY_POINT)
    env = {key: x for key, x in (os.environ | {"NUMBA_CACHE_DIR": "cache"} | variables).items() if x is not None}
    return subprocess.run(
        [sys.executable, "-B", "-c", f"{before}\nimport small"], env=env, capture_output=True, text=True
    )


@pytest.mark.slow
def test_a_damaged_full_or_homeless_cache_costs_one_compilation():
    assert "compiling" in run_small().stderr
    for pattern in ("*.nbc", "*.nbi"):
        for path in Path("cache").rglob(pattern):
            path.write_bytes(path.read_bytes()[:40])
        done = run_small()
        assert done.stdout == "42\n" and "compiling" in done.stderr
    assert run_small().stderr == ""
    full = run_small("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))", NUMBA_CACHE_DIR="full")
    assert full.stdout == "42\n" and "could not keep" in full.stderr
    homeless = run_small("import os; os.getuid = lambda: 54321", HOME=None, NUMBA_CACHE_DIR=None, XDG_CACHE_HOME=None)
    assert homeless.stdout == "42\n" and not Path("~").exists()
    assert "Unset NUMBA_DISABLE_JIT" in run_small(NUMBA_DISABLE_JIT="1").stderr


@pytest.mark.slow
def test_an_edit_compiles_its_own_package_again_and_no_other():
    for package in ("one", "other"):
        Path(package).mkdir()
        Path(package, "rules.py").write_text("FACTOR = 2")
        Path(package, "kernel.py").write_text(
            "from ebus_gym.engine.jit import EntryPoint\n"
            f"from {package}.rules import FACTOR\n"
            f"def step_{package}(x): return FACTOR * x\n"
            f"print(EntryPoint(step_{package}).call(1))"
        )
    assert run_small("import one.kernel, other.kernel").stdout == "2\n2\n42\n"
    Path("one/rules.py").write_text("FACTOR = 3")
    done = run_small("import one.kernel, other.kernel")
    assert done.stdout == "3\n2\n42\n"
    assert done.stderr.count("compiling") == 1 and "step_one" in done.stderr


@pytest.mark.slow
def test_an_adaptive_cluster_gets_work():
    from distributed import LocalCluster

    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "processes": True, "dashboard_address": None, "scheduler_kwargs": quiet}
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster:
        cluster.adapt(minimum=0, maximum=1)
        results = run_benchmark(short(), {"fcfs": FCFS}, [1000, 1001, 1002], scheduler=cluster.scheduler_address)
    assert sorted(results.days["fcfs"]) == [1000, 1001, 1002]
