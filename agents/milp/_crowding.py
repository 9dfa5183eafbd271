"""How many passengers full buses leave behind, by the headway."""

from functools import lru_cache

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.sim import Network

FILLS = np.array([0.7, 0.85, 0.95, 1.05, 1.3])
"""Headways at which it is worked out, over the one that on average just fills a bus at its fullest stop."""
_BUSES_IN_A_ROW = 8
"""Those left behind fill the next bus too, so a crowded spell is taken to last this many."""
_SAMPLES = 128


class Crowding:
    """Equation 24's table: a line's passengers are boarded on a row of buses, in a fixed sample of days."""

    def __init__(self, network: Network) -> None:
        lines = network.lines
        self.full_s = np.full(len(lines), np.inf)
        """By line: the headway that fills a bus, at a demand factor of 1."""
        self._left = np.zeros((len(FILLS), len(network.links)))
        for index in np.flatnonzero(np.isfinite(lines.capacity) & ~lines.timetabled):
            own = network.links.line == index
            rates, alighting = network.links.arrivals_per_s[own], network.links.alighting_share[own]
            if rates.any():
                self.full_s[index] = lines.capacity[index] / _fullest_load(rates, alighting)
                coming = np.outer(rates, FILLS * self.full_s[index])
                poisson = network.scenario.passengers.poisson
                self._left[:, own] = _left_behind(coming, alighting, lines.capacity[index], poisson).T

    def left_behind(self, stops: Ints) -> Floats:
        """By each bus at these stops, with a row for each of `FILLS`."""
        return self._left[:, stops]


@lru_cache(maxsize=8)
def crowding_of(network: Network) -> Crowding:
    return Crowding(network)


def _fullest_load(rates: Floats, alighting: Floats) -> float:
    """For each second of headway."""
    load = fullest = 0.0
    for rate, share in zip(rates.tolist(), alighting.tolist(), strict=True):
        load = load * (1 - share) + rate
        fullest = max(fullest, load)
    return fullest


def _left_behind(coming: Floats, alighting: Floats, capacity: float, poisson: bool) -> Floats:
    """`coming` and the result are by stop and fill."""
    draws, shape = np.random.default_rng(0), (*coming.shape, _SAMPLES if poisson else 1)
    waiting, left = np.zeros(shape), np.zeros(coming.shape)
    for _ in range(_BUSES_IN_A_ROW):
        spread = poisson * draws.standard_normal((shape[0], 1, shape[2]))  # the same at each fill, for a smooth curve
        waiting += coming[..., None] + np.sqrt(coming[..., None]) * (spread - spread.mean(axis=2, keepdims=True))
        load = np.zeros(shape[1:])
        for stop, share in enumerate(alighting.tolist()):
            wanted = load * (1 - share) + waiting[stop]
            load = np.minimum(wanted, capacity)
            waiting[stop] = wanted - load
        left += waiting.mean(axis=2)
    return left / _BUSES_IN_A_ROW
