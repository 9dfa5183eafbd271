"""The policy that learns each part of the action only where it applies."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from ebus_gym import InputError
from ebus_gym.envs import MODELS, Feature, model_of
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.wrappers.sb3 import MaskedPolicy
from ebus_gym.wrappers.sb3.policies import DecisionReader
from tests.support import FULL, TERMINAL, short


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("env_id", [FULL, TERMINAL])
def test_every_entry_point_of_the_masked_policy_counts_the_parts_that_apply_to_its_own_observations(env_id, shared):
    env = gym.make(env_id)
    policy = MaskedPolicy(env.observation_space, env.action_space, lambda _: 0.0, share_features_extractor=shared)
    driving, arriving = torch.zeros(5, len(Feature)), torch.zeros(1, len(Feature))
    driving[:, Feature.decides_travel] = arriving[:, Feature.decides_hold] = arriving[:, Feature.decides_charge] = 1
    held = policy.get_distribution(arriving)
    policy(driving), policy.predict_values(driving), policy.predict(driving.numpy()), policy.extract_features(driving)
    action, _, sampled = policy(arriving)
    policy.get_distribution(driving)
    _, evaluated, entropy = policy.evaluate_actions(arriving, action)
    policy(driving)
    fresh, normal = policy.get_distribution(arriving), held.distribution
    for log_prob in (sampled, evaluated, held.log_prob(action), fresh.log_prob(action)):
        assert log_prob.item() == pytest.approx(normal.log_prob(action)[0, -2:].sum().item())
    for each in (entropy, held.entropy(), fresh.entropy()):
        assert each.item() == pytest.approx(normal.entropy()[0, -2:].sum().item())
    with pytest.raises(InputError, match="use_sde"):
        MaskedPolicy(env.observation_space, env.action_space, lambda _: 0.0, use_sde=True)


def test_a_masked_policy_refuses_flags_that_were_normalised():
    with pytest.raises(InputError, match="decides_"):
        PPO(MaskedPolicy, VecNormalize(EBusVecEnv(2, short())), n_steps=64).learn(1)


@pytest.mark.parametrize("env_id", MODELS)
@pytest.mark.parametrize("names_its_id", [True, False], ids=["own space", "an older zip's"])
@pytest.mark.parametrize(("frames", "added"), [(1, 0), (3, 0), (1, 2)])
def test_the_open_decision_is_found_in_stacked_frames_and_before_added_columns(env_id, names_its_id, frames, added):
    env, model = gym.make(env_id), model_of(env_id)
    obs, info = env.reset(seed=1000)
    shown = np.concatenate([np.full(len(obs) * (frames - 1), 0.5), obs, np.full(added, 0.5)])
    actions = env.action_space if names_its_id else Box(-1, 1, env.action_space.shape)
    reader = DecisionReader("test", Box(-8, 8, shown.shape), actions)
    assert reader.parts == model.action_parts and reader.applies(shown).tolist() == [info["applies"].tolist()]
    assert reader.feature(shown, "time_of_day") == obs[model.features.index("time_of_day")]


def test_an_action_that_no_environment_has_is_refused():
    with pytest.raises(InputError, match="none has 9 action parts"):
        MaskedPolicy(gym.make(FULL).observation_space, Box(-1, 1, (9,)), lambda _: 0.0)
