"""What noise does to a timetabled trip: what lateness costs, how early to aim because of it, and how late it ends."""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.sim import Conditions, Network

# PART: What noise does on average: to a link's time, and to a headway.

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


# PART: What noise does to a timetabled trip: what lateness costs, how early to aim because of it, and how late it ends.

_NORMAL_SAMPLE = np.array([NormalDist().inv_cdf((i + 0.5) / 16) for i in range(16)])
_GRID = (np.arange(-32, 40) + 0.5) / 8
"""Latenesses, in units of the line's noise."""
_A_LITTLE_LATE = int(np.searchsorted(_GRID, 0.5))
_RUNS = 64


@dataclass(frozen=True)
class Punctuality:
    """By call. All are 0 without noise, when a plan sees these things for itself."""

    lead_s: Floats
    """How long before it is due the bus should aim to arrive."""
    knock_on: Floats
    """The later stops at which one more second costs, on average, if it comes a little late."""
    late_s: Floats
    """The root mean square of its lateness, if it set out on time."""


@dataclass(frozen=True)
class _Trips:
    """A line's, by trip and stop. Times count from the due time at the stop."""

    served: Flags
    dwell_s: Floats
    layover_s: Floats
    lost_s: Floats
    """On the link that leaves, at full speed, against the timetable. A last axis has a sample of traffic."""


@lru_cache(maxsize=8)
def punctuality(network: Network, day: Conditions) -> Punctuality:
    table, noise_s = np.zeros((3, len(network.calls))), headway_noise_s(network, day)
    for index in np.flatnonzero(network.lines.timetabled & (network.lines.trips > 0) & (noise_s > NO_NOISE_S)):
        line = network.lines[index]
        rows = line.first_call + np.arange(line.trips * (line.stops + 1)).reshape(line.trips, -1)
        trips = _trips(network, day, rows, line.first_stop + np.arange(line.stops))
        lead_s, knock_on = _work_back(trips, noise_s[index] * _GRID)
        table[:, rows] = lead_s, knock_on, _lateness_s(trips, lead_s)
    return Punctuality(*table)


def _trips(network: Network, day: Conditions, rows: Ints, stops: Ints) -> _Trips:
    calls, links = network.calls[rows[:, :-1]], network.links[stops]
    minutes = network.minutes[network.minute_at(calls.due_s)]
    boarders = day.demand * minutes.demand * links.arrivals_per_s * (calls.closes_s - calls.opens_s)
    traffic = minutes.traffic[..., None] * np.exp(link_sigmas(network, day)[stops, None] * _NORMAL_SAMPLE)
    link_s = (day.link_time * calls.stretch * links.t_min_s)[..., None] * np.maximum(traffic, 1)
    return _Trips(
        served=network.calls.served[rows],
        dwell_s=calls.served * links.dwell_s + network.scenario.passengers.boarding_s * boarders,
        layover_s=calls.leave_s - calls.due_s,
        lost_s=link_s - np.diff(network.calls.due_s[rows])[..., None],
    )


def _work_back(trips: _Trips, late_s: Floats) -> tuple[Floats, Floats]:
    """Equation 34, from the return backwards. `slope` is the cost of one more second, by trip and lateness."""
    lead_s, knock_on, step_s = np.zeros(trips.served.shape), np.zeros(trips.served.shape), late_s[1] - late_s[0]
    later_stops = np.zeros((len(lead_s), len(late_s)))
    for stop in range(trips.served.shape[1] - 1, 0, -1):
        slope = np.where(late_s < 0, -1, trips.served[:, stop, None]) + later_stops
        lead_s[:, stop] = step_s * (slope[:, late_s < 0] > 0).sum(axis=1)
        knock_on[:, stop] = later_stops[:, _A_LITTLE_LATE]

        ready_s = late_s + trips.dwell_s[:, stop - 1, None]
        arrives_s = ready_s[:, :, None] + trips.lost_s[:, stop - 1, None]
        nearest = np.clip(((arrives_s - late_s[0]) / step_s).round().astype(int), 0, len(late_s) - 1)
        onward = np.take_along_axis(np.maximum(slope, 0), nearest.reshape(len(slope), -1), axis=1)
        later_stops = onward.reshape(nearest.shape).mean(axis=2) * (ready_s > trips.layover_s[:, stop - 1, None])
    return lead_s, knock_on


def _lateness_s(trips: _Trips, lead_s: Floats) -> Floats:
    """From a fixed sample of runs that reach the first stop as they aim to."""
    draws = np.random.default_rng(0).integers(len(_NORMAL_SAMPLE), size=(lead_s.shape[1], _RUNS))
    size_s, late_s = np.zeros(lead_s.shape), np.tile(-lead_s[:, 1, None], _RUNS)
    for stop in range(1, lead_s.shape[1] - 1):
        ready_s = np.maximum(late_s + trips.dwell_s[:, stop, None], trips.layover_s[:, stop, None])
        late_s = np.maximum(ready_s + trips.lost_s[:, stop, draws[stop]], -lead_s[:, stop + 1, None])
        size_s[:, stop + 1] = np.sqrt((np.maximum(late_s, 0) ** 2).mean(axis=1))
    return size_s
