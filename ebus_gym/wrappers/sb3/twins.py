"""The recipe that learns on every scenario of either model, put together from its parts."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecMonitor

from ebus_gym.engine import FIRST_CHAINED_SEED
from ebus_gym.envs.sb3 import EBusVecEnv, Sb3FrontEnd
from ebus_gym.errors import InputError
from ebus_gym.scenario import ScenarioLike
from ebus_gym.wrappers.adapters import batch_of, layers_of
from ebus_gym.wrappers.correction import correct_fcfs
from ebus_gym.wrappers.sb3.policies import SET, Array, SteadyPolicy, TwinNoise, open_decision, twin_gains
from ebus_gym.wrappers.scaling import scale_observation

# PART: Sets of rows that meet the same future on an `EBusVecEnv`, for a whole day or for a stretch of it.

Step = Callable[[Array], tuple[Array, Any, Any]]
"""Acts on the observations. Returns the next, the rewards, and whose day has ended."""

_MOST_KEPT = 150_000
"""Of a rollout's decisions, to draw the update's examples from."""
_FADING, _LOOK_EVERY = 0.3, 8
"""Rewards fade out over this last share of a stretch. The potential is read once in so many steps."""


class Played(NamedTuple):
    returns: Any
    """For each row."""
    obs: Array
    """Of some of the decisions."""
    rows: Any
    """For each of those."""


class _Sample:
    """The decisions of evenly spaced steps, however many steps there turn out to be."""

    def __init__(self) -> None:
        self._kept, self._every, self._steps = list[tuple[Array, Any]](), 1, 0

    def offer(self, obs: Array, is_playing: Any) -> None:
        if self._steps % self._every == 0:
            self._kept.append((obs[is_playing], np.flatnonzero(is_playing)))
        if len(self._kept) * len(obs) > _MOST_KEPT:
            self._kept, self._every = self._kept[::2], 2 * self._every
        self._steps += 1

    def with_returns(self, returns: Any) -> Played:
        return Played(returns, *map(np.concatenate, zip(*self._kept, strict=True)))


def _monitors(env: Any) -> list[VecMonitor]:
    """Each sums an episode's rewards since the last reset, although a reset here may be in mid-day."""
    return [layer for layer in layers_of(env) if isinstance(layer, VecMonitor)]


