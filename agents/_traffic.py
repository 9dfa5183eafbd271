"""What noise does on average: to a link's time, and to a headway."""

from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from ebus_gym.agents._base import Floats
from ebus_gym.sim import Conditions, Network

NO_NOISE_S = 1e-3
"""A line with less noise than this runs as planned."""
NOISE_PERIOD_S = 300
_Z = np.linspace(-6, 6, 1201)
_BELOW_Z = np.array([NormalDist().cdf(z) for z in _Z.tolist()])


def _normal_share_below(z: Any) -> Any:
    return np.interp(z, _Z, _BELOW_Z, 0, 1)


def expected_s(command_s: Any, median_s: Any, sigma: Any) -> Any:
    """Equation 16: E[max(command, X)], for log-normal traffic X."""
    z = np.log(np.maximum(command_s, 1e-9) / np.maximum(median_s, 1e-9)) / np.maximum(sigma, 1e-9)
    below = _normal_share_below(z)
    return command_s * below + median_s * np.exp(sigma**2 / 2) * (1 - _normal_share_below(z - sigma))


def link_sigmas(network: Network, day: Conditions) -> Floats:
    sigmas: Floats = day.sigma_factor * network.links.sigma
    return sigmas


@lru_cache(maxsize=8)
def headway_noise_s(network: Network, day: Conditions) -> Floats:
    """By line: the mean size of the error that traffic and boarding put into a headway in `NOISE_PERIOD_S`."""
    links, lines, passengers = network.links, network.lines, network.scenario.passengers
    sigmas = link_sigmas(network, day)
    spread = expected_s(1.0, 1.0, 2 * sigmas) - expected_s(1.0, 1.0, sigmas) ** 2  # the variance of max(1, X)
    boarders = day.demand * links.arrivals_per_s * lines.headway_s[links.line]
    variance = spread * (day.link_time * links.t_min_s) ** 2 + passengers.poisson * passengers.boarding_s**2 * boarders
    of_two_buses = 2 * np.bincount(links.line, np.maximum(variance, 0)) * NOISE_PERIOD_S / (day.link_time * lines.run_s)
    noise_s: Floats = np.minimum(np.sqrt(of_two_buses * 2 / np.pi), lines.headway_s / 4)
    return noise_s


def missed_per_s(network: Network) -> Floats:
    """By line: what one more second of headway at a stop costs in missed arrivals."""
    price: Floats = network.lines.missed_price / network.lines.headway_s
    return price


def missed_share(network: Network) -> Floats:
    """By line: the share of that in all that the second costs."""
    missed = missed_per_s(network)
    share: Floats = missed / np.maximum(missed + network.scenario.costs.headway_per_s, 1e-12)
    return share


def line_strain(network: Network, day: Conditions) -> Floats:
    """By line: 0 if its buses have the time to correct an error before it grows, and 1 if they have none."""
    lines = network.lines
    cycle_s = day.link_time * lines.run_s + lines.layover_s
    load = np.maximum(cycle_s / (lines.buses * lines.headway_s), network.charger_load * day.energy)
    strain: Floats = ~lines.timetabled * np.interp(load, (0.95, 1.05), (0, 1))
    return strain
