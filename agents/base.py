"""What an agent is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ebus_gym import InputError
from ebus_gym.agents.wrapping import Reads, guarded, layout_of

Array = NDArray[np.float32]
Floats = NDArray[np.float64]
Ints = NDArray[Any]
Flags = NDArray[np.bool_]


def features_of(obs: Any) -> Array:
    """The deciding bus's features, also of a whole-fleet observation."""
    features: Array = obs["decision"] if isinstance(obs, dict) else obs
    return features


class WrongModelError(InputError):
    """An agent was made for an environment of a model that it does not play."""


def refuse_other_model(env: Any, kinds: Sequence[str]) -> None:
    if (layout := layout_of(env)).model not in kinds:
        own = kinds[0]
        raise WrongModelError(f"This agent is for the {own} model, but the scenario is of the {layout.model} model.")


class Agent(ABC):
    """A controller. Call `reset` after the environment's, then `act` for every step.

    Any class with a constructor that takes the environment and an `act` method can stand in for one.
    A built-in agent refuses an environment of another model, or whose wrappers change what it reads or does.
    Your own is not checked.
    """

    _needs_only_the_simulator = False
    """Whether it can do without the observations that it is given, and so play under wrappers that change them."""
    kinds: tuple[str, ...] = ("terminal",)
    """The kinds of scenario that it plays."""

    def __init__(self, env: Any) -> None:
        if self._reads() is not Reads.UNKNOWN:
            refuse_other_model(env, self.kinds)
        if stand_in := guarded(self.act, env, self._reads()):
            self.act = stand_in  # type: ignore[method-assign, assignment]
        self.env = env = getattr(env, "single", env)  # the PettingZoo environment holds one
        space = env.single_action_space if hasattr(env, "single_action_space") else env.action_space
        self._parts: int = space.shape[-1]

    def reset(self) -> None:  # noqa: B027
        """Forget the last day."""

    @abstractmethod
    def act(self, obs: Array) -> Array:
        """The action for the open decision."""

    def diagnostics(self) -> dict[str, float]:
        """Figures on the day so far, which a benchmark reports beside the metrics."""
        return {}

    def _reads(self) -> Reads:
        """Whoever wrote `act` knows what it expects, so only this package's agents are held to raw observations."""
        if not type(self).act.__module__.startswith("ebus_gym.agents."):
            return Reads.UNKNOWN
        return Reads.SIMULATOR if self._needs_only_the_simulator else Reads.RAW

    def _action(self, travel: Any, hold: Any, charge: Any) -> Array:
        """The parts that this environment takes, clipped, for one decision or a batch."""
        parts = np.array((travel, hold, charge)[-self._parts :], np.float32).T
        return np.minimum(np.maximum(parts, -1, order="C"), 1)


class RandomAgent(Agent):
    """Uniform actions. On a single environment they follow from the day's seed."""

    _needs_only_the_simulator = True
    kinds = ("terminal", "city")

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        self._seed = seed
        self._rng = np.random.default_rng(seed)

    def reset(self) -> None:
        day_seed = getattr(self.env.unwrapped, "day_seed", None)
        if day_seed is not None:
            self._rng = np.random.default_rng([self._seed, day_seed])

    def act(self, obs: Array) -> Array:
        return self._rng.uniform(-1, 1, (*features_of(obs).shape[:-1], self._parts)).astype(np.float32)
