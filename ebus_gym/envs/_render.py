"""An environment's render modes."""

from typing import Any

from ebus_gym._errors import require_extra
from ebus_gym.envs._model import Model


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
