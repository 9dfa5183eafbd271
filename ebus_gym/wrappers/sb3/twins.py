"""The recipe that learns on every scenario of either model: `TwinPPO`, and `make_ppo`, which sets it up.

What control saves is small beside a day's luck, so a critic cannot tell it apart. Here luck cancels instead:

- *Twins* are two rows that meet the same day. Each plays the policy plus *noise*, a random function of the observation
  that stays all day, and one's noise is the opposite of the other's. A decision's advantage is by how much its day
  beat the twin's.
- A *set* is two pairs of twins on one day. One pair has louder noise than the other, which tells what noise costs.
- A *stretch* is a part of a day. It stands in for the whole where twins would soon drift apart.

The file has the noise, then the playing of days and stretches, then the learner. The first two run on NumPy, for speed.
"""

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
from ebus_gym.envs.sb3 import EBusVecEnv
from ebus_gym.errors import InputError
from ebus_gym.scenario import ScenarioLike
from ebus_gym.wrappers.actions import correct_fcfs
from ebus_gym.wrappers.adapters import batch_of, layers_of
from ebus_gym.wrappers.sb3.policies import Array, DecisionReader, Layers, SteadyPolicy
from ebus_gym.wrappers.scaling import scale_observation

_Step = Callable[[Array], tuple[Array, Any, Any]]
"""Acts on the observations. Returns the next, the rewards, and whose day has ended."""

_ROWS = 64
"""Of `make_ppo`'s own environment."""
_SET = 4
"""The rows of a set."""

_RIDGE = 0.2
"""Directions in which the signals vary less than this are not stretched to the size of the others."""
_HIDDEN_WEIGHT = 0.7
"""Of the last hidden layer among the signals. Through it the policy can learn what is not linear."""
_LOUDER = 1.4
"""For each part of the action, one pair of a set has this many times the noise, and the other as much less."""
_WORTH, _HARMLESS = 0.3, 0.002
"""Noise may cost this share of the difference between twins, or else this share of the whole return."""
_LARGEST = 3.0
"""In mean differences between twins, so that one day that goes badly wrong does not rule an update."""

_MOST_KEPT = 150_000
"""Of a rollout's decisions, to draw the update's examples from."""
_FADING, _LOOK_EVERY = 0.3, 8
"""Rewards fade out over this last share of a stretch. The potential is read once in so many steps."""

_FIRST_ADAPTING, _ADAPTING = 0.3, 0.03
"""How fast the size of the noise follows what it costs: at the first update, and later."""
_LAST_NOISE = 0.4
"""The most noise that is allowed falls to this share by the end of the training."""
_RENEWED = 0.25
"""Each rollout replaces this share of the observations to which the noise is fitted."""
_STRETCH_GROWTH = 3.0
"""Where a stretch stands in for the day, it grows to this many times its length by the end of the training."""


# The noise


def _means_and_signals(layers: Layers, obs: Array) -> tuple[Array, Array]:
    """The network's actions, and what the noise is a linear function of: 1, the inputs and the last hidden layer."""
    hidden = obs
    for weights, bias in layers[:-1]:
        hidden = hidden @ weights
        hidden += bias
        np.maximum(hidden, 0, out=hidden)
    signals = np.concatenate([np.ones((len(obs), 1), np.float32), obs, hidden], axis=1)
    return hidden @ layers[-1][0] + layers[-1][1], signals


def _even_axes(signals: Array, inputs: int) -> Any:
    """Turns white noise into weights that vary the action evenly over these states, with a mean variance of 1."""
    units = np.ones(signals.shape[1])
    units[1 + inputs :] = _HIDDEN_WEIGHT / max(signals[:, 1 + inputs :].std(), 1e-6)
    variances, axes = np.linalg.eigh(signals.T @ signals / len(signals) * units * units[:, None])
    stretch = (variances > 1e-4) / np.sqrt(np.maximum(variances, 0) + _RIDGE)
    return (axes * stretch).T * units / np.sqrt(variances @ stretch**2)


