"""Two ways for stock PPO to credit a decision with the rewards that it caused.

Usually a decision is credited with the next steps' rewards, discounted by the step. Here the next steps are other
buses' decisions, at uneven times. So `ElapsedTimeBuffer` discounts by the clock, and `FollowBuses` follows one bus from
each of its decisions to its next.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback

from ebus_gym.errors import InputError
from ebus_gym.wrappers.adapters import batch_of
from ebus_gym.wrappers.sb3.policies import DecisionReader


class ElapsedTimeBuffer(RolloutBuffer):
    """A rollout buffer that discounts by the clock, not by the step. It replaces `gamma` and `gae_lambda`.

    Give it to PPO or A2C as the `rollout_buffer_class`, and the horizons in `rollout_buffer_kwargs`.

    Args:
        *args: Those of SB3's `RolloutBuffer`, which the learner gives.
        discount_horizon: The share of the day in which the discount falls to 1/e.
        trace_horizon: The same for the λ of generalised advantage estimation.
        **kwargs: The others of SB3's `RolloutBuffer`.

    Raises:
        InputError: During learning, if a wrapper has changed the `decides_*` features.
    """

    def __init__(
        self, *args: Any, discount_horizon: float = 0.003, trace_horizon: float = 0.001, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.discount_horizon, self.trace_horizon = discount_horizon, trace_horizon
        self._reader = DecisionReader("ElapsedTimeBuffer", self.observation_space, self.action_space)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        clock = self._reader.feature(self.observations, "time_of_day").reshape(self.rewards.shape)
        elapsed = np.maximum(np.diff(clock, axis=0), 0)
        elapsed = np.vstack([elapsed, elapsed.mean(axis=0)])  # the last step's end is not stored
        discounts = np.exp(-elapsed / self.discount_horizon) * (1 - np.vstack([self.episode_starts[1:], dones]))
        carried = discounts * np.exp(-elapsed / self.trace_horizon)
        errors = self.rewards + discounts * np.vstack([self.values[1:], last_values.numpy().T]) - self.values
        advantage = 0.0
        for step in reversed(range(self.buffer_size)):
            self.advantages[step] = advantage = errors[step] + carried[step] * advantage
        self.returns = self.advantages + self.values


def _bus_advantages(buses: Any, rewards: Any, values: Any, ended: Any, gamma: float, gae_lambda: float) -> Any:
    """Generalised advantage estimation along each bus's own decisions. All arrays are by step and row.

    A reward is what the deciding bus earns until its next decision.
    Where that is not in the rollout, the advantage is 0.
    """
    rows, advantages = np.arange(buses.shape[1]), np.zeros(rewards.shape)
    next_value = np.full((len(rows), buses.max() + 1), np.nan)
    next_advantage = np.zeros_like(next_value)
    for step in reversed(range(len(buses))):
        next_value[ended[step]] = next_advantage[ended[step]] = 0
        own = rows, buses[step]
        later = gamma * (next_value[own] + gae_lambda * next_advantage[own])
        advantages[step] = np.nan_to_num(rewards[step] + later - values[step])
        next_value[own], next_advantage[own] = values[step], advantages[step]
    return advantages


class FollowBuses(BaseCallback):
    """A callback that credits each decision with its own bus's costs alone.

    Give it to the `learn` of PPO or A2C, on an `EBusVecEnv` with `bus_costs=True`. Their `gamma` and `gae_lambda` then
    count that bus's decisions, and reward wrappers have no effect.

    Args:
        value_energy: Whether what a battery gains counts at a usual price, so that a charge is no mere loss.
        unit: The amount of money that is a reward of 1.

    Raises:
        InputError: As learning starts, if the learner or its environment is of another kind.
    """

    def __init__(self, value_energy: bool = True, unit: float = 10.0) -> None:
        super().__init__()
        self._value_energy, self._unit = value_energy, unit

    def _on_training_start(self) -> None:
        if not hasattr(self.model, "rollout_buffer") or not batch_of(self.training_env).keeps_bus_costs:
            raise InputError("FollowBuses needs PPO or A2C, on an EBusVecEnv that was made with bus_costs=True.")

    def _worth_now(self) -> Any:
        return batch_of(self.training_env).model.stored_worth() * self._value_energy

    def _on_rollout_start(self) -> None:
        self._worth, self._buses, self._ended = self._worth_now(), list[Any](), list[Any]()
        steps, rows = self.model.n_steps, len(self._worth)  # type: ignore[attr-defined]
        self._rewards = np.zeros((steps + 1, rows))
        """By step and row. The last step takes what buses earn before their first decision."""
        self._decided_at = np.full(self._worth.shape, steps)
        """By row and bus: the step of its last decision."""
        self._earned = np.zeros(self._worth.shape)
        """By row and bus: since its last decision."""

    def _pay(self, rows: Any, buses: Any) -> None:
        """Book what these buses have earned to their last decisions."""
        self._rewards[self._decided_at[rows, buses], rows] = self._earned[rows, buses] / self._unit
        self._earned[rows, buses] = 0

    def _on_step(self) -> bool:
        ended, buses = self.locals["dones"], np.array([info["acting_bus"] for info in self.locals["infos"]])
        rows, worth = np.arange(len(buses)), self._worth_now()
        self._pay(rows, buses)
        self._decided_at[rows, buses] = len(self._buses)
        self._earned += worth * ~ended[:, None] - self._worth - batch_of(self.training_env).bus_costs.sum(axis=2)
        for row in np.flatnonzero(ended):
            self._pay(row, np.arange(worth.shape[1]))
            self._decided_at[row] = len(self._rewards) - 1
        self._worth = worth
        self._buses.append(buses)
        self._ended.append(ended)
        return True

    def _on_rollout_end(self) -> None:
        buffer = self.model.rollout_buffer  # type: ignore[attr-defined]
        buffer.rewards[:] = self._rewards[:-1]
        buffer.advantages[:] = _bus_advantages(
            np.array(self._buses), buffer.rewards, buffer.values, np.array(self._ended), buffer.gamma, buffer.gae_lambda
        )
        buffer.returns = buffer.advantages + buffer.values
