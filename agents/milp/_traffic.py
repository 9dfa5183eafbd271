"""Expected link times under random traffic, and the command that gives a wanted one."""

from functools import lru_cache
from typing import Any

import numpy as np

from ebus_gym.scenario._estimates import mean_slowdown


class Traffic:
    """Times are in any unit. `median` is that of the link's log-normal traffic."""

    def __init__(self, sigma: float) -> None:
        self._commands = np.append(0, np.exp(np.linspace(-4, 4, 81) * max(sigma, 1e-3)))
        means = [mean_slowdown(sigma, 1.0, max(command, 1e-12)) for command in self._commands.tolist()]
        self._means = np.array(means)
        self._delays = self._means - self._commands

    def expected(self, command: Any, median: Any) -> Any:
        """E[max(command, traffic)]."""
        median = np.maximum(median, 1e-9)
        return command + median * np.interp(command / median, self._commands, self._delays)

    def command(self, expected: float, median: float) -> float:
        median = max(median, 1e-9)
        return expected - median * float(np.interp(expected / median, self._means, self._delays))


@lru_cache(maxsize=8)
def traffic_for(sigma: float) -> Traffic:
    return Traffic(sigma)
