"""What a day is like on average, and what noise does to it. The expert and the general policy both plan with this.

Random traffic and boarding make links slower on average, put errors into headways, and make timetabled buses late.
A line's *noise* is the mean headway error that five minutes cause. A line is *strained* if its fleet or the chargers
cannot keep up its headway, and else it has *slack*. Equation numbers are those of docs/expert.md.
"""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from ebus_gym.agents.base import Flags, Floats, Ints
from ebus_gym.sim import Conditions, Network

NO_NOISE_S = 1e-3
"""A line with less noise than this runs as planned."""
NOISE_PERIOD_S = 300
"""The time over which a line's noise is measured."""

_Z = np.linspace(-6, 6, 1201)
_BELOW_Z = np.array([NormalDist().cdf(z) for z in _Z.tolist()])
"""The normal distribution as a table, as NumPy has no error function."""
_NORMAL_SAMPLE = np.array([NormalDist().inv_cdf((i + 0.5) / 16) for i in range(16)])
"""Equally likely draws of traffic."""
_GRID = (np.arange(-32, 40) + 0.5) / 8
"""Latenesses, in units of the line's noise."""
_A_LITTLE_LATE = int(np.searchsorted(_GRID, 0.5))
"""The point of that grid at which a bus is half a noise late."""
_RUNS = 64
"""Of each trip, from which its lateness is estimated."""


# Prices


def mean_over(by_minute: Floats, from_s: Any, length_s: Any) -> Floats:
    """The mean of a quantity over each span of time, as far as the span lies within the day."""
    edges_s = 60.0 * np.arange(len(by_minute) + 1)
    integral = np.append(0, 60 * np.cumsum(by_minute))
    from_s = np.clip(from_s, 0, edges_s[-1] - 1)
    until_s = np.minimum(from_s + np.maximum(length_s, 1), edges_s[-1])
    mean: Floats = (np.interp(until_s, edges_s, integral) - np.interp(from_s, edges_s, integral)) / (until_s - from_s)
    return mean


def mean_price(network: Network, day: Conditions) -> float:
    """A scale for the price of a kWh: the day's mean, with negative prices counted as positive."""
    return float(np.abs(network.minutes.price).mean()) * day.price


def night_price(network: Network, day: Conditions) -> float:
    """The price of a kWh that is missing from a battery at the day's end."""
    return (network.scenario.costs.overnight_per_kwh or 0) * day.price


def missed_per_s(network: Network) -> Floats:
    """By line: what one more second of headway at a stop costs in missed arrivals."""
    price: Floats = network.lines.missed_price / network.lines.headway_s
    return price


def missed_share(network: Network) -> Floats:
    """By line: the share that missed arrivals have in the whole cost of that second."""
    missed = missed_per_s(network)
    share: Floats = missed / np.maximum(missed + network.scenario.costs.headway_per_s, 1e-12)
    return share


# Links and headways


def _normal_share_below(z: Any) -> Any:
    return np.interp(z, _Z, _BELOW_Z, 0, 1)


def expected_s(command_s: Any, median_s: Any, sigma: Any) -> Any:
    """Equation 16: the mean time that a link takes, E[max(command, X)], for log-normal traffic X."""
    z = np.log(np.maximum(command_s, 1e-9) / np.maximum(median_s, 1e-9)) / np.maximum(sigma, 1e-9)
    below = _normal_share_below(z)
    return command_s * below + median_s * np.exp(sigma**2 / 2) * (1 - _normal_share_below(z - sigma))


def link_sigmas(network: Network, day: Conditions) -> Floats:
    """By link: the sigma of its traffic today."""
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


def line_strain(network: Network, day: Conditions) -> Floats:
    """By line: 0 if its buses have the time to correct an error before it grows, and 1 if they have none."""
    lines = network.lines
    cycle_s = day.link_time * lines.run_s + lines.layover_s
    load = np.maximum(cycle_s / (lines.buses * lines.headway_s), network.charger_load * day.energy)
    strain: Floats = ~lines.timetabled * np.interp(load, (0.95, 1.05), (0, 1))
    return strain


# Timetables


@dataclass(frozen=True)
class Punctuality:
    """How noise bears on the timetables, by row of `network.calls`. Without noise, all is 0."""

    lead_s: Floats
    """How long before it is due the bus should aim to arrive."""
    knock_on: Floats
    """The later stops at which one more second costs, on average, if it comes a little late."""
    late_s: Floats
    """The root mean square of its lateness, if it set out on time."""


@dataclass(frozen=True)
class _Trips:
    """A line's trips, by trip and stop. Times count from the due time at the stop."""

    served: Flags
    dwell_s: Floats
    layover_s: Floats
    lost_s: Floats
    """What a bus at full speed loses to the timetable on the next link. A last axis has a sample of traffic."""


def calls_of(line: Any) -> Ints:
    """A timetabled line's rows of `network.calls`, by trip and stop. A trip's last is its return to the terminal."""
    rows: Ints = line.first_call + np.arange(line.trips * (line.stops + 1)).reshape(line.trips, line.stops + 1)
    return rows


@lru_cache(maxsize=8)
def punctuality(network: Network, day: Conditions) -> Punctuality:
    """Work out the table for every timetabled line that has noise."""
    table, noise_s = np.zeros((3, len(network.calls))), headway_noise_s(network, day)
    for index in np.flatnonzero(network.lines.timetabled & (network.lines.trips > 0) & (noise_s > NO_NOISE_S)):
        line = network.lines[index]
        rows = calls_of(line)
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
    """Equation 34, from a trip's end backwards. Returns `lead_s` and `knock_on`, by trip and stop.

    `late_s` is a grid of latenesses, and `slope` is the cost of one more second, by trip and lateness.
    """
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
    """`late_s` by trip and stop, from a fixed sample of runs that reach the first stop when they aim to."""
    draws = np.random.default_rng(0).integers(len(_NORMAL_SAMPLE), size=(lead_s.shape[1], _RUNS))
    size_s, late_s = np.zeros(lead_s.shape), np.tile(-lead_s[:, 1, None], _RUNS)
    for stop in range(1, lead_s.shape[1] - 1):
        ready_s = np.maximum(late_s + trips.dwell_s[:, stop, None], trips.layover_s[:, stop, None])
        late_s = np.maximum(ready_s + trips.lost_s[:, stop, draws[stop]], -lead_s[:, stop + 1, None])
        size_s[:, stop + 1] = np.sqrt((np.maximum(late_s, 0) ** 2).mean(axis=1))
    return size_s
