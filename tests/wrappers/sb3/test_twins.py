"""`make_ppo` and its parts, and that what Stable-Baselines3 promises holds with them too."""

import base64
import json
import re
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback, StopTrainingOnMaxEpisodes
from stable_baselines3.common.vec_env import VecEnvWrapper, VecMonitor, VecNormalize

from ebus_gym import InputError
from ebus_gym.agents.training import ALGORITHMS
from ebus_gym.envs import CITY_ENV, EVALUATION_SEEDS, VALIDATION_SEEDS
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers import correct_fcfs, custom_reward, scale_observation
from ebus_gym.wrappers.sb3 import ElapsedTimeBuffer, MaskedPolicy, SteadyPolicy, TwinPPO, make_ppo
from ebus_gym.wrappers.sb3.twins import _play_day, _play_stretch, _start_days, _twin_gains, _TwinNoise
from tests.support import FULL, play, short

STRAINED, SLACK = short(minutes=180), short("ann-arbor", minutes=180)


def mean_cost(scenario, agent, env_id=FULL):
    return np.mean([play(scenario, agent, seed, env_id)[1]["total_cost"] for seed in range(2000, 2003)])


def recipe_env(scenario):
    return scale_observation(correct_fcfs(EBusVecEnv(8, scenario)), soft=True)


def test_a_new_model_is_fcfs():
    make_ppo(SLACK).save("model.zip")
    assert mean_cost(SLACK, "model.zip") == mean_cost(SLACK, "fcfs")


def test_the_command_s_defaults_are_the_recipe_s():
    """The command states them again, as it must show them without SB3."""
    model, command = make_ppo(SLACK), ALGORITHMS["ppo"]
    rates = [model.lr_schedule(remaining) for remaining in (1, 0)]
    assert rates == pytest.approx([command.learning_rate, command.learning_rate / 10])
    assert tuple(bias.size for _, bias in model.policy.layers()[:-1]) == command.hidden


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "env_id", "most"), [(STRAINED, FULL, 0.97), ("town", CITY_ENV, 0.995)])
def test_it_learns(scenario, env_id, most):
    make_ppo(scenario, seed=1).learn(2_000_000).save("model.zip")
    assert mean_cost(scenario, "model.zip", env_id) < most * mean_cost(scenario, "fcfs", env_id)


def test_it_learns_the_reward_that_its_environment_gives():
    env = custom_reward(EBusVecEnv(32, SLACK), lambda costs: costs.energy)
    make_ppo(env=scale_observation(correct_fcfs(env)), seed=0).learn(300_000).save("model.zip")
    assert play(SLACK, "model.zip")[1]["charging_cost"] > play(SLACK)[1]["charging_cost"] + 1


@pytest.mark.parametrize("scenario", [STRAINED, SLACK], ids=["stretches", "days"])
def test_a_seed_gives_one_model_and_no_evaluation_day(scenario, seeds_played):
    one, same, other = (make_ppo(scenario, seed=seed).learn(1).policy.layers() for seed in (0, 0, 1))
    np.testing.assert_equal(one, same)
    assert np.abs(one[-1][0] - other[-1][0]).max() > 0
    assert not any(int(seed) in kept for seed in seeds_played for kept in (EVALUATION_SEEDS, VALIDATION_SEEDS))


def test_a_saved_model_goes_on_learning_and_a_callback_can_stop_it():
    model = make_ppo(SLACK, seed=0).learn(1)
    model.save("model.zip")
    model.policy.save("policy.pth")
    loaded = TwinPPO.load("model.zip", make_ppo(SLACK).get_env())
    for policy in (loaded.policy, SteadyPolicy.load("policy.pth")):
        np.testing.assert_equal((policy.layers(), policy.noise), (model.policy.layers(), model.policy.noise))
    loaded.learn(10**9, StopTrainingOnMaxEpisodes(3), reset_num_timesteps=False)
    assert model.num_timesteps < loaded.num_timesteps < 4 * model.num_timesteps


def test_a_batch_that_overflows_leaves_the_network_finite():
    model = make_ppo(SLACK, seed=0).learn(1)
    model.rollout_buffer.log_probs[:] = -1000  # as for actions that were very unlikely
    model.train()
    assert all(np.isfinite(array).all() for layer in model.policy.layers() for array in layer)


def test_the_policy_s_copy_on_numpy_acts_as_it_does_whatever_its_noise():
    model = make_ppo(SLACK, seed=0).learn(1)
    obs = model.get_env().reset()
    before, noise = model.predict(obs, deterministic=True)[0], model.policy.noise
    model.policy.change_noise(np.array([0.5, 0.1, 100]), 1)
    assert model.policy.noise == pytest.approx([0.5 * noise[0], 0.1 * noise[1], 0.2])
    silent = _TwinNoise(model.policy.layers(), obs, obs[:, :3], np.zeros(3), len(obs), np.random.default_rng(0))
    for actions in (silent.actions(obs), model.predict(obs, deterministic=True)[0]):
        assert actions == pytest.approx(before, abs=1e-6) and actions.any()


def noise_on(seen, sizes, rows):
    layers = [(np.eye(seen.shape[1], 2, dtype=np.float32), np.zeros(2)), (np.zeros((2, 3)), np.zeros(3))]
    return _TwinNoise(layers, seen, np.ones((len(seen), 3)), np.array(sizes), rows, np.random.default_rng(0))


