"""What noise does on average: to a link's time, and to a headway."""

from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from ebus_gym.sim import Conditions, Network, mean_slowdown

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


@lru_cache(maxsize=512)
def traffic_for(sigma: float) -> Traffic:
    return Traffic(sigma)


def link_sigmas(network: Network, day: Conditions) -> Any:
    """By link. Where links differ they are rounded, as each value needs a table."""
    sigmas = day.sigma_factor * network.links.sigma
    return sigmas.round(2) if np.ptp(sigmas) else sigmas


def expected_s(command_s: Any, median_s: Any, sigmas: Any) -> Any:
    """`Traffic.expected` with a sigma for each entry."""
    times_s = np.empty(len(command_s))
    for sigma in np.unique(sigmas).tolist():
        own = sigmas == sigma
        times_s[own] = traffic_for(sigma).expected(command_s[own], median_s[own])
    return times_s


def headway_margin_s(network: Network, day: Conditions, period_s: float) -> Any:
    """By line: the mean size of the error that traffic and boarding put into a headway in `period_s`.

    It fades to 0 for a line with time to spare, whose buses can correct an error before it grows, and is 0
    on a timetable.
    """
    links, lines, passengers = network.links, network.lines, network.scenario.passengers
    sigmas, which = np.unique(link_sigmas(network, day), return_inverse=True)
    spread = np.array([np.maximum(np.exp(sigma * _NORMAL_SAMPLE), 1).var() for sigma in sigmas])[which]
    boarders = day.demand * links.arrivals_per_s * lines.headway_s[links.line]
    variance = spread * (day.link_time * links.t_min_s) ** 2 + passengers.poisson * passengers.boarding_s**2 * boarders
    of_two_buses = 2 * np.bincount(links.line, variance) * period_s / (day.link_time * lines.run_s)
    cycle_s = day.link_time * lines.run_s + lines.layover_s
    strain = np.maximum(cycle_s / (lines.buses * lines.headway_s), network.charger_load * day.energy)
    strain[lines.timetabled] = 0
    return np.interp(strain, (0.95, 1.02), (0, 1)) * np.minimum(np.sqrt(of_two_buses * 2 / np.pi), lines.headway_s / 4)
