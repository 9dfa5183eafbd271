"""The agent that runs a trained model: any function from observations to actions."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ebus_gym.agents._base import Agent, Array, features_of
from ebus_gym.agents._guard import Reads
from ebus_gym.agents.policies._guards import AT_A_SITE
from ebus_gym.agents.policies._policy import Policy, constants, layout_of_policy
from ebus_gym.envs import Feature as F

SHIPPED = Path(__file__).parent / "shipped"
_LEAST, _MOST = constants(-1, 1)


class PolicyAgent(Agent):
    """Runs a function from observations to actions on any environment, singly or in batches.

    A function with no travel output drives as the terminal environment's regulator does.
    """

    def __init__(self, env: Any, policy: Callable[[Array], Array]) -> None:
        self.policy, self._keeps_timetable = policy, isinstance(policy, Policy) and policy.keeps_timetable
        if isinstance(policy, Policy):
            self._plays = (layout_of_policy(policy),)
        super().__init__(env)

    def _reads(self) -> Reads:
        return super()._reads() if isinstance(self.policy, Policy) else Reads.UNKNOWN

    def act(self, obs: Array) -> Array:
        obs = features_of(obs)
        if self._keeps_timetable and obs.ndim == 1 and not obs[AT_A_SITE]:  # most decisions, so this saves time
            return np.zeros(3, np.float32)
        alone = isinstance(self.policy, Policy) and obs.ndim == 2  # a matrix product would round each row differently
        outputs = self.policy(obs[:, None])[:, 0] if alone else self.policy(obs)
        if outputs.shape[-1] == 3:
            clipped: Array = np.minimum(np.maximum(outputs[..., -self._parts :], _LEAST), _MOST, dtype=np.float32)
            return clipped
        parts, x = outputs.T, obs.T
        hold = np.clip(parts[0], 0, 1) * x[F.hold_scale] * x[F.decides_hold]
        travel = 2 * (x[F.arrival_slack] - hold) / np.maximum(x[F.link_range], 1e-6) - 1
        return self._action(travel, *parts)
