"""The Gymnasium environment of any model."""

import copy
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy import ndarray
from numpy.typing import NDArray

from ebus_gym.envs.batch import Batch, GymnasiumFrontEnd, action_space, as_actions, info_of, reset_options, row_of
from ebus_gym.envs.model import Model
from ebus_gym.errors import InputError, check_any_seed, require_extra

# PART: An environment's render modes.


class Renderer:
    def __init__(self, mode: str | None, fps: int) -> None:
        if mode == "human":
            require_extra("render", 'render_mode="human"', "pygame")
        self._mode, self._fps = mode, fps
        self._window: Any = None
        self._clock: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Renderer, (self._mode, self._fps)  # a copy opens its own window

    def render(self, model: Model) -> Any:
        if self._mode == "ansi":
            return model.text()
        picture = model.picture()
        if self._mode == "rgb_array":
            return picture
        self._show(picture)
        return None

    def _show(self, picture: Any) -> None:
        import pygame

        if self._window is None:
            pygame.display.init()
            pygame.display.set_caption("ebus-gym")
            self._window, self._clock = pygame.display.set_mode(picture.shape[1::-1]), pygame.time.Clock()
        pygame.surfarray.blit_array(self._window, picture.swapaxes(0, 1))
        pygame.event.pump()
        pygame.display.flip()
        self._clock.tick(self._fps)

    def close(self) -> None:
        if self._window is not None:
            import pygame

            pygame.display.quit()
            self._window = None


# PART: The Gymnasium environment of any model.

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
"""An array of either is taken as it is. Converting it would add much to the time of a step."""


class SingleFrontEnd(GymnasiumFrontEnd, gymnasium.Env[Any, NDArray[np.float32]]):
    """One day at a time. Each step is one decision for one bus."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 30}  # noqa: RUF012

    def __init__(
        self, kind: type[Model], scenario: Any, render_mode: str | None = None, observation: str = "bus"
    ) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise InputError(f"render_mode must be one of {self.metadata['render_modes']}, not {render_mode!r}.")
        self._hold(Batch(kind, scenario, 1, observation=observation), render_mode)
        self.action_space = action_space(kind)
        self.observation_space = self._batch.observation_space()
        self._running = False
        self._shape = (len(kind.action_parts),)

    def _hold(self, batch: Batch, render_mode: str | None) -> None:
        self._batch, self.render_mode = batch, render_mode
        self._renderer = Renderer(render_mode, self.metadata["render_fps"])

    def _copy_around(self, batch: Batch) -> Self:
        """An environment like this one, that plays another batch's day and does not render."""
        env = copy.copy(self)
        env._hold(batch, None)
        env._np_random = None
        return env

    @property
    def day_seed(self) -> int:
        """The seed that gives this day again, also when `reset` was given none. In a fork, the fork's seed."""
        self._batch.check_started()
        return self._batch.model.seed(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        reset_options(options)
        seed = None if seed is None else check_any_seed(seed)
        super().reset(seed=seed)
        out = self._batch.reset([seed])
        self._running = True
        if self.render_mode == "human":
            self.render()
        return row_of(self._batch.shown(out.obs), 0), info_of(out, 0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        batch = self._batch
        if not self._running:
            ended = "The day has ended. " if batch.started else ""
            raise ResetNeeded(f"{ended}Call reset() before step().")
        is_floats = type(action) is ndarray and (action.dtype is _FLOAT32 or action.dtype is _FLOAT64)
        if not is_floats or action.shape != self._shape:
            action = as_actions(action, self._shape, batch.model.action_parts)
        parts = action.tolist()
        for part in parts:
            if part != part:
                raise InputError(f"The action {parts} holds NaN.")
        if batch.arrived is not None:
            batch.arrived.append(parts)
        obs, reward, terminated, info = batch.model.step_single(parts)
        if terminated:
            self._running = False
            info["metrics"] = batch.model.metrics(0)
        if self.render_mode == "human":
            self.render()
        return row_of(batch.shown(obs[None]), 0) if batch.whole_fleet else obs, reward, terminated, False, info

    def fleet_observation(self) -> dict[str, Any]:
        """What `observation="fleet"` would show now."""
        return {key: rows[0] for key, rows in self._batch.fleet_observation().items()}

    def render(self) -> Any:
        if not self.render_mode:
            return None
        self._batch.check_started()
        return self._renderer.render(self._batch.model)

    def close(self) -> None:
        self._renderer.close()
