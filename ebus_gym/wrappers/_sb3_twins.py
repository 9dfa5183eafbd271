"""PPO whose baseline is a twin day. Only the gathering of experience differs from Stable-Baselines3's."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from ebus_gym._errors import InputError
from ebus_gym.envs._sb3 import Sb3FrontEnd
from ebus_gym.wrappers._adapters import batch_of
from ebus_gym.wrappers._sb3_policies import SteadyPolicy
from ebus_gym.wrappers._twin_noise import SET, Array, TwinNoise, twin_gains
from ebus_gym.wrappers._twin_play import FIRST_SEED, Played, play_day, play_stretch, start_days

_FIRST_ADAPTING, _ADAPTING = 0.3, 0.03
"""How fast the size of the noise follows what it costs: at the first update, and later."""
_LAST_NOISE = 0.4
"""The most noise that is allowed falls to this share by the end of the training."""
_RENEWED = 0.25
"""Each rollout replaces this share of the observations to which the noise is fitted."""
_STRETCH_GROWTH = 3.0
"""Where a stretch stands in for the day, it grows to this many times its length by the end of the training."""


class _StoppedError(Exception):
    """By a callback."""


def _drop_overflow(optimizer: torch.optim.Optimizer, *_: Any) -> None:
    """For an action far out in the noise, PPO's ratio can overflow. That batch must not fill the network with NaN."""
    for group in optimizer.param_groups:
        for parameter in group["params"]:
            if parameter.grad is not None:
                parameter.grad.nan_to_num_(0.0, 0.0, 0.0)


class TwinPPO(PPO):
    """PPO with no critic and no discount: an advantage is by how much a day's return beats that of its twin.

    Twins meet the same day, so its luck cancels. A row's noise is a random function of the observation that stays for
    the day, as in state-dependent exploration (Raffin and others, 2021), and its twin's is the opposite.
    An update learns from `n_steps` decisions for each row, at least half of them on a charge.
    """

    policy: SteadyPolicy
    _seen: Array | None = None
    """Observations of the last few rollouts, to which the noise is fitted."""
    _staggered: Any = None
    """The environment whose rows have been spread over the day."""

    def _setup_model(self) -> None:
        super()._setup_model()
        self.policy.optimizer.register_step_pre_hook(_drop_overflow)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_seen", "_staggered"]

    def set_random_seed(self, seed: int | None = None) -> None:
        """SB3 would reset the environment to the days that are for evaluation."""
        super().set_random_seed(seed)
        if seed is not None and self.env is not None:
            self.env.seed(FIRST_SEED + seed)

    def _check_parts(self, env: Any) -> None:
        if not isinstance(env.unwrapped, Sb3FrontEnd) or env.num_envs % SET or self.observation_space.shape is None:
            raise InputError(f"TwinPPO needs an EBusVecEnv with a multiple of {SET} rows and the default observation.")
        if not isinstance(self.policy, SteadyPolicy):
            raise InputError(f"TwinPPO needs a SteadyPolicy, not {type(self.policy).__name__}.")

    def _step(self, env: Any, callback: BaseCallback, noise: TwinNoise, obs: Array) -> tuple[Array, Any, Any]:
        self._last_obs, rewards, ended, infos = env.step(noise.actions(obs))
        self.num_timesteps += env.num_envs
        if np.count_nonzero(ended):
            self._update_info_buffer(infos, ended)
        callback.update_locals({"new_obs": self._last_obs, "rewards": rewards, "dones": ended, "infos": infos})
        if not callback.on_step():
            raise _StoppedError
        return self._last_obs, rewards, ended

    def _examples(self, played: Played, rng: np.random.Generator) -> Any:
        """Charges matter most, and are usually few."""
        on_charge = played.obs[:, 2] > 0
        charges = np.count_nonzero(on_charge)
        chances = 1 / np.where(on_charge, charges, max(len(on_charge) - charges, charges))
        return rng.choice(len(chances), self.n_steps * self.n_envs, p=chances / chances.sum())

    def _look_around(self, env: Any, callback: BaseCallback, rng: np.random.Generator) -> Array:
        """What a day with no noise shows."""
        obs = start_days(env, rng)
        if not np.isin(obs[:, :3], (0, 1)).all():
            raise InputError("TwinPPO needs the decides_* features as they are. Scale with scale_observation.")
        none = TwinNoise(self.policy.layers(), obs, 0 * self.policy.noise, env.num_envs, rng)
        played = play_day(obs, partial(self._step, env, callback, none))
        seen: Array = played.obs[self._examples(played, rng)]
        return seen

    def _fill(self, buffer: Any, obs: Array, actions: Array, advantages: Any) -> None:
        with torch.no_grad():
            log_probs = self.policy.evaluate_actions(buffer.to_torch(obs), buffer.to_torch(actions))[1].cpu().numpy()
        buffer.reset()
        filled = {"observations": obs, "actions": actions, "log_probs": log_probs, "advantages": advantages}
        for name, values in filled.items():
            getattr(buffer, name)[:] = values.reshape(getattr(buffer, name).shape)
        buffer.full = True

    def _adapt_noise(self, excess: Any, progress: float) -> None:
        """It comes before the update, whose step is in proportion to the noise."""
        rate = max(_FIRST_ADAPTING / (1 + self._n_updates / self.n_epochs), _ADAPTING)
        self.policy.change_noise(np.exp(rate * np.clip(1 - excess, -4, 4)), _LAST_NOISE**progress)

    def _collect(self, env: Any, callback: BaseCallback, buffer: Any) -> None:
        rng = np.random.default_rng(None if self.seed is None else [self.seed, self.num_timesteps])
        seen = self._look_around(env, callback, rng) if self._seen is None else self._seen
        progress = min(self.num_timesteps / self._total_timesteps, 1)
        noise = TwinNoise(self.policy.layers(), seen, self.policy.noise, env.num_envs, rng)
        step, stretch_s = partial(self._step, env, callback, noise), batch_of(env).model.stretch_s
        if math.isfinite(stretch_s):
            if env is not self._staggered:
                self._staggered = env
                start_days(env, rng, stagger=True)
            played = play_stretch(env, step, stretch_s * _STRETCH_GROWTH**progress)
        else:
            played = play_day(start_days(env, rng), step)
        chosen, gains = self._examples(played, rng), twin_gains(played.returns)
        obs, rows = played.obs[chosen], played.rows[chosen]
        self._seen = np.where(rng.random((len(obs), 1)) < _RENEWED, obs, seen)
        self._adapt_noise(noise.excess(played.returns), progress)
        self._fill(buffer, obs, noise.actions(obs, rows), gains[rows])

    def collect_rollouts(self, env: Any, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        callback.on_rollout_start()
        self._check_parts(env := self.env)  # the callback may have set another
        with suppress(_StoppedError):
            self._collect(env, callback, rollout_buffer)
            callback.on_rollout_end()
            return True
        return False
