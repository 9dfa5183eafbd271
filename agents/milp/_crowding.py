"""How many passengers full buses leave behind, by the headway."""

from functools import lru_cache

import numpy as np

from ebus_gym.agents._base import Floats, Ints
from ebus_gym.sim import Network

FILLS = np.array([0.7, 0.85, 0.95, 1.05, 1.3])
"""Headways at which it is worked out, over the one that on average just fills a bus at its fullest stop."""
_JUST_FULL = 3
"""The first of `FILLS` above 1."""
_BUSES_IN_A_ROW = 8
"""Those left behind fill the next bus too, so a crowded spell is taken to last this many."""
_SAMPLES = 128


class Crowding:
    """Equation 24's table: a line's passengers are boarded on a row of buses, in a fixed sample of days."""

    def __init__(self, network: Network) -> None:
        lines, links = network.lines, network.links
        self.full_s = np.full(len(lines), np.inf)
        """By line: the headway that fills a bus, at a demand factor of 1."""
        self.load_per_s = np.zeros(len(links))
        """By stop: the load with which a bus leaves, for each second of headway."""
        self.settled = np.zeros(len(links))
        """By stop: of the load that crowds the later stops, the share that is on board when a bus leaves this one."""
        self._left = np.zeros((len(FILLS), len(links)))
        for index in np.flatnonzero(np.isfinite(lines.capacity) & ~lines.timetabled):
            own = links.line == index
            rates, alighting = links.arrivals_per_s[own], links.alighting_share[own]
            if not rates.any():
                continue
            riders = _riders(rates, alighting)
            self.load_per_s[own] = load_per_s = riders.sum(axis=1)
            self.full_s[index] = lines.capacity[index] / load_per_s.max()
            coming = np.outer(rates, FILLS * self.full_s[index])
            left = _left_behind(coming, alighting, lines.capacity[index], network.scenario.passengers.poisson).T
            boarded_at = riders / np.maximum(load_per_s, 1e-12)[:, None]
            self._left[:, own] = left @ boarded_at
            self.settled[own] = _settled_shares(left[_JUST_FULL], boarded_at)

    def left_behind(self, stops: Ints) -> Floats:
        """For want of the room that those take who board at these stops, with a row for each of `FILLS`."""
        return self._left[:, stops]


@lru_cache(maxsize=8)
def crowding_of(network: Network) -> Crowding:
    return Crowding(network)


def _riders(rates: Floats, alighting: Floats) -> Floats:
    """For each second of headway, by the stop that a bus leaves and the stop at which they boarded."""
    riders = np.diag(rates)
    for stop in range(1, len(rates)):
        riders[stop] += riders[stop - 1] * (1 - alighting[stop])
    return riders


def _settled_shares(left: Floats, boarded_at: Floats) -> Floats:
    """A mean over the later stops, each weighted by those `left` there."""
    on_board_by = boarded_at.cumsum(axis=1)
    later = np.tril(np.ones_like(boarded_at), -1) * left[:, None]
    shares: Floats = (later * on_board_by).sum(axis=0) / np.maximum(later.sum(axis=0), 1e-9)
    return shares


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
