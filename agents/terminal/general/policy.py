"""The general policy's weights, their file, and the agent that plays them.

`outlook` describes each line in each period of the day by a few numbers, its context. The weights turn a context into
gains, with one matrix for each kind of line, and `feedback` turns the gains and an observation into an action.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded

from ebus_gym import InputError
from ebus_gym.agents.base import Agent, Array, features_of, simulator_of
from ebus_gym.agents.policies import PolicyFile
from ebus_gym.agents.terminal.general.feedback import DECISIONS, GAINS, compiled_act
from ebus_gym.agents.terminal.general.outlook import CONTEXT, KINDS, outlook_of
from ebus_gym.envs import FEATURES, FULL_ENV

SHAPE = (len(KINDS), len(CONTEXT), len(GAINS))
"""Of the weights."""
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
"""By decision and kind of line: how far training first changes a gain at random."""


@dataclass(frozen=True)
class GeneralPolicy:
    """The learned part of the feedback controller."""

    weights: Array
    """By kind of line, context and gain. With an axis more in front, each row of a vector environment has its own."""
    nudges: Array
    """By kind of line, the shape that training found for its random changes to the gains. More training uses it."""
    recipe: list[dict[str, Any]] = field(default_factory=list)
    """The training runs that made it, oldest first."""
    env_id: str = FULL_ENV
    """It trains only there, and plays the terminal environment too."""

    @classmethod
    def untrained(cls) -> Self:
        """Round gains that follow the energy plan, and are the same in every context."""
        weights = np.zeros(SHAPE, np.float32)
        weights[:, CONTEXT.index("one")] = np.transpose([_UNTRAINED.get(name, (0, 0, 0)) for name in GAINS])
        sizes = np.transpose([_FIRST_NUDGES[decision] for decision in DECISIONS])
        return cls(weights, np.array(list(map(np.diag, sizes)), np.float32))

    def to_bytes(self) -> bytes:
        about = {"form": "feedback", "env_id": self.env_id, "recipe": self.recipe}
        layout = {"kinds": KINDS, "context": CONTEXT, "gains": GAINS}
        return PolicyFile({"weights": self.weights, "nudges": self.nudges}, about | layout).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes, path: str) -> Self:
        """Read a file's content. Raises `InputError` if it is damaged, or names other gains than today's."""
        tensors, about, _ = file = PolicyFile.from_bytes(data, path)
        with file.reporting_damage():
            layout = [tuple(about[key]) for key in ("kinds", "context", "gains")]
            policy = cls(tensors["weights"], tensors["nudges"], about["recipe"], about["env_id"])
        if layout != [KINDS, CONTEXT, GAINS]:
            raise InputError(f"{path} was trained on another layout of context or gains.")
        shapes = (policy.weights, SHAPE), (policy.nudges, (len(KINDS), len(GAINS), len(GAINS)))
        if not all(array.shape == shape and np.isfinite(array).all() for array, shape in shapes):
            raise InputError(f"{path} is damaged: its arrays have other shapes, or hold NaN.")
        return policy


class GeneralAgent(Agent):
    """Plays a general policy. It reads its environment's open decisions, so it acts only on the latest observation."""

    def __init__(self, env: Any, policy: GeneralPolicy) -> None:
        super().__init__(env)
        self._simulator = simulator_of(env, "The general policy")
        outlook = outlook_of(self._simulator.network)
        self._tables = outlook.tables
        weights = policy.weights.reshape(-1, outlook.context.shape[1], len(GAINS))
        self._gains = outlook.context @ weights.astype(np.float32)

    def reset(self) -> None:
        """It remembers nothing. But it acts once, so that compiling its code is not timed as a decision."""
        with suppress(ResetNeeded):
            self.act(np.zeros((len(self._simulator.open_decisions()), len(FEATURES)), np.float32))

    def act(self, obs: Array) -> Array:
        obs, decisions = np.ascontiguousarray(features_of(obs), np.float32), self._simulator.open_decisions()
        if obs.size != len(decisions) * len(FEATURES):
            raise InputError(
                f"The general policy acts on the latest observations of its {len(decisions)} day(s), not on an array "
                f"of shape {obs.shape}."
            )
        actions = np.empty((len(decisions), self._parts), np.float32)
        rows = obs.reshape(len(decisions), -1)
        compiled_act()(decisions, rows, self._gains, actions, *self._tables)
        return actions if obs.ndim > 1 else actions[0]
