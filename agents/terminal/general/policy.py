"""The agent that runs the general policy's feedback, on one day or on many."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded

from ebus_gym import InputError
from ebus_gym.agents.base import Agent, Array, features_of
from ebus_gym.agents.policies import GENERAL_VERSIONS, policy_bytes, read_policy, reporting_damage
from ebus_gym.agents.terminal.general.feedback import DECISIONS, GAINS, compiled_act
from ebus_gym.agents.terminal.general.outlook import CONTEXT, KINDS, outlook_of
from ebus_gym.envs import FEATURES

# PART: The general policy's weights, from a line's context to the gains of its feedback.

SHAPE = (len(KINDS), len(CONTEXT), len(GAINS))
_UNTRAINED = {
    "drive_noise": (0, 0.1, 0),
    "drive_link_noise": (0.05, 0.15, 0),
    "drive_slower": (0.1, 0.1, 0),
    "drive_faster": (0.1, 0.1, 0),
    "drive_lead": (0, 0, -1),
    "drive_ahead_gap": (-0.03, -0.15, 0),
    "drive_behind_gap": (0.03, 0.15, 0),
    "drive_dead_zone": (0.08, 0, 0.08),
    "leave_lead": (0, 0, -1),
    "leave_dead_zone": (0.3, 0, 0.2),
    "charge_planned": (1, 1, 1),
    "charge_size": (0.05, 0.05, 0.05),
    "charge_take_up": (0.15, 0.3, 0),
    "charge_give_up": (0.5, 0.4, 0.8),
    "charge_idle": (0.25, 0.5, 0.5),
    "charge_overrun": (0.1, 0.3, 1),
    "charge_wanted_soon": (0.15, 0.4, 0.15),
    "charge_queue": (-0.2, -0.3, -0.1),
    "charge_behind_gap": (0.1, 0.2, 0),
    "charge_own_error": (-0.15, -0.1, 0),
    "charge_fill": (0, 0.1, 0),
    "charge_last_lap": (0, -0.3, 0),
    "charge_in_time": (0.3, 0, 0.5),
    "charge_cap": (1, 1, 1),
    "charge_shortest": (0.5, 0.5, 0.5),
    "hold_slowly": (0.8, 0.6, 1),
    "hold_speed": (0.15, 0.15, 0.15),
    "hold_on_arrival": (1, 1, 1),
}
"""By kind of line. These are round figures from short runs on generated networks; the other gains start at 0."""
_FIRST_NUDGES = {"drive": (0.035, 0.08, 0.02), "leave": (0.12, 0.16, 0.1), "charge": (0.12, 0.15, 0.14)}


@dataclass(frozen=True)
class GeneralPolicy:
    weights: Array
    nudges: Array
    """By kind of line, the shape that training found for its random changes to the gains. More training uses it."""
    recipe: list[dict[str, Any]] = field(default_factory=list)
    """The training runs that made it, oldest first."""

    @classmethod
    def untrained(cls) -> Self:
        """Round gains that follow the energy plan, and are the same in every context."""
        weights = np.zeros(SHAPE, np.float32)
        weights[:, CONTEXT.index("one")] = np.transpose([_UNTRAINED.get(name, (0, 0, 0)) for name in GAINS])
        sizes = np.transpose([_FIRST_NUDGES[decision] for decision in DECISIONS])
        return cls(weights, np.array(list(map(np.diag, sizes)), np.float32))

    def to_bytes(self) -> bytes:
        tensors = {"weights": self.weights, "nudges": self.nudges}
        return policy_bytes(
            GENERAL_VERSIONS[-1], tensors, kinds=KINDS, context=CONTEXT, gains=GAINS, recipe=self.recipe
        )

    @classmethod
    def from_bytes(cls, data: bytes, path: str) -> Self:
        _, tensors, metadata = read_policy(data, path)
        with reporting_damage(path):
            layout = [tuple(json.loads(metadata[key])) for key in ("kinds", "context", "gains")]
            recipe = json.loads(metadata["recipe"])
            policy = cls(tensors["weights"], tensors["nudges"], recipe)
        if layout != [KINDS, CONTEXT, GAINS]:
            raise InputError(f"{path} was trained on another layout of context or gains.")
        shapes = (policy.weights, SHAPE), (policy.nudges, (len(KINDS), len(GAINS), len(GAINS)))
        if not all(array.shape == shape and np.isfinite(array).all() for array, shape in shapes):
            raise InputError(f"{path} is damaged: its arrays have other shapes, or hold NaN.")
        return policy


# PART: The agent that runs the general policy's feedback, on one day or on many.


class GeneralAgent(Agent):
    """It reads its environment's open decisions, so it can act only on the latest observation.

    `weights` are a `GeneralPolicy`'s. With an axis more in front, each row of a vector environment has its own.
    """

    def __init__(self, env: Any, weights: Array) -> None:
        super().__init__(env)
        self._native = self.env.unwrapped
        if not hasattr(self._native, "open_decisions"):
            raise InputError(
                "The general policy needs an ebus-gym environment from gym.make, gym.make_vec or EBusVecEnv. For a "
                "sync, async, DummyVecEnv or SubprocVecEnv collection, give each environment in it an agent."
            )
        outlook = outlook_of(self._native.network)
        self._tables = outlook.tables
        self._gains = outlook.context @ weights.reshape(-1, outlook.context.shape[1], len(GAINS)).astype(np.float32)

    def reset(self) -> None:
        """It remembers nothing. But it acts once, so that compiling its code is not timed as a decision."""
        with suppress(ResetNeeded):
            self.act(np.zeros((len(self._native.open_decisions()), len(FEATURES)), np.float32))

    def act(self, obs: Array) -> Array:
        obs, decisions = np.ascontiguousarray(features_of(obs), np.float32), self._native.open_decisions()
        if obs.size != len(decisions) * len(FEATURES):
            raise InputError(
                f"The general policy acts on the latest observations of its {len(decisions)} day(s), not on an array "
                f"of shape {obs.shape}."
            )
        actions = np.empty((len(decisions), self._parts), np.float32)
        rows = obs.reshape(len(decisions), -1)
        compiled_act()(decisions, rows, self._gains, actions, *self._tables)
        return actions if obs.ndim > 1 else actions[0]
