"""What noise does on average: to a link's time, and to a headway."""

from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from ebus_gym.scenario._estimates import mean_slowdown
from ebus_gym.sim import Conditions
from ebus_gym.sim._state import Arrays

_NORMAL_SAMPLE = np.array([NormalDist().inv_cdf((i + 0.5) / 200) for i in range(200)])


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


def headway_margin_s(network: Arrays, day: Conditions, period_s: float) -> Any:
    """By line: the mean size of the error that traffic and boarding put into a headway in `period_s`.

    It fades to 0 for a line with time to spare, whose buses can correct an error before it grows.
    """
    links, lines, settings = network.links, network.lines, network.settings[0]
    spread = np.maximum(np.exp(day.traffic_sigma * _NORMAL_SAMPLE), 1).var()
    boarders = day.demand * links["arrivals_per_s"] * lines["headway_s"][links["line"]]
    variance = (
        spread * (day.link_time * links["t_min_s"]) ** 2 + settings["poisson"] * settings["boarding_s"] ** 2 * boarders
    )
    of_two_buses = 2 * np.bincount(links["line"], variance) * period_s / (day.link_time * lines["run_s"])
    cycle_s = day.link_time * lines["run_s"] + lines["layover_s"]
    strain = np.maximum(cycle_s / (lines["buses"] * lines["headway_s"]), settings["charger_load"] * day.energy)
    return np.interp(strain, (0.95, 1.02), (0, 1)) * np.minimum(
        np.sqrt(of_two_buses * 2 / np.pi), lines["headway_s"] / 4
    )
