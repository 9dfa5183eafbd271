"""The Gymnasium environment of any model: one day at a time."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy import ndarray
from numpy.typing import NDArray

from ebus_gym.envs.batch import Batch, GymnasiumFrontEnd, add_by_row, as_actions, info_of, reset_options, row_of
from ebus_gym.envs.model import Model
from ebus_gym.errors import InputError, check_any_seed, require_extra
from ebus_gym.scenario import ScenarioLike

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
"""An action of either type is taken as it is. Converting it would add much to the time of a step."""


class SingleFrontEnd(GymnasiumFrontEnd, gymnasium.Env[Any, NDArray[np.float32]]):
    """One day at a time. Each step is one decision for one bus. A subclass sets the `env_id`.

    Args:
        scenario: A built-in name, a file's path, a mapping with such a file's keys, or a loaded scenario.
            By default it is `paper` on the terminal model, and `town` on the city model.
        render_mode: `"rgb_array"`, `"ansi"`, or `"human"` for a window.
        trace: Whether to record the day, for `trace()`.
        observation: `"bus"` for the deciding bus's features. `"fleet"` gives a `Dict` that has those under
            `decision`, and a row for each bus and each charger or site.
        cost_parts: Whether each info has `costs`, the step's cost by part, and `cost`, its use of the reserve.

    Raises:
        InputError: An argument is wrong, or the scenario cannot be loaded or is of another model.
        MissingExtraError: `"human"` lacks the `render` extra.

    Warns:
        ScenarioWarning: `check_scenario` finds an error in the scenario.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 30}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        trace: bool = False,
        observation: str = "bus",
        cost_parts: bool = False,
    ) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise InputError(f"render_mode must be one of {self.metadata['render_modes']}, not {render_mode!r}.")
        self._hold(Batch(self.env_id, scenario, 1, observation=observation, cost_parts=cost_parts), render_mode)
        self._batch.model.tracing = trace
        self.action_space = self._batch.action_space()
        self.observation_space = self._batch.observation_space()
        self._running = False
        self._action_shape = (len(self._batch.model.action_parts),)

    def _hold(self, batch: Batch, render_mode: str | None) -> None:
        self._batch, self.render_mode = batch, render_mode
        self._renderer = _Renderer(render_mode, self.metadata["render_fps"])

    @property
    def day_seed(self) -> int:
        """The seed that gives this day again, also when `reset` was given none. In a fork, the fork's seed."""
        self._batch.check_started()
        return self._batch.model.seed(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start a day.

        Args:
            seed: A whole number of at least 0, which always gives the same day. Without one, the day follows from
                the last, or at first is drawn at random. Such a day is never one that is kept from training.
            options: In a town with a year, `{"date": "2023-07-12"}` plays that date in place of the seed's.

        Returns:
            The first decision's observation, and its info as `step` gives it.

        Raises:
            InputError: The seed or an option is wrong.
        """
        date = reset_options(options, ("date",)).get("date")
        seed = None if seed is None else check_any_seed(seed)
        super().reset(seed=seed)
        out = self._batch.reset([seed], date=date)
        self._running = True
        if self.render_mode == "human":
            self.render()
        info = info_of(out, 0)
        if self._batch.cost_parts:
            add_by_row([info], self._batch.cost_info(stepped=False))
        return row_of(self._batch.shown(out.obs), 0), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Answer the open decision, and play on to the next one or to the day's end.

        Args:
            action: A number for each part. Each is clipped to -1..1, and a part that does not apply is ignored.

        Returns:
            The observation, the reward, whether the day has ended, False (no day is truncated), and the info.
            The reward is minus the cost that accrued in the step, so a day's rewards sum to minus its `total_cost`.
            The info holds `time_s`, the deciding `bus`, and `applies`, a flag for each part of the next action.
            At the day's end it also holds the `metrics`.

        Raises:
            InputError: The action has another shape, or holds NaN. The day is then as it was.
            ResetNeeded: No day is in progress.
        """
        batch = self._batch
        if not self._running:
            ended = "The day has ended. " if batch.started else ""
            raise ResetNeeded(f"{ended}Call reset() before step().")
        is_floats = type(action) is ndarray and (action.dtype is _FLOAT32 or action.dtype is _FLOAT64)
        if not is_floats or action.shape != self._action_shape:
            action = as_actions(action, self._action_shape, batch.model.action_parts)
        parts = action.tolist()
        for part in parts:
            if part != part:
                raise InputError(f"The action {parts} holds NaN.")
        is_watched = batch.arrived is not None or batch.guards or batch.keeps_costs
        obs, reward, terminated, info = self._step_watched(parts) if is_watched else batch.model.step_single(parts)
        if terminated:
            self._running = False
            info["metrics"] = batch.model.metrics(0)
        if self.render_mode == "human":
            self.render()
        return row_of(batch.shown(obs[None]), 0) if batch.whole_fleet else obs, reward, terminated, False, info

    def _step_watched(self, parts: list[float]) -> tuple[NDArray[np.float32], float, bool, dict[str, Any]]:
        """The model's step, with what wrappers and `cost_parts` have asked of the batch."""
        batch, actions = self._batch, np.array([parts])
        batch.before_step(actions)
        stepped = batch.model.step_single(actions[0].tolist())
        if batch.keeps_costs:
            batch.count_costs()
        if batch.cost_parts:
            add_by_row([stepped[-1]], batch.cost_info())
        return stepped

    def fleet_observation(self) -> dict[str, Any]:
        """What `observation="fleet"` would show now: an array for each key of the fleet's features."""
        return {key: rows[0] for key, rows in self._batch.fleet_observation().items()}

    def render(self) -> Any:
        """Show the day as it stands.

        Returns:
            For `"rgb_array"` a picture, and for `"ansi"` a text. Otherwise None.

        Raises:
            ResetNeeded: No day has been started.
        """
        if not self.render_mode:
            return None
        self._batch.check_started()
        return self._renderer.render(self._batch.model)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._renderer.close()


class _Renderer:
    """Shows a model's day in one render mode. For "human" it keeps a window."""

    def __init__(self, mode: str | None, fps: int) -> None:
        if mode == "human":
            require_extra("render", 'render_mode="human"', "pygame")
        self._mode, self._fps = mode, fps
        self._window: Any = None
        self._clock: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Renderer, (self._mode, self._fps)  # a copy opens its own window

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