def start_days(env: Any, rng: np.random.Generator, stagger: bool = False) -> Array:
    env.unwrapped._seeds = np.repeat(rng.integers(FIRST_CHAINED_SEED, 2**52, env.num_envs // SET), SET).tolist()
    env.set_options({"stagger": stagger})
    obs: Array = env.reset()
    for monitor in _monitors(env) if stagger else ():
        monitor.episode_returns -= batch_of(env).model.costs(slice(None)).total
    return obs


def first_rows(count: int) -> Any:
    """For each row, the first of its set."""
    return np.arange(count) // SET * SET


def _copy_first_rows(env: Any) -> Array:
    """Give all rows of a set the state and the future of its first."""
    sources = first_rows(env.num_envs)
    so_far = [(monitor, monitor.episode_returns, monitor.episode_lengths) for monitor in _monitors(env)]
    env.set_options({"copy_rows": sources})
    obs: Array = env.reset()
    for monitor, returns, lengths in so_far:
        monitor.episode_returns, monitor.episode_lengths = returns[sources], lengths[sources]
    return obs


def play_day(obs: Array, step: Step) -> Played:
    """A row that is done plays on unheeded."""
    returns, is_playing, sample = np.zeros(len(obs)), np.ones(len(obs), np.bool_), _Sample()
    while np.count_nonzero(is_playing):
        sample.offer(obs, is_playing)
        obs, rewards, ended = step(obs)
        returns += rewards * is_playing
        is_playing &= ~ended
    return sample.with_returns(returns)


def _reward_unit(given: Any, own: Any) -> float:
    """By least squares: what the wrappers make of a reward of 1 from the simulator."""
    given, own = (np.ravel(rewards) - np.mean(rewards) for rewards in (np.array(given, float), np.array(own, float)))
    return float(given @ own / (own @ own)) if own.any() else 1.0


def play_stretch(env: Any, step: Step, seconds: float) -> Played:
    """Each set goes on from where its first row is. The shaping's potential stands in for the rest of the day."""
    obs, batch, sample = _copy_first_rows(env), batch_of(env), _Sample()
    ends_s, worth = env.unwrapped._time_s() + seconds, batch.model.potentials()
    earned, foreseen = np.zeros((2, len(obs)))
    weights, is_playing, given, own = np.ones(len(obs)), np.ones(len(obs), np.bool_), [], []
    while is_playing.any():
        for _ in range(_LOOK_EVERY):
            sample.offer(obs, is_playing)
            obs, rewards, ended = step(obs)
            earned, is_playing = earned + weights * rewards * is_playing, is_playing & ~ended
            given.append(rewards)
            own.append(env.unwrapped._rewards())
        before, worth = worth, batch.model.potentials() * is_playing
        foreseen += weights * (worth - before)
        weights = np.clip((ends_s - env.unwrapped._time_s()) / (_FADING * seconds), 0, 1) * is_playing
        is_playing = weights > 0
    return sample.with_returns(earned + _reward_unit(given, own) * foreseen)


# PART: PPO whose baseline is a twin day. Only the gathering of experience differs from Stable-Baselines3's.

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
    _joined_late: Any = False
    """By row: whether FCFS played the start of its day, which so is no episode of the model's."""
    _earlier_steps = 0
    """Those that `learn` has taken out of `num_timesteps`. With them, each call meets new days."""

    def _setup_model(self) -> None:
        super()._setup_model()
        self.policy.optimizer.register_step_pre_hook(_drop_overflow)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_seen", "_staggered", "_joined_late"]

    def _setup_learn(self, *args: Any, **kwargs: Any) -> tuple[int, BaseCallback]:
        steps, prepared = self.num_timesteps, super()._setup_learn(*args, **kwargs)
        self._earlier_steps += steps - self.num_timesteps
        self._staggered = None if steps != self.num_timesteps else self._staggered  # SB3 has reset the environment
        return prepared

    def _update_current_progress_remaining(self, num_timesteps: int, total_timesteps: int) -> None:
        """A rollout runs on to its day's end, and a schedule is defined only down to 0."""
        super()._update_current_progress_remaining(min(num_timesteps, total_timesteps), total_timesteps)

    def _check_parts(self, env: Any) -> None:
        if not isinstance(env.unwrapped, Sb3FrontEnd) or env.num_envs % SET or self.observation_space.shape is None:
            raise InputError(f"TwinPPO needs an EBusVecEnv with a multiple of {SET} rows and the default observation.")
        if self.observation_space.shape[-1] >= 2 * len(batch_of(env).model.features):
            raise InputError("TwinPPO needs one observation at a time, and not a stack as from VecFrameStack.")
        if not isinstance(self.policy, SteadyPolicy):
            raise InputError(f"TwinPPO needs a SteadyPolicy, not {type(self.policy).__name__}.")

    def _step(self, env: Any, callback: BaseCallback, noise: TwinNoise, obs: Array) -> tuple[Array, Any, Any]:
        actions, space = noise.actions(obs), env.action_space
        clipped = np.minimum(np.maximum(actions, space.low), space.high)
        new_obs, rewards, ended, infos = env.step(clipped)
        self.num_timesteps += env.num_envs
        if np.count_nonzero(ended):
            for row in np.flatnonzero(ended & self._joined_late):
                infos[row].pop("episode", None)
            self._joined_late = self._joined_late & ~ended
            self._update_info_buffer(infos, ended)
        played = {"actions": actions, "clipped_actions": clipped, "rewards": rewards, "dones": ended, "infos": infos}
        callback.update_locals(played | {"env": env, "new_obs": new_obs})
        goes_on, self._last_obs = callback.on_step(), new_obs
        if not goes_on:
            raise _StoppedError
        return new_obs, rewards, ended

    def _examples(self, played: Played, rng: np.random.Generator) -> Any:
        """Charges matter most, and are usually few."""
        on_charge = played.obs[:, 2] > 0
        charges = np.count_nonzero(on_charge)
        chances = 1 / np.where(on_charge, charges, max(len(on_charge) - charges, charges))
        return rng.choice(len(chances), self.n_steps * self.n_envs, p=chances / chances.sum())

    def _look_around(self, env: Any, callback: BaseCallback, rng: np.random.Generator) -> Array:
        """What a day with no noise shows."""
        obs = start_days(env, rng)
        open_decision(obs, obs.shape[1:], "TwinPPO")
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
        rng = np.random.default_rng(
            None if self.seed is None else [self.seed, self._earlier_steps + self.num_timesteps]
        )
        seen = self._look_around(env, callback, rng) if self._seen is None else self._seen
        progress = min(self.num_timesteps / self._total_timesteps, 1)
        noise = TwinNoise(self.policy.layers(), seen, self.policy.noise, env.num_envs, rng)
        step, stretch_s = partial(self._step, env, callback, noise), batch_of(env).model.stretch_s
        if math.isfinite(stretch_s):
            if env is not self._staggered:
                self._staggered, self._joined_late = env, np.ones(env.num_envs, np.bool_)
                start_days(env, rng, stagger=True)
            self._joined_late = self._joined_late[first_rows(env.num_envs)]
            played = play_stretch(env, step, stretch_s * _STRETCH_GROWTH**progress)
        else:
            self._staggered, self._joined_late = None, False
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


# PART: The recipe that learns on every scenario of either model, put together from its parts.

_ROWS = 64


def make_ppo(scenario: ScenarioLike = "paper", *, env: Any = None, **settings: Any) -> TwinPPO:
    """A model that starts as FCFS. Call its `learn`, and its `save` for a zip that `ebus benchmark` plays.

    `env` replaces the wrapped `EBusVecEnv` on `scenario`, and `settings` are any of `PPO`'s.
    """
    env = scale_observation(correct_fcfs(EBusVecEnv(_ROWS, scenario)), soft=True) if env is None else env
    usual: dict[str, Any] = {
        "policy": SteadyPolicy,
        "learning_rate": LinearSchedule(3e-3, 3e-4, 1.0),
        "clip_range": 0.3,
        "n_steps": 256,
        "batch_size": 1024,
        "n_epochs": 1,
        "vf_coef": 0.0,
        "normalize_advantage": False,
        "device": "cpu",
    }
    return TwinPPO(env=env, **(usual | settings))