def _less_twins(returns: Any) -> Any:
    """Each row's return less that of its twin, which is the row beside it."""
    return returns - returns.reshape(-1, 2)[:, ::-1].ravel()


class _TwinNoise:
    """One draw of the noise for all rows, around the network of these `layers`.

    `sizes` are each part's standard deviation over those of the observations `seen` to which it `applies`.
    """

    def __init__(
        self, layers: Layers, seen: Array, applies: Any, sizes: Array, rows: int, rng: np.random.Generator
    ) -> None:
        self._layers, signals = layers, _means_and_signals(layers, seen)[1]
        self._first_is_louder = rng.choice([-1.0, 1.0], (rows // _SET, len(sizes)))
        weights = np.zeros((rows // _SET, 2, len(sizes), signals.shape[1]))
        for part, chosen in enumerate(applies.T > 0):
            if chosen.any():
                axes = _even_axes(signals[chosen], seen.shape[1])
                weights[:, :, part] = rng.standard_normal(weights[:, :, part].shape) @ axes
        weights *= (sizes * _LOUDER ** np.stack([self._first_is_louder, -self._first_is_louder], axis=1))[..., None]
        self._weights = np.stack([weights, -weights], axis=2).reshape(rows, len(sizes), -1).astype(np.float32)

    def actions(self, obs: Array, rows: Any = slice(None)) -> Array:
        """The network's actions for these observations, each with the noise of its row."""
        means, signals = _means_and_signals(self._layers, obs)
        actions: Array = means + np.einsum("rps,rs->rp", self._weights[rows], signals)
        return actions

    def excess(self, returns: Any) -> Any:
        """For each part: what its noise costs, over what is worth paying for what it shows."""
        worth = max(_WORTH * np.abs(_less_twins(returns)).mean(), _HARMLESS * np.abs(returns).mean(), 1e-9)
        first, second = returns.reshape(-1, 2, 2).mean(axis=2).T
        costs = (second - first) @ self._first_is_louder / len(first) / (_LOUDER**2 - _LOUDER**-2)
        return costs / worth


def _twin_gains(returns: Any) -> Any:
    """By how much each row beat its twin, in multiples of the mean difference."""
    gains = _less_twins(returns)
    return np.clip(gains / max(np.abs(gains).mean(), 1e-9), -_LARGEST, _LARGEST)


# Playing


class _Played(NamedTuple):
    """What a rollout leaves to learn from."""

    returns: Any
    """For each row."""
    obs: Array
    """Of some of the decisions."""
    rows: Any
    """The row of each of those."""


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

    def with_returns(self, returns: Any) -> _Played:
        return _Played(returns, *map(np.concatenate, zip(*self._kept, strict=True)))


def _monitors(env: Any) -> list[VecMonitor]:
    """Each sums an episode's rewards since the last reset, although a reset here may be in mid-day."""
    return [layer for layer in layers_of(env) if isinstance(layer, VecMonitor)]


def _start_days(env: Any, rng: np.random.Generator, stagger: bool = False) -> Array:
    """Reset the rows of each set to one training day."""
    env.unwrapped._seeds = np.repeat(rng.integers(FIRST_CHAINED_SEED, 2**52, env.num_envs // _SET), _SET).tolist()
    env.set_options({"stagger": stagger})
    obs: Array = env.reset()
    for monitor in _monitors(env) if stagger else ():
        monitor.episode_returns -= batch_of(env).model.costs(slice(None)).total
    return obs


def _first_rows(count: int) -> Any:
    """For each row, the first of its set."""
    return np.arange(count) // _SET * _SET


def _copy_first_rows(env: Any) -> Array:
    """Give all rows of a set the state and the future of its first."""
    sources = _first_rows(env.num_envs)
    so_far = [(monitor, monitor.episode_returns, monitor.episode_lengths) for monitor in _monitors(env)]
    env.set_options({"copy_rows": sources})
    obs: Array = env.reset()
    for monitor, returns, lengths in so_far:
        monitor.episode_returns, monitor.episode_lengths = returns[sources], lengths[sources]
    return obs


def _play_day(obs: Array, step: _Step) -> _Played:
    """Play each row to the end of its day. One that is done plays on unheeded."""
    returns, is_playing, sample = np.zeros(len(obs)), np.ones(len(obs), np.bool_), _Sample()
    while np.count_nonzero(is_playing):
        sample.offer(obs, is_playing)
        obs, rewards, ended = step(obs)
        returns += rewards * is_playing
        is_playing &= ~ended
    return sample.with_returns(returns)


def _time_s(env: Any) -> Any:
    return env.unwrapped.last_outputs.info()["time_s"]


def _reward_unit(given: Any, own: Any) -> float:
    """By least squares: what the wrappers make of a reward of 1 from the simulator."""
    given, own = (np.ravel(rewards) - np.mean(rewards) for rewards in (np.array(given, float), np.array(own, float)))
    return float(given @ own / (own @ own)) if own.any() else 1.0


def _play_stretch(env: Any, step: _Step, seconds: float) -> _Played:
    """Each set goes on from where its first row is. The shaping's potential stands in for the rest of the day."""
    obs, batch, sample = _copy_first_rows(env), batch_of(env), _Sample()
    ends_s, worth = _time_s(env) + seconds, batch.model.potentials()
    earned, foreseen = np.zeros((2, len(obs)))
    weights, is_playing, given, own = np.ones(len(obs)), np.ones(len(obs), np.bool_), [], []
    while is_playing.any():
        for _ in range(_LOOK_EVERY):
            sample.offer(obs, is_playing)
            obs, rewards, ended = step(obs)
            earned, is_playing = earned + weights * rewards * is_playing, is_playing & ~ended
            given.append(rewards)
            own.append(env.unwrapped.last_outputs.reward.astype(np.float32))
        before, worth = worth, batch.model.potentials() * is_playing
        foreseen += weights * (worth - before)
        weights = np.clip((ends_s - _time_s(env)) / (_FADING * seconds), 0, 1) * is_playing
        is_playing = weights > 0
    return sample.with_returns(earned + _reward_unit(given, own) * foreseen)


# The learner


class _StoppedError(Exception):
    """A callback has stopped the training."""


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
    An update learns from `n_steps` decisions for each row, at least half of them on a charge or a swap.

    Its arguments are those of `PPO`, and `make_ppo` has settings that work. Only the gathering of experience differs.

    Raises:
        InputError: From `learn`, unless the policy is a `SteadyPolicy` and the environment is an `EBusVecEnv` with a
            multiple of 4 rows, the default observation and unchanged `decides_*` features.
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
        if not isinstance(env.unwrapped, EBusVecEnv) or env.num_envs % _SET or self.observation_space.shape is None:
            raise InputError(f"TwinPPO needs an EBusVecEnv with a multiple of {_SET} rows and the default observation.")
        if len(batch_of(env).scenarios) > 1:
            raise InputError("TwinPPO needs an environment of one scenario. `ebus train ppo` takes several in turn.")
        if self.observation_space.shape[-1] >= 2 * len(batch_of(env).model.features):
            raise InputError("TwinPPO needs one observation at a time, and not a stack as from VecFrameStack.")
        if not isinstance(self.policy, SteadyPolicy):
            raise InputError(f"TwinPPO needs a SteadyPolicy, not {type(self.policy).__name__}.")

    def _reader(self) -> DecisionReader:
        """It is no attribute, as those are all saved."""
        return DecisionReader("TwinPPO", self.observation_space, self.action_space)

    def _draw_noise(self, seen: Array, sizes: Array, rng: np.random.Generator) -> _TwinNoise:
        return _TwinNoise(self.policy.layers(), seen, self._reader().applies(seen), sizes, self.n_envs, rng)

    def _step(self, env: Any, callback: BaseCallback, noise: _TwinNoise, obs: Array) -> tuple[Array, Any, Any]:
        """Step all rows, and keep SB3's counts, logs and callbacks as its own rollout does."""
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

    def _examples(self, played: _Played, rng: np.random.Generator) -> Any:
        """Draw the decisions that an update learns from. Charges and swaps matter most, and are usually few."""
        on_charge = self._reader().feature(played.obs, "decides_travel") == 0
        charges = np.count_nonzero(on_charge)
        chances = 1 / np.where(on_charge, charges, max(len(on_charge) - charges, charges))
        return rng.choice(len(chances), self.n_steps * self.n_envs, p=chances / chances.sum())

    def _look_around(self, env: Any, callback: BaseCallback, rng: np.random.Generator) -> Array:
        """Observations of a day with no noise, to fit the first noise to."""
        obs = _start_days(env, rng)
        none = self._draw_noise(obs, 0 * self.policy.noise, rng)
        played = _play_day(obs, partial(self._step, env, callback, none))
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
        """Give a part less noise if that costs too much. It comes before the update, whose step is in proportion."""
        rate = max(_FIRST_ADAPTING / (1 + self._n_updates / self.n_epochs), _ADAPTING)
        self.policy.change_noise(np.exp(rate * np.clip(1 - excess, -4, 4)), _LAST_NOISE**progress)

    def _collect(self, env: Any, callback: BaseCallback, buffer: Any) -> None:
        rng = np.random.default_rng(
            None if self.seed is None else [self.seed, self._earlier_steps + self.num_timesteps]
        )
        seen = self._look_around(env, callback, rng) if self._seen is None else self._seen
        progress = min(self.num_timesteps / self._total_timesteps, 1)
        noise = self._draw_noise(seen, self.policy.noise, rng)
        step, stretch_s = partial(self._step, env, callback, noise), batch_of(env).model.stretch_s
        if math.isfinite(stretch_s):
            if env is not self._staggered:
                self._staggered, self._joined_late = env, np.ones(env.num_envs, np.bool_)
                _start_days(env, rng, stagger=True)
            self._joined_late = self._joined_late[_first_rows(env.num_envs)]
            played = _play_stretch(env, step, stretch_s * _STRETCH_GROWTH**progress)
        else:
            self._staggered, self._joined_late = None, False
            played = _play_day(_start_days(env, rng), step)
        chosen, gains = self._examples(played, rng), _twin_gains(played.returns)
        obs, rows = played.obs[chosen], played.rows[chosen]
        self._seen = np.where(rng.random((len(obs), 1)) < _RENEWED, obs, seen)
        self._adapt_noise(noise.excess(played.returns), progress)
        self._fill(buffer, obs, noise.actions(obs, rows), gains[rows])

    def collect_rollouts(self, env: Any, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        """Play a day or a stretch in each row, and fill the buffer. Returns False if a callback stops the training."""
        callback.on_rollout_start()
        self._check_parts(env := self.env)  # the callback may have set another
        with suppress(_StoppedError):
            self._collect(env, callback, rollout_buffer)
            callback.on_rollout_end()
            return True
        return False


def make_ppo(scenario: ScenarioLike = "paper", *, env: Any = None, **settings: Any) -> TwinPPO:
    """Make the recipe's model, which starts as FCFS.

    Args:
        scenario: What it learns on, in `scale_observation(correct_fcfs(EBusVecEnv(64, scenario)), soft=True)`.
        env: An environment to use in place of that one.
        **settings: Any of `PPO`'s arguments, in place of the recipe's.

    Returns:
        The model. Call its `learn`, and its `save` for a zip that `ebus benchmark` plays.

    Raises:
        InputError: The scenario cannot be loaded.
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
