"""What Stable-Baselines3, Gymnasium, Minari and HiGHS promise their users holds with this project's parts too."""

import gymnasium as gym
import highspy
import minari
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import DictInfoToList
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper, VecMonitor, VecNormalize

from ebus_gym import InputError
from ebus_gym.agents.milp import charging_bound
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.experiments import load_examples
from ebus_gym.wrappers import correct_fcfs, scale_observation, shape_reward
from ebus_gym.wrappers.sb3 import MaskedPolicy, make_ppo
from tests.support import FULL, play, short

STRAINED, SLACK = short(minutes=180), short("ann-arbor", minutes=120)


def recipe_env(scenario):
    return scale_observation(correct_fcfs(EBusVecEnv(8, scenario)), soft=True)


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


def test_zeros_play_fcfs_over_vec_normalize():
    env, ended = correct_fcfs(VecNormalize(EBusVecEnv(1, STRAINED))), [False]
    env.seed(1000)
    env.reset()
    while not ended[0]:
        _, _, ended, infos = env.step(np.zeros((1, 3), np.float32))
    assert infos[0]["metrics"]["total_cost"] == pytest.approx(play(STRAINED)[1]["total_cost"])


def test_a_masked_policy_refuses_flags_that_were_normalised():
    with pytest.raises(InputError, match="decides_"):
        PPO(MaskedPolicy, VecNormalize(EBusVecEnv(2, STRAINED)), n_steps=64).learn(1)


@pytest.mark.parametrize("wrap", [correct_fcfs, scale_observation, shape_reward])
def test_a_wrapper_takes_infos_as_a_list(wrap):
    envs = wrap(DictInfoToList(gym.make_vec(FULL, 2, scenario=STRAINED)))
    envs.reset(seed=1000)
    assert [info["bus"] >= 0 for info in envs.step(np.zeros((2, 3), np.float32))[4]] == [True, True]


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_vector_environment_names_its_autoreset_mode(mode):
    assert gym.make_vec(FULL, 2, autoreset_mode=mode).autoreset_mode is mode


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


def test_a_solve_that_was_given_up_does_not_prove_that_there_is_no_bound(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: highspy.HighsModelStatus.kIterationLimit)
    with pytest.raises(InputError, match=r"gave up.*not known"):
        charging_bound("town")