def test_twins_noise_is_opposite_and_of_its_size():
    seen = np.random.default_rng(0).uniform(0.1, 2, (4000, 8)).astype(np.float32)
    noise = noise_on(seen, [0.1, 0, 1], 4000)
    actions = noise.actions(np.repeat(seen[::2], 2, axis=0))
    assert actions[::2] == pytest.approx(-actions[1::2])
    assert actions.std(axis=0) == pytest.approx([0.11, 0, 1.1], rel=0.1)


def test_twins_tell_the_better_way_and_what_each_part_s_noise_costs():
    seen, days = np.ones((4000, 8), np.float32), np.repeat(np.random.default_rng(0).normal(0, 100, 1000), 4)
    noise = noise_on(seen, [1, 1, 1], 4000)
    travel, _, charge = noise.actions(seen).T
    returns = days + travel - 2 * charge**2
    assert (np.sign(_twin_gains(returns)) == np.sign(travel)).all()
    assert noise.excess(returns) == pytest.approx([0, 0, 2 / (0.3 * 2 * np.abs(travel).mean())], abs=0.6)
    assert noise.excess(returns - 1e6)[2] == pytest.approx(2 / 2000, rel=0.2)


@pytest.mark.parametrize("whole", [True, False], ids=["days", "stretches"])
def test_the_rows_of_a_set_meet_the_same_future(whole):
    env = correct_fcfs(EBusVecEnv(8, STRAINED))
    obs = _start_days(env, np.random.default_rng(0), stagger=not whole)
    actions = np.zeros((8, 3))
    actions[3, 1] = 0.1

    def step(_):
        return env.step(actions)[:3]

    returns = (_play_day(obs, step) if whole else _play_stretch(env, step, 1800)).returns
    assert len(set(returns[:3])) == len(set(returns[4:])) == 1 and returns[3] < returns[0] != returns[4]


def test_only_a_network_of_strained_lines_is_played_in_stretches():
    stretches = [EBusVecEnv(1, name)._batch.model.stretch_s for name in ("paper", "hub", "slack", "cairns", "town")]
    assert np.isfinite(stretches).tolist() == [True, False, False, False, False]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda: {"env": EBusVecEnv(6)}, "multiple of 4"),
        (lambda: {"env": gym.make(FULL)}, "needs an EBusVecEnv"),
        (lambda: {"env": EBusVecEnv(4, observation="fleet")}, "default observation"),
        (lambda: {"env": VecNormalize(EBusVecEnv(4))}, "features as they are"),
        (lambda: {"policy": "MlpPolicy"}, "needs a SteadyPolicy"),
        (lambda: {"policy_kwargs": {"net_arch": [8]}}, "Give it `hidden`"),
        (lambda: {"policy_kwargs": {"most_noise": [0.1, 0.1]}}, "a number for each of travel, hold, charge"),
    ],
)
def test_parts_that_do_not_fit_are_explained(settings, message):
    with pytest.raises(InputError, match=message):
        make_ppo(SLACK, **settings()).learn(1)


class Watch(BaseCallback):
    def __init__(self):
        super().__init__()
        self.ended, self.actions = [], []

    def _on_step(self):
        self.ended += [info for info in self.locals["infos"] if "metrics" in info]
        self.actions.append(self.locals["clipped_actions"])
        return True


def test_a_callback_sees_the_actions_and_a_monitor_logs_whole_days():
    watch = Watch()
    make_ppo(env=VecMonitor(recipe_env(STRAINED)), seed=0, n_steps=128).learn(50_000, watch)
    logged = [info for info in watch.ended if "episode" in info]
    assert logged and watch.actions[-1].shape == (8, 3)
    assert [x["episode"]["r"] for x in logged] == pytest.approx([-x["metrics"]["total_cost"] for x in logged], rel=1e-3)


def test_a_schedule_ends_at_0_and_each_call_of_learn_meets_new_days(seeds_played):
    model, days = make_ppo(env=recipe_env(SLACK), seed=0, n_steps=64, learning_rate=lambda left: 1e-3 * left), []
    for _ in range(3):
        model.learn(1)
        days.append(set(seeds_played[-8:]))
    assert model.policy.optimizer.param_groups[0]["lr"] == 0 and not days[2] & (days[0] | days[1])


def test_a_scale_on_the_rewards_cancels():
    class Scaled(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            obs, rewards, *rest = self.venv.step_wait()
            return obs, rewards / 1024, *rest

    plain, scaled = (
        make_ppo(env=env, seed=0, n_steps=128).learn(1).rollout_buffer.advantages
        for env in (recipe_env(STRAINED), Scaled(recipe_env(STRAINED)))
    )
    np.testing.assert_allclose(plain, scaled, atol=1e-3)


def test_a_zip_names_only_public_paths():
    make_ppo(SLACK).save("twin.zip")
    PPO(MaskedPolicy, recipe_env(SLACK), rollout_buffer_class=ElapsedTimeBuffer).save("masked.zip")
    for name in ("twin.zip", "masked.zip"):
        table = json.loads(zipfile.ZipFile(name).read("data"))
        pickles = [base64.b64decode(x[":serialized:"]) for x in table.values() if ":serialized:" in str(x)]
        assert set(re.findall(rb"ebus_gym[\w.]*", b" ".join(pickles))) == {
            b"ebus_gym.wrappers",
            b"ebus_gym.wrappers.sb3",
        }
        assert table["action_space"]["env_id"] == FULL
